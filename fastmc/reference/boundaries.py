"""The extremes, the reflection and the absorption of a step's Brownian bridge.

One extreme tells exactly how far one wall pushes. Between two walls, a bridge is first cut into pieces so `NARROW` that
under one in 10⁸ crosses from wall to wall by its noise. A path forgets its start once its variance passes `FORGETTING`,
so only that last part of a longer step is followed. Both are variances, over the square of the walls' distance.

Where the noise dies away at a wall, a true path is never pushed, and only a step's normal tail goes beyond. To reflect
that would add to the mean at each step. So near such a wall the distance from it is lognormal, with the step's own mean
and variance.
"""

from typing import Any

import numpy as np

from ..plain_draws import ziggurat
from ..plain_draws.ziggurat import hashed, uniform

NARROW, FORGETTING = 1 / 36, 8.0
WIDEST = 1e100  # of that variance, over the square of the mean


def _reflected(start: Any, end: Any, variance: Any, words: np.ndarray, low: Any, high: Any) -> np.ndarray:
    u, gap = uniform(words), end - start
    below, above = ((np.sqrt(gap**2 - 2 * variance * np.log(v)) - np.abs(gap)) / 2 for v in (u, 1 - u))
    lowest, highest = np.minimum(start, end) - below, np.maximum(start, end) + above
    least, most = low + (end - lowest), high - (highest - end)
    rising, falling = np.minimum(np.maximum(end, least), most), np.maximum(np.minimum(end, most), least)
    end = np.clip(np.where(gap > 0, rising, falling), low, high)
    return np.clip([end, np.minimum(lowest, end), np.maximum(highest, end)], low, high)


def _in_pieces(start: Any, end: Any, variance: Any, words: np.ndarray, low: Any, high: Any) -> np.ndarray:
    kept = np.minimum(variance, FORGETTING * (high - low) ** 2)
    gap = kept / variance * (end - start) + np.sqrt(kept * (1 - kept / variance)) * ziggurat.normal(hashed(words, 0))
    pieces, result = np.ceil(kept / (NARROW * (high - low) ** 2)), np.array([start] * 3)
    for done in range(int(pieces.max())):
        left, (x, lowest, highest) = pieces - done, result
        change = gap / left + np.sqrt(kept / pieces * (1 - 1 / left)) * ziggurat.normal(hashed(words, 2 * done + 1))
        new = _reflected(x, x + change, kept / pieces, hashed(words, 2 * done + 2), low, high)
        result = np.where(left > 0, [new[0], np.minimum(lowest, new[1]), np.maximum(highest, new[2])], result)
        gap = gap - change
    return result


def reflect(start: Any, end: Any, variance: Any, words: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """The end, the lowest and the highest point of each path's components. A wall may be infinite."""
    arrays = np.broadcast_arrays(start, end, variance, words, low, high)
    result = _reflected(*arrays)
    if (close := arrays[2] > NARROW * (high - low) ** 2).any():
        result[:, close] = _in_pieces(*[array[close] for array in arrays])
    return result


def stay_off(end: Any, centre: Any, shock: Any, variance: Any, low: Any, high: Any) -> np.ndarray:
    sign, gap = np.where(centre - low < high - centre, 1, -1), np.minimum(centre - low, high - centre)
    spread = np.log1p(np.minimum(variance / gap**2, WIDEST))
    growth = np.exp(sign * shock * np.sqrt(spread / variance) - spread / 2)
    end = np.where(variance > NARROW * gap**2, centre + sign * gap * (growth - 1), end)
    return np.clip(np.where((gap <= 0) & np.isfinite(end), centre, end), low, high)


def absorb(x: Any, new: Any, variance: Any, words: np.ndarray, low: Any, high: Any) -> tuple[Any, Any, Any]:
    """The states, which paths' bridges touched a barrier, and which were on or beyond one already."""
    u = uniform(words)
    below = (new <= low) | (x <= low) | (u < np.exp(-2 * (x - low) * (new - low) / variance))
    above = (new >= high) | (x >= high) | (1 - u < np.exp(-2 * (high - x) * (high - new) / variance))
    below &= (new < high) & (x < high)
    at_start = ((x <= low) | (x >= high)).any(axis=1)
    placed = np.where(at_start[:, None], x, np.where(below, low, np.where(above, high, new)))
    return placed, (below | above).any(axis=1), at_start
