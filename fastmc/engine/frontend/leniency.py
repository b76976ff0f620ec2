"""Float arithmetic that goes wrong gives NaN or infinity in compiled code. These make the interpreter agree."""

import dis
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .generators.replacing import module_through

_DOMAIN_ERRORS = ("math domain error", "expected a ", "complex")
_IN_NUMPY = {f"a{name}": f"arc{name}" for name in ("sin", "cos", "cosh", "tanh")} | {"pow": "power"}
_IN_NUMPY |= {
    name: name for name in "sqrt exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh fmod gamma lgamma".split()
}
_RAISING = {id(getattr(math, name)): ufunc for name, ufunc in _IN_NUMPY.items()}


@cache
def _never_raising(original: Any) -> Any:
    if original is math:
        return module_through(math, _without_raising)

    def function(*args: Any) -> Any:
        try:
            return np.float64(original(*args))
        except (ValueError, OverflowError):
            ufunc = getattr(np, _RAISING[id(original)], lambda *_: np.float64(np.inf))
            return ufunc(args[0]) / ufunc(args[1]) if original is math.log and len(args) == 2 else ufunc(*args)

    return function


def _without_raising(value: Any) -> Any:
    return _never_raising(value) if value is math or id(value) in _RAISING else value


def replacement(lenient: bool) -> Callable[[Any], Any]:
    """For a copy of a function. If it is `lenient`, it gets forms of `math`'s functions that do not raise."""
    return _without_raising if lenient else lambda value: value


def is_from_arithmetic(error: Exception) -> bool:
    return isinstance(error, ArithmeticError) or any(words in str(error) for words in _DOMAIN_ERRORS)


def is_true_division(error: ZeroDivisionError) -> bool:
    """Whether `/` or `**` raised it, whose result is a float. `//` and `%` by zero stay errors."""
    last: Any = error.__traceback__
    while last.tb_next is not None:
        last = last.tb_next
    failed = next(each for each in dis.get_instructions(last.tb_frame.f_code) if each.offset >= last.tb_lasti)
    return failed.argrepr.rstrip("=") in ("/", "**")


def is_complex(result: Any) -> bool:
    try:
        return type(result) is not float and np.iscomplexobj(np.asarray(result))
    except ValueError:
        return False
