"""Simulating a model: the choice of algorithm, and the job that the scheduler runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...engine.control import Control
from ...engine.drivers.refill import Refill, Walker
from ...engine.errors import NotCompilableError
from ...engine.scheduling.job import Job, Kernel, summary_of
from ...plain_draws.generator import Generator
from ...plain_draws.streams import Streams
from ...reference import flow as flow_twin
from ...reference import ssa as twin
from ...status import STATUS, TIME, Status
from ..model import inputs, tables
from ..model.expressions import Expr, Scope
from ..model.model import Model
from . import queues
from .lane_flow import FlowStep
from .lane_step import Step
from .problem import CONTINUOUS, Problem

LANE_REACTIONS = 100  # beyond this an event costs more in lanes than from tables, and compiling is slow
_FIRST_ROOM, _MOST_ROOM, _QUEUE_ENTRIES = 2**10, 2**26, 2**22  # of a path's queue, and of those that run together


def algorithm(method: str, model: Model) -> str:
    """What runs. It depends on the model alone, so that a path is the same in any run."""
    if method == "rssa-cr" and model.channels and not tables.fits(model):
        raise ValueError(
            'method="rssa-cr" takes no Python propensities, rate rules or delayed reactions, nor a condition on counts '
            'that is not plain in the time; use method="ssa"'
        )
    if method == "tau-leap" and model.channels and (model.rules or model.delayed):
        raise ValueError('method="tau-leap" takes no rate rules or delays; use method="hybrid"')
    if not model.channels and method not in CONTINUOUS:
        return "direct"
    if method != "ssa":
        return method
    return "rssa-cr" if len(model.channels) > LANE_REACTIONS and tables.fits(model) else "direct"


class NetworkJob(Problem):
    def _start(self, first: int, count: int) -> np.ndarray:
        return inputs.table(
            [*self.inputs.species, *[self.inputs.parameters[j] for j in self.rows]], first - self.first, count
        )

    def start_with(self, heaps: np.ndarray, first: int) -> np.ndarray:
        """For paths that have queues."""
        addresses = heaps.ctypes.data + heaps[0].nbytes * np.arange(len(heaps), dtype=np.int64)
        start = self._start(first, len(heaps))
        return np.column_stack(
            [np.broadcast_to(start, (len(heaps), start.shape[1])), addresses.view(float), np.full(len(heaps), np.inf)]
        )

    def _driver(self, control: Control, logged: bool = False) -> Refill:
        if len(self.model.channels) > 3000:
            raise NotCompilableError(f"{self.method} is compiled for up to 3,000 reactions")
        walker = Walker(control, self.shape[1], whole=self.dtype is np.int64)
        step = (FlowStep if self.flows else Step)(self, walker)
        return Refill(walker, self.seed, 4096 if logged else 16, step.write(logged))

    def _with_queues(self, driver: Refill, first: int, out: np.ndarray) -> np.ndarray:
        """Paths whose queues fill up are run again with more room."""
        parts, room, done = [], _FIRST_ROOM, 0
        while done < len(out) and not driver.control.stopped:
            heaps = queues.empty(self.model, min(max(_QUEUE_ENTRIES // room, 1), len(out) - done), room)
            ends = driver(first + done, out[done:][: len(heaps)], self.start_with(heaps, first + done), self.times[0])
            if (ends[STATUS] == Status.QUEUE_FULL).any() and room < _MOST_ROOM:
                room *= 16
                continue
            parts.append(ends)
            done += len(heaps)
            if driver.control.gives_up and (ends[STATUS] >= Status.FAILED).any():
                break
        return np.pad(np.hstack(parts), ((0, 0), (0, len(out) - done))) if parts else np.zeros((2, len(out)))

    def compiled(self, control: Control) -> Kernel:
        if self.tabled:
            from .table_runner import TableRunner

            return TableRunner(self, control)
        driver = self._driver(control)
        if self.model.delayed:
            return partial(self._with_queues, driver)
        return lambda first, out: driver(first, out, self._start(first, len(out)), self.times[0])

    def _twin(self, first: int, out: np.ndarray, log: Any = None) -> np.ndarray:
        x, p = (inputs.table(columns, first - self.first, len(out)) for columns in self.inputs)
        if not (self.flows or self.model.delayed):
            return twin.Paths(self, first, x, p, out, log).run()
        ends = []
        for k, stream in enumerate(Streams(self.seed, first + np.arange(len(out))).state.T):
            path = flow_twin.Path(self, first + k, x[min(k, len(x) - 1)], p[min(k, len(p) - 1)], Generator(stream), log)
            ends.append([path.run(out[k]), path.t, *path.x, *path.p[self.rows]])
        return np.array(ends).T

    def twin(self) -> Kernel:
        return self._twin

    def failure(self, path: int, end: np.ndarray) -> Exception:
        p, n = inputs.table(self.inputs.parameters, path - self.first, 1)[0], len(self.model.species)
        p[self.rows] = end[2 + n : 2 + n + len(self.rows)]
        return self.model.failure(path, end[STATUS], float(end[TIME]), end[2 : 2 + n], p, self.max_events)

    def summarise(self, first: int, values: np.ndarray, good: np.ndarray | None, compiled: bool) -> dict[str, Any]:
        summary = super().summarise(first, values, good, compiled)
        for name, tree in self.derived.items():
            derived = derived_values(tree, self.times, values, self.shared, self.model.ruled("parameter"))
            summary |= summary_of(f"derived {name}", derived, first, good, compiled)
        return summary

    @property
    def shared(self) -> list[float]:
        return [values[0] for values in self.inputs.parameters]


def derived_values(
    tree: Expr, times: np.ndarray, counts: np.ndarray, parameters: list[float], ruled: Sequence[int]
) -> np.ndarray:
    """A derived quantity for each path and time. The `ruled` parameters are the last columns of `counts`."""
    values: list[Any] = [*np.array(parameters)]
    for k, j in enumerate(ruled):
        values[j] = counts[..., k - len(ruled)]
    species = {i: counts[..., i].astype(float) for i in tree.indices("species")}
    with np.errstate(all="ignore"):
        return np.broadcast_to(Scope(times, species, values)(tree), counts.shape[:2]) + 0.0


@dataclass
class TrajectoryJob(Job):
    """After the status and time, its one path's `ends` hold the time, reaction and counts of each event."""

    seed: int
    job: NetworkJob
    shape, kept_ends = (0,), slice(None)

    def _ends(self, log: list[np.ndarray], end: np.ndarray) -> np.ndarray:
        return (end if end[STATUS] >= Status.FAILED else np.concatenate([end[:2], *map(np.ravel, log)]))[:, None]

    def compiled(self, control: Control) -> Kernel:
        job = self.job
        if job.tabled:
            from .table_runner import TableRunner

            runner = TableRunner(job, control)
            return lambda first, out: self._ends(*runner.logged(first))
        driver = job._driver(control, logged=True)

        def kernel(first: int, out: np.ndarray) -> np.ndarray:
            log, total, heaps = (
                [],
                0,
                queues.empty(job.model, 1, min(job.max_events, _MOST_ROOM) if job.model.delayed else 0),
            )
            start = job.start_with(heaps, first) if job.model.delayed else job._start(first, 1)
            for steps, end in driver.steps_of(self.seed, first, start, job.times[0]):  # noqa: B007
                log.append(steps.T[~np.isnan(steps[1])])
                total += len(log[-1])
                job.log_memory(0, total)
                if control.stopped:
                    break
            return self._ends(log, end)

        return kernel

    def twin(self) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> np.ndarray:
            log: list[Any] = []
            end = self.job._twin(first, np.empty((1, *self.job.shape), self.job.dtype), log)
            return self._ends([np.array(log)], end[:, 0])

        return kernel

    def failure(self, path: int, end: np.ndarray) -> Exception:
        return self.job.failure(path, end)
