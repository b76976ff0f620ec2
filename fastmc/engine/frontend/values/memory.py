"""Where numbers are kept so that a varying index can reach them: a lane's own blocks, and tables that all share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...lanes import arena, buffers
from ...lanes.graph import FLAG, REAL, WORD, Value, entry, from_bits, to_bits
from ...lanes.loops import Loop
from . import integers, numbers, tape
from .flow import Dead, NeedsArena, Scope, current
from .numbers import Number, Scalar, number, word
from .settings import as_setting, derived

SMALL = 16  # entries of an array or list that is kept in registers, and turns of a loop that is written out
ON_STACK = 64
COPIED = 2**17  # a table up to this long is a copy, so that its code may serve a later run
_SELECTED = 3  # up to this many entries are picked by comparing the index with each place


def length(n: int) -> int:
    """A known length as the evaluator holds it: the code does not depend on a long one."""
    return as_setting(n) if n > SMALL else int(n)


class Block:
    """A buffer of floats or words. `version` counts the stores to it."""

    def __init__(self, kind: str, size: int | Number | None, scope: Scope | None = None) -> None:
        flow = current()
        self.kind, self.scope, self.version, self.born = kind, scope or flow.scope, 0, next(flow.serials)
        self.fixed = size if type(size) is int and size <= ON_STACK else None
        self.initial, self.refused = buffers.buffer(self.scope.alive, self.fixed), flow.no
        if self.fixed is None and size is not None:  # a refusal matters only if the block is ever read
            self.initial, self.refused = buffers.reserve(self.initial, word(size), flow.here)

    def latest(self, scope: Scope) -> Value:
        if self not in scope.memory:
            if scope is self.scope:
                return self.initial
            assert scope.parent is not None and scope.loop is not None, "a block has left the loop that made it"
            scope.memory[self] = scope.carried[self] = scope.loop.carry(self.latest(scope.parent))
        return scope.memory[self]

    def reserve(self, size: int | Number) -> None:
        if self.fixed is None:
            flow = current()
            flow.scope.memory[self], refused = buffers.reserve(self.latest(flow.scope), word(size), flow.here)
            flow.doubt(refused)

    def load(self, index: Value) -> Value:
        flow = current()
        self.scope.doubt = self.scope.doubt | self.refused
        return buffers.load(self.latest(flow.scope), index, self.kind)

    def store(self, index: Value, value: Value, masked: bool = True) -> None:
        """Unless it is `masked` it writes in every lane, which is right only for a new block."""
        flow = current()
        mask = flow.here_since(self.scope) if masked else flow.yes
        flow.scope.memory[self] = buffers.store(self.latest(flow.scope), index, value, mask)
        self.version += 1

    def get(self, index: Value, cls: type) -> Scalar:
        value = self.load(index)
        return number(value != 0 if numbers.KINDS[cls] == FLAG else value, cls)

    def put(self, index: Value, x: Scalar, masked: bool = True) -> None:
        self.store(index, numbers.real(x) if self.kind == REAL else word(x), masked)


def arena_block() -> Block:
    """The words of the arena. Its first use has the function evaluated again, as much else is then done otherwise."""
    flow = current()
    if flow.arena is None:
        raise NeedsArena("it has dicts, sets or objects that must be told apart at run time")
    return flow.arena


class ArenaBlock(Block):
    def __init__(self, initial: Value) -> None:
        flow = current()
        self.kind, self.scope, self.version, self.born = WORD, flow.scope, 0, -1
        self.fixed, self.initial, self.refused = arena.WORDS, initial, flow.no

    def get(self, index: Value, cls: type) -> Scalar:
        return number(from_bits(self.load(index)), cls) if numbers.KINDS[cls] == REAL else super().get(index, cls)

    def put(self, index: Value, x: Scalar, masked: bool = True) -> None:
        self.store(index, to_bits(numbers.real(x)) if numbers.kind_of(x) == REAL else word(x))


def block_for(cls: type, size: int | Number | None, scope: Scope | None = None) -> Block:
    return Block(REAL if numbers.KINDS[cls] == REAL else WORD, size, scope)


class Turn:
    """The inside of a loop of the graph, from its opening until `close`."""

    def __init__(self, of_entries: bool) -> None:
        flow = self.flow = current()
        self.outer, self.before = flow.scope, flow.state
        self.loop = Loop(flow.here)
        self._doubt = self.loop.carry(flow.no)
        self.scope = Scope(flow.scope, self.loop, self.loop.alive, self._doubt, flow.statement if of_entries else None)
        self.scope.entered = flow.taken & self.loop.still_going()
        flow.scope, flow.state = self.scope, flow.state.copy()._replace(path=flow.root())

    def count(self, turns: int | Number | Callable[[], Number]) -> tuple[Scalar, Value]:
        """The number of this turn, and whether it is below `turns`, which a function may read afresh in each."""
        counter, stop = self.loop.carry(integers.constant(0)), word(turns() if callable(turns) else turns)
        self.loop.follow(counter, counter + 1)
        inside = self.flow.graph.add("or", WORD, (counter.index, integers.constant(0).index))  # not at the last test
        return number(integers.within(inside, 0, integers.bounds(stop)[1] - 1), int), integers.less(counter, stop)

    def close(self, condition: Value, wanted: Any = True) -> dict[int, Value]:
        self.loop.follow(self._doubt, self.scope.doubt)
        for block, carried in self.scope.carried.items():
            self.loop.follow(carried, self.scope.memory[block])
        results = self.loop.close(condition, wanted)
        flow = self.flow
        flow.scope, flow.state = self.outer, self.before
        for block, carried in self.scope.carried.items():
            if self.scope.memory[block] is not carried:
                flow.scope.memory[block] = results[carried.index]
        if self.scope.doubt.index != self._doubt.index:
            flow.doubt(results[self._doubt.index])
        return results


def is_short(count: Any) -> bool:
    return type(count) is int and count <= SMALL


def fold(count: int | Number, initial: Sequence[Scalar], step: Callable[..., Sequence[Scalar]]) -> list[Scalar]:
    """`values = step(k, *values)` for each k below `count`. The step has no branches, and keeps each value's type."""
    flow = current()
    if is_short(count) and count * flow.unrolled <= 4 * SMALL:
        with copies(int(count)):
            for k in range(count):
                flow.step()
                initial = step(k, *initial)
        return list(initial)
    classes = [next(iter(numbers.types_of(x))) for x in initial]
    starts = [numbers.held_as(numbers.KINDS[cls], x) for x, cls in zip(initial, classes, strict=True)]
    turn = Turn(of_entries=True)
    carried = [turn.loop.carry(start) for start in starts]
    k, condition = turn.count(count)
    try:
        for value, x in zip(carried, step(k, *map(number, carried, classes)), strict=True):
            turn.loop.follow(value, numbers.held_as(value.kind, x))
    except Dead:
        pass  # the lanes that take a turn are doubted
    results = turn.close(condition)
    return [number(results[value.index], cls) for value, cls in zip(carried, classes, strict=True)]


def for_each(count: int | Number, action: Callable[[Any], object]) -> None:
    fold(count, (), lambda k: (action(k), ())[1])


@contextmanager
def copies(count: int) -> Iterator[None]:
    """Code in this block is written out `count` times."""
    flow = current()
    before = flow.unrolled
    flow.unrolled *= max(count, 1)
    try:
        yield
    finally:
        flow.unrolled = before


def _entry_of(values: np.ndarray, index: int, cls: type) -> Any:
    return cls(values[index])


def _stored(values: np.ndarray, kind: str, may_share: bool) -> np.ndarray:
    """The entries as code reads them. Whole numbers are always a copy, so that their bounds hold."""
    if kind == REAL and may_share and len(values) > COPIED:
        return np.require(values, float, ["C", "A"])
    return np.array(values if len(values) else np.zeros(1), float if kind == REAL else np.int64)


def _address(stored: np.ndarray) -> int:
    return stored.ctypes.data


def _bound(stored: np.ndarray, side: Callable[[np.ndarray], Any]) -> int:
    return int(side(stored))


def array_of(cls: type, *entries: Any) -> np.ndarray:
    return np.array(entries, np.int64 if cls is int else cls)


class Table:
    """Known numbers of one type, in an array that may be `Traced`. It can be read at any index below `max(size, 1)`."""

    def __init__(self, values: Any, cls: type) -> None:
        self.values, self.cls = values, cls
        self._address: Value | None = None
        self._bounds = 0, 0

    def __getitem__(self, index: int | Number) -> Scalar:
        if isinstance(index, int):
            return derived(_entry_of, self.values, index, self.cls)
        kind = numbers.KINDS[self.cls]
        if self._address is None:
            graph = current().graph
            graph.keep.append(stored := tape.apply(_stored, self.values, kind, isinstance(self.values, tape.Traced)))
            self._address = graph.parameter(derived(_address, stored), WORD)
            if kind != REAL:
                low, high = (derived(_bound, stored, side) for side in (np.min, np.max))
                self._bounds = (low, high) if low.tape is not None else (low.value, high.value)
        value = entry(self._address, word(index), REAL if kind == REAL else WORD)
        if kind == FLAG:
            return number(value != 0, self.cls)
        return numbers.finished(
            value if kind == REAL else integers.within(value, *self._bounds), {self.cls: current().yes}
        )


def table_of(entries: Sequence[Any]) -> Table | None:
    """If they are all known numbers of one type."""
    classes = {x.__class__ for x in entries}
    if len(classes) != 1 or (cls := classes.pop()) not in numbers.KINDS:
        return None
    try:
        return Table(tape.apply(array_of, cls, *entries), cls)
    except OverflowError:
        return None


def _spilled(values: Sequence[Value]) -> Value:
    """A buffer that holds the values, filled outside every loop that they do not depend on."""
    flow, newest = current(), max(value.index for value in values)
    scope = next(s for s in flow.scope.outwards() if s.parent is None or s.alive.index < newest)
    key = "spilled", scope.alive.index, *[value.index for value in values]
    if key not in flow.memo:
        memory = buffers.buffer(scope.alive, len(values))
        for k, value in enumerate(values):
            memory = buffers.store(memory, integers.constant(k), value, flow.yes)
        flow.memo[key] = memory
    return flow.memo[key]


def _pick_value(values: Sequence[Value], index: Value) -> Value:
    kind, graph = values[0].kind, index.graph
    if all(value.index == values[0].index for value in values):
        return values[0]
    stored = [graph.convert(value, WORD) for value in values] if kind == FLAG else values
    return graph.convert(buffers.load(_spilled(stored), index, stored[0].kind), kind)


def pick(entries: Sequence[Scalar], index: Number) -> Scalar:
    """`entries[index]`, for numbers and an index that is in range."""
    flow = current()
    if len(entries) <= _SELECTED:
        result = entries[0]
        for k in range(1, len(entries)):
            result = numbers.select(index.value == k, entries[k], result)
        return result
    if ("table", id(entries)) not in flow.memo:
        flow.memo["table", id(entries)] = table_of(entries), entries
    if (table := flow.memo["table", id(entries)][0]) is not None:
        return table[index]
    classes = {cls: None for x in entries for cls in numbers.types_of(x)}
    kind = numbers.widest(classes)
    value = _pick_value([numbers.held_as(kind, x) for x in entries], index.value)
    guards = {
        cls: _pick_value([numbers.types_of(x).get(cls, flow.no) for x in entries], index.value) for cls in classes
    }
    return Number(value, guards)
