"""Random walks on the integers and on lattices."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..engine import checks, labels
from ..engine.draws import alias, variates
from ..engine.draws.streams import Seed
from ..engine.drivers.block import Block
from ..engine.errors import entry_point
from ..engine.frontend import per_path
from ..engine.lanes.graph import WORD, Value, address_of, any_of, where
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..plain_draws.streams import Streams
from ..reference import chains as twin
from ..results.ensemble import Ensemble
from .steps import StepJob, output_steps


@dataclass
class _WalkJob(StepJob):
    directions: Any
    low: np.ndarray
    high: np.ndarray

    def __post_init__(self) -> None:
        super().__post_init__()
        self.stops = bool(np.isfinite([self.low, self.high]).any())

    def move(self, block: Block, step: Value, x: list[Value]) -> list[Value]:
        graph, word = block.graph, block.draws.word()
        if isinstance(self.directions, float):
            return [x[0] + where(variates.uniform(word) < graph.parameter(self.directions), 1.0, -1.0)]
        chosen = alias.draw(word, address_of(graph, self.directions[0]), 0, graph.parameter(self.directions[1], WORD))
        axis, sign = chosen >> 1, where((chosen & 1) == 0, 1.0, -1.0)
        return [entry + where(axis == k, sign, 0.0) for k, entry in enumerate(x)]

    def stopped(self, x: list[Value]) -> Value:
        given = x[0].graph.parameter
        return any_of(
            [(entry <= given(a)) | (entry >= given(b)) for entry, a, b in zip(x, self.low, self.high, strict=True)]
        )

    def twin_parts(self, streams: Streams, x: np.ndarray) -> tuple[Any, Any, np.ndarray]:
        return (
            partial(twin.walk_move, self.directions, streams),
            lambda x: ((x <= self.low) | (x >= self.high)).any(axis=1),
            x,
        )


def _directions(p: Any, dim: Any, start_shape: tuple[int, ...]) -> tuple[np.ndarray, tuple[int, ...]]:
    """The chances of a step up and down each axis, as (dim, 2), and the shape of the state."""
    chances = None if p is None else checks.reals("p", p, 2)
    if dim is not None:
        shape: tuple[int, ...] = (checks.count("dim", dim, 1, 10**6),)
    else:
        shape = start_shape or (() if chances is None or chances.size <= 2 else (chances.size // 2,))
    size = shape[0] if shape else 1
    if start_shape not in ((), shape):
        raise ValueError(f"start must be a number or have dim = {size} entries, not {start_shape[0]}")
    if chances is None:
        return np.full((size, 2), 0.5 / size), shape
    if chances.size == size == 1:
        if not 0 <= chances.item() <= 1:
            raise ValueError(f"p must lie between 0 and 1, not {p}")
        return np.array([[chances.item(), 1 - chances.item()]]), shape
    if chances.shape not in ((2 * size,), (size, 2)):
        raise ValueError(f"p must give a probability up and one down for each of {size} axes, not {checks.show(p)}")
    return checks.probabilities("p", chances.ravel(), 2 * size).reshape(size, 2), shape


@entry_point
@resumable
def random_walk(
    n_steps: float | None = None,
    *,
    n_paths: float = 1,
    p: Any = None,
    dim: int | None = None,
    start: Any = 0,
    absorb: tuple[Any, Any] | None = None,
    times: Any = None,
    max_steps: float = 1e9,
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    store: bool = True,
    on_failure: str = "raise",
    checkpoint: File | None = None,
) -> Ensemble:
    """Simulate walks that move by 1 along one axis at each step.

    Parameters
    ----------
    n_steps : int, optional
        None runs each path until it is absorbed, and records its final state, at time inf, and its stop time.
    n_paths : int
    p : float or array_like, optional
        On the line, the probability of a step up. On a lattice, that of each direction, in the order +x, -x, +y, -y, …
        By default all are equal.
    dim : int, optional
        The lattice's dimension. By default the state is a number, unless `p` or `start` says otherwise.
    start : int, array_like or per_path
    absorb : (low, high), optional
        A path stops when a coordinate reaches either. Each is a number, one for each axis, or None.
    times : int or array_like, optional
        The steps to record. By default all, from 0 to `n_steps`.
    max_steps : int
        With ``n_steps=None``, a path that takes more steps fails.
    rng, workers, backend, progress, first_path, store, on_failure, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Ensemble
        Of integers.

    Examples
    --------
    A gambler with 30 who stops at 100 is ruined with probability 0.7:

    >>> import fastmc as mc
    >>> games = mc.random_walk(start=30, absorb=(0, 100), n_paths=10_000, rng=1)
    >>> round(mc.estimate(games.final == 0).value, 1)
    0.7
    """
    run = Run.checked(
        checks.count("n_paths", n_paths),
        rng,
        workers,
        backend,
        progress,
        first_path,
        store,
        on_failure,
        checkpoint=checkpoint,
    )
    origin = checks.whole("start", per_path.rows_of("start", start, run.first, run.count))
    chances, shape = _directions(p, dim, origin.shape[1:])
    origin = np.broadcast_to(origin.reshape(len(origin), -1), (len(origin), len(chances))).copy()
    absorb = labels.ordered_pair("absorb", absorb, per_path.names_in(start))
    low, high = checks.barriers((None, None) if absorb is None else absorb, origin, "start")
    steps, total = output_steps(n_steps, times, None if absorb is None else "absorb")
    up, down = chances.T
    sure = (up + down > 0) & (np.isfinite(low) & (down >= up) | np.isfinite(high) & (up >= down))
    if total is None and not sure.any():
        raise ValueError(f"with absorb = {checks.show(absorb)} a path may drift away and never stop; give n_steps")
    directions = float(up[0]) if len(chances) == 1 else alias.single(chances.ravel())
    job = _WalkJob(
        run.seed, run.first, origin, steps, total, checks.count("max_steps", max_steps), shape, directions, low, high
    )
    return execute(job, run, lambda outcome: Ensemble(outcome, steps, job.shape, "i", start=0, label="position"))
