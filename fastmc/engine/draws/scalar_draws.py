"""Samplers that loop, for Numba and the evaluator.

`rng` is a user's generator, or but for `gamma` the words of a stream and their stride.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ...plain_draws.attempts import LAST_TURN, SMALL_MEAN, SMALL_MEAN_IN_A_TRIAL
from ..lanes import graph, jit, vmath
from . import attempts, streams, variates

next_word = jit.scalar_form(streams.advance, "QQQQ")
uniform_of = jit.scalar_form(variates.uniform, "Q")
_normal_of, _exponential_of = (jit.scalar_form(law, "Q") for law in (variates.normal, variates.exponential))
_bits_of = jit.scalar_form(graph.to_bits, "d")
gamma_attempt = jit.scalar_form(attempts.gamma, "ddd")
poisson_attempt = jit.scalar_form(attempts.poisson, "ddd")
binomial_attempt = jit.scalar_form(attempts.binomial, "dddd")
log_of_uniform = jit.scalar_form(vmath.log_normal, "d")


@jit.inline
def _word(rng: Any) -> int:
    words, k = rng
    word, words[0], words[k], words[2 * k], words[3 * k] = next_word(words[0], words[k], words[2 * k], words[3 * k])
    return word


def uniform(rng: Any) -> float:
    return uniform_of(_word(rng))


@jit.inline
def normal(rng: Any) -> float:
    return _normal_of(_word(rng))


@jit.inline
def exponential(rng: Any) -> float:
    return _exponential_of(_word(rng))


@overload(uniform, **jit.OVERLOAD)
def _typed_uniform(rng: Any) -> Any:
    return uniform if isinstance(rng, types.BaseTuple) else lambda rng: rng._uniform()


@jit.inline
def gamma(rng: Any, shape: float) -> tuple[float, float]:
    """g and f such that g·exp(f) is the draw, which for a tiny shape would underflow."""
    accepted, draw = False, 0.0
    while not accepted:
        z = rng._normal()
        draw, accepted = gamma_attempt(z, uniform(rng), shape + (shape < 1))
    return draw, -rng._exponential() / np.float64(shape) if shape < 1 else 0.0


@jit.inline
def _search(u: float, mass: float, a: float, b: float) -> int:
    """Invert a cdf with P(0) = mass and P(k)/P(k - 1) = a/k - b. It gives -1 for a u beyond the rounded total."""
    k = 0.0
    while (u > mass) & (k < LAST_TURN):
        u, k = u - mass, k + 1.0
        mass *= a * (1.0 / k) - b
    return int(k) if k < LAST_TURN else -1


@jit.inline
def poisson(rng: Any, mean: float, inverted_below: float = SMALL_MEAN_IN_A_TRIAL) -> int:
    while mean < inverted_below:
        u = uniform(rng)
        k = 0 if u <= 1.0 - mean else _search(u, math.exp(-mean), mean, 0.0)
        if k >= 0:
            return k
    while True:
        u = uniform(rng)
        draw, accepted = poisson_attempt(u, uniform(rng), mean)
        if accepted:
            return int(draw)


@jit.inline
def binomial(rng: Any, n: float, p: float) -> int:
    """For p ≤ ½."""
    while n * p < SMALL_MEAN:
        k = _search(uniform(rng), math.exp(n * math.log1p(-p)), (n + 1) * p / (1 - p), p / (1 - p))
        if 0 <= k <= n:
            return k
    while True:
        u = uniform(rng)
        draw, accepted = binomial_attempt(u, uniform(rng), n, p)
        if accepted:
            return int(draw)


@jit.inline
def bits_of(x: float) -> int:
    return np.int64(_bits_of(x))  # type: ignore[return-value]
