"""The `rng` that a user's function draws from, with the scalar methods of `numpy.random.Generator`.

Each method is written once, on a few primitives. `Generator` supplies those in lanes, and `scalar_generator` in
scalar code. A primitive that needs a loop exists only there.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..lanes import arrays
from ..lanes.composite import composite
from ..lanes.graph import (
    REAL,
    WORD,
    Untraceable,
    Value,
    small_real,
    where,
)
from . import variates
from .variates import Draws


@composite("QQ")
def _real_below(word: Value, n: Value) -> Value:
    return small_real(variates.below(word, n))


def _random(rng: Any) -> Any:
    return rng._uniform()


def _uniform(rng: Any, low: Any, high: Any) -> Any:
    return low + (high - low) * rng._uniform()


def _normal(rng: Any, loc: Any, scale: Any) -> Any:
    if not scale >= 0:
        raise ValueError("scale must not be negative")
    return loc + scale * rng._normal()


def _exponential(rng: Any, scale: Any) -> Any:
    if not scale >= 0:
        raise ValueError("scale must not be negative")
    return scale * rng._exponential()


def _integer(rng: Any, low: Any, high: Any) -> Any:
    if not low < high:
        raise ValueError("low must be less than high")
    return low + rng._below(high - low)


def _geometric(rng: Any, p: Any) -> Any:
    if not 1e-17 <= p <= 1:
        raise ValueError("p must lie between 1e-17 and 1")
    return rng._whole(rng._exponential() / -np.log1p(-1.0 * p)) + 1


def _gamma(rng: Any, shape: Any, scale: Any) -> Any:
    if not (0 <= shape < math.inf and scale >= 0):
        raise ValueError("shape must be finite, and shape and scale must not be negative")
    draw, log_factor = rng._gamma(shape)
    return scale * (draw * math.exp(log_factor) if shape < 1 else draw)


def _beta(rng: Any, a: Any, b: Any) -> Any:
    if not (1e-300 <= a < math.inf and 1e-300 <= b < math.inf):
        raise ValueError("a and b must be positive and finite")
    x, log_x = rng._gamma(a)
    y, log_y = rng._gamma(b)
    return x / (x + (y if log_x == log_y else y * math.exp(log_y - log_x)))


def _poisson(rng: Any, lam: Any) -> Any:
    if not 0 <= lam <= 1e15:
        raise ValueError("lam must lie between 0 and 1e15")
    return rng._poisson(lam)


def _binomial(rng: Any, n: Any, p: Any) -> Any:
    if not (0 <= n <= 1e15 and n == int(n) and 0 <= p <= 1):
        raise ValueError("n must be a whole number from 0 to 1e15, and p must lie between 0 and 1")
    return rng._binomial(n, p) if p <= 0.5 else int(n) - rng._binomial(n, 1 - p)


def _weighted(rng: Any, p: Any) -> Any:
    total, least = 0.0, 0.0
    for weight in p:
        total, least = total + weight, min(least, weight)
    if not (least >= 0) & (abs(total - 1) < 1e-6):
        raise ValueError("p must not be negative, and must sum to 1")
    target, passed, index = rng._uniform() * total, 0.0, 0
    for weight in p:
        passed += weight
        index += passed < target
    return index


def _choice(rng: Any, a: Any, p: Any) -> Any:
    n = rng._count(a)
    if p is None:
        return rng._pick(a, _integer(rng, 0, n))
    if len(p) != n:
        raise ValueError("a and p must have the same length")
    return rng._pick(a, _weighted(rng, p))


class Methods:
    """What a user calls. `size` is None for one value, and otherwise the shape of an array of them."""

    def random(self: Any, size: Any = None) -> Any:
        return self._repeat(_random, size, ())

    def uniform(self: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return self._repeat(_uniform, size, (low, high))

    def normal(self: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._repeat(_normal, size, (loc, scale))

    def standard_normal(self: Any, size: Any = None) -> Any:
        return self._repeat(_normal, size, (0.0, 1.0))

    def exponential(self: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return self._repeat(_exponential, size, (scale,))

    def standard_exponential(self: Any, size: Any = None) -> Any:
        return self._repeat(_exponential, size, (1.0,))

    def lognormal(self: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self._repeat(_normal, size, (mean, sigma)))

    def integers(self: Any, low: Any, high: Any = None, size: Any = None, endpoint: Any = False) -> Any:
        if high is None:
            return self._repeat(_integer, size, (0, low + endpoint))
        return self._repeat(_integer, size, (low, high + endpoint))

    def gamma(self: Any, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return self._repeat(_gamma, size, (shape, scale))

    def beta(self: Any, a: Any, b: Any, size: Any = None) -> Any:
        return self._repeat(_beta, size, (a, b))

    def poisson(self: Any, lam: Any = 1.0, size: Any = None) -> Any:
        return self._repeat(_poisson, size, (lam,))

    def binomial(self: Any, n: Any, p: Any, size: Any = None) -> Any:
        return self._repeat(_binomial, size, (n, p))

    def geometric(self: Any, p: Any, size: Any = None) -> Any:
        return self._repeat(_geometric, size, (p,))

    def choice(self: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        if size is not None and not replace:
            return self._distinct(a, size, p)
        return self._repeat(_choice, size, (a, p))


DRAWS = (
    _random,
    _uniform,
    _normal,
    _exponential,
    _integer,
    _geometric,
    _gamma,
    _beta,
    _poisson,
    _binomial,
    _weighted,
    _choice,
)


class Generator(Methods):
    """The primitives in lanes. `budget` is the address of two words that limit the draws of scalar code."""

    def __init__(self, draws: Draws, budget: Value) -> None:
        self.draws, self.budget = draws, budget

    def fresh(self) -> "Generator":
        return Generator(Draws(self.draws.state), self.budget)

    def _uniform(self) -> Value:
        return self.draws.uniform()

    def _exponential(self) -> Value:
        return self.draws.exponential()

    def _normal(self) -> Value:
        return self.draws.normal()

    def _below(self, n: Any) -> Value:
        if type(n) is Value or n >= 2**32 or n != int(n):
            raise Untraceable("the range of rng.integers varies or is huge")
        return _real_below(self.draws.word(), self.draws.graph.parameter(int(n), WORD))

    _whole = staticmethod(np.floor)

    def _count(self, a: Any) -> Any:
        return len(a) if isinstance(a, tuple | list | range | np.ndarray) else a

    def _pick(self, a: Any, index: Value) -> Any:
        if not isinstance(a, tuple | list | range | np.ndarray):
            return index
        picked: Any = a[0]
        for k in range(1, len(a)):
            if not all(isinstance(x, Value | int | float | np.number | np.bool_) for x in (a[0], a[k])):
                raise Untraceable("it chooses among things other than numbers")
            picked = where(index == k, a[k], picked)
        return self.draws.graph.convert(picked, REAL)

    def _repeat(self, draw: Callable[..., Any], size: Any, parameters: tuple[Any, ...]) -> Any:
        if draw is not _choice and any(isinstance(x, np.ndarray | tuple | list) for x in parameters):
            entries = np.broadcast_arrays(*map(arrays.objects, parameters), np.zeros(() if size is None else size))[:-1]
            drawn = [draw(self, *each) for each in zip(*[array.flat for array in entries], strict=True)]
            return arrays.traced(arrays.shaped(drawn, entries[0].shape))
        if size is None:
            return draw(self, *parameters)
        return arrays.traced(arrays.shaped([draw(self, *parameters) for _ in range(np.prod(size))], size))

    def _loops(self, *_: Any, **__: Any) -> Any:
        raise Untraceable("it draws by a method that loops, such as rng.gamma, rng.poisson or rng.shuffle")

    _gamma = _poisson = _binomial = _distinct = shuffle = permutation = _loops
