"""The error of any statistic, from how it differs between halves of the sample.

The rows are cut into groups, and the rows of a Hadamard matrix choose halves of those so that each pair of groups is
together equally often (McCarthy, 1969). Unlike the jackknife this suits quantiles, and it needs no random numbers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.errors import warn
from .estimate import Estimate

MOST_GROUPS = 64


def _value_of(statistic: Callable[[np.ndarray], Any], values: np.ndarray) -> np.ndarray:
    return np.asarray(checks.numeric("what statistic returns", statistic(values)), float)


def estimate_statistic(
    statistic: Callable[[np.ndarray], Any], values: np.ndarray, most_groups: int = MOST_GROUPS, doubt: str | None = None
) -> Estimate:
    """Adjacent rows may be correlated, if a group is much longer than their memory. It warns of any `doubt`."""
    from scipy.linalg import hadamard

    if not callable(statistic):
        raise TypeError(f"statistic must be a function of the values, such as np.median, not {checks.show(statistic)}")
    n = len(values)
    if n == 0:
        raise ValueError("every path failed, so there is nothing to estimate")
    value, groups = _value_of(statistic, values), 1 << min(n, most_groups).bit_length() - 1
    if not np.isfinite(value).all():
        raise ValueError(f"statistic must be finite, but for these values it is {checks.show(value)}")
    if groups < 4:
        return Estimate(value, np.full(value.shape, np.inf), n)
    signs, parts = hadamard(groups)[1:], np.array_split(values, groups)
    with np.errstate(all="ignore"):
        halves = [
            [
                _value_of(
                    statistic, np.concatenate([part for part, sign in zip(parts, row, strict=True) if sign == side])
                )
                for row in signs
            ]
            for side in (1, -1)
        ]
        if any(half.shape != value.shape for side in halves for half in side):
            raise ValueError(f"statistic must have one shape, {value.shape}, however many values it is given")
        shifts = np.array(halves) - value
        stderr = np.sqrt(np.mean(shifts**2, axis=(0, 1)))
        # A statistic that moves by steps, as a quantile of counts does, must reach any step that is likely enough.
        ranked = np.sort(shifts.reshape(-1, *value.shape), axis=0)
        by_steps, rest = np.mean(np.diff(ranked, axis=0) == 0, axis=0) > 0.75, len(ranked) // 40
        stderr = np.where(by_steps, np.maximum(stderr, np.maximum(-ranked[rest], ranked[-1 - rest]) / 1.96), stderr)
        influence = np.tensordot(signs.T, shifts[0] - shifts[1], 1)  # of each group
        shares = np.nan_to_num(influence / np.sqrt(np.sum(influence**2, axis=0)))
        skew = np.sum(shares**3, axis=0)
    if doubt is None and (not np.isfinite(stderr).all() or groups >= 32 and np.max(shares**2) > 0.6):
        doubt = (
            f"a few of the {n:,} values decide this statistic, so it and its error bar may be far off. Run more, or "
            "ask for one that looks less far into the tail"
        )
    if doubt is None and not stderr.any() and not value.any():
        doubt = f"this statistic is 0 on every half of the {n:,} values. If it counts a rare event, run more"
    if doubt is not None:
        warn(doubt)
    skew = np.where(np.abs(skew) > 2 * np.sqrt(6) / groups, skew, 0.0)
    return Estimate(value, np.nan_to_num(stderr, nan=np.inf, posinf=np.inf), n, _dof=groups - 1, _skew=skew)
