"""A step of Steinebach's (2023) Rosenbrock method Rodas5P, which has order 5 and suits stiff equations too.

It needs no history, so an event costs it nothing. Its twin is SciPy's solvers, in `ode`.
"""

from typing import NamedTuple

import numpy as np

from ...engine.lanes import jit
from .slopes import DRIFT, JACOBIAN, SLOPES, Program, run_part


def _lower(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (8 - len(row)) for row in ([], *rows)])


_GAMMA = 0.21193756319429014
_SIXTH = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946]
_POINTS = _lower(
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    *[_SIXTH + [1.0] * ones for ones in range(4)],  # the last is the step's end
)
_COUPLINGS = _lower(
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627],
)  # fmt: skip
_TIMES = np.array([0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1])
_DRIFTS = np.array([_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0])
_CURVE = np.array([
    _POINTS[8],
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])  # fmt: skip
_LEAST_PIVOT = 1e-4  # of what it would be with no Jacobian


class Stepper(NamedTuple):
    y: np.ndarray  # at the step's start
    curve: np.ndarray  # the coefficients that `on_curve` takes
    stages: np.ndarray  # and then the defect in the middle
    drift: np.ndarray  # the slopes' derivatives in the time
    matrix: np.ndarray
    atol: np.ndarray
    rtol: float

    @classmethod
    def of(cls, y: np.ndarray, atol: np.ndarray | float, rtol: float) -> "Stepper":
        n = len(y)
        return cls(y, np.zeros((4, n)), np.zeros((9, n)), np.zeros(n), np.zeros((n, n)), np.zeros(n) + atol, rtol)


@jit.inline
def on_curve(own: Stepper, k: int, share: float) -> float:
    """Variable k, after that share of the last step."""
    c = own.curve
    return own.y[k] + share * (c[0, k] + (1 - share) * (c[1, k] + share * (c[2, k] + share * c[3, k])))


@jit.inline
def _factor(program: Program, own: Stepper, h: float) -> bool:
    """I/(γh) - J, as L and U. Rows are not swapped, so that what does not move keeps its value to the last bit."""
    r, matrix, n = program.registers, own.matrix, len(own.y)
    at = run_part(program, DRIFT)
    for i in range(n):
        slope = r[program.places[at + i]]
        own.drift[i] = slope if abs(slope) < np.inf else 0.0
        for j in range(n):
            matrix[i, j] = 1 / (_GAMMA * h) if i == j else 0.0
    at = run_part(program, JACOBIAN)
    for k in range(len(program.rows)):
        slope = r[program.places[at + k]]
        if abs(slope) < np.inf:  # which it is not for a root at 0
            matrix[program.rows[k], program.columns[k]] -= slope
    for k in range(n):
        if not abs(matrix[k, k]) > _LEAST_PIVOT / (_GAMMA * h):
            return False
        for i in range(k + 1, n):
            if matrix[i, k] != 0:
                matrix[i, k] = factor = matrix[i, k] / matrix[k, k]
                for j in range(k + 1, n):
                    matrix[i, j] -= factor * matrix[k, j]
    return True


@jit.inline
def _solve(matrix: np.ndarray, stages: np.ndarray, row: int) -> None:
    n = len(matrix)
    for i in range(n):
        for j in range(i):
            stages[row, i] -= matrix[i, j] * stages[row, j]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            stages[row, i] -= matrix[i, j] * stages[row, j]
        stages[row, i] /= matrix[i, i]


@jit.inline
def _combined(weights: np.ndarray, row: int, stages: np.ndarray, count: int, k: int) -> float:
    total = 0.0
    for earlier in range(count):
        total += weights[row, earlier] * stages[earlier, k]
    return total


@jit.inline
def attempt(program: Program, own: Stepper, t: float, h: float, end: float) -> float:
    """Set the curve of a step, and return its error over what is allowed. A law may jump at `t` and at `end`.

    A stiff variable can be right at both ends of a step and wrong between, so the middle is checked too.
    """
    r, stages, n, c = program.registers, own.stages, len(own.y), own.curve
    r[0] = first = t + 2.0**-50 * t
    for k in range(n):
        r[program.state[k]] = own.y[k]
    if not _factor(program, own, h):
        return np.inf
    error = 0.0
    for stage in range(9):
        r[0] = min(max(t + h * (_TIMES[stage] if stage < 8 else 0.5), first), end - 2.0**-50 * end)
        for k in range(n):
            for power in range(4 * (stage == 8)):
                c[power, k] = _combined(_CURVE, power, stages, 8, k)
            moved = own.y[k] + _combined(_POINTS, stage, stages, stage, k)
            r[program.state[k]] = moved if stage < 8 else on_curve(own, k, 0.5)
        at = run_part(program, SLOPES)
        for k in range(n):
            if stage < 8:
                rest = h * _DRIFTS[stage] * own.drift[k] + _combined(_COUPLINGS, stage, stages, stage, k) / h
            else:
                rest = -(c[0, k] + 0.25 * (c[2, k] + c[3, k])) / h
            stages[stage, k] = r[program.places[at + k]] + rest
        _solve(own.matrix, stages, stage)
    for k in range(n):
        rounding = 1e-14 * t / h * abs(c[0, k])  # what the last bits of the time change
        allowed = max(own.atol[k], rounding) + own.rtol * max(abs(own.y[k]), abs(own.y[k] + c[0, k]))
        size = abs(stages[7, k]) + abs(stages[8, k])
        error = max(error, size / allowed if size else 0.0) if size < np.inf else np.inf
    return error
