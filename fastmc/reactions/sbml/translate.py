"""From an SBML model to the definition of a `ReactionNetwork`."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...engine import checks
from ...engine.errors import warn
from ..model.builder import Definition
from ..model.expressions import Expr, number
from ..model.parts import Event, Reaction, Source, side_text
from . import files
from .signs import Signs
from .symbols import ONE, Symbols, named, names_in, scaled
from .writing import FROM_FILE, MASS_ACTION, OURS


class _Translation:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self.model, self.signs = symbols, symbols.model, Signs(symbols.rules, symbols.values)
        self.is_ours = self.model.getMetaId() in (OURS, OURS + FROM_FILE)
        self.counted = {name: None for name in symbols.species if self._is_counted(name)}

    def _is_counted(self, name: str) -> bool:
        """A fixed amount need not be whole; such a species becomes a parameter."""
        symbols = self.symbols
        if name in symbols.rules or name not in symbols.fixed or name in symbols.rate_rules or self.is_ours:
            return name not in symbols.rules
        amount = symbols.value(named(name))
        return amount >= 0 and bool(checks.is_whole(amount))

    def _whole_sides(self, name: str) -> tuple[list[dict[str, int]], str | None]:
        """With 1 for a stoichiometry that is no fixed whole number, and then the reason that it cannot be simulated."""
        sides: list[dict[str, int]] = [{}, {}]
        refusal = None
        for side, amounts in zip(sides, self.symbols.amounts(name), strict=True):
            for species, tree in ((x, tree) for x, tree in amounts.items() if x in self.counted):
                value, varies = (
                    (tree.value, False)
                    if tree.op == "number"
                    else (self.symbols.value(tree), self.symbols.varies(tree))
                )
                is_whole = not varies and 0 <= value < 1e9 and abs(value - round(value)) < 1e-9
                side[species] = round(value) if is_whole else 1
                if not is_whole and species not in self.symbols.fixed:
                    fault = "varies" if varies else f"is {value:g}"
                    refusal = f"the stoichiometry of {species} in {name} {fault}"
                    refusal += ", but a reaction must change whole molecules"
        return [{x: n for x, n in side.items() if n} for side in sides], refusal

    def _directions(self, name: str) -> tuple[Any, Source]:
        """Its law, or a pair of them."""
        law, reversible = self.symbols.laws[name], self.symbols.reactions[name].getReversible()
        if (self.is_ours and not reversible) or not self.signs.may_be_negative(law):
            return law, Source()
        forward, backward = self.signs.parts(law)
        if forward is not None and backward is not None and reversible:
            return (forward, backward), Source()
        refusal = f"the reversible reaction {name} has a net rate that is not a difference; write it as two reactions"
        return law, Source(refusal=refusal) if reversible else Source(signed=True)

    def _reaction(self, name: str) -> Reaction | None:
        element, (sides, refusal) = self.symbols.reactions[name], self._whole_sides(name)
        amounts = {x: n for x, n in self.symbols.net_amounts(name).items() if x in self.counted}
        if not any(sides) and not any(n.reads for n in amounts.values()):
            return None
        texts = list(map(side_text, sides if any(sides) else [dict.fromkeys(amounts, 1)] * 2))
        laws, source = self._directions(name)
        label = (element.getName() or None) if self.is_ours else name
        reaction = Reaction((" <-> " if isinstance(laws, tuple) else " -> ").join(texts), propensity=laws, name=label)
        reaction._set(
            _source=source._replace(
                stoichiometry=amounts if refusal or any(n.reads for n in amounts.values()) else None,
                refusal=refusal or source.refusal,
                counts_pairs=self.is_ours and element.getMetaId().startswith(MASS_ACTION),
            )
        )
        return reaction

    def _event(self, element: Any, k: int) -> Event | None:
        symbols, trigger = self.symbols, element.getTrigger()
        name = (self.is_ours and element.getName()) or element.getId() or f"event {k + 1}"
        if (condition := symbols.read(f"the trigger of {name}", trigger)) is None:
            return None  # it never fires
        values = {
            a.getVariable(): symbols.read(f"the event {name}", a)
            for a in element.getListOfEventAssignments()
            if a.isSetMath()
        }
        for target in values:
            symbols.symbol(target)
        priority, delay = (symbols.read(f"the event {name}", x) for x in (element.getPriority(), element.getDelay()))
        event = Event(
            condition,  # type: ignore[arg-type]
            values,
            delay=None if delay is None or (delay.op, delay.value) == ("number", 0) else delay,
            at_start=not trigger.getInitialValue(),
            priority=priority or 0,
            persistent=trigger.getPersistent(),
            early_values=element.getUseValuesFromTriggerTime(),
            name=name,
        )
        scales = {x: scale for x in values if (scale := scaled("*", ONE, *symbols.unit(x))) is not ONE}
        event._set(_scales=scales, _rounds=symbols.rounds, _shuffled=priority is not None and not self.is_ours)
        return event

    def _initial(self, name: str) -> Any:
        """An amount, or if it follows from a compartment or a parameter, its expression."""
        symbols = self.symbols
        tree, amount, rounds = (
            symbols.start(name),
            symbols.value(named(name)),
            symbols.rounds and name not in symbols.rate_rules,
        )
        if rounds and 0 < amount <= 0.5:
            warn(f"the initial amount of {name} is {amount:g} molecules, which rounds to none; raise system_size")
        tree = Expr("round", tree) if rounds else tree
        return tree if tree.reads else symbols.value(tree)

    def _add_quantities(self, written: Definition) -> None:
        """One with an initial assignment follows the parameters that a call overrides."""
        symbols = self.symbols
        for name in dict.fromkeys([*symbols.values, *symbols.starts, *symbols.species]):
            if name in written.derived or name in self.counted:
                continue
            start = symbols.start(name)
            value = symbols.values[name] if start.op == "name" and start.value == name else symbols.value(start)
            if name in symbols.starts and not symbols.changing & {name, *names_in(start)} and math.isfinite(value):
                written.derived[name] = start
            elif not math.isfinite(value) and name not in symbols.changing:
                written.unlisted[name] = number(value)
            else:
                written.parameters[name] = value if math.isfinite(value) else 0.0
                if name in symbols.starts or not math.isfinite(value):
                    written.starts[name] = start if name in symbols.starts else number(value)

    def _check_values(self, written: Definition) -> set[str]:
        """Refuse a parameter that is read and has no value. Returns what the laws read."""
        symbols, read = self.symbols, set().union(*map(self.symbols.depends, self.symbols.laws.values()))
        others = [*symbols.rate_rules.values(), *symbols.starts.values()]
        for event in written.events:
            others += [
                x
                for x in (event.trigger, event.delay, event._priority, *event.assignments.values())
                if isinstance(x, Expr)
            ]
        unset = {p.getId() for p in self.model.getListOfParameters() if not p.isSetValue()} | {
            x for x in read if math.isnan(symbols.values.get(x, 0))
        }
        needed = read.union(symbols.changing, *map(symbols.depends, others))
        if missing := sorted(unset & needed - set(symbols.rules) - set(symbols.starts)):
            raise ValueError(f"the parameter {missing[0]} has no value")
        return read

    def definition(self) -> Definition:
        symbols = self.symbols
        reactions = [reaction for name in symbols.reactions if (reaction := self._reaction(name)) is not None]
        events = [event for k, element in enumerate(self.model.getListOfEvents()) if (event := self._event(element, k))]
        initial, fixed = (
            {name: self._initial(name) for name in self.counted},
            [x for x in symbols.fixed if x in self.counted],
        )
        derived = symbols.rules | {name: symbols.laws[name] for name in sorted(symbols.read_reactions)}
        from_file = self.model.getMetaId() != OURS
        written = Definition(reactions, initial, {}, events, derived, fixed, symbols.rate_rules, from_file=from_file)
        written.unlisted = dict.fromkeys(symbols.ones, ONE) | {
            x: law for x, law in symbols.laws.items() if x not in derived
        }
        written.doubt = self._unit_doubt()
        self._add_quantities(written)
        self._warn_of_placeholders(reactions, self._check_values(written))
        return written

    def _unit_doubt(self) -> str | None:
        """Whole amounts may still be no counts."""
        unit = self.model.getUnitDefinition(self.model.getSubstanceUnits() or "substance")
        if self.symbols.rounds or unit is None or not any(u.isMole() and u.getScale() for u in unit.getListOfUnits()):
            return None
        if not any(s.isSetInitialConcentration() for s in self.symbols.species.values()):
            return None
        return (
            "this model is in molar concentrations, and each unit is taken as one molecule; pass system_size= "
            "to from_sbml"
        )

    def _warn_of_placeholders(self, reactions: list[Reaction], read: set[str]) -> None:
        consumed = {
            s
            for r in reactions
            for used, made in (r._sides, r._sides[::-1])[: len(r._laws)]
            for s, n in used.items()
            if n > made.get(s, 0)
        }
        if (unread := sorted(consumed - read - set(self.symbols.fixed))) and not self.is_ours:
            warn(
                f"{', '.join(unread)} is consumed, but no law reads it, so its reactions will stop when it runs out. "
                f"If it is a placeholder for a source, pass boundary={unread}"
            )


@contextmanager
def naming(path: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot read {os.fsdecode(path)[:300]}: {error}") from None
    except RecursionError:
        raise ValueError(
            f"cannot read {os.fsdecode(path)[:300]}: its rules go round in a circle, or too deep"
        ) from None


def read(path: Any, system_size: float | None, boundary: list[str]) -> Definition:
    document = files.document(path)  # its model lives only as long as it does
    return _Translation(Symbols(document.getModel(), system_size, boundary)).definition()
