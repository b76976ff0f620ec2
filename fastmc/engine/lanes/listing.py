"""Printing a routine, and checking that it is well formed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from .graph import FLAG, MANY, MEMORY, REAL, WORD, Node
from .loops import CONTROLS
from .operations import OPERATIONS
from .routine import Routine, loop_parts

_PREFIXES = {REAL: "x", WORD: "n", FLAG: "b", MEMORY: "m"}
_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "shl": "<<", "shr": ">>", "and": "&", "or": "|", "xor": "^"}
_INFIX |= {"<": "<", "<=": "<=", "==": "==", "signed <": "<s"}
_UNSHOWN = ("literal", "parameter", "input", "carried", "alive", "pick")  # these are named where they are used or made


def _literal(node: Node) -> str:
    if node.kind != WORD:
        return repr(float.fromhex(node.detail) if node.kind == REAL else node.detail)
    signed = node.detail - 2**64 * (node.detail >= 2**63)
    return str(signed) if abs(signed) < 2**20 else hex(node.detail)


class _Printer:
    def __init__(self, routine: Routine) -> None:
        self.routine, self.nodes, within = routine, routine.nodes, routine.structure.within
        self.names: dict[int, str] = {}
        self.picks: dict[int, dict[int, int]] = defaultdict(dict)
        self.bodies: dict[int | None, list[int]] = defaultdict(list)  # by the number of the innermost loop
        depths = {node.detail.number: len(within[k]) for k, node in enumerate(self.nodes) if node.op == "loop"}
        for index, node in enumerate(self.nodes):
            if node.op == "pick":
                self.picks[node.operands[0]][node.detail] = index
            elif node.op not in _UNSHOWN:
                self.bodies[max(within[index], key=depths.__getitem__, default=None)].append(index)

    def name(self, index: int) -> str:
        node = self.nodes[index]
        if node.op == "literal":
            return _literal(node)
        if node.op in ("parameter", "alive"):
            return f"{node.op}{node.detail}"
        return self.names.setdefault(index, f"{_PREFIXES[node.kind]}{len(self.names)}")

    def listed(self, indices: Sequence[int]) -> str:
        return ", ".join(map(self.name, indices))

    def lines(self) -> Iterator[str]:
        yield f"routine({self.listed([k for k, node in enumerate(self.nodes) if node.op == 'input'])}):"
        yield from self._block(self.bodies[None], "  ")
        yield f"  return {self.listed(self.routine.results)}"

    def _results(self, index: int) -> str:
        if self.nodes[index].kind != MANY:
            return self.name(index)
        picks = self.picks[index]
        return ", ".join(self.name(picks[k]) if k in picks else "_" for k in range(max(picks, default=0) + 1))

    def _block(self, indices: Sequence[int], indent: str) -> Iterator[str]:
        for index in indices:
            op, _, operands, detail = self.nodes[index]
            if op == "loop":
                yield from self._loop(index, indent)
            elif op in _INFIX:
                yield f"{indent}{self.name(index)} = {self.name(operands[0])} {_INFIX[op]} {self.name(operands[1])}"
            else:
                function = detail.__name__.strip("_") if op == "composite" else detail if op == "libm" else op
                yield f"{indent}{self._results(index)} = {function.replace(' ', '_')}({self.listed(operands)})"

    def _loop(self, index: int, indent: str) -> Iterator[str]:
        _, _, operands, (number, _) = self.nodes[index]
        (entry, condition, _), (initial, following) = operands[:CONTROLS], loop_parts(operands)
        leaves = [self.routine.structure.leaves.get(("carried", (number, k))) for k in range(len(initial))]
        results = self._results(index)
        starts = [
            f"{'_' if k is None else self.name(k)} = {self.name(x)}" for k, x in zip(leaves, initial, strict=True)
        ]
        yield f"{indent}{results} = loop {number} if {self.name(entry)}, from {', '.join(starts)}:"
        test = self._before(condition, self.bodies[number])
        yield from self._block([k for k in self.bodies[number] if k in test], indent + "  ")
        yield f"{indent}  leave unless {self.name(condition)}"
        yield from self._block([k for k in self.bodies[number] if k not in test], indent + "  ")
        yield f"{indent}  again with {self.listed(following)}"

    def _before(self, last: int, body: Sequence[int]) -> set[int]:
        """The nodes that one needs, back to the start of a loop's body."""
        needed = {last}
        for index in range(last, min(body, default=last) - 1, -1):
            needed.update(self.nodes[index].operands if index in needed else ())
        return needed


def show(routine: Routine) -> str:
    """A line for each node. Floats are named x, words n, flags b and memory m."""
    return "\n".join(_Printer(routine).lines())


def _fault(nodes: Sequence[Node], index: int) -> str | None:
    op, kind, operands, _ = nodes[index]
    if op not in OPERATIONS:
        return "is of no known operation"
    if OPERATIONS[op].arity not in (None, len(operands)):
        return f"has {len(operands)} operands"
    if not all(0 <= operand < index for operand in operands):
        return "comes before an operand"
    kinds = [nodes[operand].kind for operand in operands]
    if (op == "pick") != (MANY in kinds):
        return "reads a node with several results, or picks from one with one"
    if op in _INFIX and kinds[0] != kinds[1] or op == "select" and kinds != [FLAG, kind, kind]:
        return f"has operands of the kinds {kinds}"
    if op == "loop":
        initial, following = ([nodes[k].kind for k in part] for part in loop_parts(operands))
        if initial != following or set(kinds[:CONTROLS]) != {FLAG}:
            return "changes the kind of what it carries, or is not ruled by flags"
    return None


def verify(routine: Routine) -> None:
    """Raises `AssertionError` for the first node that is malformed."""
    for index, node in enumerate(routine.nodes):
        if fault := _fault(routine.nodes, index):
            raise AssertionError(f"node {index}, {node.op}, {fault}")
    if any(routine.structure.within[result] for result in routine.results):
        raise AssertionError("a result is from inside a loop")
