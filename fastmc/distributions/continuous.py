"""The standard families of real numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.frontend.library.registry import in_python
from .boxes import uniform_on_box
from .families import Family


def _positive(name: str, value: Any) -> float:
    if not 1e-300 <= checks.positive(name, value) <= 1e300:
        raise ValueError(f"{name} must lie between 1e-300 and 1e300, not {value}")
    return float(value)


def _normal_quantile(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return np.copysign(ndtri(np.minimum(below, above)), below - above)


def _exponential_quantile(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    return np.log1p(below / above)


class Uniform(Family):
    """The uniform distribution between `low` and `high`. If they are vectors, it is that on a box.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Uniform(2, 4).mean()
    3.0
    """

    _name, _mirrors = "uniform", True
    _in_scipy = lambda stats, low, high: stats.uniform(low, high - low)
    _with_rng = lambda rng, size, low, high: rng.uniform(low, high, size)

    def __new__(cls, low: Any = 0.0, high: Any = 1.0) -> Any:
        if not (np.ndim(low) or np.ndim(high)):
            return super().__new__(cls)
        return uniform_on_box(low, high)

    def __init__(self, low: Any = 0.0, high: Any = 1.0) -> None:
        self._have(low=checks.real("low", low), high=checks.real("high", high))
        if not 0 < high - low < math.inf:
            raise ValueError(f"low must be less than high, by a finite amount, but they are {low} and {high}")

    def _from_tails(self, below: np.ndarray, above: np.ndarray) -> Any:
        low, high = self._parameters.values()
        return np.where(below <= 0.5, low + (high - low) * below, high - (high - low) * above)


class _Interval(Uniform):
    """What the evaluator makes for ends that vary, since it follows no `__new__`."""

    __new__ = object.__new__  # type: ignore[assignment]


in_python(Uniform)(lambda low=0.0, high=1.0: _Interval(low, high))


class Normal(Family):
    """The normal distribution, given its standard deviation `sd` and not its variance.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Normal(0, 2).var()
    4.0
    """

    _name, _mirrors = "normal", True
    _in_scipy = lambda stats, mean, sd: stats.norm(mean, sd)
    _with_rng = lambda rng, size, mean, sd: rng.normal(mean, sd, size)

    def __init__(self, mean: float = 0.0, sd: float = 1.0) -> None:
        self._have(mean=checks.real("mean", mean), sd=_positive("sd", sd))

    def _from_tails(self, below: np.ndarray, above: np.ndarray) -> Any:
        mean, sd = self._parameters.values()
        return mean + sd * _normal_quantile(below, above)


class LogNormal(Family):
    """The law of exp(X), where X is normal with mean `mu` and standard deviation `sigma`.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.LogNormal(0, 2).ppf(0.5)
    1.0
    """

    _name, _mirrors = "lognormal", True
    _in_scipy = lambda stats, mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))
    _with_rng = lambda rng, size, mu, sigma: rng.lognormal(mu, sigma, size)

    def __init__(self, mu: float = 0.0, sigma: float = 1.0) -> None:
        self._have(mu=checks.real("mu", mu), sigma=_positive("sigma", sigma))

    def _from_tails(self, below: np.ndarray, above: np.ndarray) -> Any:
        mu, sigma = self._parameters.values()
        return np.exp(mu + sigma * _normal_quantile(below, above))


class Exponential(Family):
    """The exponential distribution with mean 1 / `rate`.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Exponential(0.5).mean()
    2.0
    """

    _name, _mirrors = "exponential", True
    _in_scipy = lambda stats, rate: stats.expon(scale=1 / rate)
    _with_rng = lambda rng, size, rate: rng.exponential(1 / rate, size)

    def __init__(self, rate: float = 1.0) -> None:
        self._have(rate=_positive("rate", rate))

    def _from_tails(self, below: np.ndarray, above: np.ndarray) -> Any:
        return _exponential_quantile(below, above) / self._parameters["rate"]


class Gamma(Family):
    """The gamma distribution with mean `shape` / `rate`. NumPy and SciPy take the scale, which is 1 / `rate`.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Gamma(3, 2).mean()
    1.5
    """

    _name = "gamma"
    _in_scipy = lambda stats, shape, rate: stats.gamma(shape, scale=1 / rate)
    _with_rng = lambda rng, size, shape, rate: rng.gamma(shape, 1 / rate, size)

    def __init__(self, shape: float, rate: float = 1.0) -> None:
        self._have(shape=_positive("shape", shape), rate=_positive("rate", rate))

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        shape, rate = self._parameters.values()
        return ("exponential", [rate]) if shape == 1 else super()._sampler()


class InverseGamma(Family):
    """The law of `scale` / X, where X is ``Gamma(shape, 1)``.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.InverseGamma(3, 4).mean()
    2.0
    """

    _name = "inverse_gamma"
    _in_scipy = lambda stats, shape, scale: stats.invgamma(shape, scale=scale)
    _with_rng = lambda rng, size, shape, scale: np.divide(scale, rng.gamma(shape, 1.0, size))

    def __init__(self, shape: float, scale: float = 1.0) -> None:
        self._have(shape=_positive("shape", shape), scale=_positive("scale", scale))


class Beta(Family):
    """The beta distribution on [0, 1], with mean a / (a + b).

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Beta(1, 3).mean()
    0.25
    """

    _name = "beta"
    _in_scipy = lambda stats, a, b: stats.beta(a, b)
    _with_rng = lambda rng, size, a, b: rng.beta(a, b, size)

    def __init__(self, a: float, b: float) -> None:
        self._have(a=_positive("a", a), b=_positive("b", b))


class Weibull(Family):
    """The Weibull distribution, whose cdf is 1 - exp(-(x / scale) ** shape).

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Weibull(1, 3).mean()
    3.0
    """

    _name, _mirrors = "weibull", True
    _in_scipy = lambda stats, shape, scale: stats.weibull_min(shape, scale=scale)
    _with_rng = lambda rng, size, shape, scale: scale * rng.weibull(shape, size)

    def __init__(self, shape: float, scale: float = 1.0) -> None:
        self._have(shape=_positive("shape", shape), scale=_positive("scale", scale))

    def _from_tails(self, below: np.ndarray, above: np.ndarray) -> Any:
        shape, scale = self._parameters.values()
        return scale * _exponential_quantile(below, above) ** (1 / shape)


class Cauchy(Family):
    """The Cauchy distribution, with quartiles at `loc` ± `scale`. It has no mean.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Cauchy(0, 2).cdf(2)
    0.75
    """

    _name, _mirrors = "cauchy", True
    _in_scipy = lambda stats, loc, scale: stats.cauchy(loc, scale)
    _with_rng = lambda rng, size, loc, scale: loc + scale * rng.standard_cauchy(size)

    def __init__(self, loc: float = 0.0, scale: float = 1.0) -> None:
        self._have(loc=checks.real("loc", loc), scale=_positive("scale", scale))


class StudentT(Family):
    """Student's t distribution with `df` degrees of freedom.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.StudentT(4).var()
    2.0
    """

    _name = "student_t"
    _in_scipy = lambda stats, df: stats.t(df)
    _with_rng = lambda rng, size, df: rng.standard_t(df, size)

    def __init__(self, df: float) -> None:
        self._have(df=_positive("df", df))
