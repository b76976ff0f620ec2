"""What is averaged at each point.

The formulas take arrays with a row for each point. In lanes there is one row, of lane values.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..distributions.base import Distribution
from ..engine.frontend.functions import UserFunction


class Evaluator(Protocol):
    def __call__(self, function: UserFunction | Distribution, x: Any, where: Any = None) -> Any:
        """A function, or a distribution's log-density, with a row for each point. Only rows in `where` matter."""


@dataclass
class Box:
    """Maps the unit cube to a box. An infinite side is reached through a rational map with tails like 1/x²."""

    low: np.ndarray
    high: np.ndarray

    @property
    def log_volume(self) -> float:
        widths = np.ravel(self.high - self.low)
        return float(np.log(widths[np.isfinite(widths)]).sum())

    def __call__(self, u: Any, number: Any) -> tuple[Any, Any]:
        """The points, and the part of the map's Jacobian that varies, or None."""
        columns, jacobian = [], None
        for k, (low, high) in enumerate(zip(self.low.ravel().tolist(), self.high.ravel().tolist(), strict=True)):
            t, slope = u[:, k], None
            if math.isfinite(low) and math.isfinite(high):
                columns.append(number(low) + number(high - low) * t)
            elif math.isfinite(low) or math.isfinite(high):
                end, sign = (low, 1.0) if math.isfinite(low) else (high, -1.0)
                columns.append(number(end) + sign * t / (1 - t))
                slope = 1 / (1 - t) ** 2
            else:
                columns.append((1 / (1 - t) - 1 / t) / 2)
                slope = (1 / (1 - t) ** 2 + 1 / t**2) / 2
            jacobian = jacobian if slope is None else slope if jacobian is None else jacobian * slope
        return np.stack(columns, axis=1) if self.low.ndim else columns[0], jacobian


@dataclass
class Integrand:
    """The first columns are g times its weight, less the controls. Importance sampling adds more: see `columns`."""

    g: UserFunction
    dist: Distribution
    box: Box | None = None
    target: UserFunction | Distribution | None = None
    log_target: bool = True
    self_normalize: bool = False
    controls: list[tuple[UserFunction, np.ndarray]] = field(default_factory=list)
    # What a pilot run sets. None of it can bias the result, as the pilot has streams of its own.
    log_scale: float = 0.0  # weights are divided by its exponential
    slopes: np.ndarray | None = None  # (controls, components); until it is set, the controls are columns of their own
    centre: np.ndarray | None = None  # a first guess at a self-normalised mean
    spread: np.ndarray | None = None

    @property
    def size(self) -> int:
        return math.prod(self.g.shape)

    @property
    def width(self) -> int:
        controls = sum(mean.size for _, mean in self.controls) if self.slopes is None else 0
        return self.size * (1 + self.self_normalize) + controls + 3 * (self.target is not None)

    def point(self, drawn: Any, number: Any = float) -> tuple[Any, Any]:
        return (drawn, None) if self.box is None else self.box(drawn, number)

    def log_weight(self, x: Any, evaluate: Evaluator) -> Any:
        assert self.target is not None
        target = evaluate(self.target, x)
        return (target if self.log_target else np.log(target)) - evaluate(self.dist, x)

    def columns(self, drawn: Any, evaluate: Evaluator, number: Any = float) -> Any:
        """`number` turns a float into something that can be changed without compiling again.

        With weights w and y = w·(g - centre), the columns are y; then y + spread·w if self-normalised, whose variance
        gives the covariance of y and w; then w, w² and Σy², which tell how many draws really count.
        """
        x, weight = self.point(drawn, number)
        where = None
        if self.target is not None:
            weight = np.exp(self.log_weight(x, evaluate) - number(self.log_scale))
            where = weight != 0

        def weighted(function: UserFunction, offsets: Any = None) -> list[Any]:
            values = list(evaluate(function, x, where).reshape(len(x), -1).T)
            if offsets is not None:
                values = [value - number(offset) for value, offset in zip(values, offsets, strict=True)]
            if where is not None:
                return [np.where(where, value * weight, 0.0) for value in values]
            return values if weight is None else [value * weight for value in values]

        y = weighted(self.g, self.centre)
        errors = [
            value - number(known * np.exp(-self.log_scale))
            for function, means in self.controls
            for value, known in zip(weighted(function), means.ravel(), strict=True)
        ]
        if self.slopes is not None:
            y = [
                total - sum(number(b) * e for b, e in zip(row, errors, strict=True))
                for total, row in zip(y, self.slopes.T, strict=True)
            ]
        columns = y + errors * (self.slopes is None)
        if self.self_normalize:
            spread = np.ones(self.size) if self.spread is None else self.spread
            columns += [total + number(s) * weight for total, s in zip(y, spread, strict=True)]
        if self.target is not None:
            columns += [weight, weight * weight, sum(np.minimum(total * total, 1e300) for total in y)]
        return np.stack(columns, axis=1)
