"""What the scheduler runs for every sampler: a stretch of steps of some chains."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..engine import checks
from ..engine.errors import SimulationError
from ..engine.scheduling.job import Job
from ..status import TIME
from .space import Space
from .state import State, Tuning


@dataclass
class ChainsJob(Job):
    """Its `ends` are a chain's status, the step at which it failed, the point at fault, and its `State`."""

    seed: int
    space: Space
    bounded, kept_ends, unit = True, slice(None), "chain"
    statistics: ClassVar[tuple[str, ...]] = ()  # that a record holds after the point
    integer = False  # whether a scalar state reaches the functions as an int

    def __post_init__(self) -> None:
        self.dim = self.space.dim
        self.scratch = 8 * (40 + 8 * self.dim)

    @property
    def kind(self) -> str:
        """As in `Ending`."""
        raise NotImplementedError

    def step_cost(self, tuning: Tuning) -> float:
        """Rough nanoseconds, for a simple model."""
        raise NotImplementedError

    def summing(self, thin: int) -> "ChainsJob | None":
        """A job that records sums over batches in place of draws, if there is one."""
        return None

    @staticmethod
    def ends(status: np.ndarray, time: np.ndarray, culprit: np.ndarray, state: State) -> np.ndarray:
        return np.column_stack([status, time, culprit, state.columns()]).T

    def culprit(self, end: np.ndarray) -> np.ndarray:
        return end[2 : 2 + self.dim].reshape(self.space.shape).copy()

    def error(self, chain: int, end: np.ndarray, cause: str) -> SimulationError:
        point = self.space.shown(self.culprit(end))
        message = f"chain {chain} failed at step {end[TIME]:.0f}, at {checks.show(point)}: {cause}"
        return SimulationError(message, chain, float(end[TIME]), point)


def not_a_density(value: float) -> str:
    remedy = "Give bounds, or return -inf outside the support, as with `if sigma <= 0: return -np.inf`"
    return f"log_density is {value}. {remedy}"
