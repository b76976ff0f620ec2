"""Which real calls the evaluator may make, and which of those it can be sure to know the inputs of."""

import inspect
import operator
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import BuiltinFunctionType, ModuleType
from typing import Any

import numpy as np

from ..generators import lending
from ..reads import origins, sources
from ..values.flow import DrawsByItself, current

_CLOSED = frozenset("builtins math cmath operator _operator itertools statistics bisect _bisect numpy".split())
_PURE = _CLOSED | set("functools _functools fractions decimal collections copy dataclasses enum datetime".split())
_PURE |= {"scipy", "pandas", "fastmc"}
_READING_FILES = frozenset("load loadtxt genfromtxt fromfile fromregex memmap".split())
_EFFECTS = frozenset(
    "print input open exec eval next setattr delattr breakpoint globals locals vars id super seterr save".split()
)
_CHANGING_METHODS = frozenset(
    "append appendleft extend insert remove pop popleft popitem clear add discard update setdefault sort reverse "
    "rotate send __next__ __setitem__ __setattr__ fill put resize write".split()
)


def name_of(function: Any) -> str:
    return getattr(function, "__qualname__", None) or getattr(function, "__name__", type(function).__name__)


def package_of(function: Any) -> str:
    owner = getattr(function, "__objclass__", None) or type(getattr(function, "__self__", None))
    module = getattr(function, "__module__", None) or ("numpy" if isinstance(function, np.ufunc) else owner.__module__)
    return module.partition(".")[0]


def is_pure(function: Any) -> bool:
    if not origins.from_library(function) and isinstance(function, type) or origins.own_function(function):
        return True
    name = getattr(function, "__name__", "")
    is_method = "." in getattr(function, "__qualname__", "") and not isinstance(function, np.ufunc)
    return package_of(function) in _PURE and name not in (_CHANGING_METHODS if is_method else _EFFECTS)


def is_closed(function: Any) -> bool:
    """Whether it reads nothing but its arguments."""
    if isinstance(function, np.ufunc):
        return not all("O" in signature for signature in function.types)  # as one from `np.frompyfunc` is
    name = getattr(function, "__name__", None)
    is_ours_or_theirs = name is None or origins.own_function(function) is not None
    return not is_ours_or_theirs and package_of(function) in _CLOSED and name not in _READING_FILES


def is_inert(value: Any) -> bool:
    """Whether it is a library's class, module or the like, which is the same in every run and runs nothing unseen."""
    if isinstance(value, ModuleType | type):
        return not origins.is_users(value)
    is_bound = type(value) is BuiltinFunctionType and not isinstance(value.__self__, ModuleType | None)
    is_code = inspect.isroutine(value) or isinstance(value, np.ufunc)
    return isinstance(value, np.dtype) or is_code and not is_bound and is_closed(value)


def may_be_changed(value: Any) -> bool:
    return value is os.environ or origins.is_users(value if isinstance(value, ModuleType | type) else type(value))


def is_vast(function: Any, args: Sequence[Any]) -> bool:
    """Whether the call would keep the compiler for long, though no path may ever reach it."""
    if function in (operator.pow, pow, operator.lshift) and all(isinstance(x, int) for x in args):
        return args[1] > 100_000 and abs(args[0]) > (function is not operator.lshift)
    return False


@contextmanager
def refusing_draws(function: Any, watch: bool) -> Iterator[None]:
    """Around a real call. One result cannot stand for all paths if it was drawn."""
    if not watch:
        yield
        return
    asked: list[int] = []

    def entropy(bits: int) -> int:
        asked.append(bits)
        return secrets.randbits(bits)

    with lending.loan(entropy, sources.behind(current().tape.inventory.generators)) as loan:
        try:
            yield
        finally:
            if loan.drawn_from() or asked:
                loan.put_back()
                raise DrawsByItself(f"it calls {name_of(function)}, which draws by itself")
