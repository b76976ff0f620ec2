"""Rejection SSA with composition-rejection (Thanh, Zunino and Priami, 2015), for large networks.

Each count has an interval around it, and each rate is bounded over those intervals by a power of two. Reactions with
the same bound form a group. A trial picks a reaction in proportion to its bound, and fires it with probability
rate / bound. Bounds change only when a count leaves its interval, so an event costs about the same in any network.
A rate that depends on time is bounded over a window too, which narrows if its bounds waste many trials.
"""

from typing import Any, NamedTuple

import numpy as np

from ...engine.draws import scalar_draws
from ...engine.lanes import jit
from ...status import Status
from ..model.tables import HIGHEST, PARTS, VALUE
from .table_path import Net, Path, Position, condition_changed, counts_at, rate, record, run_part

_GROUPS, _LOWEST = 256, -128  # group g has the bound 2^(g + _LOWEST)
_SPREAD, _SLACK = 0.1, 3.0  # an interval is the count ± (this share of it + this)
_BOUNDS = 2.0 ** np.arange(_LOWEST, _LOWEST + _GROUPS)
_INVERSES = 1 / _BOUNDS


class Workspace(NamedTuple):
    """Addresses."""

    low: int
    high: int
    group: int  # of each reaction
    place: int  # in its group
    sizes: int
    members: int
    totals: int  # of the bounds, from the top group down


def workspace(net: Net) -> list[np.ndarray]:
    sizes = *[net.n_species] * 2, *[net.n_reactions] * 2, _GROUPS, _GROUPS * net.n_reactions, _GROUPS + 1
    return list(map(np.empty, sizes))  # most members are never touched


@jit.inline
def _enclose(i: int, x: Any, net: Net, work: Workspace) -> None:
    exact_below = jit.reals_at(net.exact_below)[i]
    room = 0.0 if x[i] < exact_below else _SPREAD * x[i] + _SLACK
    jit.reals_at(work.low)[i], jit.reals_at(work.high)[i] = max(x[i] - room, min(x[i], exact_below)), x[i] + room


@jit.inline
def _regroup(j: int, net: Net, path: Path, work: Workspace, top: int, bottom: int) -> tuple[int, int, bool]:
    """Move reaction j to the group of its bound. Returns the top and bottom groups, and whether it moved.

    If it has no bound, the top is past the last group.
    """
    n, group, place = net.n_reactions, jit.words_at(work.group), jit.words_at(work.place)
    sizes, members = jit.words_at(work.sizes), jit.words_at(work.members)
    bound = rate(j, HIGHEST, net, path, jit.reals_at(work.high))
    if not 0 <= bound < _BOUNDS[_GROUPS - 1]:
        return _GROUPS, bottom, True
    new, old = max((scalar_draws.bits_of(bound) >> 52) - 1022 - _LOWEST, 0) if bound > 0 else -1, group[j]
    if new != old:
        if old >= 0:
            sizes[old] -= 1
            last = members[old * n + sizes[old]]
            members[old * n + place[j]], place[last] = last, place[j]
        if new >= 0:
            members[new * n + sizes[new]], place[j] = j, sizes[new]
            sizes[new] += 1
        group[j] = new
    return max(top, new), min(bottom, new) if new >= 0 else bottom, new != old


@jit.inline
def _open_window(
    net: Net, path: Path, work: Workspace, t: float, end: float, top: int, bottom: int
) -> tuple[float, int, int]:
    """Bound the timed reactions from t until `end`, or if they have no bounds there until sooner, which is returned."""
    registers = jit.reals_at(path.registers_at)
    while True:
        registers[1], registers[2], higher = t, max(np.nextafter(end, 0.0), t), top
        for k in range(net.n_timed):
            group, bottom, _ = _regroup(jit.words_at(net.timed)[k], net, path, work, 0, bottom)
            higher = max(higher, group)
        if higher < _GROUPS or not t < (t + end) / 2 < end:
            return end, higher, bottom
        end = (t + end) / 2


@jit.kernel
def advance(
    net: Net, path: Path, work: Workspace, start: Position, horizon: float, budget: int, burst: int
) -> Position:
    """Run until the horizon, a change of a condition, or `burst` events."""
    _, t, events, recorded = start
    n, registers, x = net.n_reactions, jit.reals_at(path.registers_at), jit.reals_at(counts_at(path))
    changes_at, changes = jit.words_at(net.changes_at), jit.words_at(net.changes)
    readers_at, readers = jit.words_at(net.readers_at), jit.words_at(net.readers)
    low, high, totals = jit.reals_at(work.low), jit.reals_at(work.high), jit.reals_at(work.totals)
    sizes, members, rng = jit.words_at(work.sizes), jit.words_at(work.members), (jit.words_at(path.stream_at), 1)

    run_part(net, path, PARTS * n + net.n_conditions)
    for g in range(_GROUPS):
        sizes[g] = 0
    for i in range(net.n_species):
        _enclose(i, x, net, work)
    top, bottom, registers[1], registers[2] = 0, _GROUPS - 1, t, t
    for j in range(n):
        jit.words_at(work.group)[j] = -1
        top, bottom, _ = _regroup(j, net, path, work, top, bottom)
    moved, total, opened, wasted = True, 0.0, t, 0
    end, width = t if net.n_timed else horizon, horizon - t
    while True:
        if t >= end and top < _GROUPS and net.n_timed:
            end, top, bottom = _open_window(
                net, path, work, t, min(max(t + width, np.nextafter(t, np.inf)), horizon), top, bottom
            )
            moved, opened, wasted = True, t, 0
        if top == _GROUPS:
            return Position(Status.BAD_RATE.value, t, events, recorded)
        if moved:
            while top > 0 and sizes[top] == 0:
                top -= 1
            moved, total, totals[top + 1] = False, 0.0, 0.0
            for g in range(top, bottom - 1, -1):
                total += sizes[g] * _BOUNDS[g]
                totals[g] = total
        product, wait, j = 1.0, 0.0, -1
        while total > 0 and j < 0:  # trials wait exponential times, which add up to minus the log of a product
            product *= scalar_draws.uniform(rng)
            target, g = scalar_draws.uniform(rng) * total, top
            while totals[g] <= target:
                g -= 1
            j = members[g * n + min(int((target - totals[g + 1]) * _INVERSES[g]), sizes[g] - 1)]
            if net.n_timed:
                registers[0] = min(t - scalar_draws.log_of_uniform(product) / total, registers[2])
            value = rate(j, VALUE, net, path, x)
            if value < 0:
                return Position(Status.BAD_RATE.value, registers[0], events, recorded)
            if not scalar_draws.uniform(rng) * _BOUNDS[g] < value:
                j = -1
            if j >= 0 or product < 1e-200 or net.n_timed:
                product, wait = 1.0, wait - scalar_draws.log_of_uniform(product)
                if t + wait / total > end or jit.stopped(path.control_at) or net.n_timed:
                    break
        after = t + wait / total if total > 0 else np.inf
        recorded = record(net, path, recorded, min(after, end))
        if (after > end and end >= horizon) or jit.stopped(path.control_at):
            return Position(Status.RUNNING.value, horizon, events, recorded)
        if events >= budget:
            return Position(Status.OUT_OF_EVENTS.value, t, events, recorded)
        if after > end or j < 0:  # only in a window
            t, wasted = min(after, end), wasted + 1
            if after > end:
                width = 2 * (end - opened)
            elif wasted > 16 + net.n_timed:
                width, end = (end - opened) / 4, t
            continue
        if path.log_at:
            jit.reals_at(path.log_at)[2 * events], jit.reals_at(path.log_at)[2 * events + 1] = after, j
        t, events, look, wasted, burst = after, events + 1, 0, wasted - 2, burst - 1
        for k in range(changes_at[j], changes_at[j + 1]):
            x[changes[3 * k]] += changes[3 * k + 1]
            look |= jit.words_at(net.watched)[changes[3 * k]]
        if look and condition_changed(net, path, t):
            return Position(Status.STOPPED.value, t, events, recorded)
        if burst == 0:
            return Position(Status.RUNNING.value, t, events, recorded)
        look = 0
        for k in range(changes_at[j], changes_at[j + 1]):
            if not low[changes[3 * k]] <= x[changes[3 * k]] <= high[changes[3 * k]]:
                _enclose(changes[3 * k], x, net, work)
                look |= 1 << min(k - changes_at[j], 60)
        for k in range(changes_at[j], changes_at[j + 1] * (look > 0)):
            if look >> min(k - changes_at[j], 60) & 1:
                for at in range(readers_at[changes[3 * k]], readers_at[changes[3 * k] + 1]):
                    top, bottom, went = _regroup(readers[at], net, path, work, top, bottom)
                    moved |= went
        if top == _GROUPS and net.n_timed:  # a narrower window may have a bound, so begin again
            return Position(Status.RUNNING.value, t, events, recorded)
