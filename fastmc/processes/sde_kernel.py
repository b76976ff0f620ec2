"""One step of an SDE in lanes."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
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
from ..engine.lanes import arrays, vmath
from ..engine.lanes.graph import FLAG, Value, any_of, dot, fma, not_finite, when, where
from ..engine.scheduling.job import Job, Kernel
from ..reference import sde as twin

_OUT_OF_REACH = 19.0  # a bridge touches with probability exp(-2·this) or less, which is below any uniform draw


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
        new, variance = self._move(moving)
        self._fail(not_finite(new), moving)
        if job.absorb is not None:
            new = self._absorb(new, variance, *job.absorb)
        tick.set(self.x, [where(moving, a, b) for a, b in zip(new, self.x, strict=True)] if job.stops else new)
        tick.set(self.saved_rows, self.saved)
        return seen

    def _move(self, moving: Value) -> tuple[list[Value], list[Value]]:
        """The state after a step, and the variance of each component's noise."""
        job, tick, x = self.job, self.tick, self.x
        z = tick.normals(job.noises)
        dw = [tick.root_h * normal for normal in z]
        drift, g = self._each(job.drift, moving, x), self._call(job.diffusion, moving, x)
        new = [fma(a, tick.h, old) for a, old in zip(drift, x, strict=True)]
        if g.ndim == 2:
            new = [dot(row, dw, start) for row, start in zip(g, new, strict=True)]
            return new, [dot(row, row) * tick.h for row in g] if job.absorb else []
        diagonal = self._spread(g)
        new = [fma(*terms) for terms in zip(diagonal, dw, new, strict=True)]
        if job.milstein:
            further = self._each(
                job.diffusion, moving, [old + b * tick.root_h for old, b in zip(x, diagonal, strict=True)]
            )
            terms = zip(further, diagonal, z, new, strict=True)
            new = [fma(b1 - b0, fma(n, n, -1.0) * (tick.root_h / 2), total) for b1, b0, n, total in terms]
        return new, [b * b * tick.h for b in diagonal] if job.absorb else []

    def _spread(self, values: np.ndarray) -> list[Value]:
        return values.ravel().tolist() * (self.job.dim // values.size)

    def _each(self, function: UserFunction, active: Value, x: Sequence[Value]) -> list[Value]:
        return self._spread(self._call(function, active, x))

    def _absorb(self, new: list[Value], variance: list[Value], low: np.ndarray, high: np.ndarray) -> list[Value]:
        """Stop lanes whose Brownian bridge touches a barrier. The side stream decides, so the noise is unchanged."""
        tick, graph = self.tick, self.tick.graph
        near, began, hits, placed = [], [], [], []
        for k, (old, end, v) in enumerate(zip(self.x, new, variance, strict=True)):
            u = variates.uniform(side_word(tick.side, tick.index * len(new) + k))
            place, beyond = end, False
            for bound, sign, draw in ((high[k], -1.0, 1 - u), (low[k], 1.0, u)):
                if math.isfinite(bound):
                    barrier = graph.parameter(float(bound))
                    before, after = sign * (old - barrier), sign * (end - barrier)
                    across = (before <= 0) | (after <= 0)
                    touched = across | (draw < vmath.exp(-2 * before * after / v))
                    place, beyond = where(touched & ~graph.convert(beyond, FLAG), barrier, place), across
                    near.append(before * after <= _OUT_OF_REACH * v)
                    began.append(before <= 0)
                    hits.append(touched)
            placed.append(place)
        start = any_of(began)
        placed = [where(start, old, place) for old, place in zip(self.x, placed, strict=True)]
        hit, *placed = when(
            any_of(near) & tick.running & tick.moves, [any_of(hits), *placed], [False, *new], rare=False
        )
        tick.stop(hit, where(start, tick.t, fma(tick.h, 0.5, tick.t)))
        return placed
