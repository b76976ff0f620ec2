"""The shared checks have power: samplers that are slightly wrong fail them."""

import numpy as np
import pytest
from scipy import stats

import fastmc as mc

from .helpers import assert_cdf, assert_covers, assert_law, assert_near, no_compiling


def test_slightly_wrong_samples_fail():
    rng = np.random.default_rng(1)
    z = rng.standard_normal(10**6)
    assert_near(z, 0.0)
    assert_cdf(z, stats.norm.cdf)
    assert_law(rng.poisson(20, 10**6), stats.poisson(20))
    with pytest.raises(AssertionError):
        assert_near(z + 0.01, 0.0)
    with pytest.raises(AssertionError):
        assert_cdf(z * 1.02, stats.norm.cdf)
    with pytest.raises(AssertionError):
        assert_law(np.rint(20 + z * 20**0.5), stats.poisson(20))


def test_error_bars_that_are_too_small_fail():
    estimates = [mc.estimate(row) for row in np.random.default_rng(1).standard_normal((1000, 20))]
    assert_covers(estimates, 0.0)
    with pytest.raises(AssertionError):
        assert_covers([mc.Estimate(e.value, 0.7 * e.stderr, e.n) for e in estimates], 0.0)


def test_compiling_is_noticed():
    with pytest.raises(AssertionError, match="compiled"), no_compiling():
        mc.solve_sde(lambda t, x: x * t * x * t * x - t, lambda t, x: 0.0, 0.0, 1.0, dt=0.5)
