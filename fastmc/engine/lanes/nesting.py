"""A nest of two uneven loops, rewritten so that no lane waits long in the inner one for the others.

The inner loop makes only a few turns at a time. A lane that has not left it by then keeps its outer values, holds its
inner ones, and goes on from those in the next outer turn, beside lanes that begin afresh.
"""

from collections.abc import Sequence
from functools import lru_cache

from .costs import cost
from .graph import FLAG, MEMORY, WORD, Graph, Value, where, zero
from .loops import CONTROLS
from .routine import Routine, loop_parts, rewrite

_UNREPEATABLE = ("store", "reserve", "deposit", "call", "first lane")  # as an outer turn is made again
_UNCHECKED = ("lookup", "item", "neighbours", "fetch", "sdiv")
_CARRYING = 3  # instructions for each value that is kept or held
_WORK_BETWEEN_TURNS = 4  # times what an outer turn costs
_SPENT = 2**51  # draws


def uneven_last_loop(routine: Routine) -> int | None:
    """The node of the last loop that lanes may leave at different turns, unless that is inside another."""
    if not routine.diverges or routine.is_one_path:
        return None
    differs = routine.structure.varying(routine.inputs)[0]
    loop = max(k for k, node in enumerate(routine.nodes) if node.op == "loop" and node.operands[1] in differs)
    return None if routine.structure.within[loop] else loop


def _trusts_a_shared_counter(routine: Routine, loops: Sequence[int], inside: set[int]) -> bool:
    """A counter that all lanes share is within its range in every turn, so a table may be read by it with no check.

    Once each lane has its own, that of a lane which has ended runs on out of range.
    """
    nodes, structure = routine.nodes, routine.structure
    numbers, differs = [nodes[loop].detail.number for loop in loops], structure.varying(routine.inputs)[0]
    shared = [k for k in inside - differs if nodes[k].op == "carried" and nodes[k].detail[0] in numbers]
    reached = structure.varying(shared)[0]
    return any(nodes[k].op in _UNCHECKED and k in reached for k in inside)


def _inner_loop(routine: Routine, outer: int) -> int | None:
    """The one loop directly inside it, if that is uneven and the two can be rewritten."""
    nodes, within, number = routine.nodes, routine.structure.within, routine.nodes[outer].detail.number
    inner = [k for k, node in enumerate(nodes) if node.op == "loop" and within[k] == {number}]
    if len(inner) != 1 or nodes[inner[0]].operands[1] not in routine.structure.varying(routine.inputs)[0]:
        return None
    inside = set(routine.structure.inside(outer))
    for k, (op, kind, operands, detail) in enumerate(nodes):
        is_shared = op == "pick" and operands[0] in (outer, *inner) and not nodes[operands[0]].detail.captured[detail]
        if is_shared or k in inside and (op in _UNREPEATABLE or kind == MEMORY):
            return None
    if _trusts_a_shared_counter(routine, (outer, inner[0]), inside):
        return None
    own, pending = nodes[inner[0]].detail.number, list(nodes[inner[0]].operands[1:CONTROLS])
    for k in pending:  # the tests must be plain formulas, to be made again outside the loop
        if own in within[k] and nodes[k].op == "loop":
            return None
        pending += [operand for operand in nodes[k].operands if own in within[k] and operand not in pending]
    return inner[0]


class _Rewriter:
    def __init__(self, routine: Routine, outer: int, inner: int) -> None:
        self._routine, self.graph = routine, Graph()
        self._made: dict[int, Value] = {}
        self._outer, self._inner = routine.nodes[outer], routine.nodes[inner]
        turn, both = (cost(routine.nodes, routine.structure.inside(loop)) for loop in (inner, outer))
        rest = both - turn + _CARRYING * (len(self._inner.detail.captured) + len(self._outer.detail.captured))
        self._turns = -(-_WORK_BETWEEN_TURNS * rest // max(turn, 1))
        rules = {inner: self._inner_loop, outer: self._outer_loop}

        def rule(k: int, operands: list[Value]) -> Value:
            self._made[k] = rules[k](operands) if k in rules else self.graph.copy(routine.nodes[k], operands)
            return self._made[k]

        self.values = rewrite(routine, self.graph, rule)

    def _carried(self, place: int, kind: str) -> Value:
        return self.graph.add("carried", kind, (), (self._outer.detail.number, place))

    def _outside(self, k: int, carried: Sequence[Value]) -> Value:
        """A node of the inner loop, worked out in the outer one from those carried values."""
        node = self._routine.nodes[k]
        if self._inner.detail.number not in self._routine.structure.within[k]:
            return self._made[k]
        if node.op == "carried":
            return carried[node.detail[1]]
        if node.op == "alive":
            return self.graph.add("alive", FLAG, (), self._outer.detail.number)
        return self.graph.copy(node, [self._outside(operand, carried) for operand in node.operands])

    def _inner_loop(self, operands: list[Value]) -> Value:
        graph, (entry, condition, _), detail = self.graph, operands[:CONTROLS], self._inner.detail
        size, first = len(detail.captured), len(self._outer.detail.captured)
        initial, following = operands[CONTROLS:][:size], operands[CONTROLS + size :]
        self._goes_on = self._carried(first, FLAG)
        held = [self._carried(first + 1 + k, value.kind) for k, value in enumerate(initial)]
        turns = graph.add("carried", WORD, (), (detail.number, size))
        loop = graph.copy(
            self._inner._replace(detail=detail._replace(captured=(*[True] * size, False))),
            [
                *[entry, condition & (turns < self._turns), graph.convert(True, FLAG)],
                *[where(self._goes_on, old, new) for old, new in zip(held, initial, strict=True)],
                *[zero(graph, WORD), *following, turns + 1],
            ],
        )
        self._held = [graph.add("pick", value.kind, (loop.index,), k) for k, value in enumerate(initial)]
        self._unfinished = entry & self._outside(self._inner.operands[1], self._held)
        self._wanted = ~self._goes_on | self._outside(self._inner.operands[2], held)
        return loop

    def _outer_loop(self, operands: list[Value]) -> Value:
        graph, (entry, condition, wanted), detail = self.graph, operands[:CONTROLS], self._outer.detail
        size, more = len(detail.captured), [self._unfinished, *self._held]
        following = [
            where(self._unfinished, self._carried(k, new.kind), new)
            for k, new in enumerate(operands[CONTROLS + size :])
        ]
        captured = *detail.captured, True, *[False] * len(self._held)
        initial = [*operands[CONTROLS:][:size], *[zero(graph, value.kind) for value in more]]
        return graph.copy(
            self._outer._replace(detail=detail._replace(captured=captured)),
            [entry, condition, wanted & self._wanted, *initial, *following, *more],
        )


@lru_cache(maxsize=64)
def interleaved(routine: Routine) -> Routine | None:
    """Of a trial, whose last result is the count of its draws. None if it has no such nest."""
    if (outer := uneven_last_loop(routine)) is None or (inner := _inner_loop(routine, outer)) is None:
        return None
    rewriter = _Rewriter(routine, outer, inner)
    graph, values, size = rewriter.graph, rewriter.values, len(loop_parts(routine.nodes[outer].operands)[0])
    *results, count = (values[k] for k in routine.results)
    # A lane may give up in the inner loop, whose draws are not counted yet.
    gave_up = graph.add("pick", FLAG, (values[outer].index,), size)
    return Routine(graph, values[: len(routine.inputs)], [*results, where(gave_up, _SPENT, count)])
