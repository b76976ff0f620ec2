"""Running an integration: the choice of job, and how many points to take."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..distributions.base import Distribution
from ..engine import checks
from ..engine.control import Control
from ..engine.errors import NumPyOnly, SimulationError, salvaging, warn
from ..engine.lanes import arrays, jit
from ..engine.lanes.graph import FLAG, Graph
from ..engine.scheduling.job import Job, Run
from ..engine.scheduling.progress import Progress
from ..engine.scheduling.scheduler import Session
from ..reference.bulk import BLOCK
from . import vegas
from .blends import Blend
from .integrand import Integrand
from .jobs import FusedJob, SobolJob, StagedJob, WeightOverflow
from .pilot import piloted
from .result import Integral, Recipe
from .sweeps import Sweep, SweepJob

_REPLICATES = 32  # whose spread gives the error of Sobol or stratified points
_SWEEPS = 24  # the fewest, of a run to a precision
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
    adaptive: bool

    @classmethod
    def checked(
        cls, n: Any, atol: Any, rtol: Any, max_n: Any, antithetic: Any, qmc: Any, adaptive: Any = False
    ) -> "Goal":
        if (n is None) == (atol is None and rtol is None):
            raise ValueError("give either n, or atol or rtol to run until that precision, with max_n as the budget")
        if checks.flag("antithetic", antithetic) & checks.flag("qmc", qmc):
            raise ValueError("antithetic and qmc cannot be combined; Sobol points are already balanced")
        if checks.flag("adaptive", adaptive) and (antithetic or qmc):
            raise ValueError("adaptive cannot be combined with antithetic or qmc; its points are already stratified")
        tolerances = [0.0 if x is None else checks.positive(name, x) for name, x in (("atol", atol), ("rtol", rtol))]
        count = None if n is None else checks.count("n", n, 1, 2**60)
        return cls(
            count, tolerances[0], tolerances[1], checks.count("max_n", max_n, 64, 2**60), antithetic, qmc, adaptive
        )

    def sets_for(self, mean: np.ndarray, error: np.ndarray) -> float:
        """Roughly how many sets of points reach the precision, if each has that mean and standard error."""
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.max((2 * error / np.maximum(self.atol, self.rtol * np.abs(mean))) ** 2)))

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
    size = 1 << (max(-(-(goal.n or min(2**13, goal.max_n // 2)) // _REPLICATES), 2) - 1).bit_length()
    job = SobolJob(run.seed, integrand)
    with (
        Session(job, replace(run, store=True)) as session,
        Progress(run.progress, _REPLICATES, job.unit) as bar,
    ):
        while True:
            wrap, out = partial(Integral, recipe=_recipe(integrand, size, True)), np.empty((_REPLICATES, *job.shape))
            result = wrap(session.paths(0, _REPLICATES, wrap, bar.show, out, stage=job.of_size(size)))
            if goal.n or 2 * result.n > goal.max_n or (shortfall := goal.shortfall(result)) <= 1:
                return result
            size *= 4 if shortfall > 8 and 4 * result.n <= goal.max_n else 2
            bar.restart()


def _learnt_sweep(learner: vegas.Learner, goal: Goal) -> Sweep | Blend:
    """A larger sweep has finer strata, so it grows until a few dozen would reach the precision."""
    if not learner.learn_maps():
        warn(
            f"the integrand has more separate parts than {len(learner.maps)} maps could cover, so the estimate may be "
            "too low. Integrate the parts one by one"
        )
    largest = min(-(-(goal.n or goal.max_n) // _REPLICATES), vegas.LARGEST_SWEEP)
    size = largest if goal.n else min(2**12, largest)
    if len(learner.maps) > 1:
        return learner.blend(size)
    while True:
        sweep, mean, error = learner.learn_strata(size)
        if size == largest or (excess := goal.sets_for(mean, error) / _SWEEPS) < 1.2:
            return sweep
        size = int(min(size * min(1.2 * excess**0.8, 8), largest))


def _adaptive(integrand: Integrand, goal: Goal, run: Run) -> Integral:
    job = SweepJob(run.seed, integrand)
    with Session(job, replace(run, store=True)) as session, Progress(run.progress, None, job.unit) as bar:
        sweep = _learnt_sweep(vegas.Learner(job, session.kernel, (goal.n or goal.max_n) // 2), goal)
        wrap = partial(Integral, recipe=replace(_recipe(integrand, sweep.size, True), kind="f"))
        most = -(-goal.n // sweep.size) if goal.n else max(goal.max_n // sweep.size, 2)
        done, total, outcome = 0, most if goal.n else min(_SWEEPS, most), None
        while True:
            outcome = session.paths(done, total - done, wrap, bar.show, before=outcome, stage=sweep)
            result = wrap(outcome)
            if total == most or (shortfall := goal.shortfall(result)) <= 1:
                return result
            done, total = total, min(math.ceil(total * 1.05 * min(shortfall, 4) ** 2), most)


def average(integrand: Integrand, goal: Goal, run: Run) -> Integral:
    """The mean of the integrand, with every warning that is due."""
    if run.first and (goal.qmc or goal.adaptive or not goal.n or run.first % (1 + goal.antithetic)):
        raise ValueError(
            "first_path needs n, and no atol, rtol, qmc or adaptive; with antithetic pairs it must be even"
        )
    with salvaging(run.seed):
        integrand = piloted(integrand, run.seed, goal.antithetic)
    for tries_left in range(_RESCALINGS, -1, -1):
        try:
            with salvaging(run.seed):
                result = (_adaptive if goal.adaptive else _sobol if goal.qmc else _random)(integrand, goal, run)
            break
        except WeightOverflow as error:
            if not tries_left:
                raise SimulationError(str(error)) from None
            integrand = replace(integrand, log_scale=error.time)  # type: ignore[arg-type]
    ran_out = not goal.n and goal.shortfall(result) > 1
    with salvaging(run.seed):
        result._announced(
            f"max_n = {goal.max_n:,} ran out at {result}, short of the precision; raise it, or give atol" * ran_out
        )
    mean, stderr = result._weight
    if not integrand.self_normalize and mean - 6 * stderr > 1 + 1e-6:
        warn(f"the weights average {mean:.4g}, so target is not normalised; pass self_normalize=True")
    return result
