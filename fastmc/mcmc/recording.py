"""Recording the draws that follow the warm-up, and keeping them if the run ends early."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..engine import memory
from ..engine.errors import SimulationError
from ..engine.scheduling.scheduler import Session
from ..results.chains import TROUBLES, Chains, all_troubles
from .job import ChainsJob
from .request import Request
from .sampler import Sampler
from .state import Ending

_STRETCH = 0.3  # seconds of sampling that an interruption may lose
_MOST_RECORDS = 2**22  # of a chain in one stretch
_SUMMED_AT_ONCE = 2**13  # entries of a chain's draws


def _batch_sizes(n_draws: int, n_chains: int) -> np.ndarray:
    batches = min(n_draws, 64 if n_chains <= 1024 else 8)
    return np.diff(np.arange(batches + 1) * n_draws // batches)


class Recording:
    """A record for each draw, or under store=False for each batch of draws."""

    def __init__(self, job: ChainsJob, request: Request) -> None:
        run, self.request, self.width = request.run, request, job.dim + len(job.statistics)
        self.sizes = None if run.store else _batch_sizes(request.n_draws, run.count)
        shape = (request.n_draws, self.width) if self.sizes is None else (len(self.sizes), 3, job.dim)
        remedy = "pass store=False, or thin the draws"
        self.records = memory.allocate((run.count, *shape), float, remedy, run.count * job.scratch)
        summing = None if run.store or job.space.is_free else job.summing(request.thin)
        self.job, self._sums_itself = summing or job, summing is not None
        self.filled, self.troubles = 0, np.zeros((len(TROUBLES), run.count))

    def begin(self, sampler: Sampler, saved: dict[str, Any] | None) -> None:
        """From the end of the warm-up, or from what `so_far` gave."""
        self.began, self.before = sampler.done, np.array([sampler.state.accepted, sampler.state.tried])
        if saved is not None:
            self.began, self.before, self.troubles = saved["began"], saved["before"], all_troubles(saved["troubles"])
            self.filled = saved["records"].shape[1]
            self.records[:, : self.filled] = saved["records"]
        self.tuning, self.finished = sampler.tuning, (sampler.state, sampler.done)

    def so_far(self) -> dict[str, Any] | None:
        if not self.filled:
            return None
        records = self.records[:, : self.filled]
        return {"began": self.began, "before": self.before, "troubles": self.troubles, "records": records}

    def _marks(self, length: int) -> np.ndarray:
        """The steps from now to the end of each of the next records."""
        rest = slice(self.filled, min(self.filled + length, self.records.shape[1]))
        draws = np.arange(1, rest.stop - rest.start + 1) if self.sizes is None else self.sizes[rest].cumsum()
        return self.request.thin * draws

    def _draw(self, sampler: Sampler, session: Session, out: np.ndarray) -> np.ndarray:
        """Fill it with the user's vectors and the statistics. Returns the count of each trouble in each chain."""
        sampler.advance(session, self.request.thin * np.arange(1, out.shape[1] + 1), out)
        columns = dict(zip(self.job.statistics, np.moveaxis(out[..., self.job.dim :], -1, 0), strict=True))
        if self.job.space.is_free:
            out[..., : self.job.dim] = self.job.space.vectors(out[..., : self.job.dim])
            columns["on_a_bound"] = self.job.space.is_on_a_bound(out[..., : self.job.dim])
        return np.array([columns[name].sum(axis=1) if name in columns else np.zeros(len(out)) for name in TROUBLES])

    def _sum_batch(self, sampler: Sampler, session: Session, size: int, record: np.ndarray) -> np.ndarray:
        """In blocks of a fixed length, so that no sum depends on the clock."""
        record[:, 0], record[:, 1:] = self.job.space.vectors(sampler.state.x), 0.0
        block, troubles = max(_SUMMED_AT_ONCE // self.width, 1), np.zeros(self.troubles.shape)
        for done in range(0, size, block):
            troubles += self._draw(
                sampler, session, out := np.empty((len(record), min(block, size - done), self.width))
            )
            offsets = out[..., : self.job.dim] - record[:, None, 0]
            record[:, 1:] += np.stack([offsets.sum(axis=1), (offsets**2).sum(axis=1)], axis=1)
        return troubles

    def _fill(self, sampler: Sampler, session: Session, marks: np.ndarray) -> np.ndarray:
        out = self.records[:, self.filled :][:, : len(marks)]
        if self.sizes is None:
            return self._draw(sampler, session, out)
        if self._sums_itself:
            sampler.advance(session, marks, out)
            return np.zeros(self.troubles.shape)
        sizes = self.sizes[self.filled :][: len(marks)].tolist()
        return np.sum([self._sum_batch(sampler, session, size, out[:, k]) for k, size in enumerate(sizes)], axis=0)

    def stretches(self, sampler: Sampler) -> Iterator[None]:
        """Sample, and pause after each stretch. Their lengths follow the clock, and change no number."""
        with sampler.session(self.job) as session:
            known = session.compiled and not session.control.unbounded  # or else the first is a short trial
            steps = self.request.thin * (1 if self.sizes is None else int(self.sizes[0]))
            nanoseconds = len(self.records) * sampler.cost(session, steps) * session.control.weight
            length = int(_STRETCH * (1e9 if known else 1e6) / nanoseconds)
            while self.filled < self.records.shape[1]:
                marks, clock = self._marks(min(max(length, 1), _MOST_RECORDS)), time.perf_counter()
                try:
                    troubles = self._fill(sampler, session, marks)
                except SimulationError as error:
                    if len(marks) == 1 or error.time is None:
                        raise
                    # Stop short of it: that saves the draws before it, and shows if another chain fails sooner.
                    sampler.state, sampler.done = self.finished
                    length = min(int(np.searchsorted(marks, error.time - sampler.done, "right")), len(marks) - 1)
                    continue
                self.filled, self.troubles = self.filled + len(marks), self.troubles + troubles
                self.finished = sampler.state, sampler.done
                length = int(len(marks) * min(_STRETCH / max(time.perf_counter() - clock, 1e-9), 30))
                yield

    def chains(self) -> Chains:
        """The draws so far."""
        job, request, (state, done) = self.job, self.request, self.finished
        records = self.records[:, : self.filled]
        statistics = job.statistics if self.sizes is None else ()
        troubles = self.troubles.copy()
        if state.renewed is not None:
            troubles[TROUBLES.index("unrenewed")] = np.sum(state.renewed == 0, axis=1)
        return Chains(
            names=request.names,
            warmup=request.earlier.warmup if request.earlier else self.began,
            _seed=request.run.seed,
            _first=request.run.first,
            _shape=job.space.shape,
            _entries=job.space.entries,
            _records=records[..., : job.dim],
            _statistics={name: records[..., job.dim + k] for k, name in enumerate(statistics)},
            _sizes=None if self.sizes is None else self.sizes[: self.filled],
            _moves=np.array([state.accepted, state.tried]) - self.before,
            _troubles=troubles,
            _span=(self.began, done),
            _end=Ending(state, self.tuning, job.kind, job.integer, request.thin, job.space),
        )
