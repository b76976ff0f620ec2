"""Several VEGAS maps together, for an integrand with parts that no one map of each axis can cover.

Each map draws its share of the points, and every point is weighted by the density of the whole mixture, which is the
balance heuristic of Veach and Guibas (1995).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..reference import vegas as twin
from .sweeps import BINS, Evaluate, Sweep

MOST_MAPS, LARGEST_BLEND = 24, 2**17  # so that the slabs of a blend are no more than those of a sweep


def axis_densities(edges: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of a map's points along each axis of the unit cube, with a column for each place."""
    bins = np.array([np.searchsorted(axis[1:-1], x, "right") for axis, x in zip(edges, places, strict=True)])
    return 1 / (BINS * np.maximum(np.take_along_axis(np.diff(edges), bins, 1), twin.INSIDE))


def density(edges: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.prod(axis_densities(edges, places), axis=0)


@dataclass(frozen=True, eq=False)
class Blend:
    """It stands where a `Sweep` does."""

    seed: int
    sweeps: tuple[Sweep, ...]
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return sum(sweep.size for sweep in self.sweeps)

    @property
    def cost(self) -> float:
        return 10 * len(self.sweeps) * sum(sweep.cost for sweep in self.sweeps)

    def of(self, first: int, count: int) -> "Blend":
        return self

    def values(self, evaluate: Evaluate, index: int) -> Iterator[np.ndarray]:
        pieces = [(sweep, part) for sweep in self.sweeps for _, part in sweep.slabs(index)]
        for slab, (sweep, part) in enumerate(pieces, next(self.sweeps[0].slabs(index))[0]):
            values = evaluate(sweep, slab, part, False)[0].copy()
            counted = values.any(axis=0)
            _, places, weights = (x[..., counted] for x in twin.points(sweep, self.seed, slab, part))
            mixture = sum(other.size / self.size * density(other.edges, places) for other in self.sweeps)
            values[:, counted] /= weights * mixture
            yield values
