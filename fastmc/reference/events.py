"""Events, for one path at a time."""

from typing import Any

import numpy as np


class Events:
    """Which conditions held last, and which events wait to fire."""

    def __init__(self, model: Any) -> None:
        self.model, self.begun, self.held = model, False, [False] * len(model.events)
        self.waiting: dict[int, list[float]] = {}  # with the values computed when each was triggered

    def next(self, t: float, x: np.ndarray, p: np.ndarray, holds: Any = None) -> tuple[int, list[float]] | None:
        """Look at the conditions. Returns the event that fires now and its values, or None."""
        scope, events = self.model.scope(np.float64(t), x, p), self.model.events
        if not self.begun:
            self.held, self.begun = [not e.at_start and bool(scope.holds(e.written)) for e in events], True
        for k, event in enumerate(events):
            true = bool(scope.holds(event.condition) if holds is None else holds(scope, event.condition))
            if true and not self.held[k]:
                self.waiting[k] = [float(scope(value)) for *_, value in event.assignments]
            if not true and not event.persistent:
                self.waiting.pop(k, None)
            self.held[k] = true
        if not self.waiting:
            return None
        k = max(sorted(self.waiting), key=lambda k: scope(events[k].priority))
        early = self.waiting.pop(k)
        return k, early if events[k].early_values else [float(scope(value)) for *_, value in events[k].assignments]

    def assign(self, k: int, values: list[float], x: np.ndarray, p: np.ndarray, whole: bool = True) -> bool:
        """Make event k's assignments, or none of them if one is impossible."""
        targets = [
            (x if kind == "species" else p, index, whole and kind == "species")
            for kind, index, _ in self.model.events[k].assignments
        ]
        for (*_, counted), value in zip(targets, values, strict=True):
            if (
                not np.isfinite(value)
                or counted
                and not (0 <= round(value) <= 1e15 and abs(value - round(value)) <= 1e-9)
            ):
                return False
        for (array, index, counted), value in zip(targets, values, strict=True):
            array[index] = round(value) if counted else value
        return True
