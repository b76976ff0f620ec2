"""Nested values as JSON and named arrays, with no pickle. `docs/files.md` describes the format.

Decoding makes only the types below and the classes that are marked `storable`.
"""

import dataclasses
import datetime
import enum
import math
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import checks
from ..errors import StorageWarning, warn

T = TypeVar("T", bound=type)
Fields = dict[str, Any]
_CONTAINERS: dict[str, type] = {"tuple": tuple, "frozenset": frozenset}


class _Form(NamedTuple):
    fields: Callable[[Any], Fields]
    build: Callable[[Fields], Any]


_names: dict[Any, str] = {}  # by class, or for a class that may not be imported by its package and name
_forms: dict[str, _Form] = {}


def _usual_form(cls: Any) -> _Form:
    def with_attributes(fields: Fields) -> Any:
        made = object.__new__(cls)
        made.__setstate__(fields)
        return made

    if issubclass(cls, tuple):
        return _Form(cls._asdict, lambda fields: cls(**fields))  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
        return _Form(lambda value: {name: getattr(value, name) for name in names}, lambda fields: cls(**fields))  # type: ignore[operator]
    return _Form(lambda value: value.__getstate__(), with_attributes)


def storable(
    name: str, fields: Callable[[Any], Fields] | None = None, build: Callable[[Fields], Any] | None = None
) -> Callable[[T], T]:
    """Let files hold a class. The name and those of its fields are a part of the format, and must never change."""

    def mark(cls: T) -> T:
        _names[cls], _forms[name] = name, _Form(fields, build) if fields and build else _usual_form(cls)
        return cls

    return mark


def _foreign(package: str, name: str, attributes: str, make: Callable[..., Any]) -> None:
    _names[package, name] = name
    _forms[name] = _Form(lambda value: {key: getattr(value, key) for key in attributes.split()}, lambda f: make(**f))


def _sparse(data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, shape: tuple[int, int]) -> Any:
    from scipy import sparse

    matrix = sparse.csr_array((data, indices, indptr), shape)
    matrix.check_format()
    return matrix


def _member(fields: Fields) -> Any:
    """Of an enum that the program has already defined, as nothing is imported. Failing that, its name."""
    found: Any = sys.modules.get(fields["module"])
    for part in fields["enum"].split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return found.__members__.get(fields["name"], fields["name"]) if isinstance(found, enum.EnumMeta) else fields["name"]


def _pandas() -> Any:
    return checks.optional("pandas", "pandas")


def _dated(package: str, name: str, parse: Callable[[str], Any]) -> None:
    _names[package, name] = name
    _forms[name] = _Form(lambda value: {"iso": value.isoformat()}, lambda fields: parse(fields["iso"]))


_foreign("builtins", "range", "start stop step", lambda start, stop, step: range(start, stop, step))
_foreign("builtins", "slice", "start stop step", lambda start, stop, step: slice(start, stop, step))
_foreign("builtins", "complex", "real imag", complex)
_foreign("builtins", "ellipsis", "", lambda: ...)
_foreign(
    "fractions", "Fraction", "numerator denominator", lambda numerator, denominator: Fraction(numerator, denominator)
)
_foreign("scipy", "csr_array", "data indices indptr shape", _sparse)
_foreign("pandas", "Interval", "left right closed", lambda **fields: _pandas().Interval(**fields))
_dated("datetime", "date", datetime.date.fromisoformat)
_dated("datetime", "datetime", datetime.datetime.fromisoformat)
_dated("pandas", "Timestamp", lambda text: _pandas().Timestamp(text))
_forms["Enum"] = _Form(lambda x: {"module": x.__module__, "enum": type(x).__qualname__, "name": x.name}, _member)


def _name_of(cls: type) -> str | None:
    own = _names.get(cls) or _names.get((cls.__module__.partition(".")[0], cls.__name__))
    return "Enum" if issubclass(cls, enum.Enum) else own


def encode(value: Any, arrays: dict[str, np.ndarray], place: str) -> Any:
    """What JSON can hold of a value. Its arrays go into `arrays`, named after their places within it."""

    def each(items: Any) -> list[Any]:
        return [encode(item, arrays, f"{place}.{k}") for k, item in enumerate(items)]

    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else {"float": repr(value)}
    if isinstance(value, np.ndarray | np.generic):
        arrays[place] = np.asarray(value)
        return {"array" if isinstance(value, np.ndarray) else "scalar": place}
    if (name := _name_of(type(value))) is not None:
        fields = _forms[name].fields(value).items()
        return {"type": name, "fields": {key: encode(x, arrays, f"{place}.{key.lstrip('_')}") for key, x in fields}}
    if isinstance(value, list):
        return each(value)
    if isinstance(value, dict):
        return {"keys": list(value), "values": each(value.values())}
    for tag, container in _CONTAINERS.items():
        if isinstance(value, container):
            return {tag: each(value)}
    warn(f"a file cannot hold a {type(value).__name__}, so such labels are saved as text", StorageWarning)
    return str(value)


def decode(stored: Any, array: Callable[[str], np.ndarray]) -> Any:
    if isinstance(stored, list):
        return [decode(item, array) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if "type" in stored:
        return _forms[stored["type"]].build({key: decode(x, array) for key, x in stored["fields"].items()})
    if "keys" in stored:
        return dict(zip(stored["keys"], decode(stored["values"], array), strict=True))
    ((tag, content),) = stored.items()
    if tag in ("array", "scalar"):
        return array(content) if tag == "array" else array(content)[()]
    return float(content) if tag == "float" else _CONTAINERS[tag](decode(content, array))
