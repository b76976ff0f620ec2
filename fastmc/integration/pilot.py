"""A few points on streams of their own, from which an integration is tuned without bias."""

from dataclasses import replace

import numpy as np

from ..distributions.base import Distribution
from ..distributions.jobs import SampleJob
from ..engine.errors import warn
from .integrand import Integrand
from .jobs import columns_of, numpy_evaluator

_PILOT_FIRST, _PILOT_SIZE = 2**62 + 2**61, 2048  # draws that no run reaches


def piloted(integrand: Integrand, seed: int, antithetic: bool) -> Integrand:
    """Learn the scale of the weights, a first guess at the mean, and the slopes of the controls."""
    if integrand.target is None and not integrand.controls:
        return integrand
    job, dist = SampleJob(seed, integrand.dist), integrand.dist
    points = np.zeros((_PILOT_SIZE, *job.shape), job.dtype)
    with np.errstate(all="ignore"):
        if (ends := job.twin()(_PILOT_FIRST // dist._stage_draws, points)) is not None:
            raise job.failure(_PILOT_FIRST, ends[:, 0])
        if integrand.target is not None:
            logs = integrand.log_weight(points, numpy_evaluator())
            finite = logs[np.isfinite(logs)]
            integrand = replace(integrand, log_scale=float(finite.max()) if len(finite) else 0.0)
            _check_is_log(integrand, points)
        size, columns = integrand.size, columns_of(integrand, None)(points)
        if integrand.self_normalize:
            y, w = columns[:, :size], columns[:, -3:-2]
            centre = np.nan_to_num(y.sum(axis=0) / w.sum())
            spread = np.nan_to_num(abs(y - w * centre).sum(axis=0) / w.sum())
            return replace(
                integrand, centre=centre, spread=np.where(spread > 0, spread, np.maximum(abs(centre), 1e-100))
            )
        if not integrand.controls:
            return integrand
        if antithetic:
            u = (np.random.default_rng(seed).integers(2**52, size=(_PILOT_SIZE, dist._uniforms)) + 0.5) * 2.0**-52
            columns = np.mean([columns_of(integrand, None)(dist._from_uniforms(each)) for each in (u, 1 - u)], axis=0)
    y, errors = np.split(columns[:, : integrand.width - 3 * (integrand.target is not None)], [size], axis=1)
    scale = abs(errors - errors.mean(axis=0)).max(axis=0)
    sizes = np.array([abs(m) + 1e-3 for _, means in integrand.controls for m in means.flat])
    scale[scale <= 1e-12 * sizes * np.exp(-integrand.log_scale)] = np.inf  # a control that is constant but for rounding
    slopes = np.linalg.lstsq((errors - errors.mean(axis=0)) / scale, y - y.mean(axis=0), rcond=1e-10)[0]
    return replace(integrand, slopes=slopes / scale[:, None])


def _check_is_log(integrand: Integrand, points: np.ndarray) -> None:
    if integrand.log_target and not isinstance(integrand.target, Distribution):
        values = numpy_evaluator()(integrand.target, points)
        if 0 <= values.min() < 0.2 * values.max() and values.max() < 1:
            warn("target is never negative and falls towards 0, like a density; return its log, or pass log=False")
