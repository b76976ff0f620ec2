"""The driver for paths that take a single step, such as trials: each starts its stream and gives its outcome."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import memory
from ..control import Control
from ..draws.generator import Generator, budget
from ..draws.streams import start_streams
from ..draws.variates import Draws
from ..lanes import jit
from ..lanes.graph import WORD, Graph, Value, not_finite, small_real, where
from ..lanes.program import Program, run
from .driver import Driver, Handles
from .status import FAILED

_BATCH = 256  # paths that are started together
_PATH, _INPUTS = 5, 6  # the row of the path's index, after the stream and its side key, and the number of rows
_NO_PATH = -1


class Trial:
    """The one step, as it is being written. Lanes that are not `active` only fill a register."""

    def __init__(self, control: Control) -> None:
        self.graph = graph = Graph(control)
        self.path = graph.input(_PATH, WORD)
        self.rng = Generator(Draws([graph.input(row, WORD) for row in range(4)]), graph.clock(0, WORD))
        self.active: Value = self.path != _NO_PATH


class _Workspace(NamedTuple):
    inputs_at: int
    outputs_at: int
    clock_at: int  # its one word is the address of the budget


class _Results(NamedTuple):
    values_at: int
    width: int
    drawn_at: int  # for each path, 0 or if it failed the number of its draws. It is written only if some path failed


@jit.inline
def _keep_values(work: _Workspace, results: _Results, done: int, lanes: int) -> None:
    source, target = jit.reals_at(work.outputs_at), jit.reals_at(results.values_at + 8 * done * results.width)
    if results.width == 1:  # a loop of its own, which becomes a plain copy
        for lane in range(lanes):
            target[lane] = source[lane]
        return
    for lane in range(lanes):
        for k in range(results.width):
            target[lane * results.width + k] = source[k * _BATCH + lane]


@jit.kernel
def _drive(handles: Handles, first: int, count: int, results: _Results, work: _Workspace) -> int:
    """Returns the number of failures."""
    paths_at = work.inputs_at + 8 * _PATH * _BATCH
    drawn, last_output = jit.reals_at(results.drawn_at), jit.reals_at(work.outputs_at + 8 * results.width * _BATCH)
    failures = 0
    for done in range(0, count, _BATCH):
        lanes = min(_BATCH, count - done)
        for lane in range(_BATCH):
            jit.words_at(paths_at)[lane] = first + done + lane if lane < lanes else _NO_PATH
        start_streams(handles.key_at, (0, paths_at, work.inputs_at, 0), lanes, 1, (_BATCH, 0, 0))
        run(handles.program, (0, work.inputs_at, work.outputs_at, work.clock_at), lanes, 1, (_BATCH, 0, 0))
        _keep_values(work, results, done, lanes)
        failed = 0
        for lane in range(lanes):
            failed += last_output[lane] != 0.0
        if failed:
            for path in range(0 if failures else count):
                drawn[path] = 0.0
            for lane in range(lanes):
                drawn[done + lane] = last_output[lane]
            failures += failed
        if jit.stopped(handles.control_at) or (failures and handles.gives_up):
            break
    return failures


class OneShot(Driver):
    """A compiled step. A path fails if an output is not finite, as when it passes `max_draws`.

    If the run gives up after a failure, the rest of a chunk gives up at once after one such overrun.
    """

    def __init__(self, trial: Trial, outputs: Sequence[Value], seed: int, max_draws: int) -> None:
        drawn = where(not_finite(outputs), small_real(trial.rng.draws.state[3]), 0.0)
        super().__init__(Program(trial.graph, [*outputs, drawn]), seed, trial.graph.control)
        self.width, self.budget = len(outputs), budget(max_draws, self.control.gives_up)

    def __call__(self, first: int, out: np.ndarray) -> np.ndarray | None:
        """In `ends`, a failed path has the number of its draws in place of a time."""
        _owner, (inputs_at, outputs_at) = memory.carved(_INPUTS * _BATCH, (self.width + 1) * _BATCH)
        own_budget, drawn = self.budget.copy(), np.empty(len(out))
        clock = np.array([own_budget.ctypes.data])
        results = _Results(out.ctypes.data, self.width, drawn.ctypes.data)
        failures = _drive(self.handles, first, len(out), results, _Workspace(inputs_at, outputs_at, clock.ctypes.data))
        return np.array([FAILED * (drawn > 0), drawn]) if failures else None
