"""From a user's function of one array to a lane program that gives its value and its gradient."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .. import checks
from ..control import Control, Note
from ..errors import NotDifferentiableError
from ..lanes import jit
from ..lanes.graph import FLAG, WORD, Graph, where
from ..lanes.program import Program
from ..lanes.routine import Routine
from .calling import Call, Layout
from .functions import UserFunction
from .values.flow import Declined

if TYPE_CHECKING:
    from .vectorising import Vectorised

REMEDY = "Write that part with arithmetic, loops and NumPy's common functions, or use mc.metropolis, which needs none"


@lru_cache(maxsize=64)
def _with_gradient(routine: Routine) -> Routine:
    from ..lanes.derivatives.reverse import with_gradient

    return with_gradient(routine, 1)


def _differentiated(function: UserFunction, shape: tuple[int, ...]) -> "Vectorised":
    try:
        if jit.disabled():
            raise Declined("NUMBA_DISABLE_JIT is set")
        plain = function.in_lanes(Layout(False, (shape,), fetched=True))
    except Declined as declined:
        raise NotDifferentiableError(f"{function.name} has no gradient because {declined.reason}. {REMEDY}") from None
    routine = _with_gradient(plain.routine)
    return replace(plain, routine=routine, parameters=[plain.parameters[slot] for slot in routine.slots], shape=(3,))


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
