"""Acceptance-rejection."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.draws.streams import Seed
from ..engine.draws.variates import Draws
from ..engine.errors import entry_point
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.lanes.graph import Value
from ..engine.scheduling.job import Run
from ..engine.scheduling.scheduler import execute
from ..reference import bulk
from ..results.estimate import Estimate
from ..results.sample import Sample
from . import numerics
from .base import Distribution
from .discrete import Discrete
from .foreign import as_distribution
from .jobs import BadModelError, BulkJob

_ROUNDING = 1 + 1e-9  # pdf may pass an exact bound by this factor where they touch
_MARGIN = 1.001  # over the highest ratio that a search finds


class AcceptReject(Distribution):
    """The distribution with density proportional to `pdf`, drawn by acceptance-rejection.

    Every proposal is checked against the bound. The draws follow `pdf` on the proposal's support only.
    For a one-dimensional proposal, `pdf`, `cdf`, `ppf`, `mean` and `var` come from quadrature and are normalised.

    Parameters
    ----------
    pdf : callable
        ``pdf(x, *args)``, which need not be normalised.
    proposal : distribution
        Of numbers or of vectors.
    bound : float, optional
        With ``pdf(x) <= bound * proposal.pdf(x)`` everywhere. For a one-dimensional proposal the default searches
        for one, which is then in ``.bound``.
    args : tuple
    min_rate : float
        Sampling stops with an error once the acceptance rate is clearly below this.

    Raises
    ------
    SimulationError
        From `sample`, if the bound fails, `pdf` is negative or NaN, or the acceptance rate is hopeless.

    Examples
    --------
    >>> import fastmc as mc
    >>> ramp = mc.AcceptReject(lambda x: 2 * x, mc.Uniform(0, 1))
    >>> round(ramp.bound, 2), ramp.sample(1e5, rng=1).mean().round(2).item()
    (2.0, 0.67)
    """

    proposal: Distribution
    bound: float
    _target: UserFunction

    def __init__(
        self,
        pdf: Callable[..., Any],
        proposal: Any,
        bound: float | None = None,
        *,
        args: Any = (),
        min_rate: float = 1e-5,
    ) -> None:
        proposal = as_distribution("proposal", proposal)
        target = UserFunction("pdf", pdf, "x", Arguments(args), integer=proposal._dtype == np.int64)
        self._set(proposal=proposal, _target=target.probe(0, proposal._typical()).expect([()], "one number"))
        self._set(_shape=proposal._shape, _dtype=proposal._dtype, _discrete=proposal._discrete)
        self._set(_min_rate=checks.positive("min_rate", min_rate))
        proposal.logpdf(proposal._typical())  # refuses a proposal with no density
        self._set(bound=self._search() if bound is None else checks.positive("bound", bound))

    def __repr__(self) -> str:
        return f"AcceptReject({checks.function_name(self._target.function)}, {self.proposal!r}, bound={self.bound:.6g})"

    @entry_point
    def acceptance_rate(
        self,
        n: float = 100_000,
        *,
        rng: Seed = None,
        workers: Any = None,
        backend: str = "auto",
        progress: bool | None = None,
    ) -> Estimate:
        """Estimate the probability of acceptance from `n` proposals.

        Examples
        --------
        >>> import fastmc as mc
        >>> round(mc.AcceptReject(lambda x: 2 * x, mc.Uniform(0, 1), 2).acceptance_rate(1e6, rng=1).value, 2)
        0.5
        """
        run = Run.checked(checks.count("n", n), rng, workers, backend, progress, store=False)
        return execute(_RateJob(run.seed, self), run, lambda outcome: Sample(outcome, (), "b").mean())

    def _test(self, draws: Draws) -> tuple[Sequence[Value], Value]:
        """A proposal, and whether to accept it."""
        graph, entries = draws.graph, self.proposal._attempt(draws)
        x = self._as_point(entries)
        height = self._target.lanes(draws.active, None, x).item()
        ceiling = graph.parameter(self.bound) * np.exp(self.proposal._lane_logpdf(draws.active, x))
        draws.complain(~((height >= 0.0) & (height <= ceiling * _ROUNDING)))
        return entries, draws.uniform() * ceiling < height

    def _twin_test(self, draws: bulk.Draws) -> tuple[np.ndarray, np.ndarray]:
        x = self.proposal._twin(draws)
        height, ceiling = draws.evaluate(self._target, x), self.bound * np.exp(self.proposal._logpdf(x * 1.0))
        fine = (height >= 0) & (height <= ceiling * _ROUNDING)
        draws.complain(~fine, lambda k: self._fault(x[k], height[k], self.bound * height[k] / ceiling[k]))
        return x, draws.uniform() * ceiling < height

    def _fault(self, x: Any, height: float, ratio: float) -> Exception:
        if not height >= 0:
            return BadModelError(
                f"pdf is {height:.6g} at x = {checks.show(x)}; a density must be a number from 0 up", state=x
            )
        return BadModelError(
            f"the bound fails at x = {checks.show(x)}: the ratio pdf / proposal.pdf is {ratio:.6g} there, above "
            f"bound = {self.bound:.6g}. Raise the bound, or use a proposal with heavier tails",
            state=x,
        )

    def _attempt(self, draws: Draws) -> Sequence[Value]:
        entries, accepted = self._test(draws)
        draws.accept(accepted)
        return entries

    def _twin(self, draws: bulk.Draws) -> np.ndarray:
        x, accepted = self._twin_test(draws)
        draws.accept(accepted)
        return x

    def _fingerprint(self) -> Hashable | None:
        pdf, proposal = self._target.fingerprint(), self.proposal._fingerprint()
        return pdf and proposal and ("rejection", pdf, proposal, self.bound, self._min_rate)

    def _typical(self) -> np.ndarray:
        return self.proposal._typical()

    def _ratio(self, x: np.ndarray) -> np.ndarray:
        height, density = self._target.each(x), self.proposal.pdf(x)
        if not (fine := height >= 0).all():
            raise self._fault(x[fine.argmin()], height[fine.argmin()], 0)
        with np.errstate(all="ignore"):
            return np.where(height > 0, height / density, 0.0)

    def _search(self) -> float:
        """The highest ratio on a grid of the proposal's quantiles, closing in on each of the highest peaks."""
        if self._shape:
            raise ValueError("bound must be given for a proposal of vectors; it is searched for in one dimension only")
        x = np.unique(self.proposal.ppf(np.union1d(numerics.LEVELS, np.linspace(0, 1, 8193)[1:-1])))
        x = x[self.proposal.pdf(x) > 0]
        ratio = self._ratio(x)
        best, padded = ratio.max(), np.pad(ratio, 1)
        peaks = np.flatnonzero((ratio >= padded[:-2]) & (ratio >= padded[2:]))
        for peak in [] if self._discrete else peaks[np.argsort(-ratio[peaks])[:8]]:
            grid, at = x, peak
            for _ in range(10):
                grid = np.linspace(grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)], 17)
                heights = self._ratio(grid)
                at, best = heights.argmax(), max(best, heights.max())
        inner = (x >= self.proposal.ppf(1e-11)) & (x <= self.proposal.ppf(1 - 1e-11))
        if not np.isfinite(best) or ratio.max() > 1.05 * ratio[inner].max():
            raise ValueError(
                f"no bound exists: the ratio pdf / proposal.pdf is {ratio.max():.3g} at x = {x[ratio.argmax()]:.6g} "
                "and still growing; use a proposal with heavier tails"
            )
        if best == 0:
            raise ValueError("pdf is zero wherever the proposal was tried; use a proposal that covers it")
        return float(best * _MARGIN)

    def _table(self) -> Any:
        """The normalised law. It is made afresh, as `pdf` may read globals that have changed."""
        if self._shape:
            raise TypeError("this needs pdf's integral, which is computed in one dimension only; use mc.expectation")
        edges = np.unique(self.proposal.ppf(numerics.LEVELS))
        if not self._discrete:
            return _Quadrature(self._target.each, edges, self.proposal.ppf([0, 1]))
        values = (
            np.unique(self.proposal.values)
            if isinstance(self.proposal, Discrete)
            else np.arange(edges[0], edges[-1] + 1)
        )
        weights = self._target.each(values) * (self.proposal.pdf(values) > 0)
        return Discrete(values, weights / weights.sum())

    def _logpdf(self, x: Any) -> Any:
        return self._table()._logpdf(x)

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        table = self._table()
        if self._discrete:
            return table._lane_logpdf(active, x)
        low, high, total = map(active.graph.parameter, (*table.support, table.totals[-1]))
        return np.where((x < low) | (x > high), -np.inf, np.log(self._target.lanes(active, None, x).item() / total))  # type: ignore[return-value]

    def _cdf(self, x: np.ndarray) -> Any:
        return self._table()._cdf(x)

    def _ppf(self, q: np.ndarray) -> Any:
        return self._table()._ppf(q)

    def _moments(self) -> tuple[Any, Any]:
        return self._table()._moments()


class _Quadrature:
    """A density of numbers, integrated cell by cell."""

    def __init__(self, density: numerics.Curve, edges: np.ndarray, support: np.ndarray) -> None:
        self.density, self.support, self.edges = density, support, numerics.refined(density, edges)
        self.totals = np.append(0, np.cumsum(numerics.areas(density, self.edges[:-1], self.edges[1:])))

    def _logpdf(self, x: np.ndarray) -> np.ndarray:
        outside, result = (x < self.support[0]) | (x > self.support[1]), np.full(x.shape, -np.inf)
        result[~outside] = np.log(self.density(x[~outside]) / self.totals[-1])
        return result

    def _cdf(self, x: np.ndarray) -> np.ndarray:
        x = np.asarray(np.clip(x, self.edges[0], self.edges[-1]))
        cell = np.searchsorted(self.edges, x, "right") - 1
        return (self.totals[cell] + numerics.areas(self.density, np.asarray(self.edges[cell]), x)) / self.totals[-1]

    def _ppf(self, q: np.ndarray) -> np.ndarray:
        cell = np.searchsorted(self.totals, q * self.totals[-1]).clip(1, len(self.edges) - 1)
        inside = numerics.last_at_most(self._cdf, q, self.edges[cell - 1], self.edges[cell])
        return np.where(q == 0, self.support[0], np.where(q == 1, self.support[1], inside))

    def _moments(self) -> tuple[float, float]:
        mean = numerics.integral(lambda x: x * self.density(x), self.edges) / self.totals[-1]
        return mean, numerics.integral(lambda x: (x - mean) ** 2 * self.density(x), self.edges) / self.totals[-1]


@dataclass
class _RateJob(BulkJob):
    seed: int
    dist: AcceptReject

    def __post_init__(self) -> None:
        self.min_rate = self.dist.proposal._min_rate

    def attempt(self, draws: Draws) -> Sequence[Value]:
        return [+self.dist._test(draws)[1]]

    def twin_attempt(self, draws: bulk.Draws) -> np.ndarray:
        return self.dist._twin_test(draws)[1] * 1.0
