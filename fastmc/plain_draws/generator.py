"""The `rng` of a trial, in plain Python."""

import copy
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import attempts, ziggurat
from .methods import Methods
from .streams import Streams

_MASK = 2**64 - 1
_POLL = 4096  # draws between looks at the budget


class OutOfDraws(BaseException):
    """A function went past its budget of draws. Not an `Exception`, so that its own `except` lets it through."""


def limit_for(budget: int) -> int:
    """The count of a stream at which a function has gone past that budget."""
    return (budget // _POLL + 1) * _POLL


class Generator(Methods):
    """Draws from one SFC64 stream. It gives up beyond its `budget`, or once `stopped()` is true."""

    def __init__(self, state: Any, budget: float = math.inf, stopped: Callable[[], bool] = bool) -> None:
        self.state, self.budget, self.stopped = [int(word) for word in state], budget, stopped
        self.latest = self  # the copy that a function drew from last

    def fresh(self) -> "Generator":
        self.latest = copy.copy(self)
        return self.latest

    def __getattr__(self, name: str) -> Any:
        offered = ", ".join(method for method in dir(Methods) if not method.startswith("_"))
        raise AttributeError(f"rng has no method {name}; it has {offered}")

    def _word(self) -> int:
        a, b, c, counter = self.state
        word = a + b + counter & _MASK
        self.state = [b ^ b >> 11, 9 * c & _MASK, (c << 24 | c >> 40) + word & _MASK, counter + 1]
        if (counter + 1) % _POLL == 0 and (counter + 1 > self.budget or self.stopped()):
            raise OutOfDraws
        return word

    def _uniform(self) -> float:
        return ((self._word() >> 12) + 0.5) * 2.0**-52

    def _normal(self) -> float:
        return ziggurat.normal.one(self._word())

    def _exponential(self) -> float:
        return ziggurat.exponential.one(self._word())

    def _below(self, n: int) -> int:
        return self._word() * int(n) >> 64

    def _gamma(self, shape: float) -> tuple[float, float]:
        """g and f such that g·exp(f) is a gamma draw."""
        draw = self._first_accepted(lambda: attempts.gamma(self._normal(), self._uniform(), shape + (shape < 1)))
        return draw, 0.0 if shape >= 1 else float(-self._exponential() / np.float64(shape))

    def _first_accepted(self, attempt: Callable[[], tuple[Any, Any]]) -> float:
        while not (result := attempt())[1]:
            pass
        return float(result[0])

    def _inverted(self, mass: float, ratio: Callable[[int], float]) -> tuple[int, bool]:
        u = self._uniform()
        for k in itertools.count():
            if u <= mass or k >= attempts.LAST_TURN:
                break
            u, mass = u - mass, mass * ratio(k + 1)
        return k, u <= mass

    def _poisson(self, lam: float, inverted_below: float = attempts.SMALL_MEAN_IN_A_TRIAL) -> int:
        if lam < inverted_below:
            return int(self._first_accepted(lambda: self._inverted(math.exp(-lam), lambda k: lam / k)))
        return int(self._first_accepted(lambda: attempts.poisson(self._uniform(), self._uniform(), lam)))

    def _binomial(self, n: float, p: float) -> int:
        """For p ≤ ½."""
        if n * p < attempts.SMALL_MEAN:
            none = math.exp(n * math.log1p(-p))
            return int(self._first_accepted(lambda: self._inverted(none, lambda k: (n + 1 - k) / k * p / (1 - p))))
        return int(self._first_accepted(lambda: attempts.binomial(self._uniform(), self._uniform(), n, p)))


def of_path(seed: int, path: int, budget: float = math.inf) -> Generator:
    return Generator(Streams(seed, np.array([path])).state[:, 0], budget)
