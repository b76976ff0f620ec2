"""Dicts and bounds, for every sampler."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmc as mc
from fastmc.mcmc.space import Space

from ..entry_points import same
from ..helpers import assert_near, assert_twins

SAMPLERS = {
    "nuts": partial(mc.nuts, n_draws=1500),
    "learnt walk": partial(mc.metropolis, n_draws=10_000),
    "given walk": partial(mc.metropolis, n_draws=20_000, step=0.4),
    "tempered": partial(mc.metropolis, n_draws=1000, tempering=True),
}


def named(p):
    total = mc.logpdf.beta(p["share"], 2, 5) + np.sum(2 * np.log(p["rates"] - 1) - 3 * p["rates"])
    return total + np.log(-p["debt"]) + 2 * p["debt"] - p["free"] ** 2


START = {"share": 0.5, "rates": [[2, 3]], "debt": -1, "free": 0}
BOUNDS = {"share": (0, 1), "rates": (1, None), "debt": (None, 0)}


@pytest.mark.parametrize("store", [True, False])
@pytest.mark.parametrize("name", SAMPLERS)
def test_means_within_bounds(name, store):
    chains = SAMPLERS[name](named, START, bounds=BOUNDS, store=store, rng=1)
    assert_near(chains.mean(), [2 / 7, 2, 2, -1, 0])
    assert chains["rates"].mean().value.shape == (1, 2) and chains.names[1] == "rates[0, 0]"
    if store:
        assert_near(chains.mean(lambda p: p["rates"][0, 1] * p["share"]), 4 / 7)
        assert chains["rates"].draws.min() > 1 and same(chains["rates[0, 1]"], chains["rates"].draws[..., 0, 1])


def test_numbers_vectors_and_names():
    assert_near(mc.nuts(lambda x: 0.0 * x, 3.0, 2000, bounds=(2, 6), rng=1).mean(lambda x: (x, x * x)), [4, 52 / 3])
    by_name = mc.metropolis(lambda x: -x @ x, [1, 1], 99, bounds={"b": (0, None)}, names=["a", "b"], rng=1)
    assert same(by_name, mc.metropolis(lambda x: -x @ x, [1, 1], 99, bounds=([None, 0], None), rng=1))
    labelled = pd.Series({"a": 1, "b": 1}), (pd.Series({"b": 0, "a": -np.inf}), None)
    assert same(by_name, mc.metropolis(lambda x: -x @ x, labelled[0], 99, bounds=labelled[1], rng=1))
    assert by_name.cov is None


def test_twin_and_continuing():
    run = partial(mc.metropolis, named, START, bounds=BOUNDS, warmup=100, n_chains=3, rng=1)
    first = assert_twins(partial(run, 20), rtol=1e-7)
    assert same(mc.merge([first, mc.metropolis(named, first, 30)]), run(50))
    with pytest.raises(ValueError, match="keeps its bounds"):
        mc.metropolis(named, first, 30, bounds={"free": (-1, 1)})
    with pytest.raises(ValueError, match="a run of metropolis, so nuts cannot"):
        mc.nuts(named, first, 30)


def test_a_proposal_gets_dicts_and_whole_entries():
    weights = np.log([1.0, 3.0, 4.0])
    draw = lambda rng, x: {"k": rng.integers(3), "x": x["x"] + rng.normal()}
    log_density = lambda p: weights[p["k"]] - (p["x"] - p["k"]) ** 2 / 2
    chains = mc.metropolis(
        log_density, {"k": 0, "x": mc.per_path(range(16))}, 9000, proposal=mc.Proposal(draw, None), rng=1
    )
    assert_near(chains.mean(), [11 / 8, 11 / 8])


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(1e-6, 1 - 1e-6))
def test_the_change_of_variables_is_undone(low, width, share):
    space = Space(
        (4,), None, np.array([[low, low, -np.inf, -np.inf], [low + width, np.inf, low + width, np.inf]]), True
    )
    x = np.full((1, 4), low + share * width)
    np.testing.assert_allclose(space.vectors(space.points(x, 0)), x, atol=1e-9)


@pytest.mark.parametrize(
    ("x0", "options", "message"),
    [
        ({"s": 0}, {"bounds": {"s": (0, None)}}, r"starts at s = 0, which is not inside its bounds \(0, inf\)"),
        ({"sigma": 1}, {"bounds": {"sgima": (0, None)}}, "did you mean 'sigma'"),
        ({"s": 1}, {"names": ["a"]}, "leave names out"),
        ({"s": np.nan}, {}, "must be finite"),
        ([1, 1], {"bounds": {"a": (0, 2)}}, "need x0 as a dict, or names"),
        ([1, 1], {"bounds": ([0, 0, 0], None)}, "shape"),
        ([1, 1], {"bounds": (2, 0)}, "low < high"),
        ([1, 1], {"bounds": 0}, "must be a pair"),
    ],
)
def test_bad_input(x0, options, message):
    with pytest.raises(ValueError, match=message):
        mc.nuts(lambda x: 0.0, x0, 10, **options)


def test_two_ranges_are_not_taken_for_two_ends():
    with pytest.raises(ValueError, match="a range for each component"):
        mc.metropolis(lambda x: -x @ x, [0.5, 3.0], 10, bounds=[(0, 2), (1, 5)])


@pytest.mark.parametrize("sampler", [mc.nuts, mc.metropolis])
@pytest.mark.parametrize("bounds", [(-1e15, 1e15), (-1e15, None), (None, 1e15), (-1e15, 2), (-3, 1e300)])
def test_generous_bounds_cost_no_digits(sampler, bounds):
    chains = sampler(lambda x: -0.5 * ((x - 1.3) / 0.1) ** 2, 1.0, 1000, bounds=bounds, rng=1)
    assert_near(chains.mean(), 1.3)
    assert chains.std() == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("store", [True, False])
def test_mass_that_rounds_to_a_bound_is_warned_of(store):
    chains = mc.nuts(lambda x: mc.logpdf.beta(x, 0.01, 0.01), 0.5, 500, bounds=(0, 1), store=store, rng=1)
    with pytest.warns(mc.ReliabilityWarning, match="within rounding of a bound"):
        chains.mean()
