"""For each path, a heap of the delayed reactions and events that wait, which lanes reach through scalar code.

A heap is its size, its room, and then entries: a time, a kind, and some values.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine.drivers.refill import Walker
from ...engine.lanes import jit
from ...engine.lanes.graph import REAL, WORD, Value, call, when, where
from ...status import Status
from ..model.model import Model

_HEADER = 2


def entry_width(model: Model) -> int:
    """An event's values follow the number of times that it had been cancelled."""
    return 2 + max([1 + len(event.assignments) for event in model.events if event.delay is not None], default=0)


def empty(model: Model, paths: int, room: int) -> np.ndarray:
    heaps = np.empty((paths, _HEADER + room * entry_width(model)))
    heaps[:, :_HEADER] = 0, room
    return heaps


@jit.inline
def _is_before(heap: Any, a: int, b: int) -> bool:
    return heap[a] < heap[b] or (heap[a] == heap[b] and heap[a + 1] < heap[b + 1])


@jit.inline
def _swap(heap: Any, a: int, b: int, width: int) -> None:
    for k in range(width):
        heap[a + k], heap[b + k] = heap[b + k], heap[a + k]


@jit.callback
def _push(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
    """From a heap's address and an entry, to whether it was full."""
    heap, width = jit.reals_at(jit.as_words(inputs)[0]), context[0]
    outputs[0], place = heap[0] == heap[1], int(heap[0])
    if heap[0] < heap[1]:
        heap[0] += 1
        for k in range(width):
            heap[_HEADER + place * width + k] = inputs[(1 + k) * stride]
        while place and _is_before(heap, _HEADER + place * width, _HEADER + (place - 1) // 2 * width):
            _swap(heap, _HEADER + place * width, _HEADER + (place - 1) // 2 * width, width)
            place = (place - 1) // 2


@jit.callback
def _pop(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
    """From a heap's address, to its first entry, with the time of the next in place of its own."""
    heap, width = jit.reals_at(jit.as_words(inputs)[0]), context[0]
    heap[0] -= 1
    size, place = int(heap[0]), 0
    for k in range(width):
        outputs[k * stride], heap[_HEADER + k] = heap[_HEADER + k], heap[_HEADER + size * width + k]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and _is_before(heap, _HEADER + (child + 1) * width, _HEADER + child * width)
        if not _is_before(heap, _HEADER + child * width, _HEADER + place * width):
            break
        _swap(heap, _HEADER + place * width, _HEADER + child * width, width)
        place = child
    outputs[0] = heap[_HEADER] if size else np.inf


class Taken(NamedTuple):
    """What has come due: reaction `kind`, or event -1 - `kind`, or NaN in a lane where nothing has."""

    kind: Value
    values: list[Value]


class Queue:
    """Its rows are the heap's address and the first time in it."""

    def __init__(self, walker: Walker, model: Model) -> None:
        self.walker, self.width = walker, entry_width(model)
        (self._address,), self._rows = walker.take(1, WORD), walker.take(1)
        self.next_time = self._rows[0]

    def _set_next(self, time: Value) -> None:
        self.next_time = time
        self.walker.set(self._rows, [time])

    def take(self) -> Taken:
        due = self.walker.running & (self.next_time <= self.walker.time)
        popped = call(_pop(), [self.width], due, [self._address], REAL * self.width)
        time, kind, *values = when(due, popped, [self.next_time, math.nan, *[0.0] * (self.width - 2)], rare=False)
        self._set_next(time)
        return Taken(kind, values)

    def add(self, active: Value, now: Value, delay: Value, kind: Any, values: Sequence[Value] = ()) -> None:
        walker = self.walker
        walker.fail(active & walker.running & ~(delay >= 0.0), Status.BAD_DELAY, now)
        active, time = active & walker.running, now + delay
        entry = [walker.graph.convert(x, REAL) for x in (time, kind, *values, *[0.0] * self.width)][: self.width]
        (full,) = when(active, call(_push(), [self.width], active, [self._address, *entry], REAL), [0.0], rare=False)
        walker.fail(full != 0.0, Status.QUEUE_FULL, now)
        self._set_next(where(active & (time < self.next_time), time, self.next_time))
