"""The warm-up of NUTS, which learns its metric from the draws and their gradients, and its step size.

The metric is the one under which the target is nearest a standard normal in Fisher divergence (Seyboldt, Carlson and
Carpenter, 2026): the Σ with Σ·cov(gradients)·Σ = cov(draws). For a normal target that is exact from any few draws, even
far from the mode. It is fitted as a diagonal, and then along each direction that repays what it adds to a step.
"""

import math

import numpy as np

from .nuts_job import NutsJob
from .state import Metric
from .warmup import Warmup, ran_off

_MOST_DRAWS = 2**19  # entries that a window's fit looks at
_RIDGE = 1e-10
_STEP_COST = 40  # of a leapfrog step, in directions of the metric
# A trajectory that is accepted less than _ROUGH has met a region that is too narrow for its step. A normal target has
# none, and more than a few make chains stick there now and then, which their error bars seldom show.
_ROUGH, _FEW_ROUGH = 0.02, 1e-3
_CHECKS, _SHRINK = 4, 0.75
_CAUTION = 0.85  # on the step size: a little below its target, few trajectories diverge


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-16 * values[-1]) ** exponent @ vectors.T


def _principal(x: np.ndarray, g: np.ndarray, leeway: float) -> tuple[np.ndarray, np.ndarray]:
    """Σ's variances and their directions, within the span of the rows."""
    basis = np.linalg.qr(np.vstack([x, g]).T)[0] if 2 * len(x) < x.shape[1] else np.eye(x.shape[1])
    ridge = _RIDGE if len(x) > 2 * x.shape[1] else 1e-3
    of_draws, of_gradients = ((a := each @ basis).T @ a / len(x) + ridge * np.eye(basis.shape[1]) for each in (x, g))
    values, vectors = np.linalg.eigh(of_gradients)
    root = vectors * np.sqrt(np.maximum(values, ridge))
    inverse = vectors / np.sqrt(np.maximum(values, ridge))
    variances, axes = np.linalg.eigh(inverse @ _power(root.T @ of_draws @ root, 0.5) @ inverse.T)
    seen = np.sum(axes * (of_draws @ axes), axis=0)
    return np.clip(variances, 1e-14, np.maximum(leeway * seen, 1.0)), (basis @ axes).T


def _worth_keeping(variances: np.ndarray) -> np.ndarray:
    """The number of steps goes as the ratio of the widest direction that is left to the narrowest."""
    logs = np.log(variances)
    order = np.argsort(-np.abs(logs), kind="stable")
    rest = np.r_[logs[order], 0.0][::-1]
    spreads = (np.maximum.accumulate(rest) - np.minimum.accumulate(rest))[::-1] / 2
    return order[: np.argmin(spreads + np.log(_STEP_COST + np.arange(len(spreads))))]


def fitted(points: np.ndarray, gradients: np.ndarray, before: Metric, leeway: float) -> Metric:
    """From (chains, draws, dim). Where the density is flat, a variance is at most `leeway` times the draws' own."""
    x, g = ((each - each.mean(axis=1, keepdims=True)).reshape(-1, each.shape[-1]) for each in (points, gradients))
    spread, slope = (np.sqrt(np.mean(each**2, axis=0)) for each in (x, g))
    moved = spread > 1e-15 * np.abs(points).max(axis=(0, 1))
    if not (np.isfinite(slope).all() and moved.all()):
        return before
    scales = np.minimum(np.sqrt(spread / slope), math.sqrt(leeway) * spread)
    size = math.sqrt(np.mean(np.square(x / scales)))  # the ridge is relative to this
    variances, directions = _principal(x / scales / size, g * scales / size, leeway * size**2)
    kept = _worth_keeping(variances)
    return Metric(scales, directions[kept], np.sqrt(variances[kept]) - 1)


def _unwhitened(forces: np.ndarray, metric: Metric) -> np.ndarray:
    shrinks = 1 / (1 + metric.stretches) - 1
    return (forces + forces @ metric.directions.T * shrinks @ metric.directions) / metric.scales


class NutsWarmup(Warmup):
    most_searches = 60

    def _longer(self, steps: float) -> int:
        """With fewer chains each must run for longer."""
        return math.ceil(steps * math.sqrt(max(16 / self.chains, 1)))

    def _run(self, steps: int, gain: float) -> np.ndarray:
        count = min(steps, max(_MOST_DRAWS // (self.chains * self.dim), 4))
        records = np.empty((self.chains, count, 2 * self.dim + len(self.job.statistics)))
        self.sampler.advance(self.session, np.arange(1, count + 1) * steps // count, records, gain, nearby=True)
        if not np.abs(self.sampler.state.x).max() < 1e100:
            raise ran_off()
        return records

    def _fit(self, records: np.ndarray, leeway: float) -> float:
        """Returns how far the draws were from white under the last metric, as the log of a ratio of lengths."""
        before, forces, points = self.sampler.tuning, records[..., -self.dim :], records[..., : self.dim]
        self.sampler.tuning = after = fitted(points, _unwhitened(forces, before), before, leeway)
        return float(np.abs(np.log(after.scales / before.scales)).max())

    def _pool_steps(self, factor: float = 1.0) -> None:
        state = self.sampler.state
        self.sampler.state = state._replace(scale=np.full(self.chains, factor * np.exp(np.median(np.log(state.scale)))))

    def search_length(self, searches: int) -> int:
        return self._longer(min(4 + searches, 12))

    def search(self, steps: int) -> bool:
        change = self._fit(self._run(steps, 1.0), leeway=100.0)
        return change < math.log(2.5)

    def lengths(self, rest: int | None) -> list[int]:
        rest = self._longer(130) if rest is None else rest
        reshaping = [length for length in (rest // 4, 2 * rest // 5) if length >= 4]
        return [*reshaping, rest - sum(reshaping)]

    def _column(self, records: np.ndarray, name: str) -> np.ndarray:
        return records[..., self.dim + self.job.statistics.index(name)]

    def _settle_step(self, steps: int) -> None:
        """Find the step that meets the target on average, and then shorten it until it suits the narrow places too."""
        assert isinstance(self.job, NutsJob)
        check = self._longer(64) if self.steps is None else steps // (2 * _CHECKS) * (steps >= 160)
        steps -= 0 if self.steps is None else _CHECKS * check
        records = self._run(steps, min(10 / steps, 0.5))
        sizes = self._column(records, "step_size")[:, records.shape[1] // 2 :]
        self.sampler.state = self.sampler.state._replace(scale=np.exp(np.log(sizes).mean(axis=1)))
        self._pool_steps(_CAUTION)
        allowed = _FEW_ROUGH if self.job.target_accept >= 0.8 else 1.0  # a lower target asks for bold steps
        is_rough = lambda: np.mean(self._column(records, "acceptance_rate") < _ROUGH) > allowed
        for _ in range(_CHECKS * (check > 0)):
            if self.steps is None and not is_rough():
                break
            records = self._run(check, 1e-9)
            self._pool_steps(_SHRINK if is_rough() else 1.0)

    def refine(self, steps: int, is_last: bool) -> None:
        self._pool_steps()
        if is_last:
            self._settle_step(steps)
        else:
            self._fit(self._run(steps, min(10 / steps, 0.5)), leeway=4.0)
