"""The events of the deterministic model, compiled. Their twin is `reference.events`."""

from typing import NamedTuple

import numpy as np

from ...engine.lanes import jit
from ..model.model import Model
from .slopes import CONDITIONS, EVENTS, PRIORITIES, WRITTEN, Program, run_part

AT_ONCE = 10_000  # events at one time
SAME_TIME = 1e-13  # relatively: an output that an event misses by rounding error is at that event
_ROOM = 4096  # for events that wait
_AT_START, _PERSISTENT, _EARLY, _SHUFFLED = range(4)
_EVENT, _DUE, _VALUES = range(3)  # the columns of the queue


class Agenda(NamedTuple):
    flags: np.ndarray
    targets: np.ndarray  # the register of each assignment, negated if the value is rounded
    held: np.ndarray  # each condition when it was last looked at, or -1 at the start
    queue: np.ndarray  # its first row holds the number that wait

    @classmethod
    def of(cls, model: Model) -> "Agenda":
        events, first = model.events, {"species": 1, "parameter": 1 + len(model.species)}
        targets = np.zeros((len(events), max(len(event.assignments) for event in events)), np.int64)
        for row, event in zip(targets, events, strict=True):
            for k, (kind, index, _) in enumerate(event.assignments):
                row[k] = (first[kind] + index) * (-1 if event.rounds and kind == "species" else 1)
        flags = np.array([[each.at_start, each.persistent, each.early_values, each.shuffled] for each in events], bool)
        return cls(flags, targets, np.full(len(events), -1), np.zeros((_ROOM, _VALUES + targets.shape[1])))


@jit.inline
def next_time(own: Agenda) -> float:
    soonest = np.inf
    for row in range(1, int(own.queue[0, 0]) + 1):
        soonest = min(soonest, own.queue[row, _DUE])
    return soonest


@jit.inline
def _remove(queue: np.ndarray, row: int) -> None:
    for later in range(row, int(queue[0, 0])):
        for column in range(queue.shape[1]):
            queue[later, column] = queue[later + 1, column]
    queue[0, 0] -= 1


@jit.inline
def _look(program: Program, own: Agenda, part: int) -> bool:
    r, places, queue = program.registers, program.places, own.queue
    written, conditions = run_part(program, WRITTEN), run_part(program, part)
    for event in range(len(own.held)):
        true, held = r[places[conditions + event]] != 0, own.held[event] > 0
        if own.held[event] < 0 and r[places[written + event]] != 0:
            true, held = True, not own.flags[event, _AT_START]
        if true and not held:
            at, row = run_part(program, EVENTS + 2 * event), int(queue[0, 0]) + 1
            if row == len(queue) or not r[places[at]] >= 0:
                return False
            queue[0, 0], queue[row, _EVENT], queue[row, _DUE] = row, event, r[0] + r[places[at]]
            for k in range(program.places_at[EVENTS + 2 * event + 1] - at - 1):
                queue[row, _VALUES + k] = r[places[at + 1 + k]]
        if not (true or own.flags[event, _PERSISTENT]):
            for row in range(int(queue[0, 0]), 0, -1):
                if queue[row, _EVENT] == event:
                    _remove(queue, row)
        own.held[event] = true
    return True


@jit.inline
def _first_due(program: Program, own: Agenda) -> int:
    """Its row, or 0 if there is none, or -1 if lots must decide."""
    at, best, leader, highest, tied = run_part(program, PRIORITIES), 0, 0, 0.0, False
    for row in range(1, int(own.queue[0, 0]) + 1):
        if own.queue[row, _DUE] <= program.registers[0] * (1 + SAME_TIME):
            event = int(own.queue[row, _EVENT])
            priority = program.registers[program.places[at + event]]
            leads = best == 0 or priority > highest
            tied = not leads and (tied or priority == highest)
            if leads or priority == highest and event < leader:
                best, leader, highest = row, event, priority
    return -1 if tied and own.flags[leader, _SHUFFLED] else best


@jit.inline
def fire(program: Program, own: Agenda, just_after: bool) -> bool:
    """All that is due in the registers' time and state. Returns False for a fault, or a case that is left to Python."""
    r, places, queue = program.registers, program.places, own.queue
    for _ in range(AT_ONCE):
        if not _look(program, own, CONDITIONS if just_after else WRITTEN):
            return False
        row = _first_due(program, own)
        if row <= 0:
            return row == 0
        event = int(queue[row, _EVENT])
        late, scales = run_part(program, EVENTS + 2 * event) + 1, run_part(program, EVENTS + 2 * event + 1)
        count = scales - late
        for k in range(count):
            value = queue[row, _VALUES + k] if own.flags[event, _EARLY] else r[places[late + k]]
            queue[row, _VALUES + k] = value * r[places[scales + k]]
        for k in range(count):
            value, target = queue[row, _VALUES + k], own.targets[event, k]
            if not abs(value) < np.inf:
                return False
            r[abs(target)] = np.rint(value) if target < 0 else value
        _remove(queue, row)
    return False
