"""The functions and the walls of an SDE, as lane code meets them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..engine.errors import NotCompilableError
from ..engine.frontend import differentiating
from ..engine.frontend.functions import UserFunction
from ..engine.frontend.values.flow import Declined
from ..engine.lanes import arrays
from ..engine.lanes.graph import Graph, Value, at_least, at_most, where
from .equation import Bounds, Equation


class Range(NamedTuple):
    """Of one component. An end may be missing."""

    low: Value | None
    high: Value | None

    def clip(self, x: Value) -> Value:
        x = x if self.low is None else at_least(x, self.low)
        return x if self.high is None else at_most(x, self.high)


def ranges(graph: Graph, bounds: Bounds | None, dim: int) -> list[Range]:
    if bounds is None:
        return [Range(None, None)] * dim
    end = lambda x: graph.parameter(float(x)) if math.isfinite(x) else None
    return [Range(end(low), end(high)) for low, high in zip(*bounds, strict=True)]


class Interval(NamedTuple):
    """The time of one step."""

    t: Value
    h: Value
    root_h: Value
    early: Value  # the times at which a scheme reads the terms, for the step's start and for its end
    late: Value

    @classmethod
    def at_ends(cls, t: Value, h: Value, root_h: Value) -> "Interval":
        return cls(t, h, root_h, t, t + h)

    def read_at(self, share: Value) -> "Interval":
        """With the terms read only after that share of it."""
        return self._replace(early=self.t + share * self.h, late=self.t + share * self.h)


@dataclass(frozen=True)
class Terms:
    """Only the `active` lanes get meaningful values."""

    equation: Equation
    walls: Sequence[Range]
    barriers: Sequence[Range]
    path: Value
    active: Value

    def call(self, function: UserFunction, *inputs: Any) -> np.ndarray:
        """The last input is the state."""
        return function.lanes(self.active, self.path, *inputs[:-1], arrays.shaped(inputs[-1], self.equation.shape))

    def inside(self, x: Sequence[Value]) -> list[Value]:
        """The nearest point within the walls. A model may have no meaning beyond them, so it is never called there."""
        return [wall.clip(entry) for wall, entry in zip(self.walls, x, strict=True)]

    def _for_each(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values.ravel(), self.equation.dim)

    def drift(self, t: Value, x: Sequence[Value]) -> list[Value]:
        return self._for_each(self.call(self.equation.drift, t, x)).tolist()

    def diffusion(self, t: Value, x: Sequence[Value]) -> np.ndarray:
        """A matrix, or its diagonal."""
        values = self.call(self.equation.diffusion, t, x)
        return values if values.ndim == 2 else self._for_each(values)

    def slopes(self, t: Value, x: Sequence[Value], row: Value) -> list[Value]:
        """One row of the Jacobian of `drift(t, inside(x))`."""
        point = arrays.shaped(self.inside(x), self.equation.shape)
        try:
            slopes = differentiating.jacobian_row(self.equation.drift, self.active, self.path, t, point, row)
        except Declined as declined:
            raise NotCompilableError(
                f'method="implicit" compiles only with the derivatives of drift, and it has none because '
                f"{declined.reason}"
            ) from None
        return [where(a == b, slope, 0.0) for a, b, slope in zip(x, point.flat, slopes, strict=True)]
