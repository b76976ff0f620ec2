"""Frozen `scipy.stats` distributions. Those of a family that we have become ours, and so run in lanes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine import checks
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
    _stage = UnitCube(1)

    def __init__(self, law: Any) -> None:
        discrete = hasattr(law, "logpmf")
        whole = discrete and not hasattr(law.dist, "xk") and float(law.ppf(0.5)).is_integer()
        self._set(_law=law, _discrete=discrete, _dtype=np.int64 if whole else np.float64)

    def __repr__(self) -> str:
        return f"scipy.stats.{self._law.dist.name}{self._law.args}"

    def _scipy(self) -> Any:
        return self._law

    def _finish(self, staged: np.ndarray) -> np.ndarray:
        return self._from_uniforms(staged)

    def _logpdf(self, x: Any) -> Any:
        return self._law.logpmf(x) if self._discrete else self._law.logpdf(x)

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        raise NumPyOnly(f"the density of {self!r} is SciPy's")


def is_distribution(value: Any) -> bool:
    return isinstance(value, Distribution) or hasattr(value, "rvs")


def as_distribution(name: str, value: Any) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if type(value).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(value.mean, value.cov)
    if hasattr(value, "freeze") and not value.shapes:  # such as stats.norm, or a table of values
        value = value.freeze()
    if not (hasattr(value, "dist") and hasattr(value, "ppf")):
        raise TypeError(
            f"{name} must be a distribution, such as mc.Normal(0, 1) or a frozen scipy.stats distribution of numbers, "
            f"not {checks.show(value)}"
        )
    shapes, loc, scale = value.dist._parse_args(*value.args, **value.kwds)
    if any(map(np.ndim, (*shapes, loc, scale))) or math.isnan(value.support()[0]):
        raise ValueError(f"{name} must have valid parameters that are single numbers, not {value.args or value.kwds}")
    if value.dist.name not in _FAMILIES or not type(value.dist).__module__.startswith("scipy."):
        return Frozen(value)
    standard = _FAMILIES[value.dist.name](*shapes)
    return standard if (loc, scale) == (0, 1) else loc + scale * standard
