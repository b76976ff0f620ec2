"""The one scheduler: it cuts a job into chunks, runs them, and joins what they give in the order of the paths."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from . import memory
from .chunks import Chunk, choose_kernel, run_chunk
from .control import Control
from .errors import SimulationError
from .job import Job, Outcome, Run, joined, usable_cores
from .progress import Progress

R = TypeVar("R")
_CHUNK_TIME = 2e7  # nanoseconds: long beside the cost of handing a chunk over, and short beside a run
_BRIEF = 3e5  # nanoseconds of work for which a second thread is not worth starting
_CHUNK_BYTES = 2**22
_TWIN_CHUNK = 2**14  # paths
POLL = 0.1  # seconds


class Session:
    """A job made ready to run, once or over several ranges of paths."""

    def __init__(self, job: Job, run: Run) -> None:
        self.job, self.run, self.control = job, run, Control()
        self.kernel, self.compiled = choose_kernel(job, run.backend, self.control)
        self.remote: Any = None
        if run.workers is not None and not isinstance(run.workers, int | ThreadPoolExecutor):
            from .remote import Remote

            self.remote = Remote(job, run, self.compiled)

    def _threads(self, count: int) -> int:
        workers = self.run.workers
        if isinstance(workers, ThreadPoolExecutor):
            return workers._max_workers
        if not self.compiled or count <= 1 or count * self.job.cost < _BRIEF and self._is_bounded():
            return 1
        return workers or usable_cores()

    def _is_bounded(self) -> bool:
        return self.job.bounded and not self.control.calls_scalar_code

    def chunk_size(self, count: int, workers: int, duration: float = _CHUNK_TIME) -> int:
        """A power of two, which gives each worker something to do."""
        job = self.job
        held = job.scratch + (0 if self.run.store and self.remote is None else 8 * math.prod(job.shape))
        room = _CHUNK_BYTES / max(held, 1)
        most = min(duration / job.cost if self.compiled else _TWIN_CHUNK * duration / _CHUNK_TIME, room)
        share = count if workers == 1 else max(count / (4 * workers), min(count / workers, 1024))
        least = job.grain if job.grain > 64 else min(job.grain, max(16 * room, 1))
        size = max(min(most, 2 * share), least)
        if size > count / workers and job.grain <= 64 and workers > 1:
            size = min(size, 2 * math.ceil(count / workers) - 1)
        return 1 << int(size).bit_length() - 1

    def _chunks(self, first: int, count: int, out: np.ndarray | None) -> Iterator[Chunk | None]:
        """Each chunk in order, and None now and then while waiting."""
        if self.remote is not None:
            yield from self.remote.chunks(self, first, count)
            return
        threads = self._threads(count)
        size = self.chunk_size(count, threads)

        def task(start: int, n: int) -> Chunk:
            rows = None if out is None else out[start - first : start - first + n]
            return run_chunk(self.job, self.kernel, self.compiled, self.run, start, n, rows, self.control)

        ranges = split(first, count, lambda: size)
        given = self.run.workers if isinstance(self.run.workers, ThreadPoolExecutor) else None
        # Python sees Ctrl-C only between kernels, so this thread runs them only if each is sure to be short.
        if not self.compiled or (
            not given and threads == 1 and self._is_bounded() and min(size, count) * self.job.cost < 4 * _CHUNK_TIME
        ):
            yield from (task(*span) for span in ranges)
            return
        pool = given or ThreadPoolExecutor(threads, "fastmc")
        pending: deque[Future[Chunk]] = deque()
        try:
            yield from in_order(ranges, lambda *span: pool.submit(task, *span), pending, 4 * threads)
        finally:
            if pending:
                self.control.stop()
            running = [future for future in pending if not future.cancel()]
            stuck = wait(running, timeout=0.7).not_done  # only a loop of the user's can ignore the stop
            if not given:
                pool.shutdown(wait=not stuck)

    def paths(
        self,
        first: int,
        count: int,
        wrap: Callable[[Outcome], R],
        show: Callable[[float], None],
        out: np.ndarray | None = None,
        before: Outcome | None = None,
    ) -> Outcome:
        """Run a range of paths, which follow `before`. What ends the run early gets the finished part as `.partial`."""
        parts: list[Outcome] = [] if before is None else [before]
        done, worked = 0, self.control.work

        def outcome() -> Outcome:
            whole = joined(parts)
            return whole if out is None else replace(whole, values=out[: whole.count])

        try:
            with closing(self._chunks(first, count, out)) as chunks:  # type: ignore[type-var]
                for chunk in chunks:
                    if chunk is not None and (part := chunk.outcome) is not None:
                        if part.values is not None and out is not None:
                            out[done : done + part.count], part = part.values, replace(part, values=None)
                        parts = [joined([*parts, part])] if part.summary and part.ends is None else [*parts, part]
                        done += part.count
                    if chunk is not None and chunk.error is not None:
                        raise chunk.error
                    show(max(done, self.control.work - worked))
        except (KeyboardInterrupt, SimulationError) as error:
            error.seed, error.partial = self.run.seed, wrap(outcome()) if parts else None  # type: ignore[union-attr]
            if isinstance(error, SimulationError) and error.path is not None:
                error.add_note(
                    f"rng={self.run.seed} and first_path={error.path} replay it; .partial holds what finished"
                )
            raise
        return outcome()


def split(first: int, count: int, size: Callable[[], int]) -> Iterator[tuple[int, int]]:
    """The start and length of each chunk."""
    start, end = first, first + count
    while start < end:
        step = size()
        stop = min(start - start % step + step, end)
        yield start, stop - start
        start = stop


def in_order(
    ranges: Iterator[tuple[int, int]], submit: Callable[..., Any], pending: deque[Any], window: int
) -> Iterator[Any]:
    """Keep up to `window` chunks in flight, and yield their results in order, or None while waiting."""
    while True:
        while len(pending) < window and (span := next(ranges, None)) is not None:
            pending.append(submit(*span))
        if not pending:
            return
        try:
            result = pending[0].result(POLL)
        except TimeoutError:
            if not pending[0].done():
                yield None
                continue
            result = pending[0].result()
        pending.popleft()
        yield result


def execute(job: Job, run: Run, wrap: Callable[[Outcome], R]) -> R:
    """Run a whole job and wrap its outcome as a result."""
    out = None
    if run.store:
        out = memory.allocate((run.count, *job.shape), job.dtype, job.too_large, 16 * run.count * job.stops)
    session = Session(job, run)
    with Progress(run.progress, run.count, job.unit) as bar:
        outcome = session.paths(run.first, run.count, wrap, bar.show, out)
    return wrap(outcome)
