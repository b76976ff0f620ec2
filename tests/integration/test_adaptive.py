"""VEGAS maps with stratification."""

import math

import numpy as np
import pytest
from scipy import stats

import fastmc as mc

from ..entry_points import same
from ..helpers import assert_covers, assert_near, assert_twins


def peak(x):
    return np.exp(-np.sum((x - 0.5) ** 2) / (2 * 0.03**2))


def area(dim):
    return (0.03 * math.sqrt(2 * math.pi)) ** dim


@pytest.mark.parametrize("dim", [1, 4, 10])
def test_a_peak_is_found_to_the_precision(dim):
    result = mc.integrate(peak, [0] * dim, [1] * dim, rtol=2e-3, adaptive=True, rng=1)
    assert_near(result, area(dim))
    assert result.interval()[1] - result.value <= 2e-3 * result.value and result.n < 1e6


def test_intervals_cover():
    assert_covers([mc.integrate(peak, [0] * 4, [1] * 4, 4e4, adaptive=True, rng=k) for k in range(100)], area(4))


CASES = {
    "an infinite side": (mc.integrate, (lambda x: np.exp(-((x - 30) ** 2)), 0, np.inf), math.sqrt(math.pi)),
    "an array with signs": (mc.integrate, (lambda x: (x[0] - 2 * x[1], x[0] < 0.1), [0, 0], [1, 1]), [-0.5, 0.1]),
    "a far tail": (mc.expectation, (lambda z: z > 3.5, mc.Normal(0, 1)), stats.norm.sf(3.5)),
    "a law of SciPy's": (mc.expectation, (lambda x: x * x, stats.gamma(2.0)), 6.0),
}


@pytest.mark.parametrize("name", CASES)
def test_theory_twin_and_workers(name):
    function, arguments, exact = CASES[name]
    run = lambda **options: function(*arguments, 5e4, adaptive=True, rng=3, **options)
    result = assert_twins(lambda backend: run(backend=backend, workers=1), rtol=1e-6)
    assert_near(result, exact)
    assert same(result, run(workers=3))


def test_a_point_that_is_not_finite_is_named():
    with pytest.raises(mc.SimulationError, match="not finite at x ="):
        mc.integrate(lambda x: np.log(x - 0.001), 0, 1, 1e5, adaptive=True, rng=1)


@pytest.mark.parametrize("options", [{"qmc": True}, {"antithetic": True}, {"first_path": 5}])
def test_what_it_cannot_be_combined_with(options):
    with pytest.raises(ValueError, match="adaptive"):
        mc.integrate(np.exp, 0, 1, 1e4, adaptive=True, **options)


@pytest.mark.parametrize(("dim", "level"), [(1, 5), (1, 6.5), (3, 5)])
def test_a_rare_event_in_the_tails_is_found(dim, level):
    law = mc.MultivariateNormal(np.zeros(dim), np.eye(dim))
    result = mc.expectation(lambda x: x.sum() > level * dim**0.5, law, rtol=0.02, adaptive=True, max_n=2e7, rng=1)
    assert_near(result, mc.Normal(0, 1).cdf(-level))


def test_each_way_to_fail_gets_a_map():
    fails, law = lambda u: u[0] > 5 or np.sum(u[1:]) / 2 > 5, mc.MultivariateNormal(np.zeros(5), np.eye(5))
    one, two = (mc.expectation(fails, law, 1e5, adaptive=True, rng=1, workers=workers) for workers in (1, 2))
    assert_near(one, math.erfc(5 / math.sqrt(2)))
    assert one.value == two.value and one.stderr < 0.01 * one.value
