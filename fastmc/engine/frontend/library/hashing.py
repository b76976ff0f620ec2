"""The primitives of dicts and sets in the arena: their keys as words, and their entries. See `values.helpers`."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...lanes import arena
from ...lanes.graph import REAL, Value, floor, where
from ..values import control, heap, helpers, integers, layouts, numbers, symbols
from ..values.arrays import Array
from ..values.containers import AnyList, Choice, Dict, Iterator, Ref
from ..values.flow import Declined, NeedsArena, current
from ..values.heap import ObjectRef
from ..values.numbers import Number
from ..values.plan import Slot
from ..values.symbols import Symbol
from . import tabulating
from .registry import models

_PRIMES = 11400714785074694791, 14029467366897019727, 2870177450012600261  # of CPython's hash of a tuple
_UNORDERED = "<order unknown>"  # marks a type of set whose order is not CPython's


def _part(table: ObjectRef, name: str) -> Slot:
    """An entry has the words that its key is compared by, the key as it was given, and in a dict the value."""
    sorts = table.type.root.items.sorts
    if "entry" not in sorts:
        layouts.cover(table.type.root.items, (None, None, None))
        (entry,) = sorts.values()
        sorts.clear()
        sorts["entry"], entry.parts = entry, [Slot(), Slot(), Slot()]
    return sorts["entry"].parts[("compared", "key", "value").index(name)]


def _widths(table: ObjectRef) -> tuple[int, int, int]:
    compared, key, value = (layouts.width_of(_part(table, name)) for name in ("compared", "key", "value"))
    if compared + key + 2 >= arena.FIRST_FREE:
        raise Declined("it has a dict or a set with very long keys")
    return max(compared, 1), key, value


def _comparable(key: Any) -> Any:
    """A value that has the same words as any other that Python takes to be equal."""
    if type(key) is Choice:
        return control.distribute_sorts(_comparable, key)
    if isinstance(key, tuple):
        return tuple(map(_comparable, key))
    if numbers.is_scalar(key):
        if numbers.kind_of(key) != REAL:
            return numbers.cast(key, int)
        x = numbers.real(key)
        current().doubt(~(abs(x) < 2.0**51) & (abs(x) != math.inf))
        whole = (floor(x) == x) & (abs(x) != math.inf)
        return Number(x + 0.0, {int: whole, float: ~whole})
    current().throw_if(isinstance(key, Array | AnyList | Dict), TypeError)
    classes = {key.cls} if isinstance(key, Ref) else set(map(type, key.values if type(key) is Symbol else [key]))
    for cls in classes:
        by_identity = cls.__eq__ in (object.__eq__, enum.Enum.__eq__) and cls.__hash__ is not None
        if (
            not by_identity
            and cls not in (str, np.str_, type(None))
            and (isinstance(key, Ref) or symbols.is_constant(key) or type(key) is Symbol)
        ):
            raise Declined(f"it has a dict or a set with a {cls.__name__} for a key")
    return key


def _compared_words(table: ObjectRef, key: Any) -> list[Value]:
    words = layouts.words_for(_part(table, "compared"), _comparable(key))
    return words or [integers.constant(0)]


def _scratch(words: list[Value]) -> None:
    heap.write(integers.constant(arena.SCRATCH), 0, words)


def _address(entry: Any) -> Value:
    return numbers.word(entry)


@models()
def new_table(cls: type) -> ObjectRef:
    return ObjectRef.blank(heap.type_for(cls, current().site))


@models()
def header(table: ObjectRef, place: int) -> Any:
    return layouts.count_in(heap.load(table.address, place))


@models()
def clear(table: ObjectRef) -> None:
    heap.write(table.address, 0, [integers.constant(0)] * table.cls._header)  # type: ignore[attr-defined]


def _entries(table: ObjectRef, count_at: int, item: Callable[[Any], Any]) -> Iterator:
    """Python raises if the size changes during a loop, and so the interpreter does."""
    count = header(table, count_at)
    made = Iterator(None, (), count, item)
    made.still_valid = lambda: numbers.word(header(table, count_at)) == count.value
    return made


# Dicts


def _dict_layout(table: ObjectRef) -> tuple[Value, int, int]:
    compared, key, value = _widths(table)
    return table.address, 1 + compared + key + value, compared


@models(takes_choices=True)
def find(table: ObjectRef, key: Any) -> Any:
    """The entry of that key, or 0."""
    _scratch(_compared_words(table, key))
    return layouts.count_in(heap.run(helpers.find_entry, *_dict_layout(table), allocates=False))


@models(takes_choices=True)
def insert(table: ObjectRef, key: Any) -> Any:
    """A new entry, whose value must be set next."""
    _scratch(_compared_words(table, key))
    words = layouts.words_for(_part(table, "key"), key)
    entry = heap.run(helpers.add_entry, *_dict_layout(table))
    heap.write(entry, 1 + _widths(table)[0], words)
    return layouts.count_in(entry)


@models()
def value_at(table: ObjectRef, entry: Any) -> Any:
    return heap.read(_part(table, "value"), _address(entry), 1 + sum(_widths(table)[:2]))


@models(takes_choices=True)
def set_value(table: ObjectRef, entry: Any, value: Any) -> None:
    words = layouts.words_for(_part(table, "value"), value)
    heap.write(_address(entry), 1 + sum(_widths(table)[:2]), words)


@models()
def delete(table: ObjectRef, entry: Any) -> None:
    heap.store(_address(entry), 0, integers.constant(0))
    heap.store(table.address, helpers.LIVE, heap.load(table.address, helpers.LIVE) - 1)


@models()
def entries(table: ObjectRef, wanted: str) -> Iterator:
    """The "keys", the "values" or the "items", in order."""
    heap.run(helpers.close_up, *_dict_layout(table))

    def item(k: Any) -> Any:
        entry = heap.load(table.address, helpers.START) + numbers.word(k) * _dict_layout(table)[1]
        key = lambda: heap.read(_part(table, "key"), entry, 1 + _widths(table)[0])
        value = lambda: value_at(table, numbers.number(entry, int))
        return key() if wanted == "keys" else value() if wanted == "values" else (key(), value())

    made = _entries(table, helpers.LIVE, item)
    has_size, length = made.still_valid, heap.load(table.address, helpers.LENGTH)
    made.still_valid = lambda: has_size() & (heap.load(table.address, helpers.LENGTH) == length)  # type: ignore[misc]
    return made


# Sets


def _set_layout(table: ObjectRef) -> tuple[Value, int, int]:
    compared, key, _ = _widths(table)
    return table.address, 2 + compared + key, compared


@models()
def forget_order(table: ObjectRef, source: Any = None) -> None:
    """Its order can no longer be foreseen, unless the `source` of its members can be made in the arena too."""
    if id(source) in current().made:
        raise NeedsArena("it combines sets", source)
    table.may_lack([_UNORDERED])


def _hash_of(table: ObjectRef, key: Any) -> Any:
    """CPython's hash where that is the same in each run of the interpreter, and otherwise any that equal keys share."""
    flow = current()
    if type(key) is Choice:
        return control.distribute_sorts(lambda option: _hash_of(table, option), key)
    if isinstance(key, tuple):
        total = integers.constant(_PRIMES[2])
        for part in key:
            total = total + numbers.word(_hash_of(table, part)) * _PRIMES[1]
            total = (total << 31 | total >> 33) * _PRIMES[0]
        total = total + (len(key) ^ _PRIMES[2] ^ 3527539)
        return numbers.number(where(total == -1, 1546275796, total), np.int64)
    if numbers.is_scalar(key) and numbers.kind_of(key) != REAL:
        word = numbers.word(key)
        flow.doubt(flow.no if integers.is_small(word, 2**60) else word + 2**60 >= 2**61)
        return numbers.number(where(word == -1, -2, word) if integers.bounds(word)[0] < 0 else word, np.int64)
    if numbers.is_scalar(key) or isinstance(key, Ref):
        forget_order(table)
        word = key.address if isinstance(key, Ref) else layouts.bits_of(key)
        return (
            _hash_of(table, numbers.number(integers.within(word & 2**59 - 1, 0, 2**59 - 1), int))
            if isinstance(key, Ref)
            else _hash_of_real(table, key, word)
        )
    values = key.values if type(key) is Symbol else [key]
    if not all(isinstance(x, str | enum.Enum) for x in values):  # the interpreter's copies have other addresses
        forget_order(table)
    return (
        tabulating.tabulated(hash, lambda x: np.int64(hash(x)), [key]) if type(key) is Symbol else np.int64(hash(key))
    )


def _hash_of_real(table: ObjectRef, key: Number, bits: Value) -> Any:
    """A whole number must have the hash of the int that it equals."""
    mixed = where(key.types[int], where(bits == -1, -2, bits), bits * _PRIMES[0] >> 20)
    return numbers.number(mixed, np.int64)


def _member(table: ObjectRef, key: Any, whole: bool) -> Value:
    """Put its entry in the scratch words, and return its tag."""
    comparable = _comparable(key)
    hashed, compared = numbers.word(_hash_of(table, comparable)), _compared_words(table, comparable)
    given = layouts.words_for(_part(table, "key"), key) if whole else []
    _scratch([integers.constant(1), hashed, *compared, *given])
    return compared[0] if len(compared) == 1 else hashed


@models(takes_choices=True)
def has_member(table: ObjectRef, key: Any, discards: bool) -> Any:
    """The table itself is searched only if the filter leaves a doubt."""
    tag, layout = _member(table, key, whole=False), _set_layout(table)
    start, last_bit, tags = (heap.load(table.address, k) for k in (helpers.FILTER, helpers.LAST_BIT, helpers.TAGS))
    is_sure = (tags | tag <= last_bit) & (layout[2] == 1 and not discards)
    is_marked = (heap.load(start + ((tag & last_bit) >> 6)) >> (tag & 63) & 1 != 0) & (start != 0)
    entry = heap.run(helpers.has_member, *layout, discards, allocates=False, when=~is_sure & is_marked)
    return numbers.number(is_marked & is_sure | (entry != 0), bool)


@models(takes_choices=True)
def add_member(table: ObjectRef, key: Any) -> None:
    _member(table, key, whole=True)
    heap.run(helpers.add_member, *_set_layout(table))


@models()
def merge(table: ObjectRef, other: ObjectRef) -> None:
    layouts.unify(table.type, other.type)
    heap.run(helpers.merge, *_set_layout(table), other.address)


@models()
def drop_dummies(table: ObjectRef) -> None:
    heap.run(helpers.drop_dummies, *_set_layout(table))


@models()
def take_over(table: ObjectRef, other: ObjectRef) -> None:
    """Give a set the table of another, which is not used again."""
    layouts.unify(table.type, other.type)
    heap.write(table.address, 0, [heap.load(other.address, k) for k in range(helpers.FINGER)])


def _key_at(table: ObjectRef, entry: Value, in_order: bool) -> Any:
    if in_order and _UNORDERED in table.type.root.optional:
        raise Declined("it goes through a set whose order cannot be foreseen; sort it first")
    return heap.read(_part(table, "key"), entry, 2 + _widths(table)[0])


@models()
def members(table: ObjectRef, in_order: bool) -> Iterator:
    row = heap.run(helpers.members, *_set_layout(table))
    return _entries(table, helpers.USED, lambda k: _key_at(table, heap.load(row + numbers.word(k)), in_order))


@models()
def pop_member(table: ObjectRef) -> Any:
    return _key_at(table, heap.run(helpers.pop_member, *_set_layout(table)), True)
