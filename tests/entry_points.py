"""Every public call that draws, as `run(n, **keywords)`, where n counts paths, draws or chains."""

from functools import partial

import numpy as np

import fastmc as mc

from .networks import SIR

CHAIN = mc.MarkovChain([[0.5, 0.4, 0.1], [0.3, 0.3, 0.4], [0.2, 0.2, 0.6]])
RAMP = mc.AcceptReject(lambda x: 2 * x, mc.Uniform(0, 1), 2)
PULLED = lambda t, x: -(x**3), lambda t, x: 1.0
KICKS = mc.Jumps(3.0, lambda rng, t, x: x + rng.normal())
BULK = 40_000  # more than two blocks


def sized(function, size, *args, **options):
    return lambda n, **more: function(*args, **{size: n}, **options, **more)


def to_a_precision(n, **options):
    return mc.sde_expectation(lambda t, x: x, lambda t, x: -x, lambda t, x: 1.0, 1.0, 1.0, atol=n**-0.5, **options)


# name: the call, and a size that is quick on the NumPy twin
ENTRY_POINTS = {
    "solve_sde": (
        sized(
            mc.solve_sde,
            "n_paths",
            lambda t, x: np.sin(t - x),
            lambda t, x: 1.0,
            0.0,
            [0.5, 1],
            dt=0.05,
            absorb=(-1, 2),
        ),
        700,
    ),
    "solve_sde, with jumps and walls": (
        sized(mc.solve_sde, "n_paths", *PULLED, 0.0, [0.5, 1], dt=0.25, jumps=KICKS, reflect=(-1, 0.5)),
        300,
    ),
    "solve_sde, implicit": (sized(mc.solve_sde, "n_paths", *PULLED, [3, 0], 1, dt=0.25, method="implicit"), 300),
    "fractional_brownian_motion": (sized(mc.fractional_brownian_motion, "n_paths", np.arange(3, 40), 0.7), 700),
    "sde_expectation": (to_a_precision, 700),
    "brownian_motion": (sized(mc.brownian_motion, "n_paths", [1, 2, 5], dim=2), 700),
    "gaussian_process": (
        sized(mc.gaussian_process, "n_paths", 1.0, lambda s, t: np.exp(-abs(s - t)), np.arange(9)),
        700,
    ),
    "random_walk": (sized(mc.random_walk, "n_paths", absorb=(-4, 6)), 700),
    "MarkovChain.simulate": (sized(CHAIN.simulate, "n_paths", 9, start=[0.2, 0.8, 0]), 700),
    "SnakesAndLadders.play": (sized(mc.SnakesAndLadders().play, "n_games"), 700),
    "ReactionNetwork.simulate": (sized(SIR.simulate, "n_paths", [3, 9]), 300),
    "ReactionNetwork.simulate, leaping": (
        sized(SIR.simulate, "n_paths", [1, 2], method="tau-leap", initial={"S": 5000, "I": 2000}),
        70,
    ),
    "ReactionNetwork.simulate, hybrid": (
        sized(SIR.simulate, "n_paths", [0.1, 0.2], method="hybrid", initial={"S": 5000, "I": 2000}),
        70,
    ),
    "ReactionNetwork.trajectory": (lambda n, **options: SIR.trajectory(30, path=n, **options), 3),
    "simulate": (sized(mc.simulate, "n", lambda rng: (rng.normal(), rng.poisson(3.0))), 700),
    "Distribution.sample": (mc.Gamma(2, 1).sample, BULK),
    "AcceptReject.acceptance_rate": (RAMP.acceptance_rate, BULK),
    "expectation": (partial(mc.expectation, lambda x: x * x, RAMP), BULK),
    "integrate": (partial(mc.integrate, lambda x: np.exp(-x), 0, np.inf), BULK),
    "importance_sample": (
        partial(mc.importance_sample, lambda x: x, lambda x: -(x**4), mc.Normal(1, 1), self_normalize=True),
        BULK,
    ),
    "metropolis": (sized(mc.metropolis, "n_chains", lambda x: -x @ x, [0, 0], 200, step=1, warmup=20), 70),
    "metropolis, tempered": (
        sized(mc.metropolis, "n_chains", lambda x: -x * x, 0.0, 30, step=1, warmup=20, tempering=True),
        5,
    ),
    "nuts": (sized(mc.nuts, "n_chains", lambda x: -x @ x, [0, 1], 60, warmup=12, bounds=(None, [9, 8])), 5),
    "gibbs": (sized(mc.gibbs, "n_chains", lambda rng, x: rng.normal(x / 2, 1), [0, 0], 60, warmup=20), 20),
}
SAMPLERS = {"metropolis", "metropolis, tempered", "nuts", "gibbs"}
POOLED = {"metropolis, tempered", "nuts"}  # their warm-ups depend on all the chains
WHOLE_RUNS_ONLY = {"ReactionNetwork.trajectory", "AcceptReject.acceptance_rate", "sde_expectation"}
STORE_NOTHING = {*WHOLE_RUNS_ONLY, "Distribution.sample", "expectation", "integrate", "importance_sample"}


def same(a, b):
    """Bit for bit."""
    if isinstance(a, mc.Estimate):
        return np.array_equal(a.value, b.value) and np.array_equal(a.stderr, b.stderr) and a.n == b.n
    if isinstance(a, mc.Ensemble) and not np.array_equal(a.stop_times, b.stop_times):
        return False
    return np.array_equal(a, b)
