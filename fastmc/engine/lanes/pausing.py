"""A routine whose last loop can be paused, so that the lanes still in it can be gathered together and go on.

A call that goes on works out all that comes before the loop again, and then takes the carried values that it held. A
call that pauses works out all that comes after, and its results mean nothing. Both count in the cost of a pause.
"""

from functools import lru_cache
from typing import NamedTuple

from .costs import cost
from .graph import FLAG, MEMORY, WORD, Graph, Node, Value, first_lane, where
from .loops import CONTROLS, LoopDetail
from .routine import Routine, loop_parts, rewrite

_ROW_COST = 10  # instructions for a register's worth of one value to be stored, gathered and loaded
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


def _least_turns(routine: Routine, loop: int) -> int:
    nodes, within, number = routine.nodes, routine.structure.within, routine.nodes[loop].detail.number
    turn = cost(nodes, [k for k, loops in enumerate(within) if number in loops])
    once = cost(nodes, [k for k, loops in enumerate(within) if not loops])
    pause = once + _TYPICAL_TURNS * (cost(nodes) - turn - once)
    pause += _ROW_COST * (_INPUT_ROWS + len(nodes[loop].detail.captured))
    return -(-_WORK_BETWEEN_PAUSES * pause // max(turn, 1))


class _Rewriter:
    def __init__(self, routine: Routine, loop: int, differs: set[tuple[int, int]]) -> None:
        self.graph = graph = Graph()
        own = len(routine.inputs)
        self.most_turns, self.goes_on = graph.input(own, WORD), graph.input(own + 1, FLAG)
        self.taken: list[Value] = []
        self._first_taken, self._differs = own + 2, differs
        self.values = rewrite(
            routine, graph, lambda k, given: self._with_pause(routine.nodes[k], given) if k == loop else None
        )
        self.inputs = [*self.values[:own], self.most_turns, self.goes_on, *self.taken]

    def _with_pause(self, loop: Node, operands: list[Value]) -> Value:
        """Two more values are carried: the count of turns, and each lane's own count when it left."""
        detail: LoopDetail = loop.detail
        graph, (entry, condition, wanted), size = self.graph, operands[:CONTROLS], len(detail.captured)
        initial = []
        for k, value in enumerate(operands[CONTROLS:][:size]):
            self.taken.append(held := graph.input(self._first_taken + k, WORD if value.kind == FLAG else value.kind))
            held = held if (detail.number, k) in self._differs else first_lane(held)
            initial.append(where(self.goes_on, graph.convert(held, value.kind), value))
        turns, none = graph.add("carried", WORD, (), (detail.number, size)), graph.convert(0, WORD)
        controls = [entry, condition & (turns < self.most_turns), wanted]
        following = [*operands[CONTROLS + size :], turns + 1, turns + 1]
        detail = detail._replace(captured=(*detail.captured, False, True))
        return graph.copy(loop._replace(detail=detail), [*controls, *initial, none, none, *following])


@lru_cache(maxsize=64)
def pausing(routine: Routine) -> Pausing | None:
    """None if all lanes leave its last loop together, or if that changes an array of theirs, which cannot be held."""
    if not routine.diverges or routine.is_one_path:
        return None
    nodes, structure = routine.nodes, routine.structure
    loop = max(k for k, node in enumerate(nodes) if node.op == "loop" and not structure.within[k])
    differs, carried = structure.varying(routine.inputs)
    kinds = [nodes[k].kind for k in loop_parts(nodes[loop].operands)[0]]
    if nodes[loop].operands[1] not in differs or MEMORY in kinds:
        return None
    rewriter = _Rewriter(routine, loop, carried)
    graph, ended = rewriter.graph, rewriter.values[loop]
    pick = lambda k, kind: graph.add("pick", kind, (ended.index,), k)
    paused = pick(len(kinds) + 1, WORD) == rewriter.most_turns
    held = [graph.convert(pick(k, kind), rewriter.taken[k].kind) for k, kind in enumerate(kinds)]
    result = Routine(graph, rewriter.inputs, [*[rewriter.values[k] for k in routine.results], paused, *held])
    result.pauses = True
    inside = [node for node, loops in zip(nodes, structure.within, strict=True) if nodes[loop].detail.number in loops]
    return Pausing(result, "".join(value.kind for value in held), _least_turns(routine, loop), inside)
