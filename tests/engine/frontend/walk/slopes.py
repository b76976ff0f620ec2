"""The gradient of a call beside finite differences, at ordinary points and at ties, zeros and ones."""

import numpy as np

from fastmc.engine.control import Control
from fastmc.engine.errors import NotDifferentiableError
from fastmc.engine.frontend import differentiating
from fastmc.engine.frontend.functions import UserFunction

from .comparing import ROOM, in_python, rows_of_values

_WEIGHTS, _STEP = np.cos(np.arange(ROOM)), 1e-5
_WHOLE = [2, 3, 4, *range(200, 224)]  # the entries of a row that serve as integers


def _slope(function, row, direction):
    """Along a direction, or None unless the function is plainly smooth there."""
    values = np.array([function(row + k * _STEP * direction) for k in (-4, -2, -1, 0, 1, 2, 4)])
    slopes = np.diff(values) / (_STEP * np.array([2, 1, 1, 1, 1, 2]))
    is_smooth = np.ptp(slopes) < 1e-3 * (1 + abs(slopes).max()) and abs(slopes).max() < 1e4 > abs(values).max()
    return (8 * (values[4] - values[2]) - (values[5] - values[1])) / (12 * _STEP) if is_smooth else None


def compare_slopes(case, seed):
    """How many slopes were compared. Raises `AssertionError` if one differs, and gives None if it has no gradient."""
    trial, rng = case.trial(aliases=False), np.random.default_rng(seed)

    def total(row):
        out = trial(None, row)
        return np.where(np.isfinite(out), out, 0.0) @ _WEIGHTS

    def in_numpy(row):
        return np.nan if isinstance(value := in_python(lambda _, row: total(row), row), Exception) else value

    rows, compared = rows_of_values(seed, "float", 16)[:8], 0
    function = UserFunction("f", total, "row")
    function.shape, function.kind = (), "f"
    try:
        program = differentiating.gradient_program(function, rows.shape[1:], Control(), notes_ties=True)
    except NotDifferentiableError:
        return None
    for row in rows:
        value, gradient = differentiating.at_one(program, row)
        directions = rng.normal(size=(3, len(row)))
        directions[:, _WHOLE] = 0
        with np.errstate(all="ignore"):
            slopes = [_slope(in_numpy, row, direction) for direction in directions]
        if np.isfinite(value) and None not in slopes:
            gradient[_WHOLE], compared = 0, compared + 1
            assert np.allclose(directions @ gradient, slopes, 1e-5, 1e-5), (
                f"{directions @ gradient} is not {slopes} at {row[:13]}"
            )
    return compared
