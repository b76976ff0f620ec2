"""The standard families. SciPy gives their cdfs, quantiles and moments."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np

from .. import logpdf
from ..engine import alias, checks
from ..engine.graph import Value
from ..engine.variates import Draws
from ..reference import bulk
from ..reference import samplers as twins
from . import samplers
from .base import Distribution

_TABLE_VARIANCE = 400  # below this, a Poisson or binomial law is drawn from a table of at most 512 entries
_LARGEST_COUNT = 10**15  # every count near this is still a float


def _positive(name: str, value: Any) -> float:
    if not 1e-300 <= checks.positive(name, value) <= 1e300:
        raise ValueError(f"{name} must lie between 1e-300 and 1e300, not {value}")
    return float(value)


def _within(name: str, value: Any, low: float, high: float) -> float:
    if not low <= checks.real(name, value) <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {value}")
    return float(value)


class Sampled(Distribution):
    """A law that is drawn by the sampler `_name` with `_parameters`."""

    _name: str
    _parameters: dict[str, Any]

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        return self._name, list(self._parameters.values())

    def _attempt(self, draws: Draws) -> Sequence[Value]:
        name, parameters = self._sampler()
        drawn = getattr(samplers, name)(draws, *parameters)
        return drawn if isinstance(drawn, list) else [drawn]

    def _twin(self, draws: bulk.Draws) -> np.ndarray:
        name, parameters = self._sampler()
        return getattr(twins, name)(draws, *parameters)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={checks.show(x)}' for name, x in self._parameters.items())})"


class ThroughSciPy(Distribution):
    """A law whose cdf, quantiles and moments are those of the frozen distribution `_scipy()`."""

    def _scipy(self) -> Any:
        raise NotImplementedError

    def _cdf(self, x: np.ndarray) -> Any:
        return self._scipy().cdf(x)

    def _ppf(self, q: np.ndarray) -> Any:
        law = self._scipy()
        return np.maximum(law.ppf(q), law.support()[0])  # for a discrete law SciPy puts quantile 0 below the support

    def _isf(self, q: np.ndarray) -> Any:
        return self._scipy().isf(q)

    def _moments(self) -> tuple[Any, Any]:
        return self._scipy().stats("mv")


class _Family(Sampled, ThroughSciPy):
    _in_scipy: ClassVar[Any]  # from `scipy.stats` and the parameters to the frozen distribution

    def _have(self, **parameters: Any) -> None:
        self._set(_parameters=parameters, **{name: x for name, x in parameters.items() if name != "mean"})

    def _fingerprint(self) -> Hashable:
        return type(self), *map(repr, self._parameters.values())

    def _scipy(self) -> Any:
        from scipy import stats

        return type(self)._in_scipy(stats, *self._parameters.values())

    def _logpdf(self, x: Any) -> Any:
        return getattr(logpdf, self._name)(x, *self._parameters.values())

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        return getattr(logpdf, self._name)(x, *[active.graph.parameter(float(p)) for p in self._parameters.values()])

    def _as_function(self, method: str) -> Any:
        formula, parameters = getattr(logpdf, self._name), tuple(self._parameters.values())
        return (lambda x: formula(x, *parameters)) if method == "logpdf" else lambda x: np.exp(formula(x, *parameters))

    def _typical(self) -> np.ndarray:
        """A draw from fixed words, which spares loading `scipy.stats`."""
        draws = bulk.Draws(lambda: np.full(1, 0x7654_3210_FEDC_BA98, np.uint64), 1)
        with np.errstate(all="ignore"):
            return np.asarray(self._twin(draws)[0], float)


class _Counts(_Family):
    _dtype, _discrete = np.int64, True

    def _tabulated(self, mean: float, variance: float) -> tuple[str, Sequence[Any]]:
        """The table leaves out less than 10⁻²⁰ of the mass."""
        if variance >= _TABLE_VARIANCE:
            return super()._sampler()
        if "_table" not in vars(self):
            reach = 10 * math.sqrt(variance) + 25
            counts = np.arange(max(math.floor(mean - reach), 0), math.ceil(mean + reach), dtype=float)
            mass = self._masses(counts)
            self._set(_table=(*alias.single(mass / mass.sum()), int(counts[0])))
        return "tabulated", vars(self)["_table"]

    def _masses(self, counts: np.ndarray) -> np.ndarray:
        return self.pdf(counts)


class Uniform(_Family):
    """The uniform distribution between `low` and `high`. If they are vectors, it is that on a box.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Uniform(2, 4).mean()
    3.0
    """

    _name, _mirrors = "uniform", True
    _in_scipy = lambda stats, low, high: stats.uniform(low, high - low)

    def __new__(cls, low: Any = 0.0, high: Any = 1.0) -> Any:
        if not (np.ndim(low) or np.ndim(high)):
            return super().__new__(cls)
        from .multivariate import uniform_on_box

        return uniform_on_box(low, high)

    def __init__(self, low: Any = 0.0, high: Any = 1.0) -> None:
        self._have(low=checks.real("low", low), high=checks.real("high", high))
        if not 0 < high - low < math.inf:
            raise ValueError(f"low must be less than high, by a finite amount, but they are {low} and {high}")


class Normal(_Family):
    """The normal distribution, given its standard deviation `sd` and not its variance.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Normal(0, 2).var()
    4.0
    """

    _name, _mirrors = "normal", True
    _in_scipy = lambda stats, mean, sd: stats.norm(mean, sd)

    def __init__(self, mean: float = 0.0, sd: float = 1.0) -> None:
        self._have(mean=checks.real("mean", mean), sd=_positive("sd", sd))


class LogNormal(_Family):
    """The law of exp(X), where X is normal with mean `mu` and standard deviation `sigma`.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.LogNormal(0, 2).ppf(0.5)
    1.0
    """

    _name, _mirrors = "lognormal", True
    _in_scipy = lambda stats, mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))

    def __init__(self, mu: float = 0.0, sigma: float = 1.0) -> None:
        self._have(mu=checks.real("mu", mu), sigma=_positive("sigma", sigma))


class Exponential(_Family):
    """The exponential distribution with mean 1 / `rate`.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Exponential(0.5).mean()
    2.0
    """

    _name, _mirrors = "exponential", True
    _in_scipy = lambda stats, rate: stats.expon(scale=1 / rate)

    def __init__(self, rate: float = 1.0) -> None:
        self._have(rate=_positive("rate", rate))


class Gamma(_Family):
    """The gamma distribution with mean `shape` / `rate`. NumPy and SciPy take the scale, which is 1 / `rate`.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Gamma(3, 2).mean()
    1.5
    """

    _name = "gamma"
    _in_scipy = lambda stats, shape, rate: stats.gamma(shape, scale=1 / rate)

    def __init__(self, shape: float, rate: float = 1.0) -> None:
        self._have(shape=_positive("shape", shape), rate=_positive("rate", rate))

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        shape, rate = self._parameters.values()
        return ("exponential", [rate]) if shape == 1 else super()._sampler()


class InverseGamma(_Family):
    """The law of `scale` / X, where X is ``Gamma(shape, 1)``.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.InverseGamma(3, 4).mean()
    2.0
    """

    _name = "inverse_gamma"
    _in_scipy = lambda stats, shape, scale: stats.invgamma(shape, scale=scale)

    def __init__(self, shape: float, scale: float = 1.0) -> None:
        self._have(shape=_positive("shape", shape), scale=_positive("scale", scale))


class Beta(_Family):
    """The beta distribution on [0, 1], with mean a / (a + b).

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Beta(1, 3).mean()
    0.25
    """

    _name = "beta"
    _in_scipy = lambda stats, a, b: stats.beta(a, b)

    def __init__(self, a: float, b: float) -> None:
        self._have(a=_positive("a", a), b=_positive("b", b))


class Weibull(_Family):
    """The Weibull distribution, whose cdf is 1 - exp(-(x / scale) ** shape).

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Weibull(1, 3).mean()
    3.0
    """

    _name, _mirrors = "weibull", True
    _in_scipy = lambda stats, shape, scale: stats.weibull_min(shape, scale=scale)

    def __init__(self, shape: float, scale: float = 1.0) -> None:
        self._have(shape=_positive("shape", shape), scale=_positive("scale", scale))


class Cauchy(_Family):
    """The Cauchy distribution, with quartiles at `loc` ± `scale`. It has no mean.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Cauchy(0, 2).cdf(2)
    0.75
    """

    _name, _mirrors = "cauchy", True
    _in_scipy = lambda stats, loc, scale: stats.cauchy(loc, scale)

    def __init__(self, loc: float = 0.0, scale: float = 1.0) -> None:
        self._have(loc=checks.real("loc", loc), scale=_positive("scale", scale))


class StudentT(_Family):
    """Student's t distribution with `df` degrees of freedom.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.StudentT(4).var()
    2.0
    """

    _name = "student_t"
    _in_scipy = lambda stats, df: stats.t(df)

    def __init__(self, df: float) -> None:
        self._have(df=_positive("df", df))


class Bernoulli(_Counts):
    """1 with probability `p`, and otherwise 0.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Bernoulli(0.25).mean()
    0.25
    """

    _name, _mirrors = "bernoulli", True
    _in_scipy = lambda stats, p: stats.bernoulli(p)

    def __init__(self, p: float) -> None:
        self._have(p=_within("p", p, 0, 1))


class Binomial(_Counts):
    """The number of successes in `n` trials, up to 1e15, of probability `p`. The cost does not grow with `n`.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Binomial(8, 0.5).var()
    2.0
    """

    _name = "binomial"
    _in_scipy = lambda stats, n, p: stats.binom(n, p)

    def __init__(self, n: int, p: float) -> None:
        self._have(n=checks.count("n", n, 0, _LARGEST_COUNT), p=_within("p", p, 0, 1))

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        n, p = self._parameters.values()
        return self._tabulated(n * p, n * p * (1 - p))

    def _masses(self, counts: np.ndarray) -> np.ndarray:
        """From the ratios of neighbours, which keep their digits when n is huge."""
        n, p = self._parameters.values()
        if p in (0, 1):
            return 1.0 * (counts == n * p)
        with np.errstate(divide="ignore"):
            steps = np.log(np.maximum(n - counts[:-1], 0) / counts[1:]) + (math.log(p) - math.log1p(-p))
        logs = np.append(0, np.cumsum(steps))
        return np.exp(logs - logs.max())


class Geometric(_Counts):
    """The number of trials up to and including the first success: 1, 2, 3, …

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Geometric(0.25).mean()
    4.0
    """

    _name, _mirrors = "geometric", True
    _in_scipy = lambda stats, p: stats.geom(p)

    def __init__(self, p: float) -> None:
        self._have(p=_within("p", p, 1e-17, 1))


class Poisson(_Counts):
    """The Poisson distribution with mean `rate`, up to 1e15. The cost does not grow with the mean.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Poisson(3).var()
    3.0
    """

    _name = "poisson"
    _in_scipy = lambda stats, rate: stats.poisson(rate)

    def __init__(self, rate: float) -> None:
        self._have(rate=_within("rate", rate, 0, _LARGEST_COUNT))

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        return self._tabulated(self._parameters["rate"], self._parameters["rate"])


class DiscreteUniform(_Counts):
    """The whole numbers from `low` to `high`, both included, with equal probability.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.DiscreteUniform(1, 6).mean()
    3.5
    """

    _name = "discrete_uniform"
    _in_scipy = lambda stats, low, high: stats.randint(low, high + 1)

    def __init__(self, low: int, high: int) -> None:
        self._have(low=checks.count("low", low, -(2**62)), high=checks.count("high", high, int(low)))
