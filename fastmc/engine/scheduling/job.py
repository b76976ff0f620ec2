"""What a method gives the scheduler, and what it gets back."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .. import checks
from ..control import Control
from ..draws.streams import seed_of
from ..frontend.reads import sources
from ..frontend.reads.inventory import Inventory
from ..storage.encoding import storable
from .checkpoints import Checkpoint
from .extremes import Extremes, room_for
from .moments import Moments

# kernel(first, out) fills a row of `out` for each path from `first` on. It returns None if nothing can stop or fail;
# otherwise `ends`, which has a column for each path: its status, the time at which that was set, and any more rows.
# A job that runs in stages gets the stage as a third argument.
Kernel = Callable[..., np.ndarray | None]


def _workers(workers: Any) -> Any:
    if workers is None or (isinstance(workers, int | np.integer) and workers == -1):
        return None
    if isinstance(workers, Executor) or (hasattr(workers, "submit") and hasattr(workers, "scatter")):
        return workers
    try:
        return checks.count("workers", workers)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error}; None or -1 uses every core, and a Dask Client or an Executor also works") from None


@dataclass(frozen=True)
class Run:
    """The keywords that mean the same everywhere, checked."""

    seed: int
    first: int
    count: int
    workers: Any
    backend: str
    progress: bool | None
    store: bool
    drop: bool
    checkpoint: Checkpoint | None = None
    was_given_seed: bool = True

    @classmethod
    def checked(
        cls,
        count: int,
        rng: Any,
        workers: Any,
        backend: Any,
        progress: Any,
        first_path: Any = 0,
        store: Any = True,
        on_failure: Any = "raise",
        checkpoint: Any = None,
    ) -> "Run":
        """`resumable` has made the `checkpoint`."""
        run = cls(
            first=checks.count("first_path", first_path, 0),
            count=count,
            workers=_workers(workers),
            backend=checks.choice("backend", backend, ("auto", "numba", "numpy")),
            progress=None if progress is None else checks.flag("progress", progress),
            store=checks.flag("store", store),
            drop=checks.choice("on_failure", on_failure, ("raise", "drop")) == "drop",
            was_given_seed=rng is not None,
            seed=seed_of(rng),  # last, so that a refused call leaves a generator as it was
        )
        if checkpoint is None:
            return run
        return replace(run, seed=checkpoint.agreed_seed(run.seed, given=rng is not None), checkpoint=checkpoint)

    def seeded_like(self, function: object, args: object) -> "Run":
        """`seeded_from` the generators that a function names, or an object that holds one."""
        return (
            self
            if function is None or self.was_given_seed
            else self.seeded_from(sources.behind(Inventory(function, [args]).generators))
        )

    def seeded_from(self, generators: Sequence[Any]) -> "Run":
        """If it was given no seed, the run with one from the generators that its model draws from.

        They are advanced even if a checkpoint has the seed already, so that a script goes on as it did the first time.
        """
        seed = None if self.was_given_seed else sources.seed_from(generators)
        if seed is None or self.checkpoint is not None and self.checkpoint.is_resumed:
            return self
        if self.checkpoint is not None:
            self.checkpoint.seed = seed
        return replace(self, seed=seed)


class Job:
    """Independent paths, each a function of the seed and its index. A job pickles, and compiles where it runs."""

    seed: int
    shape: tuple[int, ...] = ()  # of one path's outcome
    dtype: Any = np.float64
    cost: float = 1.0  # rough nanoseconds a path; it sets the size of a chunk, on which no result depends
    bounded = False  # whether `cost` holds for sure, if no user's function is unbounded
    grain = 64  # chunks begin at multiples of this
    scratch = 0  # bytes that a path needs beside its outcome
    stops = False  # whether the stop times are a part of the result
    kept_ends: slice | None = None  # the rows of `ends` that are a part of the outcome
    unit = "path"
    too_large = "pass store=False, or ask for fewer paths or times"

    def compiled(self, control: Control) -> Kernel:
        """The fast kernel. Raises `NotCompilableError` if there is none."""
        raise NotImplementedError

    def twin(self) -> Kernel:
        raise NotImplementedError

    def failure(self, path: int, end: np.ndarray) -> Exception:
        """The error for a path with that column of `ends`. If a user's function raised, this raises the same."""
        raise NotImplementedError

    def summarise(self, first: int, values: np.ndarray, good: np.ndarray | None, compiled: bool) -> dict[str, Any]:
        """What is kept of some paths under store=False. Each entry is joined to the next chunk's by `+`."""
        return summary_of("values", values, first, good, compiled)


def summary_of(name: str, values: np.ndarray, first: int, good: np.ndarray | None, compiled: bool) -> dict[str, Any]:
    """The entries of a summary from which a mean can be estimated and judged."""
    sound = values if good is None else values[good]
    extremes = Extremes.of(sound, room_for(values[0].size), compiled)
    return {name: Moments.of(values, first, good, compiled), f"{name} extremes": extremes}


class Stage(Protocol):
    """One of several runs of the same paths, such as a stretch of Markov chains, with its own inputs."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def cost(self) -> float: ...

    def of(self, first: int, count: int) -> "Stage":
        """The part that those paths need."""


@storable("Outcome")
@dataclass(frozen=True)
class Outcome:
    """Consecutive finished paths."""

    seed: int
    first: int
    count: int
    values: np.ndarray | None = None
    stop_times: np.ndarray | None = None
    failed: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    summary: dict[str, Any] = field(default_factory=dict)
    ends: np.ndarray | None = None  # with a row for each path

    def __post_init__(self) -> None:
        for array in (self.values, self.stop_times, self.failed):
            if array is not None:
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def good(self) -> np.ndarray | None:
        """Which paths did not fail, or None for all."""
        if not len(self.failed):
            return None
        good = np.ones(self.count, bool)
        good[self.failed - self.first] = False
        return good


def joined(parts: Sequence[Outcome]) -> Outcome:
    """Adjacent outcomes as one."""
    if len(parts) == 1:
        return parts[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("values", "stop_times", "failed", "ends")
        if getattr(parts[0], name) is not None
    }
    shared = [name for name in parts[0].summary if all(name in part.summary for part in parts)]  # old ones hold less
    summary = {name: sum((part.summary[name] for part in parts[1:]), parts[0].summary[name]) for name in shared}
    return replace(parts[0], count=sum(part.count for part in parts), summary=summary, **arrays)
