"""The `args` of a user's functions."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .. import checks
from ..lanes import arrays
from ..lanes.graph import Graph, Untraceable, Value
from .per_path import PerPath

_MAX_TRACED = 1024  # entries of an array


def _prepared(value: Any) -> Any:
    """Numbers as Python's own, and anything like an array of numbers as a read-only one."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_prepared, value))
    if isinstance(value, list) or hasattr(value, "__array__") and not hasattr(value, "columns"):
        with suppress(TypeError, ValueError):
            array = checks.numeric("args", value)
            if array.ndim == 0:
                return array.item()
            array = np.ascontiguousarray(array, checks.widest(array.dtype)).view()
            array.flags.writeable = False
            return array
    return value


def _holds_per_path(value: Any) -> bool:
    entries = value.values() if isinstance(value, dict) else value if isinstance(value, tuple | list) else ()
    return any(isinstance(entry, PerPath) or _holds_per_path(entry) for entry in entries)


class Arguments:
    """Checked `args`. Those of a run of `count` paths from `first` on may include `per_path` values."""

    def __init__(self, args: Any = (), first: int = 0, count: int | None = None) -> None:
        args = tuple(args) if type(args) in (tuple, list) else (args,)
        self.values: list[Any] = []
        for k, value in enumerate(args):
            if isinstance(value, PerPath):
                if count is None:
                    raise TypeError(f"args[{k}] is per_path, but this call has no paths; pass a plain value")
                self.values.append(value.bind(f"args[{k}]", first, count))
            elif _holds_per_path(value := _prepared(value)):
                raise TypeError(f"args[{k}] has a per_path inside it; make that an entry of args by itself")
            else:
                self.values.append(value)
        self.vary = any(isinstance(value, PerPath) for value in self.values)

    def of(self, path: int) -> list[Any]:
        """The arguments of one path."""
        if not self.vary:
            return self.values
        return [_prepared(value[path]) if isinstance(value, PerPath) else value for value in self.values]

    def across(self, paths: np.ndarray) -> list[Any]:
        """The arguments of many paths, which lie along the last axis of those that vary."""
        return [np.moveaxis(value[paths], 0, -1) if isinstance(value, PerPath) else value for value in self.values]

    def symbolic(self, graph: Graph, path: Value | None, translate: Callable[[Any], Any]) -> list[Any]:
        """The arguments with every number made a parameter of the graph."""

        def convert(value: Any) -> Any:
            if isinstance(value, int | float):
                return graph.parameter(float(value)) != 0 if isinstance(value, bool) else graph.parameter(float(value))
            if isinstance(value, tuple):
                return getattr(value, "_make", tuple)(map(convert, value))
            if isinstance(value, PerPath) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
                if (value.rows[0] if isinstance(value, PerPath) else value).size > _MAX_TRACED:
                    raise Untraceable("an array in args is too long to unroll")
                if isinstance(value, PerPath):
                    assert path is not None
                    return translate(arrays.traced(value.lanes(path)))
                entries = [convert(entry) for entry in value.ravel().tolist()]
                return translate(arrays.traced(arrays.shaped(entries, value.shape)))
            return translate(value)

        return [convert(value) for value in self.values]
