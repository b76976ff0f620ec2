"""Advancing a set of chains through the scheduler, one stretch at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.scheduling.job import Run
from ..engine.scheduling.scheduler import Session
from .job import ChainsJob
from .state import State, Stretch, Tuning


class Sampler:
    """`state`, `done` and `tuning` change only when a stretch has finished in every chain."""

    def __init__(self, run: Run, state: State, tuning: Tuning, done: int, show: Callable[[float], None]) -> None:
        self.run = replace(run, store=True, drop=False, checkpoint=None)
        self.state, self.done, self.show = state, done, show
        self.tuning: Any = tuning

    def session(self, job: ChainsJob) -> Session:
        session = Session(job, self.run)
        if not session.compiled:  # one warning is enough
            self.run = replace(self.run, backend="numpy")
        return session

    def cost(self, session: Session, steps: int) -> float:
        """Rough nanoseconds for one chain."""
        assert isinstance(session.job, ChainsJob)
        return steps * (session.job.step_cost(self.tuning) + 200 * session.control.unbounded)

    def advance(self, session: Session, marks: Any, out: np.ndarray, gain: float = 0.0, nearby: bool = False) -> None:
        """Record into `out` after each of `marks` steps."""
        steps, n, dim = int(marks[-1]), *self.state.x.shape
        marks, cost = np.asarray(marks, float), self.cost(session, steps)
        stretch = Stretch(self.state, self.run.first, self.done, marks, self.tuning, gain, out.shape[1:], cost)
        show = lambda chains: self.show(self.done + steps * chains / n)
        outcome = session.paths(self.run.first, n, lambda _: None, show, out, stage=stretch, nearby=nearby)
        assert outcome.ends is not None
        self.state, self.done = self.state.like(outcome.ends[:, 2 + dim :]), self.done + steps
