"""The driver for many iid draws, which need no stream each.

Draws come in blocks. Block b takes the streams of paths 64b … 64b + 63, and its draws are their accepted attempts,
in order of attempt and then of stream. So a shorter sample is the start of a longer one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...reference.bulk import BLOCK, PATIENCE
from .. import memory
from ..control import Control
from ..draws.variates import Draws
from ..lanes import jit
from ..lanes.graph import FLAG, WORD, Graph, Value
from ..lanes.program import LANES, Source, built_in, run
from .block import MODEL, Block, start_paths
from .driver import Driver
from .status import FAILED

_BUFFER = 3072  # words, which should stay in the nearest cache


@built_in
def _words() -> Source:
    graph = Graph()
    draws = Draws([graph.state(row, WORD) for row in range(4)])
    return Source.of(graph, [draws.word()], dict(enumerate(draws.state)))


class _Ahead(Draws):
    """Reads words that were drawn in a loop of their own, which leaves the registers to the sampler."""

    used = 0

    def word(self) -> Value:
        self.used += 1
        return self.graph.input(self.used - 1, WORD)


@jit.kernel
def _drive(
    program: Any, key: int, control: int, first: int, count: int, out_at: int, scratch: Any, sizes: Any, min_rate: float
) -> Any:
    """Returns how many draws were made. If too few, also the attempts that the next block had made."""
    state_at, words_at, buffer_at = scratch
    width, rejects, per_step, words, most = sizes
    state, buffer, out = jit.words_at(state_at), jit.words_at(buffer_at), jit.words_at(out_at)
    group, done = (width + rejects) * LANES, 0
    while done < count:
        block, skip = divmod(first + done, BLOCK)
        wanted, place = min(BLOCK, skip + count - done), (done - skip) * width
        start_paths(key, state_at, block * LANES, LANES)
        filled = attempts = 0
        while filled < wanted:
            missing = max(wanted - filled, attempts // (filled + 1) * LANES)
            steps = min(most, (missing - 1) // (per_step * LANES) + 1)
            made = steps * per_step * LANES
            direct = group == LANES and skip <= filled <= wanted - made  # the outputs are the draws, in order
            target_at = out_at + 8 * (place + filled) if direct else buffer_at
            _words(0, (state_at, 0, words_at, 0), LANES, steps * words, (0, LANES, 0))
            run(program, (state_at, words_at, target_at, 0), LANES, steps, (LANES, per_step * group, words * LANES))
            filled += made * direct
            for at in range(0, 0 if direct else steps * per_step * group, group):
                if width == rejects == 1 and skip <= filled <= wanted - LANES:
                    target, kept = jit.words_at(out_at + 8 * (place + filled)), 0
                    for lane in range(LANES):
                        target[kept] = buffer[at + lane]
                        kept += buffer[at + LANES + lane]
                    filled += kept
                    continue
                for lane in range(LANES):
                    if skip <= filled < wanted:
                        for k in range(width):
                            out[place + filled * width + k] = buffer[at + k * LANES + lane]
                    filled += buffer[at + width * LANES + lane] if rejects else 1
            attempts += made
            faults = 0
            for lane in range(LANES):
                faults |= state[MODEL * LANES + lane]
            if faults or attempts * min_rate > filled + PATIENCE or jit.stopped(control):
                return done, attempts
        done += wanted - skip
    return done, 0


class Bulk(Driver):
    """The kernel of `attempt(draws)`, which gives the entries of one draw as lane values."""

    def __init__(
        self, attempt: Callable[[Draws], Sequence[Value]], seed: int, control: Control, min_rate: float
    ) -> None:
        block = Block(control)
        draws = _Ahead(block.draws.state)
        outputs: list[Value] = []
        (faulty,) = block.take(1, WORD)
        for self.per_step in (1, 2):  # a second attempt uses up a spare normal
            draws.accepted = True
            values = attempt(draws)
            self.width, self.rejects = len(values), draws.accepted is not True
            outputs += [*values, block.graph.convert(draws.active, WORD)] if self.rejects else values
            if draws.spare is None:
                break
        self.words, self.min_rate = draws.used, min_rate
        block.set([faulty], [faulty | block.graph.convert(block.graph.convert(draws.faulty, FLAG), WORD)])
        super().__init__(block.program(outputs), seed, control)

    def __call__(self, first: int, out: np.ndarray) -> np.ndarray | None:
        """If a block fails, its draws are marked in `ends`, with the number of its attempts in place of a time."""
        step = self.program.n_outputs * LANES
        most = 1 if self.control.calls_scalar_code else max(_BUFFER // (step + self.words * LANES), 1)
        scratch, places = memory.carved((MODEL + 1) * LANES, most * self.words * LANES, most * step)
        sizes = self.width, int(self.rejects), self.per_step, self.words, most
        done, attempts = _drive(
            *self.run_arguments, first, len(out), out.ctypes.data,
            tuple(places), sizes, self.min_rate,
        )  # fmt: skip
        return None if done == len(out) else unfinished(len(out), done, attempts)


def unfinished(count: int, done: int, attempts: int) -> np.ndarray:
    ends = np.zeros((2, count))
    ends[:, done] = FAILED, attempts
    return ends
