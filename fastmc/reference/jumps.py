"""The jumps of an SDE's path in one step, which follow its drift and its diffusion.

A path holds the hazard that is left before its next jump, and its count of jumps so far. Each jump has a stream of its
own, from that count and the path's side stream. So the draws of the n-th jump do not depend on the step, and the
Brownian noise is the same with jumps and without.
"""

from typing import Any, NamedTuple

import numpy as np

from ..plain_draws import ziggurat
from ..plain_draws.generator import Generator, OutOfDraws
from ..status import Status

FIRST_PLACE = 2**63  # of the side stream, far from the words that steps take
MAX_DRAWS = 10**8  # of one jump


def begin(side: np.ndarray, count: int, budget: int = MAX_DRAWS) -> tuple[float, float, Generator]:
    """For the jump with that number, from 1: the hazard after it, the uniform that picks its kind, and its `rng`.

    `side` holds the path's key. Number 0 gives the first hazard.
    """
    rng = Generator([*[ziggurat.hashed(side, FIRST_PLACE + 3 * count + k)[0] for k in range(3)], 1], budget)
    return rng.standard_exponential(), rng.random(), rng


class Jumped(NamedTuple):
    x: np.ndarray
    hazard: float
    jumps: int  # so far
    status: float
    time: float  # at which that was set
    visited: list[np.ndarray]


def rates(equation: Any, path: int, t: float, x: np.ndarray) -> list[float]:
    state = x.reshape(equation.shape)
    return [rate if isinstance(rate, float) else float(rate.at(path, t, state)) for rate, _ in equation.jumps]


def run(
    equation: Any, path: int, side: np.ndarray, x: np.ndarray, hazard: float, count: int, t: float, h: float
) -> Jumped:
    """One path's jumps from t to t + h. If one fails, the state and the count are those before it."""
    now, left, visited, before, status = t, h, [], count, 0.0
    while not status:
        current = rates(equation, path, now, x)
        if not all(0 <= rate < np.inf for rate in current):
            status = Status.BAD_RATE
        elif (hazard := hazard - sum(current) * left) >= 0:
            break
        else:
            left = -hazard / sum(current)
            now = t + h - left
            hazard, u, rng = begin(side, count + 1)
            kind = int(np.searchsorted(np.cumsum(current)[:-1], u * sum(current), "right"))
            new = _applied(equation.jumps[kind].apply, path, rng, now, x.reshape(equation.shape))
            status = (
                Status.TOO_MANY_JUMPS if count - before >= equation.max_jumps + 2 * equation.constant_rate * h else 0
            )
            if not (status := status or (0 if np.isfinite(new).all() else Status.BAD_JUMP + kind)):
                x, count = new if equation.reflect is None else np.clip(new, *equation.reflect), count + 1
                visited.append(x)
                if equation.absorb is not None and ((x <= equation.absorb[0]) | (x >= equation.absorb[1])).any():
                    status = Status.STOPPED
    return Jumped(x, hazard, count, status, now, visited)


def _applied(apply: Any, path: int, rng: Generator, t: float, x: np.ndarray) -> np.ndarray:
    try:
        return apply.quickly_at(path, rng, t, x).astype(float).ravel()
    except OutOfDraws:
        return np.full(x.size, np.nan)
