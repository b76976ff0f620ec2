"""Simulating a Markov chain: one alias draw a step, whatever the number of states."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..engine.draws import alias
from ..engine.draws.streams import side_word
from ..engine.drivers.block import Block
from ..engine.lanes.graph import WORD, Value, address_of, entry, when
from ..plain_draws import attempts
from ..plain_draws.streams import Streams
from ..reference import chains as twin
from .steps import StepJob

UNDRAWN = -1  # in place of a start that is random


class Tables(NamedTuple):
    """An alias table for each row."""

    entries: np.ndarray
    starts: np.ndarray
    bits: np.ndarray
    targets: np.ndarray | None  # the state of each column, or None if the columns are the states themselves
    rows: np.ndarray  # start and bits in one word
    together: int = 1  # steps that one draw decides; a column's digits are then the states visited
    digit: int = 32  # bits

    @classmethod
    def of(cls, matrix: Any) -> "Tables":
        n, sizes = matrix.shape[0], np.diff(matrix.indptr)
        if n <= 8:
            return cls._of_runs(matrix.toarray(), 4 if n <= 4 else 2)
        full = n <= 64 or n * n <= 4 * matrix.nnz
        bits = alias.bits_for(np.full(n, n) if full else sizes)
        starts = np.cumsum(1 << bits) - (1 << bits)
        columns = matrix.indices if full else np.arange(matrix.nnz) - np.repeat(matrix.indptr[:-1], sizes)
        places, weights, targets = np.repeat(starts, sizes) + columns, np.zeros((1 << bits).sum()), None
        weights[places] = matrix.data
        if not full:
            targets = np.zeros(len(weights), np.int64)
            targets[places] = matrix.indices
        return cls(alias.table(weights, bits), starts, bits, targets, starts << 6 | bits)

    @classmethod
    def _of_runs(cls, matrix: np.ndarray, together: int) -> "Tables":
        """A small chain has room for a table of whole runs of steps."""
        n, digit = len(matrix), int(alias.bits_for(len(matrix)))
        padded, columns = np.pad(matrix, (0, 2**digit - n)), np.arange(2 ** (digit * together))
        state, weights = np.arange(n)[:, None], np.ones((n, len(columns)))
        for k in range(together):
            following = columns >> k * digit & 2**digit - 1
            state, weights = following, weights * padded[state, following]
        bits, starts = np.full(n, digit * together), np.arange(n) * len(columns)
        return cls(alias.table(weights.ravel(), bits), starts, bits, None, starts << 6 | bits, together, digit)


@dataclass
class ChainJob(StepJob):
    tables: Tables
    start_law: tuple[np.ndarray, int] | None
    until: np.ndarray | None  # 1 for each stopping state
    kind = WORD

    def __post_init__(self) -> None:
        super().__post_init__()
        self.stops = self.until is not None
        self.cost *= min(1 + self.tables.entries.nbytes / 2**19, 30)  # large tables miss the caches

    def begin(self, block: Block, x: list[Value]) -> list[Value]:
        if self.start_law is None:
            return x
        entries, bits = address_of(block.graph, self.start_law[0]), block.graph.parameter(self.start_law[1], WORD)
        return when(
            x[0] == UNDRAWN, [alias.draw(side_word(block.side, block.graph.convert(0, WORD)), entries, 0, bits)], x
        )

    def move(self, block: Block, step: Value, x: list[Value]) -> list[Value]:
        graph, tables, stream = block.graph, self.tables, block.draws.state
        entries, word = address_of(graph, tables.entries), block.draws.word()
        if tables.together > 1:
            (rest,), bits = block.take(1, WORD), graph.convert(tables.bits[0], WORD)
            drawn = alias.draw(word, entries, x[0] << bits, bits)
            due = (step & tables.together - 1) == 0
            run, *block.draws.state = when(due, [drawn, *block.draws.state], [rest, *stream], rare=False)
            block.set([rest], [run >> tables.digit])
            return [run & 2**tables.digit - 1]
        if tables.targets is None:
            bits = graph.parameter(int(tables.bits[0]), WORD)
            return [alias.draw(word, entries, x[0] << bits, bits)]
        row = entry(address_of(graph, tables.rows), x[0], WORD)
        return [
            entry(address_of(graph, tables.targets), (row >> 6) + alias.draw(word, entries, row >> 6, row & 63), WORD)
        ]

    def stopped(self, x: list[Value]) -> Value:
        assert self.until is not None
        return entry(address_of(x[0].graph, self.until), x[0], WORD) != 0

    def twin_parts(self, streams: Streams, x: np.ndarray) -> tuple[Any, Any, np.ndarray]:
        if self.start_law is not None:
            x = attempts.alias(streams.side_word(0), self.start_law[0], 0, self.start_law[1])[:, None]
        until = np.zeros(len(self.tables.bits), bool) if self.until is None else self.until > 0
        return partial(twin.chain_move, self.tables, streams, np.zeros(len(x), np.int64)), lambda x: until[x[:, 0]], x

    def summarise(self, first: int, values: np.ndarray, good: np.ndarray | None, compiled: bool) -> dict[str, Any]:
        counts = visits(values if good is None else values[good], len(self.tables.bits))
        return {**super().summarise(first, values, good, compiled), "visits": counts}


def visits(values: np.ndarray, n_states: int) -> Any:
    """How many paths are in each state at each time. It is sparse if it is large."""
    from scipy import sparse

    n_times = values.shape[1]
    if n_times * n_states <= 2**18:
        return np.bincount((values + np.arange(n_times) * n_states).ravel(), minlength=n_times * n_states).reshape(
            n_times, -1
        )
    places = np.tile(np.arange(n_times), len(values)), values.ravel()
    return sparse.csr_array((np.ones(values.size, np.int64), places), (n_times, n_states))
