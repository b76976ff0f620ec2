"""Events, for one path at a time."""

import math
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class _Waiting(NamedTuple):
    event: int
    time: float
    values: list[float]  # as they were when it was triggered


class BadDelay(ValueError):
    pass


class Events:
    """Which conditions held last, and which events wait to fire. `lots` decides between equal priorities."""

    def __init__(self, model: Any, lots: random.Random | None = None) -> None:
        self.model, self.lots, self.begun, self.held = model, lots, False, [False] * len(model.events)
        self.waiting: list[_Waiting] = []

    @property
    def next_time(self) -> float:
        return min((each.time for each in self.waiting), default=math.inf)

    def look(self, t: float, scope: Any, holds: Callable[[Any], Any] | None = None) -> None:
        """Trigger the events whose conditions have turned true. `holds(event)` says whether one's is."""
        for k, event in enumerate(self.model.events):
            true = bool(scope.holds(event.condition) if holds is None else holds(event))
            if not self.begun:
                at_first = bool(scope.holds(event.written))
                self.held[k], true = at_first and not event.at_start, true or at_first
            if true and not self.held[k]:
                if not (delay := 0.0 if event.delay is None else float(scope(event.delay))) >= 0:
                    raise BadDelay(f"the delay of the event {event.label!r} is {delay}")
                self.waiting.append(_Waiting(k, t + delay, [float(scope(value)) for *_, value in event.assignments]))
            if not true and not event.persistent:
                self.waiting = [each for each in self.waiting if each.event != k]
            self.held[k] = true
        self.begun = True

    def take(self, t: float, scope: Any) -> tuple[int, list[float]] | None:
        """The event that fires now and its values, or None."""
        events, due = (
            self.model.events,
            sorted((each for each in self.waiting if each.time <= t), key=lambda each: each.event),
        )
        if not due:
            return None
        first = max(due, key=(rank := lambda each: scope(events[each.event].priority)))
        if self.lots is not None and events[first.event].shuffled:
            first = self.lots.choice([each for each in due if rank(each) == rank(first)] or [first])
        self.waiting.remove(first)
        event = events[first.event]
        values = first.values if event.early_values else [float(scope(value)) for *_, value in event.assignments]
        return first.event, event.finished(scope, values)

    def next(self, t: float, x: np.ndarray, p: np.ndarray) -> tuple[int, list[float]] | None:
        self.look(t, scope := self.model.scope(np.float64(t), x, p))
        return self.take(t, scope)

    def assign(self, k: int, values: list[float], x: np.ndarray, p: np.ndarray, whole: bool = True) -> bool:
        """Make event k's assignments, or none of them if one is impossible."""
        targets = [
            (
                x if kind == "species" else p,
                index,
                whole and kind == "species" and (kind, index) not in self.model.rules,
            )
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
