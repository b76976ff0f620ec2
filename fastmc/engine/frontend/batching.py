"""Calling a user's function once for many paths, which lie along the last axis of each argument.

That is right only for code that treats each entry by itself: `np.sum(x**2) < 1` would mix the paths, and its wrong
answer can look right on any few of them. So the code must be seen to be elementwise, and is spot-checked too.
"""

import builtins
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .reads import origins
from .reads.anatomy import Kind
from .reads.inventory import Inventory, Link
from .reads.references import references

_ELEMENTWISE = set(
    "where clip array asarray zeros_like ones_like abs pow max min sum len range enumerate zip float "
    "pdf logpdf pmf logpmf cdf logcdf sf logsf ppf isf".split()
)
_BUILTIN_ONLY = {"max", "min", "sum"}  # Python's own run over the components, or refuse arrays
_MIXING = {*dir(np.ndarray), "@", "reduce", "accumulate", "outer"} - {"clip", "real", "copy"}
_HOLDERS = (Kind.OBJECT, Kind.WRAPPER)  # only their parts matter


def _used_values(inventory: Inventory) -> Iterator[Any]:
    """What the code may call: its functions, the built-in ones that they name, and the methods of library objects."""
    for entry in inventory.used:
        makers = entry.made_from[:1] if entry.kind is not Kind.FUNCTION else ()
        parts = [link for link in entry.links if link not in makers] if entry.kind is not Kind.CLASS else ()
        yield from (inventory.entries[link].value for link in parts if inventory.entries[link].kind not in _HOLDERS)
        if entry.kind is Kind.FUNCTION:
            yield entry.value
            names = references(entry.value.__code__).globals.keys() - entry.value.__globals__.keys()
            yield from (getattr(builtins, name, None) for name in names if origins.is_users(entry.value))
        elif entry.kind in (Kind.LIBRARY, Kind.DATA, Kind.PICKLED) and entry.whole:
            yield from (getattr(type(entry.value), name, None) for name in inventory.mentioned)
    if type(inventory.root) is Link and inventory.entries[inventory.root].kind not in _HOLDERS:
        yield inventory.entries[inventory.root].value


def is_elementwise(inventory: Inventory) -> bool:
    return all(map(_is_elementwise, _used_values(inventory)))


def _is_elementwise(used: Any) -> bool:
    if (function := origins.users_function(used)) is not None:
        found = references(function.__code__)
        return not (found.catches or found.operations & _MIXING)
    if isinstance(used, np.ufunc):
        return used.signature is None
    name, module = getattr(used, "__name__", ""), getattr(used, "__module__", "")
    if (
        not callable(used)
        or hasattr(used, "rvs")
        or module == "math"
        or (isinstance(used, type) and issubclass(used, Exception))
    ):
        return True
    if module == "fastmc.logpdf":
        return name not in ("discrete", "multivariate_normal")
    return name in _ELEMENTWISE and (name not in _BUILTIN_ONLY or module == "builtins")


def on_arrays(
    function: Callable[..., Any], inputs: Any, args: list[Any], shape: tuple[int, ...], n: int
) -> np.ndarray | None:
    """A row of the result for each of `n` paths, or None if the function does not take arrays."""

    def stacked(result: Any, shape: tuple[int, ...]) -> Any:
        if shape:
            return [stacked(entry, shape[1:]) for entry, _ in zip(result, range(shape[0]), strict=True)]
        return np.broadcast_to(result, n)

    across = [np.moveaxis(x, 0, -1).astype(float) if isinstance(x, np.ndarray) else x for x in inputs]
    try:
        return np.moveaxis(np.array(stacked(function(*across, *args), shape), float), -1, 0)
    except Exception:  # a real error comes again from the calls one at a time
        return None


def spot_checks(inputs: Any, n: int, turn: int) -> set[int]:
    """The paths at the extremes of one component, and one more. Both change with `turn`."""
    rows = next((x for x in inputs if isinstance(x, np.ndarray)), np.zeros(n)).reshape(n, -1)
    column = rows[:, turn % rows.shape[1]]
    return {int(column.argmin()), int(column.argmax()), turn * 7919 % n}


def agree(a: Any, b: Any) -> bool:
    return bool(np.all((a == b) | (abs(a - b) <= 1e-12 * abs(b)) | ((a != a) & (b != b))))
