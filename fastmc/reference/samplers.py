"""One attempt at a draw from each family, for many streams at once."""

from typing import Any

import numpy as np

from ..plain_draws import attempts, streams
from .bulk import Draws


def uniform(draws: Draws, low: Any, high: Any) -> np.ndarray:
    return low + (high - low) * draws.uniform()


def normal(draws: Draws, mean: float, sd: float) -> np.ndarray:
    return mean + sd * draws.normal()


def lognormal(draws: Draws, mu: float, sigma: float) -> np.ndarray:
    return np.exp(normal(draws, mu, sigma))


def exponential(draws: Draws, rate: float) -> np.ndarray:
    return draws.exponential() / rate


def weibull(draws: Draws, shape: float, scale: float) -> np.ndarray:
    return scale * draws.exponential() ** (1 / shape)


def cauchy(draws: Draws, loc: float, scale: float) -> np.ndarray:
    u = draws.uniform() - 0.5
    return loc + scale * np.where(abs(u) > 0.25, np.sign(u) / np.tan(np.pi * (0.5 - abs(u))), np.tan(np.pi * u))


def _log_gamma(draws: Draws, shape: float) -> np.ndarray:
    """The log of a gamma draw. Below 1, the shape is raised by 1 and the draw scaled down by a power of a uniform."""
    value, accepted = attempts.gamma(draws.normal(), draws.uniform(), shape + (shape < 1))
    draws.accept(accepted)
    return np.log(value) - (draws.exponential() / shape if shape < 1 else 0)


def gamma(draws: Draws, shape: float, rate: float) -> np.ndarray:
    return np.exp(_log_gamma(draws, shape)) / rate


def inverse_gamma(draws: Draws, shape: float, scale: float) -> np.ndarray:
    return scale / np.exp(_log_gamma(draws, shape))


def beta_and_complement(draws: Draws, a: float, b: float) -> np.ndarray:
    """x and 1 - x, each to full precision."""
    if 1 in (a, b):
        log_u = -draws.exponential() / (a if b == 1 else b)
        return np.column_stack([np.exp(log_u), -np.expm1(log_u)][:: 1 if b == 1 else -1])
    log_odds = _log_gamma(draws, a) - _log_gamma(draws, b)
    return np.column_stack([1 / (1 + np.exp(-log_odds)), 1 / (1 + np.exp(log_odds))])


def beta(draws: Draws, a: float, b: float) -> np.ndarray:
    return beta_and_complement(draws, a, b)[:, 0]


def student_t(draws: Draws, df: float) -> np.ndarray:
    return draws.normal() * np.sqrt(df / 2) * np.exp(-_log_gamma(draws, df / 2) / 2)


def bernoulli(draws: Draws, p: float) -> np.ndarray:
    return (draws.uniform() < p).astype(np.int64)


def geometric(draws: Draws, p: float) -> np.ndarray:
    return (draws.exponential() / -np.log1p(-p)).astype(np.int64) + 1


def poisson(draws: Draws, rate: float) -> np.ndarray:
    value, accepted = attempts.poisson(draws.uniform(), draws.uniform(), rate)
    draws.accept(accepted)
    return np.where(accepted, value, 0).astype(np.int64)


def binomial(draws: Draws, n: int, p: float) -> np.ndarray:
    value, accepted = attempts.binomial(draws.uniform(), draws.uniform(), n, min(p, 1 - p))
    draws.accept(accepted)
    return np.where(accepted, value if p <= 0.5 else n - value, 0).astype(np.int64)


def discrete_uniform(draws: Draws, low: int, high: int) -> np.ndarray:
    if high - low + 1 < 2**32:
        return low + streams.below(draws.word(), high - low + 1)
    offset = draws.word() >> np.uint64(64 - (high - low).bit_length())
    draws.accept(offset <= high - low)
    return low + offset.astype(np.int64)


def tabulated(draws: Draws, entries: np.ndarray, bits: int, offset: int) -> np.ndarray:
    return offset + attempts.alias(draws.word(), entries, 0, bits)


def unit_cube(draws: Draws, dim: int) -> np.ndarray:
    return np.column_stack([draws.uniform() for _ in range(dim)])


def multivariate_normal(draws: Draws, mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return mean + np.column_stack([draws.normal() for _ in mean]) @ factor.T
