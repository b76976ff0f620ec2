"""What chains run with store=False still tell. The means of a chain's batches are a shorter chain of their own."""

from typing import Any, NamedTuple

import numpy as np

from . import diagnostics


class Pooled(NamedTuple):
    """Each has an entry for each component."""

    mean: np.ndarray
    sd: np.ndarray
    ess: np.ndarray
    rhat: np.ndarray


def pool(records: np.ndarray, sizes: np.ndarray) -> Pooled:
    """`records` is (chains, batches, 3, dim): an origin, and the sums of offsets from it and of their squares."""
    (origin, total, squares), n = np.moveaxis(records, 2, 0), sizes[:, None]
    means = origin - origin[0, 0] + total / n
    within = np.maximum(squares - total**2 / n, 0)

    def pooled(part: slice, axis: Any) -> tuple[np.ndarray, np.ndarray]:
        weights = np.broadcast_to(n[part], means[:, part].shape)
        mean = np.average(means[:, part], axis, weights, keepdims=True)
        spread = (within[:, part] + weights * (means[:, part] - mean) ** 2).sum(axis)
        return mean.reshape(spread.shape), spread / (weights.sum(axis) - 1)

    with np.errstate(all="ignore"):
        mean, variance = pooled(slice(None), (0, 1))
        weighted = (means - mean) * n / n.mean()
        ess = variance / weighted.var(axis=(0, 1), ddof=1) * diagnostics.each(diagnostics.ess_mean, weighted)
        half, rhat = len(n) // 2, np.full(len(mean), np.inf)
        if sizes.sum() >= 4:
            centres, variances = map(
                np.concatenate, zip(pooled(slice(half), 1), pooled(slice(half, None), 1), strict=True)
            )
            rhat[:] = [diagnostics.rhat_of(*pair, sizes.sum() / 2) for pair in zip(centres.T, variances.T, strict=True)]
    ess = np.where(np.isfinite(ess) & np.isfinite(rhat), ess, 1.0)
    return Pooled(origin[0, 0] + mean, np.sqrt(variance), ess, rhat)
