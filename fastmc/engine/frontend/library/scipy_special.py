"""The functions of `scipy.special` that are not ufuncs."""

from typing import Any

import numpy as np
from scipy import special

from .registry import in_python


@in_python(special.logsumexp)
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    a = np.asarray(a, float)
    top = np.max(a, axis, keepdims=axis is not None)
    top = np.where(np.isfinite(top), top, 0.0)
    terms = np.exp(a - top) if b is None else b * np.exp(a - top)
    total = np.log(np.sum(terms, axis, keepdims=keepdims))
    return total + (top if axis is None else np.reshape(top, np.shape(total)))


@in_python(special.log_softmax)
def _log_softmax(x: Any, axis: Any = None) -> Any:
    return np.asarray(x) - special.logsumexp(x, axis, keepdims=axis is not None)


@in_python(special.softmax)
def _softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(np.asarray(x) - np.max(x, axis, keepdims=axis is not None))
    return weights / np.sum(weights, axis, keepdims=axis is not None)


in_python(special.factorial)(lambda n: np.where(np.less(n, 0), 0.0, special.gamma(np.add(n, 1.0))))
