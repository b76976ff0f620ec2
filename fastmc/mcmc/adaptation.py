"""The warm-up of a random walk, which learns its covariance and scale.

In each short window every chain tunes its own scale, and the spread within chains, measured in the coordinates of the
present proposal, reshapes it. A direction that is too narrow thus grows several times a window, so scales that differ
by many orders and near-perfect correlations are found in few. The last long window only sets the scale.
"""

import math

import numpy as np

from .warmup import Warmup, ran_off

_POINTS = 400  # of each chain that a window looks at


class WalkWarmup(Warmup):
    most_searches = 150

    @property
    def usual(self) -> float:
        """The best scale for a normal target."""
        return 2.38 / math.sqrt(self.dim)

    def search_length(self, searches: int) -> int:
        window = max(30 * self.dim, 40) * math.ceil(math.sqrt(max(self.dim, 16) / self.chains))
        return window if self.steps is None else min(window, max(self.steps // 25, 10))

    def _run(self, steps: int, gain: float) -> tuple[np.ndarray, float]:
        """Some of the points visited, in the proposal's coordinates, and how many moves were made."""
        sampler, count = self.sampler, min(steps, max(min(_POINTS, 2**16 // self.chains), 4))
        points, start = np.empty((self.chains, count, self.dim)), sampler.state
        sampler.advance(self.session, np.arange(1, count + 1) * steps // count, points, gain, nearby=True)
        offsets = points - points[0, -1]
        for k, row in enumerate(sampler.tuning):  # forward substitution
            offsets[..., k] = (offsets[..., k] - np.einsum("cpj,j->cp", offsets[..., :k], row[:k])) / row[k]
        return offsets, float((sampler.state.accepted - start.accepted).sum())

    def _reshape(self, points: np.ndarray, moves: float, settled: bool) -> np.ndarray:
        """Fit the proposal to the points. Returns how its variance changed along each of its axes."""
        sampler, within = self.sampler, points - points.mean(axis=1, keepdims=True)
        sizes = (within**2).mean(axis=(1, 2))
        if not settled:  # a chain that is still far out, with long steps, counts for no more than the others
            within *= np.sqrt(np.minimum(np.median(sizes) / np.maximum(sizes, 1e-300), 1))[:, None, None]
        spread = np.einsum("cpi,cpj->ij", within, within) / (within.shape[0] * within.shape[1])
        prior = (float(np.median(sampler.state.scale)) / self.usual) ** 2
        spread = (moves * spread + 2 * self.dim * prior * np.eye(self.dim)) / (moves + 2 * self.dim)
        if not (np.isfinite(spread).all() and abs(sampler.tuning).max() * math.sqrt(spread.max()) < 1e100):
            raise ran_off()
        if settled and self.chains > 1:
            centres = points.mean(axis=1) - points.mean(axis=(0, 1))
            between = np.einsum("ci,cj->ij", centres, centres) / self.chains
            if np.trace(np.linalg.solve(spread, between)) < 10 + self.dim:  # else they sit in separate modes
                spread += between
        spread += 1e-9 * np.trace(spread) * np.eye(self.dim)
        if np.diag(sampler.tuning).min() * math.sqrt(np.diag(spread).min()) > 1e-150:
            sampler.tuning = np.einsum("ij,jk->ik", sampler.tuning, np.linalg.cholesky(spread))
        scales = sampler.state.scale / math.sqrt(prior) if not settled else np.full(self.chains, self.usual)
        sampler.state = sampler.state._replace(scale=scales.clip(self.usual / 30, self.usual * 30))
        return np.linalg.eigvalsh(spread)

    def search(self, steps: int) -> bool:
        change = self._reshape(*self._run(steps, 0.3), settled=False)
        return bool(change[0] > 0.2 and change[-1] < 3)

    def lengths(self, rest: int | None) -> list[int]:
        rest = max(16 * self.search_length(0), 1000) if rest is None else rest
        reshaping = [length for length in (rest // 4, rest // 2) if length >= 10]
        return [*reshaping, rest - sum(reshaping)]

    def refine(self, steps: int, is_last: bool) -> None:
        """Every chain ends with one common scale, which is put into the root."""
        if not is_last:
            self._reshape(*self._run(steps, min(5 / steps, 0.1)), settled=True)
            return
        self._run(steps, min(12 / steps, 0.2))
        self.sampler.tuning = self.sampler.tuning * np.exp(np.log(self.sampler.state.scale).mean())
        self.sampler.state = self.sampler.state._replace(scale=np.ones(self.chains))
