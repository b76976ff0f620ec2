"""`random.random` and `random.getrandbits` as built-in functions on a stream's words.

CPython's own take some twenty nanoseconds, which is less than Numba needs to enter a compiled function.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from ....plain_draws.generator import OutOfDraws
from ...draws import scalar_generator as compiled
from ...lanes import jit

ERROR, FALLBACK = 8, 9  # the words that hold the addresses of `OutOfDraws`, and of a function for the other cases
_NO_ARGUMENT, _ONE_ARGUMENT = 4, 8  # CPython's flags for a method
_OBJECT = types.intp
_METHOD = _OBJECT(_OBJECT, _OBJECT)
_data_of = types.ExternalFunction("PyByteArray_AsString", types.intp(_OBJECT))
_new_float = types.ExternalFunction("PyFloat_FromDouble", _OBJECT(types.float64))
_new_int = types.ExternalFunction("PyLong_FromSsize_t", _OBJECT(types.intp))
_as_int = types.ExternalFunction("PyLong_AsSsize_t", types.intp(_OBJECT))
_raise = types.ExternalFunction("PyErr_SetNone", types.void(_OBJECT))
_clear_error = types.ExternalFunction("PyErr_Clear", types.void())
_call = types.ExternalFunction("PyObject_CallOneArg", _OBJECT(_OBJECT, _OBJECT))


class _Definition(ctypes.Structure):
    """CPython's `PyMethodDef`."""

    _fields_ = [("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p)]


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


@jit.inline
def _is_spent(address: int) -> bool:
    """Whether the next word would pass the budget, in which case the error is set."""
    words = jit.words_at(address)
    if words[compiled.COUNTER] + 1 < jit.words_at(words[compiled.BUDGET])[0]:
        return False
    _raise(words[ERROR])
    return True


def _random(memory: int, _: int) -> int:
    address = _data_of(memory)
    return 0 if _is_spent(address) else _new_float(compiled.at(address)._uniform())


def _getrandbits(memory: int, count: int) -> int:
    address, k = _data_of(memory), _as_int(count)
    if not 0 <= k <= 30:
        _clear_error()
        return _call(jit.words_at(address)[FALLBACK], count)
    return 0 if _is_spent(address) else _new_int(compiled.at(address)._below(1 << k))


_CODE = {function: jit.callback(function, _METHOD) for function in (_random, _getrandbits)}
_definitions: dict[Callable[..., Any], _Definition] = {}  # each must outlive the functions that are made from it


def _bound(function: Callable[..., Any], flags: int, memory: bytearray) -> Any:
    name = function.__name__.lstrip("_").encode()
    definition = _definitions.setdefault(function, _Definition(name, _CODE[function](), flags, None))
    return _new_function(ctypes.addressof(definition), memory, None)


def random_on(memory: bytearray) -> Callable[[], float]:
    np.frombuffer(memory, np.uint64)[ERROR] = id(OutOfDraws)
    return _bound(_random, _NO_ARGUMENT, memory)


def getrandbits_on(memory: bytearray, fallback: Callable[[int], int]) -> Callable[[int], int]:
    """The caller must keep `fallback` alive."""
    np.frombuffer(memory, np.uint64)[FALLBACK] = id(fallback)
    return _bound(_getrandbits, _ONE_ARGUMENT, memory)
