"""Judging from a sample's extremes whether the error bar of its mean can be trusted.

An interval misses when the values that matter have not been seen yet, and then the sample looks tame. So the test is
not of the largest value, but of how quickly the few dozen largest grow: Hill's (1975) estimate of 1/α for a tail like
x^-α. Above ½ the variance is infinite, or as good as infinite at this size of sample.
"""

import math
from typing import NamedTuple

import numpy as np

from ..engine.scheduling.extremes import Extremes, room_for

_FEW = 10  # values that differ from all the rest
_SMALL_RANGE = 20  # of whole numbers that are taken for counts, whose size is known
_REPEATS = 3
_LEAST_RANKS = 8  # that Hill's estimate needs
REMEDY = "Run more, or draw such values more often, as importance sampling or adaptive=True does"


class Diagnosis(NamedTuple):
    skew: np.ndarray  # of each mean's own law, or 0 where that is within chance
    doubt: str | None


def _skew(n: int, mean: np.ndarray, sd: np.ndarray, ranked: np.ndarray) -> np.ndarray:
    """Whenever the skew matters, nearly all of it is in the extremes."""
    z = (ranked[..., : n // 2] - np.stack([mean, -mean])[..., None]) / sd[..., None]
    cubes = np.sum(z**3, axis=-1)
    of_values = np.nan_to_num((cubes[0] - cubes[1]) / n)
    return np.where(np.abs(of_values) > 3 * math.sqrt(6 / n), of_values / math.sqrt(n), 0.0)


def _hill(excess: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """From the first `ranks` of each falling row of positive values, over the next one."""
    logs = np.log(excess / np.take_along_axis(excess, ranks[..., None], -1))
    return np.sum(logs, axis=-1, where=np.arange(excess.shape[-1]) < ranks[..., None]) / ranks


def _grain(excess: np.ndarray) -> np.ndarray:
    """The least gap between falling values that end in 0. It is the unit of counts, and next to nothing otherwise."""
    gaps = -np.diff(excess.clip(0), append=0.0)
    return np.min(gaps, axis=-1, where=gaps > 1e-9 * excess[..., :1], initial=np.inf, keepdims=True)


def _heavy_and_rare(n: int, mean: np.ndarray, ranked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each side of each component, whether its tail is heavy, and whether it is a handful of unknown size."""
    used = min(ranked.shape[-1], round(1.3 * math.sqrt(n)))
    # Measured from the other side's extremes, two tails that balance each other are light, and so is their mean's law.
    origin = -ranked[::-1, ..., used - 1]
    excess = ranked[..., :used] - origin[..., None]
    apart = np.sum(excess > 0, axis=-1)
    # Where most values are the same, as for a payoff that is mostly 0, the extremes may be half of all the others.
    total = n * (np.stack([mean, -mean]) - origin)
    in_tail = np.sum(np.cumsum(excess, axis=-1) < 0.45 * total[..., None], axis=-1)
    in_tail = np.where(apart < used, apart // 5, np.clip(in_tail, used // 4, used - 1))
    ranks = np.maximum(np.where(ranked[::-1, ..., 0] == -origin, in_tail, used - 1), 1)
    # A few values tell the size of others like them, if they are small multiples of one that comes again and again.
    grain = _grain(excess)
    multiples = excess.clip(0) / grain
    are_counts = (abs(multiples - np.rint(multiples)) < 1e-6).all(axis=-1) & (multiples[..., 0] <= _FEW)
    are_counts &= apart >= _REPEATS
    excess = excess + grain  # or else the step from 1 to 2 would pass for a doubling
    heavy = (ranks >= _LEAST_RANKS) & (_hill(excess, ranks) > 0.44 + 0.85 / np.sqrt(ranks))
    heavy &= _hill(excess, np.maximum(ranks // 4, 1)) > 0.33  # or else it is a second hump, and no tail
    return heavy, (apart > 0) & (apart < min(_FEW, used - 1)) & ~are_counts


def diagnose(n: int, mean: np.ndarray, sd: np.ndarray, extremes: Extremes, judged: np.ndarray) -> Diagnosis:
    """Of the components that are `judged`."""
    if n < 2 * _LEAST_RANKS:
        return Diagnosis(np.zeros(np.shape(mean)), None)
    with np.errstate(all="ignore"):
        skew = np.where(judged, _skew(n, np.asarray(mean), np.asarray(sd), extremes.ranked), 0.0)
        heavy, rare = (sides.any(axis=0) & judged for sides in _heavy_and_rare(n, mean, extremes.ranked))
    are_whole = (extremes.ranked[..., :_FEW] % 1 == 0).all(axis=(0, -1))
    doubted = heavy | rare & ~(are_whole & (extremes.ranked[..., 0].sum(axis=0) <= _SMALL_RANGE))
    if not doubted.any():
        return Diagnosis(skew, None)
    first = tuple(np.argwhere(doubted)[0].tolist())
    which = f" in {doubted.sum():,} of {doubted.size:,} components, the first at {list(first)}" * (doubted.size > 1)
    if heavy[first]:
        cause = f"the values have a heavy tail{which}: rare large ones carry the mean, and the variance may be infinite"
    else:
        cause = f"all but a few of the {n:,} values are the same{which}, and those few carry the mean"
    return Diagnosis(skew, f"{cause}. The estimate and its error bar may be far off. {REMEDY}")


def all_zero(n: int) -> str:
    return (
        f"all {n:,} values of a quantity are zero. Its error bar is that of the probability of a nonzero value, "
        "and says nothing of how large one would be; run more, or use importance sampling"
    )


def of_series(blocks: np.ndarray, kind: str) -> Diagnosis:
    """From the means of stretches of a chain, each so long that they are about independent."""
    mean, sd = blocks.mean(axis=0), blocks.std(axis=0)
    skew, doubt = diagnose(len(blocks), mean, sd, Extremes.of(blocks, room_for(mean.size)), sd > 1e-14 * abs(mean))
    return Diagnosis(skew, None if kind == "b" else all_zero(len(blocks)) if not blocks.any() else doubt)


def reach(skew: np.ndarray, quantile: np.ndarray) -> np.ndarray:
    """In standard errors, how far an interval must go on the side of the skew, by Hall's (1992) transformation."""
    size = np.maximum(np.abs(skew), 1e-6)
    return np.where(skew == 0, quantile, 3 / size * (1 - np.cbrt(1 - size * (quantile + size / 6))))
