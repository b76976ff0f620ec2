"""What the levels of multilevel Monte Carlo say of those beyond them. Each array has a row for each level."""

from collections.abc import Sequence

import numpy as np

_FITTED = 3  # levels
# The weak order that is assumed until the levels show another: a little below Euler's, for safety; at a barrier where
# the noise dies away; and once a much finer step has given another mean.
USUAL_ORDER, CALM_ORDER, BELIED_ORDER = 0.8, 0.4, 0.2


def variances(sds: Sequence[np.ndarray]) -> np.ndarray:
    """With floors, since few pairs of a fine level may differ at all, as for a digital payoff."""
    result = np.square(sds)
    for level in range(2, len(result)):
        result[level] = np.maximum(result[level], result[level - 1] / 5)
    return result


def _order(sizes: np.ndarray, errors: np.ndarray, assumed: float) -> float:
    """The weak order, as far as the last changes that stand clear of their errors show it. Euler's is at most 1.

    It is as near the `assumed` one as those errors allow.
    """
    clear = np.flatnonzero(sizes > 4 * errors)[-_FITTED:]
    if len(clear) < 2:
        return assumed
    weights = (clear - clear.mean()) / np.sum((clear - clear.mean()) ** 2)  # of the least-squares slope
    fitted, error = -weights @ np.log2(sizes[clear]), np.linalg.norm(weights * errors[clear] / sizes[clear]) / np.log(2)
    return float(np.clip(np.clip(assumed, fitted - error * (assumed < USUAL_ORDER), fitted + error), 0.1, 1.0))


def _remaining(changes: np.ndarray, errors: np.ndarray, assumed: float) -> float:
    ratio = 2.0 ** -_order(np.abs(changes), errors, assumed)
    scales = ratio ** np.arange(_FITTED)[::-1]
    guesses, spreads = changes[-_FITTED:] * scales, errors[-_FITTED:] * scales  # each of the last change
    weights = (max(spreads.min(), 1e-300) / np.maximum(spreads, 1e-300)) ** 2
    pooled = abs(guesses @ weights) / weights.sum() + np.sqrt(np.sum((weights * spreads) ** 2)) / weights.sum() / 2
    return float(max(pooled, np.max(np.abs(guesses) - 2 * spreads)) * ratio / (1 - ratio))


def remaining(changes: np.ndarray, errors: np.ndarray, assumed: float = USUAL_ORDER) -> np.ndarray:
    """The size of all that further halvings of the step would add, if the changes go on falling geometrically."""
    columns = zip(changes.reshape(len(changes), -1).T, errors.reshape(len(errors), -1).T, strict=True)
    return np.array([_remaining(own, errors, assumed) for own, errors in columns]).reshape(changes.shape[1:])
