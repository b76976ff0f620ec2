"""Sweeps of stratified points under a VEGAS map. Each sweep is an unbiased estimate, and a path of its job."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..engine.control import Control
from ..engine.drivers.block import Block
from ..engine.drivers.slab import Slab
from ..engine.lanes import arrays
from ..engine.lanes.graph import FLAG, WORD, Value, at_least, at_most, floor, fma, pair_at, small_word
from ..engine.scheduling.job import Job, Kernel
from ..reference import vegas as twin
from . import replicates
from .integrand import Integrand
from .jobs import columns_of, fault, lane_columns

BINS = 1024  # of the map, along each axis
LARGEST = 2**19  # points of a sweep
_SLAB = 2**14
_MOST_SLABS = LARGEST // _SLAB


@dataclass(frozen=True, eq=False)
class Sweep:
    """Each point of a sweep lies in a stratum, of a grid with `cuts` cells along each axis of the unit cube.

    The map then stretches each of `BINS` equal parts of an axis to lie between two of its `edges`.
    """

    edges: np.ndarray
    cuts: tuple[int, ...]
    points: np.ndarray  # a column for each: its stratum and its weight
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.points.shape[1]

    @property
    def cost(self) -> float:
        return 1e5 + 3.0 * self.size * len(self.cuts)

    def of(self, first: int, count: int) -> "Sweep":
        return self

    def slabs(self, index: int) -> Iterator[tuple[int, slice]]:
        """The number and the points of each slab of the sweep with that index."""
        return enumerate((slice(start, start + _SLAB) for start in range(0, self.size, _SLAB)), index * _MOST_SLABS)

    def values(self, evaluate: "Evaluate", index: int) -> Iterator[np.ndarray]:
        """The weighted values of each slab."""
        return (evaluate(self, slab, part, False)[0] for slab, part in self.slabs(index))


# From a sweep and one of its slabs, to the points' weighted values and, if asked, their bins along each axis.
# Both have a column for each point.
Evaluate = Callable[[Sweep, int, slice, bool], tuple[np.ndarray, np.ndarray]]


class SweepKernel:
    """A job's kernel. The pilot calls `evaluate` itself."""

    def __init__(self, evaluate: Evaluate, control: Control | None) -> None:
        self.evaluate, self.control = evaluate, control

    def __call__(self, first: int, out: np.ndarray, sweep: Sweep) -> None:
        for k in range(len(out)):
            summary = replicates.Summary()
            for values in sweep.values(self.evaluate, first + k):
                if self.control is not None and self.control.stopped:
                    return
                summary.add(values.T, compiled=self.control is not None)
            out[k] = summary.rows()


class _InLanes:
    """Each point is placed, mapped and evaluated in one lane. Only a box needs no quantile function."""

    def __init__(self, job: "SweepJob", control: Control) -> None:
        self.job, block, dist = job, Block(control), job.integrand.dist
        graph = block.graph
        edges_at = graph.parameter(0, WORD)
        self.slot = graph.nodes[edges_at.index].detail
        cuts = [graph.parameter(1.0) for _ in range(dist._uniforms)]
        stratum, weight, bins, after = graph.input(0), graph.input(1), [], []
        for axis, cells in enumerate(cuts):
            rest = floor((stratum + 0.5) * (1.0 / cells))
            before = (fma(-rest, cells, stratum) + block.draws.uniform()) * (1.0 / cells)
            place, width, index = self._mapped(edges_at + 8 * (BINS + 1) * axis, before)
            bins.append(index)
            after.append(place)
            stratum, weight = rest, weight * (width * BINS)
        point = arrays.traced(arrays.shaped(after, dist._shape))
        values = [column * weight for column in lane_columns(job.integrand, graph.convert(True, FLAG), point)]
        self._drivers = [Slab(block, outputs, job.seed) for outputs in (values, values + bins)]

    @staticmethod
    def _mapped(edges_at: Value, before: Value) -> tuple[Value, Value, Value]:
        index = at_most(floor(before * BINS), BINS - 1.0)
        left, right = pair_at(edges_at, small_word(index))
        place = fma(before * BINS - index, right - left, left)
        return at_most(at_least(place, twin.INSIDE), 1 - twin.INSIDE), right - left, small_word(index)

    def __call__(self, sweep: Sweep, slab: int, part: slice, with_bins: bool) -> tuple[np.ndarray, np.ndarray]:
        driver = self._drivers[with_bins].with_own_parameters()
        parameters = driver.program.parameters[self.slot :]
        parameters.view(np.uint64)[0] = sweep.edges.ctypes.data
        parameters[1 : 1 + len(sweep.cuts)] = sweep.cuts
        values, bins = np.split(driver(slab, sweep.points[:, part]), [self.job.integrand.width])
        if not (finite := np.isfinite(values)).all() and not driver.control.stopped:
            after = twin.points(sweep, self.job.seed, slab, part)[1]
            raise fault(self.job.integrand, after[:, finite.all(axis=0).argmin()])
        return values, bins.view(np.int64)


@dataclass
class SweepJob(Job):
    seed: int
    integrand: Integrand
    grain, unit = 1, "sweep"

    def __post_init__(self) -> None:
        self.shape = (replicates.ROWS, self.integrand.width)

    def compiled(self, control: Control) -> Kernel:
        return SweepKernel(_InLanes(self, control) if self.integrand.box else self._staged(control), control)

    def twin(self) -> Kernel:
        return SweepKernel(self._staged(None), None)

    def _staged(self, control: Control | None) -> Evaluate:
        columns = columns_of(self.integrand, control)

        def evaluate(sweep: Sweep, slab: int, part: slice, with_bins: bool) -> tuple[np.ndarray, np.ndarray]:
            bins, after, weights = twin.points(sweep, self.seed, slab, part)
            return columns(self.integrand.dist._from_uniforms(after.T)).T * weights, bins

        return evaluate
