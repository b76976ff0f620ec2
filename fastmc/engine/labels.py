"""Reading pandas objects by their labels. An axis that is only numbered from 0 is read by position."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import checks
from .errors import warn


def _is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "axes")


def of(value: Any, axis: int = 0) -> list[Any] | None:
    """The labels along one axis, if it has any."""
    if not _is_pandas(value) or axis >= value.ndim:
        return None
    found = value.axes[axis].tolist()
    return None if found == list(range(len(found))) else found


def names_of(value: Any, axis: int = 0) -> tuple[str, ...] | None:
    """Labels that can name components."""
    found = of(value, axis)
    return tuple(found) if found and all(isinstance(label, str) for label in found) else None


def check_distinct(name: str, found: Sequence[Any]) -> None:
    if len(set(found)) < len(found):
        seen: set[Any] = set()
        twice = next(label for label in found if label in seen or seen.add(label))  # type: ignore[func-returns-value]
        raise ValueError(f"{name} has the label {checks.show(twice)} twice; drop or add up the repeats")


def _places(name: str, found: list[Any], wanted: Sequence[Any], may_lack: bool) -> list[int] | None:
    """Where each of `wanted` is among the labels, or -1. None says to go by position."""
    if found == list(wanted):
        return None
    for key in (lambda label: label, str):  # a CSV file's header is text, where its first column is numbers
        places, known = {key(label): k for k, label in enumerate(found)}, set(map(key, wanted))
        if known >= set(places) and (may_lack or len(known) == len(places)):
            check_distinct(name, found)
            return [places.pop(key(label), -1) for label in wanted]
    stray = [label for label in found if label not in set(wanted)]
    lacking = [label for label in wanted if label not in set(found)]
    cause = f"has the label {checks.show(stray[0])}" if stray else f"lacks the label {checks.show(lacking[0])}"
    problem = f"{name} {cause}, so it cannot be matched with {checks.show(list(wanted))}"
    if len(found) != len(wanted) or any(type(label) is not int for label in found):
        raise ValueError(f"{problem}. Rename or add labels, as with .reindex, or pass .to_numpy() to go by position")
    warn(f"{problem}. Its labels are taken for row numbers, and it is read by position; .to_numpy() says so plainly")
    return None


def ordered(name: str, value: Any, wanted: Sequence[Any] | None, *axes: int, may_lack: bool = False) -> Any:
    """A pandas object as an array, with those axes in the order of `wanted`. Anything else is returned as it is.

    If it `may_lack` some labels, their entries are 0.
    """
    if wanted is None or not _is_pandas(value):
        return value
    array = value.to_numpy()
    for axis in axes or range(value.ndim):
        found = value.axes[axis].tolist()
        numbered = of(value, axis) is None
        if numbered and not set(found) <= set(wanted):
            continue
        if (places := _places(name, found, wanted, may_lack)) is not None:
            array = np.take(np.insert(array, array.shape[axis], 0, axis), places, axis)
    return array


def ordered_pair(name: str, pair: Any, wanted: Sequence[Any] | None) -> Any:
    """Both ends of a range. With nothing `wanted`, the second follows the first."""
    if not isinstance(pair, tuple | list) or not pair:
        return pair
    return [ordered(name, end, wanted or of(pair[0])) for end in pair] if any(map(_is_pandas, pair)) else pair


def square(name: str, value: Any, wanted: Sequence[Any] | None = None, may_lack: bool = False) -> tuple[Any, Any]:
    """A matrix whose rows and columns stand for the same things, and their labels if it has any."""
    if not _is_pandas(value) or value.ndim != 2:
        return value, wanted
    own = of(value, 0) or (of(value, 1) and (value.index.tolist() if _renumbers(value) else of(value, 1)))
    if own is not None:
        check_distinct(name, own)
    labels = own if wanted is None else wanted
    return ordered(name, value, labels, may_lack=may_lack), labels


def _renumbers(frame: Any) -> bool:
    """Whether its columns are its row numbers, though in another order or as text."""
    return set(map(str, frame.columns)) <= set(map(str, frame.index))
