"""A name for a value and for all the code and data that it refers to, which is the same in every process.

A fingerprint may hold the very objects, and gives up on most. A digest must cover anything, and outlive its process.
"""

import dis
import functools
import hashlib
import random
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import rebind
from .interpreted import Interpreted

_PLAIN = (bool, int, float, complex, str, bytes, range, slice, type(None), type(...))
_SOURCES = (np.random.Generator, np.random.RandomState, random.Random)  # no model may draw from one


def _used_whole(code: CodeType) -> set[str]:
    """The names that it does more with than to read an attribute."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    loads = [(a.argval, b.opname) for a, b in pairwise(steps) if a.opname in ("LOAD_GLOBAL", "LOAD_DEREF")]
    names = {name for name, following in loads if following not in ("LOAD_ATTR", "LOAD_METHOD")}
    return names.union(*[_used_whole(inner) for inner in code.co_consts if isinstance(inner, CodeType)])


def _is_cache(owner: type, name: str) -> bool:
    return isinstance(getattr(owner, name, None), functools.cached_property)


class _Digester:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def __call__(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(repr(value).encode(errors="replace")).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"itself"
            if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject and not np.ma.isMA(value):
                raw = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
                parts = [self((value.dtype.str, value.shape)), hashlib.sha256(raw.data).digest()]
            else:
                parts = [self(type(value).__name__), *map(self, self._parts(value))]
            self._seen[id(value)] = value, hashlib.sha256(b"".join(parts)).digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        if isinstance(value, set | frozenset):
            return sorted(map(self, value))
        if isinstance(value, tuple | list | dict):
            return value.items() if isinstance(value, dict) else value
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
        if (function := rebind.own_function(value)) is not None:
            return self._of_function(function)
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, type | ModuleType) and rebind.is_users(value):
            own = [(name, x) for name, x in vars(value).items() if _matters(name, x)]
            return value.__name__, getattr(value, "__bases__", ()), *own
        if isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            return [getattr(value, name, None) for name in ("fget", "__func__", "func")]
        if isinstance(value, type | ModuleType | FunctionType | np.ufunc):
            return [value.__name__]
        if isinstance(value, BuiltinFunctionType):
            return value.__name__, value.__self__
        return self._of_object(value)

    def _of_function(self, function: FunctionType) -> list[Any]:
        held = [function.__code__, function.__defaults__, function.__kwdefaults__]
        if not rebind.is_users(function):
            return [function.__qualname__, *[cell.cell_contents for cell in function.__closure__ or ()]]
        whole = _used_whole(function.__code__)
        for name, value, attributes in rebind.outside_names(function):
            held.append(value if name in whole else _read_from(value, attributes))
        return held

    def _of_object(self, value: Any) -> Iterable[Any]:
        if isinstance(value, _SOURCES):
            return ()
        if isinstance(value, Interpreted):
            return value.function, value.args.values
        if hasattr(value, "iloc"):
            return [axis.tolist() for axis in value.axes], value.to_numpy()
        if hasattr(value, "tocsr"):
            matrix = value.tocsr().sorted_indices()
            return matrix.shape, matrix.data, matrix.indices, matrix.indptr
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if hasattr(value, "__dict__") and not rebind.from_library(type(value)):
            own = sorted(vars(value).items())
            return type(value), *[(name, x) for name, x in own if not _is_cache(type(value), name)]
        with suppress(Exception):  # a lock or an open file says nothing of the model
            return [list(part) if hasattr(part, "__next__") else part for part in value.__reduce_ex__(2)]
        return ()


def _matters(name: str, value: Any) -> bool:
    return not name.startswith("__") or isinstance(value, FunctionType)


def _read_from(value: Any, attributes: rebind.Attributes) -> Any:
    """Those attributes alone, so that an object of settings may hold others, such as the number of workers."""
    with suppress(Exception):  # a property may raise
        if attributes:
            return [_read_from(getattr(value, name), further) for name, further in attributes.items()]
    return value


def digest(value: Any) -> str:
    return _Digester()(value).hex()[:32]
