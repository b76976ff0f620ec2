"""pandas objects are read by their labels, and SciPy's laws by their types."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc

from ..helpers import assert_near

NAMES = ["low", "mid", "high"]
P = pd.DataFrame([[0.9, 0.1, 0], [0.2, 0.5, 0.3], [0, 0.4, 0.6]], NAMES, NAMES)
LAW = pd.Series([8 / 15, 4 / 15, 3 / 15], NAMES)


@given(st.permutations(NAMES), st.permutations(NAMES), st.none() | st.permutations(NAMES))
def test_a_chain_is_the_same_in_any_order(rows, columns, states):
    chain = mc.MarkovChain(P.loc[rows, columns], states)
    assert list(chain.states) == (states or rows)
    np.testing.assert_allclose(chain.stationary(), LAW[list(chain.states)])
    np.testing.assert_allclose(chain.distribution(1, LAW[columns]), chain.stationary())
    assert chain.hitting_time(LAW[columns] < 0.21, pd.Series({"mid": 1.0})) == pytest.approx(10)
    walk = mc.MarkovChain.metropolis(LAW[columns], P.loc[rows], states)
    np.testing.assert_allclose(walk.stationary(), LAW[list(walk.states)])


def test_numbers_as_labels_and_tables_with_none():
    grades = pd.DataFrame(P.values, [3, 1, 2], ["3", "1", "2"]).sort_index(axis=1)
    assert mc.MarkovChain(grades).hitting_time(1, start=3) == pytest.approx(10)
    for table in (pd.DataFrame(P.values), pd.DataFrame(P.values, columns=NAMES), pd.DataFrame(P.values)[[2, 0, 1]]):
        np.testing.assert_allclose(mc.MarkovChain(table).stationary(), LAW)
    assert mc.MarkovChain(pd.DataFrame(P.values), NAMES).distribution(0, pd.Series([0, 1, 0]))[1] == 1
    assert mc.MarkovChain(P.values).distribution(0, pd.Series([0.75, 0.25], [2, 0]))[2] == 0.75


@pytest.mark.parametrize(
    "call",
    [
        lambda: mc.MarkovChain(P, ["a", "b", "c"]),
        lambda: mc.MarkovChain(P.rename(columns=str.upper)),
        lambda: mc.MarkovChain(P.values).distribution(1, LAW),
        lambda: mc.MarkovChain(P).distribution(1, pd.Series([0.5, 0.5], ["low", "low"])),
        lambda: mc.Discrete(["a", "b", "c"], LAW),
        lambda: mc.MultivariateNormal(LAW[:2], P.T @ P),
        lambda: mc.solve_sde(lambda t, x: x, lambda t, x: 0, LAW, 1, dt=1, names=["a", "b", "c"]),
        lambda: mc.ReactionNetwork([mc.Reaction("A ->", 1)], pd.Series([1, 2], ["A", "A"])),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(call):
    with pytest.raises(ValueError, match="label"):
        call()


def test_distributions():
    assert mc.Discrete(sorted(NAMES), LAW).pdf("high") == pytest.approx(0.2)
    table = pd.DataFrame({"value": [1, 2, 3], "p": [0.5, 0.3, 0.2]}, [3, 1, 2])
    assert mc.Discrete(table["value"], table["p"]).pdf(1) == 0.5
    with pytest.warns(mc.ReliabilityWarning, match="by position"):
        assert mc.Discrete([10, 20, 30], table["p"]).pdf(10) == 0.5
    cov = P.T @ P
    np.testing.assert_array_equal(mc.MultivariateNormal(LAW, cov.sort_index()).cov, cov)


def test_starts():
    still = lambda x0, **options: mc.solve_sde(lambda t, x: 0, lambda t, x: 0, x0, 1, dt=1, **options)
    assert still(LAW)["high"].final == still(LAW, names=sorted(NAMES)).final[:, 0] == 0.2
    assert still(LAW, absorb=(LAW.sort_index() - 0.01, None)).stop_times == np.inf
    assert list(still(mc.per_path(P), n_paths=3, names=sorted(NAMES))["high"].final) == list(P["high"])


def test_reactions():
    counts = pd.DataFrame({"B": [1, 2], "A": [30, 40]})
    net = mc.ReactionNetwork([mc.Reaction("A -> B", "k")], pd.Series({"A": 5, "B": 0}), pd.Series({"k": 0.0}))
    assert list(net.simulate(1, initial=mc.per_path(counts), n_paths=2)["A"].final) == [30, 40]
    assert net.simulate(1, initial=counts.iloc[0])["A"].final == 30 and list(net.evaluate("A", counts)) == [30, 40]
    built = mc.ReactionNetwork.from_matrix(pd.DataFrame({"A": [-1], "B": [1]}), lambda x: x[0], counts.iloc[0])
    assert dict(built.initial) == {"A": 30, "B": 1}


@pytest.mark.parametrize(
    "law",
    [
        stats.rv_discrete(name="uniform", values=(range(1, 7), [1 / 6] * 6)),
        stats.rv_histogram(([1, 3], [5, 6, 7]), name="norm"),
        stats.Normal(),
        stats.Normal(mu=2, sigma=3),
        stats.Uniform(a=1, b=4),
        2 * stats.truncate(stats.Normal(), 0, 1) + 1,
        stats.make_distribution(stats.gamma)(a=2.5),
    ],
    ids=lambda law: type(law).__name__,
)
def test_laws_of_scipy(law):
    assert_near(mc.expectation(lambda x: x, law, 4000, rng=1), law.mean())
    assert mc.importance_sample(lambda x: 1.0, law, law, 100, rng=1).value == pytest.approx(1)


def test_the_ends_of_a_box():
    assert mc.Uniform(pd.Series({"a": 0, "b": 1}), pd.Series({"b": 9, "a": 2})).mean().tolist() == [1, 5]
