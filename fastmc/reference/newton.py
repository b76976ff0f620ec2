"""Newton's method for the equation of an implicit step, y = target + h·drift(y).

A move that reverses the residual, and does not lessen it, is halved. If even the `SHORTEST` share of it does so, the
whole move is made. A root is found when the residual is negligible, or when the move is and the residual has stopped
falling, as happens once the drift's own rounding is all that is left.

Where a component grows by itself faster than 1/h, the equation has a false root beside the unstable equilibrium. Such a
row of the matrix has a dominant, negative diagonal. Changing its sign sends the component the way that it drifts.
If the determinant is still negative, the whole move is reversed. That carries it past a fold, as in the leap of a
relaxation oscillator.

This twin takes its derivatives from differences, which lead to the same root.
"""

from collections.abc import Callable

import numpy as np

ATTEMPTS, SHORTEST = 300, 2.0**-10
RESIDUAL, SMALL_MOVE, ROUNDING = 1e-13, 1e-9, 1e-14  # the first two are relative

Drift = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the paths with those indices, at those points


def _moves(drift: Drift, which: np.ndarray, y: np.ndarray, f: np.ndarray, h: float, residual: np.ndarray) -> np.ndarray:
    identity, nudges = np.eye(y.shape[1]), 1e-7 * np.abs(y) + 1e-11
    slopes = np.stack([(drift(which, y + nudges * unit) - f) / nudges[:, [j]] for j, unit in enumerate(identity)], 2)
    matrices = identity - h * np.where(np.isfinite(slopes), slopes, 0.0)
    diagonal = np.einsum("pii->pi", matrices)
    diagonal[2 * diagonal + np.abs(matrices).sum(axis=2) < 0] *= -1
    signs = np.linalg.slogdet(matrices).sign
    matrices[signs == 0] = identity
    moves = np.where(signs < 0, -1, 1)[:, None] * np.linalg.solve(matrices, residual[:, :, None])[:, :, 0]
    return np.where(np.isfinite(moves), moves, residual)


def damping(drift: Drift, h: float, y: np.ndarray) -> np.ndarray:
    """The factor by which a step that ends at y shrinks each component's own noise."""
    nudges, everyone = 1e-5 * np.abs(y) + 1e-11, np.arange(len(y))
    rise = lambda unit: drift(everyone, y + nudges * unit) - drift(everyone, y - nudges * unit)
    slopes = np.transpose([rise(unit)[:, j] for j, unit in enumerate(np.eye(y.shape[1]))]) / (2 * nudges)
    return np.maximum(1 - h * np.where(np.isfinite(slopes), slopes, 0.0), 1.0)


def solve(drift: Drift, h: float, target: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The root for each row, and the rows in which none was found."""
    y, move, error = guess.copy(), np.zeros(guess.shape), np.zeros(guess.shape)
    best, share, unsolved = np.full(len(y), np.inf), np.ones(len(y)), np.ones(len(y), bool)
    for _ in range(ATTEMPTS):
        if not len(k := np.flatnonzero(unsolved)):
            break
        trial = y[k] + share[k, None] * move[k]
        f = drift(k, trial)
        residual = target[k] - trial + h * f
        size = np.abs(residual).sum(axis=1)
        exact = (np.abs(residual) <= RESIDUAL * (np.abs(trial) + np.abs(target[k]))).all(axis=1)
        small = (np.abs(move[k]) <= SMALL_MOVE * np.abs(y[k]) + ROUNDING).all(axis=1)
        done = np.isfinite(size) & (exact | (small & (size > 0.5 * best[k])))
        not_reversed = np.isfinite(size) & ((residual * error[k]).sum(axis=1) > 0)
        taken, stuck = done | not_reversed | (size < best[k]), (share[k] <= SHORTEST) & np.isfinite(size)
        if (new := taken & ~done).any():
            move[k[new]] = _moves(drift, k[new], trial[new], f[new], h, residual[new])
        y[k[taken]], error[k[taken]], unsolved[k] = trial[taken], residual[taken], ~done
        best[k] = np.where(taken, size, np.where(stuck, np.inf, best[k]))
        share[k] = np.where(taken | stuck, 1.0, 0.5 * share[k])
    return y, unsolved
