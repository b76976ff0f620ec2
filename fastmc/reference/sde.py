"""Euler-Maruyama and derivative-free Milstein paths."""

from collections.abc import Iterator
from functools import partial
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


def move(drift: Any, diffusion: Any, x: np.ndarray, z: np.ndarray, h: float, milstein: bool = False) -> tuple[Any, Any]:
    """The states after a step, and the variance of each component's noise."""
    new, g = x + drift(x).reshape(len(x), -1) * h, diffusion(x)
    if g.ndim == 3:
        return new + np.einsum("pij,pj->pi", g, np.sqrt(h) * z), (g * g).sum(axis=2) * h
    g = g.reshape(len(x), -1)
    new = new + g * (np.sqrt(h) * z)
    if milstein:
        new += (diffusion(x + g * np.sqrt(h)).reshape(g.shape) - g) * ((z * z - 1) * (np.sqrt(h) / 2))
    return new, g * g * h


def absorb(x: Any, new: Any, variance: Any, u: Any, low: Any, high: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The states, which paths' Brownian bridges touched a barrier, and which were on or beyond one already."""
    below = (new <= low) | (x <= low) | (u < np.exp(-2 * (x - low) * (new - low) / variance))
    above = (new >= high) | (x >= high) | (1 - u < np.exp(-2 * (high - x) * (high - new) / variance))
    below &= (new < high) & (x < high)
    at_start = ((x <= low) | (x >= high)).any(axis=1)
    placed = np.where(at_start[:, None], x, np.where(below, low, np.where(above, high, new)))
    return placed, (below | above).any(axis=1), at_start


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
        drift, diffusion = (partial(call, term, live, t) for term in (model.drift, model.diffusion))
        new, variance = move(drift, diffusion, old, z, h, model.milstein)
        finite = np.isfinite(new).all(axis=1)
        if model.absorb is not None:
            u = np.array([uniform(streams.side_word(index * dim + k)[live]) for k in range(dim)]).T
            new, hit, began = absorb(old, new, variance, u, *model.absorb)
            end(live[hit], 1, np.where(began, t, t + h / 2)[hit])
        end(live[~finite], 2, t)
        x[live[finite]] = new[finite]
    return np.vstack([status, time, x.T])
