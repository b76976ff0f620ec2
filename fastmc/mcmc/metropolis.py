"""Metropolis-Hastings sampling."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.draws.streams import Seed
from ..engine.errors import entry_point, salvaging
from ..engine.frontend import per_path
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.scheduling.job import Run
from ..engine.scheduling.progress import Progress
from ..reference.streams import Streams
from ..results.chains import Chains
from . import proposals
from .adaptation import Adapter
from .kernel import ChainsJob, State
from .recording import Ending, Recording
from .sampler import Sampler


@entry_point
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
    thin: int = 1,
    names: Sequence[str] | None = None,
    args: Any = (),
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    store: bool = True,
) -> Chains:
    """Sample a density that is known up to a constant.

    With none of `step`, `cov` and `proposal`, the warm-up learns a random walk's covariance and scale, which are then
    frozen.

    Parameters
    ----------
    log_density : callable
        ``log_density(x, *args)``. It must give -inf outside the support: NaN and +inf are errors.
    x0 : float, array_like, per_path or Chains
        The start: a number or a vector for all chains, or `per_path` rows, or a 2-D array with a row for each chain.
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
    thin : int
        Steps for each draw.
    names : sequence of str, optional
    first_path : int
        The index of the first chain.
    store : bool
        False keeps up to 64 batch means of each chain, whatever `n_draws` is.
    args, rng, workers, backend, progress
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
    count = checks.count("n_draws", n_draws, 1, 2**46)
    thin = checks.count("thin", thin, 1, 2**46 // count)
    if sum(option is not None for option in (step, cov, proposal)) > 1:
        raise ValueError("give at most one of step, cov and proposal")
    earlier = x0 if isinstance(x0, Chains) else None
    if earlier is not None:
        end = _continued(earlier, rng, step is not None or cov is not None or bool(warmup), proposal)
        rng, n_chains, first_path, warmup = earlier.seed, earlier.n_chains, earlier.first_path, 0
        thin, names = end.thin if thin == 1 else thin, names or earlier.names
        x0 = per_path.PerPath(end.state.x.reshape(-1, *earlier._shape).astype(int if end.integer else float))
    run = Run.checked(checks.count("n_chains", n_chains), rng, workers, backend, progress, first_path, store)
    start, arguments = _start(x0, run), Arguments(args, run.first, run.count)
    shape, dim = start.shape[1:], start[0].size
    whole = not shape and np.asarray(getattr(x0, "rows", x0)).dtype.kind == "i"
    fields = proposals.checked(proposal, start, shape, whole, arguments, run.first)
    target = UserFunction("log_density", log_density, "x", arguments, fields["integer"])
    target.probe(run.first, start[0]).expect([()], "one number")

    learns = step is None and cov is None and proposal is None and earlier is None
    steps = (None if learns else max(1000, 200 * dim)) if warmup is None else checks.count("warmup", warmup, 0, 2**46)
    if learns and steps == 0:
        raise ValueError("with warmup=0 nothing can be learnt; give step or cov")
    if earlier is not None:
        root = end.root
    else:
        root = np.eye(dim) if learns else proposals.walk_root(step, cov, dim) if proposal is None else np.ones(dim)
    job, labels = ChainsJob(run.seed, target, shape, root.ndim == 2, **fields), checks.names(names, dim)
    recording, state, done = Recording(job, run, count, thin), _first_state(target, start, run), 0
    if earlier is not None:
        unchanged = np.isclose(state.level, end.state.level, 1e-9, 1e-9)
        state, done = end.state._replace(level=np.where(unchanged, end.state.level, state.level)), earlier._span[1]

    with (
        Progress(run.progress, None if steps is None else steps + count * thin, "step") as bar,
        salvaging(run.seed, lambda: recording.chains(labels, earlier) if recording.filled else None),
    ):
        sampler = Sampler(run, state, root, done, lambda total: bar.show(total - done))
        if steps != 0:
            with sampler.session(job) as session:
                if learns:
                    Adapter(sampler, session, shared_start=len(start) == 1).warm_up(steps)
                else:
                    sampler.advance(session, [steps], np.empty((run.count, 1, dim)))
        bar.expect(sampler.done - done + count * thin)
        recording.fill(sampler)
    return recording.chains(labels, earlier)


def _continued(earlier: Chains, rng: Any, retuned: bool, proposal: Any) -> Ending:
    if earlier._end is None:
        raise ValueError("x0 is one component of a run; continue the whole run")
    if retuned or (earlier._end.kind == "walk") != (proposal is None):
        raise ValueError(
            "a continued run keeps its kind of proposal and has no warm-up; to change them, start from "
            "x0=mc.per_path(chains.draws[:, -1])"
        )
    if rng is not None and not (isinstance(rng, int) and rng == earlier.seed):
        raise ValueError(f"a continued run keeps its seed, {earlier.seed}; leave rng out")
    return earlier._end


def _start(x0: Any, run: Run) -> np.ndarray:
    if not isinstance(x0, per_path.PerPath) and checks.numeric("x0", x0).ndim == 2:
        if len(x0) != run.count and not run.first:
            raise ValueError(
                f"x0 has {len(x0)} rows, but n_chains = {run.count}; give a row for each chain, or one vector"
            )
        x0 = per_path.per_path(x0)
    return per_path.rows_of("x0", x0, run.first, run.count)


def _first_state(target: UserFunction, start: np.ndarray, run: Run) -> State:
    chains = run.first + np.arange(run.count)
    points = np.broadcast_to(start, (run.count, *start.shape[1:]))
    distinct = run.count if len(start) > 1 or target.args.vary else 1
    level = np.broadcast_to(
        [float(target.at(k, x)) for k, x in zip(chains[:distinct].tolist(), points, strict=False)], run.count
    )
    if not (finite := np.isfinite(level)).all():
        k = int(finite.argmin())
        raise ValueError(
            f"chain {chains[k]} starts at x0 = {checks.show(points[k])}, where log_density is {level[k]}; start "
            "inside the support"
        )
    streams, zeros = Streams(run.seed, chains), np.zeros(run.count)
    return State(streams.state.T.copy(), streams.side, points.reshape(run.count, -1), level, zeros + 1, zeros, zeros)
