"""The driver for paths of uneven length: a lane whose path has ended takes the next one.

A path's outcome is `width` rows of its state at each output time. The program records the earlier times through
`Walker.record`. When the path ends, the driver fills the remaining times with the state that it holds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...status import Status
from .. import memory
from ..control import WORK, Control
from ..draws import streams
from ..lanes import jit
from ..lanes.graph import REAL, WORD, Value, call, when
from ..lanes.program import LANES, run
from .block import MODEL, PATH, STATUS, TIME, Block, start_paths
from .driver import Driver, Handles

_STALLED = 4096  # rounds in which no path ends
_FOCUS = 16  # lanes, which are enough to keep a core busy
_OUT, _RECORDED, _NEXT, _VALUES = range(MODEL, MODEL + 4)  # rows


@jit.callback
def _record(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
    times, last, width = jit.reals_at(context[0]), context[1] - 1, context[2]
    out, j = jit.words_at(jit.as_words(inputs)[0]), jit.as_words(inputs)[stride]
    while j < last and times[j] < inputs[2 * stride]:
        for k in range(width):
            out[j * width + k] = (
                np.int64(inputs[(3 + k) * stride]) if context[3] else jit.as_words(inputs)[(3 + k) * stride]
            )
        j += 1
    jit.as_words(outputs)[0], outputs[stride] = j, times[j]


class Walker(Block):
    """One step of a block whose lanes each have their own time. `values` are the rows that are recorded."""

    def __init__(self, control: Control, width: int, kind: str = REAL, whole: bool = True) -> None:
        """Floats are recorded as integers if they are `whole`."""
        super().__init__(control)
        self.converts = whole and kind == REAL
        self._out, self._recorded = self.take(2, WORD)
        (self.next_time,) = self.take(1)
        self._progress = [self._recorded, self.next_time]
        self.values = self.take(width, kind)

    def record(self, times: np.ndarray, before: Value, active: Value) -> None:
        """Record the values at each output time before `before`, other than the last. This moves `next_time` on."""
        self.graph.keep.append(times)
        due = active & (before > self.next_time) & (self.next_time < self.graph.parameter(float(times[-1])))
        context, rows = (
            (times.ctypes.data, len(times), len(self.values), self.converts),
            [self._recorded, self.next_time],
        )
        called = call(_record(), context, due, [self._out, self._recorded, before, *self.values], WORD + REAL)
        self._recorded, self.next_time = when(due, called, rows)
        self.set(self._progress, [self._recorded, self.next_time])


class _Start(NamedTuple):
    """The rows of the state from `_NEXT` on, as each path begins."""

    at: int
    path_stride: int


class _Results(NamedTuple):
    paths: int
    outputs_at: int
    n_times: int
    width: int
    converts: bool  # whether the values are floats in the state, and integers in the result
    ends_at: int
    end_rows: int


class _Workspace(NamedTuple):
    state_at: int
    waiting_at: int  # a block of paths whose streams have been started
    ended_at: int  # a list of lanes
    rows: int  # of the state


@jit.inline
def _keep_path(state_at: int, lane: int, path: int, results: _Results) -> None:
    """Fill the remaining times of an ended path, and say how it ended."""
    reals, words, ends = jit.reals_at(state_at), jit.words_at(state_at), jit.reals_at(results.ends_at)
    out = jit.words_at(words[_OUT * LANES + lane])
    for k in range(results.width):
        place = (_VALUES + k) * LANES + lane
        value = np.int64(reals[place]) if results.converts else words[place]
        for j in range(words[_RECORDED * LANES + lane], results.n_times):
            out[j * results.width + k] = value
    ends[path] = reals[STATUS * LANES + lane]
    ends[results.paths + path] = reals[TIME * LANES + lane]
    if ends[path] >= Status.FAILED.value:
        for k in range(results.end_rows - 2):
            ends[(2 + k) * results.paths + path] = reals[(_VALUES + k) * LANES + lane]


@jit.inline
def _load_path(work: _Workspace, lane: int, path: int, start: _Start, results: _Results) -> None:
    state, waiting, initial = jit.words_at(work.state_at), jit.words_at(work.waiting_at), jit.words_at(start.at)
    for row in range(MODEL):
        state[row * LANES + lane] = waiting[row * LANES + path % LANES]
    state[_OUT * LANES + lane] = results.outputs_at + 8 * path * results.n_times * results.width
    state[_RECORDED * LANES + lane] = 0
    for row in range(work.rows - _NEXT):
        state[(_NEXT + row) * LANES + lane] = initial[path * start.path_stride + row]


@jit.inline
def _close_gap(work: _Workspace, lane: int, last: int) -> None:
    """Move the last lane in use into a free one, so that the last few paths do not pay for every lane."""
    state = jit.words_at(work.state_at)
    for row in range(work.rows):
        state[row * LANES + lane] = state[row * LANES + last]
    jit.reals_at(work.state_at)[STATUS * LANES + last] = Status.STOPPED.value


@jit.inline
def _bring_forward(work: _Workspace, lanes: int) -> None:
    """Put the lowest paths in the first `_FOCUS` lanes."""
    state = jit.words_at(work.state_at)
    for lane in range(min(lanes, _FOCUS)):
        lowest = lane
        for other in range(lane, lanes):
            lowest = other if state[PATH * LANES + other] < state[PATH * LANES + lowest] else lowest
        for row in range(0, work.rows * LANES, LANES):
            state[row + lane], state[row + lowest] = state[row + lowest], state[row + lane]


@jit.inline
def _give_up_after(failed: int, work: _Workspace, lanes: int) -> None:
    for lane in range(lanes):
        if jit.words_at(work.state_at)[PATH * LANES + lane] > failed:
            jit.reals_at(work.state_at)[STATUS * LANES + lane] = Status.STOPPED.value


@jit.kernel
def _drive(handles: Handles, first: int, steps: int, start: _Start, results: _Results, work: _Workspace) -> None:
    statuses = jit.reals_at(work.state_at + 8 * STATUS * LANES)
    paths = jit.words_at(work.state_at + 8 * PATH * LANES)
    ended = jit.words_at(work.ended_at)
    for lane in range(LANES):
        ended[lane] = lane
        statuses[lane] = Status.STOPPED.value
        paths[lane] = -1
    wanted = results.paths
    lanes = n_ended = min(wanted, LANES)
    started = rounds = reported = stalled = 0
    while lanes:
        failed = -1
        for at in range(n_ended - 1, -1, -1):
            lane = ended[at]
            if paths[lane] >= first:
                _keep_path(work.state_at, lane, paths[lane] - first, results)
                if statuses[lane] >= Status.FAILED.value and handles.gives_up and paths[lane] - first < wanted:
                    failed, wanted = paths[lane], paths[lane] - first
            if started < wanted:
                if started % LANES == 0:
                    start_paths(handles.key_at, work.waiting_at, first + started, min(LANES, results.paths - started))
                _load_path(work, lane, started, start, results)
                started += 1
            else:
                lanes -= 1
                _close_gap(work, lane, lanes)
        if failed >= 0:
            _give_up_after(failed, work, lanes)
        # Paths that do not end may all be heading for their budget. The lowest go first, as one failure is enough.
        stalled = 0 if n_ended or not handles.gives_up else stalled + 1
        if stalled == _STALLED:
            _bring_forward(work, lanes)
        run(
            handles.program,
            (work.state_at, 0, 0, 0),
            lanes if stalled < _STALLED else min(lanes, _FOCUS),
            steps,
            (0, 0, 0),
        )
        n_ended = 0
        for lane in range(lanes):
            ended[n_ended] = lane
            n_ended += statuses[lane] != Status.RUNNING.value
        if jit.stopped(handles.control_at):
            return
        rounds += 1
        if rounds % 4096 == 0:
            jit.reals_at(handles.control_at)[WORK] += started - lanes - reported
            reported = started - lanes
    for path in range(started, results.paths):
        jit.reals_at(results.ends_at)[path] = Status.RUNNING.value


class Refill(Driver):
    """A compiled step. The driver looks for ended paths every `steps` steps."""

    def __init__(self, walker: Walker, seed: int, steps: int, outputs: Sequence[Any] = ()) -> None:
        super().__init__(walker.program(outputs), seed, walker.graph.control)
        self.rows, self.steps = walker.rows, steps
        self.width, self.converts = len(walker.values), walker.converts

    def _start(self, initial: np.ndarray, first_time: float) -> np.ndarray:
        start = np.zeros((len(initial), self.rows - _NEXT))
        start[:, 0], start[:, 1 : 1 + initial.shape[1]] = first_time, initial.view(float)
        return start

    def __call__(self, first: int, out: np.ndarray, initial: np.ndarray, first_time: float = 0.0) -> np.ndarray:
        """Fill `out`. `initial` has one row, or one for each path, of the values and later rows.

        Returns `ends`. For a path that failed they go on with as many rows of its state as `initial` has columns.
        """
        rows, ends = self._start(initial, first_time), np.empty((2 + initial.shape[1], len(out)))
        start = _Start(rows.ctypes.data, rows.shape[1] if len(rows) > 1 else 0)
        n_times = out[0].size // self.width
        results = _Results(len(out), out.ctypes.data, n_times, self.width, self.converts, ends.ctypes.data, len(ends))
        _owner, (state_at, waiting_at, ended_at) = memory.carved(self.rows * LANES, MODEL * LANES, LANES + 1)
        _drive(self.handles, first, self.steps, start, results, _Workspace(state_at, waiting_at, ended_at, self.rows))
        return ends

    def steps_of(self, seed: int, path: int, initial: np.ndarray, first_time: float) -> Any:
        """Run one path. Yields the program's outputs, `steps` at a time, each with the path's column of `ends`."""
        state, source = np.zeros((self.rows, LANES)), streams.twin.Streams(seed, np.array([path]))
        state[:STATUS] = np.array([*source.state[:, 0], source.side[0], path], np.uint64).view(float)[:, None]
        state[_NEXT:], state[STATUS, 1:] = self._start(initial, first_time).T, Status.STOPPED
        while state[STATUS, 0] == Status.RUNNING:
            yield self.program.advance(state, self.steps), state[[STATUS, TIME, *range(_VALUES, self.rows)], 0]
