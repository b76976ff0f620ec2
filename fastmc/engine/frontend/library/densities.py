"""The log-densities of numbers. `mc.logpdf`, the families and SciPy's stand-ins all use these."""

import math
from typing import Any

import numpy as np

from .density_parts import (
    LOG_ROOT_TAU,
    everywhere,
    lgamma,
    log,
    log1p_over,
    log_beta,
    log_i0e,
    log_normal_mass,
    log_rising,
    log_ways,
    not_a_count,
    times,
    unless,
    where,
)


@everywhere
def uniform(x: Any, low: Any, high: Any) -> Any:
    """Return the log-density of ``Uniform(low, high)`` at `x`.

    Examples
    --------
    >>> round(uniform(0.5, 0.0, 2.0), 3)
    -0.693
    """
    return unless((x < low) | (x > high) | (high <= low), 0.0 * x - log(high - low))


@everywhere
def normal(x: Any, mean: Any, sd: Any) -> Any:
    """Return the log-density of ``Normal(mean, sd)`` at `x`.

    Examples
    --------
    >>> round(normal(1.0, 0.0, 2.0), 3)
    -1.737
    """
    z = (x - mean) * (1.0 / sd)
    return unless(sd <= 0, -0.5 * z * z - (log(sd) + LOG_ROOT_TAU))


@everywhere
def lognormal(x: Any, mu: Any, sigma: Any) -> Any:
    """Return the log-density of ``LogNormal(mu, sigma)`` at `x`.

    Examples
    --------
    >>> round(lognormal(1.0, 0.0, 2.0), 3)
    -1.612
    """
    z = (log(x) - mu) * (1.0 / sigma)
    return unless((x <= 0) | (sigma <= 0), -0.5 * z * z - log(x) - (log(sigma) + LOG_ROOT_TAU))


@everywhere
def exponential(x: Any, rate: Any) -> Any:
    """Return the log-density of ``Exponential(rate)`` at `x`.

    Examples
    --------
    >>> round(exponential(1.0, 2.0), 3)
    -1.307
    """
    return unless((x < 0) | (rate <= 0), log(rate) - rate * x)


@everywhere
def gamma(x: Any, shape: Any, rate: Any) -> Any:
    """Return the log-density of ``Gamma(shape, rate)`` at `x`.

    Examples
    --------
    >>> round(gamma(1.0, 3.0, 2.0), 3)
    -0.614
    """
    value = times(shape - 1, log(x)) - rate * x + (shape * log(rate) - lgamma(shape))
    return unless((x < 0) | (x == np.inf) | (shape <= 0) | (rate <= 0), value)


@everywhere
def inverse_gamma(x: Any, shape: Any, scale: Any) -> Any:
    """Return the log-density of ``InverseGamma(shape, scale)`` at `x`.

    Examples
    --------
    >>> round(inverse_gamma(1.0, 3.0, 2.0), 3)
    -0.614
    """
    value = (shape * log(scale) - lgamma(shape)) - (shape + 1) * log(x) - scale / x
    return unless((x <= 0) | (shape <= 0) | (scale <= 0), value)


@everywhere
def beta(x: Any, a: Any, b: Any) -> Any:
    """Return the log-density of ``Beta(a, b)`` at `x`.

    Examples
    --------
    >>> round(beta(0.5, 2.0, 2.0), 3)
    0.405
    """
    value = times(a - 1, log(x)) + times(b - 1, np.log1p(-x)) - log_beta(a, b)
    return unless((x < 0) | (x > 1) | (a <= 0) | (b <= 0), value)


@everywhere
def weibull(x: Any, shape: Any, scale: Any) -> Any:
    """Return the log-density of ``Weibull(shape, scale)`` at `x`.

    Examples
    --------
    >>> round(weibull(1.0, 2.0, 1.0), 3)
    -0.307
    """
    log_z = log(x / scale)
    value = log(shape / scale) + times(shape - 1, log_z) - np.exp(shape * log_z)
    return unless((x < 0) | (x == np.inf) | (shape <= 0) | (scale <= 0), value)


@everywhere
def cauchy(x: Any, loc: Any, scale: Any) -> Any:
    """Return the log-density of ``Cauchy(loc, scale)`` at `x`.

    Examples
    --------
    >>> round(cauchy(1.0, 0.0, 1.0), 3)
    -1.838
    """
    z = (x - loc) * (1.0 / scale)
    return unless(scale <= 0, -np.log1p(z * z) - log(math.pi * scale))


@everywhere
def student_t(x: Any, df: Any) -> Any:
    """Return the log-density of ``StudentT(df)`` at `x`.

    Examples
    --------
    >>> round(student_t(1.0, 1.0), 3)
    -1.838
    """
    df = where(df > 1e20, 1e20, df)  # which is as good as infinite
    constant = log_rising(df / 2, 0.5) - 0.5 * log(math.pi * df)
    return unless(df <= 0, constant - (df + 1) / 2 * np.log1p(x * x / df))


@everywhere
def bernoulli(x: Any, p: Any) -> Any:
    """Return the log-density of ``Bernoulli(p)`` at `x`.

    Examples
    --------
    >>> round(bernoulli(1, 0.5), 3)
    -0.693
    """
    return unless(not_a_count(x) | (x > 1) | (p < 0) | (p > 1), times(x, log(p)) + times(1 - x, np.log1p(-p)))


@everywhere
def binomial(x: Any, n: Any, p: Any) -> Any:
    """Return the log-density of ``Binomial(n, p)`` at `x`.

    Examples
    --------
    >>> round(binomial(1, 2, 0.5), 3)
    -0.693
    """
    value = log_ways(n, x) + times(x, log(p)) + times(n - x, np.log1p(-p))
    return unless(not_a_count(x) | not_a_count(n) | (x > n) | (p < 0) | (p > 1), value)


@everywhere
def geometric(x: Any, p: Any) -> Any:
    """Return the log-density of ``Geometric(p)`` at `x`.

    Examples
    --------
    >>> round(geometric(2, 0.5), 3)
    -1.386
    """
    return unless(not_a_count(x - 1) | (p <= 0) | (p > 1), log(p) + times(x - 1, np.log1p(-p)))


@everywhere
def poisson(x: Any, rate: Any) -> Any:
    """Return the log-density of ``Poisson(rate)`` at `x`.

    Examples
    --------
    >>> round(poisson(2, 1.0), 3)
    -1.693
    """
    return unless(not_a_count(x) | (rate < 0), times(x, log(rate)) - rate - lgamma(x + 1))


@everywhere
def discrete_uniform(x: Any, low: Any, high: Any) -> Any:
    """Return the log-density of ``DiscreteUniform(low, high)`` at `x`.

    Examples
    --------
    >>> round(discrete_uniform(3, 1, 6), 3)
    -1.792
    """
    return unless(not_a_count(x - low) | (x > high), 0.0 * x - log(high - low + 1))


@everywhere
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
    return where(x != x, np.nan, log(mass))


@everywhere
def negative_binomial(x: Any, n: Any, p: Any) -> Any:
    """Return the log-density of `x` failures before the `n`-th success, as in NumPy. The mean is n (1 - p) / p.

    Examples
    --------
    >>> round(negative_binomial(2, 3.0, 0.5), 3)
    -1.674
    """
    value = log_rising(n, x) - lgamma(x + 1) + n * log(p) + times(x, np.log1p(-p))
    return unless(not_a_count(x) | (n <= 0) | (p <= 0) | (p > 1), value)


@everywhere
def beta_binomial(x: Any, n: Any, a: Any, b: Any) -> Any:
    """Return the log-density of `x` successes in `n` trials, whose common probability is ``Beta(a, b)``.

    Examples
    --------
    >>> round(beta_binomial(1, 3, 1.0, 1.0), 3)
    -1.386
    """
    value = log_ways(n, x) + log_rising(a, x) + log_rising(b, n - x) - log_rising(a + b, n)
    return unless(not_a_count(x) | not_a_count(n) | (x > n) | (a <= 0) | (b <= 0), value)


@everywhere
def truncated_normal(x: Any, mean: Any, sd: Any, low: Any, high: Any) -> Any:
    """Return the log-density of ``Normal(mean, sd)`` given that it is between `low` and `high`, which may be infinite.

    Examples
    --------
    >>> round(truncated_normal(0.0, 0.0, 1.0, 0.0, float("inf")), 3)
    -0.226
    """
    value = normal(x, mean, sd) - log_normal_mass((low - mean) / sd, (high - mean) / sd)
    return unless((x < low) | (x > high) | (high <= low) | (sd <= 0), value)


@everywhere
def gumbel(x: Any, loc: Any, scale: Any) -> Any:
    """Return the log-density of Gumbel's law of maxima at `x`.

    Examples
    --------
    >>> round(gumbel(0.0, 0.0, 2.0), 3)
    -1.693
    """
    z = (x - loc) * (1.0 / scale)
    return unless((scale <= 0) | (z == -np.inf), -z - np.exp(-z) - log(scale))


@everywhere
def extreme_value(x: Any, loc: Any, scale: Any, shape: Any) -> Any:
    """Return the log-density of the generalised extreme-value law at `x`.

    A positive `shape` gives a heavy upper tail, and 0 gives `gumbel`. SciPy's ``c`` is minus that.

    Examples
    --------
    >>> round(extreme_value(1.0, 0.0, 1.0, 0.5), 3)
    -1.661
    """
    z = (x - loc) * (1.0 / scale)
    reduced = log1p_over(shape, z)
    value = -times(1.0 + shape, reduced) - np.exp(-reduced) - log(scale)
    return unless((scale <= 0) | (shape * z < -1) | (reduced == -np.inf), value)


@everywhere
def von_mises(x: Any, mu: Any, kappa: Any) -> Any:
    """Return the log-density of the von Mises law at the angle `x`, which may be in any turn.

    Examples
    --------
    >>> round(von_mises(1.0, 0.0, 0.0), 3)
    -1.838
    """
    return unless(kappa < 0, -2 * kappa * np.sin(0.5 * (x - mu)) ** 2 - (log_i0e(kappa) + 2 * LOG_ROOT_TAU))
