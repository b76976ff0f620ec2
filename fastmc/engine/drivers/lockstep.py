"""The driver for paths that all take the same steps: SDEs, chains, walks and Metropolis-Hastings.

At each tick a program first looks at the state, recording it if an output is due, and then moves it on.
The last tick only looks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...status import Status
from .. import memory
from ..control import WORK, Control
from ..draws.variates import Draws
from ..lanes import jit
from ..lanes.graph import WORD, Graph, Value
from ..lanes.program import CLOCK_COLUMNS, LANES, Source, built_in, run
from . import clock
from .block import MODEL, STATUS, Block, start_paths
from .clock import Grid, Schedule
from .driver import Driver, Handles

_TICKS = 256  # in one call of the program
# The rows of normals drawn ahead, in a loop that has the registers to itself.
# With fewer, calls would cost more than the cache gains.
_NOISE = 96
_ROW = LANES + 8  # of the buffers; a power of two would put a lane's entries in few cache sets


class Tick(Block):
    """One tick of a block of paths."""

    def __init__(self, control: Control) -> None:
        super().__init__(control)
        read = self.graph.clock
        self.t, self.h, self.root_h = read(clock.NOW), read(clock.STEP), read(clock.ROOT)
        self.due, self.moves = read(clock.DUE, WORD) != 0, read(clock.MOVES, WORD) != 0
        self.index: Value = read(clock.INDEX, WORD)
        self.drawn_ahead = 0

    def normals(self, n: int) -> list[Value]:
        """This tick's normals. They are drawn ahead, so a tick that takes them must not use `draws` too."""
        self.drawn_ahead = n
        return [self.graph.input(row) for row in range(n)]


class _Start(NamedTuple):
    """The rows of the state from `first_row` on, as each path begins. Strides are in words."""

    at: int
    first_row: int
    row_stride: int
    path_stride: int


class _Results(NamedTuple):
    outputs_at: int
    path_stride: int
    width: int  # of one output
    ends_at: int
    first_end_row: int


class _Workspace(NamedTuple):
    state_at: int
    clock_at: int
    noise_at: int
    outputs_at: int
    rows: int  # of the state
    drawn_ahead: int  # normals for each tick


@built_in
def _draw_normals() -> Source:
    graph = Graph()
    draws = Draws([graph.state(row, WORD) for row in range(4)])
    return Source.of(graph, [draws.normal()], dict(enumerate(draws.state)))


@jit.inline
def _load_block(work: _Workspace, start: _Start, done: int, lanes: int) -> None:
    """Spare lanes copy the last path, and are stopped."""
    state, initial = jit.words_at(work.state_at), jit.words_at(start.at)
    for row in range(start.first_row, work.rows):
        source = (row - start.first_row) * start.row_stride
        for lane in range(LANES):
            state[row * LANES + lane] = initial[source + (done + min(lane, lanes - 1)) * start.path_stride]
    for lane in range(lanes, LANES):
        jit.reals_at(work.state_at)[STATUS * LANES + lane] = Status.STOPPED.value


@jit.inline
def _any_running(state_at: int, lanes: int) -> bool:
    running = 0
    for lane in range(lanes):
        running += jit.reals_at(state_at)[STATUS * LANES + lane] == Status.RUNNING.value
    return running > 0


@jit.inline
def _first_failed(state_at: int, lanes: int) -> int:
    """Or `lanes`, if none has."""
    for lane in range(lanes):
        if jit.reals_at(state_at)[STATUS * LANES + lane] >= Status.FAILED.value:
            return lane
    return lanes


@jit.inline
def _keep_outputs(work: _Workspace, results: _Results, done: int, lanes: int, first: int, stop: int) -> None:
    """Copy outputs `first … stop - 1` from the program's rows to each path's own."""
    source, target = jit.words_at(work.outputs_at), jit.words_at(results.outputs_at)
    for lane in range(lanes):
        place = (done + lane) * results.path_stride + first * results.width
        for entry in range((stop - first) * results.width):
            target[place + entry] = source[entry * _ROW + lane]


@jit.inline
def _keep_ends(work: _Workspace, results: _Results, done: int, lanes: int, count: int) -> None:
    state, ends = jit.words_at(work.state_at), jit.words_at(results.ends_at)
    for row in range(results.first_end_row, work.rows):
        for lane in range(lanes):
            ends[(row - results.first_end_row) * count + done + lane] = state[row * LANES + lane]


@jit.kernel
def _drive(
    handles: Handles, first: int, count: int, plan: Schedule, start: _Start, results: _Results, work: _Workspace
) -> None:
    span = max(jit.reals_at(plan.times_at)[plan.n_times - 1] - plan.t0, plan.dt)
    buffers = work.state_at, work.noise_at, work.outputs_at, work.clock_at
    for done in range(0, count, LANES):
        lanes = min(LANES, count - done)
        start_paths(handles.key_at, work.state_at, first + done, lanes)
        _load_block(work, start, done, lanes)
        here = clock.beginning(plan)
        reported, calls = plan.t0, 0
        while here.outputs < plan.n_times:
            ticks, after = clock.wind(work.clock_at, plan, here, not _any_running(work.state_at, lanes))
            finished = after.outputs == plan.n_times
            if work.drawn_ahead:
                normals = (ticks - finished) * work.drawn_ahead
                _draw_normals(0, (work.state_at, 0, work.noise_at, 0), lanes, normals, (0, _ROW, 0))
            run(handles.program, buffers, lanes, ticks, (_ROW, 0, work.drawn_ahead * _ROW))
            _keep_outputs(work, results, done, lanes, here.outputs, after.outputs)
            here = after
            if jit.stopped(handles.control_at):
                return
            calls += 1
            if handles.gives_up and calls % 64 == 0:
                lanes = min(_first_failed(work.state_at, lanes) + 1, lanes)
                if lanes == 1 and _first_failed(work.state_at, 1) == 0:
                    break
            if calls % 256 == 0 or (finished and calls > 256):
                jit.reals_at(handles.control_at)[WORK] += lanes * (here.t - reported) / span
                reported = here.t
        _keep_ends(work, results, done, lanes, count)
        if handles.gives_up and _first_failed(work.state_at, lanes) < lanes:
            for path in range(done + lanes, count):
                jit.reals_at(results.ends_at)[(STATUS - results.first_end_row) * count + path] = Status.RUNNING.value
            return


class Lockstep(Driver):
    """A compiled tick, which records `outputs` when they are due. `stops` says that all lanes may well end early."""

    def __init__(self, tick: Tick, outputs: Sequence[Value | float], seed: int, stops: bool = False) -> None:
        super().__init__(tick.program(outputs, clock.SLOT), seed, tick.graph.control)
        self.rows, self.drawn_ahead = tick.rows, tick.drawn_ahead
        self.most_ticks = 32 if stops else _TICKS
        if self.drawn_ahead:
            self.most_ticks = min(self.most_ticks, max(_NOISE // self.drawn_ahead, 4))

    def __call__(
        self, first: int, out: np.ndarray, grid: Grid, initial: np.ndarray, resumed: bool | None = None
    ) -> np.ndarray:
        """Run a path for each row of `out`, from `initial`: the model's rows, with one column or one for each path.

        Returns the last state from the status on. If `resumed` is not None it returns the streams too, and if it is
        true then `initial` is such a whole state.
        """
        count, width = len(out), self.program.n_outputs
        most_outputs = min(max(64 // width, 1), len(grid.times))
        plan = Schedule(grid.times.ctypes.data, len(grid.times), *grid[1:], self.most_ticks, most_outputs, width * _ROW)
        _owner, (state_at, clock_at, noise_at, outputs_at) = memory.carved(
            self.rows * LANES,
            self.most_ticks * CLOCK_COLUMNS,
            self.most_ticks * self.drawn_ahead * _ROW,
            (most_outputs + 1) * width * _ROW,
        )
        if not resumed:
            given, initial = initial, np.zeros((self.rows - MODEL, initial.shape[1]))
            initial[: len(given)] = given
        path_stride = initial.strides[1] // 8 if initial.shape[1] > 1 else 0
        start = _Start(initial.ctypes.data, 0 if resumed else MODEL, initial.strides[0] // 8, path_stride)
        first_end_row = STATUS if resumed is None else 0
        ends = np.empty((self.rows - first_end_row, count))
        results = _Results(out.ctypes.data, out.strides[0] // 8, width, ends.ctypes.data, first_end_row)
        work = _Workspace(state_at, clock_at, noise_at, outputs_at, self.rows, self.drawn_ahead)
        _drive(self.handles, first, count, plan, start, results, work)
        return ends
