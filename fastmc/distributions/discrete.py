"""Any finite distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import logpdf
from ..engine import checks, labels
from ..engine.draws import alias
from ..engine.draws.variates import Draws
from ..engine.errors import NumPyOnly
from ..engine.frontend.library.registry import in_python
from ..engine.lanes import arrays
from ..engine.lanes.graph import Value, lookup
from ..reference import bulk
from ..results.immutable import frozen
from .base import Distribution, plain
from .families import Sampled

_COMPARED_IN_LANES = 64  # values


class _Indices(Sampled):
    _name, _dtype, _discrete = "tabulated", np.int64, True

    def __init__(self, probabilities: np.ndarray) -> None:
        entries, bits = alias.single(probabilities)
        self._set(_parameters={"entries": entries, "bits": bits, "offset": 0})


def _as_values(values: Any) -> np.ndarray:
    """Numbers or vectors if they all are, and otherwise the labels themselves."""
    if hasattr(values, "iloc"):
        values = values.to_numpy()
    if isinstance(values, str | set | dict) or not hasattr(values, "__len__"):
        raise TypeError(f"values must be a list or an array, not {checks.show(values)}")
    try:
        array = checks.numeric("values", values)
    except (TypeError, ValueError):
        return np.array(values) if all(isinstance(x, str) for x in values) else np.fromiter(values, object)
    checks.reals("values", array)
    return np.ascontiguousarray(array, float if array.dtype == np.uint64 else checks.widest(array.dtype))


class Discrete(Distribution):
    """A finite distribution, drawn by the alias method at a cost that does not grow with the number of values.

    Parameters
    ----------
    values : sequence
        Numbers, vectors (one in each row) or labels of any kind.
    probabilities : array_like, optional
        They must sum to 1. A Series is matched with the values by its labels. By default all are equal.

    Examples
    --------
    >>> import fastmc as mc
    >>> weather = mc.Discrete(["sun", "rain"], [0.75, 0.25])
    >>> weather.pdf("rain"), weather.sample(3, rng=1).shape
    (0.25, (3,))
    """

    _discrete = True
    values: np.ndarray
    probabilities: np.ndarray
    _indices: _Indices

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        rows, values = labels.of(values), _as_values(values)
        same_table = rows is not None and set(rows) == set(labels.of(probabilities) or ())  # two columns of one
        if labels.of(probabilities) is not None and values.ndim == 1:
            wanted = rows if same_table else values.tolist()
            probabilities = labels.ordered("probabilities", probabilities, wanted, may_lack=True)
        if not len(values):
            raise ValueError("values is empty; give at least one")
        p = np.full(len(values), 1 / len(values)) if probabilities is None else probabilities
        p = checks.probabilities("probabilities", p, len(values))
        self._set(values=frozen(values), probabilities=frozen(p), _indices=_Indices(p), _shape=values.shape[1:])
        self._set(_dtype=np.float64 if values.dtype.kind == "f" else np.int64)

    def __repr__(self) -> str:
        return f"Discrete({checks.show(self.values)}, {checks.show(self.probabilities)})"

    @property
    def _has_labels(self) -> bool:
        return self.values.dtype.kind not in "bif"

    def _numbers(self, scalar: bool = False) -> np.ndarray:
        if self._has_labels or (scalar and self._shape):
            raise TypeError(f"this needs values that are numbers, not {checks.show(self.values)}")
        return self.values.astype(self._dtype)

    def _drawn(self) -> Distribution:
        return self if self.values.dtype.kind in "if" else self._indices

    def _labelled(self, values: np.ndarray) -> np.ndarray:
        return values if self._drawn() is self else self.values[values]

    @property
    def _by_rng(self) -> Any:  # type: ignore[override]
        if self.values.dtype.kind not in "if":
            return None
        return lambda rng, size: rng.choice(self.values, size, p=self.probabilities)

    def _attempt(self, draws: Draws) -> Sequence[Value]:
        table, (index,) = self._numbers(), self._indices._attempt(draws)
        return [lookup(np.ascontiguousarray(column), index) for column in table.reshape(len(table), -1).T]

    def _twin(self, draws: bulk.Draws) -> np.ndarray:
        return self._numbers()[self._indices._twin(draws)]

    def pdf(self, x: Any) -> Any:
        """Return the probability of `x`, or of each of several values."""
        if arrays.varies(x):
            return np.exp(self._logpdf(x))
        if not self._has_labels:
            return plain(self._masses(self._points(x)))
        if isinstance(x, list | np.ndarray):
            return np.array([self.pdf(label) for label in x])
        return float(sum(p for label, p in zip(self.values, self.probabilities, strict=True) if label == x))

    def logpdf(self, x: Any) -> Any:
        """Return the log of `pdf`."""
        with np.errstate(divide="ignore"):
            return plain(np.log(self.pdf(x)))

    in_python(pdf)(
        lambda self, x: np.sum((self._numbers(scalar=True) == np.expand_dims(x, -1)) * self.probabilities, -1)
    )
    in_python(logpdf)(lambda self, x: np.log(self.pdf(x)))

    def _masses(self, x: np.ndarray) -> np.ndarray:
        n, points = len(self.values), x.reshape(-1, *self._shape)
        _, kinds = np.unique(
            np.concatenate([self.values, points]) + 0.0, axis=0 if self._shape else None, return_inverse=True
        )
        masses = np.bincount(kinds.ravel()[:n], self.probabilities, kinds.max() + 1)[kinds.ravel()[n:]]
        return masses.reshape(x.shape[: x.ndim - len(self._shape)])

    def _logpdf(self, x: Any) -> Any:
        if not arrays.varies(x):
            return np.log(self._masses(x))
        return logpdf.discrete(x, self._numbers(scalar=True), self.probabilities)

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        if self._shape or len(self.values) > _COMPARED_IN_LANES:
            raise NumPyOnly("the mass function of a large Discrete is a search")
        return self._logpdf(x)

    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        possible = self.probabilities > 0
        values = self._numbers(scalar=True)[possible]
        order = np.argsort(values)
        totals = np.cumsum(self.probabilities[possible][order])
        return values[order], totals / totals[-1]

    def _cdf(self, x: np.ndarray) -> Any:
        values, totals = self._sorted()
        return np.where(np.isnan(x), np.nan, np.append(0, totals)[np.searchsorted(values, x, "right")])

    def _ppf(self, q: np.ndarray) -> Any:
        values, totals = self._sorted()
        return values[np.searchsorted(totals, q * (1 - 2.0**-50))]  # a total may be a rounding error short

    _uniforms = 1

    def _from_uniforms(self, u: np.ndarray) -> np.ndarray:
        if not self._shape:
            return self._ppf(u[:, 0])
        totals = np.cumsum(self.probabilities)
        return self._numbers()[np.searchsorted(totals, u[:, 0] * totals[-1])]

    def _moments(self) -> tuple[Any, Any]:
        mean = np.average(self._numbers(), 0, self.probabilities)
        return mean, np.average((self._numbers() - mean) ** 2, 0, self.probabilities)

    def _affine(self, shift: Any, scale: Any) -> Distribution:
        return Discrete(shift + scale * self._numbers(), self.probabilities)
