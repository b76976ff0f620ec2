"""One step of an SDE in lanes."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.control import Control
from ..engine.draws import variates
from ..engine.draws.streams import side_word
from ..engine.drivers.clock import Grid
from ..engine.drivers.driver import reused
from ..engine.drivers.lockstep import Lockstep, Tick
from ..engine.drivers.status import FAILED, TIME
from ..engine.errors import SimulationError
from ..engine.frontend import per_path
from ..engine.frontend.functions import UserFunction
from ..engine.lanes import arrays
from ..engine.lanes.graph import Value, fma, not_finite, when, where
from ..engine.scheduling.job import Job, Kernel
from ..reference import sde as twin
from . import boundaries, schemes


@dataclass
class SdeJob(Job):
    seed: int
    first: int
    drift: UserFunction
    diffusion: UserFunction
    observe: UserFunction | None
    until: UserFunction | None
    x0: np.ndarray  # (1 or n_paths, dim)
    state_shape: tuple[int, ...]
    times: np.ndarray
    t0: float
    dt: float
    milstein: bool
    absorb: tuple[np.ndarray, np.ndarray] | None
    bounded = True

    def __post_init__(self) -> None:
        self.dim, self.grid = self.x0.shape[1], Grid(self.times, self.t0, self.dt)
        self.noises = self.diffusion.shape[1] if len(self.diffusion.shape) == 2 else self.dim
        self.shape = (len(self.times), *(self.observe.shape if self.observe else self.state_shape))
        self.stops = self.until is not None or self.absorb is not None
        self.cost = 3.0 * (self.grid.steps + len(self.times)) * max(self.dim, self.noises) + 10
        self.scratch = 8 * (3 + 2 * self.dim)

    def twin(self) -> Kernel:
        return self._with_x0(lambda first, x0, out: twin.solve(self, self.seed, first, x0, out))

    def compiled(self, control: Control) -> Kernel:
        def make() -> Lockstep:
            step = _Step(self, Tick(control))
            return Lockstep(step.tick, step.write(), self.seed, self.stops)

        driver = reused(self._fingerprint(), self.seed, control, make)
        return self._with_x0(lambda first, x0, out: driver(first, out, self.grid, np.concatenate([x0.T, x0.T])))

    def _fingerprint(self) -> Hashable | None:
        prints = [f.fingerprint() for f in (self.drift, self.diffusion, self.observe, self.until) if f]
        barriers = self.absorb and np.array(self.absorb).tobytes()
        return (SdeJob, *prints, self.state_shape, self.milstein, barriers) if all(prints) else None

    def _with_x0(self, solve: Any) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> np.ndarray:
            ends = solve(first, per_path.part(self.x0, first - self.first, len(out)), out)
            np.minimum(ends[TIME], self.times[-1], out=ends[TIME])  # the last step may end a rounding error later
            return ends

        return kernel

    def failure(self, path: int, end: np.ndarray) -> Exception:
        t, x = float(end[TIME]), end[2 : 2 + self.dim].reshape(self.state_shape).copy()
        cause = "the next step is not finite"
        for function in (self.until, self.drift, self.diffusion, self.observe):
            if function is not None and not np.isfinite(value := function.at(path, t, x)).all():
                cause = f"{function.name} returned {checks.show(value)}"
                break
        else:
            if self.milstein:
                support = x + self.diffusion.at(path, t, x) * math.sqrt(self.dt)
                if not np.isfinite(self.diffusion.at(path, t, support)).all():
                    cause = f"diffusion is not finite at Milstein's support point {checks.show(support)}"
        return SimulationError(
            f"path {path} failed at t = {t:g} in state {checks.show(x)}: {cause}. Guard the model's domain, as with "
            'sqrt(max(x, 0)), use a smaller dt, stop paths with until or absorb, or pass on_failure="drop"',
            path, t, x if x.ndim else float(x),
        )  # fmt: skip


class _Step:
    def __init__(self, job: SdeJob, tick: Tick) -> None:
        self.job, self.tick = job, tick
        # A failed lane runs on as NaN, which costs no step anything, so its last sound state is set aside.
        self.saved_rows, self.x = tick.take(job.dim), tick.take(job.dim)
        self.saved = self.saved_rows

    def _call(self, function: UserFunction, active: Value, x: Sequence[Value]) -> np.ndarray:
        return function.lanes(active, self.tick.path, self.tick.t, arrays.shaped(x, self.job.state_shape))

    def _fail(self, condition: Value, among: Value) -> None:
        self.saved = self.tick.fail(condition, FAILED, self.tick.t, self.x, self.saved, among)

    def write(self) -> list[Value]:
        """Look at the state, then move it. Returns what is recorded."""
        job, tick, seen = self.job, self.tick, self.x
        if job.until is not None:
            hit = self._call(job.until, tick.running, self.x).item()
            self._fail(hit != hit, tick.running)
            tick.stop(hit != 0, tick.t)
        if job.observe is not None:
            values = self._call(job.observe, tick.sound & tick.due, self.x).ravel().tolist()
            seen = when(tick.due, values, [0.0] * len(values))
            self._fail(not_finite(seen), tick.due & tick.sound)
        moving = tick.running & tick.moves
        drift, diffusion = (partial(self._call, term, moving) for term in (job.drift, job.diffusion))
        step = schemes.move(drift, diffusion, self.x, tick.normals(job.noises), tick.h, tick.root_h, job.milstein)
        self._fail(not_finite(step.end), moving)
        new = step.end if job.absorb is None else self._absorb(step, job.absorb)
        tick.set(self.x, [where(moving, a, b) for a, b in zip(new, self.x, strict=True)] if job.stops else new)
        tick.set(self.saved_rows, self.saved)
        return seen

    def _absorb(self, step: schemes.Move, barriers: tuple[np.ndarray, np.ndarray]) -> list[Value]:
        """The side stream decides, so the noise is the same with barriers and without."""
        tick, dim = self.tick, self.job.dim
        uniforms = [variates.uniform(side_word(tick.side, tick.index * dim + k)) for k in range(dim)]
        absorbed = boundaries.absorb(step, barriers, uniforms, tick.running & tick.moves)
        tick.stop(absorbed.hit, where(absorbed.at_start, tick.t, fma(tick.h, 0.5, tick.t)))
        return absorbed.end
