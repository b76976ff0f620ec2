"""The memory through which a run stops its kernels, and they tell it how far they are."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

WORK = 16  # a cache line or more from the flag, which every kernel keeps reading
_SIMPLE = 40  # instructions


class Note(NamedTuple):
    """How one call of a user's function was compiled."""

    name: str
    scalar_because: str | None = None
    effort: int = 0  # in instructions, if it is vectorised
    unbounded: bool = False  # whether it loops, or may call the interpreter


def _cells_in(file: str) -> np.ndarray:
    try:
        return np.memmap(file, float, "r+", shape=WORK + 1)
    except FileNotFoundError:  # it is removed when its run ends
        return np.ones(WORK + 1)


class Control:
    def __init__(self, file: str | None = None, gives_up: bool = False) -> None:
        """Processes that name the same file share one flag. If it `gives_up`, no path after a failed one is wanted."""
        self.gives_up = gives_up
        self._cells = np.zeros(WORK + 1) if file is None else _cells_in(file)
        self.address: int = self._cells.ctypes.data
        self.code: list[Any] = []  # of each lane program
        self.notes: list[Note] = []
        self.interpreted: dict[str, float] = defaultdict(float)  # seconds that lanes have left to Python, by function

    @property
    def calls_scalar_code(self) -> bool:
        return any(note.scalar_because for note in self.notes)

    @property
    def unbounded(self) -> bool:
        """Whether a call of some user's function may take any time."""
        return any(note.unbounded for note in self.notes)

    @property
    def weight(self) -> float:
        """How many times a job's `cost`, which is for a simple model, the vectorised functions may take."""
        return max(sum(note.effort for note in self.notes) / _SIMPLE, 1.0)

    def stop(self) -> None:
        self._cells[0] = 1.0

    def resume(self) -> None:
        self._cells[0] = 0.0

    @property
    def stopped(self) -> bool:
        return bool(self._cells[0])

    @property
    def work(self) -> float:
        """Paths done, with fractions. Threads may lose each other's additions, so it is for display only."""
        return float(self._cells[WORK])
