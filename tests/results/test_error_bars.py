"""Means doubt themselves on hard problems and not on sound ones, and any statistic gets an error bar."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc
from benchmarks.coverage import HARD, SOUND, hunt, study
from benchmarks.families import FAMILIES
from fastmc.engine.scheduling.extremes import Extremes

from ..helpers import ALPHA, assert_near

RUNS = 100


def assert_at_most(count, share):
    assert stats.binomtest(count, RUNS, share, alternative="greater").pvalue > ALPHA, count


@pytest.mark.parametrize("name", FAMILIES)
def test_random_problems_seldom_miss_unwarned_or_warn_needlessly(name):
    runs = 8 if name.startswith(("`sde", "`adaptive", "Tempering")) else 25
    counts = hunt(name, range(runs))
    for count, share in ((counts["silent"], 0.08), (counts["needless"], 0.03)):
        assert stats.binomtest(count, runs, share, alternative="greater").pvalue > 1e-3, counts


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_chains_judge_a_tail_in_any_units(unit):
    density = lambda x, scale: mc.logpdf.inverse_gamma(x, 1.1, scale)
    chains = mc.metropolis(density, unit, 4000, bounds=(0, None), args=(unit,), rng=1)
    with pytest.warns(mc.ReliabilityWarning, match="heavy tail"):
        chains.mean()


def test_a_whole_payoff_that_is_never_seen_warns():
    with pytest.warns(mc.ReliabilityWarning, match="are zero"):
        mc.simulate(lambda rng: 10**6 * (rng.random() < 1e-9), 1000, rng=1).mean()


def test_the_interval_of_a_quantile_of_counts_reaches_a_likely_step():
    counts = mc.simulate(lambda rng: rng.poisson(2.0), 1000, rng=1)
    low, high = counts.estimate(lambda x: np.quantile(x, np.mean(counts.values <= 4) - 0.008)).interval()
    assert low < 4 and high > 5


@pytest.mark.parametrize("name", HARD)
def test_a_hard_problem_seldom_misses_unwarned(name):
    assert_at_most(study(HARD[name], RUNS)[0], 0.08)


@pytest.mark.parametrize("name", [name for name in SOUND if "multilevel" not in name and "adaptive" not in name])
def test_a_sound_problem_is_covered_and_seldom_warns(name):
    silent, warned = study(SOUND[name], RUNS)
    assert_at_most(silent, 0.05)
    assert_at_most(warned, 0.02)


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=40), st.integers(1, 39))
def test_extremes_are_the_same_however_they_are_divided(values, cut):
    values, cut = np.array(values), min(cut, len(values) - 1)
    whole = Extremes.of(values, 8).ranked
    np.testing.assert_array_equal(whole, Extremes.of(values, 8, compiled=False).ranked)
    np.testing.assert_array_equal(whole, (Extremes.of(values[:cut], 8) + Extremes.of(values[cut:], 8)).ranked)
    np.testing.assert_array_equal(whole[0, : len(values)], np.sort(values)[::-1][:8])


def test_the_doubt_is_the_same_stored_streamed_and_merged():
    run = lambda n, **options: mc.simulate(lambda rng: (rng.random(), rng.pareto(1.2)), n, rng=1, **options)
    halves = mc.merge([run(7000, store=False), run(13_000, store=False, first_path=7000)])
    verdicts = set()
    for result in (run(20_000), run(20_000, store=False, workers=3), halves):
        with pytest.warns(mc.ReliabilityWarning, match=r"heavy tail in 1 of 2 components, the first at \[1\]") as seen:
            verdicts.add((np.array(result.mean().interval()).tobytes(), len(seen)))
    assert len(verdicts) == 1 and verdicts.pop()[1] == 1


def test_skew_lengthens_one_side():
    mean = mc.simulate(lambda rng: rng.lognormal(), 1000, rng=1).mean()
    for estimate, longer in ((mean, 1), (2 * mean + 1, 1), (-1 * mean, 0)):
        sides = np.abs(np.array(estimate.interval()) - estimate.value) / estimate.stderr
        assert sides[longer] > 2.05 and sides[1 - longer] == pytest.approx(1.96, abs=0.01)


def test_a_run_to_a_precision_does_not_stop_on_a_doubtful_bar():
    with pytest.warns(mc.ReliabilityWarning, match="heavy tail.*max_n") as seen:
        result = mc.integrate(lambda x: x**-0.8, 0, 1, atol=1.0, max_n=2**20, rng=1)
    assert result.n == 2**20 and len(seen) == 1


def test_a_heavy_tail_in_chains_warns():
    chains = mc.metropolis(lambda x: -x * x / 2, 0.0, 20_000, rng=1)
    with pytest.warns(mc.ReliabilityWarning, match="heavy tail"):
        chains.mean(lambda x: np.exp(0.48 * x * x))


def test_statistics_have_their_asymptotic_errors():
    n, sample = 40_000, mc.simulate(lambda rng: rng.normal(), 40_000, rng=1)
    both = sample.estimate(lambda x: [np.median(x), np.std(x)])
    assert_near(both, [0, 1])
    np.testing.assert_allclose(both.stderr, [math.sqrt(math.pi / 2 / n), math.sqrt(0.5 / n)], rtol=0.4)
    paths = mc.brownian_motion([1, 4], n_paths=n, rng=1)
    assert_near(paths.estimate(lambda x: x.std(axis=0)), [1, 2])


def test_a_statistic_of_chains_allows_for_their_memory():
    chains = mc.metropolis(lambda x: -x * x / 2, 0.0, 20_000, step=0.2, rng=1)
    assert chains.estimate(np.mean).stderr == pytest.approx(chains.mean().stderr, rel=0.4)


def test_bad_statistics():
    sample = mc.simulate(lambda rng: rng.normal(), 1000, rng=1)
    with pytest.raises(TypeError, match="statistic must be a function"):
        sample.estimate(0.5)
    with pytest.raises(ValueError, match="one shape"):
        sample.estimate(np.sort)
    with pytest.raises(ValueError, match="store=False"):
        mc.simulate(lambda rng: rng.normal(), 1000, store=False).estimate(np.median)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(mc.ReliabilityWarning, match="a few of the 1,000 values"):
            sample.estimate(lambda x: np.exp(5 * x).mean())
