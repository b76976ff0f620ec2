"""Running chunks in other processes: on a Dask cluster, or in any `concurrent.futures.Executor`.

A job is pickled once, with its functions by value. Each worker gets it once, compiles it, and keeps it while the run
lasts. Chunks then carry only their range, and grow until each takes long enough to hide the cost of sending it.
"""

import math
import os
import tempfile
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

from numba import cloudpickle

from ..control import Control
from ..errors import tell
from ..limits import usable_cores
from .chunks import Chunk
from .cutting import POLL, Cutter, in_order
from .job import Job, Run, Stage
from .worker import fastmc_chunk, forget

_DURATION = 1.0  # seconds that a chunk should take: Dask spends about a hundredth of a second on each
_TAPER = 0.1
_RECOUNT = 2.0  # seconds
_PATIENCE = 0.4  # seconds to wait for the workers to hear that a run has ended


def _flag_file(pool: Any) -> str | None:
    """A process pool has no way to reach a busy worker, but it is on this machine, so a file can hold the stop flag."""
    if isinstance(pool, ProcessPoolExecutor):
        with suppress(OSError):
            handle, file = tempfile.mkstemp(prefix="fastmc-")
            with os.fdopen(handle, "wb") as opened:
                opened.write(bytes(4096))
            return file
    return None


class _Request:
    """A future that sends its chunk again, with the payload, if the worker that got it did not have that."""

    def __init__(self, send: Callable[[bool], Any], eager: bool) -> None:
        self._send = send
        self._start(eager)

    def _start(self, with_payload: bool) -> None:
        self.future, self._ended = self._send(with_payload), (ended := threading.Event())
        self.future.add_done_callback(lambda _: ended.set())

    def result(self, timeout: float | None = None) -> Any:
        """Dask's own timeout would cancel a transfer under way, which can leave the future with no result."""
        while True:
            if not self.future.done() and not self._ended.wait(timeout):
                raise TimeoutError
            if (result := self.future.result()) is not None:
                return result
            self._start(with_payload=True)

    def done(self) -> bool:
        return bool(self.future.done())


class Remote:
    def __init__(self, job: Job, run: Run, compiled: bool, weight: float) -> None:
        self.job, self.run, self.compiled, self.weight, self.pool = job, run, compiled, weight, run.workers
        self.token, self.growth, self.sent, self.flag = uuid.uuid4().hex, 1.0, 0, _flag_file(self.pool)
        self.dask = hasattr(self.pool, "scatter")
        try:
            self.payload: Any = cloudpickle.dumps(
                (job, replace(run, workers=None, checkpoint=None), compiled, self.flag)
            )
        except Exception as error:
            self.close()
            raise TypeError(
                f"the model cannot be sent to other processes ({error}); use threads, with workers=None"
            ) from error
        if self.dask:
            self.workers, self._counted, self._empty = 1, -math.inf, 0
            self._count_workers()
            # As a task's result, and not as scattered data, it can be made again if the workers that hold it die.
            self.payload = self.pool.submit(bytes, self.payload, key=f"fastmc-job-{self.token}")
        else:
            self.workers = getattr(self.pool, "_max_workers", None) or usable_cores()

    def _count_workers(self) -> None:
        """A cluster may grow or shrink during a run, and may start with none while they queue for machines."""
        if self.dask and time.monotonic() > self._counted + _RECOUNT:
            found, self._counted = sum(self.pool.nthreads().values()), time.monotonic()
            self.workers, self._empty = max(found, 1), 0 if found else self._empty + 1
            if self._empty == 2:
                tell("the Dask cluster has no workers; the run waits until one joins")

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
        cutter = Cutter(self.job, stage, self.compiled, self.run.store, self.weight, self.workers, _TAPER, self.growth)

        def submit(start: int, n: int) -> _Request:
            sizes.append(n)
            return self._submit(start, n, stage)

        try:
            for result in in_order(cutter.ranges(first, count), submit, pending, lambda: 3 * self.workers):
                self._count_workers()
                cutter.workers = self.workers
                if result is not None:
                    if result.outcome is None and result.packed_error is None:
                        raise RuntimeError(f"a worker stopped by itself; was {self.flag or 'its job'} removed?")
                    self.growth = cutter.growth_for(_DURATION, sizes.popleft(), max(result.seconds, POLL / 100))
                    cutter.growth = self.growth
                yield result and result.chunk
        finally:
            for request in pending:
                with suppress(Exception):  # the pool may be gone, and the first error is the one to report
                    request.future.cancel()

    def close(self) -> None:
        """Stop any chunk that is still running, where the pool allows that."""
        if self.flag is not None:
            Control(self.flag).stop()
            with suppress(OSError):
                os.remove(self.flag)
        with suppress(Exception):  # the pool may be gone, or a worker silent
            if self.dask:
                self.pool.run(forget, self.token, on_error="ignore", callback_timeout=_PATIENCE)
            elif self.sent:  # a worker that gets none of these frees the job when it gets another
                for _ in range(self.workers):
                    self.pool.submit(forget, self.token)
