"""Metropolis-Hastings sampling."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.draws.streams import Seed
from ..engine.errors import entry_point
from ..engine.scheduling.checkpoints import resumable
from ..engine.storage.files import File
from ..results.chains import Chains
from . import proposals
from .adaptation import WalkWarmup
from .kernel import WalkJob
from .request import RESTART, Request, checked_run, ending_of
from .running import sample
from .tempering import sample_tempered
from .warmup import BurnIn


@entry_point
@resumable
def metropolis(
    log_density: Callable[..., Any],
    x0: Any,
    n_draws: float,
    *,
    n_chains: float = 16,
    warmup: float | None = None,
    step: Any = None,
    cov: Any = None,
    proposal: Any = None,
    bounds: Any = None,
    tempering: bool = False,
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
    """Sample a density that is known up to a constant.

    With none of `step`, `cov` and `proposal`, the warm-up learns a random walk's covariance and scale, which are then
    frozen.

    Parameters
    ----------
    log_density : callable
        ``log_density(x, *args)``. It must give -inf outside the support: NaN and +inf are errors.
    x0 : float, array_like, dict, per_path or Chains
        The start: a number or a vector for all chains, or `per_path` rows, or a 2-D array with a row for each chain.
        With a dict of named numbers and arrays, any of which may be `per_path`, the functions get such a dict too.
        A `Chains` is continued from where it ended, with its seed, chains, walk and thinning and no further warm-up;
        give any `proposal` again. `merge` joins the two.
    n_draws : int
        For each chain.
    n_chains : int
    warmup : int, optional
        Steps to discard. By default as many as learning takes, or if nothing is learnt 200 for each dimension and at
        least 1,000.
    step : float or array_like, optional
        The standard deviation of a normal random walk, for all components or for each.
    cov : array_like, optional
        The walk's covariance matrix.
    proposal : distribution or Proposal, optional
        A distribution makes an independence sampler.
    bounds : (low, high) or dict, optional
        Each end is a number, one for each component, or None. A dict has such a pair for some of the names.
        `log_density` is never called outside them. A walk that is learnt moves in variables that have no bounds.
    tempering : bool
        Give each chain a ladder of hotter ones, which the warm-up learns, to carry it between distant modes.
    thin : int
        Steps for each draw.
    names : sequence of str, optional
    first_path : int
        The index of the first chain.
    store : bool
        False keeps up to 64 batch means of each chain, whatever `n_draws` is.
    args, rng, workers, backend, progress, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Chains

    Raises
    ------
    SimulationError
        With the point at which `log_density` is NaN or +inf. Its ``partial`` holds the draws so far.

    Examples
    --------
    >>> import numpy as np, fastmc as mc
    >>> def log_posterior(rate, times):
    ...     return mc.logpdf.gamma(rate, 2, 1) + np.sum(mc.logpdf.exponential(times, rate))
    >>> times = np.array([5.0, 8, 12, 7, 9, 10, 3, 6, 8, 11])
    >>> round(mc.metropolis(log_posterior, 1.0, 10_000, args=(times,), rng=1).mean().value, 2)
    0.15
    """
    given = sum(option is not None for option in (step, cov, proposal))
    end, tempering = ending_of(x0, "metropolis"), checks.flag("tempering", tempering)
    if given > 1:
        raise ValueError("give at most one of step, cov and proposal")
    if tempering and proposal is not None:
        raise ValueError("tempering needs a random walk; leave proposal out")
    if end and (given != (end.kind == "other") or (given and proposal is None) or tempering > (end.kind == "tempered")):
        raise ValueError(f"a continued run keeps its kind of proposal and has no warm-up; to change them, {RESTART}")
    options = {"workers": workers, "backend": backend, "progress": progress, "store": store, "checkpoint": checkpoint}
    run, learns = (
        checked_run(x0, n_chains, rng, first_path, **options).seeded_like(proposal, args),
        not given and not end,
    )
    request = Request.checked(run, x0, n_draws, warmup, thin, names, args, bounds, frees=learns)
    if request.warmup == 0 and not end and (learns or tempering):
        raise ValueError("with warmup=0 nothing can be learnt; give step or cov, and no tempering")
    fields, request = proposals.checked(proposal, x0, request)
    target, dim = request.target(log_density, fields.get("integer", False)), request.space.dim
    if end and isinstance(end.tuning, np.ndarray):
        root = end.tuning
    else:
        root = (
            proposals.walk_root(step, cov, request)
            if given and proposal is None
            else np.ones(dim)
            if given
            else np.eye(dim)
        )
    job = WalkJob(run.seed, request.space, target, root.ndim == 2, **fields)
    if tempering or (end and end.kind == "tempered"):
        return sample_tempered(request, job, root, learns)
    warming = (
        WalkWarmup(job, request.warmup, len(request.start) == 1) if learns else BurnIn(job, request.unlearnt_warmup)
    )
    return sample(request, job, request.first_state(target), root, [warming])
