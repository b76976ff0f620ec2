"""One step of the direct method or of tau-leaping, in lanes. `reference.ssa` is the same algorithm, more plainly.

Only what the model needs is written: with no events and no time in it, a step is Gillespie's and nothing more.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine.draws import scalar_draws
from ...engine.drivers.refill import FINISHED, Walker
from ...engine.lanes import jit
from ...engine.lanes.graph import (
    FLAG,
    REAL,
    WORD,
    Value,
    any_of,
    at_least,
    at_most,
    call,
    dot,
    floor,
    from_bits,
    to_bits,
    when,
    where,
)
from ...reference.attempts import SMALL_MEAN
from ...reference.ssa import CRITICAL, NARROWEST, WORTHWHILE
from ..model.expressions import Scope
from ..model.intervals import Window
from ..model.model import BAD_RATE, LARGEST_COUNT, OUT_OF_EVENTS, TOO_MANY
from ..model.tables import monomial
from . import lane_events

_FIELDS, _BIAS = 13, 8  # changes from -7 to 7 in the 52 bits of a mantissa


@jit.callback
def _poissons(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
    """From a stream and some means, to the stream and a draw for each."""
    words = jit.as_words(outputs)
    for k in range(4):
        words[k * stride] = jit.as_words(inputs)[k * stride]
    for k in range(4, 4 + context[0]):
        if inputs[k * stride] > 0:
            outputs[k * stride] = scalar_draws.poisson((words, stride), inputs[k * stride], SMALL_MEAN)


def _next_float(t: Value, step: int = 1) -> Value:
    return from_bits(to_bits(t) + step)


def _total(values: Sequence[Value]) -> Value:
    return functools.reduce(Value.__add__, values)


def _worth_packing(changes: np.ndarray) -> bool:
    """Whether `_picked` takes fewer instructions than a masked addition for each change."""
    reactions, species = changes.shape
    packed = 2 * reactions * -(-species // _FIELDS) + 4 * species
    return packed < reactions + 2 * np.count_nonzero(changes) and abs(changes).max(initial=0) < _BIAS


def _picked(changes: np.ndarray, passed: list[Value]) -> list[Value]:
    """The first row of `changes` that has `passed`, or zeros. Each row is one word, with four bits to an entry."""
    *codes, nothing = [
        sum(n + _BIAS << 4 * k for k, n in enumerate(row)) for row in [*changes.tolist(), [0] * changes.shape[1]]
    ]
    word = passed[0].graph.convert(nothing, WORD)
    for flag, code in zip(passed[::-1], codes[::-1], strict=True):
        word = where(flag, code, word)
    units = [2.0 ** (52 - 4 * k) for k in range(changes.shape[1])]  # as a float of this size, entry k counts ones
    return [
        from_bits(word & 15 << 4 * k | int(np.float64(unit).view(np.int64))) - (unit + _BIAS)
        for k, unit in enumerate(units)
    ]


def _needs_no_check(job: Any, channel: Any) -> bool:
    """Whether the law is mass action: never negative, and zero wherever the reaction could not fire."""
    form = None if job.model.custom else monomial(channel.law)
    if form is None or set(form[0].indices("parameter")) & set(job.model.assigned):
        return False
    with np.errstate(all="ignore"):
        sound = np.all(Scope(0.0, None, job.inputs.parameters)(form[0]) >= 0)
    return bool(sound) and all((i, -n - 1) in form[1] for i, n in channel.changes.items() if n < 0)


class Step:
    """Its rows are the counts, the parameters that are in `job.rows`, and then some that start at 0."""

    def __init__(self, job: Any, walker: Walker) -> None:
        self.job, self.model, self.walker, self.graph = job, job.model, walker, walker.graph
        self.x, self.t, self.given = walker.values, walker.time, walker.graph.parameter
        self.changing = walker.take(len(job.rows))
        self.p = [self.given(float(values[0])) for values in job.inputs.parameters]
        for j, row in zip(job.rows, self.changing, strict=True):
            self.p[j] = row
        self.last_time = self.given(float(job.times[-1]))
        self.scope = self._scope(self.t)
        self.no = self.graph.convert(False, FLAG)
        self.still, self.leaping, self.vague, self.narrowest = self.no, self.no, self.no, self.no
        self.end: Any = math.inf
        self.safe = {id(channel) for channel in self.model.channels if _needs_no_check(job, channel)}

    def _scope(self, t: Value) -> Scope:
        return Scope(t, self.x, self.p, self.given)

    def _is_safe(self, channel: Any) -> bool:
        return id(channel) in self.safe

    def _short(self, channel: Any, firings: int = 1) -> Any:
        return any_of([self.no, *[self.x[i] < -n * firings for i, n in channel.changes.items() if n < 0]])

    def _possible(self, rates: Sequence[Value]) -> list[Value]:
        pairs = zip(self.model.channels, rates, strict=True)
        return [a if self._is_safe(c) else where(self._short(c), 0.0, a) for c, a in pairs] or [self.given(0.0)]

    def _rates(self, t: Value) -> list[Value]:
        if self.model.custom:
            return self._possible(
                self.model.custom.lanes(self.walker.running, self.walker.path, np.array(self.x, object))
                .ravel()
                .tolist()
            )
        scope = self._scope(t)
        return self._possible([scope(channel.law) for channel in self.model.channels])

    def _negative(self, rates: Sequence[Value]) -> Value:
        return any_of(
            [self.no, *[~(a >= 0.0) for c, a in zip(self.model.channels, rates, strict=False) if not self._is_safe(c)]]
        )

    def write(self, logged: bool = False) -> list[Value]:
        """If `logged`, returns the time, what happened or NaN, and the counts."""
        model, walker, t = self.model, self.walker, self.t
        wait, u = walker.draws.exponential(), walker.draws.uniform()
        x, p, fired, event = self.x, self.p, self.no, None
        if model.events:
            fired, event, x, p = lane_events.fire(walker, model, self.scope, x, p)
            self.still, fired = fired, fired & walker.running
        if model.until is not None:
            walker.stop(self.scope.holds(model.until) & ~self.still, t)
        for instant in map(self.scope, model.instants):
            self.end = where((instant > t) & (instant < self.end), instant, self.end)
        ceilings = self._bounded() if model.timed else self._rates(t)
        exact = self._plan_leap(ceilings) if self.job.leaps else [True] * len(ceilings)
        self.vague &= ~self.still & ~self.narrowest
        self.still, self.leaping = self.still | self.vague, self.leaping & ~self.vague
        limit = self.end
        if self.job.leaps:
            exact = [flag | ~self.leaping for flag in exact]
            walker.record(self.job.times, where(self.leaping, _next_float(t), t), walker.running)
            limit = where(self.leaping, at_most(at_most(t + self.tau, limit), walker.next_time), limit)

        ceiling = abs(_total([where(flag, a, 0.0) for flag, a in zip(exact, ceilings, strict=True)]))  # never -0.0
        arrival = t + wait / ceiling
        after = where(self.still, t, at_most(arrival, limit) if type(limit) is Value else arrival)
        arrives = (arrival < limit) & ~self.still if type(limit) is Value else ~self.still
        rates = self._rates(at_most(after, self.last_time)) if model.timed else ceilings
        bad = self._negative(rates) | ~(
            (ceiling + _total(rates) if model.timed or self.job.leaps else ceiling) < math.inf
        )
        means = self._means(rates, exact, after) if self.job.leaps else []
        bad = (bad | self.leaping & self._negative(means)) & ~self.still
        moves = self._judge(bad, after, means)

        target = where(moves & arrives, u * ceiling, math.inf)
        passed = [
            target < total
            for total in itertools.accumulate(where(f, a, 0.0) for f, a in zip(exact, rates, strict=True))
        ]
        x = self._fired(x, passed)
        if self.job.leaps:
            x, negative = self._leap(x, means, moves & self.leaping)
            moves &= ~negative
        if model.timed:
            self._resize_window(arrives & ~passed[-1], moves & ~self.still & (after >= self.window_end))
        walker.time = where(moves, after, walker.time)
        walker.set(self.x, x)
        walker.set(self.changing, [p[j] for j in self.job.rows])
        if not logged:
            return []
        reaction = where(passed[-1], _total([+~flag for flag in passed]), math.nan)
        return [walker.time, reaction if event is None else where(fired, -1.0 - event, reaction), *x]

    def _bounded(self) -> list[Value]:
        """Open a window of time, and bound each rate over it."""
        (self.width_row,), t = self.walker.take(1), self.t
        self.width = where(self.width_row == 0.0, 1.0, self.width_row)
        tiny, self.window_end = at_least(t + NARROWEST, _next_float(t)), (floor(t / self.width) + 1.0) * self.width
        self.narrowest, self.end = self.window_end <= tiny, at_most(at_least(self.window_end, tiny), self.end)
        window = Window(self.scope, t, where(self.narrowest, t, _next_float(self.end, -1)))
        self.low, self.high = (self._possible([window(c.law)[side] for c in self.model.channels]) for side in (0, 1))
        ceilings = [at_least(high, 0.0) for high in self.high]
        self.vague = any_of([~(_total(ceilings) < math.inf), *[~window.settled(c) for c in self.model.curved]])
        return ceilings

    def _resize_window(self, rejected: Value, passed: Value) -> None:
        wider = where(passed, 2.0 * self.width, self.width)
        self.walker.set([self.width_row], [where(self.vague | rejected, at_least(self.width / 2, NARROWEST), wider)])

    def _plan_leap(self, rates: list[Value]) -> list[Any]:
        """Choose the leap's length and whether to leap. Returns which reactions are critical."""
        job, model, t = self.job, self.model, self.t
        critical = [self._short(channel, CRITICAL) for channel in model.channels]
        leaped = [where(flag, 0.0, a) for flag, a in zip(critical, rates, strict=True)]
        tau: Any = math.inf if job.tau is None else self.given(job.tau)
        for i, order in model.orders.items() if job.tau is None else ():
            if touching := [(a, float(n)) for a, n in zip(leaped, model.changes[:, i], strict=True) if n]:
                a, n = zip(*touching, strict=True)
                allowed = at_least(self.given(job.epsilon / order) * self.x[i], 1.0)
                drift, noise, turnover = (
                    dot(a, weights) for weights in (n, [k * k for k in n], [max(-k, 0) / 4 for k in n])
                )
                tau = at_most(allowed / at_least(at_least(abs(drift), noise / allowed), turnover), tau)
        (self.caution_row,) = self.walker.take(1)
        self.caution = where(self.caution_row == 0.0, 1.0, self.caution_row)
        self.tau = tau * self.caution
        worth = at_most(self.tau, self.end - t) * _total(leaped)
        self.leaping = (worth > (WORTHWHILE if job.tau is None else 0)) & (t + self.tau > t) & ~self.still
        for low, high in zip(self.low, self.high, strict=True) if model.timed else ():
            steady = (high - low <= self.given(2 * job.epsilon) * high) | ((high - low) * (self.end - t) < 0.01)
            self.vague |= self.leaping & ~steady
        return critical

    def _means(self, rates: list[Value], exact: list[Any], after: Value) -> list[Value]:
        middle = self._rates((self.t + after) / 2) if self.model.timed else rates
        return [where(flag, 0.0, a * (after - self.t)) for flag, a in zip(exact, middle, strict=True)]

    def _judge(self, bad: Value, after: Value, means: list[Value]) -> Value:
        """End the lanes that fail or finish, record what is due, and return the lanes that go on."""
        walker, t = self.walker, self.t
        (steps,) = walker.take(1)
        walker.set([steps], [steps + 1.0])
        spent, running = steps > self.given(float(self.job.max_events)), walker.running
        finished = where(self.leaping, t >= self.last_time, after > self.last_time)
        huge = (
            self.leaping & any_of([entry > LARGEST_COUNT for entry in (_total(means), *self.x)]) if means else self.no
        )
        status = where(bad, BAD_RATE, where(huge, TOO_MANY, where(finished, FINISHED, OUT_OF_EVENTS)))
        time = where(bad & (after == after), at_most(after, self.last_time), t) if self.model.timed else t
        ending = running & (bad | huge | finished | spent)
        walker.fail(ending, status, time)
        walker.record(self.job.times, after, running & ~self.leaping)
        return running & ~ending

    def _fired(self, x: list[Value], passed: list[Value]) -> list[Value]:
        """Apply the first reaction that has `passed`, if any has."""
        x, changes = list(x), self.model.changes
        moved = np.flatnonzero(changes.any(axis=0))
        if _worth_packing(changes[:, moved]):
            for k in range(0, len(moved), _FIELDS):
                group = moved[k : k + _FIELDS].tolist()
                for i, change in zip(group, _picked(changes[:, group], passed), strict=True):
                    x[i] = x[i] + change
            return x
        for j, channel in enumerate(self.model.channels):
            fires = passed[j] & ~passed[j - 1] if j else passed[j]
            for i, n in channel.changes.items():
                x[i] = x[i] + where(fires, float(n), 0.0) if n > 0 else x[i] - where(fires, float(-n), 0.0)
        return x

    def _leap(self, x: list[Value], means: list[Value], active: Value) -> tuple[list[Value], Value]:
        """Add Poisson numbers of firings. A leap that would make a count negative is dropped; the next is halved."""
        draws = self.walker.draws
        drawn = call(_poissons(), [len(means)], active, [*draws.state, *means], WORD * 4 + REAL * len(means))
        drawn = when(active, drawn, [*draws.state, *[0.0] * len(means)], rare=False)
        draws.state, firings = drawn[:4], drawn[4:]
        new = [
            dot([k for k, n in zip(firings, column, strict=True) if n], column[column != 0].tolist(), count)
            for count, column in zip(x, self.model.changes.T, strict=True)
        ]
        negative = any_of([count < 0.0 for count in new])
        self.walker.set([self.caution_row], [where(negative, self.caution / 2, where(self.leaping, 1.0, self.caution))])
        return [where(negative, old, count) for old, count in zip(self.x, new, strict=True)], negative
