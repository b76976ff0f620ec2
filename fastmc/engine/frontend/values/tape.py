"""The real Python that an evaluation ran on what it read, so that a later run can do that alone again.

A model's *inputs* are the objects of its inventory and the numbers in its `args`. Whatever the evaluator works out from
those is a *step*. Where it acts on a result, as when a test decides which code is written, that result is *pinned*.
A later run whose inventory has the same key replays the steps. If no pinned result differs, the evaluator would write
the same code, and the steps give that code's parameters.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..reads.anatomy import ATOMS, Kind
from ..reads.inventory import Inventory, Same


class Traced:
    """A real value, and the place on a tape of the input or the step that gave it."""

    __slots__ = ("place", "tape", "value")

    def __init__(self, value: Any, tape: Tape | None, place: int | None) -> None:
        self.value, self.tape, self.place = value, tape, place


def plain(x: Any) -> Any:
    """The real value. The caller must not act on it unless that is pinned."""
    return x.value if isinstance(x, Traced) else x


def tape_of(operands: Iterable[Any]) -> Tape | None:
    return next((x.tape for x in operands if isinstance(x, Traced) and x.tape is not None), None)


class Step(NamedTuple):
    place: int
    function: Callable[..., Any]
    operands: tuple[int, ...]


def _error_of(function: Callable[..., Any], *operands: Any) -> str:
    try:
        function(*operands)
    except Exception as error:
        return type(error).__name__
    return ""


def _exact_key(value: Any) -> Hashable:
    return Inventory(value).exact_key


class Tape:
    def __init__(self, inventory: Inventory) -> None:
        self.inventory = inventory
        self._first_number = len(inventory.entries)
        self._values: list[Any] = [None] * self._first_number + inventory.numbers  # of constants and atoms only
        self._atoms = set(range(self._first_number, len(self._values)))
        self._steps: list[Step] = []
        self._pinned: set[int] = set()
        self._unseen: set[int] = set()  # the steps that may read more than their operands
        self._places: dict[Hashable, int] = {}  # of the constants and the steps, so that each is there once
        self._found: dict[int, tuple[Traced, Any]] = {}  # by the id of the object that the evaluator holds

    def number_inputs(self) -> range:
        return range(self._first_number, self._first_number + len(self.inventory.numbers))

    def _place_of(self, x: Any) -> int:
        if isinstance(x, Traced) and x.place is not None:
            return x.place
        x = plain(x)
        key: Any = (type(x), x if type(x) is int else repr(x)) if type(x) in ATOMS else Same(x)
        if key not in self._places:
            self._places[key] = len(self._values)
            self._values.append(x)
        return self._places[key]

    def step(self, function: Callable[..., Any], *operands: Any, unseen: bool = False) -> Traced:
        """Record a call. Its value is left for the caller to fill in. An iterator is used up, so none is shared."""
        key = function, tuple(map(self._place_of, operands))
        if function is iter or key not in self._places:
            self._places[key] = len(self._values)
            self._steps.append(Step(len(self._values), *key))
            self._values.append(None)
        if unseen:
            self._unseen.add(self._places[key])
        return Traced(None, self, self._places[key])

    def note_atom(self, x: Traced, value: Any, pinned: bool) -> None:
        """A replay must give a value of that type, and if it is `pinned` that very value."""
        assert x.place is not None
        self._values[x.place] = value
        self._atoms.add(x.place)
        if pinned:
            self._pinned.add(x.place)

    def note_failure(
        self, error: Exception, function: Callable[..., Any], *operands: Any, unseen: bool = False
    ) -> None:
        self.note_atom(self.step(_error_of, function, *operands, unseen=unseen), type(error).__name__, pinned=True)

    def require(self, function: Callable[..., Hashable], *operands: Any) -> None:
        """A replay must get what the function gives now."""
        self.note_atom(self.step(function, *operands), function(*map(plain, operands)), pinned=True)

    def pin(self, x: Traced) -> None:
        if type(x.value) in ATOMS:
            self.note_atom(x, x.value, pinned=True)
        else:
            self.require(_exact_key, x)

    def remember(self, held: object, real: Traced) -> None:
        """From now on `find` gives `real` for the object that the evaluator holds."""
        self._found[id(held)] = real, held
        self._found[id(real.value)] = real, held

    def find(self, value: Any) -> Any:
        """A known object as `Traced`, if a later run may have another in its place."""
        if id(value) in self._found:
            return self._found[id(value)][0]
        place = self.inventory.places.get(id(value))
        if place is None or (entry := self.inventory.entries[place]).kind is Kind.LIBRARY or entry.value is not value:
            return value
        return Traced(value, self, int(place))

    def held_for(self, value: Any) -> Any:
        """What the evaluator holds in the place of a real object."""
        return self._found[id(value)][1] if id(value) in self._found else value

    def recording(self, outputs: Iterable[Any]) -> Recording:
        """Without the steps that no atom depends on, nor any of the outputs."""
        needed = self._atoms | {x.place for x in outputs if isinstance(x, Traced)}
        steps = []
        for step in reversed(self._steps):
            if step.place in needed:
                needed.update(step.operands)
                steps.append(step)
        values = [value if place in needed else None for place, value in enumerate(self._values)]
        always = {step.place for step in steps if step.place not in self._atoms} | self._unseen
        return Recording(steps[::-1], values, frozenset(self._atoms), frozenset(self._pinned), frozenset(always))


def _same_atom(a: Any, b: Any) -> bool:
    """For two of one type. It tells 0.0 from -0.0, and takes NaN to be itself."""
    return repr(a) == repr(b) if isinstance(a, float | np.floating) and (a == 0 or a != a) else bool(a == b)


class Recording(NamedTuple):
    """It holds none of the model's objects, and so keeps none alive."""

    steps: Sequence[Step]
    values: Sequence[Any]
    atoms: frozenset[int]
    pinned: frozenset[int]
    always: frozenset[int]  # the steps to make even if no atom among their operands has changed

    def replay(self, inventory: Inventory) -> list[Any] | None:
        """The value at each place, or None if the evaluator might now do otherwise."""
        values, objects = list(self.values), len(inventory.entries)
        values[:objects] = [entry.value for entry in inventory.entries]
        changed = set(range(objects))

        def accepts(place: int, value: Any) -> bool:
            if place in self.atoms:
                if type(value) is not type(values[place]):
                    return False
                if _same_atom(value, values[place]):
                    return True
            values[place] = value
            changed.add(place)
            return place not in self.pinned

        if not all(accepts(place, number) for place, number in enumerate(inventory.numbers, objects)):
            return None
        try:
            with np.errstate(all="ignore"):
                for place, function, operands in self.steps:
                    is_due = place in self.always or not changed.isdisjoint(operands)
                    if is_due and not accepts(place, function(*[values[k] for k in operands])):
                        return None
        except Exception:  # the evaluator will come to the same, and leave it to the interpreter
            return None
        return values


def apply(function: Callable[..., Any], *operands: Any) -> Any:
    """What the function gives, as `Traced` if any operand is."""
    tape = tape_of(operands)
    try:
        value = function(*map(plain, operands))
    except Exception as error:
        if tape is not None:
            tape.note_failure(error, function, *operands)
        raise
    if tape is None:
        return value
    result = tape.step(function, *operands)
    result.value = value
    return result


def pinned(x: Any) -> Any:
    """The real value, which the caller may then act on in any way."""
    if isinstance(x, Traced) and x.tape is not None:
        x.tape.pin(x)
    return plain(x)


def item_of(x: Traced | None, key: Any) -> Traced | None:
    return None if x is None or x.tape is None else x.tape.step(operator.getitem, x, key)
