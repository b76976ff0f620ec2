"""Rejection SSA with composition-rejection (Thanh, Zunino and Priami, 2015), for large networks.

Each count has an interval around it, and each rate is bounded over those intervals by a power of two. Reactions with
the same bound form a group. A trial picks a reaction in proportion to its bound, and fires it with probability
rate / bound. Bounds change only when a count leaves its interval, so an event costs about the same in any network.
"""

from typing import Any

import numpy as np

from ...engine.control import Control
from ...engine.draws import scalar_draws
from ...engine.drivers.refill import FINISHED
from ...engine.drivers.status import FAILED, RUNNING, STATUS, STOPPED
from ...engine.lanes import jit
from ...engine.scheduling.job import Kernel
from ...reference.events import Events
from ...reference.streams import Streams
from ..model import inputs
from ..model.model import BAD_EVENT, BAD_RATE, OUT_OF_EVENTS
from ..model.tables import interpret, tabulate

_GROUPS, _LOWEST = 256, -128  # group g has the bound 2^(g + _LOWEST)
_SPREAD, _SLACK = 0.1, 3.0  # an interval is the count ± (this share of it + this)


@jit.inline
def _rate(j: int, net: Any, counts: Any, constants: Any, p: int, stack: int) -> float:
    """Reaction j's propensity, at the counts at address `counts`."""
    factors_at = jit.words_at(net[0])
    factors = jit.words_at(net[1])
    changes_at = jit.words_at(net[2])
    changes = jit.words_at(net[3])
    code_at, x, rate = jit.words_at(net[6]), jit.reals_at(counts), constants[j]
    for k in range(changes_at[j], changes_at[j + 1]):
        if x[changes[2 * k]] + changes[2 * k + 1] < 0:
            return 0.0
    if code_at[j] < code_at[j + 1]:
        return interpret(net[7], code_at[j], code_at[j + 1], 0.0, counts, p, stack)
    for k in range(factors_at[j], factors_at[j + 1]):
        rate *= x[factors[2 * k]] - factors[2 * k + 1]
    return rate


@jit.inline
def _enclose(i: int, x: Any, low: Any, high: Any, exact_below: Any) -> None:
    room = 0.0 if x[i] < exact_below[i] else _SPREAD * x[i] + _SLACK
    low[i], high[i] = max(x[i] - room, min(x[i], exact_below[i])), x[i] + room


@jit.inline
def _regroup(j: int, bound: float, n: int, group: Any, place: Any, sizes: Any, members: Any) -> bool:
    """Move reaction j to the group of its bound. Returns whether it moved."""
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
    return new != old


@jit.kernel
def _advance(
    net: Any, sizes_of: Any, state: Any, work: Any, output: Any, control: int, t: float, horizon: float, budget: int
) -> Any:
    """Run until the horizon or a change of a condition. Returns the status, time, events and outputs made."""
    n_species, n, n_conditions = sizes_of
    x_at, p, constants_at, stream, truths_at = state
    low_at, high_at, group_at, place_at, sizes_at, members_at, totals_at, bounds_at, stack = work
    times_at, n_times, recorded, out_at, log_at = output
    changes_at = jit.words_at(net[2])
    changes = jit.words_at(net[3])
    readers_at = jit.words_at(net[4])
    readers = jit.words_at(net[5])
    code_at, exact_below, watched = jit.words_at(net[6]), jit.reals_at(net[8]), jit.words_at(net[9])
    x = jit.reals_at(x_at)
    low = jit.reals_at(low_at)
    high = jit.reals_at(high_at)
    constants = jit.reals_at(constants_at)
    group = jit.words_at(group_at)
    place = jit.words_at(place_at)
    sizes = jit.words_at(sizes_at)
    members = jit.words_at(members_at)
    totals = jit.reals_at(totals_at)
    bounds = jit.reals_at(bounds_at)
    truths = jit.words_at(truths_at)
    times = jit.reals_at(times_at)
    out, log, rng = jit.words_at(out_at), jit.reals_at(log_at), (jit.words_at(stream), 1)

    for g in range(_GROUPS):
        sizes[g] = 0
    for i in range(n_species):
        _enclose(i, x, low, high, exact_below)
    top, bottom = 0, _GROUPS - 1
    for j in range(n):
        group[j], bound = -1, _rate(j, net, high_at, constants, p, stack)
        if not 0 <= bound < bounds[_GROUPS - 1]:
            return BAD_RATE, t, 0, recorded
        if _regroup(j, bound, n, group, place, sizes, members):
            top, bottom = max(top, group[j]), min(bottom, group[j])
    events, moved, total = 0, True, 0.0
    while True:
        if moved:
            while top > 0 and sizes[top] == 0:
                top -= 1
            moved, total, totals[top + 1] = False, 0.0, 0.0
            for g in range(top, bottom - 1, -1):
                total += sizes[g] * bounds[g]
                totals[g] = total
        product, wait, j = 1.0, 0.0, -1
        while total > 0 and j < 0:  # trials wait exponential times, which add up to minus the log of a product
            product *= scalar_draws.uniform(rng)
            target, g = scalar_draws.uniform(rng) * total, top
            while totals[g] <= target:
                g -= 1
            j = members[g * n + min(int((target - totals[g + 1]) * bounds[_GROUPS + g]), sizes[g] - 1)]
            if not scalar_draws.uniform(rng) * bounds[g] < _rate(j, net, x_at, constants, p, stack):
                j = -1
            if j >= 0 or product < 1e-200:
                product, wait = 1.0, wait - scalar_draws.log_of_uniform(product)
                if t + wait / total > horizon or jit.stopped(control):
                    break
        after = t + wait / total if total > 0 else np.inf
        while recorded < n_times - 1 and times[recorded] < min(after, horizon):
            for i in range(n_species):
                out[recorded * n_species + i] = x[i]
            recorded += 1
        if after > horizon or jit.stopped(control):
            return RUNNING, horizon, events, recorded
        if events >= budget:
            return OUT_OF_EVENTS, t, events, recorded
        if log_at:
            log[2 * events], log[2 * events + 1] = after, j
        t, events, look = after, events + 1, 0
        for k in range(changes_at[j], changes_at[j + 1]):
            x[changes[2 * k]] += changes[2 * k + 1]
            look |= watched[changes[2 * k]]
        for k in range(changes_at[j], changes_at[j + 1]):
            if not low[changes[2 * k]] <= x[changes[2 * k]] <= high[changes[2 * k]]:
                _enclose(changes[2 * k], x, low, high, exact_below)
                look |= 2 << min(k - changes_at[j], 60)
        for c in range(n_conditions * (look & 1)):
            if (interpret(net[7], code_at[n + c], code_at[n + c + 1], t, x_at, p, stack) != 0) != truths[c]:
                return STOPPED, t, events, recorded
        for k in range(changes_at[j], changes_at[j + 1] * (look > 1)):
            if look >> min(k - changes_at[j], 60) & 2:
                for at in range(readers_at[changes[2 * k]], readers_at[changes[2 * k] + 1]):
                    reader = readers[at]
                    bound = _rate(reader, net, high_at, constants, p, stack)
                    if not 0 <= bound < bounds[_GROUPS - 1]:
                        return BAD_RATE, t, events, recorded
                    if _regroup(reader, bound, n, group, place, sizes, members):
                        moved, top = True, max(top, group[reader])
                        bottom = min(bottom, group[reader]) if group[reader] >= 0 else bottom


def _addresses(*arrays: np.ndarray) -> tuple[int, ...]:
    return tuple(array.ctypes.data for array in arrays)


class RejectionSsa:
    """The kernel. Compiled code runs between events, which are few, and Python fires them."""

    def __init__(self, job: Any, control: Control) -> None:
        self.job, self.model, self.control = job, job.model, control
        tables, self.constants = tabulate(job.model)
        self.tables = tables._replace(watched=tables.watched.astype(np.int64))
        self.net = _addresses(*self.tables)
        self.sizes = len(job.model.species), len(job.model.channels), len(job.model.conditions)
        self._latest: tuple[bytes, np.ndarray] = (b"?", np.zeros(0))

    def _constants(self, p: np.ndarray) -> np.ndarray:
        key, values = self._latest
        if key != p.tobytes():
            scope = self.model.scope(0.0, None, p)
            key, values = self._latest = p.tobytes(), np.array([scope(c) for c in self.constants], float)
        return values

    def _workspace(self) -> list[np.ndarray]:
        species, n, _ = self.sizes
        powers = 2.0 ** np.arange(_LOWEST, _LOWEST + _GROUPS)
        sizes = species, species, n, n, _GROUPS, _GROUPS * n, _GROUPS + 1  # most members are never touched
        return [*map(np.empty, sizes), np.append(powers, 1 / powers), np.empty(len(self.tables.code) + 1)]

    def kernel(self) -> Kernel:
        def run(first: int, out: np.ndarray) -> np.ndarray:
            ends, work = np.zeros((2 + self.sizes[0] + len(self.job.rows), len(out))), self._workspace()
            for k, stream in enumerate(Streams(self.job.seed, first + np.arange(len(out))).state.T):
                ends[:, k] = self.path(first + k, stream.copy(), out[k], work)
                if self.control.stopped or (ends[STATUS, k] >= FAILED and self.control.gives_up):
                    break
            return ends

        return run

    def path(
        self, path: int, stream: np.ndarray, out: np.ndarray, work: list[np.ndarray], log: Any = None
    ) -> list[float]:
        """Returns its column of `ends`. If there is a `log`, rows of time, reaction and counts are added to it."""
        job, model = self.job, self.model
        x, p = (inputs.table(columns, path - job.first, 1)[0] for columns in job.inputs)
        t, left, recorded, status, events, last_time = 0.0, job.max_events + 1, 0, RUNNING, Events(model), job.times[-1]
        with np.errstate(all="ignore"):
            while status == RUNNING and not self.control.stopped:
                scope, left = model.scope(np.float64(t), x, p), left - 1
                if left < 0:
                    status = OUT_OF_EVENTS
                elif due := events.next(t, x, p):
                    status = RUNNING if events.assign(*due, x, p) else BAD_EVENT
                    if log is not None:
                        log.append(np.array([[t, -1 - due[0], *x]]))
                elif model.until is not None and scope.holds(model.until):
                    status = STOPPED
                elif t >= last_time:
                    status = FINISHED
                else:
                    horizon = min([last_time, *[c for c in map(scope, model.instants) if c > t]])
                    after = model.scope(np.nextafter(t, np.inf), x, p)  # `t == 5` holds for an instant only
                    truths = np.array([after.holds(condition) for condition in model.conditions], np.int64)
                    events.held = [bool(now and later) for now, later in zip(events.held, truths, strict=False)]
                    status, t, fired, recorded = self._run(
                        x, p, stream, truths, work, out, recorded, (t, float(horizon), left), log
                    )
                    status, left = RUNNING if status == STOPPED else status, left - fired
        out[recorded:] = x
        return [status, t, *x, *p[job.rows]]

    def _run(
        self, x: Any, p: Any, stream: Any, truths: Any, work: Any, out: Any, recorded: int, span: Any, log: Any
    ) -> Any:
        constants = self._constants(p)

        def advance(x: np.ndarray, stream: np.ndarray, log_at: int) -> Any:
            output = self.job.times.ctypes.data, len(out), recorded, out.ctypes.data, log_at
            state = _addresses(x, p, constants, stream, truths)
            return _advance(self.net, self.sizes, state, _addresses(*work), output, self.control.address, *span)

        if log is None:
            return advance(x, stream, 0)
        fired, before = np.empty((advance(x.copy(), stream.copy(), 0)[2], 2)), x.copy()  # a rehearsal counts them
        log.append(self.job.log_memory(len(fired)))
        result = advance(x, stream, fired.ctypes.data)
        log[-1][:, :2], log[-1][:, 2:] = fired, before + np.cumsum(self.model.changes[fired[:, 1].astype(int)], axis=0)
        return result

    def logged(self, path: int) -> tuple[list[np.ndarray], np.ndarray]:
        log: list[np.ndarray] = []
        stream = Streams(self.job.seed, np.array([path])).state[:, 0].copy()
        out = np.empty((1, self.sizes[0]), np.int64)
        return log, np.array(self.path(path, stream, out, self._workspace(), log))
