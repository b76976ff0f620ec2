"""The other things that a function can make: lists, dicts, objects, closures, and choices among unlike values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from ...lanes.graph import FLAG, REAL, WORD, Value, from_bits, to_bits, where
from . import arrays, integers, memory, numbers
from .arrays import Array, Size
from .flow import Box, Declined, NeedsArena, Own, current
from .memory import Block
from .numbers import CODES, KINDS, Number, Scalar, word
from .plan import HeapType


class Cell(Box):
    """A variable that closures share."""


class AnyList(Own):
    """Its `contents` are a tuple of values, or `Varying`."""

    contents: Any


class AnyInstance(Own):
    """An object of a class written in Python."""

    cls: type


@dataclass(frozen=True, eq=False)
class Ref(Own):
    """A list or an object in the arena."""

    address: Value
    type: HeapType

    @property
    def cls(self) -> Any:
        return self.type.cls


class List(Box, AnyList):
    """A list that is known by its identity."""


class Dict(Box):
    """Its contents are a dict with known keys, which is replaced and never changed."""


class Instance(Box, AnyInstance):
    """An object that is known by its identity. Its contents are its attributes, kept as a `Dict`'s are."""

    def __init__(self, cls: type, attributes: dict[str, Any]) -> None:
        super().__init__(attributes)
        self.cls = cls


@dataclass(frozen=True, eq=False)
class Choice(Own):
    """One of several values that are not all numbers, such as None or a float. Exactly one flag is true in a lane."""

    options: tuple[tuple[Value, Any], ...]


@dataclass(frozen=True, eq=False)
class Closure(Own):
    code: CodeType
    globals: dict[str, Any]
    defaults: tuple[Any, ...] = ()
    keyword_defaults: dict[str, Any] | None = None
    cells: tuple[Any, ...] = ()  # each a `Cell`, or one of Python's


@dataclass(frozen=True, eq=False)
class Partial(Own):
    """A function with its leading arguments, such as a bound method."""

    function: Any
    args: tuple[Any, ...]
    keywords: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Range(Own):
    start: Size
    stop: Size
    step: Size

    @property
    def length(self) -> Size:
        if isinstance(self.step, int):
            span = self.stop - self.start if self.step > 0 else self.start - self.stop
            size = abs(self.step)
            return numbers.greatest(span if numbers.same(size, 1) else (span + (size - 1)) // size, 0)
        return numbers.greatest(0 - (self.start - self.stop) // self.step, 0)

    def item(self, k: Size) -> Size:
        return self.start + k * self.step


class Iterator(Box):
    """Something to loop over once. Either `each(body)` calls `body` on each item, or it has `length` and `item`."""

    def __init__(
        self,
        each: Callable[[Callable[[Any], None]], None] | None,
        holds: Any,
        length: Size = None,
        item: Callable[[Size], Any] | None = None,
    ) -> None:
        super().__init__()
        self.each, self.holds, self.length, self.item, self.scope = each, holds, length, item, current().scope
        self.still_valid: Callable[[], Value] | None = None  # whether what it goes through has kept its size
        self.lengths: list[tuple[AnyList, Size]] = []  # of the lists that it goes through, when it was made
        self.is_known = False  # whether its items can be worked out with no effect on the graph

    def consume(self) -> None:
        flow = current()
        if self in flow.consumed or flow.scope is not self.scope:
            raise Declined("it takes items from one iterator in several places")
        flow.consumed.add(self)


def bits_of(x: Scalar) -> Value:
    """A float's bits, or a whole number itself."""
    if numbers.kind_of(x) != REAL:
        return word(x)
    is_real, value = numbers.flag_for(numbers.types_of(x), lambda cls: KINDS[cls] == REAL), numbers.real(x)
    if current().graph.known(is_real.index) is not None:
        return to_bits(value)
    return where(is_real, to_bits(value), integers.from_real(where(is_real, 0.0, value)))


def code_of_type(x: Scalar) -> Value:
    code = integers.constant(0)
    for cls, guard in numbers.types_of(x).items():
        code = where(guard, integers.constant(CODES[cls]), code)
    return code


def number_from(bits: Value, code: Callable[[], Value], possible: Iterable[type]) -> Scalar:
    """The number with those bits, and with the type that has that code."""
    flow, classes = current(), sorted(possible, key=CODES.__getitem__) or [np.float64]
    types, kind = {classes[0]: flow.yes}, numbers.widest(classes)
    if len(classes) > 1:
        types = {cls: code() == CODES[cls] for cls in classes}
    if kind != REAL:
        return Number(bits != 0 if kind == FLAG else bits, types)
    is_real, converted = numbers.flag_for(types, lambda cls: KINDS[cls] == REAL), integers.to_real(bits)
    flow.doubt(~is_real & (abs(converted) >= 2.0**53))
    return Number(where(is_real, from_bits(bits), converted), types)


class Varying:
    """The contents of a list that are in memory, so that its length may vary, and so may the place of a write."""

    length: Size

    def reserve(self, size: Size) -> None:
        raise NotImplementedError

    def written(self, place: Size, x: Any) -> Any:
        """The contents after a write."""
        raise NotImplementedError

    def read(self, place: Size) -> Any:
        raise NotImplementedError


class Row(NamedTuple):
    """What each item of a `Packed` list is: a number, a tuple or a list of numbers, or an array."""

    kind: type | None
    shape: tuple[int, ...] = ()

    @classmethod
    def of(cls, item: Any) -> Row | None:
        if numbers.is_scalar(item):
            return cls(None)
        if isinstance(item, Array):
            return cls(item.storage.cls, item.shape) if all(isinstance(n, int) for n in item.shape) else None
        parts = item.contents if isinstance(item, List) else item
        is_flat = isinstance(parts, tuple) and all(map(numbers.is_scalar, parts))
        return cls(type(item), (len(parts),)) if is_flat else None


def classes_in(item: Any) -> set[type]:
    if isinstance(item, Array):
        return {item.storage.cls}
    parts = item.contents if isinstance(item, List) else item if isinstance(item, tuple) else [item]
    return {cls for x in parts for cls in numbers.types_of(x)}


@dataclass(frozen=True, eq=False)
class Packed(Varying):
    """A list in blocks: the bits of each number, and the code of its type, which is read only if types differ.

    A list or an array goes in and comes out as a copy, so both it and the copies are frozen.
    """

    bits: Block
    codes: Block
    length: Size
    classes: frozenset[type]
    row: Row

    @classmethod
    def of(cls, contents: Sequence[Any] | Packed, row: Row) -> Packed:
        if isinstance(contents, Packed):
            return contents
        packed = cls(Block(WORD, None), Block(WORD, None), memory.length(len(contents)), frozenset(), row)
        packed.reserve(packed.length)
        if len(contents) > memory.SMALL and (table := memory.table_of(contents)) is not None:
            memory.for_each(packed.length, lambda k: packed.written(k, table[k]))
            return replace(packed, classes=frozenset([table.cls]))
        for k, x in enumerate(contents):
            packed = packed.written(k, x)
        return packed

    def words(self, items: Size) -> Size:
        return arrays.advanced(0, items, math.prod(self.row.shape))

    def _word(self, place: Size, index: Sequence[Size]) -> Value:
        at = self.words(place)
        for k, stride in zip(index, arrays.strides_for(self.row.shape), strict=True):
            at = arrays.advanced(at, k, stride)
        return word(at)

    def reserve(self, size: Size) -> None:
        self.bits.reserve(self.words(size))
        self.codes.reserve(self.words(size))

    def written(self, place: Size, x: Any) -> Packed:
        def put(entry: Scalar, *index: Size) -> None:
            self.bits.store(self._word(place, index), bits_of(entry))
            self.codes.store(self._word(place, index), code_of_type(entry))

        if isinstance(x, Array):
            arrays.over(x.shape, lambda *index: put(x.read(*index), *index))
        elif isinstance(x, List | tuple):
            for k, entry in enumerate(x.contents if isinstance(x, List) else x):
                put(entry, k)
        else:
            put(x)
        if isinstance(x, Array | List):
            (x.storage if isinstance(x, Array) else x).frozen = True
        return replace(self, classes=self.classes | classes_in(x))

    def read(self, place: Size) -> Any:
        def entry(*index: Size) -> Scalar:
            at = self._word(place, index)
            return number_from(self.bits.load(at), lambda: self.codes.load(at), self.classes)

        kind, shape = self.row
        if kind is None:
            return entry()
        if issubclass(kind, tuple):
            return getattr(kind, "_make", tuple)(map(entry, range(*shape)))
        made: Any = (
            List(tuple(map(entry, range(*shape)))) if kind is List else arrays.build(shape, kind, entry).settle(-1)
        )
        getattr(made, "storage", made).frozen = True
        return made


def packable(lists: Sequence[Any], contents: Iterable[Any]) -> Row:
    """What the items of those lists have in common, if blocks are to hold them.

    If the function has an arena, that suits any list better. If it may have one, that suits all but numbers better.
    """
    flow = current()
    rows = [row for each in contents for row in ([each.row] if isinstance(each, Packed) else map(Row.of, each))]
    row = rows[0] if rows else Row(None)
    is_movable = flow.arena is not None and not all(flow.plan.sites >= flow.sites_of(x) for x in lists)
    if is_movable or row is None or any(each != row for each in rows) or row.kind and flow.plan.may_use_arena:
        raise NeedsArena("it has a list of unlike things that grows, or changes at a varying place", *lists)
    return row
