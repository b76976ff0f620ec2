"""What another process does with the chunks that it is sent."""

import os
import pickle
import threading
import time
from typing import NamedTuple

from ..control import Control
from ..recent import Recent
from .chunks import Chunk, run_chunk
from .cutting import Cutter
from .job import Job, Kernel, Run, Stage, joined


class _Ready(NamedTuple):
    job: Job
    kernel: Kernel
    compiled: bool
    run: Run
    control: Control


_jobs = Recent(8)
_ended = Recent(1024)  # so that a chunk which arrives after its run was stopped does not begin
_compiling = threading.Lock()


def _reset_after_fork() -> None:
    global _compiling
    _compiling = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


def _prepared(token: str, payload: bytes | None) -> _Ready | None:
    with _compiling:
        if (ready := _jobs.get(token)) is None and payload is not None:
            job, run, compiled, flag = pickle.loads(payload)
            control = Control(flag)
            ready = _Ready(job, job.compiled(control) if compiled else job.twin(), compiled, run, control)
            _jobs.put(token, ready)
        return ready


def fastmc_chunk(
    token: str, payload: bytes | None, first: int, count: int, stage: Stage | None
) -> tuple[Chunk, float] | None:
    """The chunk and the seconds that it took, or None if this worker needs the payload."""
    if (ready := _prepared(token, payload)) is None:
        return None
    if _ended.get(token):
        forget(token)
        return Chunk(None), 0.0
    started, parts, error = time.perf_counter(), [], None
    pieces = [(first, count)] if stage else Cutter(ready.job, None, ready.compiled, True).ranges(first, count)
    for start, n in pieces:  # they fit the caches, as on a thread
        outcome, error = run_chunk(*ready[:4], start, n, stage, None, ready.control)
        if outcome is not None:
            parts.append(outcome)
        if error is not None or outcome is None:
            break
    whole = joined(parts) if parts and not ready.control.stopped else None
    return Chunk(whole, error), time.perf_counter() - started


def forget(token: str) -> None:
    """Stop a run's chunks in this process, and free its job."""
    _ended.put(token, True)
    if (ready := _jobs.pop(token)) is not None:
        ready.control.stop()
