"""The deterministic model with its events, all in compiled code. `ode` is its twin, and takes what it cannot finish."""

from typing import NamedTuple

import numpy as np

from ...engine.lanes import jit
from . import ode_events, rosenbrock
from .ode_events import SAME_TIME, Agenda
from .rosenbrock import Stepper, on_curve
from .slopes import INSTANTS, LOOKS, MARGIN, SWITCHES, TURNS, Equations, Program, run_part

_STEPS = 20_000  # between returns to Python, which lets Ctrl-C through
_TIME, _STEP, _RECORDED, _CUT = range(4)


class _Course(NamedTuple):
    times: np.ndarray
    out: np.ndarray
    cuts: np.ndarray
    clock: np.ndarray
    before: np.ndarray  # the values of a group of switches
    muted: np.ndarray  # by place: the switches whose bounds are too loose to be of use
    from_file: bool


@jit.inline
def _move(program: Program, stepper: Stepper, start: float, h: float, t: float) -> None:
    program.registers[0] = t
    for k in range(len(stepper.y)):
        program.registers[program.state[k]] = on_curve(stepper, k, (t - start) / h)


@jit.inline
def _bound(program: Program, stepper: Stepper, start: float, h: float, low: float, high: float) -> None:
    """Each variable's range over those times, from the control points of a cubic through four of its values."""
    r, at, a, b = program.registers, program.ranges_at, (low - start) / h, (high - start) / h
    r[at], r[at + 1] = low, high
    for k in range(len(stepper.y)):
        first, last = on_curve(stepper, k, a), on_curve(stepper, k, b)
        early, late = on_curve(stepper, k, (2 * a + b) / 3) - first, on_curve(stepper, k, (a + 2 * b) / 3) - first
        second = first + (3 * early - 1.5 * late + (last - first) / 3)
        third = first + (3 * late - 1.5 * early - (last - first) * (5 / 6))
        r[at + 2 * k + 2], r[at + 2 * k + 3] = min(first, second, third, last), max(first, second, third, last)


@jit.inline
def _first_change(
    program: Program, stepper: Stepper, course: _Course, group: int, start: float, h: float, low: float, high: float
) -> float:
    """The first time at which a switch of the group is not as it is at `low`, or infinity."""
    r, places, part = program.registers, program.places, SWITCHES + 2 * group
    at, doubts = program.places_at[part], program.places_at[part + 1]
    if at == doubts or not low < high:
        return np.inf
    _move(program, stepper, start, h, low)
    run_part(program, part)
    for k in range(doubts - at):
        course.before[k] = r[places[at + k]]
    margin, found = MARGIN * (high - low), np.inf
    same, probe, clear, width = low, high, low + margin, high - low
    for look in range(LOOKS):
        other, middle = np.inf, probe
        while middle < other:  # if the probe differs, bisect to the last bit
            _move(program, stepper, start, h, middle)
            run_part(program, part)
            differs = False
            for k in range(doubts - at):
                differs |= abs(r[places[at + k]] - course.before[k]) > 0
            same, other = (same, middle) if differs else (middle, other)
            middle = (same + other) / 2 if (same + other) / 2 > same else np.inf
        found = min(found, other)
        if look == 0:
            same, probe = low, clear
            continue
        while True:
            if clear >= min(found, high) - margin:
                return found
            probe = min(clear + width, min(found, high) - margin)
            _bound(program, stepper, start, h, clear, probe)
            run_part(program, part + 1)
            doubted = False
            for k in range(doubts, 2 * doubts - at):
                course.muted[k] |= look == LOOKS - 1 and r[places[k]] != 0
                doubted |= r[places[k]] != 0 and not course.muted[k]
            if doubted:
                break
            clear, width = probe, max(2 * width, SAME_TIME * high)
        same, width = clear, (probe - clear) / 2
        clear = probe if width <= SAME_TIME * high else clear
    return found


@jit.inline
def _record(program: Program, course: _Course) -> None:
    for k in range(course.out.shape[1]):
        course.out[int(course.clock[_RECORDED]), k] = program.registers[1 + k]
    course.clock[_RECORDED] += 1


@jit.inline
def _next_stop(program: Program, agenda: Agenda, course: _Course, t: float) -> float:
    while course.cuts[int(course.clock[_CUT])] <= t:
        course.clock[_CUT] += 1
    end = min(course.cuts[int(course.clock[_CUT])], ode_events.next_time(agenda))
    for at in range(run_part(program, INSTANTS), program.places_at[INSTANTS + 1]):
        instant = program.registers[program.places[at]]
        end = instant if t < instant < end else end
    return end


@jit.inline
def _step(program: Program, stepper: Stepper, course: _Course, end: float) -> bool:
    """Towards `end`, and no further than a switch's change. Leaves the state in the registers, unless it is stuck."""
    clock, t, after = course.clock, course.clock[_TIME], end
    for k in range(len(stepper.y)):
        stepper.y[k] = program.registers[program.state[k]]
        for power in range(4):
            stepper.curve[power, k] = 0.0
    h = end - t
    while end - t > SAME_TIME * end:
        after = end if 1.01 * clock[_STEP] >= end - t else t + clock[_STEP]
        h = after - t
        if h <= 1e-15 * t or h < 1e-200:
            return False
        error = rosenbrock.attempt(program, stepper, t, h, end)
        factor = min(max(0.9 * max(error, 1e-30) ** -0.2, 0.1), 6.0)
        clock[_STEP] = h * factor if factor < 1 else max(h * factor, clock[_STEP])
        if error > 1:
            continue
        for group in range(TURNS + 1):
            margin = MARGIN * (after - t) * (group == TURNS)
            change = _first_change(program, stepper, course, group, t, h, t + margin, after - margin)
            after = min(after, change)
        if change == np.inf or after - t <= SAME_TIME * after:
            break
        clock[_STEP] = after - t  # the curve may have missed a pulse at the turn
    while course.times[int(clock[_RECORDED])] < after * (1 - SAME_TIME):
        _move(program, stepper, t, h, course.times[int(clock[_RECORDED])])
        _record(program, course)
    _move(program, stepper, t, h, after)
    clock[_TIME] = after
    return True


@jit.lean_kernel
def _advance(program: Program, stepper: Stepper, agenda: Agenda, course: _Course, steps: int) -> bool:
    """Returns whether all is well."""
    clock = course.clock
    for _ in range(steps):
        for phase in range(2):
            if not ode_events.fire(program, agenda, phase == 1):
                return False
            if phase != course.from_file:  # a file's model shows the state at 5 before an event at `t > 5`
                while course.times[int(clock[_RECORDED])] <= clock[_TIME]:
                    _record(program, course)
                    if clock[_RECORDED] == len(course.times):
                        return True
        if not _step(program, stepper, course, _next_stop(program, agenda, course, clock[_TIME])):
            return False
    return True


def solve(
    equations: Equations, times: np.ndarray, cuts: np.ndarray, atol: np.ndarray, rtol: float
) -> np.ndarray | None:
    """The species and the parameters at each time, or None if it met a fault or does not get on."""
    program, model = equations.program, equations.model
    out, clock = np.empty((len(times), len(equations.x) + len(equations.p))), np.array([0, 1e-6 * times[-1], 0, 0])
    scratch = np.zeros(len(program.places)), np.zeros(len(program.places), bool)
    course = _Course(np.array(times), out, np.append(cuts, np.inf), clock, *scratch, model.from_file)
    stepper, agenda = Stepper.of(equations.y, atol, rtol), Agenda.of(model)
    while clock[_RECORDED] < len(times):
        began = clock[_TIME]
        if not _advance(program, stepper, agenda, course, _STEPS):
            return None
        if clock[_RECORDED] < len(times) and clock[_TIME] - began < 1e-4 * clock[_TIME]:
            return None
    return out
