"""Five hot loops, each beside its known answer. The times include compiling."""

import math
import time

import fastmc as mc


def half_normal():
    """Acceptance-rejection: the mean of 10 million half-normal draws"""
    law = mc.AcceptReject(lambda x: math.exp(-x * x / 2), mc.Exponential(1), bound=math.exp(0.5))
    return mc.estimate(law.sample(1e7, rng=1)), "exact 0.7978846"


def decay():
    """Gillespie SSA: atoms left of 1,000, over 100,000 paths"""
    atoms = mc.ReactionNetwork([mc.Reaction("X -> ∅", rate=0.5)], {"X": 1000})
    return atoms.simulate(4, n_paths=1e5, rng=1).mean(), "exact 135.335283"


def european_call():
    """Euler-Maruyama: a European call, from 10 million paths of 500 steps"""
    paths = mc.solve_sde(
        lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, times=0.5, dt=0.001,
        observe=lambda t, s: max(s - 100, 0.0), n_paths=1e7, store=False, rng=1,
    )  # fmt: skip
    return math.exp(-0.04 * 0.5) * paths.mean(), "exact 10.5855992 (Black-Scholes)"


def posterior():
    """Metropolis-Hastings: a posterior mean, from 16 chains of a million draws"""
    chains = mc.metropolis(lambda r: 11 * math.log(r) - 80 * r if r > 0 else -math.inf, 1.0, 1e6, store=False, rng=1)
    return chains.mean(), "exact 0.15"


def snakes():
    """Snakes and Ladders: rolls in a game, over 10 million games"""
    return mc.SnakesAndLadders().play(1e7, store=False, rng=1).mean(), "exact 39.2251223"


for run in (half_normal, decay, european_call, posterior, snakes):
    print(run.__doc__, flush=True)
    start = time.perf_counter()
    estimate, exact = run()
    print(f"    {estimate}  {exact}  in {time.perf_counter() - start:.1f} s")
