"""The parts of an SDE's step in lanes: the scheme, and the test of its barriers."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.lanes import vmath
from ..engine.lanes.graph import FLAG, Value, any_of, dot, fma, when, where

_OUT_OF_REACH = 19.0  # a bridge touches with probability exp(-2·this) or less, which is below any uniform draw
Term = Callable[[Sequence[Value]], np.ndarray]  # the drift or the diffusion, at the step's time


class Move(NamedTuple):
    start: Sequence[Value]
    end: list[Value]
    variance: list[Value]  # of each component's noise


def _for_each(values: np.ndarray, dim: int) -> list[Value]:
    return values.ravel().tolist() * (dim // values.size)


def move(
    drift: Term,
    diffusion: Term,
    x: Sequence[Value],
    z: Sequence[Value],
    h: Value,
    root_h: Value,
    milstein: bool = False,
) -> Move:
    """A step of Euler-Maruyama or of derivative-free Milstein, on the standard normals `z`."""
    dw = [root_h * normal for normal in z]
    end = [fma(a, h, old) for a, old in zip(_for_each(drift(x), len(x)), x, strict=True)]
    g = diffusion(x)
    if g.ndim == 2:
        return Move(
            x, [dot(row, dw, start) for row, start in zip(g, end, strict=True)], [dot(row, row) * h for row in g]
        )
    diagonal = _for_each(g, len(x))
    end = [fma(*terms) for terms in zip(diagonal, dw, end, strict=True)]
    if milstein:
        further = _for_each(diffusion([old + b * root_h for old, b in zip(x, diagonal, strict=True)]), len(x))
        terms = zip(further, diagonal, z, end, strict=True)
        end = [fma(b1 - b0, fma(n, n, -1.0) * (root_h / 2), total) for b1, b0, n, total in terms]
    return Move(x, end, [b * b * h for b in diagonal])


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
