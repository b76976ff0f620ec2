"""SciPy's common laws as formulas, each at location 0 and scale 1. Their densities are those of `mc.logpdf`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..generators.rvs import box_cox, truncated_quantile
from . import densities as log_of
from .density_parts import log1p_over, log_normal_mass, log_ways, times

Formula = Callable[..., Any]
_LOG_2 = math.log(2)


def _are_positive(*shapes: Any) -> Any:
    valid = True
    for shape in shapes:
        valid = valid & (shape > 0)
    return valid


class Law(NamedTuple):
    """Each formula takes a point in the support, or a probability, and then the shape parameters."""

    support: Formula
    log_density: Formula
    cdf: Formula | None = None
    sf: Formula | None = None
    ppf: Formula | None = None  # a discrete law needs none, as its cdf is searched
    isf: Formula | None = None
    logcdf: Formula | None = None  # these two are for tails whose probabilities underflow
    logsf: Formula | None = None
    valid: Formula = _are_positive
    is_discrete: bool = False

    def offers(self, method: str) -> bool:
        if method.endswith(("pdf", "pmf")):
            return True
        return (self.ppf if method in ("ppf", "isf") and not self.is_discrete else self.cdf) is not None


_REALS, _POSITIVE, _UNIT = lambda *_: (-np.inf, np.inf), lambda *_: (0.0, np.inf), lambda *_: (0.0, 1.0)


def _symmetric(log_density: Formula, cdf: Formula, ppf: Formula, logcdf: Formula | None = None) -> Law:
    sf, isf = lambda x, *shapes: cdf(-x, *shapes), lambda q, *shapes: -ppf(q, *shapes)
    return Law(_REALS, log_density, cdf, sf, ppf, isf, logcdf, logcdf and (lambda x, *shapes: logcdf(-x, *shapes)))


def _by_hazard(support: Formula, log_density: Formula, total: Formula, inverse: Formula, **others: Any) -> Law:
    """From the cumulative hazard and its inverse."""
    return Law(
        support,
        log_density,
        cdf=lambda x, *shapes: -np.expm1(-total(x, *shapes)),
        sf=lambda x, *shapes: np.exp(-total(x, *shapes)),
        ppf=lambda q, *shapes: inverse(-np.log1p(-q), *shapes),
        isf=lambda q, *shapes: inverse(-np.log(q), *shapes),
        logsf=lambda x, *shapes: -total(x, *shapes),
        **others,
    )


def _of_maxima(support: Formula, log_density: Formula, to_gumbel: Formula, back: Formula, **others: Any) -> Law:
    return Law(
        support,
        log_density,
        cdf=lambda x, *shapes: np.exp(-np.exp(-to_gumbel(x, *shapes))),
        sf=lambda x, *shapes: -np.expm1(-np.exp(-to_gumbel(x, *shapes))),
        ppf=lambda q, *shapes: back(-np.log(-np.log(q)), *shapes),
        isf=lambda q, *shapes: back(-np.log(-np.log1p(-q)), *shapes),
        logcdf=lambda x, *shapes: -np.exp(-to_gumbel(x, *shapes)),
        **others,
    )


def _gamma(factor: float) -> Law:
    """Its shape and its rate are that factor times SciPy's shape and 1."""
    return Law(
        _POSITIVE,
        lambda x, a: log_of.gamma(x, factor * a, factor),
        cdf=lambda x, a: special.gammainc(factor * a, factor * x),
        sf=lambda x, a: special.gammaincc(factor * a, factor * x),
        ppf=lambda q, a: special.gammaincinv(factor * a, q) / factor,
        isf=lambda q, a: special.gammainccinv(factor * a, q) / factor,
    )


def _f_density(x: Any, m: Any, n: Any) -> Any:
    powers = times(m / 2 - 1, np.log(x)) - (m + n) / 2 * np.log1p(m * x / n)
    return m / 2 * np.log(m / n) + powers - special.betaln(m / 2, n / 2)


def _beta_by_odds(a: Any, b: Any, part: Any, rest: Any) -> Any:
    """The cdf at part / (part + rest), which must not round to 1."""
    near, far = part / (part + rest), rest / (part + rest)
    return np.where(part < rest, special.betainc(a, b, near), special.betaincc(b, a, far))


def _cauchy_quantile(q: Any) -> Any:
    return np.where(q == 0.5, 0.0, np.where(q < 0.5, -1.0, 1.0) / np.tan(np.pi * np.minimum(q, 1 - q)))


def _triangle_below(x: Any, c: Any) -> Any:
    return np.where(x < c, x * x / c, (x - c + x * (1 - x)) / (1 - c))


def _triangle_above(x: Any, c: Any) -> Any:
    return np.where(x < c, 1 - x * x / c, (1 - x) ** 2 / (1 - c))


def _triangle_quantile(below: Any, above: Any, c: Any) -> Any:
    return np.where(below < c, np.sqrt(c * below), 1 - np.sqrt((1 - c) * above))


def _truncated_log_cdf(x: Any, a: Any, b: Any) -> Any:
    return log_normal_mass(a, x) - log_normal_mass(a, b)


def _is_probability(p: Any) -> Any:
    return (p >= 0) & (p <= 1)


def _is_count(n: Any) -> Any:
    return (n >= 0) & (n == np.floor(n))


_CONTINUOUS = {
    "norm": _symmetric(lambda x: log_of.normal(x, 0.0, 1.0), special.ndtr, special.ndtri, special.log_ndtr),
    "t": _symmetric(log_of.student_t, lambda x, df: special.stdtr(df, x), lambda q, df: special.stdtrit(df, q)),
    "cauchy": _symmetric(lambda x: log_of.cauchy(x, 0.0, 1.0), lambda x: np.arctan2(1, -x) / np.pi, _cauchy_quantile),
    "logistic": _symmetric(
        lambda x: special.log_expit(x) + special.log_expit(-x), special.expit, special.logit, special.log_expit
    ),
    "laplace": _symmetric(
        lambda x: -np.abs(x) - _LOG_2, lambda x: np.where(x > 0, 1 - 0.5 * np.exp(-x), 0.5 * np.exp(x)),
        lambda q: np.where(q > 0.5, -np.log(2 - 2 * q), np.log(2 * q)),
    ),
    "lognorm": Law(
        _POSITIVE, lambda x, s: log_of.lognormal(x, 0.0, s),
        lambda x, s: special.ndtr(np.log(x) / s), lambda x, s: special.ndtr(-np.log(x) / s),
        lambda q, s: np.exp(s * special.ndtri(q)), lambda q, s: np.exp(-s * special.ndtri(q)),
        lambda x, s: special.log_ndtr(np.log(x) / s), lambda x, s: special.log_ndtr(-np.log(x) / s),
    ),
    "halfnorm": Law(
        _POSITIVE, lambda x: log_of.normal(x, 0.0, 1.0) + _LOG_2,
        lambda x: special.erf(x * math.sqrt(0.5)), lambda x: 2 * special.ndtr(-x),
        lambda q: math.sqrt(2) * special.erfinv(q), lambda q: -special.ndtri(q / 2),
    ),
    "halfcauchy": Law(
        _POSITIVE, lambda x: log_of.cauchy(x, 0.0, 1.0) + _LOG_2,
        lambda x: np.arctan(x) * (2 / np.pi), lambda x: np.arctan2(1, x) * (2 / np.pi),
        lambda q: np.tan(np.pi / 2 * q), lambda q: 1 / np.tan(np.pi / 2 * q),
    ),
    "truncnorm": Law(
        lambda a, b: (a, b), lambda x, a, b: log_of.truncated_normal(x, 0.0, 1.0, a, b),
        lambda x, a, b: np.exp(_truncated_log_cdf(x, a, b)), lambda x, a, b: np.exp(_truncated_log_cdf(-x, -b, -a)),
        lambda q, a, b: truncated_quantile(q, 1 - q, a, b), lambda q, a, b: truncated_quantile(1 - q, q, a, b),
        _truncated_log_cdf, lambda x, a, b: _truncated_log_cdf(-x, -b, -a), valid=lambda a, b: a < b,
    ),
    "uniform": Law(_UNIT, lambda x: 0.0 * x, np.positive, lambda x: 1.0 - x, np.positive, lambda q: 1.0 - q),
    "triang": Law(
        _UNIT, lambda x, c: np.log(2 * np.where(x == c, 1.0, np.where(x < c, x / c, (1 - x) / (1 - c)))),
        _triangle_below, _triangle_above, lambda q, c: _triangle_quantile(q, 1 - q, c),
        lambda q, c: _triangle_quantile(1 - q, q, c), valid=_is_probability,
    ),
    "gamma": _gamma(1.0),
    "erlang": _gamma(1.0),
    "chi2": _gamma(0.5),
    "invgamma": Law(
        _POSITIVE, lambda x, a: log_of.inverse_gamma(x, a, 1.0),
        lambda x, a: special.gammaincc(a, 1 / x), lambda x, a: special.gammainc(a, 1 / x),
        lambda q, a: 1 / special.gammainccinv(a, q), lambda q, a: 1 / special.gammaincinv(a, q),
    ),
    "beta": Law(
        _UNIT, log_of.beta, lambda x, a, b: special.betainc(a, b, x), lambda x, a, b: special.betaincc(a, b, x),
        lambda q, a, b: special.betaincinv(a, b, q), lambda q, a, b: special.betainccinv(a, b, q),
    ),
    "f": Law(
        _POSITIVE, _f_density, lambda x, m, n: _beta_by_odds(m / 2, n / 2, m * x, n),
        lambda x, m, n: _beta_by_odds(n / 2, m / 2, n, m * x),
        lambda q, m, n: n / m * special.betaincinv(m / 2, n / 2, q) / special.betainccinv(n / 2, m / 2, q),
        lambda q, m, n: n / m * special.betainccinv(m / 2, n / 2, q) / special.betaincinv(n / 2, m / 2, q),
    ),
    "expon": _by_hazard(_POSITIVE, np.negative, np.positive, np.positive),
    "weibull_min": _by_hazard(
        _POSITIVE, lambda x, c: log_of.weibull(x, c, 1.0), lambda x, c: x**c, lambda h, c: h ** (1 / c)
    ),
    "rayleigh": _by_hazard(_POSITIVE, lambda x: np.log(x) - x * x / 2, lambda x: x * x / 2, lambda h: np.sqrt(2 * h)),
    "pareto": _by_hazard(
        lambda _: (1.0, np.inf), lambda x, b: np.log(b) - (b + 1) * np.log(x), lambda x, b: b * np.log(x),
        lambda h, b: np.exp(h / b),
    ),
    "lomax": _by_hazard(
        _POSITIVE, lambda x, c: np.log(c) - (c + 1) * np.log1p(x), lambda x, c: c * np.log1p(x),
        lambda h, c: np.expm1(h / c),
    ),
    "genpareto": _by_hazard(
        lambda c: (0.0, np.where(c < 0, -1 / c, np.inf)), lambda x, c: -times(c + 1, log1p_over(c, x)),
        lambda x, c: log1p_over(c, x), lambda h, c: box_cox(c, h), valid=np.isfinite,
    ),
    "gumbel_l": _by_hazard(_REALS, lambda x: log_of.gumbel(-x, 0.0, 1.0), np.exp, np.log),
    "gumbel_r": _of_maxima(_REALS, lambda x: log_of.gumbel(x, 0.0, 1.0), np.positive, np.positive),
    "genextreme": _of_maxima(
        lambda c: (np.where(c < 0, 1 / c, -np.inf), np.where(c > 0, 1 / c, np.inf)),
        lambda x, c: np.where((c * x == 1) & (c != 1), -np.inf, log_of.extreme_value(x, 0.0, 1.0, -c)),
        lambda x, c: log1p_over(-c, x),
        lambda g, c: box_cox(-c, g), valid=np.isfinite,
    ),
    "vonmises": Law(_REALS, lambda x, kappa: log_of.von_mises(x, 0.0, kappa), valid=lambda kappa: kappa >= 0),
}  # fmt: skip

_DISCRETE = {
    "poisson": Law(
        _POSITIVE, log_of.poisson, lambda k, mu: special.gammaincc(k + 1, mu),
        lambda k, mu: special.gammainc(k + 1, mu), valid=lambda mu: mu >= 0,
    ),
    "binom": Law(
        lambda n, _: (0.0, n), log_of.binomial, lambda k, n, p: special.betaincc(k + 1, n - k, p),
        lambda k, n, p: special.betainc(k + 1, n - k, p), valid=lambda n, p: _is_count(n) & _is_probability(p),
    ),
    "bernoulli": Law(
        _UNIT, lambda k, p: np.log(np.where(k == 1, p, 1 - p)) + 0.0 * k,
        lambda k, p: 1 - p, lambda k, p: p, valid=_is_probability,
    ),
    "geom": _by_hazard(
        lambda _: (1.0, np.inf), log_of.geometric, lambda k, p: -k * np.log1p(-p), np.positive,
        valid=lambda p: (p > 0) & (p <= 1),
    ),
    "nbinom": Law(
        _POSITIVE, log_of.negative_binomial, lambda k, n, p: special.betainc(n, k + 1, p),
        lambda k, n, p: special.betaincc(n, k + 1, p), valid=lambda n, p: (n > 0) & (p > 0) & (p <= 1),
    ),
    "betabinom": Law(
        lambda n, *_: (0.0, n), log_of.beta_binomial, valid=lambda n, a, b: _is_count(n) & (a > 0) & (b > 0)
    ),
    "randint": Law(
        lambda low, high: (low, high - 1), lambda k, low, high: log_of.discrete_uniform(k, low, high - 1),
        lambda k, low, high: (k + 1 - low) / (high - low), lambda k, low, high: (high - k - 1) / (high - low),
        valid=lambda low, high: (low < high) & _is_count(abs(low)) & _is_count(abs(high)),
    ),
    "hypergeom": Law(
        lambda M, n, N: (np.maximum(N - (M - n), 0.0), np.minimum(n, N)),
        lambda k, M, n, N: log_ways(n, k) + log_ways(M - n, N - k) - log_ways(M, N),
        valid=lambda M, n, N: (M > 0) & (n <= M) & (N <= M) & _is_count(M) & _is_count(n) & _is_count(N),
    ),
}  # fmt: skip
LAWS = _CONTINUOUS | {name: law._replace(is_discrete=True) for name, law in _DISCRETE.items()}
