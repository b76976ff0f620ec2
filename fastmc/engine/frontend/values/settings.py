"""Known numbers that may well differ in the next run. They are compiled as parameters, and no loop over one unrolls."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import tape
from .tape import Traced


class Setting(Traced):
    """It acts as its number does, and says that it is of that class. The tape sees all that is done with it.

    Arithmetic gives another setting, and a comparison pins its answer. Any other use pins the number itself, so no
    code can come to depend on it unseen.
    """

    __slots__ = ()
    __array_ufunc__ = None  # so that NumPy's scalars leave their operators to these

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # type: ignore[override]
        return type(self.value)

    def __index__(self) -> int:
        return operator.index(tape.pinned(self))

    def __int__(self) -> int:
        return int(tape.pinned(self))

    def __float__(self) -> float:
        return float(tape.pinned(self))

    def __hash__(self) -> int:
        return hash(tape.pinned(self))

    def __repr__(self) -> str:
        return repr(tape.pinned(self))

    def __bool__(self) -> bool:
        return derived(bool, self)

    def __getattr__(self, name: str) -> Any:
        getattr(self.value, name)  # a question that it has no answer to pins nothing
        return getattr(tape.pinned(self), name)

    def bit_length(self) -> int:
        return derived(int.bit_length, self)


def taken_in(result: Any) -> Any:
    """A real result as the evaluator holds it: a number as a setting, and a truth value or anything else pinned."""
    value = tape.plain(result)
    if result is value:
        return Setting(value, None, None) if type(value) is int else value
    if type(value) not in (int, float) and not isinstance(value, np.integer | np.floating):
        return tape.pinned(result)
    result.tape.note_atom(result, value, pinned=False)
    return Setting(value, result.tape, result.place)


def derived(function: Callable[..., Any], *operands: Any) -> Any:
    """What a function of known values gives, where that is one number."""
    return taken_in(tape.apply(function, *operands))


def as_setting(n: Any) -> Any:
    """A known whole number as an int that is a setting."""
    return n if type(n) is Setting and type(n.value) is int else derived(int, n)


def is_traced(x: object) -> bool:
    return type(x) is Setting and x.tape is not None


def _operator(op: Callable[..., Any], swap: bool = False) -> Callable[..., Any]:
    def method(self: Setting, *others: Any) -> Any:
        if others and not isinstance(others[0], int | float | np.number | np.bool_):
            return NotImplemented
        return derived(op, *others, self) if swap else derived(op, self, *others)

    return method


for _name in "add sub mul truediv floordiv mod pow lshift rshift and or xor".split():
    setattr(Setting, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
    setattr(Setting, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), swap=True))
for _name in "lt le gt ge eq ne neg pos abs invert".split():
    setattr(Setting, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
