"""From a network to SBML. It is written here, and not by libSBML, which would round every number to 15 digits."""

import math
import re
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..model.data import Table
from ..model.expressions import Expr, combined, number
from ..model.model import Channel, Model, Trigger

OURS, MASS_ACTION = "written_by_fastmc", "mass_action_"  # metaids, by which the reader knows what SBML cannot say
FROM_FILE = "_from_a_file"  # which ends the first, if the model was read from another tool's file
_TESTS = {"<": "lt", "<=": "leq", "==": "eq", "!=": "neq"}
_LOGIC = ("and", "or", "not")
_OPERATORS = {"+": "plus", "*": "times", "/": "divide", "^": "power", "neg": "minus", "log": "ln", "ceil": "ceiling"}
_OPERATORS |= {"sqrt": "root", "log10": "log"} | {f"a{x}": f"arc{x}" for x in "sin cos tan sinh cosh tanh".split()}


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", lambda letter: f"_u{ord(letter[0]):04x}", name)


def _text(x: float) -> str:
    return repr(float(x)).replace("inf", "INF")


def _minus(a: Expr, b: Expr) -> Expr:
    return Expr("+", a, Expr("neg", b))


def _pieces(table: Table, t: Expr, start: int, stop: int) -> Expr:
    """Those rows, by halving."""
    if stop - start > 1:
        middle = (start + stop) // 2
        return Expr(
            "if",
            Expr("<", t, number(table.times[middle])),
            _pieces(table, t, start, middle),
            _pieces(table, t, middle, stop),
        )
    if table.kind == "step" or stop == len(table.times):
        return number(table.values[start])
    since = Expr("max", Expr("+", t, number(-table.times[start])), number(0))
    return Expr("+", number(table.values[start]), Expr("*", number(table._slopes[start]), since))


def _in_mathml_terms(node: Expr) -> Expr:
    """For the operations that MathML lacks."""
    if node.op == "table":
        return _pieces(node.value, node.args[0], 0, len(node.value.times))
    if node.op in ("//", "%"):
        whole = Expr("floor", Expr("/", *node.args))
        return whole if node.op == "//" else _minus(node.args[0], Expr("*", node.args[1], whole))
    if node.op == "round":  # a tie goes to the even number
        up = Expr("floor", Expr("+", node.args[0], number(0.5)))
        even = Expr("*", number(2), Expr("floor", Expr("/", up, number(2))))
        return Expr("if", Expr("==", _minus(up, node.args[0]), number(0.5)), even, up)
    return Expr("/", Expr("log", *node.args), number(math.log(2))) if node.op == "log2" else node


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.ids = {
            "species": list(map(_identifier, model.species)),
            "parameter": list(map(_identifier, model.parameter_names)),
        }
        self._taken = {*self.ids["species"], *self.ids["parameter"], *map(_identifier, model.derived)}
        self.root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2")
        mark = OURS + FROM_FILE * model.from_file
        self._model = SubElement(self.root, "model", metaid=mark, substanceUnits="item", extentUnits="item")
        self.compartment = self._fresh("cell")

    def _fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def add(self, group: str, tag: str, parent: Element | None = None, **attributes: object) -> Element:
        parent = self._model if parent is None else parent
        listed = parent.find(f"listOf{group}")
        texts = {
            key: str(x).lower() if isinstance(x, bool) else str(x) for key, x in attributes.items() if x is not None
        }
        return SubElement(SubElement(parent, f"listOf{group}") if listed is None else listed, tag, texts)

    def _leaf(self, parent: Element, node: Expr) -> None:
        if node.op == "time":
            SubElement(
                parent, "csymbol", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time"
            ).text = "t"
        elif node.op != "number":
            SubElement(parent, "ci").text = self.ids[node.op][node.value]
        elif node.value == -math.inf:
            self._write(parent, Expr("neg", number(math.inf)))
        elif math.isfinite(node.value):
            SubElement(parent, "cn").text = np.format_float_positional(node.value, trim="-")
        else:
            SubElement(parent, "infinity" if node.value > 0 else "notanumber")

    def _write(self, parent: Element, node: Expr, as_truth: bool = False) -> None:
        """Numbers and truth values are kept apart, as older tools need."""
        if (node.op in _TESTS or node.op in _LOGIC) != as_truth:
            self._write(
                parent, Expr("!=", node, number(0)) if as_truth else Expr("if", node, number(1), number(0)), as_truth
            )
        elif not node.args:
            self._leaf(parent, node)
        elif node.op == "if":
            choice = SubElement(parent, "piecewise")
            self._write(piece := SubElement(choice, "piece"), node.args[1])
            self._write(piece, node.args[0], as_truth=True)
            self._write(SubElement(choice, "otherwise"), node.args[2])
        else:
            SubElement(applied := SubElement(parent, "apply"), _TESTS.get(node.op) or _OPERATORS.get(node.op, node.op))
            for arg in node.args:
                self._write(applied, arg, as_truth=node.op in _LOGIC)

    def math(self, parent: Element, tree: Expr, as_truth: bool = False) -> None:
        self._write(
            SubElement(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML"),
            tree.rewritten(_in_mathml_terms),
            as_truth,
        )

    def reaction(self, channel: Channel, k: int) -> None:
        if channel.delay is not None:
            raise ValueError(f"SBML cannot hold the delay of {channel.label!r}; write it as a chain of steps")
        marks = {
            "id": self._fresh(f"reaction_{k + 1}"),
            "name": channel.name,
            "metaid": None if channel.constant is None else f"{MASS_ACTION}{k}",
        }
        element = self.add("Reactions", "reaction", None, **marks, reversible=channel.refusal is not None)
        for group, side in zip(
            ("Reactants", "Products"), ({}, {}) if channel.stoichiometry else channel.sides, strict=True
        ):
            for i, n in side.items():
                self.add(
                    group, "speciesReference", element, species=self.ids["species"][i], stoichiometry=n, constant=True
                )
        for i, tree in (channel.stoichiometry or {}).items():
            used = channel.changes.get(i, 0) < 0
            name = self._fresh(f"stoichiometry_{k + 1}")
            self.add(
                "Reactants" if used else "Products",
                "speciesReference",
                element,
                id=name,
                species=self.ids["species"][i],
                constant=False,
            )
            self.math(self.add("Rules", "assignmentRule", variable=name), Expr("neg", tree) if used else tree)
        element[:] = sorted(element, key=lambda group: group.tag, reverse=True)
        named = channel.stoichiometry or channel.sides[0] | channel.sides[1]
        for i in (i for i in channel.law.indices("species") if i not in named):
            self.add("Modifiers", "modifierSpeciesReference", element, species=self.ids["species"][i])
        self.math(SubElement(element, "kineticLaw"), channel.law)

    def event(self, event: Trigger, k: int, priority: Expr | None) -> None:
        element = self.add(
            "Events",
            "event",
            id=self._fresh(f"event_{k + 1}"),
            name=event.label,
            useValuesFromTriggerTime=event.early_values,
        )
        flags = {"initialValue": str(not event.at_start).lower(), "persistent": str(event.persistent).lower()}
        self.math(SubElement(element, "trigger", flags), event.written, as_truth=True)
        if priority is not None:
            self.math(SubElement(element, "priority"), priority)
        if event.delay is not None:
            self.math(SubElement(element, "delay"), event.delay)
        for at, (kind, i, value) in enumerate(event.assignments):
            value = combined("*", [value, *event.scales[at : at + 1]])
            value = Expr("round", value) if event.rounds and kind == "species" else value
            self.math(self.add("EventAssignments", "eventAssignment", element, variable=self.ids[kind][i]), value)

    def in_order(self) -> None:
        groups = "Compartments Species Parameters InitialAssignments Rules Reactions Events".split()
        self._model[:] = sorted(self._model, key=lambda group: groups.index(group.tag.removeprefix("listOf")))


def _priorities(events: Sequence[Trigger]) -> Sequence[Expr | None]:
    """SBML leaves the order of equals to chance, where ours is that of the list."""
    given = [event.priority for event in events]
    if len(events) == 1 and given[0].op == "number" and given[0].value == 0:
        return [None]
    if any(event.shuffled for event in events):
        return given
    if any(priority.op != "number" for priority in given):
        return [Expr("+", priority, number(-k * 2.0**-30)) if k else priority for k, priority in enumerate(given)]
    if len({priority.value for priority in given}) == len(given):
        return given
    rising = sorted(range(len(given)), key=lambda k: (given[k].value, -k))
    return [number(rising.index(k)) for k in range(len(given))]


def document(model: Model, initial: list[Expr], parameters: list[float]) -> bytes:
    writer = _Writer(model)
    writer.add("Compartments", "compartment", id=writer.compartment, size=1, spatialDimensions=3, constant=True)
    for i, (name, start) in enumerate(zip(writer.ids["species"], initial, strict=True)):
        ruled = ("species", i) in model.rules
        if ruled and model.changes[:, i].any():
            raise ValueError(f"SBML cannot hold {name}, which both a rate rule and a reaction change")
        flags = {"hasOnlySubstanceUnits": True, "boundaryCondition": ruled or i in model.fixed, "constant": False}
        amount = _text(start.value) if start.op == "number" else None
        writer.add("Species", "species", None, id=name, compartment=writer.compartment, initialAmount=amount, **flags)
        if amount is None:
            writer.math(writer.add("InitialAssignments", "initialAssignment", symbol=name), start)
    for j, (name, value) in enumerate(zip(writer.ids["parameter"], parameters, strict=True)):
        writer.add("Parameters", "parameter", id=name, value=_text(value), constant=j not in model.assigned)
        if j in model.starts:
            writer.math(writer.add("InitialAssignments", "initialAssignment", symbol=name), model.starts[j])
    for name, tree in model.derived.items():
        writer.add("Parameters", "parameter", id=_identifier(name), constant=False)
        writer.math(writer.add("Rules", "assignmentRule", variable=_identifier(name)), tree)
    for (kind, i), rule in model.rules.items():
        writer.math(writer.add("Rules", "rateRule", variable=writer.ids[kind][i]), rule)
    for k, channel in enumerate(model.channels):
        writer.reaction(channel, k)
    for k, (event, priority) in enumerate(zip(model.events, _priorities(model.events), strict=True)):
        writer.event(event, k, priority)
    writer.in_order()
    ElementTree.indent(writer.root)
    return ElementTree.tostring(writer.root, "UTF-8", xml_declaration=True)
