"""The job of `solve_sde`: each tick looks at the state, and then moves it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..engine import checks
from ..engine.control import Control
from ..engine.drivers.clock import Grid
from ..engine.drivers.driver import reused
from ..engine.drivers.lockstep import Lockstep, Tick
from ..engine.errors import SimulationError
from ..engine.frontend import per_path
from ..engine.frontend.functions import UserFunction
from ..engine.lanes.graph import Value, not_finite, when
from ..engine.scheduling.job import Job, Kernel
from ..reference import sde as twin
from ..status import STATUS, TIME, Status
from . import failures, noise
from .equation import Equation
from .step import Stepper, initial_rows, saved_rows
from .terms import Interval


@dataclass
class SdeJob(Job):
    seed: int
    first: int
    equation: Equation
    x0: np.ndarray  # (1 or n_paths, dim)
    times: np.ndarray
    t0: float
    dt: float
    observe: UserFunction | None = None
    until: UserFunction | None = None
    noise: np.ndarray | None = None  # (n_paths, n_steps, noises)
    extremes: bool = False
    bounded = True

    def __post_init__(self) -> None:
        equation, self.grid = self.equation, Grid(self.times, self.t0, self.dt)
        self.shape = (len(self.times), *(self.observe.shape if self.observe else equation.shape))
        self.stops = self.until is not None or equation.absorb is not None
        self.cost = equation.cost(self.grid.steps + len(self.times), self.times[-1] - self.t0) + 10
        self.scratch = 8 * (6 + (2 + 2 * self.extremes) * equation.dim)
        if self.extremes:
            first = 2 + saved_rows(equation)
            self.kept_ends = slice(first, first + 2 * equation.dim)

    def twin(self) -> Kernel:
        return self._with_x0(lambda first, x0, out: twin.solve(self, first, x0, out))

    def compiled(self, control: Control) -> Kernel:
        def make() -> Lockstep:
            tick = Tick(control)
            return Lockstep(tick, self._write(tick), self.seed, self.stops)

        def solve(first: int, x0: np.ndarray, out: np.ndarray) -> np.ndarray:
            saved = np.zeros((saved_rows(self.equation), len(x0)))
            return driver(first, out, self.grid, np.vstack([saved, initial_rows(self.equation, x0, self.extremes)]))

        driver = reused(self._fingerprint(), self.seed, control, make)
        return self._with_x0(solve)

    def _write(self, tick: Tick) -> Sequence[Value]:
        """Returns what is recorded."""
        stepper = Stepper(self.equation, tick)
        path = stepper.take_path(self.extremes)
        seen = path.x
        if self.until is not None:
            hit = stepper.terms(tick.running).call(self.until, tick.t, path.x).item()
            stepper.fail(hit != hit, tick.running, tick.t, path)
            tick.stop(hit != 0, tick.t)
        if self.observe is not None:
            values = stepper.terms(tick.sound & tick.due).call(self.observe, tick.t, path.x).ravel().tolist()
            seen = when(tick.due, values, [0.0] * len(values))
            stepper.fail(not_finite(seen), tick.due & tick.sound, tick.t, path)
        if self.noise is None or not self.noise.size:
            increments = noise.scaled(tick.normals(self.equation.noises), tick.root_h)
        else:
            increments = noise.given(tick, self.noise, self.first)
        time, moving = Interval.at_ends(tick.t, tick.h, tick.root_h), tick.running & tick.moves
        new = stepper.step(stepper.started(path), time, increments, tick.index, moving, holds=self.stops)
        if self.equation.absorb:
            tick.stop(new.absorbed, new.stop_time)
        tick.set(path.entries, new.path.entries)
        stepper.finish()
        return seen

    def _fingerprint(self) -> Hashable | None:
        prints = [self.equation.fingerprint(), *[f.fingerprint() for f in (self.observe, self.until) if f]]
        return (SdeJob, *prints, self.extremes) if all(prints) and self.noise is None else None

    def _with_x0(self, solve: Callable[[int, np.ndarray, np.ndarray], np.ndarray]) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> np.ndarray:
            ends = solve(first, per_path.part(self.x0, first - self.first, len(out)), out)
            np.minimum(ends[TIME], self.times[-1], out=ends[TIME])  # the last step may end a rounding error later
            if self.extremes:
                ends[self.kept_ends, ends[STATUS] >= Status.FAILED] = np.nan
            return ends

        return kernel

    def failure(self, path: int, end: np.ndarray) -> Exception:
        t, x = float(end[TIME]), end[2 : 2 + self.equation.dim].reshape(self.equation.shape).copy()
        cause = failures.cause(self.equation, self.until, self.observe, self.seed, path, end, self.dt)
        message = f'path {path} failed at t = {t:g} in state {checks.show(x)}: {cause}, or pass on_failure="drop"'
        return SimulationError(message, path, t, x if x.ndim else float(x))
