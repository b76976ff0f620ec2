"""Calls that are watched line by line, or that may be long, on a thread of their own.

A debugger's or a coverage tool's tracer on the caller's thread is thus left alone, and the caller sees Ctrl-C.
"""

import _thread
import contextvars
import sys
from collections.abc import Callable, Container
from types import FrameType
from typing import Any, TypeVar

from .. import limits

T = TypeVar("T")
_POLL = 0.05  # seconds between looks at Ctrl-C


class Stop(BaseException):
    """Ends a watched call. Not an `Exception`, so that the function's own `except` lets it through."""


def apart(call: Callable[[], T], stop: Callable[[], object]) -> T:
    """What `call` gives or raises. On Ctrl-C, `stop` must make it end."""
    outcome: dict[str, Any] = {}
    running = _thread.allocate_lock()

    def run() -> None:
        try:
            outcome["result"] = call()
        except BaseException as error:
            outcome["error"] = error
        finally:
            running.release()

    running.acquire()
    with limits.roomy_stacks():  # `threading` would install the tools' tracers
        _thread.start_new_thread(contextvars.copy_context().run, (run,))
    try:
        while not running.acquire(timeout=_POLL):
            pass
    except BaseException:
        stop()
        raise
    if "error" in outcome:
        raise outcome["error"]
    return outcome["result"]


def watched(call: Callable[[], T], files: Container[str], see: Callable[[FrameType, str, Any], None]) -> T:
    """`call()`, with `see(frame, event, value)` at each line and each return in those files. It may raise `Stop`."""
    interrupted: list[bool] = []

    def step(frame: FrameType, event: str, value: Any) -> Any:
        if interrupted:
            raise Stop
        see(frame, event, value)
        return step

    def begin(frame: FrameType, event: str, _: Any) -> Any:
        return step if frame.f_code.co_filename in files and frame.f_code.co_name != "__del__" else None

    def traced() -> T:
        sys.settrace(begin)
        try:
            return call()
        finally:
            sys.settrace(None)

    return apart(traced, lambda: interrupted.append(True))
