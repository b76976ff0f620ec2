"""How often 95% intervals miss with no warning.

`python -m benchmarks.coverage` writes the tables in docs/error-bars.md: of fixed problems, and of those drawn at random
from `families`.
"""

import math
import re
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import special, stats

import fastmc as mc

from .families import FAMILIES

NORMAL, SERIAL = mc.Normal(0, 1), {"workers": 1}
FAR_CALL = stats.norm.pdf(3.5) - 3.5 * stats.norm.sf(3.5)
PEAK = (0.03 * math.sqrt(2 * math.pi)) ** 6


def mean_of(trial, n, store=False):
    return lambda seed: mc.simulate(trial, n, rng=seed, store=store, **SERIAL).mean()


def statistic_of(trial, n, statistic):
    return lambda seed: mc.simulate(trial, n, rng=seed, **SERIAL).estimate(statistic)


def call(function, *args, **options):
    return lambda seed: function(*args, rng=seed, **SERIAL, **options)


def peak(x):
    return np.exp(-np.sum((x - 0.5) ** 2) / (2 * 0.03**2))


def two_peaks(x):
    return np.exp(-np.sum((x - 0.3) ** 2) / 0.005) + np.exp(-np.sum((x - 0.7) ** 2) / 0.005)


def claims(rng):
    return sum(rng.gamma(2.0) for _ in range(rng.poisson(0.02)))


def share_price(g, **options):
    return call(mc.sde_expectation, g, lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, 0.5, **options)


def chain_quantile(seed):
    return mc.metropolis(lambda x: -x * x / 2, 0.0, 1000, step=1, rng=seed, **SERIAL).estimate(np.median)


D2 = (math.log(1.02) - 0.0025) / (0.3 * math.sqrt(0.5))
# name: a function from a seed to an Estimate, and the exact value
HARD = {
    "The mean of exp(3Z), n = 10,000": (mean_of(lambda rng: np.exp(3 * rng.normal()), 1e4), math.exp(4.5)),
    "The mean of exp(2Z), n = 1,000": (mean_of(lambda rng: np.exp(2 * rng.normal()), 1e3, True), math.exp(2)),
    "A Pareto mean, α = 1.6, n = 100,000": (mean_of(lambda rng: rng.pareto(1.6), 1e5), 1 / 0.6),
    "A Pareto mean, α = 2, n = 10,000": (mean_of(lambda rng: -rng.pareto(2.0), 1e4), -1.0),
    "A Pareto mean, α = 1.3, n = 200": (mean_of(lambda rng: rng.pareto(1.3), 200), 1 / 0.3),
    "The integral of x^-0.8, n = 100,000": (call(mc.integrate, lambda x: x**-0.8, 0, 1, 1e5), 5.0),
    "The integral of x^-0.9, by Sobol points": (call(mc.integrate, lambda x: x**-0.9, 0, 1, 2**14, qmc=True), 10.0),
    "A call 3.5 sd out of the money, n = 10,000": (
        call(mc.expectation, lambda z: max(z - 3.5, 0), NORMAL, 1e4),
        FAR_CALL,
    ),
    "The same, n = 100,000": (call(mc.expectation, lambda z: max(z - 3.5, 0), NORMAL, 1e5), FAR_CALL),
    "Importance sampling of N(0, 1) from N(0, 0.5)": (
        call(mc.importance_sample, lambda x: x * x, NORMAL, mc.Normal(0, 0.5), 1e4),
        1.0,
    ),
    "The same, self-normalised": (
        call(mc.importance_sample, lambda x: x * x, NORMAL, mc.Normal(0, 0.5), 1e4, self_normalize=True),
        1.0,
    ),
    "A narrow peak in six dimensions, n = 100,000": (call(mc.integrate, peak, [0] * 6, [1] * 6, 1e5), PEAK),
    "The sd of exp(Z), n = 10,000": (
        statistic_of(lambda rng: rng.lognormal(), 1e4, np.std),
        math.sqrt(math.e**2 - math.e),
    ),
}
SOUND = {
    "A normal mean, n = 30": (mean_of(lambda rng: rng.normal(), 30), 0.0),
    "An exponential mean, n = 100": (mean_of(lambda rng: rng.exponential(), 100), 1.0),
    "The mean of Z², n = 1,000": (mean_of(lambda rng: rng.normal() ** 2, 1e3), 1.0),
    "The mean of exp(Z), n = 1,000": (mean_of(lambda rng: rng.lognormal(), 1e3), math.exp(0.5)),
    "The mean of exp(Z), n = 100,000": (mean_of(lambda rng: rng.lognormal(), 1e5), math.exp(0.5)),
    "Student's t with 3 degrees of freedom, n = 10,000": (mean_of(lambda rng: rng.standard_t(3), 1e4), 0.0),
    "Rare claims, n = 10,000": (mean_of(claims, 1e4), 0.04),
    "A rare count, n = 1,000": (mean_of(lambda rng: 2 * rng.poisson(0.01), 1e3), 0.02),
    "The integral of x^-0.3, n = 10,000": (call(mc.integrate, lambda x: x**-0.3, 0, 1, 1e4), 1 / 0.7),
    "A skewed, bounded residual of a control, n = 1,000": (
        call(mc.integrate, lambda x: np.exp(x[0] * x[1]), [0, 0], [1, 2], 1000, control=(lambda x: x[0] * x[1], 1.0)),
        3.683871510540412,
    ),
    "The narrow peak, adaptive": (call(mc.integrate, peak, [0] * 6, [1] * 6, 1e5, adaptive=True), PEAK),
    "Two peaks in four dimensions, adaptive to 1%": (
        call(mc.integrate, two_peaks, [0] * 4, [1] * 4, rtol=0.01, adaptive=True),
        2 * (0.005 * math.pi) ** 2,
    ),
    "The far call, adaptive": (call(mc.expectation, lambda z: max(z - 3.5, 0), NORMAL, 1e5, adaptive=True), FAR_CALL),
    "An Ornstein-Uhlenbeck mean, multilevel": (
        call(mc.sde_expectation, lambda t, x: x, lambda t, x: -x, lambda t, x: 0.5, 1.0, 1.0, atol=0.002),
        math.exp(-1),
    ),
    "A call, multilevel": (share_price(lambda t, s: max(s - 100, 0), atol=0.05), 10.5855992 * math.exp(0.02)),
    "A digital option, multilevel": (share_price(lambda t, s: s > 100, atol=0.003), special.ndtr(D2)),
    "An exit time, multilevel": (
        call(
            mc.sde_expectation, lambda t, x: t, lambda t, x: 0.0, lambda t, x: 1.0, 0.0, 20.0, absorb=(-1, 1), atol=0.02
        ),
        1.0,
    ),
    "A mean beside a wall, multilevel": (
        call(
            mc.sde_expectation, lambda t, x: x, lambda t, x: -x, lambda t, x: 1.0, 0, 1, reflect=(0, None), atol=0.005
        ),
        math.sqrt((1 - math.exp(-2)) / math.pi),
    ),
    "A short pulse, multilevel": (
        call(
            mc.sde_expectation,
            lambda t, x: x,
            lambda t, x: 100 * (0.3 < t < 0.31) - x,
            lambda t, x: 0.1,
            0,
            1,
            atol=0.02,
        ),
        100 * (math.exp(-0.69) - math.exp(-0.7)),
    ),
    "A 99% quantile, n = 10,000": (
        statistic_of(lambda rng: rng.normal(), 1e4, lambda x: np.quantile(x, 0.99)),
        special.ndtri(0.99),
    ),
    "A 99% expected shortfall, n = 10,000": (
        statistic_of(lambda rng: rng.normal(), 1e4, lambda x: np.sort(x)[-len(x) // 100 :].mean()),
        stats.norm.pdf(special.ndtri(0.99)) / 0.01,
    ),
    "A ratio of means, n = 1,000": (
        statistic_of(lambda rng: (rng.exponential(2.0), rng.random()), 1e3, lambda x: x[:, 0].mean() / x[:, 1].mean()),
        4.0,
    ),
    "The median of Markov chains": (chain_quantile, 0.0),
}


def study(problem, runs):
    """How many of the runs miss with no warning, and how many warn."""
    (estimate, exact), silent, warned = problem, 0, 0
    for seed in range(runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mc.ReliabilityWarning)
            low, high = estimate(seed).interval()
        assert len(caught) <= 1, [str(each.message) for each in caught]
        warned += len(caught)
        silent += not caught and not low <= exact <= high
    return silent, warned


def verdict(name, seed):
    """Of one problem of a family: whether it misses with no warning, is sound, and warns although it is."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", mc.ReliabilityWarning)
        estimate, exact, is_sound, bias = FAMILIES[name](np.random.default_rng(seed), rng=seed, **SERIAL)
    (low, high), slack = estimate.interval(), bias * abs(exact)
    silent = not caught and not np.all((low - slack <= exact) & (exact <= high + slack))
    return Counter(silent=int(silent), sound=int(is_sound), needless=int(is_sound and bool(caught)))


def hunt(name, seeds):
    return sum((verdict(name, seed) for seed in seeds), Counter())


def fixed_table(runs, pool):
    rows = [f"| Problem, with {runs:,} runs of each | Miss with no warning | Warn |", "| --- | --- | --- |"]
    for title, problems in (("Hard", HARD), ("Sound", SOUND)):
        rows.append(f"| **{title}** | | |")
        for name, counts in zip(problems, pool.map(_study, problems, [runs] * len(problems)), strict=True):
            rows.append(f"| {name} | " + " | ".join(f"{count / runs:.1%}" for count in counts) + " |")
    return "\n".join(rows) + "\n"


def _study(name, runs):
    return study((HARD | SOUND)[name], runs)


def random_table(runs, pool):
    rows = [
        f"| Family, with {runs:,} problems of each | Miss with no warning | Sound ones that warn |",
        "|---|---|---|",
    ]
    for name, counts in zip(FAMILIES, pool.map(hunt, FAMILIES, [range(runs)] * len(FAMILIES)), strict=True):
        rows.append(f"| {name} | {counts['silent'] / runs:.1%} | {counts['needless']} of {counts['sound']} |")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    page, runs = Path(__file__).parents[1] / "docs" / "error-bars.md", int(sys.argv[1]) if sys.argv[1:] else 200
    with ProcessPoolExecutor() as pool:
        tables = {"coverage": fixed_table(runs, pool), "families": random_table(runs, pool)}
    pattern = r"(?s)(<!-- (coverage|families) -->\n).*?(?=<!-- end -->)"
    page.write_text(re.sub(pattern, lambda found: found[1] + tables[found[2]], page.read_text("utf-8")), "utf-8")
