"""Whose code a function, a class or a module is: the user's, a library's or fastmc's."""

import os
import sys
import sysconfig
from types import FunctionType, MethodType, ModuleType
from weakref import WeakSet

from ...internals import Dispatcher

_NUMERICAL = frozenset("numpy scipy pandas numba mpmath sympy jax torch xarray".split())
_STANDARD = sys.stdlib_module_names - {"__main__"}
_STANDARD_FOLDERS = tuple({os.path.dirname(os.__file__), sysconfig.get_path("stdlib"), sys.base_exec_prefix, "<frozen"})
# The evaluator may read these packages' code, but they hold no settings of a model, and are too large to walk.
_TOOLS = frozenset(
    "_pytest pytest hypothesis IPython networkx sklearn statsmodels matplotlib seaborn tqdm dask distributed llvmlite "
    "typing_extensions".split()
)
copied_classes: WeakSet[type] = WeakSet()  # they are the user's, even in a process that has not got their module


def package_of(value: object) -> str:
    """The name of the top package that it says it belongs to."""
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return module.partition(".")[0] if isinstance(module, str) else ""


def file_of(value: object) -> str:
    """The file that defines it, or "" if it has none."""
    if isinstance(value, FunctionType):
        return value.__globals__.get("__file__") or ""
    module = value if isinstance(value, ModuleType) else sys.modules.get(str(getattr(value, "__module__", "")))
    return getattr(module, "__dict__", {}).get("__file__") or ""


def from_library(value: object) -> bool:
    """Whether it belongs to Python or to a numerical library. A user's module may have the name of one of Python's."""
    package = package_of(value)
    if package not in _STANDARD:
        return package in _NUMERICAL
    if isinstance(value, type) and value in copied_classes:
        return False
    file = file_of(value)
    return not file or file.startswith(_STANDARD_FOLDERS) or is_installed(value)


def is_installed(value: object) -> bool:
    file = file_of(value)
    return "site-packages" in file or "dist-packages" in file


def is_tool(value: object) -> bool:
    return package_of(value) in _TOOLS and is_installed(value)


def is_users(value: object) -> bool:
    """Whether a module, a class or a function is neither a library's nor fastmc's."""
    if package_of(value) == "fastmc":  # so says a function that a docstring's example defines
        return isinstance(value, FunctionType) and value.__code__.co_filename.startswith("<doctest")
    return not from_library(value)


def is_part_of_model(value: object, own_package: str) -> bool:
    """Whether the walk goes into a module, a class or a function.

    Of the installed packages other than the model's own, it follows the functions but not the classes.
    """
    if not is_users(value):
        return False
    package = package_of(value)
    if package == own_package or not is_installed(value):
        return True
    return not is_tool(value) and not isinstance(value, type)


def own_function(value: object) -> FunctionType | None:
    """The Python function behind a plain or `@njit` function that is not a library's."""
    value = value.py_func if isinstance(value, Dispatcher) else value
    return value if isinstance(value, FunctionType) and not from_library(value) else None


def users_function(value: object) -> FunctionType | None:
    """`own_function`, unless it is one of fastmc's."""
    function = own_function(value)
    return function if function is not None and is_users(function) else None


def own_call(value: object) -> MethodType | None:
    """The `__call__` method of an object of the user's."""
    method = getattr(type(value), "__call__", None)  # noqa: B004
    return MethodType(method, value) if isinstance(method, FunctionType) and not from_library(method) else None
