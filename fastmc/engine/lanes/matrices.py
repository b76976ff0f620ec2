"""Linear algebra on large matrices, by LAPACK, with derivative rules of its own (Giles, 2008; Murray, 2016).

An operation works in place on one buffer, which holds its matrices one after another. Its rule turns the adjoints of
what it left there into those of what it found. Both are Python, whose cost is small beside LAPACK's. A program that has
one runs one path at a time.
"""

import _thread
import ctypes
import math
from collections.abc import Callable
from enum import IntEnum
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .graph import MEMORY, WORD, Value

Matrix = np.ndarray
_BLOCK = 48  # rows
_CALLBACK = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 10)


class Mode(IntEnum):
    RUN = 0
    SAVE = 1  # copy the buffer to the tape
    ADJOINT = 2


class Call(NamedTuple):
    """The operands of a "matrix" node."""

    changed: Value
    read: Value
    mask: Value
    address: Value
    size: Value  # of all the matrices
    n: Value
    m: Value
    k: Value
    mode: Value
    top: Value  # where they are on the tape

    def again(self, mode: Mode, changed: Value, read: Value, top: Value) -> Value:
        """The `changed` buffer after the call in that mode."""
        graph = changed.graph
        operands = self._replace(changed=changed, read=read, mode=graph.convert(mode, WORD), top=top)
        return graph.add("matrix", MEMORY, tuple(value.index for value in operands), (next(graph.serials),))


def _lower_solve(root: Matrix, b: Matrix, transposed: bool = False) -> Matrix:
    from scipy.linalg import blas

    return blas.dtrsm(1.0, root.T, b.T, side=1, trans_a=transposed).T


def _cholesky(a: Matrix) -> None:
    from scipy.linalg import lapack

    root, failure = lapack.dpotrf(a.T, overwrite_a=True)
    a[:] = np.nan if failure else root.T


def _cholesky_rule(root: Matrix, bar: Matrix) -> None:
    """Only the lower triangle is read, so that takes all the adjoint."""
    if len(root) <= _BLOCK:
        lower = np.tri(len(root)) - 0.5 * np.eye(len(root))
        whole = _lower_solve(root, _lower_solve(root, lower * (root.T @ np.tril(bar)), True).T, True)
        bar[:] = lower * (whole + whole.T)
        return
    first, second = slice(len(root) // 2), slice(len(root) // 2, None)  # the steps of a factorisation by halves, undone
    below, corner = root[second, first], bar[second, second]
    _cholesky_rule(root[second, second], corner)
    bar[second, first] = _lower_solve(root[first, first], (bar[second, first] - (corner + corner.T) @ below).T, True).T
    bar[first, first] -= bar[second, first].T @ below
    bar[first, second] = 0.0
    _cholesky_rule(root[first, first], bar[first, first])


def _triangular(root: Matrix, b: Matrix) -> None:
    b[:] = _lower_solve(root, b) if np.diagonal(root).all() else np.nan


def _triangular_rule(root: Matrix, x: Matrix, root_bar: Matrix, bar: Matrix) -> None:
    bar[:] = _lower_solve(root, bar, True)
    root_bar -= np.tril(np.dot(bar, x.T))


def _factor(a: Matrix, pivots: Matrix) -> None:
    """Leave the LU factors of the transpose, which is how LAPACK sees the rows."""
    from scipy.linalg import lapack

    factors, pivots[:], _ = lapack.dgetrf(a.T, overwrite_a=True)
    a[:] = factors.T


def _by_factors(factors: Matrix, pivots: Matrix, b: Matrix, transposed: bool = False) -> Matrix:
    from scipy.linalg import lapack

    return lapack.dgetrs(factors.T, pivots.astype(np.int32), b, int(not transposed))[0]


def _solve(a: Matrix, b: Matrix, pivots: Matrix) -> None:
    _factor(a, pivots)
    b[:] = _by_factors(a, pivots, b)


def _solve_rule(factors: Matrix, x: Matrix, pivots: Matrix, a_bar: Matrix, bar: Matrix, _: Matrix) -> None:
    bar[:] = _by_factors(factors, pivots, bar, True)
    np.dot(-bar, x.T, out=a_bar)


def _slogdet(a: Matrix, pivots: Matrix, result: Matrix) -> None:
    _factor(a, pivots)
    swaps = np.count_nonzero(pivots != np.arange(len(a)))
    result[:] = (-1) ** swaps * np.prod(np.sign(np.diagonal(a))), np.sum(np.log(np.abs(np.diagonal(a))))


def _slogdet_rule(factors: Matrix, pivots: Matrix, _: Matrix, a_bar: Matrix, __: Matrix, bar: Matrix) -> None:
    a_bar[:] = _by_factors(factors, pivots, bar[1] * np.eye(len(factors)), True)


def _product_rule(a: Matrix, b: Matrix, _: Matrix, a_bar: Matrix, b_bar: Matrix, bar: Matrix) -> None:
    a_bar += bar @ b.T
    b_bar += a.T @ bar


class _Operation(NamedTuple):
    shapes: str  # of its matrices, in the sizes n, m and k
    run: Callable[..., object]
    rule: Callable[..., None]  # it takes the matrices, and then their adjoints


OPERATIONS = {
    "cholesky": _Operation("nn", _cholesky, _cholesky_rule),
    "triangular": _Operation("nn nm", _triangular, _triangular_rule),
    "solve": _Operation("nn nm n", _solve, _solve_rule),
    "slogdet": _Operation("nn n m", _slogdet, _slogdet_rule),
    "product": _Operation("nm mk nk", lambda a, b, c: np.matmul(a, b, out=c), _product_rule),
}


def _floats(address: int, count: int) -> np.ndarray:
    return np.frombuffer(memoryview((ctypes.c_double * count).from_address(address)))


def _called(operation: _Operation, *words: int) -> None:
    (size, n, m, k, mode, top), changed, read = words[4:], _floats(*words[:2]), _floats(*words[2:4])
    shapes = [[{"n": n, "m": m, "k": k}[letter] for letter in shape] for shape in operation.shapes.split()]
    ends = np.cumsum(list(map(math.prod, shapes)))
    split = lambda flat: [part.reshape(shape) for part, shape in zip(np.split(flat, ends), shapes, strict=False)]
    try:
        with np.errstate(all="ignore"):
            if mode == Mode.SAVE:
                changed[top : top + size] = read[:size]
            elif mode == Mode.RUN:
                operation.run(*split(changed))
            elif changed[:size].any():
                operation.rule(*split(read[top:]), *split(changed))
    except (ValueError, MemoryError):  # a buffer was refused its room, or a matrix is singular
        changed[:size] = np.nan
    except KeyboardInterrupt:  # which cannot pass through compiled code
        _thread.interrupt_main()


@cache
def _callback(name: str) -> object:
    np.empty(2**22 - 2**10)  # once this is freed, glibc keeps blocks up to its size, and their pages stay mapped
    return _CALLBACK(partial(_called, OPERATIONS[name]))


def address_of(name: str) -> int:
    return ctypes.cast(_callback(name), ctypes.c_void_p).value or 0  # type: ignore[arg-type]
