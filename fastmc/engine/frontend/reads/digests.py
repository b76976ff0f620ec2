"""A name for a value and for all the code and data that it refers to, which is the same in every process."""

import functools
import hashlib
from collections.abc import Iterable
from contextlib import suppress
from types import CodeType
from typing import Any

from .anatomy import ATOMS, Kind
from .inventory import Entry, Inventory, Link, hash_of_entries

_BUILT_IN = (tuple, list, dict, set)


def _joined(name: str, digests: Iterable[bytes]) -> bytes:
    return hashlib.sha256(_of_constant(name) + b"".join(digests)).digest()


def _of_constant(value: Any) -> bytes:
    """Of an atom, a label, or a constant of some code. The names of files and the numbers of lines do not count."""
    if isinstance(value, CodeType):
        layout = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
        return _of_constant((value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, layout))
    if isinstance(value, tuple | frozenset):
        digests = map(_of_constant, value)
        return _joined(type(value).__name__, digests if isinstance(value, tuple) else sorted(digests))
    return hashlib.sha256(repr(value).encode(errors="replace")).digest()


def _holds_its_own_result(entry: Entry, name: str) -> bool:
    """Whether an attribute is a cached property that nobody has set to anything else. It comes and goes with use."""
    found = getattr(type(entry.value), name, None)
    with suppress(Exception):  # the property may raise
        if isinstance(found, functools.cached_property):
            return digest(found.func(entry.value)) == digest(vars(entry.value)[name])
    return False


def _of_entry(entry: Entry, known: dict[Link, bytes]) -> bytes:
    def of(part: Any) -> bytes:
        return known[part] if type(part) is Link else _of_constant(part)

    value, cls = entry.value, type(entry.value)
    if entry.kind is Kind.ARRAY:
        dtype = value.dtype.str if value.dtype.names is None else str(value.dtype)
        return hashlib.sha256(_of_constant((dtype, value.shape)) + hash_of_entries(value)).digest()
    items = [*map(of, entry.items)]
    if isinstance(value, set):
        items = sorted(map(of, entry.keys))
    elif entry.keys:
        items = [_joined("tuple", pair) for pair in zip(map(of, entry.keys), items, strict=True)]
    if cls in _BUILT_IN and entry.kind is not Kind.NAMESPACE:
        return _joined(cls.__name__, [*map(of, entry.made_from[1:]), *items])
    label = entry.label
    if entry.kind is Kind.LIBRARY:
        label = str(getattr(value, "__name__", cls.__name__))
    elif entry.kind in (Kind.FUNCTION, Kind.CLASS, Kind.NAMESPACE):  # it may be run as a script, or be imported
        label = None if entry.kind is Kind.NAMESPACE else label[0]  # type: ignore[index]
    names = [name for name in sorted(entry.attributes, key=str) if not _holds_its_own_result(entry, str(name))]
    attributes = [_joined(str(name), [of(entry.attributes[name])]) for name in names]
    return _joined(entry.kind.name, [_of_constant(label), *map(of, entry.made_from), *attributes, *items])


def digest(value: Any) -> str:
    if type(value) in ATOMS:
        return _of_constant(value).hex()[:32]
    inventory = Inventory(value)
    known: dict[Link, bytes] = {}
    pending = [(inventory.root, False)]
    while pending:  # depth first, as a long chain of objects would pass Python's limit on recursion
        place, parts_are_known = pending.pop()
        if parts_are_known:
            known[place] = _of_entry(inventory.entries[place], known)
        elif place not in known:
            known[place] = b"itself"
            pending += [(place, True), *[(link, False) for link in inventory.entries[place].links]]
    return known[inventory.root].hex()[:32]


def is_plain_data(value: Any) -> bool:
    """Whether it is made of Python's numbers, strings and containers and of plain arrays, and nothing else."""
    if type(value) in _BUILT_IN:
        return all(map(is_plain_data, value.items() if isinstance(value, dict) else value))
    dtype = getattr(value, "dtype", None)
    if dtype is None:
        return type(value) in ATOMS
    return type(value).__name__ == "ndarray" and dtype.kind in "biuf"
