"""The linear algebra of chains. Diagonals are never used: 1 - P[i, i] is taken as the sum of the rest of row i."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from . import structure

DENSE_UP_TO = 1500  # states of a sparse chain for which the more accurate dense method is still quick
_PANEL = 64
_WIDE = 4000  # states at one distance from a start; with more, a factorisation would fill in


def _eliminate(rates: np.ndarray, exits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Grassmann, Taksar and Heyman's elimination, which only adds and so keeps even the tiniest couplings.

    Returns a matrix that holds the multipliers below its diagonal and the reduced rows above it, and the pivots.
    """
    n = len(rates)
    a, pivots = np.column_stack([rates, exits]), np.empty(n)
    for start in range(0, n, _PANEL):
        end = min(start + _PANEL, n)
        for k in range(start, end):
            a[k, k + 1 :] += a[k, start:k] @ a[start:k, k + 1 :]
            pivots[k] = a[k, k + 1 :].sum()
            a[k + 1 :, k] = (a[k + 1 :, k] + a[k + 1 :, start:k] @ a[start:k, k]) / max(pivots[k], 1e-300)
        a[end:, end:] += a[end:, start:end] @ a[start:end, end:]
    return a[:, :n], pivots


def _generator(matrix: Any) -> Any:
    """I - P."""
    moves = matrix - sparse.diags_array(matrix.diagonal())
    return sparse.csr_array(sparse.diags_array(moves.sum(axis=1)) - moves)


def _solve(system: Any, b: np.ndarray) -> np.ndarray:
    """A graph that fans out quickly suits iteration, and a long thin one suits factorisation."""
    level = structure.distances(abs(system), [0], directed=False)
    if np.bincount(level[np.isfinite(level)].astype(int)).max() > _WIDE:
        scaled = sparse.diags_array(1 / system.diagonal()) @ system
        x, _ = sparse_linalg.lgmres(scaled, b / system.diagonal(), rtol=1e-13, maxiter=12, inner_m=20)
        if abs(system @ x - b).max() <= 1e-12 * (abs(system) @ abs(x)).max():
            return x
    return sparse_linalg.splu(sparse.csc_array(system), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(b)


def stationary(matrix: Any, dense: bool) -> np.ndarray:
    """The stationary law of an irreducible chain."""
    n = matrix.shape[0]
    law = np.ones(n)
    if dense or n <= DENSE_UP_TO:
        a, _ = _eliminate(matrix.toarray(), np.zeros(n))
        for k in range(n - 2, -1, -1):
            law[k] = law[k + 1 :] @ a[k + 1 :, k]
            law[k:] /= max(law[k], 1.0)  # the ratios may span more than a float does
        return law / law.sum()
    balance = sparse.csr_array(_generator(matrix).T)
    for _ in range(30):
        law = (law + law @ matrix) / 2
    for _ in range(2):  # the state that is pinned to 1 must be a likely one, or the others could overflow
        pinned = int(law.argmax())
        rest = np.delete(np.arange(n), pinned)
        try:
            law = np.insert(_solve(balance[rest][:, rest], -balance[rest][:, [pinned]].toarray().ravel()), pinned, 1.0)
        except RuntimeError:
            law = np.full(n, np.nan)
        if law.min() > -1e-9 and law.max() < 1e4:
            break
        law = _solve(balance + 1e-13 * sparse.eye_array(n), np.ones(n))
    return law.clip(0) / law.clip(0).sum()


def accumulated(matrix: Any, inside: np.ndarray, gains: np.ndarray, dense: bool) -> np.ndarray:
    """From each state that is `inside`, the mean sum of `gains` over the steps until the chain leaves."""
    if not inside.any():
        return np.zeros(0)
    if not dense and inside.sum() > DENSE_UP_TO:
        return _solve(_generator(matrix)[inside][:, inside], gains[inside])
    a, pivots = _eliminate(matrix[inside][:, inside].toarray(), matrix[inside] @ (1.0 - inside))
    a = -a
    forward = linalg.solve_triangular(a, gains[inside], lower=True, unit_diagonal=True, check_finite=False)
    np.fill_diagonal(a, np.maximum(pivots, 5e-324))
    return linalg.solve_triangular(a, forward, check_finite=False)


def advanced(law: np.ndarray, matrix: Any, steps: int) -> np.ndarray:
    """law · matrixˢᵗᵉᵖˢ, by repeated squaring if that is cheaper."""
    n = len(law)
    if n > 3 * DENSE_UP_TO or steps * (matrix.nnz + 10_000) < steps.bit_length() * n**3 / 20:
        backwards = matrix.T
        for _ in range(steps):
            law = backwards @ law
        return law
    power = matrix.toarray()
    while steps:
        law, power, steps = law @ power if steps % 2 else law, power @ power, steps // 2
        power /= power.sum(axis=1, keepdims=True)
    return law
