"""One step of a network with a continuous part, in lanes: rate rules, the hybrid method or the Langevin equation.

Delays are here too, since a jump with nothing continuous before it takes a single step. `reference.flow` is the same
algorithm, more plainly, and describes it.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine.drivers.refill import Walker
from ...engine.lanes.graph import Value, any_of, at_least, at_most, dot, item, not_finite, sqrt, when, where
from ...reference import flow
from ...status import Status
from ..model.expressions import Scope
from ..model.model import LARGEST_COUNT
from . import lane_events
from .lane_network import NetworkStep, fired, next_float, total
from .problem import Problem
from .queues import Queue


class _Point(NamedTuple):
    """The state at a stage, its propensities, and the slopes of the rules, of the hazard and of the extents."""

    scope: Scope
    x: list[Value]
    p: list[Value]
    rates: list[Value]
    slopes: list[Value]


class FlowStep(NetworkStep):
    """After the parameters come the rows of any `Queue`."""

    def __init__(self, job: Problem, walker: Walker) -> None:
        super().__init__(job, walker)
        self.plan, self.n_rules = job.flow, len(self.model.rules)
        self.queue = Queue(walker, self.model) if self.model.delayed else None
        self.fast: list[Value] = [self.no] * len(self.model.channels)

    def _rates(self, scope: Scope, x: Sequence[Value]) -> list[Value]:
        rates = self.laws(scope, x)
        if self.job.method != "langevin":
            return self.possible(rates)[: len(rates)]
        scarce = lambda channel: (
            self.no | self.is_safe(channel) | any_of([self.no, *[x[i] < n for i, n in channel.needs.items()]])
        )
        rates = [where(scarce(c) & (a < 0.0), 0.0, a) for c, a in zip(self.model.channels, rates, strict=True)]
        return [
            a if c.delay is None else where(self.short(c), 0.0, a)
            for c, a in zip(self.model.channels, rates, strict=True)
        ]

    def _shifted(self, amounts: Sequence[Value]) -> tuple[list[Value], list[Value]]:
        """The state after those changes of the ruled variables, of the hazard, and of the extents."""
        state = {"species": list(self.x), "parameter": list(self.p)}
        for (kind, i), amount in zip(self.model.rules, amounts, strict=False):
            state[kind][i] = state[kind][i] + amount
        for j, extent in zip(self.plan.continuous, amounts[self.n_rules + 1 :], strict=True):
            for i, n in self.model.channels[j].changes.items():
                state["species"][i] = state["species"][i] + n * extent
        return state["species"], state["parameter"]

    def _slopes(self, scope: Scope, rates: list[Value]) -> list[Value]:
        slow = total([self.given(0.0), *[where(flag, 0.0, a) for flag, a in zip(self.fast, rates, strict=True)]])
        return [
            *map(scope, self.model.rules.values()),
            slow,
            *[where(self.fast[j], rates[j], 0.0) for j in self.plan.continuous],
        ]

    def _point(self, t: Value, amounts: Sequence[Value]) -> _Point:
        x, p = self._shifted(amounts)
        x = [at_least(count, 0.0) if i in self.plan.reacting else count for i, count in enumerate(x)]
        rates = self._rates(scope := Scope(t, x, p, self.given), x)
        return _Point(scope, x, p, rates, self._slopes(scope, rates))

    def _partition(self, rates: list[Value]) -> Any:
        """Choose the fast reactions. Returns the longest step that they allow."""
        plan, job, channels = self.plan, self.job, self.model.channels
        if not plan.continuous:
            return math.inf
        large = dict.fromkeys(plan.continuous, ~self.no)
        if job.method == "hybrid":
            large = {
                j: ~any_of([self.no, *[self.x[i] < flow.LARGE * abs(n) for i, n in channels[j].changes.items()]])
                for j in large
            }
        longest: Any = math.inf if job.tau is None else self.given(job.tau)
        for i, order in plan.orders.items() if job.tau is None else ():
            flux = [
                total(
                    [
                        self.given(0.0),
                        *[
                            where(large[j], rates[j] * float(n), 0.0)
                            for j in large
                            if (n := sign * channels[j].changes.get(i, 0)) > 0
                        ],
                    ]
                )
                for sign in (1, -1)
            ]
            longest = at_most(
                self.given(flow.TURNOVER * job.epsilon / order) * at_least(self.x[i], 1.0) / at_least(*flux), longest
            )
        for j, flag in large.items():
            self.fast[j] = (
                flag if job.method == "langevin" else flag & (rates[j] * at_most(self.last_time, longest) >= flow.BUSY)
            )
        return where(any_of(self.fast), longest, math.inf)

    def _end(self) -> Value:
        """The next time at which something may happen by itself."""
        (row,), t = self.walker.take(1), self.t
        place = row + (item(self.plan.cuts, row) <= t)
        self.walker.set([row], [place])
        end = at_most(item(self.plan.cuts, place), self.walker.next_time)
        for instant in map(self.scope, self.plan.instants):
            end = where((instant > t) & (instant < end), instant, end)
        return end if self.queue is None else at_most(end, self.queue.next_time)

    def _integrated(self, h: Value, after: Value, first: _Point, noise: list[Any]) -> tuple[list[Value], Value, _Point]:
        """Bogacki and Shampine's pair. Returns the changes, their error over what is allowed, and the end."""
        moved = lambda share, slopes: [share * (h * k + w) for k, w in zip(slopes, noise, strict=True)]
        second = self._point(self.t + 0.5 * h, moved(0.5, first.slopes))
        third = self._point(self.t + 0.75 * h, moved(0.75, second.slopes))
        stages = list(zip(first.slopes, second.slopes, third.slopes, strict=True))
        amounts = moved(1.0, [k[0] + (k[1] - k[0]) * (1 / 3) + (k[2] - k[0]) * (4 / 9) for k in stages])
        last = self._point(at_least(next_float(after, -1), self.t), amounts)
        errors = [abs(h * dot([*k, end], flow.ERROR_WEIGHTS)) for k, end in zip(stages, last.slopes, strict=True)]
        ruled = [(self.x if kind == "species" else self.p)[i] for kind, i in self.model.rules]
        allowed = [
            self.tolerance * (abs(old) + abs(step) + self.given(least))
            for old, step, least in zip(ruled, amounts, self.plan.floors, strict=False)
        ]
        allowed += [
            self.tolerance,
            *[flow.EXTENT_TOLERANCE * sqrt(1.0 + h * k) for k in first.slopes[self.n_rules + 1 :]],
        ]
        error = total([e / size for e, size in zip(errors, allowed, strict=True)])
        return amounts, where(error < math.inf, error, math.inf), last

    def _whole_extents(self, extents: list[Value], accepted: Value) -> list[Value]:
        """Each reaction carries its remainder to the next step, so counts stay whole and gain no noise."""
        rows = self.walker.take(len(extents))
        whole = [
            where(self.fast[j], np.rint(row + x), 0.0)
            for j, row, x in zip(self.plan.continuous, rows, extents, strict=True)
        ]
        self.walker.set(
            rows, [where(accepted, row + x - n, row) for row, x, n in zip(rows, extents, whole, strict=True)]
        )
        return whole

    def _within_supply(self, extents: list[Value], x: list[Value]) -> list[Value]:
        """If a species would go below 0, each reaction is cut to the share that its scarcest reactant can supply."""
        changes = [self.model.channels[j].changes for j in self.plan.continuous]
        taken = lambda i: total(
            [at_least(-c[i] * extent, 0.0) for c, extent in zip(changes, extents, strict=True) if i in c]
        )
        shares = {i: where(taken(i) > self.x[i], at_least(self.x[i], 0.0) / taken(i), 1.0) for i in self.plan.reacting}
        cut = []
        for own, extent in zip(changes, extents, strict=True):
            share: Any = 1.0
            for i in (i for i in own if i in shares):
                share = where(own[i] * extent < 0.0, at_most(shares[i], share), share)
            cut.append(extent * share)
        return when(any_of([self.no, *[x[i] < 0.0 for i in self.plan.reacting]]), cut, extents)

    def _moved(self, amounts: list[Value], accepted: Value) -> tuple[list[Value], list[Value]]:
        others, extents = amounts[: self.n_rules + 1], amounts[self.n_rules + 1 :]
        if self.job.method == "hybrid":
            extents = self._whole_extents(extents, accepted)
        if extents:
            extents = self._within_supply(extents, self._shifted([*others, *extents])[0])
            extents = [np.trunc(extent) for extent in extents] if self.job.method == "hybrid" else extents
        x, p = self._shifted([*others, *extents])
        return [at_least(count, 0.0) if i in self.plan.reacting else count for i, count in enumerate(x)], p

    def _happenings(self) -> tuple[Value, Value, list[Value], list[Value]]:
        """What takes no time: the lanes in which something does, what it is for a log, and the state after it."""
        model, walker, x, p = self.model, self.walker, list(self.x), self.p
        still, what, taken = self.no, self.given(math.nan), None if self.queue is None else self.queue.take()
        if taken is not None:
            still, what = taken.kind == taken.kind, where(taken.kind >= 0, taken.kind, math.nan)
            for j, channel in enumerate(model.channels):
                for i, n in channel.late.items():
                    x[i] = x[i] + where(taken.kind == j, float(n), 0.0)
        if model.events:
            scope = Scope(self.t, x, p, self.given)
            happened, event, x, p = lane_events.fire(
                walker, model, scope, x, p, self.job.method != "langevin", self.queue, taken, what == what
            )
            still, what = still | happened, where(happened & walker.running, -1.0 - event, what)
        still = still if self.queue is None else still | (self.queue.next_time <= self.t)
        if model.until is not None:
            walker.stop(self.scope.holds(model.until) & ~still, self.t)
        return still | ~walker.running, what, x, p

    def _jump(self, jumps: Value, u: Value, last: _Point, x: list[Value], after: Value) -> tuple[list[Value], Value]:
        """Fire one slow reaction, chosen by the propensities at the step's end. Returns the counts, and which."""
        model = self.model
        if not model.channels:
            return x, self.given(math.nan)
        enough = lambda c: (
            ~any_of([self.no, *[x[i] < n for i, n in c.needs.items() if self.plan.continuous or self.n_rules]])
        )
        slow = [
            where(flag | ~enough(c), 0.0, a) for flag, c, a in zip(self.fast, model.channels, last.rates, strict=True)
        ]
        partials = list(itertools.accumulate(slow))
        passed = [where(jumps, u * partials[-1], math.inf) < partial for partial in partials]
        which = where(passed[-1], total([+~flag for flag in passed]), math.nan)
        if delayed := [(j, channel.delay) for j, channel in enumerate(model.channels) if channel.delay is not None]:
            assert self.queue is not None
            delay = total([where(which == j, last.scope(tree), 0.0) for j, tree in delayed])
            self.queue.add(any_of([which == j for j, _ in delayed]), after, delay, which)
        return fired(x, self.plan.prompt_changes, passed), which

    def write(self, logged: bool = False) -> list[Value]:
        """If `logged`, returns the time, what happened or NaN, and the counts."""
        walker, plan, t = self.walker, self.plan, self.t
        begun, remaining, proposal = rows = walker.take(3)  # the hazard until the next jump, and the next step
        stream, exponential, u = list(walker.draws.state), walker.draws.exponential(), walker.draws.uniform()
        normals = [walker.draws.normal() for _ in plan.continuous]
        remaining, proposal = where(begun == 0.0, exponential, remaining), where(begun == 0.0, self.last_time, proposal)
        still, what, x_now, p_now = self._happenings()
        still |= begun == 0.0
        idle = still & (begun != 0.0)  # what takes no time takes no draws
        walker.draws.state = [where(idle, old, new) for old, new in zip(stream, walker.draws.state, strict=True)]
        walker.record(self.job.times, next_float(t), ~still)

        scope = Scope(next_float(t), self.x, self.p, self.given)
        rates = self._rates(scope, self.x)
        longest, end = self._partition(rates), self._end()
        first, noisy = _Point(scope, self.x, self.p, rates, self._slopes(scope, rates)), any_of([self.no, *self.fast])
        self.tolerance = where(noisy, flow.LOOSE, flow.TIGHT)
        until_jump = at_least(remaining, 0.0) / first.slopes[self.n_rules]
        h = at_most(at_most(where(until_jump < proposal, until_jump, proposal), longest), end - t)
        after = where(h >= end - t, end, t + h)
        noise = [
            *[0.0] * (self.n_rules + 1),
            *[sqrt(h * k) * z for k, z in zip(first.slopes[self.n_rules + 1 :], normals, strict=True)],
        ]
        amounts, error, last = (
            self._integrated(h, after, first, noise) if plan.flows else ([h * first.slopes[0]], self.given(0.0), first)
        )

        hazard = amounts[self.n_rules]
        slack = where(noisy, flow.NEARLY * hazard, flow.TIGHT)
        overshoots = hazard > where(noisy, flow.GROSS_OVERSHOOT, 1.0) * at_least(remaining, 0.0) + flow.TIGHT
        crosses = any_of([self.no, *[scope.holds(c) ^ last.scope.holds(c) for c in plan.watched]]) & (
            h > flow.NEAR * (t + self.last_time)
        )
        bad = self.negative(rates) | not_finite([*first.slopes, total([self.given(0.0), *rates])])
        stuck, huge = ~(t + proposal > t), any_of([self.no, *[self.x[i] > LARGEST_COUNT for i in plan.reacting]])
        status = where(
            self.negative(rates) | not_finite([total([self.given(0.0), *rates])]), Status.BAD_RATE, Status.BAD_FLOW
        )
        status = where(
            t >= self.last_time,
            Status.FINISHED,
            where(bad | stuck, status, where(huge, Status.TOO_MANY, Status.OUT_OF_EVENTS)),
        )
        spent = self.spent() & walker.running
        walker.fail(
            ~still & ((t >= self.last_time) | bad | stuck | huge) | spent, where(still, Status.OUT_OF_EVENTS, status), t
        )
        tries = ~still & walker.running
        accepted = tries & (error <= where(noisy, flow.GROSS_ERROR, 1.0)) & ~overshoots & ~crosses

        factor = at_most(at_least(0.9 * at_least(error, 1e-9) ** (-1 / 3), 0.2), 5.0)
        shorter = at_most(where(crosses, 0.5, where(overshoots, at_least(remaining, 0.0) / hazard, 1.0)), factor)
        longer = at_most(where(factor < 1.0, h * factor, at_least(h * factor, proposal)), self.last_time)
        x, p = self._moved(amounts, accepted)
        jumps = accepted & (hazard >= remaining - slack) & (hazard > 0.0) | accepted & (remaining <= 0.0)
        x, which = self._jump(jumps, u, last, x, after)
        remaining = where(accepted, remaining - hazard + where(jumps, exponential, 0.0), remaining)
        walker.set(rows, [1.0, remaining, where(accepted, longer, where(tries, h * shorter, proposal))])
        walker.time = where(accepted & walker.running, after, walker.time)
        x, p = (
            [where(accepted, new, old) for new, old in zip(*pair, strict=True)] for pair in ((x, x_now), (p, p_now))
        )
        self.keep(x, p)
        return [walker.time, where(accepted, which, what), *x] * logged
