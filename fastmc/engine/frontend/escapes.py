"""Finding draws that a run's seed does not control, by reading a function and all that it can reach."""

import functools
import inspect
import pkgutil
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from . import rebind

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_RANDOM_MODULES = ("random", "_random", "secrets", "numpy.random", "scipy.stats._qmc")
_DRAWING_METHODS = {"scipy": ("rvs", "sample", "resample", "random"), "pandas": ("sample",), "fastmc": ("sample",)}
_DRAWING = {"rvs", "sample", "resample"}
_HARMLESS = (np.random.Generator, np.random.SeedSequence)  # classes, as in `isinstance`
_LOOKED_AT = 64  # items of a list


class EscapesSeed(Exception):
    """Its text names the source of the draws."""


def is_random(value: Any) -> bool:
    """Whether it is a source of random numbers, or a function or method that draws from one."""
    owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
    if isinstance(value, _GENERATORS) or isinstance(owner, _GENERATORS):
        return True
    if isinstance(value, ModuleType):
        return value.__name__ in _RANDOM_MODULES
    if not (inspect.isroutine(value) or isinstance(value, type)) or value in _HARMLESS:
        return False
    module, name = getattr(value, "__module__", None) or "", getattr(value, "__name__", "")
    library = module.partition(".")[0]
    return f"{module}.".startswith(tuple(f"{each}." for each in _RANDOM_MODULES)) or (
        name in _DRAWING_METHODS.get(library, ()) or name in ("urandom", "uuid4") and rebind.from_library(value)
    )


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


class _Search:
    """It follows an attribute or a key of any object if some function that it has reached names that.

    Of the installed packages, it reads only the one that the function belongs to.
    """

    def __init__(self, function: Any) -> None:
        self.package = _package(function)
        self.names: set[str] = {"__call__", "__init__", "__post_init__", "__getitem__"}
        self.found: dict[int, tuple[str, Any]] = {}

    def visit(self, label: str, value: Any) -> None:
        if isinstance(value, rebind.DATA) or id(value) in self.found:
            return
        if is_random(value):
            raise EscapesSeed(label)
        self.found[id(value)] = label, value
        if (function := rebind.users_function(value)) is not None:
            if "site-packages" not in function.__code__.co_filename or _package(function) == self.package:
                self._visit_function(function)
        elif isinstance(value, MethodType):
            self.visit(label, (value.__func__, value.__self__))
        elif isinstance(value, functools.partial):
            self.visit(label, (value.func, value.args, *value.keywords.values()))
        elif isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            self.visit(label, [getattr(value, name, None) for name in ("fget", "__func__", "func")])
        elif isinstance(value, tuple | list):
            for item in value[:_LOOKED_AT]:
                self.visit(label, item)

    def _visit_function(self, function: Any) -> None:
        used = rebind.references(function.__code__)
        self.names |= used.operations | used.strings
        for name, value, attributes in rebind.outside_names(function):
            self._visit_chain(name, value, attributes)
        self.visit("a default argument", (function.__defaults__, *(function.__kwdefaults__ or {}).values()))
        for variable, name in used.imports.items():
            with suppress(ImportError, AttributeError, ValueError):
                self._visit_chain(name, pkgutil.resolve_name(name), used.variables.get(variable, {}))
        if "rvs" in used.operations:
            self.found[id(used)] = "rvs", used

    def _visit_chain(self, label: str, value: Any, attributes: rebind.Attributes) -> None:
        if not attributes or not isinstance(value, ModuleType):
            self.visit(label, value)
        for name, further in attributes.items() if isinstance(value, ModuleType) else ():
            self._visit_chain(f"{label}.{name}", getattr(value, name, None), further)

    def _members(self, label: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, dict) and value is not sys.modules:
            yield from ((label, x) for key, x in value.items() if not isinstance(key, str) or key in self.names)
        elif not inspect.isroutine(value) and not isinstance(value, tuple | list | np.ufunc):
            own = rebind.is_users(value if isinstance(value, type | ModuleType) else type(value))
            named = self.names if own or isinstance(value, SimpleNamespace) else self.names & _DRAWING
            for name in sorted(named) if own or not isinstance(value, ModuleType) else ():
                yield f"{label}.{name}", inspect.getattr_static(value, name, None)

    def finish(self) -> None:
        size = None
        while size != (size := (len(self.found), len(self.names))):
            for label, value in list(self.found.values()):
                for member in self._members(label, value):
                    self.visit(*member)
        functions = [value for _, value in self.found.values() if rebind.users_function(value)]
        if any(label == "rvs" for label, _ in self.found.values()) and all(f.__name__ != "rvs" for f in functions):
            raise EscapesSeed("the rvs of a distribution")


def check(function: Any, args: list[Any]) -> None:
    """Raise `EscapesSeed` if the function can be seen to draw by itself."""
    search = _Search(function)
    search.visit(getattr(function, "__name__", "a generator"), function)
    for k, value in enumerate(args):
        search.visit(f"args[{k}]", tuple(value.values()) if isinstance(value, dict) else value)
    search.finish()
