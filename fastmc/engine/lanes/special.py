"""Vector forms of the inverse, hyperbolic and special functions, each within a few units in the last place.

Arguments that a model seldom has, such as infinities or a negative one for `lgamma`, go to the C library lane by lane.
"""

import math
from collections.abc import Callable

from . import vmath
from .coefficients import COEFFICIENTS
from .from_scipy import special
from .graph import Value, apply, at_most, copysign, fma, libm, sqrt, when, where
from .vmath import HALF_PI, exact_fma, exp, log, log1p, log_normal, polynomial

_INVERSE_LN2 = (1.4426950408889634, 2.0355273740931033e-17)
_INVERSE_LN10 = (0.4342944819032518, 1.098319650216765e-17)
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156, -3617 / 122400)
_LARGE_GAMMA = 8.5  # where Stirling's series takes over
_ROOT_HALF = math.sqrt(0.5)


def _fit(name: str, x: Value) -> Value:
    return polynomial(x, COEFFICIENTS[name])


def _usually(usual: Value, value: Value, name: str, *operands: Value) -> Value:
    return when(~usual, [libm(name, *operands)], [value])[0]


def _tan(x: Value) -> Value:
    quadrant, sine, cosine = vmath.reduce_by_half_pi(x)
    even = (quadrant & 1) == 0
    value = where(even, sine, -cosine) / where(even, cosine, sine)
    return _usually((abs(x) <= 2.0**30) & (x != 0.0), value, "tan", x)


def _angle(rise: Value, run: Value | float) -> Value:
    """atan(rise / run) in the first quadrant, turned to within an eighth of a half turn of zero."""
    steep, middle = rise * math.tan(math.pi / 8) > run, rise > run * math.tan(math.pi / 8)
    r = where(steep, -run, where(middle, rise - run, rise)) / where(steep, rise, where(middle, rise + run, run))
    turns = where(steep, 1.0, where(middle, 0.5, 0.0))
    z = r * r
    return fma(turns, HALF_PI[0], fma(r * z, _fit("atan", z), turns * HALF_PI[1]) + r)


def _atan2(y: Value, x: Value) -> Value:
    angle, size = _angle(abs(y), abs(x)), abs(x) + abs(y)
    value = copysign(where(x < 0.0, (2 * HALF_PI[1] - angle) + math.pi, angle), y)
    return _usually((size > 1e-290) & (size < math.inf), value, "atan2", y, x)


def _folded_asin(x: Value) -> tuple[Value, Value]:
    """Whether |x| > ½, and the arcsine of √((1 - |x|)/2) if so, or else of |x|."""
    outer = abs(x) > 0.5
    z = where(outer, fma(abs(x), -0.5, 0.5), x * x)
    r = where(outer, sqrt(z), abs(x))
    return outer, fma(r * z, _fit("asin", z), r)


def _asin(x: Value) -> Value:
    outer, angle = _folded_asin(x)
    return copysign(where(outer, fma(angle, -2.0, HALF_PI[1]) + HALF_PI[0], angle), x)


def _acos(x: Value) -> Value:
    outer, angle = _folded_asin(x)
    near_end = where(x > 0.0, 2.0 * angle, fma(angle, -2.0, 2 * HALF_PI[1]) + math.pi)
    return where(outer, near_end, (HALF_PI[1] - copysign(angle, x)) + HALF_PI[0])


def _sinh(x: Value) -> Value:
    grown = vmath.expm1(abs(x))
    return _usually(abs(x) < 709.0, copysign(0.5 * (grown + grown / (grown + 1.0)), x), "sinh", x)


def _cosh(x: Value) -> Value:
    grown = exp(abs(x))
    return _usually(abs(x) < 709.0, fma(grown, 0.5, 0.5 / grown), "cosh", x)


def _asinh(x: Value) -> Value:
    value = log1p(abs(x) + x * x / (1.0 + sqrt(fma(x, x, 1.0))))
    return _usually(abs(x) < 1e150, copysign(value, x), "asinh", x)


def _acosh(x: Value) -> Value:
    excess = x - 1.0
    value = where(x < 1.0, math.nan, log1p(excess + sqrt(excess * (x + 1.0))))
    return _usually(x < 1e150, value, "acosh", x)


def _atanh(x: Value) -> Value:
    return copysign(0.5 * log1p(2.0 * abs(x) / (1.0 - abs(x))), x)


def _cbrt(x: Value) -> Value:
    size = abs(x)
    root = exp(log_normal(size) * (1 / 3))
    square = root * root
    excess = fma(exact_fma(root, root, -square), root, exact_fma(square, root, -size))
    value = fma(excess / square, -1 / 3, root)
    return _usually((size > 1e-280) & (size < 1e300), copysign(value, x), "cbrt", x)


def _hypot(x: Value, y: Value) -> Value:
    square = fma(x, x, y * y)
    return _usually((square < math.inf) & ((square > 1e-280) | (x == 0.0) & (y == 0.0)), sqrt(square), "hypot", x, y)


def _fmod(x: Value, y: Value) -> Value:
    quotient = apply("floor", abs(x) / abs(y))
    rest = exact_fma(-quotient, abs(y), abs(x))  # negative if the division rounded up to a whole number
    value = copysign(where(rest < 0.0, rest + abs(y), rest), x)
    return _usually((quotient < 2.0**52) & (abs(y) < math.inf), value, "fmod", x, y)


def _scaled_log(x: Value, factor: tuple[float, float]) -> Value:
    """Exact where the logarithm is a whole number."""
    high, low = vmath.long_log(x)
    return vmath.with_log_limits(x, exact_fma(high, factor[0], fma(high, factor[1], low * factor[0])))


def _scaled_erfc(x: Value) -> Value:
    """exp(x²)·erfc(x) for finite x ≥ 0, in the variable of Shepherd and Laframboise (1981)."""
    return _fit("erfc", fma(x / (x + 4.0), 2.0, -1.0)) / fma(x, 2.0, 1.0)


def _upper_erfc(x: Value) -> Value:
    """For x ≥ 0."""
    x = at_most(x, 28.0)
    square = x * x
    scaled = _scaled_erfc(x)
    return fma(exact_fma(-x, x, square), scaled, scaled) * exp(-square)


def _erfc(x: Value) -> Value:
    upper = _upper_erfc(abs(x))
    return where(x < 0.0, 2.0 - upper, upper)


def _erf(x: Value) -> Value:
    inner = fma(x, _fit("erf", x * x), x)
    return when(abs(x) > 1.0, [copysign(1.0 - _upper_erfc(abs(x)), x)], [inner], rare=False)[0]


def _log_ndtr(x: Value) -> Value:
    lower = fma(-0.5 * x, x, log(0.5 * _scaled_erfc(at_most(x * -_ROOT_HALF, 1e300))))
    return where(x < 0.0, lower, log1p(-0.5 * _upper_erfc(abs(x) * _ROOT_HALF)))


def _ndtri(p: Value) -> Value:
    """As polynomials in the logarithm of 4p(1 - p), after Giles (2011)."""
    w = -log(4.0 * p * (1.0 - p))
    root = sqrt(w)
    far = where(root < 8.0, _fit("ndtri 6", root - 6.0), where(w < math.inf, _fit("ndtri 18", root - 18.0), w))
    (tail,) = when(root >= 4.0, [far], [_fit("ndtri 3", root - 3.0)])
    return fma(p, 2.0, -1.0) * when(w > 6.25, [tail], [_fit("ndtri", w - 3.0)])[0]


def _gamma_near_two(x: Value) -> tuple[Value, Value]:
    """For 0 < x < 8½: log Γ(2 + t) with |t| ≤ ½, and the factor between Γ(2 + t) and Γ(x), which is at least 1½."""
    nearest = apply("rint", x)
    t = x - nearest
    factor = where(nearest > 1.0, 1.0, where(nearest > 0.0, x, fma(x, x, x)))
    for k in range(2, 8):
        factor = where(nearest > k, factor * (t + k), factor)
    return t * _fit("lgamma", t), factor


def _stirling_error(x: Value) -> Value:
    inverse = 1.0 / x
    return inverse * polynomial(inverse * inverse, _STIRLING)


def _lgamma(x: Value) -> Value:
    large = fma(x - 0.5, log_normal(x) - 1.0, _stirling_error(x) + (0.5 * math.log(2 * math.pi) - 0.5))
    base, factor = _gamma_near_two(x)
    small = fma(where(x < 1.5, -1.0, 1.0), log_normal(factor), base)
    (value,) = when(x < _LARGE_GAMMA, [small], [large], rare=False)
    return _usually((x > 1e-300) & (x < 1e300), value, "lgamma", x)


def _tgamma(x: Value) -> Value:
    base, factor = _gamma_near_two(x)
    small = where(x < 1.5, exp(base) / factor, exp(base) * factor)
    half = apply("pow", x, fma(x, 0.5, -0.25))
    large = half * exp(-x) * (math.sqrt(2 * math.pi) * exp(_stirling_error(x))) * half
    (value,) = when(x >= _LARGE_GAMMA, [large], [small], rare=False)
    factorial = math.prod(where(x > k, float(k), 1.0) for k in range(2, 23))  # exact, as far as a float holds it
    (value,) = when((x < 24.0) & (apply("rint", x) == x), [factorial], [value])
    return _usually((x > 1e-300) & (x < 171.0), value, "tgamma", x)


def _betaln(a: Value, b: Value) -> Value:
    """Where an argument is large, the logs of the gamma functions cancel."""
    plain = _lgamma(a) + _lgamma(b) - _lgamma(a + b)
    return when(~((a > 0.0) & (b > 0.0) & (a + b < 1e4)), [special("betaln", a, b)], [plain])[0]


DEFINITIONS: dict[str, Callable[..., Value]] = {
    "tan": _tan,
    "asin": _asin,
    "acos": _acos,
    "atan": lambda x: copysign(_angle(abs(x), 1.0), x),
    "atan2": _atan2,
    "sinh": _sinh,
    "cosh": _cosh,
    "asinh": _asinh,
    "acosh": _acosh,
    "atanh": _atanh,
    "cbrt": _cbrt,
    "hypot": _hypot,
    "fmod": _fmod,
    "log2": lambda x: _scaled_log(x, _INVERSE_LN2),
    "log10": lambda x: _scaled_log(x, _INVERSE_LN10),
    "rounded log": lambda x: _scaled_log(x, (1.0, 0.0)),
    "erf": _erf,
    "erfc": _erfc,
    "ndtr": lambda x: 0.5 * _erfc(x * -_ROOT_HALF),
    "log_ndtr": _log_ndtr,
    "ndtri": _ndtri,
    "lgamma": _lgamma,
    "tgamma": _tgamma,
    "betaln": _betaln,
}
