"""A stretch of Metropolis-Hastings or Gibbs steps, with one chain in each lane."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..distributions.base import Distribution
from ..engine import checks
from ..engine.control import Control
from ..engine.draws import variates
from ..engine.draws.generator import Generator, budget
from ..engine.draws.streams import side_word
from ..engine.drivers.clock import Grid
from ..engine.drivers.driver import reused
from ..engine.drivers.lockstep import Lockstep, Tick
from ..engine.frontend.functions import UserFunction
from ..engine.frontend.values.flow import Declined
from ..engine.lanes import arrays, jit
from ..engine.lanes.graph import FLAG, REAL, Value, address_of, any_of, call, dot, floor, fma, not_finite, when, where
from ..engine.scheduling.job import Kernel
from ..plain_draws.generator import Generator as PythonGenerator
from ..plain_draws.generator import OutOfDraws
from ..reference import metropolis as twin
from ..status import Status
from .job import ChainsJob, not_a_density
from .long_states import LONG, LongStates
from .state import State, Stretch, Tuning

_UNROLLED = 24  # dimensions up to which the product with the proposal's root is written out
_HELD = "stream side x level scale accepted tried".split()  # the parts of a `State`, in order


def best_acceptance(dim: int) -> float:
    """Of a random walk on a normal target, nearly."""
    return 0.234 + 0.206 / dim


@jit.callback
def _triangular(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
    root, dim = jit.reals_at(context[0]), context[1]
    for i in range(dim):
        total = 0.0
        for j in range(i + 1):
            total += root[i * dim + j] * inputs[j * stride]
        outputs[i * stride] = total


@dataclass
class WalkJob(ChainsJob):
    log_density: UserFunction | None  # with none, every proposal is taken
    full: bool = False  # whether the walk's root is a matrix
    independent: Distribution | None = None
    draw: UserFunction | None = None
    reverse: UserFunction | None = None  # the proposal's log-density
    integer: bool = False
    summed: bool = False  # whether it records sums over batches in place of draws
    thin: int = 1
    MAX_DRAWS = 10**8  # for one proposal

    @property
    def kind(self) -> str:
        return "gibbs" if self.log_density is None else "other" if self.independent or self.draw else "walk"

    def step_cost(self, tuning: Tuning) -> float:
        return 8.0 + 3 * self.dim + 0.3 * self.dim ** (1 + self.full)

    def summing(self, thin: int) -> "WalkJob | None":
        return None if self._is_long else replace(self, summed=True, thin=thin)

    @property
    def _is_long(self) -> bool:
        return self.draw is not None and self.dim > LONG

    def nudges(self, gain: float) -> tuple[float, float]:
        """The factors on a chain's scale after an acceptance and after a rejection."""
        return math.exp(gain * (1 - best_acceptance(self.dim))), math.exp(-gain * best_acceptance(self.dim))

    def twin(self) -> Kernel:
        return lambda first, out, stretch: self.ends(*twin.run(self, stretch, out))

    def _fingerprint(self) -> Hashable | None:
        target = self.log_density and self.kind == "walk" and self.dim <= _UNROLLED and self.log_density.fingerprint()
        return (WalkJob, target, self.space.shape, self.full, self.summed, self.thin) if target else None

    def compiled(self, control: Control) -> Kernel:
        if self._is_long:
            with suppress(Declined):
                return LongStates(self, control)
        driver = reused(self._fingerprint(), self.seed, control, lambda: _Driver(self, control))

        def kernel(first: int, out: np.ndarray, stretch: Stretch) -> np.ndarray:
            driver.tune(stretch.tuning, self.nudges(stretch.gain))
            grid = Grid(stretch.marks, first_index=stretch.done)
            rows = driver(first, out, grid, driver.rows_of(stretch.state, first), resumed=True)
            part = {name: rows[place] for name, place in driver.layout.items()}
            state = [part[name] for name in _HELD]
            return np.vstack([part["status"], part["time"] + stretch.done, part["culprit"], *state])

        return kernel

    def failure(self, path: int, end: np.ndarray) -> Exception:
        y, (stream, _, x) = self.culprit(end), np.split(end[2 + self.dim :].copy(), [4, 5, 5 + self.dim])[:3]
        x, stream = x.reshape(self.space.shape), stream.view(np.uint64)
        source = checks.show(self.space.shown(x))
        if self.log_density is not None and np.isfinite(y).all() and (not self.integer or y == np.floor(y)):
            if not (value := self.log_density.at(path, y)) < np.inf:
                return self.error(path, end, not_a_density(float(value)))
            if self.reverse is not None:
                self.reverse.at(path, x, y), self.reverse.at(path, y, x)  # they may raise
            cause = f"the Hastings ratio from {source} is not finite"
            return self.error(path, end, f"{cause}. The proposal's density must be positive where it draws")
        if self.draw is not None:
            try:
                self.draw.at(path, PythonGenerator(stream, int(stream[3]) + 10**5), x)
            except OutOfDraws:
                return self.error(path, end, f"{self.draw.name} did not end")
        wanted = "whole" if self.integer else "finite"
        if any(entry.whole for entry in self.space.entries or ()):
            wanted = "finite, or an entry that began as an int is not whole"
        made = "that update gave" if self.log_density is None else "proposed"
        return self.error(path, end, f"the point {made} from {source} is not {wanted}. Is the target improper?")


class _Driver(Lockstep):
    def __init__(self, job: WalkJob, control: Control) -> None:
        step = _Step(job, Tick(control))
        super().__init__(step.tick, step.write(), job.seed)
        self.layout = step.tick.layout
        start = step.graph.nodes[step.tuned[0].index].detail
        self._tuned, self._matrix = slice(start, start + len(step.tuned)), None if step.unrolled else step.root

    def rows_of(self, state: State, first: int) -> np.ndarray:
        """The block's state for the chains from `first` on."""
        rows = np.zeros((self.rows, len(state.x)))
        rows[self.layout["path"]] = (first + np.arange(len(state.x))).view(float)
        for name in _HELD:
            rows[self.layout[name]] = getattr(state, name).view(float).T
        if "origin" in self.layout:
            rows[self.layout["origin"]] = state.x.T
        return rows

    def tune(self, entries: Any, nudges: tuple[float, float]) -> None:
        """Put the root's entries and the nudges among the program's parameters. Every thread writes the same."""
        if self._matrix is not None:
            self._matrix[...], entries = entries, ()
        elif entries.ndim == 2:
            entries = entries[np.tril_indices(len(entries))]
        self.program.parameters[self._tuned] = (*nudges, *entries)


class _Step:
    def __init__(self, job: WalkJob, tick: Tick) -> None:
        self.job, self.tick, self.graph = job, tick, tick.graph
        self.x = tick.take(job.dim, name="x")
        self.counts = [tick.take(1, name=name)[0] for name in ("level", "scale", "accepted", "tried")]
        self.culprit = tick.take(job.dim, name="culprit")
        self.root = np.zeros((job.dim, job.dim))
        self.unrolled = not job.full or job.dim <= _UNROLLED
        size = job.dim * (job.dim + 1) // 2 * self.unrolled if job.full else job.dim
        self.tuned = [self.graph.parameter(0.0) for _ in range(2 + size)]
        self.budget = budget(2**62, gives_up=False)

    def _point(self, x: Sequence[Value]) -> np.ndarray:
        return arrays.shaped(x, self.job.space.shape)

    def _walk(self, active: Value, scale: Value) -> list[Value]:
        dim, root = self.job.dim, self.tuned[2:]
        z = self.tick.normals(dim)
        if not self.job.full:
            moves = [a * b for a, b in zip(root, z, strict=True)]
        elif self.unrolled:
            moves = [dot(root[i * (i + 1) // 2 :][: i + 1], z[: i + 1]) for i in range(dim)]
        else:
            self.graph.keep.append(self.root)
            moves = call(_triangular(), [self.root.ctypes.data, dim], active, z, REAL * dim)
        return [fma(scale, move, old) for move, old in zip(moves, self.x, strict=True)]

    def _propose(self, active: Value, scale: Value) -> tuple[list[Value], Any, Any, Any]:
        """The point, whether it is a proposal at all, the log of the Hastings ratio, and whether it is faulty."""
        job, tick, draws = self.job, self.tick, self.tick.draws
        if job.independent is not None:
            drawn = arrays.objects(job.independent._lane_point(draws)).flat
            y = [where(draws.active, new, old) for new, old in zip(drawn, self.x, strict=True)]
            back, forth = (job.independent._lane_logpdf(active, arrays.traced(self._point(z))) for z in (self.x, y))
            return y, draws.accepted, back - forth, not_finite(y) | draws.faulty
        if job.draw is None:
            y = self._walk(active, scale)
            return y, True, 0.0, not_finite(y)
        y = (
            job.draw.lanes(
                active, tick.path, Generator(draws, address_of(self.graph, self.budget)), self._point(self.x)
            )
            .ravel()
            .tolist()
        )
        faulty = any_of([not_finite(y), *[floor(entry) != entry for entry in y * job.integer]])
        if job.reverse is None:
            return y, True, 0.0, faulty
        back, forth = (
            job.reverse.lanes(active & ~faulty, tick.path, self._point(a), self._point(b)).item()
            for a, b in ((self.x, y), (y, self.x))
        )
        return y, True, back - forth, faulty

    def write(self) -> list[Value]:
        job, tick, (level, scale, accepted, tried) = self.job, self.tick, self.counts
        outputs = self._sums() if job.summed else self.x
        active, stream = tick.running & tick.moves, tick.draws.state
        y, proposed, hastings, faulty = self._propose(active, scale)
        new = (
            level
            if job.log_density is None
            else job.log_density.lanes(active & ~faulty, tick.path, self._point(y)).item()
        )
        gain = where(new == -np.inf, new, new - level + hastings) if type(hastings) is Value else new - level
        tick.set(self.culprit, tick.fail(active & (faulty | ~(gain < np.inf)), Status.FAILED, tick.t, y, self.culprit))
        active = tick.running & tick.moves
        tick.draws.state = [where(active, a, b) for a, b in zip(tick.draws.state, stream, strict=True)]
        trying = active & self.graph.convert(proposed, FLAG)
        moves = trying
        if job.log_density is not None:
            moves = trying & (-variates.exponential(side_word(tick.side, tick.index)) < gain)
        nudge = where(moves, self.tuned[0], where(tick.moves, self.tuned[1], 1.0))
        tick.set(self.x, [where(moves, a, b) for a, b in zip(y, self.x, strict=True)])
        tick.set(self.counts, [where(moves, new, level), scale * nudge, accepted + moves, tried + trying])
        return outputs

    def _sums(self) -> list[Value]:
        """Sums of offsets from the batch's first point and of their squares, which start afresh once recorded."""
        tick, dim = self.tick, self.job.dim
        rows = tick.take(dim, name="origin") + tick.take(2 * dim)
        offsets = [a - b for a, b in zip(self.x, rows, strict=False)]
        if self.job.thin > 1:
            thin = self.graph.parameter(float(self.job.thin))
            offsets = [where(tick.t - thin * floor(tick.t / thin) == 0.0, offset, 0.0) for offset in offsets]
        sums = [*rows[:dim], *map(Value.__add__, offsets, rows[dim:]), *map(fma, offsets, offsets, rows[2 * dim :])]
        tick.set(rows, when(tick.due, [*self.x, *[0.0] * (2 * dim)], sums))
        return sums
