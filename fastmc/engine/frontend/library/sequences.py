"""Tuples, lists, ranges and dicts: their lengths, their items, and loops over them."""

from __future__ import annotations

import collections.abc
import functools
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...lanes.graph import REAL
from ..values import arrays, control, heap, integers, layouts, memory, numbers
from ..values.arrays import Array, Size
from ..values.containers import (
    AnyInstance,
    AnyList,
    Choice,
    Dict,
    Iterator,
    Packed,
    Range,
    Varying,
    packable,
)
from ..values.flow import Box, Declined, HasEffect, NeedsArena, Own, current
from ..values.heap import ListRef
from ..values.numbers import Number
from ..values.symbols import Symbol
from . import defaults, known, tabulating
from .picking import item_at, place_of
from .registry import in_python, models

_FEW, _LONGEST_TUPLE = 4, 1024
_SELECTED = 8  # a list up to this long stays in registers when it is written at a varying place
_MAPPINGS = (Dict, dict, type(type.__dict__))
_BUILT_IN = (dict, set, frozenset, str, range)  # these run no code, and the inventory's key covers their items


def is_list(x: Any) -> bool:
    return isinstance(x, AnyList | list)


def is_sequence(x: Any) -> bool:
    return isinstance(x, AnyList | list | tuple)


def is_mapping(x: Any) -> bool:
    return isinstance(x, _MAPPINGS)


def afresh(x: Any) -> Any:
    """The value itself, but for a view of a dict, which follows the changes that have been made since."""
    view = current().views.get(id(x))
    return x if view is None else view()


def contents(x: Any) -> Any:
    """Of a list or a tuple: a tuple of its items, or `Varying`."""
    if isinstance(x, AnyList | tuple):
        return x.contents if isinstance(x, AnyList) else afresh(x)
    memo = current().memo
    if ("list", id(x)) not in memo:
        memo["list", id(x)] = known.setting(tuple(x)), x
    return memo["list", id(x)][0]


def mapping(x: Any) -> dict[Any, Any]:
    return x.contents if isinstance(x, Dict) else {key: known.setting(value) for key, value in x.items()}


def own(x: Any, cls: type = AnyList) -> Any:
    if not isinstance(x, cls):
        current().doubt(x is None)
        if id(x) in current().made:
            raise NeedsArena(f"it changes a {type(x).__name__}", x)
        raise HasEffect(f"it changes a {type(x).__name__} that it did not make")
    if isinstance(x, Box):
        x.check_writable()
    return x


def _list_item(x: Any, index: Size) -> Any:
    items = contents(x)
    return items.read(index) if isinstance(items, Varying) else item_at(items, index)


def _list_length(x: Any) -> Size:
    items = contents(x)
    return items.length if isinstance(items, Varying) else memory.length(len(items))


def indexed(x: Any) -> tuple[Size, Callable[[Size], Any]] | None:
    """The length of something to loop over and a function that gives its items, unless it gives them only in turn."""
    call = current().call
    defaults.note_inspected(x)
    if type(x) is Symbol:
        return tabulating.ragged(x, indexed)
    if is_sequence(x):
        return _list_length(x), lambda k: _list_item(x, k)
    if isinstance(x, Range | range):
        span = Range(x.start, x.stop, x.step)
        return span.length, span.item
    if isinstance(x, Array) or type(x) is np.ndarray and x.dtype.type in numbers.KINDS:
        array = x if isinstance(x, Array) else arrays.foreign(x)
        current().doubt(array.ndim == 0)
        row = lambda k: replace(
            array,
            shape=array.shape[1:],
            strides=array.strides[1:],
            offset=arrays.advanced(array.offset, k, array.strides[0]),
        )
        return array.shape[0], array.read if array.ndim == 1 else row
    if isinstance(x, Iterator):
        return None if x.item is None else (x.length, x.item)
    if isinstance(x, Dict) or type(x) in _BUILT_IN:
        return indexed(items_of(x))
    if isinstance(x, AnyInstance):
        return indexed(call(call(getattr, x, "__iter__")))
    if isinstance(x, collections.abc.Iterator):
        raise HasEffect("it takes items from an iterator that it did not make")
    current().doubt(isinstance(x, Own))
    return indexed(known.setting(_of_known(tuple, x)))


def items_of(x: Any) -> tuple[Any, ...]:
    table, memo = x.contents if isinstance(x, Dict) else x, current().memo
    if ("items", id(table)) not in memo:
        memo["items", id(table)] = tuple(table) if isinstance(x, Dict) else known.setting(tuple(table)), table
    return memo["items", id(table)][0]


def _of_known(function: Callable[[Any], Any], x: Any) -> Any:
    if (result := known.call(function, [x], {})) is known.UNKNOWN:
        raise Declined(f"it takes the items of a {type(x).__name__} that holds something which varies")
    return result


def _is_numeric(x: Any) -> bool:
    return numbers.is_scalar(x) or type(x) is tuple and all(map(_is_numeric, x))


def _alike(x: Any) -> bool:
    """Whether a loop over it had better stay a loop: its items are numbers or rows of them, and not just a few."""
    if isinstance(x, Iterator):
        return all(map(_alike, x.holds)) if isinstance(x.holds, tuple) else True
    if is_sequence(x) and not isinstance(items := contents(x), Varying):
        return len(items) > _FEW and all(map(_is_numeric, items))
    return isinstance(x, AnyList | Symbol | Range | range | Array | np.ndarray | int) or hasattr(x, "dtype")


def _size_of_dict(x: Any) -> int:
    return len(x.contents if isinstance(x, Dict) else afresh(x))


def each(source: Any, body: Callable[[Any], None]) -> None:
    """Evaluate `body(item)` for the items of a `for` loop."""
    flow = current()
    if type(source) is Choice or type(source) is Symbol and indexed(source) is None:
        return control.choose([(flag, partial(each, option, body)) for flag, option in source.options])
    if isinstance(source, AnyInstance):
        source = flow.call(flow.call(getattr, source, "__iter__"))
    if isinstance(source, ListRef):  # it may grow meanwhile, as the queue of a search does
        return control.repeat(lambda: _list_length(source), lambda k: body(_list_item(source, k)))
    if isinstance(source, Iterator):
        source.consume()
    if (found := indexed(source)) is None:
        return source.each(body)
    count, item = found
    held = source.holds if isinstance(source, Iterator) else (source,)
    lengths = _lengths_of(source)
    for x, before in lengths:  # it may have changed since an iterator over it was made
        flow.doubt(not numbers.same(_list_length(x), before) and numbers.compare(operator.ne, _list_length(x), before))
    sizes = [(x, _size_of_dict(x)) for x in held if isinstance(x, Dict) or id(x) in flow.views]
    checks = [source.still_valid] if isinstance(source, Iterator) and source.still_valid else []

    def turn(k: Size) -> None:
        body(item(k))
        for x, before in lengths:
            if isinstance(x, ListRef):
                flow.doubt(numbers.compare(operator.ne, _list_length(x), before))
            elif not numbers.same(_list_length(x), before):
                raise NeedsArena("it changes the length of a list while it loops over it", x)
        flow.doubt(any(_size_of_dict(x) != before for x, before in sizes))
        for check in checks:
            flow.doubt(~check())

    return control.repeat(count, turn, _alike(source))


@models(always=True, takes_choices=True)
def matches(item: Any, wanted: Any) -> Any:
    """Equality as containers test it, for which an object is equal to itself. Python must tell one NaN from another."""
    flow = current()
    if all(numbers.is_scalar(x) and numbers.kind_of(x) == REAL for x in (item, wanted)):
        flow.doubt((numbers.real(item) != numbers.real(item)) & (numbers.real(wanted) != numbers.real(wanted)))
    is_equal = lambda: flow.call(bool, flow.call(operator.eq, item, wanted))
    if isinstance(item, AnyInstance) and isinstance(wanted, AnyInstance) and item.cls.__eq__ is not object.__eq__:
        return control.either(numbers.flag(flow.call(operator.is_, item, wanted)), lambda: True, is_equal)
    return is_equal()


def unpacked(x: Any, count: int) -> tuple[Any, ...]:
    if isinstance(x, Iterator):
        x = current().call(list, x)
    if type(x) is Choice:
        return control.distribute_sorts(partial(unpacked, count=count), x)
    length, item = indexed(x)  # type: ignore[misc]
    current().doubt(numbers.compare(operator.ne, length, count))
    return tuple(map(item, range(count)))


def _lengths_of(*sources: Any) -> list[tuple[AnyList, Size]]:
    """The lists that a loop over the sources goes through, each with the length that it counts on."""
    own = [(x, _list_length(x)) for x in sources if isinstance(x, AnyList)]
    return own + [pair for x in sources if isinstance(x, Iterator) for pair in x.lengths]


def _view(length: Size, item: Callable[[Size], Any], *sources: Any) -> Iterator:
    """An iterator over the sources, which it uses up."""
    for source in sources:
        if isinstance(source, Iterator):
            source.consume()
    holds = tuple(x for source in sources for x in (source.holds if isinstance(source, Iterator) else (source,)))
    made = Iterator(None, holds, length, item)
    made.lengths = _lengths_of(*sources)
    made.is_known = all(
        source.is_known if isinstance(source, Iterator) else known.is_known(source) for source in sources
    )
    if checks := [source.still_valid for source in sources if isinstance(source, Iterator) and source.still_valid]:
        made.still_valid = lambda: functools.reduce(operator.and_, [check() for check in checks])
    return made


@models(iter, always=True, takes_symbols=True)
def _iter(x: Any) -> Any:
    if isinstance(x, AnyInstance):
        return current().call(current().call(getattr, x, "__iter__"))
    return x if isinstance(x, Iterator) else _view(*indexed(x), x)  # type: ignore[misc]


@in_python()
def _counted(source: Any, count: int) -> Any:
    for item in source:
        yield count, item
        count += 1


@models(enumerate, always=True, takes_symbols=True)
def _enumerate(iterable: Any, start: Any = 0) -> Any:
    if (found := indexed(iterable)) is None:
        return current().call(_counted, iterable, start)
    length, item = found
    return _view(length, lambda k: (start + k, item(k)), iterable)


@in_python()
def _beside(generator: Any, at: int, others: Any) -> Any:
    """`zip` for a generator, which is at that place among the others."""
    rows = [] if others is None else list(others)
    for k, item in enumerate(generator):
        if others is not None and k >= len(rows):
            return
        row = () if others is None else rows[k]
        yield *row[:at], item, *row[at:]


@models(zip, always=True, takes_symbols=True)
def _zip(*sources: Any, strict: bool = False) -> Any:
    found = [indexed(source) for source in sources]
    if found.count(None) > 1 or None in found and strict:
        raise Declined("it zips several generators")
    if None in found:
        at = found.index(None)
        return current().call(
            _beside, sources[at], at, _zip(*sources[:at], *sources[at + 1 :]) if len(sources) > 1 else None
        )
    lengths, items = zip(*found, strict=True)  # type: ignore[arg-type]
    length = lengths[0]
    for other in lengths[1:]:
        current().doubt(numbers.compare(operator.ne, length, other) if strict else False)
        length = length if numbers.same(length, other) else numbers.least(length, other)
    return _view(length, lambda k: tuple(item(k) for item in items), *sources)


@models(reversed, always=True, takes_symbols=True)
def _reversed(x: Any) -> Any:
    current().doubt(isinstance(x, Iterator))
    length, item = indexed(x)  # type: ignore[misc]
    return _view(length, lambda k: item(length - 1 - k), x)


@models(range, always=True)
def _range(*args: Any) -> Range:
    start, stop, step = (
        (0, *map(numbers.as_index, args), 1) if len(args) == 1 else (*map(numbers.as_index, args), 1)[:3]
    )
    current().doubt(numbers.compare(operator.eq, step, 0))
    return Range(start, stop, step)


@models(len, always=True)
def length_of(x: Any) -> Size:
    if isinstance(x, AnyInstance):
        return current().call(current().call(getattr, x, "__len__"))
    current().doubt(isinstance(x, Iterator | Number))
    if isinstance(x, Own):
        return indexed(x)[0]  # type: ignore[index]
    return memory.length(len(x) if is_sequence(x) or type(x) in _BUILT_IN else _of_known(len, x))


def slice_range(key: slice, length: Size) -> Range:
    """The places that a slice takes from something of that length."""
    step = 1 if key.step is None else numbers.as_index(key.step)
    if not isinstance(step, int):
        raise Declined("it has a slice whose step varies")
    current().doubt(step == 0)
    low, high = (0, length) if step > 0 else (-1, length - 1)

    def end(given: Any, default: Size) -> Size:
        if given is None:
            return default
        given = numbers.as_index(given)
        negative = integers.surely_less(numbers.word(given), numbers.word(0))
        given = numbers.select(negative, given + length, given)
        return (
            numbers.least(numbers.greatest(given, low), high)
            if Number in (type(given), type(high))
            else min(max(given, low), high)
        )

    return Range(end(key.start, low if step > 0 else high), end(key.stop, high if step > 0 else low), step)


@in_python()
def _taken(items: Any, places: Any) -> list[Any]:
    return [items[k] for k in places]


def get_item(x: Any, key: Any) -> Any:
    """Of a list, a tuple or a range."""
    length, item = indexed(x)  # type: ignore[misc]
    if not isinstance(key, slice):
        current().doubt(is_sequence(key))
        return item(numbers.position(key, length))
    if isinstance(x, Range | range):
        places = slice_range(key, length)
        return Range(item(places.start), item(places.stop), x.step * places.step)
    if isinstance(x, ListRef) and key.step is None and current().makes_in_arena:
        part, places = ListRef.empty(), slice_range(key, length)
        part.extend_from(x, places.start, places.length)
        return part
    if isinstance(x, ListRef):
        heap.require_arena_here()
    if type(x) is not Symbol and not isinstance(contents(x), Varying) and known.is_known(key):
        part = contents(x)[known.value_of(key)]
        return new_list(part) if is_list(x) else part
    if isinstance(x, tuple):
        raise Declined("it slices a tuple at a varying place")
    return current().call(_taken, x, slice_range(key, length))


def set_item(x: Any, key: Any, value: Any) -> None:
    items = own(x).contents
    if isinstance(key, slice):
        return _set_slice(x, key, value)
    place = numbers.position(key, _list_length(x))
    if not isinstance(items, Varying) and (
        isinstance(place, int) or len(items) <= _SELECTED and all(map(numbers.is_scalar, (*items, value)))
    ):
        x.contents = arrays.replaced(items, place, value)
    elif isinstance(x, ListRef):
        items.written(place, value)
    else:
        x.contents = Packed.of(items, packable([x], [[value], items])).written(place, value)
    return None


def _set_slice(x: Any, key: slice, value: Any) -> None:
    if isinstance(x, ListRef) and key.step is None:
        length, item = indexed(as_list(value))  # type: ignore[misc]
        places = slice_range(key, _list_length(x))
        x.splice(places.start, places.length, length)
        control.repeat(length, lambda k: x.contents.written(places.start + k, item(k)))  # type: ignore[arg-type]
        return
    source = as_list(value) if key.start is key.stop is key.step is None else None
    if source is not None and not isinstance(source, ListRef) and not isinstance(x, ListRef):
        x.contents = source.contents
    elif source is not None or isinstance(x.contents, Varying) or not known.is_known(key):
        raise NeedsArena("it assigns to a slice of a list whose length varies", x)
    else:
        changed = list(x.contents)
        changed[known.value_of(key)] = current().call(tuple, value)
        x.contents = tuple(changed)


@models(takes_choices=True)
def splice(x: Any, place: Size, removed: int, added: tuple[Any, ...]) -> bool:
    """Put some items in the place of so many others, if that needs no loop. Returns whether it did."""
    items = own(x).contents
    if isinstance(x, ListRef):
        for item in added:
            layouts.cover(x.type.root.items, item)
        if numbers.same((place, removed, added), (0, 1, ())):
            x.drop_first()
        else:
            x.splice(place, removed, len(added))
        for k, item in enumerate(added):
            x.contents.written(place + k, item)
    elif not isinstance(items, Packed) and isinstance(place, int):
        x.contents = (*items[:place], *added, *items[place + removed :])
    elif current().plan.may_use_arena:  # in lanes, each path would wait for the others to move their items
        raise NeedsArena("it moves the items of a list", x)
    else:
        return False
    return True


@models(list.append, always=True, takes_choices=True)
def _append(x: Any, item: Any) -> None:
    if isinstance(x, Choice):
        return control.distribute(lambda option: _append(option, item), x)
    items = own(x).contents
    if isinstance(items, Varying):
        layouts.cover(x.type.root.items, item) if isinstance(x, ListRef) else packable([x], [[item], items])
        items.reserve(items.length + 1)
        x.contents = replace(items.written(items.length, item), length=items.length + 1)
    else:
        x.contents = (*items, item)
    return None


@models()
def drop_last(x: Any) -> None:
    items = own(x).contents
    x.contents = replace(items, length=items.length - 1) if isinstance(items, Varying) else items[:-1]  # type: ignore[type-var]


@models(list.clear, always=True)
def _clear(x: Any) -> None:
    own(x).contents = ()


@in_python()
def _extend(x: list[Any], items: Any) -> None:
    for item in items:
        x.append(item)


@models(list.extend, always=True, takes_symbols=True)
def extend(x: Any, items: Any) -> None:
    is_static = is_sequence(items) and not isinstance(contents(items), Varying)
    if isinstance(items, ListRef) and not isinstance(own(x), ListRef):
        raise NeedsArena("it copies a list that is in the arena", x)
    if isinstance(items, ListRef):
        x.extend_from(items, 0, _list_length(items))
    elif is_static and isinstance(x, ListRef):
        heap.append_all(x, contents(items), item_at)
    elif is_static and not isinstance(own(x).contents, Varying):
        x.contents = (*x.contents, *contents(items))
    else:
        current().call(_extend, x, as_list(items) if items is x else items)


def new_list(items: tuple[Any, ...] = ()) -> Any:
    return heap.new_list(items, item_at)


@models(list, list.copy, always=True, takes_symbols=True)
def as_list(items: Any = ()) -> Any:
    is_long = isinstance(items, Range) and current().makes_in_arena
    if isinstance(items, Range | Array | np.ndarray | Iterator) and not is_long and known.is_known(items):
        return known.call(list, [items], {})
    if isinstance(items, ListRef):
        heap.require_arena_here()
    made = new_list()
    extend(made, items)
    return made


@models(tuple, always=True)
def _tuple(items: Any = ()) -> tuple[Any, ...]:
    if isinstance(items, Iterator | AnyInstance):
        with control.unrolling():
            items = as_list(items)
    if is_sequence(items) and not isinstance(contents(items), Varying):
        return (*contents(items),)  # a new one, since a view of a dict is known by its identity
    length = indexed(items)[0]  # type: ignore[index]
    if not isinstance(length, int) or length > _LONGEST_TUPLE:
        raise Declined("it makes a tuple whose length varies, or is great")
    return unpacked(items, length)


def look_up(x: Any, key: Any, missing: Callable[[], Any]) -> Any:
    """The value for a key of a dict."""
    table = x.contents if isinstance(x, Dict) else x
    if known.is_plain(key):
        name = known.key(key)
        if known.read(lambda: name in table):
            return table[name] if isinstance(x, Dict) else known.setting(table[name])
        return missing()
    keys, values = _keys_and_values(x)
    place, found = place_of(keys, key)
    return control.either(found, lambda: item_at(values, place), missing)


def _keys_and_values(x: Any) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The same tuples each time, so that their tables are made once."""
    table, memo = x.contents if isinstance(x, Dict) else x, current().memo
    if ("dict", id(table)) not in memo:
        memo["dict", id(table)] = tuple(table), tuple(mapping(x).values()) if is_mapping(x) else (), table
    return memo["dict", id(table)][:2]


def has_key(x: Any, key: Any) -> Any:
    """Of a dict, or of a known set."""
    if known.is_plain(key):
        return known.read(lambda: known.key(key) in (x.contents if isinstance(x, Dict) else x))
    return numbers.number(place_of(_keys_and_values(x)[0], key)[1], bool)


def set_value(x: Any, key: Any, value: Any) -> None:
    flow, table = current(), own(x, Dict).contents
    if known.is_plain(key):
        x.contents = {**table, known.key(key): value}
        return
    is_small = bool(table) and all(map(numbers.is_scalar, (*table.values(), value)))
    place, found = place_of(tuple(table), key) if is_small else (0, flow.no)
    is_sure = flow.graph.known(found.index) or ("read", id(table), id(key)) in flow.memo
    if not is_small or flow.plan.may_use_arena and (len(table) > _SELECTED or not is_sure):
        raise NeedsArena("it has a dict whose keys vary", x)
    flow.doubt(~found)
    x.contents = dict(zip(table, arrays.replaced(tuple(table.values()), place, value), strict=True))
