"""The memory through which a run stops its kernels, and they tell it how far they are."""

from typing import Any

import numpy as np

WORK = 16  # a cache line or more from the flag, which every kernel keeps reading


def _cells_in(file: str) -> np.ndarray:
    try:
        return np.memmap(file, float, "r+", shape=WORK + 1)
    except FileNotFoundError:  # it is removed when its run ends
        return np.ones(WORK + 1)


class Control:
    def __init__(self, file: str | None = None) -> None:
        """Processes that name the same file share one flag."""
        self._cells = np.zeros(WORK + 1) if file is None else _cells_in(file)
        self.address: int = self._cells.ctypes.data
        self.code: list[Any] = []  # of each lane program
        self.notes: list[tuple[str, str | None]] = []  # each user function, and why it is scalar code if it is

    @property
    def calls_scalar_code(self) -> bool:
        return any(why for _, why in self.notes)

    def stop(self) -> None:
        self._cells[0] = 1.0

    @property
    def stopped(self) -> bool:
        return bool(self._cells[0])

    @property
    def work(self) -> float:
        """Paths done, with fractions. Threads may lose each other's additions, so it is for display only."""
        return float(self._cells[WORK])
