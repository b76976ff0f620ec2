"""Brownian motion and Gaussian processes, exact on any grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine import checks, labels, memory
from ..engine.control import Control
from ..engine.draws import covariance
from ..engine.draws.streams import Seed
from ..engine.drivers.clock import Grid
from ..engine.drivers.lockstep import Lockstep, Tick
from ..engine.errors import NumPyOnly, entry_point
from ..engine.frontend import per_path
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Job, Kernel, Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..plain_draws.streams import Streams
from ..results.ensemble import Ensemble
from .equation import Equation
from .sde_kernel import SdeJob

_UNROLLED = 1000  # entries of the volatility, and eight times as many as of the state


class _BrownianJob(SdeJob):
    def compiled(self, control: Control) -> Kernel:
        if max(8 * self.equation.dim, math.prod(self.equation.diffusion.shape)) > _UNROLLED:
            raise NumPyOnly("NumPy's own loops are long enough here")
        return super().compiled(control)


@entry_point
@resumable
def brownian_motion(
    times: Any,
    *,
    n_paths: float = 1,
    dim: int | None = None,
    drift: Any = 0.0,
    volatility: Any = 1.0,
    x0: Any = 0.0,
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    store: bool = True,
    checkpoint: File | None = None,
) -> Ensemble:
    """Simulate x0 + drift·t + volatility·W(t), from t = 0, exactly at the given times.

    Each time takes its own normals, so one seed gives other paths on another grid.

    Parameters
    ----------
    times : float or array_like
    n_paths : int
    dim : int, optional
        By default the state is a number, unless `x0`, `drift` or `volatility` is a vector.
    drift, x0 : float, array_like or per_path
    volatility : float, array_like or per_path
        The standard deviation after unit time, of all components or of each; or a (dim, m) matrix that mixes m noises.
    rng, workers, backend, progress, first_path, store, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Ensemble

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.brownian_motion([1, 4, 9], n_paths=1e5, rng=1).std().round(1)
    array([1., 2., 3.])
    """
    run = Run.checked(
        checks.count("n_paths", n_paths), rng, workers, backend, progress, first_path, store, checkpoint=checkpoint
    )
    grid = checks.times(times, 0.0)
    given = {"x0": x0, "drift": drift, "volatility": volatility}
    rows = {
        name: per_path.rows_of(name, x, run.first, run.count, 1 + (name == "volatility")) for name, x in given.items()
    }
    shape = max(array.shape[1:2] for array in rows.values()) if dim is None else (checks.count("dim", dim),)
    for name, array in rows.items():
        if array.shape[1:2] not in ((), shape):
            raise ValueError(
                f"{name} must be a number or have {shape[0]} entries, one for each dimension, not {array.shape[1]}"
            )
    if rows["volatility"].ndim < 3 and rows["volatility"].min() < 0:
        raise ValueError(f"volatility must not be negative, not {checks.show(volatility)}")
    start = np.broadcast_to(rows["x0"].reshape(len(rows["x0"]), -1), (len(rows["x0"]), *(shape or (1,))))

    def constant(name: str) -> UserFunction:
        value = given[name] if isinstance(given[name], per_path.PerPath) else rows[name][0]
        return UserFunction(name, lambda t, x, c: c, "t, x", Arguments((value,), run.first, run.count)).probe(
            run.first, 0.0, 0.0
        )

    # With constant coefficients Euler's step is exact, and with a dt past the end each output time makes one step.
    dt = 2 * float(grid[-1]) or 1.0
    equation = Equation(constant("drift"), constant("volatility"), shape)
    job = _BrownianJob(run.seed, run.first, equation, start, grid, 0.0, dt)
    return execute(job, run, lambda outcome: Ensemble(outcome, grid, job.shape, start=0.0))


@dataclass
class _GaussianJob(Job):
    seed: int
    mixer: covariance.Mixer
    bounded = True

    def __post_init__(self) -> None:
        self.shape = self.mixer.mean.shape
        self.cost, self.scratch = self.mixer.rank * (4 + 0.2 * self.shape[0]), 24 * self.shape[0]

    def compiled(self, control: Control) -> Kernel:
        tick = Tick(control)
        driver, grid = Lockstep(tick, tick.normals(1), self.seed), Grid(np.arange(self.mixer.rank + 1.0))

        def kernel(first: int, out: np.ndarray) -> None:
            normals = np.empty((len(out), len(grid.times)))  # the last tick draws none
            driver(first, normals, grid, np.zeros((0, 1)))
            out[...] = self.mixer(normals)

        return kernel

    def twin(self) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> None:
            normals = Streams(self.seed, first + np.arange(len(out))).normals(self.mixer.rank)
            out[...] = self.mixer.mean + np.einsum("pk,tk->pt", np.ascontiguousarray(normals), self.mixer.root)

        return kernel


@entry_point
@resumable
def gaussian_process(
    mean: Any,
    cov: Any,
    times: Any,
    *,
    n_paths: float = 1,
    args: Any = (),
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    store: bool = True,
    checkpoint: File | None = None,
) -> Ensemble:
    """Simulate a Gaussian process at the given times.

    Parameters
    ----------
    mean : callable, float or array_like
        ``mean(t, *args)``, or its values.
    cov : callable or array_like
        ``cov(s, t, *args)``, or its matrix. It may be singular or nearly so; no jitter is added.
    times : float or array_like
        The set-up takes time in proportion to the cube of their number.
    n_paths : int
    args, rng, workers, backend, progress, first_path, store, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Ensemble

    Examples
    --------
    A Brownian bridge:

    >>> import fastmc as mc
    >>> mc.gaussian_process(0, lambda s, t: min(s, t) - s * t, [0, 0.5, 1], n_paths=1e5, rng=1).std().round(2)
    array([0. , 0.5, 0. ])
    """
    run = Run.checked(
        checks.count("n_paths", n_paths), rng, workers, backend, progress, first_path, store, checkpoint=checkpoint
    )
    grid, arguments = checks.times(times, -np.inf), Arguments(args)
    n = len(grid)
    memory.allocate((8, n, n), float, "use fewer times")
    if callable(mean):
        mean = UserFunction("mean", mean, "t", arguments).probe(0, grid[0]).expect([()], "one number").each(grid)
    if callable(cov):
        function = UserFunction("cov", cov, "s, t", arguments).probe(0, grid[0], grid[0]).expect([()], "one number")
        cov = np.array([function.batch(np.zeros(n, int), s, grid) for s in grid.tolist()])
    cov, _ = labels.square("cov", cov, labels.of(mean))
    if (centre := checks.reals("mean", mean, 1)).size not in (1, n):
        raise ValueError(f"mean must be a number, a function, or one value for each of {n} times, not {centre.size}")
    return from_covariance(np.broadcast_to(centre, n).copy(), cov, grid, run)


def from_covariance(mean: np.ndarray, cov: Any, times: np.ndarray, run: Run) -> Ensemble:
    mixer = covariance.Mixer(mean, covariance.factor("cov", cov, len(times)))
    fixed = times[~mixer.root.any(axis=1)]
    wrap = lambda outcome: Ensemble(outcome, times, times.shape, start=fixed)
    return execute(_GaussianJob(run.seed, mixer), run, wrap)
