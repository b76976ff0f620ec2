"""Distributions of vectors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import logpdf
from ..engine import checks, labels
from ..engine.draws import covariance
from ..engine.draws.variates import Draws
from ..engine.errors import NumPyOnly
from ..engine.frontend.library.registry import in_python
from ..engine.lanes.graph import Value, dot
from ..results.immutable import frozen
from .base import Distribution
from .continuous import Normal
from .families import Sampled

_UNROLLED = 32  # dimensions


class MultivariateNormal(Sampled):
    """The multivariate normal distribution.

    Parameters
    ----------
    mean : array_like, (dim,)
    cov : array_like, (dim, dim)
        Symmetric and positive semidefinite. If it is singular there are draws but no density.

    Examples
    --------
    >>> import fastmc as mc
    >>> x = mc.MultivariateNormal([0, 1], [[1, 1], [1, 1]]).sample(5, rng=1)
    >>> (x[:, 1] - x[:, 0]).round(12)
    array([1., 1., 1., 1., 1.])
    """

    _name = "multivariate_normal"
    cov: np.ndarray
    _mean: np.ndarray
    _factor: np.ndarray

    def __init__(self, mean: Any, cov: Any) -> None:
        cov, _ = labels.square("cov", cov, labels.of(mean))
        mean = checks.reals("mean", mean, 1).reshape(-1)
        factor = covariance.factor("cov", cov, len(mean))
        self._set(
            _mean=frozen(mean), cov=frozen(np.reshape(cov, factor.shape) * 1.0), _factor=factor, _shape=mean.shape
        )
        self._set(_parameters={"mean": mean, "cov": self.cov}, _mirrors=len(mean) <= _UNROLLED)
        if len(mean) > _UNROLLED:
            self._set(_stage=Normal(), _stage_draws=len(mean), _finish=covariance.Mixer(mean, factor))

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        return self._name, (self._mean, self._factor)

    def _attempt(self, draws: Draws) -> Sequence[Value]:
        return super()._attempt(draws) if self._stage is None else Distribution._attempt(self, draws)

    def _by_rng(self, rng: Any, size: tuple[int, ...] | None) -> Any:  # type: ignore[override]
        return rng.multivariate_normal(self._mean, self.cov, size)

    def _whitening(self) -> tuple[np.ndarray, float]:
        """The inverse of the factor, and the log-density at the mean."""
        if not self._factor.any(axis=0).all():
            raise ValueError("cov is singular, so this distribution has no density")
        peak = -np.linalg.slogdet(self._factor)[1] - len(self._mean) * math.log(2 * math.pi) / 2
        return np.linalg.inv(self._factor), float(peak)

    def _logpdf(self, x: Any) -> Any:
        inverse, peak = self._whitening()
        return peak - 0.5 * np.sum(((x - self._mean) @ inverse.T) ** 2, axis=-1)

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        if self._stage is not None:
            raise NumPyOnly("a large MultivariateNormal is left to BLAS")
        given, (inverse, peak) = active.graph.parameter, self._whitening()
        offsets = [entry - given(centre) for entry, centre in zip(x, self._mean, strict=True)]
        z = [dot(list(map(given, row)), offsets) for row in inverse]
        return given(peak) - 0.5 * dot(z, z)

    def _cdf(self, x: np.ndarray) -> Any:
        from scipy import stats

        return stats.multivariate_normal(self._mean, self.cov, allow_singular=True, seed=0).cdf(x)

    def _from_uniforms(self, u: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return self._mean + ndtri(u) @ self._factor.T

    def _moments(self) -> tuple[Any, Any]:
        return self._mean, np.diag(self.cov)

    def _affine(self, shift: Any, scale: Any) -> Distribution:
        scale = np.broadcast_to(scale, self._shape)
        return MultivariateNormal(shift + scale * self._mean, self.cov * np.outer(scale, scale))


class _Varying(Distribution):
    """What the evaluator makes of a `MultivariateNormal` whose parameters vary. Python deals with a singular one."""

    _mean: np.ndarray
    cov: np.ndarray
    _by_rng = MultivariateNormal._by_rng

    def __init__(self, mean: Any, cov: Any) -> None:
        self._set(_mean=np.array(mean, float), cov=np.array(cov, float))
        is_square = self.cov.shape == 2 * self._mean.shape and np.allclose(self.cov, self.cov.T, 1e-12, 0)
        if not (is_square and np.isfinite(self._logpdf(self._mean))):
            raise NotImplementedError

    def _logpdf(self, x: Any) -> Any:
        if np.shape(x) != self._mean.shape:
            return np.array([logpdf.multivariate_normal(point, self._mean, self.cov) for point in x])
        return logpdf.multivariate_normal(x, self._mean, self.cov)


in_python(MultivariateNormal)(lambda mean, cov: _Varying(mean, cov))
