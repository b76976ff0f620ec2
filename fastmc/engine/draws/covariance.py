"""Square roots of covariance matrices, and their products with normals."""

from typing import Any

import numpy as np

from .. import checks
from ..lanes import jit


def factor(name: str, cov: Any, size: int, definite: bool = False) -> np.ndarray:
    """F with F Fᵀ = cov: Cholesky's if there is one, and otherwise from the eigenvalues, some of which may be zero.

    The work is done on the correlations, so that components of very different scale are judged alike.
    """
    rounding = np.finfo(kind).eps if (kind := getattr(cov, "dtype", None)) in (np.float32, np.float16) else 2.0**-52
    matrix = checks.reals(name, cov, 2)
    if matrix.shape != (size, size) and not (size == matrix.size == 1):
        raise ValueError(f"{name} must have shape {(size, size)}, not {matrix.shape}")
    matrix = matrix.reshape(size, size)
    variances, tolerance = np.diag(matrix), max(1e-8, 8 * size * rounding)
    tiny = 100 * size * rounding * abs(variances).max()  # a variance that cancellation has left where 0 belongs
    sd = np.sqrt(np.where(variances > 0, variances, tiny / tolerance or 1.0))
    for scale in (sd, np.maximum(sd, np.sqrt(tiny / tolerance))):
        scaled = matrix / scale / scale[:, None]
        if (skew := abs(scaled - scaled.T)).max() > tolerance:
            i, j = np.unravel_index(skew.argmax(), skew.shape)
            problem = f"symmetric, but entry [{i}, {j}] is {matrix[i, j]} and [{j}, {i}] is {matrix[j, i]}"
            continue
        scaled = (scaled + scaled.T) / 2
        try:
            root = np.linalg.cholesky(scaled)
            if np.diag(root).min() > 2e-7:  # below this a pivot is rounding error, and the matrix singular
                return scale[:, None] * root
        except np.linalg.LinAlgError:
            pass
        values, vectors = np.linalg.eigh(scaled)
        if not definite and values[0] >= -tolerance * max(values[-1], 1):
            values[values < 8 * 2.0**-52 * values[-1]] = 0
            return (scale * (variances > 0))[:, None] * (vectors * np.sqrt(values))[:, ::-1]
        lowest = np.linalg.eigvalsh(matrix)[0]
        problem = f"positive {'definite' if definite else 'semidefinite'}, but its lowest eigenvalue is {lowest:.3g}"
        if definite:
            break
    raise ValueError(f"{name} must be {problem}")


@jit.kernel
def _mix(z_at: int, rows_at: int, starts_at: int, out_at: int, n: int, terms: int, size: int) -> None:
    z, starts = jit.reals_at(z_at), jit.words_at(starts_at)
    for group in range(0, n, 16):
        for k in range(0, terms, 4):
            a, b = jit.reals_at(rows_at + 8 * k * size), jit.reals_at(rows_at + 8 * (k + 1) * size)
            c, d = jit.reals_at(rows_at + 8 * (k + 2) * size), jit.reals_at(rows_at + 8 * (k + 3) * size)
            for path in range(group, min(group + 16, n)):
                out, at = jit.reals_at(out_at + 8 * path * size), path * terms + k
                za, zb, zc, zd = z[at], z[at + 1], z[at + 2], z[at + 3]
                for j in range(starts[k], size):
                    out[j] += (za * a[j] + zb * b[j]) + (zc * c[j] + zd * d[j])


class Mixer:
    """Computes mean + F z for each row z. BLAS would add in an order that depends on the number of rows."""

    def __init__(self, mean: np.ndarray, root: np.ndarray) -> None:
        self.mean, self.rank = mean, max(int(np.count_nonzero(root.any(axis=0))), 1)
        self.root = root[:, : self.rank]
        self._rows = np.ascontiguousarray(np.pad(self.root.T, ((0, -self.rank % 4), (0, 0))))
        self._starts = np.repeat((self._rows != 0).reshape(-1, 4, len(mean)).any(axis=1).argmax(axis=1), 4)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        if jit.disabled():
            return self.mean + z[:, : self.rank] @ self.root.T
        padded, out = np.zeros((len(z), len(self._rows))), np.tile(self.mean, (len(z), 1))
        padded[:, : self.rank] = z[:, : self.rank]
        _mix(*[array.ctypes.data for array in (padded, self._rows, self._starts, out)], *padded.shape, len(self.mean))
        return out
