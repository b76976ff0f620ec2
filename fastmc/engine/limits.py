"""The cores and the memory that this process may use, within its control groups of version 1 or 2.

A limit may be set on any ancestor of the process's own group, as Slurm sets it on the job and not on its steps.
"""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path, PurePosixPath

from .forking import brief_lock


def _text(path: Path) -> str:
    with suppress(OSError), open(path) as opened:
        return opened.read()
    return ""


def _mounts(root: Path, controller: str) -> Iterator[tuple[str, str, Path]]:
    """For each hierarchy that may have the controller: its name in /proc, the group that is mounted, and where."""
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, kind = (part.split() for part in line.partition(" - ")[::2])
        if kind[:1] == ["cgroup2"] or (kind[:1] == ["cgroup"] and controller in kind[-1].split(",")):
            yield "" if kind[0] == "cgroup2" else controller, mount[3], root / mount[4].lstrip("/")
    yield "", "/", root / "sys/fs/cgroup"
    yield controller, "/", root / "sys/fs/cgroup" / controller


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's groups and of their ancestors."""
    lines = [line.split(":", 2) for line in _text(root / "proc/self/cgroup").splitlines()]
    own = {name: PurePosixPath(line[2]) for line in lines if len(line) == 3 for name in line[1].split(",")}
    for name, mounted, folder in _mounts(root, controller):
        group = own.get(name, PurePosixPath(mounted))
        inner = group.relative_to(mounted) if group.is_relative_to(mounted) else PurePosixPath()
        yield from (folder / part for part in (inner, *inner.parents))


@cache
def core_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time."""
    quotas = [math.inf]
    for group in _groups(root, "cpu"):
        text = _text(group / "cpu.max") or f"{_text(group / 'cpu.cfs_quota_us')} {_text(group / 'cpu.cfs_period_us')}"
        with suppress(ValueError, ZeroDivisionError):
            quota, period = map(int, text.split())
            quotas += [math.ceil(quota / period)] * (quota > 0)
    return min(quotas)


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(allowed, core_quota()))


def usable_memory(root: Path = Path("/")) -> float:
    """In bytes. The system promises more than that, and then kills."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _groups(root, "memory"):
        with suppress(ValueError):
            limits.append(int(_text(group / "memory.max") or _text(group / "memory.limit_in_bytes")))
    return min(limits)


_ROOMY = 2**23  # bytes of stack
_UNLIMITED = 2**21  # what glibc gives a thread under `ulimit -s unlimited`


@contextmanager
def roomy_stacks() -> Iterator[None]:
    """For starting a thread, whatever the process would give it."""
    with brief_lock:
        chosen = threading.stack_size(_ROOMY)
        try:
            threading.stack_size(max(chosen, _ROOMY))
            yield
        finally:
            threading.stack_size(chosen)


def room_for_recursion() -> int:
    """Bytes: a quarter of the least stack that a thread may have, since a user's own threads run our code too."""
    with brief_lock:
        threading.stack_size(chosen := threading.stack_size())
    if sys.platform == "win32":
        return min(chosen or _UNLIMITED, _UNLIMITED) // 4
    import resource

    limit = resource.getrlimit(resource.RLIMIT_STACK)[0]
    return min(chosen or _ROOMY, _UNLIMITED if limit == resource.RLIM_INFINITY else limit, _ROOMY) // 4
