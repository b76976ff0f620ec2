"""What the standard families share: our samplers and log-densities, and SciPy's cdfs, quantiles and moments."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np

from .. import logpdf
from ..engine import checks
from ..engine.draws.variates import Draws
from ..engine.lanes.graph import Value
from ..reference import bulk
from ..reference import samplers as twins
from . import samplers
from .base import Distribution


class Sampled(Distribution):
    """A law that is drawn by the sampler `_name` with `_parameters`."""

    _name: str
    _parameters: dict[str, Any]

    def _sampler(self) -> tuple[str, Sequence[Any]]:
        return self._name, list(self._parameters.values())

    def _attempt(self, draws: Draws) -> Sequence[Value]:
        name, parameters = self._sampler()
        drawn = getattr(samplers, name)(draws, *parameters)
        return drawn if isinstance(drawn, list) else [drawn]

    def _twin(self, draws: bulk.Draws) -> np.ndarray:
        name, parameters = self._sampler()
        return getattr(twins, name)(draws, *parameters)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={checks.show(x)}' for name, x in self._parameters.items())})"


class ThroughSciPy(Distribution):
    """A law whose cdf, quantiles and moments are those of the frozen distribution `_scipy()`."""

    def _scipy(self) -> Any:
        raise NotImplementedError

    def _cdf(self, x: np.ndarray) -> Any:
        return self._scipy().cdf(x)

    def _ppf(self, q: np.ndarray) -> Any:
        return self._scipy().ppf(q) + self._discrete * (q == 0)  # which SciPy puts just below the support

    def _isf(self, q: np.ndarray) -> Any:
        return self._scipy().isf(q)

    def _moments(self) -> tuple[Any, Any]:
        return self._scipy().stats("mv")


class Family(Sampled, ThroughSciPy):
    _in_scipy: ClassVar[Any]  # from `scipy.stats` and the parameters to the frozen distribution

    _with_rng: ClassVar[Any]  # from a path's `rng`, a size and the parameters to the draws

    def _by_rng(self, rng: Any, size: tuple[int, ...] | None) -> Any:  # type: ignore[override]
        return type(self)._with_rng(rng, size, *self._parameters.values())

    def _have(self, **parameters: Any) -> None:
        self._set(_parameters=parameters, **{name: x for name, x in parameters.items() if name != "mean"})

    def _fingerprint(self) -> Hashable:
        return type(self), *map(repr, self._parameters.values())

    def _scipy(self) -> Any:
        from scipy import stats

        return type(self)._in_scipy(stats, *self._parameters.values())

    def _logpdf(self, x: Any) -> Any:
        return getattr(logpdf, self._name)(x, *self._parameters.values())

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        return getattr(logpdf, self._name)(x, *[active.graph.parameter(float(p)) for p in self._parameters.values()])

    def _as_function(self, method: str) -> Any:
        formula, parameters = getattr(logpdf, self._name), tuple(self._parameters.values())
        return (lambda x: formula(x, *parameters)) if method == "logpdf" else lambda x: np.exp(formula(x, *parameters))

    def _typical(self) -> np.ndarray:
        """A draw from fixed words, which spares loading `scipy.stats`."""
        draws = bulk.Draws(lambda: np.full(1, 0x7654_3210_FEDC_BA98, np.uint64), 1)
        with np.errstate(all="ignore"):
            return np.asarray(self._twin(draws)[0], float)
