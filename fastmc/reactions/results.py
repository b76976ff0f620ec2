"""What simulating a network returns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.scheduling.job import Outcome
from ..engine.storage.encoding import storable
from ..results import html
from ..results.ensemble import Ensemble
from ..results.immutable import frozen
from ..results.result import Result
from .solvers.jobs import NetworkJob, derived_values


@storable("NetworkEnsemble")
class NetworkEnsemble(Ensemble):
    """Counts of species. Indexing by name gives derived quantities too."""

    _derived: dict[str, Any]
    _parameters: list[float]
    _ruled: Sequence[int] = ()  # the parameters that are recorded after the species

    def __init__(self, outcome: Outcome, job: NetworkJob, method: str) -> None:
        super().__init__(
            outcome,
            job.times,
            job.shape,
            np.dtype(job.dtype).kind,
            names=job.model.species,
            start=0.0,
            method=method,
            label="count",
        )
        self._set(_derived=dict.fromkeys(job.model.derived) | job.derived, _parameters=job.shared)
        if ruled := job.model.ruled("parameter"):
            self._set(_ruled=ruled, _view=(..., slice(len(job.model.species))))

    def __getitem__(self, component: str | int) -> Ensemble:
        if not isinstance(component, str) or component not in self._derived or not self._dimensions:
            return super().__getitem__(component)
        if (tree := self._derived[component]) is None:
            raise KeyError(
                f"{component} reads a parameter that is per_path or that an event sets; compute it from .values"
            )
        outcome = self._outcome
        if outcome.values is None:
            own = {f"values{part}": outcome.summary.get(f"derived {component}{part}") for part in ("", " extremes")}
            outcome = replace(outcome, summary={**outcome.summary, **own})
        else:
            values = derived_values(tree, self.times, outcome.values, self._parameters, self._ruled)
            values[outcome.failed - outcome.first] = np.nan
            outcome = replace(outcome, values=values)
        return Ensemble(
            outcome, self.times, self.times.shape, names=(component,), start=0.0, method=self.method, label=component
        )


@storable("Trajectory")
class Trajectory(Result):
    """Every event of one path.

    Attributes
    ----------
    times : ndarray, (n + 1,)
        0, and then the time of each event.
    values : ndarray, (n + 1, n_species)
        The counts from each of those times on.
    reactions : ndarray, (n,)
        What leads from each row to the next: an index into the network's ``reactions``, or -1 - k for its k-th `Event`.
        A reaction with a delay has a row for its start and one for its end.
    names : tuple of str
        ``trajectory[name]`` is the column of one species.
    t_end : float
    seed : int

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.ReactionNetwork([mc.Reaction("A ->", rate=1)], {"A": 3}).trajectory(100, rng=1)["A"]
    array([3, 2, 1, 0])
    """

    times: np.ndarray
    values: np.ndarray
    reactions: np.ndarray
    names: tuple[str, ...]
    t_end: float
    seed: int

    def __init__(self, outcome: Outcome, job: NetworkJob) -> None:
        assert outcome.ends is not None
        log = outcome.ends[0, 2:].reshape(-1, 2 + len(job.model.species))
        values = np.vstack([np.ravel(job.inputs.species), log[:, 2:]]).astype(
            float if job.model.ruled("species") else np.int64
        )
        self._set(
            times=frozen(np.append(0.0, log[:, 0])), values=frozen(values), reactions=frozen(log[:, 1].astype(np.int64))
        )
        self._set(names=job.model.species, t_end=float(job.times[-1]), seed=outcome.seed)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.names:
            raise KeyError(checks.unknown("species", name, self.names))
        return self.values[:, self.names.index(name)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def __repr__(self) -> str:
        return (
            f"<Trajectory: {len(self.reactions):,} events of {len(self.names)} species up to t = "
            f"{self.t_end:g}; seed {self.seed}>"
        )

    def _frame(self, pandas: Any) -> Any:
        return pandas.DataFrame(self.values, pandas.Index(self.times, name="time"), list(self.names), copy=True)

    def _table(self) -> html.Table:
        columns = self.values[0], self.values[-1], self.values.min(axis=0), self.values.max(axis=0)
        rows = ([name, *[f"{n:,}" for n in counts]] for name, *counts in zip(self.names, *columns, strict=True))
        return html.Table(["", "first", "last", "least", "most"], rows)

    def plot(self, ax: Any = None) -> Any:
        """Draw each count against time, and return the Matplotlib axes.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.ReactionNetwork([mc.Reaction("A ->", rate=1)], {"A": 30}).trajectory(5).plot().get_ylabel()
        'count'
        """
        from ..results.plots import axes, colour

        ax = axes(ax)
        for k, (name, counts) in enumerate(zip(self.names, self.values.T, strict=True)):
            ax.step([*self.times, self.t_end], [*counts, counts[-1]], where="post", color=colour(k), label=name)
        ax.set(xlabel="time", ylabel="count")
        if len(self.names) <= 12:
            ax.legend()
        return ax
