"""The result of multilevel Monte Carlo."""

from typing import Any, NamedTuple

import numpy as np

from ..engine.storage.encoding import storable
from .estimate import Estimate
from .immutable import frozen


@storable("Level")
class Level(NamedTuple):
    """The pairs of one step. `mean` and `sd` are of a mirrored pair's mean at first, and later of a change."""

    steps: int
    n: int
    mean: Any
    sd: Any


@storable("MultilevelEstimate")
class MultilevelEstimate(Estimate):
    """An `Estimate` whose `stderr` and interval allow for the bias of the finest step.

    Attributes
    ----------
    bias : float or ndarray
        A bound on the size of that bias, as far as the levels show it.
    levels : tuple
        For each level, its ``steps``, its number of paths ``n``, and the ``mean`` and ``sd`` of what it adds.
    seed : int
    """

    bias: Any
    levels: tuple[Level, ...]
    seed: int

    def __init__(self, levels: list[Level], sampling_error: np.ndarray, bias: np.ndarray, seed: int) -> None:
        value, n = sum(level.mean for level in levels), sum(level.n for level in levels)
        super().__init__(value, np.hypot(sampling_error, bias), n)
        kept = tuple(level._replace(mean=frozen(level.mean), sd=frozen(level.sd)) for level in levels)
        self._set(bias=frozen(bias), levels=kept, seed=seed)

    def __repr__(self) -> str:
        steps = f"{len(self.levels)} levels of {self.levels[0].steps:,} to {self.levels[-1].steps:,} steps"
        return f"Estimate({self}, n={self.n}, {steps})"

    def plot(self, ax: Any = None, level: float = 0.95) -> Any:
        """Draw the size and the spread of what each level adds, and return the Matplotlib axes.

        Both should fall steadily. The bars are confidence intervals, and an array is shown by its first component.

        Examples
        --------
        >>> import fastmc as mc
        >>> mean = mc.sde_expectation(lambda t, x: x, lambda t, x: -x, lambda t, x: 1.0, 1.0, 1.0, atol=0.01, rng=1)
        >>> mean.plot().get_xlabel()
        'steps'
        """
        from . import plots

        return plots.levels(self.levels, ax, level)
