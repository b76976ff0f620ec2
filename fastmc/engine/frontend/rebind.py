"""What a Python function refers to, and copies of it that refer to something else."""

import builtins
import dis
import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.core.dispatcher import Dispatcher

Attributes = dict[str, "Attributes"]  # `a.b.c` and `a.d` give a the attributes {"b": {"c": {}}, "d": {}}

_LIBRARIES = {*sys.stdlib_module_names, *"numpy scipy pandas numba mpmath sympy jax torch xarray".split()} - {
    "__main__"
}
_NOT_USERS = {*_LIBRARIES, "fastmc"}
_MISSING = object()
DATA = (int, float, complex, str, bytes, type(None), np.generic, np.ndarray, range, slice)


class References(NamedTuple):
    globals: Attributes
    variables: Attributes  # arguments, locals and closure cells
    catches: bool  # whether it has a `try`
    operations: frozenset[str]  # the name of every attribute that it reads, and "@" if it uses that
    strings: frozenset[str]  # among its constants
    imports: dict[str, str]  # by the variable that holds it, the full name of what it imports


@functools.lru_cache(maxsize=4096)
def references(code: CodeType) -> References:
    """The names that `code` and the functions inside it load, with the attributes that they read from each."""
    found: dict[bool, Attributes] = {True: {}, False: {}}
    pending, handlers, module, imported = [code], 0, "", ""
    operations, strings, imports = set(), set(), {}
    while pending:
        block = pending.pop()
        pending += [constant for constant in block.co_consts if isinstance(constant, CodeType)]
        latest: Attributes = {}
        for instruction in dis.get_instructions(block):
            op, name = instruction.opname, instruction.argval
            if op == "IMPORT_NAME":
                module, imported = name, name.partition(".")[0]
            elif op == "IMPORT_FROM":
                imported = module if module.endswith(f".{name}") else f"{module}.{name}"
            elif imported and op.startswith("STORE_"):
                imports[name if isinstance(name, str) else name[0]], imported = imported, ""
            elif op == "LOAD_CONST" and isinstance(name, str):
                strings.add(name)
            handlers += (op == "PUSH_EXC_INFO") - (op == "WITH_EXCEPT_START")
            if op in ("LOAD_ATTR", "LOAD_METHOD") or instruction.argrepr in ("@", "@="):
                operations.add(name if isinstance(name, str) else "@")
            if op in ("LOAD_GLOBAL", "LOAD_DEREF") or "LOAD_FAST" in op:
                latest = found[op == "LOAD_GLOBAL"].setdefault(name if isinstance(name, str) else name[-1], {})
            elif op in ("LOAD_ATTR", "LOAD_METHOD"):
                latest = latest.setdefault(name, {})
            elif op != "EXTENDED_ARG":
                latest = {}
    return References(found[True], found[False], handlers > 0, frozenset(operations), frozenset(strings), imports)


def _package_of(value: Any) -> str:
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return module.partition(".")[0] if isinstance(module, str) else ""


def from_library(value: Any) -> bool:
    """Whether it belongs to Python or to a numerical library, and so is not part of the model."""
    return _package_of(value) in _LIBRARIES


def is_users(value: Any) -> bool:
    """Whether a module, a class or a function is neither a library's nor fastmc's."""
    return _package_of(value) not in _NOT_USERS


def own_function(value: Any) -> FunctionType | None:
    """The Python function behind a plain or `@njit` function of the user's."""
    value = value.py_func if isinstance(value, Dispatcher) else value
    return value if isinstance(value, FunctionType) and not from_library(value) else None


def users_function(value: Any) -> FunctionType | None:
    """`own_function`, unless it is one of fastmc's."""
    value = value.py_func if isinstance(value, Dispatcher) else value
    return value if isinstance(value, FunctionType) and is_users(value) else None


def own_call(value: Any) -> MethodType | None:
    """The `__call__` method of an object of the user's."""
    method = getattr(type(value), "__call__", None)  # noqa: B004
    return MethodType(method, value) if isinstance(method, FunctionType) and not from_library(method) else None


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return _MISSING


def _global(function: FunctionType, name: str) -> Any:
    return function.__globals__.get(name, getattr(builtins, name, _MISSING))


def outside_names(function: FunctionType) -> Iterator[tuple[str, Any, Attributes]]:
    """Each global and closure variable that it reads: the name, the value, and the attributes that it takes."""
    used = references(function.__code__)
    for name, attributes in used.globals.items():
        yield name, _global(function, name), attributes
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        yield name, _contents(cell), used.variables.get(name, {})


def rebuild(
    function: FunctionType,
    translate: Callable[[Any, Attributes], Any],
    done: dict[Any, Any],
    wrap: Callable[[FunctionType], Any] = lambda copy: copy,
) -> Any:
    """A copy of `function` whose globals, closure and defaults have been through `translate`."""
    if function in done:
        return done[function]
    code, used = function.__code__, references(function.__code__)
    cells = tuple(CellType() for _ in code.co_freevars)
    copy = FunctionType(code, {"__name__": function.__module__}, function.__name__, None, cells)
    if function.__defaults__:
        names = code.co_varnames[: code.co_argcount][-len(function.__defaults__) :]
        defaults = zip(function.__defaults__, names, strict=True)
        copy.__defaults__ = tuple(translate(value, used.variables.get(name, {})) for value, name in defaults)
    if function.__kwdefaults__:
        copy.__kwdefaults__ = {name: translate(value, {}) for name, value in function.__kwdefaults__.items()}
    done[function] = wrap(copy)  # before the rest, which may lead back here
    for name, attributes in used.globals.items():
        if (value := _global(function, name)) is not _MISSING:
            copy.__globals__[name] = translate(value, attributes)
    for name, old, new in zip(code.co_freevars, function.__closure__ or (), cells, strict=True):
        if (value := _contents(old)) is not _MISSING:
            new.cell_contents = translate(value, used.variables.get(name, {}))
    return done[function]


def self_attributes(method: MethodType) -> Attributes:
    """What a method reads from its object."""
    code = getattr(method.__func__, "__code__", None)
    return references(code).variables.get(code.co_varnames[0], {}) if code and code.co_argcount else {}


def reachable(value: Any, name: str, attributes: Attributes, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each object other than plain data that a function can be seen to use, with the name that it goes by."""
    if isinstance(value, DATA) or value is _MISSING:
        return
    if isinstance(value, tuple | list | dict):
        for entry in value.values() if isinstance(value, dict) else value[:64]:
            if not isinstance(entry, tuple | list | dict):
                yield from reachable(entry, name, {}, seen)
        return
    yield name, value
    for attribute, further in attributes.items():
        with suppress(Exception):  # a property may raise
            yield from reachable(getattr(value, attribute, _MISSING), f"{name}.{attribute}", further, seen)
    if (function := own_function(value)) is not None:
        if function not in seen and users_function(function):
            seen.add(function)
            for label, used, further in outside_names(function):
                yield from reachable(used, label, further, seen)
            yield from reachable(function.__defaults__, "a default argument", {}, seen)
    elif isinstance(value, functools.partial):
        yield from reachable((value.func, *value.args, *value.keywords.values()), name, {}, seen)
    elif (method := value if isinstance(value, MethodType) else own_call(value)) is not None:
        key = method.__func__, id(method.__self__)
        if key not in seen and own_function(method.__func__):
            seen.add(key)
            yield from reachable(method.__func__, name, {}, seen)
            yield from reachable(method.__self__, "self", self_attributes(method), seen)


def snapshot(function: Any, replace: Callable[[Any], Any] = lambda value: value) -> Any:
    """A plain Python copy of the function and its helpers, tied to the present values of their globals."""
    done: dict[Any, Any] = {}

    def translate(value: Any, attributes: Attributes) -> Any:
        if (own := users_function(value)) is not None:
            return rebuild(own, translate, done)
        if isinstance(value, MethodType) and own_function(value.__func__):
            return MethodType(translate(value.__func__, {}), value.__self__)
        if isinstance(value, functools.partial):
            return functools.partial(
                translate(value.func, {}), *[translate(x, {}) for x in value.args], **value.keywords
            )
        if isinstance(value, ModuleType) and attributes and not from_library(value) and value.__name__ != "fastmc":
            return stand_in(value, attributes, translate)
        return replace(value)

    return translate(function, {})


def stand_in(value: Any, attributes: Attributes, translate: Callable[[Any, Attributes], Any]) -> ModuleType:
    """A module that holds the translated attributes. Numba reads a module's attributes, but no other object's."""
    module = ModuleType("stand-in")
    for name, further in attributes.items():
        if hasattr(value, name):
            setattr(module, name, translate(getattr(value, name), further))
    return module
