"""Elementary functions with no calls in them, so that they vectorise.

Each is within three units in the last place over its whole range, and follows C99 on zeros, infinities and NaN.
Polynomials are Taylor series, economised to the lowest degree that double precision allows.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from .composite import composite
from .cpu import has_fma
from .graph import Value, apply, at_least, at_most, copysign, floor, fma, from_bits, libm, to_bits, when, where

_LN2 = (0.6931471805599453, 2.3190468138462996e-17)  # unevaluated sums, each term the rounding error of the last
HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_TWO_THIRDS = (2 / 3, float(Fraction(2, 3) - Fraction(2 / 3)))
_ROUND = 1.5 * 2.0**52  # adding this rounds to an integer, which is then in the low bits
_ONE, _SQRT_HALF, _MANTISSA = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 2**52 - 1

# name: (k-th Taylor coefficient, interval, terms kept)
_SERIES: dict[str, tuple[Callable[[int], Fraction], tuple[str, str], int]] = {
    "exp": (lambda k: Fraction(1, math.factorial(k + 2)), ("-0.3466", "0.3466"), 11),
    "atanh": (lambda k: Fraction(2, 2 * k + 3), ("0", "0.02944"), 7),
    "atanh tail": (lambda k: Fraction(2, 2 * k + 5), ("0", "0.02944"), 8),
    "sin": (lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 3)), ("0", "0.617"), 6),
    "cos": (lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 2)), ("0", "0.617"), 7),
}


@cache
def _coefficients(name: str) -> list[float]:
    """Drop the top terms of a series one by one, each by subtracting a Chebyshev polynomial of the interval."""
    term, interval, kept = _SERIES[name]
    low, high = map(Fraction, interval)
    series = [term(k) for k in range(kept + 4)]
    slope, offset = 2 / (high - low), (low + high) / (low - high)
    chebyshev: list[list[Any]] = [[1], [offset, slope]]
    while len(chebyshev) < len(series):
        older, last = chebyshev[-2:]
        terms = zip([*last, 0], [0, *last], [*older, 0, 0], strict=True)
        chebyshev.append([2 * (offset * a + slope * b) - c for a, b, c in terms])
    while len(series) > kept:
        top = chebyshev[len(series) - 1]
        series = [a - series[-1] / top[-1] * b for a, b in zip(series[:-1], top[:-1], strict=True)]
    return [float(a) for a in series]


def _halves(x: Value) -> tuple[Value, Value]:
    """Two floats of 26 bits each, whose products are thus exact."""
    high = from_bits(to_bits(x) + 2**26 & -(2**27))
    return high, x - high


@composite("ddd")
def _emulated_fma(x: Value, y: Value, z: Value) -> Value:
    """Dekker's product and Knuth's sum. The C library's takes a hundred times as long."""
    (x_high, x_low), (y_high, y_low), product = _halves(x), _halves(y), x * y
    product_error = x_high * y_high - product + x_high * y_low + x_low * y_high + x_low * y_low
    total = product + z
    added = total - product
    error = (product - (total - added)) + (z - added) + product_error
    return where(abs(error) < math.inf, total + error, total)


def exact_fma(x: Value, y: Any, z: Any) -> Value:
    """x·y + z, where the digits that the product would lose matter."""
    return fma(x, y, z) if has_fma() else _emulated_fma(x, y, z)


def polynomial(x: Value, coefficients: Sequence[Any]) -> Value:
    """Horner's rule; the constant term comes first."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = fma(total, x, coefficient)
    return total


def _series(name: str, x: Value) -> Value:
    return polynomial(x, _coefficients(name))


def _power_of_two(k: Value) -> Value:
    return from_bits(to_bits(k + (_ROUND + 1023)) << 52)


def _reduce_by_ln2(x: Value) -> tuple[Value, Value]:
    k = fma(x, 1 / _LN2[0], _ROUND) - _ROUND
    return k, fma(k, -_LN2[1], exact_fma(k, -_LN2[0], x))


def _scaled(k: Value, x: Value) -> Value:
    half = fma(k, 0.5, _ROUND) - _ROUND  # two factors reach both the subnormals and the largest doubles
    return x * _power_of_two(half) * _power_of_two(k - half)


def _small_exp(r: Value) -> Value:
    return fma(fma(_series("exp", r), r, 1.0), r, 1.0)


def _exp(x: Value) -> Value:
    rounded = fma(x, 1 / _LN2[0], _ROUND)
    near = _small_exp(_reduce_by_ln2(x)[1])
    k, r = _reduce_by_ln2(at_most(at_least(x, -746.0), 710.0))
    usual = from_bits(to_bits(near) + (to_bits(rounded) << 52))
    return when(~(abs(x) < 700.0), [_scaled(k, _small_exp(r))], [usual])[0]


def _exp2(x: Value) -> Value:
    x = at_most(at_least(x, -1080.0), 1025.0)
    k = (x + _ROUND) - _ROUND
    return _scaled(k, _small_exp(fma(x - k, _LN2[0], (x - k) * _LN2[1])))


def _expm1(x: Value) -> Value:
    k, r = _reduce_by_ln2(at_most(at_least(x, -40.0), 710.0))
    small = fma(r * r, _series("exp", r), r)
    half_scale = _power_of_two(k - 1.0)
    return where(abs(x) < 2.0**-54, x, 2.0 * fma(half_scale, small, half_scale - 0.5))


def _tanh(x: Value) -> Value:
    grown = _expm1(2.0 * at_most(abs(x), 20.0))
    return copysign(grown / (grown + 2.0), x)


def _split_normal(x: Value) -> tuple[Value, Value]:
    """e and m with x = m·2^e and √½ ≤ m < √2."""
    shifted = to_bits(x) + (_ONE - _SQRT_HALF)
    exponent = from_bits((shifted >> 52) | 0x4330000000000000) - (2.0**52 + 1023)
    return exponent, from_bits((shifted & _MANTISSA) + _SQRT_HALF)


def _split(x: Value) -> tuple[Value, Value]:
    subnormal = x < 2.0**-1022
    exponent, mantissa = _split_normal(where(subnormal, x * 2.0**54, x))
    return where(subnormal, exponent - 54.0, exponent), mantissa


def _log_of_parts(exponent: Value, mantissa: Value) -> Value:
    f = mantissa - 1.0
    s = f / (mantissa + 1.0)  # log m = 2 atanh s, and 2s = f - s·f
    z = s * s
    return fma(exponent, _LN2[0], fma(s, fma(z, _series("atanh", z), -f), f))


@composite("d")
def log_normal(x: Value) -> Value:
    """log x where x is known to be positive, finite and not subnormal."""
    return _log_of_parts(*_split_normal(x))


def with_log_limits(x: Value, ordinary: Value) -> Value:
    special = where(x == 0.0, -math.inf, where(x < 0.0, math.nan, x))
    return where((x > 0.0) & (x < math.inf), ordinary, special)


def _log(x: Value) -> Value:
    usual = (x >= 2.0**-1022) & (x < math.inf)
    return when(~usual, [with_log_limits(x, _log_of_parts(*_split(x)))], [log_normal(x)])[0]


def _log1p(x: Value) -> Value:
    u = 1.0 + x
    return where(abs(x) < 2.0**-54, x, with_log_limits(u, log_normal(u) + (x - (u - 1.0)) / u))


def _product(a: Any, b: Any) -> tuple[Value, Value]:
    """a·b and its rounding error."""
    high = a * b
    return high, exact_fma(a, b, -high)


def _sum(large: Value | float, small: Value) -> tuple[Value, Value]:
    """large + small and its rounding error."""
    high = large + small
    return high, (large - high) + small


def long_log(x: Value) -> tuple[Value, Value]:
    """log x to about 64 bits, as a sum: `pow` multiplies its error by up to 700."""
    exponent, mantissa = _split(x)
    f = mantissa - 1.0
    inverse = 1.0 / (mantissa + 1.0)
    s = f * inverse
    s_low = exact_fma(-s, f, fma(s, -2.0, f)) * inverse
    z, z_low = _product(s, s)
    cube, cube_low = _product(z, s)
    third, third_low = _product(cube, _TWO_THIRDS[0])
    low = fma(fma(z_low, s, cube_low), _TWO_THIRDS[0], fma(cube, _TWO_THIRDS[1], third_low))
    low = fma(cube * z, _series("atanh tail", z), fma(2.0 * s_low, fma(z, z, z) + 1.0, low))
    head, head_low = _sum(2.0 * s, third)
    scale, scale_low = _product(exponent, _LN2[0])
    total, total_low = _sum(scale, head)
    return _sum(total, fma(exponent, _LN2[1], scale_low) + total_low + head_low + low)


def _pow(x: Value, y: Value) -> Value:
    size = abs(x)
    high, low = long_log(size)
    power, power_low = _product(y, with_log_limits(size, high))
    bounded = at_most(at_least(power, -746.0), 710.0)
    k = fma(bounded, 1 / _LN2[0], _ROUND) - _ROUND
    r = exact_fma(k, -_LN2[0], bounded)
    r_low = fma(k, -_LN2[1], where(abs(power) < 746.0, fma(y, low, power_low), 0.0))
    one, one_low = _sum(1.0, r)  # with this the result is rounded about once, so that 10.0**2 is 100
    curve = r * r * _series("exp", r)
    result = _scaled(k, one + (fma(r_low, one + curve, one_low) + curve))
    result = where((y == 0.0) | (x == 1.0) | ((size == 1.0) & (y == y)), 1.0, result)
    whole = floor(y) == y
    result = where(whole & (2.0 * floor(0.5 * y) != y), copysign(result, x), result)
    return where(~whole & (x < 0.0) & (x > -math.inf), math.nan, result)


@composite("d")
def sin_cos_near_zero(r: Value) -> tuple[Value, Value]:
    """sin r and cos r for |r| ≤ π/4."""
    z = r * r
    return fma(r * z, _series("sin", z), r), fma(z, _series("cos", z), 1.0)


def reduce_by_half_pi(x: Value) -> tuple[Value, Value, Value]:
    """The number of quarter turns in x, in the low bits of a word, and the sine and cosine of what is left."""
    rounded = fma(x, 1 / HALF_PI[0], _ROUND)
    r = x
    for part in HALF_PI:
        r = exact_fma(rounded - _ROUND, -part, r)
    sine, cosine = sin_cos_near_zero(r)
    return to_bits(rounded), sine, cosine


def _sinusoid(x: Value, quarter_turns: int, name: str) -> Value:
    quadrant, sine, cosine = reduce_by_half_pi(x)
    quadrant = quadrant + quarter_turns
    value = from_bits(to_bits(where((quadrant & 1) == 0, sine, cosine)) ^ ((quadrant & 2) << 62))
    return when(abs(x) > 2.0**30, [libm(name, x)], [value])[0]  # larger angles need more digits of π


def _mod(x: Value, y: Value) -> Value:
    rest = apply("fmod", x, y)
    return where(rest == 0.0, copysign(0.0, y), where((rest < 0.0) ^ (y < 0.0), rest + y, rest))


def _floordiv(x: Value, y: Value) -> Value:
    quotient = floor(x / y)
    rest = exact_fma(-quotient, y, x)  # the division may have rounded up to a whole number
    rest = where(abs(y) < math.inf, rest, x)
    quotient = where((rest < 0.0) & (y > 0.0) | (rest > 0.0) & (y < 0.0), quotient - 1.0, quotient)
    return where((abs(x) < math.inf) | (y == 0.0), quotient, math.nan)


# Like a `composite`, each of these is one node of a graph, which goes by this name.
DEFINITIONS: dict[str, Callable[..., Value]] = {
    "exp": _exp,
    "exp2": _exp2,
    "expm1": _expm1,
    "tanh": _tanh,
    "log": _log,
    "log1p": _log1p,
    "pow": _pow,
    "sin": lambda x: where(x == 0.0, x, _sinusoid(x, 0, "sin")),
    "cos": lambda x: _sinusoid(x, 1, "cos"),
    "mod": _mod,
    "floordiv": _floordiv,
}


def exp(x: Value) -> Value:
    return apply("exp", x)


def log(x: Value) -> Value:
    return apply("log", x)


def log1p(x: Value) -> Value:
    return apply("log1p", x)


def expm1(x: Value) -> Value:
    return apply("expm1", x)
