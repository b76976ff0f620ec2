"""The paths of a Markov chain."""

from typing import Any

import numpy as np

from ..engine import memory
from ..engine.scheduling.job import Outcome
from ..engine.storage.encoding import storable
from ..results import html
from ..results.ensemble import Ensemble
from ..results.estimate import Estimate, from_moments, with_error
from .markov_kernel import visits
from .states import States


@storable("ChainEnsemble")
class ChainEnsemble(Ensemble):
    """An `Ensemble` of state indices, which also tells how the paths are shared among the states.

    Examples
    --------
    >>> import fastmc as mc
    >>> chain = mc.MarkovChain([[0.7, 0.3], [0.6, 0.4]], ["sunny", "cloudy"])
    >>> days = chain.simulate(3, start="sunny", n_paths=1e6, store=False, rng=1)
    >>> days.shares("sunny").value.round(2)
    array([1.  , 0.7 , 0.67, 0.67])
    """

    _states: States

    def __init__(self, outcome: Outcome, times: np.ndarray, states: States, random_start: bool) -> None:
        super().__init__(outcome, times, times.shape, "i", start=() if random_start else 0, label="state")
        self._set(_states=states)

    @property
    def states(self) -> Any:
        """The label of each index."""
        return self._states.labels

    def _traits(self) -> dict[str, Any]:
        return {**super()._traits(), "states": self.states}

    def shares(self, states: Any = None) -> Estimate:
        """Return the share of the paths in each state at each time, with binomial errors, under ``store=False`` too.

        Parameters
        ----------
        states : state or list of states, optional
            By default all.

        Returns
        -------
        Estimate
            Of shape (n_times, n_states), or (n_times,) for one state.
        """
        if self._outcome.values is None:
            self._note_failures()
            counts = self._outcome.summary["visits"]
        else:
            counts = visits(self._good_values("shares"), len(self.states))
        if states is not None:
            counts = counts[:, self._states.indices("states", states)]
        if not isinstance(counts, np.ndarray):
            memory.allocate((10, *counts.shape), float, "name the states that you want")
            counts = counts.toarray()
        n = len(self) - len(self.failed)
        share = (counts[:, 0] if states is not None and self._states.is_one(states) else counts) / max(n, 1)
        sd = np.sqrt(share * (1 - share) * n / max(n - 1, 1))
        return from_moments(n, share, sd, "b", self._exact(sd))

    def _frame(self, pandas: Any) -> Any:
        states = pandas.Index(list(self.states), name="state", tupleize_cols=False)
        if self._outcome.values is None:
            return pandas.DataFrame(self.shares().value, pandas.Index(self.times, name="time"), states, copy=True)
        frame = super()._frame(pandas)
        if not isinstance(self.states, range):
            frame["state"] = pandas.Categorical.from_codes(frame["state"], states)
        return frame

    def _table(self) -> html.Table:
        if len(self.states) > html.MOST_ROWS or len(self.failed):
            return super()._table()
        shares = self.shares()[-1]
        rows = zip(map(str, self.states), map(with_error, shares.value, shares.stderr), strict=True)
        return html.Table(["", f"share at t = {self.times[-1]:g}"], rows)

    def plot(self, ax: Any = None, *, paths: int = 5, overlay: Any = None) -> Any:
        """Draw each state's share against time. With more than eight states, draw the index as `Ensemble` does."""
        if len(self.states) > 8 or overlay is not None:
            return super().plot(ax, paths=paths, overlay=overlay)
        from . import plots

        return plots.shares(self, ax)
