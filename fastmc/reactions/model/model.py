"""A network with its names resolved: what every algorithm is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...engine import checks
from ...engine.errors import SimulationError
from ...engine.forking import cached_property
from ...engine.frontend.functions import UserFunction
from ...status import Status
from . import intervals
from .expressions import COMPARISONS, Expr, Scope, degree, text

LARGEST_COUNT = 1e15


@dataclass(frozen=True)
class Channel:
    """A one-way reaction. It cannot fire if that would make a count negative, whatever its law says."""

    label: str
    changes: dict[int, int]
    law: Expr
    mean_field: Expr  # the law for `solve_ode`
    constant: Expr | None = None  # the rate constant, if the law is mass action
    name: str | None = None
    sides: tuple[dict[int, int], dict[int, int]] = ({}, {})  # its reactants and its products, fixed ones too
    delay: Expr | None = None
    late: dict[int, int] = field(default_factory=dict)  # the part of `changes` that comes after the delay
    stoichiometry: dict[int, Expr] | None = None  # which `changes` are, if it can be simulated
    refusal: str | None = None  # why it cannot
    signed: bool = False  # whether a negative law is an error even where it cannot fire

    @property
    def needs(self) -> dict[int, int]:
        """The counts that it takes away as it fires."""
        return {i: n for i, change in self.changes.items() if (n := self.late.get(i, 0) - change) > 0}


@dataclass(frozen=True)
class Trigger:
    """An event. Each assignment is (kind, index, value), of a "species" or a "parameter"."""

    label: str
    condition: Expr
    assignments: tuple[tuple[str, int, Expr], ...]
    priority: Expr
    written: Expr  # the condition as given; `t > 0` is false at the very start, so it then turns true
    at_start: bool = True  # whether it fires if its condition holds at t = 0
    persistent: bool = True  # whether it still fires if an event before it undoes its condition
    early_values: bool = True  # whether its values are computed when it is triggered, and not when it fires
    delay: Expr | None = None
    scales: tuple[Expr, ...] = ()  # if there are any, what each value is multiplied by as it fires
    rounds: bool = False  # whether counts are then rounded
    shuffled: bool = False  # whether `solve_ode` takes it in a random order among those of equal priority

    def finished(self, scope: Scope, values: Sequence[Any]) -> list[Any]:
        """What is assigned, in the state in which it fires."""
        scaled = [value * scope(scale) for value, scale in zip(values, self.scales, strict=False)] or values
        kinds = [kind for kind, _, _ in self.assignments]
        return [np.rint(x) if self.rounds and kind == "species" else x for x, kind in zip(scaled, kinds, strict=True)]


def instant_of(node: Expr) -> Expr | None:
    """c, if the node compares the time itself with a c that does not depend on time."""
    if node.op not in COMPARISONS[:3]:
        return None
    a, b = node.args
    return b if a.op == "time" and not b.timed else a if b.op == "time" and not a.timed else None


def instants_in(trees: Sequence[Expr]) -> list[Expr]:
    return [c for tree in trees for node in tree.walk() if (c := instant_of(node)) is not None]


def from_the_right(condition: Expr) -> Expr:
    """A condition as it is just after t, so that `t > 25` has a first instant."""

    def change(node: Expr) -> Expr:
        if node.op == "==" or instant_of(node) is None:
            return node
        return Expr("<" if node.args[0].op == "time" else "<=", *node.args)

    return condition.rewritten(change)


@dataclass(frozen=True)
class Model:
    species: tuple[str, ...]
    parameter_names: tuple[str, ...]
    channels: tuple[Channel, ...]
    events: tuple[Trigger, ...] = ()
    until: Expr | None = None
    custom: UserFunction | None = None  # gives every propensity, in place of the laws
    derived: dict[str, Expr] = field(default_factory=dict)
    rules: dict[tuple[str, int], Expr] = field(default_factory=dict)  # the rate of a "species" or a "parameter"
    starts: dict[int, Expr] = field(default_factory=dict)  # of parameters, unless a call gives them
    fixed: tuple[int, ...] = ()
    from_file: bool = False  # if so `solve_ode` shows the state at 5 before an event at `t > 5`, and amounts have signs

    def ruled(self, kind: str) -> list[int]:
        return sorted(index for what, index in self.rules if what == kind)

    @cached_property
    def delayed(self) -> bool:
        return any(part.delay is not None for part in (*self.channels, *self.events))  # type: ignore[attr-defined]

    @cached_property
    def needs(self) -> np.ndarray:
        """The least counts at which each reaction can fire."""
        matrix = np.full(self.changes.shape, -np.inf)
        for row, channel in zip(matrix, self.channels, strict=True):
            row[list(channel.needs)] = list(channel.needs.values())
        return matrix

    def possible(self, rates: np.ndarray, x: np.ndarray) -> np.ndarray:
        """With 0 for each reaction that cannot fire."""
        backwards = (rates < 0) & np.array([channel.signed for channel in self.channels], bool)
        return np.where((x >= self.needs).all(axis=1) | backwards, rates, 0.0) + 0.0

    @cached_property
    def changes(self) -> np.ndarray:
        matrix = np.zeros((len(self.channels), len(self.species)), np.int64)
        for row, channel in zip(matrix, self.channels, strict=True):
            row[list(channel.changes)] = list(channel.changes.values())
        return matrix

    @cached_property
    def conditions(self) -> list[Expr]:
        return [event.condition for event in self.events] + [self.until] * (self.until is not None)  # type: ignore[list-item]

    @cached_property
    def instants(self) -> list[Expr]:
        """The times at which a condition may change by itself, other than those of `curved` ones."""
        return instants_in(self.conditions)

    @cached_property
    def curved(self) -> list[Expr]:
        """The conditions that depend on time in some other way. Their changes are found by bisection."""
        plain = lambda node: Expr("number") if instant_of(node) is not None else node
        return [condition for condition in self.conditions if condition.rewritten(plain).timed]

    @cached_property
    def timed(self) -> bool:
        """Whether time has to be taken in windows, over which the laws are bounded."""
        return bool(self.curved) or any(channel.law.timed for channel in self.channels)

    @cached_property
    def assigned(self) -> list[int]:
        """The parameters that events or rules change."""
        by_events = {index for event in self.events for kind, index, _ in event.assignments if kind == "parameter"}
        return sorted(by_events.union(self.ruled("parameter")))

    @cached_property
    def orders(self) -> dict[int, float]:
        """For each species that a rate or a condition depends on, the highest order of such a reaction."""
        found: dict[int, float] = dict.fromkeys(range(len(self.species)), 2.0) if self.custom else {}
        for channel in self.channels:
            for i in (*channel.law.indices("species"), *[i for i, n in channel.changes.items() if n < 0]):
                found[i] = max(found.get(i, 1.0), degree(channel.law))
        return {i: 1.0 for condition in self.conditions for i in condition.indices("species")} | found

    def scope(self, t: Any, x: Any, p: Any) -> Scope:
        return Scope(t, x, p)

    def window(self, scope: Scope, first: Any, last: Any, ranges: Any = None) -> intervals.Window:
        return intervals.Window(scope, first, last, ranges)

    def text(self, node: Expr) -> str:
        names = {
            "species": self.species,
            "parameter": self.parameter_names,
            "time": ["time" if "t" in self.species + self.parameter_names else "t"],
        }
        tables = {id(tree.value): name for name, tree in reversed(self.derived.items()) if tree.op == "table"}
        own = {"name": str, "table": lambda table: tables.get(id(table), repr(table))}
        return text(node, lambda leaf: own[leaf.op](leaf.value) if leaf.op in own else names[leaf.op][leaf.value])  # type: ignore[operator]

    def propensities(self, t: float, x: np.ndarray, p: np.ndarray, path: int = 0) -> np.ndarray:
        """At one state, with 0 for each reaction that cannot fire."""
        with np.errstate(all="ignore"):
            scope = Scope(np.float64(t), x, p)
            rates = (
                self.custom.at(path, x).ravel()
                if self.custom
                else np.array([scope(c.law) for c in self.channels], float)
            )
        return self.possible(rates, x)

    def state_text(self, x: np.ndarray) -> str:
        shown = [f"{name} = {count:.15g}" for name, count in zip(self.species[:12], x, strict=False)]
        return ", ".join(shown) + ", …" * (len(x) > 12)

    def failure(self, path: int, status: float, t: float, x: np.ndarray, p: np.ndarray, max_events: int) -> Exception:
        remedy = 'or pass on_failure="drop"'
        if status == Status.OUT_OF_EVENTS:
            cause = (
                f"it reached max_events = {max_events:,}, and may be exploding. Stop such paths with until=, "
                f'use method="tau-leap" or an earlier last time, raise max_events, {remedy}'
            )
        elif status == Status.TOO_MANY:
            cause = f"a count or a leap passed {LARGEST_COUNT:g}. Stop such paths with until=, {remedy}"
        elif status == Status.BAD_DELAY:
            cause = f"a delay is negative or not a number. Mend it, perhaps with max(…, 0), {remedy}"
        elif status == Status.QUEUE_FULL:
            cause = f"millions of delayed reactions or events are waiting. Stop such paths with until=, {remedy}"
        elif status == Status.BAD_FLOW:
            cause = (
                "its step became too short, as where a rate rule blows up, is NaN, or jumps so as to hold its variable "
                f"at a threshold. Mend or smooth the rule, {remedy}"
            )
        elif status == Status.BAD_EVENT:
            cause = (
                f"{self._faulty_event(t, x, p)}. A count must be a whole number from 0 up, and a parameter finite: "
                f"use floor(…) or max(…, 0), read SBML with system_size=, which rounds, {remedy}"
            )
        else:
            rates = self.propensities(t, x, p, path)
            j = int(np.argmax(np.where(rates >= 0, rates, np.inf)))
            cause = (
                f"the propensity of {self.channels[j].label!r} is {rates[j]:.6g}. It must be finite and not negative: "
                f"mend the law, perhaps with max(…, 0), {remedy}"
            )
        return SimulationError(
            f"path {path} failed at t = {t:.9g} with {self.state_text(x)}: {cause}",
            path,
            t,
            x if np.any(x % 1) else x.astype(np.int64),
        )

    def _faulty_event(self, t: float, x: np.ndarray, p: np.ndarray) -> str:
        scope = Scope(np.float64(t), x, p)
        with np.errstate(all="ignore"):
            for event in sorted(self.events, key=lambda event: not scope.holds(event.condition)):
                for kind, index, value in event.assignments:
                    given, names = float(scope(value)), self.species if kind == "species" else self.parameter_names
                    if not np.isfinite(given) or kind == "species" and (given < 0 or abs(given - round(given)) > 1e-9):
                        return f"the event {event.label!r} sets {names[index]} to {checks.show(given)}"
        return "an event gives an impossible value"
