"""What another process does with the chunks that it is sent."""

import os
import pickle
import threading
import time
import traceback
from contextlib import suppress
from typing import NamedTuple

from numba import cloudpickle

from ..control import Control
from ..recent import Recent
from .chunks import Chunk, run_chunk
from .cutting import Cutter
from .job import Job, Kernel, Outcome, Run, Stage, joined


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
            for ended in [other for other, kept in _jobs.items() if kept.control.stopped]:
                _jobs.pop(ended)
            job, run, compiled, flag = pickle.loads(payload)
            control = Control(flag, gives_up=not run.drop)
            ready = _Ready(job, job.compiled(control) if compiled else job.twin(), compiled, run, control)
            _jobs.put(token, ready)
        return ready


class Reply(NamedTuple):
    outcome: Outcome | None
    packed_error: bytes | None
    seconds: float

    @property
    def chunk(self) -> Chunk:
        if self.packed_error is None:
            return Chunk(self.outcome)
        made = pickle.loads(self.packed_error)
        if isinstance(made, tuple):
            cls, args, attributes = made
            made = cls.__new__(cls, *args)
            vars(made).update(attributes)
        return Chunk(self.outcome, made)


def _packed(error: Exception) -> bytes:
    """By the pickler that brought the job, which knows a class of the user's script again when it comes home."""
    if error.__traceback__ is not None:
        error.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)[-3:]).rstrip())
    with suppress(Exception):
        if pickle.loads(packed := cloudpickle.dumps(error)).args == error.args:
            return packed
    with suppress(Exception):  # its __init__ takes other arguments than it passes on
        return cloudpickle.dumps((type(error), error.args, vars(error)))
    return cloudpickle.dumps((type(error), (str(error),), {}))


def fastmc_chunk(token: str, payload: bytes | None, first: int, count: int, stage: Stage | None) -> Reply | None:
    """None if this worker needs the payload."""
    if (ready := _prepared(token, payload)) is None:
        return None
    if _ended.get(token):
        forget(token)
        return Reply(None, None, 0.0)
    started, parts, error = time.perf_counter(), [], None
    pieces = [(first, count)] if stage else Cutter(ready.job, None, ready.compiled, True).ranges(first, count)
    for start, n in pieces:  # they fit the caches, as on a thread
        try:
            outcome, error = run_chunk(*ready[:4], start, n, stage, None, ready.control)
        except Exception as raised:
            outcome, error = None, raised
        if outcome is not None:
            parts.append(outcome)
        if error is not None or outcome is None:
            break
    whole = joined(parts) if parts and not ready.control.stopped else None
    return Reply(whole, None if error is None else _packed(error), time.perf_counter() - started)


def forget(token: str) -> None:
    """Stop a run's chunks in this process, and free its job."""
    _ended.put(token, True)
    if (ready := _jobs.pop(token)) is not None:
        ready.control.stop()
