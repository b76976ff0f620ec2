"""`copy.copy` and `copy.deepcopy`."""

from __future__ import annotations

import copy
import enum
import functools
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from ..reads import anatomy, origins
from ..values import control, numbers
from ..values.arrays import Array
from ..values.containers import (
    AnyInstance,
    AnyList,
    Choice,
    Dict,
    Instance,
    Varying,
)
from ..values.flow import UNBOUND, Declined, Frame, Own, current
from ..values.heap import ObjectRef
from ..values.symbols import Symbol
from . import known, mappings, sequences
from .objects import with_attributes
from .registry import models

_PICKLING = "__getstate__", "__setstate__", "__reduce__", "__reduce_ex__"


def _attributes_of(x: Any) -> dict[str, Any]:
    if isinstance(x, Instance):
        return x.contents
    if isinstance(x, ObjectRef):
        return {name: x.field(name) for name in list(x.type.root.fields)}
    return {name: current().call(getattr, x, name) for name in vars(x.values[0] if type(x) is Symbol else x)}


def _is_plain_object(x: Any) -> bool:
    """Of a class of the user's that leaves copying to Python."""
    examples = x.values if type(x) is Symbol else [x]
    cls = x.cls if isinstance(x, AnyInstance) else type(examples[0])
    hooks = "__copy__", "__deepcopy__", "__slots__", "__getattr__"
    is_simple = (
        cls is SimpleNamespace or origins.is_users(cls) and anatomy.has_only_a_dict(cls, origins.package_of(cls))
    )
    if any(origins.users_function(getattr(cls, name, None)) for name in _PICKLING):
        return False
    if not is_simple or any(hasattr(cls, name) for name in hooks) or issubclass(cls, enum.Enum):
        return False
    return isinstance(x, AnyInstance) or all(
        type(each) is cls and vars(each).keys() == vars(examples[0]).keys() for each in examples
    )


def _is_immutable(x: Any) -> bool:
    if type(x) is Symbol or type(x) is Choice:
        return all(map(_is_immutable, x.values if type(x) is Symbol else [option for _, option in x.options]))
    if isinstance(x, tuple):
        return all(map(_is_immutable, x))
    return numbers.is_scalar(x) or x is None or isinstance(x, str | enum.Enum | type | FunctionType)


def _deeply(x: Any, depth: int, copies: dict[int, Any]) -> Any:
    """What has two names has one copy. That cannot be told of the items of a list in memory, so those must be plain."""
    flow = current()
    if _is_immutable(x):
        return x
    if id(x) in copies:
        if copies[id(x)][0] is UNBOUND:
            raise Declined("it makes a deep copy of something that holds itself")
        return copies[id(x)][0]
    copies[id(x)], inner = (UNBOUND, x), lambda part: _deeply(part, depth + 1, copies)
    if type(x) is tuple:
        make: Callable[[], Any] = functools.partial(tuple, [*map(inner, x)])
    elif isinstance(x, AnyList) and isinstance(x.contents, Varying):
        if not _is_immutable(x.contents.read(0)):
            raise Declined("it makes a deep copy of a list of lists or objects whose length varies")
        make = functools.partial(flow.call, list, x)
    elif isinstance(x, AnyList) or type(x) is list:
        make = functools.partial(sequences.new_list, tuple(map(inner, sequences.contents(x))))
    elif isinstance(x, Dict) or type(x) is dict:
        make = functools.partial(mappings.new_dict, [(key, inner(each)) for key, each in sequences.mapping(x).items()])
    elif isinstance(x, Array) or type(x) is np.ndarray and x.dtype != object:
        make = functools.partial(flow.call, np.array, x)
    elif not isinstance(x, Choice | ObjectRef) and _is_plain_object(x):
        parts = {name: inner(each) for name, each in _attributes_of(x).items()}
        make = functools.partial(with_attributes, flow.call(type, x), parts)
    else:
        raise Declined("it makes a deep copy of a set, of an object that varies, or of a library's")
    frame = Frame()
    frame.site = flow.site, "copy", depth
    flow.frames.append(frame)
    try:
        copies[id(x)] = make(), x
    finally:
        flow.frames.pop()
    return copies[id(x)][0]


@models(copy.deepcopy, always=True, takes_choices=True)
def _deep_copy(x: Any) -> Any:
    is_foreign = known.is_plain(x) and not isinstance(x, list | dict | tuple | np.ndarray) and not _is_plain_object(x)
    return known.call(copy.deepcopy, [x], {}) if is_foreign else _deeply(x, 0, {})


@models(copy.copy, always=True, takes_symbols=True)
def _copy(x: Any) -> Any:
    flow = current()
    if _is_plain_object(x):
        return with_attributes(flow.call(type, x), _attributes_of(x))
    if type(x) is Symbol:
        return control.distribute(_copy, x)
    if isinstance(x, AnyInstance) and origins.is_users(x.cls):
        raise Declined(f"it copies a {x.cls.__name__}, which has its own way of being copied")
    if isinstance(x, Array | AnyList | Dict | AnyInstance | np.ndarray | list | dict | set):
        return flow.call(flow.call(getattr, x, "copy"))
    return x if isinstance(x, Own | tuple) else known.call(copy.copy, [x], {})
