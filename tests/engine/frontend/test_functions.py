"""User functions as people write them."""

import functools
import math
import random
import types
from collections import namedtuple
from dataclasses import dataclass
from math import exp as renamed_exp

import numba
import numpy as np
import pytest
from numpy import log
from scipy import special, stats

import fastmc as mc

from ...helpers import assert_twins, controls, no_compiling

RATE = 0.5
TABLE = np.array([0.3, -0.2, 0.7, 0.1])
MATRIX = np.array([[-1.0, 0.2, 0.0], [0.1, -2.0, 0.3], [0.0, 0.4, -0.5]])
DATA = np.linspace(-1, 2, 3000)
SETTINGS = {"a": 2.0, "table": TABLE}
LEVELS = [0.5, 1.5, 2.5, 3.5]
Pair = namedtuple("Pair", "a b")
GENERATOR = np.random.default_rng(1)


def helper(x, power=2):
    return RATE * x**power + TABLE[0]


@numba.njit
def jitted(x):
    return RATE * np.sin(x)


def branches(t, x):
    if x > 1:
        return 1
    y = np.exp(-x) if x > 0 and t < 5 else math.log(1 + x * x)
    for k in range(3):
        y += k * x
    return y


def halvings(t, x):
    n, x = 0, abs(x) + 1
    while x > 0.01:
        x, n = x / 2, n + 1
    return n + helper(x) + jitted(x)


def over_data(t, x):
    total = 0.0
    for value in DATA:
        total -= np.log1p((value - x) ** 2)
    return total


def filled(t, x):
    out = np.zeros(3)
    out[0], out[1:] = x[2], x[:2] * t
    out += x
    x[0] = 99.0
    return out


def unpacked(t, x):
    a, b, c = x
    return (1, a * b, c > 0) if a > 0 else (0, b, False)


@dataclass
class Model:
    speed: float = 1.5

    def pull(self, x):
        return -self.speed * math.tanh(x)

    def __call__(self, t, x):
        return self.pull(x) + self.speed

    def indexed(self, t, x):
        return self.speed * TABLE[int(abs(x)) % 4]


MODEL = Model()
LIBRARY = types.ModuleType("my_models")
LIBRARY.helper = helper

FORMULAS = {
    "branches": branches,
    "helper": lambda t, x: helper(x) + helper(x, power=3) + LIBRARY.helper(t),
    "njit": lambda t, x: jitted(x),
    "njit itself": numba.njit(lambda t, x: x * t),
    "imports": lambda t, x: renamed_exp(x) + log(2 + x * x) + math.log(5 + x * x, 3) + np.pi * math.e,
    "builtins": lambda t, x: max(x, 0, t - 2) + min([x, 1]) + abs(x) + float(x > 0) + int(x) + round(x) + pow(x, 3),
    "operators": lambda t, x: (x % 0.7, x // 0.3, 2**x, abs(x) ** 1.5, -x, 1 / x, x / 4, (x > 0) + (x > 1), 0 < x < 1),
    "numpy": lambda t, x: [
        np.where(x > 0, x, 0.0),
        np.clip(x, -1, 1),
        np.sign(x),
        np.maximum(x, 0),
        np.logaddexp(x, t),
    ],
    "libm": lambda t, x: (np.arctan(x), math.erf(x), special.gammaln(2 + x * x), special.expit(x), np.hypot(x, t)),
    "object": MODEL,
    "method": lambda t, x: MODEL.pull(x) * SETTINGS["a"] * LEVELS[1],
    "partial": functools.partial(lambda a, t, x, b=1: a * x + b, 2.0, b=3.0),
    "constant": lambda t, x: 3,
    "array": lambda t, x: np.array([[x, 1], [t, x * x]]),
    "broadcast": lambda t, x: np.sum(np.exp(-((TABLE - x) ** 2))),
}
WITH_LOOPS_OR_TABLES = {
    "while": halvings,
    "index": lambda t, x: TABLE[int(abs(x)) % 4] + LEVELS[int(t)] * SETTINGS["a"] + LIBRARY.helper(x) + MODEL.speed,
    "interp": lambda t, x: (np.interp(x, np.arange(4.0), TABLE), 1, x > 0),
    "data loop": over_data,
    "data array": lambda t, x: [np.sum(np.exp(-((DATA - x) ** 2))), np.log(2.0)],
    "method": MODEL.indexed,
    "partial": functools.partial(lambda a, t, x, b=1: TABLE[int(t)] * a * x + b, 2.0, b=3.0),
    "matrix": lambda t, x: MATRIX[:, :2].T * TABLE[int(t)],
}
VECTOR = {
    "unpack": unpacked,
    "fill": filled,
    "whole": lambda t, x: -x * np.sum(x**2) + np.exp(-x) / np.linalg.norm(x),
    "matmul": lambda t, x: MATRIX @ x + x.dot(x) + np.dot(MATRIX, x) * x.mean() - x.max() + x @ x,
    "shuffle": lambda t, x: np.roll(x, 1) * x[::-1] + np.concatenate((x[1:], x[:1])) + np.cumsum(x) + np.std(x),
    "masks": lambda t, x: np.where(x > 0, x, 0) + np.maximum(x, 1) + np.any(x > 1) + (x > -2).all(),
    "comprehension": lambda t, x: [math.cos(v) * k for k, v in enumerate(x)] + [len(x), sum(x), max(x)],
    "diagonal": lambda t, x: np.diag(x) + np.outer(x, x) + np.eye(3) + np.ones_like(x),
}


def observed(function, x0=0.3, n_paths=21, **options):
    return mc.solve_sde(lambda t, x, *_: 0.0, lambda t, x, *_: 1.0, x0, [1.0, 2.0], dt=1.0, observe=function,
                        n_paths=n_paths, rng=1, **options)  # fmt: skip


def check(function, vectorised, x0=0.3, args=()):
    """Both backends give what Python does, through the expected form of the function."""
    states = observed(None, x0).values
    python = getattr(function, "py_func", function)
    expected = [
        [python(t, x.copy() if x.ndim else float(x), *args) for t, x in zip((1.0, 2.0), path, strict=True)]
        for path in states
    ]
    with controls() as seen:
        result = assert_twins(functools.partial(observed, function, x0, args=args))
    np.testing.assert_allclose(result.values, np.array(expected, float), rtol=1e-11, atol=1e-13)
    assert {note.scalar_because is None for note in seen[0].notes if note.name == "observe"} == {vectorised}, seen[
        0
    ].notes


@pytest.mark.parametrize("function", [*FORMULAS.values(), *WITH_LOOPS_OR_TABLES.values()])
def test_functions_of_a_number_are_vectorised(function):
    check(function, True)


@pytest.mark.parametrize("name", WITH_LOOPS_OR_TABLES)
def test_the_same_as_scalar_code(name, without_lanes):
    check(WITH_LOOPS_OR_TABLES[name], False)


@pytest.mark.parametrize("name", VECTOR)
def test_functions_of_a_vector_are_vectorised(name):
    check(VECTOR[name], True, [0.3, -0.2, 1.0])


def test_vector_state_in_scalar_code(without_lanes):
    check(lambda t, x: np.sort(x) * filled(t, x), False, [0.3, -0.2, 1.0])


@pytest.mark.parametrize("vectorised", [True, False])
def test_kinds_of_args(vectorised, request):
    if not vectorised:
        request.getfixturevalue("without_lanes")

    def function(t, x, number, flag, array, listed, pair, settings, model, callee, nothing):
        extra = callee(x) if flag and nothing is None else 0.0
        return number * x + array[1, 2] + listed[0] + pair.b + settings["a"] + model.speed + extra

    def indexed(t, x, number, flag, array, listed, pair, settings, model, callee, nothing):
        return function(t, x, number, flag, array, listed, pair, settings, model, callee, nothing) + listed[int(t)]

    args = (2, True, MATRIX.T, LEVELS, Pair(1, 2.5), SETTINGS, MODEL, helper, None)
    check(indexed, vectorised, args=args)


@pytest.mark.parametrize("function", [lambda t, x: helper(x) + jitted(x), halvings])
@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_changed_globals_and_arrays_are_noticed(function, backend, monkeypatch):
    jitted(1.0)
    before = observed(function, backend=backend).values
    monkeypatch.setitem(globals(), "TABLE", TABLE.copy())
    TABLE[0] += 1
    np.testing.assert_allclose(observed(function, backend=backend).values, before + 1)
    monkeypatch.setitem(globals(), "RATE", 0.0)
    np.testing.assert_allclose(observed(function, backend=backend).values % 1, 0.3)


def test_changed_closures_are_noticed_without_compiling():
    level = 0.125
    function = lambda t, x: level + 0 * x
    observed(function)
    with no_compiling():
        for level in (0.25, 7.5):
            assert (observed(function).values == level).all()
            assert (observed(lambda t, x: level + 0 * x).values == level).all()  # noqa: B023


def test_new_args_do_not_compile():
    def run(a, data):
        traced = observed(lambda t, x, a, b: a * b[0], args=(a, data[:2]))
        return traced.values[0, 0], observed(lambda t, x, a, b: a * b[int(t)], args=(a, data)).values[0, 0]

    run(1.5, np.arange(5000.0))
    with no_compiling():
        assert run(2.0, np.arange(3, 9000, dtype=np.float32)) == (6, 8)
        assert run(0.0, [1.0] * 2000) == (0, 0)


@pytest.mark.parametrize("function", [
    lambda t, x: stats.skewnorm.cdf(x, 2),
    lambda t, x: stats.nct.cdf(x, 3, 1) if x > 0 else math.exp(x),
    lambda t, x: x - np.mean(x) + special.j0(x),
    lambda t, x: stats.nct.cdf(x, 3, 1) * (1 if np.any(x > 1) else 2),
])  # fmt: skip
def test_the_rest_runs_on_numpy_with_one_warning(function):
    with pytest.warns(
        mc.PerformanceWarning, match=rf"test_functions.py, line {function.__code__.co_firstlineno}"
    ) as caught:
        result = observed(function)
    assert len(caught) == 1 and caught[0].filename == __file__
    np.testing.assert_allclose(result.final, [function(2.0, x) for x in observed(None).final])
    with pytest.raises(TypeError, match="cannot compile observe"):
        observed(function, backend="numba")


class Noisy:
    def __init__(self):
        self._source = random.Random()

    @property
    def level(self):
        return self._source.random()


NOISY, KERNEL, SOURCES = Noisy(), stats.gaussian_kde([0.0, 1, 2, 4]), {"inner": {"rng": GENERATOR}}


def imports_a_generator(t, x):
    from numpy import random as source

    return source.normal() if x > 100 else 0.0


def hidden_draw(x):
    return np.random.rand() if x > 100 else 0.0


@pytest.mark.parametrize("function", [
    lambda t, x: np.random.normal(),
    lambda t, x: hidden_draw(x),
    lambda t, x: random.random(),
    lambda t, x: GENERATOR.normal(),
    lambda t, x: np.random.default_rng().normal(),
    lambda t, x: stats.norm.rvs(),
    lambda t, x: stats.norm(0, x).rvs() if x > 100 else 0.0,
    lambda t, x: KERNEL.resample(1)[0, 0] if x > 100 else 0.0,
    lambda t, x: stats.Normal().sample(),
    lambda t, x: NOISY.level if x > 100 else 0.0,
    lambda t, x: SOURCES["inner"]["rng"].random() if x > 100 else 0.0,
    imports_a_generator,
])  # fmt: skip
@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_draws_that_escape_the_seed_are_refused(function, backend):
    with pytest.raises(ValueError, match="rng argument"):
        observed(function, backend=backend)


def test_a_generator_that_is_never_used_is_no_reason_to_refuse():
    assert observed(lambda t, x, holder: holder.rate, args=types.SimpleNamespace(rate=2, rng=GENERATOR)).final[0] == 2


def raises(t, x):
    if x > 1.5:
        raise KeyError("too high")
    return x


@pytest.mark.parametrize(("function", "error"), [(raises, KeyError), (lambda t, x: TABLE[int(abs(x) * 3)], IndexError)])
@pytest.mark.parametrize(
    "options", [{}, {"backend": "numpy"}, {"on_failure": "drop"}, {"workers": 2, "n_paths": 10**5}]
)
def test_an_error_in_the_model_reaches_the_caller(function, error, options):
    with pytest.raises(error):
        observed(function, **options)


@pytest.mark.parametrize("function", [lambda t, x: math.sqrt(x), lambda t, x: x**0.5, lambda t, x: 1 / max(x, 0)])
@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_bad_arithmetic_is_a_failed_path(function, backend):
    with pytest.raises(mc.SimulationError, match="observe returned") as caught:
        observed(function, backend=backend)
    assert caught.value.state < 0


@pytest.mark.parametrize(("function", "error", "words"), [
    (3.0, TypeError, "must be a function"),
    (lambda x: x, TypeError, r"must take 2 argument\(s\), as observe\(t, x\)"),
    (lambda t, x: None, TypeError, "real number"),
    (lambda t, x: 1j * x, TypeError, "real number"),
    (lambda t, x: (x, (1, 2)), ValueError, "equal length"),
    (lambda t, x: np.ones(2 if t < 1 else 3), ValueError, "at first"),
])  # fmt: skip
def test_functions_of_the_wrong_form(function, error, words):
    with pytest.raises(error, match=words):
        observed(function)


@pytest.mark.parametrize(
    "function",
    [lambda t, x: np.sum(x**2) < 1, lambda t, x: x[0] * (x @ x < 1), lambda t, x: 1.0 if (x > 1).all() else 0.0],
)
def test_the_twin_never_mixes_paths(function):
    assert assert_twins(functools.partial(observed, function, [0, 0, 0], 2000)).values.any()


def test_an_except_clause_is_honoured():
    def guarded(t, x):
        try:
            return math.sqrt(x) > 1
        except ValueError:
            return -1.0

    assert ((observed(guarded).values == -1) == (observed(None).values < 0)).all()


def test_integers_and_arrays_of_booleans_keep_their_meaning():
    assert_twins(functools.partial(mc.simulate, lambda rng: (rng.integers(1, 99) * 3**35 + 1) % 2, 99, rng=1))
    assert_twins(functools.partial(mc.simulate, lambda rng: (rng.random(3) < 0.5) + (rng.random(3) < 0.5), 99, rng=1))


def test_densities_of_distributions_compile(request):
    law = mc.Gamma(2, 3)
    check(lambda t, x: law.pdf(x) + law.logpdf(x * x), True)
    request.getfixturevalue("without_lanes")
    check(lambda t, x: TABLE[int(t)] * law.pdf(x) + law.logpdf(x * x), False)
