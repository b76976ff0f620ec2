"""Values that differ from path to path."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, labels


@dataclass(frozen=True, eq=False)
class PerPath:
    """Row k belongs to path `offset + k`."""

    rows: np.ndarray
    offset: int = 0
    columns: tuple[str, ...] | None = None  # the labels of a DataFrame's

    def __repr__(self) -> str:
        return f"per_path({checks.show(self.rows)})"

    def bind(self, name: str, first: int, count: int) -> "PerPath":
        """The rows of paths `first … first + count - 1`. They are given either alone or among those of all paths."""
        if len(self.rows) == count:
            return PerPath(self.rows, first)
        if first > 0 and len(self.rows) >= first + count:
            return PerPath(self.rows[first : first + count], first)
        raise ValueError(
            f"{name} has {len(self.rows):,} per_path rows, but the run has {count:,} path(s); "
            "give one row for each path, and set their number with n_paths. A call with no paths takes plain values"
        )

    def __getitem__(self, paths: Any) -> Any:
        return self.rows[paths - self.offset]


def per_path(array: Any) -> PerPath:
    """Mark an array as holding one row for each path.

    It can stand in place of an entry of ``args``, a parameter or an initial state.

    Parameters
    ----------
    array : array_like
        One row for each path of the run. With ``first_path`` above 0 it may instead hold the rows of all paths from
        path 0 on, so the array of a whole run serves to replay a part of it.

    Examples
    --------
    >>> import fastmc as mc
    >>> speeds = mc.per_path([1.0, 2.0, 3.0])
    >>> mc.solve_sde(lambda t, x, v: v, lambda t, x, v: 0.0, 0.0, 1.0, dt=0.5, n_paths=3, args=(speeds,)).final
    array([1., 2., 3.])
    """
    rows = checks.numeric("per_path's array", array)
    if rows.ndim == 0 or rows.size == 0:
        raise ValueError(f"per_path needs an array with one row for each path, not {checks.show(array)}")
    return PerPath(np.array(rows, checks.widest(rows.dtype), order="C"), columns=labels.names_of(array, 1))


def names_in(value: Any) -> tuple[str, ...] | None:
    """The labels of the components of a vector, of a table with a row for each path, or of `per_path` rows."""
    return value.columns if isinstance(value, PerPath) else labels.names_of(value, getattr(value, "ndim", 1) - 1)


def in_order(name: str, value: Any, wanted: Sequence[str] | None) -> Any:
    """Any of those, with its labelled components in the order of `wanted`."""
    if wanted is None or (own := names_in(value)) is None:
        return value
    if not isinstance(value, PerPath):
        return labels.ordered(name, value, wanted, value.ndim - 1)
    if sorted(own) != sorted(wanted):
        raise ValueError(
            f"{name} has the columns {checks.show(own)}, which cannot be matched with {checks.show(wanted)}"
        )
    return PerPath(value.rows[:, [own.index(label) for label in wanted]].copy(), value.offset, tuple(wanted))


def rows_of(name: str, value: Any, first: int, count: int, max_ndim: int = 1) -> np.ndarray:
    """Finite floats with a leading axis of length `count` if they are per path, and of length 1 if they are shared."""
    if type(value) in (int, float) and abs(value) < 1e300:  # a network may have thousands of these
        return np.array([value], float)
    if isinstance(value, PerPath):
        return checks.reals(name, value.bind(name, first, count).rows, max_ndim + 1)
    if isinstance(value, list | np.ndarray) and checks.numeric(name, value).ndim == max_ndim + 1:
        wanted = "a vector" if max_ndim == 1 else "a matrix" if max_ndim else "a number"
        raise ValueError(
            f"{name} must be at most {wanted}, not {checks.show(value)}; for one a path, wrap it in mc.per_path"
        )
    return checks.reals(name, value, max_ndim)[None]


def part(rows: np.ndarray, start: int, count: int) -> np.ndarray:
    """Of what `rows_of` gave, the rows of `count` paths from the run's `start`-th on."""
    return rows if len(rows) == 1 else rows[start : start + count]
