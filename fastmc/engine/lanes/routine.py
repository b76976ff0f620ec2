"""A finished graph with inputs and results, which other graphs hold as one node."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

from ..forking import cached_property
from .graph import MANY, SERIALISED, Graph, Node, Value, picks
from .loops import CONTROLS, LoopDetail
from .operations import OPERATIONS, Lanes


def loop_parts(operands: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The initial and the following values."""
    half = (len(operands) + CONTROLS) // 2
    return operands[CONTROLS:half], operands[half:]


def _needed(nodes: Sequence[Node], roots: Sequence[int]) -> tuple[set[int], dict[int, set[int]]]:
    """The nodes that the roots depend on, and for each loop's number the carried values that matter."""
    loops = {detail.number: operands for op, _, operands, detail in nodes if op == "loop"}
    needed: set[int] = set()
    carried: dict[int, set[int]] = {number: set() for number in loops}
    stack = list(roots)
    while stack:
        if (index := stack.pop()) in needed:
            continue
        needed.add(index)
        op, _, operands, detail = nodes[index]
        stack += operands[:CONTROLS] if op == "loop" else operands
        if op == "pick" and nodes[operands[0]].op == "loop":
            op, detail = "carried", (nodes[operands[0]].detail.number, detail)
        if op == "carried":
            number, k = detail
            carried[number].add(k)
            stack += [part[k] for part in loop_parts(loops[number])]
    return needed, carried


class Routine:
    """What `results` need of a graph, renumbered so that equal computations are equal. `inputs` come first."""

    pauses = False  # see `pausing`

    def __init__(self, graph: Graph, inputs: Sequence[Value], results: Sequence[Value]) -> None:
        needed, carried = _needed(graph.nodes, [value.index for value in results])
        order = [value.index for value in inputs]
        order += sorted(needed.difference(order))
        place = {old: new for new, old in enumerate(order)}
        places = {number: {k: new for new, k in enumerate(sorted(ks))} for number, ks in carried.items()}
        picked = {
            (graph.nodes[old].operands[0], graph.nodes[old].detail) for old in order if graph.nodes[old].op == "pick"
        }
        numbers: dict[int, int] = {}
        self.nodes: list[Node] = []
        self.slots: list[int] = []  # of its parameters, in the graph that it came from
        for old in order:
            op, kind, operands, detail = graph.nodes[old]
            if op == "parameter":
                self.slots.append(detail)
                detail = len(self.slots) - 1
            elif op == "recur" and detail[1] is not None:
                own = range(detail[2], detail[2] + len(detail[1].slots))
                detail = (*detail[:2], len(self.slots))
                self.slots += own
            elif op == "alive":
                detail = numbers.setdefault(detail, len(numbers))
            elif op == "carried":
                detail = numbers.setdefault(detail[0], len(numbers)), places[detail[0]][detail[1]]
            elif op == "pick" and graph.nodes[operands[0]].op == "loop":
                detail = places[graph.nodes[operands[0]].detail.number][detail]
            elif op == "loop":
                kept = places[detail.number]
                operands = (*operands[:CONTROLS], *[part[k] for part in loop_parts(operands) for k in kept])
                captured = tuple(detail.captured[k] and (old, k) in picked for k in kept)
                detail = LoopDetail(numbers.setdefault(detail.number, len(numbers)), captured)
            elif op in SERIALISED:
                detail = detail[1:]  # without the serial number
            self.nodes.append(Node(op, kind, tuple(place[operand] for operand in operands), detail))
        self.lines = [graph.lines[old] for old in order]
        self.inputs = range(len(inputs))
        self.results = [place[value.index] for value in results]
        self.kinds = "".join(value.kind for value in results)
        self.loops = any(node.op in ("loop", "recur") for node in self.nodes)
        self.has_arena = any(node.op == "arena" for node in self.nodes)
        self.is_one_path = self.has_arena or any(node.op == "matrix" for node in self.nodes)

    @cached_property
    def digest(self) -> str:
        return digest(self.nodes, self.results)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Routine) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Routine({self.digest})"

    def call(self, inputs: Sequence[Value], parameters: Sequence[tuple[Any, str]]) -> list[Value]:
        """Its results in the graph of the inputs, given the value and kind of each of its parameters."""
        graph = inputs[0].graph
        slots = [graph.reserve([value], kind) for value, kind in parameters]
        detail = self, slots[0] if slots else 0
        return picks(graph.add("routine", MANY, tuple(value.index for value in inputs), detail), self.kinds)

    @cached_property
    def diverges(self) -> bool:
        """Whether it has a loop that lanes may leave at different turns."""
        differs = self.structure.varying(self.inputs)[0] if self.loops else set()
        return any(op == "loop" and operands[1] in differs for op, _, operands, _ in self.nodes)

    @cached_property
    def structure(self) -> "Structure":
        return Structure(self.nodes)


def rewrite(routine: Routine, graph: Graph, rule: Callable[[int, list[Value]], Value | None]) -> list[Value]:
    """The routine's nodes, made again in a graph. From a node's index and new operands, the rule may give another."""
    values: list[Value] = []
    for index, node in enumerate(routine.nodes):
        graph.line, operands = routine.lines[index], [values[operand] for operand in node.operands]
        replacement = rule(index, operands)
        values.append(graph.copy(node, operands) if replacement is None else replacement)
    graph.line = None
    return values


def digest(nodes: Sequence[Node], *rest: Any) -> str:
    """A name for some nodes that is the same in every process."""
    named = [
        (*node[:3], f"{node.detail.__module__}.{node.detail.__qualname__}") if callable(node.detail) else tuple(node)
        for node in nodes
    ]
    return hashlib.sha256(repr((named, rest)).encode()).hexdigest()[:40]


class Structure:
    """Where the nodes of a list must be emitted, and which differ between lanes."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = nodes
        self.leaves = {
            (node.op, node.detail): index for index, node in enumerate(nodes) if node.op in ("carried", "alive")
        }
        self.within: list[frozenset[int]] = []  # the numbers of the loops that a node is inside
        self._ordered: list[bool] = []  # whether it depends on something that has its place among the stores
        for op, _, operands, detail in nodes:
            within = frozenset().union(*[self.within[operand] for operand in operands])
            if op in ("alive", "carried"):
                within = frozenset([detail if op == "alive" else detail[0]])
            self.within.append(within - {detail.number} if op == "loop" else within)
            self._ordered.append(OPERATIONS[op].is_ordered or any(self._ordered[operand] for operand in operands))
        self._before: dict[int, list[int]] = {}
        self._reads: dict[int, list[int]] = {}

    def before(self, index: int) -> Sequence[int]:
        """The nodes that must have been emitted by the time that this one begins."""
        op, _, operands, detail = self.nodes[index]
        if op not in ("loop", "when"):
            return operands
        if index not in self._before:  # its own work waits until a lane needs it, but a load cannot wait past a store
            if op == "loop":
                first, later = (operands[0], *loop_parts(operands)[0]), tuple(self.invariants(index))
            else:
                first, later = operands[: len(operands) // 2 + 1], operands[len(operands) // 2 + 1 :]
            stops = lambda node: OPERATIONS[self.nodes[node].op].is_ordered or not self._ordered[node]
            self._before[index] = [*first, *[node for node in self._frontier(later, stops) if self._ordered[node]]]
        return self._before[index]

    def reads(self, index: int) -> Sequence[int]:
        """The nodes that it may read if they have been emitted, with those that it would otherwise emit itself."""
        if self.nodes[index].op not in ("loop", "when"):
            return self.nodes[index].operands
        if index not in self._reads:
            found, stack = set(), list(self.nodes[index].operands)
            while stack:
                if (node := stack.pop()) not in found:
                    found.add(node)
                    if not OPERATIONS[self.nodes[node].op].is_ordered or self.within[node] > self.within[index]:
                        stack += self.nodes[node].operands
            self._reads[index] = list(found)
        return self._reads[index]

    def inside(self, loop: int) -> list[int]:
        """The nodes of a loop, with those of the loops within it."""
        numbers = {self.nodes[loop].detail.number}
        for index in range(loop - 1, -1, -1):
            if self.nodes[index].op == "loop" and self.within[index] & numbers:
                numbers.add(self.nodes[index].detail.number)
        return [index for index, loops in enumerate(self.within) if loops & numbers]

    def invariants(self, loop: int) -> list[int]:
        """The nodes from outside a loop that it reads."""
        return self._frontier(self.nodes[loop].operands, lambda node: self.within[node] <= self.within[loop])

    def _frontier(self, roots: Sequence[int], stops: Callable[[int], bool]) -> list[int]:
        """The nodes at which `stops` ends each way down from the roots."""
        found, seen, stack = [], set(), list(roots)
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                if stops(node) and self.nodes[node].op not in ("alive", "carried"):
                    found.append(node)
                else:
                    stack += self.nodes[node].operands
        return found

    def varying(self, inputs: Sequence[int]) -> tuple[set[int], set[tuple[int, int]]]:
        """What may differ between lanes if `inputs` do: nodes, and carried values by their loop's number and place."""
        carried: set[tuple[int, int]] = set()
        differs, size = set(inputs), -1
        while size < len(differs) + len(carried):
            size = len(differs) + len(carried)
            for index, (op, _, operands, detail) in enumerate(self.nodes):
                if op == "loop":
                    if differs.intersection(operands[:2]) and ("alive", detail.number) in self.leaves:
                        differs.add(self.leaves["alive", detail.number])
                    for k, pair in enumerate(zip(*loop_parts(operands), strict=True)):
                        if differs.intersection(pair):
                            carried.add((detail.number, k))
                elif op == "pick" and (loop := self.nodes[operands[0]]).op == "loop":
                    if (loop.detail.number, detail) in carried or (
                        loop.operands[1] in differs and loop.detail.captured[detail]
                    ):
                        differs.add(index)
                elif op == "carried":
                    if detail in carried:
                        differs.add(index)
                elif (
                    (lanes := OPERATIONS[op].lanes) is Lanes.APART
                    or lanes is Lanes.AS_OPERANDS
                    and differs.intersection(operands)
                ):
                    differs.add(index)
        return differs, carried
