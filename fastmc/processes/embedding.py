"""Fractional Brownian motion on an even grid, as a Fourier transform of independent normals.

Its increments are stationary, so their covariance is a corner of a circulant matrix, which the transform makes
diagonal. That matrix has no negative eigenvalue, whatever the Hurst index. The path is the sum of the increments.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

_EVEN = 1e-6  # how far, in steps, rounding may have moved a time from its place on an even grid


class Embedding(NamedTuple):
    n_times: int
    scales: np.ndarray  # of the real and imaginary part of each frequency, and then of the first value's own normal
    from_zero: bool  # whether the grid begins one step after 0, so that the first value is an increment too
    weights: np.ndarray | None  # for a grid that begins elsewhere, the regression of the first value on the increments

    def accumulate(self, noise: np.ndarray, own: np.ndarray, out: np.ndarray) -> None:
        """Fill a row of `out` for each row of increments. `own` is the part of the first value that they leave."""
        if self.from_zero:
            np.cumsum(noise[:, : self.n_times], axis=1, out=out)
            return
        increments, out[:, 0] = noise[:, : self.n_times - 1], 0.0
        np.cumsum(increments, axis=1, out=out[:, 1:])
        if self.weights is not None:
            out += (own + (increments * self.weights).sum(axis=1))[:, None]


def spacing_of(times: np.ndarray, rounding: float) -> float | None:
    """The step of an even grid of several times, or None for any other. `rounding` is that of their type."""
    if len(times) == 1:
        return None
    spacing = float(times[-1] - times[0]) / (len(times) - 1)
    error = np.abs(times - times[0] - spacing * np.arange(len(times))).max()
    return spacing if error <= _EVEN * spacing + 2 * rounding * times[-1] else None


def _rise(x: np.ndarray, power: float) -> np.ndarray:
    """(x + 1)^power - x^power for x > 0, without cancellation."""
    return x**power * np.expm1(power * np.log1p(1 / x))


def _unit_rises(n: int, power: float) -> np.ndarray:
    """From each of 0 … n - 1 to the next."""
    return np.concatenate([[1.0], _rise(np.arange(1.0, n), power)])


def _eigenvalues(half: int, power: float) -> np.ndarray:
    """Of the circulant of size 2·half that holds the covariances of unit steps."""
    from scipy import fft

    covariances = np.diff(_unit_rises(half + 1, power), prepend=-1.0) / 2
    return np.maximum(fft.dct(covariances, type=1), 0.0)


def _regression(eigenvalues: np.ndarray, n: int, offset: float, power: float) -> tuple[np.ndarray, float]:
    """The weights of n unit steps from `offset` on in the value there, and the deviation that they leave."""
    from scipy import fft
    from scipy.sparse.linalg import LinearOperator, cg

    def circulant(spectrum: np.ndarray) -> LinearOperator:
        times = lambda x: fft.irfft(spectrum * fft.rfft(x.ravel(), 2 * len(spectrum) - 2))[:n]
        return LinearOperator((n, n), times, dtype=float)

    shared = (_rise(offset + np.arange(n), power) - _unit_rises(n, power)) / 2
    inverse = 1 / np.maximum(eigenvalues, 1e-14 * eigenvalues.max())
    weights = cg(circulant(eigenvalues), shared, rtol=1e-12, maxiter=300, M=circulant(inverse))[0]
    return weights, float(np.sqrt(max(offset**power - weights @ shared, 0.0)))


@lru_cache(maxsize=1)  # it is half the work of one long path
def embed(n_times: int, first: float, spacing: float, hurst: float) -> Embedding:
    from scipy import fft

    from_zero = abs(first - spacing) <= _EVEN * spacing
    n = n_times - (not from_zero)  # increments
    half = fft.next_fast_len(n, real=True)
    eigenvalues = _eigenvalues(half, 2 * hurst)
    weights, own = (None, 0.0) if from_zero or first == 0 else _regression(eigenvalues, n, first / spacing, 2 * hurst)
    parts = np.sqrt(half * eigenvalues)[:, None] * np.ones(2)
    parts[[0, -1]] *= [np.sqrt(2), 0]  # the first and the last frequency are real
    return Embedding(n_times, spacing**hurst * np.append(parts, own), from_zero, weights)
