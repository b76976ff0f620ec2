"""Events in lanes. One step fires at most one, so that each can trigger or cancel others."""

import math
from typing import Any

import numpy as np

from ...engine.drivers.refill import Walker
from ...engine.lanes.graph import Value, any_of, isfinite, where
from ..model.expressions import Scope
from ..model.model import BAD_EVENT, LARGEST_COUNT, Model, Trigger


def _due(walker: Walker, scope: Scope, event: Trigger) -> tuple[Value, Value, list[Value]]:
    """Whether it waits to fire, the row that remembers that, and its values."""
    held_row, waiting_row = walker.take(2)  # the first is 0 at the start, and then 1 for false or 2 for true
    true = scope.holds(event.condition)
    held = held_row == 2.0 if event.at_start else where(held_row == 0.0, scope.holds(event.written), held_row == 2.0)
    walker.set([held_row], [where(true, 2.0, 1.0)])
    rises, values = true & ~held, [scope(value) for *_, value in event.assignments]
    waiting = rises | (waiting_row != 0)
    if event.early_values:
        rows = walker.take(len(values))
        values = [where(rises, new, old) for new, old in zip(values, rows, strict=True)]
        walker.set(rows, values)
    return waiting if event.persistent else waiting & true, waiting_row, values


def fire(
    walker: Walker, model: Model, scope: Scope, x: list[Value], p: list[Value]
) -> tuple[Value, Any, list[Value], list[Value]]:
    """Which lanes fire an event, its index, and the counts and parameters after it."""
    due = [_due(walker, scope, event) for event in model.events]
    chosen, highest = -1.0, -math.inf
    for k, (event, (waiting, _, _)) in enumerate(zip(model.events, due, strict=True)):
        leads = waiting & ((scope(event.priority) > highest) | (chosen == -1.0))
        chosen, highest = where(leads, float(k), chosen), where(leads, scope(event.priority), highest)
    after, faults = {"species": list(x), "parameter": list(p)}, []
    for k, (event, (waiting, row, values)) in enumerate(zip(model.events, due, strict=True)):
        walker.set([row], [waiting & (chosen != k)])
        sound = walker.running
        for (kind, _, _), value in zip(event.assignments, values, strict=True):
            whole = np.rint(value)
            sound &= (
                isfinite(value)
                if kind == "parameter"
                else (abs(value - whole) <= 1e-9) & (whole >= 0) & (whole <= LARGEST_COUNT)
            )
        faults.append((chosen == k) & ~sound)
        for (kind, i, _), value in zip(event.assignments, values, strict=True):
            after[kind][i] = where(
                (chosen == k) & sound, value if kind == "parameter" else np.rint(value), after[kind][i]
            )
    walker.fail(any_of(faults) & walker.running, BAD_EVENT, walker.time)
    return chosen >= 0, chosen, after["species"], after["parameter"]  # type: ignore[return-value]
