"""Tuples, lists, ranges and dicts: their lengths, their items, and loops over them."""

from __future__ import annotations

import collections.abc
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...lanes.graph import Value
from ..values import arrays, control, integers, memory, numbers
from ..values.arrays import Array, Size
from ..values.containers import Dict, Instance, Iterator, List, Packed, Range
from ..values.flow import Declined, HasEffect, Own, current
from ..values.numbers import Number
from ..values.settings import as_setting
from . import known
from .registry import in_python, models

_FEW, _MOST_OPTIONS = 4, 256
_SELECTED = 8  # a list up to this long stays in registers when it is written at a varying place
_MAPPINGS = (Dict, dict, type(type.__dict__))
_BUILT_IN = (dict, set, frozenset, str, range)  # these run no code, and the inventory's key covers their items


def is_list(x: Any) -> bool:
    return isinstance(x, List | list)


def is_sequence(x: Any) -> bool:
    return isinstance(x, List | list | tuple)


def is_mapping(x: Any) -> bool:
    return isinstance(x, _MAPPINGS)


def contents(x: Any) -> Any:
    """Of a list or a tuple: a tuple of its items, or `Packed`."""
    if isinstance(x, List | tuple):
        return x.contents if isinstance(x, List) else x
    memo = current().memo
    if ("list", id(x)) not in memo:
        memo["list", id(x)] = known.setting(tuple(x)), x
    return memo["list", id(x)][0]


def mapping(x: Any) -> dict[Any, Any]:
    return x.contents if isinstance(x, Dict) else {key: known.setting(value) for key, value in x.items()}


def own(x: Any, cls: type = List) -> Any:
    if not isinstance(x, cls):
        raise HasEffect(f"it changes a {type(x).__name__} that it did not make")
    x.check_writable()  # type: ignore[attr-defined]
    return x


def item_at(items: Sequence[Any], index: Size) -> Any:
    """`items[index]`, for an index that is in range."""
    if isinstance(index, int):
        return items[index]
    if not items:
        current().fail()
    first = items[0]
    if all(map(numbers.is_scalar, items)):
        return memory.pick(items, numbers.greatest(numbers.least(index, len(items) - 1), 0))
    has_columns = isinstance(first, tuple) or isinstance(first, list) and len(first) <= memory.SMALL
    if has_columns and all(type(x) is type(first) and len(x) == len(first) for x in items):
        columns = zip(*map(contents, items), strict=True)
        return _read_only(first, tuple(item_at(column, index) for column in columns))
    if all(type(x) is np.ndarray and (x.shape, x.dtype) == (first.shape, first.dtype) for x in items):
        return current().call(operator.getitem, arrays.foreign(known.array_from(np.stack, tuple(items))), index)
    if len(items) > _MOST_OPTIONS:
        raise Declined("it picks one of hundreds of things that are not numbers")
    return control.choose([(index.value == k, lambda x=x: x) for k, x in enumerate(items)])  # type: ignore[misc]


def _read_only(like: Any, items: tuple[Any, ...]) -> Any:
    if isinstance(like, tuple):
        return getattr(like, "_make", tuple)(items)
    made = List(items)
    made.frozen = True
    return made


def _list_item(x: Any, index: Size) -> Any:
    items = contents(x)
    return items.read(index) if isinstance(items, Packed) else item_at(items, index)


def _list_length(x: Any) -> Size:
    items = contents(x)
    return items.length if isinstance(items, Packed) else memory.length(len(items))


def indexed(x: Any) -> tuple[Size, Callable[[Size], Any]] | None:
    """The length of something to loop over and a function that gives its items, unless it gives them only in turn."""
    call = current().call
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
    if isinstance(x, Dict):
        return indexed(tuple(x.contents))
    if isinstance(x, Instance):
        return indexed(call(call(getattr, x, "__iter__")))
    if isinstance(x, collections.abc.Iterator):
        raise HasEffect("it takes items from an iterator that it did not make")
    current().doubt(isinstance(x, Own))
    return indexed(known.setting(tuple(x) if type(x) in _BUILT_IN else _of_known(tuple, x)))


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
    if is_sequence(x) and not isinstance(items := contents(x), Packed):
        return len(items) > _FEW and all(map(_is_numeric, items))
    return isinstance(x, List | Range | range | Array | np.ndarray | int) or hasattr(x, "dtype")


def each(source: Any, body: Callable[[Any], None]) -> None:
    """Evaluate `body(item)` for the items of a `for` loop."""
    if isinstance(source, Instance):
        source = current().call(current().call(getattr, source, "__iter__"))
    if isinstance(source, Iterator):
        source.consume()
    if (found := indexed(source)) is None:
        source.each(body)
        return
    count, item = found
    lists = [x for x in (source.holds if isinstance(source, Iterator) else (source,)) if isinstance(x, List)]
    lengths = [_list_length(x) for x in lists]

    def turn(k: Size) -> None:
        body(item(k))
        for x, before in zip(lists, lengths, strict=True):
            if not numbers.same(_list_length(x), before):
                raise Declined("it changes the length of a list while it loops over it")

    control.repeat(count, turn, _alike(source))


def unpacked(x: Any, count: int) -> tuple[Any, ...]:
    if isinstance(x, Iterator):
        x = current().call(list, x)
    length, item = indexed(x)  # type: ignore[misc]
    current().doubt(numbers.compare(operator.ne, length, count))
    return tuple(map(item, range(count)))


def _view(length: Size, item: Callable[[Size], Any], *sources: Any) -> Iterator:
    """An iterator over the sources, which it uses up."""
    for source in sources:
        if isinstance(source, Iterator):
            source.consume()
    holds = tuple(x for source in sources for x in (source.holds if isinstance(source, Iterator) else (source,)))
    made = Iterator(None, holds, length, item)
    made.is_known = all(map(known.is_known, holds))
    return made


@models(iter, always=True)
def _iter(x: Any) -> Any:
    return x if isinstance(x, Iterator) else _view(*indexed(x), x)  # type: ignore[misc]


@in_python()
def _counted(source: Any, count: int) -> Any:
    for item in source:
        yield count, item
        count += 1


@models(enumerate, always=True)
def _enumerate(iterable: Any, start: Any = 0) -> Any:
    if (found := indexed(iterable)) is None:
        return current().call(_counted, iterable, start)
    length, item = found
    return _view(length, lambda k: (start + k, item(k)), iterable)


@models(zip, always=True)
def _zip(*sources: Any, strict: bool = False) -> Any:
    found = [indexed(source) for source in sources]
    if None in found:
        raise Declined("it zips a generator")
    lengths, items = zip(*found, strict=True)  # type: ignore[arg-type]
    length = lengths[0]
    for other in lengths[1:]:
        current().doubt(numbers.compare(operator.ne, length, other) if strict else False)
        length = length if numbers.same(length, other) else numbers.least(length, other)
    return _view(length, lambda k: tuple(item(k) for item in items), *sources)


@models(reversed, always=True)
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
    if isinstance(x, Instance):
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
    if not isinstance(contents(x), Packed) and known.is_known(key):
        part = contents(x)[known.value_of(key)]
        return List(part) if is_list(x) else part
    if isinstance(x, tuple):
        raise Declined("it slices a tuple at a varying place")
    return current().call(_taken, x, slice_range(key, length))


def set_item(x: Any, key: Any, value: Any) -> None:
    items = own(x).contents
    if isinstance(key, slice):
        if isinstance(items, Packed) and key == slice(None):
            x.contents = current().call(list, value).contents
            return
        changed = list(items)
        changed[known.value_of(key)] = current().call(tuple, value)
        x.contents = tuple(changed)
        return
    place = numbers.position(key, _list_length(x))
    if not isinstance(items, Packed) and (
        isinstance(place, int) or len(items) <= _SELECTED and all(map(numbers.is_scalar, (*items, value)))
    ):
        x.contents = arrays.replaced(items, place, value)
    else:
        x.contents = Packed.of(items).written(place, value)


@models(list.append, always=True, takes_choices=True)
def _append(x: Any, item: Any) -> None:
    if not isinstance(x, List) and isinstance(x, Own):
        return control.distribute(lambda option: _append(option, item), x)
    items = own(x).contents
    if isinstance(items, Packed):
        items.reserve(items.length + 1)
        x.contents = replace(items.written(items.length, item), length=items.length + 1)
    else:
        x.contents = (*items, item)
    return None


@models()
def drop_last(x: Any) -> None:
    items = own(x).contents
    x.contents = replace(items, length=items.length - 1) if isinstance(items, Packed) else items[:-1]


@models(list.clear, always=True)
def _clear(x: Any) -> None:
    own(x).contents = ()


@in_python()
def _extend(x: list[Any], items: Any) -> None:
    for item in items:
        x.append(item)


@models(list.extend, always=True)
def extend(x: Any, items: Any) -> None:
    if is_sequence(items) and not isinstance(own(x).contents, Packed) and not isinstance(contents(items), Packed):
        x.contents = (*x.contents, *contents(items))
    else:
        current().call(_extend, x, as_list(items) if items is x else items)


@models(list, list.copy, always=True)
def as_list(items: Any = ()) -> Any:
    if isinstance(items, Range | Array | np.ndarray | Iterator) and known.is_known(items):
        return known.call(list, [items], {})
    made = List(())
    extend(made, items)
    return made


@models(tuple, always=True)
def _tuple(items: Any = ()) -> tuple[Any, ...]:
    if isinstance(items, Iterator):
        with control.unrolling():
            items = as_list(items)
    if is_sequence(items) and not isinstance(contents(items), Packed):
        return tuple(contents(items))
    length = indexed(items)[0]  # type: ignore[index]
    if not isinstance(length, int) or length > 4 * _MOST_OPTIONS:
        raise Declined("it makes a tuple whose length varies, or is great")
    return unpacked(items, length)


def place_of(keys: Sequence[Any], key: Any) -> tuple[Size, Value]:
    """Where a varying key is among known ones, and whether it is."""
    flow = current()
    if len(keys) > _SELECTED and isinstance(key, Number) and memory.table_of(keys) is not None:
        order = np.argsort(keys)
        ranked = np.array(keys)[order]
        if ranked.dtype.kind == "i" and numbers.kind_of(key) != "d" and (np.diff(ranked) == 1).all():
            rank = numbers.cast(key, int) - as_setting(ranked[0])
        else:
            rank = numbers.cast(flow.call(np.searchsorted, ranked, key), int)
        rank = numbers.greatest(numbers.least(rank, as_setting(len(keys) - 1)), 0)
        found = numbers.compare(operator.eq, arrays.foreign(ranked).read(rank), key)
        return numbers.cast(arrays.foreign(order).read(rank), int), found
    place, found = 0, flow.no
    for k, candidate in reversed(list(enumerate(keys))):
        equal = numbers.flag(flow.call(operator.eq, known.setting(candidate), key))
        place, found = numbers.select(equal, k, place), found | equal
    return place, found


def look_up(x: Any, key: Any, missing: Callable[[], Any]) -> Any:
    """The value for a key of a dict."""
    table = x.contents if isinstance(x, Dict) else x
    if known.is_plain(key):
        name = known.key(key)
        if known.read(lambda: name in table):
            return table[name] if isinstance(x, Dict) else known.setting(table[name])
        return missing()
    place, found = place_of(tuple(table), key)
    return control.either(found, lambda: item_at(tuple(mapping(x).values()), place), missing)


def set_value(x: Any, key: Any, value: Any) -> None:
    table = own(x, Dict).contents
    if known.is_plain(key):
        x.contents = {**table, known.key(key): value}
        return
    if not table or not all(map(numbers.is_scalar, (*table.values(), value))):
        raise Declined("it has a dict whose keys vary")
    place, found = place_of(tuple(table), key)
    current().doubt(~found)
    x.contents = dict(zip(table, arrays.replaced(tuple(table.values()), place, value), strict=True))


@models(dict.get, always=True)
def _get(x: Any, key: Any, default: Any = None) -> Any:
    return look_up(x, key, lambda: default)


@models(dict.update, always=True)
def _update(x: Any, other: Any = (), **options: Any) -> None:
    pairs = mapping(other).items() if is_mapping(other) else [unpacked(pair, 2) for pair in _tuple(other)]
    own(x, Dict).contents = {**x.contents, **{known.key(key): value for key, value in pairs}, **options}


@models(dict, dict.copy, always=True)
def _dict(other: Any = (), **options: Any) -> Dict:
    made = Dict({})
    _update(made, other, **options)
    return made


for _method in (dict.keys, dict.values, dict.items):
    models(_method, always=True)(lambda x, method=_method: tuple(method(mapping(x))))
