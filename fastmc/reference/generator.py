"""The `rng` of a trial, in plain Python."""

import copy
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import attempts, ziggurat

_MASK = 2**64 - 1


class OutOfDraws(BaseException):
    """A function went past its budget of draws. Not an `Exception`, so that its own `except` lets it through."""


def _require(condition: bool, message: str, *values: Any) -> None:
    if not condition:
        raise ValueError(f"{message}, but got {', '.join(map(str, values))}")


def _sized(draw: Callable[..., Any]) -> Callable[..., Any]:
    """Give a method NumPy's `size`, and let its parameters be arrays."""
    names, defaults = draw.__code__.co_varnames[1 : draw.__code__.co_argcount], draw.__defaults__ or ()

    @functools.wraps(draw)
    def method(self: "Generator", *args: Any, size: Any = None, **options: Any) -> Any:
        if len(args) > len(names):
            *args, size = args  # type: ignore[assignment]
        if size is None and all(isinstance(x, int | float) for x in (*args, *options.values())):
            return draw(self, *args, **options)
        given = dict(zip(names[::-1], defaults[::-1], strict=False)) | dict(zip(names, args, strict=False)) | options
        grid, *columns = np.broadcast_arrays(np.zeros(() if size is None else size), *given.values())
        drawn = [
            draw(self, **{name: x.flat[k].item() for name, x in zip(given, columns, strict=True)})
            for k in range(grid.size)
        ]
        return np.reshape(drawn, grid.shape) if grid.ndim else drawn[0]

    return method


class Generator:
    """Draws from one SFC64 stream, with the names and conventions of `numpy.random.Generator`."""

    def __init__(self, state: Any, budget: float = math.inf) -> None:
        self.state, self._budget = [int(word) for word in state], budget
        self.latest = self  # the copy that a function drew from last

    def fresh(self) -> "Generator":
        self.latest = copy.copy(self)
        return self.latest

    def __getattr__(self, name: str) -> Any:
        offered = ", ".join(method for method in dir(Generator) if not method.startswith(("_", "fresh")))
        raise AttributeError(f"rng has no method {name}; it has {offered}")

    def _word(self) -> int:
        a, b, c, counter = self.state
        word = a + b + counter & _MASK
        self.state = [b ^ b >> 11, 9 * c & _MASK, (c << 24 | c >> 40) + word & _MASK, counter + 1]
        if (counter + 1) % 4096 == 0 and counter + 1 > self._budget:
            raise OutOfDraws
        return word

    def _uniform(self) -> float:
        return ((self._word() >> 12) + 0.5) * 2.0**-52

    def _normal(self) -> float:
        return self._by(ziggurat.normal)

    def _exponential(self) -> float:
        return self._by(ziggurat.exponential)

    def _by(self, law: ziggurat.Ziggurat) -> float:
        return float(law(np.array([self._word()], np.uint64))[0])

    def _below(self, n: int) -> int:
        if n < 2**32:
            return self._word() * n >> 64
        return next(word % n for word in iter(self._word, None) if word >= 2**64 % n)

    def _gamma(self, shape: float) -> tuple[float, float]:
        """g and f such that g·exp(f) is a gamma draw."""
        draw = self._first_accepted(lambda: attempts.gamma(self._normal(), self._uniform(), shape + (shape < 1)))
        return draw, 0.0 if shape >= 1 else math.log(self._uniform()) / np.float64(shape)

    def _first_accepted(self, attempt: Callable[[], tuple[Any, Any]]) -> Any:
        while not (result := attempt())[1]:
            pass
        return float(result[0])

    def _inverted(self, mass: float, ratio: Callable[[int], float]) -> tuple[int, bool]:
        u = self._uniform()
        for k in itertools.count():
            if u <= mass or (mass < 1e-30 and ratio(k + 1) < 1):
                break
            u, mass = u - mass, mass * ratio(k + 1)
        return k, u <= mass

    @_sized
    def random(self) -> float:
        return self._uniform()

    @_sized
    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self._uniform()

    @_sized
    def normal(self, loc: float = 0.0, scale: float = 1.0) -> float:
        _require(scale >= 0, "rng.normal needs scale >= 0", scale)
        return loc + scale * self._normal()

    def standard_normal(self, size: Any = None) -> Any:
        return self.normal(size=size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    @_sized
    def exponential(self, scale: float = 1.0) -> float:
        _require(scale >= 0, "rng.exponential needs scale >= 0", scale)
        return scale * self._exponential()

    def standard_exponential(self, size: Any = None) -> Any:
        return self.exponential(size=size)

    def integers(self, low: Any, high: Any = None, size: Any = None, endpoint: bool = False) -> Any:
        return self._integer(0, low + endpoint, size) if high is None else self._integer(low, high + endpoint, size)

    @_sized
    def _integer(self, low: int, high: int) -> int:
        _require(low < high and high - low == int(high - low), "rng.integers needs whole numbers low < high", low, high)
        return low + self._below(int(high - low))

    @_sized
    def gamma(self, shape: float, scale: float = 1.0) -> float:
        _require(0 <= shape < math.inf and scale >= 0, "rng.gamma needs shape >= 0 and scale >= 0", shape, scale)
        draw, log_factor = self._gamma(shape)
        return scale * draw * math.exp(log_factor)

    @_sized
    def beta(self, a: float, b: float) -> float:
        _require(1e-300 <= a < math.inf and 1e-300 <= b < math.inf, "rng.beta needs a > 0 and b > 0", a, b)
        (x, log_x), (y, log_y) = self._gamma(a), self._gamma(b)
        return float(x / (x + y * np.exp(log_y - log_x)))

    @_sized
    def poisson(self, lam: float = 1.0) -> int:
        _require(0 <= lam <= 1e15, "rng.poisson needs 0 <= lam <= 1e15", lam)
        if lam < 10:
            return int(self._first_accepted(lambda: self._inverted(math.exp(-lam), lambda k: lam / k)))
        return int(self._first_accepted(lambda: attempts.poisson(self._uniform(), self._uniform(), lam)))

    @_sized
    def binomial(self, n: int, p: float) -> int:
        _require(
            0 <= n <= 1e15 and n == int(n) and 0 <= p <= 1, "rng.binomial needs a whole n >= 0 and 0 <= p <= 1", n, p
        )
        if p > 0.5:
            return int(n) - self.binomial(n, 1 - p)
        if n * p < 10:
            none = math.exp(n * math.log1p(-p))
            return int(self._first_accepted(lambda: self._inverted(none, lambda k: (n + 1 - k) / k * p / (1 - p))))
        return int(self._first_accepted(lambda: attempts.binomial(self._uniform(), self._uniform(), n, p)))

    @_sized
    def geometric(self, p: float) -> int:
        _require(1e-17 <= p <= 1, "rng.geometric needs 1e-17 <= p <= 1", p)
        return int(self._exponential() / -np.log1p(-p)) + 1

    def _weighted(self, p: np.ndarray) -> int:
        totals = np.cumsum(p)
        _require(p.min() >= 0 and abs(totals[-1] - 1) < 1e-6, "rng.choice needs p >= 0 that sums to 1", p)
        return int(np.searchsorted(totals, self._uniform() * totals[-1]))

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        options = range(a) if isinstance(a, int | np.integer) else a
        n, left = len(options), None if p is None else np.array(p, float)
        _require(n > 0 and (p is None or len(p) == n), "rng.choice needs options, and one p for each", a, p)
        if size is None:
            return options[self._below(n) if left is None else self._weighted(left)]
        if replace:
            return np.array([self.choice(a, p=p) for _ in range(np.prod(size))]).reshape(
                *np.atleast_1d(size), *np.shape(options[0])
            )
        _require(0 <= size <= n, "rng.choice cannot take more than there are without replacement", size)
        order = list(range(n))
        for k in range(size):
            if left is None:
                other = k + self._below(n - k)
                order[k], order[other] = order[other], order[k]
            else:
                order[k] = self._weighted(left)
                left[order[k]] = 0
                left /= left.sum()
        return np.array([options[k] for k in order[:size]])

    def shuffle(self, x: Any) -> None:
        order = list(range(len(x)))
        for k in range(len(x) - 1, 0, -1):
            other = self._below(k + 1)
            order[k], order[other] = order[other], order[k]
        x[:] = x[order] if isinstance(x, np.ndarray) else [x[k] for k in order]

    def permutation(self, x: Any) -> np.ndarray:
        result = np.arange(x) if isinstance(x, int | np.integer) else np.array(x)
        self.shuffle(result)
        return result
