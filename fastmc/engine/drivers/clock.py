"""The times of a lockstep run: the rows of the clock that a program reads, one for each tick."""

import math
from typing import NamedTuple

import numpy as np

from ..lanes import jit
from ..lanes.program import CLOCK_COLUMNS

NOW, STEP, ROOT, DUE, MOVES, INDEX, SLOT = range(7)  # columns
_SNAP, _ROUNDING = 1e-7, 2.0**-50  # an output time this near a step, in steps or relatively, is that step's


class Grid(NamedTuple):
    """Steps end at t0 + k·dt, and at any output times that lie between those."""

    times: np.ndarray
    t0: float = 0.0
    dt: float = 1.0
    first_index: int = 0  # of the first tick, for a run that continues another

    @property
    def steps(self) -> float:
        return (self.times[-1] - self.t0) / self.dt + 1

    def count_steps(self) -> int:
        """How many a path takes: the whole steps, and one more for each output time that ends none of them."""
        slack = _SNAP * self.dt + _ROUNDING * np.abs(self.times)
        whole = np.floor((self.times - self.t0 + slack) / self.dt)
        ends_one = (self.t0 + whole * self.dt >= self.times - slack) & (np.diff(whole, prepend=0) > 0)
        at_start = self.times[0] - self.t0 <= _ROUNDING * abs(self.t0)
        return int(whole[-1] + np.count_nonzero(~ends_one) - at_start)


class Schedule(NamedTuple):
    """A `Grid` for kernels, with the limits of one call of the program."""

    times_at: int
    n_times: int
    t0: float
    dt: float
    first_index: int
    most_ticks: int
    most_outputs: int
    output_words: int  # from one output to the next, in the program's buffer


class Position(NamedTuple):
    """Where a run stands before a tick."""

    t: float
    whole_steps: float
    tick: int
    outputs: int  # how many have been recorded
    on_grid: bool  # whether t is t0 + whole_steps·dt
    due: bool  # whether this tick records an output


@jit.inline
def beginning(plan: Schedule) -> Position:
    due = jit.reals_at(plan.times_at)[0] - plan.t0 <= _ROUNDING * abs(plan.t0)
    return Position(plan.t0, 0.0, plan.first_index, 0, True, due)


@jit.inline
def _write(row_at: int, t: float, h: float, root_h: float, due: bool, moves: bool, index: int, slot: int) -> None:
    reals, words = jit.reals_at(row_at), jit.words_at(row_at)
    reals[NOW], reals[STEP], reals[ROOT] = t, h, root_h
    words[DUE], words[MOVES], words[INDEX], words[SLOT] = due, moves, index, slot


@jit.inline
def wind(clock_at: int, plan: Schedule, start: Position, idle: bool) -> tuple[int, Position]:
    """Write the next ticks, and return their number and the position after them. `idle` skips to the next output."""
    t, k, index, outputs, on_grid, due = start
    times, t0, dt, root_dt = jit.reals_at(plan.times_at), plan.t0, plan.dt, math.sqrt(plan.dt)
    ticks = 0
    while ticks < plan.most_ticks and outputs - start.outputs < plan.most_outputs and outputs < plan.n_times:
        slot = (outputs - start.outputs) * plan.output_words
        outputs += due
        moves = outputs < plan.n_times
        target = times[min(outputs, plan.n_times - 1)]
        clear = np.floor((target - t0) / dt) - 2.0 - k if moves else 0.0  # whole steps with no output near
        if idle and clear > 0.0:
            k += clear
            clear = 0.0
        ahead = t0 + (k + 1.0) * dt
        slack = _SNAP * dt + _ROUNDING * abs(target)
        lands = ahead <= target + slack
        after = ahead if lands else max(target, t)
        h = dt if on_grid and lands else after - t
        _write(clock_at + 8 * CLOCK_COLUMNS * ticks, t, h, math.sqrt(h), due, moves, index + ticks, slot)
        slot += due * plan.output_words
        ticks += 1
        t, on_grid = after, lands
        k += lands
        due = ahead >= target - slack
        for _ in range(int(min(clear, plan.most_ticks - ticks))):
            _write(clock_at + 8 * CLOCK_COLUMNS * ticks, t, dt, root_dt, False, True, index + ticks, slot)
            ticks += 1
            k += 1.0
            t = t0 + k * dt
    return ticks, Position(t, k, index + ticks, outputs, on_grid, due)
