"""From what a user wrote to a `Model`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...engine import checks, labels
from ...engine.errors import warn
from . import parsing, switches
from .data import Table
from .expressions import COMPARISONS, Expr, Leaf, number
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


@dataclass
class Definition:
    """A network as it is written, in names."""

    reactions: list[Reaction]
    initial: dict[str, Any]
    parameters: dict[str, Any]
    events: list[Event]
    derived: dict[str, Any]
    fixed: list[str]
    rate_rules: dict[str, Any] = field(default_factory=dict)
    # Only a file has the rest.
    unlisted: dict[str, Expr] = field(default_factory=dict)  # like `derived`, but only resolved if they are read
    starts: dict[str, Expr] = field(default_factory=dict)  # of parameters that change, in terms of others
    from_file: bool = False
    doubt: str | None = None  # a warning for stochastic runs


def tabulated(inputs: Any) -> dict[str, Expr]:
    tables = mapping("inputs", inputs)
    for name, table in tables.items():
        if not isinstance(table, Table):
            raise TypeError(
                f"inputs[{name!r}] must be a Table, such as mc.Table(times, values), not {checks.show(table)}"
            )
    return {name: Expr("table", Expr("time"), value=table) for name, table in tables.items()}


class Names:
    """The meaning of each name. The user's win over `t`, `time` and the constants."""

    def __init__(self, species: Iterable[str], parameters: Iterable[str], derived: Mapping[str, Any]) -> None:
        self.known = {name: Expr("species", value=k) for k, name in enumerate(species)}
        for name in (*parameters, *derived):
            if name in self.known:
                raise ValueError(f"{name!r} is both a species and a parameter or derived quantity; rename one")
        self.known |= {name: Expr("parameter", value=k) for k, name in enumerate(parameters)}
        self._variables, self._all = dict(self.known), {*self.known, *derived}
        self._derived = {
            name: parsing.expression(f"the definition of {name}", x, self._all) for name, x in derived.items()
        }

    def _define(self, name: str) -> None:
        """With the definitions that it reads first, by a stack, as their chain may be long."""
        chain = [name]
        while chain:
            tree = self._derived[chain[-1]]
            waiting = sorted(
                x for kind, x in tree.reads if kind == "name" and x in self._derived and x not in self.known
            )
            if not waiting:
                self.known[chain[-1]] = self.resolve(f"the definition of {chain[-1]}", tree)
                chain.pop()
            elif waiting[0] in chain:
                raise ValueError(f"the definitions of {checks.show(chain)} go round in a circle")
            else:
                chain.append(waiting[0])

    def _meaning(self, what: str, name: str) -> Expr:
        if name in self._derived and name not in self.known:
            self._define(name)
        if name in self.known:
            return self.known[name]
        if name in ("t", "time"):
            return Expr("time")
        if name in parsing.CONSTANTS:
            return number(parsing.CONSTANTS[name])
        raise ValueError(f"{what}: {checks.unknown('species or parameter', name, sorted(self._all))}")

    def variable(self, what: str, name: str) -> tuple[str, int]:
        """The kind and index of something that may be set."""
        if name not in self._variables:
            raise ValueError(f"{what}: {checks.unknown('species or parameter', name, self._variables)}")
        return self._variables[name].op, self._variables[name].value

    def resolve(self, what: str, source: Any) -> Expr:
        tree = parsing.expression(what, source, self._all)
        return tree.rewritten(lambda node: self._meaning(what, node.value) if node.op == "name" else node)

    def condition(self, what: str, source: Any, rules: Mapping[Leaf, Expr]) -> Expr:
        if not isinstance(source, str | Expr):
            raise TypeError(f'{what} must be a condition such as "I == 0", not {checks.show(source)}')
        tree = self.resolve(what, source)
        if isinstance(source, str) and tree.op not in (*COMPARISONS, "and", "or", "not", "if"):
            raise ValueError(f'{what} must be a condition such as "t >= 25" or "I == 0", not {source!r}')
        return from_the_right(switches.passing(tree, rules))

    def optional(self, what: str, source: Any) -> Expr | None:
        return None if source is None else self.resolve(what, source)


def _limit_of(law: Expr) -> Expr:
    """Mass action for large counts, where A - 1 is A."""
    is_offset = lambda node: node.op == "+" and node.args[0].op == "species" and not any(x.reads for x in node.args[1:])
    return law.rewritten(lambda node: node.args[0] if is_offset(node) else node)


def _channels(reaction: Reaction, names: Names, fixed: set[str]) -> Iterable[Channel]:
    for (reactants, products), source in zip((reaction._sides, reaction._sides[::-1]), reaction._laws, strict=False):
        label = f"{reaction.name}: " * bool(reaction.name) + f"{side_text(reactants)} -> {side_text(products)}"
        net = {
            name: products.get(name, 0) - reactants.get(name, 0) for name in reactants | products if name not in fixed
        }
        changes = {names.known[name].value: n for name, n in net.items() if n or reaction.delay is not None}
        law = names.resolve(f"the {'propensity' if reaction.rate is None else 'rate'} of {label!r}", source)
        by_index, origin = lambda side: {names.known[name].value: n for name, n in side.items()}, reaction._source
        delay = names.optional(f"the delay of {label!r}", reaction.delay)
        amounts = origin.stoichiometry and {name: names.resolve(label, n) for name, n in origin.stoichiometry.items()}
        sign = (lambda n: n) if reactants is reaction._sides[0] else (lambda n: Expr("neg", n))
        channel = partial(
            Channel,
            label,
            changes,
            name=reaction.name,
            sides=(by_index(reactants), by_index(products)),
            delay=delay,
            late=by_index({name: n for name, n in products.items() if delay is not None and name not in fixed}),
            stoichiometry=by_index({name: sign(n) for name, n in amounts.items()}) if amounts else None,
            refusal=origin.refusal,
            signed=origin.signed,
        )
        if reaction.rate is None:
            yield channel(law, _limit_of(law) if origin.counts_pairs else law)
        else:
            if law.op == "*" and any(arg is names.known[name] for arg in law.args for name in reactants):
                warn(
                    f"the rate of {label!r} is multiplied by its reactants again; if {source!r} is the whole law, "
                    "pass it as propensity="
                )
            counts = [(names.known[name], n) for name, n in reactants.items()]
            yield channel(mass_action(law, counts, True), mass_action(law, counts, False), law)


def _trigger(event: Event, names: Names, rules: Mapping[Leaf, Expr]) -> Trigger:
    label = event.name or str(event.trigger)
    assignments = []
    for name, source in event.assignments.items():
        target = names.variable(f"the event {label!r} cannot assign", name)
        assignments.append((*target, names.resolve(f"{name} in the event {label!r}", source)))
    scales = [names.resolve(label, event._scales.get(name, 1)) for name in event.assignments if event._scales]
    condition = names.condition("a trigger", event.trigger, rules)
    priority = names.resolve("a priority", event._priority)
    delay = names.optional(f"the delay of the event {label!r}", event.delay)
    written = names.resolve("a trigger", event.trigger)
    rest = (*event._flags, delay, tuple(scales), event._rounds, event._shuffled)
    return Trigger(label, condition, tuple(assignments), priority, written, *rest)


def build(written: Definition) -> tuple[Model, Names]:
    """Species come in the order of `initial`, and then in that of their first reactions."""
    reactions, declared, fixed = written.reactions, written.initial, written.fixed
    species = tuple(dict.fromkeys([*declared, *[name for r in reactions for side in r._sides for name in side]]))
    if not (species or written.rate_rules or written.from_file):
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
    names, still = Names(species, written.parameters, written.derived | written.unlisted), set(fixed)
    rules = {
        names.variable("rate_rules", x): names.resolve(f"the rate rule for {x}", rule)
        for x, rule in written.rate_rules.items()
    }
    return Model(
        species,
        tuple(written.parameters),
        derived={name: names.resolve(name, Expr("name", value=name)) for name in written.derived},
        channels=tuple(channel for reaction in reactions for channel in _channels(reaction, names, still)),
        events=tuple(_trigger(event, names, rules) for event in written.events),
        rules=rules,
        starts={
            names.variable("a start", x)[1]: names.resolve(f"the start of {x}", tree)
            for x, tree in written.starts.items()
        },
        fixed=tuple(map(species.index, fixed)),
        from_file=written.from_file,
    ), names
