"""Metropolis-Hastings, for a stretch of steps."""

from typing import Any

import numpy as np

from ..plain_draws import ziggurat
from ..plain_draws.generator import Generator, OutOfDraws
from ..plain_draws.streams import Streams
from ..status import Status
from . import bulk


def _propose(
    job: Any, stretch: Any, streams: Streams, call: Any, x: np.ndarray, scale: np.ndarray
) -> tuple[Any, Any, Any]:
    """The points proposed, whether each is a proposal at all, and the log of the Hastings ratio."""
    n, dim = x.shape
    if job.independent is not None:
        draws, density = bulk.Draws(streams.word, n), job.independent._logpdf
        drawn = job.independent._twin(draws).reshape(n, dim)
        y = np.where(draws.accepted[:, None], drawn, x)
        for k, _ in draws.complaints:
            y[k] = np.nan
        return y, draws.accepted, density(x.reshape(n, *job.space.shape)) - density(y.reshape(n, *job.space.shape))
    if job.draw is None:
        z = streams.normals(dim)
        return (
            x
            + scale[:, None]
            * (np.einsum("ij,cj->ci", stretch.tuning, z) if stretch.tuning.ndim == 2 else stretch.tuning * z),
            True,
            0.0,
        )
    y = np.full(x.shape, np.nan)
    for k in range(n):
        rng = Generator(streams.state[:, k], job.MAX_DRAWS + int(streams.state[3, k]))
        try:
            y[k] = job.draw.quickly_at(stretch.first + k, rng, x[k].reshape(job.space.shape))
        except OutOfDraws:
            continue
        streams.state[:, k] = np.array(rng.latest.state, np.uint64) if np.isfinite(y[k]).all() else rng.state
    y = np.where(job.integer & (y != np.floor(y)), np.nan, y)
    known = np.where(np.isfinite(y), y, x)
    return y, True, 0.0 if job.reverse is None else call(job.reverse, x, known) - call(job.reverse, known, x)


def run(job: Any, stretch: Any, out: np.ndarray) -> Any:
    """Fill `out` with the draws, or with each batch's origin and sums. Returns the state after the stretch."""
    state, n = stretch.state, len(out)
    chains, streams = stretch.first + np.arange(n), Streams(job.seed, stretch.first + np.arange(n))
    streams.state = state.stream.T.copy()
    x, level, scale, accepted, tried = (
        np.array(a) for a in (state.x, state.level, state.scale, state.accepted, state.tried)
    )
    status, time, culprit, origin = np.zeros(n), np.zeros(n), x.copy(), x.copy()
    sums, j = np.zeros((2, *x.shape)), 0

    def call(function: Any, *points: np.ndarray) -> np.ndarray:
        return function.batch(chains, *[point.reshape(n, *job.space.shape) for point in points])

    for step in range(int(stretch.marks[-1])):
        y, proposed, hastings = _propose(job, stretch, streams, call, x, scale)
        finite = np.isfinite(y).all(axis=1)
        new = level if job.log_density is None else call(job.log_density, np.where(finite[:, None], y, x))
        new = np.where(finite, new, np.nan)
        gain = np.where(new == -np.inf, -np.inf, new - level + hastings)
        fails = ~(gain < np.inf) & (status == 0)
        status[fails], time[fails], culprit[fails] = Status.FAILED, stretch.done + step, y[fails]
        if fails.any():
            break
        moves = proposed & (-ziggurat.exponential(streams.side_word(stretch.done + step)) < gain)
        x[moves], level[moves] = y[moves], new[moves]
        accepted, tried, scale = accepted + moves, tried + proposed, scale * np.where(moves, *job.nudges(stretch.gain))
        if (step + 1) % job.thin == 0:
            sums += x - origin, (x - origin) ** 2
        if step + 1 == stretch.marks[j]:
            out[:, j] = np.stack([origin, *sums], axis=1) if job.summed else x
            origin, sums[:], j = x.copy(), 0, j + 1
    return (
        status,
        time,
        culprit,
        state._replace(stream=streams.state.T, x=x, level=level, scale=scale, accepted=accepted, tried=tried),
    )
