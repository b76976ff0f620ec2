"""A routine whose last uneven loop can be paused, so that the lanes still in it can be gathered together and go on.

A call that goes on works out all that comes before the loop again, and then takes the carried values that it held. A
call that pauses works out all that comes after, and its results mean nothing. Both count in the cost of a pause.
A short array that the loop changes is held entry by entry.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import NamedTuple

from . import buffers
from .costs import cost
from .graph import FLAG, MEMORY, WORD, Graph, Node, Value, first_lane, where
from .loops import CONTROLS, LoopDetail
from .nesting import uneven_last_loop
from .routine import Routine, loop_parts, rewrite

_ROW_COST = 10  # instructions for a register's worth of one value to be stored, gathered and loaded
_MOST_ENTRIES = 128  # of all the arrays that are held
_INPUT_ROWS = 5  # that are gathered beside the carried values
_TYPICAL_TURNS = 10  # of any other loop
_WORK_BETWEEN_PAUSES = 4  # times what a pause costs


class Pausing(NamedTuple):
    """The `routine` also takes the most turns to make, whether it goes on, and what it held, as words or floats.

    It also gives whether it paused, and what it holds.
    """

    routine: Routine
    kinds: str  # of what it holds
    least_turns: int  # that are worth a pause
    body: list[Node]  # of the loop


def _length(nodes: list[Node], memory: int, parameters: Sequence[object]) -> float:
    """A power of two that is at least the length of the array that a node stands for, or infinity if none is known."""
    op, _, operands, detail = nodes[memory]
    if op == "store":
        return _length(nodes, operands[0], parameters)
    if op == "pick" and nodes[operands[0]].op == "loop":
        return _length(nodes, loop_parts(nodes[operands[0]].operands)[0][detail], parameters)
    size = detail[-1] if op == "buffer" else None
    if op == "pick" and (reserve := nodes[operands[0]]).op == "reserve" and nodes[reserve.operands[0]].op == "buffer":
        op, _, _, detail = nodes[reserve.operands[1]]
        size = parameters[detail] if op == "parameter" else detail if op == "literal" else None
    return 1 << (int(size) - 1).bit_length() if isinstance(size, Integral) and int(size) > 0 else math.inf


def _least_turns(routine: Routine, loop: int, rows: int) -> int:
    nodes, within = routine.nodes, routine.structure.within
    turn = cost(nodes, routine.structure.inside(loop))
    once = cost(nodes, [k for k, loops in enumerate(within) if not loops])
    pause = once + _TYPICAL_TURNS * (cost(nodes) - turn - once)
    pause += _ROW_COST * (_INPUT_ROWS + rows)
    return -(-_WORK_BETWEEN_PAUSES * pause // max(turn, 1))


class _Rewriter:
    def __init__(self, routine: Routine, loop: int, differs: set[tuple[int, int]], lengths: Sequence[float]) -> None:
        self.graph = graph = Graph()
        own = len(routine.inputs)
        self.most_turns, self.goes_on = graph.input(own, WORD), graph.input(own + 1, FLAG)
        self.taken: list[Value] = []
        self.held: list[Value] = []
        self._first_taken, self._differs = own + 2, differs
        self._lengths = lengths
        self.values = rewrite(
            routine, graph, lambda k, given: self._with_pause(routine.nodes[k], given) if k == loop else None
        )
        self.inputs = [*self.values[:own], self.most_turns, self.goes_on, *self.taken]

    def _take(self, kind: str) -> Value:
        self.taken.append(self.graph.input(self._first_taken + len(self.taken), kind))
        return self.taken[-1]

    def _places(self, k: int) -> list[Value]:
        return [self.graph.convert(place, WORD) for place in range(int(self._lengths[k]))]

    def _with_pause(self, loop: Node, operands: list[Value]) -> Value:
        """Two more values are carried: the count of turns, and each lane's own count when it left."""
        detail: LoopDetail = loop.detail
        graph, (entry, condition, wanted), size = self.graph, operands[:CONTROLS], len(detail.captured)
        initial = []
        for k, value in enumerate(operands[CONTROLS:][:size]):
            if value.kind == MEMORY:
                for place in self._places(k):
                    value = buffers.store(value, place, self._take(WORD), self.goes_on)
                initial.append(value)
                continue
            held = self._take(WORD if value.kind == FLAG else value.kind)
            held = held if (detail.number, k) in self._differs else first_lane(held)
            initial.append(where(self.goes_on, graph.convert(held, value.kind), value))
        turns, none = graph.add("carried", WORD, (), (detail.number, size)), graph.convert(0, WORD)
        controls = [entry, condition & (turns < self.most_turns), wanted]
        following = [*operands[CONTROLS + size :], turns + 1, turns + 1]
        detail = detail._replace(captured=(*detail.captured, False, True))
        ended = graph.copy(loop._replace(detail=detail), [*controls, *initial, none, none, *following])
        for k, value in enumerate(initial):  # at once, since what follows may change an array
            last = graph.add("pick", value.kind, (ended.index,), k)
            if value.kind == MEMORY:
                self.held += [buffers.load(last, place, WORD) for place in self._places(k)]
            else:
                self.held.append(graph.convert(last, WORD if value.kind == FLAG else value.kind))
        self.paused = graph.add("pick", WORD, (ended.index,), size + 1) == self.most_turns
        return ended


def pausing(routine: Routine, parameters: Sequence[object] = ()) -> Pausing | None:
    """None if the routine has no uneven last loop, or if that loop changes more array entries than can be held."""
    if (loop := uneven_last_loop(routine)) is None:
        return None
    nodes, initial = routine.nodes, loop_parts(routine.nodes[loop].operands)[0]
    lengths = tuple(_length(nodes, k, parameters) if nodes[k].kind == MEMORY else 0 for k in initial)
    return _pausing(routine, loop, lengths) if sum(lengths) <= _MOST_ENTRIES else None


@lru_cache(maxsize=64)
def _pausing(routine: Routine, loop: int, lengths: tuple[float, ...]) -> Pausing:
    nodes, structure = routine.nodes, routine.structure
    rewriter = _Rewriter(routine, loop, structure.varying(routine.inputs)[1], lengths)
    results = [*[rewriter.values[k] for k in routine.results], rewriter.paused, *rewriter.held]
    result, kinds = Routine(rewriter.graph, rewriter.inputs, results), "".join(value.kind for value in rewriter.held)
    result.pauses = True
    inside = [nodes[k] for k in structure.inside(loop)]
    return Pausing(result, kinds, _least_turns(routine, loop, len(kinds)), inside)
