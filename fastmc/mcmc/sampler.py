"""Advancing a set of chains through the scheduler, one stretch at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.scheduling.job import Run
from ..engine.scheduling.scheduler import Session
from .kernel import ChainsJob, State, Stretch


class Sampler:
    """`state`, `done` and `root` change only when a stretch has finished in every chain."""

    def __init__(self, run: Run, state: State, root: np.ndarray, done: int, show: Callable[[float], None]) -> None:
        self.run = replace(run, store=True, drop=False)
        self.state, self.root, self.done, self.show = state, root, done, show

    def session(self, job: ChainsJob) -> Session:
        session = Session(job, self.run)
        if not session.compiled:  # one warning is enough
            self.run = replace(self.run, backend="numpy")
        return session

    def cost(self, session: Session, steps: int) -> float:
        """Rough nanoseconds for one chain."""
        return steps * (8.0 + 3 * len(self.root) + 0.3 * self.root.size + 200 * session.control.unbounded)

    def advance(
        self,
        session: Session,
        marks: Any,
        out: np.ndarray,
        nudges: tuple[float, float] = (1.0, 1.0),
        nearby: bool = False,
    ) -> None:
        """Record into `out` after each of `marks` steps."""
        steps, n, dim = int(marks[-1]), *self.state.x.shape
        cost = self.cost(session, steps)
        stretch = Stretch(
            self.state, self.run.first, self.done, np.asarray(marks, float), self.root, nudges, out.shape[1:], cost
        )
        show = lambda chains: self.show(self.done + steps * chains / n)
        outcome = session.paths(self.run.first, n, lambda _: None, show, out, stage=stretch, nearby=nearby)
        assert outcome.ends is not None
        self.state, self.done = State.from_ends(outcome.ends, dim), self.done + steps
