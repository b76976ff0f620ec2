"""A stretch of NUTS transitions, as the scheduler runs it."""

from dataclasses import dataclass

import numpy as np

from ..engine import memory
from ..engine.control import Control
from ..engine.drivers.driver import Driver
from ..engine.frontend import differentiating
from ..engine.frontend.functions import UserFunction
from ..engine.lanes.long_vectors import padded
from ..engine.scheduling.job import Kernel
from ..reference import nuts as twin
from . import nuts_kernel as kernel
from .job import ChainsJob, not_a_density
from .state import Metric, Stretch, Tuning

_TOGETHER = 16  # chains, which fill the widest group of lanes
_SEARCH_DEPTH = 7  # while the metric is poor, a long tree is worth less than a better metric


@dataclass
class NutsJob(ChainsJob):
    log_density: UserFunction
    target_accept: float
    kind, statistics, bounded = "nuts", twin.STATISTICS, False

    def step_cost(self, tuning: Tuning) -> float:
        return 1000.0 + 50 * self.dim

    def most_depth(self, gain: float) -> int:
        return _SEARCH_DEPTH if gain >= 1 else twin.MOST_DEPTH

    def twin(self) -> Kernel:
        program = differentiating.gradient_program(self.log_density, self.space.shape, Control())

        def evaluate(chain: int, x: np.ndarray) -> tuple[float, np.ndarray]:
            levels, gradients = differentiating.at_each(program, np.array([chain]), x[None])
            return float(levels[0]), gradients[0]

        return lambda first, out, stretch: self.ends(*twin.run(self, stretch, evaluate, out))

    def _advance(self, driver: Driver, stretch: Stretch, out: np.ndarray) -> np.ndarray:
        metric = stretch.tuning
        assert isinstance(metric, Metric)
        state, n, count = stretch.state.like(stretch.state.columns()), padded(self.dim), len(out)
        rows = np.pad(np.vstack([metric.scales, metric.directions]), ((0, 0), (0, n - self.dim)))
        settings = (
            np.array(metric.stretches),
            stretch.marks,
            float(stretch.gain),
            self.target_accept,
            self.most_depth(stretch.gain),
        )
        plan = kernel.Plan(self.dim, n, rows.ctypes.data, rows.ctypes.data + 8 * n, *settings)
        vectors, chains = memory.aligned((count, kernel.VECTORS, n), float), np.zeros(count, kernel.CHAIN)
        vectors[:, : kernel.STACK], points = 0.0, vectors[:, kernel.POINT, : self.dim]
        points[:], chains["scale"], chains["accepted"] = state.x, state.scale, state.accepted
        chains["index"] = stretch.first + np.arange(count)
        for name, array in (("vectors_at", vectors), ("stream_at", state.stream)):
            chains[name] = array.ctypes.data + array[0].nbytes * np.arange(count)
        records, table = np.empty(out.shape), np.zeros((6, _TOGETHER))
        kernel.drive(driver.handles, plan, chains, records, table.ctypes.data, _TOGETHER)
        out[...] = records
        state = state._replace(
            x=points, level=chains["levels"][:, 0], scale=chains["scale"], accepted=chains["accepted"]
        )
        return self.ends(
            chains["status"], stretch.done + chains["done"], points, state._replace(tried=state.tried + chains["done"])
        )

    def compiled(self, control: Control) -> Kernel:
        driver = Driver(
            differentiating.gradient_program(self.log_density, self.space.shape, control), self.seed, control
        )
        return lambda first, out, stretch: np.hstack(
            [
                self._advance(driver, stretch.of(first + k, _TOGETHER), out[k:][:_TOGETHER])
                for k in range(0, len(out), _TOGETHER)
            ]
        )

    def failure(self, path: int, end: np.ndarray) -> Exception:
        value = float(self.log_density.at(path, self.culprit(end)))
        only_python = "only Python can evaluate log_density there, so it has no gradient; use mc.metropolis"
        return self.error(path, end, only_python if value < np.inf else not_a_density(value))
