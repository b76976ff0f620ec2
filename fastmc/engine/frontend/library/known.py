"""Running real Python on known values, and taking in what it gives."""

from __future__ import annotations

import collections.abc
import itertools
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import escapes, rebind
from ..values import arrays, numbers
from ..values.arrays import Array
from ..values.containers import Dict, Iterator, List, Packed, Range
from ..values.flow import Declined, HasEffect, Marker, Own, current
from ..values.numbers import Setting
from .registry import models

UNKNOWN = Marker("unknown")
_MOST_ITEMS = 100_000
_PURE = set(
    "builtins math cmath operator _operator itertools functools _functools statistics bisect _bisect fractions decimal "
    "collections copy dataclasses enum datetime numpy scipy pandas fastmc".split()
)
_EFFECTS = set(
    "print input open exec eval next setattr delattr breakpoint globals locals vars id super seterr save".split()
)
_CHANGING_METHODS = set(
    "append appendleft extend insert remove pop popleft popitem clear add discard update setdefault sort reverse "
    "rotate send __next__ __setitem__ __setattr__ fill put resize write".split()
)


class _Varies(Exception):
    pass


def name_of(function: Any) -> str:
    return getattr(function, "__qualname__", None) or getattr(function, "__name__", type(function).__name__)


def setting(value: Any) -> Any:
    """Something from outside the function's code, whose ints may differ in the next run."""
    if type(value) is tuple or isinstance(value, tuple) and hasattr(value, "_make"):
        return getattr(value, "_make", tuple)(map(setting, value))
    return Setting(value) if type(value) is int else value


def is_plain(value: Any) -> bool:
    """Whether it is known, and holds nothing that the function made and could change."""
    return all(map(is_plain, value)) if isinstance(value, tuple) else not isinstance(value, Own)


class _Exchange:
    """Gives real objects for the evaluator's values, and the other way round."""

    def __init__(self) -> None:
        self.stand_ins: dict[int, tuple[Any, Any]] = {}  # by its id, each real object and the value that it is for
        self.iterators: list[Iterator] = []
        self.literal = True  # whether an int in the result follows from the code alone

    def real(self, value: Any) -> Any:
        self.literal &= type(value) in (int, bool, str, tuple, List, slice, range, Range, type(None))
        if type(value) is Setting:
            return int(value)
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(self.real, value)) if value else value
        if isinstance(value, slice | Range):
            return (slice if isinstance(value, slice) else range)(*self.real((value.start, value.stop, value.step)))
        if type(value) is np.ndarray:
            copy: Any = value.view()
            copy.flags.writeable = False
        elif not isinstance(value, Own):
            return value
        elif isinstance(value, List) and not isinstance(value.contents, Packed):
            copy = list(map(self.real, value.contents))
        elif isinstance(value, Dict):
            copy = {name: self.real(x) for name, x in value.contents.items()}
        elif isinstance(value, Iterator) and value.item is not None and isinstance(value.length, int):
            if value.length > _MOST_ITEMS or not value.is_known:
                raise _Varies
            items = [self.real(value.item(k)) for k in range(value.length)]
            self.iterators.append(value)
            return iter(items)
        elif not isinstance(value, Array) or (copy := value.known()) is None:
            raise _Varies
        self.stand_ins[id(copy)] = copy, value
        return copy

    def _alone(self, holder: Any, key: Any) -> bool:
        """Whether nothing but its holder refers to it, so that the call must have made it."""
        probe = [object()]
        return sys.getrefcount(holder[key]) <= sys.getrefcount(probe[0])

    def _owns_memory(self, array: np.ndarray) -> bool:
        probe = np.zeros(2)[:1]
        base_alone = type(array.base) is np.ndarray and sys.getrefcount(array.base) <= sys.getrefcount(probe.base)
        return array.flags.writeable and (array.base is None or base_alone and array.base.base is None)  # type: ignore[union-attr]

    def adopt(self, holder: Any, key: Any, new: bool = True) -> Any:
        """The value for `holder[key]`. What the call made becomes the function's own, to change as it likes."""
        new = new and self._alone(holder, key)
        value = holder[key]
        if id(value) in self.stand_ins:
            return self.stand_ins[id(value)][1]
        if type(value) is int:
            return value if self.literal else Setting(value)
        if type(value) is tuple or isinstance(value, tuple) and hasattr(value, "_make"):
            return getattr(value, "_make", tuple)([self.adopt(value, k, new) for k in range(len(value))])
        if type(value) is np.ndarray and value.dtype.type in numbers.KINDS:
            return self._adopt_array(value, new)
        if new and type(value) is list:
            return List(tuple([self.adopt(value, k) for k in range(len(value))]))
        if new and type(value) is dict:
            return Dict({name: self.adopt(value, name) for name in value})
        if new and isinstance(value, collections.abc.Iterator):
            made = list(itertools.islice(value, _MOST_ITEMS + 1))
            if len(made) > _MOST_ITEMS:
                raise Declined("it loops over a very long iterator")
            items = tuple([self.adopt(made, k) for k in range(len(made))])
            return current().call(iter, items)
        return value

    def _adopt_array(self, value: np.ndarray, new: bool) -> Any:
        if value.ndim == 0:
            return value[()]
        if new and self._owns_memory(value):
            return arrays.adopted(value)
        if any(isinstance(own, Array) and np.may_share_memory(value, copy) for copy, own in self.stand_ins.values()):
            raise Declined("it takes a view of an array in a way that has no vector form")
        return value


def _is_pure(function: Any) -> bool:
    owner = getattr(function, "__objclass__", None) or type(getattr(function, "__self__", None))
    module = getattr(function, "__module__", None) or ("numpy" if isinstance(function, np.ufunc) else owner.__module__)
    if not rebind.from_library(function) and isinstance(function, type) or rebind.own_function(function):
        return True
    name = getattr(function, "__name__", "")
    is_method = "." in getattr(function, "__qualname__", "") and not isinstance(function, np.ufunc)
    changes = name in (_CHANGING_METHODS if is_method else _EFFECTS)
    return module.partition(".")[0] in _PURE and not changes


def _is_vast(function: Any, args: Sequence[Any]) -> bool:
    """Whether the call would keep the compiler for long, though no path may ever reach it."""
    if function in (operator.pow, pow, operator.lshift) and all(isinstance(x, int) for x in args):
        return args[1] > 100_000 and abs(args[0]) > (function is not operator.lshift)
    return False


def call(function: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
    """What a real call gives, or UNKNOWN if an argument varies."""
    exchange, flow = _Exchange(), current()
    try:
        given, named = exchange.real(tuple(args)), {name: exchange.real(x) for name, x in options.items()}
    except _Varies:
        return UNKNOWN
    if escapes.is_random(function):
        raise escapes.EscapesSeed(name_of(function))
    if not _is_pure(function):
        raise HasEffect(f"it calls {name_of(function)}, which has an effect or depends on more than its arguments")
    flow.doubt(_is_vast(function, given))
    for iterator in exchange.iterators:
        iterator.consume()
    before = [(copy, type(copy)(copy)) for copy, _ in exchange.stand_ins.values() if isinstance(copy, list | dict)]
    result = [read(lambda: function(*given, **named))]
    if any(len(now) != len(then) or any(map(operator.is_not, now, then)) for now, then in before):
        raise Declined(f"it has {name_of(function)} change a list")
    del before
    return exchange.adopt(result, 0)


def read(compute: Callable[[], Any]) -> Any:
    """What some real Python gives. If it raises, so will the interpreter for the lanes that come here."""
    try:
        with np.errstate(all="ignore"):
            return compute()
    except Exception:
        return current().fail()


def value_of(value: Any) -> Any:
    """The real object, for an argument that must not vary."""
    try:
        return _Exchange().real(value)
    except _Varies:
        raise Declined("it needs a plain value where it has one that varies during the run") from None


@models(takes_choices=True)
def is_known(value: Any) -> bool:
    try:
        _Exchange().real(value)
    except _Varies:
        return False
    return True


def key(value: Any) -> Any:
    """For a dict."""
    if not is_plain(value):
        raise Declined("it has a dict whose keys vary")
    return value_of(value)
