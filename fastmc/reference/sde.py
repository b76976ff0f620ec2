"""Euler-Maruyama and derivative-free Milstein paths."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .streams import Streams, uniform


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


def _absorbed(x: Any, new: Any, variance: Any, u: Any, low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which components touched each barrier, judged by the Brownian bridge from x to new."""
    below = (new <= low) | (x <= low) | (u < np.exp(-2 * (x - low) * (new - low) / variance))
    above = (new >= high) | (x >= high) | (1 - u < np.exp(-2 * (high - x) * (high - new) / variance))
    return below & (new < high) & (x < high), above


def solve(model: Any, seed: int, first: int, x0: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill `out`. Returns each path's status (1 stopped, 2 failed), the time of that, and its state then."""
    n, dim = len(out), x0.shape[1]
    paths = first + np.arange(n)
    streams, x = Streams(seed, paths), np.broadcast_to(x0, (n, dim)).copy()
    status, time = np.zeros(n), np.zeros(n)

    def call(function: Any, which: np.ndarray, t: float, at: np.ndarray) -> np.ndarray:
        return function.batch(paths[which], t, at if model.state_shape else at[:, 0])

    def end(which: np.ndarray, code: Any, t: Any) -> None:
        status[which], time[which] = code, t

    for index, (t, due, h) in enumerate(steps(model.times, model.t0, model.dt)):
        if model.until is not None and len(live := np.flatnonzero(status == 0)):
            hit = call(model.until, live, t, x[live])
            end(live[hit != 0], np.where(np.isnan(hit[hit != 0]), 2, 1), t)
        if due is not None and model.observe is None:
            out[:, due] = x.reshape(out[:, due].shape)
        elif due is not None and len(live := np.flatnonzero(status < 2)):
            out[live, due] = seen = call(model.observe, live, t, x[live])
            end(live[~np.isfinite(seen).reshape(len(live), -1).all(axis=1)], 2, t)
        if h is None or not len(live := np.flatnonzero(status == 0)):
            continue

        old, z = x[live], streams.normals(model.noises)[live]
        drift, g = call(model.drift, live, t, old).reshape(len(live), -1), call(model.diffusion, live, t, old)
        if g.ndim == 3:
            noise, variance = np.einsum("pij,pj->pi", g, np.sqrt(h) * z), (g * g).sum(axis=2) * h
        else:
            g = g.reshape(len(live), -1)
            noise, variance = g * (np.sqrt(h) * z), g * g * h
        new = old + drift * h + noise
        if model.milstein:
            change = call(model.diffusion, live, t, old + g * np.sqrt(h)).reshape(g.shape) - g
            new += change * ((z * z - 1) * (np.sqrt(h) / 2))
        finite = np.isfinite(new).all(axis=1)
        if model.absorb is not None:
            low, high = model.absorb
            u = np.array([uniform(streams.side_word(index * dim + k)[live]) for k in range(dim)]).T
            below, above = _absorbed(old, new, variance, u, low, high)
            new, hit = np.where(below, low, np.where(above, high, new)), (below | above).any(axis=1)
            began = ((old <= low) | (old >= high)).any(axis=1)
            new[began] = old[began]
            end(live[hit], 1, np.where(began, t, t + h / 2)[hit])
        end(live[~finite], 2, t)
        x[live[finite]] = new[finite]
    return np.vstack([status, time, x.T])
