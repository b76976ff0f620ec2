"""Families of problems with exact answers, which the coverage study draws from at random.

Each takes a generator and the options of a run. It returns an estimate, the exact value, and whether the problem is
sound, so that a warning would be needless. Scales, horizons and rates range over many orders.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats

import fastmc as mc
from fastmc import Reaction, ReactionNetwork

FAMILIES = {}


class Answer(NamedTuple):
    estimate: mc.Estimate
    exact: float
    is_sound: bool = True
    bias: float = 0.0  # relatively, that the manual allows


def family(name):
    return lambda function: FAMILIES.setdefault(name, function)


def spread(rng, low, high):
    """Evenly in the logarithm."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def unit(rng):
    return spread(rng, 1e-8, 1e8)


@family("`simulate`: gamma laws, of shape 0.01 to 100")
def skewed(rng, /, **run):
    shape, scale, n = spread(rng, 0.01, 100), unit(rng) * rng.choice([-1, 1]), int(spread(rng, 100, 1e5))
    sample = mc.simulate(lambda rng, a, s: s * rng.gamma(a), n, args=(shape, float(scale)), **run)
    return Answer(sample.mean(), shape * scale, n * shape > 300)


@family("`simulate`: Pareto tails, α from 1.1 to 8")
def heavy(rng, /, **run):
    power, scale, n = spread(rng, 1.1, 8), unit(rng), int(spread(rng, 500, 1e5))
    sample = mc.simulate(lambda rng, a, s: s * rng.pareto(a), n, args=(power, scale), **run)
    return Answer(sample.mean(), scale / (power - 1), power > 4)


@family("`simulate`: payoffs that are met 0.1 to 300 times")
def rare(rng, /, **run):
    n, hits, size = int(spread(rng, 1e3, 1e5)), spread(rng, 0.1, 300), int(spread(rng, 1, 1e9))
    trials = lambda rng, p, s: s * (rng.random() < p), lambda rng, p, s: s * rng.exponential() * (rng.random() < p)
    sample = mc.simulate(trials[rng.integers(2)], n, args=(hits / n, size), **run)
    return Answer(sample.mean(), size * hits / n, hits > 25)


@family("`estimate`: quantiles of Poisson counts")
def quantiles(rng, /, **run):
    rate, level, scale = spread(rng, 2, 1e4), rng.uniform(0.3, 0.98), unit(rng)
    sample = mc.simulate(lambda rng, r, s: s * rng.poisson(r), int(spread(rng, 500, 2e4)), args=(rate, scale), **run)
    estimate = sample.estimate(lambda x: np.quantile(x, level))
    return Answer(estimate, scale * stats.poisson.ppf(level, rate), bias=1e-12)


def _bell(x, centre, width):
    return np.exp(-np.sum((x - centre) ** 2) / (2 * width**2))


@family("`integrate`: peaks in 2 to 5 dimensions, plain, Sobol or adaptive")
def peaks(rng, /, **run):
    dim, side, width = rng.choice([2, 5]), unit(rng), spread(rng, 0.02, 1)
    centre, way = rng.random(dim), rng.choice(["antithetic", "qmc", "adaptive"])
    exact = np.prod(
        side * width * math.sqrt(math.tau) * np.diff(special.ndtr([-centre / width, (1 - centre) / width]).T)
    )
    args = centre * side, width * side
    estimate = mc.integrate(_bell, [0] * dim, [side] * dim, 2**15, args=args, **{way: True}, **run)
    return Answer(estimate, exact, width > 0.2)


@family("`adaptive=True`: one to three ways to fail, at 10⁻³ to 10⁻⁹")
def failures(rng, /, **run):
    ways = rng.integers(1, 4)
    normals = np.zeros((3, 8))
    for row, block in zip(normals, np.array_split(rng.permutation(8), ways), strict=False):
        block = block[: rng.integers(1, len(block) + 1)]
        row[block] = rng.choice([-1, 1], len(block)) / math.sqrt(len(block))
    limits = rng.uniform(3, 5.7) + rng.uniform(0, 0.4, 3)
    law, fails = mc.MultivariateNormal(np.zeros(8), np.eye(8)), lambda u, a, b: np.any(a @ u > b)
    estimate = mc.expectation(fails, law, 1e5, adaptive=True, args=(normals, limits), **run)
    return Answer(estimate, -np.expm1(special.log_ndtr(limits[:ways]).sum()), ways == 1)


@family("`sde_expectation`: mean reversion between walls, over 0.1 to 300 of its times")
def reverting(rng, /, **run):
    rate, scale, turns = unit(rng), unit(rng), spread(rng, 0.1, 300)
    terms = lambda t, x, k, s: x * x, lambda t, x, k, s: -k * x, lambda t, x, k, s: s * math.sqrt(2 * k)
    exact, walls = scale**2 * (1 + 8 * math.exp(-2 * turns)), (-9 * scale, 9 * scale)
    estimate = mc.sde_expectation(*terms, 3 * scale, turns / rate, reflect=walls, rtol=0.05, args=(rate, scale), **run)
    return Answer(estimate, exact)


@family("`sde_expectation`: which barrier comes first, over long horizons")
def gambling(rng, /, **run):
    width, time, tilt, start = unit(rng), unit(rng), rng.uniform(-6, 6), rng.uniform(0.1, 0.9)
    terms = lambda t, x, m, s: x <= 0, lambda t, x, m, s: m, lambda t, x, m, s: s
    args, horizon = (tilt * width / time, width / math.sqrt(time)), time * spread(rng, 3, 100)
    exact = 1 - math.expm1(-2 * tilt * start) / math.expm1(-2 * tilt)
    estimate = mc.sde_expectation(*terms, start * width, horizon, absorb=(0, width), atol=0.02, args=args, **run)
    return Answer(estimate, exact)


def _root(t, x, *args):
    return math.sqrt(args[-1] * max(x, 0.0))


@family("`sde_expectation`: square-root processes beside a wall")
def rooted(rng, /, **run):
    rate, level, turns, shape = unit(rng), unit(rng), spread(rng, 0.1, 5), spread(rng, 0.05, 5)
    start, variance = level * spread(rng, 0.2, 5), 2 * rate * level / shape
    size = variance * -math.expm1(-turns) / (2 * rate)
    exact = (1 + size / level) ** -shape * math.exp(-start * math.exp(-turns) / (level + size))
    terms = lambda t, x, k, m, v: math.exp(-x / m), lambda t, x, k, m, v: k * (m - x), _root
    args = rate, level, variance
    return Answer(
        mc.sde_expectation(*terms, start, turns / rate, reflect=(0, None), atol=0.01, args=args, **run), exact
    )


@family("`sde_expectation`: whether a square-root process reaches 0")
def extinct(rng, /, **run):
    scale, time, shape, start = unit(rng), unit(rng), rng.uniform(-1, 2), spread(rng, 0.1, 3)
    terms = lambda t, x, m, v: x <= 0, lambda t, x, m, v: m, _root
    options = {"absorb": (0, None), "atol": 0.03, "max_steps": 1e8, "args": (shape * scale / time, 2 * scale / time)}
    estimate = mc.sde_expectation(*terms, start * scale, time, **options, **run)
    return Answer(estimate, special.gammaincc(1 - shape, start) if shape < 1 else 0.0, shape < 0)


def _beta(x, a, b, low, high):
    return (a - 1) * np.log(x - low) + (b - 1) * np.log(high - x)


@family("`nuts` and `metropolis`: beta laws of shape 0.02 to 100, in any bounds")
def bounded(rng, /, **run):
    (a, b), width = [spread(rng, 0.02, 100) for _ in range(2)], unit(rng)
    low, sampler = -width * float(rng.choice([0, 0.3, 1, 2])), (mc.nuts, mc.metropolis)[rng.integers(2)]
    chains = sampler(_beta, low + width / 2, 500, bounds=(low, low + width), args=(a, b, low, low + width), **run)
    return Answer(chains.mean(), low + width * a / (a + b), min(a, b) > 0.5)


def _funnel(x, size, scale):
    return -((x[0] / size) ** 2) / 2 - np.sum((x[1:] / scale) ** 2) * np.exp(-x[0]) / 2 - 2.5 * x[0]


@family("`nuts`: funnels, from none to steep")
def funnels(rng, /, **run):
    size, scale = spread(rng, 0.2, 2), spread(rng, 1e-3, 1e3)
    chains = mc.nuts(_funnel, [0.0] + [scale] * 5, 500, args=(size, scale), **run)
    return Answer(chains.mean(lambda x: x[0] ** 2), size**2, size < 0.7)


@family("`Chains.mean`: payoffs 0 to 4 standard deviations out")
def tail_payoffs(rng, /, **run):
    scale, strike, sampler = unit(rng), rng.uniform(0, 4), (mc.nuts, mc.metropolis)[rng.integers(2)]
    chains = sampler(lambda x, s: -((x / s) ** 2) / 2, 0.0, 1000, args=(scale,), **run)
    exact = scale * (stats.norm.pdf(strike) - strike * stats.norm.sf(strike))
    return Answer(chains.mean(lambda x, k: np.maximum(x - k, 0.0), args=(strike * scale,)), exact, strike < 2.3)


def _two_modes(x, weight, centre, width):
    second = np.log(weight) - len(x) * np.log(width) - np.sum((x - centre) ** 2) / (2 * width**2)
    return np.logaddexp(np.log1p(-weight) - x @ x / 2, second)


@family("Tempering: two modes in 2 or 4 dimensions, up to 60 widths apart")
def modes(rng, /, **run):
    dim, weight, width = rng.choice([2, 4]), rng.uniform(0.1, 0.9), spread(rng, 0.7, 4)
    centre = np.full(dim, spread(rng, 7 * (1 + width), 60) / math.sqrt(dim))
    chains = mc.metropolis(_two_modes, np.zeros(dim), 1000, tempering=True, args=(weight, centre, width), **run)
    return Answer(chains[0].mean(), weight * centre[0], 0.8 < width < 1.3)


_CASCADE = ReactionNetwork(
    list(map(Reaction, ["-> A", "A -> 2 A", "A ->", "A -> A + B", "B ->"], "agdke")),
    {"A": 0, "B": 0},
    dict.fromkeys("agdke", 1.0),
)


def _cascade_moments(start, a, g, d, k, e, t):
    """B's mean and variance, from the equations of 1, the two means, and the three covariances."""
    matrix = [
        [0, 0, 0, 0, 0, 0],
        [a, g - d, 0, 0, 0, 0],
        [0, k, -e, 0, 0, 0],
        [a, g + d, 0, 2 * (g - d), 0, 0],
        [0, 0, 0, k, g - d - e, 0],
        [0, k, e, 0, 2 * k, -2 * e],
    ]
    return (linalg.expm(np.array(matrix) * t) @ [1, *start, 0, 0, 0])[[2, 5]]


@family("Hybrid and Langevin: means and variances of a linear cascade")
def cascades(rng, /, **run):
    time, start = unit(rng), [int(spread(rng, 1e3, 1e7)), int(spread(rng, 1e3, 1e6))]
    d, k, e = (spread(rng, 0.03, 30) / time for _ in range(3))
    rates = {
        "a": start[0] * d * spread(rng, 0.1, 10),
        "g": min(d * rng.uniform(0, 2), d + 3 / time),
        "d": d,
        "k": k,
        "e": e,
    }
    method, is_variance = rng.choice(["hybrid", "langevin"]), rng.integers(2)
    b = _CASCADE.simulate(time, n_paths=4000, initial=start, parameters=rates, method=str(method), **run)["B"]
    exact = _cascade_moments(start, **rates, t=time)[is_variance]
    return Answer(b.estimate(np.var), exact, bias=0.03) if is_variance else Answer(b.mean(), exact, bias=0.005)


_GENE = ReactionNetwork(
    [Reaction("Off <-> On", ("on", "off")), Reaction("On -> On + X", "k"), Reaction("X ->", "d")],
    {"Off": 1},
    dict.fromkeys(["on", "off", "k", "d"], 1.0),
)


@family("Hybrid: a gene that switches and bursts")
def bursts(rng, /, **run):
    d = unit(rng)
    rates = {"on": d * spread(rng, 0.1, 5), "off": d * spread(rng, 0.1, 5), "k": d * spread(rng, 50, 1e6), "d": d}
    on, off, k, _ = rates.values()
    horizon = spread(rng, 0.5, 10) / d
    exact = linalg.expm(horizon * np.array([[0, 0, 0], [on, -on - off, 0], [0, k, -d]]))[2, 0]
    paths = _GENE.simulate(horizon, n_paths=4000, parameters=rates, method="hybrid", **run)
    return Answer(paths["X"].mean(), exact, bias=0.005)


_WINDOWED = [
    ReactionNetwork(
        [Reaction("-> X", propensity=f"r + h * {law}")], {"X": 0}, dict.fromkeys("Vgrhcw", 1.0), rate_rules={"V": "g"}
    )
    for law in ("(c - w / 2 < V < c + w / 2)", "(abs(V - c) < w / 2)", "exp(-pi * ((V - c) / w)^2)")
]


@family("The SSA and `solve_ode`: windows of a ruled variable, down to 10⁻⁶ of its range")
def windows(rng, /, **run):
    time, size, share, count = unit(rng), unit(rng), spread(rng, 1e-6, 0.05), spread(rng, 1, 30)
    given = {"V": 0, "g": size / time, "r": 1 / time, "h": count / (share * time), "w": share * size}
    network, given["c"] = _WINDOWED[rng.integers(3)], size * rng.uniform(0.2, 0.8)
    if rng.random() < 0.5:
        return Answer(mc.Estimate(network.solve_ode(time, parameters=given).item(), 0.0, 1), 1 + count, bias=1e-5)
    return Answer(network.simulate(time, n_paths=200, parameters=given, **run)["X"].mean(), 1 + count)
