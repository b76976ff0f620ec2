from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse, stats

import fastmc as mc

from ..helpers import assert_counts, assert_law, assert_near, assert_twins

WEATHER = mc.MarkovChain([[0, 0.5, 0.5], [0.25, 0.5, 0.25], [0.25, 0.25, 0.5]], ["sunny", "cloudy", "rainy"])
TWO = mc.MarkovChain([[0.7, 0.3], [0.6, 0.4]], ["sunny", "cloudy"])
FOUR = mc.MarkovChain([[0.25, 0.25, 0, 0.5], [0, 1, 0, 0], [0.5, 0, 0.5, 0], [0.25] * 4], [1, 2, 3, 4])
SHOP = mc.MarkovChain(
    [[0.6, 0.3, 0.1, 0], [0.2, 0.5, 0.2, 0.1], [0, 0.1, 0.6, 0.3], [0, 0, 0, 1]],
    ["browsing", "cart", "checkout", "purchased"],
)
matrices = st.integers(1, 7).flatmap(
    lambda n: arrays(float, (n, n), elements=st.sampled_from([0.0, 0.0, 1.0, 2.0, 7.0]))
)


def birth_death(n, up, absorbing=False):
    stay, rise, fall = np.zeros(n), np.full(n - 1, up), np.full(n - 1, 1 - up)
    stay[[0, -1]] = (1, 1) if absorbing else (1 - up, up)
    if absorbing:
        rise[0] = fall[-1] = 0
    return sparse.diags_array([fall, stay, rise], offsets=[-1, 0, 1])


@pytest.mark.parametrize(
    ("chain", "start", "t", "state", "exact"),
    [
        (WEATHER, "cloudy", 2, "sunny", 0.1875),
        (WEATHER, "sunny", 4, "rainy", 0.3984375),
        (TWO, "sunny", 3, "sunny", 0.667),
        (TWO, 1, 3, "sunny", 0.666),
        (TWO, [0.2, 0.8], 1, "cloudy", 0.38),
        (TWO, {"sunny": 0.2, "cloudy": 0.8}, 2, "cloudy", 0.338),
        (FOUR, 3, 2, 2, 0.125),
        (FOUR, 1, 3, 3, 0.125),
        (SHOP, "browsing", 6, "purchased", 0.42834),
    ],
)
def test_c2_to_c5(chain, start, t, state, exact):
    assert chain.distribution(t, start)[chain.states.index(state)] == pytest.approx(exact)
    run = partial(chain.simulate, t, start=start, rng=1)
    shares = run(n_paths=1e5, store=False).shares()
    assert_near(shares, chain.distribution(range(t + 1), start))
    assert (run(n_paths=1e5).shares(state).value == shares.value[:, chain.states.index(state)]).all()
    assert_twins(partial(run, n_paths=70))


def test_until():
    run = partial(SHOP.simulate, start=[0.5, 0.5, 0, 0], until="purchased", n_paths=20_000, rng=1)
    ended, cut = assert_twins(run), assert_twins(partial(run, 6, times=[0, 2]))
    assert_near(ended.mean_stop_time(), SHOP.hitting_time("purchased", [0.5, 0.5, 0, 0]))
    assert (np.where(ended.stop_times <= 6, ended.stop_times, np.inf) == cut.stop_times).all() and (
        ended.final == 3
    ).all()
    held = WEATHER.simulate(40, start=mc.per_path([0, 1, 2] * 30), until=["sunny"], n_paths=90, rng=1)
    assert ((held.values == 0) == (held.times >= held.stop_times[:, None])).all() and not held.stop_times[::3].any()
    with pytest.raises(ValueError, match="may never reach"):
        SHOP.simulate(start=0, until="checkout")
    for backend in ("numba", "numpy"):
        with pytest.raises(mc.SimulationError, match="state [12] .*max_steps = 2 "):
            run(max_steps=2, start="checkout", backend=backend)


@given(matrices)
def test_any_small_chain(weights):
    weights = weights + np.diag(weights.sum(axis=1) == 0)
    P, n = weights / weights.sum(axis=1, keepdims=True), len(weights)
    chain, limit = mc.MarkovChain(P), np.linalg.matrix_power((P + np.eye(n)) / 2, 2**22)
    laws = chain.stationary_laws()
    np.testing.assert_allclose(laws, limit[[states[0] for states in chain.closed_classes]], atol=1e-7)
    hit = np.column_stack([chain.hitting_probability(states) for states in chain.closed_classes])
    np.testing.assert_allclose(hit @ laws, limit, atol=1e-7)
    np.testing.assert_allclose(
        chain.distribution(420 * 10**9, 0), chain.distribution(420 * 10**9 + chain.period, 0), atol=1e-9
    )
    times = chain.hitting_time(0)
    sure = np.isfinite(times)
    assert (sure == (chain.hitting_probability(0) == 1)).all() and sorted(sum(chain.classes, [])) == list(range(n))
    np.testing.assert_allclose(times[sure][1:], 1 + (P[:, sure] @ times[sure])[sure][1:])
    path = chain.simulate(200, start=0, rng=1).values[0]
    assert (P[path[:-1], path[1:]] > 0).all()


def test_awkward_chains():
    np.testing.assert_allclose(WEATHER.stationary(), [0.2, 0.4, 0.4])
    cycle = mc.MarkovChain(np.roll(np.eye(4), 1, axis=1))
    assert (cycle.period, cycle.is_irreducible, cycle.is_ergodic) == (4, True, False) and WEATHER.is_ergodic
    assert (cycle.stationary() == 0.25).all() and FOUR.classes == [[1, 3, 4], [2]]
    with pytest.raises(ValueError, match="3 closed classes.*stationary_laws"):
        mc.MarkovChain(np.eye(3)).stationary()
    weak = mc.MarkovChain([[0.5, 0.5, 1e-14, 0], [0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5], [3e-14, 0, 0.5, 0.5]])
    np.testing.assert_allclose(weak.stationary(), [3 / 8, 3 / 8, 1 / 8, 1 / 8], rtol=1e-12)
    assert weak.hitting_time(2, 0) == pytest.approx(2e14, rel=1e-12)
    for up in (0.1, 0.9):
        assert mc.MarkovChain(birth_death(700, up).toarray()).stationary().max() == pytest.approx(8 / 9)
    for rounded in (WEATHER.P * (1 - 1e-5), np.full((3, 3), 1 / 3, np.float32)):
        np.testing.assert_allclose(mc.MarkovChain(rounded).P.sum(axis=1), 1, rtol=1e-15)


def test_a_million_states():
    n = 10**6
    chain = mc.MarkovChain(birth_death(n, 0.6))
    run = partial(chain.simulate, 50, start=n // 2, rng=1)
    assert_law((run(n_paths=1e5, times=50).final - n // 2 + 50) // 2, stats.binom(50, 0.6))
    assert_near(run(n_paths=1e4, store=False).shares(n // 2)[2], 0.48)
    assert_twins(partial(run, n_paths=9))
    np.testing.assert_allclose(chain.stationary()[-2:], [2 / 9, 1 / 3])
    assert chain.is_ergodic and chain.hitting_time(n - 1, n - 11) == pytest.approx(50)


def test_a_large_chain_that_fans_out():
    n, rng = 100_000, np.random.default_rng(1)
    places = np.repeat(np.arange(n), 3), np.column_stack([(np.arange(n) + 1) % n, rng.integers(n, size=(n, 2))]).ravel()
    chain = mc.MarkovChain(sparse.coo_array((np.full(3 * n, 1 / 3), places)))
    law = chain.stationary()
    np.testing.assert_allclose(law @ chain.P, law, rtol=1e-7)
    assert 1 + (chain.P @ chain.hitting_time(7))[7] == pytest.approx(1 / law[7], rel=1e-6)


def test_many_dense_states():
    P = np.random.default_rng(1).dirichlet(np.ones(300), 300)
    run = partial(mc.MarkovChain(P).simulate, 2, start=5, rng=1)
    assert_counts(np.bincount(run(n_paths=1e6).values[:, 1], minlength=300), P[5])
    assert_twins(partial(run, n_paths=99))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_m5_metropolis_chain(form):
    weights = np.array([1.0, 4, 2, 0])
    chain = mc.MarkovChain.metropolis(
        weights, form([[0, 0.9, 0.1, 0], [0.2, 0.1, 0.3, 0.4], [0.5, 0.5, 0, 0], [0.25] * 4])
    )
    flow = weights[:, None] * sparse.csr_array(chain.P).toarray()
    np.testing.assert_allclose(flow, flow.T)
    np.testing.assert_allclose(chain.stationary(), weights / 7)
    assert_near(chain.simulate(200, start=3, times=200, n_paths=1e5, rng=1).shares(), weights / 7)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.MarkovChain(TWO.P.T), r"row 0 of P sums to 1.3.*P\.T"),
        (lambda: mc.MarkovChain([[1.5, -0.5], [0, 1]]), r"P\[0, 1\]"),
        (lambda: mc.MarkovChain([[1, 0]]), "square"),
        (lambda: mc.MarkovChain([[np.nan]]), "nan"),
        (lambda: mc.MarkovChain(sparse.csr_array([[np.nan]])), "nan"),
        (lambda: mc.MarkovChain(np.eye(2), "aa"), "different"),
        (lambda: WEATHER.simulate(3, start="suny"), "did you mean 'sunny'"),
        (lambda: FOUR.simulate(3, start=0), "no state 0"),
        (lambda: WEATHER.simulate(3, start=[0.5, 0.6, 0]), "sum to 1"),
        (lambda: WEATHER.simulate(3, start=0, times=4), "past n_steps"),
        (lambda: WEATHER.simulate(3, start=0, times=0.5), "whole"),
        (lambda: WEATHER.simulate(start=0), "stopping rule"),
        (lambda: WEATHER.simulate(1e13, start=0), "times="),
        (lambda: WEATHER.simulate(3, start=mc.per_path([3])), "no state"),
        (lambda: mc.MarkovChain.metropolis([1, -1], TWO), "weights"),
        (lambda: mc.random_walk(5, p=1.5), "p must"),
        (lambda: mc.random_walk(5, p=0.5, dim=2), "each of 2 axes"),
        (lambda: mc.random_walk(5, start=0.5), "whole"),
        (lambda: mc.random_walk(absorb=(1, 5)), "within absorb"),
        (lambda: mc.random_walk(p=0.6, absorb=(-3, None)), "never stop"),
        (lambda: mc.random_walk(), "stopping rule"),
        (lambda: mc.SnakesAndLadders({5: 9, 9: 7, 7: 5}), "cycle"),
        (lambda: mc.SnakesAndLadders({5: 5}), "cycle"),
        (lambda: mc.SnakesAndLadders(dict.fromkeys(range(94, 100), 2)), "never finish"),
        (lambda: mc.SnakesAndLadders({}, size=9, faces=[2, 3]), "from square 8"),
        (lambda: mc.SnakesAndLadders({100: 1}), "jumps"),
        (lambda: mc.SnakesAndLadders(size=50), "classic"),
        (lambda: mc.SnakesAndLadders(overshoot="wrap"), "overshoot"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize(
    ("rules", "mean"),
    [
        ({}, 39.2251223),
        ({"overshoot": "win"}, 35.834938),
        ({"overshoot": "bounce"}, 43.324597),
        ({"start": 1}, 39.8776207),
    ],
)
def test_c1_snakes_and_ladders(rules, mean):
    board = mc.SnakesAndLadders(**rules)
    assert board.chain().hitting_time(100, board.start) == pytest.approx(mean, abs=1e-6)
    games, law = board.play(1e6, rng=1), board.chain().hitting_distribution(100, board.start, 1500)
    assert_counts(np.bincount(games.values, minlength=1501), law)
    assert (assert_twins(partial(board.play, 300, rng=1)).values == games.values[:300]).all()
    if not rules:
        assert (law[30], law[:31].sum()) == pytest.approx((0.0213224, 0.4593658), abs=1e-7)
        assert law @ (np.arange(1501) - mean) ** 2 == pytest.approx(25.224957**2)


def test_other_boards():
    board = mc.SnakesAndLadders({3: 7, 7: 2900, 2950: 5}, size=3000, faces=[1, 1, 2, 30], overshoot="bounce")
    assert_near(assert_twins(partial(board.play, 200, rng=1)).mean(), board.chain().hitting_time(3000, 0))
    assert mc.SnakesAndLadders(start=100).play(2).values.tolist() == [0, 0]
    cut = assert_twins(partial(mc.SnakesAndLadders().play, 500, max_rolls=31, on_failure="drop", rng=1))
    assert cut.failed.tolist() == np.flatnonzero(mc.SnakesAndLadders().play(500, rng=1).values > 31).tolist()


def test_c6_walks():
    line = mc.random_walk(100, p=0.7, n_paths=1e5, times=[10, 100], rng=1)
    assert_law((line.final + 100) // 2, stats.binom(100, 0.7))
    for dim in (1, 2, 3):
        walk = assert_twins(partial(mc.random_walk, 30, dim=dim, n_paths=20_000, rng=1))
        assert (abs(np.diff(walk.values, axis=1)).sum(axis=2) == 1).all()
        assert_near((walk.values**2).sum(axis=2)[:, 1:], np.arange(1, 31))
    assert_near(mc.random_walk(10, p=[0.4, 0.1, 0, 0.5], start=[5, 0], n_paths=1e5, rng=1).final, [8, -5])


def test_c7_gamblers_ruin():
    exact, games = (
        mc.MarkovChain(birth_death(101, 0.5, True)),
        mc.random_walk(start=30, absorb=(0, 100), n_paths=5e4, rng=1),
    )
    assert (exact.hitting_probability(0, 30), exact.hitting_time([0, 100], 30)) == pytest.approx((0.7, 2100))
    assert_near(games.final == 0, 0.7)
    assert_near(games.mean_stop_time(), 2100)


def test_c8_start_up():
    exact = mc.MarkovChain(birth_death(51, 0.6, True))
    assert (exact.hitting_probability(0, 5), exact.hitting_time([0, 50], 5)) == pytest.approx(
        (0.1316872, 192.07819), rel=1e-6
    )
    firms = mc.random_walk(p=0.6, start=5, absorb=(0, 50), n_paths=2e5, rng=1)
    bankrupt, profit = firms.final == 0, 2 * firms.final - 10 - 0.21 * firms.stop_times
    assert_near(bankrupt, 0.1316872)
    assert_near(profit[~bankrupt], 44.342417)
    assert_near(-profit[bankrupt], 15.249999)


def test_absorbed_walks_are_the_same_paths_in_both_drivers():
    run = partial(
        mc.random_walk, dim=2, start=mc.per_path(np.arange(300) % 5), absorb=([-3, -np.inf], 4), n_paths=300, rng=1
    )
    ended, long = assert_twins(run), assert_twins(partial(run, 1e9, times=[3, 1e9]))
    assert (ended.final == long.final).all() and (ended.stop_times == long.stop_times).all()


def test_pictures():
    assert {"sunny", "0.7", "0.4"} <= {text.get_text() for text in TWO.plot().texts}
    assert len(mc.SnakesAndLadders().plot().patches) == 19
    assert len(WEATHER.simulate(5, start=0, n_paths=99, store=False).plot().lines) == 3
    assert len(SHOP.simulate(start=0, until=3, n_paths=9).plot().patches) == 4
    assert mc.random_walk(9, dim=2, n_paths=3).plot_space().get_ylabel() == "y"
