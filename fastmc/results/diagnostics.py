"""Convergence diagnostics of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), for (chains, draws) arrays.

Where they would be undefined, as for a chain that never moves, they give the least flattering answer.
"""

import math
from collections.abc import Callable

import numpy as np


def each(diagnostic: Callable[[np.ndarray], float], values: np.ndarray) -> np.ndarray:
    """A diagnostic of every component of a (chains, draws, …) array."""
    columns = np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0)
    return np.array([diagnostic(np.ascontiguousarray(column)) for column in columns]).reshape(values.shape[2:])


def _halves(x: np.ndarray) -> np.ndarray:
    half = x.shape[1] // 2
    return np.concatenate([x[:, :half], x[:, x.shape[1] - half :]])


def _normal_scores(x: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (x.size + 1 / 4))[inverse].reshape(x.shape)


def _standardised(x: np.ndarray) -> np.ndarray:
    """Whose squares neither overflow nor vanish."""
    x = x - x.flat[0]
    return x / (abs(x).max() or 1)


def rhat_of(means: np.ndarray, variances: np.ndarray, n: float) -> float:
    """From the mean and variance of each half-chain of n draws."""
    within = variances.mean()
    return math.sqrt((n - 1) / n + means.var(ddof=1) / within) if within > 0 else math.inf


def _rhat(x: np.ndarray) -> float:
    return rhat_of(x.mean(axis=1), np.where(np.ptp(x, axis=1) > 0, x.var(axis=1, ddof=1), 0), x.shape[1])


def plain_rhat(x: np.ndarray) -> float:
    return _rhat(_halves(_standardised(x))) if x.shape[1] >= 4 else math.inf


def rhat(x: np.ndarray) -> float:
    """The larger of the split R-hats of the ranks, and of the ranks of the distances from the median."""
    if x.shape[1] < 4:
        return math.inf
    x = _halves(x)
    folded = abs(x - np.median(x))
    return max(_rhat(_normal_scores(x)), _rhat(_normal_scores(folded)) if np.ptp(folded) else 0)


def _ess(x: np.ndarray) -> float:
    """Geyer's initial monotone sequence, on autocorrelations that take in the spread between chains."""
    from scipy import fft

    (chains, n), x = x.shape, _standardised(x)
    if n < 2 or not np.ptp(x, axis=1).any():
        return 1.0
    length, power = fft.next_fast_len(2 * n, real=True), 0.0
    for block in np.array_split(x, min(x.size // 2**20 + 1, chains)):
        power += (abs(fft.rfft(block - block.mean(axis=1, keepdims=True), length)) ** 2).sum(axis=0)
    covariance = fft.irfft(power, length)[:n] / (n * chains)
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + x.mean(axis=1).var(ddof=1))
    rho[0] = 1
    pairs = rho[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    end = int((pairs <= 0).argmax()) if (pairs <= 0).any() else len(pairs) - 1
    last = rho[2 * end] if pairs[end] >= 0 else max(rho[2 * end], 0)
    time = -1 + 2 * np.minimum.accumulate(pairs[:end]).sum() + last
    return x.size / max(time, 1 / math.log10(x.size)) if end or n > 4 else float(chains)


def ess_mean(x: np.ndarray) -> float:
    return _ess(_halves(x * 1.0)) if x.shape[1] >= 4 else 1.0


def ess_bulk(x: np.ndarray) -> float:
    return _ess(_normal_scores(_halves(x))) if x.shape[1] >= 4 else 1.0


def ess_tail(x: np.ndarray) -> float:
    """The lower of the effective sizes at the 5% and 95% quantiles. A discrete law may have no upper tail."""
    sizes = [ess_mean(below) for edge in np.quantile(x, [0.05, 0.95]) if not (below := x <= edge).all()]
    return min(sizes, default=ess_mean(x))
