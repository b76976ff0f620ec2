"""From the moments of an integrand's columns to an estimate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.errors import SimulationError, warn
from ..engine.scheduling.job import Outcome
from ..engine.scheduling.moments import Moments
from ..engine.storage.encoding import storable
from ..results import tails
from ..results.estimate import Estimate, from_moments
from ..results.paths import RunResult
from . import replicates

_FEW_DRAWS = 10  # a variance that rests on fewer is not to be trusted


@storable("Recipe")
@dataclass(frozen=True)
class Recipe:
    """All that is needed of the integrand, without the user's functions, so that the result pickles."""

    shape: tuple[int, ...]
    kind: str
    points_per_path: int
    sobol: bool  # whether a path is a whole balanced set of points: see `replicates`
    log_scale: float
    weighted: bool
    centre: tuple[float, ...] | None  # if self-normalised
    spread: tuple[float, ...] | None
    slopes: tuple[float, ...] | None


@storable("Integral")
class Integral(Estimate, RunResult):
    """An `Estimate` with its run's `seed`, and the effective sample size `ess` of any importance weights."""

    ess: float
    _recipe: Recipe
    _doubts: list[str]
    _weight: tuple[float, float]  # the mean of the weights, and its error
    _unseen: bool  # whether a component that is not a truth value was zero at every point

    def __init__(self, outcome: Outcome, recipe: Recipe) -> None:
        moments = outcome.summary["values"] if outcome.values is None else Moments.of(outcome.values)
        paths, mean, sd = moments.total()
        within = None
        extremes = outcome.summary.get("values extremes")
        if recipe.sobol:
            mean, sd, within = mean[0], sd[0], mean[1]
        size, n, doubts = math.prod(recipe.shape), paths * recipe.points_per_path, []
        self._set(_outcome=outcome, _recipe=recipe, ess=float(n), _weight=(1.0, 0.0))
        if recipe.weighted:
            doubts = self._weigh(n, paths, mean[-3:], sd[-3:])
        explained = recipe.slopes is not None and (sd[:size] == 0) & np.reshape(recipe.slopes, (-1, size)).any(axis=0)
        with np.errstate(all="ignore"):
            base = from_moments(
                paths,
                mean[:size],
                sd[:size],
                recipe.kind,
                explained,
                extremes and extremes[(slice(size),)],
                doubts.append,
            )
            value, stderr, binomial = base.value, base.stderr, base._binomial & (recipe.points_per_path == 1)
            unseen = (value == 0) & (sd[:size] == 0) & np.logical_not(explained)
            if within is not None:
                doubts += replicates.doubts(outcome.values, n, size, recipe.kind)
            elif recipe.centre is not None and extremes is not None:  # the weights' own tail decides their sum
                doubts += filter(None, [tails.diagnose(paths, mean[-3], sd[-3], extremes[(-3,)], sd[-3] > 0).doubt])
            if within is not None:  # equal means may still be off by a point's worth, as for a step function
                stderr = np.where(
                    sd[:size] > 0, stderr, np.where(within[:size] > 0, 3 * within[:size], stderr * paths) / n
                )
            if recipe.centre is not None and self.ess:
                value, stderr, binomial = *self._ratio(paths, mean, sd, size), False
                stderr = np.where(unseen & (value == 0), 1 / self.ess, stderr)
            elif recipe.log_scale:
                half = np.exp(recipe.log_scale / 2)
                value, stderr, binomial = value * half * half, stderr * half * half, False
                if ((value == 0) & ~unseen | ~np.isfinite(value)).any():
                    doubts.append(
                        f"the result is near exp({recipe.log_scale:.0f}), which a float cannot hold; rescale it"
                    )
        stderr = np.maximum(stderr, 2.0**-51 * abs(value))  # rounding, which shows when a control is perfect
        shaped = [np.reshape(x, recipe.shape) for x in (value, stderr, np.broadcast_to(binomial, size))]
        skew = np.reshape(np.broadcast_to(base._skew if recipe.centre is None else 0.0, size), recipe.shape)
        super().__init__(shaped[0], shaped[1], n, _dof=paths - 1, _binomial=shaped[2], _skew=skew)
        self._set(_doubts=doubts, _unseen=recipe.kind != "b" and bool(unseen.any()))

    def _weigh(self, n: int, paths: int, mean: np.ndarray, sd: np.ndarray) -> list[str]:
        """Set the effective sample size from the columns w, w² and Σy², and return any doubt that they raise."""
        with np.errstate(all="ignore"):
            scale = np.exp(self._recipe.log_scale)
            self._set(ess=float(n * mean[0] * (mean[0] / mean[1])) if mean[1] else 0.0)
            self._set(_weight=(mean[0] * scale, sd[0] / math.sqrt(paths) * scale))
            _, of_weights, of_terms = paths / (1 + (sd / mean) ** 2)  # how many draws carry each variance
        few = min(_FEW_DRAWS, paths / 20)
        dominated = self.ess < min(100, n / 20) or of_weights < few
        if not self.ess or not (dominated and (self._recipe.centre is not None or not of_terms >= few)):
            return []
        return [
            f"a few weights dominate: the effective sample size is {self.ess:,.1f} of {n:,}, so the estimate and its "
            "error bar may be far off. Use a proposal that is closer to the target and has heavier tails"
        ]

    def _ratio(self, paths: int, mean: np.ndarray, sd: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The self-normalised mean, and its error by the delta method."""
        spread = np.array(self._recipe.spread)
        y, sum_of_both, w = sd[:size] / spread / mean[-3], sd[size : 2 * size] / spread / mean[-3], sd[-3] / mean[-3]
        offset = mean[:size] / mean[-3] / spread
        variance = y**2 - offset * (sum_of_both**2 - y**2 - w**2) + (offset * w) ** 2
        stderr = spread * np.sqrt(np.maximum(variance, 0) / paths)
        return self._recipe.centre + offset * spread, np.where(np.isnan(stderr) | (self.ess < 1.5), np.inf, stderr)

    def _announced(self, remark: str = "") -> "Integral":
        """Give one warning, of the gravest doubt and the remark, if there is either."""
        if not self.ess:
            raise NoWeightError(
                f"all {self.n:,} weights are zero: no draw of the proposal fell where the target has mass"
            )
        if text := ". Also, ".join(filter(None, [*self._doubts[:1], remark])):
            warn(text)
        return self

    def _traits(self) -> dict[str, Any]:
        recipe = self._recipe
        options = {"qmc settings": recipe.sobol, "antithetic settings": recipe.points_per_path == 2}
        return {**super()._traits(), **options, "integrands, limits or controls": recipe}

    def _with(self, outcome: Outcome) -> "Integral":
        return Integral(outcome, self._recipe)._announced()


class NoWeightError(SimulationError, ValueError):
    """The proposal missed the target."""
