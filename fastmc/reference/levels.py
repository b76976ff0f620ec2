"""One level of multilevel Monte Carlo."""

from typing import Any

import numpy as np

from . import sde
from .streams import Streams, uniform


def solve(model: Any, first: int, out: np.ndarray) -> np.ndarray:
    """Fill `out`. Returns each path's status (2 if it failed), the time of that, and its state then."""
    n, dim, noises = len(out), model.dim, model.noises
    streams, ends = Streams(model.seed, first + np.arange(n)), np.zeros((2 + dim, n))
    states, stop_times = np.tile(model.x0, (2, n, 1)), np.full((2, n), np.inf)

    def call(function: Any, t: Any, x: np.ndarray) -> np.ndarray:
        return function.batch(np.zeros(len(x), int), t, x if model.state_shape else x[:, 0])

    def fail(which: np.ndarray, t: Any, x: np.ndarray) -> None:
        ends[0, which], ends[1, which], ends[2:, which] = 2, t, x.T

    def step(path: int, t: float, h: float, z: np.ndarray, place: int) -> None:
        if not len(live := np.flatnonzero((ends[0] == 0) & (stop_times[path] == np.inf))):
            return
        old = states[path, live]
        new, variance = sde.move(
            lambda x: call(model.drift, t, x), lambda x: call(model.diffusion, t, x), old, z[live], h
        )
        broken = ~np.isfinite(new).all(axis=1)
        fail(live[broken], t, old[broken])
        if model.absorb is not None:
            u = np.array([uniform(streams.side_word(place * dim + k)[live]) for k in range(dim)]).T
            new, hit, at_start = sde.absorb(old, new, variance, u, *model.absorb)
            stop_times[path, live[hit]] = np.where(at_start, t, t + h / 2)[hit]
        states[path, live[~broken]] = new[~broken]

    for index, (t, _, h) in enumerate(sde.steps(model.times, model.t0, model.dt)):
        if h is not None:
            z = streams.normals(noises * (1 + model.paired))
            if model.paired:
                step(0, t, h / 2, z[:, :noises], 2 * index)
                step(0, t + h / 2, h / 2, z[:, noises:], 2 * index + 1)
                z = np.sqrt(0.5) * (z[:, :noises] + z[:, noises:])
            else:
                step(0, t, h, -z, 2 * index + 1)
            step(1, t, h, z, 2 * index)
    times = np.minimum(stop_times, t)
    payoffs = [call(model.observe, when, x) for when, x in zip(times, states, strict=True)]
    for payoff, when, x in zip(payoffs, times, states, strict=True):
        broken = np.flatnonzero(~np.isfinite(payoff).reshape(n, -1).all(axis=1) & (ends[0] == 0))
        fail(broken, when[broken], x[broken])
    if model.paired:
        out[:, 0], out[:, 1] = payoffs[0] - payoffs[1], payoffs[0]
    else:
        out[:, 0] = 0.5 * payoffs[0] + 0.5 * payoffs[1]
    return ends
