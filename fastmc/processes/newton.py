"""The equation of an implicit step, y = target + h·drift(t, y), solved in lanes. `reference.newton` has the method."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from ..engine.lanes import linear
from ..engine.lanes.graph import FLAG, REAL, WORD, Value, any_of, at_least, dot, fma, isfinite, where, zero
from ..engine.lanes.loops import Loop, repeat
from ..reference.newton import ATTEMPTS, RESIDUAL, ROUNDING, SHORTEST, SMALL_MOVE
from .terms import Terms


def _all_within(values: Sequence[Value], limits: Sequence[Value]) -> Value:
    return ~any_of([~(abs(value) <= limit) for value, limit in zip(values, limits, strict=True)])


def _stable(i: Value, row: Sequence[Value]) -> list[Value]:
    """Row i of the matrix, with the sign of its diagonal changed if that is negative and dominant."""
    grows = reduce(Value.__add__, [where(i == j, entry, abs(entry)) for j, entry in enumerate(row)]) < 0.0
    return [where(grows & (i == j), -entry, entry) for j, entry in enumerate(row)]


def damping(terms: Terms, t: Value, h: Value, y: Sequence[Value]) -> list[Value]:
    """The factor by which a step that ends at y shrinks each component's own noise."""

    def with_row(i: Value, *diagonal: Value) -> list[Value]:
        pairs = enumerate(zip(terms.slopes(t, y, i), diagonal, strict=True))
        return [i + 1, *[where(i == j, slope, old) for j, (slope, old) in pairs]]

    _, *diagonal = repeat(terms.active, [zero(h.graph, WORD), *y], lambda i, *_: i < len(y), with_row)
    return [at_least(fma(-h, slope, 1.0), 1.0) for slope in diagonal]


def solve(
    terms: Terms, t: Value, h: Value, target: Sequence[Value], guess: Sequence[Value]
) -> tuple[list[Value], Value]:
    """The root, and the lanes in which none was found."""
    graph, loop = h.graph, Loop(terms.active)
    y = [loop.carry(entry) for entry in guess]  # the best point so far
    move = [loop.carry(graph.convert(0, REAL)) for _ in guess]  # Newton's, from there
    error = [loop.carry(graph.convert(0, REAL)) for _ in guess]  # the residual there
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
    not_reversed = isfinite(size) & (dot(residual, error) > 0.0)
    taken = done | not_reversed | (size < best)

    def row(i: Value) -> list[Value]:
        return _stable(i, [fma(-h, slope, i == j) for j, slope in enumerate(terms.slopes(t, trial, i))])

    newer, backwards = linear.solve(loop.alive & taken & ~done, row, residual)
    for k, (step, rest) in enumerate(zip(newer, residual, strict=True)):
        loop.follow(y[k], where(taken, trial[k], y[k]))
        loop.follow(move[k], where(taken, where(isfinite(step), where(backwards, -step, step), rest), move[k]))
        loop.follow(error[k], where(taken, rest, error[k]))
    stuck = (share <= SHORTEST) & isfinite(size)
    loop.follow(best, where(taken, size, where(stuck, math.inf, best)))
    loop.follow(share, where(taken | stuck, 1.0, 0.5 * share))
    loop.follow(attempts, attempts + 1)
    loop.follow(solved, done)
    results = loop.close(~solved & (attempts < ATTEMPTS))
    return [results[entry.index] for entry in y], ~results[solved.index]
