"""Python's operators, for every sort of value."""

from __future__ import annotations

import collections
import operator
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from ..reads import origins, sources
from ..values import control, numbers
from ..values.arrays import Array
from ..values.containers import AnyInstance, AnyList, Dict, Range, Ref, Varying
from ..values.flow import Box, Declined, Marker, NeedsArena, Own, current
from ..values.numbers import Number
from ..values.settings import Setting
from ..values.symbols import Symbol
from . import defaults, elementwise, indexing, known, labelled, sequences, tables, tabulating
from .elementwise import is_array
from .registry import in_python, models
from .sequences import contents, is_list, is_sequence, matches

_ARITHMETIC = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split()
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}


def _method(x: Any, name: str) -> Any:
    """A special method that is written in Python, of an object of the user's or of this library."""
    cls = x.cls if isinstance(x, AnyInstance) else type(x)
    return (
        origins.own_function(getattr(cls, name, None))
        if isinstance(x, AnyInstance) or not isinstance(x, Own | Setting)
        else None
    )


@in_python()
def _compare_sequences(op: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    for x, y in zip(a, b, strict=False):
        if not matches(x, y):
            return op is operator.ne if op is operator.eq or op is operator.ne else bool(op(x, y))
    return op(len(a), len(b))


@in_python()
def _repeated(made: list[Any], items: list[Any], times: int) -> list[Any]:
    for _ in range(times):
        made.extend(items)
    return made


def _on_sequences(name: str, op: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    flow = current()
    if name == "mul":
        items, times = (a, b) if is_sequence(a) else (b, a)
        times = numbers.as_index(times)
        is_fixed = isinstance(times, int) and not isinstance(contents(items), Varying)
        if is_fixed and not (is_list(items) and flow.makes_in_arena) and times * len(contents(items)) < 2**20:
            return sequences.new_list(contents(items) * times) if is_list(items) else tuple(items) * times
        if not is_list(items):
            raise Declined("it makes a tuple whose length varies, or is great")
        return flow.call(_repeated, sequences.new_list(), items, times)
    if not (is_sequence(a) and is_sequence(b) and is_list(a) == is_list(b)):
        return name == "ne" if name in ("eq", "ne") else flow.fail()
    if name in _MIRRORED:
        return flow.call(_compare_sequences, op, a, b)
    flow.doubt(name != "add")
    if not is_list(a):
        return (*a, *b)
    joined = sequences.as_list(a)
    sequences.extend(joined, b)
    return joined


def _is_numpy_scalar(x: Any) -> bool:
    return numbers.is_scalar(x) and any(issubclass(cls, np.generic) for cls in numbers.types_of(x))


def _is_view(x: Any) -> bool:
    """Of a dict."""
    return id(x) in current().views or type(x) is tabulating.View or isinstance(x, AnyInstance) and x.cls is tables.View


def _on_views(name: str, op: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """Keys and items compare as sets do."""
    flow = current()
    is_plain = lambda x: id(x) in flow.views and flow.views[id(x)].args[0] is not dict.values
    if name not in _MIRRORED or not all(is_plain(x) for x in (a, b) if _is_view(x)):
        raise Declined(f"it applies {name} to a view of a dict; make a set of it first")
    return flow.call(op, *[flow.call(set, x) if _is_view(x) else x for x in (a, b)])


def binary(name: str, a: Any, b: Any) -> Any:
    flow = current()
    op = getattr(operator, f"__{name}__")
    if numbers.is_scalar(a) and numbers.is_scalar(b) and Number in (type(a), type(b)):
        return numbers.binary(op, a, b)
    if _is_view(a) or _is_view(b):
        return _on_views(name, op, a, b)
    lists = is_sequence(a) or is_sequence(b)
    if not (lists and name in ("add", "mul")) and (result := known.call(op, (a, b), {})) is not known.UNKNOWN:
        return result
    a, b = labelled.wrapped(a), labelled.wrapped(b)
    for x, other, special in ((a, b, name), (b, a, _MIRRORED.get(name, f"r{name}"))):
        if (method := _method(x, f"__{special}__")) and (result := flow.call(method, x, other)) is not NotImplemented:
            return control.distribute_sorts(lambda option: flow.fail() if option is NotImplemented else option, result)
    if name == "ne" and (_method(a, "__eq__") or _method(b, "__eq__")):
        return flow.call(operator.not_, binary("eq", a, b))
    if is_array(a) or is_array(b) or lists and name != "mul" and (_is_numpy_scalar(a) or _is_numpy_scalar(b)):
        return flow.call(np.matmul if name == "matmul" else elementwise.UFUNCS[op], a, b)
    if lists:
        return _on_sequences(name, op, a, b)
    if any(x is None or isinstance(x, str | Marker) for x in (a, b)) and not (name == "mod" and isinstance(a, str)):
        return name == "ne" if name in ("eq", "ne") else flow.fail()
    if name in ("eq", "ne") and any(_compares_by_contents(x) for x in (a, b)):
        raise Declined(f"it compares a {_sort(a)} with a {_sort(b)}")
    if name in ("eq", "ne") and any(isinstance(x, AnyInstance | FunctionType) for x in (a, b)):
        return _is(a, b) if name == "eq" else _is_not(a, b)
    flow.doubt(isinstance(a, FunctionType) or isinstance(b, FunctionType))
    if isinstance(a, Dict) or isinstance(b, Dict):
        raise NeedsArena(f"it applies {name} to a dict", a, b)
    raise Declined(f"it applies {name} to a {_sort(a)} and a {_sort(b)}")


def _compares_by_contents(x: Any) -> bool:
    """In a way that has no model."""
    cls = getattr(x.cls, "stands_for", x.cls) if isinstance(x, AnyInstance) else object
    return cls.__eq__ is not object.__eq__ and _method(x, "__eq__") is None


def _sort(x: Any) -> str:
    return (x.cls if isinstance(x, AnyInstance) else x.__class__).__name__


def _in_place(name: str, a: Any, b: Any) -> Any:
    flow = current()
    if is_array(a):
        result = binary(name, a, b)
        flow.doubt(getattr(result, "ndim", 0) != a.ndim)
        flow.doubt(
            not isinstance(result, Array)
            and not is_array(result)
            or not np.can_cast(result.dtype, a.dtype, "same_kind")
        )
        indexing.set_item(a, ..., result)
        return a
    if ("no dimensions", id(a)) in flow.memo and sum(x is a for x in flow.state.slots.values()) > 0:
        raise Declined("it changes an array of no dimensions that has two names")
    if is_list(a) and name in ("add", "mul") and not (is_array(b) or name == "add" and _is_numpy_scalar(b)):
        if name == "add":
            sequences.extend(a, b)
        else:
            sequences.set_item(a, slice(None), binary(name, a, b))
        return a
    if method := _method(a, f"__i{name}__"):
        return flow.call(method, a, b)
    if hasattr(a, f"__i{name}__") or isinstance(a, Dict) or labelled.is_series(a):
        raise NeedsArena(f"it changes a {_sort(a)} in place", a)
    return binary(name, a, b)


def _unary(op: Callable[[Any], Any], x: Any) -> Any:
    if isinstance(x, Number):
        return numbers.unary(op, x)
    if method := _method(x, f"__{op.__name__}__"):
        return current().call(method, x)
    return current().call(elementwise.UFUNCS[op], x) if is_array(x) else current().fail()


for _name in (*_ARITHMETIC, *_MIRRORED):
    models(getattr(operator, f"__{_name}__"), always=True)(partial(binary, _name))
for _name in _ARITHMETIC:
    models(getattr(operator, f"__i{_name}__"), always=True)(partial(_in_place, _name))
for _op in (operator.neg, operator.pos, operator.invert, operator.abs):
    models(_op)(partial(_unary, _op))
models(abs)(partial(_unary, operator.abs))


@models(bool, operator.truth, always=True)
def _bool(x: Any = False) -> Any:
    flow = current()
    if numbers.is_scalar(x):
        return numbers.cast(x, bool)
    if isinstance(x, Array):
        flow.doubt(numbers.compare(operator.ne, x.size, 1))
        return _bool(x.read(*[0] * x.ndim))
    if method := _method(x, "__bool__") if isinstance(x, AnyInstance) else None:
        return flow.call(method, x)
    if isinstance(x, AnyList | Dict | Range | tuple) or isinstance(x, AnyInstance) and _method(x, "__len__"):
        return _bool(sequences.length_of(x))
    if isinstance(x, Own) or sources.is_generator(x):
        return True
    if x is None or isinstance(x, list | dict | str | Marker):
        return bool(x)
    if (result := known.call(bool, [x], {})) is known.UNKNOWN:
        raise Declined(f"it asks whether a {_sort(x)} is true")
    return result


@models(operator.not_, always=True)
def _not(x: Any) -> Any:
    return numbers.number(~numbers.flag(_bool(x)), bool)


@models(operator.is_, always=True)
def _is(a: Any, b: Any) -> Any:
    if isinstance(a, Ref) and isinstance(b, Ref) and a is not b:
        return a.cls is b.cls and numbers.number(a.address == b.address, bool)
    if isinstance(b, Number):
        a, b = b, a
    if isinstance(a, Number) and type(b) is bool:
        return numbers.number(a.types.get(bool, current().no) & numbers.compare(operator.eq, a, b), bool)
    singular = any(x is None or type(x) is bool for x in (a, b))
    both = [isinstance(x, Number | Setting | tuple | Range | Array) or isinstance(x, Box) and x.frozen for x in (a, b)]
    apart = isinstance(a, Array) and isinstance(b, Array) and a.storage is not b.storage and not a.storage.frozen
    if a is not b and not singular and not apart and (all(both) or any(both) and all(map(numbers.is_scalar, (a, b)))):
        raise Declined("it compares numbers, tuples or views with `is`")
    return a is b


@models(operator.is_not, always=True)
def _is_not(a: Any, b: Any) -> Any:
    return _not(_is(a, b))


@in_python()
def _search(items: Any, wanted: Any) -> bool:
    found = False
    for item in items:
        found |= matches(item, wanted)
    return found


@in_python()
def _search_until_found(items: Any, wanted: Any) -> bool:
    for item in items:  # noqa: SIM110
        if matches(item, wanted):
            return True
    return False


@in_python()
def _in_range(span: range, x: Any) -> bool:
    steps, rest = divmod(x - span.start, span.step)
    return bool((rest == 0) & (steps >= 0) & (steps < len(span)))


@models(operator.contains, takes_symbols=True)
def _contains(container: Any, x: Any) -> Any:
    flow = current()
    if type(container) is Symbol:
        return control.distribute(lambda option: flow.call(operator.contains, option, x), container)
    if isinstance(container, Range | range) and numbers.is_scalar(x):
        return flow.call(_in_range, container, x)
    if isinstance(container, Dict | dict | set | frozenset):
        return sequences.has_key(container, x)
    if is_array(container):
        return _bool(flow.call(np.any, binary("eq", container, x)))
    if method := _method(container, "__contains__"):
        return _bool(flow.call(method, container, x))
    if not is_sequence(container):
        raise Declined(f"it looks for something in a {_sort(container)}")
    return flow.call(_search_until_found if flow.arena else _search, container, x)


@models(operator.getitem, always=True, takes_symbols=True)
def _get_item(x: Any, key: Any) -> Any:
    flow = current()
    if type(x) is Symbol or type(key) is Symbol and not (sequences.is_mapping(x) or _method(x, "__getitem__")):
        return control.distribute(_get_item, x, key)
    if is_array(x) and not (type(x) is np.ndarray and known.is_known(key)):
        return indexing.get_item(x, key)
    if (method := _method(x, "__getitem__")) and not isinstance(x, type):
        return flow.call(method, x, key)
    if is_sequence(x) or isinstance(x, Range | range):
        return sequences.get_item(x, key)
    if sequences.is_mapping(x) and not hasattr(x, "__missing__"):
        flow.memo["read", id(getattr(x, "contents", x)), id(key)] = key
        return sequences.look_up(x, key, lambda: flow.throw(KeyError))
    if (x is np.r_ or x is np.c_) and isinstance(key, tuple) and not known.is_known(key):
        return flow.call(np.hstack if x is np.r_ else np.column_stack, key)
    if isinstance(x, collections.Counter):
        return sequences.look_up(x, key, lambda: 0)
    if hasattr(x, "default_factory"):
        return sequences.look_up(x, key, partial(defaults.for_missing_key, x))
    if isinstance(x, Number) and key in ((), ...):
        return x
    flow.doubt(isinstance(x, Own))
    if (result := known.call(operator.getitem, (x, key), {})) is not known.UNKNOWN:
        return result
    if isinstance(x, np.ndarray) and x.ndim == 1 and x.dtype.kind in "UO" or isinstance(x, str):
        return sequences.get_item(sequences.items_of(x), key)
    if (inner := labelled.wrapped(x)) is x:
        raise Declined(f"it indexes a {_sort(x)} with something that varies")
    return _get_item(inner, key)


@models(operator.setitem, always=True, takes_choices=True)
def _set_item(target: Any, place: Any, value: Any) -> None:
    def write(x: Any, key: Any) -> None:
        if is_array(x):
            control.distribute(indexing.set_item, x, key, value)
        elif method := _method(x, "__setitem__") if isinstance(x, AnyInstance) else None:
            current().call(method, x, key, value)
        elif sequences.is_mapping(x):
            sequences.set_value(x, key, value)
        else:
            current().doubt(isinstance(x, tuple | Number) or x is None)
            sequences.set_item(x, key, value)

    control.distribute(lambda x: control.distribute_sorts(lambda key: write(x, key), place), target)


@models(operator.delitem, always=True, takes_symbols=True)
def _delete_item(x: Any, key: Any) -> None:
    if method := _method(x, "__delitem__") if isinstance(x, AnyInstance) else None:
        current().call(method, x, key)
    elif sequences.is_mapping(x):
        current().call(dict.pop, x, key)
    elif isinstance(key, slice):
        sequences.set_item(x, key, ())
    else:
        current().call(list.pop, sequences.own(x), numbers.as_index(key))
