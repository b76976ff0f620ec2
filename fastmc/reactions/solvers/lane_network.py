"""What every step of a network in lanes needs: its state, its propensities, and firing one reaction."""

import functools
from collections.abc import Sequence

import numpy as np

from ...engine.drivers.refill import Walker
from ...engine.lanes.graph import FLAG, WORD, Value, any_of, from_bits, to_bits, where
from ..model.expressions import Scope
from ..model.model import Channel
from ..model.tables import monomial
from .problem import Problem

_FIELDS, _BIAS = 13, 8  # changes from -7 to 7 in the 52 bits of a mantissa


def next_float(t: Value, step: int = 1) -> Value:
    return from_bits(to_bits(t) + step)


def total(values: Sequence[Value]) -> Value:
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


def _needs_no_check(job: Problem, channel: Channel) -> bool:
    """Whether the law is mass action: never negative, and zero wherever the reaction could not fire."""
    form = None if job.model.custom else monomial(channel.law)
    if form is None or set(form[0].indices("parameter")) & set(job.model.assigned):
        return False
    with np.errstate(all="ignore"):
        sound = np.all(Scope(0.0, None, job.inputs.parameters)(form[0]) >= 0)
    return bool(sound) and all((i, n - 1) in form[1] for i, n in channel.needs.items())


def fired(x: Sequence[Value], changes: np.ndarray, passed: list[Value]) -> list[Value]:
    """Apply the first row of `changes` that has `passed`, if any has."""
    x, moved = list(x), np.flatnonzero(changes.any(axis=0))
    if _worth_packing(changes[:, moved]):
        for k in range(0, len(moved), _FIELDS):
            group = moved[k : k + _FIELDS].tolist()
            for i, change in zip(group, _picked(changes[:, group], passed), strict=True):
                x[i] = x[i] + change
        return x
    for j, row in enumerate(changes):
        fires = passed[j] & ~passed[j - 1] if j else passed[j]
        for i in np.flatnonzero(row).tolist():
            x[i] = x[i] + where(fires, float(row[i]), 0.0) if row[i] > 0 else x[i] - where(fires, float(-row[i]), 0.0)
    return x


class NetworkStep:
    """Its rows are the counts, the parameters that are in `job.rows`, and then some that start at 0."""

    def __init__(self, job: Problem, walker: Walker) -> None:
        self.job, self.model, self.walker, self.graph = job, job.model, walker, walker.graph
        self.t, self.given, n = walker.time, walker.graph.parameter, len(job.model.species)
        self.x, self.changing = (
            walker.values[:n],
            walker.values[n:] + walker.take(n + len(job.rows) - len(walker.values)),
        )
        self.p = [self.given(float(values[0])) for values in job.inputs.parameters]
        for j, row in zip(job.rows, self.changing, strict=True):
            self.p[j] = row
        self.last_time, self.no = self.given(float(job.times[-1])), self.graph.convert(False, FLAG)
        self.scope = Scope(self.t, self.x, self.p, self.given)
        self._safe = {id(channel) for channel in self.model.channels if _needs_no_check(job, channel)}

    def is_safe(self, channel: Channel) -> bool:
        return id(channel) in self._safe

    def short(self, channel: Channel, firings: int = 1) -> Value:
        return any_of([self.no, *[self.x[i] < n * firings for i, n in channel.needs.items()]])

    def possible(self, rates: Sequence[Value]) -> list[Value]:
        """With 0 for each reaction that cannot fire."""
        blocked = lambda channel, a: self.short(channel) & (a >= 0.0) if channel.signed else self.short(channel)
        pairs = zip(self.model.channels, rates, strict=True)
        return [a if self.is_safe(c) else where(blocked(c, a), 0.0, a) for c, a in pairs] or [self.given(0.0)]

    def laws(self, scope: Scope, x: Sequence[Value]) -> list[Value]:
        if self.model.custom:
            return self.model.custom.lanes(self.walker.running, self.walker.path, np.array(x, object)).ravel().tolist()
        return [scope(channel.law) for channel in self.model.channels]

    def negative(self, rates: Sequence[Value]) -> Value:
        pairs = zip(self.model.channels, rates, strict=False)
        return any_of([self.no, *[~(a >= 0.0) for channel, a in pairs if not self.is_safe(channel)]])

    def spent(self) -> Value:
        """Count the step. Returns whether it is beyond the budget."""
        (steps,) = self.walker.take(1)
        self.walker.set([steps], [steps + 1.0])
        return steps > self.given(float(self.job.max_events))

    def keep(self, x: Sequence[Value], p: Sequence[Value]) -> None:
        self.walker.set(self.x, x)
        self.walker.set(self.changing, [p[j] for j in self.job.rows])
