"""The standard families of whole numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.draws import alias
from .families import Family

_TABLE_VARIANCE = 400  # below this, a Poisson or binomial law is drawn from a table of at most 512 entries
_LARGEST_COUNT = 10**15  # every count near this is still a float


def _within(name: str, value: Any, low: float, high: float) -> float:
    if not low <= checks.real(name, value) <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {value}")
    return float(value)


class _Counts(Family):
    _dtype, _discrete = np.int64, True

    def _tabulated(self, mean: float, variance: float) -> tuple[str, Sequence[Any]]:
        """The table leaves out less than 10⁻²⁰ of the mass."""
        if variance >= _TABLE_VARIANCE:
            return super()._sampler()
        if "_table" not in vars(self):
            reach = 10 * math.sqrt(variance) + 25
            counts = np.arange(max(math.floor(mean - reach), 0), math.ceil(mean + reach), dtype=float)
            mass = self._masses(counts)
            self._set(_table=(*alias.single(mass / mass.sum()), int(counts[0])))
        return "tabulated", vars(self)["_table"]

    def _masses(self, counts: np.ndarray) -> np.ndarray:
        return self.pdf(counts)


class Bernoulli(_Counts):
    """1 with probability `p`, and otherwise 0.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Bernoulli(0.25).mean()
    0.25
    """

    _name, _mirrors = "bernoulli", True
    _in_scipy = lambda stats, p: stats.bernoulli(p)
    _with_rng = lambda rng, size, p: rng.random(size) < p

    def __init__(self, p: float) -> None:
        self._have(p=_within("p", p, 0, 1))


class Binomial(_Counts):
    """The number of successes in `n` trials, up to 1e15, of probability `p`. The cost does not grow with `n`.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Binomial(8, 0.5).var()
    2.0
    """

    _name = "binomial"
    _in_scipy = lambda stats, n, p: stats.binom(n, p)
    _with_rng = lambda rng, size, n, p: rng.binomial(n, p, size)

    def __init__(self, n: int, p: float) -> None:
        self._have(n=checks.count("n", n, 0, _LARGEST_COUNT), p=_within("p", p, 0, 1))

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        n, p = self._parameters.values()
        return self._tabulated(n * p, n * p * (1 - p))

    def _masses(self, counts: np.ndarray) -> np.ndarray:
        """From the ratios of neighbours, which keep their digits when n is huge."""
        n, p = self._parameters.values()
        if p in (0, 1):
            return 1.0 * (counts == n * p)
        with np.errstate(divide="ignore"):
            steps = np.log(np.maximum(n - counts[:-1], 0) / counts[1:]) + (math.log(p) - math.log1p(-p))
        logs = np.append(0, np.cumsum(steps))
        return np.exp(logs - logs.max())


class Geometric(_Counts):
    """The number of trials up to and including the first success: 1, 2, 3, …

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Geometric(0.25).mean()
    4.0
    """

    _name, _mirrors = "geometric", True
    _in_scipy = lambda stats, p: stats.geom(p)
    _with_rng = lambda rng, size, p: rng.geometric(p, size)

    def __init__(self, p: float) -> None:
        self._have(p=_within("p", p, 1e-17, 1))


class Poisson(_Counts):
    """The Poisson distribution with mean `rate`, up to 1e15. The cost does not grow with the mean.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.Poisson(3).var()
    3.0
    """

    _name = "poisson"
    _in_scipy = lambda stats, rate: stats.poisson(rate)
    _with_rng = lambda rng, size, rate: rng.poisson(rate, size)

    def __init__(self, rate: float) -> None:
        self._have(rate=_within("rate", rate, 0, _LARGEST_COUNT))

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        return self._tabulated(self._parameters["rate"], self._parameters["rate"])


class DiscreteUniform(_Counts):
    """The whole numbers from `low` to `high`, both included, with equal probability.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.DiscreteUniform(1, 6).mean()
    3.5
    """

    _name = "discrete_uniform"
    _in_scipy = lambda stats, low, high: stats.randint(low, high + 1)
    _with_rng = lambda rng, size, low, high: rng.integers(low, high + 1, size)

    def __init__(self, low: int, high: int) -> None:
        self._have(low=checks.count("low", low, -(2**62)), high=checks.count("high", high, int(low)))
