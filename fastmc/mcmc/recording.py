"""Recording the draws that follow the warm-up, and keeping them if the run ends early."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..engine import memory
from ..engine.errors import SimulationError
from ..engine.scheduling.job import Run
from ..engine.storage.encoding import storable
from ..results.chains import Chains
from .kernel import ChainsJob, State
from .sampler import Sampler

_STRETCH = 0.3  # seconds of sampling that an interruption may lose
_MOST_RECORDS = 2**22  # of a chain in one stretch


@storable("Ending")
class Ending(NamedTuple):
    """Where a run ended."""

    state: State
    root: np.ndarray
    kind: str  # "walk" or "other"
    integer: bool
    thin: int

    def joined(self, parts: Sequence["Ending"]) -> "Ending":
        return self._replace(state=State(*map(np.concatenate, zip(*[part.state for part in parts], strict=True))))


def _batch_sizes(n_draws: int, n_chains: int) -> np.ndarray:
    batches = min(n_draws, 64 if n_chains <= 1024 else 8)
    return np.diff(np.arange(batches + 1) * n_draws // batches)


class Recording:
    """A record for each draw, or under store=False for each batch of draws."""

    def __init__(self, job: ChainsJob, run: Run, n_draws: int, thin: int) -> None:
        self.sizes = sizes = None if run.store else _batch_sizes(n_draws, run.count)
        shape = (run.count, n_draws, job.dim) if sizes is None else (run.count, len(sizes), 3, job.dim)
        self.records = memory.allocate(shape, float, "pass store=False, or thin the draws", run.count * job.scratch)
        self.job = replace(job, summed=sizes is not None, thin=1 if sizes is None else thin)
        self.run, self.thin, self.filled = run, thin, 0

    def _marks(self, length: int) -> np.ndarray:
        """The steps from now to the end of each of the next records."""
        rest = slice(self.filled, min(self.filled + length, self.records.shape[1]))
        return self.thin * (
            np.arange(1, rest.stop - rest.start + 1) if self.sizes is None else self.sizes[rest].cumsum()
        )

    def fill(self, sampler: Sampler) -> None:
        """Sample in stretches, whose lengths follow the clock and change no number."""
        self.began, self.start, self.root = sampler.done, sampler.state, sampler.root
        with sampler.session(self.job) as session:
            known = session.compiled and not session.control.unbounded  # or else the first is a short trial
            nanoseconds = self.run.count * sampler.cost(session, int(self._marks(1)[0])) * session.control.weight
            length = int(_STRETCH * (1e9 if known else 1e6) / nanoseconds)
            while self.filled < self.records.shape[1]:
                marks, clock = self._marks(min(max(length, 1), _MOST_RECORDS)), time.perf_counter()
                try:
                    sampler.advance(session, marks, self.records[:, self.filled :][:, : len(marks)])
                except SimulationError as error:
                    if len(marks) == 1 or error.time is None:
                        raise
                    # Stop short of it: that saves the draws before it, and shows if another chain fails sooner.
                    length = min(int(np.searchsorted(marks, error.time - sampler.done, "right")), len(marks) - 1)
                    continue
                self.filled, self.finished = self.filled + len(marks), (sampler.state, sampler.done)
                length = int(len(marks) * min(_STRETCH / max(time.perf_counter() - clock, 1e-9), 30))

    def chains(self, names: Any, earlier: Chains | None) -> Chains:
        """The draws so far."""
        job, (state, done) = self.job, self.finished
        kind = "walk" if job.independent is None and job.draw is None else "other"
        return Chains(
            names=names,
            warmup=earlier.warmup if earlier else self.began,
            _seed=self.run.seed,
            _first=self.run.first,
            _shape=job.state_shape,
            _records=self.records[:, : self.filled],
            _sizes=None if self.sizes is None else self.sizes[: self.filled],
            _moves=np.array([state.accepted - self.start.accepted, state.tried - self.start.tried]),
            _span=(self.began, done),
            _end=Ending(state, self.root, kind, job.integer, self.thin),
        )
