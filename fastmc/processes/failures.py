"""Saying why a path of an SDE failed. If a user's function raised, replaying it here raises the same."""

import math
from collections.abc import Sequence

import numpy as np

from ..engine import checks
from ..engine.frontend.functions import UserFunction
from ..plain_draws.generator import OutOfDraws
from ..plain_draws.streams import Streams
from ..reference import jumps
from ..status import STATUS, TIME, Status
from .equation import Equation

_DOMAIN = "Guard the model's domain, as with sqrt(max(x, 0))"
_REPLAYED_DRAWS, _HUGE = 10**5, 1e50


def _not_finite(functions: Sequence[UserFunction | None], path: int, t: float, x: np.ndarray) -> str | None:
    for function in functions:
        if function is not None and not np.isfinite(value := function.at(path, t, x)).all():
            return f"{function.name} returned {checks.show(value)}"
    return None


def _at_further_point(equation: Equation, path: int, t: float, x: np.ndarray, dt: float) -> str | None:
    if equation.scheme == "heun":
        return "Heun's step is not finite; it also calls drift and diffusion at the end of a trial step of Euler's"
    if equation.scheme == "milstein":
        support = x + equation.diffusion.at(path, t, x) * math.sqrt(dt)
        if _not_finite([equation.diffusion], path, t, support):
            return f"diffusion is not finite at Milstein's support point {checks.show(support)}"
    return None


def _of_jumps(equation: Equation, seed: int, path: int, end: np.ndarray, x: np.ndarray) -> str:
    status, t, count = int(end[STATUS]), float(end[TIME]), int(end[2 + equation.dim])
    if status == Status.TOO_MANY_JUMPS:
        return (
            f"it made over max_jumps = {equation.max_jumps:,} jumps in one step. If its rate does not explode, raise "
            "max_jumps or use a smaller dt"
        )
    if status == Status.BAD_RATE:
        for (rate, _), value in zip(equation.jumps, jumps.rates(equation, path, t, x), strict=True):
            if isinstance(rate, UserFunction) and not 0 <= value < math.inf:
                return f"{rate.name} returned {value:g}. Keep it finite and not negative, as with max(rate, 0)"
        return "a rate of jumps is negative or not finite. Guard it, as with max(rate, 0)"
    apply = equation.jumps[int(status - Status.BAD_JUMP)].apply
    rng = jumps.begin(Streams(seed, np.array([path])).side, count + 1, _REPLAYED_DRAWS)[2]
    try:
        return f"{apply.name} returned {checks.show(apply.at(path, rng, t, x))}. {_DOMAIN}"
    except OutOfDraws:
        return f"{apply.name} gave no finite state within {jumps.MAX_DRAWS:,} draws. Make sure that its loops end"


def cause(
    equation: Equation,
    until: UserFunction | None,
    observe: UserFunction | None,
    seed: int,
    path: int,
    end: np.ndarray,
    dt: float,
) -> str:
    """With the remedy. `end` is the path's column of `ends`."""
    t, x = float(end[TIME]), end[2 : 2 + equation.dim].reshape(equation.shape)
    if end[STATUS] >= Status.BAD_RATE:
        return _of_jumps(equation, seed, path, end, x)
    found = _not_finite([until, equation.drift, equation.diffusion, observe], path, t, x)
    if found is None and end[STATUS] == Status.UNSOLVED:
        equation.drift.at(path, t + dt, x)  # the step calls it at that time, where it may raise
        return (
            "Newton's method did not converge in the implicit step. Its equation may have no stable root, as when the "
            "state grows faster than 1/dt or the drift is discontinuous; use a smaller dt"
        )
    found = found or _at_further_point(equation, path, t, x, dt)
    overflows = equation.scheme != "implicit" and np.abs(x).max() > _HUGE
    remedy = f"{_DOMAIN}, use a smaller dt" + ', use method="implicit" if it is stiff' * bool(overflows)
    remedy += ", stop paths with until or absorb" * (equation.absorb is None)
    return f"{found or 'the next step is not finite'}. {remedy}"
