"""NumPy arrays: a view, with a shape and strides, of a storage.

A short array is a tuple of numbers in registers. A long one is filled into a block as soon as it is made, but it also
keeps the formula for its entries. A reader uses the formula while that still holds, so a chain of whole-array
operations fuses into the loop at its end, and the fills that nobody reads are dropped with the rest of the dead code.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...lanes import arena, buffers, costs
from . import integers, memory, numbers, tape
from .flow import Box, Declined, HasEffect, Own, current
from .memory import SMALL, Block, Table
from .numbers import Number, Scalar, cast, word
from .settings import as_setting, derived

Size = Any  # an int, or a `Number` that is one
Shape = tuple[Size, ...]
Formula = Callable[..., Scalar]  # from an index along each axis to the entry there
Real = np.ndarray | tape.Traced  # an array of NumPy's own
_TYPE_AND_SHAPE, _TYPE_AND_AXES = operator.attrgetter("dtype", "shape"), operator.attrgetter("dtype", "ndim")
_CHEAP = 24  # instructions that a formula may repeat for each of its readers


class Storage(Box):
    cls: type
    size: Size

    def __init__(self, contents: Any = None) -> None:
        super().__init__(contents)
        self.sites = frozenset([current().users_site])

    def read(self, place: Size) -> Scalar:
        raise NotImplementedError

    def write(self, place: Size, x: Scalar) -> None:
        raise NotImplementedError

    def known(self) -> Real | None:
        """All its entries, if they are known."""
        raise NotImplementedError


class Foreign(Storage):
    """The entries of an array that the function did not make."""

    def __init__(self, flat: Real) -> None:
        super().__init__()
        self.cls, self.size = tape.plain(flat).dtype.type, len(tape.plain(flat))
        self.table = Table(flat, self.cls)

    def read(self, place: Size) -> Scalar:
        return self.table[place]

    def write(self, place: Size, x: Scalar) -> None:
        raise HasEffect("it changes an array that it did not make")

    def known(self) -> Real:
        return self.table.values


class Entries(Storage):
    """A few entries in registers."""

    def __init__(self, entries: tuple[Scalar, ...], cls: type) -> None:
        super().__init__(entries)
        self.cls, self.size = cls, len(entries)

    def read(self, place: Size) -> Scalar:
        if not self.size:
            return self.cls(0)
        return self.contents[place] if isinstance(place, int) else memory.pick(self.contents, place)

    def write(self, place: Size, x: Scalar) -> None:
        self.contents = replaced(self.contents, place, x)

    def known(self) -> Real | None:
        return None if Number in map(type, self.contents) else tape.apply(memory.array_of, self.cls, *self.contents)


def replaced(entries: tuple[Any, ...], place: Size, x: Any) -> tuple[Any, ...]:
    if isinstance(place, int):
        return (*entries[:place], x, *entries[place + 1 :])
    return tuple(numbers.select(place.value == k, x, old) for k, old in enumerate(entries))


class Stored(Storage):
    """Entries in a block, with two short cuts while nothing has been written: a table of them, or a formula."""

    def __init__(self, block: Block, size: Size, cls: type) -> None:
        super().__init__()
        self.block, self.size, self.cls, self.written = block, size, cls, False
        self.table: Table | None = None
        self.formula: Formula | None = None
        self.shape: Shape = ()  # that the formula is for
        self.sources: dict[Block, int] = {}  # the blocks that the formula reads, with their versions
        self.cost, self.statement = 0, current().statement

    def holds_formula(self) -> bool:
        """In a loop of the user's the formula would be repeated, and might miss a change in a later turn."""
        unchanged = all(block.version == version for block, version in self.sources.items())
        return self.formula is not None and not self.written and unchanged and self.statement is current().statement

    def evaluate(self, *index: Size) -> Scalar:
        assert self.formula is not None
        flow = current()
        key = self, flow.scope, *[k if isinstance(k, int) else (k.value.index,) for k in index]
        if key not in flow.memo:
            muted, flow.muted = flow.muted, True
            try:
                flow.memo[key] = self.formula(*index)
            finally:
                flow.muted = muted
        return flow.memo[key]

    def known(self) -> Real | None:
        if self.table is None or self.written:
            return None
        current().assumed.append(self)
        return self.table.values

    def read(self, place: Size) -> Scalar:
        if self.table is not None and self.known() is not None:
            return self.table[place]
        if len(self.shape) == 1 and self.holds_formula():
            return self.evaluate(place)
        return self.block.get(word(place), self.cls)

    def write(self, place: Size, x: Scalar) -> None:
        self.check_writable()
        self.written = True
        self.block.put(word(place), x)


class InArena(Stored):
    """The whole arena as entries of one type. An array there is a view of it."""

    def __init__(self, cls: type) -> None:
        super().__init__(memory.arena_block(), arena.WORDS, cls)
        self.born, self.written = -1, True


def in_arena(cls: type) -> Any:
    """None if the function has no arena."""
    flow = current()
    if flow.arena is not None and ("arena", cls) not in flow.memo:
        flow.memo["arena", cls] = InArena(cls)
    return flow.memo.get(("arena", cls))


@dataclass(frozen=True, eq=False)
class Array(Own):
    """Strides count entries."""

    storage: Storage
    shape: Shape
    strides: Shape
    offset: Size = 0

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.storage.cls)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> Size:
        return math.prod(self.shape)

    @property
    def contiguous(self) -> bool:
        steps = zip(self.shape, self.strides, strides_for(self.shape), strict=True)
        return all(numbers.same(n, 1) or numbers.same(stride, due) for n, stride, due in steps)

    def place(self, index: Sequence[Size]) -> Size:
        place = self.offset
        for k, stride in zip(index, self.strides, strict=True):
            place = advanced(place, k, stride)
        storage = self.storage
        shared = not isinstance(storage, Stored) or storage.table is not None  # a block confines its own indices
        if shared and _may_leave(place, storage.size):  # as it can in a lane that has ended
            return numbers.greatest(numbers.least(place, storage.size - 1), 0)
        return place

    def read(self, *index: Size) -> Scalar:
        """The entry at an index that is in range."""
        storage = self.storage
        if isinstance(storage, Stored) and self.ndim > 1 and self._is_all_of(storage) and storage.holds_formula():
            return storage.evaluate(*index)
        return storage.read(self.place(index))

    def _is_all_of(self, storage: Stored) -> bool:
        return numbers.same((self.shape, self.offset), (storage.shape, 0)) and self.contiguous

    def write(self, index: Sequence[Size], x: Scalar) -> None:
        self.storage.write(self.place(index), cast(x, self.storage.cls))

    def known(self) -> Real | None:
        """A read-only NumPy array of the same entries, if they are known."""
        if Number in map(type, (*self.shape, *self.strides, self.offset)) or (flat := self.storage.known()) is None:
            return None
        return tape.apply(_strided, flat, self.offset, *self.shape, *self.strides)

    def settle(self, most: int = _CHEAP) -> Array:
        """Let its readers use the block unless the formula is cheap, as there may be several of them."""
        if isinstance(self.storage, Stored) and self.storage.cost > most:
            self.storage.formula = None
        return self


def _strided(flat: np.ndarray, offset: int, *layout: int) -> np.ndarray:
    """The layout is the shape and then the strides."""
    shape, strides = layout[: len(layout) // 2], [stride * flat.itemsize for stride in layout[len(layout) // 2 :]]
    return np.lib.stride_tricks.as_strided(flat[offset:], shape, strides, writeable=False)


def advanced(place: Size, steps: Size, stride: Size) -> Size:
    """place + steps·stride, which cannot overflow in a lane that matters."""
    if numbers.same(steps, 0) or numbers.same(stride, 0):
        return place
    if isinstance(steps, int) and isinstance(stride, int):
        if isinstance(place, int):
            return place + steps * stride
        move = word(steps * stride)
    else:
        move = integers.multiply(word(steps), word(stride), checked=False)
    return numbers.number(integers.add(word(place), move, checked=False), int)


def _may_leave(place: Size, size: int) -> bool:
    low, high = (place, place) if isinstance(place, int) else integers.bounds(place.value)
    return low < 0 or high >= size


def strides_for(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def whole(storage: Storage, shape: Shape) -> Array:
    return Array(storage, shape, strides_for(shape))


def scalar_type(dtype: Any) -> type:
    if (cls := np.dtype(dtype).type) not in numbers.KINDS:
        raise Declined(f"it uses an array of {np.dtype(dtype)}")
    return cls


def is_small(shape: Shape) -> bool:
    return all(type(n) is int for n in shape) and math.prod(shape) <= SMALL


def _flat(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, scalar_type(values.dtype)).reshape(-1)


def _extent(values: np.ndarray, axis: int) -> int:
    return values.shape[axis]


def foreign(values: Real) -> Array:
    flow, real = current(), tape.plain(values)
    if ("array", id(real)) not in flow.memo:
        values = flow.tape.find(values)
        if isinstance(values, tape.Traced):
            flow.tape.require(_TYPE_AND_SHAPE, values)
        made = whole(Foreign(tape.apply(_flat, values)), tuple(map(memory.length, real.shape)))
        flow.memo["array", id(real)] = made, real
    return flow.memo["array", id(real)][0]


def adopted(values: Real) -> Array:
    """A new array whose entries are known, as one that the function may change."""
    if isinstance(values, tape.Traced):
        current().tape.require(_TYPE_AND_AXES, values)
    shape = tuple(memory.length(derived(_extent, values, axis)) for axis in range(tape.plain(values).ndim))
    flat = tape.apply(_flat, values)
    table, size = Table(flat, tape.plain(flat).dtype.type), math.prod(shape)
    if is_small(shape):
        return whole(Entries(tuple(table[k] for k in range(size)), table.cls), shape)
    storage = Stored(memory.block_for(table.cls, size), size, table.cls)
    memory.for_each(as_setting(size), lambda k: storage.block.put(word(k), table[k], masked=False))
    storage.table = table
    return whole(storage, shape)


def uninitialised(shape: Shape, cls: type) -> Array:
    if is_small(shape):
        return whole(Entries((cls(0),) * math.prod(shape), cls), shape)
    for n in (*shape, math.prod(shape)):
        if type(n) is Number:
            current().doubt(integers.surely_less(integers.constant(buffers.LARGEST), n.value))
    shape = tuple(numbers.least(n, buffers.LARGEST) if type(n) is Number else n for n in shape)
    size = math.prod(shape)
    return whole(Stored(memory.block_for(cls, size), size, cls), shape)


def over(shape: Shape, action: Callable[..., object], index: Shape = ()) -> None:
    """Call `action(*index)` for each index of that shape, in order."""
    if len(index) == len(shape):
        action(*index)
    else:
        memory.for_each(shape[len(index)], lambda k: over(shape, action, (*index, k)))


def sources_of(operands: Sequence[Any]) -> dict[Block, int]:
    """The blocks that reading those arrays may touch."""
    found: dict[Block, int] = {}
    for x in operands:
        if isinstance(x, Array) and isinstance(x.storage, Stored):
            found |= x.storage.sources if x.storage.holds_formula() else {}
            found[x.storage.block] = x.storage.block.version
    return found


def steady(x: Array) -> Array:
    """For a formula to read: a short array as it is now, whatever is written to it later."""
    return replace(x, storage=Entries(x.storage.contents, x.storage.cls)) if isinstance(x.storage, Entries) else x


def build(shape: Shape, cls: type, formula: Formula, operands: Sequence[Any] = ()) -> Array:
    """A new array. The formula has no branches or effects, and reads no arrays but `operands`, which are `steady`."""
    flow = current()
    if is_small(shape):
        with memory.copies(math.prod(shape)):
            entries = [cast(formula(*index), cls) for index in itertools.product(*map(range, shape))]
        return whole(Entries(tuple(entries), cls), shape)
    result = uninitialised(shape, cls)
    storage = result.storage
    assert isinstance(storage, Stored)

    def fill(*index: Size) -> None:
        before = len(flow.graph.nodes)
        x = cast(formula(*index), cls)
        loops = any(node.op == "loop" for node in flow.graph.nodes[before:])
        storage.cost = max(storage.cost, costs.cost(flow.graph.nodes, before) + 100 * _CHEAP * loops)
        storage.block.put(word(result.place(index)), x, masked=False)

    over(result.shape, fill)
    storage.formula, storage.shape = lambda *index: cast(formula(*index), cls), result.shape
    storage.sources = sources_of(operands)
    return result.settle(16 * _CHEAP)


def from_entries(entries: Sequence[Scalar], shape: Shape, cls: type) -> Array:
    if is_small(shape):
        return whole(Entries(tuple(cast(x, cls) for x in entries), cls), shape)
    result = uninitialised(shape, cls)
    assert isinstance(result.storage, Stored)
    for k, x in enumerate(entries):
        result.storage.block.put(word(k), cast(x, cls), masked=False)
    return result


def copied(x: Array, cls: type | None = None) -> Array:
    x = steady(x)
    return build(x.shape, cls or x.storage.cls, x.read, [x])


def same_size(a: Size, b: Size) -> Size:
    """The size that both must have."""
    if numbers.same(a, b):
        return a if type(a) is int else b
    current().doubt(numbers.compare(operator.ne, a, b))
    return a if isinstance(a, int) else b


def common_shape(shapes: Sequence[Shape]) -> Shape:
    """As NumPy broadcasts them. A size that varies is taken not to be 1, or else is doubted."""
    result: list[Size] = [1] * max(map(len, shapes))
    for shape in shapes:
        for axis, n in enumerate(shape, len(result) - len(shape)):
            if not numbers.same(n, 1):
                result[axis] = n if numbers.same(result[axis], 1) else same_size(result[axis], n)
    return tuple(result)


def broadcast(x: Array, shape: Shape) -> Array:
    """A view of that shape."""
    while x.ndim > len(shape) and numbers.same(x.shape[0], 1):
        x = replace(x, shape=x.shape[1:], strides=x.strides[1:])
    current().doubt(x.ndim > len(shape))
    extra = len(shape) - x.ndim
    strides = [0] * extra
    for n, stride, due in zip(x.shape, x.strides, shape[extra:], strict=True):
        repeats = numbers.same(n, 1) and not numbers.same(due, 1)
        if not repeats and not numbers.same(n, due):
            same_size(n, due)
        strides.append(0 if repeats else stride)
    if any(numbers.same(stride, 0) for stride in strides):
        x.settle(4)
    return replace(x, shape=shape, strides=tuple(strides))


def assign(target: Array, source: Array | Scalar) -> None:
    """`target[...] = source`, as if the source were read first."""
    if isinstance(source, Array):
        source = steady(source)
        if isinstance(target.storage, Stored) and target.storage.block in sources_of([source]):
            source = copied(source).settle(-1)
        source = broadcast(source, target.shape)
    if isinstance(target.storage, Entries) and not is_small(target.shape):
        raise Declined("it writes to a slice of a short array whose length varies")
    read = source.read if isinstance(source, Array) else lambda *_: source
    if isinstance(target.storage, Entries):
        for index in itertools.product(*map(range, target.shape)):
            target.write(index, read(*index))
    else:
        over(target.shape, lambda *index: target.write(index, read(*index)))
