"""What the results of independent paths have in common."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import is_dataclass
from typing import Any, Self

import numpy as np

from ..engine import checks
from ..engine.errors import warn
from ..engine.scheduling.extremes import Extremes, room_for
from ..engine.scheduling.job import Outcome, joined
from ..engine.scheduling.moments import Moments
from . import html
from .estimate import Estimate, from_moments, with_error
from .halves import estimate_statistic
from .immutable import frozen
from .result import Result


class RunResult(Result):
    """The result of a range of paths, which `merge` can join to the next range's."""

    _outcome: Outcome

    @property
    def seed(self) -> int:
        """The int that replays this run when it is passed as ``rng``."""
        return self._outcome.seed

    @property
    def first_path(self) -> int:
        """The index of the first path."""
        return self._outcome.first

    def _traits(self) -> dict[str, Any]:
        """What two runs must share to be merged."""
        return {"seeds": self.seed, "store settings": self._outcome.values is None}

    def _with(self, outcome: Outcome) -> Self:
        other = copy.copy(self)
        other._set(_outcome=outcome)
        return other

    def _merged(self, parts: list[Any]) -> Self:
        outcomes = sorted((part._outcome for part in parts), key=lambda outcome: outcome.first)
        for a, b in zip(outcomes, outcomes[1:], strict=False):
            if a.first + a.count != b.first:
                raise ValueError(
                    f"results of paths {a.first} to {a.first + a.count - 1} and {b.first} to {b.first + b.count - 1} "
                    f"{'overlap' if a.first + a.count > b.first else 'leave a gap'}; "
                    f"run the later part with first_path={a.first + a.count}"
                )
        return self._with(joined(outcomes))


class Paths(RunResult):
    """One outcome for each path, or only their moments."""

    _shape: tuple[int, ...]  # of a path's outcome
    _kind: str  # NumPy's letter for it
    _view: tuple[Any, ...] = (...,)  # the part of each outcome that this result shows

    @property
    def failed(self) -> np.ndarray:
        """The indices of the paths that ``on_failure="drop"`` dropped. Their values are NaN, or -1 if integers."""
        return self._outcome.failed

    @property
    def values(self) -> np.ndarray:
        """Every outcome, with a row for each path. It is read-only."""
        return self._stored("values")[(slice(None), *self._view)]

    def _stored(self, what: str) -> np.ndarray:
        if self._outcome.values is None:
            raise NotStoredError(f"this run had store=False, so it kept moments only; pass store=True for {what}")
        return self._outcome.values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def __len__(self) -> int:
        return self._outcome.count

    def _traits(self) -> dict[str, Any]:
        return {**super()._traits(), "shapes": self._shape, "components": self._view}

    def _described(self, *parts: str) -> str:
        parts += (f"{len(self.failed):,} failed",) * bool(len(self.failed)) + ("moments only",) * (
            self._outcome.values is None
        )
        return f"<{type(self).__name__}: {'; '.join(parts)}; seed {self.seed}>"

    def _note_failures(self) -> None:
        if len(self.failed):
            warn(
                f"{len(self.failed):,} of {len(self):,} paths failed and are left out, which may bias this; see .failed"
            )

    def _moments(self) -> tuple[int, np.ndarray, np.ndarray]:
        outcome = self._outcome
        if outcome.values is not None:
            return Moments.of(self.values, outcome.first, outcome.good).total()
        n, mean, sd = outcome.summary["values"].total()
        return n, mean[self._view], sd[self._view]

    def _exact(self, sd: np.ndarray) -> Any:
        return False

    def mean(self) -> Estimate:
        """Return the mean over paths as an `Estimate`, with the shape of one path's outcome.

        A `ReliabilityWarning` says when rare or heavy-tailed values make its error bar doubtful.
        """
        self._note_failures()
        n, mean, sd = self._moments()
        return from_moments(n, mean, sd, self._kind, self._exact(sd), self._extremes())

    def _extremes(self) -> Extremes | None:
        """A result of the first release has none, unless it stored its values."""
        outcome = self._outcome
        if outcome.values is None:
            kept = outcome.summary.get("values extremes")
            return kept and kept[self._view]
        values = self.values if outcome.good is None else self.values[outcome.good]
        return Extremes.of(values, room_for(outcome.values[0].size))

    def estimate(self, statistic: Callable[[np.ndarray], Any]) -> Estimate:
        """Return any statistic of the values, such as a quantile or a ratio, with its error bar.

        Parameters
        ----------
        statistic : callable
            ``statistic(values)`` gives a number or an array from an array with a row for each path. It is also
            called on 126 halves of the rows, so it must not grow with their number, as a sum does.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import numpy as np, fastmc as mc
        >>> losses = mc.simulate(lambda rng: rng.normal(), 100_000, rng=1)
        >>> shortfall = losses.estimate(lambda x: x[x >= np.quantile(x, 0.99)].mean())
        >>> low, high = shortfall.interval()
        >>> low < 2.665 < high
        True
        """
        return estimate_statistic(statistic, self._good_values("a statistic"))

    def std(self) -> Any:
        """Return the standard deviation over paths, with n - 1 as the divisor."""
        self._note_failures()
        return frozen(self._moments()[2])

    def _statistics(self) -> dict[str, Any]:
        """What stands for the values under store=False."""
        mean = self.mean()
        return {"mean": mean.value, "stderr": mean.stderr, "std": frozen(self._moments()[2])}

    def _table_of(self, labels: Sequence[str], part: Any, suffix: str = "") -> html.Table:
        """Of the components in that part of an outcome."""
        n, mean, sd = self._moments()
        doubts: list[str] = []
        if n == 0:
            return html.Table([], [])
        estimate = from_moments(n, mean, sd, self._kind, self._exact(sd), self._extremes(), doubts.append)
        columns = (np.ravel(np.asarray(x)[part]) for x in (estimate.value, estimate.stderr, sd))
        rows = (
            [label, with_error(x, error), f"{spread:.4g}"]
            for label, x, error, spread in zip(labels, *columns, strict=True)
        )
        return html.Table(["", f"mean ± stderr{suffix}", "sd"], rows, [f"Warning: {doubt}" for doubt in doubts])

    def _path_index(self, pandas: Any) -> Any:
        return pandas.RangeIndex(self.first_path, self.first_path + len(self), name="path")

    def _good_values(self, what: str) -> np.ndarray:
        self._stored(what)
        self._note_failures()
        good = self._outcome.good
        return self.values if good is None else self.values[good]

    def quantile(self, q: Any) -> Any:
        """Return the quantiles `q` over paths, as `numpy.quantile` does. They need ``store=True``."""
        values = self._good_values("quantiles")
        return np.quantile(values.astype(float) if values.dtype == bool else values, levels(q), axis=0)


class NotStoredError(ValueError, AttributeError):
    """The run kept moments only."""


def levels(q: Any) -> np.ndarray:
    array = checks.reals("q", q, 1)
    if array.min() < 0 or array.max() > 1:
        raise ValueError(f"q must lie between 0 and 1, such as 0.95, not {checks.show(q)}")
    return array


def merge(results: Iterable[Any]) -> Any:
    """Join runs over adjacent ranges of paths into the result of one unbroken run, bit for bit.

    Parameters
    ----------
    results : iterable
        Results of one model, seed and grid, in any order. An entry of None, as ``.partial`` is when nothing had
        finished, is skipped. `Chains` that continue one another are joined end to end.

    Returns
    -------
    A result of the same type.

    Raises
    ------
    ValueError
        If the ranges overlap or leave a gap, or the seeds, times, steps or shapes differ. Models are not compared.

    Examples
    --------
    >>> import fastmc as mc
    >>> def run(**part):
    ...     return mc.solve_sde(lambda t, x: -x, lambda t, x: 1.0, 0.0, 1.0, dt=0.1, store=False, rng=1, **part)
    >>> whole = mc.merge([run(n_paths=300), run(first_path=300, n_paths=700)])
    >>> bool(whole.mean().value == run(n_paths=1000).mean().value)
    True
    """
    if isinstance(results, RunResult) or not isinstance(results, Iterable):
        raise TypeError(f"results must be a list of results, not {checks.show(results)}")
    parts = [part for part in results if part is not None]
    if not parts:
        raise ValueError("results is empty; give at least one result")
    for part in parts:
        if not isinstance(part, RunResult) or type(part) is not type(parts[0]):
            raise TypeError(f"results must be results of runs, all of one type, but one is {checks.show(part)}")
        for name, mine in part._traits().items():
            theirs = parts[0]._traits()[name]
            if not (np.array_equal(mine, theirs) if isinstance(mine, np.ndarray) else mine == theirs):
                both = "" if is_dataclass(mine) else f": {checks.show(theirs)} and {checks.show(mine)}"
                raise ValueError(f"results with different {name} cannot be merged{both}")
    return parts[0]._merged(parts)
