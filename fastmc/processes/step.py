"""One step of an SDE in lanes: the scheme, then the walls and the barriers, then the jumps.

A part that the equation does not use adds no node that a result needs, and so no code.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine.draws.streams import side_word
from ..engine.drivers.lockstep import Tick
from ..engine.lanes.graph import FLAG, Value, at_least, at_most, fma, not_finite, where
from ..status import Status
from . import boundaries, jump_step
from .equation import Equation
from .noise import Noise
from .path import Path
from .schemes import SCHEMES
from .terms import Interval, Terms, ranges


class Stepped(NamedTuple):
    path: Path
    absorbed: Value
    stop_time: Value  # if it was


def initial_rows(equation: Equation, x0: np.ndarray, extremes: bool = False) -> np.ndarray:
    """Of what `Stepper.take_path` takes, with a column for each row of `x0`."""
    return np.concatenate([*[x0.T] * (3 if extremes else 1), np.zeros((2 * bool(equation.jumps), len(x0)))])


def saved_rows(equation: Equation) -> int:
    """A failed lane runs on as NaN, which costs no step anything, so its last sound state and count are set aside."""
    return equation.dim + bool(equation.jumps)


class Stepper:
    """Writes the steps of one tick. Call `finish` after the last."""

    def __init__(self, equation: Equation, tick: Tick) -> None:
        self.equation, self.tick = equation, tick
        self._saved = self._saved_rows = tick.take(saved_rows(equation))
        self._walls = ranges(tick.graph, equation.reflect, equation.dim)
        self._calm, self._pushing = (
            ranges(tick.graph, each, equation.dim) for each in (equation.calm, equation.pushing)
        )
        self._barriers = ranges(tick.graph, equation.absorb, equation.dim)

    def take_path(self, extremes: bool = False) -> Path:
        lowest, highest = (self.tick.take(self.equation.dim * extremes) for _ in range(2))
        return Path(self.tick.take(self.equation.dim), lowest, highest, *self.tick.take(2 * bool(self.equation.jumps)))

    def terms(self, active: Value) -> Terms:
        return Terms(self.equation, self._walls, self._barriers, self.tick.path, active)

    def fail(self, condition: Value, among: Value, t: Value, path: Path, status: Any = Status.FAILED) -> None:
        state = [*path.x, *[path.count] * bool(self.equation.jumps)]
        self._saved = self.tick.fail(condition, status, t, state, self._saved, among)

    def finish(self) -> None:
        self.tick.set(self._saved_rows, self._saved)

    def started(self, path: Path) -> Path:
        """The path as it must be for this tick's first step."""
        return jump_step.started(path, self.tick.side, self.tick.index == 0) if self.equation.jumps else path

    def step(self, path: Path, time: Interval, noise: Noise, place: Value, moving: Value, holds: bool) -> Stepped:
        """`place` numbers the step, for its words of the side stream. If it `holds`, other lanes keep their state."""
        equation, tick = self.equation, self.tick
        move = SCHEMES[equation.scheme](self.terms(moving), path.x, time, noise)
        absorbed, stop_time, extremes = tick.graph.convert(False, FLAG), time.t, (path.lowest, path.highest)
        words = self._words(place) if equation.reflect or equation.absorb or path.lowest else []
        if equation.calm:
            move = move._replace(end=boundaries.stay_off(move, self._calm))
        if equation.pushing and move.bend:
            end = boundaries.reflect_by_halves(move, self._pushing, words, self._words(place + 1), moving)
            move = move._replace(end=end)
        elif equation.pushing or path.lowest:
            stretches = boundaries.reflect(move, self._pushing, words, moving)
            move = move._replace(end=[stretch.end for stretch in stretches])
        if equation.calm and equation.pushing:
            move = move._replace(end=self.terms(moving).inside(move.end))
        broken = not_finite(move.end) | move.unsolved
        self.fail(broken, moving, time.t, path, where(move.unsolved, Status.UNSOLVED, Status.FAILED))
        x, went = move.end, moving
        if equation.absorb:
            absorbed, at_start, x = boundaries.absorb(move, self._barriers, words, moving)
            stop_time, went = where(at_start, time.t, fma(time.h, 0.5, time.t)), moving & ~at_start
        if path.lowest:
            extremes = self._extremes(path, stretches, went)
        x = [where(moving, new, old) for new, old in zip(x, path.x, strict=True)] if holds else x
        stepped = Stepped(Path(x, *extremes, path.hazard, path.count), absorbed, stop_time)
        return self._jumped(stepped, time, moving & ~absorbed & ~broken) if equation.jumps else stepped

    def _words(self, place: Value) -> list[Value]:
        return [side_word(self.tick.side, place * self.equation.dim + k) for k in range(self.equation.dim)]

    def _extremes(self, path: Path, stretches: Sequence[boundaries.Stretch], went: Value) -> tuple[Any, Any]:
        lowest, highest = [], []
        for low, high, stretch, calm, barriers in zip(
            path.lowest, path.highest, stretches, self._calm, self._barriers, strict=True
        ):
            lowest.append(where(went, at_most(low, barriers.clip(calm.clip(stretch.lowest))), low))
            highest.append(where(went, at_least(high, barriers.clip(calm.clip(stretch.highest))), high))
        return lowest, highest

    def _jumped(self, before: Stepped, time: Interval, jumping: Value) -> Stepped:
        path, status, at = jump_step.jump(self.terms(jumping), before.path, time, self.tick.side)
        self.fail(status > Status.STOPPED, jumping, at, path, status)
        absorbed = status == Status.STOPPED
        return Stepped(path, before.absorbed | absorbed, where(absorbed, at, before.stop_time))
