"""Taking one object apart: what kind of thing it is, and which other objects it holds."""

import abc
import array
import enum
import functools
import inspect
import operator
import os
import random
import sys
import threading
import weakref
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from types import (
    BuiltinFunctionType,
    CellType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, Generic, NamedTuple

import numpy as np

from ... import scipy_laws
from ...internals import Dispatcher
from ..per_path import PerPath
from . import origins, sources

MISSING = object()
NUMBERS = frozenset([int, float, np.float64, np.int64])
PYTHONS_ATOMS = frozenset([int, float, bool, complex, str, bytes, type(None), type(...)])
ATOMS = PYTHONS_ATOMS | {range} | {cls for cls in np.sctypeDict.values() if cls not in (np.void, np.object_)}
# The built-in classes whose instances can be made empty and then filled. Each comes before its own bases.
BASES = (defaultdict, OrderedDict, dict, list, set, deque, SimpleNamespace, random.Random, object)
_PLAIN_LIBRARIES = ("collections", "argparse", "typing", "abc", "fastmc")
_PICKLING = ("__reduce_ex__", "__reduce__", "__getstate__")
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8  # among the flags of a class
_OF_EVERY_MEMBER = ("_value_", "_name_", "__objclass__", "_sort_order_", "_inverted_")
_METACLASSES = (type, abc.ABCMeta, enum.EnumType)
_slots: weakref.WeakKeyDictionary[type, tuple[str, ...] | None] = weakref.WeakKeyDictionary()
CACHED = type(functools.cache(len))


class Kind(enum.Enum):
    __hash__ = object.__hash__  # an enum's own is slow, and keys hold many of these

    LIBRARY = "a library's function, class or module, which stands for itself"
    OPAQUE = "an object that cannot be looked into, such as a lock or an open file"
    GENERATOR = "a source of random numbers, which stands for the path's stream"
    ARRAY = "a NumPy array"
    TUPLE = "a tuple, or a named one"
    OBJECT = "a list, dict, set or plain object, which can be made empty and then filled"
    NAMESPACE = "a module of the user's, or the globals of their functions"
    FUNCTION = "a function"
    CELL = "a variable of a closure"
    CLASS = "a class of the user's"
    WRAPPER = "a method, partial function, property or the like, which a call on its parts makes"
    PICKLED = "any other object that says how to make it again, as it would for `pickle`"
    DATA = "a table, a law or the like, whose parts describe it but cannot make it again"


class Anatomy(NamedTuple):
    kind: Kind
    label: Any = None  # hashable: all that is to be known of it beside its parts
    made_from: Sequence[Any] = ()  # what must exist before it does
    attributes: Mapping[str, Any] = MappingProxyType({})
    keys: Sequence[Any] = ()
    items: Sequence[Any] = ()


def plain_attribute(holder: object, name: str) -> Any:
    """An attribute that is read without running any code and without regard to the others, or else MISSING."""
    if isinstance(holder, ModuleType):
        return vars(holder).get(name, MISSING)
    cls = type(holder)
    if isinstance(holder, type):
        found = vars(holder).get(name, MISSING)
        return found if cls in (type, abc.ABCMeta) and not hasattr(type(found), "__get__") else MISSING
    if isinstance(cls.__getattribute__, FunctionType) or hasattr(type(getattr(cls, name, None)), "__get__"):
        return MISSING
    return vars(holder).get(name, MISSING) if cls.__dictoffset__ else MISSING


def _is_importable(function: FunctionType) -> bool:
    with suppress(KeyError, AttributeError):
        return operator.attrgetter(function.__qualname__)(sys.modules[function.__module__]) is function
    return False


def _of_function(function: FunctionType, own_package: str) -> Anatomy:
    """The walk adds the globals. A library's closure is taken apart too, as it may hold a function of the user's."""
    home = sys.modules.get(function.__globals__.get("__name__"))  # type: ignore[arg-type]
    borrowed = home is not None and vars(home) is function.__globals__
    borrowed = borrowed and not origins.is_part_of_model(home, own_package)
    if borrowed and not origins.is_part_of_model(function, own_package) and _is_importable(function):
        return Anatomy(Kind.LIBRARY)
    attributes = {**vars(function), "__defaults__": function.__defaults__, "__kwdefaults__": function.__kwdefaults__}
    label = function.__code__, function.__code__.co_filename, function.__name__, function.__module__
    return Anatomy(Kind.FUNCTION, label, [home] if borrowed else [], attributes)


def is_bookkeeping(name: str, value: object) -> bool:
    """Whether an entry of a class's dict is Python's own, and says nothing of what its instances do."""
    is_code = isinstance(value, FunctionType | staticmethod | classmethod | property) and "annotate" not in name
    return name.startswith("__") and name.endswith("__") and not is_code


def _of_class(cls: type) -> Anatomy:
    is_enum = issubclass(cls, enum.Enum)
    members = {name: member.value for name, member in cls.__members__.items()} if is_enum else {}  # type: ignore[attr-defined]
    attributes = {
        name: value
        for name, value in vars(cls).items()
        if not is_bookkeeping(name, value)
        and not (name == "__hash__" and origins.package_of(value) == "fastmc")  # a copy's, which gets its own
        and not isinstance(value, MemberDescriptorType | GetSetDescriptorType)
        and name != "_abc_impl"
        and not (is_enum and (name in members or name[0] == name[-1] == "_" and name[1] != "_" or name == "__new__"))
    }
    attributes |= {name: member for name, member in getattr(cls, "__members__", {}).items() if is_enum}
    slots = vars(cls).get("__slots__")
    label = cls.__name__, cls.__module__, slots if slots is None or isinstance(slots, str) else tuple(slots)
    return Anatomy(Kind.CLASS, label, (type(cls), *cls.__bases__), attributes, list(members), list(members.values()))


def can_be_copied(cls: type) -> bool:
    """A class of exceptions is never copied, so that the caller's `except` still knows it."""
    return type(cls) in _METACLASSES and not issubclass(cls, BaseException)


def base_of(cls: type) -> type:
    return next(base for base in BASES if issubclass(cls, base))


def _is_written_in_python(cls: type) -> bool:
    has_own_layout = not isinstance(vars(cls).get("__new__", staticmethod(len)), staticmethod)
    return cls.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE and not has_own_layout


def _is_plain(cls: type) -> bool:
    """Whether its instances are no more than their attributes and the items of a built-in container."""
    inherited = (*BASES, tuple, Generic, *random.Random.__mro__)
    for each in [each for each in cls.__mro__ if each not in inherited]:
        package = origins.package_of(each)
        if not _is_written_in_python(each) or package not in _PLAIN_LIBRARIES and not origins.is_users(each):
            return False
        if package not in _PLAIN_LIBRARIES and any(name in vars(each) for name in _PICKLING):
            return False
    return cls is not object


def slots_of(cls: type) -> tuple[str, ...] | None:
    """The names of the slots of a plain class, or None if it is not plain."""
    if cls not in _slots:
        _slots[cls] = _names_of_slots(cls) if _is_plain(cls) else None
    return _slots[cls]


def _names_of_slots(cls: type) -> tuple[str, ...]:
    own = [vars(each).values() for each in cls.__mro__ if "__slots__" in vars(each)]
    return tuple(value.__name__ for values in own for value in values if isinstance(value, MemberDescriptorType))


def has_only_a_dict(cls: type, own_package: str) -> bool:
    """Whether a plain class is the user's, and its instances are no more than their `__dict__`."""
    return (
        base_of(cls) is object
        and not slots_of(cls)
        and origins.is_part_of_model(cls, own_package)
        and cls.__dictoffset__ != 0
    )


def _attributes(value: object, own_package: str) -> dict[str, Any]:
    """A library's object is taken without its caches, which come and go as it is used."""
    cls = type(value)
    found = dict(vars(value)) if cls.__dictoffset__ else {}
    for slot in slots_of(cls) or ():
        with suppress(AttributeError):
            found[slot] = object.__getattribute__(value, slot)
    if not found or cls is SimpleNamespace or origins.is_part_of_model(cls, own_package):
        return found
    is_cache = lambda name: isinstance(getattr(cls, name, None), functools.cached_property) or name.endswith("cache__")
    return {name: part for name, part in found.items() if not is_cache(name)}


def _of_plain_object(value: Any, own_package: str) -> Anatomy:
    cls, attributes = type(value), _attributes(value, own_package)
    if isinstance(value, tuple):
        return Anatomy(Kind.TUPLE, None, (cls, *tuple.__iter__(value)), attributes)
    base: Any = base_of(cls)
    if base is defaultdict:
        attributes["default_factory"] = value.default_factory
    keys = list(base.__iter__(value)) if issubclass(base, dict | set) else ()
    items = list(base.values(value)) if issubclass(base, dict) else ()
    items = list(base.__iter__(value)) if base in (list, deque) else items
    return Anatomy(Kind.OBJECT, value.maxlen if base is deque else None, (cls,), attributes, keys, items)


def _itself(value: Any) -> Any:
    return value


def _partial(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> functools.partial[Any]:
    return functools.partial(function, *args, **keywords)


def cached(function: Any, size: int | None, typed: bool) -> Any:
    return functools.lru_cache(size, typed)(function)


def _cached_property(function: Any, name: str) -> functools.cached_property[Any]:
    made = functools.cached_property(function)
    made.attrname = name
    return made


def own_of_member(member: enum.Enum) -> dict[str, Any]:
    return {name: part for name, part in vars(member).items() if name not in _OF_EVERY_MEMBER}


def _namespace(attributes: dict[str, Any]) -> SimpleNamespace:
    return SimpleNamespace(**attributes)


def _array_of_objects(shape: tuple[int, ...], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _wrapper_recipe(value: Any) -> tuple[Any, ...] | None:
    """A function and the arguments from which it makes the value. Numba's copy of a function holds stale globals."""
    cls = type(value)
    if cls is MethodType:
        return MethodType, value.__func__, value.__self__
    if cls is functools.partial:
        return _partial, value.func, value.args, value.keywords
    if cls in (staticmethod, classmethod):
        return cls, value.__func__
    if cls is property:
        return property, value.fget, value.fset, value.fdel
    if isinstance(value, functools.cached_property):
        return _cached_property, value.func, value.attrname
    if cls is CACHED and origins.is_users(value):
        return cached, value.__wrapped__, *value.cache_parameters().values()
    if isinstance(value, Dispatcher) and origins.is_users(value.py_func):
        return _itself, value.py_func
    if cls is BuiltinFunctionType and not isinstance(value.__self__, ModuleType | type | None):
        return getattr, value.__self__, value.__name__
    if isinstance(value, enum.Enum) and value.name in cls.__members__:
        return operator.getitem, cls, value.name
    if cls is weakref.ref and value() is not None:
        return weakref.ref, value()
    if cls is threading.local:  # a copy serves whichever thread makes the call
        return _namespace, dict(vars(value))
    if cls is np.ndarray and value.dtype == object:
        return _array_of_objects, value.shape, value.ravel().tolist()
    if cls in (array.array, bytearray):
        return (cls, value.typecode, value.tobytes()) if cls is array.array else (cls, bytes(value))
    if cls in (frozenset, MappingProxyType):
        return cls, set(value) if cls is frozenset else dict(value)
    return None


def _description(value: Any, own_package: str) -> Sequence[Any] | None:
    """The parts of an object that is DATA."""
    cls, package = type(value), origins.package_of(type(value))
    if isinstance(value, np.ndarray | np.void) and not np.ma.isMaskedArray(value):
        return [value.shape, np.ravel(value).tolist()] if value.dtype.hasobject else [np.asarray(value)]
    if isinstance(value, np.dtype):
        return [str(value)]
    if hasattr(cls, "iloc"):
        columns = [value] if value.ndim == 1 else [column for _, column in value.items()]
        arrays = [np.asarray(each) for each in (*value.axes, *columns)]
        return [*arrays, [axis.names[:] for axis in value.axes], [str(column.dtype) for column in columns], value.attrs]
    if package == "scipy" and hasattr(cls, "tocsr"):
        matrix = value.tocsr().sorted_indices()
        return matrix.shape, matrix.data, matrix.indices, matrix.indptr
    if package == "scipy" and cls.__name__.endswith("_frozen") and hasattr(value, "dist"):
        name = scipy_laws.standard_name(value.dist)
        return [name, value.args, value.kwds] if name else None
    if package == "fastmc" and cls.__dictoffset__ and not isinstance(value, list):
        held = getattr(value, "model_parts", None) or sorted(_attributes(value, own_package).items())
        return held if not isinstance(value, PerPath) else [value.rows, value.offset]
    return None


def _pickled(value: Any) -> Anatomy:
    try:
        recipe = None if isinstance(value, Iterator) else value.__reduce_ex__(4)
    except Exception:  # it cannot be pickled
        recipe = None
    if recipe is None or type(value) is object:
        return Anatomy(Kind.OPAQUE)
    if isinstance(recipe, str):
        return Anatomy(Kind.LIBRARY)
    padded: Sequence[Any] = (*recipe, None, None, None)
    maker, args, state, appended, pairs = padded[:5]
    entries = dict(pairs or ())
    keys, items = list(entries), list(appended or entries.values())
    return Anatomy(Kind.PICKLED, None, (maker, *args), {} if state is None else {"state": state}, keys, items)


def anatomy_of(value: Any, own_package: str) -> Anatomy:
    """Take apart anything that is not one of the ATOMS."""
    cls = type(value)
    if cls is tuple:
        return Anatomy(Kind.TUPLE, None, (cls, *value))
    if cls is list:
        return Anatomy(Kind.OBJECT, None, (cls,), items=value)
    if cls is np.ndarray and not value.dtype.hasobject:
        return Anatomy(Kind.ARRAY, (value.dtype, value.shape))
    if value is sys.modules or value is os.environ:  # each process has its own, and the tape sees what is read
        return Anatomy(Kind.LIBRARY)
    if cls is CellType:
        return Anatomy(Kind.CELL)
    if sources.is_source(value):
        return Anatomy(Kind.GENERATOR, sources.name_of(value))
    if cls is FunctionType:
        return _of_function(value, own_package)
    if isinstance(value, type | ModuleType):
        if not origins.is_part_of_model(value, own_package):
            return Anatomy(Kind.LIBRARY)
        return _of_class(value) if isinstance(value, type) else Anatomy(Kind.NAMESPACE, value.__name__)
    if (recipe := _wrapper_recipe(value)) is not None:
        return Anatomy(Kind.WRAPPER, None, recipe, own_of_member(value) if isinstance(value, enum.Enum) else {})
    if inspect.isroutine(value) or cls is np.ufunc or sources.is_standard_family(value):
        return Anatomy(Kind.LIBRARY)
    if (parts := _description(value, own_package)) is not None:
        return Anatomy(Kind.DATA, cls.__name__, parts)
    return _pickled(value) if slots_of(cls) is None else _of_plain_object(value, own_package)
