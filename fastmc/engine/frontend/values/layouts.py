"""Any value as a row of words, and back: how the arena holds it, and how a function that calls itself is passed it.

A `Slot` lists the sorts of value that it has been seen to hold. Writing a new sort to it widens it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from ...lanes.graph import Value, where
from . import arrays, integers, numbers, symbols
from .arrays import Array
from .containers import Choice, Closure, Ref, bits_of, code_of_type, number_from
from .flow import Box, Declined, Marker, NeedsArena, current
from .memory import SMALL
from .plan import HeapType, Slot
from .symbols import Symbol

Reader = Callable[[int], Value]  # gives the word at each place of a row
_DEEPEST = 5  # tuples inside tuples


def _changed() -> None:
    current().plan.version += 1


class _Sort:
    """How the values of one sort in a slot are laid out."""

    width: int

    def cover(self, value: Any, depth: int) -> None:
        """Widen it, so that it can hold the value."""
        raise NotImplementedError

    def absorb(self, other: Any) -> None:
        """Widen it, so that it can hold all that another of the same key does."""
        raise NotImplementedError

    def words(self, value: Any) -> list[Value]:
        raise NotImplementedError

    def value(self, read: Reader) -> Any:
        raise NotImplementedError


class _Members(_Sort):
    def __init__(self) -> None:
        self.members: frozenset[Any] = frozenset()

    def include(self, members: Any) -> None:
        if not self.members.issuperset(members):
            self.members = self.members.union(members)
            _changed()

    def absorb(self, other: Any) -> None:
        self.include(other.members)


class _Numbers(_Members):
    """The bits, and the code of the type if there are several. Its members are the types."""

    @property
    def width(self) -> int:  # type: ignore[override]
        return 1 + (len(self.members) > 1)

    def cover(self, value: Any, depth: int) -> None:
        self.include(numbers.types_of(value))

    def words(self, value: Any) -> list[Value]:
        return [bits_of(value), code_of_type(value)][: self.width]

    def value(self, read: Reader) -> Any:
        return number_from(read(0), lambda: read(1), self.members)


class _Constants(_Members):
    """Its members are codes."""

    @property
    def width(self) -> int:  # type: ignore[override]
        return int(len(self.members) > 1)

    def cover(self, value: Any, depth: int) -> None:
        self.include(symbols.codes_of(value))

    def words(self, value: Any) -> list[Value]:
        return [symbols.word_of(value)][: self.width]

    def value(self, read: Reader) -> Any:
        return symbols.symbol(read(0) if self.width else integers.constant(0), self.members)


class _Marker(_Sort):
    width = 0

    def __init__(self, marker: Marker) -> None:
        self.marker = marker

    def cover(self, value: Any, depth: int) -> None:
        pass

    def absorb(self, other: Any) -> None:
        pass

    def words(self, value: Any) -> list[Value]:
        return []

    def value(self, read: Reader) -> Any:
        return self.marker


class _Tuples(_Sort):
    def __init__(self, example: tuple[Any, ...]) -> None:
        self.make, self.parts = getattr(type(example), "_make", tuple), [Slot() for _ in example]

    @property
    def width(self) -> int:  # type: ignore[override]
        return sum(map(width_of, self.parts))

    def cover(self, value: Any, depth: int) -> None:
        if depth > _DEEPEST:
            raise Declined("it nests tuples ever more deeply")
        for slot, part in zip(self.parts, value, strict=True):
            cover(slot, part, depth + 1)

    def absorb(self, other: Any) -> None:
        for ours, theirs in zip(self.parts, other.parts, strict=True):
            absorb(ours, theirs)

    def words(self, value: Any) -> list[Value]:
        return [word for slot, part in zip(self.parts, value, strict=True) for word in _words(slot, part)]

    def value(self, read: Reader) -> Any:
        parts, start = [], 0
        for slot in self.parts:
            parts.append(value_from(slot, lambda k, start=start: read(start + k)))  # type: ignore[misc]
            start += width_of(slot)
        return self.make(parts)


class _Refs(_Sort):
    width = 1

    def __init__(self, example: Ref) -> None:
        self.make, self.type = type(example), example.type

    def cover(self, value: Any, depth: int) -> None:
        unify(self.type, value.type)

    def absorb(self, other: Any) -> None:
        unify(self.type, other.type)

    def words(self, value: Any) -> list[Value]:
        return [value.address]

    def value(self, read: Reader) -> Any:
        return self.make(read(0), self.type)


class _Arrays(_Sort):
    """The place of the first entry, and each length that is not always the same short one."""

    def __init__(self, example: Array) -> None:
        self.cls = example.storage.cls
        self.shape = [n if type(n) is int and n <= SMALL else None for n in example.shape]

    @property
    def width(self) -> int:  # type: ignore[override]
        return 1 + self.shape.count(None)

    def cover(self, value: Any, depth: int) -> None:
        if not value.contiguous:
            raise Declined("it keeps a view that skips entries of an array in a list or an object")
        self._meet(value.shape)

    def absorb(self, other: Any) -> None:
        self._meet(other.shape)

    def _meet(self, shape: Sequence[Any]) -> None:
        for axis, n in enumerate(shape):
            if self.shape[axis] is not None and (type(n) is not int or n != self.shape[axis]):
                self.shape[axis] = None
                _changed()

    def words(self, value: Any) -> list[Value]:
        lengths = [n for n, fixed in zip(value.shape, self.shape, strict=True) if fixed is None]
        return [numbers.word(x) for x in (value.offset, *lengths)]

    def value(self, read: Reader) -> Any:
        places = iter(range(self.width))
        offset, *shape = [count_in(read(next(places))) if n is None else n for n in (None, *self.shape)]
        return Array(arrays.in_arena(self.cls), tuple(shape), arrays.strides_for(tuple(shape)), offset)


def count_in(word: Value) -> Any:
    """A length or an address from the arena, as a number that is sure not to overflow."""
    return numbers.number(integers.within(word & 2**28 - 1, 0, 2**28 - 1), int)


def _key_and_sort(value: Any) -> tuple[Hashable, Callable[[], _Sort]]:
    if numbers.is_scalar(value):
        return "number", _Numbers
    if id(value) in current().made:
        raise NeedsArena("it keeps a set that it has made in a list or an object", value)
    if type(value) is Symbol or symbols.is_constant(value):
        return "constant", _Constants
    if isinstance(value, Marker):
        return value, lambda: _Marker(value)
    if isinstance(value, tuple):
        return (type(value).__name__, getattr(value, "_fields", len(value))), lambda: _Tuples(value)
    if isinstance(value, Ref):
        return value.cls, lambda: _Refs(value)
    if isinstance(value, Array) and value.storage is arrays.in_arena(value.storage.cls):
        return (value.storage.cls, value.ndim), lambda: _Arrays(value)
    if isinstance(value, Array | Box) and not isinstance(value, Closure):
        raise NeedsArena("it keeps a function, an iterator or a view in a list or an object", value)
    raise Declined("it keeps a function, a range or a slice in a list or an object")


def cover(slot: Slot, value: Any, depth: int = 0) -> None:
    for _, option in symbols.options_of(value):
        key, make = _key_and_sort(option)
        if key not in slot.sorts:
            slot.sorts[key] = make()
            _changed()
        slot.sorts[key].cover(option, depth)


def absorb(slot: Slot, other: Slot) -> None:
    for key, sort in list(other.sorts.items()):
        if slot.sorts.setdefault(key, sort) is not sort:
            slot.sorts[key].absorb(sort)


def unify(a: HeapType, b: HeapType) -> HeapType:
    """Give two types of one class the same layout from now on."""
    a, b = a.root, b.root
    if a is not b:
        b.merged_into = a
        _changed()
        a.optional |= b.optional
        for name, slot in b.fields.items():
            absorb(a.fields.setdefault(name, Slot()), slot)
        absorb(a.items, b.items)
    return a.root


def width_of(slot: Slot) -> int:
    return (len(slot.sorts) > 1) + max([sort.width for sort in slot.sorts.values()], default=0)


def _words(slot: Slot, value: Any) -> list[Value]:
    flow, width, zero = current(), width_of(slot), integers.constant(0)
    row: list[Value] = []
    for flag, option in symbols.options_of(value):
        key = _key_and_sort(option)[0]
        with flow.visiting(flow.state, flag):
            words = [integers.constant(list(slot.sorts).index(key))] * (len(slot.sorts) > 1) + slot.sorts[key].words(
                option
            )
        words += [zero] * (width - len(words))
        row = [where(flag, new, old) for new, old in zip(words, row, strict=True)] if row else words
    return row


def words_for(slot: Slot, value: Any) -> list[Value]:
    """The row for a value. The slot is widened for it if need be."""
    cover(slot, value)
    return _words(slot, value)


def value_from(slot: Slot, read: Reader) -> Any:
    """If nothing has been seen to be written to the slot, no lane can be reading it."""
    flow, sorts = current(), list(slot.sorts.values())
    if len(sorts) <= 1:
        return sorts[0].value(read) if sorts else flow.fail()
    options = []
    for tag, sort in enumerate(sorts):
        flag = read(0) == tag
        with flow.visiting(flow.state, flag):
            # The bits of a float, taken for an address, would have the system map a page for each
            options.append((flag, sort.value(lambda k, flag=flag: where(flag, read(1 + k), 0))))
    return Choice(tuple(options))
