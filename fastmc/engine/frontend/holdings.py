"""What the objects of a private copy hold, so that a change to one can be seen and undone."""

import array
import operator
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any

import numpy as np

from .reads import anatomy

_MOST_ENTRIES = 4096  # of an array that are looked at one by one


def _identical(a: Any, b: Any) -> bool:
    return len(a) == len(b) and all(map(operator.is_, a, b))


def _first_entries(values: np.ndarray) -> dict[Hashable, Any]:
    return dict(enumerate(values.flat[:_MOST_ENTRIES].tolist()))


class Holding:
    """One mutable object, with what it held when it was `saved`."""

    is_keyed = True  # whether its values have names or keys, and not places

    def __init__(self, holder: Any) -> None:
        self.holder = holder
        self.save()

    def contents(self) -> dict[Hashable, Any]:
        """What it holds now, by name or place."""
        raise NotImplementedError

    def save(self) -> None:
        self.saved: Any = self.contents()

    @property
    def size(self) -> int:
        """Roughly the work of restoring it, in items."""
        return 8 + len(self.saved)

    def saved_contents(self) -> dict[Hashable, Any]:
        return self.saved

    def has_changed(self) -> bool:
        now = self.contents()
        return not (_identical(now.values(), self.saved.values()) and _identical(now, self.saved))

    def restore(self) -> None:
        raise NotImplementedError

    def is_only_shuffled(self, shuffled: Sequence[Any]) -> bool:
        """Whether it is among those, and still has the items that it was saved with."""
        return False


class _Dict(Holding):
    def __init__(self, holder: dict[Any, Any]) -> None:
        self._base: Any = anatomy.base_of(type(holder))
        super().__init__(holder)

    def contents(self) -> dict[Hashable, Any]:
        return dict(self._base.items(self.holder))

    def restore(self) -> None:
        if not _identical(list(self._base.__iter__(self.holder)), self.saved):
            self._base.clear(self.holder)  # only then, as clearing the globals slows the code that reads them
        if self._base is dict:
            dict.update(self.holder, self.saved)
        else:
            for key, value in self.saved.items():
                self._base.__setitem__(self.holder, key, value)


class _Items(Holding):
    """Of a list, a deque or a set."""

    is_keyed = False

    def __init__(self, holder: Any) -> None:
        self._base: Any = anatomy.base_of(type(holder))
        super().__init__(holder)

    def contents(self) -> dict[Hashable, Any]:
        return dict(enumerate(self._base.__iter__(self.holder)))

    def save(self) -> None:
        self.saved = list(self._base.__iter__(self.holder))

    def saved_contents(self) -> dict[Hashable, Any]:
        return dict(enumerate(self.saved))

    def has_changed(self) -> bool:
        return not _identical(list(self._base.__iter__(self.holder)), self.saved)

    def restore(self) -> None:
        self._base.clear(self.holder)
        (set.update if self._base is set else self._base.extend)(self.holder, self.saved)

    def is_only_shuffled(self, shuffled: Sequence[Any]) -> bool:
        return any(x is self.holder for x in shuffled) and sorted(map(id, self.holder)) == sorted(map(id, self.saved))


class _Attributes(Holding):
    """Of a class, a cell, or an object with slots."""

    def __init__(self, holder: Any, names: list[str] | None) -> None:
        self._names, self._owner = names, type if isinstance(holder, type) else object
        super().__init__(holder)

    def contents(self) -> dict[Hashable, Any]:
        if self._names is None:
            return {name: x for name, x in vars(self.holder).items() if not anatomy.is_bookkeeping(name, x)}
        found: dict[Hashable, Any] = {}
        for name in self._names:
            with suppress(AttributeError, ValueError):
                found[name] = object.__getattribute__(self.holder, name)
        return found

    def restore(self) -> None:
        now = self.contents()
        for name in now.keys() - self.saved.keys():
            self._owner.__delattr__(self.holder, name)  # type: ignore[call-arg, arg-type]
        for name, value in self.saved.items():
            if now.get(name, anatomy.MISSING) is not value:
                self._owner.__setattr__(self.holder, name, value)  # type: ignore[call-arg]


class _Array(Holding):
    is_keyed = False

    @property
    def size(self) -> int:
        return int(self.saved.size) // 16  # as entries are compared and copied far more quickly than objects

    def contents(self) -> dict[Hashable, Any]:
        return _first_entries(self.holder)

    def save(self) -> None:
        self.saved = self.holder.copy()

    def saved_contents(self) -> dict[Hashable, Any]:
        return _first_entries(self.saved)

    def has_changed(self) -> bool:
        return self.holder.tobytes() != self.saved.tobytes()

    def restore(self) -> None:
        self.holder[...] = self.saved

    def is_only_shuffled(self, shuffled: Sequence[Any]) -> bool:
        among = any(isinstance(x, np.ndarray) and np.may_share_memory(x, self.holder) for x in shuffled)
        return among and sorted(map(repr, self.holder.flat)) == sorted(map(repr, self.saved.flat))


class _Buffer(_Items):
    """An `array.array` or a `bytearray`."""

    def __init__(self, holder: Any) -> None:
        Holding.__init__(self, holder)

    def contents(self) -> dict[Hashable, Any]:
        return dict(enumerate(self.holder))

    def save(self) -> None:
        self.saved = self.holder[:]

    def has_changed(self) -> bool:
        return bytes(self.holder) != bytes(self.saved)

    def restore(self) -> None:
        self.holder[:] = self.saved


class _Cache(Holding):
    """A function under `functools.cache`, which began empty."""

    is_keyed = False

    def contents(self) -> dict[Hashable, Any]:
        return {}

    def has_changed(self) -> bool:
        return bool(self.holder.cache_info().currsize)

    def restore(self) -> None:
        self.holder.cache_clear()


class _Table(_Array):
    """A Series or a DataFrame."""

    def contents(self) -> dict[Hashable, Any]:
        return _first_entries(self.holder.to_numpy())

    def saved_contents(self) -> dict[Hashable, Any]:
        return _first_entries(self.saved.to_numpy())

    def has_changed(self) -> bool:
        return not self.holder.equals(self.saved)

    def restore(self) -> None:
        self.holder.__init__(self.saved.copy())


def holdings_of(value: Any) -> Iterator[Holding]:
    """For each part of an object that can be changed in place."""
    if isinstance(value, np.ndarray):
        yield from [_Array(value)] if value.flags.writeable else ()
    elif isinstance(value, array.array | bytearray | anatomy.CACHED):  # type: ignore[arg-type]
        yield _Buffer(value) if isinstance(value, array.array | bytearray) else _Cache(value)
    elif hasattr(type(value), "iloc"):
        yield _Table(value)
    elif isinstance(value, type | CellType):
        yield _Attributes(value, None if isinstance(value, type) else ["cell_contents"])
    else:
        if isinstance(value, dict | list | deque | set):
            yield _Dict(value) if isinstance(value, dict) else _Items(value)
        if slots := anatomy.slots_of(type(value)):
            yield _Attributes(value, list(slots))
        if type(value).__dictoffset__ and (not callable(value) or isinstance(value, FunctionType) or slots is not None):
            yield _Dict(vars(value))
