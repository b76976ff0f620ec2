"""The distributions of `scipy.stats`. Those of a family that we have become ours, and so run in lanes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine import checks, scipy_laws
from ..engine.errors import NumPyOnly
from ..engine.lanes.graph import Value
from . import continuous, counts
from .base import Distribution
from .boxes import UnitCube
from .families import ThroughSciPy
from .multivariate import MultivariateNormal

_FAMILIES: dict[str, Callable[..., Distribution]] = {
    "uniform": continuous.Uniform,
    "norm": continuous.Normal,
    "lognorm": lambda s: continuous.LogNormal(0, s),
    "expon": continuous.Exponential,
    "gamma": continuous.Gamma,
    "invgamma": continuous.InverseGamma,
    "chi2": lambda df: continuous.Gamma(df / 2, 0.5),
    "beta": continuous.Beta,
    "weibull_min": continuous.Weibull,
    "cauchy": continuous.Cauchy,
    "t": continuous.StudentT,
    "bernoulli": counts.Bernoulli,
    "binom": counts.Binomial,
    "geom": counts.Geometric,
    "poisson": counts.Poisson,
    "randint": lambda low, high: counts.DiscreteUniform(low, high - 1),
}


class Frozen(ThroughSciPy):
    """Any other law of numbers, drawn as SciPy's quantiles of our uniforms."""

    _law: Any
    _label: str
    _stage = UnitCube(1)

    def __init__(self, law: Any, label: str, discrete: bool, whole: bool) -> None:
        self._set(_law=law, _label=label, _discrete=discrete, _dtype=np.int64 if whole else np.float64)

    def __repr__(self) -> str:
        return f"scipy.stats.{self._label}"

    def _scipy(self) -> Any:
        return self._law

    def _finish(self, staged: np.ndarray) -> np.ndarray:
        return self._from_uniforms(staged)

    def _logpdf(self, x: Any) -> Any:
        return self._law.logpmf(x) if self._discrete else self._law.logpdf(x)

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        raise NumPyOnly(f"the density of {self!r} is SciPy's")


class _AsFrozen:
    """One of SciPy's newer objects, such as `stats.Normal`, with the methods of a frozen distribution."""

    def __init__(self, law: Any) -> None:
        self.law = law

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "law"), {"ppf": "icdf", "isf": "iccdf"}.get(name, name))

    def stats(self, _: str) -> tuple[Any, Any]:
        return self.law.mean(), self.law.variance()


def _kinds(value: Any) -> set[str]:
    return {cls.__name__ for cls in type(value).__mro__ if cls.__module__.startswith("scipy.stats.")}


def is_distribution(value: Any) -> bool:
    return isinstance(value, Distribution) or hasattr(value, "rvs") or "_ProbabilityDistribution" in _kinds(value)


def _from_newer(name: str, law: Any) -> Distribution:
    from scipy import stats

    if np.ndim(low := law.support()[0]) or math.isnan(low):
        raise ValueError(f"{name} must have valid parameters that are single numbers, not {checks.show(law)}")
    if type(law) in (stats.Normal, type(stats.Normal())):
        return continuous.Normal(law.mu, law.sigma)
    if type(law) is stats.Uniform:
        return continuous.Uniform(law.a, law.b)
    if type(law) is getattr(stats, "Binomial", None):
        return counts.Binomial(law.n, law.p)
    discrete = "DiscreteDistribution" in _kinds(law)
    return Frozen(_AsFrozen(law), str(law), discrete, whole=discrete)


def _from_frozen(name: str, law: Any) -> Distribution:
    shapes, loc, scale = law.dist._parse_args(*law.args, **law.kwds)
    if any(map(np.ndim, (*shapes, loc, scale))) or math.isnan(law.support()[0]):
        raise ValueError(f"{name} must have valid parameters that are single numbers, not {law.args or law.kwds}")
    if (family := _FAMILIES.get(scipy_laws.standard_name(law.dist))) is not None:
        return family(*shapes) if (loc, scale) == (0, 1) else loc + scale * family(*shapes)
    discrete = "rv_discrete" in _kinds(law.dist)
    whole = discrete and not hasattr(law.dist, "xk") and float(law.ppf(0.5)).is_integer()
    return Frozen(law, f"{law.dist.name}{law.args}", discrete, whole)


def as_distribution(name: str, value: Any) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if "multivariate_normal_frozen" in _kinds(value):
        return MultivariateNormal(value.mean, value.cov)
    if "_ProbabilityDistribution" in _kinds(value):
        return _from_newer(name, value)
    if hasattr(value, "freeze") and not value.shapes:  # such as stats.norm, or a table of values
        value = value.freeze()
    if not (hasattr(value, "dist") and hasattr(value, "ppf")):
        raise TypeError(
            f"{name} must be a distribution, such as mc.Normal(0, 1) or one of numbers from scipy.stats, "
            f"not {checks.show(value)}"
        )
    return _from_frozen(name, value)
