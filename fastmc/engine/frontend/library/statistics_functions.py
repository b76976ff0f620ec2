"""Summaries of data, from NumPy and from `statistics`, in plain Python for the evaluator."""

import math
import statistics
from typing import Any

import numpy as np

from .registry import in_python


def _floats(data: Any) -> np.ndarray:
    items = np.array(list(data), float)
    if items.ndim != 1 or len(items) == 0:
        raise statistics.StatisticsError
    return items


def _mean(data: Any) -> float:
    """`statistics` rounds only once, so that the mean of equal values is that value."""
    items = _floats(data)
    rough = math.fsum(items) / len(items)
    return rough + math.fsum(np.concatenate([items, 0 * items - rough])) / len(items)


def _variance(data: Any, ddof: int) -> float:
    items = _floats(data)
    if len(items) <= ddof:
        raise statistics.StatisticsError
    return math.fsum((items - _mean(items)) ** 2) / (len(items) - ddof)


@in_python()
def _like(data: list[Any], value: float) -> Any:
    """Of whole numbers, `statistics` gives an int where that is exact. Of NumPy's, it gives one of their type."""
    if not math.isfinite(value):
        raise NotImplementedError
    if any(isinstance(x, float) for x in data):
        return value
    if not all(isinstance(x, int) for x in data):
        return type(data[0])(value)
    if value != round(value) and abs(value - round(value)) < 1e-9 * abs(value):
        raise NotImplementedError
    return round(value) if value == round(value) else value


@in_python(statistics.median)
def _median(data: Any) -> Any:
    ranked = sorted(data)
    if not ranked:
        raise statistics.StatisticsError
    middle = len(ranked) // 2
    return ranked[middle] if len(ranked) % 2 else (ranked[middle - 1] + ranked[middle]) / 2


in_python(statistics.fmean)(lambda data: _like([0.0], math.fsum(items := _floats(data)) / len(items)))
in_python(statistics.mean)(lambda data: _like(items := list(data), _mean(items)))
in_python(statistics.variance)(lambda data: _like(items := list(data), _variance(items, 1)))
in_python(statistics.pvariance)(lambda data: _like(items := list(data), _variance(items, 0)))
in_python(statistics.stdev)(lambda data: _like([0.0], math.sqrt(_variance(data, 1))))
in_python(statistics.pstdev)(lambda data: _like([0.0], math.sqrt(_variance(data, 0))))


@in_python(np.cov)
def _cov(m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: int | None = None) -> Any:
    rows = np.vstack([x if rowvar or np.ndim(x) < 2 else np.transpose(x) for x in (m, y) if x is not None])
    rows = np.asarray(rows, float)
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.squeeze(centred @ centred.T / float(rows.shape[1] - (1 - bias if ddof is None else ddof)))


@in_python(np.corrcoef)
def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    cov = np.cov(x, y, rowvar)
    sd = np.sqrt(np.diagonal(cov))
    return np.clip(cov / sd[:, None] / sd, -1, 1)


@in_python(np.histogram)
def _histogram(a: Any, bins: Any = 10, range: Any = None) -> tuple[np.ndarray, np.ndarray]:
    a = np.ravel(a)
    if np.ndim(bins) == 0:
        low, high = (a.min(), a.max()) if range is None else range
        if not 1e-9 * (abs(low) + abs(high)) < high - low < np.inf or bins < 1:
            raise NotImplementedError
        bins = np.linspace(low, high, bins + 1)
    edges = np.array(bins)
    if not np.all(np.diff(edges) >= 0):
        raise NotImplementedError
    counts = np.zeros(len(edges) - 1, np.int64)
    for x in a:
        if edges[0] <= x <= edges[-1]:
            counts[np.searchsorted(edges[1:-1], x, "right")] += 1
    return counts, edges
