"""Cdfs, quantiles and moments for laws that have no formula for them."""

from collections.abc import Callable

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]
_LEGENDRE = np.polynomial.Legendre.basis(7)
_NODES = np.array([-1, *_LEGENDRE.deriv().roots().real, 1])
_WEIGHTS = 2 / (56 * _LEGENDRE(_NODES) ** 2)
_TAILS = 2.0 ** -np.arange(52, 8, -0.5)
LEVELS = np.concatenate([_TAILS, np.linspace(0, 1, 257)[1:-1], np.unique(1 - _TAILS)])  # denser towards 0 and 1


def areas(f: Curve, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Lobatto's rule on each interval. It has nodes at the ends, so a jump cannot hide beside one."""
    half = (high - low)[..., None] / 2
    return (f(np.minimum(low[..., None] + half * (1 + _NODES), high[..., None])) * half) @ _WEIGHTS


def refined(f: Curve, edges: np.ndarray) -> np.ndarray:
    """`edges` with more of them wherever the rule needs it, as at a jump."""
    low, high = edges[:-1], edges[1:]
    tolerance = 1e-13 * abs(areas(f, low, high)).sum()
    while len(low) and len(edges) < 200_000:
        middle = (low + high) / 2
        rough = abs(areas(f, low, middle) + areas(f, middle, high) - areas(f, low, high)) > tolerance
        rough &= (low < middle) & (middle < high)
        low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
        edges = np.append(edges, middle[rough])
    return np.sort(edges)


def integral(f: Curve, edges: np.ndarray) -> float:
    edges = refined(f, edges)
    return float(areas(f, edges[:-1], edges[1:]).sum())


def moments(ppf: Curve) -> tuple[float, float]:
    """The mean and variance of ppf(U), leaving out 2⁻⁵² of each tail."""
    with np.errstate(all="ignore"):
        mean = integral(ppf, LEVELS)
        return mean, integral(lambda u: (ppf(u) - mean) ** 2, LEVELS)


def last_at_most(f: Curve, target: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """The last point between `low` and `high` at which a rising `f` is at most `target`, by bisection."""
    left, right = np.broadcast_to(low, target.shape), np.broadcast_to(high, target.shape)
    for _ in range(56):
        middle = (left + right) / 2
        under = f(middle) <= target
        left, right = np.where(under, middle, left), np.where(under, right, middle)
    return np.where(np.isnan(target), np.nan, np.where(right == high, right, left))
