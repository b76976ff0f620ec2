"""Running chunks in other processes: on a Dask cluster, or in any `concurrent.futures.Executor`.

A job is pickled once, with its functions by value. Each worker gets it once, compiles it, and keeps it while the run
lasts. Chunks then carry only their range, and grow until each takes long enough to hide the cost of sending it.
"""

import os
import pickle
import threading
import time
import uuid
from collections import OrderedDict, deque
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from numba import cloudpickle

from .chunks import Chunk, run_chunk
from .control import Control
from .cutting import POLL, chunk_size, in_order, split
from .job import Job, Kernel, Run, Stage, joined, usable_cores

_DURATION = 0.25  # seconds that a chunk should take
_KEPT = 4  # jobs in a worker


class _Ready(NamedTuple):
    job: Job
    kernel: Kernel
    compiled: bool
    run: Run
    control: Control


_ready: OrderedDict[str, _Ready] = OrderedDict()
_lock = threading.Lock()


def _reset_after_fork() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


def _prepared(token: str, payload: bytes | None) -> _Ready | None:
    with _lock:
        if token not in _ready and payload is not None:
            (job, run, compiled), control = pickle.loads(payload), Control()
            _ready[token] = _Ready(job, job.compiled(control) if compiled else job.twin(), compiled, run, control)
            while len(_ready) > _KEPT:
                _ready.popitem(last=False)
        return _ready.get(token)


def fastmc_chunk(
    token: str, payload: bytes | None, first: int, count: int, stage: Stage | None
) -> tuple[Chunk, float] | None:
    """The chunk and the seconds that it took, or None if this worker needs the payload."""
    if (ready := _prepared(token, payload)) is None:
        return None
    job, started, parts, error = ready.job, time.perf_counter(), [], None
    size = count if stage else chunk_size(job, None, count, 1, ready.compiled, True)
    for start, n in split(first, count, lambda: size):  # pieces that fit the caches, as on a thread
        outcome, error = run_chunk(*ready[:4], start, n, stage, None, ready.control)
        parts += [outcome] * (outcome is not None)
        if error is not None or outcome is None:
            break
    return Chunk(joined(parts) if parts else None, error), time.perf_counter() - started  # type: ignore[arg-type]


def _forget(token: str) -> None:
    if (ready := _ready.pop(token, None)) is not None:
        ready.control.stop()


class _Request:
    """A future that sends its chunk again, with the payload, if the worker that got it did not have that."""

    def __init__(self, send: Callable[[bool], Any], eager: bool) -> None:
        self._send, self.future = send, send(eager)

    def result(self, timeout: float | None = None) -> Any:
        if (result := self.future.result(timeout)) is None:
            self.future = self._send(True)
            return self.future.result(timeout)
        return result

    def done(self) -> bool:
        return bool(self.future.done())


class Remote:
    def __init__(self, job: Job, run: Run, compiled: bool) -> None:
        self.job, self.run, self.compiled, self.pool = job, run, compiled, run.workers
        self.token, self.growth, self.sent = uuid.uuid4().hex, 1, 0
        try:
            self.payload: Any = cloudpickle.dumps((job, replace(run, workers=None), compiled))
        except Exception as error:
            raise TypeError(
                f"the model cannot be sent to other processes ({error}); use threads, with workers=None"
            ) from error
        self.dask = hasattr(self.pool, "scatter")
        if self.dask:
            self.workers = max(sum(self.pool.nthreads().values()), 1)
            # As a task's result, and not as scattered data, it can be made again if the workers that hold it die.
            self.payload = self.pool.submit(bytes, self.payload, key=f"fastmc-job-{self.token}")
        else:
            self.workers = getattr(self.pool, "_max_workers", None) or usable_cores()

    def _submit(self, first: int, count: int, stage: Stage | None) -> _Request:
        def send(with_payload: bool) -> Any:
            payload, options = self.payload if with_payload or self.dask else None, {"pure": False} if self.dask else {}
            return self.pool.submit(
                fastmc_chunk, self.token, payload, first, count, stage and stage.of(first, count), **options
            )

        self.sent += 1
        return _Request(send, self.sent <= self.workers)

    def chunks(self, first: int, count: int, stage: Stage | None) -> Generator[Chunk | None]:
        """Each chunk in order, and None now and then while waiting."""
        pending: deque[_Request] = deque()
        sizes: deque[int] = deque()
        left = count

        def size() -> int:
            sizes.append(self.growth)
            return chunk_size(
                self.job, stage, max(left, count // 8), self.workers, self.compiled, self.run.store, self.growth
            )

        def submit(start: int, n: int) -> _Request:
            nonlocal left
            left -= n
            return self._submit(start, n, stage)

        try:
            for result in in_order(split(first, count, size), submit, pending, 3 * self.workers):
                if result is not None:
                    self.growth = max(
                        min(int(sizes.popleft() * _DURATION / max(result[1], POLL / 100)), 4 * self.growth, 2**20), 1
                    )
                yield result and result[0]
        finally:
            for request in pending:
                with suppress(Exception):  # the pool may be gone, and the first error is the one to report
                    request.future.cancel()

    def close(self) -> None:
        """On a cluster, stop any chunk that is still running and free the job."""
        if self.dask:
            with suppress(Exception):
                self.pool.run(_forget, self.token, on_error="ignore")
