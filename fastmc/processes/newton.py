"""The equation of an implicit step, y = target + h·drift(t, y), solved in lanes. `reference.newton` has the method."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from ..engine.lanes import linear
from ..engine.lanes.graph import FLAG, REAL, Value, any_of, fma, isfinite, where
from ..engine.lanes.loops import Loop
from ..reference.newton import ATTEMPTS, RESIDUAL, ROUNDING, SHORTEST, SMALL_MOVE
from .terms import Terms


def _all_within(values: Sequence[Value], limits: Sequence[Value]) -> Value:
    return ~any_of([~(abs(value) <= limit) for value, limit in zip(values, limits, strict=True)])


def solve(
    terms: Terms, t: Value, h: Value, target: Sequence[Value], guess: Sequence[Value]
) -> tuple[list[Value], Value]:
    """The root, and the lanes in which none was found."""
    graph, loop = h.graph, Loop(terms.active)
    y = [loop.carry(entry) for entry in guess]  # the best point so far
    move = [loop.carry(graph.convert(0, REAL)) for _ in guess]  # Newton's, from there
    best, share, attempts = (loop.carry(graph.convert(x, REAL)) for x in (math.inf, 1, 0))
    solved = loop.carry(graph.convert(False, FLAG))
    terms = replace(terms, active=loop.alive)

    trial = [fma(share, step, old) for step, old in zip(move, y, strict=True)]
    drift = terms.drift(t, terms.inside(trial))
    residual = [fma(h, f, goal - entry) for f, goal, entry in zip(drift, target, trial, strict=True)]
    size = reduce(Value.__add__, map(abs, residual))
    exact = _all_within(residual, [RESIDUAL * (abs(a) + abs(b)) for a, b in zip(trial, target, strict=True)])
    small = _all_within(move, [fma(abs(entry), SMALL_MOVE, ROUNDING) for entry in y])
    done = isfinite(size) & (exact | (small & (size > 0.5 * best)))
    taken = done | (size < best)

    def row(i: Value) -> list[Value]:
        return [fma(-h, slope, i == j) for j, slope in enumerate(terms.slopes(t, trial, i))]

    newer = linear.solve(loop.alive & taken & ~done, row, residual)
    for k, (step, rest) in enumerate(zip(newer, residual, strict=True)):
        loop.follow(y[k], where(taken, trial[k], y[k]))
        loop.follow(move[k], where(taken, where(isfinite(step), step, rest), move[k]))
    stuck = share <= SHORTEST
    loop.follow(best, where(taken, size, where(stuck & isfinite(size), math.inf, best)))
    loop.follow(share, where(taken | (stuck & isfinite(size)), 1.0, 0.5 * share))
    loop.follow(attempts, attempts + 1)
    loop.follow(solved, done)
    results = loop.close(~solved & (attempts < ATTEMPTS))
    return [results[entry.index] for entry in y], ~results[solved.index]
