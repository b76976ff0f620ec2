"""The driver for paths that take a single step, such as trials: each starts its stream and gives its outcome."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import memory
from ..control import Control
from ..draws.generator import Generator, budget
from ..draws.streams import start_streams
from ..draws.variates import Draws
from ..lanes import jit
from ..lanes.graph import WORD, Graph, Value, not_finite, small_real, where
from ..lanes.program import Program, run
from .driver import Driver
from .status import FAILED

_BATCH = 256  # paths that are started together
_PATH, _COUNT, _BUDGET = 5, 6, 0  # inputs, after the stream and its side key; a column of the clock


class Shot:
    """The one step, as it is being written. Lanes that are not `active` only fill a register."""

    def __init__(self, control: Control) -> None:
        self.graph = graph = Graph(control)
        self.path = graph.input(_PATH, WORD)
        self.rng = Generator(Draws([graph.input(row, WORD) for row in range(4)]), graph.clock(_BUDGET, WORD))
        self.active: Value = self.path != -1


@jit.kernel
def _drive(
    program: Any, key: int, control: int, first: int, count: int, width: int, scratch: Any, out_at: int, drawn_at: int
) -> int:
    """Returns the number of failures. The program's last output is 0, or for a failed path its number of draws."""
    inputs_at, buffer_at, clock_at = scratch
    paths, buffer = jit.words_at(inputs_at + 8 * _PATH * _BATCH), jit.reals_at(buffer_at)
    out, drawn, failures = jit.reals_at(out_at), jit.reals_at(drawn_at), 0
    for done in range(0, count, _BATCH):
        lanes = min(_BATCH, count - done)
        for lane in range(_BATCH):
            paths[lane] = first + done + lane if lane < lanes else -1
        start_streams(key, (0, inputs_at + 8 * _PATH * _BATCH, inputs_at, 0), lanes, 1, (_BATCH, 0, 0))
        run(program, (0, inputs_at, buffer_at, clock_at), lanes, 1, (_BATCH, 0, 0))
        if width == 1:
            for lane in range(lanes):
                out[done + lane] = buffer[lane]
        else:
            for lane in range(lanes):
                for k in range(width):
                    out[(done + lane) * width + k] = buffer[k * _BATCH + lane]
        failed = 0
        for lane in range(lanes):
            failed += buffer[width * _BATCH + lane] != 0.0
        if failed and not failures:  # until now this memory has not been touched
            for k in range(count):
                drawn[k] = 0.0
        failures += failed
        for lane in range(lanes if failed else 0):
            drawn[done + lane] = buffer[width * _BATCH + lane]
        if jit.stopped(control):
            break
    return failures


class OneShot(Driver):
    """A compiled step. A path fails if an output is not finite, as when scalar code passes `max_draws`.

    Unless the run `goes_on` after a failure, the rest of a chunk gives up at once after one such overrun.
    """

    def __init__(self, shot: Shot, outputs: Sequence[Value], seed: int, max_draws: int, goes_on: bool) -> None:
        drawn = where(not_finite(outputs), small_real(shot.rng.draws.state[3]), 0.0)
        super().__init__(Program(shot.graph, [*outputs, drawn]), seed, shot.graph.control)
        self.width, self.budget = len(outputs), budget(max_draws, gives_up=not goes_on)

    def __call__(self, first: int, out: np.ndarray) -> np.ndarray | None:
        """In `ends`, a failed path has the number of its draws in place of a time."""
        scratch, places = memory.carved(_COUNT * _BATCH, (self.width + 1) * _BATCH)
        budget = self.budget.copy()
        clock, drawn = np.array([budget.ctypes.data]), np.empty(len(out))
        failures = _drive(
            *self.handles, first, len(out), self.width,
            (*places, clock.ctypes.data), out.ctypes.data, drawn.ctypes.data,
        )  # fmt: skip
        return np.array([FAILED * (drawn > 0), drawn]) if failures else None
