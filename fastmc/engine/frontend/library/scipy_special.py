"""The functions of `scipy.special` that are not ufuncs."""

from typing import Any

import numpy as np
from scipy import special

from .registry import in_python


@in_python()
def _wide(a: Any) -> Any:
    if np.asarray(a).dtype.itemsize < 8:
        raise NotImplementedError
    return np.asarray(a, float)


@in_python(special.logsumexp)
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    a = given = _wide(a)
    if b is not None:
        a = np.where(np.equal(b, 0), -np.inf, a)
        if not np.min(b) >= 0 or np.max(b) == np.inf:
            raise NotImplementedError
    top = np.max(a, axis, keepdims=axis is not None)
    top = np.where(np.isfinite(top), top, 0.0)
    # A term of weight 0 still has a slope in its weight.
    terms = np.exp(a - top) if b is None else b * np.exp(np.where(given - top < 700, given, a) - top)
    total = np.log(np.sum(terms, axis, keepdims=keepdims))
    return total + (top if axis is None else np.reshape(top, np.shape(total)))


@in_python(special.log_softmax)
def _log_softmax(x: Any, axis: Any = None) -> Any:
    return _wide(x) - special.logsumexp(x, axis, keepdims=axis is not None)


@in_python(special.softmax)
def _softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(_wide(x) - np.max(x, axis, keepdims=axis is not None))
    return weights / np.sum(weights, axis, keepdims=axis is not None)


in_python(special.factorial)(lambda n: np.where(np.less(n, 0), 0.0, special.gamma(np.add(n, 1.0))))
in_python(special.comb)(lambda N, k: np.where(np.less_equal(k, N) & np.greater_equal(k, 0), special.binom(N, k), 0.0))


@in_python(special.multigammaln)
def _multigammaln(a: Any, d: int) -> Any:
    if np.any(np.less_equal(a, 0.5 * (d - 1))):
        raise ValueError
    return 0.25 * d * (d - 1) * np.log(np.pi) + np.sum(special.gammaln(np.expand_dims(a, -1) - np.arange(d) / 2), -1)
