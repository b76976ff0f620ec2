"""What each id of an SBML model stands for: its unit, its rule, its rate of change and its value at the start.

A species' id stands for its amount in our model, whether the file's math reads it as an amount or a concentration.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from ...engine import checks
from ..model.expressions import MAX_DEPTH, Expr, Scope, combined, number
from . import rates

ONE = number(1)


def named(name: str) -> Expr:
    return Expr("name", value=name)


def names_in(tree: Expr) -> set[str]:
    return {name for kind, name in tree.reads if kind == "name"}


def scaled(op: str, tree: Expr, *factors: Expr) -> Expr:
    for factor in factors:
        tree = tree if factor is ONE else Expr(op, tree, factor)
    return tree


class Symbols:
    def __init__(self, model: Any, system_size: float | None, boundary: list[str]) -> None:
        from .mathml import Reader

        self.model, self.rounds = model, system_size is not None
        self.size = ONE if system_size is None else number(system_size)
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
        self.rules = self._definitions(
            "rule", [(r.getVariable(), r) for r in model.getListOfRules() if r.isAssignment()]
        )
        self.starts = self._definitions(
            "initial assignment", [(a.getSymbol(), a) for a in model.getListOfInitialAssignments()]
        )
        self.laws = {name: self._law(name, reaction) for name, reaction in self.reactions.items()}
        self._known: dict[str, Expr | None] = {}
        self._amounts: dict[str, list[dict[str, Expr]]] = {}
        self._rates: dict[str, Expr | None] = {}
        ruled = [r for r in model.getListOfRules() if r.isRate() and r.isSetMath()]
        self._written_rates = {
            r.getVariable(): self.math(f"the rate rule for {r.getVariable()}", r.getMath(), self.symbol) for r in ruled
        }
        for trees in (self.rules, self.starts, self.laws):
            trees.update({name: self.with_rates(tree) for name, tree in trees.items()})
        self.rate_rules = {name: self._rate(name) for name in self._written_rates}
        self.changing = self.assigned | set(self.rate_rules)

    def _refuse_unsupported(self, boundary: list[str]) -> None:
        model = self.model
        found = ["an algebraic rule" for rule in model.getListOfRules() if rule.isAlgebraic() and rule.isSetMath()]
        found += [f"the fast reaction {name}" for name, r in self.reactions.items() if r.isSetFast() and r.getFast()]
        found += ["a constraint" for constraint in model.getListOfConstraints() if constraint.isSetMath()]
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

    def unit(self, name: str) -> list[Expr]:
        """What the file's value of a symbol is multiplied by to give ours."""
        if (species := self.species.get(name)) is None:
            return []
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise ValueError(
                f"the species {name} is in the compartment {species.getCompartment()!r}, which is not defined"
            )
        has_no_size = compartment.getSpatialDimensionsAsDouble() == 0 and (
            self.model.getLevel() < 3 or not compartment.isSetSize()
        )
        is_amount = species.getHasOnlySubstanceUnits() or has_no_size
        return [self.size] if is_amount else [self.size, self.symbol(compartment.getId())]

    def symbol(self, name: str) -> Expr:
        if name in self.ones:
            return ONE
        if name in self.reactions:
            self.read_reactions.add(name)
            return scaled("/", named(name), self.size)
        if name not in self.species and name not in self.values:
            raise ValueError(checks.unknown("symbol", name, [*self.species, *self.values]))
        return scaled("/", named(name), *self.unit(name))

    def _definitions(self, kind: str, elements: list[tuple[str, Any]]) -> dict[str, Expr]:
        for name, _ in elements:
            self.symbol(name)
        given = [(name, element.getMath()) for name, element in elements if element.isSetMath()]
        return {
            name: scaled("*", self.math(f"the {kind} for {name}", node, self.symbol), *self.unit(name))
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
            local[parameter.getId()] = named(unique)
            self.values[unique] = parameter.getValue() if parameter.isSetValue() else math.nan
        return scaled(
            "*",
            self.math(f"the law of {name}", law.getMath(), lambda symbol: local.get(symbol) or self.symbol(symbol)),
            self.size,
        )

    def _stoichiometry(self, reaction: str, reference: Any) -> Expr:
        if (species := self.species.get(reference.getSpecies())) is None:
            raise ValueError(
                f"in the reaction {reaction}, {checks.unknown('species', reference.getSpecies(), self.species)}"
            )
        if reference.isSetStoichiometryMath():
            tree = self.math(f"a stoichiometry of {reaction}", reference.getStoichiometryMath().getMath(), self.symbol)
        elif reference.getId() in self.values:
            tree = named(reference.getId())
        elif self.model.getLevel() < 3:  # libSBML keeps a rational number apart, and calls it unset
            tree = number(reference.getStoichiometry() / reference.getDenominator())
        else:
            tree = number(reference.getStoichiometry() if reference.isSetStoichiometry() else 1)
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        return Expr("*", tree, self.symbol(factor)) if factor else tree

    def amounts(self, name: str) -> list[dict[str, Expr]]:
        """The stoichiometry of each reactant of a reaction, and of each product."""
        if name not in self._amounts:
            reaction, self._amounts[name] = self.reactions[name], [{}, {}]
            for side, references in zip(
                self._amounts[name], (reaction.getListOfReactants(), reaction.getListOfProducts()), strict=True
            ):
                for reference in references:
                    species, tree = reference.getSpecies(), self.with_rates(self._stoichiometry(name, reference))
                    side[species] = Expr("+", side[species], tree) if species in side else tree
        return self._amounts[name]

    def net_amounts(self, name: str) -> dict[str, Expr]:
        """What a reaction adds to each species that it changes."""
        used, made = self.amounts(name)
        terms = lambda x: [*[made[x] for _ in {x} & set(made)], *[Expr("neg", used[x]) for _ in {x} & set(used)]]
        return {x: combined("+", terms(x)) for x in used | made if x not in self.fixed and x not in self.rules}

    def _rate(self, name: str) -> Expr:
        """Of our value of a symbol."""
        if name in self._rates:
            if (known := self._rates[name]) is None:
                raise ValueError(f"the rate of change of {name} is defined in a circle")
            return known
        self._rates[name] = None
        if name in self._written_rates:
            unit = self.unit(name)
            terms = [scaled("*", self.with_rates(self._written_rates[name]), *unit)]
            if len(unit) == 2 and (swelling := rates.rate_of(unit[1], self._rate)) is not rates.ZERO:
                terms.append(Expr("*", Expr("/", named(name), unit[1]), swelling))
        elif (rule := self.rules.get(name) or self.laws.get(name)) is not None:
            terms = [rates.rate_of(self.with_rates(rule), self._rate)]
        else:
            changes = {
                reaction: self.net_amounts(reaction).get(name) for reaction in self.reactions if name in self.species
            }
            terms = [Expr("*", n, self.with_rates(self.laws[reaction])) for reaction, n in changes.items() if n]
        self._rates[name] = rate = rates.total(terms)
        return rate

    def with_rates(self, tree: Expr) -> Expr:
        """With each rateOf written out."""
        if not any(node.op == "rateOf" for node in tree.walk()):
            return tree
        return tree.rewritten(lambda node: rates.rate_of(node.args[0], self._rate) if node.op == "rateOf" else node)

    def read(self, what: str, element: Any) -> Expr | None:
        """The math of an element, if it has any."""
        given = element is not None and element.isSetMath()
        return self.with_rates(self.math(what, element.getMath(), self.symbol)) if given else None

    def varies(self, tree: Expr) -> bool:
        moving = lambda x: x in self.changing or (x in self.species and x not in self.fixed)
        return tree.timed or any(
            moving(x) or (self.rules.get(x) or self.laws.get(x) or ONE).timed for x in self.depends(tree)
        )

    def start(self, name: str, depth: int = 0) -> Expr:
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
                else [number(species.getInitialConcentration()), self.symbol(species.getCompartment())]
            )
            tree = scaled("*", combined("*", given), self.size)
        self._known[name] = result = named(name) if tree is None else self._at_start(tree, depth + 1)
        return result

    def _at_start(self, tree: Expr, depth: int = 0) -> Expr:
        meanings = {name: self.start(name, depth) for name in sorted(names_in(tree))}
        return tree.rewritten(
            lambda node: meanings[node.value] if node.op == "name" else number(0) if node.op == "time" else node
        )

    def value(self, tree: Expr) -> float:
        with np.errstate(all="ignore"):
            plain = self._at_start(tree).rewritten(
                lambda node: number(self.values[node.value]) if node.op == "name" else node
            )
            return float(Scope(0.0, [], [])(plain))

    def depends(self, tree: Expr) -> set[str]:
        """Every symbol that a tree reads, through rules too."""
        found, pending = set(), list(names_in(tree))
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += names_in(self.rules.get(name) or self.laws.get(name) or ONE)
        return found
