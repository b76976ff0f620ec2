"""The densities, distribution functions and quantiles of the commonest laws of `scipy.stats`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ... import scipy_laws
from ..generators import rvs
from ..values.containers import Dict
from ..values.flow import Declined, current
from ..values.settings import is_traced
from . import densities, density_parts, draws, joint_densities, known, sequences
from .density_parts import LOG_ROOT_TAU
from .linalg import forward, require_finite
from .registry import in_python, models
from .scipy_laws import LAWS, Law

_LARGEST_SHAPE = 1e7  # beyond which the exponential of a log-density has lost digits that SciPy keeps
_LEAST_PIVOT = 1e-9  # of a covariance, over the largest. SciPy refuses one that is nearly singular


@in_python()
def _density(law: Law, z: Any, shapes: tuple[Any, ...]) -> Any:
    low, high = law.support(*shapes)
    outside = (z < low) | (z > high) | np.isinf(z) | (np.floor(z) < z if law.is_discrete else False)
    return np.where(outside, -np.inf, law.log_density(z, *shapes))


@in_python()
def _probability(law: Law, method: str, z: Any, shapes: tuple[Any, ...]) -> Any:
    z, (low, high), name = np.floor(z) if law.is_discrete else z, law.support(*shapes), method.removeprefix("log")
    if getattr(law, method) is not None:
        inside = getattr(law, method)(z, *shapes)
    else:
        own, other = getattr(law, name)(z, *shapes), (law.sf if name == "cdf" else law.cdf)(z, *shapes)  # type: ignore[misc]
        inside = np.where(own < 0.5, np.log(own), np.log1p(-other))
    none, whole = (0.0, 1.0) if name == method else (-np.inf, 0.0)
    before, after = (none, whole) if name == "cdf" else (whole, none)
    is_before = z < low if law.is_discrete else z <= low
    return np.where(is_before, before, np.where(z >= high, after, np.where(np.isnan(z), z, inside)))


@in_python()
def _searched(law: Law, method: str, q: float, shapes: tuple[Any, ...]) -> float:
    """A discrete law's quantile. Python decides where q is within rounding of a step, or the count is vast."""
    below, step, is_growing, gap = law.support(*shapes)[0] - 1.0, 1.0, True, 1.0
    while 0 < q < 1 and step >= 1 and law.valid(*shapes):
        share = _probability(law, "cdf" if method == "ppf" else "sf", below + step, shapes)
        is_short = share < q if method == "ppf" else share > q
        below, is_growing, gap = below + step * is_short, is_growing and is_short, min(gap, abs(share - q))
        step *= 2.0 if is_growing else 0.5
        if gap < 1e-10 or not step < 1e9:
            raise NotImplementedError
    return below + 1


@in_python()
def _quantile(law: Law, method: str, q: Any, shapes: tuple[Any, ...]) -> Any:
    low, high = law.support(*shapes)
    if law.is_discrete:
        shape = np.broadcast_shapes(*[np.shape(x) for x in (q, *shapes)])
        levels, *columns = [np.broadcast_to(x, shape or 1).ravel() for x in (q, *shapes)]
        found, low = np.zeros(len(levels)), low - 1
        for k in range(len(levels)):
            found[k] = _searched(law, method, levels[k], tuple([column[k] for column in columns]))
        inside = found.reshape(shape)
    else:
        inside = getattr(law, method)(q, *shapes)
    at_0, at_1 = (low, high) if method == "ppf" else (high, low)
    return np.where((q > 0) & (q < 1), inside, np.where(q == 0, at_0, np.where(q == 1, at_1, np.nan)))


@in_python()
def _evaluate(law: Law, method: str, x: Any, shapes: tuple[Any, ...], loc: Any, scale: Any) -> Any:
    x, loc, scale = np.asarray(x, float), np.asarray(loc, float), np.asarray(scale, float)
    shapes = tuple([np.asarray(shape, float) for shape in shapes])
    if method in ("ppf", "isf"):
        result = loc + scale * _quantile(law, method, x, shapes)
    elif method.endswith(("pdf", "pmf")):
        result = _density(law, (x - loc) / scale, shapes) - np.log(scale)
    else:
        result = _probability(law, method, (x - loc) / scale, shapes)
    if method in ("pdf", "pmf"):
        if law.log_density is not densities.student_t and any(np.any(x > _LARGEST_SHAPE) for x in shapes):
            raise NotImplementedError
        result = np.exp(result)
    return np.where((scale > 0) & law.valid(*shapes), result, np.nan)


def _model(method: str) -> Callable[..., Any]:
    def evaluate(family: Any, x: Any, *args: Any, **options: Any) -> Any:
        if isinstance(family, stats.distributions.rv_frozen):
            family, args, options = family.dist, known.setting(family.args), sequences.mapping(family.kwds)
        law = LAWS.get(scipy_laws.standard_name(family))
        if law is None or not law.offers(method):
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
def _normal_logpdf(_: Any, x: Any, mean: Any = None, cov: Any = 1) -> Any:
    x, cov = np.asarray(x, float), np.asarray(cov, float)
    dim = np.size(mean) if mean is not None else len(cov) if np.ndim(cov) else 1
    points = np.reshape(x, (-1, 1)) if dim == 1 and np.ndim(x) < 2 else np.atleast_2d(x)
    root = density_parts.root_or_nan(cov if np.ndim(cov) == 2 else np.eye(dim) * cov)
    pivots = np.diagonal(root) ** 2
    if points.shape[1:] != (dim,) or np.ndim(mean) > 1 or not np.min(pivots) > _LEAST_PIVOT * np.max(pivots):
        raise NotImplementedError
    z = forward(root, (points if mean is None else points - np.asarray(mean)).T)
    require_finite(z, cov)
    return np.squeeze(-0.5 * (np.sum(z * z, 0) + np.sum(np.log(pivots))) - dim * LOG_ROOT_TAU)


_FROZEN_NORMAL = type(stats.multivariate_normal())
in_python(type(stats.multivariate_normal).pdf)(lambda law, x, mean=None, cov=1: np.exp(law.logpdf(x, mean, cov)))
in_python(_FROZEN_NORMAL.logpdf)(lambda law, x: stats.multivariate_normal.logpdf(x, law.mean, law.cov))
in_python(_FROZEN_NORMAL.pdf)(lambda law, x: np.exp(law.logpdf(x)))
in_python(type(stats.multivariate_normal).__call__)(lambda law, mean=None, cov=1: Frozen(law, mean, cov))


@in_python()
def _possible(log_density: Any) -> Any:
    """SciPy raises, or mends the arguments, in some of the cases where `mc.logpdf` gives -inf."""
    require_finite(log_density)
    return np.float64(log_density)


@in_python(type(stats.dirichlet).logpdf)
def _dirichlet_logpdf(_: Any, x: Any, alpha: Any) -> Any:
    (given,), (size,) = np.shape(x), np.shape(alpha)
    return _possible(joint_densities.dirichlet(np.append(x, 1 - np.sum(x)) if given == size - 1 else x, alpha))


@in_python(type(stats.multinomial).logpmf)
def _multinomial_logpmf(_: Any, x: Any, n: Any, p: Any) -> Any:
    if np.ndim(x) != 1 or np.shape(x) != np.shape(p) or not abs(np.sum(p) - 1) < 1e-14:
        raise NotImplementedError
    value = joint_densities.multinomial(x, float(n), p)
    return value if np.min(p) > 0 and n > 0 and n % 1 == 0 and value == -np.inf else _possible(value)


@in_python(type(stats.wishart).logpdf)
def _wishart_logpdf(_: Any, x: Any, df: Any, scale: Any) -> Any:
    if np.ndim(x) != 2 or np.shape(x) != np.shape(scale) or not np.allclose(x, np.transpose(x), 1e-12, 0):
        raise NotImplementedError
    return _possible(joint_densities.wishart(x, float(df), scale))


in_python(type(stats.wishart).pdf)(lambda law, x, df, scale: np.exp(law.logpdf(x, df, scale)))
in_python(type(stats.dirichlet).pdf)(lambda law, x, alpha: np.exp(law.logpdf(x, alpha)))
in_python(type(stats.multinomial).pmf)(lambda law, x, n, p: np.exp(law.logpmf(x, n, p)))
