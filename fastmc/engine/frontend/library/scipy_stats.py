"""The densities, distribution functions and quantiles of the commonest laws of `scipy.stats`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ... import scipy_laws
from ..generators import rvs
from ..values.containers import Dict
from ..values.flow import Declined, current
from ..values.settings import is_traced
from . import draws, known, sequences
from .registry import in_python, models

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
Formula = Callable[..., Any] | None


class _Law(NamedTuple):
    """At location 0 and scale 1. Each formula takes a point in the support and then the shape parameters."""

    low: float
    high: float
    log_density: Callable[..., Any]
    cdf: Formula = None
    sf: Formula = None
    ppf: Formula = None
    logcdf: Formula = None
    logsf: Formula = None
    isf: Formula = None
    valid: Callable[..., Any] = lambda *shapes: _all_positive(shapes)


def _all_positive(shapes: tuple[Any, ...]) -> Any:
    valid = True
    for shape in shapes:
        valid = valid & np.greater(shape, 0)
    return valid


def _student(x: Any, df: Any) -> Any:
    constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - 0.5 * np.log(df * math.pi)
    return constant - (df + 1) / 2 * np.log1p(x * x / df)


def _binomial(k: Any, n: Any, p: Any) -> Any:
    ways = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(np.maximum(n - k, 0) + 1)
    return np.where(k > n, -np.inf, ways + special.xlogy(k, p) + special.xlog1py(n - k, -p))


_LAWS = {
    "norm": _Law(
        -np.inf, np.inf, lambda x: -0.5 * x * x - _LOG_ROOT_TAU, special.ndtr, lambda x: special.ndtr(-x),
        special.ndtri, special.log_ndtr, lambda x: special.log_ndtr(-x), lambda q: -special.ndtri(q),
    ),
    "lognorm": _Law(
        0.0, np.inf, lambda x, s: np.where(x > 0, -0.5 * (np.log(x) / s) ** 2 - np.log(s * x) - _LOG_ROOT_TAU, -np.inf),
        lambda x, s: special.ndtr(np.log(x) / s), lambda x, s: special.ndtr(-np.log(x) / s),
        lambda q, s: np.exp(s * special.ndtri(q)),
    ),
    "expon": _Law(0.0, np.inf, np.negative, lambda x: -np.expm1(-x), lambda x: np.exp(-x), lambda q: -np.log1p(-q)),
    "uniform": _Law(0.0, 1.0, lambda x: 0.0 * x, np.positive, lambda x: 1.0 - x, np.positive),
    "logistic": _Law(
        -np.inf, np.inf, lambda x: -np.abs(x) - 2 * np.log1p(np.exp(-np.abs(x))), special.expit,
        lambda x: special.expit(-x), special.logit,
    ),
    "cauchy": _Law(-np.inf, np.inf, lambda x: -np.log(np.pi) - np.log1p(x * x), lambda x: np.arctan2(1, -x) / np.pi),
    "laplace": _Law(-np.inf, np.inf, lambda x: -np.abs(x) - math.log(2)),
    "halfnorm": _Law(0.0, np.inf, lambda x: -0.5 * x * x - _LOG_ROOT_TAU + math.log(2)),
    "halfcauchy": _Law(0.0, np.inf, lambda x: math.log(2 / math.pi) - np.log1p(x * x)),
    "t": _Law(-np.inf, np.inf, _student),
    "gamma": _Law(0.0, np.inf, lambda x, a: special.xlogy(a - 1, x) - x - special.gammaln(a)),
    "beta": _Law(0.0, 1.0, lambda x, a, b: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)),
    "weibull_min": _Law(
        0.0, np.inf, lambda x, c: np.log(c) + special.xlogy(c - 1, x) - x**c, lambda x, c: -np.expm1(-(x**c)),
        lambda x, c: np.exp(-(x**c)), lambda q, c: (-np.log1p(-q)) ** (1 / c),
    ),
    "poisson": _Law(
        0.0, np.inf, lambda k, mu: special.xlogy(k, mu) - special.gammaln(k + 1) - mu, valid=lambda mu: mu >= 0
    ),
    "binom": _Law(0.0, np.inf, _binomial, valid=lambda n, p: (n >= 0) & (n == np.floor(n)) & (p >= 0) & (p <= 1)),
    "bernoulli": _Law(0.0, 1.0, lambda k, p: np.log(np.where(k == 1, p, 1 - p)), valid=lambda p: (p >= 0) & (p <= 1)),
}  # fmt: skip


@in_python()
def _evaluate(law: _Law, method: str, x: Any, shapes: tuple[Any, ...], loc: Any, scale: Any) -> Any:
    x, loc, scale = np.asarray(x, float), np.asarray(loc, float), np.asarray(scale, float)
    shapes = tuple([np.asarray(shape, float) for shape in shapes])
    z = (x - loc) / scale
    outside = (z < law.low) | (z > law.high)
    if method.endswith(("pdf", "pmf")):
        outside = outside | (np.floor(z) < z) if method.endswith("pmf") else outside
        result = np.where(outside, -np.inf, law.log_density(z, *shapes) - np.log(scale))
        result = result if method.startswith("log") else np.exp(result)
    elif method in ("ppf", "isf"):
        result = np.where((x < 0) | (x > 1), np.nan, loc + scale * getattr(law, method)(x, *shapes))
    else:
        result = getattr(law, method)(np.clip(z, law.low, law.high), *shapes)
    return np.where((scale > 0) & law.valid(*shapes), result, np.nan)


def _model(method: str) -> Callable[..., Any]:
    def evaluate(family: Any, x: Any, *args: Any, **options: Any) -> Any:
        if isinstance(family, stats.distributions.rv_frozen):
            family, args, options = family.dist, known.setting(family.args), sequences.mapping(family.kwds)
        law = _LAWS.get(scipy_laws.standard_name(family))
        if law is None or getattr(law, method, method) is None:
            raise Declined(f"it calls {family.name}.{method} of scipy.stats, which has no vector form")
        shapes, loc, scale = family._parse_args(*args, **options)
        return current().call(_evaluate, law, method, x, shapes, loc, scale)

    return evaluate


_OWNERS = stats.rv_continuous, stats.rv_discrete, type(stats.norm()), type(stats.poisson(1))
_FUNCTIONS = "pdf logpdf pmf logpmf cdf sf ppf isf logcdf logsf".split()
for _method in _FUNCTIONS:
    models(*[getattr(owner, _method) for owner in _OWNERS if hasattr(owner, _method)])(_model(_method))


def _rvs(family: Any, *args: Any, **options: Any) -> Any:
    if isinstance(family, stats.distributions.rv_frozen):
        named = dict(zip(("size", "random_state"), args, strict=False))
        return _rvs(family.dist, *known.setting(family.args), **sequences.mapping(family.kwds), **named, **options)
    rng = draws.paths_rng(f"the rvs of {family.name}")
    if (sampler := rvs.SAMPLERS.get(scipy_laws.standard_name(family))) is None:
        raise Declined(f"it calls {family.name}.rvs of scipy.stats, which has no vector form")
    return current().call(rvs.draw, rng, sampler, args, Dict(options))


models(*[owner.rvs for owner in _OWNERS], always=True)(_rvs)


class Frozen:
    """A law whose parameters may differ, as in `stats.norm(mean, sd)`. The evaluator reads this as a user's class."""

    def __init__(self, dist: Any, *args: Any, **kwds: Any) -> None:
        self.dist, self.args, self.kwds = dist, args, kwds

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        return self.dist.rvs(*self.args, **self.kwds, size=size, random_state=random_state)


def _forwarded(method: str) -> Callable[..., Any]:
    return lambda self, *x, **options: getattr(self.dist, method)(*x, *self.args, **self.kwds, **options)


for _method in (*_FUNCTIONS, *"mean median var std stats moment interval support entropy".split()):
    setattr(Frozen, _method, _forwarded(_method))


@models(stats.rv_continuous.__call__, always=True)
def _freeze(family: Any, *args: Any, **options: Any) -> Any:
    """To freeze a law for real takes long, and would pin its parameters."""
    if not any(map(is_traced, (*args, *options.values()))):
        frozen = known.call(stats.rv_continuous.__call__, (family, *args), options)
        if frozen is not known.UNKNOWN:
            return frozen
    return current().call(Frozen, family, *args, **options)


@in_python(type(stats.multivariate_normal).logpdf)
def _normal_logpdf(_: Any, x: Any, mean: Any, cov: Any) -> Any:
    root, offsets = np.linalg.cholesky(cov), np.subtract(x, mean)
    z = offsets @ np.linalg.inv(root).T
    return np.squeeze(-0.5 * np.sum(z * z, -1) - np.sum(np.log(np.diagonal(root))) - len(root) * _LOG_ROOT_TAU)


in_python(type(stats.multivariate_normal).pdf)(lambda law, x, mean, cov: np.exp(law.logpdf(x, mean, cov)))
