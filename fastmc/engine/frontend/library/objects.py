"""Attributes and types."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from types import FunctionType, GeneratorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ..reads import anatomy, origins, sources
from ..reads.anatomy import Kind
from ..values import assigned, control, heap, memory, numbers, tape
from ..values.arrays import Array
from ..values.containers import (
    AnyInstance,
    Closure,
    Dict,
    Instance,
    Iterator,
    List,
    Partial,
    Range,
)
from ..values.flow import UNBOUND, Declined, Frame, HasEffect, Own, current
from ..values.heap import ListRef, ObjectRef
from ..values.numbers import Number
from ..values.settings import Setting
from . import known, labelled, mappings, sequences, shapes
from .registry import models

_REAL_TYPES = {List: list, ListRef: list, Dict: dict, Array: np.ndarray, Range: range, Closure: FunctionType}


def _is_model(x: Any) -> bool:
    """Whether it stands for an object of another class."""
    is_ours = isinstance(x, AnyInstance) and x.cls.__module__.startswith(__package__)
    return is_ours and "Generator" not in x.cls.__name__ and not hasattr(x.cls, "stands_for")


def _of_class(x: Any, cls: type, name: str) -> Any:
    """An attribute that an object gets from its class."""
    found = inspect.getattr_static(cls, name, UNBOUND)
    if isinstance(found, property):
        return current().call(found.fget, x)
    if isinstance(found, functools.cached_property):
        _set_directly(x, name, value := current().call(found.func, x))
        return value
    if isinstance(found, FunctionType) or type(found) in (type(list.append), type(list.__len__)):
        return Partial(found, (x,))
    if inspect.isdatadescriptor(found):
        raise Declined(f"it reads the attribute {name} of a {cls.__name__}")
    if found is UNBOUND and not origins.is_users(cls):  # such as the part of a Series that is modelled
        raise Declined(f"it uses the attribute {name} of a {cls.__name__}, which has no vector form")
    if found is not UNBOUND and origins.is_users(cls) and not _is_walked(cls):
        return known.call(getattr, (cls, name), {}, unseen=True)
    return known.setting(getattr(cls, name)) if found is not UNBOUND else current().fail()


def _of_array(x: Array, name: str) -> Any:
    if name in ("shape", "ndim", "size", "dtype"):
        return getattr(x, name)
    if name in ("T", "flat", "real"):
        return x if name == "real" else shapes.transpose(x) if name == "T" else shapes.flat(x)
    return _of_class(x, np.ndarray, name)


def _of_number(x: Number, name: str) -> Any:
    x = numbers.narrowed(x, lambda cls: hasattr(cls, name))
    if name == "dtype":
        return np.dtype(_type(x)) if len(x.types) == 1 else control.distribute(np.dtype, _type(x))
    if name in ("real", "shape", "ndim", "size"):
        return {"real": x, "shape": (), "ndim": 0, "size": 1}[name]
    if (method := getattr(np.ndarray, name, None) or getattr(float, name, None)) is None:
        raise Declined(f"it reads the attribute {name} of a number")
    return Partial(method, (x,))


def _own_attribute(x: Any, name: str) -> Any:
    """While an object in the arena is being made, the fields that have not been set yet hold garbage."""
    if isinstance(x, Instance):
        return x.contents.get(name, UNBOUND)
    fields = current().being_made.get(x)
    if fields is not None and fields.contents.get(name) is not True:
        if name not in fields.contents:
            return UNBOUND
        x.may_lack([name])
    return x.field(name)


def _attribute(x: Any, name: str) -> Any:
    if isinstance(x, AnyInstance):
        value = _own_attribute(x, name)
        if value is UNBOUND:
            return _type(x) if name == "__class__" else _of_class(x, x.cls, name)
        if hasattr(x.cls, name) and not inspect.ismemberdescriptor(
            getattr(x.cls, name)
        ):  # some lanes may use the class's
            return control.distribute_sorts(lambda own: _of_class(x, x.cls, name) if own is UNBOUND else own, value)
        return control.bound(value)
    if isinstance(x, Number | Array):
        return _of_number(x, name) if isinstance(x, Number) else _of_array(x, name)
    if (
        isinstance(x, Range)
        and name in ("start", "stop", "step")
        or name in getattr(x, "_fields", ())
        and isinstance(x, tuple)
    ):
        return getattr(x, name)
    if type(x) is np.ndarray and name in ("shape", "size", "ndim"):
        return tuple(map(memory.length, x.shape)) if name == "shape" else memory.length(getattr(x, name))
    if isinstance(x, Own | tuple) and type(x) is not Partial:
        return _of_class(x, _REAL_TYPES.get(type(x), type(x)), name)
    if type(x) is str and name == "join":
        return Partial(str.join, (x,))
    for cls in (list, dict, set, frozenset, np.ufunc, *[np.ndarray] * (type(x) is np.ndarray)):
        is_inherited = inspect.getattr_static(type(x), name, None) is inspect.getattr_static(cls, name, None)
        if isinstance(x, cls) and is_inherited and type(inspect.getattr_static(cls, name, None)) is type(list.append):
            return Partial(getattr(cls, name), (x,))
    return labelled.accessor(x, name) or _of_known(x, name)


def _is_walked(x: object) -> bool:
    entry = current().tape.inventory.entry_of(x)
    return entry is not None and entry.whole and entry.kind is not Kind.LIBRARY


def _of_known(x: Any, name: str) -> Any:
    """What the inventory's key covers is read directly. Anything else is a real call, which the tape records."""
    flow = current()
    if isinstance(x, ModuleType) and assigned.is_assigned(vars(x), name):
        return control.bound(assigned.value_of(vars(x), name))
    if x is dict and name == "fromkeys":
        return mappings.from_keys
    if id(x) in flow.made and name in ("update", "subtract"):
        sequences.own(x)
    if isinstance(x, sources.GENERATORS) and sources.method_of_generator(method := getattr(x, name, None)):
        return method
    entry = flow.tape.inventory.entry_of(tape.plain(flow.tape.find(x)))
    is_open = entry is not None and entry.kind in (Kind.OBJECT, Kind.NAMESPACE, Kind.CLASS) and name in entry.attributes
    if is_open and (value := anatomy.plain_attribute(x, name)) is not anatomy.MISSING:
        return known.setting(value)
    if _is_walked(type(x)) and not isinstance(type(x).__getattribute__, FunctionType):
        found = inspect.getattr_static(x, name, None)
        if isinstance(found, property) and origins.users_function(found.fget):  # it may draw
            return flow.call(found.fget, x)
        if isinstance(found, functools.cached_property) and flow.tape.inventory.may_draw(found):
            raise HasEffect("it keeps what it draws in an object that it did not make")
        if isinstance(method := getattr(type(x), name, None), FunctionType) and found is method:
            return MethodType(method, x)
    if (result := known.call(getattr, (x, name), {})) is known.UNKNOWN:
        raise Declined(f"it reads the attribute {name} of a {type(x).__name__}")
    return result


@models(getattr, always=True)
def _getattr(x: Any, name: str, *default: Any) -> Any:
    return default[0] if default and not _hasattr(x, name) else _attribute(x, name)


@models(hasattr, always=True)
def _hasattr(x: Any, name: str) -> Any:
    if isinstance(x, AnyInstance):
        return hasattr(x.cls, name) or control.distribute_sorts(lambda own: own is not UNBOUND, _own_attribute(x, name))
    if isinstance(x, Number):
        return numbers.number(numbers.flag_for(x.types, lambda cls: hasattr(cls, name)), bool)
    if isinstance(x, Iterator):
        return name in ("__iter__", "__next__")
    return hasattr(_type(x) if isinstance(x, Own) else x, name)


@models(object.__setattr__, always=True, takes_choices=True)
def _set_directly(x: Any, name: str, value: Any) -> None:
    if isinstance(x, ObjectRef):
        x.set_field(name, value)
        x, value = current().being_made.get(x), True
    if x is not None:
        sequences.own(x, Instance).contents = {
            **x.contents,
            name: value.settle() if isinstance(value, Array) else value,
        }


@models(setattr, always=True, takes_choices=True)
def _setattr(target: Any, name: str, value: Any) -> None:
    def write(x: Any) -> None:
        found = inspect.getattr_static(sequences.own(x, AnyInstance).cls, name, None)
        if isinstance(found, property):
            current().call(found.fset, x, value)
        else:
            custom = isinstance(x.cls.__setattr__, FunctionType)
            current().call(x.cls.__setattr__ if custom else object.__setattr__, x, name, value)

    control.distribute(write, target)


@models(type, always=True)
def _type(x: Any) -> Any:
    if isinstance(x, Number):
        return control.choose([(guard, lambda cls=cls: cls) for cls, guard in x.types.items()])  # type: ignore[misc]
    if isinstance(x, Own) and not isinstance(x, AnyInstance) and type(x) not in _REAL_TYPES or _is_model(x):
        raise Declined("it asks for the type of an iterator, a method or a library's container")
    return getattr(x.cls, "stands_for", x.cls) if isinstance(x, AnyInstance) else _REAL_TYPES.get(type(x), x.__class__)


@models(isinstance, always=True)
def _isinstance(x: Any, classes: Any) -> Any:
    if isinstance(x, Number):
        return numbers.number(numbers.flag_for(x.types, lambda cls: issubclass(cls, classes)), bool)
    if isinstance(x, Iterator):
        return issubclass(GeneratorType, classes)
    return issubclass(_type(x), classes) if isinstance(x, Own | Setting) else isinstance(x, classes)


models(np.isscalar)(numbers.is_scalar)
models(callable)(
    lambda x: (
        isinstance(x, Closure | Partial) or isinstance(x, AnyInstance) and callable(x.cls.__dict__.get("__call__"))
    )
)


def new_object(cls: type, initialise: Callable[[Any], object]) -> AnyInstance:
    """An object of a class written in Python. All those of one class of the user's in the arena have one layout."""
    flow = current()
    if not flow.makes_in_arena:
        initialise(made := Instance(cls, {}))
        return made
    ref = ObjectRef.blank(heap.type_for(cls, None if origins.is_users(cls) else flow.site))
    flow.being_made[ref] = fields = Instance(cls, {})
    flow.state.slots[key := (Frame(), "assigned")] = fields
    try:
        initialise(ref)
    finally:
        del flow.being_made[ref]
        key[0].active = False
    ref.may_lack([name for name in ref.type.root.fields if fields.contents.get(name) is not True])
    return ref


def with_attributes(cls: type, attributes: dict[str, Any]) -> AnyInstance:
    return new_object(cls, lambda made: [_set_directly(made, name, value) for name, value in attributes.items()])


models(SimpleNamespace, always=True, takes_choices=True)(lambda **named: with_attributes(SimpleNamespace, named))
models(functools.partial, always=True)(lambda function, /, *args, **options: Partial(function, args, options))


models(slice, always=True)(slice)


@models(dataclasses.replace)
def _replace(x: Any, /, **changes: Any) -> Any:
    cls = _type(x)
    kept = {field.name: _attribute(x, field.name) for field in dataclasses.fields(cls) if field.init}
    return current().call(cls, **{**kept, **changes})
