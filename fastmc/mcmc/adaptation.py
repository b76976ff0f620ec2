"""The warm-up, which learns a random walk's covariance and scale from all chains together.

First come short windows. In each, every chain tunes its own scale, and the spread within chains, measured in the
coordinates of the present proposal, reshapes it. A direction that is too narrow thus grows several times a window, so
scales that differ by many orders and near-perfect correlations are found in few. Once shape and log-density hold
still, longer windows refine the covariance, and a last one sets the scale.
"""

import math
from typing import Any

import numpy as np

from ..engine.errors import SimulationError, warn
from .sampler import Sampler

_MOST_WINDOWS, _STEADY = 150, 3
_POINTS = 400  # of each chain that a window looks at


class Adapter:
    def __init__(self, sampler: Sampler, session: Any, shared_start: bool) -> None:
        self.sampler, self.session, self.shared_start = sampler, session, shared_start
        self.chains, self.dim = sampler.state.x.shape
        self.target = 0.234 + 0.206 / self.dim  # the best acceptance rate for a normal target, nearly
        self.usual = 2.38 / math.sqrt(self.dim)  # and the scale that gives it
        self.window = max(30 * self.dim, 40) * math.ceil(math.sqrt(max(self.dim, 16) / self.chains))

    def _run(self, steps: int, gain: float) -> tuple[np.ndarray, float]:
        """Some of the points visited, in the proposal's coordinates, and how many moves were made."""
        sampler, count = self.sampler, min(steps, max(min(_POINTS, 2**16 // self.chains), 4))
        points, start = np.empty((self.chains, count, self.dim)), sampler.state
        nudges = math.exp(gain * (1 - self.target)), math.exp(-gain * self.target)
        sampler.advance(self.session, np.arange(1, count + 1) * steps // count, points, nudges, nearby=True)
        offsets = points - points[0, -1]
        for k, row in enumerate(sampler.root):  # forward substitution
            offsets[..., k] = (offsets[..., k] - np.einsum("cpj,j->cp", offsets[..., :k], row[:k])) / row[k]
        return offsets, float((sampler.state.accepted - start.accepted).sum())

    def _scale(self) -> float:
        return float(np.exp(np.log(self.sampler.state.scale).mean()))

    def _reshape(self, points: np.ndarray, moves: float, settled: bool) -> np.ndarray:
        """Fit the proposal to the points. Returns how its variance changed along each of its axes."""
        sampler, within = self.sampler, points - points.mean(axis=1, keepdims=True)
        sizes = (within**2).mean(axis=(1, 2))
        if not settled:  # a chain that is still far out, with long steps, counts for no more than the others
            within *= np.sqrt(np.minimum(np.median(sizes) / np.maximum(sizes, 1e-300), 1))[:, None, None]
        spread = np.einsum("cpi,cpj->ij", within, within) / (within.shape[0] * within.shape[1])
        prior = (float(np.median(sampler.state.scale)) / self.usual) ** 2
        spread = (moves * spread + 2 * self.dim * prior * np.eye(self.dim)) / (moves + 2 * self.dim)
        if not (np.isfinite(spread).all() and abs(sampler.root).max() * math.sqrt(spread.max()) < 1e100):
            raise SimulationError(
                "the chains ran off without bound in the warm-up. log_density must return the log of the density, and "
                "not the density or minus its log; if it does, the target may be improper and need a prior"
            )
        if settled and self.chains > 1:
            centres = points.mean(axis=1) - points.mean(axis=(0, 1))
            between = np.einsum("ci,cj->ij", centres, centres) / self.chains
            if np.trace(np.linalg.solve(spread, between)) < 10 + self.dim:  # else they sit in separate modes
                spread += between
        spread += 1e-9 * np.trace(spread) * np.eye(self.dim)
        if np.diag(sampler.root).min() * math.sqrt(np.diag(spread).min()) > 1e-150:
            sampler.root = np.einsum("ij,jk->ik", sampler.root, np.linalg.cholesky(spread))
        scales = sampler.state.scale / math.sqrt(prior) if not settled else np.full(self.chains, self.usual)
        sampler.state = sampler.state._replace(scale=scales.clip(self.usual / 30, self.usual * 30))
        return np.linalg.eigvalsh(spread)

    def _recall_stragglers(self) -> None:
        """Chains that set out together and lag far below the rest restart from other chains' points."""
        state = self.sampler.state
        order = np.argsort(-state.level, kind="stable")
        lagging = order[state.level[order] < state.level[order[(self.chains - 1) // 4]] - 20 - 2 * self.dim]
        if self.shared_start and len(lagging):
            source = np.arange(self.chains)
            source[lagging] = np.resize(order[: self.chains - len(lagging)], len(lagging))
            self.sampler.state = state._replace(x=state.x[source], level=state.level[source], scale=state.scale[source])

    def _search(self, window: int, most: int) -> bool:
        steady, history = 0, [-math.inf] * _STEADY
        for _ in range(most):
            change = self._reshape(*self._run(window, 0.3), settled=False)
            history.append(float(np.median(self.sampler.state.level)))
            self._recall_stragglers()
            level = history[-1] - history[-1 - _STEADY] < 2 + 3 * math.sqrt(self.dim / self.chains)
            steady = steady + 1 if level and change[0] > 0.2 and change[-1] < 3 else 0
            if steady == _STEADY:
                return True
        return False

    def warm_up(self, steps: int | None) -> None:
        """Take exactly `steps`, or as many as it needs. Every chain ends with one common scale, put into the root."""
        sampler, end = self.sampler, self.sampler.done + (steps or 0)
        window = self.window if steps is None else min(self.window, max(steps // 25, 10))
        with np.errstate(all="ignore"):
            if (
                not self._search(window, _MOST_WINDOWS if steps is None else int(0.6 * steps) // window)
                and steps is None
            ):
                warn(
                    f"the warm-up had not settled after {sampler.done:,} steps; check summary(), or start "
                    "nearer the mode"
                )
            rest = max(16 * window, 1000) if steps is None else end - sampler.done
            for length in (rest // 4, rest // 2):
                if length >= 10:
                    self._reshape(*self._run(length, min(5 / length, 0.1)), settled=True)
                    rest -= length
            if rest:
                self._run(rest, min(12 / rest, 0.2))
        sampler.root, sampler.state = sampler.root * self._scale(), sampler.state._replace(scale=np.ones(self.chains))
