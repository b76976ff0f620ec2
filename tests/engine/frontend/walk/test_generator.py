"""Each method of `rng` against that of NumPy's `Generator`: what it refuses, the form of its draws, and their law."""

import inspect
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from fastmc.engine.frontend.generators.streams import PlainStream

from ....helpers import ALPHA

NUMBERS = st.sampled_from([0.5, 1, 3, 7, 0.25, 2.5, 40, 0, 0.0, -1, -1.5, [1, 2], [[0.25], [0.5]], 1e-3, 1e6, np.nan])
SIZES = st.sampled_from([None, 0, 2, (), (2, 2), (3, 0), -1])
ITEMS = st.sampled_from([4, 1, 0, [3, 1, 2], [[1, 2], [3, 4], [5, 6]], [0.5, 1.5], []])
SHARES = st.sampled_from([[0.2, 0.3, 0.5], [1.0], [0.5, 0.5], [0.0, 1.0, 0.0], [0.9, 0.9, 0.1], [-0.5, 1.5]])
SMOOTH = np.exp(-((np.arange(12)[:, None] - np.arange(12)) ** 2) / 200)
# By the method, the parameters that are not just numbers. Those of all the others are.
PARAMETERS = {
    "integers": [NUMBERS, NUMBERS | st.none(), SIZES, st.sampled_from([np.int64, np.int8, bool]), st.booleans()],
    "random": [SIZES, st.sampled_from([float, np.float32])],
    "standard_normal": [SIZES, st.sampled_from([float, np.float32])],
    "standard_exponential": [SIZES, st.sampled_from([float, np.float32])],
    "choice": [ITEMS, SIZES, st.booleans(), st.none() | SHARES],
    "permutation": [ITEMS],
    "permuted": [ITEMS],
    "shuffle": [ITEMS.map(np.array)],
    "dirichlet": [SHARES, SIZES],
    "multinomial": [NUMBERS, SHARES, SIZES],
    "multivariate_hypergeometric": [st.sampled_from([[3, 1, 2], [5], [0, 0], [-1, 4]]), st.integers(-1, 7), SIZES],
    "multivariate_normal": [st.just(np.arange(12.0)), st.sampled_from([SMOOTH, np.eye(12), np.ones((12, 12))]), SIZES],
    "hypergeometric": [*[st.integers(-1, 9)] * 3, SIZES],
    "bytes": [st.integers(1, 9)],
    "spawn": [st.integers(0, 3)],
}
METHODS = [name for name in dir(np.random.Generator) if name[0] != "_" and name != "bit_generator"]


def parameters_of(name):
    names = list(inspect.signature(getattr(PlainStream, name)).parameters)
    return PARAMETERS.get(name) or [*[NUMBERS] * (names.index("size") - 1), SIZES]


def draws(rng, name, args, n):
    """None if it raises."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            results = [getattr(rng, name)(*args) for _ in range(n)]
    except (TypeError, np.exceptions.AxisError):  # we take more types than NumPy does
        assume(isinstance(rng, PlainStream))
        return None
    except (ValueError, OverflowError, IndexError):
        return None
    return np.array([len(x) for x in results] if name in ("bytes", "spawn") else results)


@pytest.mark.parametrize("name", METHODS)
@settings(max_examples=60)
@given(data=st.data())
def test_method(name, data):
    args, ours = [data.draw(each) for each in parameters_of(name)], PlainStream()
    ours.start([11, 2**63 + 5, 2**40 + 99, 1])
    ours.random(20)
    got, right = draws(ours, name, args, 100), draws(np.random.default_rng(1), name, args, 100)
    is_moot = right is not None and (right.size == 0 or right.dtype.kind == "f" and np.isnan(right).any())
    if got is None or right is None:
        assert got is right or is_moot or got is not None and got.size == 0  # NaN is refused, and not passed on
        return
    assert got.shape == right.shape and (got.dtype == right.dtype or got.ndim == 1 and got.dtype == np.float32)
    if got.size and name != "shuffle" and not is_moot:
        assert stats.ks_2samp(*[x.reshape(100, -1)[:, -1] + 0.0 for x in (got, right)], method="asymp").pvalue > ALPHA
