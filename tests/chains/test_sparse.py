"""Large sparse chains get accurate answers, or an error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

import fastmc as mc
from fastmc.chains import elimination


def walk_in(potential):
    up, down = (0.5 * np.exp(np.minimum(sign * np.diff(potential), 0)) for sign in (-1, 1))
    matrix = sparse.diags_array([down, 1 - np.r_[up, 0] - np.r_[0, down], up], offsets=[-1, 0, 1], format="csr")
    return matrix, special.softmax(-potential), up


def two_wells(n, height):
    x = np.linspace(-1.5, 1.5, n)
    return height * (x * x - 1) ** 2 + 0.5 * x


@pytest.mark.parametrize(("n", "height"), [(1502, 40), (1502, 1), (20_000, 300)])
def test_two_wells(n, height):
    matrix, law, up = walk_in(two_wells(n, height))
    chain, a, b = mc.MarkovChain(matrix), n // 6, 5 * n // 6
    np.testing.assert_allclose(chain.stationary(), law, rtol=1e-7)
    assert chain.hitting_time(b, a) == pytest.approx(np.sum((np.cumsum(law)[:-1] / law[:-1] / up)[a:b]), rel=1e-7)


def test_two_wells_in_a_plane():
    (along, law, _), (across, other, _) = walk_in(two_wells(100, 60)), walk_in(np.linspace(0, 30, 40))
    chain = mc.MarkovChain(sparse.csr_array(sparse.kronsum(across, along) / 2))
    np.testing.assert_allclose(chain.stationary(), np.kron(law, other), rtol=1e-7)


def test_a_law_that_spans_more_than_floats_do():
    matrix, law, _ = walk_in(np.minimum(np.arange(5000), 100 - 0.5 * np.arange(5000)))
    np.testing.assert_allclose(mc.MarkovChain(matrix).stationary(), law, rtol=1e-7, atol=1e-250)
    with pytest.raises(ValueError, match="floats cannot hold"):
        mc.MarkovChain(matrix).hitting_time(0, 4999)


def test_a_well_connected_chain():
    n, rng = 30_000, np.random.default_rng(1)
    matrix = sum(sparse.csr_array((np.full(n, 0.25), (np.arange(n), rng.permutation(n)))) for _ in range(4))
    np.testing.assert_allclose(mc.MarkovChain(matrix).stationary(), 1 / n, rtol=1e-6)


@given(st.integers(1, 30), st.integers(0, 99))
def test_the_sparse_elimination_is_the_dense_one(n, seed):
    rng = np.random.default_rng(seed)
    rates, exits = rng.random((n, n)) ** 20 * (rng.random((n, n)) < 0.2) * (1 - np.eye(n)), rng.random(n) ** 20
    (reduced, pivots), (dense, dense_pivots) = (
        elimination.of_sparse(sparse.csr_array(rates), exits),
        elimination.of_dense(rates, exits),
    )
    np.testing.assert_allclose(pivots, dense_pivots, rtol=1e-12)
    np.testing.assert_allclose(reduced.toarray(), dense * (1 - np.eye(n)), rtol=1e-12)
