"""NumPy's and SciPy's ufuncs as formulas on floats in lanes."""

import math
from collections.abc import Callable
from functools import partial

from .from_scipy import special
from .graph import Value, apply, copysign, to_bits, when, where
from .vmath import exp, log, log1p

_SAME_NAME = (
    "sqrt floor ceil trunc rint exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh cbrt hypot fmod "
    "copysign fabs erf erfc ndtr log_ndtr ndtri betaln"
).split()
_IN_SCIPY = "gammainc gammaincc gammaincinv gammainccinv betainc betaincc betaincinv betainccinv stdtr stdtrit".split()
_IN_SCIPY += "i0 i1 i0e i1e psi binom ndtri_exp".split()
_OTHER_NAME = {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
_OTHER_NAME |= {"gamma": "tgamma", "float_power": "pow"}


def _logaddexp(x: Value, y: Value) -> Value:
    larger, gap = where(x < y, y, x), where(x < y, x - y, y - x)
    return where((x == y) & (abs(x) == math.inf), x, larger + log1p(exp(gap)))


def _logit(p: Value) -> Value:
    centred = 2.0 * p - 1.0
    return where(abs(centred) < 0.4, 2.0 * apply("atanh", centred), log(p / (1.0 - p)))


def _times(factor: Value, logarithm: Value, of: Value) -> Value:
    """The product is kept wherever it is a number, since it still has a slope in a factor of 0."""
    return where((factor == 0.0) & (of == of) & ~(abs(logarithm) < math.inf), 0.0, factor * logarithm)


def _beta(a: Value, b: Value) -> Value:
    is_usual = (a > 0.0) & (b > 0.0) & (a + b < math.inf)
    return when(~is_usual, [special("beta", a, b)], [exp(apply("betaln", a, b))])[0]


def _erfinv(x: Value) -> Value:
    near_zero = 0.5 * math.sqrt(math.pi) * x * (1.0 + x * x * (math.pi / 12 + x * x * (7 * math.pi**2 / 480)))
    return where(abs(x) < 2e-3, near_zero, copysign(math.sqrt(0.5) * apply("ndtri", 0.5 - 0.5 * abs(x)), x))


# By the name of the ufunc.
BY_UFUNC: dict[str, Callable[..., Value]] = {
    **{name: partial(apply, name) for name in _SAME_NAME},
    **{name: partial(apply, op) for name, op in _OTHER_NAME.items()},
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "sign": lambda x: where(x > 0, 1.0, where(x < 0, -1.0, x + 0.0)),
    "signbit": lambda x: to_bits(x) >> 63 != 0,
    "heaviside": lambda x, at_zero: where(x > 0, 1.0, where(x < 0, 0.0, where(x == 0, at_zero, x))),
    "maximum": lambda x, y: where(y != y, y, where(x < y, y, x)),
    "minimum": lambda x, y: where(y != y, y, where(y < x, y, x)),
    "fmax": lambda x, y: where((x < y) | (x != x), y, x),
    "fmin": lambda x, y: where((x > y) | (x != x), y, x),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "logaddexp": _logaddexp,
    "expit": lambda x: 1.0 / (1.0 + exp(-x)),
    "log_expit": lambda x: where(x < 0.0, x, 0.0) - log1p(exp(where(x < 0.0, x, -x))),
    "logit": _logit,
    "xlogy": lambda x, y: _times(x, log(y), y),
    "xlog1py": lambda x, y: _times(x, log1p(y), y),
    "gammaln": lambda x: where(x == -math.inf, x, apply("lgamma", x)),
    "beta": _beta,
    **{name: partial(special, name) for name in _IN_SCIPY},
    "chdtr": lambda df, x: special("gammainc", 0.5 * df, 0.5 * x),
    "chdtrc": lambda df, x: special("gammaincc", 0.5 * df, 0.5 * x),
    "erfinv": _erfinv,
    "erfcinv": lambda x: -math.sqrt(0.5) * apply("ndtri", 0.5 * x),
}
