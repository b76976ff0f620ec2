"""The cores and the memory that this process may use, within its control groups of version 1 or 2.

A limit may be set on any ancestor of the process's own group, as Slurm sets it on the job and not on its steps.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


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
