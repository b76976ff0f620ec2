"""The derivatives of a user's function, in lanes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..control import Control, Note
from ..errors import NotDifferentiableError
from ..lanes import jit
from ..lanes.graph import FLAG, REAL, WORD, Graph, Value, call, isfinite, when, where
from ..lanes.program import Program
from ..lanes.routine import Routine
from .calling import Call, Layout
from .deferring import python_function
from .functions import UserFunction
from .values.flow import Declined

if TYPE_CHECKING:
    from .vectorising import Vectorised

REMEDY = "Write that part with arithmetic, loops and NumPy's common functions, or use mc.metropolis, which needs none"


_NUDGE = 2.0**-28
_FIRST_ENTRY = 3  # of a routine's inputs: see `vectorise`


@lru_cache(maxsize=64)
def _with_gradient(routine: Routine, of: range, inputs: range, is_careful: bool, notes_ties: bool) -> Routine:
    from ..lanes.derivatives.reverse import Manner, with_gradient

    return with_gradient(routine, of, inputs, Manner(is_careful, notes_ties))


def _extended(plain: "Vectorised", inputs: range, is_careful: bool = False, notes_ties: bool = False) -> "Vectorised":
    """Its entries are the plain ones, whether the tape overflowed, the oddity, and the derivatives in `inputs`."""
    of = range(1, 1 + math.prod(plain.shape))
    return plain.with_routine(_with_gradient(plain.routine, of, inputs, is_careful, notes_ties))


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


def _plain(function: UserFunction, shape: tuple[int, ...]) -> "Vectorised":
    if jit.disabled():
        raise NotDifferentiableError(f"gradients are compiled, and {jit.disabled()}")
    try:
        return function.in_lanes(layout_for(shape))
    except Declined as declined:
        raise NotDifferentiableError(f"{function.name} has no gradient because {declined.reason}. {REMEDY}") from None


class _Redo:
    """What a program calls for a lane whose gradient is not finite. It makes that again with care."""

    def __init__(self, function: UserFunction, shape: tuple[int, ...], control: Control) -> None:
        self._function, self._shape, self._control = function, shape, control
        self._careful: Program | None = None

    def __call__(self, inputs: Any, outputs: Any, stride: int, _: Any) -> None:
        try:
            self._function.needs_careful_gradient = True
            self._careful = self._careful or gradient_program(self._function, self._shape, self._control)
            self._careful.map(np.array([[inputs[row * stride]] for row in range(3)], np.uint64))
        except KeyboardInterrupt:
            self._control.stop()


def gradient_program(
    function: UserFunction, shape: tuple[int, ...], control: Control, notes_ties: bool = False
) -> Program:
    """Its inputs are the path, the point's address, and that of the gradient, whose unused entries it leaves alone.

    Its outputs are the value, or NaN if only Python could give one, and the oddity of `with_gradient`. A gradient that
    is finite is the same with care or without, so it does not matter when a function is found to need that.
    """
    graph, is_careful = Graph(control), function.needs_careful_gradient
    compiled = _extended(_plain(function, shape), range(0), is_careful, notes_ties)
    path, *addresses = (graph.input(row, WORD) for row in range(3))
    doubt, (value, overflow, oddity), _ = compiled(Call(graph.convert(True, FLAG), path, (), addresses))
    value = where(doubt | overflow, np.nan, value)
    if not is_careful:
        is_lost = (oddity != oddity) & isfinite(value)
        address = python_function(graph, _Redo(function, shape, control))
        (oddity,) = when(is_lost, [oddity + call(address, (), is_lost, [path, *addresses], REAL)[0]], [oddity])
    control.notes.append(Note(function.name, None, compiled.effort, compiled.unbounded))
    return Program(graph, [value, oddity])


def _with_oddities(program: Program, paths: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
    points, gradients = np.ascontiguousarray(points, float), np.zeros(points.shape)
    offsets = np.arange(len(points)) * points[:1].nbytes
    addresses = points.ctypes.data + offsets, gradients.ctypes.data + offsets
    values, oddities = program.map(np.array([paths, *addresses], np.int64))
    return values, gradients, oddities


def at_each(program: Program, paths: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """The value and the gradient at each row of `points`."""
    return _with_oddities(program, paths, points)[:2]


def at_one(program: Program, point: np.ndarray) -> tuple[float, np.ndarray]:
    """Like `at_each`, for a program that notes ties.

    A smooth function may be made of parts that are not, such as `max` and `abs`, or the pivots of a determinant. Just
    at a tie their slopes need not add up. So this gradient gives way if those on both sides agree, and it does not.
    """
    (value,), (gradient,), (oddity,) = _with_oddities(program, np.zeros(1, int), point[None])
    if oddity == 0 or not np.isfinite(value):
        return value, gradient
    nudge = _NUDGE * np.where(point == 0, 1.0, point) * np.random.default_rng(0).uniform(1, 2, point.shape)
    values, (before, after) = at_each(program, np.zeros(2, int), np.array([point - nudge, point + nudge]))
    with np.errstate(all="ignore"):
        middle = (before + after) / 2
        is_near = abs(gradient - middle) <= 8 * abs(after - before) + 1e-9 * abs(middle)
    stands = is_near | np.isinf(gradient) | ~np.isfinite(middle) | ~np.isfinite(values).all()
    return value, np.where(stands, gradient, middle)


def confirm(function: UserFunction, path: int, point: np.ndarray, value: float) -> None:
    """Raise unless Python gives that value too. If the function itself raises, that is the error."""
    right = float(function.at(path, point))
    if np.isnan(value) and not np.isnan(right):
        cause = (
            "only Python can make that call, as when an integer passes 64 bits, a loop keeps a million values, or a "
            "library function meets NaN, constant data or a negative weight"
        )
    elif np.isclose(value, right, rtol=1e-6, atol=1e-6, equal_nan=True):
        return
    else:
        cause = f"its compiled form gives {value}, and Python {right}"
    raise NotDifferentiableError(f"{function.name} has no gradient at {checks.show(point)}: {cause}. {REMEDY}")
