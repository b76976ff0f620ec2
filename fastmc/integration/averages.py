"""Expectations, integrals and importance sampling."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..distributions.base import Distribution
from ..distributions.boxes import UnitCube
from ..distributions.discrete import Discrete
from ..distributions.foreign import as_distribution, is_distribution
from ..engine import checks, labels
from ..engine.draws.streams import Seed
from ..engine.errors import entry_point
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Run
from ..engine.storage.files import File
from ..results.estimate import Estimate
from .integrand import Box, Integrand
from .plan import Goal, average


class _Functions:
    """Makes the user's functions of a point like `typical`."""

    def __init__(self, typical: np.ndarray, args: Any, integer: bool = False) -> None:
        self.typical, self.args, self.integer = typical, Arguments(args), integer

    def __call__(self, name: str, function: Any) -> UserFunction:
        return UserFunction(name, function, "x", self.args, self.integer).probe(0, self.typical)

    def controls(self, control: Any) -> list[tuple[UserFunction, np.ndarray]]:
        single = isinstance(control, tuple | list) and len(control) == 2 and callable(control[0])
        pairs = [] if control is None else [control] if single or not isinstance(control, tuple | list) else control
        checked = []
        for pair in pairs:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError(
                    f"control must be (function, its exact mean), or a list of those, not {checks.show(pair)}"
                )
            mean = checks.reals("the mean of control", pair[1])
            checked.append(
                (self("control", pair[0]).expect([mean.shape], f"the shape of its mean, {mean.shape}"), mean)
            )
        return checked


def _by_index(dist: Discrete, function: Any, args: Any) -> Any:
    """A function of labels as a function of their indices, through a table."""
    table = checks.numeric(
        "what g returns", [function(label, *Arguments(args).values) for label in dist.values.tolist()]
    )
    return lambda k: table[k]


@entry_point
@resumable
def expectation(
    g: Callable[..., Any],
    dist: Any,
    n: float | None = None,
    *,
    atol: float | None = None,
    rtol: float | None = None,
    antithetic: bool = False,
    control: Any = None,
    qmc: bool = False,
    adaptive: bool = False,
    max_n: float = 1e9,
    args: Any = (),
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    checkpoint: File | None = None,
) -> Estimate:
    """Estimate the mean of g(X), in constant memory.

    Parameters
    ----------
    g : callable
        ``g(x, *args)``: a number, a boolean, or an array of them. A `ReliabilityWarning` says if its tail is heavy.
    dist : distribution
        The law of X.
    n : int, optional
        How many times to evaluate `g`.
    atol, rtol : float, optional
        In place of `n`: run until the 95% half-width of every component is at most ``max(atol, rtol * abs(value))``.
        The run does not stop on an error bar that it doubts.
    antithetic : bool
        Pair each point with its mirror image, which helps if `g` is monotone.
    control : (callable, mean) or list of them, optional
        Control variates: functions ``h(x, *args)`` whose exact means are known. A pilot of 2,048 further points
        finds their coefficients, so they add no bias.
    qmc : bool
        Use 32 random scramblings of Sobol points, whose spread gives the error. `n` is rounded up to a power of two.
    adaptive : bool
        Learn where `g` is large from a pilot of at most half as many points again, which the estimate leaves out, and
        draw more there, in strata (VEGAS). It suits peaks and rare events.
    max_n : int
        The budget of `atol` and `rtol`. If it runs out, the estimate comes with a `ReliabilityWarning`.
    args, rng, workers, backend, progress, first_path, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Estimate
        It has a ``seed`` too.

    Raises
    ------
    SimulationError
        If `g` is not finite at some point, which it names.

    Examples
    --------
    >>> import fastmc as mc
    >>> round(mc.expectation(lambda x: x**4, mc.Normal(0, 1), atol=0.01, rng=1).value, 1)
    3.0
    """
    goal, dist = Goal.checked(n, atol, rtol, max_n, antithetic, qmc, adaptive), as_distribution("dist", dist)
    run = Run.checked(0, rng, workers, backend, progress, first_path, store=False, checkpoint=checkpoint)
    if isinstance(dist, Discrete) and dist._has_labels and callable(g) and control is None:
        g, dist, args = _by_index(dist, g, args), Discrete(range(len(dist.values)), dist.probabilities), ()
    make = _Functions(dist._typical(), args, dist._dtype == np.int64)
    return average(Integrand(make("g", g), dist, controls=make.controls(control)), goal, run)


@entry_point
@resumable
def integrate(
    g: Callable[..., Any],
    low: Any,
    high: Any,
    n: float | None = None,
    *,
    atol: float | None = None,
    rtol: float | None = None,
    antithetic: bool = False,
    control: Any = None,
    qmc: bool = False,
    adaptive: bool = False,
    max_n: float = 1e9,
    args: Any = (),
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    checkpoint: File | None = None,
) -> Estimate:
    """Estimate the integral of g over an interval or a box.

    Parameters
    ----------
    g : callable
        ``g(x, *args)``, where x is a number for an interval and a 1-D array for a box.
    low, high : float or array_like
        The ends, which may be infinite. Points on an infinite side lie mostly within a few units of its finite end,
        or of 0, and `g` must fall faster than 1/x^1.5. For mass that lies elsewhere, use `importance_sample`.
    control : (callable, integral) or list of them, optional
        Functions whose exact integrals are known.
    n, atol, rtol, antithetic, qmc, adaptive, max_n, args, rng, workers, backend, progress, first_path, checkpoint
        As for `expectation`.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import numpy as np, fastmc as mc
    >>> round(mc.integrate(lambda x: np.exp(-x * x), -np.inf, np.inf, 1e5, qmc=True, rng=1).value ** 2, 5)
    3.14159
    """
    goal = Goal.checked(n, atol, rtol, max_n, antithetic, qmc, adaptive)
    run = Run.checked(0, rng, workers, backend, progress, first_path, store=False, checkpoint=checkpoint)
    high = labels.ordered("high", high, labels.of(low))
    ends = checks.reals("low", low, 1, infinite=True), checks.reals("high", high, 1, infinite=True)
    if ends[0].ndim and ends[1].ndim and ends[0].shape != ends[1].shape:
        raise ValueError(f"low and high must have the same length, not {len(ends[0])} and {len(ends[1])}")
    box = Box(*map(np.array, np.broadcast_arrays(*ends)))
    if not (box.low < box.high).all():
        raise ValueError(
            f"low must be less than high, not {checks.show(low)} and {checks.show(high)}; swap them and negate"
        )
    cube = UnitCube(box.low.size)
    make = _Functions(box(cube._typical()[None], float)[0][0], args)
    return average(
        Integrand(make("g", g), cube, box, controls=make.controls(control), log_scale=box.log_volume), goal, run
    )


@entry_point
@resumable
def importance_sample(
    g: Callable[..., Any],
    target: Any,
    proposal: Any,
    n: float | None = None,
    *,
    self_normalize: bool = False,
    log: bool = True,
    atol: float | None = None,
    rtol: float | None = None,
    antithetic: bool = False,
    control: Any = None,
    qmc: bool = False,
    max_n: float = 1e9,
    args: Any = (),
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    checkpoint: File | None = None,
) -> Estimate:
    """Estimate the mean of g under `target` from weighted draws of `proposal`.

    Weights are formed from logs, so they may be as small as exp(-10000). A `ReliabilityWarning` says when a few
    of them dominate.

    Parameters
    ----------
    g : callable
        ``g(x, *args)``. It is not called where the target has no mass.
    target : distribution or callable
        A callable ``target(x, *args)`` gives the **log** of the density, unless ``log=False``.
    proposal : distribution
        It must have mass wherever g times the target does; if self-normalised, wherever the target does.
    self_normalize : bool
        Divide by the sum of the weights, so that the target need not be normalised.
    log : bool
        False if a callable `target` gives the density itself.
    control : (callable, mean) or list of them, optional
        Functions whose exact means under the target are known. Not with `self_normalize`.
    n, atol, rtol, antithetic, qmc, max_n, args, rng, workers, backend, progress, first_path, checkpoint
        As for `expectation`.

    Returns
    -------
    Estimate
        With ``ess``, the effective sample size (Σw)² / Σw².

    Examples
    --------
    The chance that a normal draw is below -4.5:

    >>> import fastmc as mc
    >>> tail = mc.importance_sample(lambda x: x < -4.5, mc.Normal(0, 1), -4.5 - mc.Exponential(1), 1e6, rng=1)
    >>> f"{tail.value:.1e}"
    '3.4e-06'
    """
    goal, proposal = Goal.checked(n, atol, rtol, max_n, antithetic, qmc), as_distribution("proposal", proposal)
    run = Run.checked(0, rng, workers, backend, progress, first_path, store=False, checkpoint=checkpoint)
    if checks.flag("self_normalize", self_normalize) and control is not None:
        raise ValueError("control cannot be combined with self_normalize; drop one of them")
    make = _Functions(proposal._typical(), args, proposal._dtype == np.int64)
    density: Any = (
        as_distribution("target", target)
        if is_distribution(target)
        else make("target", target).expect([()], "one number")
    )
    if isinstance(density, Distribution) and (density._shape, density._discrete) != (
        proposal._shape,
        proposal._discrete,
    ):
        raise ValueError(
            f"target and proposal must have the same shape and both be discrete or not: {density} and {proposal}"
        )
    is_log = checks.flag("log", log) or isinstance(density, Distribution)
    return average(
        Integrand(make("g", g), proposal, None, density, is_log, self_normalize, make.controls(control)), goal, run
    )
