"""The forward sweep: the routine written again, leaving behind what the reverse sweep will need.

Each turn of a loop pushes a record of such values on the *tape*. Each buffer that depends on the variables gets a
*shadow*, in which the adjoints of its entries will be added up.
"""

from collections.abc import Sequence
from typing import Any

from .. import buffers, matrices
from ..graph import FLAG, REAL, WORD, Graph, Value, zero
from ..loops import Loop
from ..routine import loop_parts
from .survey import Scope, Survey

TAPE, TOP, REFUSED, TIED = "tape", "top", "refused", "tied"
_KINKS = ("<", "<=", "==", "fabs", "copysign")
Threads = dict[Any, Value]  # what passes through every loop: those above, and each shadow by its buffer
Key = int | tuple[str, int]  # a node, or one of the values below
TURNS, ALIVE = "turns", "alive"  # with the index of a loop


def enter(loop: Loop, threads: Threads) -> Threads:
    return {name: loop.carry(value, shared=name in (TOP, REFUSED)) for name, value in threads.items()}


def leave(
    loop: Loop, at_top: Threads, at_end: Threads, condition: Value, wanted: Any = True
) -> tuple[Threads, dict[int, Value]]:
    for name, carried in at_top.items():
        loop.follow(carried, at_end[name])
    results = loop.close(condition, wanted)
    return {name: results[carried.index] for name, carried in at_top.items()}, results


class Forward:
    """`records` says what each loop must put on the tape.

    If it `notes_ties`, it finds the lanes in which something that varies is just at a point where a choice changes.
    """

    def __init__(self, survey: Survey, records: dict[int, list[Key]], notes_ties: bool) -> None:
        self.survey, self.records, self.graph = survey, records, Graph()
        self.values: dict[Key, Value] = {}
        self.yes = self.graph.convert(True, FLAG)
        self.threads: Threads = {TAPE: buffers.buffer(self.yes, None), TOP: zero(self.graph, WORD), REFUSED: ~self.yes}
        if notes_ties:
            self.threads[TIED] = ~self.yes
        for index in sorted(survey.active):
            if survey.nodes[index].op == "buffer":
                self.threads[index] = buffers.buffer(self.yes, *survey.nodes[index].detail)
        self._loops: dict[int, list[Value]] = {}
        self._write(None)

    def _write(self, scope: Scope) -> None:
        for index in self.survey.members[scope]:
            op, _, operands, detail = self.survey.nodes[index]
            if op == "loop":
                self._write_loop(index)
            elif op == "pick" and operands[0] in self._loops:
                self.values[index] = self._loops[operands[0]][detail]
            elif self.multiplies(index):
                self.values[index] = self.values[operands[0]] * (1.0 / self.values[operands[1]])
            elif op not in ("alive", "carried"):
                given = [self.values[operand] for operand in operands]
                self.values[index] = self.graph.copy(self.survey.nodes[index], given)
                if op in ("store", "reserve") and self.survey.buffer_of(index) in self.threads:
                    self._shadow(op, self.survey.buffer_of(index), given[1], given[-1])
                elif op == "matrix" and self.survey.buffer_of(index) in self.threads:
                    self._save(matrices.Call(*given), self.values[index])
                elif op in _KINKS and TIED in self.threads and self.survey.active.intersection(operands):
                    a, b = (given[-1], 0.0) if op in ("fabs", "copysign") else given
                    if operands[:1] != operands[1:]:  # which only tests for NaN
                        self.threads[TIED] = self.threads[TIED] | (a == b)

    def _save(self, call: matrices.Call, work: Value) -> None:
        """Push all that a matrix operation has left in its buffer."""
        top = self.threads[TOP]
        tape, refused = buffers.reserve(self.threads[TAPE], top + call.size, call.mask)
        tape = call.again(matrices.Mode.SAVE, tape, work, top)
        self.threads |= {TAPE: tape, TOP: top + call.size, REFUSED: self.threads[REFUSED] | refused}

    def multiplies(self, index: int) -> bool:
        """Whether it divides by something that varies with the variables, but not within its loop."""
        survey, (op, _, operands, _) = self.survey, self.survey.nodes[index]
        return op == "div" and operands[1] in survey.active and survey.scopes[operands[1]] != survey.scopes[index]

    def _shadow(self, op: str, buffer: int, place: Value, mask: Value) -> None:
        if op == "reserve":
            self.threads[buffer] = buffers.reserve(self.threads[buffer], place, mask)[0]
        else:
            self.threads[buffer] = buffers.store(self.threads[buffer], place, zero(self.graph, REAL), mask)

    def _write_loop(self, index: int) -> None:
        _, _, operands, detail = self.survey.nodes[index]
        (initial, following), leaves = loop_parts(operands), self.survey.leaves
        loop = Loop(self.values[operands[0]])
        carried, turns = [loop.carry(self.values[k]) for k in initial], loop.carry(zero(self.graph, WORD), shared=True)
        own: dict[Any, Value] = {("carried", (detail.number, k)): value for k, value in enumerate(carried)}
        own["alive", detail.number] = loop.alive
        self.values |= {leaves[leaf]: value for leaf, value in own.items() if leaf in leaves}
        self.values[ALIVE, index] = loop.alive
        at_top = enter(loop, self.threads)
        self.threads = dict(at_top)
        self._write(index)
        self._push([self.values[key] for key in self.records.get(index, ())])
        loop.follow(turns, turns + 1)
        for value, k in zip(carried, following, strict=True):
            loop.follow(value, self.values[k])
        self.threads, results = leave(loop, at_top, self.threads, self.values[operands[1]], self.values[operands[2]])
        self._loops[index], self.values[TURNS, index] = (
            [results[value.index] for value in carried],
            results[turns.index],
        )

    def _push(self, record: Sequence[Value]) -> None:
        if record:
            top = self.threads[TOP]
            tape, refused = buffers.reserve(self.threads[TAPE], top + len(record), self.yes)
            for k, value in enumerate(record):
                tape = buffers.store(
                    tape, top + k, self.graph.convert(value, WORD) if value.kind == FLAG else value, self.yes
                )
            self.threads |= {TAPE: tape, TOP: top + len(record), REFUSED: self.threads[REFUSED] | refused}
