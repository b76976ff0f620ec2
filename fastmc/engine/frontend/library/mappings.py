"""Making dicts and sets. Each is kept by its identity, or as a known object, until it must be in the arena."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..values import heap
from ..values.containers import Dict
from ..values.flow import NeedsArena, current
from . import known, sequences, tables
from .registry import in_python, models


def new_dict(pairs: Sequence[tuple[Any, Any]]) -> Any:
    flow = current()
    if flow.makes_in_arena:
        return flow.call(tables.new_map, tuple(pairs))
    if not all(known.is_plain(key) for key, _ in pairs):
        heap.require_arena_here("it has a dict whose keys vary")
    return Dict({known.key(key): value for key, value in pairs})


@models(dict.get, always=True, takes_choices=True)
def _get(x: Any, key: Any, default: Any = None) -> Any:
    return sequences.look_up(x, key, lambda: default)


@models(dict.update, always=True)
def _update(x: Any, other: Any = (), **options: Any) -> None:
    if sequences.is_mapping(other):
        pairs = list(sequences.mapping(other).items())
    elif _is_fixed(other := sequences.as_list(other) if not hasattr(getattr(other, "cls", None), "keys") else None):
        pairs = [sequences.unpacked(pair, 2) for pair in other.contents]  # type: ignore[misc]
    else:
        raise NeedsArena("it has a dict whose keys vary", x)
    if not all(known.is_plain(key) for key, _ in pairs):
        raise NeedsArena("it has a dict whose keys vary", x)
    sequences.own(x, Dict).contents = {**x.contents, **{known.key(key): value for key, value in pairs}, **options}


def _is_fixed(items: Any) -> bool:
    return items is not None and isinstance(items.contents, tuple)


@models(dict, dict.copy, always=True)
def _dict(other: Any = (), **options: Any) -> Any:
    if current().makes_in_arena:
        return current().call(tables.new_map, other, **options)
    _update(made := Dict({}), other, **options)
    return made


@in_python()
def from_keys(keys: Any, value: Any = None) -> dict[Any, Any]:
    return {key: value for key in keys}  # noqa: C420


class _NoItems(tuple[Any, ...]):
    """Unlike (), each has an identity of its own."""


def _viewed(method: Any, x: Any) -> tuple[Any, ...]:
    """The same tuple while the dict is the same, so that its tables are made once. See `sequences.afresh`."""
    table, memo = x.contents if isinstance(x, Dict) else x, current().memo
    if (key := (method, id(x), id(table))) not in memo:
        memo[key] = tuple(method(sequences.mapping(x))) or _NoItems(), table
    current().views[id(memo[key][0])] = partial(_viewed, method, x)
    return memo[key][0]


for _method in (dict.keys, dict.values, dict.items):
    models(_method, always=True)(partial(_viewed, _method))


def _changing(x: Any, *_: Any, **__: Any) -> None:
    """A method that only a dict or a set in the arena has."""
    raise NeedsArena("it has a dict whose keys vary", sequences.own(x, Dict))


models(dict.pop, dict.popitem, dict.setdefault, dict.clear, always=True, takes_choices=True)(_changing)
_OF_SETS = "add discard remove pop clear update difference_update intersection_update".split()
models(*[getattr(set, name) for name in _OF_SETS], always=True, takes_choices=True)(_changing)


def _make(cls: type, in_arena: Any, *args: Any, **options: Any) -> Any:
    """For real if it can be, and then it remembers its site in case the function changes it."""
    flow = current()
    if not flow.makes_in_arena and cls is not collections.defaultdict:
        made = known.call(cls, args, options)
        if made is not known.UNKNOWN:
            flow.made[id(made)] = flow.sites_of(made) | {flow.site}, made
            return made
    heap.require_arena_here(f"it builds a {cls.__name__}")
    return flow.call(in_arena, *args, **options)


for _cls, _in_arena in {
    set: tables.new_set,
    frozenset: tables.new_set,
    collections.Counter: tables.new_counts,
    collections.defaultdict: tables.new_default_map,
}.items():
    models(_cls, always=True, takes_symbols=True)(partial(_make, _cls, _in_arena))


def _on_new_set(name: str, x: Any, *others: Any) -> Any:
    """A method of a known set, with an argument that varies."""
    flow = current()
    return flow.call(flow.call(getattr, flow.call(tables.new_set, x), name), *others)


for _name in "union intersection difference symmetric_difference issubset issuperset isdisjoint".split():
    models(getattr(set, _name), getattr(frozenset, _name))(partial(_on_new_set, _name))
models(set.copy, always=True)(lambda x: current().call(set, x))
