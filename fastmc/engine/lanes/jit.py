"""Numba's options, in one place, and the few intrinsics that kernels need."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from ..internals import CFunc, FunctionCache, can_write_code, compiler_lock
from . import emit
from .composite import definition
from .graph import FLAG, REAL, WORD
from .machine import last_edit
from .vectors import I64

TYPES = {REAL: types.float64, WORD: types.uint64, FLAG: types.boolean}
# The Python error model would add a zero check to each division. No fastmath: it breaks the NaN checks.
OPTIONS: dict[str, Any] = {"error_model": "numpy"}
OVERLOAD: dict[str, Any] = {"jit_options": {"forceinline": True, **OPTIONS}, "strict": False}
inline: Any = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)

# For a long part of a kernel that has one caller. It is pasted in before typing, so that LLVM optimises it only once.
pasted: Any = numba.njit(inline="always", **OPTIONS)


class _CheckedFiles:
    """Numba's files of code, each with a checksum. It would run a damaged one."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: object, data: object) -> None:
        content = self._files._dump(data)
        self._files.save(key, (hashlib.sha256(repr(key).encode() + content).digest(), content))

    def load(self, key: object) -> object:
        checksum, content = self._files.load(key) or (None, b"")
        return pickle.loads(content) if checksum == hashlib.sha256(repr(key).encode() + content).digest() else None


class _Cache(FunctionCache):
    """Only ever a short cut: a full disk or a damaged file means compiling afresh."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
        except Exception:  # damage shows in many ways
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


def _kept(compiled: Any, function: Callable[..., Any]) -> Any:
    """Keep code that holds no user function on disk, where a folder is writable."""
    # Numba notices edits to the function's own file only, so the name under which it is kept follows the others too.
    function.__qualname__ += f"_{last_edit()}"
    with suppress(RuntimeError, AttributeError, TypeError):
        compiled._cache = _Cache(function)
    return compiled


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """A loop that runs without the GIL."""
    return _kept(numba.njit(nogil=True, no_cfunc_wrapper=True, **options, **OPTIONS)(function), function)


def brief_kernel(function: Callable[..., Any]) -> Any:
    """One that is over so soon that to release the GIL would be much of its time."""
    return _kept(numba.njit(no_cfunc_wrapper=True, **OPTIONS)(function), function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """One that takes arrays but makes none, and so need not count references to them."""
    return kernel(function, _nrt=False)


SCALAR_CODE = types.void(
    types.CPointer(types.float64), types.CPointer(types.float64), types.int64, types.CPointer(types.int64)
)


def _c_function(function: Callable[..., Any], signature: Any) -> Any:
    try:
        code = _kept(CFunc(function, (signature.args, signature.return_type), {}, OPTIONS), function)
    except TypeError:  # Numba's own way has a cache with no checksums
        return numba.cfunc(signature, **OPTIONS)(function)
    code.compile()
    return code


def callback(function: Callable[..., Any], signature: Any = SCALAR_CODE) -> Callable[[], int]:
    """A C function, by default for `graph.call`. Calling the result compiles it, once, and gives its address."""
    made: list[Any] = []

    def address() -> int:
        if made:
            return made[0].address
        with compiler_lock:
            if not made:
                made.append(_c_function(function, signature))
        return made[0].address

    return address


def disabled() -> str:
    """Why nothing can be compiled, or ""."""
    if not can_write_code:
        return f"Numba {numba.__version__} lacks some of what fastmc uses"
    return "NUMBA_DISABLE_JIT is set" if numba.config.DISABLE_JIT else ""


def scalar_form(function: Callable[..., Any], kinds: str) -> Any:
    """A function of lane values, for use on scalars in Numba code. It returns a number or a tuple, as in lanes."""

    def typed(*_: Any) -> Any:
        routine = definition(function, kinds)
        returned = routine.kinds

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = emit.Emitter(builder, routine.structure, 1, None, {}).expand(routine, args)
            return values[0] if len(values) == 1 else context.make_tuple(builder, signature.return_type, values)

        result = TYPES[returned] if len(returned) == 1 else types.Tuple([TYPES[kind] for kind in returned])
        return result(*map(TYPES.get, kinds)), codegen

    names = ["context", *[f"x{k}" for k in range(len(kinds))]]
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    typed.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return intrinsic(typed)


def _pointer_to(element: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda _, address: (types.CPointer(element)(types.int64), codegen))


# Kernels take addresses, not arrays: one compiled form then serves every layout, and compiles in half the time.
reals_at, words_at = _pointer_to(types.float64), _pointer_to(types.int64)


@intrinsic
def as_words(_: Any, pointer: Any) -> Any:
    """A pointer to floats, as one to their bits."""
    return types.CPointer(types.int64)(pointer), lambda c, builder, s, args: builder.bitcast(args[0], I64.as_pointer())


@intrinsic
def stopped(_: Any, control: Any) -> Any:
    """Whether another thread has stopped the run whose `Control` is at that address."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flag = builder.load_atomic(builder.inttoptr(args[0], I64.as_pointer()), "monotonic", 8)
        return builder.icmp_unsigned("!=", flag, I64(0))

    return types.boolean(types.int64), codegen
