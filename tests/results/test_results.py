import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc
from fastmc.engine.scheduling.moments import Moments

from ..helpers import assert_covers

RNG = np.random.default_rng(1)


def ensemble(**options):
    options = {"n_paths": 300, "rng": 1, "names": ["u", "v"], "times": [0, 0.5, 1], "dt": 0.1, **options}
    return mc.solve_sde(lambda t, x: -x, lambda t, x: 0.5, [0.0, 2.0], **options)


@given(
    st.integers(2, 20_000), st.integers(0, 2**40), st.floats(0, 1), st.sampled_from([1.0, 1e-200, 1e200]), st.booleans()
)
def test_moments_do_not_depend_on_the_split_or_the_backend(n, first, cut, scale, gaps):
    rng = np.random.default_rng(n)
    x, cut = rng.normal(3, 1, (n, 2)) * [scale, 1], 1 + int(cut * (n - 2))
    good = (rng.random(n) < 0.8) | (not gaps)
    good[:2] = True
    whole = Moments.of(x, first, good).total()
    parts = (
        Moments.of(x[:cut], first, good[:cut], compiled=False) + Moments.of(x[cut:], first + cut, good[cut:])
    ).total()
    assert whole[0] == parts[0] == good.sum()
    assert (whole[1] == parts[1]).all() and (whole[2] == parts[2]).all()
    np.testing.assert_allclose(whole[2], (x[good] / [scale, 1]).std(axis=0, ddof=1) * [scale, 1], rtol=1e-11)


def test_variance_at_any_offset_and_scale():
    z = RNG.standard_normal(100_000)
    result = mc.estimate(np.column_stack([1e9 + z, z, 1e60 * z]))
    np.testing.assert_allclose(result.stderr, stats.sem(z) * np.array([1, 1, 1e60]), rtol=1e-6)


def test_an_unseen_event_has_a_positive_bound():
    result = mc.estimate(np.zeros(100_000, bool))
    assert result.stderr > 0 and result.interval() == (0, pytest.approx(3.6888e-5, rel=1e-4))
    assert mc.estimate(np.ones(100, bool)).interval()[0] < 0.97
    with pytest.warns(mc.ReliabilityWarning, match="are zero"):
        assert mc.estimate(np.zeros(1000)).interval()[1] > 0
    assert mc.estimate([2.5] * 10).stderr == 0


def test_intervals():
    assert_covers(map(mc.estimate, RNG.normal(1, 1, (2000, 4))), 1.0)
    hits = np.arange(50) < 3
    exact = stats.binomtest(3, 50).proportion_ci(0.9)
    assert mc.estimate(hits).interval(0.9) == mc.estimate(hits * 1.0).interval(0.9) == pytest.approx(tuple(exact))
    assert mc.estimate([1.5]).interval() == (-np.inf, np.inf)
    with pytest.raises(ValueError, match="level"):
        mc.estimate(hits).interval(95)


@pytest.mark.parametrize(("value", "error", "text"), [
    (10.58561, 0.00486, "10.5856 ± 0.0049"), (12345.6, 234.0, "12350 ± 230"), (0.5, 0.0996, "0.50 ± 0.10"),
    (3.39767e-6, 4.4e-9, "(3.3977 ± 0.0044)e-06"), (-1e-9, 0.1, "0.00 ± 0.10"), (2.0, 0.0, "2 ± 0"),
])  # fmt: skip
def test_printing(value, error, text):
    assert str(mc.Estimate(value, error, 100)) == text


def test_arithmetic_keeps_the_error_bar():
    result = 1 - np.float64(2) * mc.Estimate(3.0, 0.5, 10) / 4
    assert (result.value, result.stderr, f"{result:.1f}") == (-0.5, 0.25, "-0.5 ± 0.2")
    with pytest.raises(TypeError, match="correlated"):
        result + result


@pytest.mark.parametrize("values", [[], 3.0, [1, np.nan], [1, np.inf], ["a"], [[1], [1, 2]]])
def test_bad_values(values):
    with pytest.raises((ValueError, TypeError), match="values"):
        mc.estimate(values)


def test_ensemble():
    paths = ensemble()
    assert np.asarray(paths).shape == (300, 3, 2) and paths.names == ("u", "v") and len(paths) == 300
    assert (paths["v"].values == paths.values[..., 1]).all() and (paths[-1].final == paths.final[:, 1]).all()
    assert np.isinf(paths.stop_times).all() and len(paths.failed) == 0
    assert (paths.mean().stderr[0] == 0).all()
    np.testing.assert_allclose(paths.std(), paths.values.std(axis=0, ddof=1))
    assert paths["u"].quantile([0.1, 0.9]).shape == (2, 3)
    assert "300 paths" in repr(paths) and "u, v" in repr(paths)
    with pytest.raises(KeyError, match="did you mean 'u'"):
        paths["U"]
    with pytest.raises(ValueError, match="between 0 and 1"):
        paths.quantile(50)


def test_moments_only():
    stored, streamed = ensemble(), ensemble(store=False)
    assert (stored["v"].mean().stderr == streamed["v"].mean().stderr).all()
    for use in (
        lambda: streamed.values,
        lambda: streamed.final,
        lambda: streamed.quantile(0.5),
        lambda: np.asarray(streamed),
    ):
        with pytest.raises(ValueError, match="store=True"):
            use()


def test_results_are_immutable_and_pickle():
    for paths in (ensemble(), pickle.loads(pickle.dumps(ensemble()))):
        mean = pickle.loads(pickle.dumps(paths.mean()))
        for array in (paths.values, paths.times, paths["u"].final, mean.value):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 1
        with pytest.raises(AttributeError):
            paths.times = 3


@pytest.mark.parametrize("store", [True, False])
def test_plot_and_xarray(store):
    paths = ensemble(store=store)
    lines = {line.get_label(): line.get_ydata() for line in paths.plot().lines}
    assert (lines["v"] == paths["v"].mean().value).all()
    array = paths.to_xarray().sel(component="v", time=1.0)
    assert float(array.mean("path") if store else array.sel(statistic="mean")) == pytest.approx(lines["v"][-1])


def test_merge_refuses_what_does_not_fit():
    first = ensemble()
    for options, words in [
        ({"first_path": 299}, "overlap"), ({"first_path": 301}, "gap"), ({"first_path": 300, "rng": 2}, "seeds"),
        ({"first_path": 300, "times": [0, 0.6, 1]}, "times"), ({"first_path": 300, "store": False}, "store"),
        ({"first_path": 300, "dt": 0.03}, "steps dt"),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match=words):
            mc.merge([first, ensemble(**options)])
    with pytest.raises(TypeError, match="results of runs"):
        mc.merge([first, first.mean()])
