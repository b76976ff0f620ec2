"""Deciding how to evaluate a call: by the function's own bytecode, by a model from the library, or for real."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ...internals import Dispatcher
from ..library import (
    catalogue,
    defaults,
    draws,
    elementwise,
    known,
    labelled,
    objects,
    registry,
    sequences,
    tabulating,
    texts,
)
from ..reads import origins, sources
from ..reads.anatomy import CACHED
from ..values import control, numbers
from ..values.containers import AnyInstance, Choice, Closure, Partial
from ..values.flow import Declined, DrawsByItself, HasEffect, NeedsArena, Own, current
from ..values.symbols import Symbol
from . import frames

is_strict = False  # the tests set it, so that a fault in a model is an error and not a reason to decline
# What a model may raise when it is given arguments that it was not written for.
_UNMODELLED = (TypeError, ValueError, AttributeError, LookupError, AssertionError, NotImplementedError)


def _is_refusal(error: Exception) -> bool:
    """Whether a model lacks that form of the call, as against having a fault."""
    return isinstance(error, NotImplementedError) or isinstance(error, TypeError) and " argument" in str(error)


def _closure(function: FunctionType) -> Closure:
    defaults, cells = function.__defaults__ or (), function.__closure__ or ()
    return Closure(function.__code__, function.__globals__, defaults, function.__kwdefaults__, cells)


def _unwrapped(function: Any) -> Partial | None:
    """What a wrapper, a bound method or a callable object stands for."""
    if isinstance(function, Partial):
        return function
    if isinstance(function, MethodType):
        return Partial(function.__func__, (function.__self__,))
    if isinstance(function, functools.partial):
        options = {name: known.setting(x) for name, x in function.keywords.items()}
        return Partial(function.func, known.setting(function.args), options)
    if isinstance(function, CACHED) and current().tape.inventory.may_draw(function):
        raise HasEffect("it calls a function that caches what it draws")
    if isinstance(function, CACHED):  # to call itself with no cache could take for ever
        current().cached.add(getattr(function.__wrapped__, "__code__", None))
    if isinstance(function, Dispatcher | CACHED):  # type: ignore[arg-type]
        return Partial(getattr(function, "py_func", None) or function.__wrapped__, ())
    cls = function.cls if isinstance(function, AnyInstance) else type(function)
    if not isinstance(function, type) and isinstance(method := getattr(cls, "__call__", None), FunctionType):  # noqa: B004
        return Partial(method, (function,))
    return None


def _has_hooks(cls: type) -> bool:
    """Whether code of the user's runs unseen when an object of that class is made, or an attribute is read or set."""
    methods = [getattr(cls, "__getattr__", None), cls.__getattribute__, type(cls).__call__]
    kinds = {type(value) for each in cls.__mro__ for value in vars(each).values()}
    methods += [getattr(kind, name, None) for kind in kinds for name in ("__get__", "__set__")]
    return any(map(origins.users_function, methods))


def _construct(cls: type, args: Sequence[Any], options: dict[str, Any]) -> Any:
    if issubclass(cls, tuple) and hasattr(cls, "_fields"):
        return cls(*args, **options)
    if cls.__new__ is not object.__new__ or _has_hooks(cls):
        raise Declined(f"it makes a {cls.__name__}")
    has_init = cls.__init__ is not object.__init__ or args or options  # type: ignore[misc]
    return objects.new_object(cls, lambda made: has_init and call(cls.__init__, made, *args, **options))  # type: ignore[misc]


def _users(function: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
    """A user's function or class. If it is declined, it can still be called for real on known arguments."""
    flow = current()
    restore = flow.checkpoint() if flow.frames and all(map(known.is_plain, (*args, *options.values()))) else None
    try:
        if isinstance(function, type):
            return _construct(function, args, options)
        return frames.run(_closure(function), args, options)
    except Declined as declined:
        if type(declined) is NeedsArena and flow.plan.uses_arena:
            raise
        if restore is None or isinstance(declined, HasEffect) or not flow.may_call_users:
            raise
        if flow.tape.inventory.may_draw(function):
            raise
        restore()
        try:
            result = known.call(function, args, options)
        except DrawsByItself:  # perhaps from a generator that it was passed
            if not isinstance(declined, NeedsArena):
                raise
            result = known.UNKNOWN
        if result is known.UNKNOWN:
            raise
        return result


def _is_our_class(function: Any) -> bool:
    return isinstance(function, type) and function.__module__.startswith(known.__package__)


def _library(function: Any, model: registry.Model | None, args: Sequence[Any], options: dict[str, Any]) -> Any:
    is_never_real = model and model.always or _is_our_class(function)
    try:
        if not is_never_real and (result := known.call(function, args, options)) is not known.UNKNOWN:
            return result
    except known.TakesView:
        if model is None:
            raise
    if model is not None and (result := labelled.call_of_numpy(function, args, options)) is not known.UNKNOWN:
        return result
    if model is not None:
        return frames.run(_closure(model.code), args, options) if model.in_python else model.code(*args, **options)
    if isinstance(function, np.ufunc):
        return elementwise.apply_ufunc(function, *args, **options)
    if origins.own_function(function):  # one of fastmc's
        return frames.run(_closure(function), args, options)
    if isinstance(function, type) and (not origins.from_library(function) or hasattr(function, "_fields")):
        return _construct(function, args, options)
    raise Declined(f"it calls {known.name_of(function)}, which has no vector form")


def _is_ours(function: Any, model: registry.Model | None) -> bool:
    """Whether it is fastmc's own code, which is evaluated as a user's is, with choices for arguments too."""
    return model is None and bool(origins.own_function(function) or _is_our_class(function))


def _may_be_tabulated(function: Any, model: registry.Model | None) -> bool:
    """Not if it is one of the evaluator's own, changes an argument, or gives something that may be changed."""
    return model is None or not model.always or function in tabulating.READING


def call(function: Any, /, *args: Any, **options: Any) -> Any:
    if isinstance(function, Closure):
        return frames.run(function, args, options)
    if isinstance(function, Choice):
        return control.distribute(lambda option: call(option, *args, **options), function)
    if (drawing := sources.method_of_generator(function)) is not None:
        return call(draws.method_of_view(*drawing), *args, **options)
    model = registry.MODELS.get(id(function)) or catalogue.load_for(function)
    if model is None:
        if (inner := _unwrapped(function)) is not None:
            return call(inner.function, *inner.args, *args, **{**(inner.keywords or {}), **options})
        if isinstance(function, Own) or numbers.is_scalar(function):
            current().fail()
        if origins.users_function(function) or isinstance(function, type) and origins.is_users(function):
            return _users(function, args, options)
    args = tuple(map(sequences.afresh, args)) if current().views else args
    if (function is operator.add or function is operator.iadd) and tabulating.joins_texts(*args):
        return call(texts.joined, *args)
    for x in args if function is not operator.getitem else ():
        defaults.note_inspected(x)
    given = *args, *options.values()
    if any(isinstance(x, Choice) for x in given) and not _is_ours(function, model):
        again = lambda *xs: call(function, *xs[: len(args)], **dict(zip(options, xs[len(args) :], strict=True)))
        if Symbol in map(type, given) and Choice not in map(type, given) and _may_be_tabulated(function, model):
            result = tabulating.call(function, args, options, sequences.get_item)
            if result is not known.UNKNOWN:
                return result
        for k, x in enumerate(given):
            if isinstance(x, Choice) and not (
                model and (model.takes_symbols if type(x) is Symbol else model.takes_choices)
            ):
                return control.choose(
                    [(flag, partial(again, *given[:k], option, *given[k + 1 :])) for flag, option in x.options]
                )
    try:
        return _library(function, model, args, options)
    except _UNMODELLED as error:
        if is_strict and not _is_refusal(error):
            raise AssertionError(f"the model of {known.name_of(function)} has a fault") from error
        raise Declined(f"it calls {known.name_of(function)} in a way that has no vector form") from error
