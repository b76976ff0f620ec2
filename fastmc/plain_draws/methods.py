"""The methods of a trial's `rng`, with the names, arguments and conventions of `numpy.random.Generator`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import laws

Size = int | tuple[int, ...] | None


class Methods:
    """A backend adds the primitives that `laws` names. Numba has its own form of each private method here."""

    def _blank(self, shape: Any, dtype: DTypeLike) -> np.ndarray:
        return np.empty(shape, dtype)

    def _repeat(self, law: Callable[..., Any], size: Size, parameters: tuple[Any, ...]) -> Any:
        """One draw, or an array of them of the shape that `size` and the parameters have."""
        single = [np.isscalar(x) for x in parameters]
        if size is None and all(single):
            return law(self, *parameters)
        shape = np.broadcast_shapes(*[np.shape(x) for x in parameters]) if size is None else size
        out = self._blank(shape, np.int64 if law in laws.WHOLE else float)
        pairs = list(zip(parameters, single, strict=True))
        columns = [(x if alone else np.broadcast_to(np.asarray(x), out.shape).ravel(), alone) for x, alone in pairs]
        flat = out.ravel()
        for k in range(len(flat)):
            flat[k] = law(self, *[x if alone else x[k].item() for x, alone in columns])
        return out[()]

    def _repeat_rows(self, law: Callable[..., np.ndarray], size: Size, like: np.ndarray, parameters: Any) -> np.ndarray:
        """For a law whose draws have the length and the type of `like`."""
        if size is None:
            return law(self, *parameters)
        out = self._blank((*np.broadcast_shapes(size), len(like)), like.dtype)
        for row in out.reshape(-1, len(like)):
            row[:] = law(self, *parameters)
        return out

    def _floats(self, x: ArrayLike) -> np.ndarray:
        return np.asarray(x, float)

    def _typed(self, x: Any, dtype: DTypeLike | None) -> Any:
        return x if dtype is None else np.asarray(x, dtype)[()]

    def _count(self, a: Any) -> int:
        return int(a) if isinstance(a, int | np.integer) else len(a)

    def _pick(self, a: Any, index: Any) -> Any:
        if isinstance(a, int | np.integer):
            return index
        if isinstance(a, range) or np.isscalar(index) and isinstance(a, list | tuple):
            item = a.start + a.step * index if isinstance(a, range) else a[index]
            return np.array(item) if isinstance(item, list | tuple) else item
        picked = np.asarray(a)[index]
        return picked.copy() if isinstance(picked, np.ndarray) else picked

    def _places(self, n: int, size: Size, replace: bool, p: Any) -> Any:
        if size is not None and not replace:
            count = math.prod(np.broadcast_shapes(size))
            order = laws.distinct(self, n, count) if p is None else laws.distinct_weighted(self, self._floats(p), count)
            return order.reshape(size)
        if p is None:
            return self.integers(0, n, size)
        weights = self._floats(p)
        if size is None:
            return laws.weighted(self, weights)
        places, totals = self._blank(size, np.int64), laws.totals_of(weights)
        for k in range(places.size):
            places.ravel()[k] = laws.by_totals(self, totals)
        return places

    def _is_empty(self, size: Size) -> bool:
        return size is not None and math.prod(np.broadcast_shapes(size)) == 0

    def _copied(self, x: Any) -> np.ndarray:
        return np.arange(x) if isinstance(x, int | np.integer) else np.array(x)

    def _shuffle(self, x: Any, axis: int) -> None:
        if isinstance(x, np.ndarray) and x.ndim > 1:
            rows = np.moveaxis(x, axis, 0)
            rows[:] = rows[self.permutation(len(rows))]
        else:
            laws.shuffle(self, x)

    def _along(self, a: Any, axis: int, size: Size) -> Any:
        laws.require(axis == 0 or size is None, "choice takes a size along axis 0 only", axis)
        return a if axis == 0 else np.moveaxis(np.asarray(a), axis, 0)

    def choice(
        self, a: Any, size: Size = None, replace: bool = True, p: Any = None, axis: int = 0, shuffle: bool = True
    ) -> Any:
        options = self._along(a, axis, size)
        n = self._count(options)
        laws.require(n > 0 or self._is_empty(size), "choice needs something to choose from", n)
        if p is not None:
            laws.require(len(p) == n, "choice needs one p for each option", n)
        return self._pick(options, self._places(n, size, replace, p))

    def shuffle(self, x: Any, axis: int = 0) -> None:
        self._shuffle(x, axis)

    def permutation(self, x: Any, axis: int = 0) -> np.ndarray:
        result = self._copied(x)
        self._shuffle(result, axis)
        return result

    def permuted(self, x: ArrayLike, axis: int | None = None) -> np.ndarray:
        lines = np.array(x).reshape(1, -1) if axis is None else np.moveaxis(np.asarray(x), axis, -1).copy()
        for line in lines.reshape(-1, lines.shape[-1]):
            laws.shuffle(self, line)
        return lines.reshape(np.shape(x)) if axis is None else np.moveaxis(lines, -1, axis)

    def integers(
        self, low: Any, high: Any = None, size: Size = None, dtype: DTypeLike | None = None, endpoint: bool = False
    ) -> Any:
        dtype, endpoint = self._in_numpys_order(dtype, endpoint)
        self._check_range(dtype, low, high, endpoint)
        if high is None:
            return self._typed(self._repeat(laws.integers, size, (0, self._beyond(low, endpoint))), dtype)
        return self._typed(self._repeat(laws.integers, size, (low, self._beyond(high, endpoint))), dtype)

    def _in_numpys_order(self, dtype: Any, endpoint: Any) -> tuple[Any, Any]:
        """A program may give `endpoint` first, as an earlier release took it."""
        return (endpoint or None, dtype) if isinstance(dtype, bool) else (dtype, endpoint)

    def _check_range(self, dtype: DTypeLike | None, low: Any, high: Any, endpoint: bool) -> None:
        if dtype is not None:
            name = np.dtype(dtype).name
            least, most = (0, 1) if name == "bool" else (np.iinfo(name).min, np.iinfo(name).max)
            first = 0 if high is None else np.min(low)
            last = int(np.max(low if high is None else high)) - (not endpoint)
            laws.require(
                first >= least and last <= min(most, 2**63 - 1), "integers needs ends that fit its dtype", low, high
            )

    def _beyond(self, high: Any, endpoint: bool) -> Any:
        return high if not endpoint else high + 1 if isinstance(high, int | float) else np.add(high, 1)

    def dirichlet(self, alpha: ArrayLike, size: Size = None) -> np.ndarray:
        weights = self._floats(alpha)
        return self._repeat_rows(laws.dirichlet, size, weights, (weights,))

    def multinomial(self, n: Any, pvals: ArrayLike, size: Size = None) -> np.ndarray:
        return self._multinomial(n, self._floats(pvals), size)

    def _multinomial(self, n: Any, shares: np.ndarray, size: Size) -> np.ndarray:
        if np.isscalar(n) and shares.ndim == 1:
            return self._repeat_rows(laws.multinomial, size, np.zeros(len(shares), np.int64), (n, shares))
        shape = np.broadcast_shapes(np.shape(n), shares.shape[:-1]) if size is None else np.broadcast_shapes(size)
        out = self._blank((*shape, shares.shape[-1]), np.int64)
        totals, rows = np.broadcast_to(n, shape).ravel(), np.broadcast_to(shares, out.shape).reshape(-1, out.shape[-1])
        for k, row in enumerate(out.reshape(rows.shape)):
            row[:] = laws.multinomial(self, totals[k], rows[k])
        return out

    def multivariate_hypergeometric(self, colors: ArrayLike, nsample: int, size: Size = None) -> np.ndarray:
        counts = self._floats(colors).astype(np.int64)
        return self._repeat_rows(laws.multivariate_hypergeometric, size, counts, (counts, nsample))

    def multivariate_normal(self, mean: ArrayLike, cov: ArrayLike, size: Size = None, method: str = "") -> np.ndarray:
        centre = self._floats(mean)
        return self._repeat_rows(laws.multivariate_normal, size, centre, (centre, laws.root_of(self._floats(cov))))

    def random(self, size: Size = None, dtype: DTypeLike | None = None) -> Any:
        return self._typed(self._repeat(laws.random, size, ()), dtype)

    def standard_normal(self, size: Size = None, dtype: DTypeLike | None = None) -> Any:
        return self._typed(self._repeat(laws.standard_normal, size, ()), dtype)

    def standard_exponential(self, size: Size = None, dtype: DTypeLike | None = None) -> Any:
        return self._typed(self._repeat(laws.standard_exponential, size, ()), dtype)

    def standard_gamma(self, shape: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.gamma, size, (shape, 1.0))

    def standard_cauchy(self, size: Size = None) -> Any:
        return self._repeat(laws.standard_cauchy, size, ())

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.uniform, size, (low, high))

    def normal(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.normal, size, (loc, scale))

    def lognormal(self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.lognormal, size, (mean, sigma))

    def exponential(self, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.exponential, size, (scale,))

    def laplace(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.laplace, size, (loc, scale))

    def logistic(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.logistic, size, (loc, scale))

    def gumbel(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.gumbel, size, (loc, scale))

    def rayleigh(self, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.rayleigh, size, (scale,))

    def pareto(self, a: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.pareto, size, (a,))

    def power(self, a: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.power, size, (a,))

    def weibull(self, a: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.weibull, size, (a,))

    def triangular(self, left: ArrayLike, mode: ArrayLike, right: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.triangular, size, (left, mode, right))

    def gamma(self, shape: ArrayLike, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.gamma, size, (shape, scale))

    def beta(self, a: ArrayLike, b: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.beta, size, (a, b))

    def chisquare(self, df: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.chisquare, size, (df,))

    def noncentral_chisquare(self, df: ArrayLike, nonc: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.noncentral_chisquare, size, (df, nonc))

    def f(self, dfnum: ArrayLike, dfden: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.f, size, (dfnum, dfden))

    def noncentral_f(self, dfnum: ArrayLike, dfden: ArrayLike, nonc: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.noncentral_f, size, (dfnum, dfden, nonc))

    def standard_t(self, df: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.standard_t, size, (df,))

    def wald(self, mean: ArrayLike, scale: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.wald, size, (mean, scale))

    def vonmises(self, mu: ArrayLike, kappa: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.vonmises, size, (mu, kappa))

    def poisson(self, lam: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._repeat(laws.poisson, size, (lam,))

    def binomial(self, n: ArrayLike, p: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.binomial, size, (n, p))

    def negative_binomial(self, n: ArrayLike, p: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.negative_binomial, size, (n, p))

    def geometric(self, p: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.geometric, size, (p,))

    def logseries(self, p: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.logseries, size, (p,))

    def zipf(self, a: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.zipf, size, (a,))

    def hypergeometric(self, ngood: ArrayLike, nbad: ArrayLike, nsample: ArrayLike, size: Size = None) -> Any:
        return self._repeat(laws.hypergeometric, size, (ngood, nbad, nsample))
