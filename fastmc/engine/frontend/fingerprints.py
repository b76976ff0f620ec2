"""Knowing a function again, with all that it reads, so that a second run need not evaluate it."""

import functools
from collections.abc import Hashable
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np

from . import rebind
from .values.memory import COPIED

_LONGEST = 1024  # items of a list or a dict


class _Unknown(Exception):
    pass


class _Seen(dict[int, int]):
    any_size = False


def _of(value: Any, attributes: rebind.Attributes, seen: _Seen) -> Hashable:
    cls: Any = type(value)
    if value is None:
        return None
    if cls in (float, int, bool, str, range) or isinstance(value, np.number | np.bool_):
        return cls, repr(value)
    if id(value) in seen:  # which also tells whether two names are for one object
        return seen[id(value)]
    if cls is np.ndarray and (value.size <= COPIED or seen.any_size) and value.dtype.kind in "biuf":
        seen[id(value)] = len(seen)
        return (
            value.dtype,
            value.shape,
            value.tobytes(),
            value.size > COPIED and value.ctypes.data,
        )  # code reads it there
    if isinstance(value, tuple | list | dict) and cls.__module__.partition(".")[0] in ("builtins", "fastmc"):
        if len(value) > _LONGEST:
            raise _Unknown
        items = [x for pair in value.items() for x in pair] if isinstance(value, dict) else value
        return cls, *[_of(item, {}, seen) for item in items]
    if cls is functools.partial:
        return cls, _of((value.func, value.args, value.keywords), {}, seen)
    if cls is FunctionType and rebind.users_function(value):
        seen[id(value)] = len(seen)
        if rebind.references(value.__code__).imports:
            raise _Unknown
        names = [_of(x, further, seen) for _, x, further in rebind.outside_names(value)]
        return value.__code__, _of(value.__defaults__, {}, seen), _of(value.__kwdefaults__, {}, seen), *names
    if cls is ModuleType and (rebind.from_library(value) or value.__name__.startswith("fastmc")) and attributes:
        return value, *[_of(getattr(value, name, None), further, seen) for name, further in attributes.items()]
    if cls is BuiltinFunctionType and not isinstance(value.__self__, ModuleType):
        raise _Unknown
    from_code = isinstance(value, type | FunctionType | BuiltinFunctionType) or cls.__module__.startswith("numpy")
    if (
        cls is np.ufunc
        or from_code
        and callable(value)
        and hasattr(value, "__qualname__")
        and not rebind.is_users(value)
    ):
        return value
    raise _Unknown


def fingerprint(function: Any, args: list[Any], any_size: bool = False) -> Hashable | None:
    """All that decides what a function does, or None if it reads objects that could change unseen.

    It holds a copy of each array, and so gives up on a large one, unless it is for `any_size`.
    """
    seen = _Seen()
    seen.any_size = any_size
    try:
        return _of((function, *args), {}, seen)
    except _Unknown:
        return None
