"""What the log-densities are written in. Each part serves NumPy, the evaluator, lane values and a user's Numba code."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from ...lanes import arrays, graph, jit, vmath
from .registry import in_python

LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise)


def lgamma(x: Any) -> Any:
    from scipy.special import gammaln

    return gammaln(x)


def log(x: Any) -> Any:
    return np.log(x)


def log_ndtr(x: Any) -> Any:
    from scipy import special

    return special.log_ndtr(x)


def log_i0e(x: Any) -> Any:
    """log I₀(x) - x."""
    from scipy.special import i0e

    return np.log(i0e(x))


def root_or_nan(matrix: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor. Its last entry is NaN unless the matrix is positive definite."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.full(np.shape(matrix), np.nan)


def forward(root: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """x with L x = b for each column b, where L is the lower triangle."""
    from scipy.linalg import solve_triangular

    return solve_triangular(root, columns, lower=True, check_finite=False)


def root_in_loops(a: np.ndarray) -> np.ndarray:
    root = np.zeros(a.shape)
    for i in range(len(a)):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = np.sqrt(rest if rest > 0 else np.nan) if i == j else rest / root[j, j]
    return root


def forward_in_loops(root: np.ndarray, columns: np.ndarray) -> np.ndarray:
    x = columns.copy()
    for i in range(len(root)):
        for j in range(x.shape[1]):
            rest = x[i, j]
            for k in range(i):
                rest -= root[i, k] * x[k, j]
            x[i, j] = rest / root[i, i]
    return x


overload(root_or_nan, **jit.OVERLOAD)(lambda a: root_in_loops)
overload(forward, **jit.OVERLOAD)(lambda root, columns: forward_in_loops)
_part = register_jitable(forceinline=True, **jit.OPTIONS)
_scalar_log_ndtr = jit.scalar_form(functools.partial(graph.apply, "log_ndtr"), "d")
_scalar_log = jit.scalar_form(vmath.log, "d")


def _any_array(*kinds: Any) -> bool:
    return any(isinstance(kind, types.Array) for kind in kinds)


@overload(where, **jit.OVERLOAD)
def _typed_where(condition: Any, then: Any, otherwise: Any) -> Any:
    return (
        where
        if _any_array(condition, then, otherwise)
        else lambda condition, then, otherwise: then if condition else otherwise
    )


def _in_numba(function: Callable[[Any], Any], of_number: Callable[[float], float]) -> None:
    one = _part(of_number)
    of_array = lambda x: np.array([one(y) for y in x.ravel()]).reshape(x.shape)
    overload(function, **jit.OVERLOAD)(lambda x: of_array if _any_array(x) else lambda x: one(x))


def _log_i0e_of_number(x: float) -> float:
    """The mean of a periodic function, for which the midpoint rule is exact to rounding."""
    if not abs(x) < 1e6:
        return 0.125 / x - 0.5 * np.log(2 * math.pi * x)
    n = 20 + int(5 * math.sqrt(abs(x)))
    return np.log(np.mean(np.exp(-2 * x * np.sin((np.arange(n) + 0.5) * (0.5 * math.pi / n)) ** 2)))


_in_numba(lgamma, lambda x: math.lgamma(x))
_in_numba(log_ndtr, lambda x: _scalar_log_ndtr(float(x)))
_in_numba(log_i0e, _log_i0e_of_number)


@overload(log, **jit.OVERLOAD)
def _typed_log(x: Any) -> Any:
    return log if _any_array(x) else lambda x: _scalar_log(float(x))


@_part
def unless(impossible: Any, value: Any) -> Any:
    return where(impossible, -np.inf, value)


@_part
def times(factor: Any, logarithm: Any) -> Any:
    """A product in which 0 · ∞ is 0."""
    return where((factor == 0) & (np.abs(logarithm) == np.inf), 0.0, factor * logarithm)


@_part
def not_a_count(x: Any) -> Any:
    return (x < 0) | (np.floor(x) < x) | (x == np.inf)


@_part
def log_rising(x: Any, step: Any) -> Any:
    """log Γ(x + step) - log Γ(x). For a large x those would cancel, and so Stirling's series are subtracted instead."""
    far = (x - 0.5) * np.log1p(step / x) + step * (log(x + step) - 1.0) - step / (12.0 * x * (x + step))
    return where(x > 1e4, far, lgamma(x + step) - lgamma(x))


@_part
def log1p_over(c: Any, x: Any) -> Any:
    """log(1 + c·x) / c, which is smooth at c = 0."""
    y = where(c == 0, c * where(np.abs(x) < np.inf, x, 0.0), c * x)
    return where(np.abs(y) < 1e-4, x * (1.0 - y * (0.5 - y * (1 / 3 - y / 4))), np.log1p(y) / c)


@_part
def log_beta(a: Any, b: Any) -> Any:
    small = where(a < b, a, b)
    return lgamma(small) - log_rising(where(a < b, b, a), small)


@_part
def log_ways(n: Any, k: Any) -> Any:
    """Of choosing k from n."""
    fewer = where(2 * k < n, k, n - k)
    return log_rising(n - fewer + 1.0, fewer) - lgamma(fewer + 1.0)


@_part
def log_normal_mass(low: Any, high: Any) -> Any:
    """Between two points, from the tail that they are nearer to."""
    inner, outer = log_ndtr(where(low > 0, -low, high)), log_ndtr(where(low > 0, -high, low))
    return inner + log(-np.expm1(outer - inner))


def _operand(x: Any) -> Any:
    if arrays.varies(x):
        return x if type(x) is graph.Value else arrays.traced(arrays.objects(x))
    return np.asarray(x, float)[()]


def _reals(values: Any) -> list[Any]:
    return [np.asarray(x, float) for x in values]


def everywhere(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Make a formula work on lists, on lane values and in Numba code, and never warn."""

    @functools.wraps(formula)
    def function(*args: Any, **options: Any) -> Any:
        with np.errstate(all="ignore"):
            result = formula(*map(_operand, args), **{name: _operand(x) for name, x in options.items()})
        return float(result) if type(result) in (np.ndarray, np.float64) and not result.ndim else result

    in_python(function)(
        lambda *args, **options: formula(*_reals(args), **dict(zip(options, _reals(options.values()), strict=True)))
    )
    function.__module__ = "fastmc.logpdf"
    overload(function, **jit.OVERLOAD)(functools.wraps(formula)(lambda *args, **options: formula))
    return function
