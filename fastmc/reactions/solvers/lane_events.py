"""Events in lanes. One step fires at most one, so that each can trigger or cancel others."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...engine.drivers.refill import Walker
from ...engine.lanes.graph import Value, any_of, isfinite, where
from ...status import Status
from ..model.expressions import Scope
from ..model.model import LARGEST_COUNT, Model, Trigger
from .queues import Queue, Taken


class _Due(NamedTuple):
    waiting: Value  # how many times it is to fire now
    row: Value  # that remembers that
    values: list[Value]


class Fired(NamedTuple):
    lanes: Value
    event: Any
    x: list[Value]
    p: list[Value]


def _edge(walker: Walker, scope: Scope, event: Trigger) -> tuple[Value, Value]:
    """Whether its condition holds, and whether it has just turned true."""
    (held_row,) = walker.take(1)  # 0 at the start, and then 1 for false or 2 for true
    true, held = scope.holds(event.condition), held_row == 2.0
    at_first = (held_row == 0.0) & scope.holds(event.written)
    true, held = true | at_first, held if event.at_start else held | at_first
    walker.set([held_row], [where(true, 2.0, 1.0)])
    return true, true & ~held


def _due(walker: Walker, scope: Scope, event: Trigger, k: int, queue: Queue | None, taken: Taken | None) -> _Due:
    (true, rises), (row,) = _edge(walker, scope, event), walker.take(1)
    values = early = [scope(value) for *_, value in event.assignments]
    if event.delay is not None:
        assert queue is not None and taken is not None
        (cancellations,) = walker.take(1)  # an entry from before the last is void
        queue.add(rises, walker.time, scope(event.delay), -1.0 - k, [cancellations, *values])
        walker.set([cancellations], [cancellations if event.persistent else cancellations + ~true])
        rises, early = (taken.kind == -1.0 - k) & (taken.values[0] == cancellations), taken.values[1:]
    if event.early_values:
        rows = walker.take(len(values))
        values = [where(rises, new, old) for new, old in zip(early, rows, strict=False)]
        walker.set(rows, values)
    return _Due(row + rises if event.persistent else where(true, row + rises, 0.0), row, event.finished(scope, values))


def _is_count(value: Value) -> Value:
    return (abs(value - np.rint(value)) <= 1e-9) & (np.rint(value) >= 0) & (value <= LARGEST_COUNT)


def fire(
    walker: Walker,
    model: Model,
    scope: Scope,
    x: list[Value],
    p: list[Value],
    whole: bool = True,
    queue: Queue | None = None,
    taken: Taken | None = None,
    busy: Any = False,
) -> Fired:
    """None fires until all that is due has left the queue, nor in a lane that is `busy` with a delayed reaction."""
    due = [_due(walker, scope, event, k, queue, taken) for k, event in enumerate(model.events)]
    chosen: Any = -1.0
    highest, ready = -math.inf, True if queue is None else ~((queue.next_time <= walker.time) | busy)
    for k, (event, own) in enumerate(zip(model.events, due, strict=True)):
        leads = (own.waiting > 0) & ((scope(event.priority) > highest) | (chosen == -1.0)) & ready
        chosen, highest = where(leads, float(k), chosen), where(leads, scope(event.priority), highest)
    after, faults = {"species": list(x), "parameter": list(p)}, []
    for k, (event, own) in enumerate(zip(model.events, due, strict=True)):
        walker.set([own.row], [own.waiting - (chosen == k)])
        counted = [whole and kind == "species" and (kind, i) not in model.rules for kind, i, _ in event.assignments]
        sound = walker.running
        for is_counted, value in zip(counted, own.values, strict=True):
            sound &= _is_count(value) if is_counted else isfinite(value)
        faults.append((chosen == k) & ~sound)
        for (kind, i, _), is_counted, value in zip(event.assignments, counted, own.values, strict=True):
            after[kind][i] = where((chosen == k) & sound, np.rint(value) if is_counted else value, after[kind][i])
    walker.fail(any_of(faults) & walker.running, Status.BAD_EVENT, walker.time)
    return Fired(chosen >= 0, chosen, after["species"], after["parameter"])
