"""Running real Python on known values, and taking in what it gives. The tape records all that may differ next time."""

from __future__ import annotations

import collections.abc
import inspect
import itertools
import operator
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from types import BuiltinFunctionType, MethodType
from typing import Any

import numpy as np

from ..reads import origins, sources
from ..reads.anatomy import ATOMS
from ..values import arrays, numbers, settings, tape
from ..values.arrays import Array
from ..values.containers import Dict, Iterator, List, Packed, Range
from ..values.flow import Declined, HasEffect, Marker, NeedsArena, Own, current
from ..values.settings import Setting, as_setting
from ..values.tape import Traced, plain
from . import purity
from .purity import name_of
from .registry import models

UNKNOWN = Marker("unknown")
_MOST_ITEMS = 100_000
_MOST_TRACED = 64  # numbers in a list that a call gives. A longer one is pinned as a whole


class TakesView(Declined):
    """A real call gave a view of the copy that stood for one of the function's own arrays."""


class _Varies(Exception):
    pass


def setting(value: Any) -> Any:
    """Something from outside the function's code, whose ints may differ in the next run."""
    if type(value) is tuple or isinstance(value, tuple) and hasattr(value, "_make"):
        return getattr(value, "_make", tuple)(map(setting, value))
    return as_setting(value) if type(value) is int else value


def is_plain(value: Any) -> bool:
    """Whether it is known, and holds nothing that the function made and could change."""
    return all(map(is_plain, value)) if isinstance(value, tuple) else not isinstance(value, Own)


# The steps of the tape that make real arguments, make the call, and look at its result.


def _tuple_of(cls: Any, *items: Any) -> tuple[Any, ...]:
    return getattr(cls, "_make", tuple)(items)


def _list_of(*items: Any) -> list[Any]:
    return list(items)


def _dict_of(keys: tuple[Any, ...], *values: Any) -> dict[Any, Any]:
    return dict(zip(keys, values, strict=True))


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def _invoke(function: Callable[..., Any], names: str, *values: Any) -> Any:
    """The last values are passed by those names, which are joined by spaces."""
    first = len(values) - len(names.split())
    return function(*values[:first], **dict(zip(names.split(), values[first:], strict=True)))


def _first_items(items: collections.abc.Iterator[Any]) -> list[Any]:
    return list(itertools.islice(items, _MOST_ITEMS + 1))


def _outline(value: Any) -> Hashable:
    return type(value).__name__, tuple(map(repr, value)) if isinstance(value, dict) else len(value)


def _method_of(method: Any) -> Hashable:
    return type(method).__name__, getattr(method, "__qualname__", None)


def _may_run_users_code(value: Any) -> bool:
    function = getattr(value, "__func__", None) if type(value) is MethodType else value
    is_wrapper = callable(value) and not (inspect.isroutine(value) or isinstance(value, type) or purity.is_inert(value))
    return bool(origins.users_function(function)) or purity.may_be_changed(value) or is_wrapper


class _Exchange:
    """Gives real objects for the evaluator's values, and the other way round. A real object may be `Traced`."""

    def __init__(self) -> None:
        self.tape = current().tape
        self.stand_ins: dict[int, tuple[Any, Any]] = {}  # by its id, each real object and the value that it is for
        self.iterators: list[Iterator] = []
        self.literal = True  # whether an int in the result follows from the code alone
        self.has_objects = False  # whether any may run code of its own
        self.has_strangers = False  # whether any is the user's and yet not in the inventory, and so may change unseen

    def real(self, value: Any) -> Any:
        self.literal &= type(value) in (int, bool, str, tuple, List, slice, range, Range, type(None))
        if type(value) in ATOMS or type(value) is Setting:
            return value
        if isinstance(value, tuple):
            return tape.apply(_tuple_of, type(value), *map(self.real, value)) if value else value
        if isinstance(value, slice | Range):
            ends = map(self.real, (value.start, value.stop, value.step))
            return tape.apply(slice if isinstance(value, slice) else range, *ends)
        if type(value) is np.ndarray:
            copy = tape.apply(_read_only, self._found(value))
        elif not isinstance(value, Own):
            return self._real_object(value)
        elif isinstance(value, List) and not isinstance(value.contents, Packed):
            copy = tape.apply(_list_of, *map(self.real, value.contents))
        elif isinstance(value, Dict):
            keys = tape.apply(_tuple_of, tuple, *map(self.real, value.contents))
            copy = tape.apply(_dict_of, keys, *map(self.real, value.contents.values()))
        elif isinstance(value, Iterator) and value.item is not None and isinstance(value.length, int):
            if value.length > _MOST_ITEMS or not value.is_known:
                raise _Varies
            items = tape.apply(_list_of, *[self.real(value.item(k)) for k in range(value.length)])
            self.iterators.append(value)
            return self._iterator_over(items)
        elif not isinstance(value, Array) or (copy := value.known()) is None:
            raise _Varies
        self.stand_ins[id(plain(copy))] = copy, value
        return copy

    def _iterator_over(self, items: Any) -> Traced:
        """It is a step even for known items, since each replay needs one that has not been used."""
        made = self.tape.step(iter, items)
        made.value = iter(plain(items))
        return made

    def _found(self, value: Any) -> Any:
        found = self.tape.find(value)
        if isinstance(found, Traced) and found.place in current().shuffled.holders:
            raise _Varies
        return found

    def _real_object(self, value: Any) -> Any:
        if sources.is_source(value) or current().plan.globals and _may_run_users_code(value):
            raise _Varies
        self.has_objects |= not purity.is_inert(value)
        found = self._found(value)
        self.has_strangers |= found is value and not purity.is_inert(value) and purity.may_be_changed(value)
        if type(value) is MethodType and found is value:
            return tape.apply(MethodType, self.real(value.__func__), self.real(value.__self__))
        return found

    def _alone(self, holder: Any, key: Any) -> bool:
        """Whether nothing but its holder refers to it, so that the call must have made it."""
        probe = [object()]
        return sys.getrefcount(holder[key]) <= sys.getrefcount(probe[0])

    def _owns_memory(self, array: np.ndarray) -> bool:
        probe = np.zeros(2)[:1]
        base_alone = type(array.base) is np.ndarray and sys.getrefcount(array.base) <= sys.getrefcount(probe.base)
        return array.flags.writeable and (array.base is None or base_alone and array.base.base is None)  # type: ignore[union-attr]

    def adopt(self, holder: Any, key: Any, step: Traced | None, new: bool = True) -> Any:
        """The value for `holder[key]`, which `step` gives. What the call made becomes the function's own, to change."""
        new = new and self._alone(holder, key)
        value = holder[key]
        real = value if step is None else Traced(value, step.tape, step.place)
        if type(value) in ATOMS:
            return tape.pinned(real) if type(value) is int and self.literal else settings.taken_in(real)
        if id(value) in self.stand_ins:
            self._require(operator.is_, real, self.stand_ins[id(value)][0])
            return self.stand_ins[id(value)][1]
        if type(value) is tuple or isinstance(value, tuple) and hasattr(value, "_make"):
            return _tuple_of(type(value), *self._adopt_items(real, range(len(value)), new))
        if (earlier := self.tape.find(value)) is not value:
            self._require(operator.is_, real, earlier)
            return self.tape.held_for(value)
        if type(value) is np.ndarray and value.dtype.type in numbers.KINDS:
            return self._adopt_array(real, new)
        if new and type(value) is list:
            return current().call(list, tuple(self._adopt_items(real, range(len(value)))))
        if new and type(value) is dict and all(type(name) in ATOMS or type(name) is tuple for name in value):
            return current().call(dict, Dict(dict(zip(value, self._adopt_items(real, list(value)), strict=True))))
        if new and type(value) is dict:
            return Dict({name: self.adopt(value, name, None) for name in tape.pinned(real)})
        if new and isinstance(value, collections.abc.Iterator):
            made = tape.apply(_first_items, real)
            if len(plain(made)) > _MOST_ITEMS:
                raise Declined("it loops over a very long iterator")
            return current().call(iter, tuple(self._adopt_items(made, range(len(plain(made))))))
        return value if step is None else self._adopt_object(real)

    def _require(self, function: Callable[..., Hashable], real: Any, *others: Any) -> None:
        if isinstance(real, Traced):
            self.tape.require(function, real, *others)

    def _adopt_items(self, real: Any, keys: Sequence[Any], new: bool = True) -> list[Any]:
        holder, step = plain(real), real if isinstance(real, Traced) else None
        if step is not None and len(keys) > _MOST_TRACED and all(type(holder[key]) in ATOMS for key in keys):
            self.tape.pin(step)
            step = None
        self._require(_outline, step)
        return [self.adopt(holder, key, tape.item_of(step, key), new) for key in keys]

    def _adopt_object(self, real: Traced) -> Any:
        """The evaluator may look into it in any way, so a replay must give an equal one."""
        value = real.value
        if type(value) is MethodType:
            self.tape.require(_method_of, real)
            function, owner = (tape.apply(getattr, real, name) for name in ("__func__", "__self__"))
            return MethodType(*[self.adopt([part.value], 0, part, new=False) for part in (function, owner)])
        if type(value) is BuiltinFunctionType:
            self.tape.require(_method_of, real)
        else:
            self.tape.pin(real)
        if not purity.is_inert(value):
            if type(value) not in (set, Counter):  # so that it has the same code in every evaluation
                value = real.value = current().plan.results.setdefault(real.place, value)
            self.tape.remember(value, real)
        return value

    def _adopt_array(self, real: Any, new: bool) -> Any:
        value = plain(real)
        if value.ndim == 0:
            return settings.derived(operator.getitem, real, ())
        if new and self._owns_memory(value):
            return arrays.adopted(real)
        stand_ins = [(plain(copy), own) for copy, own in self.stand_ins.values()]
        if any(isinstance(own, Array) and np.may_share_memory(value, copy) for copy, own in stand_ins):
            raise TakesView("it takes a view of an array in a way that has no vector form")
        if isinstance(real, Traced):
            self.tape.require(operator.attrgetter("dtype", "shape"), real)
            value = real.value = current().plan.results.setdefault(real.place, value)
            self.tape.remember(value, real)
        return value


def call(function: Any, args: Sequence[Any], options: dict[str, Any], unseen: bool = False) -> Any:
    """What a real call gives, or UNKNOWN if an argument varies. One that is `unseen` is made again on each run."""
    exchange, flow = _Exchange(), current()
    try:
        given = [exchange.real(x) for x in (*args, *options.values())]
        literal, has_objects = exchange.literal, exchange.has_objects
        callee = exchange.real(function)
    except _Varies:
        return UNKNOWN
    exchange.literal = literal
    if not purity.is_pure(function):
        if id(owner := getattr(function, "__self__", None)) in flow.made:
            raise NeedsArena(f"it changes a {type(owner).__name__}", owner)
        raise HasEffect(f"it calls {name_of(function)}, which has an effect or depends on more than its arguments")
    flow.doubt(purity.is_vast(function, given))
    for iterator in exchange.iterators:
        iterator.consume()
    operands, unseen = (callee, " ".join(options), *given), unseen or not purity.is_closed(function)
    unseen |= exchange.has_strangers
    is_recorded = unseen or tape.tape_of(operands) is not None
    copies = [plain(copy) for copy, _ in exchange.stand_ins.values()]
    before = [(copy, type(copy)(copy)) for copy in copies if isinstance(copy, list | dict)]
    try:
        with np.errstate(all="ignore"), purity.refusing_draws(function, watch=unseen or has_objects):
            result = [_invoke(*map(plain, operands))]
    except Declined:
        raise
    except Exception as error:  # so will the interpreter, for the lanes that come here
        if is_recorded:
            flow.tape.note_failure(error, _invoke, *operands, unseen=unseen)
        flow.throw(type(error))
    if any(len(now) != len(then) or any(map(operator.is_not, now, then)) for now, then in before):
        raise Declined(f"it has {name_of(function)} change a list")
    del before, copies
    adopted = exchange.adopt(result, 0, flow.tape.step(_invoke, *operands, unseen=unseen) if is_recorded else None)
    if type(adopted) in (set, Counter) and (made := [x for x in args if id(x) in flow.made]):
        flow.made[id(adopted)] = (
            frozenset().union(*map(flow.sites_of, made)),
            adopted,
        )  # it moves to the arena if they do
    return adopted


def read(compute: Callable[[], Any]) -> Any:
    """What some real Python gives. If it raises, so will the interpreter for the lanes that come here."""
    try:
        with np.errstate(all="ignore"):
            return compute()
    except Exception:
        return current().fail()


def _real(value: Any) -> Any:
    try:
        return _Exchange().real(value)
    except _Varies:
        raise Declined("it needs a plain value where it has one that varies during the run") from None


def array_from(function: Callable[..., np.ndarray], *args: Any) -> Any:
    """The real array that a NumPy function gives for known arguments. It may be `Traced`."""
    given = list(map(_real, args))
    return read(lambda: tape.apply(function, *given))


def value_of(value: Any) -> Any:
    """The real object, for an argument that must not vary."""
    if type(value) is tuple:
        return tuple(map(value_of, value))
    real = _real(value)
    if isinstance(real, Traced) and current().tape.inventory.entry_of(value) and type(value) is not np.ndarray:
        return value  # the inventory's key covers it
    return tape.pinned(real)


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
