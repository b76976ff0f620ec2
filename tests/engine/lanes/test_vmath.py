import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from fastmc.engine.lanes.graph import Graph, apply
from fastmc.engine.lanes.program import Program

RNG = np.random.default_rng(1)
EVERY_SCALE = np.exp(RNG.uniform(-744, 709, 600))
SPECIAL = [
    0.0,
    5e-324,
    1e-310,
    2.3e-308,
    1e-20,
    0.5,
    1.0,
    2.0,
    3.0,
    709.7,
    710.0,
    745.0,
    746.0,
    1e22,
    1.7e308,
    np.inf,
    np.nan,
]
SPECIAL += [-x for x in SPECIAL]
POINTS = {
    "exp": [RNG.uniform(-745, 709.7, 600), RNG.normal(size=600)],
    "expm1": [RNG.uniform(-50, 709.7, 600), RNG.normal(size=600), -EVERY_SCALE],
    "log": [EVERY_SCALE, RNG.uniform(0.5, 2, 600), 1 + RNG.normal(size=100) * 1e-9],
    "log1p": [EVERY_SCALE, RNG.uniform(-1, 1, 600)],
    "tanh": [EVERY_SCALE, RNG.normal(size=600) * 3],
    "sin": [EVERY_SCALE, RNG.uniform(-1e9, 1e9, 300), RNG.normal(size=600) * 5, np.pi * np.arange(1, 300)],
    "cos": [EVERY_SCALE, RNG.uniform(-1e9, 1e9, 300), RNG.normal(size=600) * 5, np.pi * np.arange(0.5, 300)],
}

UNIT, WIDE = RNG.uniform(-1, 1, 900), RNG.normal(size=600) * 3
SMALL = EVERY_SCALE[EVERY_SCALE < 1]
# name: the exact function, the library's, the points, the error allowed in ulp
OTHERS = {
    "tan": (mpmath.tan, np.tan, [EVERY_SCALE, WIDE, np.pi / 2 * np.arange(1, 99)], 3),
    "asin": (mpmath.asin, np.arcsin, [UNIT, SMALL], 3),
    "acos": (mpmath.acos, np.arccos, [UNIT, SMALL, 1 - SMALL], 3),
    "atan": (mpmath.atan, np.arctan, [EVERY_SCALE, WIDE], 3),
    "sinh": (mpmath.sinh, np.sinh, [SMALL, WIDE, 710 * UNIT], 3),
    "cosh": (mpmath.cosh, np.cosh, [SMALL, WIDE, 710 * UNIT], 3),
    "asinh": (mpmath.asinh, np.arcsinh, [EVERY_SCALE, WIDE], 3),
    "acosh": (mpmath.acosh, np.arccosh, [1 + EVERY_SCALE, 1 + abs(WIDE)], 3),
    "atanh": (mpmath.atanh, np.arctanh, [UNIT, SMALL], 3),
    "cbrt": (mpmath.cbrt, np.cbrt, [EVERY_SCALE, abs(WIDE)], 3),
    "exp2": (lambda x: 2**x, np.exp2, [WIDE, 1023 * UNIT], 3),
    "log2": (lambda x: mpmath.log(x, 2), np.log2, [EVERY_SCALE, 1 + UNIT], 1),
    "log10": (mpmath.log10, np.log10, [EVERY_SCALE, 1 + UNIT], 1),
    "erf": (mpmath.erf, special.erf, [SMALL, WIDE, UNIT], 3),
    "erfc": (mpmath.erfc, np.vectorize(math.erfc), [SMALL, WIDE, 26 * UNIT], 6),
    "lgamma": (mpmath.loggamma, None, [EVERY_SCALE[EVERY_SCALE < 1e300], abs(WIDE), 9 + 9 * UNIT], 8),
    "tgamma": (mpmath.gamma, None, [abs(WIDE), 85 + 85 * UNIT, 9 + 9 * UNIT], 8),
    "ndtri": (
        lambda p: mpmath.findroot(lambda x: mpmath.log(mpmath.ncdf(x) / p), special.ndtri(float(p))),
        special.ndtri,
        [SMALL[:150], (1 + UNIT[:200]) / 2, 10 ** (-30 * abs(UNIT[:150]))],
        4,
    ),
}


def lanes(name, *columns):
    graph = Graph()
    return Program(graph, [apply(name, *[graph.input(k) for k in range(len(columns))])]).map(np.array(columns, float))[
        0
    ]


def worst_ulps(results, function, *columns):
    with mpmath.workprec(200):
        exact = [function(*map(mpmath.mpf, point)) for point in zip(*columns, strict=True)]
        return max(
            abs(result - true) / np.spacing(abs(float(true))) for result, true in zip(results, exact, strict=True)
        )


def assert_like_libm(results, expected):
    np.testing.assert_allclose(results, expected, rtol=1e-15, atol=5e-324)
    assert (np.signbit(results) == np.signbit(expected))[~np.isnan(expected)].all()


@pytest.mark.parametrize("name", POINTS)
def test_within_three_ulp_and_right_on_special_values(name):
    x = np.concatenate(POINTS[name])
    assert worst_ulps(lanes(name, x), getattr(mpmath, name), x) <= 3
    with np.errstate(all="ignore"):
        assert_like_libm(lanes(name, SPECIAL), getattr(np, name)(SPECIAL))


@pytest.mark.parametrize("name", OTHERS)
def test_the_other_functions_are_within_a_few_ulp(name):
    exact, library, points, allowed = OTHERS[name]
    x = np.concatenate(points)
    assert worst_ulps(lanes(name, x), exact, x) <= allowed
    if library is not None:
        with np.errstate(all="ignore"):
            assert_like_libm(lanes(name, SPECIAL), library(SPECIAL))


@pytest.mark.parametrize(("name", "library"), [("atan2", np.arctan2), ("hypot", np.hypot), ("fmod", np.fmod)])
def test_functions_of_two_arguments(name, library):
    x, y = np.array(list(itertools.product([*SPECIAL, *WIDE[:60]], repeat=2))).T
    with np.errstate(all="ignore"):
        assert_like_libm(lanes(name, x, y), library(x, y))


def test_whole_results_are_exact():
    k = np.arange(23.0)
    assert (lanes("pow", 0 * k + 10, k) == [10.0 ** int(n) for n in k]).all()
    assert (lanes("log10", 10**k) == k).all() and (lanes("log2", 2**k) == k).all()
    assert (lanes("cbrt", k**3) == k).all()
    assert (lanes("tgamma", k + 1) == [float(math.factorial(int(n))) for n in k]).all()


def test_pow():
    x = np.concatenate([EVERY_SCALE, RNG.uniform(0.5, 2, 600)])
    y = RNG.uniform(-700, 700, 1200) / np.log(x)
    assert worst_ulps(lanes("pow", x, y), mpmath.power, x, y) <= 3
    x, y = np.array(list(itertools.product(SPECIAL, SPECIAL))).T
    with np.errstate(all="ignore"):
        assert_like_libm(lanes("pow", x, y), np.power(x, y))


@given(st.floats(-1e6, 1e6), st.floats(0.01, 100), st.sampled_from([-1, 1]))
def test_division_with_remainder_is_pythons(x, y, sign):
    assert lanes("mod", [x], [sign * y])[0] == x % (sign * y)
    assert lanes("floordiv", [x], [sign * y])[0] == x // (sign * y)


def test_a_lane_does_not_depend_on_its_neighbours():
    x = np.concatenate([RNG.normal(size=70), [1e300, np.nan]])
    assert lanes("sin", x)[:70].tolist() == [lanes("sin", [point])[0] for point in x[:70]]
