"""A network with a continuous part, one path at a time: rate rules, the hybrid method and the Langevin equation.

A step integrates three things together, with error control: the ruled variables, the total hazard of the slow
reactions, and the extent of each fast one. A fast reaction's noise is drawn for the whole step, with the size that it
has at the start, and acts as a steady force. A slow reaction fires when the hazard has used up an exponential draw.
Steps aim at that moment, and what they miss it by is carried to the next draw.
"""

import heapq
from typing import Any

import numpy as np

from ..plain_draws.generator import Generator
from ..status import Status
from .events import BadDelay, Events

LARGE, BUSY = 100, 10  # a fast reaction changes only counts of so many firings, and fires so often in a step
TURNOVER = 8  # a step replaces at most this many times epsilon of any species
TIGHT, LOOSE = 1e-7, 1e-3  # the error that a step aims at, without fast reactions and with them
# To redo a step because of its own noise would bias the noise, so a noisy step is redone only for a gross error.
GROSS_ERROR, GROSS_OVERSHOOT = 30.0, 2.0
NEARLY = 0.02  # a noisy step that falls short of a jump by this share of its own hazard has reached it
EXTENT_TOLERANCE = 0.1  # of the standard deviation of its firings
NEAR = 1e-10  # of the run's length, to which the time of a condition is found
ERROR_WEIGHTS = (-5 / 72, 1 / 12, 1 / 9, -1 / 8)


class Path:
    def __init__(self, job: Any, index: int, x: np.ndarray, p: np.ndarray, rng: Generator, log: Any = None) -> None:
        self.job, self.model, self.plan, self.index, self.rng, self.log = job, job.model, job.flow, index, rng, log
        self.x, self.p, self.t, self.last = x.copy(), p.copy(), np.float64(0), job.times[-1]
        self.proposal: float = self.last  # the length of the next step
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
        self.fast[continuous] = large & (
            (rates[continuous] * min(longest, self.last) >= BUSY) | (job.method == "langevin")
        )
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

    def _step(self, output: float) -> float:
        exponential, u, normals = self._draws()
        t, plan, soon = self.t, self.plan, np.nextafter(self.t, np.inf)
        rates = self._rates(self.model.scope(soon, self.x, self.p), self.x)
        longest, end, split = self._partition(rates), self._end(output), self.n_rules + 1
        first, scope, _ = self._stage(soon, np.zeros(split + len(plan.continuous)))
        if not ((rates >= 0).all() and np.isfinite(rates.sum())):
            return Status.BAD_RATE
        if not np.isfinite(first).all() or t + self.proposal <= t:
            return Status.BAD_FLOW
        if (self.x[plan.reacting] > 1e15).any():
            return Status.TOO_MANY
        owed = max(self.remaining, 0.0)
        h = min(np.fmin(owed / first[split - 1], self.proposal), longest, end - t)
        after = end if h >= end - t else t + h
        noise = np.r_[np.zeros(split), np.sqrt(h * first[split:]) * normals]
        second = self._stage(t + h / 2, (h * first + noise) / 2)[0]
        third = self._stage(t + 0.75 * h, 0.75 * (h * second + noise))[0]
        amounts = h * (first + (second - first) / 3 + (third - first) * (4 / 9)) + noise
        last, last_scope, last_rates = self._stage(max(np.nextafter(after, 0), t), amounts)

        tolerance, worst, stretch = (LOOSE, GROSS_ERROR, GROSS_OVERSHOOT) if self.fast.any() else (TIGHT, 1, 1)
        ruled = [(self.x if kind == "species" else self.p)[i] for kind, i in self.model.rules]
        sizes = np.abs(ruled) + abs(amounts[: split - 1]) + plan.floors
        allowed = np.r_[tolerance * sizes, tolerance, EXTENT_TOLERANCE * np.sqrt(1 + h * first[split:])]
        error = np.nan_to_num(
            np.sum(abs(h * (ERROR_WEIGHTS @ np.array([first, second, third, last]))) / allowed), nan=np.inf
        )
        factor, hazard = np.clip(0.9 * max(error, 1e-9) ** (-1 / 3), 0.2, 5), amounts[split - 1]
        crosses = h > NEAR * (t + self.last) and any(scope.holds(c) != last_scope.holds(c) for c in plan.watched)
        overshoots, slack = hazard > stretch * owed + TIGHT, NEARLY * hazard if self.fast.any() else TIGHT
        if error > worst or overshoots or crosses:
            self.proposal = h * min(factor, 0.5 if crosses else owed / hazard if overshoots else 1)
            return 0
        self.proposal = min(h * factor if factor < 1 else max(h * factor, self.proposal), self.last)
        (self.x, self.p), self.t = self._moved(amounts), np.float64(after)
        jumps = self.remaining <= 0 or 0 < hazard >= self.remaining - slack
        self.remaining += exponential * jumps - hazard
        return self._jump(last_scope, last_rates, u) if jumps and self.model.channels else 0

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
