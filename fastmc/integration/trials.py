"""The general Monte Carlo loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.control import Control
from ..engine.draws.streams import Seed
from ..engine.drivers.oneshot import OneShot, Trial
from ..engine.drivers.status import FAILED, TIME
from ..engine.errors import SimulationError, entry_point, salvaging
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.calling import Layout
from ..engine.frontend.functions import UserFunction
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Job, Kernel, Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..reference import generator as twin
from ..reference.streams import Streams
from ..results.sample import Sample

_PROBE_DRAWS = 20_000  # a longer trial is not run in Python just to learn the shape of its result


@dataclass
class _TrialJob(Job):
    seed: int
    trial: UserFunction
    max_draws: int
    drop: bool
    cost: float
    bounded, unit = True, "trial"
    too_large = "pass store=False, or ask for fewer trials"

    def __post_init__(self) -> None:
        self.shape = self.trial.shape

    def compiled(self, control: Control) -> Kernel:
        step = Trial(control)
        values = self.trial.lanes(step.active, step.path, step.rng, by=step.call).ravel().tolist()
        return OneShot(step, values, self.seed, self.max_draws)

    def twin(self) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> np.ndarray:
            ends = np.zeros((2, len(out)))
            for k, state in enumerate(Streams(self.seed, first + np.arange(len(out))).state.T):
                try:
                    out[k] = self.trial.at(first + k, twin.Generator(state, self.max_draws))
                except twin.OutOfDraws:
                    out[k], ends[TIME, k] = np.nan, math.inf
                if not np.isfinite(out[k]).all():
                    ends[0, k] = FAILED
                    if not self.drop:
                        break
            return ends

        return kernel

    def failure(self, path: int, end: np.ndarray) -> Exception:
        if end[TIME] > self.max_draws:
            cause = (
                f"made more than max_draws = {self.max_draws:,} draws. Make sure that its loops end, raise max_draws"
            )
        else:
            cause = f"returned {checks.show(self.trial.at(path, twin.of_path(self.seed, path)))}. Return finite numbers"
        return SimulationError(f'trial {path} {cause}, or pass on_failure="drop"', path)


def _probed(trial: UserFunction, run: Run, max_draws: int) -> int:
    """Learn the shape of the trial's result, and return roughly how many draws it makes."""
    rng = twin.of_path(run.seed, run.first, min(_PROBE_DRAWS, max_draws))
    try:
        trial.probe(run.first, rng)
    except twin.OutOfDraws:
        if run.backend == "numpy" or not trial.infer_shape(Layout(draws=True, shapes=())):
            try:
                trial.probe(run.first, twin.of_path(run.seed, run.first, max_draws))
            except twin.OutOfDraws:
                raise _TrialJob(run.seed, trial, max_draws, False, 0).failure(
                    run.first, np.array([0, math.inf])
                ) from None
        return 10 * _PROBE_DRAWS
    return rng.latest.state[3]


@entry_point
@resumable
def simulate(
    trial: Callable[..., Any],
    n: float,
    *,
    args: Any = (),
    max_draws: float = 1e9,
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    store: bool = True,
    on_failure: str = "raise",
    checkpoint: File | None = None,
) -> Sample:
    """Run a random experiment `n` times.

    Parameters
    ----------
    trial : callable
        ``trial(rng, *args)`` returns a number, a boolean, or a tuple or array of them. It is compiled, and each trial
        has its own stream. `rng` has the distributions of `numpy.random.Generator`, with NumPy's conventions, and its
        ``choice``, ``shuffle``, ``permutation`` and ``permuted``.
    n : int
    max_draws : int
        A trial fails if it uses more words of its stream than this, counted to the next 4,096.
    args, rng, workers, backend, progress, first_path, store, on_failure, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Sample

    Examples
    --------
    >>> import fastmc as mc
    >>> def draws_to_pass_one(rng):
    ...     total, count = 0.0, 0
    ...     while total <= 1:
    ...         total, count = total + rng.random(), count + 1
    ...     return count
    >>> round(mc.simulate(draws_to_pass_one, 1e6, rng=1).mean().value, 2)
    2.72
    """
    run = Run.checked(
        checks.count("n", n), rng, workers, backend, progress, first_path, store, on_failure, checkpoint=checkpoint
    )
    function = UserFunction("trial", trial, "rng", Arguments(args, run.first, run.count))
    budget = checks.count("max_draws", max_draws)
    with salvaging(run.seed):
        if not function.recall_probe(run.first):
            function.draws = _probed(function, run, budget)
        job = _TrialJob(run.seed, function, budget, run.drop, 5.0 + 4.0 * function.draws)
    return execute(job, run, lambda outcome: Sample(outcome, job.shape, function.kind))
