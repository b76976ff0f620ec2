"""The commonest functions of `scipy.linalg`, in plain Python for the evaluator."""

from typing import Any

import numpy as np
from scipy import linalg

from .linalg import backward, forward, require_finite, square
from .registry import in_python

_TERMS = 14  # of the exponential's series, which is then exact to rounding for a norm of ½


@in_python(linalg.cholesky)
def _cholesky(a: Any, lower: bool = False, *, check_finite: bool = True) -> np.ndarray:
    require_finite(a := square(a))
    return np.linalg.cholesky(a) if lower else np.linalg.cholesky(a.T).T


@in_python(linalg.cho_factor)
def _cho_factor(a: Any, lower: bool = False, *, check_finite: bool = True) -> tuple[np.ndarray, bool]:
    """SciPy promises nothing of the other triangle."""
    return linalg.cholesky(a, lower), lower


@in_python(linalg.cho_solve)
def _cho_solve(c_and_lower: tuple[Any, bool], b: Any, *, check_finite: bool = True) -> np.ndarray:
    root = square(c_and_lower[0]) if c_and_lower[1] else square(c_and_lower[0]).T
    x = backward(root.T, forward(root, b))
    require_finite(root, x)
    return x


@in_python(linalg.solve_triangular)
def _solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False, *, check_finite: bool = True) -> np.ndarray:
    is_transposed = {0: False, 1: True, "N": False, "T": True}[trans]
    a = square(a).T if is_transposed else square(a)
    x = forward(a, b) if lower != is_transposed else backward(a, b)
    require_finite(a, x)
    return x


@in_python(linalg.solve)
def _solve(a: Any, b: Any, *, assume_a: str | None = None, check_finite: bool = True) -> np.ndarray:
    if assume_a not in (None, "gen", "pos"):
        raise NotImplementedError
    require_finite(a := square(a))
    return linalg.cho_solve(linalg.cho_factor(a), b) if assume_a == "pos" else np.linalg.solve(a, b)


in_python(linalg.inv)(lambda a, *, check_finite=True: linalg.solve(a, np.eye(len(a))))
in_python(linalg.det)(lambda a, *, check_finite=True: np.linalg.det(a))


@in_python(linalg.lstsq)
def _lstsq(a: Any, b: Any) -> tuple[Any, ...]:
    x, squares, rank, singular_values = np.linalg.lstsq(a, b)
    return x, squares[0] if np.ndim(b) == 1 and len(a) > len(x) else squares, int(rank), singular_values


@in_python(linalg.expm)
def _expm(A: Any) -> np.ndarray:
    """By scaling and squaring."""
    a, identity = square(A), np.eye(len(A))
    norm = np.max(np.sum(np.abs(a), 0))
    if not norm < 1e5:  # where so many squarings would lose digits
        raise NotImplementedError
    squarings = int(np.ceil(np.log2(2 * norm + 1)))
    a, result = a * 0.5**squarings, identity.copy()
    for k in range(_TERMS, 0, -1):
        result = identity + a @ result / k
    for _ in range(squarings):
        result = result @ result
    require_finite(result)
    return result
