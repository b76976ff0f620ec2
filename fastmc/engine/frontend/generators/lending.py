"""Lending the process's global generators to one path at a time, for a library that draws from them by itself.

A library that makes a generator with no seed asks NumPy for entropy. While the loan lasts, that comes from the path.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import numpy as np

from ...draws.streams import entropy_source
from ..reads import sources
from ..reads.sources import GLOBAL_LEGACY, GLOBAL_RANDOM

_lock = threading.RLock()
# A run inside a user's function is covered by that function's loan, on whichever thread it runs.
is_lent: ContextVar[bool] = ContextVar("is lent", default=False)


def _reset_after_fork() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


class Loan:
    def __init__(self, others: Sequence[Any]) -> None:
        self._watched = [GLOBAL_RANDOM, GLOBAL_LEGACY, *others]
        self._saved = GLOBAL_RANDOM.getstate(), GLOBAL_LEGACY.get_state(legacy=False)
        self._states = list(map(sources.state_of, self._watched))
        self.is_seeded = False

    def drawn_from(self) -> list[Any]:
        """The generators that have drawn since this was last asked."""
        before, self._states = self._states, list(map(sources.state_of, self._watched))
        return [each for each, old, new in zip(self._watched, before, self._states, strict=True) if old != new]

    def seed(self, generators: Sequence[Any], state: Sequence[int]) -> None:
        """Seed some of the global generators from the state of a stream, which is not advanced."""
        self.is_seeded = True
        if GLOBAL_RANDOM in generators:
            GLOBAL_RANDOM.seed(int(state[0]) << 128 | int(state[1]) << 64 | int(state[2]))
        if GLOBAL_LEGACY in generators:
            GLOBAL_LEGACY.seed(np.array([state[2], state[1], state[0]], np.uint64).view(np.uint32))

    def put_back(self) -> None:
        GLOBAL_RANDOM.setstate(self._saved[0])
        GLOBAL_LEGACY.set_state(self._saved[1])
        self._states[:2] = map(sources.state_of, self._watched[:2])


@contextmanager
def loan(entropy: Callable[[int], int], others: Sequence[Any] = (), nested: bool = False) -> Iterator[Loan]:
    """No other path has the generators meanwhile. If they were seeded, their states are put back afterwards."""
    bits: Any = np.random.bit_generator
    with nullcontext() if nested or is_lent.get() else _lock:
        lent, real = Loan(others), getattr(bits, "randbits", None)
        tokens = is_lent.set(True), entropy_source.set(entropy)
        bits.randbits = lambda count: (entropy_source.get() or real)(count)  # type: ignore[misc]
        try:
            yield lent
        finally:
            bits.randbits = real
            entropy_source.reset(tokens[1])
            is_lent.reset(tokens[0])
            if lent.is_seeded:
                lent.put_back()
