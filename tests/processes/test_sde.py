import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc

from ..helpers import assert_cdf, assert_near, assert_twins
from .models import brownian


def gbm(times=0.5, dt=0.01, mu=0.04, sigma=0.3, x0=102.0, **options):
    options = {"rng": 1, **options}
    return mc.solve_sde(
        lambda t, s, m, v: m * s, lambda t, s, m, v: v * s, x0, times, dt=dt, args=(mu, sigma), **options
    )


def heston_drift(t, x):
    return 0.04 * x[0], 2 * (0.09 - x[1])


def heston_diffusion(t, x):
    root = math.sqrt(max(x[1], 0.0))
    return [[root * x[0], 0], [-0.35 * root, 0.357 * root]]


TWINS = {
    "gbm": partial(gbm, [0, 0.105, 0.3, 0.5]),
    "milstein": partial(gbm, method="milstein"),
    "vector milstein": partial(gbm, x0=[1.0, 2.0, 3.0], method="milstein"),
    "heston": partial(mc.solve_sde, heston_drift, heston_diffusion, [100, 0.09], [0.2, 0.4], dt=0.01, rng=2),
    "until": partial(
        gbm, np.linspace(0, 9, 7), until=lambda t, s, *_: abs(s - 100) > 9, observe=lambda t, s, *_: (t, s)
    ),
    "absorb": partial(brownian, [0.0, 0.5, 0.0], [0.1, 0.35, 30], 0.02, absorb=([-1, -np.inf, -0.5], 1)),
    "every step": partial(brownian, 0.0, np.arange(301) * 0.01, 0.01),
}


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("n_paths", [1, 3, 5, 133])
def test_twins(name, n_paths):
    few = assert_twins(partial(TWINS[name], n_paths=n_paths))
    assert (few.values == TWINS[name](n_paths=200).values[:n_paths]).all()


def test_p3_european_call():
    paths = gbm(dt=1e-3, observe=lambda t, s, *_: max(s - 100, 0.0), n_paths=1e6, store=False)
    assert_near(paths.mean() * math.exp(-0.02), 10.5855992, bias=1e-3)
    assert_cdf(np.log(gbm(dt=1e-3, n_paths=1e5).final), stats.norm(math.log(102) - 0.0025, 0.3 * 0.5**0.5).cdf)


def test_p2_exit_from_a_cube():
    mean = brownian([0, 0, 0], 20, 0.005, absorb=(-1, 1), n_paths=1e6, store=False).mean_stop_time()
    assert mean.stderr < 0.0004 and abs(mean.value - 0.4497026) < 0.003
    looking = brownian([0, 0, 0], 20, 0.005, until=lambda t, x: np.abs(x).max() >= 1, n_paths=1e5)
    assert_near(looking.stop_times, 0.49, bias=0.005)


def test_the_bridge_is_exact_for_one_barrier_and_leaves_the_noise_alone():
    paths = brownian(0.0, [0.5, 1.0], 0.5, absorb=(None, 0.8), n_paths=2e5)
    stopped = np.isfinite(paths.stop_times)
    assert_near(stopped, 2 * stats.norm.sf(0.8))
    assert (paths.final[stopped] == 0.8).all()
    assert (paths.values[~stopped] == brownian(0.0, [0.5, 1.0], 0.5, n_paths=2e5).values[~stopped]).all()


def test_stopping_at_the_start_and_at_the_end():
    assert assert_twins(partial(brownian, 1.0, 1, 0.1, absorb=(-1, 1))).stop_times == 0
    assert brownian(1.0, 1, 0.1, until=lambda t, x: x > 0).stop_times == 0
    assert brownian(1.0, 0.3, 0.1, until=lambda t, x: t > 0.25).stop_times == 0.3
    assert brownian(1.0, 1e9, 0.1, until=lambda t, x: t > 0.25).final == brownian(1.0, 0.3, 0.1).final


@pytest.mark.parametrize(("method", "order"), [("euler", 0.5), ("milstein", 1.0)])
def test_strong_order(method, order):
    steps, errors = 2.0 ** -np.arange(5, 10), []
    for dt in steps:
        exact = np.exp(0.5 - 0.32 + 0.8 * brownian(0.0, 1, dt, n_paths=20_000).final)
        errors.append(np.abs(gbm(1, dt, 0.5, 0.8, 1.0, n_paths=20_000, method=method).final - exact).mean())
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.07)


@pytest.mark.parametrize("method", ["euler", "milstein"])
def test_weak_order(method):
    steps = 2.0 ** -np.arange(3, 7)
    errors = [math.e - float(gbm(1, dt, 1.0, 0.1, 1.0, n_paths=1e6, method=method).mean()) for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("diffusion", "cov"), [
    (lambda t, x: 2.0, 4 * np.eye(2)),
    (lambda t, x: (1, 3), np.diag([1, 9])),
    (lambda t, x: [[1, 2, 0], [0, 1, 1]], [[5, 2], [2, 2]]),
    (lambda t, x: np.array([[1.0], [2.0]]), [[1, 2], [2, 4]]),
])  # fmt: skip
def test_shapes_of_noise(diffusion, cov):
    x = mc.solve_sde(lambda t, x: 0, diffusion, [0, 0], 1, dt=0.2, n_paths=1e5, rng=1).final
    assert_near(x[:, :, None] * x[:, None, :], np.array(cov))


@given(st.lists(st.floats(0, 3), min_size=1, max_size=8, unique=True), st.floats(0.01, 2), st.floats(-2, 2))
def test_any_grid_is_landed_on(offsets, dt, t0):
    times = np.unique(t0 + np.array(offsets))
    run = partial(mc.solve_sde, lambda t, x: 1.0, lambda t, x, s=1e-9: s, t0, times, dt=dt, t0=t0, rng=1)
    np.testing.assert_allclose(assert_twins(run).values[0], times, atol=1e-6)


@pytest.mark.parametrize(
    ("times", "dt", "steps"), [(0.3, 0.1, 3), (0.7, 0.1, 7), (1.0, 0.3, 4), (1e3, 1e-3, 10**6), (0.1, 5.0, 1)]
)
def test_no_step_is_lost_or_added(times, dt, steps):
    lengths = np.diff([*(np.arange(steps) * dt), times])
    result = mc.solve_sde(lambda t, x: t, lambda t, x: 0, 0.0, times, dt=dt)
    assert result.final[0] == pytest.approx(lengths @ (np.arange(steps) * dt), rel=1e-10)
    assert result.times.tolist() == [times]


def test_times_on_the_grid_only_observe():
    run = partial(mc.solve_sde, lambda t, x: np.sin(t) - x, lambda t, x: 1.0, 0.0, dt=0.01, n_paths=70, rng=1)
    assert (run(times=np.linspace(0, 7, 701)).values[:, [30, 700]] == run(times=[0.3, 7]).values).all()
    for times in (np.linspace(0, 1, 100), np.logspace(-4, 0, 30)):
        assert_near(brownian(0.0, times, 0.1, n_paths=1e4).values[:, 1:] ** 2, times[1:])


def cir(**options):
    return mc.solve_sde(
        lambda t, x: 0.2 - x, lambda t, x: np.sqrt(x), 1.0, [0.2, 0.4], dt=0.05, n_paths=500, rng=1, **options
    )


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_a_failed_path_is_named(backend):
    with pytest.raises(
        mc.SimulationError, match=r"path \d+ failed at t = .* in state -.*diffusion returned nan"
    ) as caught:
        cir(backend=backend)
    error, dropped = caught.value, cir(backend=backend, on_failure="drop")
    assert error.path == dropped.failed[0] and error.state < 0 and 0 < error.time < 0.4
    assert (error.partial.values == dropped.values[: error.path]).all()
    assert np.flatnonzero(np.isnan(dropped.final)).tolist() == dropped.failed.tolist()
    with pytest.warns(mc.ReliabilityWarning, match="left out"):
        mean, streamed = dropped.mean(), cir(backend=backend, on_failure="drop", store=False).mean()
    assert mean.n == 500 - len(dropped.failed) and (mean.value == streamed.value).all()
    np.testing.assert_allclose(mean.value, np.nanmean(dropped.values, axis=0))


@pytest.mark.parametrize("drift", [lambda t, x, v, k: v * k, lambda t, x, v, k: v * np.arange(9.0)[k]])
def test_per_path_values(drift):
    v, k, x0 = np.arange(300.0).reshape(150, 2), np.arange(150) % 9, np.arange(300.0).reshape(150, 2) / 7
    run = partial(
        mc.solve_sde,
        drift,
        lambda t, x, *_: 0.0,
        mc.per_path(x0),
        1.0,
        dt=0.5,
        args=(mc.per_path(v), mc.per_path(k)),
        rng=1,
    )
    whole = assert_twins(partial(run, n_paths=150))
    np.testing.assert_allclose(whole.final, x0 + v * k[:, None])
    assert (run(first_path=70, n_paths=5).final == whole.final[70:75]).all()
    with pytest.raises(ValueError, match="150 per_path rows"):
        run(n_paths=149)


@pytest.mark.parametrize(("options", "error"), [
    ({"dt": 0}, ValueError), ({"dt": np.nan}, ValueError), ({"dt": "1"}, TypeError), ({"dt": 1e-300}, ValueError),
    ({"times": [1, 1]}, ValueError), ({"times": -1}, ValueError), ({"times": []}, ValueError),
    ({"times": np.inf}, ValueError), ({"x0": np.nan}, ValueError), ({"x0": [[1.0]]}, ValueError),
    ({"n_paths": 0}, ValueError), ({"n_paths": 2.5}, ValueError), ({"n_paths": True}, TypeError),
    ({"method": "rk4"}, ValueError), ({"backend": "gpu"}, ValueError), ({"workers": 0}, ValueError),
    ({"on_failure": "skip"}, ValueError), ({"first_path": -1}, ValueError), ({"store": "no"}, TypeError),
    ({"absorb": (2, 1)}, ValueError), ({"absorb": (0, 1)}, ValueError), ({"absorb": 3}, ValueError),
    ({"names": ["a", "b"]}, ValueError), ({"until": lambda t, x, *_: (x, x)}, ValueError),
])  # fmt: skip
def test_bad_arguments_are_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        gbm(**options)


@pytest.mark.parametrize(("drift", "diffusion", "method", "words"), [
    ([0, 0, 0], 1, "euler", "drift must return"),
    (0, [1, 1, 1], "euler", "diffusion must return"),
    (0, np.ones((3, 2)), "euler", "diffusion must return"),
    (0, np.eye(2), "milstein", "diagonal"),
])  # fmt: skip
def test_wrong_shapes_are_refused(drift, diffusion, method, words):
    with pytest.raises(ValueError, match=words):
        mc.solve_sde(lambda t, x: drift, lambda t, x: diffusion, [0, 0], 1, dt=0.1, method=method)


def test_a_request_too_large_to_store_is_refused():
    with pytest.raises(ValueError, match=r"8,000,000.0 GB.*store=False"):
        gbm(np.linspace(0, 1, 1000), n_paths=1e12)
