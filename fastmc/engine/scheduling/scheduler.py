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
from .chunks import Chunk, choose_kernel, run_chunk
from .cutting import CHUNK_TIME, Cutter
from .job import Job, Outcome, Run, Stage, joined, usable_cores
from .progress import Progress
from .threads import on_threads

R = TypeVar("R")
_BRIEF = 5e5  # nanoseconds of work for which a second thread is not worth starting
_NOTICEABLE = 1.0  # seconds
_FEWEST = 16  # paths; fewer take as long, as they leave the lanes waiting
_TAPER = 0.05  # for each thread: with shorter chunks they would queue for the GIL


class Session:
    """A job made ready to run, once or several times. Use it in a `with` block."""

    def __init__(self, job: Job, run: Run) -> None:
        self.job, self.run, self.control = job, run, Control()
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
                    "passes 64 bits. Floats would keep them compiled",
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
        parts: list[Outcome] = [] if before is None else [before]
        done, worked = 0, self.control.work

        def outcome() -> Outcome:
            whole = joined(parts)
            return whole if out is None else replace(whole, values=out[: whole.count])

        chunks = (
            self._local(first, count, stage, out)
            if self._remote is None or nearby
            else self._remote.chunks(first, count, stage)
        )
        with salvaging(self.run.seed, lambda: wrap(outcome()) if parts else None), closing(chunks):
            for chunk in chunks:
                part, error = chunk or (None, None)
                if part is not None:
                    if part.values is not None and out is not None:
                        out[done : done + part.count], part = part.values, replace(part, values=None)
                    parts[-1:] = [joined([*parts, part])] if part.summary else [*parts[-1:], part]
                    done += part.count
                if isinstance(error, SimulationError) and error.path is not None:
                    error.add_note(
                        f"rng={self.run.seed} replays the run, and this error's .partial holds what had finished"
                    )
                if error is not None:
                    raise error
                show((before.count if before else 0) + max(done, self.control.work - worked))
        return outcome()


def execute(job: Job, run: Run, wrap: Callable[[Outcome], R]) -> R:
    """Run a whole job and wrap its outcome as a result."""
    out = None
    if run.store:
        out = memory.allocate((run.count, *job.shape), job.dtype, job.too_large, 16 * run.count * job.stops)
    with salvaging(run.seed), Session(job, run) as session, Progress(run.progress, run.count, job.unit) as bar:
        outcome = session.paths(run.first, run.count, wrap, bar.show, out)
    return wrap(outcome)
