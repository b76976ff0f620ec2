"""The `rvs` of SciPy's common laws, as draws from a path's `rng`. The evaluator compiles this code too."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....plain_draws.methods import Size
from .views import Stream


class Sampler(NamedTuple):
    shapes: tuple[str, ...]  # SciPy's names for the parameters
    draw: Callable[..., Any]  # draw(rng, size, *shapes), at location 0 and scale 1
    positive: bool = False  # whether SciPy needs the first shape to be so, and the draw does not check that
    whole: bool = False


def box_cox(c: Any, x: Any) -> Any:
    """(exp(c·x) - 1) / c, which is smooth at c = 0."""
    y = c * np.where(np.equal(c, 0) & np.isinf(x), 0.0, x)
    return np.where(
        np.abs(y) < 1e-4, x * (1 + y * (0.5 + y * (1 / 6 + y / 24))), np.expm1(y) / np.where(y == 0, 1.0, c)
    )[()]


def truncated_quantile(below: Any, above: Any, a: Any, b: Any) -> Any:
    """Of a standard normal law between a and b, with those shares on either side. It works in the nearer tail."""
    from scipy.special import log_ndtr, ndtri_exp

    sign = np.where(np.add(a, b) > 0, -1.0, 1.0)
    return sign * ndtri_exp(np.logaddexp(np.log(above) + log_ndtr(sign * a), np.log(below) + log_ndtr(sign * b)))


def _truncated_normal(rng: Stream, size: Size, a: Any, b: Any) -> Any:
    if not np.all(np.less(a, b)):
        raise ValueError("Domain error in arguments: a must be less than b")
    u = rng.random(size)
    return truncated_quantile(u, 1.0 - u, a, b)


SAMPLERS = {
    "norm": Sampler((), lambda rng, size: rng.standard_normal(size)),
    "uniform": Sampler((), lambda rng, size: rng.random(size)),
    "expon": Sampler((), lambda rng, size: rng.standard_exponential(size)),
    "cauchy": Sampler((), lambda rng, size: rng.standard_cauchy(size)),
    "laplace": Sampler((), lambda rng, size: rng.laplace(size=size)),
    "logistic": Sampler((), lambda rng, size: rng.logistic(size=size)),
    "gumbel_r": Sampler((), lambda rng, size: rng.gumbel(size=size)),
    "gumbel_l": Sampler((), lambda rng, size: -rng.gumbel(size=size)),
    "rayleigh": Sampler((), lambda rng, size: rng.rayleigh(size=size)),
    "halfnorm": Sampler((), lambda rng, size: abs(rng.standard_normal(size))),
    "gamma": Sampler(("a",), lambda rng, size, a: rng.gamma(a, 1.0, size), positive=True),
    "erlang": Sampler(("a",), lambda rng, size, a: rng.gamma(a, 1.0, size), positive=True),
    "invgamma": Sampler(("a",), lambda rng, size, a: 1.0 / rng.gamma(a, 1.0, size), positive=True),
    "beta": Sampler(("a", "b"), lambda rng, size, a, b: rng.beta(a, b, size)),
    "lognorm": Sampler(("s",), lambda rng, size, s: rng.lognormal(0.0, s, size), positive=True),
    "t": Sampler(("df",), lambda rng, size, df: rng.standard_t(df, size)),
    "chi2": Sampler(("df",), lambda rng, size, df: rng.chisquare(df, size)),
    "f": Sampler(("dfn", "dfd"), lambda rng, size, dfn, dfd: rng.f(dfn, dfd, size)),
    "weibull_min": Sampler(("c",), lambda rng, size, c: rng.weibull(c, size), positive=True),
    "pareto": Sampler(("b",), lambda rng, size, b: 1.0 + rng.pareto(b, size)),
    "lomax": Sampler(("c",), lambda rng, size, c: rng.pareto(c, size)),
    "powerlaw": Sampler(("a",), lambda rng, size, a: rng.power(a, size)),
    "triang": Sampler(("c",), lambda rng, size, c: rng.triangular(0.0, c, 1.0, size)),
    "invgauss": Sampler(("mu",), lambda rng, size, mu: rng.wald(mu, 1.0, size)),
    "genpareto": Sampler(("c",), lambda rng, size, c: box_cox(c, rng.standard_exponential(size))),
    "genextreme": Sampler(("c",), lambda rng, size, c: -box_cox(c, -rng.gumbel(size=size))),
    "halfcauchy": Sampler((), lambda rng, size: abs(rng.standard_cauchy(size))),
    "truncnorm": Sampler(("a", "b"), _truncated_normal),
    "bernoulli": Sampler(("p",), lambda rng, size, p: rng.binomial(1, p, size), whole=True),
    "binom": Sampler(("n", "p"), lambda rng, size, n, p: rng.binomial(n, p, size), whole=True),
    "poisson": Sampler(("mu",), lambda rng, size, mu: rng.poisson(mu, size), whole=True),
    "geom": Sampler(("p",), lambda rng, size, p: rng.geometric(p, size), whole=True),
    "nbinom": Sampler(("n", "p"), lambda rng, size, n, p: rng.negative_binomial(n, p, size), whole=True),
    "randint": Sampler(("low", "high"), lambda rng, size, low, high: rng.integers(low, high, size), whole=True),
    "betabinom": Sampler(
        ("n", "a", "b"), lambda rng, size, n, a, b: rng.binomial(n, rng.beta(a, b, size), size), whole=True
    ),
    "hypergeom": Sampler(("M", "n", "N"), lambda rng, size, M, n, N: rng.hypergeometric(n, M - n, N, size), whole=True),
}


def draw(rng: Stream, sampler: Sampler, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """What `rvs(*args, **options)` gives."""
    names = (*sampler.shapes, "loc", *(() if sampler.whole else ("scale",)), "size", "random_state")
    given = {**dict(zip(names, args, strict=False)), **options}
    if len(given) < len(args) + len(options) or any(name not in names for name in given):
        raise TypeError(f"rvs takes the arguments {', '.join(names)}, each once")
    if any(name not in given for name in sampler.shapes):
        raise TypeError(f"rvs needs the shape parameters {', '.join(sampler.shapes)}")
    if isinstance(seed := given.get("random_state"), int | np.integer):
        rng._reseed(seed)
    parameters = [given.get("loc", 0), given.get("scale", 1), *[given[name] for name in sampler.shapes]]
    single = all(np.isscalar(x) for x in parameters)
    arrays: list[Any] = [x if np.isscalar(x) else np.asarray(x) for x in parameters]
    loc, scale, *shapes = arrays
    size: Size = given.get("size")
    if size is None and not single:
        size = np.broadcast_shapes(*[np.shape(x) for x in parameters])
    least_shape = math.inf if not sampler.positive else shapes[0] if single else np.min(shapes[0])
    if not ((scale if single else np.min(scale)) >= 0 and least_shape > 0):
        raise ValueError("Domain error in arguments: the scale must not be negative, and a shape must be positive")
    standard = sampler.draw(rng, size, *shapes)
    if sampler.whole:
        return int(standard + loc) if size is None else (standard + loc).astype(np.int64)
    return np.float64(standard * scale + loc) if size is None else standard * scale + loc
