"""From an SBML model to the arguments of `ReactionNetwork`.

A species' id stands for its amount in our model, whether the file's math reads it as an amount or a concentration.
"""

import math
import os
from collections import Counter
from typing import Any

import numpy as np

from ...engine import checks
from ...engine.errors import warn
from ..model.expressions import MAX_DEPTH, Expr, Scope, combined, number
from ..model.parts import Event, Reaction, side_text
from . import files, signs

_ONE = number(1)


def _name(name: str) -> Expr:
    return Expr("name", value=name)


def _names(tree: Expr) -> set[str]:
    return {name for kind, name in tree.reads if kind == "name"}


def _scaled(op: str, tree: Expr, *factors: Expr) -> Expr:
    for factor in factors:
        tree = tree if factor is _ONE else Expr(op, tree, factor)
    return tree


class _Translation:
    def __init__(self, model: Any, system_size: float | None, boundary: list[str]) -> None:
        from .mathml import Reader

        self.model, self.rounds = model, system_size is not None
        self.size = _ONE if system_size is None else number(system_size)
        self.math = Reader({f.getId(): f for f in model.getListOfFunctionDefinitions()})
        self.species = {s.getId(): s for s in model.getListOfSpecies()}
        self.reactions = {r.getId() or f"reaction {k + 1}": r for k, r in enumerate(model.getListOfReactions())}
        self._refuse_unsupported(boundary)
        self.fixed = [
            name for name, s in self.species.items() if s.getBoundaryCondition() or s.getConstant() or name in boundary
        ]
        self.values = {c.getId(): c.getSize() if c.isSetSize() else 1.0 for c in model.getListOfCompartments()}
        self.values |= {p.getId(): p.getValue() if p.isSetValue() else math.nan for p in model.getListOfParameters()}
        references = [ref for r in self.reactions.values() for ref in (*r.getListOfReactants(), *r.getListOfProducts())]
        self.values |= {
            ref.getId(): ref.getStoichiometry() if ref.isSetStoichiometry() else 1.0
            for ref in references
            if ref.isSetId() and model.getLevel() > 2
        }
        self.assigned = {a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()}
        defined = {r.getVariable() for r in model.getListOfRules()} | {
            a.getSymbol() for a in model.getListOfInitialAssignments()
        }
        steady = {c.getId() for c in model.getListOfCompartments()} - defined - self.assigned
        self.ones = {
            name for name in steady if self.values[name] == 1 and self.values.pop(name)
        }  # left out of every law
        self.read_reactions: set[str] = set()
        self.rules = self._definitions("rule", [(r.getVariable(), r) for r in model.getListOfRules()])
        self.starts = self._definitions(
            "initial assignment", [(a.getSymbol(), a) for a in model.getListOfInitialAssignments()]
        )
        self.laws = {name: self._law(name, reaction) for name, reaction in self.reactions.items()}
        self._known: dict[str, Expr | None] = {}

    def _refuse_unsupported(self, boundary: list[str]) -> None:
        model = self.model
        found = [
            f"the rate rule for {r.getVariable()}" if r.isRate() else "an algebraic rule"
            for r in model.getListOfRules()
            if not r.isAssignment()
        ]
        found += [f"the fast reaction {name}" for name, r in self.reactions.items() if r.isSetFast() and r.getFast()]
        found += [
            f"the delay of the event {e.getId()}"
            for e in model.getListOfEvents()
            if e.isSetDelay() and not _is_zero(e.getDelay().getMath())
        ]
        found += ["a constraint"] * bool(model.getNumConstraints())
        if found:
            raise ValueError(f"{found[0]} is not supported" + f", nor is {', '.join(found[1:5])}" * (len(found) > 1))
        ids = [
            x.getId()
            for kind in (
                model.getListOfSpecies(),
                model.getListOfParameters(),
                model.getListOfCompartments(),
                model.getListOfReactions(),
            )
            for x in kind
        ]
        if twice := [name for name, n in Counter(ids).items() if n > 1 and name]:
            raise ValueError(f"the id {twice[0]} is used twice")
        for name in boundary:
            if name not in self.species:
                raise ValueError(f"boundary: {checks.unknown('species', name, self.species)}")

    def _unit(self, name: str) -> list[Expr]:
        """What the file's value of a symbol is multiplied by to give ours."""
        if (species := self.species.get(name)) is None:
            return []
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise ValueError(
                f"the species {name} is in the compartment {species.getCompartment()!r}, which is not defined"
            )
        is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        return [self.size] if is_amount else [self.size, self._symbol(compartment.getId())]

    def _symbol(self, name: str) -> Expr:
        if name in self.ones:
            return _ONE
        if name in self.reactions:
            self.read_reactions.add(name)
            return _scaled("/", _name(name), self.size)
        if name not in self.species and name not in self.values:
            raise ValueError(checks.unknown("symbol", name, [*self.species, *self.values]))
        return _scaled("/", _name(name), *self._unit(name))

    def _definitions(self, kind: str, elements: list[tuple[str, Any]]) -> dict[str, Expr]:
        for name, _ in elements:
            self._symbol(name)
        given = [(name, element.getMath()) for name, element in elements if element.isSetMath()]
        return {
            name: _scaled("*", self.math(f"the {kind} for {name}", node, self._symbol), *self._unit(name))
            for name, node in given
        }

    def _law(self, name: str, reaction: Any) -> Expr:
        law = reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            raise ValueError(f"the reaction {name} has no kinetic law")
        local = {}
        for parameter in law.getListOfLocalParameters() if self.model.getLevel() > 2 else law.getListOfParameters():
            unique = f"{name.replace(' ', '_')}_{parameter.getId()}"
            while unique in self.values or unique in self.species or unique in self.reactions:
                unique += "_"
            local[parameter.getId()] = _name(unique)
            self.values[unique] = parameter.getValue() if parameter.isSetValue() else math.nan
        return _scaled(
            "*",
            self.math(f"the law of {name}", law.getMath(), lambda symbol: local.get(symbol) or self._symbol(symbol)),
            self.size,
        )

    def _start(self, name: str, depth: int = 0) -> Expr:
        """A symbol at t = 0, in terms of the parameters that are plain numbers."""
        if name in self._known or depth > MAX_DEPTH // 3:
            if self._known.get(name) is None:
                raise ValueError(
                    f"the rules and initial assignments that define {name} go round in a circle, or too deep"
                )
            return self._known[name]  # type: ignore[return-value]
        self._known[name] = None
        tree = self.rules.get(name) or self.starts.get(name) or self.laws.get(name)
        if tree is None and (species := self.species.get(name)) is not None:
            if not (species.isSetInitialAmount() or species.isSetInitialConcentration()):
                raise ValueError(f"the species {name} has no initial amount")
            given = (
                [number(species.getInitialAmount())]
                if species.isSetInitialAmount()
                else [number(species.getInitialConcentration()), self._symbol(species.getCompartment())]
            )
            tree = _scaled("*", combined("*", given), self.size)
        self._known[name] = result = _name(name) if tree is None else self._at_start(tree, depth + 1)
        return result

    def _at_start(self, tree: Expr, depth: int = 0) -> Expr:
        meanings = {name: self._start(name, depth) for name in sorted(_names(tree))}
        return tree.rewritten(
            lambda node: meanings[node.value] if node.op == "name" else number(0) if node.op == "time" else node
        )

    def _value(self, tree: Expr) -> float:
        with np.errstate(all="ignore"):
            plain = self._at_start(tree).rewritten(
                lambda node: number(self.values[node.value]) if node.op == "name" else node
            )
            return float(Scope(0.0, [], [])(plain))

    def _depends(self, tree: Expr) -> set[str]:
        """Every symbol that a tree reads, through rules too."""
        found, pending = set(), list(_names(tree))
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += _names(self.rules.get(name) or self.laws.get(name) or _ONE)
        return found

    def _stoichiometry(self, reaction: str, reference: Any) -> int:
        if (species := self.species.get(reference.getSpecies())) is None:
            raise ValueError(
                f"in the reaction {reaction}, {checks.unknown('species', reference.getSpecies(), self.species)}"
            )
        if reference.isSetStoichiometryMath():
            tree = self.math(f"a stoichiometry of {reaction}", reference.getStoichiometryMath().getMath(), self._symbol)
        elif reference.getId() in self.values:
            tree = _name(reference.getId())
        else:
            tree = number(reference.getStoichiometry() if reference.isSetStoichiometry() else 1)
        if factor := species.getConversionFactor() or self.model.getConversionFactor():
            tree = Expr("*", tree, self._symbol(factor))
        value, reads = self._value(tree) if tree.op != "number" else tree.value, self._depends(tree)
        varies = tree.timed or any(
            name in self.assigned or name in self.species or (self.rules.get(name) or _ONE).timed for name in reads
        )
        if varies or not (0 <= value < 1e9 and abs(value - round(value)) < 1e-9):
            fault = (
                "varies, which is not supported"
                if varies
                else f"is {value:g}, but a reaction must change whole molecules"
            )
            raise ValueError(f"the stoichiometry of {species.getId()} in {reaction} {fault}")
        return round(value)

    def _reaction(self, name: str, counted: list[str]) -> Reaction | None:
        reaction, law = self.reactions[name], self.laws[name]
        sides: list[Counter[str]] = [Counter(), Counter()]
        for side, references in zip(sides, (reaction.getListOfReactants(), reaction.getListOfProducts()), strict=True):
            for reference in references:
                side[reference.getSpecies()] += self._stoichiometry(name, reference)
        forward, backward = signs.signed_parts(law) if reaction.getReversible() else (law, None)
        if (
            reaction.getReversible()
            and (forward is None or backward is None)
            and signs.may_be_negative(law, self.rules, self.values)
        ):
            raise ValueError(
                f"the reversible reaction {name} has a net rate that is not a difference; write it as two reactions"
            )
        texts = [side_text({s: n for s, n in side.items() if n and s in counted}) for side in sides]
        if texts == ["∅", "∅"]:
            return None
        if forward is None or backward is None:
            return Reaction(" -> ".join(texts), propensity=law, name=name)
        return Reaction(" <-> ".join(texts), propensity=(forward, backward), name=name)

    def _event(self, event: Any, k: int, counted: list[str]) -> Event | None:
        name, trigger, assignments = event.getId() or f"event {k + 1}", event.getTrigger(), {}
        if trigger is None or not trigger.isSetMath():
            return None  # it never fires
        for assignment in filter(lambda a: a.isSetMath(), event.getListOfEventAssignments()):
            target = assignment.getVariable()
            self._symbol(target)
            value = _scaled(
                "*", self.math(f"the event {name}", assignment.getMath(), self._symbol), *self._unit(target)
            )
            assignments[target] = Expr("round", value) if self.rounds and target in counted else value
        ranked = event.isSetPriority() and event.getPriority().isSetMath()
        return Event(
            self.math(f"the trigger of {name}", trigger.getMath(), self._symbol),  # type: ignore[arg-type]
            assignments,
            at_start=not trigger.getInitialValue(),
            priority=self.math(f"the priority of {name}", event.getPriority().getMath(), self._symbol) if ranked else 0,
            persistent=trigger.getPersistent(),
            early_values=event.getUseValuesFromTriggerTime(),
            name=name,
        )

    def _is_counted(self, name: str) -> bool:
        """A fixed amount need not be whole; such a species becomes a parameter."""
        if name in self.rules or name not in self.fixed:
            return name not in self.rules
        amount = self._value(_name(name))
        return amount >= 0 and bool(checks.is_whole(amount))

    def _initial(self, name: str) -> Any:
        """A count, or if it follows from a compartment or a parameter, its expression."""
        tree, amount = self._start(name), self._value(_name(name))
        if not self.rounds and not checks.is_whole(amount):
            raise ValueError(
                f"the initial amount of {name} is {amount:g}, not a whole count. If the model is in "
                "concentrations, pass system_size=, the number of molecules in one unit of amount"
            )
        if 0 < amount <= 0.5:
            warn(f"the initial amount of {name} is {amount:g} molecules, which rounds to none; raise system_size")
        tree = Expr("round", tree) if self.rounds else tree
        return tree if tree.reads else self._value(tree)

    def arguments(self) -> dict[str, Any]:
        counted = [name for name in self.species if self._is_counted(name)]
        amounts = {name: self._initial(name) for name in counted}
        reactions = [r for name in self.reactions if (r := self._reaction(name, counted)) is not None]
        events = [e for k, event in enumerate(self.model.getListOfEvents()) if (e := self._event(event, k, counted))]
        derived = self.rules | {name: self.laws[name] for name in sorted(self.read_reactions)}
        parameters = {name: x for name, x in self.values.items() if name not in derived}
        for name in (*self.starts, *self.species):
            if name not in derived and name not in counted:
                start = self._start(name)
                if name in self.starts and not self.assigned & {name, *_names(start)}:
                    derived[name] = start  # so that it follows a parameter that a call overrides
                    parameters.pop(name, None)
                else:
                    parameters[name] = self._value(_name(name))
        read = set().union(*map(self._depends, self.laws.values()))
        for name in [name for name, x in parameters.items() if math.isnan(x)]:
            if name in read or name in self.assigned:
                raise ValueError(f"the parameter {name} has no value")
            del parameters[name]
        self._warn_of_placeholders(reactions, read)
        fixed = [name for name in self.fixed if name in counted]
        return {
            "reactions": reactions,
            "initial": amounts,
            "parameters": parameters,
            "events": events,
            "derived": derived,
            "fixed": fixed,
        }

    def unit_doubt(self) -> str | None:
        """Whole amounts may still be no counts."""
        unit = self.model.getUnitDefinition(self.model.getSubstanceUnits() or "substance")
        if self.rounds or unit is None or not any(u.isMole() and u.getScale() for u in unit.getListOfUnits()):
            return None
        if not any(s.isSetInitialConcentration() for s in self.species.values()):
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
        if unread := sorted(consumed - read - set(self.fixed)):
            warn(
                f"{', '.join(unread)} is consumed, but no law reads it, so its reactions will stop when it runs out. "
                f"If it is a placeholder for a source, pass boundary={unread}"
            )


def _is_zero(node: Any) -> bool:
    return node is None or (node.isNumber() and node.getValue() == 0)


def read(path: Any, system_size: float | None, boundary: list[str]) -> tuple[dict[str, Any], str | None]:
    """The arguments, and any warning that a stochastic run should give."""
    try:
        document = files.document(path)  # its model lives only as long as it does
        translation = _Translation(document.getModel(), system_size, boundary)
        return translation.arguments(), translation.unit_doubt()
    except ValueError as error:
        raise ValueError(f"cannot read {os.fsdecode(path)[:300]}: {error}") from None
