"""The barriers of an SDE, in lanes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.lanes import vmath
from ..engine.lanes.graph import FLAG, Value, any_of, when, where
from .schemes import Move

_OUT_OF_REACH = 19.0  # a bridge touches with probability exp(-2·this) or less, which is below any uniform draw


class Absorption(NamedTuple):
    hit: Value
    at_start: Value  # whether the path was on or beyond a barrier already
    end: list[Value]


def absorb(step: Move, barriers: tuple[np.ndarray, np.ndarray], uniforms: Sequence[Value], moving: Value) -> Absorption:
    """Whether the Brownian bridge of the step touches a barrier. A component that does is put on it."""
    graph, (low, high) = moving.graph, barriers
    near, began, hits, placed = [], [], [], []
    for k, (old, end, variance, u) in enumerate(zip(*step, uniforms, strict=True)):
        place, beyond = end, False
        for bound, sign, draw in ((high[k], -1.0, 1 - u), (low[k], 1.0, u)):
            if math.isfinite(bound):
                barrier = graph.parameter(float(bound))
                before, after = sign * (old - barrier), sign * (end - barrier)
                across = (before <= 0) | (after <= 0)
                touched = across | (draw < vmath.exp(-2 * before * after / variance))
                place, beyond = where(touched & ~graph.convert(beyond, FLAG), barrier, place), across
                near.append(before * after <= _OUT_OF_REACH * variance)
                began.append(before <= 0)
                hits.append(touched)
        placed.append(place)
    at_start = any_of(began)
    placed = [where(at_start, old, place) for old, place in zip(step.start, placed, strict=True)]
    hit, *placed = when(any_of(near) & moving, [any_of(hits), *placed], [False, *step.end], rare=False)
    return Absorption(hit, at_start, placed)
