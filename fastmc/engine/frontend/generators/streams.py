"""The `rng` that the interpreter gives to a user's function. It is made once, and is pointed at each call's stream."""

import hashlib
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....plain_draws import generator as twin
from ..reads import origins
from .views import GeneratorView


class FixedSeed(BaseException):
    """A function set the same seed for two paths. Not an `Exception`, so that its own `except` lets it through."""


def place_of_caller() -> str:
    """The file and the line of the innermost code of the user's that is running."""
    frame: Any = sys._getframe()
    while frame is not None:
        module = sys.modules.get(frame.f_globals.get("__name__"))
        if module is None or origins.is_users(module):
            return f"{frame.f_code.co_filename}, line {frame.f_lineno}"
        frame = frame.f_back
    return "an unknown line"


class PlainStream(GeneratorView, twin.Generator):
    """Every draw is plain Python, so nothing is compiled for it."""

    def __init__(self) -> None:
        np.random.Generator.__init__(self, np.random.SFC64(0))
        self.shuffled: list[Any] | None = None  # if it is a list, what is shuffled is noted there
        self.seeds: dict[str, tuple[str, int]] = {}  # by line, the first seed set there and the stream that set it
        self.has_seeded, self.checks_seeds = False, True
        self._varying: set[str] = set()  # the lines that have set different seeds
        self.start([0, 0, 0, 1])

    def __getattr__(self, name: str) -> Any:
        offered = ", ".join(method for method in dir(GeneratorView) if not method.startswith("_"))
        raise AttributeError(f"rng has no method {name}; it has {offered}")

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a path's generator cannot be pickled")

    def __deepcopy__(self, _: object = None) -> "PlainStream":
        return self

    __copy__ = __deepcopy__

    def start(self, state: Sequence[int], budget: float = math.inf, stopped: Callable[[], bool] = bool) -> None:
        self.state, self.budget, self.stopped, self._identity = list(state), budget, stopped, state[0]

    @property
    def bit_generator(self) -> np.random.BitGenerator:
        """For a library that draws raw bits. It is seeded from the stream."""
        return np.random.SFC64(self.entropy())

    _bit_generator = bit_generator

    def entropy(self, bits: int = 128) -> int:
        words = [self._word() for _ in range(-(-bits // 64))]
        return sum(word << 64 * k for k, word in enumerate(words)) % 2**bits

    def _swap_all(self, x: Any) -> None:
        self._note_shuffle(x)
        super()._swap_all(x)

    def _shuffle(self, x: Any, axis: int) -> None:
        if isinstance(x, np.ndarray) and x.ndim > 1:
            self._note_shuffle(x)
            super()._shuffle(x, axis)
        else:
            self._swap_all(x)

    def _note_shuffle(self, x: Any) -> None:
        if self.shuffled is not None:
            self.shuffled.append(x)

    def check_seed(self, seed: object) -> None:
        """Raise `FixedSeed` if the same line has set that seed for another path too, and never any other."""
        if not self.checks_seeds:
            return
        place, self.has_seeded = place_of_caller(), True
        first, stream = self.seeds.setdefault(place, (repr(seed), self._identity))
        if stream != self._identity and place not in self._varying:
            if first == repr(seed):
                raise FixedSeed(place)
            self._varying.add(place)

    def _reseed(self, seed: object) -> None:
        """A seed that differs from path to path decides the draws that follow."""
        self.check_seed(seed)
        words = np.frombuffer(hashlib.sha256(repr(seed).encode()).digest(), "<u8")
        self.state = [*words[:3].tolist(), self.state[3]]


class NudgedStream(PlainStream):
    """Its draws are off by a few roundings, which shows whether a function magnifies those."""

    def _uniform(self) -> float:
        return super()._uniform() * (1 - 2e-14)

    def _normal(self) -> float:
        return super()._normal() * (1 - 2e-14)

    def _exponential(self) -> float:
        return super()._exponential() * (1 - 2e-14)
