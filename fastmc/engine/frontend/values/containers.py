"""The other things that a function can make: lists, dicts, objects, closures, and choices among unlike values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import CodeType
from typing import Any

import numpy as np

from ...lanes.graph import FLAG, REAL, WORD, Value, from_bits, to_bits, where
from . import integers, memory, numbers
from .arrays import Size
from .flow import Box, Declined, Own, current
from .memory import Block
from .numbers import CODES, KINDS, Number, Scalar, word


class Cell(Box):
    """A variable that closures share."""


class List(Box):
    """Its contents are a tuple of values, or `Packed`."""


class Dict(Box):
    """Its contents are a dict with known keys, which is replaced and never changed."""


class Instance(Box):
    """An object of a class written in Python. Its contents are its attributes, kept as a `Dict`'s are."""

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
        self.is_known = False  # whether its items can be worked out with no effect on the graph

    def consume(self) -> None:
        flow = current()
        if self in flow.consumed or flow.scope is not self.scope:
            raise Declined("it takes items from one iterator in several places")
        flow.consumed.add(self)


@dataclass(frozen=True, eq=False)
class Packed:
    """A list of numbers in blocks: the bits of each, and the code of its type, which is read only if types differ."""

    bits: Block
    codes: Block
    length: Size
    classes: frozenset[type]

    @classmethod
    def of(cls, contents: Sequence[Any] | Packed) -> Packed:
        if isinstance(contents, Packed):
            return contents
        packed = cls(Block(WORD, None), Block(WORD, None), memory.length(len(contents)), frozenset())
        packed.reserve(packed.length)
        if len(contents) > memory.SMALL and (table := memory.table_of(contents)) is not None:
            memory.for_each(packed.length, lambda k: packed.written(k, table[k]))
            return replace(packed, classes=frozenset([table.cls]))
        for k, x in enumerate(contents):
            packed = packed.written(k, x)
        return packed

    def reserve(self, size: Size) -> None:
        self.bits.reserve(size)
        self.codes.reserve(size)

    def written(self, place: Size, x: Any) -> Packed:
        if not numbers.is_scalar(x):
            raise Declined("it has a list of things other than numbers that grows, or changes at a varying place")
        types = numbers.types_of(x)
        if numbers.kind_of(x) == REAL:
            is_real, value = numbers.flag_for(types, lambda cls: KINDS[cls] == REAL), numbers.real(x)
            mixed = current().graph.known(is_real.index) is None
            bits = (
                where(is_real, to_bits(value), integers.from_real(where(is_real, 0.0, value)))
                if mixed
                else to_bits(value)
            )
        else:
            bits = word(x)
        code = integers.constant(0)
        for cls, guard in types.items():
            code = where(guard, integers.constant(CODES[cls]), code)
        self.bits.store(word(place), bits)
        self.codes.store(word(place), code)
        return replace(self, classes=self.classes | set(types))

    def read(self, place: Size) -> Scalar:
        flow, classes = current(), sorted(self.classes, key=CODES.__getitem__) or [np.float64]
        bits, kind = self.bits.load(word(place)), numbers.widest(classes)
        types = {classes[0]: flow.yes}
        if len(classes) > 1:
            types = {cls: self.codes.load(word(place)) == CODES[cls] for cls in classes}
        if kind != REAL:
            return Number(bits != 0 if kind == FLAG else bits, types)
        is_real, converted = numbers.flag_for(types, lambda cls: KINDS[cls] == REAL), integers.to_real(bits)
        flow.doubt(~is_real & (abs(converted) >= 2.0**53))
        return Number(where(is_real, from_bits(bits), converted), types)
