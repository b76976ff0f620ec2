"""Cutting a range of paths into chunks, and keeping a bounded number of them in flight."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from .job import Job, Stage

CHUNK_TIME = 2e7  # nanoseconds: long beside the cost of handing a chunk to a thread, and short beside a run
POLL = 0.1  # seconds
_CHUNK_BYTES = 2**22
_TWIN_CHUNK = 2**14  # paths


def chunk_size(
    job: Job, stage: Stage | None, count: int, workers: int, compiled: bool, holds_values: bool, growth: int = 1
) -> int:
    """A power of two: as near `growth` times the usual duration as memory allows, and enough for every worker."""
    work = stage or job
    room = _CHUNK_BYTES * min(growth, 16) / max(job.scratch + 8 * math.prod(work.shape) * holds_values, 1)
    size = min(growth * (CHUNK_TIME / work.cost if compiled else _TWIN_CHUNK), room)
    size = max(size, job.grain if job.grain > 64 else min(job.grain, 16 * room))
    if workers > 1:  # several chunks each, unless they would be too small to fill the lanes for long
        share = max(count / (4 * workers), min(math.ceil(count / workers), 512))
        size = min(size, max(2 * share - 1, job.grain if job.grain > 64 else 1))
    return 1 << max(int(min(size, 2**62)), 1).bit_length() - 1


def split(first: int, count: int, size: Callable[[], int]) -> Iterator[tuple[int, int]]:
    """The start and length of each chunk."""
    start, end = first, first + count
    while start < end:
        step = size()
        stop = min(start - start % step + step, end) if step < count else end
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
