"""Tau-leaping from tables, for large networks. Its leaps are those of `reference.ssa`, with rejection SSA between."""

from typing import Any, NamedTuple

import numpy as np

from ...engine.draws import scalar_draws
from ...engine.lanes import jit
from ...plain_draws.attempts import SMALL_MEAN
from ...reference.ssa import CRITICAL, WORTHWHILE
from ...status import Status
from ..model.model import LARGEST_COUNT
from ..model.tables import HIGHEST, LOWEST, PARTS, VALUE
from .table_path import Net, Path, Position, condition_changed, counts_at, rate, record, run_part


class Leaps(NamedTuple):
    tau: float  # or 0 to choose each
    epsilon: float
    orders: np.ndarray  # of each species, or 0 if nothing reads it
    rates: np.ndarray  # negated for a critical reaction
    sums: np.ndarray  # for each species: its drift, noise and turnover, and its count after the leap


@jit.inline
def _survey(net: Net, path: Path, leaps: Leaps) -> tuple[float, float, float]:
    """The total rate of the reactions that leap and of the critical ones, or NaN, and the longest leap."""
    x, changes_at, changes = jit.reals_at(counts_at(path)), jit.words_at(net.changes_at), jit.words_at(net.changes)
    leaped, critical, tau = 0.0, 0.0, np.inf
    for i in range(net.n_species):
        leaps.sums[i, 0] = leaps.sums[i, 1] = leaps.sums[i, 2] = 0.0
    for j in range(net.n_reactions):
        a, is_critical = rate(j, VALUE, net, path, x), False
        for k in range(3 * changes_at[j], 3 * changes_at[j + 1], 3):
            is_critical |= x[changes[k]] + CRITICAL * changes[k + 1] < 0
        leaps.rates[j] = -a if is_critical else a
        leaped, critical = leaped + (a * (not is_critical) if a >= 0 else np.nan), critical + a * is_critical
        for k in range(3 * changes_at[j], 3 * changes_at[j + 1] * (not is_critical), 3):
            i, n = changes[k], changes[k + 1]
            leaps.sums[i, 0] += a * n
            leaps.sums[i, 1] += a * n * n
            leaps.sums[i, 2] += a * max(-n, 0) / 4
    for i in range(net.n_species):
        if leaps.orders[i]:
            allowed = max(leaps.epsilon / leaps.orders[i] * x[i], 1.0)
            tau = min(tau, allowed / max(abs(leaps.sums[i, 0]), leaps.sums[i, 1] / allowed, leaps.sums[i, 2]))
    return leaped, critical, leaps.tau if leaps.tau else tau


@jit.inline
def _is_steady(net: Net, path: Path, leaps: Leaps, t: float, tau: float) -> bool:
    """Whether time alone changes no rate by much in that leap."""
    registers, x = jit.reals_at(path.registers_at), jit.reals_at(counts_at(path))
    registers[1], registers[2] = t, max(np.nextafter(t + tau, 0.0), t)
    for k in range(net.n_timed):
        high = rate(jit.words_at(net.timed)[k], HIGHEST, net, path, x)
        spread = high - rate(jit.words_at(net.timed)[k], LOWEST, net, path, x)
        if not (spread <= 2 * leaps.epsilon * high or spread * tau < 0.01) or high == np.inf:
            return False
    return True


@jit.inline
def _draw(net: Net, path: Path, leaps: Leaps, tau: float, target: float, rng: Any) -> float:
    """The counts after a leap, in which the critical reaction at `target` fires. Returns the least, or NaN if huge."""
    x, changes_at, changes = jit.reals_at(counts_at(path)), jit.words_at(net.changes_at), jit.words_at(net.changes)
    for i in range(net.n_species):
        leaps.sums[i, 3] = x[i]
    for j in range(net.n_reactions):
        if leaps.rates[j] < 0:
            firings, target = int(0 <= target < -leaps.rates[j]), target + leaps.rates[j]
        else:
            mean = tau * (rate(j, VALUE, net, path, x) if net.n_timed and leaps.rates[j] else leaps.rates[j])
            if not mean < LARGEST_COUNT:
                return np.nan
            firings = scalar_draws.poisson(rng, mean, SMALL_MEAN) if mean > 0 else 0
        for k in range(3 * changes_at[j], 3 * changes_at[j + 1] * (firings > 0), 3):
            leaps.sums[changes[k], 3] += firings * changes[k + 1]
    least = 0.0
    for i in range(net.n_species):
        least = min(least, leaps.sums[i, 3]) if leaps.sums[i, 3] <= LARGEST_COUNT else np.nan
    return least


@jit.lean_kernel
def leap(net: Net, path: Path, leaps: Leaps, start: Position, horizon: float, budget: int) -> Position:
    """Until the horizon or a change of a condition, or for as long as leaps pay."""
    _, t, events, recorded = start
    registers, rng, caution = jit.reals_at(path.registers_at), (jit.words_at(path.stream_at), 1), 1.0
    run_part(net, path, PARTS * net.n_reactions + net.n_conditions)
    while t < horizon and not jit.stopped(path.control_at):
        registers[0], recorded = t, record(net, path, recorded, np.nextafter(t, np.inf))
        leaped, critical, tau = _survey(net, path, leaps)
        if not leaped + critical < np.inf:
            return Position(Status.BAD_RATE.value, t, events, recorded)
        tau, least = min(tau * caution, horizon - t), 0.0 if leaps.tau else WORTHWHILE + net.n_reactions / 8
        while tau * leaped > least and t + tau > t and not _is_steady(net, path, leaps, t, tau):
            tau /= 2
        if not (tau * leaped > least and t + tau > t):
            break
        if events >= budget:
            return Position(Status.OUT_OF_EVENTS.value, t, events, recorded)
        limit, arrival = (
            min(t + tau, horizon, jit.reals_at(path.times_at)[recorded]),
            t + scalar_draws.exponential(rng) / critical,
        )
        after, events = min(limit, arrival), events + 1
        registers[0] = (t + after) / 2
        lowest = _draw(
            net, path, leaps, after - t, scalar_draws.uniform(rng) * critical if arrival < limit else -1.0, rng
        )
        if lowest != lowest:
            return Position(Status.TOO_MANY.value, t, events, recorded)
        caution = caution / 2 if lowest < 0 else 1.0
        if lowest >= 0:
            t = after
            for i in range(net.n_species):
                jit.reals_at(counts_at(path))[i] = leaps.sums[i, 3]
            if condition_changed(net, path, t):
                return Position(Status.STOPPED.value, t, events, recorded)
    return Position(Status.RUNNING.value, t, events, recorded)
