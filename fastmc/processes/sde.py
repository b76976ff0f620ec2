"""Ensembles of stochastic differential equations."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..engine import checks, labels
from ..engine.draws.streams import Seed
from ..engine.errors import entry_point
from ..engine.frontend import per_path
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..results.ensemble import Ensemble
from .sde_kernel import SdeJob


@entry_point
@resumable
def solve_sde(
    drift: Callable[..., Any],
    diffusion: Callable[..., Any],
    x0: Any,
    times: Any,
    *,
    dt: float,
    n_paths: float = 1,
    t0: float = 0.0,
    method: str = "euler",
    observe: Callable[..., Any] | None = None,
    until: Callable[..., Any] | None = None,
    absorb: tuple[Any, Any] | None = None,
    names: Sequence[str] | None = None,
    args: Any = (),
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    store: bool = True,
    on_failure: str = "raise",
    checkpoint: File | None = None,
) -> Ensemble:
    """Simulate paths of the Itô equation dX = drift(t, X) dt + diffusion(t, X) dW.

    Parameters
    ----------
    drift : callable
        ``drift(t, x, *args)``: a number, or one for each component.
    diffusion : callable
        ``diffusion(t, x, *args)``. A number or a vector gives each component its own independent noise.
        A (dim, m) matrix mixes m independent noises.
    x0 : float, array_like or per_path
        The state at `t0`. The functions get a float if it is a number, and a 1-D array if it is a vector.
    times : float or array_like
        Increasing output times. Those on the grid ``t0 + k * dt`` only observe the path; any other splits a step.
    dt : float
        The step. The error bar covers sampling error, not the bias of order `dt`; `sde_expectation` covers both.
    n_paths : int
    t0 : float
    method : {"euler", "milstein"}
        Derivative-free Milstein has strong order 1 when each component's diffusion depends on that component alone.
        It calls `diffusion` at ``x + diffusion(t, x) * sqrt(dt)`` too.
    observe : callable, optional
        ``observe(t, x, *args)`` is recorded in place of the state. A stopped path is observed at each output time,
        in the state that it holds.
    until : callable, optional
        A path stops at the first step, the start included, where ``until(t, x, *args)`` is true.
    absorb : (low, high), optional
        Barriers, each a number, one for each component, or None. A Brownian-bridge test also finds crossings between
        steps. The component is put on the barrier, and the stop time is the middle of the step.
    names : sequence of str, optional
        Names for the recorded components. The labels of a Series `x0` serve, and are matched with these.
    args, rng, workers, backend, progress, first_path, store, on_failure, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Ensemble

    Raises
    ------
    SimulationError
        If a path becomes NaN or infinite.

    Examples
    --------
    The undiscounted payoff of a call option, whose exact mean is 10.80:

    >>> import fastmc as mc
    >>> paths = mc.solve_sde(lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, times=0.5, dt=0.01,
    ...                      observe=lambda t, s: max(s - 100, 0.0), n_paths=1e6, store=False, rng=1)
    >>> round(float(paths.mean()), 1)
    10.8
    """
    run = Run.checked(
        checks.count("n_paths", n_paths),
        rng,
        workers,
        backend,
        progress,
        first_path,
        store,
        on_failure,
        checkpoint=checkpoint,
    )
    t0 = checks.real("t0", t0)
    grid = checks.times(times, t0)
    components = per_path.names_in(x0)
    if observe is None and components is not None:
        names = components = components if names is None else checks.names(names, len(components))
    start = per_path.rows_of("x0", per_path.in_order("x0", x0, components), run.first, run.count)
    rows, shape = start.reshape(len(start), -1), start.shape[1:]
    arguments = Arguments(args, run.first, run.count)

    def model(name: str, function: Any) -> UserFunction:
        return UserFunction(name, function, "t, x", arguments).probe(run.first, t0, start[0])

    milstein = checks.choice("method", method, ("euler", "milstein")) == "milstein"
    job = SdeJob(
        run.seed,
        run.first,
        *checked_terms(model, drift, diffusion, shape, milstein),
        observe=None if observe is None else model("observe", observe),
        until=None if until is None else model("until", until).expect([()], "one truth value"),
        x0=rows,
        state_shape=shape,
        times=grid,
        t0=t0,
        dt=_checked_step(dt, t0, grid),
        milstein=milstein,
        absorb=checked_barriers(absorb, rows, components),
    )
    names = checks.names(names, math.prod(job.shape[1:]))
    kind = "b" if job.observe and job.observe.kind == "b" else "f"
    wrap = partial(Ensemble, times=grid, shape=job.shape, kind=kind, names=names, start=t0, method=method, dt=job.dt)
    return execute(job, run, wrap)


def _per_component(shape: tuple[int, ...]) -> str:
    return f"a number or {shape[0]} of them, one for each component of x0" if shape else "a number, as x0 is one"


def checked_terms(
    model: Callable[[str, Any], UserFunction], drift: Any, diffusion: Any, shape: tuple[int, ...], milstein: bool
) -> tuple[UserFunction, UserFunction]:
    """The drift and the diffusion, for a state of that shape."""
    checked = model("drift", drift).expect([(), shape or (1,)], _per_component(shape))
    return checked, _checked_diffusion(model("diffusion", diffusion), shape, milstein)


def _checked_diffusion(diffusion: UserFunction, shape: tuple[int, ...], milstein: bool) -> UserFunction:
    dim = shape[0] if shape else 1
    if len(diffusion.shape) != 2 or diffusion.shape[0] != dim:
        return diffusion.expect([(), (dim,)], f"{_per_component(shape)}, or a matrix with {dim} row(s)")
    if milstein:
        raise ValueError(
            f'method="milstein" needs scalar or diagonal noise, but diffusion returned shape {diffusion.shape}; '
            'return the diagonal as a vector, or use method="euler"'
        )
    return diffusion


def _checked_step(dt: Any, t0: float, times: np.ndarray) -> float:
    dt, largest = checks.positive("dt", dt), max(abs(t0), abs(float(times[-1])))
    if dt < 2.0**-48 * largest:
        raise ValueError(f"dt = {dt:g} is lost in rounding at t = {largest:g}; use a larger dt, or times nearer 0")
    return min(dt, 2.0 * (float(times[-1]) - t0)) or dt


def checked_barriers(absorb: Any, x0: np.ndarray, names: Sequence[str] | None) -> tuple[np.ndarray, np.ndarray] | None:
    if absorb is None:
        return None
    low, high = checks.barriers(labels.ordered_pair("absorb", absorb, names), x0, "x0")
    return (low, high) if np.isfinite([low, high]).any() else None
