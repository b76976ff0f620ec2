"""From what a user wrote to a `Model`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...engine import checks, labels
from ...engine.errors import warn
from . import parsing
from .expressions import COMPARISONS, MAX_DEPTH, Expr, number
from .model import Channel, Model, Trigger, from_the_right
from .parts import Event, Reaction, mass_action, side_text


def mapping(what: str, value: Any) -> dict[str, Any]:
    if value is not None and not hasattr(value, "items"):
        raise TypeError(f"{what} must be a dict from names to values, not {checks.show(value)}")
    labels.check_distinct(what, [] if value is None else list(value.keys()))
    entries = {} if value is None else dict(value.items())
    for name in entries:
        if not isinstance(name, str) or not re.fullmatch(parsing.NAME, name):
            raise ValueError(
                f"{checks.show(name)} in {what} is not a name; use letters, digits and _, with no digit first"
            )
    return entries


def listed(what: str, value: Any, kind: type) -> list[Any]:
    entries = (
        [] if value is None else list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    )
    for entry in entries:
        if not isinstance(entry, kind):
            raise TypeError(f"each of {what} must be of type {kind.__name__}, not {checks.show(entry)}")
    return entries


def of_matrix(changes: Any, initial: Any, names: Any) -> tuple[list[Reaction], dict[str, Any]]:
    """A reaction with no law for each row of `changes`, and the initial counts by name."""
    keyed = isinstance(initial, Mapping) or labels.names_of(initial) is not None
    given = mapping("initial", initial) if keyed else {}
    names = next((each for each in (names, labels.names_of(changes, 1), list(given) or None) if each is not None), None)
    if keyed and set(given) == set(names):
        given = {name: given[name] for name in names}
    elif keyed and (labels.names_of(changes, 1) or not isinstance(initial, Mapping)):
        raise ValueError(f"initial has the labels {checks.show(list(given))}, but the species are {checks.show(names)}")
    matrix = checks.whole("changes", checks.reals("changes", labels.ordered("changes", changes, names, 1), 2))
    counts = list(given.values()) if keyed else np.atleast_1d(initial)
    if matrix.ndim != 2 or matrix.shape[1] != len(counts):
        raise ValueError(
            f"changes must have a row for each reaction and {len(counts)} column(s), not shape {matrix.shape}"
        )
    species = checks.names([f"x{k}" for k in range(len(counts))] if names is None else names, len(counts)) or ()
    reactions = []
    for row in matrix:
        used, made = ({name: n for name, n in zip(species, sign * row, strict=True) if n > 0} for sign in (-1, 1))
        text = f"{side_text(used)} -> {side_text(made)}" if used or made else f"{species[0]} -> {species[0]}"
        reactions.append(Reaction(text, propensity=0))
    return reactions, dict(zip(species, counts, strict=True))


class Names:
    """The meaning of each name. The user's win over `t`, `time` and the constants."""

    def __init__(self, species: Iterable[str], parameters: Iterable[str], derived: Mapping[str, Any]) -> None:
        self.known = {name: Expr("species", value=k) for k, name in enumerate(species)}
        for name in (*parameters, *derived):
            if name in self.known:
                raise ValueError(f"{name!r} is both a species and a parameter or derived quantity; rename one")
        self.known |= {name: Expr("parameter", value=k) for k, name in enumerate(parameters)}
        self._derived, self._all = dict(derived), {*self.known, *derived}
        self._open: list[str] = []

    def _meaning(self, what: str, name: str) -> Expr:
        if name in self._derived and name not in self.known:
            if name in self._open or len(self._open) > MAX_DEPTH // 2:
                raise ValueError(f"the definitions of {checks.show(self._open)} go round in a circle, or too deep")
            self._open.append(name)
            self.known[name] = self.resolve(f"the definition of {name}", self._derived[name])
            self._open.pop()
        if name in self.known:
            return self.known[name]
        if name in ("t", "time"):
            return Expr("time")
        if name in parsing.CONSTANTS:
            return number(parsing.CONSTANTS[name])
        raise ValueError(f"{what}: {checks.unknown('species or parameter', name, sorted(self._all))}")

    def resolve(self, what: str, source: Any) -> Expr:
        tree = parsing.expression(what, source, self._all)
        return tree.rewritten(lambda node: self._meaning(what, node.value) if node.op == "name" else node)

    def condition(self, what: str, source: Any) -> Expr:
        if not isinstance(source, str | Expr):
            raise TypeError(f'{what} must be a condition such as "I == 0", not {checks.show(source)}')
        tree = self.resolve(what, source)
        if isinstance(source, str) and tree.op not in (*COMPARISONS, "and", "or", "not", "if"):
            raise ValueError(f'{what} must be a condition such as "t >= 25" or "I == 0", not {source!r}')
        return from_the_right(tree)

    def derived(self) -> dict[str, Expr]:
        return {name: self._meaning(name, name) for name in self._derived}


def _channels(reaction: Reaction, names: Names, fixed: set[str]) -> Iterable[Channel]:
    for (reactants, products), source in zip((reaction._sides, reaction._sides[::-1]), reaction._laws, strict=False):
        label = f"{reaction.name}: " * bool(reaction.name) + f"{side_text(reactants)} -> {side_text(products)}"
        net = {
            name: products.get(name, 0) - reactants.get(name, 0) for name in reactants | products if name not in fixed
        }
        changes = {names.known[name].value: n for name, n in net.items() if n}
        law = names.resolve(f"the {'propensity' if reaction.rate is None else 'rate'} of {label!r}", source)
        if reaction.rate is None:
            yield Channel(label, changes, law, law)
        else:
            if law.op == "*" and any(arg is names.known[name] for arg in law.args for name in reactants):
                warn(
                    f"the rate of {label!r} is multiplied by its reactants again; if {source!r} is the whole law, "
                    "pass it as propensity="
                )
            counts = [(names.known[name], n) for name, n in reactants.items()]
            yield Channel(label, changes, mass_action(law, counts, True), mass_action(law, counts, False), law)


def _trigger(event: Event, names: Names) -> Trigger:
    label = event.name or str(event.trigger)
    assignments = []
    for name, source in event.assignments.items():
        if name not in names.known or name in names._derived:
            options = [known for known in names.known if known not in names._derived]
            raise ValueError(
                f"the event {label!r} cannot assign: {checks.unknown('species or parameter', name, options)}"
            )
        target = names.known[name]
        assignments.append((target.op, target.value, names.resolve(f"{name} in the event {label!r}", source)))
    condition, priority = names.condition("a trigger", event.trigger), names.resolve("a priority", event._priority)
    return Trigger(
        label, condition, tuple(assignments), priority, names.resolve("a trigger", event.trigger), *event._flags
    )


def build(
    reactions: list[Reaction],
    declared: Iterable[str],
    parameters: Iterable[str],
    derived: Mapping[str, Any],
    events: list[Event],
    fixed: list[str],
) -> tuple[Model, Names]:
    """Species come in the order of `declared`, and then in that of their first reactions."""
    species = tuple(dict.fromkeys([*declared, *[name for r in reactions for side in r._sides for name in side]]))
    if not species:
        raise ValueError("the network has no species; give reactions and initial counts")
    reacting = {name for r in reactions for side in r._sides for name in side}
    idle = {name.lower(): name for name in set(declared) - reacting}
    for name in sorted(reacting - set(declared)):
        if name.lower() in idle:
            warn(
                f"initial gives {idle[name.lower()]!r}, which is in no reaction, and leaves out {name!r}, "
                "which starts at 0"
            )
    for name in fixed:
        if name not in species:
            raise ValueError(f"fixed: {checks.unknown('species', name, species)}")
    names, still = Names(species, parameters, derived), set(fixed)
    definitions = names.derived()
    channels = tuple(channel for reaction in reactions for channel in _channels(reaction, names, still))
    return Model(
        species, tuple(parameters), channels, tuple(_trigger(e, names) for e in events), derived=definitions
    ), names
