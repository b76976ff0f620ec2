"""The derivatives of a user's function, in lanes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .. import checks
from ..control import Control, Note
from ..errors import NotDifferentiableError
from ..lanes import jit
from ..lanes.graph import FLAG, REAL, WORD, Graph, Value, isfinite, where
from ..lanes.program import Program
from ..lanes.routine import Routine
from .calling import Call, Layout
from .functions import UserFunction
from .values.flow import Declined

if TYPE_CHECKING:
    from .vectorising import Vectorised

REMEDY = "Write that part with arithmetic, loops and NumPy's common functions, or use mc.metropolis, which needs none"


_FIRST_ENTRY = 3  # of a routine's inputs: see `vectorise`


@lru_cache(maxsize=64)
def _with_gradient(routine: Routine, of: range, inputs: range) -> Routine:
    from ..lanes.derivatives.reverse import with_gradient

    return with_gradient(routine, of, inputs)


def _extended(plain: "Vectorised", inputs: range = range(0)) -> "Vectorised":
    """Its entries are the plain ones, whether the tape overflowed, the deposits, and the derivatives in `inputs`."""
    return plain.with_routine(_with_gradient(plain.routine, range(1, 1 + math.prod(plain.shape)), inputs))


def jacobian_row(
    function: UserFunction, active: Value, path: Value, t: Value, x: np.ndarray, row: Value
) -> Sequence[Value]:
    """The derivatives in x of one entry of `function(t, x)`, or 0 where there is no finite one. Raises `Declined`."""
    graph, size, first = active.graph, math.prod(function.shape), _FIRST_ENTRY + 1
    compiled = _extended(function.in_lanes(Layout(False, ((), x.shape), for_slopes=True)), range(first, first + x.size))
    weights = [graph.convert(row == k, REAL) for k in range(size)] if size > 1 else []
    doubt, entries, _ = compiled(Call(active, path, (), [t, *x.flat, *weights]))
    overflow, _, *slopes = entries[size:]
    return [where(isfinite(slope) & ~(doubt | overflow), slope, 0.0) for slope in slopes]


def layout_for(shape: tuple[int, ...]) -> Layout:
    return Layout(False, (shape,), fetched=True, for_slopes=True)


def _differentiated(function: UserFunction, shape: tuple[int, ...]) -> "Vectorised":
    if jit.disabled():
        raise NotDifferentiableError("gradients are compiled, and NUMBA_DISABLE_JIT is set; unset it")
    try:
        plain = function.in_lanes(layout_for(shape))
    except Declined as declined:
        raise NotDifferentiableError(f"{function.name} has no gradient because {declined.reason}. {REMEDY}") from None
    return _extended(plain)


def gradient_program(function: UserFunction, shape: tuple[int, ...], control: Control) -> Program:
    """Its inputs are the path, the point's address, and that of the gradient, whose unused entries it leaves alone.

    Its first output is the value, or NaN if only Python could give one.
    """
    graph, compiled = Graph(control), _differentiated(function, shape)
    path, *addresses = (graph.input(row, WORD) for row in range(3))
    doubt, (value, overflow, deposits), _ = compiled(Call(graph.convert(True, FLAG), path, (), addresses))
    control.notes.append(Note(function.name, None, compiled.effort, compiled.unbounded))
    return Program(graph, [where(doubt | overflow, np.nan, value), deposits])


def at_each(program: Program, paths: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value and the gradient at each row of `points`."""
    points, gradients = np.ascontiguousarray(points, float), np.zeros(points.shape)
    offsets = np.arange(len(points)) * points[:1].nbytes
    return program.map(np.array([paths, points.ctypes.data + offsets, gradients.ctypes.data + offsets], np.int64))[
        0
    ], gradients


def confirm(function: UserFunction, path: int, point: np.ndarray, value: float) -> None:
    """Raise unless Python gives that value too. If the function itself raises, that is the error."""
    right = float(function.at(path, point))
    if np.isnan(value) and not np.isnan(right):
        cause = "only Python can make that call, as when an integer passes 64 bits or a loop keeps a million values"
    elif np.isclose(value, right, rtol=1e-6, atol=1e-6, equal_nan=True):
        return
    else:
        cause = f"its compiled form gives {value}, and Python {right}"
    raise NotDifferentiableError(f"{function.name} has no gradient at {checks.show(point)}: {cause}. {REMEDY}")
