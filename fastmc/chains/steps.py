"""Paths on whole numbers, for a set number of steps or until they stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine import checks, memory
from ..engine.control import Control
from ..engine.drivers.block import Block
from ..engine.drivers.clock import Grid
from ..engine.drivers.lockstep import Lockstep, Tick
from ..engine.drivers.refill import Refill, Walker
from ..engine.errors import SimulationError
from ..engine.frontend import per_path
from ..engine.lanes.graph import REAL, Value, small_word, where
from ..engine.scheduling.job import Job, Kernel
from ..plain_draws.streams import Streams
from ..reference import chains as twin
from ..status import TIME, Status

_MOST_STEPS = 2**47  # beyond this the clock could not tell steps apart


def output_steps(n_steps: Any, times: Any, stop: str | None) -> tuple[np.ndarray, int | None]:
    """The steps to record, and how many to take, which is None for a run until the rule `stop` is met."""
    if n_steps is None and times is None:
        if stop is None:
            raise ValueError("n_steps=None needs a stopping rule, or the run would never end")
        return np.array([np.inf]), None
    total = None if n_steps is None else checks.count("n_steps", n_steps, 0, _MOST_STEPS)
    if times is None:
        assert total is not None
        memory.allocate((total + 1,), np.int64, "record fewer steps with times=", 24 * total)
        return np.arange(total + 1), total
    steps = checks.whole("times", checks.times(times, 0))
    if steps[-1] > (_MOST_STEPS if total is None else total):
        raise ValueError(f"times runs to {steps[-1]}, past n_steps = {total}")
    return steps, int(steps[-1]) if total is None or stop is None else total


@dataclass
class StepJob(Job):
    seed: int
    first: int
    start: np.ndarray  # (1 or n_paths, dim)
    times: np.ndarray
    n_steps: int | None
    max_steps: int
    state_shape: tuple[int, ...]
    dtype, kind = np.int64, REAL

    def __post_init__(self) -> None:
        self.shape, self.bounded = (len(self.times), *self.state_shape), self.n_steps is not None
        self.cost = 10.0 + self.start.shape[1] * (1000 if self.n_steps is None else self.n_steps + 2 * len(self.times))
        self.scratch = 8 * (2 + self.start.shape[1])
        # A stop after the last output still counts, so the paths may have to run on to a time that is not kept.
        runs_on = self.n_steps is not None and self.n_steps > int(self.times[-1])
        self.ticks = np.append(self.times, [self.n_steps] * runs_on).astype(float)  # type: ignore[arg-type]

    def begin(self, block: Block, x: list[Value]) -> list[Value]:
        """The state, after drawing it where the start is random."""
        return x

    def move(self, block: Block, step: Value, x: list[Value]) -> list[Value]:
        raise NotImplementedError

    def stopped(self, x: list[Value]) -> Value:
        raise NotImplementedError

    def twin_parts(self, streams: Streams, x: np.ndarray) -> tuple[Any, Any, np.ndarray]:
        """NumPy's `move` and `stopped`, and the state at the start."""
        raise NotImplementedError

    def _kernel(self, solve: Any) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> np.ndarray:
            start = per_path.part(self.start, first - self.first, len(out))
            if len(self.ticks) == len(self.times):
                return solve(first, start, out)
            longer = np.empty((len(out), len(self.ticks), *self.state_shape), np.int64)
            ends = solve(first, start, longer)
            out[...] = longer[:, :-1]
            return ends

        return kernel

    def twin(self) -> Kernel:
        def solve(first: int, start: np.ndarray, out: np.ndarray) -> np.ndarray:
            streams = Streams(self.seed, first + np.arange(len(out)))
            budget = self.max_steps if self.n_steps is None else -1
            move, stopped, x = self.twin_parts(streams, np.broadcast_to(start, (len(out), start.shape[1])).copy())
            return twin.steps(move, stopped, x, self.ticks, budget, out.reshape(len(out), len(self.ticks), -1))

        return self._kernel(solve)

    def _stored(self, start: np.ndarray) -> np.ndarray:
        return start.astype(float) if self.kind == REAL else start.view(float)

    def compiled(self, control: Control) -> Kernel:
        return self._until_stopped(control) if self.n_steps is None else self._in_lockstep(control)

    def _in_lockstep(self, control: Control) -> Kernel:
        tick = Tick(control)
        rows = tick.take(self.start.shape[1], self.kind)
        x = self.begin(tick, rows)
        new = self.move(tick, tick.index, x)
        if self.stops:
            tick.stop(self.stopped(x), tick.t)
            new = [where(tick.running, a, b) for a, b in zip(new, x, strict=True)]
        tick.set(rows, new)
        driver = Lockstep(tick, [small_word(entry) for entry in x] if self.kind == REAL else x, self.seed, self.stops)
        return self._kernel(lambda first, start, out: driver(first, out, Grid(self.ticks), self._stored(start).T))

    def _until_stopped(self, control: Control) -> Kernel:
        walker = Walker(control, self.start.shape[1], self.kind)
        x = self.begin(walker, walker.values)
        walker.stop(self.stopped(x), walker.time)
        spent = walker.time >= walker.graph.parameter(float(self.max_steps))
        walker.status = where(walker.running & spent, Status.FAILED, walker.status)
        new = self.move(walker, small_word(walker.time), x)
        walker.set(walker.values, [where(walker.running, a, b) for a, b in zip(new, x, strict=True)])
        walker.time += walker.running
        driver = Refill(walker, self.seed, 16)
        return self._kernel(lambda first, start, out: driver(first, out, self._stored(start)))

    def failure(self, path: int, end: np.ndarray) -> Exception:
        state = end[2:] if self.kind == REAL or end[2] >= 1 else end[2:].view(np.int64)
        state = state.astype(np.int64).reshape(self.state_shape)
        return SimulationError(
            f"path {path} was in state {checks.show(state)} and had not stopped after max_steps = {self.max_steps:,} "
            'steps. Raise max_steps, give n_steps, or pass on_failure="drop"',
            path, float(end[TIME]), state,
        )  # fmt: skip
