"""Uniform distributions on the unit cube and on boxes."""

from typing import Any

import numpy as np

from ..engine import checks, labels
from .base import Distribution
from .families import Sampled


class UnitCube(Sampled):
    _name, _mirrors = "unit_cube", True

    def __init__(self, dim: int) -> None:
        self._set(_parameters={"dim": dim}, _shape=(dim,))

    def _from_uniforms(self, u: np.ndarray) -> np.ndarray:
        return u

    def _logpdf(self, x: Any) -> Any:
        return np.where(np.any((x < 0) | (x > 1), axis=-1), -np.inf, 0.0)

    def _cdf(self, x: np.ndarray) -> Any:
        return x.clip(0, 1).prod(axis=-1)

    def _moments(self) -> tuple[Any, Any]:
        return np.full(self._shape, 1 / 2), np.full(self._shape, 1 / 12)


def uniform_on_box(low: Any, high: Any) -> Distribution:
    low, high = labels.ordered_pair("high", (low, high), None)
    low, high = checks.reals("low", low, 1), checks.reals("high", high, 1)
    if (low.ndim and high.ndim and low.shape != high.shape) or not (low < high).all():
        raise ValueError(f"low must be less than high, entry by entry, not {checks.show(low)} and {checks.show(high)}")
    return low + (high - low) * UnitCube(max(low.size, high.size))
