"""The state of a block of paths: a row for each quantity and a column for each lane."""

from collections.abc import Sequence
from typing import Any

from ...status import Status
from ..control import Control
from ..draws.streams import start_streams
from ..draws.variates import Draws
from ..lanes import jit
from ..lanes.graph import REAL, WORD, Graph, Value, when, where
from ..lanes.program import LANES, Program

SIDE, PATH, STATUS, TIME, MODEL = 4, 5, 6, 7, 8  # the stream takes the first four rows


class Block:
    """One step of a block, as it is being written. A model takes rows, reads them, and sets them for the next step."""

    def __init__(self, control: Control) -> None:
        self.graph = graph = Graph(control)
        self.draws = Draws([graph.state(row, WORD) for row in range(SIDE)])
        self.side, self.path = graph.state(SIDE, WORD), graph.state(PATH, WORD)
        self.status, self.time = graph.state(STATUS), graph.state(TIME)
        self.rows = MODEL
        self.layout: dict[str, slice | int] = {"stream": slice(SIDE), "side": SIDE, "path": PATH}
        self.layout |= {"status": STATUS, "time": TIME}
        self._updates: dict[int, Any] = {}

    def take(self, n: int, kind: str = REAL, name: str = "") -> list[Value]:
        """The next `n` rows. Those that Python reads or writes have a name in the `layout`."""
        if name:
            self.layout[name] = slice(self.rows, self.rows + n)
        self.rows += n
        return [self.graph.state(row, kind) for row in range(self.rows - n, self.rows)]

    def set(self, rows: Sequence[Value], values: Sequence[Any]) -> None:
        for row, value in zip(rows, values, strict=True):
            self._updates[self.graph.nodes[row.index].detail] = value

    @property
    def running(self) -> Value:
        return self.status == Status.RUNNING

    @property
    def sound(self) -> Value:
        return self.status < Status.FAILED

    def stop(self, condition: Value, time: Any) -> None:
        """Stop the running lanes that meet the condition."""
        now = condition & self.running
        self.status, self.time = where(now, Status.STOPPED, self.status), where(now, time, self.time)

    def fail(
        self,
        condition: Value,
        status: Any,
        time: Any,
        then: Sequence[Any] = (),
        otherwise: Sequence[Any] = (),
        among: Any = True,
    ) -> list[Value]:
        """Fail the lanes that meet the condition. Returns `then` in those and `otherwise` in the rest.

        They must be `among` some lanes too, which is worked out only if any meets the condition.
        """
        usual = [self.status, self.time, *otherwise]
        failed = [where(among, a, b) for a, b in zip([status, time, *then], usual, strict=True)]
        self.status, self.time, *rest = when(condition, failed, usual)
        return rest

    def program(self, outputs: Sequence[Any] = (), slot: int | None = None) -> Program:
        updates = {**dict(enumerate(self.draws.state)), STATUS: self.status, TIME: self.time, **self._updates}
        nodes = self.graph.nodes
        changed = {
            row: x for row, x in updates.items() if type(x) is not Value or not nodes[x.index].stands_for("state", row)
        }
        return Program(self.graph, outputs, changed, slot)


@jit.inline
def start_paths(key: int, state: int, first: int, lanes: int) -> None:
    """Fill the rows before MODEL of the block at address `state`, for paths from `first` on."""
    bits = jit.words_at(state)
    for lane in range(LANES):
        bits[PATH * LANES + lane] = first + min(lane, lanes - 1)
        bits[STATUS * LANES + lane] = bits[TIME * LANES + lane] = 0
    start_streams(key, (0, state + 8 * PATH * LANES, state, 0), lanes, 1, (LANES, 0, 0))
