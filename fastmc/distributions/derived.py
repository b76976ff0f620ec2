"""Distributions made from another one, or from a quantile function."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.draws.variates import Draws
from ..engine.errors import NumPyOnly
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.lanes.graph import Value, not_finite
from ..reference import bulk
from . import numerics
from .base import Distribution
from .families import Sampled
from .foreign import as_distribution
from .jobs import BadModelError


class _BetaPair(Sampled):
    _name, _shape = "beta_and_complement", (2,)

    def __init__(self, a: int, b: int) -> None:
        self._set(_parameters={"a": a, "b": b})


class OrderStatistic(Distribution):
    """The k-th smallest of n independent draws, at a cost that does not grow with n.

    The smallest and the largest each come from one uniform.

    Parameters
    ----------
    dist : distribution
        Of numbers, with a quantile function.
    k, n : int
        k = 1 is the minimum and k = n the maximum.

    Examples
    --------
    >>> import fastmc as mc
    >>> round(mc.OrderStatistic(mc.Uniform(0, 1), 9, 9).mean(), 6)
    0.9
    """

    dist: Distribution
    k: int
    n: int

    def __init__(self, dist: Any, k: int, n: int) -> None:
        dist, n = as_distribution("dist", dist), checks.count("n", n)
        k = checks.count("k", k, 1, n)
        if dist._shape:
            raise ValueError(f"dist must be a distribution of numbers, but its draws have shape {dist._shape}")
        dist._typical()  # refuses labels
        self._set(dist=dist, k=k, n=n, _stage=_BetaPair(k, n - k + 1), _dtype=dist._dtype, _discrete=dist._discrete)

    def __repr__(self) -> str:
        return f"OrderStatistic({self.dist!r}, k={self.k}, n={self.n})"

    def _finish(self, staged: np.ndarray) -> np.ndarray:
        return self.dist._from_tails(*staged.T)

    def _ppf(self, q: np.ndarray) -> Any:
        from scipy import special

        rest = self.n - self.k + 1
        return self.dist._from_tails(special.betaincinv(self.k, rest, q), special.betainccinv(rest, self.k, q))

    def _rank_cdf(self, share: Any) -> Any:
        from scipy import special

        return special.betainc(self.k, self.n - self.k + 1, np.clip(share, 0, 1))

    def _cdf(self, x: np.ndarray) -> Any:
        return self._rank_cdf(self.dist._cdf(x))

    def _logpdf(self, x: Any) -> Any:
        share, log_density = self.dist._cdf(x), self.dist._logpdf(x)
        if self._discrete:
            return np.log(self._rank_cdf(share) - self._rank_cdf(share - np.exp(log_density)))
        from scipy import stats

        return stats.beta.logpdf(share, self.k, self.n - self.k + 1) + log_density

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        raise NumPyOnly("the density of an OrderStatistic needs SciPy")

    def _moments(self) -> tuple[Any, Any]:
        low, high = self._ppf(numerics.LEVELS[[0, -1]])
        if self._dtype != np.int64 or high - low > 10**6:
            return numerics.moments(self._ppf)
        x = np.arange(low, high + 1)
        mass = np.diff(self._cdf(x), prepend=0)
        return mass @ x, mass @ (x - mass @ x) ** 2


class InverseTransform(Distribution):
    """The law of ``ppf(U)`` for a uniform U.

    Parameters
    ----------
    ppf : callable
        ``ppf(u, *args)``, the inverse of the cdf. It is compiled like any model function.
    pdf : callable, optional
        ``pdf(x, *args)``. It is needed only for `pdf` and `logpdf`, and to serve as a proposal.
    args : tuple

    Examples
    --------
    >>> import fastmc as mc
    >>> ramp = mc.InverseTransform(lambda u: u**0.5, pdf=lambda x: 2 * x)
    >>> round(ramp.mean(), 6), round(ramp.cdf(0.5), 6)
    (0.666667, 0.25)
    """

    _mirrors = True
    _quantiles: UserFunction
    _density: UserFunction | None

    def __init__(self, ppf: Callable[..., Any], *, pdf: Callable[..., Any] | None = None, args: Any = ()) -> None:
        arguments = Arguments(args)
        quantiles = UserFunction("ppf", ppf, "u", arguments).probe(0, 0.5).expect([()], "one number")
        self._set(_quantiles=quantiles, _density=None)
        if pdf is not None:
            self._set(
                _density=UserFunction("pdf", pdf, "x", arguments).probe(0, self._typical()).expect([()], "one number")
            )

    def __repr__(self) -> str:
        return f"InverseTransform({checks.function_name(self._quantiles.function)})"

    def _attempt(self, draws: Draws) -> Sequence[Value]:
        x = self._quantiles.lanes(draws.active, None, draws.uniform()).item()
        draws.complain(not_finite([x]))
        return [x]

    def _twin(self, draws: bulk.Draws) -> np.ndarray:
        u = draws.uniform()
        x = draws.evaluate(self._quantiles, u)
        draws.complain(
            ~np.isfinite(x), lambda k: BadModelError(f"ppf({u[k]}) is {x[k]}; it must be finite between 0 and 1")
        )
        return x

    def _ppf(self, q: np.ndarray) -> Any:
        """A falling formula such as -log(u) has the same law as its mirror image, and is taken for that."""
        low, high = self._quantiles.each(np.array([1e-6, 1 - 1e-6]))
        return self._quantiles.each(q if low <= high else 1 - q)

    def _ends(self) -> tuple[float, float]:
        low, high = self._ppf(np.array([0.0, 1.0]))
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high

    def _cdf(self, x: np.ndarray) -> Any:
        return numerics.last_at_most(self._ppf, x, 0.0, 1.0)

    def _pdf(self) -> UserFunction:
        if self._density is None:
            raise ValueError("this InverseTransform has no density; make it with pdf=")
        return self._density

    def _logpdf(self, x: Any) -> Any:
        low, high = self._ends()
        outside, result = (x < low) | (x > high), np.full(np.shape(x), -np.inf)
        result[~outside] = np.log(self._pdf().each(x[~outside]))
        return result

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        low, high = map(active.graph.parameter, self._ends())
        return np.where((x < low) | (x > high), -np.inf, np.log(self._pdf().lanes(active, None, x).item()))  # type: ignore[return-value]

    def _moments(self) -> tuple[Any, Any]:
        return numerics.moments(self._ppf)
