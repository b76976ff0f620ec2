"""Stratified points under a VEGAS map."""

from typing import Any

import numpy as np

from ..plain_draws import streams

INSIDE = 2.0**-53  # how near an end of (0, 1) a point may come
_STREAMS = 64  # of a slab


def points(sweep: Any, seed: int, slab: int, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With a column for each of a slab's points: its bin along each axis, its place after the map, and its weight."""
    (strata, weights), dim = sweep.points[:, part], len(sweep.cuts)
    steps = -(-len(strata) // _STREAMS)
    states = streams.Streams(seed, _STREAMS * slab + np.arange(_STREAMS)).state.T
    sources = [streams.generator_at(state).bit_generator for state in states]
    u = streams.uniform(np.array([source.random_raw((steps, dim)) for source in sources])).T.reshape(dim, -1)
    cells = np.array(np.unravel_index(strata.astype(int), sweep.cuts[::-1])[::-1])
    before = (cells + u[:, : len(strata)]) * (1 / np.array(sweep.cuts)[:, None])
    bins = sweep.edges.shape[1] - 1
    index = np.minimum(np.floor(before * bins), bins - 1).astype(int)
    left, width = (np.take_along_axis(x, index, 1) for x in (sweep.edges, np.diff(sweep.edges)))
    after = np.clip(left + (before * bins - index) * width, INSIDE, 1 - INSIDE)
    return index, after, weights * np.prod(width * bins, axis=0)
