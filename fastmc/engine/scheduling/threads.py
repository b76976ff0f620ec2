"""Running chunks on threads of this process."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait

from .. import limits
from ..errors import tell
from .chunks import Chunk
from .cutting import in_order

_PATIENCE = 0.7  # seconds to wait for stopped kernels; only a loop of the user's can ignore the stop


def _outcome_of(task: Callable[[int, int], Chunk], span: tuple[int, int]) -> Future[Chunk]:
    """Run a chunk here and now. An error waits for its turn, as it would from another thread."""
    future: Future[Chunk] = Future()
    try:
        future.set_result(task(*span))
    except Exception as error:
        future.set_exception(error)
    return future


def on_threads(
    task: Callable[[int, int], Chunk],
    ranges: Iterator[tuple[int, int]],
    threads: int,
    stop: Callable[[], None],
    given: ThreadPoolExecutor | None = None,
    helps: bool = False,
) -> Generator[Chunk | None]:
    """Each chunk in order, and None now and then while waiting. `stop` ends the running kernels early.

    If it `helps`, the calling thread is one of the `threads`. It starts at once, and is not woken to take a core from
    the others each time that they finish a chunk.
    """
    if helps and threads == 1:
        yield from (task(*span) for span in ranges)
        return
    pool = given or ThreadPoolExecutor(threads - helps, "fastmc")
    pending: deque[Future[Chunk]] = deque()
    spans: dict[Future[Chunk], tuple[int, int]] = {}  # of the chunks that may not have begun

    def submit(start: int, n: int) -> Future[Chunk]:
        with limits.roomy_stacks():
            future = pool.submit(task, start, n)
        if helps:
            spans[future] = start, n
        return future

    def all_ranges() -> Iterator[tuple[int, int]]:
        yield from ranges
        if not given:
            pool.shutdown(wait=False)  # so that each thread ends with its last chunk, and need not be woken for that

    def take_one() -> bool:
        while spans:
            span = spans.pop(future := next(iter(spans)))
            if future.cancel():
                pending[pending.index(future)] = _outcome_of(task, span)
                return True
        return False

    try:
        yield from in_order(all_ranges(), submit, pending, lambda: 4 * threads, take_one)
    except BaseException:
        stop()
        raise
    finally:
        stuck = wait([future for future in pending if not future.cancel()], _PATIENCE).not_done
        if not given:
            pool.shutdown(wait=not stuck)
        if stuck:
            tell(
                f"{len(stuck)} thread(s) are still working, in a long loop of your function or on NumPy, where they "
                "cannot be stopped. Python waits for them before it exits, unless you press Ctrl-C again"
            )
