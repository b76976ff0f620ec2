"""The driver for paths that take a single step, such as trials: each starts its stream and gives its outcome.

Where trials loop for uneven times, a batch runs in rounds. Each round pauses the loop after some turns, and the paths
that are still in it are moved together, so that few lanes idle. No result depends on the rounds.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...status import Status
from .. import memory
from ..control import Control
from ..draws.generator import Generator, budget
from ..draws.streams import start_streams
from ..draws.variates import Draws
from ..errors import NotCompilableError
from ..frontend.calling import Call, Compiled, Result
from ..lanes import jit
from ..lanes.graph import FLAG, WORD, Graph, Value, not_finite, small_real, where
from ..lanes.program import CLOCK_COLUMNS, Program, run
from .driver import Driver, Handles
from .widths import USUAL, race_of

_BATCH, _PAUSING_BATCH = 256, 512  # paths that are started together
_PATH, _INPUTS = 5, 6  # the row of the path's index, after the stream and its side key, and the number of such rows
_BUDGET, _TURNS, _GOES_ON, _ROWS_AT, _ROW_BYTES, _SPARE_AT = range(6)  # columns of the clock
_NO_PATH, _NEVER = -1, 2**62
_LAST_PAUSE = 2**16  # turns; after those paths run to their ends in order, so that an endless one fails soon


class Trial:
    """The one step, as it is being written. Lanes that are not `active` only fill a register."""

    def __init__(self, control: Control) -> None:
        self.graph = graph = Graph(control)
        self.path = graph.input(_PATH, WORD)
        self.rng = Generator(Draws([graph.input(row, WORD) for row in range(4)]), graph.clock(_BUDGET, WORD))
        self.active: Value = self.path != _NO_PATH
        own_row = graph.clock(_ROWS_AT, WORD) + self.path * graph.clock(_ROW_BYTES, WORD)
        spare = graph.clock(_SPARE_AT, WORD)
        self.room = where(self.active, own_row, spare), spare  # for a long result, which is written in its place
        self.paused, self.least_turns = graph.convert(False, FLAG), 0
        self.held: Sequence[Value] = ()  # by a lane that has paused

    def call(self, compiled: Compiled, call: Call) -> tuple[Call, Result]:
        """With pauses, if those would help."""
        from ..frontend.rounds import with_pauses, without_masks

        if (found := with_pauses(compiled)) is None:
            return call, without_masks(compiled)(call)
        (pausing, form), graph = found, self.graph
        further = [graph.clock(_TURNS, WORD), graph.clock(_GOES_ON, WORD) != 0]
        further += [graph.input(_INPUTS + k, kind) for k, kind in enumerate(form.kinds)]
        doubt, results, _ = pausing(call._replace(entries=further))
        size = len(results) - len(form.kinds) - 5  # the values come before the stream, the flag and what is held
        (self.paused, *self.held), self.least_turns = results[size + 4 :], form.least_turns
        return call._replace(active=call.active & ~self.paused), Result(doubt, results[:size], results[size:][:4])


class _Workspace(NamedTuple):
    """The outputs are the values, the draws of a failed path, and if it pauses whether it did and what it holds."""

    inputs_at: int
    outputs_at: int
    clock_at: int
    order_at: int  # room for a batch of indices
    batch: int
    stride: int  # from row to row
    held: int  # rows
    least_turns: int  # of a round, or 0 if nothing pauses


class _Results(NamedTuple):
    values_at: int
    width: int
    drawn_at: int  # for each path, 0 or if it failed the number of its draws. It is written only if some path failed
    first: int
    paths: int


@jit.inline
def _keep_values(work: _Workspace, results: _Results, lanes: int, in_order: bool) -> None:
    source, paths = jit.reals_at(work.outputs_at), jit.words_at(work.inputs_at + 8 * _PATH * work.stride)
    if results.width == 1 and in_order:  # a loop of its own, which becomes a plain copy
        target = jit.reals_at(results.values_at + 8 * (paths[0] - results.first))
        for lane in range(lanes):
            target[lane] = source[lane]
        return
    target = jit.reals_at(results.values_at)
    for lane in range(lanes):
        for k in range(results.width):
            target[(paths[lane] - results.first) * results.width + k] = source[k * work.stride + lane]


@jit.inline
def _keep_failures(work: _Workspace, results: _Results, lanes: int, earlier: bool) -> int:
    """Returns the first lane that failed, or `lanes`. `earlier` says whether any path had."""
    draws, drawn = jit.reals_at(work.outputs_at + 8 * results.width * work.stride), jit.reals_at(results.drawn_at)
    failed, first = 0, lanes
    for lane in range(lanes):
        failed += draws[lane] != 0.0
    if failed:
        for path in range(0 if earlier else results.paths):
            drawn[path] = 0.0
        for lane in range(lanes - 1, -1, -1):
            drawn[jit.words_at(work.inputs_at)[_PATH * work.stride + lane] - results.first] = draws[lane]
            first = lane if draws[lane] != 0.0 else first
    return first


@jit.inline
def _gather_paused(work: _Workspace, width: int, lanes: int) -> int:
    """Make the paused ones of the first `lanes` the inputs of the next round, and return their number."""
    paused_at, order, n = work.outputs_at + 8 * (width + 1) * work.stride, jit.words_at(work.order_at), 0
    for lane in range(lanes):
        order[n] = lane
        n += jit.words_at(paused_at)[lane]
    for row in range((_INPUTS + work.held) * (n > 0)):
        target_at = work.inputs_at + 8 * row * work.stride
        source = jit.words_at(target_at if row < _INPUTS else paused_at + 8 * (1 + row - _INPUTS) * work.stride)
        target = jit.words_at(target_at)
        for k in range(n):
            target[k] = source[order[k]]
        for k in range(n, -(-n // 8) * 8):  # spare lanes must hold values that a path could
            target[k] = _NO_PATH if row == _PATH else target[n - 1]
    return n


@jit.inline
def _run_batch(handles: Handles, results: _Results, work: _Workspace, lanes: int, failed: bool) -> bool:
    """Returns whether any path has failed, in this batch or before."""
    clock, buffers = jit.words_at(work.clock_at), (0, work.inputs_at, work.outputs_at, work.clock_at)
    limit = jit.words_at(clock[_BUDGET])[0]
    turns, clock[_TURNS] = 0, work.least_turns
    while lanes and not jit.stopped(handles.control_at):
        clock[_GOES_ON], jit.words_at(clock[_BUDGET])[0] = turns, limit  # a later path's failure must not end these
        run(handles.program, buffers, lanes, 1, (work.stride, 0, 0))
        _keep_values(work, results, lanes, turns == 0)
        sound = _keep_failures(work, results, lanes, failed)
        failed |= sound < lanes
        if not work.least_turns:
            break
        before, lanes = lanes, _gather_paused(work, results.width, sound if handles.gives_up else lanes)
        turns += clock[_TURNS]
        clock[_TURNS] = _NEVER if turns > _LAST_PAUSE else max(work.least_turns, turns // 4)
        if 10 * lanes > 9 * before:  # hardly any have ended
            clock[_TURNS] = max(clock[_TURNS], turns)
    return failed


@jit.kernel
def _drive(handles: Handles, results: _Results, work: _Workspace) -> bool:
    """Returns whether any path failed."""
    paths_at, failed = work.inputs_at + 8 * _PATH * work.stride, False
    for done in range(0, results.paths, work.batch):
        lanes = min(work.batch, results.paths - done)
        for lane in range(-(-lanes // 8) * 8):
            jit.words_at(paths_at)[lane] = results.first + done + lane if lane < lanes else _NO_PATH
        start_streams(handles.key_at, (0, paths_at, work.inputs_at, 0), lanes, 1, (work.stride, 0, 0))
        failed = _run_batch(handles, results, work, lanes, failed)
        if jit.stopped(handles.control_at) or (failed and handles.gives_up):
            break
    return failed


class OneShot(Driver):
    """The kernel of a trial with those outputs. A path fails if one is not finite, as when it passes `max_draws`.

    If the run gives up, the paths that follow a failure are not run.
    """

    def __init__(self, trial: Trial, outputs: Sequence[Value], seed: int, max_draws: int) -> None:
        drawn = where(not_finite(outputs) & ~trial.paused, small_real(trial.rng.draws.state[3]), 0.0)
        pause = [trial.graph.convert(trial.paused, WORD), *trial.held] if trial.least_turns else []
        super().__init__(Program(trial.graph, [*outputs, drawn, *pause]), seed, trial.graph.control)
        self.width, self.budget = len(outputs), budget(max_draws, self.control.gives_up)
        self.held, self.least_turns = len(trial.held), trial.least_turns
        self._race, self._programs = race_of(self.program), {USUAL: self.program}

    def __call__(self, first: int, out: np.ndarray) -> np.ndarray | None:
        """In `ends`, a failed path has the number of its draws in place of a time."""
        if (width := self._race.next_width()) not in self._programs:
            self._programs[width] = self.program
            with suppress(NotCompilableError):  # real branches may be nested too deeply
                self._programs[width] = self.program.at_width(width)
        began = time.thread_time()
        ends = self._run(
            self._programs[width], first, out, self.least_turns and (_NEVER if width == 1 else self.least_turns)
        )
        self._race.note(width, time.thread_time() - began, len(out))
        return ends

    def _run(self, program: Program, first: int, out: np.ndarray, least_turns: int) -> np.ndarray | None:
        batch = _PAUSING_BATCH if self.least_turns else _BATCH
        stride = batch + 8  # a power of two would put a lane's entries in few cache sets
        _owner, (inputs_at, outputs_at, order_at) = memory.carved(
            (_INPUTS + self.held) * stride, self.program.n_outputs * stride, stride
        )
        own_budget, drawn, clock = self.budget.copy(), np.empty(len(out)), np.zeros(CLOCK_COLUMNS, np.int64)
        clock[_BUDGET] = own_budget.ctypes.data
        values = out
        if self.width < out[0].size:  # the program deposits the results, and its one output only checks them
            values, spare = np.empty(len(out)), np.empty(out[0].size)
            rows_at = (out.ctypes.data - first * spare.nbytes) % 2**64  # where path 0 would be
            clock.view(np.uint64)[_ROWS_AT:][:3] = rows_at, spare.nbytes, spare.ctypes.data
        work = _Workspace(inputs_at, outputs_at, clock.ctypes.data, order_at, batch, stride, self.held, least_turns)
        failed = _drive(
            self.handles._replace(program=program.handle),
            _Results(values.ctypes.data, self.width, drawn.ctypes.data, first, len(out)),
            work,
        )
        return np.array([Status.FAILED * (drawn > 0), drawn]) if failed else None
