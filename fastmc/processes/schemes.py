"""The schemes of an SDE, in lanes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.lanes.graph import Value, dot, fma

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
