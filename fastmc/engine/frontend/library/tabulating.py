"""Library calls on a symbol. The call is made for real on each object that it may be, and the results are a table."""

from __future__ import annotations

import enum
import itertools
import math
import operator
from collections.abc import Callable, Hashable, Sequence
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ..reads import origins
from ..values import control, numbers, symbols
from ..values.arrays import Size
from ..values.containers import AnyInstance, Choice, Partial
from ..values.flow import Dead, Declined, Own, current
from ..values.settings import Setting
from ..values.symbols import Symbol
from . import known, picking, purity
from .known import UNKNOWN

_MOST_CALLS = 50_000
_MOST_STRINGS = 2000  # that an operation may give, so that one that builds ever longer ones is soon declined
_ORDERS = (operator.lt, operator.le, operator.gt, operator.ge)
# These always have their models, and yet only read what they are given.
READING = {
    getattr,
    hasattr,
    type,
    isinstance,
    bool,
    len,
    dict.get,
    dict.keys,
    dict.values,
    dict.items,
    operator.getitem,
}
READING |= {getattr(operator, name) for name in "not_ is_ is_not eq ne lt le gt ge add iadd mul mod".split()}
_PLAIN_CONTAINERS = (list, dict, set, frozenset, str, range)
GetItem = Callable[[Any, Any], Any]


def _key(x: Any) -> object:
    if type(x) is Symbol:
        return "symbol", x.codes
    if type(x) is Setting:
        return "setting", x.place if x.place is not None else (x.value,)
    if isinstance(x, slice | tuple):
        return type(x), *map(_key, x if isinstance(x, tuple) else (x.start, x.stop, x.step))
    return (type(x), repr(x)) if numbers.is_scalar(x) else symbols.code_of(x)


def _is_fixed(x: Any) -> bool:
    if isinstance(x, slice | tuple):
        return all(map(_is_fixed, x if isinstance(x, tuple) else (x.start, x.stop, x.step)))
    return not isinstance(x, Own)


def _attempt(compute: Callable[[], Any]) -> Any:
    """What it gives, or Dead itself if Python would raise. It must write no code."""
    flow = current()
    doubt, dead, state = flow.scope.doubt, list(flow.scope.dead), flow.state
    may_catch, flow.may_catch = flow.may_catch, False
    try:
        return compute()
    except Dead:
        return Dead
    finally:
        flow.scope.doubt, flow.scope.dead, flow.state, flow.may_catch = doubt, dead, state, may_catch


def _picked(results: tuple[Any, ...] | None, fails: tuple[bool, ...] | None, index: Size) -> Any:
    flow = current()
    if fails is not None:
        flow.doubt(numbers.flag(picking.item_at(fails, index)))
    return picking.item_at(results, index) if results else flow.fail()


def tabulated(name: Hashable, compute: Callable[..., Any], args: Sequence[Any]) -> Any:
    """`compute(*args)`, where some are symbols and the rest are known. UNKNOWN if a result is not a plain value."""
    flow, varying = current(), [x for x in args if type(x) is Symbol]
    if (
        not all(type(x) is Symbol or _is_fixed(x) for x in args)
        or math.prod(len(x.codes) for x in varying) > _MOST_CALLS
    ):
        return UNKNOWN
    key = "table", name, *map(_key, args)
    if key not in flow.memo:
        flow.memo[key] = _table(compute, [x.values if type(x) is Symbol else [x] for x in args])
    if flow.memo[key] is None:
        return UNKNOWN
    index: Any = 0
    for x in varying:
        index = x.place if x is varying[0] and type(index) is int else index * len(x.codes) + x.place
    results, fails = flow.memo[key]
    return _picked(results, fails, index)


def _table(compute: Callable[..., Any], columns: list[list[Any]]) -> tuple[Any, Any] | None:
    results = []
    for row in itertools.product(*columns):
        current().step(0.2)
        results.append(result := _attempt(lambda row=row: compute(*row)))  # type: ignore[misc]
        if result is UNKNOWN or not known.is_plain(result):
            return None
    if len({x for x in results if type(x) is str}) > max(_MOST_STRINGS, *map(len, columns)):
        raise Declined("it builds strings that may be any of thousands")
    fails = tuple(x is Dead for x in results)
    good = [x for x in results if x is not Dead]
    return tuple(good[0] if x is Dead else x for x in results) if good else None, fails if any(fails) else None


def _is_interned(x: Any) -> bool:
    """Whether it is equal to nothing but the object with its code."""
    return type(x) in (str, np.str_) or type(x).__eq__ in (object.__eq__, enum.Enum.__eq__) or x is None


def _compared(function: Any, a: Any, b: Any) -> Any:
    """Comparisons that need no table for each pair."""
    if not all(type(x) is Symbol or symbols.is_constant(x) for x in (a, b)):
        return UNKNOWN
    flow, codes = current(), tuple(sorted({*symbols.codes_of(a), *symbols.codes_of(b)}))
    if ("kinds", codes) not in flow.memo:
        values = [flow.plan.constants[code] for code in codes]
        flow.memo["kinds", codes] = all(map(_is_interned, values)), all(isinstance(x, str) for x in values)
    are_interned, are_strings = flow.memo["kinds", codes]
    if function in (operator.is_, operator.is_not) or function in (operator.eq, operator.ne) and are_interned:
        is_apart = set(symbols.codes_of(a)).isdisjoint(symbols.codes_of(b))
        same = flow.no if is_apart else symbols.word_of(a) == symbols.word_of(b)
        return numbers.number(same if function in (operator.eq, operator.is_) else ~same, bool)
    if function in _ORDERS and are_strings:
        ranks = {text: k for k, text in enumerate(sorted(flow.plan.constants[code] for code in codes))}
        rank = lambda x: tabulated(("rank", codes), ranks.__getitem__, [x]) if type(x) is Symbol else ranks[x]
        return flow.call(function, rank(a), rank(b))
    return UNKNOWN


def _attribute(x: Symbol, name: str) -> Any:
    """A method that all the objects share is evaluated once, with the symbol for `self`."""
    classes = set(map(type, x.values))
    found = [getattr(cls, name, None) for cls in classes]
    first = found[0]
    if any(each is not first for each in found) or any(name in getattr(value, "__dict__", ()) for value in x.values):
        first = None
    if isinstance(first, property) and origins.users_function(first.fget):
        return current().call(first.fget, x)
    is_method = isinstance(first, FunctionType) and all(isinstance(getattr(v, name), MethodType) for v in x.values[:1])
    if is_method or type(first) is type(list.append):
        return Partial(first, (x,))
    if any(
        isinstance(each, FunctionType | property) and origins.is_users(cls)
        for each, cls in zip(found, classes, strict=True)
    ):
        return UNKNOWN
    return tabulated(getattr, lambda value, name: current().call(getattr, value, name), [x, name])


def ragged(x: Symbol, indexed: Callable[[Any], Any]) -> tuple[Size, Callable[[Size], Any]] | None:
    """The length of one of several known collections, and a function that gives its items. They are laid end to end."""
    flow = current()
    if ("ragged", x.codes) not in flow.memo:
        rows = [_attempt(lambda value=value: _all_items(value, indexed)) for value in x.values]  # type: ignore[misc]
        flow.step(0.2 * len(rows))
        flow.memo["ragged", x.codes] = None
        if None not in rows:
            lengths = tuple(0 if row is Dead else len(row) for row in rows)
            flat = tuple(item for row in rows if row is not Dead for item in row)
            fails = tuple(row is Dead for row in rows) if Dead in rows else None
            flow.memo["ragged", x.codes] = lengths, tuple(itertools.accumulate(lengths[:-1], initial=0)), flat, fails
    if flow.memo["ragged", x.codes] is None:
        return None
    lengths, starts, flat, fails = flow.memo["ragged", x.codes]
    length = _picked(lengths, fails, x.place)
    start = x.place * length if type(length) is int else picking.item_at(starts, x.place)
    return length, lambda k: picking.item_at(flat, start + k)


def _all_items(value: Any, indexed: Callable[[Any], Any]) -> Sequence[Any] | None:
    if type(value) in _PLAIN_CONTAINERS or isinstance(value, list):
        return known.setting(tuple(value))
    length, item = indexed(value)
    items = [item(k) for k in range(length)]
    return items if all(map(known.is_plain, items)) else None


def _pairs(x: Symbol) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """For several known dicts or sets, each one's place with each of its keys, and the values."""
    flow = current()
    if ("pairs", x.codes) not in flow.memo:
        keys = tuple((place, key) for place, table in enumerate(x.values) for key in table)
        values = [value for table in x.values if isinstance(table, dict) for value in table.values()]
        flow.memo["pairs", x.codes] = keys, known.setting(tuple(values))
    return flow.memo["pairs", x.codes]


def _with_varying_argument(function: Any, x: Symbol, args: Sequence[Any], get_item: GetItem) -> Any:
    flow, classes = current(), set(map(type, x.values))
    if function in (operator.getitem, dict.get) and classes == {dict}:
        keys, values = _pairs(x)
        place, found = picking.place_of(keys, (x.place, args[0]))
        missing = (lambda: flow.throw(KeyError)) if function is operator.getitem else lambda: (*args, None)[1]
        return control.either(found, lambda: picking.item_at(values, place), missing)
    if function is operator.contains and classes <= {dict, set, frozenset}:
        return numbers.number(picking.place_of(_pairs(x)[0], (x.place, args[0]))[1], bool)
    if not all(issubclass(cls, list | str | range) for cls in classes) and not _are_vectors(x):
        return UNKNOWN
    if function is operator.getitem and (
        numbers.is_scalar(args[0]) or str not in classes and np.ndarray not in classes
    ):
        return get_item(x, args[0])
    if function is operator.contains and str not in classes:
        return flow.call(operator.contains, flow.call(list, x), args[0])
    return UNKNOWN


def _are_vectors(x: Symbol) -> bool:
    return all(type(value) is np.ndarray and value.ndim == 1 for value in x.values)


def call(function: Any, args: Sequence[Any], options: dict[str, Any], get_item: GetItem) -> Any:
    """A call of a library's function with a symbol among its arguments, or UNKNOWN if it must go option by option."""
    flow, first = current(), args[0] if args else None
    if function is getattr and len(args) == 2 and type(first) is Symbol and isinstance(args[1], str):
        return _attribute(first, args[1])
    if len(args) == 2 and (result := _compared(function, *args)) is not UNKNOWN:
        return result
    if function in (dict.keys, dict.values, dict.items):  # as lists that stay the same from one evaluation to the next
        return tabulated(function, lambda table: _view_of(function, table), args)
    is_lookup = function in (operator.getitem, dict.get, operator.contains) and not all(map(_is_fixed, args[1:]))
    if is_lookup and type(first) is Symbol:
        result = _with_varying_argument(function, first, args[1:], get_item)
        if result is not UNKNOWN:
            return result
    if function is operator.iadd and not all(isinstance(x, str) for x in getattr(first, "values", [first])):
        return UNKNOWN
    if function in READING and function is not getattr:
        compute = lambda *xs: flow.call(function, *xs) if not any(map(_runs_users_code, xs)) else UNKNOWN
    elif purity.is_pure(function) and not any(
        map(_runs_users_code, [v for x in args if type(x) is Symbol for v in x.values])
    ):
        compute = lambda *xs: known.call(function, xs[: len(args)], dict(zip(options, xs[len(args) :], strict=True)))
    else:
        return UNKNOWN
    return tabulated((id(function), *options), compute, [*args, *options.values()])


def _is_string(x: Any) -> bool:
    if type(x) is Choice:
        return all(_is_string(option) for _, option in x.options)
    if isinstance(x, AnyInstance):
        return getattr(x.cls, "stands_for", None) is str
    return all(type(each) is str for each in (x.values if type(x) is Symbol else [x]))


def joins_texts(a: Any, b: Any) -> bool:
    """Whether a sum is of strings that vary, and is to be a `Text`. That is tried once symbols have been declined."""
    flow = current()
    if not (isinstance(a, Own) or isinstance(b, Own)) or not (_is_string(a) and _is_string(b)):
        return False
    flow.plan.joins.add(site := ("text", flow.site))
    return site in flow.plan.sites


class View(list[Any]):
    """The keys, the values or the items of a known dict."""


def _view_of(method: Any, table: dict[Any, Any]) -> list[Any]:
    plan = current().plan
    return plan.constants[plan.code_of((method, id(table)), View(method(table)))]


def _runs_users_code(value: Any) -> bool:
    """Whether an operator on it may call a method of the user's, which might draw."""
    methods = [x for cls in type(value).__mro__[:-1] if origins.is_users(cls) for x in vars(cls).items()]
    special = [x for name, x in methods if name.startswith("__") and name not in ("__init__", "__repr__", "__eq__")]
    return any(isinstance(x, FunctionType) and current().tape.inventory.may_draw(x) for x in special)
