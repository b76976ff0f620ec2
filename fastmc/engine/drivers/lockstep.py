"""The driver for paths that all take the same steps: SDEs, chains, walks and Metropolis-Hastings.

At each tick a program first looks at the state, recording it if an output is due, and then moves it on.
The last tick only looks.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import memory
from ..control import WORK, Control
from ..draws import noise
from ..lanes import jit
from ..lanes.graph import WORD, Value
from ..lanes.program import CLOCK_COLUMNS, LANES, run
from .block import MODEL, STATUS, Block, start_paths
from .driver import Driver
from .status import RUNNING

_NOW, _STEP, _ROOT, _DUE, _MOVES, _INDEX, _SLOT = range(7)  # columns of the clock
_TICKS = 256  # in one call of the program
_NOISE = 2048  # normals drawn ahead, which should stay in the nearest cache
_ROW = LANES + 8  # of the buffer of outputs; a power of two would put a lane's outputs in few cache sets
_SNAP, _ROUNDING = 1e-7, 2.0**-50  # an output time this near a step, in steps or relatively, is that step's


class Grid(NamedTuple):
    """Steps end at t0 + k·dt, and at any output times that lie between those."""

    times: np.ndarray
    t0: float = 0.0
    dt: float = 1.0
    first_index: int = 0  # of the first tick, for a run that continues another

    @property
    def steps(self) -> float:
        return (self.times[-1] - self.t0) / self.dt + 1


class Tick(Block):
    """One tick of a block of paths."""

    def __init__(self, control: Control) -> None:
        super().__init__(control)
        clock = self.graph.clock
        self.t, self.h, self.root_h = clock(_NOW), clock(_STEP), clock(_ROOT)
        self.due, self.moves = clock(_DUE, WORD) != 0, clock(_MOVES, WORD) != 0
        self.index: Value = clock(_INDEX, WORD)
        self.n_normals = 0

    def normals(self, n: int) -> list[Value]:
        """This tick's normals. They are drawn ahead, so a tick that takes them must not use `draws` too."""
        self.n_normals = n
        return self.graph.noise(n)


@jit.inline
def _any_running(state: Any, lanes: int) -> bool:
    running = 0
    for lane in range(lanes):
        running += state[STATUS * LANES + lane] == RUNNING
    return running > 0


@jit.kernel
def _drive(
    program: Any,
    key: int,
    control: int,
    first: int,
    count: int,
    grid: Any,
    start: Any,
    result: Any,
    scratch: Any,
    sizes: Any,
) -> None:
    times_at, n_times, t0, dt, first_index = grid
    initial_at, from_row, row_stride, path_stride, rows = start
    out_at, out_stride, width, ends_at, ends_from = result
    state_at, clock_at, noise_at, buffer_at = scratch
    batch, capacity, normals, plane = sizes
    times, state, clock = jit.reals_at(times_at), jit.reals_at(state_at), jit.reals_at(clock_at)
    flags, bits = jit.words_at(clock_at), jit.words_at(state_at)
    initial = jit.words_at(initial_at)
    buffer = jit.words_at(buffer_at)
    out = jit.words_at(out_at)
    ends = jit.words_at(ends_at)
    root_dt, share = math.sqrt(dt), 1.0 / max(times[n_times - 1] - t0, dt)
    for done in range(0, count, LANES):
        lanes = min(LANES, count - done)
        start_paths(key, state_at, first + done, lanes)
        for row in range(from_row, rows):
            for lane in range(LANES):
                bits[row * LANES + lane] = initial[
                    (row - from_row) * row_stride + (done + min(lane, lanes - 1)) * path_stride
                ]
        for lane in range(lanes, LANES):
            state[STATUS * LANES + lane] = 1.0
        t, k, index, j, on_grid, reported, batches = t0, 0.0, first_index, 0, True, t0, 0
        due = times[0] - t0 <= _ROUNDING * abs(t0)
        while j < n_times:
            ticks = recorded = 0
            idle = not _any_running(state, lanes)
            while ticks < batch and (recorded < capacity or ticks % 2) and j < n_times:  # normals come in pairs
                recorded, j = recorded + due, j + due
                target = times[min(j, n_times - 1)]
                clear = (
                    np.floor((target - t0) / dt) - 2.0 - k if j < n_times else 0.0
                )  # whole steps with no output near
                if idle and clear > 0.0:
                    k, clear = k + clear, 0.0
                ahead, slack = t0 + (k + 1.0) * dt, _SNAP * dt + _ROUNDING * abs(target)
                lands = ahead <= target + slack
                after = ahead if lands else max(target, t)
                h = dt if on_grid and lands else after - t
                at, slot = ticks * CLOCK_COLUMNS, recorded * width * _ROW
                flags[at + _SLOT] = slot - due * width * _ROW
                clock[at + _NOW], clock[at + _STEP], clock[at + _ROOT] = t, h, math.sqrt(h)
                flags[at + _DUE], flags[at + _MOVES], flags[at + _INDEX] = due, j < n_times, index
                t, k, on_grid, due = after, k + lands, lands, ahead >= target - slack
                ticks, index = ticks + 1, index + 1
                for _ in range(int(min(clear, batch - ticks))):
                    at = ticks * CLOCK_COLUMNS
                    flags[at + _SLOT] = slot
                    clock[at + _NOW], clock[at + _STEP], clock[at + _ROOT] = t, dt, root_dt
                    flags[at + _DUE], flags[at + _MOVES], flags[at + _INDEX] = 0, 1, index
                    k, ticks, index = k + 1.0, ticks + 1, index + 1
                    t = t0 + k * dt
            noise.draw(state_at, noise_at, lanes, ((ticks - (j == n_times)) * normals + 1) // 2, plane)
            run(program, (state_at, noise_at, buffer_at, clock_at), lanes, ticks, (_ROW, noise.pitch_of(lanes), plane))
            for lane in range(lanes):
                place = (done + lane) * out_stride + (j - recorded) * width
                for entry in range(recorded * width):
                    out[place + entry] = buffer[entry * _ROW + lane]
            if jit.stopped(control):
                return
            batches += 1
            if batches % 256 == 0 or (j == n_times and batches > 256):
                jit.reals_at(control)[WORK] += lanes * (t - reported) * share
                reported = t
        for row in range(ends_from, rows):
            for lane in range(lanes):
                ends[(row - ends_from) * count + done + lane] = bits[row * LANES + lane]


class Lockstep(Driver):
    """A compiled tick, which records `outputs` when they are due. `stops` says that all lanes may well end early."""

    def __init__(self, tick: Tick, outputs: Sequence[Any], seed: int, stops: bool = False) -> None:
        super().__init__(tick.program(outputs, _SLOT), seed, tick.graph.control)
        self.rows, self.normals, self.most = tick.rows, tick.n_normals, 32 if stops else _TICKS

    def __call__(
        self, first: int, out: np.ndarray, grid: Grid, initial: np.ndarray, resumed: bool | None = None
    ) -> np.ndarray:
        """Run a path for each row of `out`, from `initial`: the model's rows, with one column or one for each path.

        Returns the last state from the status on. If `resumed` is not None it returns the streams too, and if it is
        true then `initial` is such a whole state.
        """
        count, width = len(out), self.program.n_outputs
        capacity = min(max(64 // width, 1), len(grid.times))
        lanes = min(-(-count // 8) * 8, LANES)
        batch = min(self.most, 2 * max(_NOISE // (2 * lanes * self.normals or 1), 4))
        plane = batch // 2 * self.normals * lanes + noise.SLACK
        scratch, places = memory.carved(
            self.rows * LANES, batch * CLOCK_COLUMNS, 2 * plane, (capacity + 2) * width * _ROW
        )
        if not resumed:
            given, initial = initial, np.zeros((self.rows - MODEL, initial.shape[1]))
            initial[: len(given)] = given
        ends_from = STATUS if resumed is None else 0
        ends = np.empty((self.rows - ends_from, count))
        strides = initial.strides[0] // 8, initial.strides[1] // 8 * (initial.shape[1] > 1)
        _drive(
            *self.run_arguments, first, count,
            (grid.times.ctypes.data, len(grid.times), grid.t0, grid.dt, grid.first_index),
            (initial.ctypes.data, 0 if resumed else MODEL, *strides, self.rows),
            (out.ctypes.data, out.strides[0] // 8, width, ends.ctypes.data, ends_from),
            tuple(places), (batch, capacity, self.normals, plane),
        )  # fmt: skip
        return ends
