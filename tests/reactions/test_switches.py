"""Conditions on continuous variables, and the events of the deterministic model."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmc import Event, Reaction, ReactionNetwork, SimulationError
from fastmc.reactions.solvers import ode

from ..helpers import assert_near, assert_twins

FIRING = ReactionNetwork(
    [Reaction("-> V", "a"), Reaction("V <-> W", ("k", "k")), Reaction("V ->", 1)],
    {"V": 0, "W": 0, "n": 0},
    {"a": 2.0, "k": 0.0},
    events=[Event("V >= 1", {"V": 0, "W": 0, "n": "n + 1"})],
)


@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.setattr(ode, "_Run", None)


def ageing(law, trigger="t > 1000"):
    reactions, events = [Reaction("-> X", propensity=law)], [Event(trigger, {"n": "n + 1"})]
    return ReactionNetwork(reactions, {"X": 0, "n": 0}, {"V": 0.0, "W": 0.0}, events, rate_rules={"V": 1, "W": 1})


@pytest.mark.parametrize(("law", "total"), [
    ("100 if 3 < V < 4 else 0", 100),
    ("1000 * (abs(V - 30.3) < 0.005)", 10),
    ("1000 * exp(-((V - 30) / 0.01)^2)", 10 * math.sqrt(math.pi)),
    ("100 * (V % 40 < 0.1) + (V > W)", 30),
])  # fmt: skip
def test_a_window_in_a_rate_is_found(law, total):
    network = ageing(law)
    for method in (None, "LSODA", "DOP853"):
        assert network.solve_ode(100, method=method)[0, 0] == pytest.approx(total, rel=1e-6)
    assert_near(network.simulate(100, n_paths=2000, rng=1)["X"].mean(), total)


@pytest.mark.parametrize("law", ["9 * (3 < V < 4)", "99 * exp(-((V - 3) / 0.01)^2) + (V > W)"])
def test_twins(law):
    assert_twins(lambda **options: ageing(law).simulate(5, n_paths=1, rng=2, **options), rtol=1e-6)


@pytest.mark.parametrize(("trigger", "count"), [
    ("V > 50 and V < 50.001", 1), ("(V - 50)^2 < 1e-6", 1), ("sin(V / 3) == 0.5", 11), ("t % 2.4 == 0", 42),
])  # fmt: skip
def test_a_window_in_a_trigger_is_found(trigger, count):
    network = ageing("1", trigger)
    assert network.solve_ode(100)[0, 1] == network.solve_ode(100, method="LSODA")[0, 1] == count
    assert (network.simulate(100, n_paths=20, rng=1)["n"].values == count).all()


@pytest.mark.parametrize("method", ["direct", "rssa-cr", "tau-leap"])
def test_a_period_need_not_be_a_binary_fraction(method):
    network = ReactionNetwork([Reaction("-> X", 1)], {"X": 0, "n": 0}, events=[Event("t % 0.7 == 0", {"n": "n + 1"})])
    assert (network.simulate(69.9, n_paths=3, method=method, rng=1)["n"].values == 100).all()


@pytest.mark.parametrize("method", ["hybrid", "langevin"])
def test_a_step_does_not_carry_a_count_far_past_its_threshold(method):
    births = ReactionNetwork([Reaction("X -> 2 X", 1)], {"X": 1000})
    run = lambda **options: births.simulate(9, until="X >= 3000", method=method, rng=1, **options)
    assert_near(run(n_paths=4000).stop_times, np.sum(1 / np.arange(1000, 3000)), bias=1e-3)
    assert_twins(lambda **options: run(n_paths=2, **options), rtol=1e-6)


@pytest.mark.usefixtures("compiled_only")
def test_ten_thousand_events_keep_their_times():
    v, _, n = FIRING.solve_ode(10_000 * math.log(2) + 0.1)[0]
    assert n == 10_000 and v == pytest.approx(-2 * math.expm1(-0.1), abs=1e-5)


@settings(max_examples=15)
@given(st.floats(1.5, 5), st.floats(-2, 7))
def test_compiled_events_are_those_of_scipy(inflow, log_rate):
    times, parameters = np.linspace(0, 7.3, 12), {"a": inflow, "k": 10**log_rate}
    compiled, twin = (FIRING.solve_ode(times, parameters=parameters, method=method) for method in (None, "LSODA"))
    np.testing.assert_allclose(compiled, twin, atol=1e-6)


@pytest.mark.usefixtures("compiled_only")
def test_a_stiff_variable_is_right_between_steps():
    events = [Event("V > 0.999", {"n": "t"})]
    network = ReactionNetwork([], {"n": 0}, {"V": 0.0}, events, rate_rules={"V": "1e9 * (sin(t) - V)"})
    times = np.linspace(0, 6, 61)
    v, n = network.solve_ode(times, observe=["V", "n"]).T
    np.testing.assert_allclose([*v, n[-1]], [*np.sin(times), math.asin(0.999)], atol=1e-7)


@pytest.mark.parametrize("events", [[], [Event("t > 7", {"n": 1})]])
def test_a_state_slides_along_a_threshold_and_leaves_it(events):
    reactions = [Reaction("-> X", propensity="2 if X < 1 and t < 5 else 0"), Reaction("X ->", 1)]
    network = ReactionNetwork(reactions, {"X": 0, "n": 0}, events=events)
    np.testing.assert_allclose(network.solve_ode([4, 6])[:, 0], [1, math.exp(-1)], rtol=1e-6)


def test_a_rule_that_slides_is_solved_or_fails_by_name():
    network = ReactionNetwork([], {"y": 0}, rate_rules={"y": "1 if y < 1 else -1"})
    assert network.solve_ode(100).item() == pytest.approx(1)
    with pytest.raises(SimulationError, match="at a threshold"):
        network.simulate(100, rng=1)


def test_the_hybrid_method_is_exact_beside_a_threshold():
    network = ReactionNetwork([Reaction("-> X", propensity="2000 * (X < 1000)"), Reaction("X ->", 1)], {"X": 0})
    x = network.simulate(1.5, n_paths=5000, method="hybrid", rng=1)["X"]
    assert_near(x.mean(), 999, bias=0.01)
    assert_near(x.estimate(np.var), 2, bias=0.03)
