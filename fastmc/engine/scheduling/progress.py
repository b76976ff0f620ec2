"""The progress bar. tqdm is imported only when a bar is due."""

import sys
import time
from typing import Any

_PATIENCE = 2.0  # seconds before a bar that nobody asked for


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and getattr(sys.stderr, "isatty", bool)())


class Progress:
    def __init__(self, wanted: bool | None, total: int | None, unit: str) -> None:
        self._wanted, self._total, self._unit = wanted, total, unit
        self._due = time.monotonic() + (0 if wanted else _PATIENCE)
        self._bar: Any = None

    def show(self, done: float) -> None:
        if self._bar is None and self._wanted is not False and time.monotonic() >= self._due:
            if self._wanted or _watched():
                from tqdm.auto import tqdm

                unmonitored = type("Bar", (tqdm,), {"monitor_interval": 0})  # the monitor is a thread that never ends
                self._bar = unmonitored(total=self._total, initial=done, unit=self._unit, unit_scale=True)
            self._wanted = False
        if self._bar is not None:
            self._bar.update(max(min(done, self._total or done) - self._bar.n, 0))

    def restart(self) -> None:
        """For a run that goes through its paths again."""
        if self._bar is not None:
            self._bar.reset()

    def expect(self, total: int) -> None:
        self._total = total
        if self._bar is not None:
            self._bar.total = total

    def expect_more(self, more: int) -> int:
        """Returns how many were expected before."""
        before = self._total or 0
        self.expect(before + more)
        return before

    def __enter__(self) -> "Progress":
        self.show(0)
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()
