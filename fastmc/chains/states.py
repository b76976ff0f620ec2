"""Naming a chain's states, and checking its matrix."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..engine import checks
from ..engine import labels as labelled
from ..engine.storage.encoding import storable


@storable("States", lambda states: {"labels": states.labels}, lambda fields: States.of(fields["labels"]))
class States:
    """A state is given by its label. Its index serves too, unless some label is a number."""

    def __init__(self, labels: Any, n: int) -> None:
        self.labels: Sequence[Any] = range(n)
        self._index: dict[Any, int] = {}
        if labels is not None:
            if not isinstance(labels, Iterable) or isinstance(labels, set):
                raise TypeError(f"states must be a sequence of labels, not {checks.show(labels)}")
            self.labels = tuple(labels.tolist() if hasattr(labels, "tolist") else labels)
            self._index = {label: k for k, label in enumerate(self.labels)}
            if len(self._index) != n or len(self.labels) != n:
                raise ValueError(f"states must be {n} different labels, one for each row, not {checks.show(labels)}")
        self._by_index = not any(isinstance(label, int | float | np.number) for label in self._index)

    @classmethod
    def of(cls, labels: Sequence[Any]) -> "States":
        """From the `labels` of another."""
        return cls(None if isinstance(labels, range) else labels, len(labels))

    @property
    def given(self) -> Sequence[Any] | None:
        return self.labels if self._index else None

    def _find(self, state: Any) -> int | None:
        try:
            if state in self._index:
                return self._index[state]
        except TypeError:
            return None
        is_number = isinstance(state, int | float | np.integer | np.floating) and not isinstance(state, bool)
        return (
            int(state)
            if self._by_index and is_number and 0 <= state < len(self.labels) and state == int(state)
            else None
        )

    def index(self, name: str, state: Any) -> int:
        if (found := self._find(state)) is not None:
            return found
        if self._index:
            raise ValueError(f"{name}: {checks.unknown('state', state, self.labels[:10_000])}")
        raise ValueError(f"{name} must be a state from 0 to {len(self.labels) - 1}, not {checks.show(state)}")

    def is_one(self, value: Any) -> bool:
        return self._find(value) is not None or isinstance(value, str) or not isinstance(value, Iterable)

    def indices(self, name: str, states: Any) -> np.ndarray:
        """Of one state or of several."""
        if self.is_one(states):
            return np.array([self.index(name, states)])
        if hasattr(states, "iloc") and states.ndim == 1 and states.dtype == bool:
            states = self.ordered(name, states)
        if isinstance(states, np.ndarray) and states.dtype == bool and states.shape == (len(self.labels),):
            return np.flatnonzero(states)
        if isinstance(states, np.ndarray) and states.dtype.kind == "i" and self._by_index:
            return np.array(
                [self.index(name, k) for k in states[(states < 0) | (states >= len(self.labels))]] or states
            )
        return np.array([self.index(name, state) for state in states], np.int64)

    def mask(self, name: str, states: Any) -> np.ndarray:
        chosen = np.zeros(len(self.labels), bool)
        chosen[self.indices(name, states)] = True
        if not chosen.any():
            raise ValueError(f"{name} is empty; give at least one state")
        return chosen

    def ordered(self, name: str, value: Any) -> Any:
        """A Series with an entry for some states, as an array with one for each."""
        numbered = self._by_index and all(type(label) is int for label in labelled.of(value) or [None])
        return labelled.ordered(name, value, range(len(self.labels)) if numbered else self.labels, may_lack=True)

    def law(self, start: Any) -> np.ndarray:
        """From a state, a dict from states to probabilities, or a probability for each state."""
        if self.is_one(start):
            return self.mask("start", start) * 1.0
        if isinstance(start, dict):
            start = np.bincount(
                self.indices("start", list(start)), checks.reals("start", list(start.values())), len(self.labels)
            )
        return checks.probabilities("start", self.ordered("start", start), len(self.labels))


def labelled_matrix(name: str, value: Any, states: Any) -> tuple[Any, States]:
    """A transition matrix and its states. A DataFrame is put in the order of `states`, or else names them itself."""
    wanted = (
        States(states := list(states), len(states)).labels if hasattr(value, "iloc") and states is not None else None
    )
    value, found = labelled.square(name, value, wanted, may_lack=True)
    matrix = _transition_matrix(name, value)
    return matrix, States(found if states is None else states, matrix.shape[0])


def _transition_matrix(name: str, value: Any) -> Any:
    """A sparse copy whose rows sum to 1."""
    from scipy import sparse

    given = value if sparse.issparse(value) else checks.reals(name, value, 2)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0] or given.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a square matrix of probabilities, but has shape {given.shape}")
    matrix = sparse.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (wrong := ~(matrix.data > 0)).any():
        k = wrong.argmax()
        raise ValueError(
            f"{name}[{matrix.tocoo().row[k]}, {matrix.indices[k]}] is {matrix.data[k]}, which is no probability"
        )
    totals = matrix.sum(axis=1)
    if (wrong := ~(abs(totals - 1) <= checks.SUM_TOLERANCE)).any():
        transposed = (abs(matrix.sum(axis=0) - 1) <= checks.SUM_TOLERANCE).all()
        hint = f"Its columns do, so it may be transposed; pass {name}.T" if transposed else "Divide each row by its sum"
        raise ValueError(
            f"row {wrong.argmax()} of {name} sums to {totals[wrong.argmax()]:.9g}; each must sum to 1. {hint}"
        )
    matrix.data /= np.repeat(totals, np.diff(matrix.indptr))
    return matrix
