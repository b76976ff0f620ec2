"""What is measured. In each case every contender does the same work, and its result is checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numba
import numpy as np
from scipy import special

import fastmc as mc
from fastmc.engine.limits import usable_cores
from tests.helpers import outside_data
from tests.networks import SIR

from .baselines import models, peers, plain, tuned

RNG = np.random.default_rng(1)
CORES = usable_cores()


@dataclass
class Case:
    """`ours(n, **keywords)` and each rival's `run(n)` give values, or an `Estimate`, with the same mean."""

    ours: Callable
    n: int
    work: float  # units in each of n
    unit: str
    rivals: dict[str, tuple[Callable, float]] = field(default_factory=dict)  # what makes `run`, and its share of n
    least: int = 128  # the smallest n
    bias: float = 0.0

    def against(self, name, make, share=1.0):
        self.rivals[name] = make, share
        return self

    def beside(self, name, run, share=1.0):
        return self.against(name, lambda: run, share)


def workload(name, ours, n, work, unit, twin_share):
    case = Case(ours, n, work, unit).beside("tuned", getattr(tuned, name))
    case.beside("plain loop", lambda n: getattr(plain, name)(n, RNG), 0.5)
    return case.beside("NumPy twin", partial(ours, rng=1, backend="numpy"), twin_share)


def normal():
    case = workload("normal", mc.Normal(0, 1).sample, 2**21, 1, "draw", 1 / 16)
    return case.beside("NumPy", peers.RNG.standard_normal).against("mkl_random", peers.mkl_normal)


def accept_reject():
    pdf = lambda x: math.sqrt(2 / math.pi) * math.exp(-x * x / 2)
    law = mc.AcceptReject(pdf, mc.Exponential(1), models.HALF_NORMAL_BOUND)
    return workload("accept_reject", law.sample, 2**21, 1, "draw", 1 / 64).against("UNU.RAN", peers.unuran_half_normal)


def share_price(n, times=0.5, **keywords):
    return mc.solve_sde(lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, times, dt=1e-3, n_paths=n, **keywords).final


def gbm():
    case = workload("gbm", share_price, 2**16, 500, "step", 1 / 16)
    return case.beside("NumPy", peers.numpy_gbm, 1 / 4).against("Diffrax", peers.diffrax_gbm, 1 / 8)


def merton():
    jumps = mc.Jumps(1.5, lambda rng, t, s: s * math.exp(rng.normal(-0.1, 0.25)))
    run = partial(mc.solve_sde, lambda t, s: 0.15 * s, lambda t, s: 0.2 * s, 100.0, 1.0, dt=1 / 250, jumps=jumps)
    case = Case(lambda n, **keywords: run(n_paths=n, **keywords).final, 2**17, 250, "step")
    return case.beside("plain loop", lambda n: plain.merton(n, RNG), 0.25)


def reflected():
    run = partial(mc.solve_sde, lambda t, x: -0.5, lambda t, x: 1.0, 0.5, 1.0, dt=1 / 250, reflect=(0, None))
    case = Case(lambda n, **keywords: run(n_paths=n, **keywords).final, 2**17, 250, "step")
    return case.beside("plain loop", lambda n: plain.reflected(n, RNG), 0.25)


def fractional(steps, paths):
    times = np.arange(1, steps + 1) / steps
    ours = lambda n, **keywords: mc.fractional_brownian_motion(times, 0.7, n_paths=n, **keywords).final
    case = Case(ours, paths, steps, "step", least=2)
    return case.beside("NumPy's FFT", partial(peers.numpy_fractional, steps, 0.7))


def counts_of(network, t_end, species, **fixed):
    return lambda n, **keywords: network.simulate(t_end, n_paths=n, **fixed, **keywords)[species].final


def sir():
    """The peers get constant N, so that all of their laws are mass action: their fastest form."""
    laws = {"-> S": 0.02, "S + I -> 2 I": 0.25 / 200, "I -> R": 0.05, "S ->": 1e-4, "I ->": 1e-4, "R ->": 1e-4}
    simple = mc.ReactionNetwork([mc.Reaction(*law) for law in laws.items()], SIR.initial), 120.0, "R"
    case = workload("sir", counts_of(SIR, 120, "R"), 2**16, 382.2, "event", 1 / 64)
    case.against("rebop, inner call", partial(peers.rebop_network, *simple), 1 / 16)
    case.against("rebop", partial(peers.rebop_network, *simple, inner=False), 1 / 256)
    return case.against("GillesPy2, C++", partial(peers.gillespy2_network, *simple), 1 / 16)


def two_modes(point):
    x, y = point
    return -(x * x * y * y + x * x + y * y - 8 * x - 8 * y) / 2


def two_mode_chains(n, **keywords):
    return mc.metropolis(two_modes, [0, 0], 20_000, n_chains=n, step=2, warmup=0, store=False, **keywords)


def metropolis():
    case = workload("metropolis", two_mode_chains, 256, 20_000, "step", 1 / 2)
    return case.against("BlackJAX", partial(peers.blackjax_walk, two_modes), 1 / 2)


def snakes():
    play = mc.SnakesAndLadders().play
    return workload("snakes", play, 2**20, 39.2251, "roll", 1 / 16).beside("NumPy", peers.numpy_snakes, 1 / 4)


def last_states(matrix, times=1000):
    chain = mc.MarkovChain(matrix)
    return lambda n, **keywords: chain.simulate(1000, start=0, times=times, n_paths=n, **keywords).final


def weather():
    case = workload("weather", last_states(models.WEATHER), 2**15, 1000, "step", 1 / 8)
    return case.against("QuantEcon", partial(peers.quantecon_chain, models.WEATHER), 1 / 4)


def large_chain():
    matrix = RNG.dirichlet(np.ones(1000), 1000)
    return Case(last_states(matrix), 2**13, 1000, "step").against(
        "QuantEcon", partial(peers.quantecon_chain, matrix), 1 / 4
    )


def diagonal_sde(drift, diffusion, x0, dt, steps, n, least=128):
    def ours(n, **keywords):
        final = mc.solve_sde(drift, diffusion, x0, dt * steps, dt=dt, n_paths=n, **keywords).final
        return final.reshape(n, -1)[:, 0]

    loop = partial(plain.euler, numba.njit(drift), numba.njit(diffusion), x0, dt, steps)
    return Case(ours, n, steps, "step", least=least).beside("plain loop", lambda n: loop(n, RNG))


def one_long_path():
    return diagonal_sde(lambda t, x: -x, lambda t, x: 0.3 + 0 * x, 1.0, 1e-3, 4_000_000, 1, least=1)


def short_call():
    return Case(share_price, 64, 500, "step", least=64).beside("plain loop", lambda n: plain.gbm(n, RNG))


def four_chains():
    case = Case(two_mode_chains, 4, 20_000, "step", least=4)
    return case.beside("plain loop", lambda n: plain.metropolis(n, RNG))


def awkward_drift():
    def drift(t, x):
        return np.exp(-x) - np.log(1 + x * x) if x > 0 else 1.0

    return diagonal_sde(drift, lambda t, x: 0.5, 0.0, 0.005, 200, 2**14)


def ten_dimensions():
    return diagonal_sde(
        lambda t, x: x - x * np.sum(x**2), lambda t, x: 0.1 + 0.1 * x**2, np.full(10, 0.3), 0.005, 200, 2**11
    )


def heston():
    def diffusion(t, x):
        root = math.sqrt(max(x[1], 0.0))
        return [[root * x[0], 0], [-0.35 * root, 0.357 * root]]

    def ours(n, **keywords):
        drift = lambda t, x: (0.04 * x[0], 2 * (0.09 - x[1]))
        return mc.solve_sde(drift, diffusion, [100, 0.09], 1, dt=0.005, n_paths=n, **keywords)[0].final

    return Case(ours, 2**14, 200, "step").beside("plain loop", lambda n: plain.heston(n, RNG))


def hill_kinetics():
    made = [mc.Reaction(f"-> {a}", propensity=f"50 / (1 + ({b} / 20)^2.5)") for a, b in ("AB", "BA")]
    switch = mc.ReactionNetwork([*made, mc.Reaction("A ->", 1), mc.Reaction("B ->", 1)], {}, derived={"lead": "A - B"})
    return Case(counts_of(switch, 10, "lead"), 2**12, 1, "path").beside("plain loop", lambda n: plain.toggle(n, RNG))


def likelihood():
    def log_density(p, data):
        if p[1] <= 0:
            return -np.inf
        total = 0.0
        for value in data:
            total += -0.5 * ((value - p[0]) / p[1]) ** 2 - np.log(p[1])
        return total

    data = RNG.standard_normal(1000)
    loop = partial(plain.walk, numba.njit(log_density, error_model="numpy"), data, 0.05, 2000)
    ours = lambda n, **keywords: mc.metropolis(
        log_density, [0, 1], 2000, n_chains=n, step=0.05, warmup=0, args=(data,), **keywords
    )
    return Case(ours, 16, 2000, "step", least=16).beside("plain loop", lambda n: loop(n, RNG))


def recording(final, every_step, steps):
    def final_and_fill(n):
        np.full((n, steps + 1), 1.0)
        return final(n, rng=1, workers=1)

    return Case(every_step, 2**14, steps, "step").beside("last state, and filling an array", final_and_fill)


def tau_leaping():
    million = partial(counts_of, SIR, 120, "R", initial={"S": 10**6 - 100, "I": 100})
    case = Case(million(method="tau-leap"), 32, 1, "path", least=8, bias=1e3)
    return case.beside("fastmc's SSA", partial(million(), rng=1, workers=1))


def published(file, t_end, species, n, share, is_large=False):
    network = mc.ReactionNetwork.from_sbml(outside_data("sbml") / f"{file}.xml")
    case = Case(counts_of(network, t_end, species), n, 1, "path", least=2)
    if not is_large:
        case.against("GillesPy2, C++", partial(peers.gillespy2_network, network, t_end, species), share)
    peer = partial(peers.rebop_network, network, t_end, species, sparse=is_large or None)
    return case.against("rebop, inner call", peer, share)


def family(law, method, *parameters):
    numpy = lambda n: getattr(RNG, method)(*parameters, size=n)
    return Case(law.sample, 2**20, 1, "draw").beside("NumPy", numpy)


def trial(function):
    loop = partial(plain.trials, numba.njit(function))
    return Case(partial(mc.simulate, function), 2**20, 1, "trial").beside("plain loop", lambda n: loop(n, RNG))


def switching_wins(rng):
    return rng.integers(0, 3) != rng.integers(0, 3)


def draws_to_pass_one(rng):
    total, count = 0.0, 0
    while total < 1:
        total, count = total + rng.random(), count + 1
    return count


def claims(rng):
    total = 0.0
    for _ in range(rng.poisson(5.0)):
        total += rng.gamma(2.0, 3.0)
    return total


WORKLOADS = {case.__name__: case for case in (normal, accept_reject, gbm, sir, metropolis, snakes, weather)}
OTHERS = {
    "One long SDE path": one_long_path,
    "64 paths of 500 steps": short_call,
    "Four Metropolis chains": four_chains,
    "Drift with exp, log and if": awkward_drift,
    "Heston": heston,
    "10-dimensional SDE, whole-array": ten_dimensions,
    "Merton's jumps": merton,
    "Reflected motion": reflected,
    "Fractional motion, 1,024 steps": partial(fractional, 2**10, 2**12),
    "Fractional motion, a million steps": partial(fractional, 2**20, 4),
    "Hill-function kinetics": hill_kinetics,
    "Likelihood over 1,000 points": likelihood,
    "Recording every SDE step": lambda: recording(share_price, partial(share_price, times=np.arange(501) * 1e-3), 500),
    "Recording every chain step": lambda: recording(
        last_states(models.WEATHER), last_states(models.WEATHER, None), 1000
    ),
    "Chain of 1,000 states": large_chain,
    "Tau-leaping a million people": tau_leaping,
    "Vilar oscillator, to t = 20": partial(published, "BIOMD0000000035_vilar2002_oscillator", 20.0, "R", 256, 1 / 8),
    "multistate, to t = 100": partial(published, "multistate", 100.0, "S4", 128, 1 / 8, True),
    "multisite2, to t = 10": partial(published, "multisite2", 10.0, "S4", 8, 1 / 4, True),
    "egfr_net, to t = 0.2": partial(published, "egfr_net", 0.2, "S7", 16, 1 / 8, True),
    "Trial: two uniforms": partial(trial, lambda rng: rng.random() ** 2 + rng.random() ** 2 < 1),
    "Trial: Monty Hall": partial(trial, switching_wins),
    "Trial: a short while loop": partial(trial, draws_to_pass_one),
    "Trial: Poisson sum of gammas": partial(trial, claims),
}
FAMILIES = {
    repr(law): partial(family, law, *numpy)
    for law, *numpy in [
        (mc.Uniform(0, 1), "random"),
        (mc.Normal(0, 1), "standard_normal"),
        (mc.LogNormal(0, 1), "lognormal", 0, 1),
        (mc.Exponential(1), "standard_exponential"),
        (mc.Gamma(2.5), "standard_gamma", 2.5),
        (mc.Gamma(0.5), "standard_gamma", 0.5),
        (mc.Beta(2, 3), "beta", 2, 3),
        (mc.Weibull(2), "weibull", 2),
        (mc.Cauchy(0, 1), "standard_cauchy"),
        (mc.StudentT(5), "standard_t", 5),
        (mc.Bernoulli(0.3), "binomial", 1, 0.3),
        (mc.Binomial(10**5, 0.3), "binomial", 10**5, 0.3),
        (mc.Geometric(0.3), "geometric", 0.3),
        (mc.Poisson(4), "poisson", 4),
        (mc.Poisson(1e4), "poisson", 1e4),
        (mc.DiscreteUniform(1, 6), "integers", 1, 7),
    ]
}
FAMILIES |= {
    "InverseGamma(3, 1)": lambda: Case(mc.InverseGamma(3).sample, 2**20, 1, "draw").beside(
        "NumPy", lambda n: 1 / RNG.gamma(3, size=n)
    ),
    "InverseTransform, of a logistic": lambda: Case(
        mc.InverseTransform(lambda u: math.log(u / (1 - u))).sample, 2**20, 1, "draw"
    ).beside("NumPy", lambda n: RNG.logistic(size=n)),
    "OrderStatistic, median of 9 normals": lambda: Case(
        mc.OrderStatistic(mc.Normal(), 5, 9).sample, 2**20, 1, "draw"
    ).beside("NumPy", lambda n: special.ndtri(RNG.beta(5, 5, n))),
    "OrderStatistic, least of 9 exponentials": lambda: Case(
        mc.OrderStatistic(mc.Exponential(), 1, 9).sample, 2**20, 1, "draw"
    ).beside("NumPy", lambda n: -np.log1p(-RNG.beta(1, 9, n))),
    "Discrete, 100 values": partial(family, mc.Discrete(range(100)), "choice", 100),
    "MultivariateNormal, 3 dimensions": partial(
        family, mc.MultivariateNormal([0] * 3, np.eye(3) + 1), "multivariate_normal", [0] * 3, np.eye(3) + 1
    ),
}
