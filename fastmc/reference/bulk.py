"""Many iid draws: block b is the accepted attempts of streams 64b … 64b + 63, in order of attempt, then of stream."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..plain_draws import streams, ziggurat

BLOCK = 2**14
PATIENCE = 30  # a rate is hopeless once the draws fall this far short of what the lowest allowed rate would give


class Draws:
    """Variates for `n` attempts at once. See the lane kernels' class of the same name."""

    def __init__(self, word: Callable[[], np.ndarray], n: int, mirrored: bool = False) -> None:
        self.word, self.n, self.mirrored = word, n, mirrored
        self.paired = mirrored
        self.accepted = np.ones(n, bool)
        self.complaints: list[tuple[int, Callable[[], Exception]]] = []

    def uniform(self) -> np.ndarray:
        u = streams.uniform(self.word())
        return 1 - u if self.mirrored else u

    def exponential(self) -> np.ndarray:
        return -np.log(self.uniform()) if self.paired else ziggurat.exponential(self.word())

    def normal(self) -> np.ndarray:
        z = ziggurat.normal(self.word())
        return -z if self.mirrored else z

    def accept(self, condition: np.ndarray) -> None:
        self.accepted = self.accepted & condition

    def complain(self, condition: np.ndarray, error: Callable[[int], Exception]) -> None:
        if len(faults := np.flatnonzero(condition & self.accepted)):
            self.complaints.append((int(faults[0]), lambda: error(int(faults[0]))))

    def evaluate(self, function: Any, *inputs: np.ndarray, where: Any = None) -> np.ndarray:
        """A user's function at the attempts that stand and are in `where`, and 0 at the others."""
        result = np.zeros((self.n, *function.shape))
        if len(which := np.flatnonzero(self.accepted if where is None else self.accepted & where)):
            result[which] = function.batch(which, *[x[which] for x in inputs])
        return result


Attempt = Callable[[Draws], np.ndarray]


def _words_per_attempt(attempt: Attempt) -> int:
    taken: list[Any] = []
    draws = Draws(lambda: taken.append(None) or np.full(1, 2**63, np.uint64), 1)  # type: ignore[func-returns-value]
    draws.evaluate = lambda function, *_, **__: np.zeros((1, *function.shape))  # type: ignore[method-assign]
    attempt(draws)
    return len(taken)


def block(
    attempt: Attempt, seed: int, index: int, wanted: int, min_rate: float, at_least: int = 0
) -> np.ndarray | Exception:
    """The first `wanted` draws of a block, or its error. Faults are looked for in `at_least` attempts."""
    words = _words_per_attempt(attempt)
    states = streams.Streams(seed, 64 * index + np.arange(64)).state.T
    sources = [streams.generator_at(state).bit_generator for state in states]
    kept, filled, attempts = [], 0, 0
    while filled < wanted or attempts < at_least:
        due = max((wanted - filled) * (attempts + 1) // (filled + 1), at_least - attempts)
        steps = min(due // 64 + 1, 2**14 // max(words, 8) + 1)
        raw = np.array([source.random_raw((steps, words)) for source in sources])
        rows: Iterator[np.ndarray] = iter(raw.T.reshape(words, steps * 64))
        draws = Draws(rows.__next__, steps * 64)
        values = attempt(draws)
        if draws.complaints:
            return min(draws.complaints, key=lambda complaint: complaint[0])[1]()
        kept.append(values[draws.accepted])
        filled, attempts = filled + len(kept[-1]), attempts + draws.n
        if attempts * min_rate > filled + PATIENCE:
            return Hopeless(filled, attempts)
    return np.concatenate(kept)[:wanted]


class Hopeless(Exception):
    """Its arguments are the numbers accepted and proposed."""


def fill(attempt: Attempt, seed: int, first: int, out: np.ndarray, min_rate: float) -> int:
    """Fill `out` with the draws from `first` on. Returns how many were made before a block failed."""
    done = 0
    while done < len(out):
        index, skip = divmod(first + done, BLOCK)
        values = block(attempt, seed, index, min(BLOCK, skip + len(out) - done), min_rate)
        if isinstance(values, Exception):
            break
        out[done : done + len(values) - skip] = values[skip:].reshape(-1, *out.shape[1:])
        done += len(values) - skip
    return done
