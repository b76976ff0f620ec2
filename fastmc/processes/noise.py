"""The Brownian increments of a step: drawn from the path's stream, or given by the user."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine import checks
from ..engine.drivers.clock import Grid
from ..engine.drivers.lockstep import Tick
from ..engine.frontend.per_path import PerPath
from ..engine.lanes.graph import WORD, Value, lookup


class Noise(NamedTuple):
    dw: Sequence[Value]
    z: Sequence[Value]  # the same, over their standard deviation
    bend: Sequence[Value] = ()  # how far W is from the mean of its ends at the middle of the step, if that is known


def scaled(z: Sequence[Value], root_h: Value) -> Noise:
    return Noise([root_h * normal for normal in z], z)


def given(tick: Tick, increments: np.ndarray, first: int) -> Noise:
    """This tick's part of an array of (paths, steps, noises), whose first row is for path `first`."""
    _, steps, noises = increments.shape
    row, steps_in_a_row = tick.path - tick.graph.parameter(first, WORD), tick.graph.parameter(steps, WORD)
    dw = [lookup(increments, (row * steps_in_a_row + tick.index) * noises + k) for k in range(noises)]
    return Noise(dw, [entry / tick.root_h for entry in dw])


def as_array(noise: Any) -> np.ndarray:
    return checks.numeric("noise", noise.rows if isinstance(noise, PerPath) else noise)


def checked(noise: np.ndarray, grid: Grid, noises: int, first: int, count: int) -> np.ndarray:
    """The rows of a run's paths, as (paths, steps, noises). As with `per_path`, those of all paths may be given."""
    if first > 0 and noise.ndim and len(noise) >= first + count:
        noise = noise[first : first + count]
    wanted = count, grid.count_steps(), noises
    if noise.shape != wanted and (*noise.shape, 1) != wanted:
        axes = ("n_paths", "n_steps", "n_noises")[: 2 + (noises > 1)]
        raise ValueError(
            f"noise must have shape {wanted[: len(axes)]}, which is ({', '.join(axes)}), not {noise.shape}. Give the "
            "increment of W over each step, and not W itself; an output time between two steps makes one step more"
        )
    if noise.size and not np.isfinite([noise.min(), noise.max()]).all():
        checks.reals("noise", noise)  # which names the entry
    return np.ascontiguousarray(noise, float).reshape(wanted)
