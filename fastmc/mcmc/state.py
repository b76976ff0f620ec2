"""What every sampler holds: where its chains are, what they are to do next, and where a run ended."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..engine.storage.encoding import storable
from .space import Space


@storable("ChainState")
class State(NamedTuple):
    """All that is needed to go on. Each array has a row for each chain."""

    stream: np.ndarray
    side: np.ndarray
    x: np.ndarray
    level: np.ndarray  # the log-density at x
    scale: np.ndarray  # of its steps
    accepted: np.ndarray
    tried: np.ndarray
    replicas: np.ndarray | None = None  # under tempering
    renewed: np.ndarray | None = None  # 1 for each replica that has been at the hot end

    def columns(self) -> np.ndarray:
        rest = [array.reshape(len(array), -1) for array in self[2:] if array is not None]
        return np.column_stack([self.stream.view(float), self.side.view(float), *rest])

    def like(self, columns: np.ndarray) -> "State":
        """From the `columns` of a state with the same shapes, for any number of chains."""
        held = [array for array in self if array is not None]
        parts = np.split(columns, np.cumsum([array[0].size for array in held]), axis=1)
        return State(
            *[x.copy().view(like.dtype).reshape(-1, *like.shape[1:]) for x, like in zip(parts, held, strict=False)]
        )

    def of(self, rows: slice | np.ndarray) -> "State":
        return State(*[array[rows] for array in self if array is not None])


@storable("Metric")
class Metric(NamedTuple):
    """A root of the covariance that NUTS assumes: diag(scales) · (I + Σ stretch·u·uᵀ), for orthonormal u."""

    scales: np.ndarray
    directions: np.ndarray  # one in each row
    stretches: np.ndarray


@storable("Ladder")
class Ladder(NamedTuple):
    """Rung k samples density^β · reference^(1 - β), where the reference is a very wide normal law about `centre`."""

    root: np.ndarray  # of the cold walk's covariance
    centre: np.ndarray
    betas: np.ndarray
    scales: np.ndarray  # of each rung's steps, over the cold ones


# What the warm-up learns. For a plain walk it is the root of its covariance: lower triangular, or its diagonal.
Tuning = np.ndarray | Metric | Ladder


@dataclass(frozen=True)
class Stretch:
    state: State
    first: int
    done: int  # steps before it
    marks: np.ndarray  # the steps after which something is recorded
    tuning: Tuning
    gain: float  # an acceptance of a multiplies a chain's scale by exp(gain · (a - the target)), or 0 after the warm-up
    shape: tuple[int, ...]
    cost: float

    def of(self, first: int, count: int) -> "Stretch":
        return replace(self, state=self.state.of(slice(first - self.first, first - self.first + count)), first=first)


@storable("Ending")
class Ending(NamedTuple):
    """Where a run ended."""

    state: State
    tuning: Tuning
    kind: str  # "walk", "other" (a proposal of the user's), "tempered", "nuts" or "gibbs"
    integer: bool
    thin: int
    space: Space | None = None  # the first release had none

    @property
    def settings(self) -> np.ndarray:
        """What chains must share to go on together."""
        parts = [self.tuning] if isinstance(self.tuning, np.ndarray) else self.tuning
        return np.concatenate([np.ravel(part) for part in parts])

    def joined(self, parts: Sequence["Ending"]) -> "Ending":
        return self._replace(state=self.state.like(np.concatenate([part.state.columns() for part in parts])))
