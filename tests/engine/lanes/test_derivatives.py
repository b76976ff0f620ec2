"""Gradients against finite differences, for each operation, for whole models, and for random programs."""

import math
import random

import numpy as np
import pytest
from scipy import special, stats

import fastmc as mc
from fastmc.engine.control import Control
from fastmc.engine.frontend import differentiating
from fastmc.engine.frontend.functions import UserFunction

from ...helpers import no_compiling
from .smooth_programs import assert_gradient, program

RNG = np.random.default_rng(1)
X, Y, GROUP = RNG.normal(size=(60, 20)), RNG.normal(size=60), RNG.integers(0, 18, 60)


UNARY = "sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh"
SPECIAL = "erf erfc ndtr log_ndtr ndtri gammaln gamma expit log_expit logit erfinv"
FUNCTIONS = [getattr(np, name) for name in UNARY.split()] + [getattr(special, name) for name in SPECIAL.split()]
FUNCTIONS += [lambda x: np.arccosh(1 + x), lambda x: special.gammaln(-3 - x), lambda x: special.log_ndtr(-70 - x)]
BINARY = [
    np.hypot,
    np.arctan2,
    np.power,
    np.fmod,
    np.mod,
    np.logaddexp,
    np.copysign,
    special.betaln,
    special.xlogy,
    math.log,
]


@pytest.mark.parametrize("functions", [FUNCTIONS[:17], FUNCTIONS[17:]], ids=["common", "special"])
def test_functions_of_one_number(functions):
    assert_gradient(lambda x: sum(f(x[k]) for k, f in enumerate(functions)), np.full((1, len(functions)), 0.37))


def test_functions_of_two_numbers():
    assert_gradient(lambda x: sum(f(x[k], x[k + 10]) for k, f in enumerate(BINARY)), [[0.9] * 10 + [0.37] * 10])


def garch(p):
    variance, total = 1.0, 0.0
    for value in Y:
        total -= np.log(variance) + (value - p[0]) ** 2 / variance
        variance = p[1] + p[2] * (value - p[0]) ** 2 + 0.5 * p[3] * variance
    return total


def overwritten(p):
    z = p.copy()
    for k in range(40):
        z[GROUP[k]] = np.tanh(z[GROUP[k + 1]] * z[k % 20]) + 0.5 * z[GROUP[k]]
    return z @ z


def uneven(p):
    total = 0.0
    for start in p:
        x = start
        while x < 5:
            x = 1.3 * x + p[0] ** 2
            if x > 4 + p[1]:
                break
            total += np.sin(x)
        if total > 20 * p[2]:
            return total * x
    return total


def growing(p):
    kept = [1]
    for value in Y:
        if value < p[0]:
            kept.append(0.5 * kept[-1] + p[1] * value)
    return sum(v * v for v in kept)


def hidden_markov(p):
    moves, chances = special.softmax(p[:9].reshape(3, 3), axis=1), np.log(np.ones(3) / 3)
    for value in Y:
        chances = special.logsumexp(chances[:, None] + np.log(moves), axis=0) + stats.norm.logpdf(value, p[9:12], p[12])
    return special.logsumexp(chances)


def gaussian_process(p):
    kernel = p[0] * np.exp(-((Y[:30, None] - Y[:30]) ** 2) / p[1]) + p[2] * np.eye(30)
    return X[:30, 0] @ np.linalg.solve(kernel, X[:30, 0]) + np.sum(np.log(np.diag(np.linalg.cholesky(kernel))))


def untaken(p):
    logs = np.log(p - 0.5)
    total = np.sum(np.where(p > 0.5, logs, p)) + (math.sqrt(-p[0]) if p[0] < 0 else 0.0)
    for value in p:
        total += np.sqrt(max(value - 0.5, 0.0)) + 1 / (1 + np.exp(900 + value))
    return total


def densities(p):
    counts, d = np.abs(np.round(3 * Y)), mc.logpdf
    total = (
        d.student_t(Y, 3 + p[0]) + d.gamma(np.abs(Y), p[1], p[2]) + d.poisson(counts, p[3]) + d.cauchy(Y, p[4], p[5])
    )
    return np.sum(total + d.binomial(counts, 20, p[6]) + d.beta(p[7], p[8], p[9]) + d.weibull(np.abs(Y), p[10], p[11]))


MODELS = [garch, overwritten, uneven, growing, hidden_markov, gaussian_process, untaken, densities]
MODELS += [
    lambda p: np.sum(mc.logpdf.normal(Y, X @ p, 1 + p[0])),
    lambda p: np.sum(mc.logpdf.normal(Y, p[:18][GROUP] + p[18] * Y**2, p[19])),
    lambda p: np.sum(np.tanh(X[:, :5] @ p.reshape(5, 4)) ** 2) + np.std(np.cumsum(p)) + np.max(p) * np.prod(p),
    lambda p: np.sort(p) @ Y[:20] + np.sum(np.interp(Y, np.linspace(-3, 3, 20), p)) + np.sum(np.diff(p) ** 2),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda f: f.__name__)
def test_models(model):
    assert_gradient(model, np.random.default_rng(2).uniform(0.1, 0.9, (5, 20)))


@pytest.mark.parametrize("seed", range(12))
def test_random_programs(seed):
    assert_gradient(*program(random.Random(seed)))


def test_ties_in_smooth_functions():
    np.testing.assert_allclose(
        mc.gradient(lambda x: np.logaddexp(x[0], x[1]) + special.log_expit(x[2]))([0, 0, 0]), 0.5
    )


def test_the_derivative_has_the_form_of_x():
    assert mc.gradient(lambda x, k: x**k)(2, 3) == 12.0
    np.testing.assert_array_equal(mc.gradient(lambda x: x[1, 0] * x[0, 1])([[1, 2], [3, 4]]), [[0, 3], [2, 0]])
    named = mc.gradient(lambda p: p["a"] * np.sum(p["b"] ** 2))({"a": 2, "b": np.ones((5, 6))})
    assert named["a"] == 30 and np.array_equal(named["b"], np.full((5, 6), 4.0))
    np.testing.assert_array_equal(mc.gradient(lambda x: x @ x)(np.arange(10_000)), 2.0 * np.arange(10_000))


def test_it_follows_changes_to_the_data():
    data, slope = np.ones(2**18), mc.gradient(lambda x, data: x * np.sum(data))
    assert slope(1.0, data) == 2**18
    with no_compiling():
        assert slope(2.0, data) == 2**18
    data[5] = 0
    assert slope(1.0, data) == 2**18 - 1


def test_the_program_does_not_grow_with_the_dimension():
    function = lambda: UserFunction("f", lambda x: x @ x, "x").probe(0, np.ones(100))
    codes = {differentiating.gradient_program(function(), (n,), Control()).code for n in (100, 3000)}
    assert len(codes) == 1


def test_what_has_no_gradient_is_refused_by_line():
    with pytest.raises(TypeError, match=r"jv.*line \d+.*mc.metropolis"):
        mc.gradient(lambda x: special.jv(1, x))(1.0)
    with pytest.raises(ValueError, match="one number"):
        mc.gradient(lambda x: x)([1.0, 2.0])
    slope = mc.gradient(lambda x: Y[int(x)] * x)
    assert slope(1.5) == Y[1]
    with pytest.raises(IndexError):
        slope(99.5)
