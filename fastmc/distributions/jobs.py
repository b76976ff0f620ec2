"""Jobs whose paths are iid draws."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..engine.control import Control
from ..engine.draws.variates import Draws
from ..engine.drivers.bulk import Bulk, unfinished
from ..engine.drivers.driver import reused
from ..engine.errors import SimulationError
from ..engine.lanes.graph import Value
from ..engine.scheduling.job import Job, Kernel
from ..reference import bulk
from ..status import TIME


class BulkJob(Job):
    """Subclasses give one attempt, in lanes and in NumPy."""

    grain, unit, cost = bulk.BLOCK, "draw", 10.0
    too_large = "draw fewer at a time, continuing with first_path, or use mc.expectation, which stores nothing"
    min_rate = 0.0

    def attempt(self, draws: Draws) -> Sequence[Value]:
        raise NotImplementedError

    def twin_attempt(self, draws: bulk.Draws) -> np.ndarray:
        raise NotImplementedError

    def fingerprint(self) -> Hashable | None:
        """All that `attempt` and `min_rate` depend on, if that is known."""
        return None

    def compiled(self, control: Control) -> Kernel:
        make = partial(Bulk, self.attempt, self.seed, control, self.min_rate)
        return reused(self.fingerprint(), self.seed, control, make)

    def twin(self) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> np.ndarray | None:
            done = bulk.fill(self.twin_attempt, self.seed, first, out, self.min_rate)
            return None if done == len(out) else unfinished(len(out), done, 0)

        return kernel

    def failure(self, path: int, end: np.ndarray) -> Exception:
        """The twin runs the block again, and finds the point at fault."""
        attempts = int(end[TIME])
        with np.errstate(all="ignore"):
            error = bulk.block(self.twin_attempt, self.seed, path // bulk.BLOCK, bulk.BLOCK, self.min_rate, attempts)
        if isinstance(error, bulk.Hopeless):
            accepted, proposed = error.args
            return BadModelError(
                f"the acceptance rate is {accepted / proposed:.2g} ({accepted:,} of {proposed:,} proposals), below "
                f"min_rate = {self.min_rate:g}. Use a proposal closer to pdf or a tighter bound, or lower min_rate"
            )
        if isinstance(error, Exception):
            return error
        return SimulationError(f"a draw after number {path} is at the very edge of what the model allows")


class BadModelError(SimulationError, ValueError):
    """Drawing showed that an argument is unfit."""


@dataclass
class SampleJob(BulkJob):
    seed: int
    dist: Any

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.dist._shape, self.dist._dtype
        self.source = self.dist._stage or self.dist
        self.min_rate, self.bounded = self.source._min_rate, not self.source._min_rate
        self.cost = (5.0 if self.source is self.dist else 200.0) * np.prod(self.shape) * (1 + 10 * bool(self.min_rate))

    def attempt(self, draws: Draws) -> Sequence[Value]:
        return self.source._attempt(draws)

    def twin_attempt(self, draws: bulk.Draws) -> np.ndarray:
        return self.source._twin(draws)

    def fingerprint(self) -> Hashable | None:
        return self.source._fingerprint()

    def compiled(self, control: Control) -> Kernel:
        return self._finishing(super().compiled(control))

    def twin(self) -> Kernel:
        return self._finishing(super().twin())

    def _finishing(self, kernel: Kernel) -> Kernel:
        if self.source is self.dist:
            return kernel
        each = self.dist._stage_draws

        def staged(first: int, out: np.ndarray) -> None:
            values = np.zeros((len(out) * each, *self.source._shape))  # a stopped kernel leaves some unwritten
            kernel(first * each, values)
            with np.errstate(all="ignore"):
                out[...] = self.dist._finish(values.reshape(len(out), each) if each > 1 else values)

        return staged
