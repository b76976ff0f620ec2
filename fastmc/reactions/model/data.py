"""Rates from data."""

from typing import Any

import numpy as np

from ...engine import checks
from ...engine.forking import cached_property
from ...engine.lanes.graph import Value, item
from ...engine.storage.encoding import storable
from ...results.immutable import Immutable, frozen


def _at(array: np.ndarray, place: Any) -> Any:
    """At whole floats, which are lane values or NumPy's."""
    return item(array, place) if type(place) is Value else array[np.asarray(place).astype(np.intp)]


def _clamped(x: Any, high: float) -> Any:
    """NaN gives 0."""
    return np.where(x > 0, np.where(x < high, x, high), 0.0)


@storable(
    "Table",
    lambda table: {"times": table.times, "values": table.values, "kind": table.kind},
    lambda fields: Table(**fields),
)
class Table(Immutable):
    """A quantity that is given at some times, for the ``inputs`` of a `ReactionNetwork`.

    Before the first time it has the first value, and after the last time the last. Finding a value takes no longer in
    a large table than in a small one.

    Parameters
    ----------
    times : array_like
        Increasing.
    values : array_like
        One for each time.
    kind : {"step", "linear"}
        A step table holds ``values[k]`` from ``times[k]`` until the next time. A linear one joins them by lines.

    Examples
    --------
    >>> import fastmc as mc
    >>> arrivals = mc.Table([0, 1, 2], [10, 30, 0])
    >>> net = mc.ReactionNetwork([mc.Reaction("-> X", rate="k")], {"X": 0}, inputs={"k": arrivals})
    >>> round(float(net.simulate(5, n_paths=10_000, rng=1).mean()))
    40
    """

    times: np.ndarray
    values: np.ndarray
    kind: str

    def __init__(self, times: Any, values: Any, kind: str = "step") -> None:
        knots, heights = checks.times(times, -np.inf), checks.reals("values", values, 1).reshape(-1)
        if len(knots) != len(heights):
            raise ValueError(
                f"a Table needs a value for each time, but has {len(knots)} times and {len(heights)} values"
            )
        self._set(times=frozen(knots), values=frozen(heights), kind=checks.choice("kind", kind, ("step", "linear")))

    def __repr__(self) -> str:
        return f"<Table: {len(self.times):,} {self.kind} values from t = {self.times[0]:g} to {self.times[-1]:g}>"

    def _bucket(self, t: Any) -> Any:
        buckets = 4.0 * len(self.times)
        return _clamped(np.floor((t - self.times[0]) * (buckets / (np.ptp(self.times) or 1.0))), buckets)

    @cached_property
    def _guide(self) -> tuple[np.ndarray, int, np.ndarray]:
        """For each bucket the last row before it, the halvings that search any, and the times padded for those."""
        counts = np.bincount(self._bucket(self.times).astype(int), minlength=4 * len(self.times) + 1)
        halvings = int(counts.max()).bit_length()
        return (
            np.maximum(np.cumsum(counts) - counts - 1.0, 0),
            halvings,
            np.r_[self.times, np.full(2**halvings, np.nan)],
        )

    def _row(self, t: Any) -> Any:
        firsts, halvings, times = self._guide
        row = _at(firsts, self._bucket(t))
        for k in reversed(range(halvings)):
            row = np.where(_at(times, row + 2.0**k) <= t, row + 2.0**k, row)
        return row

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.r_[np.diff(self.values) / np.diff(self.times), 0.0]

    def _value(self, t: Any) -> Any:
        row = self._row(t)
        if self.kind == "step":
            return _at(self.values, row)
        line = _at(self.values, row) + _at(self._slopes, row) * _clamped(t - _at(self.times, row), 1e300)
        return np.maximum(line, float(self.values.min()))  # or rounding could make a rate negative

    @cached_property
    def _extremes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The least and the greatest of the 2^k values from each row on, for each k; and for each count, its k."""
        n, lows, highs = len(self.values), [self.values], [self.values]
        for k in range(n.bit_length() - 1):
            later = np.minimum(np.arange(n) + 2**k, n - 1)
            lows.append(np.minimum(lows[-1], lows[-1][later]))
            highs.append(np.maximum(highs[-1], highs[-1][later]))
        return np.concatenate(lows), np.concatenate(highs), np.floor(np.log2(np.arange(n + 1).clip(1)))

    @cached_property
    def _powers(self) -> np.ndarray:
        return 2.0 ** self._extremes[2]

    def _bounds(self, first: Any, last: Any) -> tuple[Any, Any]:
        """Over those times: its values at both, and at the rows between."""
        (lows, highs, levels), n, stop = self._extremes, len(self.values), self._row(last) + 1.0
        start = np.minimum(self._row(first) + 1.0, stop)
        count, ends = stop - start, [self._value(first), self._value(last)]
        places = [_at(levels, count) * n + _clamped(row, n - 1.0) for row in (start, stop - _at(self._powers, count))]
        low, high = (
            pick(pick(*ends), np.where(count > 0, pick(*[_at(table, place) for place in places]), ends[0]))
            for pick, table in ((np.minimum, lows), (np.maximum, highs))
        )
        return low, high
