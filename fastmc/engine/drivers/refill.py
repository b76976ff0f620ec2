"""The driver for paths of uneven length: a lane whose path has ended takes the next one.

A path's outcome is `width` rows of its state at each output time. The program records the earlier times through
`Walker.record`. When the path ends, the driver fills the remaining times with the state that it holds.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import memory
from ..control import WORK, Control
from ..draws import streams
from ..lanes import jit
from ..lanes.graph import REAL, WORD, Value, call, when
from ..lanes.program import LANES, run
from .block import MODEL, PATH, STATUS, TIME, Block, start_paths
from .driver import Driver
from .status import FAILED, RUNNING, STOPPED

FINISHED = 0.5  # the status of a path that reached its last time
_OUT, _RECORDED, _NEXT, _VALUES = range(MODEL, MODEL + 4)  # rows


@jit.callback
def _record(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
    times, last, width = jit.reals_at(context[0]), context[1] - 1, context[2]
    out, j = jit.words_at(jit.as_words(inputs)[0]), jit.as_words(inputs)[stride]
    while j < last and times[j] < inputs[2 * stride]:
        for k in range(width):
            out[j * width + k] = np.int64(inputs[(3 + k) * stride])
        j += 1
    jit.as_words(outputs)[0], outputs[stride] = j, times[j]


class Walker(Block):
    """One step of a block whose lanes each have their own time. `values` are the rows that are recorded."""

    def __init__(self, control: Control, width: int, kind: str = REAL) -> None:
        super().__init__(control)
        self._out, self._recorded = self.take(2, WORD)
        (self.next_time,) = self.take(1)
        self._progress = [self._recorded, self.next_time]
        self.values = self.take(width, kind)

    def record(self, times: np.ndarray, before: Value, active: Value) -> None:
        """Record the values at each output time before `before`, other than the last. This moves `next_time` on."""
        self.graph.keep.append(times)
        due = active & (before > self.next_time) & (self.next_time < self.graph.parameter(float(times[-1])))
        context, rows = (times.ctypes.data, len(times), len(self.values)), [self._recorded, self.next_time]
        called = call(_record(), context, due, [self._out, self._recorded, before, *self.values], WORD + REAL)
        self._recorded, self.next_time = when(due, called, rows)
        self.set(self._progress, [self._recorded, self.next_time])


@jit.kernel
def _drive(
    program: Any, key: int, control: int, first: int, count: int, start: Any, result: Any, scratch: Any, steps: int
) -> None:
    initial_at, path_stride, rows = start
    out_at, n_times, width, convert, ends_at, ends_rows = result
    state_at, pool_at, list_at = scratch
    state = jit.reals_at(state_at)
    bits = jit.words_at(state_at)
    pool = jit.words_at(pool_at)
    ended = jit.words_at(list_at)
    initial, ends = jit.words_at(initial_at), jit.reals_at(ends_at)
    lanes = n_ended = min(count, LANES)
    for lane in range(LANES):
        ended[lane], state[STATUS * LANES + lane], bits[PATH * LANES + lane] = lane, STOPPED, -1
    started = rounds = reported = 0
    while lanes:
        for at in range(n_ended - 1, -1, -1):
            lane = ended[at]
            path = bits[PATH * LANES + lane] - first
            if path >= 0:
                out, status = jit.words_at(bits[_OUT * LANES + lane]), state[STATUS * LANES + lane]
                for k in range(width):
                    place = (_VALUES + k) * LANES + lane
                    value = np.int64(state[place]) if convert else bits[place]
                    for j in range(bits[_RECORDED * LANES + lane], n_times):
                        out[j * width + k] = value
                ends[path], ends[count + path] = status, state[TIME * LANES + lane]
                if status >= FAILED:
                    for k in range(ends_rows - 2):
                        ends[(2 + k) * count + path] = state[(_VALUES + k) * LANES + lane]
            if started < count:
                if started % LANES == 0:
                    start_paths(key, pool_at, first + started, min(LANES, count - started))
                for row in range(MODEL):
                    bits[row * LANES + lane] = pool[row * LANES + started % LANES]
                bits[_OUT * LANES + lane], bits[_RECORDED * LANES + lane] = out_at + 8 * started * n_times * width, 0
                for row in range(rows - _NEXT):
                    bits[(_NEXT + row) * LANES + lane] = initial[started * path_stride + row]
                started += 1
            else:  # close the gap, so that the last few paths do not pay for every lane
                lanes -= 1
                for row in range(rows):
                    bits[row * LANES + lane] = bits[row * LANES + lanes]
                state[STATUS * LANES + lanes] = STOPPED
        run(program, (state_at, 0, 0, 0), lanes, steps, (0, 0, 0))
        n_ended = 0
        for lane in range(lanes):
            ended[n_ended] = lane
            n_ended += state[STATUS * LANES + lane] != RUNNING
        if jit.stopped(control):
            return
        rounds += 1
        if rounds % 4096 == 0:
            jit.reals_at(control)[WORK] += started - lanes - reported
            reported = started - lanes


class Refill(Driver):
    """A compiled step. The driver looks for ended paths every `steps` steps."""

    def __init__(self, walker: Walker, seed: int, steps: int, outputs: Sequence[Any] = ()) -> None:
        super().__init__(walker.program(outputs), seed, walker.graph.control)
        self.rows, self.steps = walker.rows, steps
        self.width, self.convert = len(walker.values), int(walker.values[0].kind == REAL)

    def _start(self, initial: np.ndarray, first_time: float) -> np.ndarray:
        start = np.zeros((len(initial), self.rows - _NEXT))
        start[:, 0], start[:, 1 : 1 + initial.shape[1]] = first_time, initial.view(float)
        return start

    def __call__(self, first: int, out: np.ndarray, initial: np.ndarray, first_time: float = 0.0) -> np.ndarray:
        """Fill `out` with whole numbers. `initial` has one row, or one for each path, of the values and later rows.

        Returns `ends`. For a path that failed they go on with as many rows of its state as `initial` has columns.
        """
        start, ends = self._start(initial, first_time), np.empty((2 + initial.shape[1], len(out)))
        scratch, places = memory.carved(self.rows * LANES, MODEL * LANES, LANES + 1)
        _drive(
            *self.run_arguments, first, len(out),
            (start.ctypes.data, start.shape[1] * (len(start) > 1), self.rows),
            (out.ctypes.data, out[0].size // self.width, self.width, self.convert, ends.ctypes.data, len(ends)),
            tuple(places), self.steps,
        )  # fmt: skip
        return ends

    def steps_of(self, seed: int, path: int, initial: np.ndarray, first_time: float) -> Any:
        """Run one path. Yields the program's outputs, `steps` at a time, each with the path's column of `ends`."""
        state, source = np.zeros((self.rows, LANES)), streams.twin.Streams(seed, np.array([path]))
        state[:STATUS] = np.array([*source.state[:, 0], source.side[0], path], np.uint64).view(float)[:, None]
        state[_NEXT:], state[STATUS, 1:] = self._start(initial, first_time).T, STOPPED
        while state[STATUS, 0] == RUNNING:
            yield self.program.advance(state, self.steps), state[[STATUS, TIME, *range(_VALUES, self.rows)], 0]
