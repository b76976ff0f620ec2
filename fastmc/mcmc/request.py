"""The arguments that all samplers take, checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.frontend import per_path
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.scheduling.job import Run
from ..plain_draws.streams import Streams
from ..results import entries
from ..results.chains import Chains
from .space import Space, checked_bounds
from .state import Ending, State

_CALLS = {"nuts": "nuts", "gibbs": "gibbs"}


def ending_of(x0: Any, call: str) -> Ending | None:
    """Of the run that `x0` continues, if it is one."""
    if not isinstance(x0, Chains):
        return None
    if x0._end is None:
        raise ValueError("x0 is one component of a run, or joins runs that were tuned apart; continue a whole run")
    if (theirs := _CALLS.get(x0._end.kind, "metropolis")) != call:
        raise ValueError(f"x0 is a run of {theirs}, so {call} cannot continue it; {RESTART}")
    return x0._end


RESTART = "start afresh from x0=mc.per_path(chains.draws[:, -1])"


def checked_run(x0: Any, n_chains: Any, rng: Any, first_path: Any, **options: Any) -> Run:
    """A continued run has the seed and the chains of the earlier one."""
    if isinstance(x0, Chains):
        if rng is not None and not (isinstance(rng, int) and rng == x0.seed):
            raise ValueError(f"a continued run keeps its seed, {x0.seed}; leave rng out")
        rng, n_chains, first_path = x0.seed, x0.n_chains, x0.first_path
    return Run.checked(checks.count("n_chains", n_chains), rng, first_path=first_path, **options)


def _vector_start(x0: Any, run: Run) -> np.ndarray:
    if not isinstance(x0, per_path.PerPath) and checks.numeric("x0", x0).ndim == 2:
        if len(x0) != run.count and not run.first:
            raise ValueError(
                f"x0 has {len(x0)} rows, but n_chains = {run.count}; give a row for each chain, or one vector"
            )
        x0 = per_path.per_path(x0)
    return per_path.rows_of("x0", x0, run.first, run.count)


def _named_start(x0: Mapping[str, Any], run: Run) -> tuple[np.ndarray, entries.Entries]:
    rows = {name: per_path.rows_of(f"x0[{name!r}]", value, run.first, run.count, 8) for name, value in x0.items()}
    layout = entries.laid_out("x0", {name: each.shape[1:] for name, each in rows.items()})
    count = max(map(len, rows.values()))
    return np.hstack(
        [np.broadcast_to(each.reshape(len(each), -1), (count, each[0].size)) for each in rows.values()]
    ), layout


def _start(x0: Any, run: Run, names: Any, bounds: Any, frees: bool) -> tuple[np.ndarray, Space, Any]:
    if isinstance(x0, Mapping):
        if names is not None:
            raise ValueError("x0 is a dict, which names the parameters; leave names out")
        start, layout = _named_start(x0, run)
        space, names = Space(start.shape[1:], layout), entries.labels(layout)
    else:
        own = per_path.names_in(x0)
        names = own if names is None else checks.names(names, len(own)) if own else names
        start = _vector_start(per_path.in_order("x0", x0, names), run)
        space, names = Space(start.shape[1:]), checks.names(names, start[0].size)
    ends = checked_bounds(bounds, space, names)
    space = replace(space, bounds=ends, is_free=frees and ends is not None, keeps_digits=True)
    return space.points(start, run.first), space, names


@dataclass(frozen=True)
class Request:
    run: Run
    space: Space
    start: np.ndarray  # the sampler's point: one row for all chains, or one for each
    names: tuple[str, ...] | None
    arguments: Arguments
    n_draws: int
    thin: int
    warmup: int | None
    earlier: Chains | None

    @classmethod
    def checked(
        cls,
        run: Run,
        x0: Any,
        n_draws: Any,
        warmup: Any,
        thin: Any,
        names: Any,
        args: Any,
        bounds: Any = None,
        frees: bool = False,
    ) -> "Request":
        """If it `frees` the point, its bounds are taken away by a change of variables."""
        count = checks.count("n_draws", n_draws, 1, 2**46)
        thin = checks.count("thin", thin, 1, 2**46 // count)
        warmup = None if warmup is None else checks.count("warmup", warmup, 0, 2**46)
        arguments = Arguments(args, run.first, run.count)
        if not isinstance(x0, Chains):
            start, space, names = _start(x0, run, names, bounds, frees)
            return cls(run, space, start, names, arguments, count, thin, warmup, None)
        end: Ending = x0._end
        space = end.space or Space(x0._shape)
        names = x0.names if names is None or space.entries else checks.names(names, space.dim)
        if warmup or (bounds is not None and not np.array_equal(checked_bounds(bounds, space, names), space.bounds)):  # type: ignore[arg-type]
            raise ValueError(f"a continued run keeps its bounds and has no warm-up; to change them, {RESTART}")
        start = end.state.x.reshape(-1, *space.shape)
        return cls(run, space, start, names, arguments, count, end.thin if thin == 1 else thin, 0, x0)

    @property
    def ending(self) -> Ending | None:
        return None if self.earlier is None else self.earlier._end

    @property
    def unlearnt_warmup(self) -> int:
        """Steps, for a sampler that has nothing to learn."""
        return max(1000, 200 * self.space.dim) if self.warmup is None else self.warmup

    def target(self, log_density: Callable[..., Any], integer: bool = False) -> UserFunction:
        function = UserFunction("log_density", self.space.density(log_density), "x", self.arguments, integer)
        return function.probe(self.run.first, self.start[0]).expect([()], "one number")

    def _levels(self, target: UserFunction) -> np.ndarray:
        run = self.run
        points = np.broadcast_to(self.start, (run.count, *self.space.shape))
        distinct = run.count if len(self.start) > 1 or target.args.vary else 1
        levels = np.broadcast_to([float(target.at(run.first + k, points[k])) for k in range(distinct)], run.count)
        if not (finite := np.isfinite(levels)).all():
            k = int(finite.argmin())
            raise ValueError(
                f"chain {run.first + k} starts at x0 = {checks.show(self.space.shown(points[k]))}, where log_density "
                f"is {levels[k]}; start inside the support"
            )
        return levels

    def first_state(self, target: UserFunction | None) -> State:
        run, zeros = self.run, np.zeros(self.run.count)
        levels = zeros if target is None else self._levels(target)
        if (end := self.ending) is not None:  # the compiled level is kept to its last bit, unless the model has changed
            unchanged = np.isclose(levels, end.state.level, 1e-9, 1e-9)
            return end.state._replace(level=np.where(unchanged, end.state.level, levels))
        streams, points = Streams(run.seed, run.first + np.arange(run.count)), self.start.reshape(len(self.start), -1)
        x = np.broadcast_to(points, (run.count, self.space.dim))
        return State(streams.state.T.copy(), streams.side, x, levels, zeros + 1, zeros, zeros)
