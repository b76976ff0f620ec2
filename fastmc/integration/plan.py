"""Running an integration: the pilot, the choice of job, and how many points to take."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..distributions.base import Distribution
from ..distributions.jobs import SampleJob
from ..engine import arrays, checks, jit
from ..engine.control import Control
from ..engine.errors import NumPyOnly, SimulationError, warn
from ..engine.graph import FLAG, Graph
from ..engine.job import Job, Outcome, Run
from ..engine.progress import Progress
from ..engine.scheduler import Session, execute
from ..reference.bulk import BLOCK
from .integrand import Integrand
from .jobs import FusedJob, SobolJob, StagedJob, WeightOverflow, columns_of, numpy_evaluator
from .result import Integral, Recipe

_PILOT_FIRST, _PILOT_SIZE = 2**62 + 2**61, 2048  # draws that no run reaches
_SCRAMBLINGS = 32
_RESCALINGS = 20


@dataclass(frozen=True)
class Goal:
    """A number of points, or a precision with a budget."""

    n: int | None
    atol: float
    rtol: float
    max_n: int
    antithetic: bool
    qmc: bool

    @classmethod
    def checked(cls, n: Any, atol: Any, rtol: Any, max_n: Any, antithetic: Any, qmc: Any) -> "Goal":
        if (n is None) == (atol is None and rtol is None):
            raise ValueError("give either n, or atol or rtol to run until that precision, with max_n as the budget")
        if checks.flag("antithetic", antithetic) & checks.flag("qmc", qmc):
            raise ValueError("antithetic and qmc cannot be combined; Sobol points are already balanced")
        tolerances = [0.0 if x is None else checks.positive(name, x) for name, x in (("atol", atol), ("rtol", rtol))]
        count = None if n is None else checks.count("n", n, 1, 2**60)
        return cls(count, tolerances[0], tolerances[1], checks.count("max_n", max_n, 64, 2**60), antithetic, qmc)

    def shortfall(self, result: Integral) -> float:
        """The widest 95% half-width, over what it may be."""
        low, high = result.interval()
        with np.errstate(all="ignore"):
            ratio = np.maximum(high - result.value, result.value - low) / np.maximum(
                self.atol, self.rtol * np.abs(result.value)
            )
        unknown = result._unseen or result._doubts
        return max(float(np.max(np.nan_to_num(ratio, nan=1e3, posinf=1e3))), 2.0 if unknown else 0.0)


def _in_lanes(dist: Any) -> bool:
    """Whether a density needs nothing from SciPy."""
    if not isinstance(dist, Distribution) or jit.disabled():
        return True
    graph = Graph(Control())
    try:
        dist._lane_logpdf(
            graph.convert(True, FLAG), dist._points(np.broadcast_to(arrays.objects(graph.input(0)), dist._shape))
        )
    except NumPyOnly:
        return False
    except TypeError:  # a function of the user's, which the run itself will report
        pass
    return True


def _job(integrand: Integrand, seed: int, antithetic: bool) -> Job:
    dist = integrand.dist
    fused = dist._stage is None and (dist._mirrors or not antithetic)
    if fused and integrand.target is not None:
        fused = _in_lanes(dist) and _in_lanes(integrand.target)
    return (FusedJob if fused else StagedJob)(seed, integrand, antithetic)


def _piloted(integrand: Integrand, seed: int, antithetic: bool) -> Integrand:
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
    scale[
        scale
        <= 1e-12
        * np.array([abs(m) + 1e-3 for _, means in integrand.controls for m in means.flat])
        * np.exp(-integrand.log_scale)
    ] = np.inf
    slopes = np.linalg.lstsq((errors - errors.mean(axis=0)) / scale, y - y.mean(axis=0), rcond=1e-10)[0]
    return replace(integrand, slopes=slopes / scale[:, None])


def _check_is_log(integrand: Integrand, points: np.ndarray) -> None:
    if integrand.log_target and not isinstance(integrand.target, Distribution):
        values = numpy_evaluator()(integrand.target, points)
        if 0 <= values.min() < 0.2 * values.max() and values.max() < 1:
            warn("target is never negative and falls towards 0, like a density; return its log, or pass log=False")


def _recipe(integrand: Integrand, points_per_path: int, sobol: bool) -> Recipe:
    plain = (
        integrand.target is None
        and not integrand.controls
        and not (integrand.box and np.isinf([integrand.box.low, integrand.box.high]).any())
    )
    centre, spread, slopes = (
        None if x is None else tuple(x.flat) for x in (integrand.centre, integrand.spread, integrand.slopes)
    )
    kind = "b" if integrand.g.kind == "b" and plain else "f"
    return Recipe(
        integrand.g.shape,
        kind,
        points_per_path,
        sobol,
        integrand.log_scale,
        integrand.target is not None,
        centre,
        spread,
        slopes,
    )


def _random(integrand: Integrand, goal: Goal, run: Run) -> Integral:
    each = 1 + goal.antithetic
    recipe = _recipe(integrand, each, False)
    session, wrap = Session(_job(integrand, run.seed, goal.antithetic), run), lambda outcome: Integral(outcome, recipe)
    most = -(-goal.n // each) if goal.n else goal.max_n // each
    done, total, outcome = 0, most if goal.n else min(BLOCK, most), None
    with session, Progress(run.progress, most if goal.n else None, "draw") as bar:
        while True:
            outcome = session.paths(run.first // each + done, total - done, wrap, bar.show, before=outcome)
            result = wrap(outcome)
            if goal.n or total == most or (shortfall := goal.shortfall(result)) <= 1:
                return result
            done, total = total, min(math.ceil(total * min(1.02 * min(shortfall, 4) ** 2, 16) / BLOCK) * BLOCK, most)


def _sobol(integrand: Integrand, goal: Goal, run: Run) -> Integral:
    size = 1 << (max(-(-(goal.n or min(2**13, goal.max_n // 2)) // _SCRAMBLINGS), 2) - 1).bit_length()
    while True:
        recipe = _recipe(integrand, size, True)

        def wrap(outcome: Outcome, recipe: Recipe = recipe) -> Integral:
            return Integral(outcome, recipe)

        result = execute(SobolJob(run.seed, integrand, size), replace(run, count=_SCRAMBLINGS, store=True), wrap)
        if goal.n or 2 * result.n > goal.max_n or (shortfall := goal.shortfall(result)) <= 1:
            return result
        size *= 4 if shortfall > 8 and 4 * result.n <= goal.max_n else 2
        run = replace(run, backend=run.backend if run.backend != "auto" or _compiles(integrand) else "numpy")


def _compiles(integrand: Integrand) -> bool:
    try:
        columns_of(integrand, Control())
    except TypeError:
        return False
    return True


def average(integrand: Integrand, goal: Goal, run: Run) -> Integral:
    """The mean of the integrand, with every warning that is due."""
    if run.first and (goal.qmc or not goal.n or run.first % (1 + goal.antithetic)):
        raise ValueError("first_path continues a run of n random points, in whole pairs if they are antithetic")
    integrand = _piloted(integrand, run.seed, goal.antithetic)
    for tries_left in range(_RESCALINGS, -1, -1):
        try:
            result = (_sobol if goal.qmc else _random)(integrand, goal, run)._announced()
            break
        except WeightOverflow as error:
            if not tries_left:
                raise SimulationError(str(error)) from None
            integrand = replace(integrand, log_scale=error.time)  # type: ignore[arg-type]
    if not goal.n and goal.shortfall(result) > 1:
        warn(f"max_n = {goal.max_n:,} ran out at {result}, short of the precision; raise it, or give atol")
    mean, stderr = result._weight
    if not integrand.self_normalize and mean - 6 * stderr > 1 + 1e-6:
        warn(f"the weights average {mean:.4g}, so target is not normalised; pass self_normalize=True")
    return result
