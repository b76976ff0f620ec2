"""A value with its error bar."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.errors import warn
from ..engine.scheduling.extremes import Extremes, room_for
from ..engine.scheduling.moments import Moments
from ..engine.storage.encoding import storable
from . import html, tails
from .immutable import frozen
from .result import Result


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.12g} ± {error:g}"
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    if -5 < size < 12 and place < 6:
        digits = max(-place, 0)
        return f"{round(value, -place) + 0.0:.{digits}f} ± {round(error, -place):.{digits}f}"
    digits, scale = max(size - place, 0), 10.0 ** max(size, -307)
    return f"({value / scale:.{digits}f} ± {error / scale:.{digits}f})e{max(size, -307):+03d}"


@storable("Estimate")
class Estimate(Result):
    """A Monte Carlo estimate, or an array of them.

    Attributes
    ----------
    value : float or ndarray
    stderr : float or ndarray
        The standard error. It is infinite for a single value. For an event that was never seen it is 1/n, not 0.
    n : int
        How many values it rests on.

    Examples
    --------
    >>> import fastmc as mc
    >>> height = mc.estimate([1.70, 1.82, 1.65, 1.77])
    >>> print(height)
    1.735 ± 0.038
    >>> low, high = height.interval(0.95)
    >>> round(low, 2), round(high, 2)
    (1.62, 1.85)
    """

    value: Any
    stderr: Any
    n: Any
    _dof: Any
    _binomial: Any
    _skew: Any = 0.0  # of the law of `value`

    def __init__(
        self, value: Any, stderr: Any, n: Any, *, _dof: Any = None, _binomial: Any = False, _skew: Any = 0.0
    ) -> None:
        self._set(value=frozen(value), stderr=frozen(stderr), n=frozen(n), _binomial=frozen(_binomial))
        self._set(_dof=frozen(np.asarray(n) - 1 if _dof is None else _dof), _skew=frozen(_skew))

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the ends of a confidence interval.

        It is Student's interval, made longer on one side if the values are clearly skewed. For values that are all
        0 or 1 it is the exact one of Clopper and Pearson.

        Parameters
        ----------
        level : float
            The probability that it covers the truth.

        Examples
        --------
        >>> import fastmc as mc
        >>> low, high = mc.estimate([False] * 1000).interval()
        >>> low, round(high, 4)
        (0.0, 0.0037)
        """
        from scipy import special

        tail = (1 - checks.level(level)) / 2
        with np.errstate(all="ignore"):
            usual = -special.stdtrit(np.maximum(self._dof, 1), tail)
            longer = tails.reach(self._skew, usual)
            low = self.value - np.where(self._skew < 0, longer, usual) * self.stderr
            high = self.value + np.where(self._skew > 0, longer, usual) * self.stderr
            if np.any(self._binomial):
                hits = np.rint(np.multiply(self.value, self.n))
                misses = self.n - hits
                low = np.where(self._binomial, np.where(hits > 0, special.betaincinv(hits, misses + 1, tail), 0), low)
                high = np.where(
                    self._binomial, np.where(misses > 0, special.betainccinv(hits + 1, misses, tail), 1), high
                )
        return frozen(low), frozen(high)

    def __getitem__(self, index: Any) -> "Estimate":
        def pick(field: Any) -> Any:
            return np.asarray(field)[index] if np.ndim(field) else field

        if np.ndim(self.value) == 0:
            raise IndexError("this Estimate is a single number")
        value, stderr, n, dof, binomial, skew = map(
            pick, (self.value, self.stderr, self.n, self._dof, self._binomial, self._skew)
        )
        return Estimate(value, stderr, n, _dof=dof, _binomial=binomial, _skew=skew)

    def __iter__(self) -> Any:
        if np.ndim(self.value) == 0:
            raise TypeError("this Estimate is a single number; use .value and .stderr")
        return (self[k] for k in range(len(self.value)))

    def __mul__(self, factor: Any) -> "Estimate":
        """Scale by a known number, such as a discount factor."""
        factor = checks.reals("the factor of an Estimate", self._known(factor))
        return Estimate(
            self.value * factor, self.stderr * abs(factor), self.n, _dof=self._dof, _skew=self._skew * np.sign(factor)
        )

    def __add__(self, shift: Any) -> "Estimate":
        value = self.value + checks.reals("what is added to an Estimate", self._known(shift))
        stderr, skew = (np.broadcast_to(x, value.shape) for x in (self.stderr, self._skew))
        return Estimate(value, stderr, self.n, _dof=self._dof, _skew=skew)

    @staticmethod
    def _known(other: Any) -> Any:
        if isinstance(other, Estimate):
            raise TypeError(
                "two Estimates may be correlated, so their errors cannot be combined; estimate the combination"
            )
        return other

    __rmul__, __radd__ = __mul__, __add__
    __array_priority__ = 100  # so that a NumPy number on the left keeps the error bar

    def __truediv__(self, divisor: Any) -> "Estimate":
        return self * (1 / np.asarray(self._known(divisor)))

    def __neg__(self) -> "Estimate":
        return self * -1.0

    def __sub__(self, shift: Any) -> "Estimate":
        return self + -np.asarray(self._known(shift))

    def __rsub__(self, shift: Any) -> "Estimate":
        return -self + shift

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(f"this Estimate has shape {np.shape(self.value)}; index it, or use .value")
        return float(np.asarray(self.value).item())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype)

    def __str__(self) -> str:
        values, errors = np.ravel(self.value), np.ravel(self.stderr)
        if len(values) == 1:
            return with_error(values[0], errors[0])
        places = np.arange(len(values)).reshape(np.shape(self.value))
        return np.array2string(
            places, separator=", ", threshold=50, formatter={"int": lambda k: with_error(values[k], errors[k])}
        )

    def __format__(self, spec: str) -> str:
        if spec[-1:] in tuple("efgEFG%"):
            return f"{float(self):{spec}} ± {np.asarray(self.stderr).item():{spec}}"
        return format(str(self), spec)

    def __repr__(self) -> str:
        return f"Estimate({self}, n={self.n})"

    def _columns(self) -> dict[str, np.ndarray]:
        columns = zip(
            ("value", "stderr", "low", "high", "n"), (self.value, self.stderr, *self.interval(), self.n), strict=True
        )
        return {name: np.broadcast_to(x, np.shape(self.value)).ravel() for name, x in columns}

    def _frame(self, pandas: Any) -> Any:
        axes = [range(n) for n in np.shape(self.value)]
        return pandas.DataFrame(self._columns(), pandas.MultiIndex.from_product(axes) if len(axes) > 1 else None)

    def _table(self) -> html.Table:
        entries = zip(html.component_labels(np.shape(self.value), ""), *self._columns().values(), strict=True)
        rows = ([label, with_error(x, error), f"{low:.6g} to {high:.6g}"] for label, x, error, low, high, _ in entries)
        return html.Table(["", "value ± stderr", "95% interval"], rows)

    def _repr_html_(self) -> str:
        return html.rendered(f"Estimate from {np.max(self.n):,} values", self._table())

    def plot(self, ax: Any = None, level: float = 0.95) -> Any:
        """Draw each value with its confidence interval, and return the Matplotlib axes.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.estimate([[1.0, 5.0], [2.0, 7.0], [4.0, 6.0]]).plot().get_xlabel()
        'component'
        """
        from . import plots

        return plots.estimate(self, ax, level)


def from_moments(
    n: int,
    mean: np.ndarray,
    sd: np.ndarray,
    kind: str = "f",
    exact: Any = False,
    extremes: Extremes | None = None,
    notify: Callable[[str], object] = warn,
) -> Estimate:
    """The estimate of a mean from iid values of that NumPy kind. `exact` marks entries that are not random.

    `notify` is told of the gravest doubt, if there is one.
    """
    if n == 0:
        raise ValueError("every path failed, so there is nothing to estimate")
    with np.errstate(all="ignore"):
        stderr = sd / math.sqrt(n) if n > 1 else np.full(mean.shape, np.inf)
        squares = sd * sd * (n - 1) if n > 1 else np.zeros(mean.shape)
        hits = mean * n
        # Only zeros and ones have a mean square equal to their mean, barring coincidence to ten digits.
        binomial = (abs(squares - hits * (1 - mean)) <= 1e-10 * hits) & (abs(hits - np.rint(hits)) <= 1e-10 * hits)
        binomial &= (kind == "b") | ((mean != 1) & (n > 1))
    binomial &= ~np.asarray(exact)
    unseen = binomial & (squares == 0)
    skew, doubt = 0.0, None
    if extremes is not None:
        skew, doubt = tails.diagnose(n, mean, sd, extremes, ~binomial & (sd > 1e-14 * abs(mean)))  # type: ignore[assignment]
    if kind == "f" and unseen.any() or kind == "i" and unseen.all():  # some counts of many are always 0
        doubt = tails.all_zero(n)
    if doubt is not None:
        notify(doubt)
    stderr = np.where(exact, 0.0, np.where(unseen, 1 / n, stderr))
    return Estimate(mean, stderr, n, _binomial=binomial, _skew=skew)


def estimate(values: Any) -> Estimate:
    """Estimate a mean from independent, identically distributed values.

    Parameters
    ----------
    values : array_like
        One value, or one array, for each draw along the first axis. Booleans get a binomial interval. A
        `ReliabilityWarning` says when their tail is too heavy for the error bar to be trusted.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import fastmc as mc
    >>> print(mc.estimate([True] * 30 + [False] * 70))
    0.300 ± 0.046
    """
    array = checks.numeric("values", values)
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"values must have at least one entry along its first axis, not {checks.show(values)}")
    if not np.isfinite(array).all():
        checks.reals("values", array)
    return from_moments(
        *Moments.of(array).total(), array.dtype.kind, extremes=Extremes.of(array, room_for(array[0].size))
    )
