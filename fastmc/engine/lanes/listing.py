"""Printing a routine, and checking that it is well formed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from .graph import FLAG, MANY, MEMORY, REAL, WORD, Line, Node
from .loops import CONTROLS
from .operations import OPERATIONS
from .regions import If, Region, Step, When, While, body_of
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
        self.routine, self.nodes = routine, routine.nodes
        self.names: dict[int, str] = {}
        self.line: Line | None = None
        self.picks: dict[int, dict[int, int]] = defaultdict(dict)
        for index, node in enumerate(self.nodes):
            if node.op == "pick":
                self.picks[node.operands[0]][node.detail] = index

    def name(self, index: int) -> str:
        node = self.nodes[index]
        if node.op == "literal":
            return _literal(node)
        if node.op in ("parameter", "alive"):
            return f"{node.op}{node.detail}"
        return self.names.setdefault(index, f"{_PREFIXES[node.kind]}{len(self.names)}")

    def listed(self, indices: Sequence[int]) -> str:
        return ", ".join(map(self.name, indices))

    def lines(self, title: str) -> Iterator[str]:
        yield f"{title}({self.listed(self.routine.inputs)}):"
        yield from self._region(body_of(self.routine), "return")

    def _results(self, index: int) -> str:
        if self.nodes[index].kind != MANY:
            return self.name(index)
        picks = self.picks[index]
        return ", ".join(self.name(picks[k]) if k in picks else "_" for k in range(max(picks, default=0) + 1))

    def _region(self, region: Region, ending: str) -> Iterator[str]:
        yield from self._steps(region.steps)
        yield f"  {ending} {self.listed(region.results)}"

    def _steps(self, steps: Sequence[Step]) -> Iterator[str]:
        return (f"  {line}" for step in steps for line in self._step(step))

    def _step(self, step: Step) -> Iterator[str]:
        if isinstance(step, If):
            flag, wanted = step.literal
            yield f"if {'' if wanted else 'not '}{self.name(flag)}:"
            yield from self._steps(step.steps)
        elif isinstance(step, When):
            condition, *sides = self.nodes[step.node].operands
            usual = self.listed(sides[: len(sides) // 2])
            yield f"{self._results(step.node)} = {usual}, or where {self.name(condition)}:"
            yield from self._region(step.then, "give")
        elif isinstance(step, While):
            yield from self._loop(step)
        elif self.nodes[step].op not in _UNSHOWN:
            yield f"{self._results(step)} = {self._expression(self.nodes[step])}{self._source(step)}"

    def _expression(self, node: Node) -> str:
        op, _, operands, detail = node
        if op in _INFIX:
            return f"{self.name(operands[0])} {_INFIX[op]} {self.name(operands[1])}"
        function = detail.__name__.strip("_") if op == "composite" else detail if isinstance(detail, str) else op
        return f"{function.replace(' ', '_')}({self.listed(operands)})"

    def _source(self, index: int) -> str:
        """The user's line, wherever it changes."""
        before, self.line = self.line, self.routine.lines[index] or self.line
        return f"  # {self.line.text or f'line {self.line.number}'}" if self.line and self.line != before else ""

    def _loop(self, step: While) -> Iterator[str]:
        _, _, operands, (number, _) = self.nodes[step.node]
        initial = loop_parts(operands)[0]
        leaves = [self.routine.structure.leaves.get(("carried", (number, k))) for k in range(len(initial))]
        yield from (line for each in step.before.steps for line in self._step(each))
        results = self._results(step.node)
        starts = [
            f"{'_' if k is None else self.name(k)} = {self.name(x)}" for k, x in zip(leaves, initial, strict=True)
        ]
        yield f"{results} = loop {number} if {self.name(operands[0])}, from {', '.join(starts)}:"
        yield from self._region(step.test, "leave unless")
        if step.poll is not None:
            yield "  now and then:"
            yield from (f"  {line}" for line in self._region(step.poll, "leave unless"))
        yield from self._region(step.turn, "again with")


def show(routine: Routine, title: str = "routine") -> str:
    """Its regions, and then those of the routines that it calls. Floats are named x, words n, flags b and memory m."""
    callees = dict.fromkeys(node.detail[1] for node in routine.nodes if node.op == "recur" and node.detail[1])
    return "\n".join([*_Printer(routine).lines(title), *[show(callee, "recur") for callee in callees]])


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
