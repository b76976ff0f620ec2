"""Multilevel Monte Carlo covers continuous-time values."""

import math

import numpy as np
import pytest
from scipy import special

import fastmc as mc

from ..entry_points import same
from ..helpers import assert_covers, assert_near, assert_twins, interrupted
from .models import Merton

SHARE = (lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, 0.5)
BROWNIAN = (lambda t, x: 0.0, lambda t, x: 1.0, 0.0)
D2 = (math.log(1.02) - 0.0025) / (0.3 * math.sqrt(0.5))
MIXING = np.array([[1.0, 0.0, 0.5], [0.3, 0.4, 0.0]])
# name: the arguments, the options, and the exact value
PROBLEMS = {
    "a call": ((lambda t, s: max(s - 100, 0), *SHARE), {"atol": 0.02}, 10.5855992 * math.exp(0.02)),
    "a digital option": ((lambda t, s: s > 100, *SHARE), {"atol": 0.002}, special.ndtr(D2)),
    "a stiff mean": (
        (lambda t, x: x * x, lambda t, x: -40 * x, lambda t, x: 1.0, 1.0, 1.0),
        {"rtol": 0.02},
        1 / 80,
    ),
    "matrix noise": (
        (lambda t, x: (x[0] * x[1], x[1] ** 2), lambda t, x: -x, lambda t, x: MIXING, [0, 0], 1.0),
        {"atol": 0.003},
        (MIXING @ MIXING.T)[1] * (1 - math.exp(-2)) / 2,
    ),
    "an exit time": ((lambda t, x: t, *BROWNIAN, 20.0), {"absorb": (-1, 1), "atol": 0.02}, 1.0),
    "reaching a barrier": (
        (lambda t, x: x >= 1, *BROWNIAN, 1.0),
        {"absorb": (None, 1), "atol": 0.005},
        2 * special.ndtr(-1),
    ),
    "Merton's call": (
        (lambda t, s: max(s - Merton.strike, 0), *Merton.terms, Merton.s0, 1.0),
        {"jumps": Merton.jumps, "atol": 0.05},
        Merton.call(),
    ),
    "a jump across a barrier": (
        (lambda t, x: t, lambda t, x: 0.0, lambda t, x: 0.01, 0.0, 1.0),
        {"jumps": mc.Jumps(2, lambda rng, t, x: x + 1 + rng.random()), "absorb": (None, 0.5), "atol": 0.003},
        (1 - math.exp(-2)) / 2,
    ),
    "a rare jump": (
        (lambda t, x: x, *BROWNIAN, 1.0),
        {"jumps": mc.Jumps(1e-5, lambda rng, t, x: x + 1e5), "atol": 0.1},
        1.0,
    ),
    "a wall": (
        (lambda t, x: x, lambda t, x: -x, lambda t, x: 1.0, 0.0, 1.0),
        {"reflect": (0, None), "atol": 0.003},
        math.sqrt((1 - math.exp(-2)) / math.pi),
    ),
    "two walls": ((lambda t, x: x * x, *BROWNIAN, 5.0), {"reflect": (0, 1), "atol": 0.005}, 1 / 3),
    "Stratonovich": (
        (lambda t, x: x, lambda t, x: 0.0, lambda t, x: 0.5 * x, 1.0, 1.0),
        {"stratonovich": True, "atol": 0.002},
        math.exp(0.125),
    ),
    "a short pulse": (
        (lambda t, x: x, lambda t, x: (40 if 2 <= t < 2.25 else 0) - 0.1 * x, lambda t, x: 0.1 * x, 1.0, 24.0),
        {"atol": 0.05},
        math.exp(-2.4) + 400 * (math.exp(-2.175) - math.exp(-2.2)),
    ),
    "seasons that fit the steps": (
        (lambda t, x: x * x, lambda t, x: 1 + np.cos(2 * np.pi * t), lambda t, x: np.sin(np.pi * t), 0.0, 64.0),
        {"atol": 10},
        64**2 + 32,
    ),
    "a late start and args": (
        (lambda t, x, k: x, lambda t, x, k: k * t, lambda t, x, k: 0.1, 0.0, 2.0),
        {"t0": 1.0, "args": (2.0,), "atol": 0.005},
        3.0,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_exact_value_is_found_to_the_precision(name):
    arguments, options, exact = PROBLEMS[name]
    result = mc.sde_expectation(*arguments, **options, rng=1)
    assert_near(result, exact)
    allowed = np.maximum(options.get("atol", 0), options.get("rtol", 0) * np.abs(result.value))
    assert np.all(result.interval()[1] - result.value <= allowed)
    assert same(result, mc.sde_expectation(*arguments, **options, rng=1, workers=1))
    assert np.allclose(sum(level.mean for level in result.levels), result.value)


@pytest.mark.parametrize(
    "name",
    [
        "a call",
        "matrix noise",
        "an exit time",
        "a wall",
        "a late start and args",
        "Stratonovich",
        "a jump across a barrier",
    ],
)
def test_twin(name):
    arguments, options, _ = PROBLEMS[name]
    assert_twins(lambda backend: mc.sde_expectation(*arguments, **options | {"atol": 0.3}, rng=2, backend=backend))


def test_intervals_cover_the_mean_that_a_fixed_step_misses():
    model = lambda t, x: -x, lambda t, x: 0.5, 1.0, 1.0
    assert_covers([mc.sde_expectation(lambda t, x: x, *model, atol=0.003, rng=k) for k in range(150)], math.exp(-1))
    assert mc.solve_sde(*model, dt=0.05, n_paths=1e5, rng=1).mean().interval()[1] < math.exp(-1)


def test_a_step_that_explodes_is_shortened():
    result = mc.sde_expectation(lambda t, x: x, lambda t, x: -(x**3), lambda t, x: 0.0, 10.0, 1.0, atol=0.01, rng=1)
    assert_near(result, 10 / math.sqrt(201))


def test_a_bias_that_does_not_settle_warns():
    with pytest.warns(mc.ReliabilityWarning, match="bias has not settled"):
        mc.sde_expectation(
            lambda t, x: math.log(x), lambda t, x: x**2, lambda t, x: 0.0, 1, 1, atol=0.01, max_steps=1e8
        )


def test_a_budget_that_runs_out_warns():
    with pytest.warns(mc.ReliabilityWarning, match="max_steps = 1,000,000 ran out"):
        mc.sde_expectation(lambda t, s: s, *SHARE, atol=1e-4, max_steps=1e6, rng=1)


def test_a_model_that_always_fails_is_named():
    with pytest.raises(mc.SimulationError, match="diffusion returned"):
        mc.sde_expectation(lambda t, x: x, lambda t, x: -1.0, lambda t, x: np.sqrt(x), 0.1, 1.0, atol=0.1, rng=1)


def test_ctrl_c():
    mc.sde_expectation(lambda t, s: s, *SHARE, atol=1)
    assert interrupted(lambda: mc.sde_expectation(lambda t, s: s, *SHARE, atol=1e-4, max_steps=1e14, rng=3)).seed == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "give atol or rtol"), ({"atol": 0}, "atol"), ({"atol": 1, "t0": 1}, "t_end must be later")],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        mc.sde_expectation(lambda t, s: s, *SHARE, **options)


@pytest.mark.parametrize("g", [lambda t, s: s > 200, lambda t, s: 1.0 * (s > 200)], ids=["boolean", "float"])
def test_levels_that_see_no_rare_event_are_not_taken_for_settled(g):
    found = mc.sde_expectation(g, lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, 100.0, 1.0, rtol=0.2, rng=1)
    assert_near(found, special.ndtr((0.03 - math.log(2)) / 0.2))


def test_a_rate_that_varies_is_refused():
    with pytest.raises(ValueError, match="constant rate only, but jumps.rate is a function"):
        mc.sde_expectation(lambda t, x: x, *BROWNIAN, 1, atol=0.1, jumps=mc.Jumps(lambda t, x: t, lambda rng, t, x: x))


def test_a_jump_that_fails_is_named():
    with pytest.raises(mc.SimulationError, match="jumps.apply returned nan"):
        mc.sde_expectation(lambda t, x: x, *BROWNIAN, 1, atol=0.1, jumps=mc.Jumps(1, lambda rng, t, x: np.sqrt(x)))


def test_coarse_levels_that_agree_are_not_believed():
    logistic = lambda t, x: x <= 0, lambda t, x: x * (1 - x / 100), lambda t, x: 0.1 * x
    assert mc.sde_expectation(*logistic, 10.0, 200.0, absorb=(0, None), atol=0.02, rng=1).value < 0.01


def test_a_stiffness_that_the_start_does_not_show_is_found_by_finer_steps():
    terms = lambda t, x: x * x, lambda t, x: -300 * x * (t > 0.5), lambda t, x: 0.5
    square = mc.sde_expectation(*terms, 0.5, 5.0, reflect=(-1, 1), atol=0.02, rng=1)
    assert_near(square, 0.25 / 600)
