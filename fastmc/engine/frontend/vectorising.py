"""From a user's function to a routine in lanes."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..lanes import arena, costs
from ..lanes.graph import FLAG, WORD, Graph, Value, deposit, fetch, small_real, where
from ..lanes.routine import Routine
from .calling import Call, Layout, Result
from .evaluations import Evaluation
from .evaluator import calls
from .interpreted import Interpreted
from .library import draws, elementwise, known, sequences
from .per_path import PerPath
from .reads import copies
from .values import arrays, assigned, control, memory, numbers
from .values.arrays import Array
from .values.flow import (
    MOST_STEPS,
    Dead,
    Declined,
    DrawsByItself,
    Flow,
    Frame,
    HasEffect,
    NeedsArena,
    TooLong,
    current,
    evaluating,
)
from .values.plan import Plan
from .values.settings import Setting, as_setting
from .values.shuffled import Shuffled
from .values.tape import Tape, Traced, plain

_MOST_BULK = 20_000  # instructions: LLVM's time grows faster than the length of a program
_MOST_EVALUATIONS = 60
_LAST_TRY = 40_000  # steps of the evaluator
_MOST_ENTRIES = 4000  # of the inputs or the result, which are each a value of the graph
_MOST_RETURNED = 200  # entries; a trial writes a longer result to memory, in a loop


@dataclass(frozen=True, eq=False)
class Vectorised:
    routine: Routine
    parameters: list[tuple[Any, str]]
    tables: list[Any]  # owners of the addresses among the parameters
    shape: tuple[int, ...]
    kind: str
    effort: int
    steady: bool  # whether each call gives the same types
    deposits: bool

    @property
    def unbounded(self) -> bool:
        return self.routine.loops

    @property
    def identity(self) -> object:
        return self.routine.digest

    @property
    def fingerprint(self) -> Hashable | None:
        """Equal for the same code on the same numbers, or None if its tables are too long to compare."""
        if any(table.size > memory.COPIED for table in self.tables):
            return None
        tables = {table.ctypes.data: table.tobytes() for table in self.tables}
        values = [tables.get(value, value) if kind == WORD else float(value).hex() for value, kind in self.parameters]
        return self.routine.digest, *values

    def with_routine(self, routine: Routine) -> "Vectorised":
        """For a routine that was made from its own. All its results but the doubt are then entries."""
        parameters = [self.parameters[slot] for slot in routine.slots]
        return replace(self, routine=routine, parameters=parameters, shape=(len(routine.results) - 1,))

    def __call__(self, call: Call) -> Result:
        graph, size = call.active.graph, 1 if self.deposits else math.prod(self.shape)
        graph.keep += self.tables
        control_at = graph.parameter(graph.control.address, WORD) if self.unbounded else graph.convert(0, WORD)
        inputs = [call.active, control_at, *call.operands, *(call.room if self.deposits else ())]
        doubt, *rest = self.routine.call(inputs, self.parameters)
        certain = self.routine.nodes[self.routine.results[0]].stands_for("literal", False)
        return Result(graph.convert(False, FLAG) if certain else doubt, rest[:size], rest[size:])


def _argument(value: Any, path: Value) -> Any:
    if not isinstance(value, PerPath):
        return current().shuffled.copies.get(id(value), known.setting(value))
    rows = arrays.foreign(value.rows)
    row = numbers.number(path - path.graph.parameter(value.offset, WORD), int)
    item = sequences.indexed(rows)[1](numbers.greatest(numbers.least(row, as_setting(len(value.rows) - 1)), 0))  # type: ignore[index]
    return item if isinstance(item, Array) else current().call(np.ndarray.item, item)


def _with_settings(tape: Tape) -> tuple[list[Any], dict[int, Any]]:
    """The `args` with settings for their numbers, and by place the containers that were made to hold those."""
    inventory = tape.inventory
    settings = [Setting(x, tape, place) for x, place in zip(inventory.numbers, tape.number_inputs(), strict=True)]
    values, made = copies.with_numbers(inventory, settings)
    for place, container in made.items():
        tape.remember(container, Traced(inventory.entries[place].value, tape, int(place)))
    return values, made


def _arguments(path: Value, attempts: "_Attempts") -> list[Any]:
    """The function also gets its own copy of each list or array from outside that it shuffles."""
    flow, (values, made) = current(), attempts.args
    inventory = flow.tape.inventory
    for place in attempts.decks:
        flow.frames.append(frame := Frame())
        frame.site = "deck", place
        deck = made.get(place, inventory.entries[place].value)
        own = flow.call(list, deck) if isinstance(deck, list) else arrays.copied(arrays.foreign(deck))
        flow.shuffled.copies[id(deck)] = flow.state.slots[flow.frames.pop(), "deck"] = own
    return [_argument(value, path) for value in values]


def _input(entries: Iterator[Value], shape: tuple[int, ...], integer: bool) -> Any:
    if shape:
        return arrays.from_entries(
            [numbers.number(next(entries), np.float64) for _ in range(math.prod(shape))], shape, np.float64
        )
    return numbers.cast(numbers.number(next(entries), float), int if integer else float)


def _fetched(source: Value, target: Value, shape: tuple[int, ...]) -> Any:
    """Each entry is fetched once, so that its derivative is deposited once."""
    read = lambda k: numbers.number(fetch(source, target, numbers.word(k)), np.float64)
    if not shape:
        return numbers.cast(read(0), float)
    flat = arrays.build((memory.length(math.prod(shape)),), np.float64, read).settle(-1)
    return arrays.whole(flat.storage, tuple(map(memory.length, shape)))


def _entries(result: Any, shape: tuple[int, ...], outermost: bool = True) -> tuple[Any, ...]:
    """The numbers of a result of that shape. One number may stand for them all."""
    flow = current()
    if numbers.is_scalar(result):
        flow.doubt(bool(shape) and not outermost)
        return (result,) * math.prod(shape)
    flow.doubt(result is None or isinstance(result, str))
    if sequences.is_sequence(result) and shape:
        items = sequences.unpacked(result, shape[0])
        return tuple(x for item in items for x in control.distribute(_entries, item, shape[1:], False))
    array = elementwise.as_array(result).settle(8)
    if outermost and numbers.same(array.size, 1):
        return _entries(array.read(*[0] * array.ndim), shape)
    flow.doubt(array.ndim != len(shape))
    for n, due in zip(array.shape, shape, strict=True):
        arrays.same_size(n, due)
    return tuple(array.read(*index) for index in itertools.product(*map(range, shape)))


def _deposited(result: Any, shape: tuple[int, ...], room: Sequence[Value]) -> tuple[Any]:
    """Write a result to memory, and give a number that is finite if all its entries are."""
    flow = current()
    flow.doubt(result is None or isinstance(result, str))
    array = elementwise.as_array(result)
    flow.doubt(numbers.is_scalar(array) or array.ndim != len(shape))
    for n, due in zip(array.shape, shape, strict=True):
        arrays.same_size(n, due)
    target = where(flow.here, *room)

    def fill(index: tuple[Any, ...], place: Any, written: Any, check: Any) -> Sequence[Any]:
        if len(index) < len(shape):
            n = memory.length(shape[len(index)])
            return memory.fold(
                n,
                (written, check),
                lambda k, *so_far: fill((*index, k), place * numbers.word(n) + numbers.word(k), *so_far),
            )
        x = numbers.real(array.read(*index))
        written = numbers.number(deposit(numbers.word(written), target, place, x), int)
        return written, numbers.number(numbers.real(check) + x * 0.0, float)  # NaN once an entry is not finite

    written, check = fill((), numbers.word(0), 0, 0.0)
    check = numbers.real(check) + small_real(numbers.word(written))  # which is 0, but makes the writes needed
    return (numbers.number(check, float),)


def _shape_and_kind(result: Any) -> tuple[tuple[int, ...], str]:
    example = elementwise.as_array(result)
    if numbers.is_scalar(example):
        return (), np.result_type(*numbers.types_of(example)).kind
    if not isinstance(example, Array) or not all(isinstance(n, int) for n in example.shape):
        raise Declined("the shape of its result varies")
    return tuple(map(int, example.shape)), example.dtype.kind


class _Outcome(NamedTuple):
    results: list[Value]  # the doubt, the entries, and the stream
    shape: tuple[int, ...]
    kind: str
    steady: bool
    deposits: bool


def _evaluate(function: Interpreted, layout: Layout, call: Call, attempts: "_Attempts") -> _Outcome:
    flow, given = current(), []
    if flow.plan.uses_arena:
        flow.arena = memory.ArenaBlock(arena.arena(call.active))
    if layout.draws:
        draws.start_drawing(call.stream[:4], call.stream[4])
        given += [flow.rng] * function.takes_rng
    assigned.make_cells()
    entries, shape, kind = iter(call.entries), function.shape, function.kind
    try:
        if layout.fetched:
            given += [_fetched(next(entries), next(entries), each) for each in layout.shapes]
        else:
            given += [_input(entries, each, function.integer) for each in layout.shapes]
        positional, named = function.args.split(_arguments(call.path, attempts))
        result = flow.call(function.function, *given, *positional, **named)
        if not kind:
            shape, kind = _shape_and_kind(result)
        deposits = bool(call.room) and math.prod(shape) > _MOST_RETURNED
        if deposits:
            entries_out = control.distribute(_deposited, result, shape, call.room)
        elif max(math.prod(shape), len(call.entries)) > _MOST_ENTRIES:
            raise Declined(f"its input or its result has over {_MOST_ENTRIES:,} entries")
        else:
            entries_out = control.distribute(_entries, result, shape)
    except Dead:
        raise Declined("every call of it seems to raise or to print") from None
    values = list(map(numbers.real, entries_out))
    steady = not deposits and all(len({numbers.KINDS[cls] for cls in numbers.types_of(x)}) == 1 for x in entries_out)
    stream = draws.state_of(flow.rng) if layout.draws else ()
    return _Outcome([flow.scope.doubt, *values, *stream], shape, kind, steady, deposits)


class _Attempts:
    """Evaluations of one function, each with what the earlier ones have learnt."""

    def __init__(self, function: Interpreted, layout: Layout, tape: Tape) -> None:
        self.function, self.layout, self.tape = function, layout, tape
        self.args, self.plan = _with_settings(tape), Plan(may_use_arena=not layout.for_slopes)
        self.decks: list[int] = []

    def written(self) -> Vectorised:
        """Its parameters and tables may be `Traced`. Raises `Declined` if the function has no compiled form."""
        try:
            return self._settled()
        except Declined as declined:
            if not self.plan.may_use_arena or not self.plan.uses_arena or isinstance(declined, TooLong | HasEffect):
                raise
            steps, self.plan = self.plan.steps, Plan(may_use_arena=False)  # its loops can perhaps be written out
            self.plan.steps = max(steps, MOST_STEPS - _LAST_TRY)
            with suppress(Declined):
                return self._settled()
            raise

    def _settled(self) -> Vectorised:
        plan = self.plan
        for _ in range(_MOST_EVALUATIONS):
            version = plan.version
            try:
                graph, inputs, outcome = self._evaluated()
                if plan.version == version:
                    return _finished(graph, inputs, outcome)
            except draws.ShufflesOutside as outside:
                self.decks.append(outside.place)
            except Declined as declined:
                is_new = isinstance(declined, NeedsArena) and not (plan.uses_arena and declined.sites <= plan.sites)
                if is_new and plan.may_use_arena:
                    plan.uses_arena = True
                    plan.sites |= declined.sites  # type: ignore[attr-defined]
                    plan.loops.clear()
                elif isinstance(declined, TooLong | HasEffect):
                    raise
                elif plan.version == version:
                    if plan.joins <= plan.sites or not plan.may_use_arena:
                        raise
                    plan.sites |= plan.joins  # its strings may have been too many for symbols
                    plan.loops.clear()
        raise TooLong("its lists and objects hold new sorts of thing each time that it is evaluated")

    def _evaluated(self) -> tuple[Graph, list[Value], _Outcome]:
        graph, layout = Graph(), self.layout
        kinds = FLAG + WORD * (2 + 5 * layout.draws)
        kinds += WORD * 2 * len(layout.shapes) if layout.fetched else "d" * sum(map(math.prod, layout.shapes))
        inputs = [graph.input(k, kind) for k, kind in enumerate(kinds)]
        active, control_at, path, *rest = inputs
        flow = Flow(graph, active, control_at, self.tape, Shuffled(self.tape, self.decks), self.plan)
        flow.call, flow.may_call_users = calls.call, not self.function.habits.changes
        flow.is_only_way = layout.fetched and layout.for_slopes
        may_deposit = self.function.may_deposit or layout.fetched and layout.draws
        room = [graph.input(len(inputs) + k, WORD) for k in range(2 * may_deposit)]
        call = Call(active, path, rest[: 5 * layout.draws], rest[5 * layout.draws :], room)
        try:
            with evaluating(flow), np.errstate(all="ignore"):
                outcome = _evaluate(self.function, layout, call, self)
            return graph, inputs + room * outcome.deposits, outcome
        except RecursionError:
            raise TooLong("its calls or its data are nested too deeply") from None


def _finished(graph: Graph, inputs: list[Value], outcome: _Outcome) -> Vectorised:
    results, shape, kind, steady, deposits = outcome
    routine = Routine(graph, inputs, results)
    if costs.bulk(routine.nodes) > _MOST_BULK:
        declined = TooLong("it is too long once its calls and short loops are written out")
        declined.place = str(next(iter(Counter(filter(None, routine.lines)).most_common(1)), [""])[0])
        raise declined
    parameters = [graph.reserved(slot) for slot in routine.slots]
    words = {plain(value) for value, kind in parameters if kind == WORD}
    tables = [table for table in graph.keep[1:] if plain(table).ctypes.data in words]
    return Vectorised(routine, parameters, tables, shape, kind, costs.cost(routine.nodes), steady, deposits)


def _mapped(compiled: Vectorised, function: Callable[[Any], Any]) -> Vectorised:
    parameters = [(function(value), kind) for value, kind in compiled.parameters]
    return replace(compiled, parameters=parameters, tables=list(map(function, compiled.tables)))


def _without_value(x: Any) -> Any:
    return Traced(None, None, x.place) if isinstance(x, Traced) and x.place is not None else plain(x)


def vectorise(function: Interpreted, layout: Layout) -> tuple[Vectorised | Declined, Evaluation]:
    """The function in lanes or the reason why it has no such form, and the same for a later run to recall."""
    tape = Tape(function.inventory)
    try:
        written = _Attempts(function, layout, tape).written()
    except Declined as declined:
        sort = DrawsByItself if isinstance(declined, DrawsByItself) else Declined
        kept = sort(*declined.args)  # without the frames that it was raised in
        kept.place = declined.place
        return kept, Evaluation(kept, tape.recording(()))
    outputs = [*written.tables, *[value for value, _ in written.parameters]]
    return _mapped(written, plain), Evaluation(_mapped(written, _without_value), tape.recording(outputs))
