"""The laws of `numpy.random.Generator`, each written once, as one draw from a few primitives of `rng`.

The interpreter runs this code, the evaluator compiles it into lanes, and Numba compiles it for scalar code, so it keeps
to what all three take. The primitives are `_uniform`, `_normal`, `_exponential`, `_below`, `_gamma`, `_poisson` and
`_binomial`. Each backend has its own, and the tests compare them.
"""

import math
from typing import Any

import numpy as np

Rng = Any  # a backend's generator
_RADIX = 2**32 - 1


def require(condition: Any, message: str, *values: Any) -> None:
    if not condition:
        raise ValueError(f"rng.{message}, but got {', '.join(map(str, values))}")


def random(rng: Rng) -> float:
    return rng._uniform()


def standard_normal(rng: Rng) -> float:
    return rng._normal()


def standard_exponential(rng: Rng) -> float:
    return rng._exponential()


def standard_cauchy(rng: Rng) -> float:
    return math.tan(math.pi * (rng._uniform() - 0.5))


def between(rng: Rng, low: float, high: float) -> float:
    """`RandomState` lets the ends come in either order."""
    return float(low + (high - low) * rng._uniform())


def uniform(rng: Rng, low: float, high: float) -> float:
    require(low <= high, "uniform needs low <= high", low, high)
    return between(rng, low, high)


def normal(rng: Rng, loc: float, scale: float) -> float:
    require(scale >= 0, "normal needs scale >= 0", scale)
    return float(loc + scale * rng._normal())


def lognormal(rng: Rng, mean: float, sigma: float) -> float:
    require(sigma >= 0, "lognormal needs sigma >= 0", sigma)
    return np.exp(mean + sigma * rng._normal())


def exponential(rng: Rng, scale: float) -> float:
    require(scale >= 0, "exponential needs scale >= 0", scale)
    return float(scale * rng._exponential())


def laplace(rng: Rng, loc: float, scale: float) -> float:
    require(scale >= 0, "laplace needs scale >= 0", scale)
    return float(loc + scale * (rng._exponential() - rng._exponential()))


def logistic(rng: Rng, loc: float, scale: float) -> float:
    require(scale >= 0, "logistic needs scale >= 0", scale)
    u = rng._uniform()
    return float(loc + scale * math.log(u / (1.0 - u)))


def gumbel(rng: Rng, loc: float, scale: float) -> float:
    require(scale >= 0, "gumbel needs scale >= 0", scale)
    return float(loc - scale * math.log(rng._exponential()))


def rayleigh(rng: Rng, scale: float) -> float:
    require(scale >= 0, "rayleigh needs scale >= 0", scale)
    return float(scale * math.sqrt(2.0 * rng._exponential()))


def pareto(rng: Rng, a: float) -> float:
    require(a > 0, "pareto needs a > 0", a)
    return float(np.expm1(rng._exponential() / a))


def power(rng: Rng, a: float) -> float:
    require(a > 0, "power needs a > 0", a)
    return math.exp(-rng._exponential() / a)


def weibull(rng: Rng, a: float) -> float:
    require(a >= 0, "weibull needs a >= 0", a)
    return float(np.exp(math.log(rng._exponential()) / a)) if a > 0 else 0.0


def triangular(rng: Rng, left: float, mode: float, right: float) -> float:
    require(
        (left <= mode) & (mode <= right) & (left < right), "triangular needs left <= mode <= right", left, mode, right
    )
    u, width = rng._uniform(), 1.0 * (right - left)
    rising = u * width <= mode - left
    distance = math.sqrt(width * (u * (mode - left) if rising else (1.0 - u) * (right - mode)))
    return float(left + distance if rising else right - distance)


def gamma(rng: Rng, shape: float, scale: float) -> float:
    require((shape >= 0) & (shape < math.inf) & (scale >= 0), "gamma needs shape >= 0 and scale >= 0", shape, scale)
    draw, log_factor = rng._gamma(float(shape))
    return float(scale * (draw * math.exp(log_factor) if shape < 1 else draw))


def beta(rng: Rng, a: float, b: float) -> float:
    require((a >= 1e-300) & (b >= 1e-300) & (a + b < math.inf), "beta needs a > 0 and b > 0", a, b)
    x, log_x = rng._gamma(float(a))
    y, log_y = rng._gamma(float(b))
    return float(x / (x + (y * np.exp(log_y - log_x) if min(a, b) < 1 else y)))


def chisquare(rng: Rng, df: float) -> float:
    require(df > 0, "chisquare needs df > 0", df)
    return gamma(rng, 0.5 * df, 2.0)


def noncentral_chisquare(rng: Rng, df: float, nonc: float) -> float:
    require((df > 0) & (nonc >= 0), "noncentral_chisquare needs df > 0 and nonc >= 0", df, nonc)
    if df > 1:
        return chisquare(rng, df - 1.0) + (rng._normal() + math.sqrt(nonc)) ** 2
    return chisquare(rng, df + 2.0 * poisson(rng, 0.5 * nonc))


def f(rng: Rng, dfnum: float, dfden: float) -> float:
    return float(np.divide(chisquare(rng, dfnum) * dfden, chisquare(rng, dfden) * dfnum))


def noncentral_f(rng: Rng, dfnum: float, dfden: float, nonc: float) -> float:
    return float(np.divide(noncentral_chisquare(rng, dfnum, nonc) * dfden, chisquare(rng, dfden) * dfnum))


def standard_t(rng: Rng, df: float) -> float:
    require(df > 0, "standard_t needs df > 0", df)
    return float(rng._normal() * np.sqrt(np.divide(df, chisquare(rng, df))))


def wald(rng: Rng, mean: float, scale: float) -> float:
    """Michael, Schucany and Haas (1976)."""
    require((mean > 0) & (scale > 0), "wald needs mean > 0 and scale > 0", mean, scale)
    half = rng._normal() ** 2 * (0.5 * mean / scale)
    ratio = 1.0 + half + math.sqrt(half * (2.0 + half))
    return float(mean / ratio if rng._uniform() * (1.0 + ratio) <= ratio else mean * ratio)


def vonmises(rng: Rng, mu: float, kappa: float) -> float:
    """Best and Fisher (1979). At its extremes the law is uniform or normal to within rounding."""
    require(kappa >= 0, "vonmises needs kappa >= 0", kappa)
    if kappa < 1e-8:
        return math.pi * (2.0 * rng._uniform() - 1.0)
    if kappa > 1e6:
        angle = rng._normal() / math.sqrt(kappa)
    else:
        r = (1.0 + math.sqrt(1.0 + 4.0 * kappa * kappa)) / (2.0 * kappa)
        while True:
            z = math.cos(math.pi * rng._uniform())
            cosine = (1.0 + r * z) / (r + z)
            c = kappa * (r - cosine)
            if rng._uniform() <= c * math.exp(1.0 - c):
                break
        angle = math.copysign(math.acos(min(max(cosine, -1.0), 1.0)), rng._uniform() - 0.5)
    return float((mu + angle + math.pi) % (2.0 * math.pi) - math.pi)


def below(rng: Rng, n: int) -> int:
    if n < 2**32:
        return rng._below(n)
    while True:
        high = rng._below((n - 1) // _RADIX + 1)
        low = rng._below(_RADIX)
        if high * _RADIX <= n - 1 - low:
            return high * _RADIX + low


def integers(rng: Rng, low: int, high: int) -> int:
    require(int(low) < int(high), "integers needs low < high", low, high)
    return int(low) + below(rng, int(high) - int(low))


def poisson(rng: Rng, lam: float) -> int:
    require((lam >= 0) & (lam <= 1e15), "poisson needs 0 <= lam <= 1e15", lam)
    return rng._poisson(float(lam))


def binomial(rng: Rng, n: int, p: float) -> int:
    """As in NumPy, a fraction of a trial is dropped."""
    require((n >= 0) & (n <= 1e15) & (p >= 0) & (p <= 1), "binomial needs n from 0 to 1e15 and 0 <= p <= 1", n, p)
    rarer = rng._binomial(float(int(n)), min(float(p), 1.0 - p))
    return rarer if p <= 0.5 else int(n) - rarer


def negative_binomial(rng: Rng, n: float, p: float) -> int:
    require((n > 0) & (p > 0) & (p <= 1), "negative_binomial needs n > 0 and 0 < p <= 1", n, p)
    return poisson(rng, gamma(rng, n, (1.0 - p) / p))


def geometric(rng: Rng, p: float) -> int:
    require((p >= 1e-17) & (p <= 1), "geometric needs 1e-17 <= p <= 1", p)
    return int(rng._exponential() / -np.log1p(-1.0 * p)) + 1


def logseries(rng: Rng, p: float) -> int:
    """A geometric law whose ratio is itself drawn (Kemp, 1981)."""
    require((p >= 0) & (p < 1), "logseries needs 0 <= p < 1", p)
    ratio = -math.expm1(math.log1p(-1.0 * p) * rng._uniform())
    return int(rng._exponential() / -np.log(ratio)) + 1


def zipf(rng: Rng, a: float) -> int:
    """Devroye (1986). As in NumPy, what would not fit in 64 bits is drawn again."""
    require(a > 1, "zipf needs a > 1", a)
    excess = min(a - 1.0, 1000.0)
    bound = 2.0**excess
    while True:
        x = np.floor(np.exp(min(rng._exponential() / excess, 50.0)))
        grown = math.expm1(excess * math.log1p(1.0 / x))
        if (rng._uniform() * x * grown / (bound - 1.0) <= (1.0 + grown) / bound) & (x < 9.2e18):
            return int(x)


def _log_ways(n: float, k: float) -> float:
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)


def hypergeometric(rng: Rng, ngood: int, nbad: int, nsample: int) -> int:
    """By inversion, from the mode outwards."""
    valid = (min(ngood, nbad, nsample) >= 0) & (nsample <= ngood + nbad) & (max(ngood, nbad) < 1e9)
    require(valid, "hypergeometric needs counts below 1e9, and nsample <= ngood + nbad", ngood, nbad, nsample)
    good, bad, taken = float(int(ngood)), float(int(nbad)), float(int(nsample))
    mode = np.floor((taken + 1.0) * (good + 1.0) / (good + bad + 2.0))
    peak = math.exp(_log_ways(good, mode) + _log_ways(bad, taken - mode) - _log_ways(good + bad, taken))
    while True:
        u = rng._uniform() - peak
        low = high = result = mode
        mass_low = mass_high = peak
        while (u > 0) & (mass_low + mass_high > 1e-18):
            mass_low *= low * (bad - taken + low) / ((good - low + 1.0) * (taken - low + 1.0))
            mass_high *= (good - high) * (taken - high) / ((high + 1.0) * (bad - taken + high + 1.0))
            low, high = low - 1.0, high + 1.0
            result = low if u <= mass_low else high
            u -= mass_low + mass_high
        if u <= 0:
            return int(result)


WHOLE = (integers, poisson, binomial, negative_binomial, geometric, logseries, zipf, hypergeometric)


def dirichlet(rng: Rng, alpha: np.ndarray) -> np.ndarray:
    require((np.min(alpha) >= 0) & (np.max(alpha) > 0), "dirichlet needs alpha >= 0, and some of it positive", alpha)
    shares, logs = np.zeros(len(alpha)), np.zeros(len(alpha))
    for k in range(len(alpha)):
        shares[k], logs[k] = rng._gamma(float(alpha[k]))
    if np.min(alpha) < 1:
        shares = shares * np.exp(logs - np.max(logs))
    return shares / np.sum(shares)


def multinomial(rng: Rng, n: int, pvals: np.ndarray) -> np.ndarray:
    valid = (np.min(pvals) >= 0) & (np.sum(pvals[:-1]) <= 1 + 1e-12) & (n >= 0)
    require(valid, "multinomial needs n >= 0, and pvals >= 0 that sum to 1", n, pvals)
    counts, left, mass = np.zeros(len(pvals), np.int64), int(n), 1.0
    for k in range(len(pvals) - 1):
        counts[k] = drawn = binomial(rng, left, float(pvals[k]) / mass if mass > pvals[k] else 1.0)
        left -= drawn
        mass -= float(pvals[k])
    counts[-1] = left
    return counts


def multivariate_hypergeometric(rng: Rng, colors: np.ndarray, nsample: int) -> np.ndarray:
    counts, others, left = np.zeros(len(colors), np.int64), int(np.sum(colors)), int(nsample)
    for k in range(len(colors)):
        others -= int(colors[k])
        counts[k] = drawn = hypergeometric(rng, int(colors[k]), others, left)
        left -= drawn
    return counts


def root_of(cov: np.ndarray) -> np.ndarray:
    """A factor whose product with its transpose is `cov`, which may be singular. It is Cholesky's, if that is sound."""
    n = len(cov)
    symmetric = np.max(np.abs(cov - cov.T)) <= 1e-7 * np.max(np.abs(cov))
    require(symmetric, "multivariate_normal needs a symmetric, positive semidefinite cov", cov)
    root = np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            rest = float(cov[i, j])
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j and not rest > 1e-8 * cov[i, i]:
                return _pivoted_root(cov)
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
    return root


def _pivoted_root(cov: np.ndarray) -> np.ndarray:
    """Each column takes the coordinate with the most of its variance left, so that rounding errors do not grow."""
    n = len(cov)
    root, left = np.zeros((n, n)), cov * 1.0
    for k in range(n):
        best, most = 0, 0.0
        for i in range(n):
            if left[i, i] > most * cov[i, i] and cov[i, i] > 0:
                best, most = i, float(left[i, i] / cov[i, i])
        if most < 1e-14:
            break
        for i in range(n):
            root[i, k] = left[i, best] / math.sqrt(left[best, best])
        for i in range(n):
            for j in range(n):
                left[i, j] -= root[i, k] * root[j, k]
    sound = np.max(np.abs(left)) <= 1e-7 * np.max(np.abs(cov))
    require(sound, "multivariate_normal needs a symmetric, positive semidefinite cov", cov)
    return root


def multivariate_normal(rng: Rng, mean: np.ndarray, root: np.ndarray) -> np.ndarray:
    require(root.shape[0] == len(mean), "multivariate_normal needs a row of cov for each mean", mean)
    return mean + root @ rng.standard_normal(len(mean))


def totals_of(p: np.ndarray) -> np.ndarray:
    totals = np.cumsum(p)
    require((np.min(p) >= 0) & (abs(totals[-1] - 1) < 1e-6), "choice needs p >= 0 that sums to 1", p)
    return totals


def by_totals(rng: Rng, totals: np.ndarray) -> int:
    return int(np.searchsorted(totals[:-1], rng._uniform() * totals[-1]))


def weighted(rng: Rng, p: np.ndarray) -> int:
    return by_totals(rng, totals_of(p))


def distinct(rng: Rng, n: int, size: int) -> np.ndarray:
    require((size >= 0) & (size <= n), "choice cannot take more than there are without replacement", size)
    order = np.arange(n)
    for k in range(size):
        other = k + rng._below(n - k)
        order[k], order[other] = order[other], order[k]
    return order[:size]


def distinct_weighted(rng: Rng, p: np.ndarray, size: int) -> np.ndarray:
    require((size >= 0) & (size <= np.sum(p > 0)), "choice cannot take more than there are without replacement", size)
    left, order = p * 1.0, np.zeros(size, np.int64)
    for k in range(size):
        order[k] = weighted(rng, left)
        left[order[k]] = 0.0
        left /= np.sum(left)
    return order


def shuffle(rng: Rng, x: Any) -> None:
    for k in range(len(x) - 1, 0, -1):
        other = rng._below(k + 1)
        x[k], x[other] = x[other], x[k]
