"""The generators of `random` and `np.random`, as views of a path's `rng`.

The interpreter runs this code and the evaluator compiles it, so both make the same draws.
"""

import bisect
import itertools
import math
import operator
import random
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ....plain_draws import laws
from ....plain_draws.methods import Methods, Size

# As bases, these make a view pass for the real thing. Their stubs have overloads that no plain method can match.
_RandomState: Any = np.random.RandomState
_Generator: Any = np.random.Generator
_CHUNK = 31  # bits that are drawn at a time for a long integer
_TAKES_WHOLE_FLOATS = sys.version_info < (3, 12)  # as in `randrange(1e6)`


class Stream(Protocol):
    """The primitives that the views use, beside the `Methods` of `rng`."""

    def _uniform(self) -> float: ...
    def _normal(self) -> float: ...
    def _exponential(self) -> float: ...
    def _below(self, n: int) -> int: ...
    def _reseed(self, seed: object) -> None: ...
    def __getattr__(self, name: str) -> Any: ...


def leave_to_python() -> None:
    """Mark the rare case that compiled code hands to the interpreter."""


def _has_no_state(*_: object, **__: object) -> NoReturn:
    raise ValueError(
        "a function that draws cannot save or restore a generator's state, as each path has a stream of its own. "
        "Keep the numbers that you want to use again"
    )


def bits(rng: Stream, k: int) -> int:
    if k < 0:
        raise ValueError("number of bits must be non-negative")
    drawn = rng._below(1 << k % _CHUNK)
    for _ in range(k // _CHUNK):
        drawn = drawn << _CHUNK | rng._below(1 << _CHUNK)
    return drawn


def _below(rng: Stream, n: int) -> int:
    if n < 2**32:
        return rng._below(n)
    if n < 2**62:
        return laws.below(rng, n)
    leave_to_python()
    return (bits(rng, n.bit_length() + 64) * n) >> (n.bit_length() + 64)


def _whole(x: Any) -> int:
    if type(x) is int:
        return x
    if _TAKES_WHOLE_FLOATS and isinstance(x, float):
        if x != int(x):
            raise ValueError("non-integer argument for randrange()")
        return int(x)
    return operator.index(x)


def _distinct(rng: Stream, n: int, k: int) -> list[int]:
    """k different numbers below n, in random order. The work follows k, however large n is."""
    picks: list[int] = []
    if n <= 4 * k + 60:
        pool = list(range(n))
        for left in range(n, n - k, -1):
            place = rng._below(left)
            picks.append(pool[place])
            pool[place] = pool[left - 1]
        return picks
    ranked: list[int] = []
    for _ in range(k):
        while True:
            pick = _below(rng, n)
            place = bisect.bisect_left(ranked, pick)
            if place == len(ranked) or ranked[place] != pick:
                break
        ranked.insert(place, pick)
        picks.append(pick)
    return picks


class RandomView(random.Random):
    """The module `random`, and any `random.Random`."""

    _rng: Stream
    getstate = setstate = _has_no_state  # type: ignore[assignment]

    def seed(self, a: object = None, version: int = 2) -> None:
        if a is not None:
            self._rng._reseed(a)

    def random(self) -> float:
        return self._rng._uniform()

    def getrandbits(self, k: int) -> int:
        return self._rng._bits(k)

    def _randbelow(self, n: int) -> int:
        return _below(self._rng, n)

    def randbytes(self, n: int) -> bytes:
        return self._rng.bytes(n)

    def randrange(self, start: int, stop: int | None = None, step: int = 1) -> int:
        if stop is None:
            if step != 1:
                raise TypeError("Missing a non-None stop argument")
            first, count = 0, _whole(start)
        else:
            first, step = _whole(start), _whole(step)
            if step == 0:
                raise ValueError("zero step for randrange()")
            count = _whole(stop) - first if step == 1 else -((first - _whole(stop)) // step)
        if count <= 0:
            raise ValueError(f"empty range for randrange({start}, {stop}, {step})")
        return first + step * _below(self._rng, count)

    def randint(self, a: int, b: int) -> int:
        first = _whole(a)
        count = _whole(b) - first + 1
        if count <= 0:
            raise ValueError(f"empty range for randint({a}, {b})")
        return first + _below(self._rng, count)

    def choice(self, seq: Any) -> Any:
        n = len(seq)
        if not n:
            raise IndexError("Cannot choose from an empty sequence")
        return seq[_below(self._rng, n)]

    def choices(self, population: Any, weights: Any = None, *, cum_weights: Any = None, k: int = 1) -> list[Any]:
        uniform, floor, n = self._rng._uniform, math.floor, len(population)
        if weights is None and cum_weights is None:
            return [population[floor(uniform() * n)] for _ in range(k)]
        if weights is not None and cum_weights is not None:
            raise TypeError("Cannot specify both weights and cumulative weights")
        totals = list(itertools.accumulate(weights)) if cum_weights is None else cum_weights
        if len(totals) != n:
            raise ValueError("The number of weights does not match the population")
        total = totals[-1] + 0.0
        if not 0.0 < total < math.inf:
            raise ValueError("Total of weights must be greater than zero, and finite")
        return [population[bisect.bisect_right(totals, uniform() * total, 0, n - 1)] for _ in range(k)]

    def sample(self, population: Any, k: int, *, counts: Any = None) -> list[Any]:
        if not isinstance(population, Sequence):
            raise TypeError("Population must be a sequence.  For dicts or sets, use sorted(d).")
        if counts is not None:
            totals = list(itertools.accumulate(counts))
            if len(totals) != len(population):
                raise ValueError("The number of counts does not match the population")
            return [population[bisect.bisect_right(totals, place)] for place in self.sample(range(totals[-1]), k)]
        if not 0 <= k <= len(population):
            raise ValueError("Sample larger than population or is negative")
        return [population[place] for place in _distinct(self._rng, len(population), k)]

    def shuffle(self, x: Any) -> None:
        self._rng._swap_all(x)

    def uniform(self, a: float, b: float) -> float:
        return a + (b - a) * self._rng._uniform()

    def triangular(self, low: float = 0.0, high: float = 1.0, mode: float | None = None) -> float:
        u = self._rng._uniform()
        if mode is not None and high == low:
            return low
        peak = 0.5 if mode is None else (mode - low) / (high - low)
        if u > peak:
            return high + (low - high) * math.sqrt((1.0 - u) * (1.0 - peak))
        return low + (high - low) * math.sqrt(u * peak)

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        return mu + sigma * self._rng._normal()

    normalvariate = gauss

    def lognormvariate(self, mu: float, sigma: float) -> float:
        return math.exp(mu + sigma * self._rng._normal())

    def expovariate(self, lambd: float = 1.0) -> float:
        return self._rng._exponential() / lambd

    def paretovariate(self, alpha: float) -> float:
        return math.exp(self._rng._exponential() / alpha)

    def weibullvariate(self, alpha: float, beta: float) -> float:
        return alpha * self._rng._exponential() ** (1.0 / beta)

    def vonmisesvariate(self, mu: float, kappa: float) -> float:
        return self._rng.vonmises(mu, max(kappa, 0.0)) % math.tau

    def gammavariate(self, alpha: float, beta: float) -> float:
        if alpha <= 0.0 or beta <= 0.0:
            raise ValueError("gammavariate: alpha and beta must be > 0.0")
        return self._rng.gamma(alpha, beta)

    def betavariate(self, alpha: float, beta: float) -> float:
        return self._rng.beta(alpha, beta)

    if sys.version_info >= (3, 12):

        def binomialvariate(self, n: int = 1, p: float = 0.5) -> int:
            return self._rng.binomial(n, p)


class LegacyView(_RandomState):
    """The functions of `np.random`, and any `RandomState`. It has `Generator`'s laws too: see below."""

    _rng: Stream
    get_state = set_state = _has_no_state  # type: ignore[assignment]

    @property
    def _bit_generator(self) -> np.random.BitGenerator:
        return self._rng.bit_generator

    def seed(self, seed: object = None) -> None:
        if seed is not None:
            self._rng._reseed(seed)

    def random_sample(self, size: Size = None) -> Any:
        return self._rng._uniform() if size is None else self._rng.random(size)

    random = ranf = sample = random_sample

    def rand(self, *shape: int) -> Any:
        return self._rng.random(shape) if shape else self._rng._uniform()

    def randn(self, *shape: int) -> Any:
        return self._rng.standard_normal(shape) if shape else self._rng._normal()

    def randint(self, low: Any, high: Any = None, size: Size = None, dtype: DTypeLike = int) -> Any:
        return self._rng.integers(low, high, size, None if dtype is int else dtype)

    def random_integers(self, low: Any, high: Any = None, size: Size = None) -> Any:
        return self.randint(1, low + 1, size) if high is None else self.randint(low, high + 1, size)

    def tomaxint(self, size: Size = None) -> Any:
        return self._rng.integers(-1, 2**63 - 1, size) + 1

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._rng._repeat(laws.between, size, (low, high))  # type: ignore[attr-defined]

    def choice(self, a: Any, size: Size = None, replace: bool = True, p: Any = None) -> Any:
        return self._rng.choice(a, size, replace, p)


def _forwarded(name: str) -> Callable[..., Any]:
    return lambda self, *args, **options: getattr(self._rng, name)(*args, **options)


# These have the same arguments and conventions as on a `Generator`.
SHARED_METHODS = [name for name in dir(np.random.RandomState) if name[0] != "_" and name not in vars(LegacyView)]
for _name in SHARED_METHODS:
    setattr(LegacyView, _name, _forwarded(_name))


_LAST_SINGLE = np.nextafter(np.float32(1), np.float32(0))  # a uniform must not round up to 1


class GeneratorView(Methods, _Generator):
    """`rng` itself, and any `Generator`: the common methods, with the arguments that only NumPy's own have."""

    _bits = bits

    def _swap_all(self, x: Any) -> None:
        laws.shuffle(self, x)

    def _into(self, out: np.ndarray | None, law: Callable[..., Any], size: Size, dtype: Any, parameters: Any) -> Any:
        if out is None:
            return self._typed(self._repeat(law, size, parameters), dtype)
        out[...] = self._repeat(law, out.shape, parameters)
        return out

    def random(self, size: Size = None, dtype: DTypeLike | None = None, out: np.ndarray | None = None) -> Any:
        if size is None and dtype is None and out is None:
            return self._uniform()  # type: ignore[attr-defined]
        drawn = self._into(out, laws.random, size, dtype, ())
        return drawn if np.asarray(drawn).dtype == float else np.minimum(drawn, _LAST_SINGLE, out=out)

    def standard_normal(self, size: Size = None, dtype: DTypeLike | None = None, out: np.ndarray | None = None) -> Any:
        return self._into(out, laws.standard_normal, size, dtype, ())

    def standard_exponential(
        self, size: Size = None, dtype: DTypeLike | None = None, method: str = "zig", out: np.ndarray | None = None
    ) -> Any:
        return self._into(out, laws.standard_exponential, size, dtype, ())

    def standard_gamma(
        self, shape: ArrayLike, size: Size = None, dtype: DTypeLike | None = None, out: np.ndarray | None = None
    ) -> Any:
        return self._into(out, laws.gamma, size, dtype, (shape, 1.0))

    def multivariate_normal(  # type: ignore[override]
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        size: Size = None,
        check_valid: str = "",
        tol: float = 0,
        method: str = "",
    ) -> np.ndarray:
        return Methods.multivariate_normal(self, mean, cov, size)

    def bytes(self, length: int) -> bytes:
        return np.asarray(self.integers(0, 256, length), np.uint8).tobytes()

    def spawn(self, n_children: int) -> list[Any]:
        """Draws from one stream are as independent as those from several."""
        return [self] * n_children
