"""SciPy's own special functions, called one lane at a time. They iterate, so lanes would have little to share."""

import ctypes
import re
from functools import cache
from typing import Any

from llvmlite import binding

from .graph import Value, apply

_NAME_OF = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_ADDRESS_OF = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _make_known(name: str, arity: int) -> None:
    """Give LLVM the address of its form for floats, which also takes an int that Cython adds and ignores."""
    from scipy.special import cython_special

    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    for key, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", key) and _NAME_OF(capsule) == signature:
            return binding.add_symbol(f"scipy_{name}", _ADDRESS_OF(capsule, signature))
    raise NotImplementedError(f"this SciPy offers compiled code no {name}")


def special(name: str, *operands: Any) -> Value:
    _make_known(name, len(operands))
    return apply("scipy", *operands, detail=name)
