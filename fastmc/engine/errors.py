"""The exceptions and warnings that fastmc raises."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
_PACKAGE = str(Path(__file__).parents[1])


class SimulationError(RuntimeError):
    """A run went wrong after it had started.

    Attributes
    ----------
    path : int or None
        The lowest path that failed. ``first_path=path, n_paths=1`` with the same seed replays it.
    time, state
        Where it failed.
    seed : int or None
        The run's seed.
    partial
        The result for the paths before it, or None if there are none.

    Examples
    --------
    >>> import fastmc as mc
    >>> try:
    ...     mc.solve_sde(lambda t, x: -1.0, lambda t, x: 0 * x**0.5, 0.6, 2.0, dt=0.25, rng=1)
    ... except mc.SimulationError as error:
    ...     print(error.path, error.time)
    0 0.75
    """

    def __init__(self, message: str, path: int | None = None, time: float | None = None, state: Any = None) -> None:
        super().__init__(message)
        self.path, self.time, self.state = path, time, state
        self.seed: int | None = None
        self.partial: Any = None


class PerformanceWarning(UserWarning):
    """A model could not be compiled, so it runs on the much slower NumPy twin.

    Examples
    --------
    >>> import warnings, fastmc as mc
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", mc.PerformanceWarning)
    """


class ReliabilityWarning(RuntimeWarning, UserWarning):
    """An estimate or its error bar may mislead.

    Examples
    --------
    >>> import warnings, fastmc as mc
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", mc.ReliabilityWarning)
    """


class StorageWarning(RuntimeWarning, UserWarning):
    """Something could not be kept in a file as it is."""


class TooLargeError(MemoryError, ValueError):
    """A result would not fit in memory."""


class NotCompilableError(TypeError):
    """A model has no compiled form."""


class NotDifferentiableError(TypeError, ValueError):
    """A function has no gradient that the compiler can write."""


class NumPyOnly(NotCompilableError):
    """The work is SciPy's by design, so the user has nothing to mend and gets no warning."""


@contextmanager
def salvaging(seed: int, finished: Callable[[], Any] = lambda: None) -> Iterator[None]:
    """Give whatever ends a run early its `seed`, and as `partial` what had `finished`, unless it has them already."""
    try:
        yield
    except (KeyboardInterrupt, Exception) as error:
        given = vars(error)
        ours = isinstance(error, KeyboardInterrupt | SimulationError) or "_salvaged" in given
        free = ours or not (hasattr(error, "seed") or hasattr(error, "partial"))  # its class may use those names
        if free and (given.get("seed") != seed or given.get("partial") is None):
            given.update(seed=seed, partial=finished(), _salvaged=True)
        raise


present_call: ContextVar[object | None] = ContextVar("present call", default=None)  # a token for each public call


def entry_point(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a public call that draws, so that a Ctrl-C before its run begins has `seed` and `partial` too."""

    @wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> R:
        token = present_call.set(present_call.get() or object())
        try:
            return function(*args, **keywords)
        except KeyboardInterrupt as stop:
            vars(stop).setdefault("seed", None)
            vars(stop).setdefault("partial", None)
            raise
        finally:
            present_call.reset(token)

    return call


def tell(message: str) -> None:
    """Report on a run's workers. It is logged, since a warning that a filter made an error would lose the run."""
    logging.getLogger("fastmc").warning("fastmc: %s", message)


def warn(message: str, category: type[Warning] = ReliabilityWarning) -> None:
    """Warn at the user's line, however deep inside the package the cause was found."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
