"""The largest and the smallest outcomes of a run. They show its tails, and are the same however it was divided."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...reference import moments as twin
from ..lanes import jit
from ..storage.encoding import storable

_MOST, _FEWEST, _ROOM = 96, 8, 4096  # of each end of a component, and of that end of all components together


def room_for(components: int) -> int:
    return min(max(_ROOM // components, _FEWEST), _MOST)


@jit.inline
def _insert(ranked: Any, keep: int, value: float) -> float:
    """Put a value among falling ones, dropping the last. Returns the new last."""
    place = keep - 1
    while place > 0 and ranked[place - 1] < value:
        ranked[place] = ranked[place - 1]
        place -= 1
    ranked[place] = value
    return ranked[keep - 1]


@jit.kernel
def _collect(values_at: int, rows: int, columns: int, keep: int, ranked_at: int) -> None:
    for column in range(columns):
        values = jit.reals_at(values_at + 8 * column)
        highs = jit.reals_at(ranked_at + 8 * keep * column)
        lows = jit.reals_at(ranked_at + 8 * keep * (columns + column))
        high = low = -np.inf
        for row in range(rows):
            value = values[row * columns]
            if value > high:
                high = _insert(highs, keep, value)
            if -value > low:
                low = _insert(lows, keep, -value)


@storable("Extremes")
@dataclass(frozen=True)
class Extremes:
    """`ranked[0]` has each component's largest values, and `ranked[1]` its smallest ones negated, both falling.

    The rank is the last axis. Where there were too few values it ends in -inf.
    """

    ranked: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, keep: int, compiled: bool = True) -> "Extremes":
        """From a row for each path. NaN is left out."""
        table = np.ascontiguousarray(values, float).reshape(len(values), math.prod(values.shape[1:]))
        if compiled and not jit.disabled():
            ranked = np.full((2, table.shape[1], keep), -np.inf)
            _collect(table.ctypes.data, *table.shape, keep, ranked.ctypes.data)
        else:
            ranked = twin.extremes(table, keep)
        return cls(ranked.reshape(2, *values.shape[1:], keep) + 0.0)

    def __add__(self, other: "Extremes") -> "Extremes":
        both = np.concatenate([self.ranked, other.ranked], axis=-1)
        return Extremes(np.sort(both)[..., : -self.ranked.shape[-1] - 1 : -1])

    def __getitem__(self, components: tuple[Any, ...]) -> "Extremes":
        return Extremes(self.ranked[(slice(None), *components, slice(None))])
