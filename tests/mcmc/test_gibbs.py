"""The user's own updates."""

from functools import partial

import numpy as np
import pytest
from scipy import special

import fastmc as mc

from ..entry_points import same
from ..helpers import assert_near, assert_twins, controls
from .test_metropolis import RETURNS

COUNTS = np.array([4, 5, 3, 6, 4, 2, 1, 3, 0, 1, 2, 0])


def returns(rng, p, data):
    precision = len(data) / p["v"] + 100
    p["mu"] = rng.normal((data.sum() / p["v"] + 5) / precision, precision**-0.5)
    p["v"] = (0.0004 + np.sum((data - p["mu"]) ** 2) / 2) / rng.gamma(2 + len(data) / 2)
    return p


def change_point(rng, p):
    k, totals = p["k"], np.cumsum(COUNTS)
    p["rates"][0] = rng.gamma(1 + totals[k], 1 / (k + 2))
    p["rates"][1] = rng.gamma(1 + totals[-1] - totals[k], 1 / (len(COUNTS) - k))
    early, late = p["rates"]
    weights = special.softmax(totals * np.log(early / late) - np.arange(12) * (early - late))
    return {"k": rng.choice(12, p=weights), "rates": p["rates"]}


def test_m4_runs_in_lanes_and_continues():
    run = partial(mc.gibbs, returns, args=(RETURNS,))
    with controls() as seen:
        chains = run({"mu": 0, "v": 1}, 4000, rng=1)
    assert not any(control.calls_scalar_code for control in seen)
    assert_near(chains.mean(lambda p: (p["mu"], np.sqrt(p["v"]))), [0.0643347, 0.0828548], bias=1e-7)
    assert same(mc.merge([chains, run(chains, 9)]), run({"mu": 0, "v": 1}, 4009, rng=1))


def test_an_index_is_an_int_and_other_ints_are_not():
    run = partial(mc.gibbs, change_point, {"k": 3, "rates": [1, 1]}, rng=1)
    assert_twins(partial(run, 20, warmup=3))
    early, k = np.cumsum(COUNTS) + 1, np.arange(12)
    late = COUNTS.sum() + 2 - early
    logs = special.gammaln(early) - early * np.log(k + 2) + special.gammaln(late) - late * np.log(12 - k)
    assert_near(run(4000).mean()[:2], [special.softmax(logs) @ x for x in (k, early / (k + 2))])


def test_states_of_indices():
    moves = np.array([0.2, 0.6])
    assert_near(mc.gibbs(lambda rng, k: int(rng.random() < moves[k]), 0, 5000, rng=1).mean(), 1 / 3)
    both = mc.gibbs(lambda rng, k: rng.random(2) < moves[k], [0, 1], 5000, rng=1)
    assert_near(mc.merge([both, mc.gibbs(lambda rng, k: rng.random(2) < moves[k], both, 9)]).mean(), 1 / 3)


def test_an_update_that_does_not_mix_warns():
    with pytest.warns(mc.ReliabilityWarning, match="not mixed"):
        mc.gibbs(lambda rng, x: x, 1.0, 500).mean()


def test_bad_updates():
    with pytest.raises(mc.SimulationError, match="that update gave from .* is not finite"):
        mc.gibbs(lambda rng, x: np.sqrt(x + rng.normal()), 1.0, 100, rng=1)
    with pytest.raises(ValueError, match="update must return a dict with the names and shapes of x0"):
        mc.gibbs(lambda rng, x: {"b": 1.0}, {"a": 1.0}, 9)
    with pytest.raises(ValueError, match="a point of x0's shape"):
        mc.gibbs(lambda rng, x: 1.0, [0, 0], 9)
    with pytest.raises(TypeError, match="update must take 2 argument"):
        mc.gibbs(lambda x: x, 0.0, 9)


def heat_bath(rng, state, coupling):
    spins = state["spins"]
    for i in range(len(spins)):
        field = coupling * (spins[i - 1] + spins[(i + 1) % len(spins)])
        spins[i] = 1 if rng.random() < 1 / (1 + np.exp(-2 * field)) else -1
    return state


def test_a_state_of_many_thousands_is_compiled():
    run = lambda n, **options: mc.gibbs(heat_bath, {"spins": np.ones(6000, int)}, n, args=(0.3,), rng=1, **options)
    short = run(2, warmup=0, n_chains=3, backend="numba").draws
    assert np.array_equal(short, run(2, warmup=0, n_chains=3, backend="numpy").draws)
    assert np.array_equal(short, run(2, warmup=0, n_chains=11, workers=2).draws[:3])
    spins = run(1, warmup=30, n_chains=64).draws[:, 0]
    assert_near(mc.estimate((spins * np.roll(spins, 1, axis=1)).mean(axis=1)), np.tanh(0.3))


def test_a_long_state_with_a_density_agrees_with_the_twin():
    def shrink(rng, x):
        x[7 ** int(rng.integers(26)) % len(x)] *= 0.5
        return x + 0.02 * rng.normal(size=len(x))

    options = {"proposal": mc.Proposal(shrink, None), "warmup": 0, "n_chains": 3, "rng": 1}
    run = lambda backend: mc.metropolis(lambda x: -0.5 * x @ x, np.ones(600), 9, backend=backend, **options)
    assert np.allclose(run("numba").draws, run("numpy").draws) and np.ptp(run("numba").draws[..., 0]) > 0
