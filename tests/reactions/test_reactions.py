import math
import pickle
from functools import partial

import numpy as np
import pytest
from scipy import linalg, stats

import fastmc as mc
from fastmc import Reaction as R

from ..helpers import assert_cdf, assert_counts, assert_law, assert_near, assert_same_mean, assert_twins, no_compiling
from ..networks import DECAY, ENZYME, FOXES, SIR, inflow

EXACT = pytest.mark.parametrize("method", ["direct", "rssa-cr"])
ALL = pytest.mark.parametrize("method", ["direct", "rssa-cr", "tau-leap"])
BACKENDS = pytest.mark.parametrize(
    "options", [{}, {"backend": "numpy"}, {"method": "rssa-cr"}, {"method": "tau-leap"}], ids=str
)
DOSED = mc.ReactionNetwork(
    [R("A ->", rate="k"), R("-> B", propensity="A^2 / (100 + A**2) * 3")],
    {"A": 30},
    {"k": 0.3, "next": 2},
    [
        mc.Event("t >= next", {"A": "A + 400", "next": "next + 2"}),
        mc.Event("B > 4", {"B": "floor(B / 2)", "k": "k * 1.1"}),
    ],
)
TIMED = mc.ReactionNetwork(
    [R("-> A", propensity="4000 * sin(t)^2"), R("A ->", rate="0.1 * t")],
    {"A": 0},
    events=[mc.Event("t % 3 > 2", {"A": 7})],
)


@pytest.mark.parametrize("method", ["direct", "tau-leap"])
@pytest.mark.parametrize(
    ("network", "options"),
    [
        (SIR, {"times": np.linspace(0, 120, 25), "until": "I == 0 or t > 100.5"}),
        (
            SIR,
            {
                "times": [10, 30],
                "initial": {"S": 2000, "I": mc.per_path(np.arange(70) * 9)},
                "parameters": {"gamma": mc.per_path(np.linspace(0, 1, 70))},
            },
        ),
        (DOSED, {"times": [1, 2, 5.5, 6]}),
        (TIMED, {"times": [0.5, 2.01]}),
        (
            mc.ReactionNetwork.from_matrix(
                [[1, 0], [-2, 1]], lambda x, k: np.sort(np.array([k, 1e-4 * x[0]]))[::-1], [0, 0], args=900.0
            ),
            {"times": 1},
        ),
    ],
)
def test_twins(network, options, method):
    paths = assert_twins(partial(network.simulate, n_paths=70, method=method, rng=1, **options))
    assert (
        network.simulate(first_path=66, n_paths=2, method=method, rng=1, **options).values == paths.values[66:68]
    ).all()


@EXACT
def test_r1_decay(method):
    paths = DECAY.simulate([0, 4, 1e9], n_paths=30_000, method=method, rng=1)
    assert_law(paths.values[:, 1, 0], stats.binom(1000, math.exp(-2)))
    assert paths.method == method and (paths.values[:, 0] == 1000).all() and not paths.final.any()
    assert DECAY.solve_ode(4) == pytest.approx(135.335283)


@EXACT
def test_immigration_and_death(method):
    network = mc.ReactionNetwork([R("0 <-> X", rate=(10, 0.5))], {})
    assert_law(
        network.simulate(3, n_paths=30_000, method=method, rng=1).final.ravel(), stats.poisson(20 * -math.expm1(-1.5))
    )


@EXACT
def test_dimerisation_follows_the_master_equation(method):
    network, dimers = mc.ReactionNetwork([R("2A <-> B", rate=(0.1, 0.7))], {"A": 21}), np.arange(11)
    rates = np.diag((0.05 * (21 - 2 * dimers) * (20 - 2 * dimers))[:-1], 1) + np.diag(0.7 * dimers[1:], -1)
    law = linalg.expm(0.8 * (rates - np.diag(rates.sum(axis=1))))[0]
    assert_counts(
        np.bincount(network.simulate(0.8, n_paths=30_000, method=method, rng=1)["B"].final, minlength=11), law
    )
    assert [network.propensities({"A": n})[0] for n in range(3)] == [0, 0, 0.1]


def test_r2_and_r5_sir():
    times = np.linspace(0, 120, 12001)
    curve = SIR.solve_ode(times)
    assert (curve[:, 1].max(), times[curve[:, 1].argmax()]) == pytest.approx((95.984, 30.69), abs=1e-3)
    np.testing.assert_allclose(curve[-1], [2.49010, 2.10209, 195.40780], atol=1e-5)
    known = mc.Estimate([[10.74, 2.313, 186.95]], [[0.04, 0.002, 0.04]], 10**6)
    assert_same_mean(SIR.simulate(120, n_paths=1e5, rng=1).mean(), known)
    leaped = SIR.simulate([20, 120], n_paths=2e4, method="tau-leap", rng=1)
    assert_same_mean(leaped.mean()[1], known[0])
    assert leaped.values.min() >= 0


@pytest.mark.parametrize(
    "options", [{}, {"method": "rssa-cr"}, {"method": "tau-leap"}, {"method": "tau-leap", "tau": 5.0}], ids=str
)
def test_r3_enzyme_conserves(options):
    assert ENZYME.propensities() == pytest.approx([120, 10, 75])
    s, e, c, p = ENZYME.simulate([0.5, 6, 60], n_paths=500, rng=1, **options).values.T
    assert (e + c == 400).all() and (s + c + p == 350).all() and np.min([s, e, c, p]) == 0


def test_r4_an_explosion_ends():
    with pytest.raises(mc.SimulationError, match=r"F = 0: it reached max_events = 100,000,000.*until=") as caught:
        FOXES.simulate(30, n_paths=1000, rng=1)
    stopped = FOXES.simulate(30, n_paths=1000, until="F == 0", rng=1)
    assert stopped.stop_times[caught.value.path] < caught.value.time
    dropped = assert_twins(partial(FOXES.simulate, 2, n_paths=50, max_events=650, on_failure="drop", rng=1))
    assert 0 < len(dropped.failed) < 50
    with pytest.raises(mc.SimulationError, match="passed 1e"):
        FOXES.simulate(99, initial={"F": 0}, method="tau-leap", rng=1)
    r, f = FOXES.solve_ode(np.linspace(0, 30, 50)).T
    assert np.ptp(0.005 * (r + f) - 0.6 * np.log(r) - np.log(f)) < 1e-6


@EXACT
@pytest.mark.parametrize("network", [SIR, DOSED])
def test_output_times_only_observe_and_trajectory_is_the_same_path(network, method):
    times, options = np.linspace(0, 40, 201), {"method": method, "rng": 1}
    many = network.simulate(times, n_paths=70, **options)
    assert (network.simulate(times[[3, 77]], n_paths=70, **options).values == many.values[:, [3, 77]]).all()
    path = network.trajectory(40, path=65, **options)
    assert (path.values[np.searchsorted(path.times, times, "right") - 1] == many.values[65]).all()
    fired = path.reactions >= 0
    assert (np.diff(path.values, axis=0)[fired] == network.changes[path.reactions[fired]]).all()
    jump = path.times[5]
    around = network.simulate([np.nextafter(jump, 0), jump], first_path=65, **options)
    assert (around.values[0] == path.values[4:6]).all()
    if method == "direct":
        assert (assert_twins(partial(network.trajectory, 40, path=65, rng=1)).reactions == path.reactions).all()


@EXACT
def test_stop_times_are_exact(method):
    paths = DECAY.simulate([1, 99], initial={"X": 5}, until="X <= 1", n_paths=5000, method=method, rng=1)
    assert_cdf(paths.stop_times, lambda t: stats.binom.cdf(1, 5, np.exp(-t / 2)))
    assert (paths.final == 1).all() and DECAY.simulate(9, until="t > 2.5", method=method).stop_times == 2.5


@pytest.mark.parametrize(("law", "integral"), [
    ("t", 50), ("3 * (1 + sin(2 * pi * t))", 30), ("1e7 * (4 < t < 4.000001)", 10), ("20 if t >= 9.5 else 0", 10),
    ("1e4 * exp(-((t - 7) / 1e-3)^2)", 10 * math.sqrt(math.pi)), ("piecewise(5, t % 1 < 0.1, 0)", 5),
    ("sqrt(10 - t)", 2 / 3 * 10**1.5), ("abs(cos(pi * t)) + 1 / (1 + t) + floor(t)", 20 / math.pi + math.log(11) + 45),
])  # fmt: skip
def test_rates_that_depend_on_time_are_exact(law, integral):
    network = inflow(law)
    paths = network.simulate([5, 10], n_paths=30_000, rng=1)
    assert_law(paths.final.ravel(), stats.poisson(integral))
    assert (network.simulate(5, n_paths=99, rng=1).final == paths.values[:99, 0]).all()
    assert network.solve_ode(10) == pytest.approx(integral, rel=1e-4)
    assert_near(
        inflow(f"1000 * ({law})").simulate(10, n_paths=300, method="tau-leap", rng=1).final,
        1000 * integral,
        bias=integral,
    )


@ALL
def test_events(method):
    switched = inflow("k", [mc.Event("t > 1", {"k": 50}), mc.Event("t == 2", {"X": "X + 1000", "k": 0})], k=0)
    x = switched.simulate([1, 2, 3], n_paths=3000, method=method, rng=1).values[..., 0]
    assert not x[:, 0].any() and (x[:, 1] == x[:, 2]).all()
    assert_law(x[:, 1] - 1000, stats.poisson(50))
    np.testing.assert_allclose(switched.solve_ode([1, 1.5, 2, 3]).ravel(), [0, 25, 1050, 1050], atol=1e-6)
    reset = inflow(3, [mc.Event("X == 5", {"X": 0})])
    assert reset.simulate(np.arange(9), n_paths=300, method=method, rng=1).values.max() == 4
    assert reset.solve_ode(9) == pytest.approx(2)


@pytest.mark.parametrize(("options", "expected"), [
    ({}, 2), ({"early_values": False}, 11), ({"persistent": False}, 10), ({"priority": 2}, 10),
])  # fmt: skip
def test_simultaneous_events(options, expected):
    """By default the second sets 10, and the first sets 0 + 1, which triggers it once more."""
    network = inflow(
        0, [mc.Event("t >= 1 and X < 5", {"X": "X + 1"}, **options), mc.Event("t >= 1", {"X": 10}, priority=1)]
    )
    for run in ({}, {"backend": "numpy"}, {"method": "rssa-cr"}):
        assert network.simulate(1, **run).final == network.solve_ode(1) == expected


def test_triggers_at_the_start_and_periodic_ones():
    events = [mc.Event("t >= 0", {"X": "X + 100"}), mc.Event("t >= 0", {"X": 5}, at_start=False)]
    network = inflow(0, [*events, mc.Event("t % 24 >= 23.999", {"X": "X + 1"}, early_values=False)])
    assert assert_twins(partial(network.simulate, [0, 23.9, 100], rng=1)).values.ravel().tolist() == [100, 100, 104]
    assert network.solve_ode([0, 23.9, 100]).ravel().tolist() == [100, 100, 104]


@BACKENDS
def test_counts_never_go_negative_and_faults_are_named(options):
    drain = mc.ReactionNetwork([R("2 X ->", propensity=5), R("F + X -> Y + X", rate=0)], {"X": 7, "F": 3}, fixed=["F"])
    assert drain.simulate(99, **options).final.tolist() == [[1, 3, 0]]
    for law, words in [
        ("2.5 - X", r"X = 3: the propensity of '∅ -> X' is -0.5"),
        ("1 + sqrt(2 - X)", "is nan"),
        ("1 / (3 - X)", "is inf"),
    ]:
        with pytest.raises(mc.SimulationError, match=rf"path 0 failed at t = \d.*{words}"):
            inflow(law).simulate(1e3, rng=1, **options)
    with pytest.raises(mc.SimulationError, match="'X > 2' sets X to 1.5"):
        inflow(1, [mc.Event("X > 2", {"X": "X / 2"})]).simulate(1e3, **options)
    with pytest.raises(mc.SimulationError, match="max_events"):
        inflow(0, [mc.Event("X == 0", {"X": 1}), mc.Event("X == 1", {"X": 0})]).simulate(1, max_events=500, **options)


def test_a_timed_rate_that_turns_negative_is_named():
    for backend in ("numba", "numpy"):
        with pytest.raises(mc.SimulationError, match="is -"):
            inflow("1 - t").simulate(1.5, rng=1, backend=backend)


def test_leaping_is_accurate_for_large_counts():
    big = DECAY.simulate(4, initial={"X": 10**9}, n_paths=2000, method="tau-leap", rng=1)
    assert float(big.mean()) == pytest.approx(1e9 * math.exp(-2), rel=0.04)
    assert_near(
        DECAY.simulate(4, initial={"X": 10**9}, n_paths=2000, method="tau-leap", tau=0.5, rng=1).final, 1e9 * 0.75**8
    )
    steady = mc.ReactionNetwork([R("<-> X", rate=(1e6, 1))], {"X": 10**6}).simulate(
        20, n_paths=2e4, method="tau-leap", rng=1
    )
    assert steady.std() == pytest.approx(1000, rel=0.06)


def test_overrides_compile_nothing():
    run = partial(DECAY.simulate, 2, n_paths=20_000, rng=1)
    run(), run(parameters={"k": mc.per_path(np.ones(20_000))})
    with no_compiling():
        assert_near(run(parameters={"k": 2}, initial={"X": 24.999999999999996}).final, 25 * math.exp(-4))
        assert (run(parameters={"k": mc.per_path([0, 99] * 10_000)}).final.ravel() == [1000, 0] * 10_000).all()


def test_the_users_names_win():
    names = ["S", "Sa", "E", "I", "N", "gamma", "lambda", "inf", "β", "t", "pi", "exp", "not", "e"]
    network = mc.ReactionNetwork(
        [R("-> X", propensity=name) for name in names],
        dict(zip(names[::2], range(0, 14, 2), strict=True)),
        dict(zip(names[1::2], range(1, 14, 2), strict=True)),
    )
    assert network.propensities().tolist() == list(range(14))


def test_printing_derived_quantities_and_pickling():
    assert "S + I -> 2 I    beta * S * I / (S + I + R)" in str(SIR)
    stored, streamed = (
        pickle.loads(pickle.dumps(SIR)).simulate([0, 99], n_paths=300, rng=1, store=store) for store in (True, False)
    )
    assert (stored["N"].values == stored.values.sum(axis=2)).all()
    assert (pickle.loads(pickle.dumps(streamed))["N"].mean().value == stored["N"].mean().value).all()
    assert stored.plot(overlay=SIR.solve_ode([0, 99])).get_legend().texts[-1].get_text() == "deterministic"


def test_a_stiff_model():
    robertson = mc.ReactionNetwork([R("A -> B", 0.04), R("2B -> B + C", 6e7), R("B + C -> A + C", 1e4)], {"A": 1})
    np.testing.assert_allclose(robertson.solve_ode([40, 1e9])[0], [0.7158271, 9.185535e-6, 0.2841637], rtol=1e-6)
    with pytest.raises(mc.SimulationError, match="solve_ode failed"):
        inflow("1 + X^2").solve_ode(2)


def test_a_large_network_runs_from_tables():
    ring = [R(f"X{k} + X{(k + 7) % 60} <-> Y{k}", rate=(0.01 * 3 ** (k % 5), 1)) for k in range(60)]
    odd = [R("X0 -> X1", propensity="5 * X0 / (2 + X0 + Y3)"), R("2 X1 -> X2", propensity="0.05 * X1 * X1")]
    network = mc.ReactionNetwork(ring + odd, {f"X{k}": k for k in range(60)}, events=[mc.Event("t >= 0.1", {"X1": 40})])
    paths = network.simulate([0.05, 0.3], n_paths=3000, rng=1)
    assert paths.method == "rssa-cr"
    assert_same_mean(paths.mean(), network.simulate([0.05, 0.3], n_paths=3000, method="direct", rng=2).mean())
    with no_compiling():
        assert mc.ReactionNetwork(ring, {"X0": 1}).simulate(1).final.sum() == 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: R("A + B"), "one arrow"),
        (lambda: R("1.5 A -> B", 1), "a term is"),
        (lambda: R("A -> B"), "either rate"),
        (lambda: R("A <-> B", 1), "pair"),
        (lambda: R("A -> B", -1), "negative"),
        (lambda: R("A -> B", lambda: 1), "from_matrix"),
        (lambda: inflow("gama * X", gamma=1), "did you mean 'gamma'"),
        (lambda: inflow("2 X"), "an operator"),
        (lambda: inflow("__import__('os')"), "no function"),
        (lambda: inflow("a", a="b", b="a"), "circle"),
        (lambda: inflow("X", X=1), "both a species"),
        (lambda: inflow(1, [mc.Event("t = 3", {"X": 1})]), "=="),
        (lambda: inflow(1, [mc.Event("3", {"X": 1})]), "condition"),
        (lambda: inflow(1, [mc.Event("t > 3", {"Y": 1})]), "cannot assign"),
        (lambda: DECAY.simulate(1, initial={"X": 24.5}), "24.5"),
        (lambda: DECAY.simulate(1, initial={"X": -1}), "negative"),
        (lambda: DECAY.simulate(1, parameters={"K": 1}), "did you mean 'k'"),
        (lambda: DECAY.simulate(1, parameters={"k": -1}), "rate k"),
        (lambda: DECAY.simulate(1, tau=0.1), "tau-leap"),
        (lambda: DECAY.simulate(1, until=lambda x: x), "condition"),
        (lambda: SIR.simulate(1, parameters={"N": 3}), "defined as"),
        (lambda: mc.ReactionNetwork(["A -> B"], {}), "type Reaction"),
        (lambda: mc.ReactionNetwork.from_matrix([[1, 0]], lambda x: 1, [0]), "column"),
        (lambda: mc.ReactionNetwork.from_matrix([[1], [2]], lambda x: 1, [0]).simulate(1), "2 numbers"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


def test_a_condition_that_first_holds_just_after_the_start_fires():
    network = inflow(0, [mc.Event("t > 0", {"X": 1}, at_start=False)])
    for options in ({}, {"backend": "numpy"}, {"method": "rssa-cr"}):
        assert network.simulate(1, **options).final == network.solve_ode(1) == 1


def test_likely_slips_get_a_warning():
    with pytest.warns(mc.ReliabilityWarning, match="propensity="):
        mc.ReactionNetwork([R("A -> B", rate="0.1 * A")], {"A": 9})
    with pytest.warns(mc.ReliabilityWarning, match="leaves out 'A'"):
        mc.ReactionNetwork([R("A -> B", rate=1)], {"a": 9})


@pytest.mark.parametrize(("species", "most"), [(5, 1), (13, 7), (15, 7), (15, 8)])
def test_dense_changes_match_the_twin(species, most):
    """Many changes to a reaction are packed into words, of 13 entries from -7 to 7."""
    changes = np.random.default_rng(species).integers(-most, most + 1, (12, species))
    changes[0], changes[1], changes[:, 2] = most, -most, 0
    network = mc.ReactionNetwork.from_matrix(changes, lambda x: np.ones(12), [20] * species)
    paths = assert_twins(lambda backend: network.simulate([1, 5], n_paths=70, rng=1, backend=backend))
    assert paths.values.min() >= 0 and paths.final.std() > 1
