"""Telling whether a function reads what an earlier call of it has changed, and at which line.

A few calls are made twice on the same streams: each from the state that the run began with, and then each from the
state that the one before has left. Where a line goes differently in the two, it has read the difference.
"""

from collections.abc import Callable, Container, Hashable, Sequence
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from . import tracing
from .holdings import Holding
from .reads.anatomy import ATOMS, MISSING

_CALLS = 6  # the first is made twice, so that whatever it has stored is looked for again
_MOST_LINES = 5000  # of one call that are looked at
_MOST_WATCHED = 2000  # entries that are compared after each line, to find the line that changes them


class Call(NamedTuple):
    """What one call did."""

    lines: list[tuple[str, object]]  # each with its place, and the numbers and strings that its frame held before it
    outcome: object  # the result or the error, and the number of draws
    ends: list[dict[Hashable, Any]]  # the contents of each holding afterwards
    changing_line: str  # the first that changed one of them


class Finding(NamedTuple):
    line: str = ""  # that reads an earlier call's change, if any does
    changing_line: str = ""
    only_fills: bool = False  # whether calls only fill in missing values, and give the same with those as without
    is_cache: bool = False  # whether they also take another way once those are there


def _summary(value: Any) -> object:
    """Equal for equal numbers, strings, and short sequences of those. Anything else is passed over."""
    if type(value) in ATOMS:
        return repr(value)
    if type(value) is np.ndarray and value.size <= 64 and not value.dtype.hasobject:
        return value.tobytes()
    if type(value) in (tuple, list) and len(value) <= 8:
        return [repr(x) if type(x) in ATOMS else None for x in value]
    return None


def record(call: Callable[[], object], files: Container[str], holdings: Sequence[Holding]) -> Call:
    lines: list[tuple[str, object]] = []
    changing: list[str] = []
    before = [holding.contents() for holding in holdings]
    is_small = sum(map(len, before)) <= _MOST_WATCHED
    theirs = {id(holding.holder) for holding in holdings}

    def see(frame: FrameType, event: str, value: Any) -> None:
        if len(lines) >= _MOST_LINES or event == "exception":
            return
        if is_small and lines and not changing and any(map(_differ, before, [h.contents() for h in holdings])):
            changing.append(lines[-1][0])
        held = [value] if event == "return" else list(frame.f_locals.values())
        own = [_summary(x) for x in held if id(x) not in theirs and id(getattr(x, "base", None)) not in theirs]
        lines.append((f"{frame.f_code.co_filename}, line {frame.f_lineno}", own))

    outcome = tracing.watched(call, files, see)
    return Call(lines, outcome, [holding.contents() for holding in holdings], changing[0] if changing else "")


def _differ(a: dict[Hashable, Any], b: dict[Hashable, Any]) -> bool:
    return a.keys() != b.keys() or any(x is not b[key] and not _same_atom(x, b[key]) for key, x in a.items())


def _same_atom(a: object, b: object) -> bool:
    return type(a) in ATOMS and type(a) is type(b) and (a == b or a != a and b != b)


def first_difference(a: Call, b: Call) -> str:
    """The place of the line after which two calls first went differently, or ""."""
    for k, (ours, theirs) in enumerate(zip(a.lines, b.lines, strict=False)):
        if ours != theirs:
            return a.lines[max(k - 1, 0)][0]
    return "" if a.outcome == b.outcome or not a.lines else a.changing_line or a.lines[-1][0]


def _accumulates(holdings: Sequence[Holding], fresh: Call, carried: Call) -> bool:
    """Whether a number that the call has overwritten depends on what was there, as a counter does."""
    for holding, ours, theirs in zip(holdings, fresh.ends, carried.ends, strict=True):
        for key, first in holding.saved_contents().items():
            x, y = ours.get(key, MISSING), theirs.get(key, MISSING)
            if type(x) in ATOMS and type(y) in ATOMS and not _same_atom(x, first) and not _same_atom(x, y):
                return True
    return False


def only_fills(before: dict[Hashable, Any], after: dict[Hashable, Any]) -> bool:
    """Whether every value is as it was, but for those that were missing or None."""
    return all(after.get(key, MISSING) is value or value is None for key, value in before.items())


def examine(
    call: Callable[[int], object],
    files: Container[str],
    holdings: Sequence[Holding],
    shuffled: Callable[[], list[Holding]],
) -> Finding:
    """`call(k)` makes the call on the k-th of some streams. `shuffled()` gives what it has done no more than shuffle.

    That is put back each time, since the law of a shuffle does not depend on the order that it began with.
    """
    streams = [0, *range(_CALLS - 1)]
    fresh = []
    for k in streams:
        fresh.append(record(lambda k=k: call(k), files, holdings))  # type: ignore[misc]
        for holding in holdings:
            holding.restore()
    carried = []
    for k in streams:
        carried.append(record(lambda k=k: call(k), files, holdings))  # type: ignore[misc]
        for holding in shuffled():
            holding.restore()
    states = [[holding.saved_contents() for holding in holdings], *[each.ends for each in carried]]
    for holding in holdings:
        holding.restore()
    if first_difference(fresh[0], fresh[1]):  # it reads a clock, say, so only the outcomes can be compared
        fresh, carried = ([each._replace(lines=each.lines[:1]) for each in calls] for calls in (fresh, carried))
    changing_line = next((each.changing_line for each in fresh if each.changing_line), "")
    pairs = list(zip(fresh, carried, strict=True))
    line = next(filter(None, [first_difference(*pair) for pair in pairs]), "")
    if all(a.outcome == b.outcome for a, b in pairs):
        fills = all(all(map(only_fills, *steps)) for steps in zip(states, states[1:], strict=False))
        if fills and all(holding.is_keyed for holding in holdings):
            return Finding(only_fills=True, is_cache=bool(line))
    if not line and any(_accumulates(holdings, *pair) for pair in pairs):
        line = changing_line or fresh[0].lines[0][0]
    return Finding(line, changing_line)
