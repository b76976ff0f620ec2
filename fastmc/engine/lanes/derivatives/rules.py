"""The derivative of each operation on floats."""

import math
from collections.abc import Callable
from typing import Protocol

from ..composite import composite
from ..graph import Value, apply, copysign, floor, sqrt, when, where
from ..vmath import exp, log, log1p, polynomial

_ROOT_2PI = math.sqrt(2 * math.pi)
_SHIFT = 10  # from where the asymptotic series of the digamma function is exact to rounding
_SERIES = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12)


class Site(Protocol):
    """One use of an operation. A value costs nothing unless it is asked for."""

    @property
    def a(self) -> Value:
        """The first operand."""

    @property
    def b(self) -> Value:
        """The second."""

    @property
    def result(self) -> Value: ...


@composite("d")
def digamma(x: Value) -> Value:
    positive = where(x > 0.0, x, 1.0 - x)
    far = positive + _SHIFT
    inverse = 1.0 / far
    value = log(far) - inverse * (0.5 + inverse * polynomial(inverse * inverse, _SERIES))
    for k in range(_SHIFT // 2):
        low, high = positive + k, positive + (_SHIFT - 1 - k)
        value = value - (low + high) / (low * high)
    return when(x <= 0.0, [value - math.pi / apply("tan", math.pi * (x - floor(x)))], [value])[0]


def _digamma_rise(x: Value, step: Value) -> Value:
    """From x to x + step, with no cancellation for a large x."""
    far = log1p(step / x) + 0.5 * step / (x * (x + step)) + (1.0 / (x * x) - 1.0 / (x + step) ** 2) / 12.0
    return where((x > 1e3) & (step > 0.0), far, digamma(x + step) - digamma(x))


def _squared(x: Value) -> Value:
    return x * x


def _cosine_of_arc(x: Value) -> Value:
    return sqrt((1.0 - x) * (1.0 + x))


def _mills(s: Site) -> Value:
    """The normal density over its cdf. Far out, the logs that would cancel give way to a series."""
    series = -s.a * polynomial(1.0 / _squared(s.a), (1.0, 1.0, -2.0, 10.0))
    return where(s.a < -60.0, series, exp(-0.5 * _squared(s.a) - s.result) * (1 / _ROOT_2PI))


Rule = Callable[[Value, Site], Value] | None  # from the result's adjoint to an operand's
_SAME: Rule = lambda g, s: g
# A rule for each operand, of the operations whose derivative is a RULE.
RULES: dict[str, tuple[Rule, ...]] = {
    "add": (_SAME, _SAME),
    "sub": (_SAME, lambda g, s: -g),
    "neg": (lambda g, s: -g,),
    "single": (_SAME,),
    "mul": (lambda g, s: g * s.b, lambda g, s: g * s.a),
    "fma": (lambda g, s: g * s.b, lambda g, s: g * s.a, _SAME),
    "div": (lambda g, s: g * (1.0 / s.b), lambda g, s: -(g * (1.0 / s.b)) * s.result),
    "fabs": (lambda g, s: g * copysign(1.0, s.a),),
    "copysign": (lambda g, s: g * copysign(1.0, s.a) * copysign(1.0, s.b), None),
    "mod": (_SAME, lambda g, s: -g * (s.a // s.b)),
    "fmod": (_SAME, lambda g, s: -g * apply("rint", (s.a - s.result) / s.b)),
    "sqrt": (lambda g, s: 0.5 * g / s.result,),
    "cbrt": (lambda g, s: g / (3.0 * _squared(s.result)),),
    "hypot": (lambda g, s: g * (s.a / s.result), lambda g, s: g * (s.b / s.result)),
    "pow": (
        lambda g, s: g * where(s.b == 0.0, 0.0, s.b * apply("pow", s.a, s.b - 1.0)),
        lambda g, s: g * where(s.result == 0.0, 0.0, s.result * log(s.a)),
    ),
    "exp": (lambda g, s: g * s.result,),
    "exp2": (lambda g, s: g * math.log(2) * s.result,),
    "expm1": (lambda g, s: g * exp(s.a),),
    "log": (lambda g, s: g * (1.0 / s.a),),
    "rounded log": (lambda g, s: g * (1.0 / s.a),),
    "log2": (lambda g, s: g / (s.a * math.log(2)),),
    "log10": (lambda g, s: g / (s.a * math.log(10)),),
    "log1p": (lambda g, s: g / (1.0 + s.a),),
    "sin": (lambda g, s: g * apply("cos", s.a),),
    "cos": (lambda g, s: -g * apply("sin", s.a),),
    "tan": (lambda g, s: g * (1.0 + _squared(s.result)),),
    "asin": (lambda g, s: g / _cosine_of_arc(s.a),),
    "acos": (lambda g, s: -g / _cosine_of_arc(s.a),),
    "atan": (lambda g, s: g / (1.0 + _squared(s.a)),),
    "atan2": (
        lambda g, s: g * (s.b / (_squared(s.a) + _squared(s.b))),
        lambda g, s: -g * (s.a / (_squared(s.a) + _squared(s.b))),
    ),
    "sinh": (lambda g, s: g * apply("hypot", s.result, 1.0),),
    "cosh": (lambda g, s: g * apply("sinh", s.a),),
    "tanh": (lambda g, s: g * (1.0 - _squared(s.result)),),
    "asinh": (lambda g, s: g / apply("hypot", s.a, 1.0),),
    "acosh": (lambda g, s: g / sqrt((s.a - 1.0) * (s.a + 1.0)),),
    "atanh": (lambda g, s: g / ((1.0 - s.a) * (1.0 + s.a)),),
    "erf": (lambda g, s: g * (2 / math.sqrt(math.pi)) * exp(-_squared(s.a)),),
    "erfc": (lambda g, s: g * (-2 / math.sqrt(math.pi)) * exp(-_squared(s.a)),),
    "ndtr": (lambda g, s: g * (1 / _ROOT_2PI) * exp(-0.5 * _squared(s.a)),),
    "log_ndtr": (lambda g, s: g * _mills(s),),
    "ndtri": (lambda g, s: g * _ROOT_2PI * exp(0.5 * _squared(s.result)),),
    "lgamma": (lambda g, s: g * digamma(s.a),),
    "betaln": (
        lambda g, s: -g * _digamma_rise(s.a, s.b),
        lambda g, s: -g * _digamma_rise(s.b, s.a),
    ),
    "tgamma": (lambda g, s: g * s.result * digamma(s.a),),
}
