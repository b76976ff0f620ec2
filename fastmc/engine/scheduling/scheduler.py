"""The one scheduler: it runs a job's chunks, and joins what they give in the order of the paths."""

import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .. import memory
from ..control import Control
from ..errors import PerformanceWarning, SimulationError, salvaging, warn
from ..limits import usable_cores
from .chunks import Chunk, choose_kernel, run_chunk
from .cutting import CHUNK_TIME, Cutter
from .job import Job, Outcome, Run, Stage, joined
from .progress import Progress
from .threads import on_threads

R = TypeVar("R")
_BRIEF = 5e5  # nanoseconds of work for which a second thread is not worth starting
_NOTICEABLE = 1.0  # seconds
_FEWEST = 16  # paths; fewer take as long, as they leave the lanes waiting
_TAPER = 0.05  # for each thread: with shorter chunks they would queue for the GIL


class _Finished:
    """The leading paths of a range, after those `before` it. Their values are in `out`, if there is one."""

    def __init__(self, before: Outcome | None, out: np.ndarray | None) -> None:
        self.parts, self.out = [] if before is None else [before], out
        self.earlier, self.count = before.count if before else 0, 0

    def add(self, part: Outcome) -> None:
        if part.values is not None and self.out is not None:
            self.out[self.count : self.count + part.count], part = part.values, replace(part, values=None)
        self.parts[-1:] = [joined([*self.parts, part])] if part.summary else [*self.parts[-1:], part]
        self.count += part.count

    def restore(self, saved: Outcome) -> None:
        """From what `outcome` gave in an earlier process."""
        self.parts = []
        self.add(saved)
        self.count -= self.earlier

    def outcome(self) -> Outcome:
        self.parts = [whole := joined(self.parts)]
        return whole if self.out is None else replace(whole, values=self.out[: whole.count])


class Session:
    """A job made ready to run, once or several times. Use it in a `with` block."""

    def __init__(self, job: Job, run: Run) -> None:
        self.job, self.run, self.control = job, run, Control(gives_up=not run.drop)
        self.kernel, self.compiled = choose_kernel(job, run.backend, self.control)
        self._bounded = job.bounded and not self.control.unbounded
        self._began = time.perf_counter()
        self._remote: Any = None
        if run.workers is not None and not isinstance(run.workers, int | ThreadPoolExecutor):
            from .remote import Remote

            self._remote = Remote(job, run, self.compiled, self.control.weight)

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, error: type[BaseException] | None, *_: Any) -> None:
        if self._remote is not None:
            self._remote.close()
        for name, seconds in self.control.interpreted.items() if error is None else ():
            if seconds > max(_NOTICEABLE, (time.perf_counter() - self._began) / 2):
                warn(
                    f"most of the run's time went on calls of {name} that only Python can make, as when an integer "
                    "passes 64 bits, or a library function meets NaN, constant data or a singular matrix",
                    PerformanceWarning,
                )

    def _local(self, first: int, count: int, stage: Stage | None, out: np.ndarray | None) -> Generator[Chunk | None]:
        """Each chunk in order, and None now and then while waiting."""
        self.control.resume()  # a failure stops the kernels, and a shorter stage may follow it
        cutter = Cutter(self.job, stage, self.compiled, out is None, self.control.weight)
        workers, cost = self.run.workers, cutter.cost
        given = workers if isinstance(workers, ThreadPoolExecutor) else None
        if not self.compiled or count == 1 or (self._bounded and count * cost < _BRIEF):
            threads = 1
        else:
            threads = given._max_workers if given else workers if isinstance(workers, int) else usable_cores()
        cutter.workers, cutter.taper = threads, threads * _TAPER

        def task(start: int, n: int) -> Chunk:
            rows, part = None if out is None else out[start - first : start - first + n], stage and stage.of(start, n)
            return run_chunk(self.job, self.kernel, self.compiled, self.run, start, n, part, rows, self.control)

        # Python sees Ctrl-C only between kernels, so this thread runs them only if each is sure to be short.
        short = self._bounded and max(min(cutter.size(count, count), count), _FEWEST) * cost < 4 * CHUNK_TIME
        helps = not given and (short or not self.compiled)
        return on_threads(task, cutter.ranges(first, count), threads, self.control.stop, given, helps)

    def paths(
        self,
        first: int,
        count: int,
        wrap: Callable[[Outcome], Any],
        show: Callable[[float], None],
        out: np.ndarray | None = None,
        before: Outcome | None = None,
        stage: Stage | None = None,
        nearby: bool = False,
    ) -> Outcome:
        """Run a range of paths, which follow `before`. What ends the run early gets the finished part as `.partial`.

        `nearby` keeps a short stage in this process.
        """
        finished, worked = _Finished(before, out), self.control.work
        checkpoint = self.run.checkpoint
        request = checkpoint.next_request() if checkpoint else ""
        if checkpoint and (saved := checkpoint.recall(request)) is not None:
            finished.restore(saved)
            checkpoint.note(request, finished.outcome, new=False)
        resumed = finished.count
        if resumed == count:
            show(finished.earlier + count)
            return finished.outcome()
        chunks = (
            self._local(first + resumed, count - resumed, stage, None if out is None else out[resumed:])
            if self._remote is None or nearby
            else self._remote.chunks(first + resumed, count - resumed, stage)
        )
        with salvaging(self.run.seed, lambda: wrap(finished.outcome()) if finished.parts else None), closing(chunks):
            for chunk in chunks:
                part, error = chunk or (None, None)
                if part is not None:
                    finished.add(part)
                    if checkpoint:
                        checkpoint.note(request, finished.outcome)
                if isinstance(error, SimulationError) and error.path is not None:
                    error.add_note(
                        f"rng={self.run.seed} replays the run, and this error's .partial holds what had finished"
                    )
                if error is not None:
                    raise error
                if checkpoint:
                    checkpoint.write_if_due()
                show(finished.earlier + max(finished.count, resumed + self.control.work - worked))
        return finished.outcome()


def execute(job: Job, run: Run, wrap: Callable[[Outcome], R]) -> R:
    """Run a whole job and wrap its outcome as a result."""
    out = None
    if run.store:
        out = memory.allocate((run.count, *job.shape), job.dtype, job.too_large, 16 * run.count * job.stops)
    with salvaging(run.seed), Session(job, run) as session, Progress(run.progress, run.count, job.unit) as bar:
        outcome = session.paths(run.first, run.count, wrap, bar.show, out)
    return wrap(outcome)
