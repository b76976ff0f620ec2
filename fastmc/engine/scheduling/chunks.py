"""Running one chunk of a job, wherever that happens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from ...status import STATUS, TIME, Status
from .. import memory
from ..control import Control
from ..errors import NotCompilableError, NumPyOnly, PerformanceWarning, warn
from ..lanes import jit
from .job import Job, Kernel, Outcome, Run, Stage, summary_of

_REPLAYS = 20  # failures of a chunk that are replayed in Python, in case a user's function raised


class Chunk(NamedTuple):
    outcome: Outcome | None  # the paths before any failure that ends the run
    error: Exception | None = None


_watcher: ContextVar[Callable[[Control], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(see: Callable[[Control], None]) -> Iterator[None]:
    """Show `see` the `Control` of each run in this thread once its kernel is chosen, with the notes on how."""
    token = _watcher.set(see)
    try:
        yield
    finally:
        _watcher.reset(token)


def choose_kernel(job: Job, backend: str, control: Control) -> tuple[Kernel, bool]:
    """The kernel that `backend` asks for, and whether it is compiled."""
    chosen = _choose(job, backend, control)
    if (see := _watcher.get()) is not None:
        see(control)
    return chosen


def _choose(job: Job, backend: str, control: Control) -> tuple[Kernel, bool]:
    if backend != "numpy":
        try:
            if jit.disabled():
                raise NotCompilableError(jit.disabled())
            return job.compiled(control), True
        except NotCompilableError as error:
            if backend == "numba" and not isinstance(error, NumPyOnly):
                raise TypeError(f'{error}\nPass backend="auto" to run it on NumPy instead') from None
            if not isinstance(error, NumPyOnly):
                remedy = 'It runs on the much slower NumPy twin; backend="numpy" chooses that without this warning'
                warn(f"{error}\n{remedy}", PerformanceWarning)
    return job.twin(), False


def _first_error(job: Job, run: Run, first: int, ends: np.ndarray, failed: np.ndarray) -> tuple[int, Exception | None]:
    """How many paths come before the error that ends the run, and that error if there is one."""
    for k in failed[:_REPLAYS].tolist():
        try:
            explained = job.failure(first + k, ends[:, k])
        except Exception as raised:
            raised.add_note(f"fastmc: raised in {job.unit} {first + k} of the run with rng={run.seed}")
            return k, raised
        if not run.drop:
            return k, explained
    return ends.shape[1], None


def run_chunk(
    job: Job,
    kernel: Kernel,
    compiled: bool,
    run: Run,
    first: int,
    count: int,
    stage: Stage | None = None,
    out: np.ndarray | None = None,
    control: Control | None = None,
) -> Chunk:
    """Paths `first … first + count - 1`. Their values go into `out` if it is given, and otherwise into the outcome."""
    values = memory.aligned((count, *(stage or job).shape), job.dtype) if out is None else out
    with nullcontext() if compiled else np.errstate(all="ignore"):
        ends = kernel(first, values) if stage is None else kernel(first, values, stage)
    if control is not None and control.stopped:
        return Chunk(None)
    error, good, failed = None, None, np.zeros(0, np.int64)
    if ends is not None and ends[STATUS].max() >= Status.FAILED:
        failed = np.flatnonzero(ends[STATUS] >= Status.FAILED)
        count, error = _first_error(job, run, first, ends, failed)
        if count == 0:
            return Chunk(None, error)
        values, ends, failed = values[:count], ends[:, :count], failed[failed < count]
        values[failed] = np.nan if values.dtype.kind == "f" else -1
        good = ends[STATUS] < Status.FAILED
    stop_times, summary = None, {}
    if job.stops and ends is not None:
        stop_times = np.where(ends[STATUS] == Status.STOPPED, ends[TIME], np.inf)
        stop_times[failed] = np.nan
    if not run.store:
        summary = job.summarise(first, values, good, compiled)
        if stop_times is not None:
            summary |= summary_of("stop_times", stop_times, first, np.isfinite(stop_times), compiled)
    kept = values if run.store and out is None else None
    last = ends[job.kept_ends].T.copy() if job.kept_ends and ends is not None else None
    return Chunk(
        Outcome(run.seed, first, count, kept, stop_times if run.store else None, failed + first, summary, last), error
    )
