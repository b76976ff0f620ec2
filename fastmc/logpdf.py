"""Log-densities, for plain Python, for fastmc's models and for your own `@njit` functions.

There is one for each family, with the family's parameters in the same order. Arguments broadcast. The result is -inf
outside the support, and also for an invalid parameter, so that a Metropolis step to such a value is rejected. NaN gives
NaN. For a discrete family it is the log of the mass function.

Examples
--------
>>> import fastmc as mc
>>> mc.logpdf.exponential([1.0, -1.0], 1.0)
array([ -1., -inf])
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from .engine.frontend.library.registry import in_python
from .engine.lanes import arrays, graph, jit, vmath

__all__ = [
    "bernoulli", "beta", "binomial", "cauchy", "discrete", "discrete_uniform", "exponential", "gamma", "geometric",
    "inverse_gamma", "lognormal", "multivariate_normal", "normal", "poisson", "student_t", "uniform", "weibull",
]  # fmt: skip
_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise)


def _lgamma(x: Any) -> Any:
    from scipy.special import gammaln

    return gammaln(x)


def _log(x: Any) -> Any:
    return np.log(x)


_scalar_log = jit.scalar_form(vmath.log, "d")


def _any_array(*kinds: Any) -> bool:
    return any(isinstance(kind, types.Array) for kind in kinds)


@overload(_where, **jit.OVERLOAD)
def _typed_where(condition: Any, then: Any, otherwise: Any) -> Any:
    return (
        _where
        if _any_array(condition, then, otherwise)
        else lambda condition, then, otherwise: then if condition else otherwise
    )


@overload(_lgamma, **jit.OVERLOAD)
def _typed_lgamma(x: Any) -> Any:
    return (
        (lambda x: np.array([math.lgamma(y) for y in x.ravel()]).reshape(x.shape))
        if _any_array(x)
        else lambda x: math.lgamma(x)
    )


@overload(_log, **jit.OVERLOAD)
def _typed_log(x: Any) -> Any:
    return _log if _any_array(x) else lambda x: _scalar_log(float(x))


@register_jitable(forceinline=True, **jit.OPTIONS)
def _unless(impossible: Any, value: Any) -> Any:
    return _where(impossible, -np.inf, value)


@register_jitable(forceinline=True, **jit.OPTIONS)
def _times(factor: Any, logarithm: Any) -> Any:
    """A product in which 0 · ∞ is 0."""
    return _where((factor == 0) & (np.abs(logarithm) == np.inf), 0.0, factor * logarithm)


@register_jitable(forceinline=True, **jit.OPTIONS)
def _not_a_count(x: Any) -> Any:
    return (x < 0) | (np.floor(x) < x) | (x == np.inf)


def _operand(x: Any) -> Any:
    if arrays.varies(x):
        return x if type(x) is graph.Value else arrays.traced(arrays.objects(x))
    return np.asarray(x, float)[()]


def _reals(values: Any) -> list[Any]:
    return [np.asarray(x, float) for x in values]


def _everywhere(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Make a formula work on lists, on lane values and in Numba code, and never warn."""

    @functools.wraps(formula)
    def function(*args: Any, **options: Any) -> Any:
        with np.errstate(all="ignore"):
            result = formula(*map(_operand, args), **{name: _operand(x) for name, x in options.items()})
        return float(result) if type(result) in (np.ndarray, np.float64) and not result.ndim else result

    in_python(function)(
        lambda *args, **options: formula(*_reals(args), **dict(zip(options, _reals(options.values()), strict=True)))
    )
    overload(function, **jit.OVERLOAD)(functools.wraps(formula)(lambda *args, **options: formula))
    return function


@_everywhere
def uniform(x: Any, low: Any, high: Any) -> Any:
    """Return the log-density of ``Uniform(low, high)`` at `x`.

    Examples
    --------
    >>> round(uniform(0.5, 0.0, 2.0), 3)
    -0.693
    """
    return _unless((x < low) | (x > high) | (high <= low), 0.0 * x - _log(high - low))


@_everywhere
def normal(x: Any, mean: Any, sd: Any) -> Any:
    """Return the log-density of ``Normal(mean, sd)`` at `x`.

    Examples
    --------
    >>> round(normal(1.0, 0.0, 2.0), 3)
    -1.737
    """
    z = (x - mean) * (1.0 / sd)
    return _unless(sd <= 0, -0.5 * z * z - (_log(sd) + _LOG_ROOT_TAU))


@_everywhere
def lognormal(x: Any, mu: Any, sigma: Any) -> Any:
    """Return the log-density of ``LogNormal(mu, sigma)`` at `x`.

    Examples
    --------
    >>> round(lognormal(1.0, 0.0, 2.0), 3)
    -1.612
    """
    z = (_log(x) - mu) * (1.0 / sigma)
    return _unless((x <= 0) | (sigma <= 0), -0.5 * z * z - _log(x) - (_log(sigma) + _LOG_ROOT_TAU))


@_everywhere
def exponential(x: Any, rate: Any) -> Any:
    """Return the log-density of ``Exponential(rate)`` at `x`.

    Examples
    --------
    >>> round(exponential(1.0, 2.0), 3)
    -1.307
    """
    return _unless((x < 0) | (rate <= 0), _log(rate) - rate * x)


@_everywhere
def gamma(x: Any, shape: Any, rate: Any) -> Any:
    """Return the log-density of ``Gamma(shape, rate)`` at `x`.

    Examples
    --------
    >>> round(gamma(1.0, 3.0, 2.0), 3)
    -0.614
    """
    value = _times(shape - 1, _log(x)) - rate * x + (shape * _log(rate) - _lgamma(shape))
    return _unless((x < 0) | (x == np.inf) | (shape <= 0) | (rate <= 0), value)


@_everywhere
def inverse_gamma(x: Any, shape: Any, scale: Any) -> Any:
    """Return the log-density of ``InverseGamma(shape, scale)`` at `x`.

    Examples
    --------
    >>> round(inverse_gamma(1.0, 3.0, 2.0), 3)
    -0.614
    """
    value = (shape * _log(scale) - _lgamma(shape)) - (shape + 1) * _log(x) - scale / x
    return _unless((x <= 0) | (shape <= 0) | (scale <= 0), value)


@_everywhere
def beta(x: Any, a: Any, b: Any) -> Any:
    """Return the log-density of ``Beta(a, b)`` at `x`.

    Examples
    --------
    >>> round(beta(0.5, 2.0, 2.0), 3)
    0.405
    """
    value = _times(a - 1, _log(x)) + _times(b - 1, np.log1p(-x)) + (_lgamma(a + b) - _lgamma(a) - _lgamma(b))
    return _unless((x < 0) | (x > 1) | (a <= 0) | (b <= 0), value)


@_everywhere
def weibull(x: Any, shape: Any, scale: Any) -> Any:
    """Return the log-density of ``Weibull(shape, scale)`` at `x`.

    Examples
    --------
    >>> round(weibull(1.0, 2.0, 1.0), 3)
    -0.307
    """
    log_z = _log(x / scale)
    value = _log(shape / scale) + _times(shape - 1, log_z) - np.exp(shape * log_z)
    return _unless((x < 0) | (x == np.inf) | (shape <= 0) | (scale <= 0), value)


@_everywhere
def cauchy(x: Any, loc: Any, scale: Any) -> Any:
    """Return the log-density of ``Cauchy(loc, scale)`` at `x`.

    Examples
    --------
    >>> round(cauchy(1.0, 0.0, 1.0), 3)
    -1.838
    """
    z = (x - loc) * (1.0 / scale)
    return _unless(scale <= 0, -np.log1p(z * z) - _log(math.pi * scale))


@_everywhere
def student_t(x: Any, df: Any) -> Any:
    """Return the log-density of ``StudentT(df)`` at `x`.

    Examples
    --------
    >>> round(student_t(1.0, 1.0), 3)
    -1.838
    """
    constant = _lgamma((df + 1) / 2) - _lgamma(df / 2) - 0.5 * _log(math.pi * df)
    return _unless(df <= 0, constant - (df + 1) / 2 * np.log1p(x * x / df))


@_everywhere
def bernoulli(x: Any, p: Any) -> Any:
    """Return the log-density of ``Bernoulli(p)`` at `x`.

    Examples
    --------
    >>> round(bernoulli(1, 0.5), 3)
    -0.693
    """
    return _unless(_not_a_count(x) | (x > 1) | (p < 0) | (p > 1), _times(x, _log(p)) + _times(1 - x, np.log1p(-p)))


@_everywhere
def binomial(x: Any, n: Any, p: Any) -> Any:
    """Return the log-density of ``Binomial(n, p)`` at `x`.

    Examples
    --------
    >>> round(binomial(1, 2, 0.5), 3)
    -0.693
    """
    ways = _lgamma(n + 1) - _lgamma(x + 1) - _lgamma(n - x + 1)
    value = ways + _times(x, _log(p)) + _times(n - x, np.log1p(-p))
    return _unless(_not_a_count(x) | _not_a_count(n) | (x > n) | (p < 0) | (p > 1), value)


@_everywhere
def geometric(x: Any, p: Any) -> Any:
    """Return the log-density of ``Geometric(p)`` at `x`.

    Examples
    --------
    >>> round(geometric(2, 0.5), 3)
    -1.386
    """
    return _unless(_not_a_count(x - 1) | (p <= 0) | (p > 1), _log(p) + _times(x - 1, np.log1p(-p)))


@_everywhere
def poisson(x: Any, rate: Any) -> Any:
    """Return the log-density of ``Poisson(rate)`` at `x`.

    Examples
    --------
    >>> round(poisson(2, 1.0), 3)
    -1.693
    """
    return _unless(_not_a_count(x) | (rate < 0), _times(x, _log(rate)) - rate - _lgamma(x + 1))


@_everywhere
def discrete_uniform(x: Any, low: Any, high: Any) -> Any:
    """Return the log-density of ``DiscreteUniform(low, high)`` at `x`.

    Examples
    --------
    >>> round(discrete_uniform(3, 1, 6), 3)
    -1.792
    """
    return _unless(_not_a_count(x - low) | (x > high), 0.0 * x - _log(high - low + 1))


@_everywhere
def discrete(x: Any, values: Any, probabilities: Any) -> Any:
    """Return the log-density of ``Discrete(values, probabilities)`` at `x`, where the values are numbers.

    Examples
    --------
    >>> round(discrete(5, [2, 5], [0.75, 0.25]), 3)
    -1.386
    """
    mass = (x == values[0]) * probabilities[0]
    for k in range(1, len(values)):
        mass = mass + (x == values[k]) * probabilities[k]
    return _where(x != x, np.nan, _log(mass))


@_everywhere
def multivariate_normal(x: Any, mean: Any, cov: Any) -> Any:
    """Return the log-density of ``MultivariateNormal(mean, cov)`` at one point `x`.

    It is -inf unless `cov` is positive definite. For many points use the distribution's own ``logpdf``.

    Examples
    --------
    >>> round(multivariate_normal([1.0, 0.0], [0.0, 0.0], [[2.0, 1.0], [1.0, 2.0]]), 3)
    -2.721
    """
    rest, left = [x[k] - mean[k] for k in range(len(x))], [[1.0 * entry for entry in row] for row in cov]
    total, invalid = -len(x) * _LOG_ROOT_TAU, False
    for k in range(len(x)):  # each coordinate given those before it
        variance = left[k][k]
        total, invalid = total - 0.5 * (rest[k] * rest[k] / variance + _log(variance)), invalid | (variance <= 0)
        for i in range(k + 1, len(x)):
            slope = left[i][k] / variance
            rest[i] -= slope * rest[k]
            for j in range(k + 1, i + 1):
                left[i][j] -= slope * left[j][k]
    return _unless(invalid, total)
