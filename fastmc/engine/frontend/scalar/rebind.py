"""Copies of a function that refer to other objects, for Numba, which reads globals and modules but little else."""

import builtins
from collections.abc import Callable, Iterable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..reads.references import Chain, references

Attributes = dict[str, "Attributes"]  # `a.b.c` and `a.d` give a the attributes {"b": {"c": {}}, "d": {}}
_MISSING = object()
DATA = (int, float, complex, str, bytes, type(None), np.generic, np.ndarray, range, slice)


def _tree(chains: Iterable[Chain]) -> Attributes:
    tree: Attributes = {}
    for chain in chains:
        branch = tree
        for name in chain:
            branch = branch.setdefault(name, {})
    return tree


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return _MISSING


def _global(function: FunctionType, name: str) -> Any:
    return function.__globals__.get(name, getattr(builtins, name, _MISSING))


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
        copy.__defaults__ = tuple(translate(value, _tree(used.variables.get(name, ()))) for value, name in defaults)
    if function.__kwdefaults__:
        copy.__kwdefaults__ = {name: translate(value, {}) for name, value in function.__kwdefaults__.items()}
    done[function] = wrap(copy)  # before the rest, which may lead back here
    for name, chains in used.globals.items():
        if (value := _global(function, name)) is not _MISSING:
            copy.__globals__[name] = translate(value, _tree(chains))
    for name, old, new in zip(code.co_freevars, function.__closure__ or (), cells, strict=True):
        if (value := _contents(old)) is not _MISSING:
            new.cell_contents = translate(value, _tree(used.variables.get(name, ())))
    return done[function]


def self_attributes(method: MethodType) -> Attributes:
    """What a method reads from its object."""
    code = getattr(method.__func__, "__code__", None)
    return _tree(references(code).variables.get(code.co_varnames[0], ())) if code and code.co_argcount else {}


def stand_in(value: Any, attributes: Attributes, translate: Callable[[Any, Attributes], Any]) -> ModuleType:
    """A module that holds the translated attributes. Numba reads a module's attributes, but no other object's."""
    module = ModuleType("stand-in")
    for name, further in attributes.items():
        if hasattr(value, name):
            setattr(module, name, translate(getattr(value, name), further))
    return module
