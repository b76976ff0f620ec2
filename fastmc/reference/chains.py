"""Markov chains, random walks and Snakes and Ladders."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..plain_draws.attempts import alias
from ..plain_draws.streams import Streams, below, uniform
from ..status import Status


def chain_move(
    tables: Any, streams: Streams, runs: np.ndarray, step: int, live: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """One draw decides a run of `tables.together` steps, as the digits of one number."""
    state, place = x[:, 0], step % tables.together
    if place == 0:
        runs[live] = alias(streams.word(live), tables.entries, tables.starts[state], tables.bits[state])
    column = runs[live] >> place * tables.digit & 2**tables.digit - 1
    return (column if tables.targets is None else tables.targets[tables.starts[state] + column])[:, None]


def walk_move(directions: Any, streams: Streams, step: int, live: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`directions` is the chance of a step up, or the alias table of +e₀, -e₀, +e₁, …"""
    words = streams.word(live)
    chosen = (
        (uniform(words) >= directions) * 1
        if isinstance(directions, float)
        else alias(words, directions[0], 0, directions[1])
    )
    x[np.arange(len(x)), chosen // 2] += 1 - 2 * (chosen % 2)
    return x


def steps(
    move: Callable[..., np.ndarray],
    stopped: Callable[..., np.ndarray],
    x: np.ndarray,
    times: np.ndarray,
    max_steps: int,
    out: np.ndarray,
) -> np.ndarray:
    """Record x at `times`, which are whole numbers or a single inf. Returns each path's status, stop time and state."""
    status, time, live, j = np.zeros(len(x)), np.zeros(len(x)), np.arange(len(x)), 0
    for step in itertools.count():
        ended = stopped(x[live])
        status[live[ended]], time[live[ended]], live = Status.STOPPED, step, live[~ended]
        if times[j] == step:
            out[:, j], j = x, j + 1
        if j == len(times) or not len(live):
            break
        if step == max_steps:
            status[live], time[live] = Status.FAILED, step
            break
        x[live] = move(step, live, x[live])
    out[:, j:] = x[:, None]
    return np.vstack([status, time, x.T])


def games(
    moves: np.ndarray, start: int, together: int, max_rolls: int, streams: Streams, out: np.ndarray
) -> np.ndarray:
    """Count the rolls to the last square. One word gives `together` rolls, as the digits of one number."""
    goal, faces = len(moves) - 1, moves.shape[1]
    square, out[:] = np.full(len(out), start), 0
    while len(live := np.flatnonzero((square != goal) & (out <= max_rolls))):
        number = below(streams.word(live), faces**together)
        for _ in range(together):
            out[live] += square[live] != goal
            square[live], number = moves[square[live], number % faces], number // faces
    return np.array([2.0 * (out > max_rolls), out])
