"""The linear algebra of chains. Diagonals are never used: 1 - P[i, i] is taken as the sum of the rest of row i."""

from typing import Any

import numpy as np
from scipy import linalg

from . import elimination, sparse_systems

DENSE_UP_TO = 1500  # states of a sparse chain for which the more accurate dense method is still quick
_PINNINGS = 5


def stationary(matrix: Any, dense: bool) -> np.ndarray:
    """The stationary law of an irreducible chain."""
    n = matrix.shape[0]
    law = np.ones(n)
    if dense or n <= DENSE_UP_TO:
        a, _ = elimination.of_dense(matrix.toarray(), np.zeros(n))
        for k in range(n - 2, -1, -1):
            law[k] = law[k + 1 :] @ a[k + 1 :, k]
            law[k:] /= max(law[k], 1.0)  # the ratios may span more than a float does
        return law / law.sum()
    for _ in range(30):
        law = (law + law @ matrix) / 2
    pinned = int(law.argmax())
    for _ in range(_PINNINGS):  # the state that is pinned to 1 must be a likely one, or the others could overflow
        rest = np.arange(n) != pinned
        try:
            law[rest] = sparse_systems.solve(matrix, rest, matrix[[pinned]].toarray()[0, rest], transposed=True)
        except sparse_systems.OutOfRange as beyond:
            pinned = int(np.flatnonzero(rest)[beyond.state])
            continue
        law[pinned] = 1.0
        if law.max() < 1e290:
            return law / law.sum()
        pinned = int(np.nan_to_num(law).argmax())
    raise sparse_systems.OutOfRange(pinned)


def accumulated(matrix: Any, inside: np.ndarray, gains: np.ndarray, dense: bool) -> np.ndarray:
    """From each state that is `inside`, the mean sum of `gains` over the steps until the chain leaves."""
    if not inside.any():
        return np.zeros(0)
    if not dense and inside.sum() > DENSE_UP_TO:
        return sparse_systems.solve(matrix, inside, gains[inside])
    a, pivots = elimination.of_dense(matrix[inside][:, inside].toarray(), matrix[inside] @ (1.0 - inside))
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
