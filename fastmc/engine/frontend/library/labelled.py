"""pandas objects beside values that vary. A Series keeps its labels, and its sums pass over NaN, as in pandas."""

import operator
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..values import numbers
from ..values.containers import AnyInstance, Instance
from ..values.flow import Declined, current
from ..values.symbols import Symbol
from . import elementwise, known, picking, purity
from .registry import models

_AS_METHODS = frozenset("sum prod min max amin amax any all mean var std cumsum cumprod argmin argmax clip".split())
_AS_ARRAYS = frozenset(
    "array asarray ascontiguousarray copy ravel atleast_1d shape ndim size isscalar zeros_like ones_like full_like "
    "empty_like broadcast_to where dot inner vdot outer norm solve lstsq polyfit interp average median quantile "
    "percentile sort unique searchsorted digitize histogram bincount cov corrcoef concatenate stack vstack hstack "
    "column_stack append tile roll diff convolve trapezoid nansum nanmean nanmax nanmin ptp count_nonzero isin".split()
)


def _is_pandas(x: Any, name: str) -> bool:
    return "pandas" in sys.modules and type(x) is getattr(sys.modules["pandas"], name)


def is_series(x: Any) -> bool:
    return isinstance(x, AnyInstance) and x.cls is Series


def _numbers_of(x: Any) -> np.ndarray:
    values = x.to_numpy(copy=True)  # the tape may keep it for a later run
    if values.dtype.type not in numbers.KINDS:
        raise Declined(f"it uses a {type(x).__name__} of {values.dtype}")
    return values


@models(elementwise.as_labelled, always=True)
def wrapped(x: Any) -> Any:
    """A Series or a DataFrame as the evaluator's own form of it, and anything else as it is."""
    if _is_pandas(x, "Series"):
        return Instance(Series, {"values": _numbers_of(x), "index": x.index})
    return Instance(Frame, {"frame": x}) if _is_pandas(x, "DataFrame") else x


def accessor(x: Any, name: str) -> Any:
    """Those attributes of a known Series or DataFrame that may be given something that varies, or else None."""
    if name in ("iloc", "iat", "loc", "at") and (_is_pandas(x, "Series") or _is_pandas(x, "DataFrame")):
        return Instance(Accessor, {"owner": x, "name": name})
    return current().call(getattr, wrapped(x), name) if name == "dot" and wrapped(x) is not x else None


@models(takes_symbols=True)
def _place_of(index: Any, label: Any) -> Any:
    if not index.is_unique or not (numbers.is_scalar(label) or isinstance(label, Symbol | str)):
        raise Declined("it looks up repeated labels, or several at once")
    place, found = picking.place_of(tuple(index.tolist()), label)
    current().throw_if(~found, KeyError)
    return place


@models()
def _values_under(index: Any, x: Any) -> Any:
    x = wrapped(x)
    if is_series(x) and not x.contents["index"].equals(index):
        raise Declined("it combines Series whose labels differ")
    return x.contents["values"] if is_series(x) else x


def call_of_numpy(function: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
    """Given a Series, NumPy calls its method, or takes it for an array. UNKNOWN in that case, and if there is none."""
    flow, name = current(), purity.name_of(function)
    has_series = any(is_series(x) or _is_pandas(x, "Series") for x in (*args, *options.values()))
    if not has_series or name in _AS_ARRAYS or purity.package_of(function) != "numpy":
        return known.UNKNOWN
    if name == "matmul":
        return flow.call(operator.matmul, *args, **options)
    if name not in _AS_METHODS or not is_series(series := wrapped(args[0])):
        raise Declined(f"it calls np.{name} on a Series; give it the Series' to_numpy()")
    options = {"ddof": 0, **options} if name in ("var", "std") else options
    return flow.call(
        flow.call(getattr, series, name.removeprefix("a") if name[:2] == "am" else name), *args[1:], **options
    )


class Accessor:
    owner: Any
    name: str

    def __getitem__(self, key: Any) -> Any:
        owner, by_place = self.owner, self.name in ("iloc", "iat")
        if known.is_known(key):
            return _real_item(owner, self.name, key)
        if owner.ndim == 1:
            return owner.to_numpy()[operator.index(key)] if by_place else owner[key]
        if not isinstance(key, tuple):
            return _row(owner, operator.index(key) if by_place else _place_of(owner.index, key))
        row, column = key
        if known.is_known(column):
            return owner.iloc[:, column].iloc[row] if by_place else owner[column][row]
        if not by_place:
            row, column = _place_of(owner.index, row), _place_of(owner.columns, column)
        return _cells(owner)[operator.index(row), operator.index(column)]


@models()
def _cells(frame: Any) -> np.ndarray:
    if len(set(frame.dtypes)) > 1:
        raise Declined("it picks a column that varies from a DataFrame whose columns have different types")
    return _numbers_of(frame)


def _rows_of(frame: Any) -> tuple[Any, ...]:
    return tuple(row for _, row in frame.iterrows())


@models()
def _row(frame: Any, place: Any) -> Any:
    """A row of numbers is a Series that varies, and any other is one of the real rows."""
    flow = current()
    if all(isinstance(dtype, np.dtype) and dtype.kind in "if" for dtype in frame.dtypes):
        return flow.call(Series, flow.call(operator.getitem, _numbers_of(frame), place), frame.columns)
    return flow.call(operator.getitem, known.call(_rows_of, [frame], {}), place)


def _real_item(owner: Any, name: str, key: Any) -> Any:
    return getattr(owner, name)[key]


class Frame:
    frame: Any

    def __matmul__(self, other: Any) -> "Series":
        return Series(self.frame.to_numpy() @ _values_under(self.frame.columns, other), self.frame.index)

    dot = __matmul__


class _ByPlace:
    def __init__(self, owner: "Series") -> None:
        self._owner = owner

    def __getitem__(self, key: Any) -> Any:
        values = self._owner.values
        return (
            values[operator.index(key)]
            if isinstance(key, int | np.integer)
            else Series(values[key], self._owner.index[key])
        )


class Series:
    """The evaluator reads this class as it does a user's."""

    def __init__(self, values: np.ndarray, index: Any) -> None:
        (_,) = values.shape
        self.values, self.index = values, index

    def apply_ufunc(self, ufunc: np.ufunc, *args: Any) -> "Series":
        return Series(ufunc(*[_values_under(self.index, x) for x in args]), self.index)

    def __getitem__(self, label: Any) -> Any:
        return self.values[_place_of(self.index, label)]

    def __matmul__(self, other: Any) -> Any:
        (_,) = np.shape(other := _values_under(self.index, other))
        return self.values @ other

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Any:
        return (x.item() for x in self.values)

    def __bool__(self) -> bool:
        raise ValueError

    def to_numpy(self) -> np.ndarray:
        return self.values

    dot = __rmatmul__ = __matmul__
    __array__ = to_numpy
    iloc = iat = property(lambda self: _ByPlace(self))
    loc = at = property(lambda self: self)

    def sum(self) -> Any:
        return np.nansum(self.values) if self.values.dtype.kind == "f" else np.sum(self.values)

    def mean(self) -> Any:
        return np.nanmean(self.values * 1.0)

    def var(self, *, ddof: int = 1) -> Any:
        count = np.sum(given := self.values == self.values) - ddof
        return np.sum(np.where(given, self.values - self.mean(), 0) ** 2) / count if count > 0 else np.float64(np.nan)

    def std(self, *, ddof: int = 1) -> Any:
        return np.sqrt(self.var(ddof=ddof))

    def max(self) -> Any:
        return np.nanmax(self.values)

    def min(self) -> Any:
        return np.nanmin(self.values)

    def _without_nan(self) -> np.ndarray:
        """Python deals with any."""
        if np.any(self.values != self.values):
            raise NotImplementedError
        return self.values

    def median(self) -> Any:
        return np.median(self._without_nan())

    def prod(self) -> Any:
        return self._without_nan().prod()

    def any(self) -> Any:
        return self._without_nan().any()

    def all(self) -> Any:
        return self._without_nan().all()

    def argmin(self) -> Any:
        return self._without_nan().argmin()

    def argmax(self) -> Any:
        return self._without_nan().argmax()

    def cumsum(self) -> "Series":
        return Series(self._without_nan().cumsum(), self.index)

    def cumprod(self) -> "Series":
        return Series(self._without_nan().cumprod(), self.index)

    def clip(self, lower: float | None = None, upper: float | None = None) -> "Series":
        if self.values.dtype != float or not (lower is None or upper is None or lower <= upper):
            raise NotImplementedError
        clipped = self.values if lower is None else np.where(self.values < float(lower), lower, self.values)
        return Series(clipped if upper is None else np.where(clipped > float(upper), upper, clipped), self.index)

    def abs(self) -> "Series":
        return self.apply_ufunc(np.abs, self)


def _operator(ufunc: np.ufunc, swapped: bool) -> Any:
    return lambda self, *other: self.apply_ufunc(ufunc, *((*other, self) if swapped else (self, *other)))


for _op, _ufunc in elementwise.UFUNCS.items():
    for _prefix in ("", "r") if "shift" not in _op.__name__ else ():
        setattr(Series, f"__{_prefix}{_op.__name__.rstrip('_')}__", _operator(_ufunc, _prefix == "r"))
