"""Ensembles of stochastic differential equations."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.draws.streams import Seed
from ..engine.drivers.clock import Grid
from ..engine.errors import entry_point
from ..engine.frontend import per_path
from ..engine.frontend.arguments import Arguments
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Outcome, Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..results.ensemble import Ensemble, Extent
from . import noise as given_noise
from .equation import MAX_JUMPS, Start
from .jumps import Jumps
from .sde_kernel import SdeJob

_COUNTABLE = 1e15  # jumps of one path


@entry_point
@resumable
def solve_sde(
    drift: Callable[..., Any],
    diffusion: Callable[..., Any],
    x0: Any,
    times: Any,
    *,
    dt: float,
    n_paths: float | None = None,
    t0: float = 0.0,
    method: str = "euler",
    stratonovich: bool = False,
    jumps: Jumps | Sequence[Jumps] | None = None,
    max_jumps: float = MAX_JUMPS,
    noise: Any = None,
    observe: Callable[..., Any] | None = None,
    until: Callable[..., Any] | None = None,
    absorb: tuple[Any, Any] | None = None,
    reflect: tuple[Any, Any] | None = None,
    extremes: bool = False,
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
    """Simulate paths of the equation dX = drift(t, X) dt + diffusion(t, X) dW, with any jumps and boundaries.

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
    n_paths : int, optional
        By default 1, or one for each row of `noise`.
    t0 : float
    method : {"euler", "milstein", "implicit"}
        Derivative-free Milstein has strong order 1 when each component's diffusion depends on that component alone.
        It calls `diffusion` at ``x + diffusion(t, x) * sqrt(dt)`` too. "implicit" takes the drift at the end of the
        step, by Newton's method, which keeps a stiff drift, or one like ``-x**3``, stable at any `dt`.
    stratonovich : bool
        Read the equation in Stratonovich's sense and not Itô's, and solve it by Heun's scheme.
    jumps : Jumps or a list of them, optional
        The jumps of a step follow its drift and diffusion. They leave the Brownian noise as it is without them.
    max_jumps : int
        A path fails if rates that vary give it about this many jumps in one step, as when they explode.
    noise : array_like, optional
        Your own increments of W, of shape (n_paths, n_steps), or (n_paths, n_steps, m) for m noises. Each has the
        variance of its step's length. Jumps and bridges still draw from `rng`. With `first_path`, its rows are read as
        those of `per_path` are.
    observe : callable, optional
        ``observe(t, x, *args)`` is recorded in place of the state. A stopped path is observed at each output time,
        in the state that it holds.
    until : callable, optional
        A path stops at the first step, the start included, where ``until(t, x, *args)`` is true.
    absorb : (low, high), optional
        Barriers, each a number, one for each component, or None. A Brownian-bridge test also finds crossings between
        steps. The component is put on the barrier, and the stop time is the middle of the step. A jump across a
        barrier stops the path at once, where it lands.
    reflect : (low, high), optional
        Reflecting walls, given as for `absorb`. They use the extremes of the Brownian bridge within each step, so a
        constant drift and diffusion are exact at any `dt`. A jump beyond a wall ends on it.
    extremes : bool
        Keep the ``minimum`` and ``maximum`` of each path's state from `t0` on, between steps too.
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
        If a path becomes NaN or infinite, an implicit step does not converge, or a rate of jumps is negative.

    Examples
    --------
    The undiscounted payoff of a call option, whose exact mean is 10.80:

    >>> import fastmc as mc
    >>> paths = mc.solve_sde(lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, times=0.5, dt=0.01,
    ...                      observe=lambda t, s: max(s - 100, 0.0), n_paths=1e6, store=False, rng=1)
    >>> round(float(paths.mean()), 1)
    10.8
    """
    noise = None if noise is None else given_noise.as_array(noise)
    if n_paths is None:
        n_paths = max(len(noise), 1) if noise is not None and noise.ndim > 1 else 1
    count = checks.count("n_paths", n_paths)
    run = Run.checked(count, rng, workers, backend, progress, first_path, store, on_failure, checkpoint=checkpoint)
    run = run.seeded_like(jumps, args)
    if checks.flag("extremes", extremes) and not run.store:
        raise ValueError("extremes=True keeps two values for each path, so it cannot be combined with store=False")
    t0 = checks.real("t0", t0)
    times = checks.times(times, t0)
    grid = Grid(times, t0, _checked_step(dt, t0, times))
    components = per_path.names_in(x0)
    if observe is None and components is not None:
        names = components = components if names is None else checks.names(names, len(components))
    rows = per_path.rows_of("x0", per_path.in_order("x0", x0, components), run.first, run.count)
    start = Start(t0, rows, components, Arguments(args, run.first, run.count), run.first)
    options = {"absorb": absorb, "reflect": reflect, "jumps": jumps, "max_jumps": max_jumps}
    equation = start.equation(drift, diffusion, float(times[-1]), method=method, stratonovich=stratonovich, **options)
    if equation.constant_rate * (times[-1] - t0) > _COUNTABLE:
        raise ValueError(f"jumps at the rate {equation.constant_rate:g} are too many to count; make them a diffusion")
    job = SdeJob(
        run.seed,
        run.first,
        equation,
        start.rows,
        times,
        t0,
        grid.dt,
        observe=None if observe is None else start.function("observe", observe),
        until=None if until is None else start.function("until", until).expect([()], "one truth value"),
        noise=None if noise is None else given_noise.checked(noise, grid, equation.noises, run.first, run.count),
        extremes=bool(extremes),
    )
    return execute(job, run, _wrapper(job, names))


def _wrapper(job: SdeJob, names: Any) -> Callable[[Outcome], Ensemble]:
    return partial(
        Ensemble,
        times=job.times,
        shape=job.shape,
        kind="b" if job.observe and job.observe.kind == "b" else "f",
        names=checks.names(names, math.prod(job.shape[1:])),
        start=job.t0,
        method=job.equation.scheme,
        dt=job.dt,
        extremes=Extent(job.equation.shape, recorded=job.observe is None) if job.extremes else None,
    )


def _checked_step(dt: Any, t0: float, times: np.ndarray) -> float:
    dt, largest = checks.positive("dt", dt), max(abs(t0), abs(float(times[-1])))
    if dt < 2.0**-48 * largest:
        raise ValueError(f"dt = {dt:g} is lost in rounding at t = {largest:g}; use a larger dt, or times nearer 0")
    return min(dt, 2.0 * (float(times[-1]) - t0)) or dt
