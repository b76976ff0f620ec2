"""One step of the direct method or of tau-leaping, in lanes. `reference.ssa` is the same algorithm, more plainly.

Only what the model needs is written: with no events and no time in it, a step is Gillespie's and nothing more.
"""

import itertools
import math
from typing import Any

from ...engine.draws import scalar_draws
from ...engine.drivers.refill import Walker
from ...engine.lanes import jit
from ...engine.lanes.graph import (
    REAL,
    WORD,
    Value,
    any_of,
    at_least,
    at_most,
    call,
    dot,
    floor,
    when,
    where,
)
from ...plain_draws.attempts import SMALL_MEAN
from ...reference.ssa import CRITICAL, NARROWEST, WORTHWHILE
from ...status import Status
from ..model.expressions import Scope
from ..model.intervals import Window
from ..model.model import LARGEST_COUNT
from . import lane_events
from .lane_network import NetworkStep, fired, next_float, total
from .problem import Problem


@jit.callback
def _poissons(inputs: Any, outputs: Any, stride: int, context: Any) -> None:
    """From a stream and some means, to the stream and a draw for each."""
    words = jit.as_words(outputs)
    for k in range(4):
        words[k * stride] = jit.as_words(inputs)[k * stride]
    for k in range(4, 4 + context[0]):
        if inputs[k * stride] > 0:
            outputs[k * stride] = scalar_draws.poisson((words, stride), inputs[k * stride], SMALL_MEAN)


class Step(NetworkStep):
    def __init__(self, job: Problem, walker: Walker) -> None:
        super().__init__(job, walker)
        self.still, self.leaping, self.vague, self.narrowest = self.no, self.no, self.no, self.no
        self.end: Any = math.inf

    def _rates(self, t: Value) -> list[Value]:
        return self.possible(self.laws(Scope(t, self.x, self.p, self.given), self.x))

    def write(self, logged: bool = False) -> list[Value]:
        """If `logged`, returns the time, what happened or NaN, and the counts."""
        model, walker, t = self.model, self.walker, self.t
        wait, u = walker.draws.exponential(), walker.draws.uniform()
        x, p, happened, event = self.x, self.p, self.no, None
        if model.events:
            happened, event, x, p = lane_events.fire(walker, model, self.scope, x, p)
            self.still, happened = happened, happened & walker.running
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
            walker.record(self.job.times, where(self.leaping, next_float(t), t), walker.running)
            limit = where(self.leaping, at_most(at_most(t + self.tau, limit), walker.next_time), limit)

        ceiling = abs(total([where(flag, a, 0.0) for flag, a in zip(exact, ceilings, strict=True)]))  # never -0.0
        arrival = t + wait / ceiling
        after = where(self.still, t, at_most(arrival, limit) if type(limit) is Value else arrival)
        arrives = (arrival < limit) & ~self.still if type(limit) is Value else ~self.still
        rates = self._rates(at_most(after, self.last_time)) if model.timed else ceilings
        bad = self.negative(rates) | ~(
            (ceiling + total(rates) if model.timed or self.job.leaps else ceiling) < math.inf
        )
        means = self._means(rates, exact, after) if self.job.leaps else []
        bad = (bad | self.leaping & self.negative(means)) & ~self.still
        moves = self._judge(bad, after, means)

        target = where(moves & arrives, u * ceiling, math.inf)
        passed = [
            target < partial
            for partial in itertools.accumulate(where(f, a, 0.0) for f, a in zip(exact, rates, strict=True))
        ]
        x = fired(x, model.changes, passed)
        if self.job.leaps:
            x, negative = self._leap(x, means, moves & self.leaping)
            moves &= ~negative
        if model.timed:
            self._resize_window(arrives & ~passed[-1], moves & ~self.still & (after >= self.window_end))
        walker.time = where(moves, after, walker.time)
        self.keep(x, p)
        if not logged:
            return []
        reaction = where(passed[-1], total([+~flag for flag in passed]), math.nan)
        return [walker.time, reaction if event is None else where(happened, -1.0 - event, reaction), *x]

    def _bounded(self) -> list[Value]:
        """Open a window of time, and bound each rate over it."""
        (self.width_row,), t = self.walker.take(1), self.t
        self.width = where(self.width_row == 0.0, 1.0, self.width_row)
        tiny, self.window_end = at_least(t + NARROWEST, next_float(t)), (floor(t / self.width) + 1.0) * self.width
        self.narrowest, self.end = self.window_end <= tiny, at_most(at_least(self.window_end, tiny), self.end)
        window = Window(self.scope, t, where(self.narrowest, t, next_float(self.end, -1)))
        self.low, self.high = (self.possible([window(c.law)[side] for c in self.model.channels]) for side in (0, 1))
        ceilings = [at_least(high, 0.0) for high in self.high]
        self.vague = any_of([~(total(ceilings) < math.inf), *[~window.settled(c) for c in self.model.curved]])
        return ceilings

    def _resize_window(self, rejected: Value, passed: Value) -> None:
        wider = where(passed, 2.0 * self.width, self.width)
        self.walker.set([self.width_row], [where(self.vague | rejected, at_least(self.width / 2, NARROWEST), wider)])

    def _plan_leap(self, rates: list[Value]) -> list[Any]:
        """Choose the leap's length and whether to leap. Returns which reactions are critical."""
        job, model, t = self.job, self.model, self.t
        critical = [self.short(channel, CRITICAL) for channel in model.channels]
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
        worth = at_most(self.tau, self.end - t) * total(leaped)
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
        spent, running = self.spent(), walker.running
        finished = where(self.leaping, t >= self.last_time, after > self.last_time)
        huge = self.leaping & any_of([entry > LARGEST_COUNT for entry in (total(means), *self.x)]) if means else self.no
        status = where(
            bad, Status.BAD_RATE, where(huge, Status.TOO_MANY, where(finished, Status.FINISHED, Status.OUT_OF_EVENTS))
        )
        time = where(bad & (after == after), at_most(after, self.last_time), t) if self.model.timed else t
        ending = running & (bad | huge | finished | spent)
        walker.fail(ending, status, time)
        walker.record(self.job.times, after, running & ~self.leaping)
        return running & ~ending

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
