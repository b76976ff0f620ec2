"""Linear algebra, in plain Python for the evaluator. Small matrices stay in lanes, and large ones go to LAPACK."""

import math
from typing import Any

import numpy as np

from ...lanes import matrices
from ...lanes.graph import WORD
from ..values import numbers
from ..values.arrays import Size, Stored
from ..values.flow import Declined, Marker, current
from . import density_parts
from .known import is_known
from .registry import in_python, models

LARGEST_IN_LANES = 32  # rows
_SINGULAR_VALUES = Marker("the singular values")  # a call that uses those of `lstsq` is left to Python


@models()
def _is_large(*sizes: Size) -> bool:
    return all(isinstance(n, int) and n > LARGEST_IN_LANES for n in sizes)


@in_python()
def square(a: Any) -> np.ndarray:
    """Python deals with a stack of matrices, and with narrow types, for which it may use single precision."""
    a = np.asarray(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1] or a.dtype.itemsize < 8:
        raise NotImplementedError
    return np.asarray(a, float)


@models()
def _run(name: str, work: Any, *sizes: Size) -> None:
    flow, storage = current(), work.storage
    if not isinstance(storage, Stored) or not isinstance(work.size, int):
        raise Declined("it does linear algebra on a large matrix beside one whose size varies")
    address, zero = flow.graph.parameter(matrices.address_of(name), WORD), numbers.word(0)
    memory, storage.written = storage.block.latest(flow.scope), True
    call = matrices.Call(memory, memory, flow.here, address, *map(numbers.word, (work.size, *sizes, 0, 0)))
    flow.scope.memory[storage.block] = call.again(matrices.Mode.RUN, memory, memory, zero)
    storage.block.version += 1


@in_python()
def _by_lapack(name: str, sizes: tuple[int, ...], *given: np.ndarray) -> list[np.ndarray]:
    """What one of `lanes.matrices` leaves in place of each array."""
    work = np.concatenate([np.ravel(x) for x in given])
    _run(name, work, *sizes)
    parts, start = [], 0
    for x in given:
        parts.append(work[start : start + x.size].reshape(x.shape))
        start += x.size
    return parts


@in_python()
def large_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _by_lapack("product", (*a.shape, b.shape[1]), a, b, np.zeros((len(a), b.shape[1])))[2]


@in_python(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = np.asarray(x)
    x = x if x.dtype.kind == "f" else x * 1.0
    is_of_vectors = isinstance(axis, int) or x.ndim == 1
    if ord is None or ord == "fro" and not is_of_vectors and x.ndim == 2:
        return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))
    if not is_of_vectors or isinstance(ord, str) or ord <= 0:
        raise NotImplementedError
    if ord == np.inf:
        return np.max(np.abs(x), axis, keepdims=keepdims)
    return np.sum(np.abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


@in_python(density_parts.root_or_nan)
def _root_or_nan(a: np.ndarray) -> np.ndarray:
    return _by_lapack("cholesky", (len(a), 0, 0), a)[0] if _is_large(len(a)) else density_parts.root_in_loops(a)


@in_python()
def require_finite(*arrays: Any) -> None:
    """What LAPACK makes of NaN and infinity depends on its build."""
    for x in arrays:
        if np.isnan(np.sum(0.0 * x)):
            raise NotImplementedError


@in_python(np.linalg.cholesky)
def _cholesky(a: Any) -> np.ndarray:
    root = density_parts.root_or_nan(a := square(a))
    if not np.isfinite(root[-1, -1]):
        require_finite(a)
        raise np.linalg.LinAlgError
    return root


@in_python()
def _columns(a: np.ndarray, b: Any) -> np.ndarray:
    """A right-hand side as a matrix."""
    if np.ndim(b) not in (1, 2) or len(b) != len(a):
        raise NotImplementedError
    return np.reshape(np.asarray(b, float), (len(b), -1))


@in_python(density_parts.forward)
def forward(root: np.ndarray, b: Any) -> np.ndarray:
    """x with L x = b, for the lower triangle L of a matrix."""
    x = _columns(root, b)
    if _is_large(len(root)):
        return _by_lapack("triangular", (*x.shape, 0), root, x)[1].reshape(np.shape(b))
    return density_parts.forward_in_loops(root, x).reshape(np.shape(b))


@in_python()
def backward(upper: np.ndarray, b: Any) -> np.ndarray:
    """`forward` for the upper triangle."""
    return forward(upper[::-1, ::-1], np.asarray(b)[::-1])[::-1].copy()


@in_python()
def _eliminate(rows: np.ndarray) -> float:
    """Make the square on the left upper triangular, with partial pivoting. Returns the sign of the swaps."""
    sign, (n, width) = 1.0, rows.shape
    for k in range(n):
        for i in range(k + 1, n):  # swapping with each better row keeps every index the same in all lanes
            better = abs(rows[i, k]) > abs(rows[k, k])
            sign = -sign if better else sign
            for j in range(k, width):
                if better:
                    rows[i, j], rows[k, j] = rows[k, j], rows[i, j]
        for i in range(k + 1, n):
            factor = rows[i, k] / rows[k, k] if rows[k, k] != 0 else np.float64(0.0)
            for j in range(k + 1, width):
                rows[i, j] -= factor * rows[k, j]
    return sign


@in_python(np.linalg.solve)
def _solve(a: Any, b: Any) -> np.ndarray:
    n, columns = len(a := square(a)), _columns(a, b)
    if _is_large(n):
        x = _by_lapack("solve", (*columns.shape, 0), a, columns, np.zeros(n))[1]
    else:
        _eliminate(rows := np.concatenate((a, columns), 1))
        require_finite(np.diagonal(rows))
        x = backward(rows[:, :n], rows[:, n:])
    require_finite(x)  # as for a singular matrix
    return x.reshape(np.shape(b))


in_python(np.linalg.inv)(lambda a: np.linalg.solve(a, np.eye(len(a))))
_Signed = type(np.linalg.slogdet(np.eye(1)))


@in_python()
def _pivots(a: np.ndarray) -> tuple[float, np.ndarray]:
    require_finite(a)
    return _eliminate(rows := a.copy()), np.diagonal(rows)


@in_python(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    if _is_large(len(a := square(a))):
        require_finite(a)
        sign, size = _by_lapack("slogdet", (len(a), 2, 0), a, np.zeros(len(a)), np.zeros(2))[2]
        return _Signed(np.sign(sign), size)
    sign, pivots = _pivots(a)
    return _Signed(sign * np.prod(np.sign(pivots)), np.sum(np.log(np.abs(pivots))))


@in_python(np.linalg.det)
def _det(a: Any) -> Any:
    if _is_large(len(a := square(a))):
        sign, size = np.linalg.slogdet(a)
        return sign * np.exp(size)
    sign, pivots = _pivots(a)
    return sign * np.prod(pivots)


@in_python()
def least_squares(a: np.ndarray, b: Any) -> tuple[np.ndarray, np.ndarray]:
    """The fit and its sums of squares, by modified Gram-Schmidt. Python deals with nearly dependent columns."""
    (rows, n), columns = a.shape, _columns(a, b)
    work = np.concatenate((np.asarray(a, float), columns), 1).T.copy()
    upper, least = np.zeros((n, len(work))), 1e-11 * np.sqrt(np.sum(work[:n] ** 2))
    for i in range(n):
        upper[i, i] = length = np.sqrt(work[i] @ work[i])
        if rows < n or not least < length < math.inf:
            raise NotImplementedError
        for j in range(i + 1, len(work)):
            upper[i, j] = work[i] @ work[j] / length
            work[j] -= upper[i, j] / length * work[i]
    x = backward(upper[:, :n], upper[:, n:])
    require_finite(x)
    return x if np.ndim(b) == 2 else x[:, 0], np.sum(work[n:] ** 2, 1)


@in_python(np.linalg.lstsq)
def _lstsq(a: Any, b: Any, rcond: float | None = None) -> tuple[Any, ...]:
    if (a := np.asarray(a)).dtype.itemsize < 8 or rcond is not None and rcond > 1e-13:
        raise NotImplementedError
    x, squares = least_squares(a, b)
    return x, squares if len(a) > len(x) else squares[:0], np.int32(len(x)), _SINGULAR_VALUES


@in_python(np.polyfit)
def _polyfit(x: Any, y: Any, deg: int) -> np.ndarray:
    powers = (np.asarray(x) + 0.0)[:, None] ** np.arange(deg, -1, -1)
    scales = np.sqrt(np.sum(powers * powers, 0))
    if is_known(powers) and np.linalg.cond(powers / scales) < 1e11 and len(x) > deg:  # it is then linear in y
        require_finite(y := np.asarray(y))
        return np.linalg.pinv(powers / scales) / scales[:, None] @ y
    return (least_squares(powers / scales, y)[0].T / scales).T
