"""What the Brownian bridge of a step does between its ends, in lanes: its extremes, its reflection and its absorption.

Each component has one word of the path's side stream for each step. As a uniform u it gives the bridge's lowest point,
and 1 - u its highest, so walls, barriers and extremes agree with one another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..engine.draws import variates
from ..engine.draws.streams import side_word
from ..engine.lanes import vmath
from ..engine.lanes.graph import FLAG, WORD, Value, any_of, at_least, at_most, fma, isfinite, sqrt, when, where
from ..engine.lanes.loops import repeat
from ..reference.boundaries import FORGETTING, NARROW, WIDEST
from .schemes import Move
from .terms import Range

_OUT_OF_REACH = 19.0  # a bridge touches with probability exp(-2·this) or less, which is below any uniform draw


class Stretch(NamedTuple):
    """Of one component, through a step or a piece of one."""

    end: Value
    lowest: Value
    highest: Value


def _reflected(start: Value, end: Value, variance: Value, word: Value, walls: Range) -> Stretch:
    """A wall pushes the path by as much as its free bridge would have gone beyond, which is exact for one wall."""
    u, gap = variates.uniform(word), end - start
    reach = lambda u: sqrt(fma(gap, gap, -2.0 * variance * vmath.log_normal(u)))
    rise, fall = 0.5 * (reach(u) + gap), 0.5 * (reach(1.0 - u) - gap)  # from each extreme to the end
    raised = end if walls.low is None else at_least(walls.low + rise, end)
    lowered = end if walls.high is None else at_most(walls.high - fall, end)
    if walls.low is None or walls.high is None:
        new = lowered if walls.low is None else raised
    else:  # a path that touches both meets the one that it moves towards last
        new = walls.clip(where(gap > 0.0, at_most(raised, walls.high - fall), at_least(lowered, walls.low + rise)))
    return Stretch(new, walls.clip(at_most(end - rise, new)), walls.clip(at_least(end + fall, new)))


def _in_pieces(start: Value, end: Value, variance: Value, word: Value, walls: Range, entry: Value) -> Stretch:
    """For walls so close that the bridge may cross from one to the other: see `reference.boundaries`."""
    assert walls.low is not None and walls.high is not None
    square = (walls.high - walls.low) ** 2
    kept = at_most(variance, FORGETTING * square)
    share = kept / variance
    gap = fma(share, end - start, sqrt(kept * (1.0 - share)) * variates.normal(side_word(word, 0)))
    pieces = -(-kept / (NARROW * square) // 1.0)

    def piece(left: Value, place: Value, gap: Value, x: Value, lowest: Value, highest: Value) -> list[Value]:
        z = variates.normal(side_word(word, place))
        change = fma(sqrt(kept / pieces * (1.0 - 1.0 / left)), z, gap / left)
        new = _reflected(x, x + change, kept / pieces, side_word(word, place + 1), walls)
        extremes = at_most(lowest, new.lowest), at_least(highest, new.highest)
        return [left - 1.0, place + 2, gap - change, new.end, *extremes]

    initial = [pieces, word.graph.convert(1, WORD), gap, start, start, start]
    return Stretch(*repeat(entry, initial, lambda left, *_: left > 0.0, piece)[3:])


def reflect(move: Move, walls: Sequence[Range], words: Sequence[Value], moving: Value) -> list[Stretch]:
    """Each component's step between its walls, if it has any."""
    stretches = []
    for start, end, variance, wall, word in zip(move.start, move.end, move.variance, walls, words, strict=True):
        stretch = _reflected(start, end, variance, word, wall)
        if wall.low is not None and wall.high is not None:
            close = moving & (variance > NARROW * (wall.high - wall.low) ** 2)
            pieced = _in_pieces(start, end, variance, word, wall, close)
            stretch = Stretch(*[where(close, a, b) for a, b in zip(pieced, stretch, strict=True)])
        stretches.append(stretch)
    return stretches


def reflect_by_halves(
    move: Move, walls: Sequence[Range], early: Sequence[Value], late: Sequence[Value], moving: Value
) -> list[Value]:
    """The end of a step whose `bend` is known. On the words of two finer steps, it meets the walls as they do."""
    middle = [0.5 * (a + b) + bend for a, b, bend in zip(move.start, move.end, move.bend, strict=True)]
    variance = [0.5 * v for v in move.variance]
    pushed = [stretch.end for stretch in reflect(Move(move.start, middle, variance), walls, early, moving)]
    end = [new + (b - old) for new, old, b in zip(pushed, middle, move.end, strict=True)]
    return [stretch.end for stretch in reflect(Move(pushed, end, variance), walls, late, moving)]


def stay_off(move: Move, walls: Sequence[Range]) -> list[Value]:
    """The end of a step beside walls at which the noise dies away: see `reference.boundaries`."""
    ends = []
    for end, centre, shock, variance, wall in zip(move.end, move.centre, move.shock, move.variance, walls, strict=True):
        if wall.low is not None or wall.high is not None:
            above = math.inf if wall.low is None else centre - wall.low
            below = math.inf if wall.high is None else wall.high - centre
            is_low = wall.high is None or wall.low is not None and above < below  # type: ignore[operator]
            gap, sign = where(is_low, above, below), where(is_low, 1.0, -1.0)
            near = variance > NARROW * gap * gap
            spread = vmath.log1p(at_most(variance / (gap * gap), WIDEST))
            growth = vmath.exp(sign * shock * sqrt(spread / variance) - 0.5 * spread)
            (end,) = when(near, [where(near, fma(sign * gap, growth - 1.0, centre), end)], [end], rare=False)
            end = wall.clip(where((gap <= 0.0) & isfinite(end), centre, end))
        ends.append(end)
    return ends


class Absorption(NamedTuple):
    hit: Value
    at_start: Value  # whether the path was on or beyond a barrier already
    end: list[Value]


def absorb(move: Move, barriers: Sequence[Range], words: Sequence[Value], moving: Value) -> Absorption:
    """Whether the bridge touches a barrier. A component that does is put on it."""
    near, began, hits, placed = [], [], [], []
    for old, end, variance, (low, high), word in zip(move.start, move.end, move.variance, barriers, words, strict=True):
        place, beyond, u = end, moving.graph.convert(False, FLAG), variates.uniform(word)
        for barrier, sign, draw in ((high, -1.0, 1 - u), (low, 1.0, u)):
            if barrier is not None:
                before, after = sign * (old - barrier), sign * (end - barrier)
                across = (before <= 0) | (after <= 0)
                touched = across | (draw < vmath.exp(-2 * before * after / variance))
                place, beyond = where(touched & ~beyond, barrier, place), across
                near.append(before * after <= _OUT_OF_REACH * variance)
                began.append(before <= 0)
                hits.append(touched)
        placed.append(place)
    at_start = any_of(began)
    placed = [where(at_start, old, place) for old, place in zip(move.start, placed, strict=True)]
    hit, *placed = when(any_of(near) & moving, [any_of(hits), *placed], [False, *move.end], rare=False)
    return Absorption(hit & moving, at_start, placed)
