"""Jumps, as a user describes them."""

import numbers
from collections.abc import Callable
from typing import Any

from ..engine import checks
from ..results.immutable import Immutable


class Jumps(Immutable):
    """One kind of jump, for `solve_sde` and `sde_expectation`.

    Parameters
    ----------
    rate : float or callable
        The mean number of jumps in unit time, or ``rate(t, x, *args)``. At a constant rate their number and their
        times are exact, however many fall in a step. A rate that varies has weak order 1: it is read once in each
        step, and again after each jump.
    apply : callable
        ``apply(rng, t, x, *args)`` returns the state after a jump at time `t`, and not the change. It may change `x`
        and return that. `rng` is as in `simulate`.

    Examples
    --------
    A compound Poisson process, whose mean is 30 × 2:

    >>> import fastmc as mc
    >>> claims = mc.Jumps(30.0, lambda rng, t, x: x + rng.exponential(2.0))
    >>> total = mc.solve_sde(lambda t, x: 0.0, lambda t, x: 0.0, 0.0, 1.0, dt=0.5, jumps=claims, n_paths=1e5, rng=1)
    >>> round(float(total.mean()))
    60
    """

    rate: float | Callable[..., Any]
    apply: Callable[..., Any]

    def __init__(self, rate: float | Callable[..., Any], apply: Callable[..., Any]) -> None:
        if not callable(rate):
            if not isinstance(rate, numbers.Real) and getattr(rate, "ndim", None) != 0:
                raise TypeError(
                    f"rate must be a number or a function rate(t, x, *args), not {checks.show(rate)}. For several "
                    "kinds give a list of Jumps, and for a rate of each path's own read it from a per_path in args"
                )
            if (rate := checks.real("rate", rate)) < 0:
                raise ValueError(f"rate must not be negative, not {rate:g}")
        if not callable(apply):
            raise TypeError(
                f"apply must be a function apply(rng, t, x, *args) that returns the state after the jump, "
                f"not {checks.show(apply)}"
            )
        self._set(rate=rate, apply=apply)

    def __repr__(self) -> str:
        rate = checks.function_name(self.rate) if callable(self.rate) else f"{self.rate:g}"
        return f"Jumps({rate}, {checks.function_name(self.apply)})"
