"""One level of multilevel Monte Carlo."""

from typing import Any

import numpy as np

from ..plain_draws.streams import Streams, uniform
from ..status import Status
from . import sde

FIRST_PLACE = 2**62  # of the side stream, for the times at which steps read the terms


def solve(job: Any, first: int, out: np.ndarray) -> np.ndarray:
    """Fill `out`. Returns the `ends` of each pair: those of its path, unless only the partner failed."""
    n, noises = len(out), job.equation.noises
    streams = Streams(job.seed, first + np.arange(n))
    own, partner = (sde.Paths(job.equation, np.zeros(n, int), streams, job.x0, extremes=False) for _ in range(2))
    for index, (t, _, h) in enumerate(sde.steps(job.times, job.t0, job.dt)):
        if h is None:
            break
        words = [streams.side_word(FIRST_PLACE + 2 * index + turn) for turn in range(2)]
        u, v = map(uniform, words)
        if job.paired:
            early, late = np.split(np.sqrt(h / 2) * streams.normals(2 * noises), 2, axis=1)
            own.step(t, h / 2, early, 2 * index, u)
            own.step(t + h / 2, h / 2, late, 2 * index + 1, v)
            partner.step(t, h, early + late, 2 * index, np.where(words[0] % 2 == 0, u, 1 + v) / 2, (early - late) / 2)
        else:
            dw = np.sqrt(h) * streams.normals(noises)
            own.step(t, h, -dw, 2 * index + 1, u)
            partner.step(t, h, dw, 2 * index, 1 - u)
    payoff, partners = _payoff(job.observe, own, t), _payoff(job.observe, partner, t)
    if job.paired:
        out[:, 0], out[:, 1] = payoff - partners, payoff
    else:
        out[:, 0] = 0.5 * payoff + 0.5 * partners
    return np.where(own.status > Status.STOPPED, own.ends(), partner.ends())


def _payoff(g: Any, paths: sde.Paths, t_end: float) -> np.ndarray:
    times = np.where(paths.status == Status.STOPPED, np.minimum(paths.time, t_end), t_end)
    values = paths.call(g, times, paths.x, slice(None))
    broken = ~np.isfinite(values).reshape(len(values), -1).all(axis=1) & (paths.status <= Status.STOPPED)
    paths.end(broken, Status.FAILED, times[broken])
    return values
