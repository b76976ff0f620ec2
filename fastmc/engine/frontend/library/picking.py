"""One of several values, by an index or a key that varies, with no code for each."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...lanes.graph import Value
from ..values import arrays, control, layouts, memory, numbers, symbols
from ..values.arrays import Array, Size
from ..values.containers import Ref
from ..values.flow import Box, Declined, NeedsArena, current
from ..values.numbers import Number
from ..values.settings import as_setting
from ..values.symbols import Symbol
from . import known

_FEW, _MOST_OPTIONS = 4, 256  # things that are told apart by a branch for each, by choice and at the most
_COMPARED = 8  # keys; more are searched for
Picker = Callable[[Number], Any]


def _clamped(index: Number, count: int) -> Number:
    return numbers.greatest(numbers.least(index, count - 1), 0)


def _of_numbers(items: Sequence[Any]) -> Picker:
    if type(items[0]) is bool and all(x is items[0] for x in items):  # so that the other branch is not evaluated
        return lambda _: items[0]
    return lambda index: memory.pick(items, _clamped(index, len(items)))


def _by_branches(items: Sequence[Any]) -> Picker:
    if len(items) > _FEW and (boxes := [x for x in items if isinstance(x, Box)]) and current().plan.may_use_arena:
        raise NeedsArena("it picks one of many lists or objects", *boxes)
    if len(items) > _MOST_OPTIONS:
        raise Declined("it picks one of hundreds of things that are not alike")
    return lambda index: control.choose([(index.value == k, lambda x=x: x) for k, x in enumerate(items)])  # type: ignore[misc]


def _of_one_sort(items: Sequence[Any]) -> Picker:
    first = items[0]
    if numbers.is_scalar(first):
        return _of_numbers(items)
    if all(x is first for x in items):
        return lambda _: first
    if isinstance(first, tuple):
        columns = [picker(column) for column in zip(*items, strict=True)]
        return lambda index: getattr(first, "_make", tuple)([column(index) for column in columns])
    if isinstance(first, Ref):
        for x in items:
            layouts.unify(first.type, x.type)
        address = _of_numbers([numbers.number(x.address, np.int64) for x in items])
        return lambda index: type(first)(address(index).value, first.type)
    if type(first) is np.ndarray and first.dtype.type in numbers.KINDS:
        stack = arrays.foreign(known.array_from(np.stack, tuple(items)))
        return lambda index: current().call(operator.getitem, stack, _clamped(index, len(items)))
    if type(first) is Symbol or symbols.is_constant(first):
        codes = {code for x in items for code in symbols.codes_of(x)}
        words = [numbers.number(x.code, int) if type(x) is Symbol else symbols.code_of(x) for x in items]
        if Symbol not in map(type, items) and words == list(range(words[0], words[0] + len(words))):
            return lambda index: symbols.symbol(index.value + words[0], codes)
        code = _of_numbers(words)
        return lambda index: symbols.symbol(numbers.word(code(index)), codes)
    return _by_branches(items)


def _sort(x: Any, arrays_are_alike: bool) -> object:
    if numbers.is_scalar(x):
        return "number"
    if isinstance(x, tuple):
        return type(x), len(x)
    if type(x) is np.ndarray and arrays_are_alike:
        return np.ndarray
    return x.cls if isinstance(x, Ref) else "constant" if type(x) is Symbol or symbols.is_constant(x) else "other"


def picker(items: Sequence[Any]) -> Picker:
    """A function that gives the item at an index that varies. Any index gives one of them."""
    layouts_of_arrays = {(x.shape, x.dtype) for x in items if type(x) is np.ndarray}
    are_alike = len(layouts_of_arrays) == 1 and next(iter(layouts_of_arrays))[1].type in numbers.KINDS
    sorts = [_sort(x, are_alike) for x in items]
    groups = {sort: [x for x, its in zip(items, sorts, strict=True) if its == sort] for sort in dict.fromkeys(sorts)}
    if len(groups) == 1:
        is_ragged = sorts[0] == "constant" and type(items[0]) is np.ndarray
        return _of_ragged(items) if is_ragged else _of_one_sort(items)
    if len(items) <= _FEW:
        return _by_branches(items)
    numbered = list(groups)
    group_of = _of_numbers([numbered.index(sort) for sort in sorts])
    counters = {sort: iter(range(len(items))) for sort in groups}
    place_in_group = _of_numbers([next(counters[sort]) for sort in sorts])
    pickers = [picker(group) for group in groups.values()]

    def pick(index: Number) -> Any:
        group, place = group_of(index), place_in_group(index)
        place = place if type(place) is Number else numbers.number(numbers.word(place), int)
        cases = [(numbers.word(group) == k, lambda each=each: each(place)) for k, each in enumerate(pickers)]
        return control.choose(cases)

    return pick


def _of_ragged(items: Sequence[Any]) -> Picker:
    codes = [symbols.code_of(x) for x in items]
    return lambda index: symbols.symbol(numbers.word(_of_numbers(codes)(index)), set(codes))


def item_at(items: Sequence[Any], index: Size) -> Any:
    """`items[index]`, for an index that is in range."""
    if isinstance(index, int):
        return items[index]
    flow = current()
    if not items:
        flow.fail()
    if ("picker", id(items)) not in flow.memo:
        flow.memo["picker", id(items)] = picker(items), items
    return flow.memo["picker", id(items)][0](index)


def _place_among_numbers(keys: Sequence[Any], key: Number) -> tuple[Size, Value]:
    flow = current()
    if ("ranked", id(keys)) not in flow.memo:
        order = np.argsort(keys)
        flow.memo["ranked", id(keys)] = order, np.array(keys)[order], keys
    order, ranked, _ = flow.memo["ranked", id(keys)]
    if ranked.dtype.kind == "i" and numbers.kind_of(key) != "d" and (np.diff(ranked) == 1).all():
        rank = numbers.cast(key, int) - as_setting(ranked[0])
    else:
        rank = numbers.cast(flow.call(np.searchsorted, ranked, key), int)
    rank = numbers.greatest(numbers.least(rank, as_setting(len(keys) - 1)), 0)
    found = numbers.compare(operator.eq, arrays.foreign(ranked).read(rank), key)
    is_in_order = (order[1:] > order[:-1]).all()
    return rank if is_in_order else numbers.cast(arrays.foreign(order).read(rank), int), found


def _place_among_tuples(keys: Sequence[Any], key: tuple[Any, ...]) -> tuple[Size, Value]:
    """Each part is a digit: its place among the values that the keys have there."""
    flow = current()
    if ("digits", id(keys)) not in flow.memo:
        columns = [tuple(dict.fromkeys(column)) for column in zip(*keys, strict=True)]
        digits, encoded = [{x: k for k, x in enumerate(column)} for column in columns], [0] * len(keys)
        for axis, column in enumerate(digits):
            encoded = [total * len(column) + column[each[axis]] for total, each in zip(encoded, keys, strict=True)]
        flow.memo["digits", id(keys)] = columns, tuple(encoded), keys
    columns, encoded, _ = flow.memo["digits", id(keys)]
    total, found = 0, flow.yes
    for column, part in zip(columns, key, strict=True):
        digit, is_there = place_of(column, part)
        total, found = total * len(column) + digit, found & is_there
    place, is_there = place_of(encoded, total)
    return place, found & is_there


def place_of(keys: Sequence[Any], key: Any) -> tuple[Size, Value]:
    """Where a key that may vary is among known ones, and whether it is."""
    flow = current()
    if type(key) is Symbol or known.is_plain(key):
        if ("places", id(keys)) not in flow.memo:
            flow.memo["places", id(keys)] = {x: k for k, x in enumerate(keys)}, keys
        places = flow.memo["places", id(keys)][0]
        if type(key) is not Symbol:
            place = known.read(lambda: places.get(known.key(key), -1))
            return max(place, 0), flow.graph.convert(place >= 0, "?")
        if ("places", id(keys), key.codes) not in flow.memo:
            flow.memo["places", id(keys), key.codes] = tuple(
                known.read(lambda: [places.get(x, -1) for x in key.values])
            )
        found = flow.memo["places", id(keys), key.codes]
        place = key.place if found == tuple(range(len(found))) else item_at(found, key.place)
        return numbers.greatest(place, 0), flow.yes if min(found) >= 0 else numbers.compare(operator.ge, place, 0)
    if len(keys) > _COMPARED and isinstance(key, Number) and memory.table_of(keys) is not None:
        return _place_among_numbers(keys, key)
    if (
        len(keys) > _COMPARED
        and isinstance(key, tuple)
        and all(isinstance(x, tuple) and len(x) == len(key) for x in keys)
    ):
        return _place_among_tuples(keys, key)
    if len(keys) > _MOST_OPTIONS or isinstance(key, Array):
        raise Declined("it looks for a key among hundreds that are not alike")
    place, found = 0, flow.no
    for k, candidate in reversed(list(enumerate(keys))):
        equal = numbers.flag(flow.call(operator.eq, known.setting(candidate), key))
        place, found = numbers.select(equal, k, place), found | equal
    return place, found
