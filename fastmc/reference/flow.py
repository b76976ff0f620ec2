"""A network with a continuous part, one path at a time: rate rules, the hybrid method and the Langevin equation.

A step integrates three things together: the ruled variables, the total hazard of the slow reactions, and the extent of
each fast one. It first *scouts* with no noise. That alone decides whether the step is taken, since to redo a step
because of its noise would bias the noise. The scout also gives the size of each fast reaction's noise, and the moment
at which the hazard uses up an exponential draw. The step then *moves* as far as that moment, with the noise as a
steady force, and a slow reaction fires. What the hazard misses the draw by is carried to the next.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from ..plain_draws.generator import Generator
from ..status import Status
from .events import BadDelay, Events

LARGE, BUSY = 100, 10  # a fast reaction changes only counts of so many firings, and fires so often in a step
TURNOVER = 8  # a step replaces at most this many times epsilon of any species, or of the time until the next output
TIGHT = 1e-7  # the error that a step aims at. Where there is noise, that is a power of epsilon
EXTENT_TOLERANCE = 3  # times epsilon, of the standard deviation of its firings
GROSS_ERROR = 1000.0  # of a move, as when its noise stirs up a stiff rule
AIM = 2.0  # a scout goes at most this many times as far as the next jump seems to be
NEAR = 1e-10  # of the time, to which the change of a switch is found
# Bounds may be too loose ever to settle a switch. After so many doubts in a row, they hold a step to no less than this
# share of the run.
MOST_DOUBTS, COARSE = 200, 1e-3
MOST_CHATTER, BRIEF = 1000, 1e-6  # changes of switches with no step of that share of the time between them
REACH = 3.0  # standard deviations of its noise, that a step keeps between a count and its threshold
ERROR_WEIGHTS = (-5 / 72, 1 / 12, 1 / 9, -1 / 8)


def on_cubic(first: Any, whole: Any, last: Any, share: Any) -> Any:
    """What changes by `whole` in a step, and by `first` and `last` at the speeds of its ends, after a share of it."""
    return share * (first + share * (3 * whole - 2 * first - last + share * (first + last - 2 * whole)))


def share_for(goal: Any, first: Any, whole: Any, last: Any) -> Any:
    """The inverse of `on_cubic`. Error control keeps that near a parabola, so one of Newton's steps is enough."""
    share = 2 * goal / (first + np.sqrt(abs(first * first + 4 * (whole - first) * goal)))
    speed = first + share * (2 * (3 * whole - 2 * first - last) + 3 * share * (first + last - 2 * whole))
    return share - (on_cubic(first, whole, last, share) - goal) / speed


class _Attempt(NamedTuple):
    amounts: np.ndarray
    error: float  # over what is allowed
    slopes: np.ndarray  # at its end, as are these
    scope: Any
    rates: np.ndarray


class Path:
    def __init__(self, job: Any, index: int, x: np.ndarray, p: np.ndarray, rng: Generator, log: Any = None) -> None:
        self.job, self.model, self.plan, self.index, self.rng, self.log = job, job.model, job.flow, index, rng, log
        self.x, self.p, self.t, self.last = x.copy(), p.copy(), np.float64(0), job.times[-1]
        self.proposal: float = self.last  # the length of the next step
        self.doubts = self.chatter = 0
        self.events, self.n_rules = Events(job.model), len(job.model.rules)
        self.pending: list[tuple[float, int]] = []  # delayed reactions
        self.changes, self.remainders = job.model.changes[self.plan.continuous], np.zeros(len(self.plan.continuous))

    def _rates(self, scope: Any, x: np.ndarray) -> np.ndarray:
        model = self.model
        rates = (
            model.custom.at(self.index, x).ravel()
            if model.custom
            else np.array([scope(c.law) for c in model.channels], float)
        )
        if self.job.method != "langevin":
            return model.possible(rates, self.x)
        blocked = (
            (self.x < model.needs).any(axis=1) & [c.delay is not None for c in model.channels] if model.channels else []
        )
        return np.where((rates < 0) & (x < model.needs).any(axis=1) | np.array(blocked, bool), 0.0, rates)

    def _shifted(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, p = self.x + amounts[self.n_rules + 1 :] @ self.changes, self.p.copy()
        for (kind, i), amount in zip(self.model.rules, amounts, strict=False):
            (x if kind == "species" else p)[i] += amount
        return x, p

    def _clipped(self, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x[self.plan.reacting] = x[self.plan.reacting].clip(0)
        return x, p

    def _stage(self, t: Any, amounts: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
        """The slopes, with the scope and the propensities that they come from."""
        x, p = self._clipped(*self._shifted(amounts))
        rates = self._rates(scope := self.model.scope(t, x, p), x)
        rules = [scope(rule) for rule in self.model.rules.values()]
        return np.r_[rules, rates[~self.fast].sum(), np.where(self.fast, rates, 0)[self.plan.continuous]], scope, rates

    def _partition(self, rates: np.ndarray) -> float:
        job, continuous = self.job, self.plan.continuous
        large = ((self.x >= LARGE * abs(self.changes)) | (self.changes == 0)).all(axis=1) | (job.method == "langevin")
        flux = np.maximum(
            *[np.where(large, rates[continuous], 0) @ np.maximum(sign * self.changes, 0) for sign in (1, -1)]
        )
        limits = [TURNOVER * job.epsilon / order * max(self.x[i], 1) / flux[i] for i, order in self.plan.orders.items()]
        longest, self.fast = job.tau or min(limits, default=np.inf), np.zeros(len(rates), bool)
        room = self.proposal if self.plan.thresholds else self.last  # beside a threshold, reactions fire one by one
        self.fast[continuous] = large & ((rates[continuous] * min(longest, room) >= BUSY) | (job.method == "langevin"))
        return longest if self.fast.any() else np.inf

    def _moved(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        extents, whole = amounts[self.n_rules + 1 :], self.job.method == "hybrid"
        if whole:
            sums = self.remainders + extents
            extents[:] = np.rint(sums) * self.fast[self.plan.continuous]
            self.remainders = sums - extents
        if (self._shifted(amounts)[0][self.plan.reacting] < 0).any():
            taken, shares = np.maximum(-self.changes * extents[:, None], 0), np.ones(len(self.x))
            shares[self.plan.reacting] = np.fmin(self.x.clip(0) / taken.sum(axis=0), 1)[self.plan.reacting]
            extents *= np.where(taken > 0, shares, 1).min(axis=1)
            extents[:] = np.trunc(extents) if whole else extents
        return self._clipped(*self._shifted(amounts))

    def _note(self, what: int) -> None:
        if self.log is not None:
            self.log.append((self.t, what, *self.x))

    def _happening(self) -> float | None:
        """Do one thing that takes no time. Returns a status, 0 if it did something, or None."""
        model, t, events = self.model, self.t, self.events
        scope = model.scope(t, self.x, self.p)
        if self.pending and self.pending[0][0] <= t:
            for i, n in model.channels[j := heapq.heappop(self.pending)[1]].late.items():
                self.x[i] += n
            self._note(j)
            events.look(t, scope)
            return 0
        events.look(t, scope)
        if (due := events.take(t, scope)) is not None:
            if not events.assign(*due, self.x, self.p, self.job.method != "langevin"):
                return Status.BAD_EVENT
            self._note(-1 - due[0])
            return 0
        return Status.STOPPED if model.until is not None and scope.holds(model.until) else None

    def _jump(self, scope: Any, rates: np.ndarray, u: float) -> float:
        model = self.model
        partials = np.cumsum(np.where(self.fast | (self.x < model.needs).any(axis=1), 0, rates))
        if len(passed := np.flatnonzero(u * partials[-1] < partials)):
            self.x += self.plan.prompt_changes[j := int(passed[0])]
            if (delay := model.channels[j].delay) is not None:
                if not scope(delay) >= 0:
                    return Status.BAD_DELAY
                heapq.heappush(self.pending, (self.t + scope(delay), j))
            self._note(j)
        return 0

    def _end(self, output: float) -> float:
        instants = [c for c in map(self.model.scope(self.t, self.x, self.p), self.plan.instants) if c > self.t]
        cut = self.plan.cuts[np.searchsorted(self.plan.cuts, self.t, "right")]
        return min(cut, output, self.events.next_time, *[time for time, _ in self.pending[:1]], *instants)

    def _draws(self) -> tuple[float, float, list[float]]:
        return self.rng._exponential(), self.rng._uniform(), [self.rng._normal() for _ in self.plan.continuous]

    def _attempt(self, h: float, after: float, first: np.ndarray, noise: Any) -> _Attempt:
        """Bogacki and Shampine's pair."""
        t, split, epsilon, noisy = self.t, self.n_rules + 1, self.job.epsilon, self.fast.any()
        second = self._stage(t + h / 2, (h * first + noise) / 2)[0]
        third = self._stage(t + 0.75 * h, 0.75 * (h * second + noise))[0]
        amounts = h * (first + (second - first) / 3 + (third - first) * (4 / 9)) + noise
        last = self._stage(max(np.nextafter(after, 0), t), amounts)
        sizes = np.abs(self._ruled()) + abs(amounts[: split - 1]) + self.plan.floors
        allowed = np.r_[
            sizes * np.where(np.array(self.plan.fed, bool) & noisy, max(epsilon**3, TIGHT), TIGHT),
            max(epsilon**2, TIGHT) if noisy else TIGHT,
            EXTENT_TOLERANCE * epsilon * np.sqrt(1 + h * first[split:]),
        ]
        error = np.sum(abs(h * (ERROR_WEIGHTS @ np.array([first, second, third, last[0]]))) / allowed)
        return _Attempt(amounts, np.nan_to_num(error, nan=np.inf), *last)

    def _ruled(self) -> np.ndarray:
        return np.array([(self.x if kind == "species" else self.p)[i] for kind, i in self.model.rules])

    def _too_long(self, h: float, after: float, scope: Any, first: np.ndarray, scout: _Attempt) -> bool:
        """Whether a switch changes within the step or may do so, or noise might carry a count past a threshold."""
        plan, model, n, last_time = self.plan, self.model, self.n_rules, max(np.nextafter(after, 0), self.t)
        whole, ruled = scout.amounts[:n], self._ruled()
        points = ruled + np.array([0 * whole, h * first[:n] / 3, whole - h * scout.slopes[:n] / 3, whole])
        ranges = dict(zip(model.rules, zip(points.min(axis=0), points.max(axis=0), strict=True), strict=True))
        times = np.nextafter(self.t, np.inf), last_time
        unsettled = lambda window, switch: np.subtract(*window(switch)) != 0

        extents, noisy = scout.amounts[n + 1 :], (self.fast[plan.continuous] @ abs(self.changes)) > 0
        watched = [(k, each) for k, each in enumerate(plan.watched) if not noisy[each.indices("species")].any()]
        end = model.scope(last_time, *self._shifted(np.r_[scout.amounts[: n + 1], 0 * extents]))
        changed = [k for k, each in watched if abs(scope(each) - end(each)) > 0]
        crosses, fine = any(k < plan.n_abrupt for k in changed), NEAR * (self.t + COARSE * self.last)
        doubted = bool(changed) or any(unsettled(model.window(scope, *times, ranges), each) for _, each in watched)
        doubted = doubted and not crosses and h > (fine if self.doubts < MOST_DOUBTS else COARSE * self.last)
        self.chatter = self.chatter + (crosses and h <= fine) if h < BRIEF * self.t else self.chatter * crosses
        self.doubts = 0 if crosses else self.doubts + doubted

        shift, variance = extents @ self.changes, abs(extents) @ self.changes**2
        finest = 2 * self.job.epsilon**2 * self.x  # of the variance. The hybrid method can go on to single firings
        coarse = variance > np.where(finest > BUSY, finest, 2 * (self.job.method == "langevin"))
        reach = REACH * np.sqrt(variance)
        low, high = self.x + np.minimum(shift, 0) - reach, self.x + np.maximum(shift, 0) + reach
        ranges |= {("species", i): (max(low[i], 0), high[i]) for i in plan.reacting if coarse[i]}
        window = model.window(scope, *times, ranges)
        near = any(coarse[each.indices("species")].any() and unsettled(window, each) for each in plan.thresholds)
        return crosses and h > fine or doubted or near

    def _step(self, output: float) -> float:
        exponential, u, normals = self._draws()
        t, plan, soon = self.t, self.plan, np.nextafter(self.t, np.inf)
        rates = self._rates(self.model.scope(soon, self.x, self.p), self.x)
        longest, end, slow = self._partition(rates), self._end(output), self.n_rules
        first, scope, _ = self._stage(soon, np.zeros(slow + 1 + len(plan.continuous)))
        if not ((rates >= 0).all() and np.isfinite(rates.sum())):
            return Status.BAD_RATE
        if not np.isfinite(first).all() or t + self.proposal <= t or self.chatter > MOST_CHATTER:
            return Status.BAD_FLOW
        if (self.x[plan.reacting] > 1e15).any():
            return Status.TOO_MANY
        if self.fast.any() and self.job.tau is None:
            longest = min(longest, TURNOVER * self.job.epsilon * output)
        owed = self.remaining
        h = min(AIM * owed / first[slow] if owed > 0 else 0.0, self.proposal, longest, end - t)
        after = end if h >= end - t else t + h
        scout = self._attempt(h, after, first, 0.0)
        too_long = self._too_long(h, after, scope, first, scout)

        cubics, share = (h * first, scout.amounts, h * scout.slopes), 1.0
        if arrives := scout.amounts[slow] >= owed:
            share = np.fmin(np.maximum(share_for(owed, *[each[slow] for each in cubics]), 0), 1)
        after = after if share == 1 else min(t + share * h, after)
        noise = np.r_[np.zeros(slow + 1), np.sqrt(on_cubic(*cubics, share)[slow + 1 :].clip(0)) * normals]
        move = self._attempt(share * h, after, first, noise)

        factor = np.clip(0.9 * max(scout.error, 1e-9) ** (-1 / 3), 0.2, 2 if plan.thresholds else 5)
        if scout.error > 1 or too_long or move.error > GROSS_ERROR:
            self.proposal = h * min(factor, 0.5 if too_long or scout.error <= 1 else 1)
            return 0
        self.proposal = min(h * factor if factor < 1 else max(h * factor, plan.regrowth * self.proposal), self.last)
        jumps = arrives or move.amounts[slow] >= owed
        self.remaining += exponential * jumps - move.amounts[slow]
        (self.x, self.p), self.t = self._moved(move.amounts), np.float64(after)
        return self._jump(move.scope, move.rates, u) if jumps and self.model.channels else 0

    def run(self, out: np.ndarray) -> float:
        """Fill `out` with the counts and the ruled parameters. Returns the status."""
        self.remaining, times = self._draws()[0], self.job.times
        recorded, status, shown = 0, None, lambda: np.r_[self.x, self.p[self.job.rows]][: out.shape[1]]
        for _ in range(self.job.max_events + 1):
            try:
                status = self._happening()
            except BadDelay:
                status = Status.BAD_DELAY
            if status is None:
                if times[recorded] <= self.t < self.last:
                    out[recorded], recorded = shown(), recorded + 1
                status = Status.FINISHED if self.t >= self.last else self._step(times[recorded])
            if status:
                break
        out[recorded:] = shown()
        return status or Status.OUT_OF_EVENTS
