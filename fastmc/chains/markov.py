"""Markov chains on finitely many states."""

from typing import Any

import numpy as np

from ..engine import checks, labels, memory
from ..engine.draws import alias
from ..engine.draws.streams import Seed
from ..engine.errors import entry_point
from ..engine.forking import cached_property
from ..engine.frontend.per_path import PerPath
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..results.immutable import Immutable, frozen
from .markov_kernel import UNDRAWN, ChainJob, Tables
from .occupancy import ChainEnsemble
from .states import States, labelled_matrix
from .steps import output_steps


class MarkovChain(Immutable):
    """A Markov chain, to simulate or to analyse exactly.

    Wherever a state is asked for, give its label; its index serves too unless labels are numbers. A `start` may also
    be a distribution: a probability for each state, or a dict or Series from states to probabilities.

    Parameters
    ----------
    P : array_like, DataFrame or SciPy sparse matrix
        ``P[i, j]`` is the probability of moving from i to j. Rows that sum to 1 within 1e-4 are rescaled.
    states : sequence, optional
        A label for each state. By default a DataFrame's own labels, by which its rows and columns are matched.

    Examples
    --------
    >>> import fastmc as mc
    >>> weather = mc.MarkovChain([[0, 0.5, 0.5], [0.25, 0.5, 0.25], [0.25, 0.25, 0.5]], ["sunny", "cloudy", "rainy"])
    >>> weather.stationary(), weather.hitting_time("sunny", start="rainy"), weather.is_ergodic
    (array([0.2, 0.4, 0.4]), 4.0, True)
    """

    _matrix: Any
    _dense: bool
    _states: States

    def __init__(self, P: Any, states: Any = None) -> None:
        matrix, known = labelled_matrix("P", P, states)
        self._set(_matrix=matrix, _dense=not hasattr(P, "tocsr"), _states=known)

    @classmethod
    def metropolis(cls, weights: Any, proposal: Any, states: Any = None) -> "MarkovChain":
        """Return the Metropolis-Hastings chain whose stationary law is proportional to `weights`.

        Parameters
        ----------
        weights : array_like
        proposal : matrix or MarkovChain
            It need not be symmetric. A move that it could not reverse is never accepted.
        states : sequence, optional

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.MarkovChain.metropolis([1, 3], [[0.1, 0.9], [0.5, 0.5]]).stationary()
        array([0.25, 0.75])
        """
        from scipy import sparse

        if isinstance(proposal, MarkovChain):
            proposal, states = proposal.P, proposal._states.given if states is None else states
        q, known = labelled_matrix("proposal", proposal, states)
        if known.given is None and labels.names_of(weights):
            known = States(labels.names_of(weights), q.shape[0])
        w = checks.reals("weights", known.ordered("weights", weights), 1)
        if w.shape != q.shape[:1] or w.min() < 0 or w.max() == 0:
            raise ValueError(f"weights must be {q.shape[0]} numbers, none negative and not all 0, not {checks.show(w)}")
        moves = q.tocoo()
        with np.errstate(all="ignore"):
            back = q[moves.col, moves.row]
            allowed = np.where(back > 0, w[moves.col] / w[moves.row] * back, 0.0)
        made = np.where(w[moves.row] > 0, np.minimum(moves.data, allowed), moves.data)
        stays = sparse.diags_array(np.bincount(moves.row, moves.data - made, len(w)))
        matrix = sparse.csr_array((made, (moves.row, moves.col)), q.shape) + stays
        return cls(matrix if sparse.issparse(proposal) else matrix.toarray(), known.given)

    @property
    def P(self) -> Any:
        """A copy of the transition matrix, which is sparse if it was given so."""
        return self._matrix.toarray() if self._dense else self._matrix.copy()

    @property
    def states(self) -> Any:
        """The labels, or the indices if there are none."""
        return self._states.labels

    def __repr__(self) -> str:
        return f"<MarkovChain: {len(self.states):,} states, {self._matrix.nnz:,} transitions>"

    @cached_property
    def _tables(self) -> Tables:
        return Tables.of(self._matrix)

    @entry_point
    @resumable
    def simulate(
        self,
        n_steps: float | None = None,
        *,
        start: Any,
        n_paths: float = 1,
        times: Any = None,
        until: Any = None,
        max_steps: float = 1e9,
        rng: Seed = None,
        workers: Any = None,
        backend: str = "auto",
        progress: bool | None = None,
        first_path: int = 0,
        store: bool = True,
        on_failure: str = "raise",
        checkpoint: File | None = None,
    ) -> ChainEnsemble:
        """Simulate paths. A step costs the same whatever the number of states.

        Parameters
        ----------
        n_steps : int, optional
            None runs each path until it stops, and records its final state, at time inf, and its stop time.
        start : state, distribution or per_path
        n_paths : int
        times : int or array_like, optional
            The steps to record. By default all, from 0 to `n_steps`.
        until : state or list of states, optional
            A path stops on reaching any of them.
        max_steps : int
            With ``n_steps=None``, a path that takes more steps fails.
        rng, workers, backend, progress, first_path, store, on_failure, checkpoint
            As everywhere; see `fastmc`.

        Returns
        -------
        ChainEnsemble
            Its values are the indices of states.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.MarkovChain([[0, 1], [1, 0]]).simulate(4, start=1).values
        array([[1, 0, 1, 0, 1]])
        """
        run = Run.checked(
            checks.count("n_paths", n_paths),
            rng,
            workers,
            backend,
            progress,
            first_path,
            store,
            on_failure,
            checkpoint=checkpoint,
        )
        stop = None if until is None else self._states.mask("until", until)
        steps, total = output_steps(n_steps, times, None if until is None else "until")
        law = None
        if isinstance(start, PerPath):
            origins = possible = self._states.indices("start", start.bind("start", run.first, run.count).rows)
        elif self._states.is_one(start):
            origins = possible = self._states.indices("start", start)
        else:
            chances = self._states.law(start)
            law, origins, possible = alias.single(chances), np.array([UNDRAWN]), np.flatnonzero(chances)
        if total is None and stop is not None and not _structure().prospects(self._matrix, stop)[1][possible].all():
            raise ValueError(f"a path may never reach until = {checks.show(until)} from this start; give n_steps")
        budget, flags = checks.count("max_steps", max_steps), None if stop is None else stop.astype(np.int64)
        job = ChainJob(run.seed, run.first, origins.reshape(-1, 1), steps, total, budget, (), self._tables, law, flags)
        return execute(job, run, lambda outcome: ChainEnsemble(outcome, steps, self._states, law is not None))

    def distribution(self, t: Any, start: Any) -> np.ndarray:
        """Return the exact law of the state after `t` steps, or a row for each of several increasing `t`.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.MarkovChain([[0.7, 0.3], [0.6, 0.4]]).distribution(2, start=[0.2, 0.8])
        array([0.662, 0.338])
        """
        steps = [checks.count("t", t, 0)] if np.ndim(t) == 0 else checks.whole("t", checks.times(t, 0)).tolist()
        law, laws = self._states.law(start), memory.allocate((len(steps), len(self.states)), float, "ask for fewer t")
        for k, gap in enumerate(np.diff([0, *steps]).tolist()):
            laws[k] = law = _linear().advanced(law, self._matrix, gap)
        return laws if np.ndim(t) else laws[0]

    @cached_property
    def _classes(self) -> tuple[np.ndarray, np.ndarray]:
        return _structure().classes(self._matrix)

    def _members(self, closed_only: bool) -> list[np.ndarray]:
        number, closed = self._classes
        return [
            states for states, shut in zip(_structure().members(number), closed, strict=True) if shut or not closed_only
        ]

    @property
    def classes(self) -> list[list[Any]]:
        """The communicating classes, as lists of states, in the order of their first states."""
        return [[self.states[k] for k in states.tolist()] for states in self._members(False)]

    @property
    def closed_classes(self) -> list[list[Any]]:
        """The classes that the chain cannot leave."""
        return [[self.states[k] for k in states.tolist()] for states in self._members(True)]

    @property
    def is_irreducible(self) -> bool:
        """Whether every state leads to every other."""
        return len(self._classes[1]) == 1

    @cached_property
    def period(self) -> int:
        """The period; for a reducible chain, the least common multiple of the periods of its closed classes."""
        return _structure().period(self._matrix, *self._classes)

    @property
    def is_ergodic(self) -> bool:
        """Whether it is irreducible and aperiodic."""
        return self.is_irreducible and self.period == 1

    def stationary(self) -> np.ndarray:
        """Return the law π with πP = π. It is an error if there are several; see `stationary_laws`.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.MarkovChain([[0.5, 0.5], [0, 1]]).stationary()
        array([0., 1.])
        """
        if (count := int(self._classes[1].sum())) > 1:
            raise ValueError(
                f"the chain has {count:,} closed classes, so its stationary law is not unique; use stationary_laws()"
            )
        return self.stationary_laws()[0]

    def stationary_laws(self) -> np.ndarray:
        """Return a row for each of the `closed_classes`: the stationary law that lives on it.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.MarkovChain([[1, 0], [0, 1]]).stationary_laws()
        array([[1., 0.],
               [0., 1.]])
        """
        shape = int(self._classes[1].sum()), len(self.states)
        laws = memory.allocate(shape, float, "make a chain of the one class that you want")
        laws[...] = 0
        for law, states in zip(laws, self._members(True), strict=True):
            law[states] = 1 if len(states) == 1 else _linear().stationary(self._matrix[states][:, states], self._dense)
        return laws

    def _from(self, start: Any, values: np.ndarray) -> Any:
        if start is None:
            return values
        law = self._states.law(start)
        return float(law[law > 0] @ values[law > 0])

    def hitting_time(self, target: Any, start: Any = None) -> Any:
        """Return the mean number of steps to reach a state, or any of a list of them.

        It is 0 from the target itself, and inf if the target may never be reached. With no `start` it is an array,
        with an entry for each state.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.MarkovChain([[0.75, 0.25], [0, 1]]).hitting_time(1)
        array([4., 0.])
        """
        goal = self._states.mask("target", target)
        inside, times = _structure().prospects(self._matrix, goal)[1] & ~goal, np.where(goal, 0, np.inf)
        times[inside] = _linear().accumulated(self._matrix, inside, np.ones(len(goal)), self._dense)
        return self._from(start, times)

    def hitting_probability(self, target: Any, start: Any = None) -> Any:
        """Return the probability of ever reaching a state, or any of a list of them; an array if there is no `start`.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.MarkovChain([[1, 0, 0], [0.25, 0, 0.75], [0, 0, 1]]).hitting_probability(2, start=1)
        0.75
        """
        may, sure = _structure().prospects(self._matrix, self._states.mask("target", target))
        chances = sure * 1.0
        chances[may & ~sure] = _linear().accumulated(self._matrix, may & ~sure, self._matrix @ chances, self._dense)
        return self._from(start, chances.clip(0, 1))

    def hitting_distribution(self, target: Any, start: Any, n_steps: int) -> np.ndarray:
        """Return the probability that the target is first reached at each of the steps 0 … `n_steps`.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.MarkovChain([[0.5, 0.5], [0, 1]]).hitting_distribution(1, start=0, n_steps=3)
        array([0.   , 0.5  , 0.25 , 0.125])
        """
        goal, law = self._states.mask("target", target), self._states.law(start)
        backwards = _structure().stopped_at(self._matrix, goal).T
        chances = memory.allocate((checks.count("n_steps", n_steps, 0) + 1,), float, "ask for fewer steps")
        for k in range(len(chances)):
            chances[k], law = law[goal].sum(), backwards @ law
        return frozen(chances)

    def plot(self, ax: Any = None) -> Any:
        """Draw the transition graph of a chain of up to 30 states, and return the Matplotlib axes.

        Examples
        --------
        >>> import fastmc as mc
        >>> ax = mc.MarkovChain([[0.7, 0.3], [0.6, 0.4]], ["sunny", "cloudy"]).plot()
        """
        if len(self.states) > 30:
            raise ValueError(
                f"a graph of {len(self.states):,} states would be unreadable; try matplotlib's spy(chain.P)"
            )
        from . import plots

        return plots.graph(self._matrix.toarray(), self.states, ax)


def _structure() -> Any:
    """This and `_linear` load SciPy's sparse solvers, which takes longer than most simulations."""
    from . import structure

    return structure


def _linear() -> Any:
    from . import linear

    return linear
