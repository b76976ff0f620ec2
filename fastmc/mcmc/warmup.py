"""The course of a warm-up, which is the same for every sampler, and pools all its chains.

First come short windows, until what they learn and the log-density hold still. Longer ones then refine it. All that
must be remembered from one window to the next is in the sampler and the `Course`, so that a checkpoint can hold it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..engine.errors import SimulationError, warn
from ..engine.scheduling.scheduler import Session
from ..engine.storage.encoding import storable
from .job import ChainsJob
from .sampler import Sampler

_STEADY = 3  # windows
_PIECE = 5e8  # nanoseconds of a warm-up that learns nothing, between chances to write a checkpoint


@storable("Course")
@dataclass
class Course:
    end: int | None  # the step at which it must end
    levels: list[float] = field(default_factory=list)  # the median log-density after each short window
    steady: int = 0  # short windows in a row that have changed little
    lengths: list[int] | None = None  # of the long windows that are still to come, once the short ones are over


class Warmup:
    """It takes exactly `steps`, or as many as it needs."""

    most_searches = 0

    def __init__(self, job: ChainsJob, steps: int | None, shared_start: bool = False) -> None:
        self.job, self.steps, self.shared_start, self.dim = job, steps, shared_start, job.dim
        self.sampler: Sampler
        self.session: Session

    @property
    def chains(self) -> int:
        return len(self.sampler.state.x)

    def begin(self) -> None:
        pass

    def search_length(self, searches: int) -> int:
        """Of the short window that follows so many."""
        return 1

    def search(self, steps: int) -> bool:
        """Run a short window and learn from it. Returns whether that changed little."""
        raise NotImplementedError

    def lengths(self, rest: int | None) -> list[int]:
        """Of the long windows, which must add up to `rest` if that is given."""
        raise NotImplementedError

    def refine(self, steps: int, is_last: bool) -> None:
        raise NotImplementedError

    def further(self) -> list[int]:
        """The lengths of more long windows, if the last has shown a need and the user has set no length."""
        return []

    def _recall_stragglers(self) -> None:
        """Chains that set out together and lag far below the rest restart from other chains' points."""
        state = self.sampler.state
        order = np.argsort(-state.level, kind="stable")
        lagging = order[state.level[order] < state.level[order[(self.chains - 1) // 4]] - 20 - 2 * self.dim]
        if self.shared_start and len(lagging):
            source = np.arange(self.chains)
            source[lagging] = np.resize(order[: self.chains - len(lagging)], len(lagging))
            self.sampler.state = state._replace(x=state.x[source], level=state.level[source], scale=state.scale[source])

    def _may_search(self, course: Course) -> bool:
        if course.steady == _STEADY or not self.most_searches:
            return False
        if course.end is None or self.steps is None:
            return len(course.levels) < self.most_searches
        return course.end - self.sampler.done - self.search_length(len(course.levels)) >= 0.4 * self.steps

    def _search(self, course: Course) -> None:
        still = self.search(self.search_length(len(course.levels)))
        course.levels.append(float(np.median(self.sampler.state.level)))
        self._recall_stragglers()
        rise = course.levels[-1] - course.levels[-1 - _STEADY] if len(course.levels) > _STEADY else math.inf
        course.steady = course.steady + 1 if still and rise < 2 + 3 * math.sqrt(self.dim / self.chains) else 0

    def windows(self, sampler: Sampler, session: Session, course: Course | None) -> Iterator[Course]:
        """Run it, or the rest of that `course`, and pause after each window."""
        self.sampler, self.session = sampler, session
        if course is None:
            course = Course(None if self.steps is None else sampler.done + self.steps)
            self.begin()
        while course.lengths is None and self._may_search(course):
            self._search(course)
            yield course
        if course.lengths is None:
            if self.most_searches and course.steady < _STEADY and course.end is None:
                warn(
                    f"the warm-up had not settled after {sampler.done:,} steps; "
                    "check summary(), or start nearer the mode"
                )
            course.lengths = self.lengths(None if course.end is None else course.end - sampler.done)
        while course.lengths:
            self.refine(course.lengths[0], is_last=len(course.lengths) == 1)
            course.lengths.pop(0)
            if not course.lengths and course.end is None:
                course.lengths += self.further()
            yield course


class BurnIn(Warmup):
    """It learns nothing."""

    def lengths(self, rest: int | None) -> list[int]:
        assert rest is not None
        pieces = min(math.ceil(self.chains * self.sampler.cost(self.session, rest) / _PIECE), rest, 10_000)
        return np.diff(np.linspace(0, rest, pieces + 1).astype(int)).tolist()

    def refine(self, steps: int, is_last: bool) -> None:
        self.sampler.advance(self.session, [steps], np.empty((self.chains, 1, self.dim)))


def ran_off() -> SimulationError:
    return SimulationError(
        "the chains ran off without bound in the warm-up. log_density must return the log of the density, and "
        "not the density or minus its log; if it does, the target may be improper and need a prior"
    )
