"""The commonest tests of `scipy.stats`, in plain Python for the evaluator."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special, stats

from .linalg import require_finite
from .registry import in_python


class _Bunch(tuple[Any, ...]):
    """Stands for the class of one of SciPy's results."""


class _Result:
    """Like SciPy's, it unpacks into some of its fields."""

    stands_for = _Bunch

    def __init__(self, unpacked: tuple[Any, ...], **fields: Any) -> None:
        self._unpacked = unpacked
        for name, value in fields.items():
            setattr(self, name, value)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._unpacked)

    def __len__(self) -> int:
        return len(self._unpacked)

    def __getitem__(self, key: Any) -> Any:
        return self._unpacked[key]


class _TResult(_Result):
    def __init__(self, means: tuple[Any, Any], error: Any, df: Any, alternative: str, centre: Any = 0.0) -> None:
        difference = means[0] - means[1]
        require_finite(t := difference / error, df)  # SciPy has its own ways with constant data, and with too few
        if not np.all(error > 1e-13 * (np.abs(means[0]) + np.abs(means[1]))):  # rounding decides
            raise NotImplementedError
        self.statistic, self.pvalue, self.df = t, _p_value(t, df, alternative), df + 0 * np.isnan(t)
        self._unpacked = self.statistic, self.pvalue
        self._estimate, self._error, self._is_two_sided = difference + centre, error, alternative == "two-sided"

    def confidence_interval(self, confidence_level: float = 0.95) -> _Result:
        if not (self._is_two_sided and 0 < confidence_level < 1):
            raise NotImplementedError
        half = special.stdtrit(self.df, 0.5 + confidence_level / 2) * self._error
        low, high = self._estimate - half, self._estimate + half
        return _Result((low, high), low=low, high=high)


@in_python()
def _p_value(t: Any, df: Any, alternative: str) -> Any:
    if alternative == "two-sided":
        return 2 * special.stdtr(df, -np.abs(t))
    if alternative not in ("less", "greater"):
        raise NotImplementedError
    return special.stdtr(df, t if alternative == "less" else -t)


@in_python()
def _data(a: Any) -> np.ndarray:
    if (a := np.asarray(a)).dtype == np.float32 or a.dtype == bool:
        raise NotImplementedError
    return np.asarray(a, float)


@in_python(stats.ttest_1samp)
def _ttest_1samp(a: Any, popmean: Any, axis: int = 0, *, alternative: str = "two-sided") -> _TResult:
    n = (a := _data(a)).shape[axis]
    error = np.sqrt(np.var(a, axis, ddof=1) / n)
    return _TResult((np.mean(a, axis), float(popmean)), error, n - 1, alternative, popmean)


@in_python(stats.ttest_rel)
def _ttest_rel(a: Any, b: Any, axis: int = 0, *, alternative: str = "two-sided") -> Any:
    if np.shape(a) != np.shape(b):
        raise NotImplementedError
    return stats.ttest_1samp(_data(a) - _data(b), 0.0, axis, alternative=alternative)


@in_python(stats.ttest_ind)
def _ttest_ind(a: Any, b: Any, *, axis: int = 0, equal_var: bool = True, alternative: str = "two-sided") -> _TResult:
    a, b = _data(np.asarray(a) * 1), _data(np.asarray(b) * 1)  # booleans count as 0 and 1 here
    if a.ndim != b.ndim:
        raise NotImplementedError
    (m, n), (u, v) = (a.shape[axis], b.shape[axis]), (np.var(a, axis, ddof=1), np.var(b, axis, ddof=1))
    if equal_var:
        df = m + n - 2.0
        variance = ((m - 1) * u + (n - 1) * v) / df * (1.0 / m + 1.0 / n)
    else:
        variance = u / m + v / n
        df = variance**2 / ((u / m) ** 2 / (m - 1.0) + (v / n) ** 2 / (n - 1.0))
    return _TResult((np.mean(a, axis), np.mean(b, axis)), np.sqrt(variance), df, alternative)


@in_python()
def _correlation(x: np.ndarray, y: np.ndarray, alternative: str) -> tuple[Any, Any, Any, Any]:
    """With its p-value, and the sums of squares. Python deals with a perfect fit, where rounding decides."""
    if x.ndim != 1 or x.shape != y.shape or len(x) < 3:
        raise NotImplementedError
    dx, dy = x - np.mean(x), y - np.mean(y)
    xx, yy = dx @ dx, dy @ dy
    r = dx @ dy / (np.sqrt(xx) * np.sqrt(yy))
    if not (abs(r) < 1 - 1e-9 and xx > 1e-26 * (x @ x) and yy > 1e-26 * (y @ y)):
        raise NotImplementedError
    return r, _p_value(r * np.sqrt((len(x) - 2) / ((1 - r) * (1 + r))), len(x) - 2, alternative), xx, yy


@in_python(stats.pearsonr)
def _pearsonr(x: Any, y: Any, *, alternative: str = "two-sided") -> _Result:
    r, p, _, _ = _correlation(_data(x), _data(y), alternative)
    return _Result((r, p), statistic=r, correlation=r, pvalue=p)


@in_python(stats.linregress)
def _linregress(x: Any, y: Any, alternative: str = "two-sided") -> _Result:
    r, p, xx, yy = _correlation(x := _data(x), y := _data(y), alternative)
    slope, error = r * np.sqrt(yy / xx), np.sqrt((1 - r * r) * yy / xx / (len(x) - 2))
    fields = {"slope": slope, "intercept": np.mean(y) - slope * np.mean(x), "rvalue": r, "pvalue": p, "stderr": error}
    return _Result(tuple(fields.values()), **fields, intercept_stderr=error * np.sqrt(x @ x / len(x)))
