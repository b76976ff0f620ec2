"""The private names of Numba and llvmlite that we use. A release that drops one must not break `import fastmc`.

Where there is a way round, it is here. Without the helpers for writing code there is none, and NumPy runs every model.
`frontend/scalar` uses many more, and so is imported only when it is needed, by `functions._scalar_compiler`.
"""

import importlib
import threading
from functools import reduce
from typing import Any

import numba

_CGUTILS = (
    "alloca_once alloca_once_value true_bit false_bit for_range for_range_slice unpack_tuple is_null is_not_null "
    "raw_memcpy get_or_insert_function global_constant make_bytearray"
).split()


def _found(module: str, name: str, otherwise: Any = None) -> Any:
    try:
        return reduce(getattr, name.split(), importlib.import_module(module))
    except (ImportError, AttributeError):
        return otherwise


cgutils = _found("numba.core.cgutils", "")
can_write_code = all(hasattr(cgutils, name) for name in _CGUTILS)
compiler_lock = _found("numba.core.compiler_lock", "global_compiler_lock", threading.RLock())
llvm_lock = _found("llvmlite.binding.ffi", "lib _lock _lock", threading.RLock())
Dispatcher = _found("numba.core.dispatcher", "Dispatcher") or type(numba.njit(lambda: None))
FunctionCache = _found("numba.core.caching", "FunctionCache", object)  # without these two, no kernel is kept on disk
CFunc = _found("numba.core.ccallback", "CFunc")
