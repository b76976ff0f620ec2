"""The No-U-Turn sampler."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.control import Control
from ..engine.draws.streams import Seed
from ..engine.errors import entry_point
from ..engine.frontend import differentiating
from ..engine.frontend.functions import UserFunction
from ..engine.scheduling.checkpoints import resumable
from ..engine.storage.files import File
from ..results.chains import Chains
from .metric import NutsWarmup
from .nuts_job import NutsJob
from .request import Request, checked_run, ending_of
from .running import sample
from .state import Metric, State


def _first_metric(target: UserFunction, state: State, request: Request) -> Metric:
    """From the gradients at the start, which are checked on the way."""
    first, shape = request.run.first, request.space.shape
    program = differentiating.gradient_program(target, shape, Control())
    levels, gradients = differentiating.at_each(program, first + np.arange(len(state.x)), state.x)
    differentiating.confirm(target, first, state.x[0].reshape(shape), levels[0])
    if not (finite := np.isfinite(gradients).all(axis=1) & np.isfinite(levels)).all():
        k = int(finite.argmin())
        raise ValueError(
            f"chain {first + k} starts at x0 = {checks.show(request.space.shown(state.x[k]))}, where the gradient of "
            "log_density is not finite; start a little further inside the support"
        )
    scales = np.maximum(np.median(np.abs(gradients), axis=0), 1.0) ** -0.5
    return Metric(scales, np.zeros((0, len(scales))), np.zeros(0))


@entry_point
@resumable
def nuts(
    log_density: Callable[..., Any],
    x0: Any,
    n_draws: float,
    *,
    n_chains: float = 16,
    warmup: float | None = None,
    bounds: Any = None,
    target_accept: float = 0.8,
    thin: int = 1,
    names: Sequence[str] | None = None,
    args: Any = (),
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    store: bool = True,
    checkpoint: File | None = None,
) -> Chains:
    """Sample a smooth density that is known up to a constant, by the No-U-Turn sampler.

    The gradient comes from `log_density` itself, as by `gradient`. The warm-up pools the chains, and learns the step
    size and a diagonal, low-rank or dense metric.

    Parameters
    ----------
    log_density : callable
        ``log_density(x, *args)``. -inf is a wall that a trajectory stops at; `bounds` are more efficient.
    x0 : float, array_like, dict, per_path or Chains
        As for `metropolis`.
    n_draws : int
        For each chain.
    warmup : int, optional
        Transitions to discard. By default as many as learning takes.
    bounds : (low, high) or dict, optional
        As for `metropolis`. The chains move in variables that have none, and the draws are in yours.
    target_accept : float
        The warm-up finds the step size with this mean acceptance, and takes a little less. Raise it to avoid
        divergences.
    n_chains, thin, names, first_path, store
        As for `metropolis`.
    args, rng, workers, backend, progress, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Chains
        Its ``divergences`` counts the trajectories that broke down, and its ``mean()`` warns of them.

    Raises
    ------
    TypeError
        With the line at fault, if `log_density` has no gradient.
    SimulationError
        With the point at which `log_density` is NaN or +inf, unless the trajectory had diverged.

    Examples
    --------
    >>> import numpy as np, fastmc as mc
    >>> def log_posterior(p, y):
    ...     return np.sum(mc.logpdf.normal(y, p["mu"], p["sigma"])) - np.log(p["sigma"])
    >>> y = np.array([4.1, 5.3, 4.8, 5.9, 4.4, 5.5, 5.0, 4.7, 5.2, 5.1])
    >>> chains = mc.nuts(log_posterior, {"mu": 0, "sigma": 1}, 1000, bounds={"sigma": (0, None)}, args=(y,), rng=1)
    >>> round(chains["mu"].mean().value, 1)
    5.0
    """
    end = ending_of(x0, "nuts")
    if not 0 < checks.real("target_accept", target_accept) < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, such as 0.9, not {target_accept}")
    options = {"workers": workers, "backend": backend, "progress": progress, "store": store, "checkpoint": checkpoint}
    run = checked_run(x0, n_chains, rng, first_path, **options)
    request = Request.checked(run, x0, n_draws, warmup, thin, names, args, bounds, frees=True)
    if request.warmup == 0 and not end:
        raise ValueError("with warmup=0 the step size cannot be learnt; leave warmup out")
    target = request.target(log_density)
    job, state = NutsJob(run.seed, request.space, target, float(target_accept)), request.first_state(target)
    state = state if end else state._replace(scale=np.full(run.count, 0.25 * job.dim**-0.25))
    warming = NutsWarmup(job, request.warmup, shared_start=len(request.start) == 1)
    return sample(request, job, state, _first_metric(target, state, request), [warming])
