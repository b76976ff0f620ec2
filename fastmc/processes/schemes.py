"""The schemes that move an SDE's state through one step, in lanes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine.lanes.graph import REAL, Value, dot, fma, zero
from . import newton
from .noise import Noise
from .terms import Interval, Terms


class Move(NamedTuple):
    start: Sequence[Value]
    end: list[Value]
    variance: list[Value]  # of each component's bridge
    unsolved: Any = False
    bend: Sequence[Value] = ()  # like the noise's, for each component
    shock: Sequence[Value] = ()  # the normal part of each change, which has that variance
    centre: Sequence[Value] = ()  # the mean of each end


def _drifted(x: Sequence[Value], drift: Sequence[Value], h: Value) -> list[Value]:
    return [fma(a, h, old) for a, old in zip(drift, x, strict=True)]


def _shaken(x: Sequence[Value], g: np.ndarray, dw: Sequence[Value]) -> list[Value]:
    if g.ndim == 2:
        return [dot(row, dw, old) for row, old in zip(g, x, strict=True)]
    return [fma(*terms) for terms in zip(g, dw, x, strict=True)]


def _mixed(g: np.ndarray, dw: Sequence[Value]) -> list[Value]:
    return _shaken([zero(dw[0].graph, REAL)] * len(g), g, dw)


def _variance(g: np.ndarray, h: Value) -> list[Value]:
    return [(dot(row, row) if g.ndim == 2 else row * row) * h for row in g]


def _euler(terms: Terms, x: Sequence[Value], time: Interval, noise: Noise) -> Move:
    f, g = terms.drift(time.early, x), terms.diffusion(time.early, x)
    bend, centre = _mixed(g, noise.bend) if noise.bend else (), _drifted(x, f, time.h)
    return Move(x, _shaken(centre, g, noise.dw), _variance(g, time.h), False, bend, _mixed(g, noise.dw), centre)


def _milstein(terms: Terms, x: Sequence[Value], time: Interval, noise: Noise) -> Move:
    """The diffusion at a support point stands in for its derivative."""
    f, g = terms.drift(time.early, x), terms.diffusion(time.early, x)
    support = terms.inside([old + b * time.root_h for old, b in zip(x, g, strict=True)])
    change = np.array([b1 - b0 for b1, b0 in zip(terms.diffusion(time.early, support), g, strict=True)], object)
    second_order = [fma(z, z, -1.0) * (time.root_h / 2) for z in noise.z]
    centre = _drifted(x, f, time.h)
    end = _shaken(_shaken(centre, g, noise.dw), change, second_order)
    return Move(x, end, _variance(g, time.h), shock=_mixed(g, noise.dw), centre=centre)


def _heun(terms: Terms, x: Sequence[Value], time: Interval, noise: Noise) -> Move:
    """The mean of Euler's step and one with the terms at its end, which converges to Stratonovich's solution."""
    first, later = _euler(terms, x, time, noise), time.late
    guess = terms.inside(first.end)
    second = _shaken(_drifted(x, terms.drift(later, guess), time.h), terms.diffusion(later, guess), noise.dw)
    return first._replace(end=[0.5 * (a + b) for a, b in zip(first.end, second, strict=True)])


def _implicit(terms: Terms, x: Sequence[Value], time: Interval, noise: Noise) -> Move:
    """Euler's step, with the drift at its end. Its bridge is damped as its noise is."""
    g = terms.diffusion(time.early, x)
    end, unsolved = newton.solve(terms, time.late, time.h, _shaken(x, g, noise.dw), x)
    factors = newton.damping(terms, time.late, time.h, end)
    variance = [v / (d * d) for v, d in zip(_variance(g, time.h), factors, strict=True)]
    shock = [w / d for w, d in zip(_mixed(g, noise.dw), factors, strict=True)]
    return Move(x, end, variance, unsolved, shock=shock, centre=[y - w for y, w in zip(end, shock, strict=True)])


SCHEMES: dict[str, Callable[[Terms, Sequence[Value], Interval, Noise], Move]] = {
    "euler": _euler,
    "milstein": _milstein,
    "heun": _heun,
    "implicit": _implicit,
}
