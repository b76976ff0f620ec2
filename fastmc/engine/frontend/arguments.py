"""The `args` of a user's functions."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from .. import checks
from .per_path import PerPath


class ReadOnlyList(list[Any]):
    """A list of numbers in `args`. A change to it would reach other paths."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError("a list in args is read-only; change a copy of it")

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse  # type: ignore[assignment]
    append = extend = insert = remove = pop = clear = sort = reverse = _refuse  # type: ignore[assignment]

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadOnlyList, (list(self),)


def _as_array(value: Any) -> Any:
    """Anything like an array of numbers as a read-only one, and a number as Python's own."""
    with suppress(TypeError, ValueError):
        array = checks.numeric("args", value)
        if array.ndim == 0:
            return array.item()
        array = np.ascontiguousarray(array, checks.widest(array.dtype)).view()
        array.flags.writeable = False
        return array
    return value


def _has_meaning_of_its_own(value: Any) -> bool:
    """Whether it acts unlike the array that NumPy would make of it."""
    return hasattr(value, "iloc") or callable(value) or isinstance(value, np.ma.MaskedArray | np.matrix)


def _read_only(value: Any) -> Any:
    return ReadOnlyList(map(_read_only, value)) if isinstance(value, list) else value


def _prepared(value: Any, as_arrays: bool = False) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)([_prepared(entry, as_arrays) for entry in value])
    if isinstance(value, list):
        array = _as_array(value)
        return array if as_arrays or array is value else _read_only(value)
    is_series = hasattr(value, "iloc") and not hasattr(value, "columns")
    if hasattr(value, "__array__") and (not _has_meaning_of_its_own(value) or as_arrays and is_series):
        return _as_array(value)
    return value


def _holds_per_path(value: Any) -> bool:
    entries = value.values() if isinstance(value, dict) else value if isinstance(value, tuple | list) else ()
    return any(isinstance(entry, PerPath) or _holds_per_path(entry) for entry in entries)


def _may_be_array(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_may_be_array, value))
    return isinstance(value, ReadOnlyList) or hasattr(value, "iloc") and not hasattr(value, "columns")


def _checked_keywords(kwargs: Any) -> Mapping[str, Any]:
    if kwargs is not None and not (isinstance(kwargs, Mapping) and all(isinstance(name, str) for name in kwargs)):
        raise TypeError(
            f'kwargs must be a dict with names for keys, such as {{"rate": 0.5}}, not {checks.show(kwargs)}'
        )
    return kwargs or {}


class Arguments:
    """Checked `args`, and after them the values of any `kwargs`, whose `names` it keeps.

    Those of a run of `count` paths from `first` on may include `per_path` values.
    """

    def __init__(self, args: Any = (), first: int = 0, count: int | None = None, kwargs: Any = None) -> None:
        args = tuple(args) if type(args) in (tuple, list) else (args,)
        named = _checked_keywords(kwargs)
        self.names = tuple(named)
        self.values: list[Any] = []
        labels = [*[f"args[{k}]" for k in range(len(args))], *[f"kwargs[{name!r}]" for name in named]]
        for label, value in zip(labels, (*args, *named.values()), strict=True):
            if isinstance(value, PerPath):
                if count is None:
                    raise TypeError(f"{label} is per_path, but this call has no paths; pass a plain value")
                self.values.append(value.bind(label, first, count))
            elif not isinstance(value := _prepared(value), ReadOnlyList) and _holds_per_path(value):
                raise TypeError(f"{label} has a per_path inside it; make that an entry of args by itself")
            else:
                self.values.append(value)
        self.vary = any(isinstance(value, PerPath) for value in self.values)

    def as_arrays(self) -> "Arguments | None":
        """With arrays for its lists of numbers and its Series, for a function that needs them, or else None."""
        if not any(map(_may_be_array, self.values)):
            return None
        other = copy.copy(self)
        other.values = [_prepared(value, as_arrays=True) for value in self.values]
        return other

    def of(self, path: int, values: Sequence[Any], as_arrays: bool = False) -> Sequence[Any]:
        """The arguments of one path, from its own `values` or from a copy of them."""
        if as_arrays:
            values = [_prepared(value, as_arrays=True) for value in values]
        if not self.vary:
            return values
        return [_prepared(value[path]) if isinstance(value, PerPath) else value for value in values]

    def split(self, values: Sequence[Any]) -> tuple[Sequence[Any], dict[str, Any]]:
        """Those that are passed by position, and those that are passed by name."""
        count = len(values) - len(self.names)
        return values[:count], dict(zip(self.names, values[count:], strict=True))

    def across(self, paths: np.ndarray) -> list[Any]:
        """The arguments of many paths, which lie along the last axis of those that vary."""
        return [np.moveaxis(value[paths], 0, -1) if isinstance(value, PerPath) else value for value in self.values]
