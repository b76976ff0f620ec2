import math
import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc

from ..helpers import assert_covers, assert_near, assert_twins

INF = np.inf
NORMAL, TAIL = mc.Normal(0, 1), 3.3976731247e-6
SINE = mc.InverseTransform(lambda u: math.acos(1 - 2 * u), pdf=lambda x: math.sin(x) / 2)
PROBLEMS = {
    "I1": (partial(mc.integrate, lambda x: math.sin(x), 0, 1), 0.4596976941),
    "I2": (partial(mc.integrate, lambda x: (x**4 - x + 1) * np.exp(-x * x / 2), -INF, INF), 10.0265130985),
    "I3": (partial(mc.integrate, lambda x: 4 * math.sqrt(1 - x * x), 0, 1), math.pi),
    "I4": (partial(mc.integrate, lambda x: math.exp(-x / 2) * (x * x - x), 0, INF), 12),
    "I6": (partial(mc.importance_sample, lambda x: x < -4.5, NORMAL, -4.5 - mc.Exponential(1)), TAIL),
    "I7": (partial(mc.expectation, lambda x: math.sqrt(1 + x * x), mc.Weibull(2.5, 1)), 1.3668158103),
    "I8": (
        partial(mc.importance_sample, lambda x: (x + x**0.5) * math.sin(x) * math.pi, mc.Uniform(0, math.pi), SINE),
        5.5769138178,
    ),
    "I9": (
        partial(
            mc.importance_sample,
            lambda x, t: x,
            lambda x, t: -((t - x) ** 2) / 2 - np.log1p(x * x) - 1e4,
            mc.Normal(2, 1),
            self_normalize=True,
            args=2,
        ),
        1.2821951,
    ),
    "box": (
        partial(
            mc.integrate,
            lambda x: (np.exp(-x[0] + x[2]) * x[1], 1e60 * x[1] ** 2 * np.exp(x[2] - x[0])),
            [0, 1, -INF],
            [INF, 3, 0],
        ),
        [4, 26e60 / 3],
    ),
    "rejection": (partial(mc.expectation, lambda x: x * x, mc.Gamma(3, 2)), 3),
    "scipy": (partial(mc.expectation, lambda x: abs(x), stats.laplace(0, 2)), 2),
    "scipy target": (partial(mc.importance_sample, lambda x: x * x, stats.laplace(), stats.t(3, scale=2)), 2),
    "index": (partial(mc.expectation, lambda k: (1.0, 5.0, 9.0)[k], mc.Binomial(2, 0.3)), 3.4),
    "labels": (partial(mc.expectation, lambda day: day == "wet", mc.Discrete(["dry", "wet"], [0.7, 0.3])), 0.3),
    "vector": (
        partial(mc.expectation, lambda x: np.exp(x.sum() / 4), mc.MultivariateNormal([0, 0, 1], np.eye(3) + 1)),
        math.exp(0.625),
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("options", [{}, {"antithetic": True}, {"qmc": True}], ids=str)
def test_problems(name, options):
    problem, exact = PROBLEMS[name]
    result = problem(2**17, rng=1, workers=2, **options)
    assert_near(result, np.array(exact), bias=5e-8 * np.array(exact))
    assert result.n == 2**17 and np.all(result.stderr < 0.02 * result.value)
    assert np.all(result.value == problem(2**17, rng=1, workers=1, **options).value)
    assert_twins(partial(problem, 2000, rng=1, **options))


def test_i1_error_falls_as_the_root_of_n():
    sizes = [10**3, 10**4, 10**5]
    errors = [np.std([PROBLEMS["I1"][0](n, rng=seed).value for seed in range(200)]) for n in sizes]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.08)


def test_i5_stops_on_precision():
    run = partial(mc.expectation, lambda x: x < 0, NORMAL, atol=0.0005, rng=1)
    result = run(workers=1)
    assert 3.84e6 < result.n < 4e6 and np.diff(result.interval())[0] <= 0.001
    assert (result.n, result.value) == (run(workers=3).n, run(workers=3).value)
    assert_near(result, 0.5)


def test_i6_rare_events():
    sampled = PROBLEMS["I6"][0](1e6, rng=1)
    assert sampled.stderr**2 * 1e6 == pytest.approx(1.9474e-11, rel=0.02)
    assert_near(mc.expectation(lambda x: x < -4.5, NORMAL, 1e8, rng=1), TAIL)
    never = mc.expectation(lambda x: x < -9, NORMAL, 1e5, rng=1)
    assert never.value == 0 < never.stderr < never.interval()[1]
    far = mc.importance_sample(lambda x: x > 30, NORMAL, mc.Normal(30, 1), 1e6, rng=1)
    assert_near(far, stats.norm.sf(30))
    assert 0 < far.stderr < 0.02 * far.value


@pytest.mark.parametrize(("t", "exact"), [(0, 0), (2, 1.2821951), (4, 3.4350616)])
def test_i9_to_three_digits(t, exact):
    result = mc.importance_sample(lambda x: x, lambda x: np.exp(-((t - x) ** 2) / 2) / (1 + x * x), mc.Normal(t, 1),
                                  self_normalize=True, log=False, atol=1e-3, rng=1)  # fmt: skip
    assert_near(result, exact)
    assert result.stderr < 5.2e-4 and 0.3 * result.n < result.ess < result.n


UNIT = partial(mc.integrate, lambda x: np.exp(x[0] * x[1]), [0, 0], [1, 2])
CONTROL = (lambda x: x[0] * x[1], 1.0)


@pytest.mark.parametrize(("run", "exact"), [
    (partial(UNIT, 1000), 3.683871510540412),
    (partial(UNIT, 1000, antithetic=True), 3.683871510540412),
    (partial(UNIT, 1000, control=CONTROL), 3.683871510540412),
    (partial(UNIT, 512, qmc=True), 3.683871510540412),
    (partial(UNIT, rtol=0.004), 3.683871510540412),
    (partial(PROBLEMS["I6"][0], 1000), TAIL),
    (partial(PROBLEMS["I9"][0], 1000), 1.2821951),
], ids=["plain", "antithetic", "control", "qmc", "rtol", "importance", "self-normalised"])  # fmt: skip
def test_intervals_cover(run, exact):
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", mc.ReliabilityWarning)
        assert_covers([run(rng=seed, workers=1) for seed in range(500)], exact)
    assert len(doubts) <= 0.02 * 500


def test_variance_reduction_reduces_variance():
    plain = UNIT(2**16, rng=1).stderr
    assert UNIT(2**16, rng=1, antithetic=True).stderr < 0.8 * plain
    assert UNIT(2**16, rng=1, control=CONTROL).stderr < 0.4 * plain
    assert UNIT(2**16, rng=1, qmc=True).stderr < 0.05 * plain
    both = UNIT(2**16, rng=1, antithetic=True, control=[CONTROL, (lambda x: x, [1, 2])])
    assert_near(both, 3.683871510540412)
    assert both.stderr < 0.4 * plain
    assert UNIT(rtol=1e-5, qmc=True, rng=1).stderr < 2e-5


@given(st.floats(-1e3, 1e3), st.floats(0.1, 10), st.floats(1, 5))
def test_a_perfect_control_gives_the_exact_mean(mean, sd, slope):
    result = mc.expectation(
        lambda x, a: a * x, mc.Normal(mean, sd), 100, control=(lambda x, a: x, mean), args=slope, rng=1
    )
    assert result.value == pytest.approx(slope * mean, abs=1e-9)


def test_the_budget_ends_a_hopeless_run():
    with pytest.warns(mc.ReliabilityWarning, match="max_n = 1,000,000"):
        assert mc.expectation(lambda x: x, NORMAL, rtol=1e-3, max_n=1e6, rng=1).n == 10**6


def test_weights():
    run = partial(mc.importance_sample, lambda x: x, n=10**5, rng=1)
    for options in ({}, {"self_normalize": True}):
        with pytest.warns(mc.ReliabilityWarning, match="effective sample size"):
            assert run(mc.Normal(8, 1), NORMAL, **options).ess < 20
        with pytest.raises(mc.SimulationError, match="weights are zero"):
            run(mc.Uniform(50, 51), NORMAL, **options)
    with pytest.warns(mc.ReliabilityWarning, match="effective sample size"):
        assert run(lambda x: 3000 * x, NORMAL, self_normalize=True).value > 3.5
    with pytest.warns(mc.ReliabilityWarning, match="not normalised"):
        run(lambda x: -x * x / 2, NORMAL)
    with pytest.warns(mc.ReliabilityWarning) as caught:
        run(lambda x: 0.4 * np.exp(-x * x / 2), NORMAL, self_normalize=True)
    assert "log=False" in str(caught[0].message)
    assert run(NORMAL, NORMAL).ess == pytest.approx(10**5)
    assert_near(mc.importance_sample(lambda x: np.log(x), mc.Exponential(1), mc.Cauchy(), 1e5, rng=1), -np.euler_gamma)


@pytest.mark.parametrize("options", [{}, {"backend": "numpy"}, {"qmc": True}, {"antithetic": True}])
def test_a_non_finite_integrand_names_its_point(options):
    with pytest.raises(mc.SimulationError, match=r"not finite at x = -0.00.*g returned nan") as caught:
        mc.integrate(lambda x: math.log(x), -0.001, 1, 1e5, rng=1, **options)
    assert caught.value.state < 0


@pytest.mark.parametrize("name", ["I1", "I9"])
def test_runs_merge_and_pickle(name):
    run = partial(PROBLEMS[name][0], rng=1)
    whole, parts = run(50_000), [pickle.loads(pickle.dumps(run(20_001))), run(29_999, first_path=20_001)]
    assert (mc.merge(parts).value, mc.merge(parts).stderr, mc.merge(parts).seed) == (whole.value, whole.stderr, 1)


@pytest.mark.parametrize(("options", "words"), [({"high": 5}, "limits"), ({"antithetic": True}, "antithetic")])
def test_merge_names_what_differs(options, words):
    run = partial(mc.integrate, np.exp, 0, n=1000, rng=1)
    with pytest.raises(ValueError, match=words):
        mc.merge([run(high=1), run(**{"high": 1, **options}, first_path=1000)])


@pytest.mark.parametrize(("options", "words"), [
    ({}, "either n"), ({"n": 9, "atol": 1}, "either n"), ({"atol": -1}, "atol"), ({"n": 0}, "n must"),
    ({"n": 9, "qmc": True, "antithetic": True}, "combined"), ({"n": 9, "control": np.sin}, "control must"),
    ({"n": 9, "control": (lambda x: x, [1, 2])}, "shape of its mean"), ({"n": 9, "high": -1}, "less than"),
    ({"n": 9, "high": np.nan}, "high"), ({"n": 9, "args": mc.per_path([1])}, "no paths"),
])  # fmt: skip
def test_bad_input(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mc.integrate(lambda x: x, **{"low": 0, "high": 1, **options})
