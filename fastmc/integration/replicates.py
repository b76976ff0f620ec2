"""Balanced sets of points, such as Sobol's or stratified ones, whose error comes from repeating the whole set.

The outcome of one set has a row of means and a row of half-ranges, and then its few most extreme values.
"""

import numpy as np

from ..engine.scheduling.extremes import Extremes, room_for
from ..results import tails

_KEPT = 8  # at each end of a set. Those of 32 sets hold nearly all of the 96 most extreme
ROWS = 2 + 2 * _KEPT


class Summary:
    """Of one set, whose points come a slab at a time."""

    def __init__(self) -> None:
        self._counts: list[int] = []
        self._means: list[np.ndarray] = []
        self._extremes: Extremes | None = None

    def add(self, values: np.ndarray, compiled: bool) -> None:
        """From a row for each point."""
        extremes = Extremes.of(values, _KEPT, compiled)
        self._extremes = extremes if self._extremes is None else self._extremes + extremes
        self._counts.append(len(values))
        self._means.append(np.multiply(values.T, 1 / len(values), order="C").sum(axis=1))  # which cannot overflow

    def rows(self) -> np.ndarray:
        assert self._extremes is not None
        (highs, lows), mean, n = np.maximum(self._extremes.ranked, -1e308), self._means[0], sum(self._counts)
        for count, other in zip(self._counts[1:], self._means[1:], strict=True):
            mean = mean + count / n * (other - self._means[0])
        return np.concatenate([[mean, highs[:, 0] / 2 + lows[:, 0] / 2], highs.T, lows.T])


def doubts(sets: np.ndarray | None, n: int, size: int, kind: str) -> list[str]:
    """Of the tails of the first `size` columns, over all `n` points. Results of the first release hold no extremes."""
    if sets is None or sets.shape[1] < ROWS or kind == "b":
        return []
    pooled = sets[:, 2:, :size].reshape(len(sets), 2, _KEPT, size).transpose(1, 3, 0, 2).reshape(2, size, -1)
    ranked = np.sort(pooled)[..., ::-1][..., : min(room_for(size), 3 * len(sets))]
    mean, spread = sets[:, 0, :size].mean(axis=0), sets[:, 1, :size].mean(axis=0)
    doubt = tails.diagnose(n, mean, spread, Extremes(ranked), spread > 0).doubt
    return [doubt] if doubt else []
