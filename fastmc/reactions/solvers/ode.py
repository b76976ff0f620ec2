"""The deterministic model: SciPy's solvers, from one event or switch to the next.

A model with events goes first to `ode_kernel`, which does the same in compiled code.
"""

import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate

from ...engine import checks
from ...engine.errors import warn
from ...engine.lanes import jit
from ...reference.events import BadDelay, Events
from ..model import pulses, switches
from ..model.expressions import Scope
from ..model.model import Model, Trigger
from . import ode_kernel
from .ode_events import AT_ONCE, SAME_TIME
from .slopes import LOOKS, MARGIN, OF_CONDITIONS, OF_LAWS, TURNS, Equations, failure

_RESTARTS = 10**6
_IMPLICIT = ("LSODA", "BDF", "Radau")
_DENSE_UP_TO = 100  # variables
_MOST_CHATTER = 20  # restarts in a row by a law's switch that hardly get on, as where the state slides along it
_CONTROL_POINTS = np.array([[0, 0, 0, 0], [0, 18, -9, 2], [0, -9, 18, -5], [0, 0, 0, 6]]).T / 6

Curve = Callable[[Any], np.ndarray]  # the state at a time, or a column of it for each of several


class _Slides(Exception):
    """Its argument is the comparison that the state cannot leave."""


class _Run:
    def __init__(self, equations: Equations, times: np.ndarray, cuts: np.ndarray, options: dict[str, Any]) -> None:
        self.equations, self.model, self.times, self.t = equations, equations.model, times, 0.0
        self.events, self.last = Events(self.model, random.Random(0)), float(times[-1])
        self.rows, self.recorded = np.empty((len(times), len(equations.x) + len(equations.p))), 0
        self.options, method = dict(options), "LSODA" if options["method"] is None else options["method"]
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
        self.cuts, self.chatter = cuts, 0
        self.muted = [np.zeros(len(group), bool) for group in equations.code.switches]

    def _failure(self, cause: str) -> Exception:
        return failure(self.model, self.t, self.equations.x, cause)

    def _holds(self, scope: Scope, just_after: bool, event: Trigger) -> Any:
        return scope.holds(event.condition if just_after else event.written)

    def _fire(self, just_after: bool) -> None:
        x, p = self.equations.x, self.equations.p
        for _ in range(AT_ONCE * bool(self.model.events)):
            scope = Scope(np.float64(self.t), x, p)
            try:
                self.events.look(self.t, scope, partial(self._holds, scope, just_after))
            except BadDelay as cause:
                raise self._failure(str(cause)) from None
            if (due := self.events.take(self.t * (1 + SAME_TIME), scope)) is None:
                return
            event = self.model.events[due[0]]
            if not self.events.assign(*due, x, p, whole=False):
                raise self._failure(f"the event {event.label!r} gives a value that is not finite")
        if self.model.events:
            raise self._failure(f"events restarted it {AT_ONCE:,} times at once; see whether an event undoes itself")

    def _record(self, before: float, curve: Curve | None = None) -> None:
        """At the output times that are before that one."""
        due = slice(self.recorded, max(int(np.searchsorted(self.times, before)), self.recorded))
        self.rows[due] = np.r_[self.equations.x, self.equations.p]
        if curve is not None:
            self.rows[due, self.equations.code.state - 1] = curve(self.times[due]).T
        self.recorded = due.stop

    def _next_stop(self) -> float:
        x, p, t = self.equations.x, self.equations.p, self.t
        instants = [c for c in map(Scope(np.float64(t), x, p), self.equations.code.instants) if c > t]
        return float(min(self.cuts[np.searchsorted(self.cuts, t, "right")], self.events.next_time, *instants))

    def _first_change(self, group: int, curve: Curve, low: float, high: float) -> float:
        """The first time at which a switch of the group is not as it is at `low`, to the last bit, or infinity."""
        equations, muted, margin = self.equations, self.muted[group], MARGIN * (high - low)
        if not (len(muted) and low < high):
            return np.inf
        before = equations.switches(group, low, curve(low))
        differs = lambda t: (abs(equations.switches(group, t, curve(t)) - before) > 0).any()

        def bisected(same: float, other: float) -> float:
            if not differs(other):
                return np.inf
            while same < (middle := (same + other) / 2) < other:
                same, other = (same, middle) if differs(middle) else (middle, other)
            return other

        found, clear, width, looks = min(bisected(low, high), bisected(low, low + margin)), low + margin, high - low, 0
        while clear < (last := min(found, high) - margin):
            probe = min(clear + width, last)
            values = curve(clear + (probe - clear) * np.arange(4) / 3)
            points = values[:, :1] + (values - values[:, :1]) @ _CONTROL_POINTS  # whose hull holds a cubic
            doubted = equations.unsettled(group, np.r_[[[clear, probe]], np.c_[points.min(axis=1), points.max(axis=1)]])
            muted |= doubted & (looks >= LOOKS)
            if (doubted & ~muted).any():
                found, width, looks = min(found, bisected(clear, probe)), (probe - clear) / 2, looks + 1
                clear = probe if width <= SAME_TIME * high else clear
            else:
                clear, width = probe, max(2 * width, SAME_TIME * high)
        return found

    def _watch(self, curve: Curve, start: float, end: float) -> tuple[float, int | None]:
        """How far a step may be taken, and the group of the switch that stops it."""
        stopper = None
        for group in (OF_CONDITIONS, OF_LAWS, TURNS):
            margin = MARGIN * (end - start) * (group == TURNS)
            change = self._first_change(group, curve, start + margin, end - margin)
            if change < end or change == end and stopper is None:
                end, stopper = change, group
        return end, stopper

    def _note_jump(self, curve: Curve, before: float, after: float) -> None:
        self.chatter = self.chatter + 1 if after - self.t < 1e-5 * after else 0
        if self.chatter >= _MOST_CHATTER:
            old, new = (self.equations.switches(OF_LAWS, t, curve(t)) for t in (before, after))
            switch = self.equations.code.switches.of_laws[int(np.argmax(old != new))]
            if switch.op not in ("<", "<="):
                raise self._failure(f"the state is held where {self.model.text(switch)} jumps; smooth that law")
            raise _Slides(switch)

    def _tolerance(self, y: np.ndarray) -> Any:
        """No smaller than what a rounding of the time changes, as when an event empties a species that fills fast."""
        given = self.options["atol"]
        return np.maximum(given, 1e-14 * self.t * np.abs(self.equations.slopes(self.t, y)))

    def _integrate(self, end: float) -> float | None:
        """To that time, or to just after a switch changes. Returns a turn, if the way to it is to be taken again."""
        equations, y = self.equations, self.equations.y
        equations.span = self.t + 2.0**-50 * self.t, end - 2.0**-50 * end  # a law may jump at either end
        solver = self.solver(equations.slopes, self.t, y, end, **self.options | {"atol": self._tolerance(y)})
        watches, upcoming = any(equations.code.switches), self.times[self.recorded]
        while solver.status == "running":
            if (message := solver.step()) and solver.status == "failed":
                equations.move_to(solver.t, solver.y)
                raise failure(
                    self.model, solver.t, equations.x, f'{message} The model may blow up; or try method="BDF"'
                )
            if watches:
                curve = _pinned(solver.dense_output(), solver.t_old, y, solver.t, solver.y)
                change, group = self._watch(curve, solver.t_old, solver.t)
                if group is not None:
                    if group == OF_LAWS:
                        self._note_jump(curve, solver.t_old, change)
                    self.t = solver.t_old if group == TURNS else change
                    self._record(self.t * (1 - SAME_TIME), curve)
                    equations.move_to(self.t, curve(self.t))
                    return change if group == TURNS else None
                y = solver.y.copy()
            if solver.t > upcoming:
                self._record(solver.t * (1 - SAME_TIME), solver.dense_output())
                upcoming = self.times[self.recorded]
        self.t = end
        equations.move_to(end, solver.y)
        return None

    def _advance(self, end: float) -> None:
        turn: float | None = end
        while turn is not None and turn - self.t > SAME_TIME * turn and self.equations.code.moves:
            turn = self._integrate(turn)
        if turn is not None:
            y = self.equations.y
            self.t = self._watch(lambda t: np.add.outer(y, 0 * t), self.t, turn)[0]
            self._record(self.t * (1 - SAME_TIME))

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
            self._advance(self._next_stop())
        raise self._failure(f"events or pulses restarted it {_RESTARTS:,} times")


def _pinned(curve: Curve, start: float, first: np.ndarray, end: float, last: np.ndarray) -> Curve:
    """A solver's curve, moved to meet both ends of its step, so that no switch changes between two steps."""
    early, late = first - curve(start), last - curve(end)

    def pinned(t: Any) -> np.ndarray:
        if np.ndim(t) == 0 and t in (start, end):
            return first if t == start else last
        share = (t - start) / (end - start)
        return curve(t) + np.multiply.outer(early, 1 - share) + np.multiply.outer(late, share)

    return pinned


def _rows(model: Model, x: np.ndarray, p: np.ndarray, times: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    equations, rows = Equations(model, x, p), None
    cuts = pulses.cuts(equations.model, x, p, 0.0, float(times[-1]))
    is_plain = options["method"] is None and set(options) == {"method", "atol", "rtol"}
    if model.events and is_plain and len(equations.y) <= _DENSE_UP_TO and not (model.custom or jit.disabled()):
        rows = ode_kernel.solve(Equations(model, x, p), times, cuts, options["atol"], options["rtol"])
    return _Run(equations, times, cuts, options).solve() if rows is None else rows


def solve(model: Model, x: np.ndarray, p: np.ndarray, times: np.ndarray, options: dict[str, Any]) -> list[np.ndarray]:
    """The species and the parameters, with a row for each time."""
    if delayed := [channel.label for channel in model.channels if channel.delay is not None]:
        raise ValueError(
            f"{delayed[0]!r} has a delay, which an ODE cannot hold; use simulate, or a chain of steps in its place"
        )
    rows, slid = None, 0
    while rows is None:
        try:
            rows = _rows(model, x, p, times, options)
        except _Slides as sliding:
            if (slid := slid + 1) > _MOST_CHATTER:
                raise failure(model, 0.0, x, f"the state is held where {model.text(sliding.args[0])} jumps") from None
            soften = partial(switches.softened, switch=sliding.args[0], least=1e3 * float(np.max(options["atol"])))
            channels = tuple(replace(each, mean_field=soften(each.mean_field)) for each in model.channels)
            model = replace(model, channels=channels, rules={key: soften(rule) for key, rule in model.rules.items()})
    amounts, parameters = np.split(rows, [len(x)], axis=1)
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
