"""Simulating a model: the choice of algorithm, and the job that the scheduler runs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...engine import memory
from ...engine.control import Control
from ...engine.drivers.refill import Refill, Walker
from ...engine.drivers.status import FAILED, STATUS, TIME
from ...engine.errors import NotCompilableError
from ...engine.scheduling.job import Job, Kernel, summary_of
from ...reference import ssa as twin
from ..model import inputs, tables
from ..model.expressions import Expr, Scope
from ..model.model import Model
from .lane_step import Step

LANE_REACTIONS = 100  # beyond this an event costs more in lanes than from tables, and compiling is slow


def algorithm(method: str, model: Model) -> str:
    """What runs. It depends on the model alone, so that a path is the same in any run."""
    if method == "rssa-cr" and not tables.fits(model):
        raise ValueError('method="rssa-cr" takes no Python propensities, no time in a law, and only common functions')
    if method != "ssa":
        return method
    return "rssa-cr" if len(model.channels) > LANE_REACTIONS and tables.fits(model) else "direct"


@dataclass
class NetworkJob(Job):
    seed: int
    first: int
    model: Model
    inputs: inputs.Inputs
    times: np.ndarray
    method: str
    max_events: int
    tau: float | None = None
    epsilon: float = 0.03
    rows: list[int] = field(init=False)  # the parameters that are a part of a path's state
    dtype = np.int64

    def __post_init__(self) -> None:
        model = self.model
        self.rows, self.leaps = sorted({*model.assigned, *self.inputs.varied}), self.method == "tau-leap"
        self.shape, self.stops = (len(self.times), len(model.species)), model.until is not None
        self.cost, self.scratch = 4e3, 16 * (2 + len(model.species) + len(self.rows))
        if self.method == "rssa-cr":
            self.cost, self.grain = 2e5, 1
        self.derived = {
            name: tree for name, tree in model.derived.items() if not set(tree.indices("parameter")) & set(self.rows)
        }

    def _start(self, first: int, count: int) -> np.ndarray:
        return inputs.table(
            [*self.inputs.species, *[self.inputs.parameters[j] for j in self.rows]], first - self.first, count
        )

    def _driver(self, control: Control, logged: bool = False) -> Refill:
        if len(self.model.channels) > 3000:
            raise NotCompilableError(f"{self.method} is compiled for up to 3,000 reactions")
        walker = Walker(control, len(self.model.species))
        return Refill(walker, self.seed, 4096 if logged else 16, Step(self, walker).write(logged))

    def compiled(self, control: Control) -> Kernel:
        if self.method == "rssa-cr":
            from .rejection_ssa import RejectionSsa

            return RejectionSsa(self, control).kernel()
        driver = self._driver(control)
        return lambda first, out: driver(first, out, self._start(first, len(out)), self.times[0])

    def _twin(self, first: int, out: np.ndarray, log: Any = None) -> np.ndarray:
        x, p = (inputs.table(columns, first - self.first, len(out)) for columns in self.inputs)
        return twin.Paths(self, first, x, p, out, log).run()

    def twin(self) -> Kernel:
        return self._twin

    def failure(self, path: int, end: np.ndarray) -> Exception:
        p, n = inputs.table(self.inputs.parameters, path - self.first, 1)[0], len(self.model.species)
        p[self.rows] = end[2 + n : 2 + n + len(self.rows)]
        return self.model.failure(path, end[STATUS], float(end[TIME]), end[2 : 2 + n], p, self.max_events)

    def summarise(self, first: int, values: np.ndarray, good: np.ndarray | None, compiled: bool) -> dict[str, Any]:
        summary = super().summarise(first, values, good, compiled)
        for name, tree in self.derived.items():
            derived = derived_values(tree, self.times, values, self.shared)
            summary |= summary_of(f"derived {name}", derived, first, good, compiled)
        return summary

    @property
    def shared(self) -> list[float]:
        return [values[0] for values in self.inputs.parameters]

    def log_memory(self, n_events: int, beside: int = 0) -> np.ndarray:
        width = 2 + len(self.model.species)
        return memory.allocate(
            (n_events, width), float, "use an earlier t_end, or simulate", 24 * width * (n_events + beside)
        )


def derived_values(tree: Expr, times: np.ndarray, counts: np.ndarray, parameters: list[float]) -> np.ndarray:
    """A derived quantity for each path and time."""
    species = {i: counts[..., i].astype(float) for i in tree.indices("species")}
    with np.errstate(all="ignore"):
        return np.broadcast_to(Scope(times, species, np.array(parameters))(tree), counts.shape[:2]) + 0.0


@dataclass
class TrajectoryJob(Job):
    """After the status and time, its one path's `ends` hold the time, reaction and counts of each event."""

    seed: int
    job: NetworkJob
    shape, keeps_ends = (0,), True

    def _ends(self, log: list[np.ndarray], end: np.ndarray) -> np.ndarray:
        return (end if end[STATUS] >= FAILED else np.concatenate([end[:2], *map(np.ravel, log)]))[:, None]

    def compiled(self, control: Control) -> Kernel:
        job = self.job
        if job.method == "rssa-cr":
            from .rejection_ssa import RejectionSsa

            runner = RejectionSsa(job, control)
            return lambda first, out: self._ends(*runner.logged(first))
        driver = job._driver(control, logged=True)

        def kernel(first: int, out: np.ndarray) -> np.ndarray:
            log, total = [], 0
            for steps, end in driver.steps_of(self.seed, first, job._start(first, 1), job.times[0]):  # noqa: B007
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
            end = self.job._twin(first, np.empty((1, *self.job.shape), np.int64), log)
            return self._ends([np.array(log)], end[:, 0])

        return kernel

    def failure(self, path: int, end: np.ndarray) -> Exception:
        return self.job.failure(path, end)
