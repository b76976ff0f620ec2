"""Averaging an integrand over random, antithetic or quasi-random points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..distributions.base import Distribution
from ..distributions.boxes import UnitCube
from ..distributions.jobs import BulkJob, SampleJob
from ..engine import checks
from ..engine.control import Control
from ..engine.draws.variates import Draws
from ..engine.errors import SimulationError
from ..engine.frontend.functions import UserFunction
from ..engine.lanes import arrays
from ..engine.lanes.graph import REAL, Value, not_finite
from ..engine.scheduling.job import Job, Kernel
from ..plain_draws import streams
from ..reference import bulk
from . import replicates
from .integrand import Integrand

_SOBOL_BITS, _SLAB = 52, 2**14
Columns = Callable[[np.ndarray], np.ndarray]


class WeightOverflow(SimulationError):
    """A weight is far above any that the pilot saw. `time` holds its log."""


def lane_columns(integrand: Integrand, active: Value, drawn: Any) -> list[Value]:
    graph = active.graph

    def evaluate(function: Any, x: Any, where: Any = None) -> Any:
        lanes = active if where is None else active & where[0]
        point = arrays.traced(x[0])
        result = (
            function._lane_logpdf(lanes, point)
            if isinstance(function, Distribution)
            else function.lanes(lanes, None, point)
        )
        return arrays.traced(arrays.objects(result)[None])

    columns = integrand.columns(
        arrays.traced(arrays.objects(drawn)[None]), evaluate, lambda x: graph.parameter(float(x))
    )
    return [graph.convert(entry, REAL) for entry in arrays.objects(columns)[0]]


def numpy_evaluator(call: Callable[..., np.ndarray] | None = None) -> Any:
    def evaluate(function: Any, x: np.ndarray, where: Any = None) -> np.ndarray:
        if isinstance(function, Distribution):
            return function._logpdf(x * 1.0)
        if call is not None and where is None:
            return call(function, x)
        which = np.arange(len(x)) if where is None else np.flatnonzero(where)
        result = np.zeros((len(x), *function.shape))
        if len(which):
            result[which] = (call or (lambda f, points: f.batch(which, points)))(function, x[which])
        return result

    return evaluate


def fault(integrand: Integrand, drawn: np.ndarray) -> Exception:
    """The error for a point whose columns are not all finite."""
    with np.errstate(all="ignore"):
        x = integrand.point(drawn[None])[0]
        at, cause = checks.show(x[0]), "its product with the weight overflows"
        if integrand.target is not None:
            log_weight = float(integrand.log_weight(x, numpy_evaluator())[0])
            if not log_weight < math.inf:
                return SimulationError(
                    f"the log of the weight, target / proposal, is {log_weight} at x = {at}", state=x[0]
                )
            if log_weight > integrand.log_scale + 100:
                return WeightOverflow(
                    f"the weights span too many orders of magnitude, up to x = {at}", None, log_weight
                )
    for function in (integrand.g, *[control for control, _ in integrand.controls]):
        if not np.isfinite(value := function.at(0, x[0])).all():
            cause = f"{function.name} returned {checks.show(value)}"
            break
    return SimulationError(
        f"the integrand is not finite at x = {at}: {cause}. Make it finite wherever points fall", state=x[0]
    )


def _checked(integrand: Integrand, columns: Columns) -> Columns:
    def checked(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = columns(points)
        if not (finite := np.isfinite(values)).all():
            raise fault(integrand, points[finite.all(axis=1).argmin()])
        return values

    return checked


def columns_of(integrand: Integrand, control: Control | None) -> Columns:
    """From points to their columns, with the user's functions compiled if there is a `control`."""
    if control is None:
        return _checked(integrand, lambda points: integrand.columns(points, numpy_evaluator()))
    shape = integrand.box.low.shape if integrand.box else integrand.dist._shape
    functions = (integrand.g, integrand.target, *[f for f, _ in integrand.controls])
    mappers = {f: f.mapper(control, shape) for f in functions if isinstance(f, UserFunction)}
    return _checked(integrand, lambda points: integrand.columns(points, numpy_evaluator(lambda f, x: mappers[f](x))))


@dataclass
class _AverageJob(Job):
    seed: int
    integrand: Integrand
    antithetic: bool

    def __post_init__(self) -> None:
        self.shape, self.min_rate = (self.integrand.width,), self.integrand.dist._min_rate
        self.cost = 5.0 * (math.prod(self.integrand.dist._shape) + self.integrand.width)
        self.bounded = not self.min_rate


class FusedJob(_AverageJob, BulkJob):
    """Each point is drawn and evaluated in the same lane."""

    def attempt(self, draws: Draws) -> Sequence[Value]:
        mirror, dist = draws.mirror() if self.antithetic else None, self.integrand.dist
        point = dist._lane_point(draws)
        columns = lane_columns(self.integrand, draws.active, point)
        if mirror is not None:
            others = lane_columns(self.integrand, draws.active, dist._lane_point(mirror))
            columns = [(a + b) / 2 for a, b in zip(columns, others, strict=True)]
        draws.complain(not_finite(columns))
        return columns

    def twin_attempt(self, draws: bulk.Draws) -> np.ndarray:
        words: list[np.ndarray] = []
        source, mirror = draws.word, bulk.Draws(lambda: words.pop(0), draws.n, mirrored=True)
        draws.word = lambda: words.append(source()) or words[-1]  # type: ignore[func-returns-value]
        draws.paired = self.antithetic
        points = [self.integrand.dist._twin(each) for each in (draws, mirror)[: 1 + self.antithetic]]
        draws.word = source

        def evaluate(function: Any, x: np.ndarray, where: Any = None) -> np.ndarray:
            return (
                function._logpdf(x * 1.0)
                if isinstance(function, Distribution)
                else draws.evaluate(function, x, where=where)
            )

        halves = [self.integrand.columns(x, evaluate) for x in points]
        for x, half in zip(points, halves, strict=True):
            draws.complain(~np.isfinite(half).all(axis=1), lambda k, x=x: fault(self.integrand, x[k]))  # type: ignore[misc]
        return (halves[0] + halves[-1]) / 2 if self.antithetic else halves[0]


class StagedJob(_AverageJob):
    """SciPy makes a chunk of points, or a density is SciPy's, and the user's functions are mapped over them."""

    grain, unit = bulk.BLOCK, "draw"

    def __post_init__(self) -> None:
        super().__post_init__()
        dist = self.integrand.dist
        self.points = SampleJob(self.seed, UnitCube(dist._uniforms) if self.antithetic else dist)
        self.cost, self.bounded, self.scratch = 40 * self.cost, False, 32 * math.prod(dist._shape)

    def compiled(self, control: Control) -> Kernel:
        columns = columns_of(self.integrand, control)
        return self._kernel(self.points.compiled(control), columns)

    def twin(self) -> Kernel:
        return self._kernel(self.points.twin(), columns_of(self.integrand, None))

    def _kernel(self, draw: Kernel, columns: Columns) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> np.ndarray | None:
            drawn = np.zeros((len(out), *self.points.shape), self.points.dtype)
            ends = draw(first, drawn)
            drawn = drawn if ends is None else drawn[: ends[0].argmax()]
            if self.antithetic:
                out[...] = sum(columns(self.integrand.dist._from_uniforms(u)) for u in (drawn, 1 - drawn)) / 2
            elif len(drawn):
                out[: len(drawn)] = columns(drawn)
            return ends

        return kernel

    def failure(self, path: int, end: np.ndarray) -> Exception:
        return self.points.failure(path, end)


@dataclass
class _SobolStage:
    size: int  # points in each scrambling
    shape: tuple[int, ...]
    cost: float

    def of(self, first: int, count: int) -> "_SobolStage":
        return self


@dataclass
class SobolJob(Job):
    """A path is one random scrambling of a stage's Sobol points."""

    seed: int
    integrand: Integrand
    grain, unit = 1, "scrambling"

    def __post_init__(self) -> None:
        self.shape = (replicates.ROWS, self.integrand.width)

    def of_size(self, size: int) -> _SobolStage:
        return _SobolStage(size, self.shape, 1e6 + 50.0 * size * self.integrand.dist._uniforms)

    def compiled(self, control: Control) -> Kernel:
        return self._kernel(columns_of(self.integrand, control), control)

    def twin(self) -> Kernel:
        return self._kernel(columns_of(self.integrand, None), None)

    def _kernel(self, columns: Columns, control: Control | None) -> Kernel:
        from scipy.stats import qmc

        dist = self.integrand.dist

        def kernel(first: int, out: np.ndarray, stage: _SobolStage) -> None:
            slab = min(stage.size, max(_SLAB >> max(dist._uniforms.bit_length() - 6, 0), 1))
            for k in range(len(out)):
                scrambling = streams.generator(self.seed, first + k).integers(2**63, size=2).tolist()
                sobol = qmc.Sobol(dist._uniforms, bits=_SOBOL_BITS, rng=scrambling)
                summary = replicates.Summary()
                for _ in range(0, stage.size, slab):
                    if control is not None and control.stopped:
                        return
                    points = dist._from_uniforms(sobol.random(slab) + 2.0 ** -(_SOBOL_BITS + 1))
                    summary.add(columns(points), compiled=control is not None)
                out[k] = summary.rows()

        return kernel
