"""One attempt of each rejection sampler: a candidate, and whether to accept it."""

from typing import Any

import numpy as np

SMALL_MEAN = 10.0  # below this, a single Poisson or binomial draw is made by inversion
SMALL_MEAN_IN_A_TRIAL = 48.0  # for a Poisson draw, as lanes take the many short turns of inversion together
LAST_TURN = 200  # of inversion: only rounding leaves any of the uniform by then


def gamma(z: Any, u: Any, shape: float) -> tuple[Any, Any]:
    """Marsaglia and Tsang, for a shape of at least 1."""
    d = shape - 1 / 3
    w = z / np.sqrt(9 * d)
    return d * (1 + w) ** 3, (w > -1) & (np.log(u) < z * z / 2 + d * (3 * (np.log1p(w) - w) - w * w * (3 + w)))


def log_poisson(k: Any, mean: float) -> Any:
    """The log of the mass function, by Stirling's series where the plain formula would lose digits."""
    from scipy.special import gammaln

    if mean < 1000:
        return k * np.log(mean) - mean - gammaln(k + 1)
    m = k + 1
    return (
        (m - mean)
        - (k + 0.5) * np.log1p((m - mean) / mean)
        - np.log(2 * np.pi * mean) / 2
        - 1 / (12 * m)
        + 1 / (360 * m**3)
    )


def poisson(u: Any, v: Any, mean: float) -> tuple[Any, Any]:
    """Hörmann's PTRS, for a mean of at least 10."""
    b = 0.931 + 2.53 * np.sqrt(mean)
    a, margin = -0.059 + 0.02483 * b, 0.5 - abs(u - 0.5)
    k = np.floor((2 * a * (1 / margin) + b) * (u - 0.5) + (mean + 0.43))
    sure = (margin >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2))
    hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
    return k, sure | (k >= 0) & (np.log(v * hat) <= log_poisson(k, mean))


def binomial(u: Any, v: Any, n: float, p: float) -> tuple[Any, Any]:
    """Hörmann's BTRS, for p ≤ ½ and a mean of at least 10."""
    sd = np.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * sd
    a, margin = -0.0873 + 0.0248 * b + 0.01 * p, 0.5 - abs(u - 0.5)
    k, mode = np.floor((2 * a * (1 / margin) + b) * (u - 0.5) + (n * p + 0.5)), np.floor((n + 1) * p)
    log_k, log_mode = (log_poisson(j, n * p) + log_poisson(n - j, n - n * p) for j in (k, mode))
    sure = (margin >= 0.07) & (v <= 0.92 - 4.2 / b)
    hat = (2.83 + 5.1 / b) * sd / (a / margin**2 + b)
    return k, sure | (k >= 0) & (k <= n) & (np.log(v * hat) <= log_k - log_mode)


def alias(word: np.ndarray, entries: np.ndarray, start: Any, bits: Any) -> np.ndarray:
    """Walker's method. An entry's low bits are its column's alias, and its high bits the chance of not taking it."""
    word, low = word.view(np.int64), (1 << np.asarray(bits)) - 1
    entry = entries.view(np.int64)[start + (word & low)]
    return np.where(word | low < entry, word, entry) & low
