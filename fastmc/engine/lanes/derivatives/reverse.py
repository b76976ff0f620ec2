"""The reverse sweep, which carries adjoints from a result back to the variables.

A loop is reversed turn by turn. What a turn needs of the forward sweep is worked out again if that is cheap, and
otherwise comes from the tape, so a plain sum over data tapes nothing. Each adjoint has a mask of the lanes in which it
counts, and is set to 0 in the others only when it is added to something. Thus the NaN of a branch that is not taken
reaches no gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from .. import buffers, matrices
from ..graph import FLAG, MEMORY, REAL, WORD, Value, deposit, first_lane, fma, small_real, where, zero
from ..loops import Loop
from ..routine import Routine, loop_parts
from .forward import ALIVE, REFUSED, TAPE, TIED, TOP, TURNS, Forward, Key, enter, leave
from .rules import RULES
from .scipy_rules import SLOPES
from .survey import Scope, Survey

_CHEAP = frozenset(("add", "sub", "mul", "fma", "neg", "fabs", "and", "or", "xor", "shl", "shr", "sar", "select"))
_CHEAP |= {"<", "<=", "==", "signed <", "bitcast", "convert", "floor", "trunc", "copysign", "lookup"}
_DEEPEST = 24  # operations in a row that are worked out again
_DEPOSITS, _LOST = "deposits", "lost"  # threads: one orders the deposits, and the other is NaN once one is not finite


class Manner(NamedTuple):
    is_careful: bool = False  # whether 0·∞ is 0, as a zero or an infinity in the data may need. That takes longer
    notes_ties: bool = False


class Adjoint(NamedTuple):
    value: Value
    mask: Value
    is_masked: bool = False  # whether the value is 0 outside the mask already

    @classmethod
    def of(cls, total: Value) -> "Adjoint":
        """From a sum that has lost its mask. Where it is 0, it passes nothing on."""
        return cls(total, total != 0.0, True)

    @property
    def masked(self) -> Value:
        return self.value if self.is_masked else where(self.mask, self.value, 0.0)

    def within(self, mask: Value) -> "Adjoint":
        narrower = self.mask & mask
        return self if narrower.index == self.mask.index else Adjoint(self.value, narrower)

    def plus(self, other: "Adjoint") -> "Adjoint":
        if self.mask.index == other.mask.index:
            return Adjoint(self.value + other.value, self.mask, self.is_masked and other.is_masked)
        return Adjoint(self.masked + other.masked, self.mask | other.mask, True)


@dataclass
class _Findings:
    """What one attempt at the sweeps teaches the next."""

    records: dict[int, list[Key]] = field(default_factory=dict)  # what each loop puts on the tape
    sums: set[tuple[int, int]] = field(default_factory=set)  # carried values whose adjoint is the same in every turn


class _Site:
    def __init__(self, sweep: "_Reverse", index: int) -> None:
        self._sweep, self._index, self._operands = sweep, index, sweep.survey.nodes[index].operands

    @property
    def a(self) -> Value:
        return self._sweep.recalled(self._operands[0])

    @property
    def b(self) -> Value:
        return self._sweep.recalled(self._operands[1])

    @property
    def result(self) -> Value:
        return self._sweep.recalled(self._index)

    @property
    def operands(self) -> list[Value]:
        return list(map(self._sweep.recalled, self._operands))


def _by_slope(name: str, k: int, g: Value, site: _Site) -> Value:
    return g * SLOPES[name](k, site.result, *site.operands)


class _Turn(NamedTuple):
    """Of a loop that is being reversed."""

    number: Value
    tape: Value
    record_at: Value


class _Reverse:
    def __init__(self, survey: Survey, known: _Findings, manner: Manner) -> None:
        self._is_careful = manner.is_careful
        self.survey, self.known, self.found = survey, known, _Findings()
        self.forward = Forward(survey, known.records, manner.notes_ties)
        self.graph, self.yes = self.forward.graph, self.forward.yes
        self.threads = {name: value for name, value in self.forward.threads.items() if name not in (REFUSED, TIED)}
        self.threads |= {_DEPOSITS: zero(self.graph, WORD), _LOST: zero(self.graph, REAL)}
        self.adjoints: dict[int, Adjoint] = {}
        self._turns: dict[Scope, _Turn] = {}
        self._recalled: dict[Key, Value] = {}
        self._depths: dict[int, float] = {}
        for index in range(len(survey.nodes)):
            self._depths[index] = self._depth(index)

    def _counts_turns(self, index: int) -> bool:
        op, kind, _, _ = self.survey.nodes[index]
        if op != "carried" or kind != WORD:
            return False
        step, _, operands, _ = self.survey.nodes[self.survey.ends_of(index)[1]]
        return step == "add" and operands[0] == index and self.survey.nodes[operands[1]].stands_for("literal", 1)

    def _depth(self, index: int) -> float:
        """How many operations in a row would work it out again in its turn, which may be infinite."""
        survey, scope = self.survey, self.survey.scopes[index]
        op, _, operands, _ = survey.nodes[index]
        if (
            scope is None
            or self._counts_turns(index)
            or (op in ("alive", "still going") and not survey.diverges(scope))
        ):
            return 0
        if op == "load" and survey.settled_memory(index) is not None:
            operands = operands[1:]
        elif op not in _CHEAP and not self.forward.multiplies(index):
            return float("inf")
        return 1 + max(self._depths[k] if survey.scopes[k] == scope else 0 for k in operands)

    def recalled(self, key: Key) -> Value:
        """A value of the forward sweep, as it was in the turns that are being reversed."""
        scope = (
            key[1]
            if isinstance(key, tuple) and key[0] == ALIVE
            else self.survey.scopes[key if isinstance(key, int) else key[1]]
        )
        if scope is None:
            return self.forward.values[key]
        if key not in self._recalled:
            cheap = isinstance(key, int) and self._depths[key] <= _DEEPEST
            self._recalled[key] = self._worked_out(key, scope) if cheap else self._from_tape(key, scope)  # type: ignore[arg-type]
        return self._recalled[key]

    def _worked_out(self, index: int, loop: int) -> Value:
        op, kind, operands, detail = self.survey.nodes[index]
        if op == "carried":
            return self.recalled(self.survey.ends_of(index)[0]) + self._turns[loop].number
        if op in ("alive", "still going"):
            return self.recalled(self.survey.nodes[loop].operands[0]) if op == "alive" else self.yes
        if op == "load":
            memory = self.survey.settled_memory(index)
            assert memory is not None
            return buffers.load(self.forward.values[memory], self.recalled(operands[1]), kind)
        given = list(map(self.recalled, operands))
        if op == "div":
            return given[0] * (1.0 / given[1])
        return self.graph.add(op, kind, tuple(value.index for value in given), detail)

    def _from_tape(self, key: Key, loop: int) -> Value:
        record, turn, kind = self.found.records.setdefault(loop, []), self._turns[loop], self.forward.values[key].kind
        record.append(key)
        value = buffers.load(turn.tape, turn.record_at + (len(record) - 1), WORD if kind == FLAG else kind)
        shared = key[0] == TURNS if isinstance(key, tuple) else key not in self.survey.differs
        return self.graph.convert(first_lane(value) if shared else value, kind)

    def add(self, index: int, adjoint: Adjoint) -> None:
        if index in self.survey.active:
            self.adjoints[index] = self.adjoints[index].plus(adjoint) if index in self.adjoints else adjoint

    def sweep(self, scope: Scope) -> None:
        """Leaves the adjoints of the scope's leaves, and of the nodes outside it."""
        for index in reversed(self.survey.members[scope]):
            op, _, operands, _ = self.survey.nodes[index]
            if op == "loop":
                self._loop(index)
            elif op == "store" and self.survey.buffer_of(index) in self.threads:
                self._store(self.survey.buffer_of(index), *operands[1:])
            elif op == "matrix" and self.survey.buffer_of(index) in self.threads:
                self._matrix(self.survey.buffer_of(index), operands)
            elif index in self.adjoints and op != "input" and self.survey.carried(index) is None:
                self._pass_on(index, self.adjoints.pop(index))

    def _pass_on(self, index: int, adjoint: Adjoint) -> None:
        op, _, operands, _ = self.survey.nodes[index]
        if (choice := self.survey.choice(index)) is not None:
            condition = self.recalled(choice[0])
            self.add(choice[1], adjoint.within(condition))
            self.add(choice[2], adjoint.within(~condition))
        elif op == "load":
            buffer, place = self.survey.buffer_of(index), self.recalled(operands[1])
            total = buffers.load(self.threads[buffer], place, REAL) + adjoint.masked
            self.threads[buffer] = buffers.store(self.threads[buffer], place, total, self.yes)
        elif op == "fetch":
            _, target, place = map(self.recalled, operands)
            self.threads[_DEPOSITS] = deposit(self.threads[_DEPOSITS], target, place, adjoint.masked)
            self.threads[_LOST] = fma(adjoint.masked, 0.0, self.threads[_LOST])
        elif op == "bitcast":
            self.add(operands[0], adjoint)
        else:
            self._apply_rules(index, adjoint)

    def _apply_rules(self, index: int, adjoint: Adjoint) -> None:
        (op, _, operands, detail), site = self.survey.nodes[index], _Site(self, index)
        rules = [partial(_by_slope, detail, k) for k in range(len(operands))] if op == "scipy" else RULES[op]
        for k, (operand, rule) in enumerate(zip(operands, rules, strict=True)):
            if rule is not None and operand in self.survey.active:
                value = rule(adjoint.value, site)
                if self._is_careful and op not in ("add", "sub", "neg"):
                    slope = rule(self.graph.convert(1.0, REAL), site)
                    value = where((value != value) & ((adjoint.value == 0.0) | (slope == 0.0)), 0.0, value)
                part = adjoint if value.index == adjoint.value.index else Adjoint(value, adjoint.mask)
                overflows = (op, k) == ("div", 1) and not self.forward.multiplies(index)  # as in 1 / (1 + exp(800))
                self.add(operand, part.within(site.result != 0.0) if overflows else part)

    def _matrix(self, buffer: int, operands: Sequence[int]) -> None:
        shadow, tape = self.threads[buffer], self.threads[TAPE]
        call = matrices.Call(shadow, tape, *map(self.recalled, operands[2:]))
        self.threads[TOP] = self.threads[TOP] - call.size
        self.threads[buffer] = call.again(matrices.Mode.ADJOINT, shadow, tape, self.threads[TOP])

    def _store(self, buffer: int, index: int, value: int, mask: int) -> None:
        place, written = self.recalled(index), self.recalled(mask)
        self.add(value, Adjoint.of(buffers.load(self.threads[buffer], place, REAL)).within(written))
        if not self.survey.written_once(buffer):  # what the entry held before has no part in later loads
            self.threads[buffer] = buffers.store(self.threads[buffer], place, zero(self.graph, REAL), written)

    def _loop(self, index: int) -> None:
        survey, nothing = self.survey, Adjoint(zero(self.graph, REAL), ~self.yes, True)
        initial, following = loop_parts(survey.nodes[index].operands)
        results = {
            survey.nodes[k].detail: self.adjoints.pop(k)
            for k in list(self.adjoints)
            if survey.nodes[k].op == "pick" and survey.nodes[k].operands[0] == index
        }
        places = [k for k, pair in enumerate(zip(initial, following, strict=True)) if survey.active.intersection(pair)]
        places = [k for k in places if survey.nodes[initial[k]].kind != MEMORY]
        turns, outside, self.adjoints = self.recalled((TURNS, index)), self.adjoints, {}
        loop = Loop(turns != 0)
        left, at_top = loop.carry(turns), enter(loop, self.threads)
        loop.follow(left, left - 1)
        self.threads = at_top | {TOP: at_top[TOP] - len(self.known.records.get(index, ()))}
        self._turns[index] = _Turn(left - 1, self.threads[TAPE], self.threads[TOP])
        carried = {k: loop.carry(results.get(k, nothing).masked) for k in places}
        alive = self.recalled((ALIVE, index)) if survey.diverges(index) and places else self.yes
        for k in places:
            later = results.get(k, nothing) if (index, k) in self.known.sums else Adjoint.of(carried[k])
            self.add(following[k], later.within(alive))
        self.sweep(index)
        for k in places:
            earlier = self.adjoints.pop(
                survey.leaves.get(("carried", (survey.nodes[index].detail.number, k)), -1), nothing
            )
            if (index, k) in self.known.sums or earlier.masked.index == carried[k].index:
                self.found.sums.add((index, k))
            else:
                loop.follow(carried[k], where(alive, earlier.masked, carried[k]))
        totals = {k: loop.carry(nothing.value) for k in self.adjoints}
        for k, total in totals.items():
            loop.follow(total, total + self.adjoints[k].masked)
        self.threads, ends = leave(loop, at_top, self.threads, left != 0)
        self.adjoints = outside
        for k, total in [*totals.items(), *[(initial[k], value) for k, value in carried.items()]]:
            self.add(k, Adjoint.of(ends[total.index]))


def with_gradient(
    routine: Routine, of: Sequence[int], inputs: Sequence[int] = (), manner: Manner | None = None
) -> Routine:
    """Its results are the routine's own, whether the tape overflowed, an oddity, and a gradient.

    That is the derivative of the results `of` in each of `inputs`. Those in what the routine fetches are deposited.
    Several results are added up, with weights that are further inputs. The oddity is NaN if a deposit is not finite,
    1 if a tie was noted, and otherwise 0.
    """
    survey, findings = Survey(routine, inputs), _Findings()
    own = routine.inputs
    while True:
        reverse = _Reverse(survey, findings, manner or Manner())
        weights = [reverse.graph.input(len(own) + k) for k in range(len(of))] if len(of) > 1 else []
        seeds = list(map(Adjoint.of, weights)) or [Adjoint(reverse.graph.convert(1.0, REAL), reverse.yes, True)]
        for k, seed in zip(of, seeds, strict=True):
            reverse.add(routine.results[k], seed)
        reverse.sweep(None)
        if reverse.found == findings:
            break
        findings = reverse.found
    forward, nothing = reverse.forward, zero(reverse.graph, REAL)
    oddity = reverse.threads[_LOST]
    if (deposits := reverse.threads[_DEPOSITS]).index != zero(reverse.graph, WORD).index:
        oddity = oddity + small_real(deposits) + forward.threads.get(TIED, 0.0)  # the word is 0, but makes them needed
    results = [*[forward.values[k] for k in routine.results], forward.threads[REFUSED], oddity]
    results += [reverse.adjoints[k].masked if k in reverse.adjoints else nothing for k in inputs]
    return Routine(reverse.graph, [*[forward.values[k] for k in own], *weights], results)
