"""The deterministic model: SciPy's solvers, from one event or pulse to the next."""

import random
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate

from ...engine import checks
from ...engine.errors import warn
from ...engine.lanes import jit
from ...reference.events import BadDelay, Events
from ..model import pulses
from ..model.expressions import Expr, Scope, number
from ..model.model import Model, Trigger
from .slopes import Equations, failure

_RESTARTS, _AT_ONCE = 10**6, 10_000  # and events at one time
_IMPLICIT = ("LSODA", "BDF", "Radau")
_DENSE_UP_TO = 100  # variables
_SAME_TIME = 1e-13  # relatively: an output that an event misses by rounding error is at that event


class _Run:
    def __init__(self, equations: Equations, times: np.ndarray, options: dict[str, Any]) -> None:
        self.equations, self.model, self.times, self.t = equations, equations.model, times, 0.0
        self.events, self.last = Events(self.model, random.Random(0)), float(times[-1])
        self.rows, self.recorded = np.empty((len(times), len(equations.x) + len(equations.p))), 0
        self.options, method = dict(options), options["method"]
        self.solver = (
            method
            if isinstance(method, type)
            else getattr(integrate, checks.choice("method", method, (*_IMPLICIT, "RK23", "RK45", "DOP853")))
        )
        del self.options["method"]
        if method in _IMPLICIT and not (
            self.model.custom or jit.disabled() or {"lband", "uband", "jac_sparsity"} & set(options)
        ):
            dense = method == "LSODA" or len(equations.y) <= _DENSE_UP_TO
            self.options.setdefault("jac", partial(equations.jacobian, dense=dense))
        self.cuts: np.ndarray | None = None
        self._ruled = {("parameter", j) for j in self.model.ruled("parameter")}
        timed = [*pulses.timed_laws(self.model), *self.model.curved]
        self._cuts_read = {leaf for tree in timed for leaf in tree.reads}

    def _failure(self, cause: str) -> Exception:
        return failure(self.model, self.t, self.equations.x, cause)

    def _holds(self, scope: Scope, just_after: bool, event: Trigger) -> Any:
        """What varies continuously equals a value while it passes through it."""

        def loosened(node: Expr) -> Expr:
            if node.op not in ("==", "!=") or not (node.indices("species") or node.reads & self._ruled):
                return node
            a, b = map(scope, node.args)
            return number((abs(a - b) <= 1e-9 * abs(b)) == (node.op == "=="))

        condition = event.condition if just_after else event.written
        has_equality = any(node.op in ("==", "!=") for node in condition.walk())
        return scope.holds(condition.rewritten(loosened) if has_equality else condition)

    def _fire(self, just_after: bool) -> None:
        x, p = self.equations.x, self.equations.p
        for _ in range(_AT_ONCE * bool(self.model.events)):
            scope = Scope(np.float64(self.t), x, p)
            try:
                self.events.look(self.t, scope, partial(self._holds, scope, just_after))
            except BadDelay as cause:
                raise self._failure(str(cause)) from None
            if (due := self.events.take(self.t * (1 + _SAME_TIME), scope)) is None:
                return
            event = self.model.events[due[0]]
            if not self.events.assign(*due, x, p, whole=False):
                raise self._failure(f"the event {event.label!r} gives a value that is not finite")
            if any(assignment[:2] in self._cuts_read for assignment in event.assignments):
                self.cuts = None
        if self.model.events:
            raise self._failure(f"events restarted it {_AT_ONCE:,} times at once; see whether an event undoes itself")

    def _record(self, before: float, curve: Callable[[np.ndarray], np.ndarray] | None = None) -> None:
        """At the output times that are before that one."""
        due = slice(self.recorded, max(int(np.searchsorted(self.times, before)), self.recorded))
        self.rows[due] = np.r_[self.equations.x, self.equations.p]
        if curve is not None:
            self.rows[due, self.equations.code.state - 1] = curve(self.times[due]).T
        self.recorded = due.stop

    def _next_stop(self) -> float:
        x, p, t = self.equations.x, self.equations.p, self.t
        if self.cuts is None:
            self.cuts = pulses.cuts(self.model, x, p, t, self.last)
        instants = [c for c in map(Scope(np.float64(t), x, p), self.model.instants) if c > t]
        return float(min(self.cuts[np.searchsorted(self.cuts, t, "right")], self.events.next_time, *instants))

    def _first_change(self, before: bytes, low: float, high: float, curve: Any) -> float:
        """The first time at which the tests differ, to the last bit."""
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if self.equations.tests(middle, curve(middle)) == before else (low, middle)
        return high

    def _tolerance(self, y: np.ndarray) -> Any:
        """No smaller than what a rounding of the time changes, as when an event empties a species that fills fast."""
        given = self.options["atol"]
        return np.maximum(given, 1e-14 * self.t * np.abs(self.equations.slopes(self.t, y)))

    def _integrate(self, end: float) -> None:
        """To that time, or to just after a test changes."""
        equations, y = self.equations, self.equations.y
        equations.span = self.t + 2.0**-50 * self.t, end - 2.0**-50 * end  # a law may jump at either end
        solver = self.solver(equations.slopes, self.t, y, end, **self.options | {"atol": self._tolerance(y)})
        watches = equations.code.has_tests
        before, upcoming = watches and equations.tests(self.t, y), self.times[self.recorded]
        while solver.status == "running":
            if (message := solver.step()) and solver.status == "failed":
                equations.move_to(solver.t, solver.y)
                raise failure(
                    self.model, solver.t, equations.x, f'{message} The model may blow up; or try method="BDF"'
                )
            if watches and equations.tests(solver.t, solver.y) != before:
                curve = solver.dense_output()
                self.t = self._first_change(before, solver.t_old, solver.t, curve)
                self._record(self.t * (1 - _SAME_TIME), curve)
                equations.move_to(self.t, solver.y if self.t == solver.t else curve(self.t))
                return
            if solver.t > upcoming:
                self._record(solver.t * (1 - _SAME_TIME), solver.dense_output())
                upcoming = self.times[self.recorded]
        self.t = end
        equations.move_to(end, solver.y)

    def solve(self) -> np.ndarray:
        for _ in range(_RESTARTS):
            self._fire(just_after=False)
            if not self.model.from_file:
                self._fire(just_after=True)
            if self.recorded < len(self.times) and self.times[self.recorded] <= self.t:
                self._record(np.nextafter(self.t, np.inf))
            if self.recorded == len(self.times):
                return self.rows
            if self.model.from_file:
                self._fire(just_after=True)
            if (
                (end := self._next_stop()) - self.t > _SAME_TIME * end
                and self.equations.code.moves
                and len(self.equations.y)
            ):
                self._integrate(end)
            else:
                self._record(end * (1 - _SAME_TIME))
                self.t = end
        raise self._failure(f"events or pulses restarted it {_RESTARTS:,} times")


def solve(model: Model, x: np.ndarray, p: np.ndarray, times: np.ndarray, options: dict[str, Any]) -> list[np.ndarray]:
    """The species and the parameters, with a row for each time."""
    if delayed := [channel.label for channel in model.channels if channel.delay is not None]:
        raise ValueError(
            f"{delayed[0]!r} has a delay, which an ODE cannot hold; use simulate, or a chain of steps in its place"
        )
    amounts, parameters = np.split(_Run(Equations(model, x, p), times, options).solve(), [len(x)], axis=1)
    _warn_of_negatives(model, amounts)
    return [amounts, parameters]


def _warn_of_negatives(model: Model, out: np.ndarray) -> None:
    consumed = (model.changes < 0).any(axis=0) & (out[0] >= 0)
    consumed[model.ruled("species")] = False
    if len(below := np.flatnonzero(consumed & (out.min(axis=0) < -1e-6 * abs(out).max(initial=0) - 1e-9))):
        warn(
            f"{model.species[below[0]]} falls to {out[:, below[0]].min():.3g}: a law goes on consuming it when none is "
            "left, which in a simulation it could not. Fix the species, or make the law vanish at 0"
        )
