"""Reactions and events as users write them."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from ...engine import checks
from ...results.immutable import Immutable
from . import parsing
from .expressions import Expr, combined, number

_HIGHEST_ORDER = 100


class Source(NamedTuple):
    """What a file may say of a reaction beyond what a user can."""

    stoichiometry: dict[str, Expr] | None = None  # of each species' change, unless those are plain whole numbers
    refusal: str | None = None  # why it has no stochastic meaning
    signed: bool = False  # whether a negative law means a flux backwards, which must not pass unseen
    counts_pairs: bool = False  # whether its law is mass action, and the ODE takes that one's limit


def _checked_delay(what: str, delay: Any) -> Any:
    """None for no delay."""
    if delay is None or isinstance(delay, str | Expr):
        return delay
    if checks.real(what, delay) < 0:
        raise ValueError(f"{what} must not be negative, not {delay}")
    return float(delay) or None


def _delay_text(delay: Any) -> str:
    return "" if delay is None else f", delay={delay!r}"


class Reaction(Immutable):
    """A reaction, with either a mass-action rate or a propensity.

    Parameters
    ----------
    equation : str
        Such as ``"A + 2 B -> C"``, ``"2A <-> D"``, ``"-> S"`` or ``"S → ∅"``.
    rate : float or str, optional
        The constant c of mass action: ``A + B`` has propensity c·A·B, and ``2 A`` has c·A·(A - 1)/2.
        GillesPy2 and rebop leave out that half. A reversible reaction takes a pair: forward and backward.
    propensity : float or str, optional
        The whole law, taken as written. ``propensity="k"`` is a constant, where ``rate="k"`` is k times the count of
        each reactant. A reversible reaction takes a pair.
    delay : float or str, optional
        The reactants go at once, and the products come after this time. An expression is taken when it fires.
    name : str, optional
        For messages and printing.

    Examples
    --------
    >>> import fastmc as mc
    >>> print(mc.ReactionNetwork([mc.Reaction("2 A -> B", rate="c")], {"A": 10}, {"c": 0.5}))
    ReactionNetwork: 2 species, 1 reaction(s)
      2 A -> B    c * A * (A - 1) / 2
      initial: A = 10, B = 0
      parameters: c = 0.5
    """

    equation: str
    rate: Any
    propensity: Any
    name: str | None
    _sides: tuple[dict[str, int], dict[str, int]]
    delay: Any = None
    _laws: tuple[Any, ...]
    _source: Source = Source()

    def __init__(
        self, equation: str, rate: Any = None, *, propensity: Any = None, delay: Any = None, name: str | None = None
    ) -> None:
        reactants, products, reversible = parsing.equation(equation)
        if (rate is None) == (propensity is None):
            raise ValueError(f"{equation!r} needs either rate=, for mass action, or propensity=, but not both")
        what, given = ("propensity", propensity) if rate is None else ("rate", rate)
        laws = tuple(given) if isinstance(given, tuple | list) else (given,)
        if len(laws) != 1 + reversible:
            wanted = (
                "a pair (forward, backward), as it is reversible" if reversible else "a single one, as it is one-way"
            )
            raise ValueError(f"the {what} of {equation!r} must be {wanted}, not {checks.show(given)}")
        for law in laws:
            if not isinstance(law, str | Expr) and parsing.expression(f"the {what} of {equation!r}", law).value < 0:
                raise ValueError(f"the {what} of {equation!r} must not be negative, not {law}")
        if rate is not None and max(sum(side.values()) for side in (reactants, products)[: len(laws)]) > _HIGHEST_ORDER:
            raise ValueError(f"mass action goes up to order {_HIGHEST_ORDER}; give {equation!r} a propensity")
        if delay is not None and reversible:
            raise ValueError(f"{equation!r} is reversible, so it cannot have a delay; write it as two reactions")
        self._set(delay=_checked_delay(f"the delay of {equation!r}", delay))
        self._set(
            equation=equation, rate=rate, propensity=propensity, name=name, _sides=(reactants, products), _laws=laws
        )

    def __repr__(self) -> str:
        law = f"propensity={self.propensity!r}" if self.rate is None else f"rate={self.rate!r}"
        return f"Reaction({self.equation!r}, {law}{_delay_text(self.delay)})"


def side_text(side: Mapping[str, int]) -> str:
    return " + ".join(name if n == 1 else f"{n} {name}" for name, n in side.items()) or "∅"


def mass_action(constant: Expr, reactants: list[tuple[Expr, int]], discrete: bool) -> Expr:
    """The constant times the number of ways to choose the reactants, or times its limit for large counts."""
    factors = [Expr("+", x, Expr("neg", number(k))) if k and discrete else x for x, n in reactants for k in range(n)]
    product, orderings = combined("*", [constant, *factors]), math.prod(math.factorial(n) for _, n in reactants)
    return product if orderings == 1 else Expr("/", product, number(orderings))


class Event(Immutable):
    """Assignments that are made at each moment when a condition turns from false to true.

    An output at that very time shows the state after them.

    Parameters
    ----------
    trigger : str
        A condition on time, on the state or on both, such as ``"t >= 25"``, ``"t % 24 < 12"`` or ``"I > 100"``.
    assignments : dict
        From species or parameters to numbers or expressions. All are computed before any is assigned.
    delay : float or str, optional
        It fires this long after each time that it is triggered. An expression is taken then.
    at_start : bool
        Whether it fires at t = 0 if the condition holds then.
    priority : float or str
        Of events that are due together, the highest fires first; of equals, the first listed.
    persistent : bool
        False cancels it if its condition turns false again before it fires.
    early_values : bool
        False computes its values when it fires, after its delay and any earlier events, and not when it is triggered.
    name : str, optional

    Examples
    --------
    >>> import fastmc as mc
    >>> dose = mc.Event("t >= 2", {"A": "A + 50"})
    >>> mc.ReactionNetwork([mc.Reaction("A ->", rate=0)], {"A": 1}, events=[dose]).simulate([1, 2])["A"].values
    array([[ 1, 51]])
    """

    trigger: str
    name: str | None
    _assignments: dict[str, Any]
    _priority: Any
    delay: Any = None
    _flags: tuple[bool, bool, bool]
    # From a file: what each value is multiplied by as it fires, whether counts are then rounded, and whether a draw
    # decides between equal priorities.
    _scales: Mapping[str, Expr] = MappingProxyType({})
    _rounds = _shuffled = False

    def __init__(
        self,
        trigger: str,
        assignments: Mapping[str, Any],
        *,
        delay: Any = None,
        at_start: bool = True,
        priority: Any = 0,
        persistent: bool = True,
        early_values: bool = True,
        name: str | None = None,
    ) -> None:
        if not isinstance(trigger, str | Expr):
            raise TypeError(f'trigger must be a condition such as "t >= 25", not {checks.show(trigger)}')
        if not isinstance(assignments, Mapping):
            raise TypeError(f'assignments must be a dict such as {{"S": "S + 50"}}, not {checks.show(assignments)}')
        flags = (
            checks.flag("at_start", at_start),
            checks.flag("persistent", persistent),
            checks.flag("early_values", early_values),
        )
        self._set(trigger=trigger, _assignments=dict(assignments), _priority=priority, _flags=flags, name=name)
        self._set(delay=_checked_delay("the delay of an event", delay))

    @property
    def assignments(self) -> Mapping[str, Any]:
        return MappingProxyType(self._assignments)

    def __repr__(self) -> str:
        return f"Event({self.trigger!r}, {self._assignments}{_delay_text(self.delay)})"
