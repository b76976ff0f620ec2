"""The mean of a function of an SDE's end, without the bias of a step: multilevel Monte Carlo (Giles, 2008)."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine import checks, labels
from ..engine.draws.streams import Seed
from ..engine.errors import SimulationError, entry_point, salvaging, warn
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Outcome, Run
from ..engine.scheduling.progress import Progress
from ..engine.scheduling.scheduler import Session
from ..engine.storage.files import File
from ..results.estimate import Estimate, from_moments
from ..results.multilevel import Level, MultilevelEstimate
from . import bias, scales
from .equation import MAX_JUMPS, Start
from .jumps import Jumps
from .levels import LevelJob

_FIRST_PATHS = 2048  # of each level, and of each pilot
_PATHS_OF_A_LEVEL = 2**50  # so that each level, and each pilot, has streams of its own
_FINEST_BASE, _LEAST_FINEST, _MOST_FINEST = 2**13, 32, 2**22  # steps
_OVERHEAD = 16  # what starting a path costs, in steps
_BIAS_SHARE = 0.4  # of the error allowed
_Z = 1.97
_LEAST_CHECK = 2**22  # steps
_FINER, _FEWEST_FINER = 64, 256  # how many times the finest level's steps the last check takes, and its paths
_FEWEST_JUMPS = 50  # of each kind, in all the first level's paths


class _Level:
    """The paths with that many steps so far. If it is `paired`, each is less its partner of half as many."""

    def __init__(self, model: LevelJob, steps: int, paired: bool, run: Run, sessions: ExitStack, pilot: bool) -> None:
        job = replace(model, dt=(model.times[0] - model.t0) / steps * (1 + paired), paired=paired)
        self.steps, self.work = steps, steps * (1.5 if paired else 2)
        self.work += 2 * model.equation.constant_rate * (model.times[0] - model.t0)  # a jump counts as a step
        self._first = (4 * steps.bit_length() + 2 * pilot + paired) * _PATHS_OF_A_LEVEL
        self._session = sessions.enter_context(Session(job, run))
        self.n = 0
        self._outcome: Outcome | None = None

    def extend(self, n: int, bar: Progress) -> None:
        before, done = self.n, bar.expect_more(n - self.n)
        show = lambda paths: bar.show(done + paths - before)
        self._outcome = self._session.paths(
            self._first + self.n, n - self.n, lambda _: None, show, before=self._outcome
        )
        self.summary = self._outcome.summary
        self.n, self.means, self.sds = self.summary["values"].total()


@dataclass
class _Search:
    """Adds paths and levels until the error is small enough."""

    model: LevelJob
    run: Run
    atol: float
    rtol: float
    max_steps: int
    sessions: ExitStack
    bar: Progress
    least_steps: int  # that the equation's own scales call for
    order: float  # the weak order, until the levels show it

    def _level(self, steps: int, paired: bool, pilot: bool = False) -> _Level:
        level = _Level(self.model, steps, paired, self.run, self.sessions, pilot)
        level.extend(_FIRST_PATHS, self.bar)
        return level

    def _base_steps(self, steps: int) -> int:
        """The fewest from `steps` on at which a path follows one with twice as many, so is worth pairing."""
        while steps < _FINEST_BASE and 16 * steps * _FIRST_PATHS < self.max_steps:
            pilot = self._level(2 * steps, paired=True, pilot=True)
            (change, payoff), (change_sd, payoff_sd) = pilot.means, pilot.sds
            if (np.hypot(change, change_sd) <= np.hypot(0.6 * payoff_sd, 0.1 * payoff)).all():
                break
            steps *= 2
        return steps

    def result(self) -> tuple[MultilevelEstimate, str | None]:
        """With any doubt. A step that is too long can make a path fail, so a failure starts again with shorter ones."""
        affordable = max(min(self.max_steps // (32 * _FIRST_PATHS), _MOST_FINEST // 8), 2)
        steps = min(self.least_steps, 1 << affordable.bit_length() - 1)
        while True:
            try:
                result, doubt = self._from_base(steps := self._base_steps(steps))
                return result, doubt or self._too_coarse(result)
            except SimulationError as error:
                if steps >= _FINEST_BASE or 16 * steps * _FIRST_PATHS >= self.max_steps:
                    where = (
                        str(error).partition(" failed ")[2].partition(", use a smaller")[0].partition(", or pass")[0]
                    )
                    message = f"however short the steps, a path failed {where}, or stop paths with absorb"
                    raise SimulationError(message, time=error.time, state=error.state) from None
                steps *= 4

    def _too_coarse(self, result: MultilevelEstimate) -> str | None:
        if result.levels[-1].steps >= 2 * self.least_steps:
            return None
        return (
            f"the equation moves so fast that it needs over {self.least_steps:,} steps, which max_steps = "
            f"{self.max_steps:,} does not allow, so the estimate may be far off. Raise it, or use an earlier t_end"
        )

    def _belied_at(self, result: MultilevelEstimate, levels: list[_Level], spent: float) -> int:
        """Levels may agree and all be wrong. Returns a much larger number of steps if that disagrees, or else 0."""
        allowance = min(max(spent / 5, _LEAST_CHECK), self.max_steps - spent)
        finest = levels[-1]
        steps = _FINER * finest.steps
        for least, room in ((16, allowance), (2, self.max_steps - spent)):
            while steps > least * finest.steps and 2 * steps * _FEWEST_FINER > room:
                steps //= 2
        check = _Level(self.model, steps, False, self.run, self.sessions, pilot=True)
        check.extend(max(int(allowance / (check.work + _OVERHEAD)), _FEWEST_FINER), self.bar)
        spread = np.maximum(check.sds[0], levels[0].sds[0])  # so few paths may not have seen a rare event
        limit = np.sqrt(2 * np.log(60 * np.size(result.value))) * np.hypot(result.stderr, spread / np.sqrt(check.n))
        return steps * bool(np.any(abs(check.means[0] - result.value) > limit + 1e-9 * abs(result.value)))

    def _doubt(self, level: _Level, paired: bool) -> str | None:
        """About g itself. Pairs that seldom reach what g counts would seem to show that the step changes nothing."""
        rarest = min((kind.rate for kind in self.model.equation.jumps if isinstance(kind.rate, float)), default=np.inf)
        if not paired and level.n * rarest * (self.model.times[0] - self.model.t0) < _FEWEST_JUMPS:
            return f"jumps at the rate {rarest:g} are too rare for {level.n:,} paths to show their part of the mean"
        doubts: list[str] = []
        assert self.model.observe is not None
        k, kind = int(paired), self.model.observe.kind
        extremes = level.summary["values extremes"][(k,)]
        from_moments(level.n, level.means[k], level.sds[k], kind, False, extremes, doubts.append)
        return doubts[0] if doubts else None

    def _from_base(self, base_steps: int) -> tuple[MultilevelEstimate, str | None]:
        levels, needed = [self._level(base_steps, paired=False)], 0
        while len(levels) < 4 or levels[-1].steps < _LEAST_FINEST:
            levels.append(self._level(2 * levels[-1].steps, paired=True))
        while True:
            counts, work = (np.array([getattr(level, name) for level in levels], float) for name in ("n", "work"))
            means, variances = (
                np.array([level.means[0] for level in levels]),
                bias.variances([level.sds[0] for level in levels]),
            )
            if self.model.observe is not None and self.model.observe.kind == "b":  # an unseen event is not impossible
                variances = np.maximum(variances.T, 2 / counts).T
            errors = np.sqrt(variances.T / counts).T
            left = bias.remaining(means[1:], errors[1:], self.order)
            table = [Level(level.steps, level.n, level.means[0], level.sds[0]) for level in levels]
            result = MultilevelEstimate(table, np.sqrt(np.sum(errors**2, axis=0)), left, self.run.seed)
            doubts = [self._doubt(level, paired=k > 0) for k, level in enumerate(levels)]
            allowed = np.maximum(self.atol, self.rtol * np.abs(result.value)) / _Z
            doubt = next(filter(None, doubts), None)
            if doubt is None and np.all(result.stderr <= allowed) and levels[-1].steps >= needed:
                if not (needed := self._belied_at(result, levels, counts @ work)):
                    return result, None
                self.order = bias.BELIED_ORDER
                continue
            wanted = self._paths_wanted(variances, work, counts, allowed, left)
            wanted = np.where([each is not None for each in doubts], np.maximum(wanted, 4 * counts), wanted)
            deeper = bool((wanted <= 1.3 * counts).all() and np.any(left > _BIAS_SHARE * allowed))
            deeper |= levels[-1].steps < needed
            spare = self.max_steps - counts @ work
            if deeper and levels[-1].steps < _MOST_FINEST and 2 * work[-1] * _FIRST_PATHS <= spare:
                levels.append(self._level(2 * levels[-1].steps, paired=True))
                continue
            more = (wanted - counts) * min(max(spare, 0) / max((wanted - counts) @ work, 1), 1)
            if deeper or more.max() < 1:
                return result, self._ran_out(
                    result, doubt, levels[-1].steps < needed or bool(np.any(left > allowed / 2))
                )
            for level, extra in zip(levels, more.astype(int).tolist(), strict=True):
                if extra:
                    level.extend(level.n + extra, self.bar)

    @staticmethod
    def _paths_wanted(
        variances: np.ndarray, work: np.ndarray, counts: np.ndarray, allowed: Any, left: Any
    ) -> np.ndarray:
        """The cheapest numbers of paths that would do, approached in stages, since the variances are estimates."""
        with np.errstate(all="ignore"):
            room = allowed**2 - np.minimum(left, _BIAS_SHARE * allowed) ** 2
            shares = np.nan_to_num(variances / room, posinf=1e300).reshape(len(work), -1).max(axis=1)
            costs = work + _OVERHEAD
            ideal = 1.02 * np.sqrt(shares / costs) * np.sum(np.sqrt(shares * costs))
        return np.ceil(np.clip(ideal, counts, 64 * counts))

    def _ran_out(self, result: Estimate, doubt: str | None, biased: bool) -> str:
        shortfall = f"max_steps = {self.max_steps:,} ran out at {result}"
        if doubt is not None:
            return f"{doubt}. Also, {shortfall}"
        if biased:
            return (
                f"the bias has not settled: {shortfall}, and halving the step still changes the mean, so the error bar "
                "may be too short. Raise max_steps, or look at the levels with .plot()"
            )
        return f"{shortfall}, short of the precision; raise it, or give a larger atol"


@entry_point
@resumable
def sde_expectation(
    g: Callable[..., Any],
    drift: Callable[..., Any],
    diffusion: Callable[..., Any],
    x0: Any,
    t_end: float,
    *,
    atol: float | None = None,
    rtol: float | None = None,
    t0: float = 0.0,
    absorb: tuple[Any, Any] | None = None,
    reflect: tuple[Any, Any] | None = None,
    stratonovich: bool = False,
    jumps: Jumps | Sequence[Jumps] | None = None,
    max_jumps: float = MAX_JUMPS,
    max_steps: float = 1e10,
    args: Any = (),
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    checkpoint: File | None = None,
) -> Estimate:
    """Estimate the mean of g(t, X(t)) at the end of an SDE's path, in continuous time.

    It chooses the steps and the numbers of paths itself, by multilevel Monte Carlo: many paths with long steps, and a
    few pairs for what each halving of the step changes. The error bar includes the bias that is left.

    Parameters
    ----------
    g : callable
        ``g(t, x, *args)``: a number, a boolean, or an array of them. It may be discontinuous. `t` is `t_end`, or the
        time at which the path was absorbed.
    drift, diffusion, x0, t0, absorb, reflect, stratonovich, jumps, max_jumps
        As for `solve_sde`, but the rates of jumps must be numbers.
    t_end : float
    atol, rtol : float
        Give one or both. It runs until the 95% half-width of every component is at most
        ``max(atol, rtol * abs(value))``.
    max_steps : int
        The budget, in steps and jumps of all paths together. If it runs out, or the bias has not settled by then, the
        estimate comes with a `ReliabilityWarning`.
    args, rng, workers, backend, progress, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Estimate
        It also has ``levels``, a bound ``bias`` and a ``seed``, and its ``plot()`` draws the levels.

    Raises
    ------
    SimulationError
        If paths become NaN or infinite even with thousands of steps.

    Examples
    --------
    The undiscounted payoff of a call option, whose exact mean is 10.80:

    >>> import fastmc as mc
    >>> payoff = lambda t, s: max(s - 100, 0.0)
    >>> call = mc.sde_expectation(payoff, lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, 0.5, atol=0.02, rng=1)
    >>> round(call.value, 1)
    10.8
    """
    if atol is None and rtol is None:
        raise ValueError("give atol or rtol, the precision to run to; for a fixed step and n_paths, use solve_sde")
    tolerances = [0.0 if x is None else checks.positive(name, x) for name, x in (("atol", atol), ("rtol", rtol))]
    budget, t0 = checks.count("max_steps", max_steps), checks.real("t0", t0)
    names, x0 = labels.names_of(x0), checks.reals("x0", x0, 1)
    if not (t_end := checks.real("t_end", t_end)) > t0:
        raise ValueError(f"t_end must be later than t0 = {t0:g}, not {t_end:g}")
    start = Start(t0, x0[None], names, Arguments(args))
    options = {"absorb": absorb, "reflect": reflect, "jumps": jumps, "max_jumps": max_jumps}
    equation = start.equation(drift, diffusion, t_end, stratonovich=stratonovich, **options)
    for rate, _ in equation.jumps:
        if isinstance(rate, UserFunction):
            raise ValueError(
                f"sde_expectation takes jumps at a constant rate only, but {rate.name} is a function. Use solve_sde, "
                "or give an upper bound as the rate, and let apply return x unchanged with the right probability"
            )
    run = Run.checked(0, rng, workers, backend, progress, store=False, checkpoint=checkpoint).seeded_like(jumps, args)
    payoff = UserFunction("g", g, "t, x", start.arguments).probe(0, t_end, x0)
    job = LevelJob(run.seed, 0, equation, start.rows, np.array([t_end]), t0, t_end - t0, observe=payoff)
    least_steps = scales.least_steps(start, equation, t_end)
    order = bias.CALM_ORDER if start.calm_among(equation.absorb, equation.diffusion, t_end) else bias.USUAL_ORDER
    with salvaging(run.seed), ExitStack() as sessions, Progress(run.progress, None, "path") as bar:
        result, doubt = _Search(
            job, run, tolerances[0], tolerances[1], budget, sessions, bar, least_steps, order
        ).result()
    if doubt is not None:
        warn(doubt)
    return result
