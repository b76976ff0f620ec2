"""One attempt of each rejection sampler: a candidate, and whether to accept it.

Lanes use them directly and scalar code loops over them. A cheap test comes first, and the full test is skipped when
it leaves no lane in doubt.
"""

import math

from ..lanes import vmath
from ..lanes.graph import Value, apply, at_least, floor, fma, sqrt, when

SMALL_MEAN = 10.0  # the Poisson and binomial attempts need a mean of at least this


def _settled(sure: Value, possible: Value, full_test: Value) -> Value:
    return when(possible & ~sure, [full_test], [sure], rare=False)[0]


def gamma(z: Value, u: Value, shape: Value) -> tuple[Value, Value]:
    """Marsaglia and Tsang (2000), for a shape of at least 1."""
    d = shape - 1 / 3
    w = z * (1 / sqrt(9.0 * d))
    root, square = 1.0 + w, z * z
    # d(1 - v + log v) for v = root³, in a form that keeps its digits however large the shape is
    bound = fma(d, fma(3.0, vmath.log1p(w) - w, -(w * w) * (3.0 + w)), 0.5 * square)
    accepted = _settled(u < fma(-0.0331 * square, square, 1.0), root > 0.0, vmath.log_normal(u) < bound)
    return d * (root * root * root), accepted


def _log_poisson(k: Value, mean: Value) -> Value:
    """log(P(k)·√(2π·mean)), without the cancellation between k·log(mean) and log k!."""
    m = k + 1.0
    r, excess = 1 / m, m - mean
    series = r * vmath.polynomial(r * r, (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188))
    exact = apply("lgamma", at_least(m, 1.0)) - (m - 0.5) * vmath.log(m) + m - 0.5 * math.log(2 * math.pi)
    stirling_error = when((m < 11.0) & (m > 0.0), [exact], [series])[0]
    return fma(0.5 - m, vmath.log1p(excess / mean), excess) - stirling_error


def _transformed(u: Value, a: Value, b: Value, centre: Value) -> tuple[Value, Value, Value]:
    """Hörmann's candidate, the distance of u from the ends, and the slope of the transformation."""
    u = u - 0.5
    margin = 0.5 - abs(u)
    inverse = 1 / margin
    return floor((2.0 * a * inverse + b) * u + centre), margin, a * inverse * inverse + b


def poisson(u: Value, v: Value, mean: Value) -> tuple[Value, Value]:
    """Hörmann's PTRS (1993)."""
    sd = sqrt(mean)
    b = 0.931 + 2.53 * sd
    k, margin, slope = _transformed(u, -0.059 + 0.02483 * b, b, mean + 0.43)
    height = (1.1239 + 1.1328 / (b - 3.4)) * sd * math.sqrt(2 * math.pi)
    sure = (margin >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2.0))
    return k, _settled(sure, k >= 0.0, vmath.log_normal(v * height / slope) <= _log_poisson(k, mean))


def binomial(u: Value, v: Value, n: Value, p: Value) -> tuple[Value, Value]:
    """Hörmann's BTRS (1993), for p ≤ ½."""
    sd = sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * sd
    k, margin, slope = _transformed(u, -0.0873 + 0.0248 * b + 0.01 * p, b, n * p + 0.5)

    def log_mass(k: Value) -> Value:
        return _log_poisson(k, n * p) + _log_poisson(n - k, n - n * p)

    sure = (margin >= 0.07) & (v <= 0.92 - 4.2 / b)
    under = vmath.log_normal(v * ((2.83 + 5.1 / b) * sd) / slope) <= log_mass(k) - log_mass(floor((n + 1.0) * p))
    return k, _settled(sure, (k >= 0.0) & (k <= n), under)
