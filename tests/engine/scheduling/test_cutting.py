"""Cutting a run into chunks, and running those on threads."""

import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastmc.engine.scheduling.cutting import Cutter
from fastmc.engine.scheduling.job import Job
from fastmc.engine.scheduling.threads import on_threads
from fastmc.reference.bulk import BLOCK


def chunks(count, workers, first=0, **traits):
    return list(Cutter(type("Some", (Job,), traits)(), None, True, False, 1.0, workers, 0.1).ranges(first, count))


@given(
    count=st.integers(1, 10**5),
    workers=st.integers(1, 70),
    first=st.integers(0, 2**40),
    grain=st.sampled_from([1, 64, BLOCK]),
    cost=st.floats(1, 1e6),
)
def test_chunks_cover_the_paths_once_and_keep_blocks_whole(count, workers, first, grain, cost):
    starts, sizes = zip(*chunks(count, workers, first, grain=grain, cost=cost), strict=True)
    assert min(sizes) > 0 and [first, *map(sum, zip(starts, sizes, strict=True))] == [*starts, first + count]
    assert grain < BLOCK or all(start % BLOCK == 0 for start in starts[1:])


@given(count=st.integers(1, 10**5), workers=st.integers(2, 16), cost=st.floats(1e4, 1e7))
def test_workers_finish_nearly_together(count, workers, cost):
    loads = [0] * workers
    for _, size in chunks(count, workers, cost=cost):
        loads[loads.index(min(loads))] += size
    assert max(loads) <= count / workers + (64 if count <= 512 * workers else 512)


@pytest.mark.parametrize("helps", [False, True])
def test_results_and_errors_come_in_order_from_no_more_threads_than_asked(helps):
    used, results = set(), []

    def task(start, n):
        used.add(threading.current_thread())
        time.sleep(0.02 if start % 5 == 0 else 0.002)
        if start >= 40:
            raise ValueError(start)
        return start

    with pytest.raises(ValueError, match="^40$"):
        for result in on_threads(task, ((k, 1) for k in range(99)), 3, lambda: results.append("stop"), helps=helps):
            results.extend([result] * (result is not None))
    assert results == [*range(40), "stop"] and len(used) <= 3 and (threading.current_thread() in used) == helps
    assert not any(thread.is_alive() for thread in used - {threading.current_thread()})
