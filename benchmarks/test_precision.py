"""The time to reach a given precision. Each is summed over several seeds, since it is random."""

import math
from functools import partial

import numpy as np
import pytest

import fastmc as mc
from tests.helpers import assert_near

from .baselines import peers
from .test_costs import note
from .timing import race


def one_peak(x, axis=None):
    return np.exp(-np.sum((x - 0.5) ** 2, axis=axis) / (2 * 0.03**2))


def two_peaks(x, axis=None):
    return np.exp(-100 * np.sum((x - 0.33) ** 2, axis=axis)) + np.exp(-100 * np.sum((x - 0.67) ** 2, axis=axis))


AREAS = {one_peak: lambda dim: (0.0018 * math.pi) ** (dim / 2), two_peaks: lambda dim: 2 * (math.pi / 100) ** (dim / 2)}


@pytest.mark.parametrize(
    ("f", "dim", "rtol"),
    [(one_peak, 4, 1e-3), (one_peak, 4, 2e-4), (one_peak, 6, 5e-4), (one_peak, 10, 1e-3), (two_peaks, 4, 1e-3)],
)
def test_peaks(f, dim, rtol, benchmark, tiny):
    pytest.importorskip("vegas")
    seeds, rtol = range(1 if tiny else 4), 0.02 if tiny else rtol
    ours = lambda seed: mc.integrate(f, [0] * dim, [1] * dim, rtol=rtol, adaptive=True, rng=seed, workers=1)
    runs = {"fastmc": ours} | {n: partial(peers.vegas_integral, partial(f, axis=1), dim, rtol, n) for n in (1e4, 4e4)}
    contenders = {name: lambda run=run: list(map(run, seeds)) for name, run in runs.items()}
    results, times = race(contenders, 1 if tiny else 3, 0, benchmark)
    assert_near(results.pop("fastmc")[0], AREAS[f](dim), bias=1e-5 * AREAS[f](dim))
    assert all(each[0] == pytest.approx(AREAS[f](dim), rel=10 * rtol) for each in results.values())
    name = f"Reaching {rtol:.2%} on {f.__name__.replace('_', ' ')} in {dim} dimensions"
    note(benchmark, name, "the vegas package", min(map(times.best, results)) / times.best("fastmc"))


def test_multilevel(benchmark, tiny):
    model, payoff = (lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, 0.5), lambda t, s: max(s - 100, 0.0)
    atol, seeds = 0.5 if tiny else 0.03, range(3)
    paths = round((1.96 * 15.1 / atol) ** 2)  # the payoff's standard deviation is 15.1
    fixed = partial(mc.solve_sde, *model, dt=1e-3, observe=payoff, n_paths=paths, store=False, workers=1)
    contenders = {
        "multilevel": lambda: [mc.sde_expectation(payoff, *model, atol=atol, rng=k, workers=1) for k in seeds],
        "fixed": lambda: [fixed(rng=k).mean() for k in seeds],
    }
    results, times = race(contenders, 1 if tiny else 2, 0, benchmark)
    for each in results.values():
        assert_near(each[0], 10.5855992 * math.exp(0.02), bias=0.002)
        assert 1.96 * each[0].stderr < 1.1 * atol
    name = "Pricing a call to ±0.03 by sde_expectation"
    note(benchmark, name, "500 fixed steps", times.best("fixed") / times.best("multilevel"))
