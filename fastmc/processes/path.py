"""What a lane holds of one path of an SDE."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..engine.lanes.graph import Value


class Path(NamedTuple):
    x: Sequence[Value]
    lowest: Sequence[Value] = ()  # of each component so far, if the extremes are kept
    highest: Sequence[Value] = ()
    hazard: Any = None  # that is left before the next jump, if the equation has jumps
    count: Any = None  # of its jumps so far

    @property
    def entries(self) -> list[Value]:
        """In the order of their rows."""
        return [*self.lowest, *self.highest, *self.x, *(() if self.hazard is None else (self.hazard, self.count))]

    def with_entries(self, entries: Sequence[Value]) -> "Path":
        kept, dim = len(self.lowest), len(self.x)
        return Path(entries[2 * kept :][:dim], entries[:kept], entries[kept : 2 * kept], *entries[2 * kept + dim :])
