"""The schemes that move an SDE's states through one step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import newton

Call = Callable[[Any, float, np.ndarray, Any], np.ndarray]  # a function at a time and states, of those among the paths


def mixed(g: np.ndarray, dw: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pj->pi", g, dw) if g.ndim == 3 else g * dw


class Move(NamedTuple):
    end: np.ndarray
    variance: np.ndarray  # of each component's bridge, if the step is `bridged`
    unsolved: np.ndarray
    g: np.ndarray
    shock: np.ndarray  # the normal part of each change
    centre: np.ndarray  # the mean of each end


def move(equation: Any, call: Call, x: np.ndarray, t: float, h: float, dw: np.ndarray, bridged: bool) -> Move:
    def term(function: Any, t: float, at: np.ndarray, which: Any = slice(None)) -> np.ndarray:
        values = call(function, t, at if equation.reflect is None else np.clip(at, *equation.reflect), which)
        return values if values.ndim == 3 else np.broadcast_to(values.reshape(len(at), -1), at.shape)

    drift, diffusion, unsolved = equation.drift, equation.diffusion, np.zeros(len(x), bool)
    g = term(diffusion, t, x)
    variance = (g * g).sum(axis=2) * h if g.ndim == 3 else g * g * h
    shock = mixed(g, dw)
    if equation.scheme == "implicit":
        at_end = lambda which, y: term(drift, t + h, y, which)
        new, unsolved = newton.solve(at_end, h, x + shock, x)
        damping = newton.damping(at_end, h, new) if bridged else 1.0
        variance, shock = variance / damping**2, shock / damping
        centre = new - shock
    else:
        centre = x + term(drift, t, x) * h
        new = centre + shock
    if equation.scheme == "milstein" and h > 0:
        new += (term(diffusion, t, x + g * np.sqrt(h)) - g) * (dw * dw - h) / (2 * np.sqrt(h))
    if equation.scheme == "heun":
        new = (new + x + term(drift, t + h, new) * h + mixed(term(diffusion, t + h, new), dw)) / 2
    return Move(new, variance, unsolved, g, shock, centre)
