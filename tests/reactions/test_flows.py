"""Rate rules, the hybrid method, the Langevin equation, delays and tables."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc
from fastmc import Event, Reaction, ReactionNetwork, Table

from ..entry_points import same
from ..helpers import assert_cdf, assert_law, assert_near, assert_same_mean, assert_twins

GROWING = ReactionNetwork(
    [Reaction("-> X", propensity="V"), Reaction("X ->", "d")],
    {"X": 0},
    {"V": 1, "g": 0.5, "d": 0},
    rate_rules={"V": "g * V"},
    derived={"c": "X / V"},
)
DIVIDING = ReactionNetwork(
    [Reaction("-> X", propensity="3 * V")],
    {"X": 0, "V": 1.0},
    rate_rules={"V": "0.5 * V"},
    events=[Event("V >= 2", {"V": "V / 2"})],
)
GENE = ReactionNetwork(
    [Reaction("Off <-> On", (0.3, 0.2)), Reaction("On -> On + P", "k"), Reaction("P ->", 1)],
    {"Off": 1, "On": 0, "P": 0},
    {"k": 2000},
)
BINDING = ReactionNetwork([Reaction("A + B <-> C", (1e-3, 1)), Reaction("2 A -> D", 1e-4)], {"A": 3000, "B": 2000})
LATE = ReactionNetwork(
    [Reaction("A -> B", 1, delay=2), Reaction("B -> A", 0.5, delay="1 / (1 + A)")],
    {"A": 20, "B": 0, "N": 0},
    events=[Event("B >= 5", {"N": "N + 1 + A"}, delay=1.5), Event("A < 9", {"N": 0}, delay=0.4, persistent=False)],
)
SEASONS = ReactionNetwork(
    [Reaction("-> X", "k"), Reaction("X ->", 1)], {"X": 0}, inputs={"k": Table([0, 1, 3], [0, 900, 50], "linear")}
)
TWINS = [(GROWING, "ssa"), (DIVIDING, "ssa"), (GENE, "hybrid"), (BINDING, "hybrid"), (GENE, "langevin"), (LATE, "ssa")]
TWINS += [(SEASONS, "ssa"), (SEASONS, "hybrid"), (DIVIDING, "langevin")]


@pytest.mark.parametrize(("network", "method"), TWINS)
def test_twins_and_workers(network, method):
    run = partial(network.simulate, [0, 1, 2.5, 6], method=method, rng=3)
    few = assert_twins(partial(run, n_paths=4), rtol=1e-6)
    many = run(n_paths=500, workers=1)
    assert same(many, run(n_paths=500, workers=3)) and np.array_equal(many.values[:4], few.values)


def test_jump_times_follow_a_rate_rule():
    paths = GROWING.simulate([2, 6], n_paths=20_000, rng=1)
    np.testing.assert_allclose(paths["V"].values, np.tile(np.exp([1, 3]), (20_000, 1)), rtol=2e-5)
    assert_law(paths["X"].final.astype(int), stats.poisson(2 * math.expm1(3)))
    assert paths.values.shape == (20_000, 2, 1) and np.allclose(
        paths["c"].final, paths["X"].final / math.exp(3), rtol=1e-4
    )
    first = GROWING.simulate(50, n_paths=20_000, until="X == 1", rng=1).stop_times
    assert_cdf(first, lambda t: -np.expm1(-2 * np.expm1(t / 2)))
    assert_near(GROWING.simulate(2, n_paths=99, store=False, rng=1)["V"].mean(), math.e, bias=1e-4)


def test_an_event_on_a_ruled_variable_is_found_in_time():
    paths = DIVIDING.simulate(5, n_paths=5000, rng=1)
    volume = math.exp(0.5 * (5 % math.log(4)))
    np.testing.assert_allclose([paths["V"].final.mean(), DIVIDING.solve_ode(5)[0, 1]], volume, rtol=2e-5)
    assert_near(paths["X"].mean(), 6 * (3 + volume - 1))


def test_a_rule_that_blows_up_fails_by_name():
    with pytest.raises(mc.SimulationError, match="path 0 failed at t = (0.99|1)"):
        ReactionNetwork([], {"X": 1}, rate_rules={"X": "X^2"}).simulate(2)


@pytest.mark.parametrize("method", ["hybrid", "langevin"])
def test_birth_and_death_have_their_mean_and_spread(method):
    network = ReactionNetwork([Reaction("-> X", 1e4), Reaction("X ->", 1)], {"X": 0})
    paths, mean = network.simulate([0.5, 8], n_paths=20_000, method=method, rng=1)["X"], 1e4 * -np.expm1([-0.5, -8])
    assert_near(paths.mean(), mean, bias=3e-4 * mean)
    assert_near(paths.estimate(lambda x: x.var(axis=0)), mean, bias=0.01 * mean)


@pytest.mark.parametrize("method", ["hybrid", "langevin"])
@pytest.mark.parametrize(("reaction", "mean", "variance"), [
    (Reaction("X ->", 1), 1e4 / math.e, 1e4 / math.e * (1 - 1 / math.e)),
    (Reaction("X -> 2 X", 1), 1e4 * math.e, 1e4 * math.e * (math.e - 1)),
    (Reaction("-> X", propensity="3e4 * t^2"), 2e4, 1e4),
])  # fmt: skip
def test_the_noise_follows_a_rate_that_changes(reaction, mean, variance, method):
    paths = ReactionNetwork([reaction], {"X": 10_000}).simulate(1, n_paths=100_000, method=method, rng=1)["X"]
    assert_near(paths.mean(), mean, bias=1e-3 * mean)
    assert_near(paths.estimate(np.var), variance, bias=0.01 * variance)


def test_a_gene_switches_on_time_beside_its_bursts():
    paths = GENE.simulate(30, n_paths=60_000, method="hybrid", parameters={"k": 4000}, rng=1)
    assert_near(paths["On"].mean(), 0.6)


def test_a_rule_keeps_its_accuracy_beside_a_fast_reaction():
    paths = GROWING.simulate(6, n_paths=9, method="hybrid", initial={"X": 1000}, parameters={"V": 1000}, rng=1)
    np.testing.assert_allclose(paths["V"].final, 1000 * math.exp(3), rtol=1e-5)


@pytest.mark.parametrize(("network", "method"), [(GENE, "hybrid"), (BINDING, "hybrid"), (BINDING, "langevin")])
def test_against_the_ssa(network, method):
    exact, near = (network.simulate([1, 5], n_paths=6000, method=each, rng=k) for k, each in enumerate(("ssa", method)))
    assert_same_mean(exact.mean(), near.mean(), bias=1e-3 * exact.mean().value)
    assert_same_mean(*[paths.estimate(lambda x: x.std(axis=0)) for paths in (exact, near)], bias=0.01 * exact.std())


@pytest.mark.parametrize("method", ["hybrid", "langevin"])
def test_totals_are_conserved_down_to_zero(method):
    a, b, c, d = np.moveaxis(BINDING.simulate([1, 30, 3000], n_paths=300, method=method, rng=1).values, -1, 0)
    assert min(a.min(), b.min(), c.min()) >= 0 and a[:, -1].mean() < 50
    np.testing.assert_allclose([a + c + 2 * d, b + c + 1000], 3000, rtol=1e-11 * (method == "langevin"))


def test_a_delayed_reaction():
    network = ReactionNetwork([Reaction("A -> B", 1, delay=2)], {"A": 3000})
    paths = network.simulate([1.99, 3], n_paths=3000, rng=1)
    assert not paths["B"].values[:, 0].any()
    assert_law(paths["A"].final, stats.binom(3000, math.exp(-3)))
    assert_law(paths["B"].final, stats.binom(3000, -math.expm1(-1)))
    assert np.array_equal(
        network.trajectory(3, path=2, rng=1).values[-1], network.simulate(3, n_paths=3, rng=1).final[2]
    )
    with pytest.raises(ValueError, match="has a delay"):
        network.solve_ode(1)


def test_delayed_events():
    events = [
        Event("t % 2 >= 1", {"X": "X + 1"}, delay=4.5, early_values=False),
        Event("t >= 1", {"Y": "X + 7"}, delay=6),
        Event("t >= 1 and t < 2", {"Z": 1}, delay=3, persistent=False),
    ]
    network, times = ReactionNetwork([], {"X": 0, "Y": 0, "Z": 0}, events=events), [5.4, 5.5, 7, 9.6]
    expected = [[0, 0, 0], [1, 0, 0], [1, 7, 0], [3, 7, 0]]
    assert network.solve_ode(times).tolist() == expected == network.simulate(np.add(times, 1e-6)).values[0].tolist()


@pytest.mark.parametrize("method", ["direct", "rssa-cr", "tau-leap", "hybrid"])
@pytest.mark.parametrize("kind", ["step", "linear"])
def test_rates_from_a_long_table(kind, method):
    rng = np.random.default_rng(1)
    times, values = np.sort(rng.uniform(0, 10, 3000)), rng.exponential(5, 3000) * (rng.random(3000) < 0.7)
    network = ReactionNetwork([Reaction("-> X", "k")], {"X": 0}, inputs={"k": Table(times, values, kind)})
    inner = values[:-1] @ np.diff(times) if kind == "step" else np.trapezoid(values, times)
    mean = values[0] * times[0] + inner + values[-1] * (11 - times[-1])
    assert_law(network.simulate(11, n_paths=3000, method=method, rng=1)["X"].final, stats.poisson(mean))
    assert method != "direct" or network.solve_ode(11)[0, 0] == pytest.approx(mean, rel=1e-6)


@given(
    st.lists(st.floats(-9, 9), min_size=1, max_size=20, unique_by=lambda x: round(x, 3)),
    st.floats(-10, 10),
    st.floats(0, 9),
)
def test_a_table_is_within_its_bounds(times, first, width):
    times, values = np.sort(times), np.sin(np.arange(len(times)) ** 2)
    t = np.r_[first, first + width, times[(first < times) & (times < first + width)]]
    held = values[np.maximum(np.searchsorted(times, t, "right") - 1, 0)]
    for kind, right in {"step": held, "linear": np.interp(t, times, values)}.items():
        table = Table(times, values, kind)
        np.testing.assert_allclose(table._value(t), right, atol=1e-9)
        np.testing.assert_allclose(table._bounds(t[0], t[1]), [right.min(), right.max()], atol=1e-9)


@pytest.mark.parametrize("method", ["ssa", "tau-leap"])
def test_a_timed_network_of_thousands_of_reactions_stays_compiled(method):
    made = [Reaction(f"-> X{k}", propensity=f"{100 + k} * (1 + sin(t))") for k in range(1600)]
    network = ReactionNetwork(
        [*made, *[Reaction(f"X{k} ->", "0.2 * t") for k in range(1600)]],
        {"X0": 0},
        events=[Event("t % 2 > 1", {"X0": 0})],
    )
    paths, right = network.simulate(1.5, n_paths=8, method=method, backend="numba", rng=1), network.solve_ode(1.5)[0]
    assert_near(paths.final.sum(axis=1), right.sum(), bias=0.005 * right.sum() * (method != "ssa"))
    assert_near(((paths.final - right) ** 2 / right).ravel(), 1, bias=0.05 * (method != "ssa"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Table([0, 1], [1]), "a value for each time"),
        (lambda: Table([1, 0], [1, 2]), "times must increase"),
        (lambda: Reaction("A -> B", 1, delay=-1), "must not be negative"),
        (lambda: Reaction("A <-> B", (1, 1), delay=1), "two reactions"),
        (lambda: ReactionNetwork([], {"X": 1}, rate_rules={"x": "1"}), "did you mean 'X'"),
        (lambda: GROWING.simulate(1, method="tau-leap"), 'use method="hybrid"'),
        (lambda: ReactionNetwork([Reaction("A ->", 1)], {"A": 0.5}).simulate(1), "solve_ode takes any amount"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
