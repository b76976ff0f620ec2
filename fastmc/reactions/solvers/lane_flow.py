"""One step of a network with a continuous part, in lanes: rate rules, the hybrid method or the Langevin equation.

Delays are here too, since a jump with nothing continuous before it takes a single step. `reference.flow` is the same
algorithm, more plainly, and describes it.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine.drivers.refill import Walker
from ...engine.lanes.graph import Value, any_of, at_least, at_most, dot, item, not_finite, sqrt, when, where
from ...reference import flow
from ...status import Status
from ..model.expressions import Expr, Scope
from ..model.intervals import Window
from ..model.model import LARGEST_COUNT
from ..model.switches import unsettled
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


class _Attempt(NamedTuple):
    amounts: list[Value]
    error: Value  # over what is allowed
    last: _Point


class _Move(NamedTuple):
    amounts: list[Value]
    last: _Point
    after: Value
    arrives: Value  # at a jump
    refused: Value
    factor: Value  # for the length of the next step


class FlowStep(NetworkStep):
    """After the parameters come the rows of any `Queue`."""

    def __init__(self, job: Problem, walker: Walker) -> None:
        super().__init__(job, walker)
        self.plan, self.n_rules = job.flow, len(self.model.rules)
        self.queue = Queue(walker, self.model) if self.model.delayed else None
        (self.chatter,) = walker.take(1) if self.plan.watched else [self.given(0.0)]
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

    def _partition(self, rates: list[Value], proposal: Value) -> Any:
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
        room = proposal if plan.thresholds else self.last_time
        for j, flag in large.items():
            self.fast[j] = flag if job.method == "langevin" else flag & (rates[j] * at_most(room, longest) >= flow.BUSY)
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

    @property
    def _ruled(self) -> list[Value]:
        return [(self.x if kind == "species" else self.p)[i] for kind, i in self.model.rules]

    def _attempt(self, h: Value, after: Value, first: _Point, noise: list[Any]) -> _Attempt:
        """Bogacki and Shampine's pair."""
        moved = lambda share, slopes: [
            share * (h * k + w if type(w) is Value else h * k) for k, w in zip(slopes, noise, strict=True)
        ]
        second = self._point(self.t + 0.5 * h, moved(0.5, first.slopes))
        third = self._point(self.t + 0.75 * h, moved(0.75, second.slopes))
        stages = list(zip(first.slopes, second.slopes, third.slopes, strict=True))
        amounts = moved(1.0, [k[0] + (k[1] - k[0]) * (1 / 3) + (k[2] - k[0]) * (4 / 9) for k in stages])
        last = self._point(at_least(next_float(after, -1), self.t), amounts)
        errors = [abs(h * dot([*k, end], flow.ERROR_WEIGHTS)) for k, end in zip(stages, last.slopes, strict=True)]
        epsilon, noisy = self.job.epsilon, any_of([self.no, *self.fast])
        tolerance = lambda power: where(noisy, self.given(max(epsilon**power, flow.TIGHT)), flow.TIGHT)
        allowed = [
            (tolerance(3) if fed else flow.TIGHT) * (abs(old) + abs(step) + self.given(least))
            for old, step, least, fed in zip(self._ruled, amounts, self.plan.floors, self.plan.fed, strict=False)
        ]
        of_extents = self.given(flow.EXTENT_TOLERANCE * epsilon)
        allowed += [tolerance(2), *[of_extents * sqrt(1.0 + h * k) for k in first.slopes[self.n_rules + 1 :]]]
        error = total([e / size for e, size in zip(errors, allowed, strict=True)])
        return _Attempt(amounts, where(error < math.inf, error, math.inf), last)

    def _switches(self, h: Value, first: _Point, scout: _Attempt, window: Window, end: Value, tries: Value) -> Value:
        """Whether a switch changes within the step, or may do so."""
        plan, (doubts,), n = self.plan, self.walker.take(1), self.n_rules + 1
        no_firings: list[Any] = [0.0] * len(plan.continuous)
        last = Scope(end, *self._shifted([*scout.amounts[:n], *no_firings]), self.given)
        changed, doubted = [], [self.no]
        for switch in plan.watched:
            counts = set(switch.indices("species"))
            quiet = ~any_of([self.no, *[self.fast[j] for j in plan.continuous if counts & set(self._changes(j))]])
            changed.append(quiet & (abs(first.scope(switch) - last(switch)) > 0.0))
            doubted.append(changed[-1] | quiet & unsettled(window, switch))
        crosses, coarse = any_of([self.no, *changed[: plan.n_abrupt]]), flow.COARSE * self.last_time
        fine = flow.NEAR * (self.t + coarse)
        doubt = any_of(doubted) & ~crosses & (h > where(doubts < flow.MOST_DOUBTS, fine, coarse))
        self.walker.set([doubts], [where(tries, where(crosses, 0.0, doubts + doubt), doubts)])
        chatter = where(
            h < flow.BRIEF * self.t, self.chatter + (crosses & (h <= fine)), where(crosses, self.chatter, 0.0)
        )
        self.walker.set([self.chatter], [where(tries, chatter, self.chatter)])
        return crosses & (h > fine) | doubt

    def _changes(self, j: int) -> dict[int, int]:
        return self.model.channels[j].changes

    def _too_long(self, h: Value, after: Value, first: _Point, scout: _Attempt, tries: Value) -> Value:
        """Whether a switch is in the way, or noise might carry a count past a threshold."""
        plan, times, ranges = self.plan, (next_float(self.t), at_least(next_float(after, -1), self.t)), {}
        for k, (variable, old) in enumerate(zip(self.model.rules, self._ruled, strict=True)):
            whole = scout.amounts[k]
            points = [old + x for x in (0.0, h * first.slopes[k] / 3, whole - h * scout.last.slopes[k] / 3, whole)]
            ranges[variable] = functools.reduce(at_most, points), functools.reduce(at_least, points)
        window = Window(first.scope, *times, ranges)
        in_the_way = self._switches(h, first, scout, window, times[1], tries) if plan.watched else self.no

        coarse, extents = {}, dict(zip(plan.continuous, scout.amounts[self.n_rules + 1 :], strict=True))
        for i in sorted({i for each in plan.thresholds for i in each.indices("species")}):
            terms = [(float(self._changes(j)[i]), extent) for j, extent in extents.items() if i in self._changes(j)]
            shift = total([self.given(0.0), *[n * extent for n, extent in terms]])
            variance = total([self.given(0.0), *[n * n * abs(extent) for n, extent in terms]])
            finest = self.given(2 * self.job.epsilon**2) * self.x[i]
            coarse[i] = variance > where(finest > flow.BUSY, finest, 2.0 * (self.job.method == "langevin"))
            if i in plan.reacting:
                x, reach = self.x[i], flow.REACH * sqrt(variance)
                ends = at_least(x + at_most(shift, 0.0) - reach, 0.0), x + at_least(shift, 0.0) + reach
                ranges["species", i] = where(coarse[i], ends[0], x), where(coarse[i], ends[1], x)
        window = Window(first.scope, *times, ranges)

        def near(threshold: Expr) -> Value:
            return any_of([coarse[i] for i in threshold.indices("species")]) & unsettled(window, threshold)

        return any_of([in_the_way, *map(near, plan.thresholds)])

    def _move(self, h: Value, after: Value, first: _Point, owed: Value, normals: list[Value], tries: Value) -> _Move:
        slow, quiet = self.n_rules, [0.0] * len(first.slopes)
        if self.plan.flows:
            scout = self._attempt(h, after, first, quiet)
        else:
            scout = _Attempt([h * first.slopes[0]], self.given(0.0), first)
        cubics = list(
            zip([h * k for k in first.slopes], scout.amounts, [h * k for k in scout.last.slopes], strict=True)
        )
        arrives = scout.amounts[slow] >= owed
        share = at_least(flow.share_for(owed, *cubics[slow]) if self.plan.flows else owed / scout.amounts[0], 0.0)
        share = where(arrives & (share < 1.0), share, 1.0)
        sooner = where(share == 1.0, after, at_most(self.t + share * h, after))
        if not self.plan.flows:
            return _Move([share * scout.amounts[0]], first, sooner, arrives, self.no, self.given(5.0))
        too_long = self._too_long(h, after, first, scout, tries)
        sizes = [sqrt(at_least(flow.on_cubic(*cubic, share), 0.0)) for cubic in cubics[slow + 1 :]]
        noise = [*quiet[: slow + 1], *[size * z for size, z in zip(sizes, normals, strict=True)]]
        move = self._attempt(share * h, sooner, first, noise)
        factor = at_least(0.9 * at_least(scout.error, 1e-9) ** (-1 / 3), 0.2)
        refused = (scout.error > 1.0) | too_long | (move.error > flow.GROSS_ERROR)
        most = where(refused & (too_long | (scout.error <= 1.0)), 0.5, 2.0 if self.plan.thresholds else 5.0)
        return _Move(move.amounts, move.last, sooner, arrives, refused, at_most(factor, most))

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
        longest, end = self._partition(rates, proposal), self._end()
        first, noisy = _Point(scope, self.x, self.p, rates, self._slopes(scope, rates)), any_of([self.no, *self.fast])
        if self.job.tau is None:
            patience = self.given(flow.TURNOVER * self.job.epsilon) * walker.next_time
            longest = where(noisy, at_most(longest, patience), longest)
        until_jump = where(remaining > 0.0, flow.AIM * remaining / first.slopes[self.n_rules], 0.0)
        h = at_most(at_most(where(until_jump < proposal, until_jump, proposal), longest), end - t)

        bad = self.negative(rates) | not_finite([*first.slopes, total([self.given(0.0), *rates])])
        stuck, huge = (
            ~(t + proposal > t) | (self.chatter > flow.MOST_CHATTER),
            any_of([self.no, *[self.x[i] > LARGEST_COUNT for i in plan.reacting]]),
        )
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
        amounts, last, after, arrives, refused, factor = self._move(
            h, where(h >= end - t, end, t + h), first, remaining, normals, tries
        )
        accepted, hazard = tries & ~refused, amounts[self.n_rules]
        longer = at_most(
            where(factor < 1.0, h * factor, at_least(h * factor, plan.regrowth * proposal)), self.last_time
        )
        x, p = self._moved(amounts, accepted)
        jumps = accepted & (arrives | (hazard >= remaining))
        x, which = self._jump(jumps, u, last, x, after)
        remaining = where(accepted, remaining - hazard + where(jumps, exponential, 0.0), remaining)
        walker.set(rows, [1.0, remaining, where(accepted, longer, where(tries, h * factor, proposal))])
        walker.time = where(accepted & walker.running, after, walker.time)
        x, p = (
            [where(accepted, new, old) for new, old in zip(*pair, strict=True)] for pair in ((x, x_now), (p, p_now))
        )
        self.keep(x, p)
        return [walker.time, where(accepted, which, what), *x] * logged
