"""One of many known objects, by its code: a string, a member of an enum, a row of a table, a list of neighbours."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...lanes.graph import Value, where
from . import integers, numbers
from .containers import Choice, Closure
from .flow import Declined, Marker, Own, current
from .memory import Table

_MOST_OPTIONS = 256  # for which code is written one by one


class Symbol(Choice):
    """Most that is done with it is a look into a table: see `library.tabulating`. All else goes option by option."""

    code: Value
    codes: tuple[int, ...]  # that it may have, in order

    def __init__(self, code: Value, codes: tuple[int, ...]) -> None:
        vars(self).update(code=code, codes=codes)

    @property
    def values(self) -> list[Any]:
        constants = current().plan.constants
        return [constants[code] for code in self.codes]

    @property
    def options(self) -> tuple[tuple[Value, Any], ...]:  # type: ignore[override]
        if len(self.codes) > _MOST_OPTIONS:
            raise Declined("it does something with one of hundreds of known objects that cannot be put in a table")
        return tuple((self.code == code, value) for code, value in zip(self.codes, self.values, strict=True))

    @property
    def place(self) -> Any:
        """Where its code is in `codes`, as a number."""
        low, span = self.codes[0], self.codes[-1] - self.codes[0]
        offset = self.code - low if low else self.code
        offset = integers.within(where(offset <= span, offset, 0), 0, span)  # even for garbage
        if span < len(self.codes):
            return numbers.number(offset, int)
        flow = current()
        if ("places", self.codes) not in flow.memo:
            places = np.zeros(span + 1, np.int64)
            places[np.array(self.codes) - low] = np.arange(len(self.codes))
            flow.memo["places", self.codes] = Table(places, int)
        return flow.memo["places", self.codes][numbers.number(offset, int)]


def is_constant(value: Any) -> bool:
    """Whether it has a code. Numbers and tuples are kept by their parts instead."""
    if isinstance(value, Closure):
        return not (value.cells or value.defaults or value.keyword_defaults)
    return not isinstance(value, Own | tuple | slice | Marker) and not numbers.is_scalar(value)


def code_of(value: Any) -> int:
    """Equal strings have one code."""
    if isinstance(value, str):
        key: Any = str(value) if type(value) in (str, np.str_) else id(value)
    elif isinstance(value, Closure):
        key = id(value.code), id(value.globals)
    else:
        key = (type(value), value) if type(value) in (range, bytes) else id(value)
    return current().plan.code_of(key, value)


def codes_of(value: Any) -> tuple[int, ...]:
    return value.codes if type(value) is Symbol else (code_of(value),)


def word_of(value: Any) -> Value:
    return value.code if type(value) is Symbol else integers.constant(code_of(value))


def symbol(code: Value, codes: Iterable[int]) -> Any:
    """With only one code, it is that object itself."""
    ordered = tuple(sorted(codes))
    return Symbol(code, ordered) if len(ordered) > 1 else current().plan.constants[ordered[0]]


def options_of(value: Any) -> tuple[tuple[Value, Any], ...]:
    """Each sort of thing that a value may be, with its flag. A symbol counts as one."""
    return value.options if type(value) is Choice else ((current().yes, value),)
