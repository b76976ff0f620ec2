"""How long a step the terms of an SDE allow at its start.

Longer ones may all overshoot a barrier in the same way, so that levels of them agree on a wrong mean.
"""

import numpy as np

from .equation import Equation, Start

_MOST_STEPS = 2**40
_MOST_PUSHED = 8  # components


def _suits(start: Start, equation: Equation, t: float, h: float) -> bool:
    """Whether such a step is short beside the barriers' distance, and beside the time in which the drift pulls back."""
    x, free = start.rows[0], (np.full(equation.dim, -np.inf), np.full(equation.dim, np.inf))
    barriers, walls = equation.absorb or free, equation.reflect or free
    low, high = np.maximum(barriers[0], walls[0]), np.minimum(barriers[1], walls[1])
    drift = lambda at: np.broadcast_to(start.at(equation.drift, t, at), len(x))
    pull, spread = drift(x), np.sqrt(h * start.variances(equation.diffusion, t, x))
    if (np.isfinite(barriers).any(axis=0) & (np.maximum(abs(pull) * h, spread) > (high - low) / 2)).any():
        return False
    pushes = [sign * spread * (np.arange(len(x)) == k) for k in range(min(len(x), _MOST_PUSHED)) for sign in (1, -1)]
    for push in (pull * h, *pushes):
        change = np.clip(push, 0.99 * (low - x), 0.99 * (high - x))
        if -h * (drift(x + change) - pull) @ change > change @ change:
            return False
    return True


def least_steps(start: Start, equation: Equation, t_end: float) -> int:
    """A power of two."""
    steps, span = 2, t_end - start.t0
    with np.errstate(all="ignore"):
        while steps < _MOST_STEPS and not _suits(start, equation, start.t0, span / steps):
            steps *= 2
    return steps
