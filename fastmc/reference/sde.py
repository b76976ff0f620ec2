"""The paths of an SDE."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..plain_draws.streams import Streams
from ..status import Status
from . import boundaries, jumps, schemes


def steps(times: np.ndarray, t0: float, dt: float) -> Iterator[tuple[float, int | None, float | None]]:
    """Each time visited, the output due then if any, and the length of the step that follows, or None at the end."""
    t, k, on_grid, due = t0, 0, True, None
    for j, target in enumerate(times.tolist()):
        slack = 1e-7 * dt + 2.0**-50 * abs(target)
        arrived = j == 0 and target - t0 <= 2.0**-50 * abs(t0)
        while not arrived:
            ahead, whole = t0 + (k + 1) * dt, on_grid
            arrived, on_grid = ahead >= target - slack, ahead <= target + slack
            after = ahead if on_grid else max(target, t)
            yield t, due, dt if whole and on_grid else after - t
            t, k, due = after, k + on_grid, None
        due = j
    yield t, due, None


class Paths:
    """One that has stopped holds its state, and one that has failed its last sound state."""

    def __init__(self, equation: Any, indices: np.ndarray, streams: Streams, x0: np.ndarray, extremes: bool) -> None:
        self.equation, self.indices, self.streams, self.extremes = equation, indices, streams, extremes
        self.x = np.broadcast_to(x0, (len(indices), equation.dim)).copy()
        self.lowest, self.highest = self.x.copy(), self.x.copy()
        self.status, self.time, self.count, self.hazard = np.zeros((4, len(indices)))
        if equation.jumps:
            self.hazard = np.array([jumps.begin(side, 0)[0] for side in streams.side[:, None]])

    def call(self, function: Any, t: Any, x: np.ndarray, which: Any) -> np.ndarray:
        return function.batch(self.indices[which], t, x if self.equation.shape else x[:, 0])

    def end(self, which: np.ndarray, status: Any, t: Any) -> None:
        self.status[which], self.time[which] = status, t

    @property
    def running(self) -> np.ndarray:
        return np.flatnonzero(self.status == 0)

    def ends(self) -> np.ndarray:
        """Each one's status, the time of that, its state, and then its jumps and its extremes, if those are kept."""
        counts = [self.count] * bool(self.equation.jumps)
        return np.vstack([self.status, self.time, self.x.T, *counts, *[self.lowest.T, self.highest.T] * self.extremes])

    def step(self, t: float, h: float, dw: np.ndarray, place: int, share: Any = None, bend: Any = None) -> None:
        """`place` numbers the step, for its words of the side stream.

        Each path may have a `share` of the step at which it reads the terms, and the `bend` of its W at the middle.
        """
        if len(live := self.running):
            read_at = None if share is None else t + h * share[live]
            self._diffuse(live, t, h, dw[live], place, read_at, None if bend is None else bend[live])
        if self.equation.jumps and len(live := self.running):
            self._jump(live, t, h)

    def _words(self, live: np.ndarray, place: int) -> np.ndarray:
        dim = self.equation.dim
        return np.array([self.streams.side_word(place * dim + k)[live] for k in range(dim)]).T

    def _diffuse(self, live: np.ndarray, t: float, h: float, dw: Any, place: int, read_at: Any, bend: Any) -> None:
        equation, old = self.equation, self.x[live]
        call = lambda function, t, x, which: self.call(
            function, t if read_at is None else read_at[which], x, live[which]
        )
        bridged = bool(equation.absorb or equation.reflect or self.extremes)
        new, variance, unsolved, g, shock, centre = schemes.move(equation, call, old, t, h, dw, bridged)
        lowest, highest, finite = old, old, np.isfinite(new).all(axis=1)
        if bridged:
            words = self._words(live, place)
        if equation.calm:
            new = boundaries.stay_off(new, centre, shock, variance, *equation.calm)
        if equation.pushing and bend is not None:
            middle, later = (old + new) / 2 + schemes.mixed(g, bend), self._words(live, place + 1)
            pushed = boundaries.reflect(old, middle, variance / 2, words, *equation.pushing)[0]
            new = boundaries.reflect(pushed, pushed + (new - middle), variance / 2, later, *equation.pushing)[0]
        elif equation.pushing or self.extremes:
            walls = equation.pushing or (-np.inf, np.inf)
            new, lowest, highest = boundaries.reflect(old, new, variance, words, *walls)
        if equation.calm:
            new, lowest, highest = np.clip([new, lowest, highest], *equation.calm)
        finite &= np.isfinite(new).all(axis=1)
        if equation.absorb:
            new, hit, began = boundaries.absorb(old, new, variance, words, *equation.absorb)
            lowest, highest = (np.where(began[:, None], old, np.clip(x, *equation.absorb)) for x in (lowest, highest))
            self.end(live[hit], Status.STOPPED, np.where(began, t, t + h / 2)[hit])
        self.end(live[~finite], Status.FAILED, t)
        self.end(live[unsolved], Status.UNSOLVED, t)
        self.x[live] = np.where((finite & ~unsolved)[:, None], new, old)
        self._visit(live, np.array([lowest, highest]))

    def _visit(self, which: Any, states: np.ndarray) -> None:
        self.lowest[which] = np.minimum(self.lowest[which], states.min(axis=0))
        self.highest[which] = np.maximum(self.highest[which], states.max(axis=0))

    def _jump(self, live: np.ndarray, t: float, h: float) -> None:
        at_each = lambda rate: rate if isinstance(rate, float) else self.call(rate, t, self.x[live], live)
        rates = [at_each(kind.rate) for kind in self.equation.jumps]
        left = self.hazard[live] - sum(rates) * h
        quiet = (left >= 0) & (np.min(np.broadcast_arrays(*rates), axis=0) >= 0)
        self.hazard[live[quiet]] = left[quiet]
        for k in live[~quiet].tolist():
            before = self.x[k].copy(), self.hazard[k], int(self.count[k])
            after = jumps.run(self.equation, self.indices[k], self.streams.side[[k]], *before, t, h)
            self.x[k], self.hazard[k], self.count[k], self.status[k], self.time[k] = after[:5]
            self._visit(k, np.array([self.x[k], *after.visited]))


def solve(job: Any, first: int, x0: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill `out`, and return the paths' `ends`."""
    indices = first + np.arange(len(out))
    streams = Streams(job.seed, indices)
    paths = Paths(job.equation, indices, streams, x0, job.extremes)
    for index, (t, due, h) in enumerate(steps(job.times, job.t0, job.dt)):
        if job.until is not None and len(live := paths.running):
            hit = paths.call(job.until, t, paths.x[live], live)
            paths.end(live[hit != 0], np.where(np.isnan(hit[hit != 0]), Status.FAILED, Status.STOPPED), t)
        if due is not None and job.observe is None:
            out[:, due] = paths.x.reshape(out[:, due].shape)
        elif due is not None and len(live := np.flatnonzero(paths.status <= Status.STOPPED)):
            out[live, due] = seen = paths.call(job.observe, t, paths.x[live], live)
            paths.end(live[~np.isfinite(seen).reshape(len(live), -1).all(axis=1)], Status.FAILED, t)
        if h is not None and len(paths.running):
            drawn = job.noise is None
            dw = np.sqrt(h) * streams.normals(job.equation.noises) if drawn else job.noise[indices - job.first, index]
            paths.step(t, h, dw, index)
    return paths.ends()
