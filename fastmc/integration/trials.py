"""The general Monte Carlo loop."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.control import Control
from ..engine.draws.streams import Seed
from ..engine.drivers.oneshot import OneShot, Trial
from ..engine.errors import SimulationError, entry_point, salvaging
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.trials import TrialFunction
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Job, Kernel, Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..plain_draws import generator as twin
from ..plain_draws.streams import Streams
from ..results.sample import Sample
from ..status import STATUS, TIME, Status

_STRETCH = 2**10  # trials in Python between looks for one that has failed


@dataclass
class _TrialJob(Job):
    seed: int
    trial: TrialFunction
    max_draws: int
    drop: bool
    cost: float
    bounded, unit = True, "trial"
    too_large = "pass store=False, or ask for fewer trials"

    def __post_init__(self) -> None:
        self.shape = self.trial.shape

    def compiled(self, control: Control) -> Kernel:
        step = Trial(control)
        values = self.trial.lanes(step.active, step.path, step.rng, by=step.call, room=step.room).ravel().tolist()
        return OneShot(step, values, self.seed, self.max_draws)

    def twin(self) -> Kernel:
        def kernel(first: int, out: np.ndarray) -> np.ndarray:
            ends = np.zeros((2, len(out)))
            for start in range(0, len(out), _STRETCH):
                rows, its_ends = out[start : start + _STRETCH], ends[:, start : start + _STRETCH]
                states = Streams(self.seed, first + start + np.arange(len(rows))).state.T.tolist()
                rows[:] = 0.0
                for k in self.trial.trials(first + start, states, self.max_draws, rows):
                    rows[k], its_ends[TIME, k] = np.nan, math.inf
                    if not self.drop:
                        break
                its_ends[STATUS] = Status.FAILED * ~np.isfinite(rows.reshape(len(rows), -1)).all(axis=1)
                if its_ends[STATUS].any() and not self.drop:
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


def _prepared(trial: TrialFunction, run: Run, max_draws: int) -> _TrialJob:
    try:
        trial.prepare(run.seed, range(run.first, run.first + run.count), max_draws, run.backend != "numpy")
    except twin.OutOfDraws:
        raise _TrialJob(run.seed, trial, max_draws, False, 0).failure(run.first, np.array([0, math.inf])) from None
    return _TrialJob(run.seed, trial, max_draws, run.drop, 5.0 + 4.0 * trial.draws)


@entry_point
@resumable
def simulate(
    trial: Callable[..., Any],
    n: float,
    *,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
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
        It returns a number, a boolean, or a tuple or array of them. Each trial has its own stream, which it may draw
        from through `random`, `numpy.random`, SciPy's ``rvs`` or any generator that it holds, each with its own
        conventions. It is called as ``trial(rng, *args, **kwargs)``, where `rng` is that stream as a
        `numpy.random.Generator`. It gets no `rng` if its signature has no room for one, or if it draws from another
        generator and its first parameter has another name.
    n : int
    kwargs : dict, optional
        Arguments that the trial takes by name. They are treated as `args` are.
    max_draws : int
        A trial fails if it uses more words of its stream than this, counted to the next 4,096.
    args, rng, workers, backend, progress, first_path, store, on_failure, checkpoint
        As everywhere; see `fastmc`. With no `rng`, the seed is drawn from the generators that the trial names, so a
        script that seeds those repeats.

    Raises
    ------
    ValueError
        If the trial sets a fixed seed.

    Warns
    -----
    ReliabilityWarning
        If it reads something that an earlier trial has changed.

    Returns
    -------
    Sample

    Examples
    --------
    >>> import random
    >>> import fastmc as mc
    >>> def draws_to_pass(level):
    ...     total, count = 0.0, 0
    ...     while total <= level:
    ...         total, count = total + random.random(), count + 1
    ...     return count
    >>> round(mc.simulate(draws_to_pass, 1e6, kwargs={"level": 1}, rng=1).mean().value, 2)
    2.72
    """
    run = Run.checked(
        checks.count("n", n), rng, workers, backend, progress, first_path, store, on_failure, checkpoint=checkpoint
    )
    function = TrialFunction("trial", trial, Arguments(args, run.first, run.count, kwargs))
    budget = checks.count("max_draws", max_draws)
    run = run.seeded_from(function.named_generators())
    with salvaging(run.seed):
        job = _prepared(function, run, budget)
    if not function.named_generators():  # the probe has shown which ones a library draws from
        run = run.seeded_from(function.habits.borrowed)
        job = replace(job, seed=run.seed)
    return execute(
        job, run, lambda outcome: Sample(outcome, job.shape, function.kind_of(outcome.values, run.seed, run.first))
    )
