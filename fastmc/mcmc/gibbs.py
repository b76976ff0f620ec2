"""Chains whose every step is the user's own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine.draws.streams import Seed
from ..engine.errors import entry_point
from ..engine.scheduling.checkpoints import resumable
from ..engine.storage.files import File
from ..results.chains import Chains
from . import proposals
from .kernel import WalkJob
from .request import Request, checked_run, ending_of
from .running import sample
from .warmup import BurnIn

_WARMUP = 1000


@entry_point
@resumable
def gibbs(
    update: Callable[..., Any],
    x0: Any,
    n_draws: float,
    *,
    n_chains: float = 16,
    warmup: float | None = None,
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
    """Run Markov chains whose step you write yourself, such as a sweep of draws from full conditionals.

    Parameters
    ----------
    update : callable
        ``update(rng, x, *args)`` returns the next state. It may change `x` and return that. `rng` is as in `simulate`.
        What starts as an int and serves as an index is given as an int.
    x0 : float, array_like, dict, per_path or Chains
        As for `metropolis`.
    n_draws : int
        For each chain.
    warmup : int, optional
        Steps to discard, by default 1,000.
    n_chains, thin, names, first_path, store
        As for `metropolis`.
    args, rng, workers, backend, progress, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Chains

    Raises
    ------
    SimulationError
        If `update` gives NaN or infinity.

    Examples
    --------
    Two standard normals with a correlation of 0.6:

    >>> import fastmc as mc
    >>> def update(rng, x):
    ...     a = rng.normal(0.6 * x["b"], 0.8)
    ...     return {"a": a, "b": rng.normal(0.6 * a, 0.8)}
    >>> chains = mc.gibbs(update, {"a": 0.0, "b": 0.0}, 5000, rng=1)
    >>> round(chains.mean(lambda x: x["a"] * x["b"]).value, 1)
    0.6
    """
    ending_of(x0, "gibbs")
    options = {"workers": workers, "backend": backend, "progress": progress, "store": store, "checkpoint": checkpoint}
    run = checked_run(x0, n_chains, rng, first_path, **options).seeded_like(update, args)
    request = Request.checked(run, x0, n_draws, warmup, thin, names, args)
    draw, request = proposals.drawing("update", update, request.arguments, x0, request)
    job = WalkJob(request.run.seed, request.space, None, draw=draw, integer=draw.integer)
    burn_in = BurnIn(job, _WARMUP if request.warmup is None else request.warmup)
    return sample(request, job, request.first_state(None), np.ones(job.dim), [burn_in])
