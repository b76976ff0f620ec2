"""The jumps of one step, in lanes. `reference.jumps` has the method."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from ..engine.control import Note
from ..engine.draws.generator import Generator, budget
from ..engine.draws.streams import side_word
from ..engine.draws.variates import Draws
from ..engine.lanes.graph import (
    FLAG,
    REAL,
    WORD,
    Value,
    address_of,
    any_of,
    at_least,
    at_most,
    fma,
    not_finite,
    small_word,
    when,
    where,
)
from ..engine.lanes.loops import Loop, stopped
from ..reference.jumps import FIRST_PLACE, MAX_DRAWS
from ..status import Status
from .path import Path
from .terms import Interval, Terms


class Jumped(NamedTuple):
    path: Path  # as it was before the jump, if that failed
    status: Value  # 0 if the path goes on
    time: Value  # at which that was set


def _stream(side: Value, count: Value) -> Draws:
    place = small_word(count) * 3 + FIRST_PLACE
    return Draws([*[side_word(side, place + k) for k in range(3)], side.graph.convert(1, WORD)])


def started(path: Path, side: Value, is_first_step: Value) -> Path:
    """With the hazard before its first jump, if this is its first step."""
    (hazard,) = when(is_first_step, [_stream(side, path.count).exponential()], [path.hazard])
    return path._replace(hazard=hazard)


def _rates(terms: Terms, t: Value, x: Sequence[Value]) -> tuple[list[Value], Value]:
    """The running totals of the kinds' rates, and whether any is no rate."""
    graph = t.graph
    totals: list[Value] = []
    bad = graph.convert(False, FLAG)
    for given, _ in terms.equation.jumps:
        if isinstance(given, float):
            rate = graph.parameter(given)
        else:
            rate = terms.call(given, t, x).item()
            bad = bad | ~((rate >= 0.0) & (rate < math.inf))
        totals.append(totals[-1] + rate if totals else rate)
    return totals, bad


def _applied(
    terms: Terms, draws: Draws, t: Value, x: Sequence[Value], totals: Sequence[Value]
) -> tuple[list[Value], Value]:
    """The state after a jump of a kind drawn by the rates, and that kind."""
    graph, mark = t.graph, draws.uniform() * totals[-1]
    kind = reduce(Value.__add__, [graph.convert(mark >= total, REAL) for total in totals[:-1]], graph.convert(0, REAL))
    budget_at, new = address_of(graph, budget(MAX_DRAWS, graph.control.gives_up)), list(x)
    for k, (_, apply) in enumerate(terms.equation.jumps):
        chosen = terms.active & (kind == k)
        after = replace(terms, active=chosen).call(apply, Generator(Draws(draws.state), budget_at), t, x)
        new = when(chosen, after.ravel().tolist(), new, rare=False) if len(totals) > 1 else after.ravel().tolist()
    return new, kind


def _absorbed(terms: Terms, x: Sequence[Value]) -> Value:
    beyond = [entry <= low for entry, (low, _) in zip(x, terms.barriers, strict=True) if low is not None]
    beyond += [entry >= high for entry, (_, high) in zip(x, terms.barriers, strict=True) if high is not None]
    return any_of([terms.active.graph.convert(False, FLAG), *beyond])


def jump(terms: Terms, path: Path, time: Interval, side: Value) -> Jumped:
    """Spend the step's hazard. While that is overspent a jump is due, and the excess tells its time."""
    graph, equation = side.graph, terms.equation
    graph.control.notes.append(Note("jumps", unbounded=True))
    totals, bad = _rates(terms, time.t, path.x)
    path = path._replace(hazard=fma(-totals[-1], time.h, path.hazard))
    loop = Loop(terms.active & (path.hazard < 0.0) & ~bad)
    old = path.with_entries([loop.carry(entry) for entry in path.entries])
    totals = [loop.carry(total) for total in totals]
    status, status_time = loop.carry(where(bad, Status.BAD_RATE, 0.0)), loop.carry(time.t)
    terms = replace(terms, active=loop.alive)

    left = -old.hazard / totals[-1]
    now, draws = time.t + time.h - left, _stream(side, old.count + 1.0)
    hazard = draws.exponential()
    landed, kind = _applied(terms, draws, now, old.x, totals)
    allowed = graph.parameter(float(equation.max_jumps))
    too_many = old.count - path.count >= fma(graph.parameter(2.0 * equation.constant_rate), time.h, allowed)
    failed = too_many | not_finite(landed)
    x = [where(failed, before, after) for before, after in zip(old.x, terms.inside(landed), strict=True)]
    absorbed = _absorbed(terms, x)
    new_totals, bad = _rates(replace(terms, active=loop.alive & ~failed & ~absorbed), now, x)
    new = Path(
        x,
        [at_most(a, b) for a, b in zip(old.lowest, x, strict=False)],
        [at_least(a, b) for a, b in zip(old.highest, x, strict=False)],
        fma(-new_totals[-1], left, hazard),
        where(failed, old.count, old.count + 1.0),
    )
    failure = where(too_many, Status.TOO_MANY_JUMPS, kind + Status.BAD_JUMP)
    outcome = where(failed, failure, where(absorbed, Status.STOPPED, where(bad, Status.BAD_RATE, 0.0)))

    carried, following = [*old.entries, *totals, status, status_time], [*new.entries, *new_totals, outcome, now]
    for pair in zip(carried, following, strict=True):
        loop.follow(*pair)
    wanted = ~stopped(graph.parameter(graph.control.address, WORD), loop.alive)
    results = loop.close((old.hazard < 0.0) & (status == 0.0), wanted)
    path = path.with_entries([results[entry.index] for entry in old.entries])
    return Jumped(path, results[status.index], results[status_time.index])
