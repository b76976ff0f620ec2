"""Compiling a function that cannot be traced into scalar code, which a lane program calls for each lane.

Numba freezes globals, so compiled code is kept under a fingerprint of the function and all that it refers to.
"""

import functools
import hashlib
import math
import re
import warnings
from collections.abc import Sequence
from types import MethodType, ModuleType
from typing import Any

import numba
import numpy as np
import scipy.special
from numba import types
from numba.core.errors import NumbaWarning
from numba.np.numpy_support import as_dtype

from ..errors import NotCompilableError
from ..lanes import jit
from ..recent import Recent
from . import loops, packing, rebind
from .packing import store

_SPECIAL = {"erf": math.erf, "erfc": math.erfc, "gammaln": math.lgamma, "gamma": math.gamma}
_REPLACED = {**loops.REPLACED, **{id(getattr(scipy.special, name)): function for name, function in _SPECIAL.items()}}
_compiled = Recent(256)


def _jitted(function: Any) -> Any:
    options = {
        "forceinline": len(function.__code__.co_code) < 1000,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "pipeline_class": loops.Pipeline,
    }
    return numba.njit(boundscheck=True, **options, **jit.OPTIONS)(function)


def _with_leading(function: Any, leading: tuple[Any, ...]) -> Any:
    for value in leading:
        function = (lambda inner, first: _jitted(lambda *rest: inner(first, *rest)))(function, value)
    return function


class Freezer:
    """Gives the form that Numba can compile of anything that a function refers to, and notes it in `key`."""

    def __init__(self) -> None:
        self.key: list[Any] = []
        self._done: dict[Any, Any] = {}

    def __call__(self, value: Any, attributes: rebind.Attributes | None = None) -> Any:
        if isinstance(value, np.ndarray):
            self.key.append((value.dtype, value.shape, hashlib.sha1(value.tobytes(), usedforsecurity=False).digest()))
            return value.copy()
        if isinstance(value, rebind.DATA):
            self.key.append(repr(value))
            return value
        if isinstance(value, dict) and (entry := packing.record(value)) is not None:
            return self(entry)[0]
        if isinstance(value, list) and value and all(isinstance(entry, int | float | np.number) for entry in value):
            return self(np.array(value))
        if isinstance(value, tuple | list):
            self.key.append((type(value), len(value)))
            return getattr(value, "_make", tuple)(map(self, value))
        if (function := rebind.own_function(value)) is not None and not hasattr(function, "takes_lanes"):
            self.key.append((function.__code__, function.__code__.co_filename))
            return rebind.rebuild(function, self, self._done, _jitted)
        method = value if isinstance(value, MethodType) else None if attributes else rebind.own_call(value)
        if method is not None and rebind.own_function(method.__func__):
            return self._method(method)
        if isinstance(value, functools.partial):
            return self._partial(value)
        if attributes and (
            isinstance(value, ModuleType) or not rebind.from_library(value) or hasattr(value, "__dict__")
        ):
            self.key.append(tuple(attributes))
            return rebind.stand_in(value, attributes, self)
        self.key.append(_Identity(value))
        return _REPLACED.get(id(value), value)

    def _method(self, method: MethodType) -> Any:
        if hasattr(method, "takes_lanes") and (plain := method.__self__._as_function(method.__name__)):  # type: ignore[attr-defined]
            return self(plain)
        owner = rebind.stand_in(method.__self__, rebind.self_attributes(method), self)
        return _with_leading(self(method.__func__), (owner,))

    def _partial(self, value: functools.partial[Any]) -> Any:
        function = rebind.own_function(value.func)
        if function is None:
            self.key.append(_Identity(value))
            return value
        function = rebind.snapshot(function)  # a copy, so its defaults can be changed
        names = function.__code__.co_varnames[: function.__code__.co_argcount]
        given = dict(zip(names[::-1], (function.__defaults__ or ())[::-1], strict=False)) | value.keywords
        trailing = next((names[k:] for k in range(len(names)) if set(names[k:]) <= set(given)), ())
        if not set(value.keywords) <= set(trailing):
            self.key.append(_Identity(value))
            return value
        function.__defaults__ = tuple(given[name] for name in trailing)
        return _with_leading(self(function), self(value.args))


class _Identity:
    """Equal only for the very same object, which it keeps alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Identity) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)


_HINTS = {
    r"yield in a closure": "Numba takes no generator expression; use a loop, or a list in square brackets",
    r"attribute '(log)?p[dm]f'": (
        "SciPy's densities do not compile; use mc.logpdf, or the pdf of one of fastmc's distributions"
    ),
    r"attribute '[A-Z]\w*' of type object": (
        "make objects outside the function; for parameters that vary, use mc.logpdf"
    ),
    r"base\.py": "of a distribution's methods only pdf and logpdf compile; math.erf gives the normal cdf",
    r"Resolution failure": (
        "Numba has no form of this call for these types. Globals and args are read-only; prefer arrays to dicts"
    ),
}


def _reason(error: Exception) -> str:
    """The cause and the line, out of Numba's long report."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    cause = lines[0].replace("Module(<module 'stand-in'>)", "object") if lines else type(error).__name__
    cause = next(
        (
            hint
            for sign, hint in _HINTS.items()
            if re.search(sign, text.replace("Module(<module 'stand-in'>)", "object"))
        ),
        cause,
    )
    places = [
        place
        for place in re.finditer(r'File "(.+)", line (\d+):', text)
        if not re.search(r"(numba|fastmc.(engine|distributions))[/\\]", place[1])
    ]
    if not places:
        return cause
    source = re.search(r"\n\s*(.+)\n\s*\^", text[places[0].end() :].partition("File ")[0])
    return f"{places[0][1]}, line {places[0][2]}{f' (`{source[1]}`)' if source else ''}: {cause[:200]}"


def _compile(function: Any, spec: packing.Spec, constants: list[Any], size: int, finish: Any) -> Any:
    unpack = packing.unpacker(spec, constants)

    def entry(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
        args = unpack(inputs, stride, context)
        written = -1
        try:
            if not jit.stopped(context[0]):
                written = store(function(*args), outputs, stride, 0, size)
        except Exception:  # the failure is replayed in Python, which raises it again
            pass
        if written != size:
            for k in range(size):
                outputs[k * stride] = np.nan
        finish(args, outputs, stride, size)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaWarning)
        return numba.cfunc(jit.SCALAR_CODE, **jit.OPTIONS)(entry)


@jit.inline
def no_finish(args: Any, outputs: Any, stride: int, size: int) -> None:
    """For a function that leaves nothing to hand back but its result."""


def compiled(
    function: Any,
    leading: Sequence[packing.Spec],
    args: Sequence[Any],
    size: int,
    control_address: int,
    finish: Any = no_finish,
) -> tuple[Any, packing.Context]:
    """Scalar code for `function(*leading, *args)`, which gives `size` numbers, and the context of this run."""
    freeze = Freezer()
    context = packing.Context(control_address, freeze)
    spec = ("tuple", tuple, (*leading, *map(context.describe, args)))
    frozen = freeze(function)
    key = (spec, size, *freeze.key)
    if (code := _compiled.get(key)) is None:
        try:
            code = _compile(frozen, spec, context.constants, size, finish)
        except Exception as error:  # Numba reports what it does not support in many ways
            code = _reason(error)
        _compiled.put(key, code)
    if isinstance(code, str):
        raise NotCompilableError(code)
    return code, context


def result_of(
    function: Any, leading: Sequence[packing.Spec], args: Sequence[Any]
) -> tuple[tuple[int, ...], str] | None:
    """The shape and NumPy kind of a result that is a number or a tuple of them."""
    freeze = Freezer()
    context = packing.Context(0, freeze)
    try:
        given = [packing.numba_type(spec, context.constants) for spec in (*leading, *map(context.describe, args))]
        result = freeze(function).get_call_template(tuple(given), {})[0].cases[0].return_type
        entries = list(result) if isinstance(result, types.BaseTuple) else [result]
        kind = np.result_type(*[as_dtype(types.unliteral(entry)) for entry in entries]).kind
    except Exception:  # it does not compile, or it returns an array
        return None
    return (len(entries),) if isinstance(result, types.BaseTuple) else (), kind
