"""Steps of the user's own on a state of many entries. It stays in memory, and each step is one call for all chains."""

from typing import TYPE_CHECKING

import numpy as np

from ..engine.control import Control
from ..engine.frontend.in_memory import InMemory
from ..plain_draws import ziggurat
from ..plain_draws.streams import Streams
from ..status import Status
from .state import State, Stretch

if TYPE_CHECKING:
    from .kernel import WalkJob

LONG = 500  # entries; a shorter state is quicker in registers, and soon compiled


class LongStates:
    """A kernel. Raises `Declined` if one of the job's functions does not run in lanes."""

    def __init__(self, job: "WalkJob", control: Control) -> None:
        assert job.draw is not None
        self._job, self._control, point = job, control, (job.space.shape,)
        self._draw = InMemory(job.draw, point, control)
        self._density = None if job.log_density is None else InMemory(job.log_density, point, control)
        self._reverse = None if job.reverse is None else InMemory(job.reverse, 2 * point, control)

    def _step(self, chains: np.ndarray, state: State, side: Streams, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Changes the state. Returns the points proposed, and which chains have failed."""
        streams, before = state.stream.T, state.stream.copy()
        y = self._draw(chains, streams, state.x)
        is_finite = np.isfinite(y).all(axis=1)
        if not is_finite.all():
            state.stream[:] = before
            return y, ~is_finite
        moves, level = is_finite, state.level
        if self._density is not None:
            level = self._density(chains, streams, y)[:, 0]
            gain = level - state.level
            if self._reverse is not None:
                back, forth = (self._reverse(chains, streams, a, b)[:, 0] for a, b in ((state.x, y), (y, state.x)))
                gain = np.where(level == -np.inf, level, gain + (back - forth))
            if not (gain < np.inf).all():
                return y, ~(gain < np.inf)
            moves = -ziggurat.exponential(side.side_word(index)) < gain
        np.copyto(state.x, y, where=moves[:, None])
        state.level[moves] = level[moves]
        state.accepted[:] += moves
        state.tried[:] += 1
        return y, ~is_finite

    def __call__(self, first: int, out: np.ndarray, stretch: Stretch) -> np.ndarray:
        job, chains = self._job, first + np.arange(len(out))
        state, side = State(*[part.copy() for part in stretch.state if part is not None]), Streams(job.seed, chains)
        y, failed, step, recorded = state.x, np.zeros(len(out), bool), 0, 0
        with np.errstate(all="ignore"):
            while recorded < len(stretch.marks) and not self._control.stopped:
                y, failed = self._step(chains, state, side, stretch.done + step)
                if failed.any():
                    break
                step += 1
                if step == stretch.marks[recorded]:
                    out[:, recorded], recorded = state.x, recorded + 1
        return job.ends(Status.FAILED * failed, np.full(len(out), stretch.done + step), y, state)
