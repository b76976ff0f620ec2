"""Dicts, `defaultdict`, `Counter` and sets in the arena. The evaluator reads these classes as it does a user's."""

# They never run as Python, and a `self` of theirs is the evaluator's `ObjectRef`, which a type checker cannot know.
# mypy: disable-error-code="arg-type, attr-defined, return-value, call-overload"

import collections
import operator
from collections.abc import Callable, Iterator
from typing import Any

from ..values import helpers
from ..values.flow import Marker
from . import hashing
from .registry import in_python

_NOTHING = Marker("nothing")


class Map:
    stands_for: type = dict
    _header = helpers.DICT_HEADER

    def __len__(self) -> int:
        return hashing.header(self, helpers.LIVE)

    def __contains__(self, key: Any) -> bool:
        return hashing.find(self, key) != 0

    def __getitem__(self, key: Any) -> Any:
        entry = hashing.find(self, key)
        return hashing.value_at(self, entry) if entry else self.__missing__(key)

    def __missing__(self, key: Any) -> Any:
        raise KeyError

    def __setitem__(self, key: Any, value: Any) -> None:
        hashing.set_value(self, hashing.find(self, key) or hashing.insert(self, key), value)

    def __delitem__(self, key: Any) -> None:
        self.pop(key)

    def __iter__(self) -> Iterator[Any]:
        return hashing.entries(self, "keys")

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, dict) or len(self) != len(other):
            return False
        return all(key in other and other[key] == value for key, value in self.items())

    def keys(self) -> "View":
        return View(self, "keys")

    def values(self) -> "View":
        return View(self, "values")

    def items(self) -> "View":
        return View(self, "items")

    def get(self, key: Any, default: Any = None) -> Any:
        entry = hashing.find(self, key)
        return hashing.value_at(self, entry) if entry else default

    def setdefault(self, key: Any, default: Any = None) -> Any:
        if not (entry := hashing.find(self, key)):
            hashing.set_value(self, entry := hashing.insert(self, key), default)
        return hashing.value_at(self, entry)

    def pop(self, key: Any, default: Any = _NOTHING) -> Any:
        if entry := hashing.find(self, key):
            hashing.delete(self, entry)
            return hashing.value_at(self, entry)
        if default is _NOTHING:
            raise KeyError
        return default

    def popitem(self) -> tuple[Any, Any]:
        if not len(self):
            raise KeyError
        key = next(reversed(self.keys()))
        return key, self.pop(key)

    def clear(self) -> None:
        hashing.clear(self)

    def update(self, other: Any = (), /, **named: Any) -> None:
        for key, value in other.items() if hasattr(other, "keys") else other:
            self[key] = value
        for key, value in named.items():
            self[key] = value

    def copy(self) -> Any:
        return new_map(self)

    def __ior__(self, other: Any) -> Any:
        self.update(other)
        return self

    def __or__(self, other: Any) -> Any:
        if not isinstance(other, dict):
            raise TypeError
        return self.copy().__ior__(other)


class DefaultMap(Map):
    stands_for = collections.defaultdict
    default_factory: Callable[[], Any] | None

    def __missing__(self, key: Any) -> Any:
        if self.default_factory is None:
            raise KeyError
        value = self.default_factory()
        hashing.set_value(self, hashing.insert(self, key), value)
        return value

    def copy(self) -> Any:
        return new_default_map(self.default_factory, self)


class Counts(Map):
    stands_for = collections.Counter

    def __missing__(self, key: Any) -> int:
        return 0

    def __delitem__(self, key: Any) -> None:
        self.pop(key, None)

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, collections.Counter):
            return Map.__eq__(self, other)
        return all(other[key] == n for key, n in self.items()) and all(self[key] == n for key, n in other.items())

    def _add(self, other: Any, sign: int) -> None:
        for key, count in other.items() if hasattr(other, "keys") else ((key, 1) for key in other):
            if entry := hashing.find(self, key):
                hashing.set_value(self, entry, hashing.value_at(self, entry) + sign * count)
            else:
                hashing.set_value(self, hashing.insert(self, key), sign * count)

    def update(self, other: Any = (), /, **named: Any) -> None:
        self._add(other, 1)
        self._add(named, 1)

    def subtract(self, other: Any = (), /) -> None:
        self._add(other, -1)

    def _combined(self, other: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """The operators keep only positive counts."""
        if not isinstance(other, collections.Counter):
            raise NotImplementedError
        made = new_counts()
        for key in [*self, *[key for key in other if key not in self]]:
            if (count := combine(self[key], other[key])) > 0:
                made[key] = count
        return made

    def __add__(self, other: Any) -> Any:
        return self._combined(other, operator.add)

    def __sub__(self, other: Any) -> Any:
        return self._combined(other, operator.sub)

    def __and__(self, other: Any) -> Any:
        return self._combined(other, lambda mine, theirs: min(theirs, mine))

    def __or__(self, other: Any) -> Any:
        return self._combined(other, max)

    def __iadd__(self, other: Any) -> Any:
        raise NotImplementedError  # these change it in place, and keep the order of its keys

    __isub__ = __iand__ = __ior__ = __iadd__

    def total(self) -> Any:
        return sum(self.values())

    def most_common(self, n: int | None = None) -> list[tuple[Any, Any]]:
        ranked = sorted(self.items(), key=operator.itemgetter(1), reverse=True)
        return ranked if n is None else ranked[: max(n, 0)]

    def elements(self) -> Iterator[Any]:
        return (key for key, count in self.items() for _ in range(count))

    def copy(self) -> Any:
        return new_counts(self)


class View:
    def __init__(self, table: Map, wanted: str) -> None:
        self._table, self._wanted = table, wanted

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[Any]:
        return hashing.entries(self._table, self._wanted)

    def __contains__(self, wanted: Any) -> bool:
        return wanted in self._table if self._wanted == "keys" else any(x == wanted for x in self)


class Set:
    """Each operation adds and removes members in the order that CPython's does, so that the tables are the same."""

    stands_for = set
    _header = helpers.SET_HEADER

    def __len__(self) -> int:
        return hashing.header(self, helpers.USED)

    def __contains__(self, key: Any) -> bool:
        return hashing.has_member(self, key, False)

    def __iter__(self) -> Iterator[Any]:
        return hashing.members(self, True)

    def in_any_order(self) -> Iterator[Any]:
        return hashing.members(self, False)

    def add(self, key: Any) -> None:
        hashing.add_member(self, key)

    def discard(self, key: Any) -> None:
        hashing.has_member(self, key, True)

    def remove(self, key: Any) -> None:
        if not hashing.has_member(self, key, True):
            raise KeyError

    def pop(self) -> Any:
        if not len(self):
            raise KeyError
        return hashing.pop_member(self)

    def clear(self) -> None:
        hashing.take_over(self, new_set())

    def copy(self) -> "Set":
        return new_set(self)

    def update(self, *others: Any) -> None:
        for other in others:
            if hasattr(other, "in_any_order"):
                hashing.merge(self, other)
                continue
            if isinstance(other, set | frozenset | dict):  # CPython goes by their own tables
                hashing.forget_order(self, other)
            for key in other:
                self.add(key)

    def union(self, *others: Any) -> "Set":
        result = new_set(self)
        result.update(*others)
        return result

    def intersection(self, other: Any) -> "Set":
        if other is self:
            return new_set(self)
        result = new_set()
        if isinstance(other, set | frozenset) and len(other) > len(self):
            result.update(key for key in self if key in other)
        else:
            result.update(key for key in other if key in self)
        return result

    def intersection_update(self, other: Any) -> None:
        hashing.take_over(self, self.intersection(other))

    def difference(self, other: Any) -> "Set":
        if isinstance(other, set | frozenset | dict) and len(self) >> 2 <= len(other):
            return new_set(key for key in self if key not in other)
        result = new_set(self)
        result.difference_update(other)
        return result

    def difference_update(self, other: Any) -> None:
        if other is self:
            self.clear()
            return
        for key in in_any_order(other):
            self.discard(key)
        hashing.drop_dummies(self)

    def symmetric_difference(self, other: Any) -> "Set":
        result = new_set(key for key in self.in_any_order() if key not in other)
        result.update(key for key in in_any_order(other) if key not in self)
        hashing.forget_order(result)  # which differs between versions of Python
        return result

    def issubset(self, other: Any) -> bool:
        return all(key in other for key in self.in_any_order())

    def issuperset(self, other: Any) -> bool:
        return all(key in self for key in in_any_order(other))

    def isdisjoint(self, other: Any) -> bool:
        return not any(key in self for key in in_any_order(other))

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, set | frozenset) and len(self) == len(other) and self.issubset(other)

    def __lt__(self, other: Any) -> bool:
        return len(self) < len(_as_set(other)) and self.issubset(other)

    def __gt__(self, other: Any) -> bool:
        return len(self) > len(_as_set(other)) and self.issuperset(other)


@in_python()
def _as_set(other: Any) -> Any:
    """An operator takes only sets."""
    if not isinstance(other, set | frozenset):
        raise TypeError
    return other


def _operator(method: str) -> Callable[[Any, Any], Any]:
    return lambda self, other: getattr(self, method)(_as_set(other))


def _swapped(method: str) -> Callable[[Any, Any], Any]:
    return lambda self, other: getattr(new_set(_as_set(other)), method)(self)


def _in_place(method: str) -> Callable[[Any, Any], Any]:
    return lambda self, other: (getattr(self, method)(_as_set(other)), self)[1]


for _name, _method in {
    "or": "union",
    "and": "intersection",
    "sub": "difference",
    "xor": "symmetric_difference",
}.items():
    setattr(Set, f"__{_name}__", _operator(_method))
    setattr(Set, f"__r{_name}__", _swapped(_method))
for _name, _method in {"ior": "update", "iand": "intersection_update", "isub": "difference_update"}.items():
    setattr(Set, f"__{_name}__", _in_place(_method))
for _name, _method in {"le": "issubset", "ge": "issuperset"}.items():
    setattr(Set, f"__{_name}__", _operator(_method))


@in_python()
def in_any_order(items: Any) -> Any:
    """For a loop whose outcome does not depend on the order."""
    return items.in_any_order() if hasattr(items, "in_any_order") else items


@in_python()
def new_map(other: Any = (), /, **named: Any) -> Any:
    made = hashing.new_table(Map)
    made.update(other, **named)
    return made


@in_python()
def new_default_map(factory: Any = None, other: Any = (), /, **named: Any) -> Any:
    made = hashing.new_table(DefaultMap)
    made.default_factory = factory
    made.update(other, **named)
    return made


@in_python()
def new_counts(other: Any = None, /, **named: Any) -> Any:
    made = hashing.new_table(Counts)
    made.update(() if other is None else other, **named)
    return made


@in_python()
def new_set(items: Any = ()) -> Any:
    made = hashing.new_table(Set)
    made.update(items)
    return made
