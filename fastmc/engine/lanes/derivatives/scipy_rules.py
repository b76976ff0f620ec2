"""The derivatives of the functions in `from_scipy`, as `slope(k, result, *operands)` in the k-th operand."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..formulas import BY_UFUNC
from ..from_scipy import special
from ..graph import Value, apply, at_most, copysign, sqrt, where
from ..vmath import exp, log, log1p, polynomial
from .rules import digamma

Formula = Callable[..., Value]
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
_STEP = 2.0**-14  # of the span over which a function bends


class _Law(NamedTuple):
    """Each function takes the shape parameters, and then the point."""

    below: Formula
    above: Formula
    log_density: Formula
    span: Callable[[Value], Value] = lambda shape: at_most(sqrt(shape), shape)

    def in_shape(self, k: int, *operands: Value) -> Value:
        """No formula is known, so it is a difference of fourth order, good to about ten digits, in the smaller tail."""
        step, is_low = _STEP * self.span(operands[k]), self.below(*operands) < 0.5

        def tail(steps: int) -> Value:
            moved = *operands[:k], operands[k] + steps * step, *operands[k + 1 :]
            return where(is_low, self.below(*moved), -self.above(*moved))

        return (8.0 * (tail(1) - tail(-1)) - (tail(2) - tail(-2))) / (12.0 * step)

    def of_cdf(self, sign: float, k: int, _: Value, *operands: Value) -> Value:
        if k < len(operands) - 1:
            return sign * self.in_shape(k, *operands)
        return where(abs(operands[k]) == math.inf, 0.0, sign * exp(self.log_density(*operands)))

    def of_quantile(self, sign: float, k: int, x: Value, *operands: Value) -> Value:
        at = *operands[:-1], x
        return (sign if k == len(operands) - 1 else -self.in_shape(k, *at)) * exp(-self.log_density(*at))


_xlogy, _xlog1py, _betaln = BY_UFUNC["xlogy"], BY_UFUNC["xlog1py"], partial(special, "betaln")
_GAMMA = _Law(
    partial(special, "gammainc"),
    partial(special, "gammaincc"),
    lambda a, x: _xlogy(a - 1.0, x) - x - apply("lgamma", a),
)
_BETA = _Law(
    partial(special, "betainc"),
    partial(special, "betaincc"),
    lambda a, b, x: _xlogy(a - 1.0, x) + _xlog1py(b - 1.0, -x) - _betaln(a, b),
)
_STUDENT = _Law(
    partial(special, "stdtr"),
    lambda df, t: special("stdtr", df, -t),
    lambda df, t: -0.5 * ((df + 1.0) * log1p(t * t / df) + log(df)) - _betaln(0.5 * df, 0.5),
    span=lambda df: df,
)


def _i1_over_x(name: str, x: Value) -> Value:
    return where(x == 0.0, 0.5, special(name, x) / x)


def _of_binom(k: int, ways: Value, n: Value, taken: Value) -> Value:
    rest = digamma(n - taken + 1.0)
    return ways * (rest - digamma(taken + 1.0) if k else digamma(n + 1.0) - rest)


def _trigamma(x: Value) -> Value:
    positive = where(x > 0.0, x, 1.0 - x)
    inverse = 1.0 / (positive + 10.0)
    value = inverse * (1.0 + inverse * (0.5 + inverse * polynomial(inverse * inverse, _BERNOULLI)))
    for k in range(10):
        value = value + 1.0 / (positive + k) ** 2
    return where(x > 0.0, value, (math.pi / apply("sin", math.pi * x)) ** 2 - value)


SLOPES: dict[str, Formula] = {
    "gammainc": partial(_GAMMA.of_cdf, 1.0),
    "gammaincc": partial(_GAMMA.of_cdf, -1.0),
    "gammaincinv": partial(_GAMMA.of_quantile, 1.0),
    "gammainccinv": partial(_GAMMA.of_quantile, -1.0),
    "betainc": partial(_BETA.of_cdf, 1.0),
    "betaincc": partial(_BETA.of_cdf, -1.0),
    "betaincinv": partial(_BETA.of_quantile, 1.0),
    "betainccinv": partial(_BETA.of_quantile, -1.0),
    "stdtr": partial(_STUDENT.of_cdf, 1.0),
    "stdtrit": partial(_STUDENT.of_quantile, 1.0),
    "i0": lambda _, __, x: special("i1", x),
    "i1": lambda _, __, x: special("i0", x) - _i1_over_x("i1", x),
    "i0e": lambda _, y, x: special("i1e", x) - copysign(y, x),
    "i1e": lambda _, y, x: special("i0e", x) - _i1_over_x("i1e", x) - copysign(1.0, x) * y,
    "psi": lambda _, __, x: _trigamma(x),
    "ndtri_exp": lambda _, x, log_p: exp(log_p + 0.5 * x * x) * math.sqrt(2 * math.pi),
    "beta": lambda k, y, *ab: y * (digamma(ab[k]) - digamma(ab[0] + ab[1])),
    "binom": _of_binom,
}
