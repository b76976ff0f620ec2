"""One attempt at a draw from each family, in lanes. Parameters are plain numbers, and none is compiled in."""

import math
from typing import Any

import numpy as np

from ..engine.draws import alias, attempts, variates
from ..engine.draws.variates import Draws
from ..engine.lanes import vmath
from ..engine.lanes.graph import WORD, Value, address_of, copysign, dot, floor, fma, small_word, sqrt, where


def _given(draws: Draws, *numbers: float) -> list[Value]:
    return [draws.graph.parameter(float(number)) for number in numbers]


def _scaled(draws: Draws, x: Value, scale: float, shift: float = 0.0) -> Value:
    return fma(x, *_given(draws, scale, shift))


def uniform(draws: Draws, low: float, high: float) -> Value:
    return _scaled(draws, draws.uniform(), high - low, low)


def normal(draws: Draws, mean: float, sd: float) -> Value:
    return _scaled(draws, draws.normal(), sd, mean)


def lognormal(draws: Draws, mu: float, sigma: float) -> Value:
    return vmath.exp(normal(draws, mu, sigma))


def exponential(draws: Draws, rate: float) -> Value:
    return _scaled(draws, draws.exponential(), 1 / rate)


def weibull(draws: Draws, shape: float, scale: float) -> Value:
    return _scaled(draws, vmath.exp(_scaled(draws, vmath.log_normal(draws.exponential()), 1 / shape)), scale)


def cauchy(draws: Draws, loc: float, scale: float) -> Value:
    u = draws.uniform() - 0.5
    far = abs(u) > 0.25
    sine, cosine = vmath.sin_cos_near_zero(math.pi * where(far, 0.5 - abs(u), abs(u)))
    return _scaled(draws, copysign(where(far, cosine, sine) / where(far, sine, cosine), u), scale, loc)


def _gamma_parts(draws: Draws, shape: float) -> tuple[Value, Any]:
    """g and f such that g·exp(f) is a gamma draw, which for a tiny shape would underflow."""
    value, accepted = attempts.gamma(draws.normal(), draws.uniform(), *_given(draws, shape + (shape < 1)))
    draws.accept(accepted)
    return value, _scaled(draws, draws.exponential(), -1 / shape) if shape < 1 else 0.0


def _times_exp(x: Value, exponent: Any) -> Value:
    return x * vmath.exp(exponent) if type(exponent) is Value else x


def gamma(draws: Draws, shape: float, rate: float) -> Value:
    return _scaled(draws, _times_exp(*_gamma_parts(draws, shape)), 1 / rate)


def inverse_gamma(draws: Draws, shape: float, scale: float) -> Value:
    return _given(draws, scale)[0] / _times_exp(*_gamma_parts(draws, shape))


def beta_and_complement(draws: Draws, a: float, b: float) -> list[Value]:
    if 1 in (a, b):  # the largest or smallest of several uniforms, from one
        log_u = _scaled(draws, draws.exponential(), -1 / (a if b == 1 else b))
        return [vmath.exp(log_u), -vmath.expm1(log_u)][:: 1 if b == 1 else -1]
    (x, log_x), (y, log_y) = _gamma_parts(draws, a), _gamma_parts(draws, b)
    y = _times_exp(y, log_y - log_x)
    return [x / (x + y), 1 / (1 + x / y)]


def beta(draws: Draws, a: float, b: float) -> Value:
    return beta_and_complement(draws, a, b)[0]


def student_t(draws: Draws, df: float) -> Value:
    z = draws.normal()
    value, log_factor = _gamma_parts(draws, df / 2)
    return _times_exp(z / sqrt(_scaled(draws, value, 2 / df)), -0.5 * log_factor)


def bernoulli(draws: Draws, p: float) -> Value:
    return draws.graph.convert(draws.uniform() < _given(draws, p)[0], WORD)


def geometric(draws: Draws, p: float) -> Value:
    failures = floor(_scaled(draws, draws.exponential(), -1 / math.log1p(-p) if p < 1 else 0.0))
    return (small_word(failures) if p > 1e-13 else draws.graph.convert(failures, WORD)) + 1


def poisson(draws: Draws, rate: float) -> Value:
    value, accepted = attempts.poisson(draws.uniform(), draws.uniform(), *_given(draws, rate))
    draws.accept(accepted)
    return small_word(value)


def binomial(draws: Draws, n: int, p: float) -> Value:
    value, accepted = attempts.binomial(draws.uniform(), draws.uniform(), *_given(draws, n, min(p, 1 - p)))
    draws.accept(accepted)
    return small_word(_scaled(draws, value, *((1, 0) if p <= 0.5 else (-1, n))))


def discrete_uniform(draws: Draws, low: int, high: int) -> Value:
    start, last, spare = (
        draws.graph.parameter(x % 2**64, WORD) for x in (low, high - low, 64 - (high - low).bit_length())
    )
    if high - low + 1 < 2**32:
        return start + variates.below(draws.word(), last + 1 & 0xFFFFFFFF)
    offset = draws.word() >> spare
    draws.accept(offset <= last)
    return start + offset


def tabulated(draws: Draws, entries: np.ndarray, bits: int, offset: int) -> Value:
    graph = draws.graph
    return alias.draw(draws.word(), address_of(graph, entries), 0, graph.parameter(bits, WORD)) + graph.parameter(
        offset, WORD
    )


def unit_cube(draws: Draws, dim: int) -> list[Value]:
    return [draws.uniform() for _ in range(dim)]


def multivariate_normal(draws: Draws, mean: np.ndarray, factor: np.ndarray) -> list[Value]:
    z = [draws.normal() for _ in mean]
    rows = [row[: k + 1] for k, row in enumerate(factor)] if not np.triu(factor, 1).any() else list(factor)
    return [
        dot(_given(draws, *row), z[: len(row)], *_given(draws, centre)) for centre, row in zip(mean, rows, strict=True)
    ]
