"""Compiling a function that the evaluator declines into scalar code, which a lane program calls for each lane.

Numba freezes globals, so compiled code is kept under the exact key of the function and all that it refers to.
"""

import functools
import inspect
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from types import MethodType, ModuleType
from typing import Any

import numba
import numpy as np
import scipy.special
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaWarning
from numba.np.numpy_support import as_dtype

from ...draws import scalar_generator as generator
from ...errors import NotCompilableError
from ...lanes import jit
from ...lanes.graph import REAL, WORD, call
from ...recent import Recent
from ..calling import Call, Layout, Result
from ..interpreted import Interpreted
from ..reads import origins, sources
from ..reads.inventory import Inventory
from . import meaning, packing, rebind
from .packing import store

_SPECIAL = {"erf": math.erf, "erfc": math.erfc, "gammaln": math.lgamma, "gamma": math.gamma}
_REPLACED = {id(getattr(scipy.special, name)): function for name, function in _SPECIAL.items()}
_ONLY_RNG = "only a function that draws from its rng argument alone can be scalar code"
_compiled = Recent(256)


def _jitted(function: Any) -> Any:
    options = {
        "forceinline": len(function.__code__.co_code) < 1000,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "pipeline_class": meaning.Pipeline,
        "debug": False,
    }
    return numba.njit(boundscheck=True, **options, **jit.OPTIONS)(function)


def _with_leading(function: Any, leading: tuple[Any, ...]) -> Any:
    for value in leading:
        function = (lambda inner, first: _jitted(lambda *rest: inner(first, *rest)))(function, value)
    return function


def _ours(value: Any) -> Any:
    """A function of fastmc's that must be copied. Those of `logpdf` have forms of their own for Numba."""
    function = origins.own_function(value)
    return None if function is None or function.__module__ == "fastmc.logpdf" else function


class Freezer:
    """Gives the form that Numba can compile of anything that a function refers to."""

    def __init__(self) -> None:
        self._done: dict[Any, Any] = {}
        self._open: list[Any] = []  # the functions that are being copied
        self.recursive = False

    def __call__(self, value: Any, attributes: rebind.Attributes | None = None) -> Any:
        if isinstance(value, np.ma.MaskedArray | np.matrix) or hasattr(value, "iloc") and not attributes:
            raise NotCompilableError(f"Numba has no form of a {type(value).__name__}")
        if sources.is_source(value) or sources.is_module(value):  # Numba's own generators would escape the seed
            raise NotCompilableError(_ONLY_RNG)
        if isinstance(value, rebind.DATA):
            return value.copy() if isinstance(value, np.ndarray) else value
        if isinstance(value, dict) and (entry := packing.record(value)) is not None:
            return self(entry)[0]
        if isinstance(value, list) and value and all(isinstance(entry, int | float | np.number) for entry in value):
            return self(np.array(value).view(meaning.FromList))
        if isinstance(value, tuple | list):
            return getattr(value, "_make", tuple)(map(self, value))
        if (function := origins.users_function(value) or _ours(value)) is not None:
            return self._function(function)
        if isinstance(value, ModuleType) and not attributes and origins.is_users(value):  # it is passed on or renamed
            attributes = {name: {} for name, x in vars(value).items() if isinstance(x, rebind.DATA) and name[0] != "_"}
        method = value if isinstance(value, MethodType) else None if attributes else origins.own_call(value)
        if method is not None and origins.own_function(method.__func__):
            return self._method(method)
        if isinstance(value, functools.partial):
            return self._partial(value)
        if attributes and (
            isinstance(value, ModuleType) or not origins.from_library(value) or hasattr(value, "__dict__")
        ):
            return rebind.stand_in(value, attributes, self)
        return _REPLACED.get(id(value), value)

    def _function(self, function: Any) -> Any:
        if function in self._open:
            self._done[function].py_func.calls_itself = self.recursive = True
        self._open.append(function)
        copy = rebind.rebuild(function, self, self._done, _jitted)
        self._open.pop()
        return copy

    def _method(self, method: MethodType) -> Any:
        as_function = getattr(method.__self__, "_as_function", None)  # of fastmc's distributions
        if as_function and method.__name__ in ("pdf", "logpdf") and (plain := as_function(method.__name__)):
            return self(plain)
        owner = rebind.stand_in(method.__self__, rebind.self_attributes(method), self)
        return _with_leading(self(method.__func__), (owner,))

    def _partial(self, value: functools.partial[Any]) -> Any:
        function = origins.own_function(value.func)
        if function is None:
            return value
        function = rebind.rebuild(function, lambda x, _: x, {})  # a copy, so its defaults can be changed
        names = function.__code__.co_varnames[: function.__code__.co_argcount]
        given = dict(zip(names[::-1], (function.__defaults__ or ())[::-1], strict=False)) | value.keywords
        trailing = next((names[k:] for k in range(len(names)) if set(names[k:]) <= set(given)), ())
        if not set(value.keywords) <= set(trailing):
            return value
        function.__defaults__ = tuple(given[name] for name in trailing)
        return _with_leading(self(function), self(value.args))


_HINTS = {
    r"yield in a closure": "Numba takes no generator expression; use a loop, or a list in square brackets",
    "take this list for an array": "Numba would take this list for an array",
    r"Resolution failure": (
        "Numba has no form of this call for these types. Globals and args are read-only; prefer arrays to dicts"
    ),
}


def _reason(error: Exception) -> str:
    """The cause and the line, out of Numba's long report."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    cause = lines[0].replace("Module(<module 'stand-in'>)", "object") if lines else type(error).__name__
    cause = next((hint for sign, hint in _HINTS.items() if sign in text), cause)
    places = [
        place
        for place in re.finditer(r'File "(.+)", line (\d+):', text)
        if not re.search(r"(numba|fastmc.(engine|distributions))[/\\]", place[1])
    ]
    if not places:
        return cause
    source = re.search(r"\n\s*(.+)\n\s*\^", text[places[0].end() :].partition("File ")[0])
    return f"{places[0][1]}, line {places[0][2]}{f' (`{source[1]}`)' if source else ''}: {cause[:200]}"


def _compile(function: Any, spec: packing.Spec, constants: list[Any], size: int, draws: bool, recursive: bool) -> Any:
    """Its outputs are the result, whether that is in doubt, and the stream's state."""
    unpack, finish = packing.unpacker(spec, constants), generator.hand_back if draws else _hand_back_nothing

    def entry(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
        args = unpack(inputs, stride, context)
        written = -1
        if recursive:
            meaning.mark_stack()
        try:
            if not jit.stopped(context[0]):
                written = store(function(*args), outputs, stride, 0, size)
        except Exception:  # the interpreter makes the call again
            pass
        outputs[size * stride] = written != size
        finish(args, outputs, stride, size + 1)

    with global_compiler_lock, warnings.catch_warnings():  # in that order, as Numba too swaps the process's filters
        warnings.simplefilter("ignore", NumbaWarning)
        return numba.cfunc(jit.SCALAR_CODE, debug=False, **jit.OPTIONS)(entry)


@jit.inline
def _hand_back_nothing(args: Any, outputs: Any, stride: int, size: int) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Scalar:
    identity: Any  # Numba's C function
    context: packing.Context
    size: int
    effort, unbounded, deposits = 0, True, False

    def __call__(self, given: Call) -> Result:
        graph, kinds = given.active.graph, REAL * (self.size + 1) + WORD * 4 * bool(given.stream)
        graph.keep.append(self)
        words = [graph.control.address, *self.context.words]
        results = call(self.identity.address, words, given.active, given.operands, kinds)
        return Result(results[self.size] != 0.0, results[: self.size], results[self.size + 1 :])


def _by_position(function: Interpreted, n_inputs: int) -> Sequence[Any]:
    """Its `args` and `kwargs` in the order of its parameters."""
    positional, named = function.args.split(function.args.values)
    if not named:
        return positional
    bound = inspect.signature(function.function).bind(*[None] * n_inputs, *positional, **named)
    bound.apply_defaults()
    if bound.kwargs:
        raise NotCompilableError("Numba takes no argument that can only be passed by name")
    return bound.args[n_inputs:]


def _specs(function: Interpreted, layout: Layout, context: packing.Context) -> tuple[packing.Spec, ...]:
    states = [packing.state_spec(shape, function.integer) for shape in layout.shapes]
    if function.inventory.generators or function.takes_rng != layout.draws:
        raise NotCompilableError(_ONLY_RNG)
    values = _by_position(function, layout.draws + len(states))
    return *[generator.SPEC] * layout.draws, *states, *map(context.describe, values)


def compile_scalar(function: Interpreted, layout: Layout) -> Scalar:
    """Raises `NotCompilableError` with Numba's reason."""
    if numba.config.BOUNDSCHECK is not None and not numba.config.BOUNDSCHECK:
        raise NotCompilableError("NUMBA_BOUNDSCHECK=0 would let an index out of range pass")
    freeze, size = Freezer(), math.prod(function.shape)
    context = packing.Context(freeze)
    try:
        spec = "tuple", tuple, _specs(function, layout, context)
        frozen = freeze(function.function)
    except Exception as error:
        raise NotCompilableError(_reason(error)) from None
    key = spec, size, Inventory((function.function, *context.originals)).exact_key
    if (code := _compiled.get(key)) is None:
        try:
            code = _compile(frozen, spec, context.constants, size, layout.draws, freeze.recursive)
        except Exception as error:  # Numba reports what it does not support in many ways
            code = _reason(error)
        _compiled.put(key, code)
    if isinstance(code, str):
        raise NotCompilableError(code)
    return Scalar(code, context, size)


def result_of(function: Interpreted, layout: Layout) -> tuple[tuple[int, ...], str] | None:
    """The shape and NumPy kind of a result that is a number or a tuple of them."""
    freeze = Freezer()
    context = packing.Context(freeze)
    try:
        given = [packing.numba_type(spec, context.constants) for spec in _specs(function, layout, context)]
        result = freeze(function.function).get_call_template(tuple(given), {})[0].cases[0].return_type
        entries = list(result) if isinstance(result, types.BaseTuple) else [result]
        kind = np.result_type(*[as_dtype(types.unliteral(entry)) for entry in entries]).kind
    except Exception:  # it does not compile, or it returns an array
        return None
    return (len(entries),) if isinstance(result, types.BaseTuple) else (), kind
