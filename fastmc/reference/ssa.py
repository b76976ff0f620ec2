"""Gillespie's direct method, with thinning for rates that depend on time, and tau-leaping.

Every step of a path takes an exponential and a uniform, and does one thing: it fires an event, or narrows its
window of time, or moves to the next reaction or to the end of the window. A leap moves the others too.
"""

from typing import Any

import numpy as np

from ..plain_draws.attempts import SMALL_MEAN
from ..plain_draws.generator import Generator
from ..plain_draws.streams import Streams
from ..status import Status
from .events import Events

NARROWEST = 2.0**-100
CRITICAL, WORTHWHILE = 10, 10  # firings left before a reactant runs out; events for which a leap pays


class Paths:
    """The running paths. Each array has a row for each, and rows are dropped as paths end."""

    def __init__(self, job: Any, first: int, x: np.ndarray, p: np.ndarray, out: np.ndarray, log: Any = None) -> None:
        n = len(out)
        self.job, self.model, self.first, self.out, self.log = job, job.model, first, out, log
        self.streams, self.events = Streams(job.seed, first + np.arange(n)), [Events(job.model) for _ in range(n)]
        self.x, self.p = (np.broadcast_to(rows, (n, rows.shape[1])).copy() for rows in (x, p))
        self.row, self.recorded = np.arange(n), np.zeros(n, int)
        self.t, self.width, self.caution = np.zeros(n), np.ones(n), np.ones(n)
        self.ends = np.zeros((2 + x.shape[1] + len(job.rows), n))

    def run(self) -> np.ndarray:
        """Returns each path's status, its last time, and its counts and changing parameters then."""
        step = 0
        while len(self.row):
            status = self.step(step > self.job.max_events)
            over, step = status != 0, step + 1
            for k in np.flatnonzero(over):
                self.out[self.row[k], self.recorded[k] :] = self.x[k]
                self.ends[:, self.row[k]] = status[k], self.t[k], *self.x[k], *self.p[k, self.job.rows]
            for name in ("x", "p", "row", "recorded", "t", "width", "caution") if over.any() else ():
                setattr(self, name, getattr(self, name)[~over])
        return self.ends

    def columns(self, values: Any) -> np.ndarray:
        result = np.zeros((len(self.t), max(len(values), 1)))
        for k, value in enumerate(values):
            result[:, k] = value
        return result

    def possible(self, rates: np.ndarray) -> np.ndarray:
        for j, channel in enumerate(self.model.channels):
            for i, n in channel.needs.items():
                rates[(self.x[:, i] < n) & ~(channel.signed & (rates[:, j] < 0)), j] = 0
        return rates + 0.0

    def rates(self, t: np.ndarray) -> np.ndarray:
        if self.model.custom:
            return self.possible(self.model.custom.batch(self.first + self.row, self.x).reshape(len(t), -1))
        scope = self.model.scope(t, self.x.T, self.p.T)
        return self.possible(self.columns([scope(channel.law) for channel in self.model.channels]))

    def record(self, before: np.ndarray) -> None:
        due = np.minimum(np.searchsorted(self.job.times, before), len(self.job.times) - 1)
        for k in np.flatnonzero(due > self.recorded):
            self.out[self.row[k], self.recorded[k] : due[k]], self.recorded[k] = self.x[k], due[k]

    def fire_events(self, status: np.ndarray) -> np.ndarray:
        fired = np.zeros(len(self.t), bool)
        for k, row in enumerate(self.row) if self.model.events else ():
            if due := self.events[row].next(self.t[k], self.x[k], self.p[k]):
                fired[k] = True
                if not self.events[row].assign(*due, self.x[k], self.p[k]):
                    status[k] = Status.BAD_EVENT
                elif self.log is not None:
                    self.log.append((self.t[k], -1 - due[0], *self.x[k]))
        return fired

    def leap_length(self, leaped: np.ndarray) -> np.ndarray:
        """Cao, Gillespie and Petzold's bound on the change of each count, and one on its turnover."""
        if self.job.tau is not None:
            return self.job.tau * self.caution
        tau, changes = np.full(len(self.t), np.inf), self.model.changes
        for i, order in self.model.orders.items():
            allowed = np.maximum(self.job.epsilon / order * self.x[:, i], 1)
            speeds = (
                abs(leaped @ changes[:, i]),
                leaped @ changes[:, i] ** 2 / allowed,
                leaped @ np.maximum(-changes[:, i], 0) / 4,
            )
            tau = np.minimum(tau, allowed / np.max(speeds, axis=0))
        return tau * self.caution

    def step(self, spent: bool) -> np.ndarray:
        job, model, t, status = self.job, self.model, self.t, np.zeros(len(self.t))
        wait, u = self.streams.exponential(self.row), self.streams.uniform(self.row)
        still = self.fire_events(status)
        scope, last_time = model.scope(t, self.x.T, self.p.T), job.times[-1]
        if model.until is not None:
            status[scope.holds(model.until) & ~still] = Status.STOPPED
        still |= status != 0
        end = np.full(len(t), np.inf)
        for instant in model.instants:
            end = np.where(scope(instant) > t, np.minimum(end, scope(instant)), end)

        if model.timed:
            # Windows end on a binary grid, so that rounding errors in t do not change how many there are.
            tiny = np.maximum(t + NARROWEST, np.nextafter(t, np.inf))
            window_end = (np.floor(t / self.width) + 1) * self.width
            narrowest, end = window_end <= tiny, np.minimum(end, np.maximum(window_end, tiny))
            window = model.window(scope, t, np.where(narrowest, t, np.nextafter(end, 0)))
            low, high = (self.possible(self.columns([window(c.law)[side] for c in model.channels])) for side in (0, 1))
            ceilings = np.maximum(high, 0)
            vague = ~np.isfinite(ceilings.sum(axis=1))
            for condition in model.curved:
                vague |= ~window.settled(condition)
        else:
            ceilings, vague, narrowest = self.rates(t), np.zeros(len(t), bool), False

        exact, leaping = np.ones(ceilings.shape, bool), np.zeros(len(t), bool)
        if job.leaps:
            exact = (self.x[:, None] + CRITICAL * model.changes < 0).any(axis=2)
            tau = self.leap_length(ceilings * ~exact)
            worth = np.minimum(tau, end - t) * (ceilings * ~exact).sum(axis=1)
            leaping = (worth > (WORTHWHILE if job.tau is None else 0)) & (t + tau > t) & ~still
            if model.timed:
                spread = high - low
                vague |= leaping & ~((spread <= 2 * job.epsilon * high) | (spread * (end - t)[:, None] < 0.01)).all(
                    axis=1
                )
        vague &= ~still & np.logical_not(narrowest)
        still, leaping = still | vague, leaping & ~vague
        if job.leaps:
            exact |= ~leaping[:, None]
            self.record(np.where(leaping, np.nextafter(t, np.inf), t))
            leap_end = np.minimum(np.minimum(end, t + tau), job.times[self.recorded])
        else:
            leap_end = end

        ceiling = np.cumsum(ceilings * exact if job.leaps else ceilings, axis=1)[:, -1]
        limit, arrival = np.where(leaping, leap_end, end), t + wait / ceiling
        after, arrives = np.where(still, t, np.minimum(arrival, limit)), (arrival < limit) & ~still
        rates = self.rates(np.minimum(after, last_time)) if model.timed else ceilings
        bad = ~((rates >= 0).all(axis=1) & np.isfinite(rates.sum(axis=1)) & np.isfinite(ceiling)) & ~still
        passed = np.cumsum(rates * exact, axis=1) > (u * ceiling)[:, None]
        chosen, fires = passed.argmax(axis=1), passed[:, -1] & arrives
        change = model.changes[chosen] * fires[:, None] if model.channels else 0 * self.x
        if leaping.any():
            means = (self.rates((t + after) / 2) if model.timed else rates) * ~exact * (after - t)[:, None]
            bad |= leaping & ~(means >= 0).all(axis=1)
            status[leaping & ~bad & ((means.sum(axis=1) > 1e15) | (self.x.max(axis=1) > 1e15))] = Status.TOO_MANY
            change = change + self.leaps(means, leaping & ~bad & (status == 0)) @ model.changes

        status[bad], finished = Status.BAD_RATE, np.where(leaping, t >= last_time, after > last_time)
        status[(status == 0) & finished] = Status.FINISHED
        status[(status == 0) & spent] = Status.OUT_OF_EVENTS
        self.record(np.where(leaping | (status > Status.FINISHED), t, after))
        negative = (self.x + change < 0).any(axis=1)
        moves = (status == 0) & ~negative
        self.caution = np.where(negative, self.caution / 2, np.where(leaping, 1, self.caution))
        if model.timed:
            grows = ~still & ~negative & (after >= window_end)
            self.width = np.where(
                vague | (arrives & ~fires),
                np.maximum(self.width / 2, NARROWEST),
                np.where(grows, 2 * self.width, self.width),
            )
        self.x[moves] += change[moves]
        self.t = np.where(moves, after, np.where(bad & model.timed, np.fmin(after, last_time), t))
        if self.log is not None and moves[0] and fires[0]:
            self.log.append((self.t[0], chosen[0], *self.x[0]))
        return status

    def leaps(self, means: np.ndarray, leaping: np.ndarray) -> np.ndarray:
        firings = np.zeros(means.shape)
        for k in np.flatnonzero(leaping):
            rng = Generator(self.streams.state[:, self.row[k]])
            firings[k] = [rng._poisson(mean, SMALL_MEAN) if mean > 0 else 0 for mean in means[k].tolist()]
            self.streams.state[:, self.row[k]] = np.array(rng.state, np.uint64)
        return firings
