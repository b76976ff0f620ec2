"""What differentiation must know of a routine: where each node lies, and whether it depends on the variables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ..graph import MEMORY, REAL
from ..operations import OPERATIONS, Derivative
from ..routine import Routine, loop_parts
from .rules import RULES

Scope = int | None  # the index of a loop's node, or None outside all loops


class Survey:
    """The variables are the `inputs` with those indices, and whatever is fetched."""

    def __init__(self, routine: Routine, inputs: Sequence[int]) -> None:
        self.nodes, structure = routine.nodes, routine.structure
        self.leaves = structure.leaves
        self.loops = {node.detail.number: index for index, node in enumerate(self.nodes) if node.op == "loop"}
        self.differs = structure.varying(routine.inputs)[0]
        self.scopes: list[Scope] = [min(map(self.loops.get, inside), default=None) for inside in structure.within]  # type: ignore[type-var]
        self.members: dict[Scope, list[int]] = defaultdict(list)
        self.stores: dict[int, list[int]] = defaultdict(list)  # by buffer
        self._buffers: dict[int, int] = {}
        for index, (op, kind, _, _) in enumerate(self.nodes):
            self.members[self.scopes[index]].append(index)
            if kind == MEMORY or op == "reserve":
                self._buffers[index] = index if op == "buffer" else self._buffers[self._before(index)]
            if op in ("store", "matrix"):
                self.stores[self._buffers[index]].append(index)
        self.active = self._activity(inputs)

    def carried(self, index: int) -> tuple[int, int] | None:
        """For a loop's carried value or result, its initial and its following value."""
        op, _, operands, detail = self.nodes[index]
        if op == "carried":
            loop, k = self.loops[detail[0]], detail[1]
        elif op == "pick" and self.nodes[operands[0]].op == "loop":
            loop, k = operands[0], detail
        else:
            return None
        initial, following = loop_parts(self.nodes[loop].operands)
        return initial[k], following[k]

    def ends_of(self, carried: int) -> tuple[int, int]:
        ends = self.carried(carried)
        assert ends is not None
        return ends

    def choice(self, index: int) -> tuple[int, int, int] | None:
        """For a selection, with a branch or without: the condition, and the values if it holds and if not."""
        op, _, operands, detail = self.nodes[index]
        if op == "select":
            return operands[0], operands[1], operands[2]
        if op != "pick" or self.nodes[operands[0]].op != "when":
            return None
        condition, *sides = self.nodes[operands[0]].operands
        return condition, sides[len(sides) // 2 + detail], sides[detail]

    def _before(self, memory: int) -> int:
        return (self.carried(memory) or self.nodes[memory].operands)[0]

    def buffer_of(self, access: int) -> int:
        return self._buffers[self.nodes[access].operands[0]]

    def diverges(self, loop: int) -> bool:
        return self.nodes[loop].operands[1] in self.differs

    def enclosing(self, index: int) -> Iterator[int]:
        """The loops that a node is inside, from the innermost."""
        while (scope := self.scopes[index]) is not None:
            yield (index := scope)

    def _sources(self, index: int) -> Sequence[int]:
        """The nodes that a change would come from. A word has some only while it holds the bits of a float."""
        op, kind, operands, _ = self.nodes[index]
        if op == "load":
            return [self.buffer_of(index)]
        if op == "buffer":
            return [self.nodes[store].operands[2] for store in self.stores[index] if self.nodes[store].op == "store"]
        if op == "scipy":
            return operands
        if kind == MEMORY or op == "fetch" or OPERATIONS[op].derivative is Derivative.FLAT:
            return ()
        if (chosen := self.choice(index)) is not None:
            return chosen[1:]
        if op == "bitcast" or (ends := self.carried(index)) is not None:
            return operands if op == "bitcast" else ends or ()
        return [operand for operand, rule in zip(operands, RULES[op], strict=True) if rule] if kind == REAL else ()

    def _activity(self, inputs: Sequence[int]) -> set[int]:
        users = defaultdict(list)
        for index in range(len(self.nodes)):
            for source in self._sources(index):
                users[source].append(index)
        active: set[int] = set()
        pending = [*inputs, *[index for index, node in enumerate(self.nodes) if node.op == "fetch"]]
        while pending:
            if (index := pending.pop()) not in active:
                active.add(index)
                pending += users[index]
        return active

    def settled_memory(self, load: int) -> int | None:
        """The contents that a load reads, outside all loops, if no later store changes them."""
        around = set(self.enclosing(load))
        if any(
            store > load or around.intersection(self.enclosing(store)) for store in self.stores[self.buffer_of(load)]
        ):
            return None
        memory = self.nodes[load].operands[0]
        while self.nodes[memory].op == "carried":
            memory = self._before(memory)
        return memory if self.scopes[memory] is None else None

    def written_once(self, buffer: int) -> bool:
        """Whether it is plain that no store to it replaces another."""
        places = [self.nodes[store].operands[1] for store in self.stores[buffer] if self.scopes[store] is None]
        return len({place for place in places if self.nodes[place].op == "literal"}) == len(self.stores[buffer])
