import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
