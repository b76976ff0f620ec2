"""Solving (I - P) x = b accurately, or not at all, for the states of a large sparse chain that it leaves in the end.

Ordinary solvers subtract, and lose a coupling below 1e-16 of the others, as between two wells. They are quick, so they
are tried first, and their answers are kept only with a proof of accuracy.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from . import elimination, structure

_WIDE = 4000  # states at one distance from a start; with more, a factorisation would fill in
_ACCURACY = 1e-8
_MOST_WORK = 2e11  # additions, which take some minutes


class OutOfRange(ValueError):
    """The chain almost never leaves `state` for good."""

    def __init__(self, state: int) -> None:
        super().__init__(
            "the chain leaves some of its states with a chance below 1e-300, so floats cannot hold the answer; "
            "analyse each well as a chain of its own"
        )
        self.state = state


def _iterated(system: Any, b: np.ndarray) -> np.ndarray | None:
    """The error is at most the residual times the mean number of moves to leave, which is found in the same way."""

    def solve(b: np.ndarray, rtol: float) -> tuple[np.ndarray, float]:
        x, _ = linalg.lgmres(scaled, b, rtol=rtol, maxiter=12, inner_m=20)
        return x, float(np.max(abs(scaled @ x - b) + 4e-16 * abs(x)))

    scaled = sparse.diags_array(1 / system.diagonal()) @ system
    moves, slack = solve(np.ones(len(b)), 1e-6)
    if not slack < 0.5:
        return None
    x, residual = solve(b / system.diagonal(), 1e-14)
    return x if np.all(2 * residual * moves <= 100 * _ACCURACY * x) else None


def _factored(system: Any) -> Any:
    return linalg.splu(sparse.csc_array(system), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def _pivots_are_sums(factors: Any, exits: np.ndarray) -> bool:
    """Only a pivot is a difference, so the factors are accurate if each equals the sum that it stands for."""
    if not np.array_equal(factors.perm_r, factors.perm_c):
        return False
    upper, pivots = sparse.triu(factors.U, 1), factors.U.diagonal()
    left = linalg.spsolve_triangular(factors.L, exits[np.argsort(factors.perm_c)], unit_diagonal=True)
    return bool(np.all(abs((left - upper @ np.ones(len(exits))) / pivots - 1) < _ACCURACY / 100))


def _eliminated(rates: Any, exits: np.ndarray, b: np.ndarray, transposed: bool, factors: Any) -> np.ndarray:
    order = np.argsort(factors.perm_c)
    if np.diff(factors.L.indptr) * 1.0 @ np.bincount(factors.U.indices, minlength=len(b)) > _MOST_WORK:
        raise ValueError(
            "the chain moves between some of its parts so seldom that quick solvers would be wrong, and it is too "
            "large and too well connected for an accurate one; merge states, or analyse each part by itself"
        )
    reduced, pivots = elimination.of_sparse(rates[order][:, order], exits[order])
    if not pivots.min() > elimination.LEAST_PIVOT:
        raise OutOfRange(int(order[np.argmin(pivots > elimination.LEAST_PIVOT)]))
    lower = sparse.eye_array(len(b)) - sparse.tril(reduced, -1)
    upper = sparse.diags_array(pivots) - sparse.triu(reduced, 1)
    x = b[order]
    for triangle, is_lower in zip((upper.T, lower.T) if transposed else (lower, upper), (True, False), strict=True):
        x = linalg.spsolve_triangular(sparse.csr_array(triangle), x, is_lower)
    return x[factors.perm_c]


def solve(matrix: Any, inside: np.ndarray, b: np.ndarray, transposed: bool = False) -> np.ndarray:
    """For the states that are `inside`, with no negative entry in `b`."""
    rates, exits = matrix[inside][:, inside], matrix[inside] @ (1.0 - inside)
    rates = sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))
    system = sparse.csr_array(sparse.diags_array(rates.sum(axis=1) + exits) - rates)
    level = structure.distances(rates, [0], directed=False)
    with np.errstate(all="ignore"):
        is_wide = np.bincount(level[np.isfinite(level)].astype(int)).max() > _WIDE
        if is_wide and (x := _iterated(system.T if transposed else system, b)) is not None:
            return x
        try:
            if _pivots_are_sums(factors := _factored(system), exits):
                return factors.solve(b, "T" if transposed else "N")
        except RuntimeError:  # it is singular to rounding, but its order of elimination is still wanted
            factors = _factored(system + sparse.eye_array(len(b)))
        return _eliminated(rates, exits, b, transposed, factors)
