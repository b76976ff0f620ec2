"""Cutting a range of paths into chunks, and keeping a bounded number of them in flight."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..lanes.program import LANES
from .job import Job, Stage

CHUNK_TIME = 2e7  # nanoseconds: long beside the cost of handing a chunk to a thread, and short beside a run
POLL = 0.1  # seconds
_CHUNK_BYTES = 2**22
_TWIN_CHUNK = 2**14  # paths
_BLOCKS = 8  # of lanes, in a chunk that keeps them full for most of its time


@dataclass
class Cutter:
    """Chooses the chunks of one range of paths. No result depends on them."""

    job: Job
    stage: Stage | None
    compiled: bool
    holds_values: bool  # whether a chunk needs memory for its own outcomes
    weight: float = 1.0  # a factor on the job's cost
    workers: int = 1
    taper: float = 1.0  # the length of the last chunks, which even out the workers, over that of the usual ones
    growth: float = 1.0  # a factor on the usual duration, which may change between chunks

    @property
    def cost(self) -> float:
        return self.weight * (self.stage or self.job).cost

    @property
    def _usual(self) -> float:
        return CHUNK_TIME / self.cost if self.compiled else _TWIN_CHUNK

    def growth_for(self, wanted: float, size: int, took: float) -> float:
        """The growth that makes chunks take `wanted`, if one of `size` paths `took` that long."""
        return max(min(size * wanted / took / self._usual, 16 * self.growth, 2.0**20), 1.0)

    def _largest(self) -> float:
        """As near the usual duration as memory allows."""
        job, values = self.job, 8 * math.prod((self.stage or self.job).shape) * self.holds_values
        room = _CHUNK_BYTES * min(self.growth, 16) / max(job.scratch + values, 1)
        least = job.grain if job.grain > LANES else min(job.grain, 16 * room)
        return max(min(self.growth * self._usual, room), least, 1)

    def size(self, count: int, left: int) -> int:
        """Of the next chunk, when `left` of `count` paths remain."""
        size, grain = self._largest(), self.job.grain
        if self.workers > 1:
            full = grain if grain > LANES else _BLOCKS * grain
            if grain <= LANES and count <= self.workers * full:  # too few to taper: equal chunks of whole registers
                even = math.ceil(count / (self.workers * math.ceil(count / (self.workers * size))))
                return even if even <= 16 else -(-even // 8) * 8
            size = min(size, max(left / (2 * self.workers), self.taper * self.growth * self._usual, full))
        return 1 << int(min(size, 2**62)).bit_length() - 1  # a power of two is one node of the tree of moments

    def ranges(self, first: int, count: int) -> Iterator[tuple[int, int]]:
        """The start and length of each chunk. It starts at a multiple of its size, if that is a power of two."""
        start, end = first, first + count
        while start < end:
            size = self.size(count, end - start)
            aligned = size < count and size & (size - 1) == 0 and (self.job.grain > LANES or size >= _BLOCKS * LANES)
            stop = min(start + size - start % size * aligned, end)
            yield start, stop - start
            start = stop


def in_order(
    ranges: Iterator[tuple[int, int]],
    submit: Callable[[int, int], Any],
    pending: deque[Any],
    window: Callable[[], int],
    meanwhile: Callable[[], bool] = bool,
) -> Iterator[Any]:
    """Keep up to `window()` chunks in flight, and yield their results in order, or None while waiting.

    `meanwhile` may do something useful in place of waiting, and says whether it did.
    """
    while True:
        while len(pending) < window() and (span := next(ranges, None)) is not None:
            pending.append(submit(*span))
        if not pending:
            return
        if not pending[0].done() and meanwhile():
            continue
        try:
            result = pending[0].result(POLL)
        except TimeoutError:
            if not pending[0].done():
                yield None
                continue
            result = pending[0].result()
        pending.popleft()
        yield result
