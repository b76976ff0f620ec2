"""Cases of the stand-ins that random arguments seldom meet."""

import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fastmc as mc

POINTS, COV = np.array([[0.3, 1.0], [-1.0, 2.0]]), np.array([[2.0, 0.3], [0.3, 1.0]])
SERIES = pd.Series([1.0, 2.0, 4.0], list("abc"))


def readings(rng):
    return [0.1 if rng.random() < 0.7 else 0.7 for _ in range(7)]


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize("trial", [
    lambda rng: statistics.stdev(readings(rng)) == 0,
    lambda rng: statistics.mean(xs := readings(rng)) - max(xs),
    lambda rng: statistics.mean([1e17, rng.integers(9) * 3.0, -1e17]),
    lambda rng: stats.ttest_1samp(readings(rng) + [0.1] * 3, 0.1).pvalue < 0.05,
    lambda rng: (SERIES * rng.integers(9)).loc["b"] + (SERIES * rng.integers(9)).median(),
])  # fmt: skip
def test_ties_fall_as_in_python(trial):
    assert mc.explain(trial).mode == "vectorised"
    compiled, plain = (mc.simulate(trial, 200, rng=1, backend=backend).values for backend in ("numba", "numpy"))
    np.testing.assert_array_equal(compiled, plain)


def test_a_weight_of_zero_has_a_slope():
    slope = mc.gradient(lambda w: special.logsumexp(np.array([0.0, 1.0]), b=w))(np.array([1.0, 0.0]))
    np.testing.assert_allclose(slope, [1, np.e])


def test_a_stand_in_takes_views_of_known_arrays():
    slope = mc.gradient(lambda mean: sum(stats.multivariate_normal.logpdf(x, mean, COV) for x in POINTS))(np.zeros(2))
    np.testing.assert_allclose(slope, np.linalg.solve(COV, POINTS.sum(axis=0)))
