"""Locks that a forked child must not inherit from a thread that it does not have."""

import functools
import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

from .internals import compiler_lock, llvm_lock

T = TypeVar("T")
brief_lock = threading.RLock()  # for a few steps that take no other lock

if hasattr(os, "register_at_fork"):
    for _lock in (brief_lock, llvm_lock, compiler_lock):  # a fork takes them from last to first
        os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class cached_property(functools.cached_property[T]):
    """Without the lock that it holds in Python 3.11."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        super().__init__(compute)
        self.lock = nullcontext()
