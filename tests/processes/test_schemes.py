"""Heun's scheme, the implicit one, and a user's own noise."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import fastmc as mc
from fastmc.engine.drivers.clock import Grid
from fastmc.reference.sde import steps

from ..helpers import assert_near, assert_twins
from .models import brownian

heun = partial(mc.solve_sde, stratonovich=True, rng=1)
implicit = partial(mc.solve_sde, method="implicit", rng=1)
BACKENDS = ["numba", "numpy"]


def increments(*shape, dt):
    return np.random.default_rng(1).normal(0, math.sqrt(dt), shape)


def test_heun_follows_the_ordinary_chain_rule_with_strong_order_one():
    lengths, errors = 2.0 ** -np.arange(5, 9), []
    for dt in lengths:
        dw = increments(5000, round(1 / dt), dt=dt)
        paths = heun(lambda t, x: t * x, lambda t, x: 0.8 * x, 1.0, 1, dt=dt, noise=dw)
        errors.append(np.abs(paths.final - np.exp(0.5 + 0.8 * dw.sum(axis=1))).mean())
    assert np.polyfit(np.log(lengths), np.log(errors), 1)[0] == pytest.approx(1, abs=0.07)
    assert paths.method == "heun"


def test_heun_with_matrix_noise_stays_on_the_sphere():
    turn = lambda t, x: [[0, -x[2], x[1]], [x[2], 0, -x[0]], [-x[1], x[0], 0]]
    run = partial(heun, lambda t, x: 0, turn, [0, 0, 1], 0.5)
    assert_twins(partial(run, dt=0.1, n_paths=30))
    final = run(dt=1e-3, n_paths=4e4).final
    np.testing.assert_allclose(np.linalg.norm(final, axis=1), 1, atol=3e-3)
    assert_near(final, [0, 0, math.exp(-0.5)], bias=1e-3)


def test_an_implicit_linear_equation_has_the_schemes_own_law():
    k, dt = 1000.0, 0.01
    final = implicit(lambda t, x: -k * x, lambda t, x: 2.0, 5.0, 1, dt=dt, n_paths=1e5).final
    assert_near(final**2, 4 * dt / ((1 + k * dt) ** 2 - 1))


def test_the_implicit_scheme_has_weak_order_one():
    lengths = 2.0 ** -np.arange(4, 8)
    means = [implicit(lambda t, x: x, lambda t, x: 0.1 * x, 1.0, 1, dt=dt, n_paths=5e5).mean() for dt in lengths]
    errors = [float(mean) - math.e for mean in means]
    assert np.polyfit(np.log(lengths), np.log(errors), 1)[0] == pytest.approx(1, abs=0.1)


def robertson(t, y):
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return -slow, slow - fast, fast


def heat(t, u):
    change = np.zeros(len(u))
    for k in range(len(u)):
        change[k] = 900 * (u[k - 1] - 2 * u[k] + u[(k + 1) % len(u)]) - u[k] ** 3
    return change


STIFF = {
    "cubic from afar": (lambda t, x: x - x**3, 1e6, 1.0),
    "exponential": (lambda t, x: -1000 * (math.exp(x) - 1), 50.0, 0.0),
    "saturating": (lambda t, x: math.sin(t) - 1000 * math.tanh(x), 3.0, 1.0),
    "with a domain": (lambda t, x: -50 * math.log(x), 90.0, 0.1),
    "with a kink": (lambda t, x: -100 * x if x > 0 else -x, 1.0, 1.0),
    "tiny": (lambda t, x: -1e20 * x**3, 1e-9, 1e-9),
    "robertson": (robertson, [1, 0, 0], 0.0),
    "with a zero pivot": (lambda t, x: (10 * x[0] - 30 * x[1], 30 * x[0] - 20 * x[1]), [1, 1], 1.0),
    "van der Pol": (lambda t, x: (x[1], 1000 * ((1 - x[0] ** 2) * x[1] - x[0])), [2, 0], 0.01),
    "a spiking neuron": (lambda t, x: (1000 * (x[0] - x[0] ** 3 / 3 - x[1]), x[0] + 0.7), [2, 0], 0.01),
    "one drift for all": (lambda t, x: -100 * x.sum(), [1, 2, 3], 1.0),
    "heat": (heat, np.sin(np.arange(40.0)), 1.0),
}


@pytest.mark.parametrize("name", STIFF)
def test_each_implicit_step_solves_its_equation(name):
    (drift, x0, sigma), times = STIFF[name], np.arange(21) * 0.1
    dw = increments(9, 20, np.size(x0), dt=0.1)
    x = assert_twins(partial(implicit, drift, lambda t, x: sigma, x0, times, dt=0.1, noise=dw)).values
    drifts = np.array([[np.ravel(drift(*point)) for point in zip(times, path, strict=True)] for path in x])
    x = x.reshape(9, 21, -1)
    np.testing.assert_allclose(
        x[:, 1:] - 0.1 * drifts[:, 1:], x[:, :-1] + sigma * dw, rtol=1e-9, atol=1e-11 * min(np.abs(x0).max(), 1)
    )


def test_newton_leaves_a_local_minimum_of_the_residual():
    paths = implicit(lambda t, x: 100 * (x - x**3), lambda t, x: 1.0, 1.0, 0.1, dt=0.1, noise=[[-6.0]])
    assert paths.final[0] == pytest.approx(optimize.brentq(lambda y: 10 * y**3 - 9 * y + 5, -9, 0))


@pytest.mark.parametrize("x0", [0.01, [0.01, 3.0, 1e-9]])
@pytest.mark.parametrize("dt", [0.1, 0.5])
def test_a_long_step_leaves_an_unstable_equilibrium(x0, dt):
    run = partial(implicit, lambda t, x: 20 * x * (1 - x), lambda t, x: 0.01 * x, x0, 5, dt=dt, n_paths=20)
    np.testing.assert_allclose(assert_twins(run).final, 1, atol=0.01)


def test_the_bridge_of_a_stiff_step_is_damped_too():
    run = partial(implicit, lambda t, x: (-1000 * x[0], 0), lambda t, x: 1.0, [0, 0], 1, dt=0.1, extremes=True)
    assert np.isinf(assert_twins(partial(run, absorb=(None, [0.1, None]), n_paths=200)).stop_times).all()
    np.testing.assert_allclose(run(n_paths=9).maximum, run(n_paths=9, backend="numpy").maximum, rtol=1e-9)
    assert_near(run(n_paths=1e4).maximum[:, 1], math.sqrt(2 / math.pi))


def test_an_overflow_points_to_the_implicit_scheme():
    with pytest.raises(mc.SimulationError, match='method="implicit" if it is stiff'):
        mc.solve_sde(lambda t, x: -1000 * x, lambda t, x: 1.0, 1.0, 50, dt=0.1)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_step_with_no_root_fails_by_name(backend):
    run = partial(implicit, lambda t, x: x * x, lambda t, x: 0.0, mc.per_path([0.1, 1.0]), 2, dt=0.1, n_paths=2)
    with pytest.raises(mc.SimulationError, match="path 1 failed at t = 0.5 in state 2.5.*Newton's method did not conv"):
        run(backend=backend)
    assert run(backend=backend, on_failure="drop").failed.tolist() == [1]


def test_a_drift_with_no_derivative_in_lanes_runs_on_the_twin():
    with pytest.warns(mc.PerformanceWarning, match="derivatives of drift.*builds a set"):
        paths = implicit(lambda t, x: -x * len({t, 0.5}), lambda t, x: 0.0, 6.0, 1, dt=0.5)
    assert paths.final[0] == pytest.approx(2)


@pytest.mark.parametrize("method", ["milstein", "implicit"])
def test_stratonovich_has_one_scheme(method):
    with pytest.raises(ValueError, match=f'stratonovich=True .* method="{method}"'):
        brownian(0.0, 1, 0.1, method=method, stratonovich=True)


@pytest.mark.parametrize("options", [{}, {"method": "milstein"}, {"method": "implicit"}, {"stratonovich": True}])
def test_a_seeds_own_noise_gives_its_paths(options):
    times = [0.1, 0.2, 0.25, 0.3]
    run = partial(mc.solve_sde, lambda t, x: -x, lambda t, x: np.cos(x), [0, 1], [0.25, 0.3], dt=0.1, **options)
    dw = np.diff(brownian([0, 0], times, 0.1, n_paths=150).values, axis=1, prepend=0)
    given = assert_twins(partial(run, noise=dw, rng=2))
    np.testing.assert_allclose(given.values, run(n_paths=150, rng=1).values, atol=1e-12)
    assert (run(noise=dw[20:], first_path=20).values == given.values[20:]).all()
    for part in (dw, dw[70:75]):
        assert (run(noise=part, first_path=70, n_paths=5).values == given.values[70:75]).all()


def test_a_run_of_no_steps_takes_no_noise():
    assert brownian(2.0, 0, 0.1, noise=np.zeros((3, 0))).final.tolist() == [2, 2, 2]


def test_noise_with_a_matrix_and_stopping():
    dw, mix = increments(200, 300, 3, dt=0.01), np.array([[1.0, 2, 0], [0, 1, 1]])
    paths = brownian([0, 0], [1, 3], 0.01, sigma=mix, noise=dw, until=lambda t, x: x[0] > 1)
    taken = np.arange(300) < np.minimum(paths.stop_times, 3)[:, None] * 100 - 0.5
    np.testing.assert_allclose(paths.final, (dw * taken[:, :, None]).sum(axis=1) @ mix.T, atol=1e-12)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=6, unique=True), st.sampled_from([0.1, 0.25, 1 / 3, 7]))
def test_steps_are_counted(twentieths, dt):
    for times in (np.sort(twentieths) / 20 + 0.3, np.sort(twentieths) * 1e-9 + 0.3):
        assert Grid(times, 0.3, dt).count_steps() == len(list(steps(times, 0.3, dt))) - 1


@pytest.mark.parametrize(("x0", "noise", "options", "words"), [
    (0.0, np.zeros((4, 11)), {}, r"noise must have shape \(4, 10\), .* not \(4, 11\)"),
    (0.0, np.zeros((4, 10)), {"n_paths": 3}, r"shape \(3, 10\)"),
    (0.0, np.zeros(10), {}, r"shape \(1, 10\)"),
    (0.0, 1.0, {}, r"shape \(1, 10\)"),
    ([0, 0], np.zeros((4, 10)), {}, r"shape \(4, 10, 2\)"),
    (0.0, np.where(np.eye(10, k=9), np.nan, 0), {}, r"noise\[0, 9\] is nan"),
])  # fmt: skip
def test_bad_noise_is_refused(x0, noise, options, words):
    with pytest.raises(ValueError, match=words):
        brownian(x0, 1, 0.1, noise=noise, **options)
