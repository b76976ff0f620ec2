"""The driver for many iid draws, which need no stream each.

Draws come in blocks. Block b takes the streams of paths 64b … 64b + 63, and its draws are their accepted attempts,
in order of attempt and then of stream. So a shorter sample is the start of a longer one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...reference.bulk import BLOCK, PATIENCE
from ...status import Status
from .. import memory
from ..control import Control
from ..draws.variates import Draws
from ..lanes import jit
from ..lanes.graph import FLAG, WORD, Graph, Value
from ..lanes.program import LANES, Source, built_in, run
from .block import MODEL, Block, start_paths
from .driver import Driver, Handles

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


class _Workspace(NamedTuple):
    state_at: int
    words_at: int
    attempts_at: int


class _Sampler(NamedTuple):
    """One step of the program makes an attempt in each lane: `width` rows of a draw, and a row more if it `rejects`."""

    width: int
    rejects: int
    words: int  # that an attempt takes
    most_steps: int
    min_rate: float  # below this share of accepted attempts, a block gives up


@jit.inline
def _keep_accepted(source_at: int, sampler: _Sampler, block_at: int, filled: int, skip: int, wanted: int) -> int:
    """Put one step's draws after the `filled` of a block, if from `skip` to `wanted`. Returns the new count."""
    source, width = jit.words_at(source_at), sampler.width
    if width == sampler.rejects == 1 and skip <= filled <= wanted - LANES:
        target, kept = jit.words_at(block_at + 8 * filled), 0
        for lane in range(LANES):
            target[kept] = source[lane]
            kept += source[LANES + lane]
        return filled + kept
    for lane in range(LANES):
        if skip <= filled < wanted:
            for k in range(width):
                jit.words_at(block_at)[filled * width + k] = source[k * LANES + lane]
        filled += source[width * LANES + lane] if sampler.rejects else 1
    return filled


@jit.inline
def _any_faulty(state_at: int) -> bool:
    faults = 0
    for lane in range(LANES):
        faults |= jit.words_at(state_at)[MODEL * LANES + lane]
    return faults != 0


@jit.kernel
def _drive(
    handles: Handles, first: int, count: int, out_at: int, sampler: _Sampler, work: _Workspace
) -> tuple[int, int]:
    """Returns how many draws were made. If too few, also the attempts that the next block had made."""
    step_words = (sampler.width + sampler.rejects) * LANES
    done = 0
    while done < count:
        block, skip = divmod(first + done, BLOCK)
        wanted = min(BLOCK, skip + count - done)
        block_at = out_at + 8 * (done - skip) * sampler.width  # where its first draw would go
        start_paths(handles.key_at, work.state_at, block * LANES, LANES)
        filled = attempts = 0
        while filled < wanted:
            missing = max(wanted - filled, attempts // (filled + 1) * LANES)
            steps = min(sampler.most_steps, (missing - 1) // LANES + 1)
            in_place = step_words == LANES and skip <= filled <= wanted - steps * LANES  # each attempt is a draw
            target_at = block_at + 8 * filled if in_place else work.attempts_at
            _words(0, (work.state_at, 0, work.words_at, 0), LANES, steps * sampler.words, (0, LANES, 0))
            layout = LANES, step_words, sampler.words * LANES
            run(handles.program, (work.state_at, work.words_at, target_at, 0), LANES, steps, layout)
            if in_place:
                filled += steps * LANES
            else:
                for step in range(steps):
                    filled = _keep_accepted(target_at + 8 * step * step_words, sampler, block_at, filled, skip, wanted)
            attempts += steps * LANES
            hopeless = attempts * sampler.min_rate > filled + PATIENCE
            if hopeless or _any_faulty(work.state_at) or jit.stopped(handles.control_at):
                return done, attempts
        done += wanted - skip
    return done, 0


class Bulk(Driver):
    """The kernel of `attempt(draws)`, which gives the entries of one draw as lane values."""

    def __init__(
        self, attempt: Callable[[Draws], Sequence[Value]], seed: int, control: Control, min_rate: float
    ) -> None:
        block = Block(control)
        graph, draws = block.graph, _Ahead(block.draws.state)
        (faulty,) = block.take(1, WORD)
        values = attempt(draws)
        rejects = draws.accepted is not True
        outputs = [*values, graph.convert(draws.active, WORD)] if rejects else values
        block.set([faulty], [faulty | graph.convert(graph.convert(draws.faulty, FLAG), WORD)])
        super().__init__(block.program(outputs), seed, control)
        most_steps = 1 if control.unbounded else max(_BUFFER // ((len(outputs) + draws.used) * LANES), 1)
        self.sampler = _Sampler(len(values), int(rejects), draws.used, most_steps, float(min_rate))

    def __call__(self, first: int, out: np.ndarray) -> np.ndarray | None:
        """If a block fails, its draws are marked in `ends`, with the number of its attempts in place of a time."""
        lanes = self.sampler.most_steps * LANES
        _owner, places = memory.carved((MODEL + 1) * LANES, self.sampler.words * lanes, self.program.n_outputs * lanes)
        done, attempts = _drive(self.handles, first, len(out), out.ctypes.data, self.sampler, _Workspace(*places))
        return None if done == len(out) else unfinished(len(out), done, attempts)


def unfinished(count: int, done: int, attempts: int) -> np.ndarray:
    ends = np.zeros((2, count))
    ends[:, done] = Status.FAILED, attempts
    return ends
