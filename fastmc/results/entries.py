"""A dict of named numbers and arrays, laid end to end in one vector. The evaluator compiles these functions too."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..engine import checks
from ..engine.storage.encoding import storable
from . import html


@storable("Entry")
class Entry(NamedTuple):
    name: str
    shape: tuple[int, ...]
    start: int
    stop: int
    whole: bool = False  # whether functions get it as integers


Entries = tuple[Entry, ...]


def laid_out(name: str, shapes: Mapping[Any, tuple[int, ...]]) -> Entries:
    if not shapes or not all(isinstance(key, str) for key in shapes):
        raise TypeError(f"the keys of {name} must be one or more names, not {checks.show(list(shapes))}")
    stops = np.cumsum([math.prod(shape) for shape in shapes.values()]).tolist()
    return tuple(map(Entry, shapes, shapes.values(), [0, *stops], stops))


def labels(entries: Entries) -> tuple[str, ...]:
    return tuple(label for entry in entries for label in html.component_labels(entry.shape, entry.name))


def part(x: Any, entry: Entry) -> Any:
    if not entry.shape:
        return int(x[entry.start]) if entry.whole else x[entry.start]
    values = x[entry.start : entry.stop].reshape(entry.shape)
    return values.astype(np.int64) if entry.whole else values


def as_dict(x: Any, entries: Entries) -> dict[str, Any]:
    return {entry.name: part(x, entry) for entry in entries}


def as_vector(named: Any, entries: Entries) -> np.ndarray:
    """An entry that should be whole and is not gives NaN."""
    x = np.empty(entries[-1].stop)
    for entry in entries:
        values = np.asarray(named[entry.name], float).reshape(entry.stop - entry.start)
        x[entry.start : entry.stop] = np.where(values == np.floor(values), values, np.nan) if entry.whole else values
    return x


def by_name(function: Any, entries: Entries, x: Any, *args: Any) -> Any:
    return function(as_dict(x, entries), *args)
