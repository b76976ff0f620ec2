"""The mean and the sum of squared deviations, by joining neighbours pair by pair."""

import numpy as np


def tree(values: np.ndarray, good: np.ndarray | None = None) -> tuple[int, np.ndarray, np.ndarray]:
    """The count, means and squares of the `good` rows. The number of rows is a power of two."""
    n = np.ones((len(values), 1)) if good is None else good[:, None].astype(float)
    mean, squares = values if good is None else np.where(n > 0, values, 0.0), np.zeros(values.shape)
    while len(mean) > 1:
        step, total = mean[1::2] - mean[::2], n[::2] + n[1::2]
        weight = n[1::2] / np.maximum(total, 1)
        mean, squares = mean[::2] + step * weight, squares[::2] + squares[1::2] + step * step * (n[::2] * weight)
        n = total
    return int(n[0, 0]), mean[0].copy(), squares[0]


def extremes(values: np.ndarray, keep: int) -> np.ndarray:
    """For each column the `keep` largest values, and then those of its negation, falling and padded with -inf."""
    sides = np.stack([values.T, -values.T])
    padded = np.concatenate([np.where(np.isnan(sides), -np.inf, sides), np.full((*sides.shape[:2], keep), -np.inf)], -1)
    return np.sort(padded)[..., : -keep - 1 : -1]
