"""The log-densities of vectors and matrices, each at one point."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from .density_parts import LOG_ROOT_TAU, everywhere, forward, lgamma, log, not_a_count, root_or_nan, times, unless

_SLACK = 1e-9  # within which shares add up to 1, and a correlation matrix has ones on its diagonal


@register_jitable
def _floats(x: Any) -> np.ndarray:
    return np.asarray(x) * 1.0


@register_jitable
def _factored(matrix: Any) -> tuple[float, np.ndarray, bool]:
    """Half the log of its determinant, its Cholesky factor, and whether it has none although it has no NaN."""
    root = root_or_nan(_floats(matrix))
    return np.sum(log(np.diag(root))), root, np.isnan(root[-1, -1]) & ~np.isnan(np.sum(_floats(matrix)))


@everywhere
def multivariate_normal(x: Any, mean: Any, cov: Any) -> Any:
    """Return the log-density of ``MultivariateNormal(mean, cov)`` at one point `x`.

    It is -inf unless `cov` is positive definite. For many points use the distribution's own ``logpdf``.

    Examples
    --------
    >>> round(multivariate_normal([1.0, 0.0], [0.0, 0.0], [[2.0, 1.0], [1.0, 2.0]]), 3)
    -2.721
    """
    half_log_det, root, is_invalid = _factored(cov)
    z = forward(root, (_floats(x) - _floats(mean)).reshape(-1, 1))
    return unless(is_invalid, -0.5 * np.sum(z * z) - half_log_det - len(z) * LOG_ROOT_TAU)


@everywhere
def dirichlet(x: Any, alpha: Any) -> Any:
    """Return the log-density of Dirichlet's law at the shares `x`, which add up to 1.

    Examples
    --------
    >>> round(dirichlet([0.2, 0.3, 0.5], [1.0, 1.0, 1.0]), 3)
    0.693
    """
    shares, weights = _floats(x), _floats(alpha)
    value = lgamma(np.sum(weights)) + np.sum(times(weights - 1, log(shares)) - lgamma(weights))
    return unless(np.any((shares < 0) | (weights <= 0)) | (abs(np.sum(shares) - 1) > _SLACK), value)


@everywhere
def multinomial(x: Any, n: Any, p: Any) -> Any:
    """Return the log-density of the counts `x` in `n` trials, for probabilities `p` that add up to 1.

    Examples
    --------
    >>> round(multinomial([1, 1, 0], 2, [0.5, 0.25, 0.25]), 3)
    -1.386
    """
    counts, shares = _floats(x), _floats(p)
    value = lgamma(n + 1.0) + np.sum(times(counts, log(shares)) - lgamma(counts + 1))
    is_outside = np.any(not_a_count(counts) | (shares < 0)) | (abs(np.sum(counts) - n) > 0)
    return unless(is_outside | (abs(np.sum(shares) - 1) > _SLACK), value)


@everywhere
def wishart(x: Any, df: Any, scale: Any) -> Any:
    """Return the log-density of Wishart's law at the matrix `x`. Its mean is `df` times the matrix `scale`.

    Examples
    --------
    >>> round(wishart([[2.0, 0.0], [0.0, 1.0]], 3.0, [[1.0, 0.0], [0.0, 1.0]]), 3)
    -4.031
    """
    (half_log_det, root, is_outside), (half_log_scale, scale_root, is_invalid) = _factored(x), _factored(scale)
    dim, whitened = len(root), forward(scale_root, root)
    constant = 0.25 * dim * (dim - 1) * math.log(math.pi) + np.sum(lgamma(0.5 * (df - np.arange(dim))))
    constant = constant + df * (half_log_scale + 0.5 * dim * math.log(2))
    value = (df - dim - 1) * half_log_det - 0.5 * np.sum(whitened * whitened) - constant
    return unless(is_outside | is_invalid | (df <= dim - 1), value)


@everywhere
def lkj(x: Any, eta: Any) -> Any:
    """Return the log-density of Lewandowski, Kurowicka and Joe's law at the correlation matrix `x`.

    It is the density of the entries below the diagonal. It is uniform for an `eta` of 1, and a larger one favours weak
    correlations.

    Examples
    --------
    >>> round(lkj([[1.0, 0.3], [0.3, 1.0]], 1.0), 3)
    -0.693
    """
    half_log_det, root, is_outside = _factored(x)
    rows = np.arange(1.0, len(root))  # by the number of their entries below the diagonal
    top = eta + 0.5 * (len(root) - 1)
    constant = np.sum(0.5 * rows * math.log(math.pi) + lgamma(top - 0.5 * rows) - lgamma(top))
    is_outside = is_outside | np.any(np.abs(np.diag(_floats(x)) - 1) > _SLACK)
    return unless(is_outside | (eta <= 0), 2 * (eta - 1) * half_log_det - constant)
