"""One level of multilevel Monte Carlo: a path and a partner on the same noise.

The partner takes half as many steps. On the first level it is instead the path's mirror image, as starting a stream
would be most of the cost of so short a path.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..engine.control import Control
from ..engine.draws import variates
from ..engine.draws.streams import side_word
from ..engine.drivers.driver import reused
from ..engine.drivers.lockstep import Lockstep, Tick
from ..engine.drivers.status import FAILED
from ..engine.frontend.functions import UserFunction
from ..engine.lanes import arrays
from ..engine.lanes.graph import Value, fma, not_finite, when, where
from ..engine.scheduling.job import Kernel
from ..reference import levels as twin
from . import boundaries, schemes
from .sde_kernel import SdeJob


@dataclass
class LevelJob(SdeJob):
    """`observe` is the payoff. If `paired`, `dt` is the coarse step, and the outcome is fine - coarse, and fine.

    Otherwise it is the mean of the mirrored pair.
    """

    paired: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        assert self.observe is not None
        self.shape, self.stops = (1 + self.paired, *self.observe.shape), False
        self.cost *= 1 + 2 * self.paired

    def twin(self) -> Kernel:
        return lambda first, out: twin.solve(self, first, out)

    def compiled(self, control: Control) -> Kernel:
        def make() -> Lockstep:
            tick = Tick(control)
            return Lockstep(tick, _Tick(self, tick).write(), self.seed)

        known = self._fingerprint()
        driver = reused(known and (known, LevelJob, self.paired), self.seed, control, make)
        one_path = [*self.x0[0], *[math.inf] * (self.absorb is not None)]
        initial = np.array([*self.x0[0], *one_path * 2])[:, None]
        return lambda first, out: driver(first, out, self.grid, initial)


class _Path:
    """The rows of one path, and what they become in this tick."""

    def __init__(self, job: LevelJob, tick: Tick) -> None:
        self.rows = tick.take(job.dim + (job.absorb is not None))
        self.x, self.stop_time = self.rows[: job.dim], self.rows[job.dim :]  # which is infinite until it stops


class _Tick:
    def __init__(self, job: LevelJob, tick: Tick) -> None:
        self.job, self.tick = job, tick
        self.saved = self.saved_rows = tick.take(job.dim)  # the last sound state of a path that has failed
        self.paths = [_Path(job, tick) for _ in range(2)]

    def _call(self, function: UserFunction, active: Value, t: Value, x: Sequence[Value]) -> np.ndarray:
        return function.lanes(active, None, t, arrays.shaped(x, self.job.state_shape))

    def _payoff(self, path: _Path) -> list[Value]:
        tick, end = self.tick, self.tick.t
        t = where(path.stop_time[0] < end, path.stop_time[0], end) if path.stop_time else end
        assert self.job.observe is not None
        values = self._call(self.job.observe, tick.running & tick.due, t, path.x).ravel().tolist()
        values = when(tick.due, values, [0.0] * len(values))
        self.saved = tick.fail(not_finite(values), FAILED, t, path.x, self.saved, tick.running)
        return values

    def _step(self, path: _Path, t: Value, h: Value, root_h: Value, z: Sequence[Value], turn: int) -> None:
        job, tick = self.job, self.tick
        moving = tick.running & tick.moves
        if path.stop_time:
            moving = moving & (path.stop_time[0] == math.inf)
        terms = (partial(self._call, term, moving, t) for term in (job.drift, job.diffusion))
        step = schemes.move(next(terms), next(terms), path.x, z, h, root_h)
        self.saved = tick.fail(not_finite(step.end), FAILED, t, path.x, self.saved, moving)
        if job.absorb is None:
            path.x = step.end
            return
        places = [(2 * tick.index + turn) * job.dim + k for k in range(job.dim)]
        absorbed = boundaries.absorb(
            step, job.absorb, [variates.uniform(side_word(tick.side, k)) for k in places], moving
        )
        path.stop_time = [where(absorbed.hit, where(absorbed.at_start, t, fma(h, 0.5, t)), path.stop_time[0])]
        path.x = [where(moving, new, old) for new, old in zip(absorbed.end, path.x, strict=True)]

    def write(self) -> list[Value]:
        job, tick = self.job, self.tick
        own, partners = map(self._payoff, self.paths)
        z = tick.normals(job.noises * (1 + job.paired))
        if job.paired:
            first, second = z[: job.noises], z[job.noises :]
            half, root_half = 0.5 * tick.h, math.sqrt(0.5) * tick.root_h
            self._step(self.paths[0], tick.t, half, root_half, first, 0)
            self._step(self.paths[0], tick.t + half, half, root_half, second, 1)
            z = [math.sqrt(0.5) * (a + b) for a, b in zip(first, second, strict=True)]
        else:
            self._step(self.paths[0], tick.t, tick.h, tick.root_h, [-normal for normal in z], 1)
        self._step(self.paths[1], tick.t, tick.h, tick.root_h, z, 0)
        for path in self.paths:
            tick.set(path.rows, [*path.x, *path.stop_time])
        tick.set(self.saved_rows, self.saved)
        pairs = zip(own, partners, strict=True)
        return [*[a - b for a, b in pairs], *own] if job.paired else [0.5 * a + 0.5 * b for a, b in pairs]
