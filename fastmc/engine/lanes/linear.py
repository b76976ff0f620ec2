"""A system of linear equations in each lane, by Gaussian elimination.

The matrix lies in a buffer and the work is in loops, so the code grows only with the number of unknowns. Rows are
compared and exchanged in pairs, which keeps every index common to all lanes. An entry that is zero in all of them costs
nothing to eliminate, so a banded system takes quadratic time.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

from . import buffers
from .graph import FLAG, REAL, WORD, Value, fma, where
from .loops import fold

_ON_STACK = 1024  # entries


class _System:
    """Each row of the matrix is followed by its right-hand side, which ends as its unknown."""

    def __init__(self, active: Value, n: int) -> None:
        self.active, self.n, self.yes = active, n, active.graph.convert(True, FLAG)

    def empty(self) -> Value:
        size = self.n * (self.n + 1)
        if size <= _ON_STACK:
            return buffers.buffer(self.active, size)
        return buffers.reserve(buffers.buffer(self.active, None), self.active.graph.convert(size, WORD), self.yes)[0]

    def _place(self, i: Any, j: Any) -> Value:
        return self.active.graph.convert(i * (self.n + 1) + j, WORD)

    def get(self, memory: Value, i: Any, j: Any) -> Value:
        return buffers.load(memory, self._place(i, j), REAL)

    def put(self, memory: Value, i: Any, j: Any, value: Value, mask: Value | None = None) -> Value:
        return buffers.store(memory, self._place(i, j), value, self.yes if mask is None else mask)

    def clear_column(self, k: Value, memory: Value) -> Value:
        return fold(self.active, k + 1, self.n, memory, partial(self._clear_entry, k))

    def _clear_entry(self, k: Value, i: Value, memory: Value) -> Value:
        pivot, entry = self.get(memory, k, k), self.get(memory, i, k)
        needed, swap = self.active & (entry != 0.0), abs(entry) > abs(pivot)
        factor = -where(swap, -pivot, entry) / where(swap, entry, pivot)  # the sign keeps the determinant

        def combine(j: Value, memory: Value) -> Value:
            upper, lower = self.get(memory, k, j), self.get(memory, i, j)
            upper, lower = where(swap, lower, upper), where(swap, -upper, lower)
            return self.put(self.put(memory, k, j, upper), i, j, fma(factor, upper, lower), needed)

        return fold(needed, k, self.n + 1, memory, combine)

    def substitute(self, turn: Value, memory: Value) -> Value:
        i = self.n - 1 - turn
        less_term = lambda j, total: fma(-self.get(memory, i, j), self.get(memory, j, self.n), total)
        rest = fold(self.active, i + 1, self.n, self.get(memory, i, self.n), less_term)
        return self.put(memory, i, self.n, rest / self.get(memory, i, i))


def solve(active: Value, row: Callable[[Value], Sequence[Value]], b: Sequence[Value]) -> tuple[list[Value], Value]:
    """x with A x = b in the `active` lanes, where `row(i)` is a row of A, and whether A's determinant is negative.

    x is not finite if A is singular.
    """
    n = len(b)
    if n == 1:
        (entry,) = row(active.graph.convert(0, WORD))
        return [b[0] / entry], entry < 0.0
    system = _System(active, n)

    def fill_row(i: Value, memory: Value) -> Value:
        for j, entry in enumerate(row(i)):
            memory = system.put(memory, i, j, entry)
        return memory

    memory = system.empty()
    for i, entry in enumerate(b):
        memory = system.put(memory, i, n, entry)
    for sweep in (fill_row, system.clear_column, system.substitute):
        memory = fold(active, 0, n, memory, sweep)
    negative = reduce(Value.__xor__, [system.get(memory, i, i) < 0.0 for i in range(n)])
    return [system.get(memory, i, n) for i in range(n)], negative
