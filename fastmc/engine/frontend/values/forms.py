"""Making one value out of several, where branches meet or a loop comes round.

A *form* is what some sample values have in common. It takes any of them apart into *leaves*, the graph values in which
they differ, and builds a value from new leaves. Lists, arrays and objects that differ are copied into a new one. That
is exact if nothing else refers to them; otherwise they stay themselves, as the options of a `Choice`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...forking import cached_property
from ...lanes.graph import FLAG, WORD, Value, where, zero
from . import containers, integers, layouts, memory, numbers, symbols
from .arrays import Array, Entries, Foreign, InArena, Size, Stored
from .containers import Choice, Closure, Dict, Instance, List, Packed, Partial, Range, Ref
from .flow import UNBOUND, Box, Declined, NeedsArena, Own, State, current
from .memory import Block
from .numbers import CODES, Number, word
from .symbols import Symbol


class Moment(NamedTuple):
    """What is made after the start of a loop is *stale* outside that turn of it."""

    serial: float
    node: float

    @classmethod
    def now(cls) -> Moment:
        return cls(next(current().serials), len(current().graph.nodes))


_MOST_ALTERNATIVES = 4
NEVER = Moment(float("inf"), float("inf"))


def _inside(value: Any) -> Sequence[Any]:
    """The values that one holds, other than as the contents of a box."""
    if isinstance(value, tuple):
        return value
    if isinstance(value, Array):
        return value.storage, value.shape, value.strides, value.offset
    if isinstance(value, Symbol | Ref):
        return (value.code if isinstance(value, Symbol) else value.address,)
    if isinstance(value, Choice):
        return [x for option in value.options for x in option]
    if isinstance(value, Closure):
        return *value.defaults, *(value.keyword_defaults or {}).values(), *value.cells
    if isinstance(value, Partial):
        return value.function, *value.args, *(value.keywords or {}).values()
    if isinstance(value, Range | slice):
        return value.start, value.stop, value.step
    if isinstance(value, Number):
        return value.value, *value.types.values()
    return (value.holds,) if isinstance(value, containers.Iterator) else ()


def is_stale(value: Any, since: Moment) -> bool:
    if type(value) is Value:
        return value.index >= since.node and value.graph.nodes[value.index].op != "literal"
    if isinstance(value, Box | Block):
        return value.born > since.serial and not isinstance(value, Foreign)
    return since is not NEVER and any(is_stale(x, since) for x in _inside(value))


class View:
    """A state, and how many references each box has in it."""

    def __init__(self, state: State, since: Moment = NEVER) -> None:
        self.state, self.since = state, since
        self._stacks = [tuple(frame.stack) for frame in current().frames]

    @cached_property
    def _references(self) -> Counter[Box]:
        counts: Counter[Box] = Counter()
        pending = [
            *self._stacks,
            *[x for key, x in self.state.slots.items() if isinstance(key, tuple) and key[0].active],
        ]
        while pending:
            value = pending.pop()
            if isinstance(value, Box):
                counts[value] += 1
                if counts[value] > 1:
                    continue
                contents = self.state.get(value)
                pending += contents.values() if isinstance(value, Dict | Instance) else [contents]
            if isinstance(value, Own | tuple) and type(value) is not Number:
                pending += _inside(value)
        return counts

    def movable(self, box: Box) -> bool:
        return not isinstance(box, Foreign | InArena) and (is_stale(box, self.since) or self._references[box] <= 1)

    def freezes(self, box: Box) -> bool:
        return box.frozen or self._references[box] > 1


class Sample(NamedTuple):
    value: Any
    view: View


@dataclass
class Copy:
    target: Block
    read: Callable[[Size], Value]
    source: Block
    size: Size
    state: State


@dataclass
class Leaves:
    """What taking values apart gives: graph values, and blocks to be copied."""

    view: View
    values: list[Value] = field(default_factory=list)
    copies: list[Copy] = field(default_factory=list)

    def copy(self, target: Block, source: Block, size: Size, read: Callable[[Size], Value] | None = None) -> None:
        if target is not source:
            self.copies.append(Copy(target, read or (lambda k: source.load(word(k))), source, size, current().state))

    def flush(self) -> list[Value]:
        """Make the copies, as if all at once."""
        targets = {copy.target for copy in self.copies}
        for copy in self.copies:
            if copy.source in targets:
                aside = Block(copy.target.kind, None)
                _transfer(replace(copy, target=aside))
                copy.read = lambda k, aside=aside: aside.load(word(k))  # type: ignore[misc]
        for copy in self.copies:
            copy.target.version += 1  # so that no formula reads it as it changes
        for copy in self.copies:
            _transfer(copy)
        return self.values


def _transfer(copy: Copy) -> None:
    with current().visiting(copy.state):
        copy.target.reserve(copy.size)
        memory.for_each(copy.size, lambda k: copy.target.store(word(k), copy.read(k)))


class Form:
    kinds: str = ""  # of its leaves
    signature: Hashable  # equal for forms that take the same values

    def take(self, value: Any, out: Leaves) -> None:
        raise NotImplementedError

    def build(self, leaves: Iterator[Value]) -> Any:
        raise NotImplementedError


class Same(Form):
    def __init__(self, value: Any) -> None:
        self.value, self.signature = value, "same"

    def take(self, value: Any, out: Leaves) -> None:
        pass

    def build(self, leaves: Iterator[Value]) -> Any:
        return self.value


class Numeric(Form):
    def __init__(self, samples: Sequence[Sample]) -> None:
        self.classes = sorted({cls for x, _ in samples for cls in numbers.types_of(x)}, key=CODES.__getitem__)
        self.kinds = numbers.widest(self.classes) + FLAG * len(self.classes) * (len(self.classes) > 1)
        self.signature = tuple(self.classes)

    def take(self, value: Any, out: Leaves) -> None:
        out.values.append(numbers.held_as(self.kinds[0], value))
        if len(self.classes) > 1:
            out.values += [numbers.types_of(value).get(cls, current().no) for cls in self.classes]

    def build(self, leaves: Iterator[Value]) -> Any:
        value = next(leaves)
        if len(self.classes) == 1:
            return numbers.number(value, self.classes[0])
        return Number(value, {cls: next(leaves) for cls in self.classes})


class Constant(Form):
    """For known objects, such as strings. Its leaf is the code."""

    kinds = WORD

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.codes = self.signature = frozenset(code for x, _ in samples for code in symbols.codes_of(x))

    def take(self, value: Any, out: Leaves) -> None:
        out.values.append(symbols.word_of(value))

    def build(self, leaves: Iterator[Value]) -> Any:
        return symbols.symbol(next(leaves), self.codes)


class Address(Form):
    """For lists or objects of one class in the arena."""

    kinds, signature = WORD, "address"

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.first = samples[0].value
        for ref, _ in samples:
            layouts.unify(self.first.type, ref.type)

    def take(self, value: Ref, out: Leaves) -> None:
        out.values.append(value.address)

    def build(self, leaves: Iterator[Value]) -> Any:
        return replace(self.first, address=next(leaves))


class Parts(Form):
    """For values with a fixed number of parts: `split(value, view)` gives them, and `make` puts them together."""

    def __init__(
        self,
        samples: Sequence[Sample],
        split: Callable[[Any, View], Sequence[Any]],
        make: Callable[[list[Any]], Any],
        each: Callable[[Sequence[Sample]], Form] | None = None,
    ) -> None:
        self.split, self.make = split, make
        rows = [[Sample(part, view) for part in split(value, view)] for value, view in samples]
        self.parts = [(each or form_of)(column) for column in zip(*rows, strict=True)]
        self.kinds = "".join(part.kinds for part in self.parts)
        self.signature = tuple(part.signature for part in self.parts)

    def take(self, value: Any, out: Leaves) -> None:
        for form, part in zip(self.parts, self.split(value, out.view), strict=True):
            form.take(part, out)

    def build(self, leaves: Iterator[Value]) -> Any:
        return self.make([part.build(leaves) for part in self.parts])


class Moved(Form):
    """A new box for the contents of different ones."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.first, self.frozen = samples[0].value, any(view.freezes(box) for box, view in samples)
        boxes = [box for box, _ in samples]
        self.sites = frozenset().union(*[box.sites for box in boxes])
        self.contents = contents_form(self.first, [Sample(view.state.get(box), view) for box, view in samples], boxes)
        self.kinds, self.signature = self.contents.kinds, (self.contents.signature, self.frozen)

    def take(self, value: Any, out: Leaves) -> None:
        self.contents.take(out.view.state.get(value), out)

    def build(self, leaves: Iterator[Value]) -> Any:
        contents, first = self.contents.build(leaves), self.first
        if isinstance(first, Entries):
            box: Box = Entries(contents, first.cls)
        else:
            box = Instance(first.cls, contents) if isinstance(first, Instance) else type(first)(contents)
        box.frozen, box.sites = self.frozen, self.sites
        return box


class MovedBlock(Form):
    """A new storage for the entries of different long arrays."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.cls, self.frozen = samples[0].value.cls, any(view.freezes(box) for box, view in samples)
        self.sites = frozenset().union(*[box.sites for box, _ in samples])
        self.size = form_of([Sample(storage.size, view) for storage, view in samples])
        fixed = isinstance(self.size, Same) and type(self.size.value) is int and self.size.value <= memory.ON_STACK
        self.block = memory.block_for(self.cls, samples[0].value.size if fixed else None)
        self.kinds, self.signature = self.size.kinds, (self.size.signature, self.frozen)

    def take(self, value: Stored, out: Leaves) -> None:
        self.size.take(value.size, out)
        as_stored = word if self.block.kind == WORD else numbers.real
        out.copy(self.block, value.block, value.size, lambda k: as_stored(value.read(k)))

    def build(self, leaves: Iterator[Value]) -> Any:
        storage = Stored(self.block, self.size.build(leaves), self.cls)
        storage.frozen, storage.sites = self.frozen, self.sites
        return storage


class PackedForm(Form):
    """For the contents of lists whose lengths differ."""

    kinds = WORD

    def __init__(self, samples: Sequence[Sample], row: containers.Row) -> None:
        classes: set[type] = set()
        for contents, view in samples:
            with current().visiting(view.state):
                classes.update(
                    *[contents.classes] if isinstance(contents, Packed) else map(containers.classes_in, contents)
                )
        first, since = samples[0].value, samples[0].view.since
        kept = all(isinstance(x, Packed) and x.bits is first.bits and not is_stale(x.bits, since) for x, _ in samples)
        lengths = [x.length if isinstance(x, Packed) else memory.length(len(x)) for x, _ in samples]
        fixed = isinstance(lengths[0], int) and all(numbers.same(n, lengths[0]) for n in lengths)
        bits, codes = (first.bits, first.codes) if kept else (Block(WORD, None), Block(WORD, None))
        self.packed = Packed(bits, codes, lengths[0] if fixed else None, frozenset(classes), row)
        self.kinds, self.signature = "" if fixed else WORD, (self.packed.classes, kept, fixed, row)

    def take(self, value: Any, out: Leaves) -> None:
        packed = Packed.of(value, self.packed.row)
        out.values += [word(packed.length)] * len(self.kinds)
        out.copy(self.packed.bits, packed.bits, packed.words(packed.length))
        out.copy(self.packed.codes, packed.codes, packed.words(packed.length))

    def build(self, leaves: Iterator[Value]) -> Any:
        return replace(self.packed, length=numbers.number(next(leaves), int)) if self.kinds else self.packed


class Either(Form):
    """For values of several sorts. Its leaves are a flag for each sort, and then that sort's own."""

    def __init__(self, groups: dict[object, list[Sample]]) -> None:
        self.options = {key: _form_of_sort(samples) for key, samples in groups.items()}
        self.flagged = len(self.options) > 1
        self.kinds = "".join(FLAG * self.flagged + form.kinds for form in self.options.values())
        self.signature = tuple((key, form.signature) for key, form in self.options.items())

    def take(self, value: Any, out: Leaves) -> None:
        flow = current()
        options = symbols.options_of(value)
        for key, form in self.options.items():
            chosen, leaves = flow.no, None
            for flag, option in options:
                if _sort(option, out.view) == key:
                    taken = Leaves(out.view, copies=out.copies)
                    with flow.visiting(flow.state, flag):
                        form.take(option, taken)
                    chosen = chosen | flag
                    leaves = taken.values if leaves is None else select_each(flag, taken.values, leaves)
            out.values += [chosen] * self.flagged + (blank(form.kinds) if leaves is None else leaves)

    def build(self, leaves: Iterator[Value]) -> Any:
        options = [(next(leaves) if self.flagged else current().yes, x.build(leaves)) for x in self.options.values()]
        return Choice(tuple(options)) if self.flagged else options[0][1]


def blank(kinds: str) -> list[Value]:
    return [zero(current().graph, kind) for kind in kinds]


def select_each(condition: Value, then: Sequence[Value], otherwise: Sequence[Value]) -> list[Value]:
    pairs = zip(then, otherwise, strict=True)
    return [(integers.select if a.kind == WORD else where)(condition, a, b) for a, b in pairs]


def _sort(value: Any, view: View) -> object:
    """Values of one sort can share a form."""
    if numbers.is_scalar(value):
        return "number"
    if isinstance(value, tuple):
        return type(value), len(value)
    if isinstance(value, Array):
        storage = value.storage
        if not view.movable(storage):
            return Array, value.ndim, id(storage)
        small = (storage.size, *[n for n in value.shape if type(n) is int]) if isinstance(storage, Entries) else None
        return Array, value.ndim, storage.cls, small
    if isinstance(value, List | Dict | Instance) and view.movable(value):
        return type(value), getattr(value, "cls", None), tuple(view.state.get(value)) if isinstance(value, Dict) else ()
    if isinstance(value, Range):
        return Range
    if isinstance(value, Ref):
        return Ref, value.cls
    return Symbol if type(value) is Symbol or symbols.is_constant(value) else id(value)


def _unchanging(samples: Sequence[Sample]) -> bool:
    first, view = samples[0]
    return all(numbers.same(x, first) for x, _ in samples[1:]) and not is_stale(first, view.since)


def _tuple_like(example: tuple[Any, ...]) -> Callable[[list[Any]], Any]:
    return getattr(example, "_make", tuple)


def _array_form(samples: Sequence[Sample]) -> Form:
    def each(column: Sequence[Sample]) -> Form:
        if not isinstance(column[0].value, Box) or _unchanging(column):
            return form_of(column)
        return Moved(column) if isinstance(column[0].value, Entries) else MovedBlock(column)

    return Parts(samples, lambda x, _: _inside(x), lambda parts: Array(*parts), each)


def _form_of_sort(samples: Sequence[Sample]) -> Form:
    first = samples[0].value
    if _unchanging(samples):
        return Same(first)
    if numbers.is_scalar(first):
        return Numeric(samples)
    if isinstance(first, tuple):
        return Parts(samples, lambda x, _: x, _tuple_like(first))
    if isinstance(first, Range):
        return Parts(samples, lambda x, _: _inside(x), lambda parts: Range(*parts))
    if isinstance(first, Array):
        return _array_form(samples)
    if isinstance(first, List | Dict | Instance):
        return Moved(samples)
    if isinstance(first, Ref):
        return Address(samples)
    if type(first) is Symbol or symbols.is_constant(first):
        return Constant(samples)
    raise Declined("it keeps a function or an iterator from one turn of a loop for later")


def _check_alternatives(firsts: Sequence[Any], values: Sequence[Any]) -> None:
    """Code is written for each sort that a value may be. If there are many, an address serves better."""
    plan = current().plan
    mutable = [
        x
        for x in firsts
        if isinstance(x, List | Dict | Instance | Ref)
        or isinstance(x, Array)
        and plan.uses_arena
        and isinstance(x.storage, InArena)
    ]
    if (
        plan.may_use_arena
        and len(firsts) > 1
        and (
            len(mutable) > _MOST_ALTERNATIVES
            or len(mutable) > 1
            and plan.uses_arena
            or any(isinstance(x, Ref | Array) for x in mutable)
        )
    ):
        kinds = (List, Dict, Instance, Array) if any(isinstance(x, Array) for x in mutable) else (List, Dict, Instance)
        needs = NeedsArena(
            "a variable may be any of many lists or objects",
            *[x for x in values if isinstance(x, kinds) or id(x) in current().made],
        )
        if not needs.sites <= plan.sites:
            raise needs


def form_of(samples: Sequence[Sample]) -> Form:
    if _unchanging(samples):
        return Same(samples[0].value)
    if all(numbers.is_scalar(value) for value, _ in samples):
        return Numeric(samples)
    groups: dict[object, list[Sample]] = {}
    for value, view in samples:
        for _, option in symbols.options_of(value):
            groups.setdefault(_sort(option, view), []).append(Sample(option, view))
    _check_alternatives(
        [group[0].value for group in groups.values()], [x for group in groups.values() for x, _ in group]
    )
    return Either(groups)


def contents_form(slot: Any, samples: Sequence[Sample], boxes: Sequence[Box] = ()) -> Form:
    """For what a slot holds, which is a variable's value or the contents of a box, or of several `boxes`."""
    if isinstance(slot, List):
        if any(isinstance(x, Packed) or len(x) != len(samples[0].value) for x, _ in samples):
            return PackedForm(samples, containers.packable([slot, *boxes], [x for x, _ in samples]))
        return Parts(samples, lambda x, _: x, tuple)
    if isinstance(slot, Dict | Instance):
        keys = list({key: None for contents, _ in samples for key in contents})
        if isinstance(slot, Dict) and any(list(contents) != keys for contents, _ in samples):
            raise NeedsArena("it has a dict whose keys vary", slot, *boxes)
        split = lambda contents, _: [contents.get(key, UNBOUND) for key in keys]
        return Parts(samples, split, lambda parts: dict(zip(keys, parts, strict=True)))
    return form_of(samples)
