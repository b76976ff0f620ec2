import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc

from ..helpers import assert_cdf, assert_near, assert_twins
from .models import brownian, reflected_cdf

ROOT = lambda t, x: 0.1 - x, lambda t, x: np.sqrt(x)
TWINS = {
    "one wall": partial(brownian, 0.0, [0.25, 1], 0.1, reflect=(0, None)),
    "close walls": partial(brownian, [0, 0.5, 0], [0.01, 1], 0.3, drift=1.0, reflect=([0, 0, None], [0.1, 1, 0.2])),
    "a wall and a barrier": partial(brownian, 0.0, [1, 2], 0.05, reflect=(0, None), absorb=(None, 1)),
    "matrix noise": partial(brownian, [0, 0], 1, 0.1, sigma=((1, 0.5, 0), (0, 1, 2)), reflect=(-1, None)),
    "until": partial(brownian, 0.0, 2, 0.1, until=lambda t, x: x > 1, observe=lambda t, x: (x, t)),
    "heun": partial(mc.solve_sde, *ROOT, 0.5, 1, dt=0.25, reflect=(0, None), stratonovich=True, rng=1),
    "implicit": partial(mc.solve_sde, *ROOT[::-1], 0.5, 1, dt=0.1, reflect=(0, 2), method="implicit", rng=1),
}


@pytest.mark.parametrize("name", TWINS)
def test_twins(name):
    run = partial(TWINS[name], n_paths=70)
    fast, slow = assert_twins(partial(run, extremes=True)), run(extremes=True, backend="numpy")
    np.testing.assert_allclose([fast.minimum, fast.maximum], [slow.minimum, slow.maximum], rtol=1e-9, atol=1e-11)
    assert (fast.values == run().values).all()


@pytest.mark.parametrize("dt", [2, 0.3, 0.01])
@pytest.mark.parametrize(("x0", "drift"), [(0.0, 0.0), (0.4, -1.5)])
def test_one_wall_is_exact_at_any_step(x0, drift, dt):
    law = partial(reflected_cdf, x0=x0, t=2, drift=drift)
    assert_cdf(brownian(x0, 2, dt, drift, reflect=(0, None), n_paths=1e5).final, law)
    assert_cdf(3 - brownian(3 - x0, 2, dt, -drift, reflect=(None, 3), n_paths=1e5).final, law)


@pytest.mark.parametrize("dt", [0.3, 0.1, 0.02])
def test_two_walls_are_exact_at_any_step(dt):
    k = np.pi * np.arange(1, 30)
    law = lambda y: y + np.sin(np.outer(y, k)) @ (2 * np.cos(0.1 * k) * np.exp(-0.15 * k**2) / k)
    assert_cdf(brownian(0.1, 0.3, dt, reflect=(0, 1), n_paths=2e5).final, law)


@pytest.mark.parametrize(("drift", "dt"), [(-2.0, 1e6), (1.0, 5), (40.0, 0.025), (-300.0, 1)])
def test_the_stationary_law_between_two_walls(drift, dt):
    final = brownian(0.5, max(dt, 5), dt, drift, reflect=(0, 1), n_paths=5e4).final
    assert_cdf(final if drift < 0 else 1 - final, stats.truncexpon(2 * abs(drift), scale=0.5 / abs(drift)).cdf)


def test_the_time_to_cross_from_a_wall_to_a_barrier():
    paths = brownian(0.0, 30, 0.01, reflect=(0, None), absorb=(None, 1), n_paths=2e5, store=False)
    assert_near(paths.mean_stop_time(), 1, bias=1e-3)


@pytest.mark.parametrize("dt", [2, 0.1])
def test_extremes_are_exact_at_any_step(dt):
    paths = brownian([0, 0], 2, dt, drift=(0.5, 0), extremes=True, names=["a", "b"], n_paths=1e5)
    assert_cdf(paths["a"].maximum, partial(reflected_cdf, x0=0, t=2, drift=0.5))
    assert_cdf(-paths["a"].minimum, partial(reflected_cdf, x0=0, t=2, drift=-0.5))
    assert_cdf(paths["b"].final - paths.minimum[:, 1], stats.halfnorm(scale=2**0.5).cdf)


def test_a_lookback_call():
    r, sigma, normal = 0.05, 0.3, stats.norm.cdf
    a = (r + sigma**2 / 2) / sigma
    exact = normal(a) - math.exp(-r) * normal(a - sigma)
    exact += sigma**2 / (2 * r) * (math.exp(-r) * normal(2 * r / sigma - a) - normal(-a))
    paths = mc.solve_sde(
        lambda t, s: r * s, lambda t, s: sigma * s, 1.0, 1, dt=0.005, extremes=True, n_paths=3e5, rng=1
    )
    assert_near(math.exp(-r) * (paths.final - paths.minimum), exact, bias=5e-4)


def test_extremes_agree_with_barriers_and_walls():
    run = partial(brownian, 0.0, 1, 0.25, extremes=True, n_paths=5000)
    free, absorbed, walled = run(), run(absorb=(-0.7, None)), run(reflect=(-0.7, None))
    assert (np.isfinite(absorbed.stop_times) == (free.minimum < -0.7)).all()
    assert (absorbed.minimum == np.maximum(free.minimum, -0.7)).all()
    np.testing.assert_allclose(walled.final, free.final + np.maximum(-0.7 - free.minimum, 0), atol=1e-12)


@given(st.floats(-50, 50), st.floats(0, 9), st.floats(0.01, 3), st.floats(1e-3, 4))
def test_paths_lie_between_their_extremes_and_their_walls(drift, sigma, dt, high):
    paths = brownian(0.0, [0, 0.5, 1], dt, drift, sigma, reflect=(-0.1, high), extremes=True, n_paths=20)
    assert (paths.minimum >= -0.1).all() and (paths.minimum <= paths.values.min(axis=1)).all()
    assert (paths.maximum <= high).all() and (paths.maximum >= paths.values.max(axis=1)).all()


def test_extremes_merge_and_are_saved(tmp_path):
    run = partial(mc.solve_sde, *ROOT, 0.5, 1, dt=0.05, extremes=True, on_failure="drop", rng=1)
    whole = run(n_paths=300)
    run(n_paths=100).save(tmp_path / "part.npz")
    merged = mc.merge([mc.load(tmp_path / "part.npz"), run(n_paths=200, first_path=100)])
    np.testing.assert_array_equal([merged.minimum, merged.maximum], [whole.minimum, whole.maximum])
    assert np.flatnonzero(np.isnan(whole.maximum)).tolist() == whole.failed.tolist() != []
    np.testing.assert_array_equal(whole.to_xarray()["minimum"], whole.minimum)
    with pytest.raises(ValueError, match="different extremes"):
        mc.merge([whole, run(first_path=300, extremes=False)])
    with pytest.raises(ValueError, match="extremes=True"):
        run(extremes=False).minimum  # noqa: B018


@pytest.mark.parametrize(("options", "words"), [
    ({"reflect": 0}, "reflect must be a pair"),
    ({"reflect": (1, -1)}, "reflect must be .* low < high"),
    ({"reflect": (1, None)}, "x0 = 0.* must lie within reflect"),
    ({"reflect": ([0, 0], None)}, "a barrier in reflect"),
    ({"reflect": (-1, None), "absorb": (-2, 1)}, "absorb has a low barrier at -2, on or behind the wall"),
    ({"extremes": True, "store": False}, "extremes=True .* store=False"),
])  # fmt: skip
def test_bad_boundaries_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        brownian(0.0, 1, 0.1, **options)


def test_a_list_of_ranges_is_not_misread():
    with pytest.raises(ValueError, match="could be a range for each component"):
        brownian([0.5, 2.5], 1, 0.1, reflect=[(0, 1), (2, 3)])


@pytest.mark.parametrize("method", ["euler", "milstein", "implicit"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wall_at_which_the_noise_dies_away_does_not_push(method, sign):
    terms = lambda t, v: 0.5 * (0.04 * sign - v), lambda t, v: np.sqrt(sign * v)
    walls = (0, 30) if sign > 0 else (None, 0)
    run = partial(mc.solve_sde, *terms, 0.04 * sign, 1.0, dt=0.01, reflect=walls, method=method, extremes=True, rng=1)
    paths = run(n_paths=100_000)
    assert_near(paths.mean(), 0.04 * sign)
    assert_near(paths.estimate(np.var), 0.04 * -np.expm1(-1.0), bias=0.001)
    assert min((sign * paths.minimum).min(), (sign * paths.maximum).min()) >= 0
    assert_twins(partial(run, n_paths=20, dt=0.2), rtol=1e-6)
