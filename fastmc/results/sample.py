"""Independent outcomes."""

from typing import Any

import numpy as np

from ..engine import checks
from ..engine.scheduling.job import Outcome
from ..engine.storage.encoding import storable
from . import html
from .paths import Paths


@storable("Sample")
class Sample(Paths):
    """Independent, identically distributed outcomes.

    Attributes
    ----------
    values : ndarray
        One row for each outcome. They are booleans or integers if every outcome was, and none failed.
    failed : ndarray
    seed : int

    Examples
    --------
    >>> import fastmc as mc
    >>> rolls = mc.simulate(lambda rng: rng.integers(1, 7) + rng.integers(1, 7), 10_000, rng=1)
    >>> round(rolls.mean().value), rolls.quantile(0.5).item()
    (7, 7.0)
    """

    _label: str
    _typed: np.ndarray | None  # the values in their own type, once they are asked for

    def __init__(self, outcome: Outcome, shape: tuple[int, ...], kind: str, label: str = "outcome") -> None:
        self._set(_outcome=outcome, _shape=shape, _kind=kind, _label=label, _typed=None)

    def _with(self, outcome: Outcome) -> "Sample":
        return Sample(outcome, self._shape, self._kind, self._label)

    @property
    def values(self) -> np.ndarray:
        """Every outcome. It is read-only."""
        if self._typed is None:
            typed = values = self._stored("values")
            if values.dtype.kind == "f" and self._kind != "f" and not len(self.failed):  # trials are run in floats
                with np.errstate(invalid="ignore"):
                    candidates = (values.astype(kind) for kind in (bool, np.int64)[self._kind != "b" :])
                    typed = next((array for array in candidates if (array == values).all()), values)
                typed.flags.writeable = False
            self._set(_typed=typed)
        assert self._typed is not None
        return self._typed

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_typed": None}

    def _frame(self, pandas: Any) -> Any:
        labels = html.component_labels(self._shape, self._label)
        if self._outcome.values is None:
            return pandas.DataFrame({name: np.ravel(x) for name, x in self._statistics().items()}, labels)
        return pandas.DataFrame(self.values.reshape(len(self), -1), self._path_index(pandas), labels, copy=True)

    def _table(self) -> html.Table:
        return self._table_of(html.component_labels(self._shape, self._label), ...)

    def __repr__(self) -> str:
        return self._described(f"{len(self):,} outcomes" + f" of shape {self._shape}" * bool(self._shape))

    def plot(self, ax: Any = None, *, density: Any = None, bins: Any = None) -> Any:
        """Draw a histogram of each component, and return the Matplotlib axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        density : distribution or callable, optional
            A density or mass function to draw over it.
        bins : int or array_like, optional
            By default, whole numbers get a bar each.

        Examples
        --------
        >>> import fastmc as mc
        >>> ax = mc.simulate(lambda rng: rng.normal(), 1000, rng=1).plot(density=mc.Normal(0, 1))
        >>> ax.get_ylabel()
        'density'
        """
        from . import plots

        return plots.histogram(self._good_values("a histogram"), ax, density, bins, self._label)


def histogram(values: Any, ax: Any = None, *, density: Any = None, bins: Any = None) -> Any:
    """Draw any array of draws as `Sample.plot` would, and return the Matplotlib axes.

    Parameters
    ----------
    values : array_like
        One draw in each row.
    ax, density, bins
        As for `Sample.plot`.

    Examples
    --------
    >>> import fastmc as mc
    >>> die = mc.DiscreteUniform(1, 6)
    >>> mc.histogram(die.sample(600, rng=1), density=die).get_ylabel()
    'probability'
    """
    from . import plots

    return plots.histogram(np.atleast_1d(checks.reals("values", values, 2)), ax, density, bins, "value")
