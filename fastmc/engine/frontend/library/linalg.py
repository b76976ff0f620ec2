"""Linear algebra on small matrices, in plain Python for the evaluator. Large ones are left to LAPACK, lane by lane."""

import math
from typing import Any

import numpy as np

from ..values.flow import Declined, current
from .registry import in_python, models

_LARGEST = 24


@models()
def _check_small(shape: tuple[Any, ...]) -> None:
    largest = math.inf if current().is_only_way else _LARGEST
    if len(shape) != 2 or not all(isinstance(n, int) and n == shape[0] <= largest for n in shape):
        raise Declined("it does linear algebra on a large matrix")


@in_python(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = np.asarray(x, float)
    if ord is None or ord == "fro":
        return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))
    if x.ndim > 1 and not isinstance(axis, int) or ord <= 0:
        raise NotImplementedError
    if ord == np.inf:
        return np.max(np.abs(x), axis, keepdims=keepdims)
    return np.sum(np.abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


@in_python(np.linalg.cholesky)
def _cholesky(a: Any) -> np.ndarray:
    a = np.asarray(a, float)
    _check_small(a.shape)
    root = np.zeros(a.shape)
    for i in range(len(a)):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j and not rest > 0:
                raise np.linalg.LinAlgError
            root[i, j] = np.sqrt(rest) if i == j else rest / root[j, j]
    return root


@in_python()
def _eliminate(rows: np.ndarray) -> float:
    """Make the square on the left upper triangular, with partial pivoting. Returns the sign of the swaps."""
    sign, (n, width) = 1.0, rows.shape
    for k in range(n):
        for i in range(k + 1, n):  # swapping with each better row keeps every index the same in all lanes
            better = abs(rows[i, k]) > abs(rows[k, k])
            sign = -sign if better else sign
            for j in range(k, width):
                if better:
                    rows[i, j], rows[k, j] = rows[k, j], rows[i, j]
        for i in range(k + 1, n):
            factor = rows[i, k] / rows[k, k] if rows[k, k] != 0 else np.float64(0.0)
            for j in range(k + 1, width):
                rows[i, j] -= factor * rows[k, j]
    return sign


@in_python(np.linalg.solve)
def _solve(a: Any, b: Any) -> np.ndarray:
    _check_small(np.shape(a))
    n = len(a)
    rows = np.concatenate((np.asarray(a, float), np.reshape(b, (len(b), -1))), 1)
    _eliminate(rows)
    for i in range(n - 1, -1, -1):
        if rows[i, i] == 0:
            raise np.linalg.LinAlgError
        for j in range(n, rows.shape[1]):
            rest = rows[i, j]
            for k in range(i + 1, n):
                rest -= rows[i, k] * rows[k, j]
            rows[i, j] = rest / rows[i, i]
    return rows[:, n:].copy().reshape(np.shape(b))


in_python(np.linalg.inv)(lambda a: np.linalg.solve(a, np.eye(len(a))))


@in_python()
def _pivots(a: Any) -> tuple[float, np.ndarray]:
    _check_small(np.shape(a))
    rows = np.array(a, float)
    return _eliminate(rows), np.diagonal(rows)


@in_python(np.linalg.det)
def _det(a: Any) -> Any:
    sign, pivots = _pivots(a)
    return sign * np.prod(pivots)


_Signed = type(np.linalg.slogdet(np.eye(1)))


@in_python(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    sign, pivots = _pivots(a)
    return _Signed(sign * np.prod(np.sign(pivots)), np.sum(np.log(np.abs(pivots))))
