"""The state of an evaluation: which lanes are at this point of the function, and what its variables hold there.

Every lane runs every branch. A `State` is one way through the function, and the states that meet are joined by
selecting. What Python would raise, or what a lane cannot hold, sets the lane's *doubt*: the interpreter then makes
that call again.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, NoReturn

from ...lanes.graph import FLAG, WORD, Graph, Value
from ...lanes.loops import Loop, stopped
from .plan import Plan, Site
from .shuffled import Shuffled
from .tape import Tape

MOST_STEPS, _MOST_NODES = 150_000, 150_000  # so that no function can keep the compiler for long


class Declined(Exception):
    """The evaluator does not model this. The text goes on from "because"."""

    place: str = ""  # the user's file and line

    @property
    def reason(self) -> str:
        return f"{self}, at {self.place}" if self.place else str(self)


class TooLong(Declined):
    """No other way of evaluating the function is tried."""


class NeedsArena(Declined):
    """Some lists, dicts or objects must be told apart at run time. They are to be made in the arena next time."""

    def __init__(self, reason: str, *values: Any) -> None:
        super().__init__(reason)
        self.sites = {site for value in values for site in current().sites_of(value)}


class CallsItself(NeedsArena):
    def __init__(self, code: object) -> None:
        super().__init__("it calls itself")
        self.sites = {id(code)}


class HasEffect(Declined):
    """The function does more than give a result, so one real call cannot stand for all."""


class DrawsByItself(HasEffect):
    """The function draws random numbers that do not come from the path's stream."""


class Dead(Exception):
    """No lane goes on from here."""


class Marker:
    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return self.name


UNBOUND = Marker("an unbound name")


class Own:
    """Base of the values that exist only in the evaluator. Any other value is *known*: the real Python object."""

    __slots__ = ()


class Box(Own):
    """Something mutable that the function made. Each state has its own contents for it."""

    def __init__(self, contents: Any = None) -> None:
        flow = current()
        self.initial, self.born, self.path = contents, next(flow.serials), flow.state.path
        self.sites = frozenset([flow.site])  # that made it, or the boxes that it stands for
        if self.path not in flow.state.past:
            flow.state = flow.state._replace(past=flow.state.past | {self.path})
        self.frozen = False  # it is a copy of something that has other names, so changes would not reach those

    @property
    def contents(self) -> Any:
        return current().state.slots.get(self, self.initial)

    @contents.setter
    def contents(self, contents: Any) -> None:
        self.check_writable()
        current().state.slots[self] = contents

    def check_writable(self) -> None:
        if self.frozen:
            raise NeedsArena(
                "it changes a list or an array that has two names from one turn of a loop to the next", self
            )


class Frame:
    """One call of a function. Its variables are the slots `(frame, name)`."""

    is_users = False
    handler: Any = None  # where an exception goes from the instruction that it is at

    def catch(self, error: type) -> None:
        """Park the present state at the handler."""
        raise NotImplementedError

    def __init__(self) -> None:
        self.active = True
        self.site: Site = None  # the instruction that it is at
        self.stack: list[Any] = []

    @property
    def users_line(self) -> str:
        """The file and the line that it is at, or "" in fastmc's own code."""
        return ""

    @property
    def is_in_model(self) -> bool:
        """Whether the inventory has its function."""
        return False


class Path:
    """A node of the tree of branches. The weights of a node's children add up to its own."""

    def __init__(self, parent: Path | None, condition: Value, weight: Fraction) -> None:
        self.parent, self.condition, self.weight = parent, condition, weight
        self.first_node = len(condition.graph.nodes)
        self.line: tuple[Path, ...] = (*parent.line, self) if parent else (self,)

    def since(self, ancestor: Path) -> Value:
        """Which of the lanes that reach `ancestor` come here."""
        mask = self.line[0].condition
        for path in self.line[len(ancestor.line) :]:
            mask = mask & path.condition
        return mask

    def under(self, ancestor: Path) -> bool:
        return len(self.line) >= len(ancestor.line) and self.line[len(ancestor.line) - 1] is ancestor


class State(NamedTuple):
    path: Path
    slots: dict[Any, Any]  # variables, and the boxes that have changed since they were made
    past: frozenset[Path] = frozenset()  # a box exists in this state if it was made on one of these

    def get(self, key: Any) -> Any:
        return self.slots.get(key, key.initial if isinstance(key, Box) else UNBOUND)

    def has(self, key: Any) -> bool:
        return not isinstance(key, Box) or key.path in self.past

    def copy(self) -> State:
        return self._replace(slots=dict(self.slots))


@dataclass(eq=False)
class Scope:
    """The function's top level, or the inside of a loop. Paths and doubts are relative to the lanes that are alive."""

    parent: Scope | None
    loop: Loop | None
    alive: Value
    doubt: Value
    statement: Scope | None = None  # for a loop over an array's entries, the scope of the statement that it serves
    entered: Value | None = None  # which of the outer scope's living lanes are in this turn
    memory: dict[Any, Value] = field(default_factory=dict)  # the latest contents of each block
    carried: dict[Any, Value] = field(default_factory=dict)  # of the blocks from outside, the contents at the top
    dead: list[Path] = field(default_factory=list)

    def outwards(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope is not None:
            yield scope
            scope = scope.parent


class Flow:
    def __init__(
        self, graph: Graph, active: Value, control_at: Value, tape: Tape, shuffled: Shuffled, plan: Plan
    ) -> None:
        self.plan = plan
        self.arena: Any = None  # its block
        self.made: dict[int, tuple[frozenset[Site], Any]] = {}  # by id, the known sets and the like that it made
        self.views: dict[int, partial[tuple[Any, ...]]] = {}  # by its id, what a view of a dict holds now
        self.globals: dict[tuple[int, str], Any] = {}  # the cell of each that the function assigns to
        self.being_made: dict[Any, Any] = {}  # for each object in the arena, a box of the fields that have been set
        self.may_catch = True  # whether an exception goes to a `try` of the function's
        self.is_inside_try = False  # of a caller, for a function that calls itself
        self.procedures: list[Hashable] = []  # the recursive functions that are being written, this one last
        self.depth = self.budget_at = graph.convert(0, WORD)  # of such calls; and where the budget of draws is
        self.cached: set[Any] = set()  # the code of the functions under `functools.cache`
        self.graph, self.control_at, self.tape, self.shuffled = graph, control_at, tape, shuffled
        self.rng: Any = None  # the path's generator, if the function may draw
        self.may_call_users = True  # whether a helper that is declined may be called for real
        self.yes, self.no = graph.convert(True, FLAG), graph.convert(False, FLAG)
        self.scope = Scope(None, None, active, self.no)
        self.state = State(self.root(), {})
        self.parked: dict[Hashable, list[State]] = {}  # the states that wait at each place further on
        self.frames: list[Frame] = []
        self.serials = itertools.count()
        self.literals: dict[int, Any] = {}  # the constants of the code, by id
        self.memo: dict[Hashable, Any] = {}  # parameters and tables, so that each is made once
        self.assumed: list[Any] = []  # the arrays that have been read as if they never changed
        self.consumed: set[Any] = set()  # iterators
        self.unrolled = 1  # how many copies of the present code the loops around it make
        self.unrolls = False  # whether the next loop should be written out
        self.is_only_way = False  # whether scalar code cannot take over, so that slow lanes are better than none
        self.muted = False  # whether this code is a repeat, whose doubts have been raised already
        self.within_budget: Callable[[], Value] = lambda: self.yes
        self.call: Callable[..., Any]  # the evaluator's own, for library code that is given a function

    def for_procedure(self, graph: Graph, control_at: Value, key: Hashable, depth: Value) -> Flow:
        """For evaluating a function that calls itself, in a graph of its own."""
        flow = Flow(graph, graph.convert(True, FLAG), control_at, self.tape, self.shuffled, self.plan)
        flow.call, flow.may_call_users, flow.made, flow.cached = self.call, self.may_call_users, self.made, self.cached
        flow.procedures, flow.depth, flow.is_inside_try = [*self.procedures, key], depth, self.is_catching
        return flow

    @property
    def is_catching(self) -> bool:
        """Whether this is inside a `try`."""
        return self.is_inside_try or any(frame.handler is not None for frame in self.frames)

    def root(self) -> Path:
        return Path(None, self.yes, Fraction(1))

    @property
    def taken(self) -> Value:
        """Which of the scope's living lanes are here."""
        return self.state.path.since(self.state.path.line[0])

    @property
    def here(self) -> Value:
        """Which lanes are here."""
        return self.scope.alive & self.taken

    def here_since(self, outer: Scope) -> Value:
        """Which of an outer scope's living lanes are here. It is often a constant where `here` is not."""
        mask, scope = self.taken, self.scope
        while scope is not outer:
            assert scope.parent is not None and scope.entered is not None
            mask, scope = mask & scope.entered, scope.parent
        return mask

    @property
    def statement(self) -> Scope:
        return self.scope.statement or self.scope

    def users_line(self) -> str:
        return next(filter(None, [frame.users_line for frame in reversed(self.frames)]), "")

    def is_in_model(self) -> bool:
        """Whether the innermost code that is not fastmc's is a part of the model, and not of an installed package."""
        return next((frame.is_in_model for frame in reversed(self.frames) if frame.is_users), True)

    @property
    def site(self) -> Site:
        return self.frames[-1].site if self.frames else None

    @property
    def users_site(self) -> Site:
        """That of the innermost instruction of the user's, for the arrays that are made inside a library's function."""
        return "arrays", next((frame.site for frame in reversed(self.frames) if frame.is_users), None)

    @property
    def makes_in_arena(self) -> bool:
        """Whether the list, dict or object that is made here must be."""
        return self.site in self.plan.sites

    def sites_of(self, value: Any) -> frozenset[Site]:
        value = getattr(value, "storage", value) if isinstance(value, Own) else value
        if isinstance(value, Box):
            return value.sites
        return self.made[id(value)][0] if id(value) in self.made else frozenset()

    def step(self, work: float = 1) -> None:
        self.plan.steps += work
        if self.plan.steps > MOST_STEPS * (1 + self.is_only_way) or len(self.graph.nodes) > _MOST_NODES:
            raise TooLong("it takes more work to compile than the budget allows")

    def throw(self, error: type) -> NoReturn:
        """Python raises that here. If no `try` of the function's catches it, the call is left to the interpreter."""
        catching = [frame for frame in self.frames if frame.handler is not None]
        if catching and self.may_catch and self.scope.statement is None:
            catching[-1].catch(error)
            raise Dead
        self.fail()

    def throw_if(self, condition: Value | bool, error: type) -> None:
        known = self.graph.known(condition.index) if isinstance(condition, Value) else bool(condition)
        if known:
            self.throw(error)
        if known is None and self.is_catching and self.scope.statement is None and not self.muted:
            self.state, others = self.fork(condition)  # type: ignore[arg-type]
            with suppress(Dead):
                self.throw(error)
            self.state = others
        else:
            self.doubt(condition)

    def doubt(self, condition: Value | bool) -> None:
        """Leave this call to the interpreter in the lanes that are here and meet the condition."""
        known = self.graph.known(condition.index) if isinstance(condition, Value) else bool(condition)
        if known:
            self.fail()
        if known is None and not self.muted:
            self.scope.doubt = self.scope.doubt | self.taken & condition

    def fail(self) -> NoReturn:
        """Python would raise here."""
        self.scope.doubt = self.scope.doubt | self.taken
        self.scope.dead.append(self.state.path)
        raise Dead

    def wanted(self) -> Value:
        """The lanes that have a reason to go on with a loop."""
        unwanted = stopped(self.control_at, self.scope.alive)
        for scope in self.scope.outwards():
            unwanted = unwanted | scope.doubt
        return ~unwanted & self.within_budget()

    def fork(self, condition: Value) -> tuple[State, State]:
        """The present state for the lanes that meet the condition, and for the others."""
        path, slots, past = self.state
        yes, no = (Path(path, side, path.weight / 2) for side in (condition, ~condition))
        return State(yes, dict(slots), past), State(no, slots, past)

    def park(self, label: Hashable, state: State) -> None:
        self.parked[label] = [*self.parked.get(label, ()), state]

    @contextmanager
    def visiting(self, state: State, condition: Value | None = None) -> Iterator[None]:
        """Work for a moment in another state, or in some of its lanes."""
        before = self.state
        self.state = state if condition is None else state._replace(path=Path(state.path, condition, Fraction(0)))
        try:
            yield
        finally:
            self.state = before

    def checkpoint(self) -> Callable[[], None]:
        """A function that forgets all that is evaluated from now on."""
        state, parked, consumed = self.state.copy(), dict(self.parked), set(self.consumed)
        scope, unrolled, muted = self.scope, self.unrolled, self.muted
        memory, doubt, dead = dict(scope.memory), scope.doubt, list(scope.dead)

        def restore() -> None:
            self.state, self.consumed = state.copy(), set(consumed)
            self.parked = {label: [each.copy() for each in states] for label, states in parked.items()}
            self.scope, self.unrolled, self.muted = scope, unrolled, muted
            scope.memory, scope.doubt, scope.dead = dict(memory), doubt, list(dead)

        return restore


_current: ContextVar[Flow] = ContextVar("flow")
current = _current.get


@contextmanager
def evaluating(flow: Flow) -> Iterator[Flow]:
    token = _current.set(flow)
    try:
        yield flow
    finally:
        _current.reset(token)
