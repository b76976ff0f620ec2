"""A stretch of tempered steps, with one replica in each lane.

In a step each replica makes a random-walk move for each dimension. Then every other pair of neighbours may swap, the
even and the odd pairs in turn, which carries a replica along the ladder in a time that grows only with its length.
A replica's point w is in units of the cold walk's step: it stands for centre + root·w.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..engine.control import Control
from ..engine.draws import scalar_draws
from ..engine.drivers.driver import Driver, Handles
from ..engine.frontend.functions import UserFunction
from ..engine.lanes import arrays, jit
from ..engine.lanes.graph import FLAG, WORD, Graph
from ..engine.lanes.program import Program, run
from ..engine.scheduling.job import Kernel
from ..reference import tempering as twin
from ..reference.tempering import ACCEPTED, LEVEL, POINT, REFUSED
from ..status import STATUS, TIME, Status
from .job import ChainsJob, not_a_density
from .state import Ladder, Stretch, Tuning

REACH = 100.0  # the reference's standard deviation, over that of the first mode


class _Chain(NamedTuple):
    """Views of one chain's part of the state, and its workspace, which has a column for each replica."""

    stream: np.ndarray
    replicas: np.ndarray
    renewed: np.ndarray
    counts: np.ndarray  # the cold replica's moves: accepted and tried
    end: np.ndarray  # its status, the step at which it failed, and the point at fault
    proposed: np.ndarray
    inputs: np.ndarray  # the points that those stand for, and then the chain's index
    levels: np.ndarray


@jit.pasted
def _propose(chain: _Chain, ladder: Ladder) -> None:
    rng, dim, rungs = (jit.words_at(chain.stream.ctypes.data), 1), len(ladder.centre), len(ladder.betas)
    for i in range(dim):
        for k in range(rungs):
            chain.proposed[i, k] = chain.replicas[k, POINT + i] + ladder.scales[k] * scalar_draws.normal(rng)
            chain.inputs[i, k] = ladder.centre[i]
        for j in range(i + 1):
            for k in range(rungs):
                chain.inputs[i, k] += ladder.root[i, j] * chain.proposed[j, k]


@jit.pasted
def _accept(chain: _Chain, ladder: Ladder, precision: float) -> None:
    """A hot replica may go where the density overflows, and takes that for a rejection."""
    rng, replicas = (jit.words_at(chain.stream.ctypes.data), 1), chain.replicas
    for k in range(len(ladder.betas)):
        outwards = 0.0
        for i in range(len(ladder.centre)):
            outwards += chain.proposed[i, k] ** 2 - replicas[k, POINT + i] ** 2
        gain = (
            ladder.betas[k] * (chain.levels[k] - replicas[k, LEVEL]) - (1 - ladder.betas[k]) * precision / 2 * outwards
        )
        if -scalar_draws.exponential(rng) < gain < np.inf:
            replicas[k, LEVEL] = chain.levels[k]
            replicas[k, ACCEPTED] += 1
            chain.counts[0] += k == 0
            for i in range(len(ladder.centre)):
                replicas[k, POINT + i] = chain.proposed[i, k]
    chain.counts[1] += 1


@jit.pasted
def _swap(chain: _Chain, ladder: Ladder, precision: float, parity: int) -> None:
    rng, replicas = (jit.words_at(chain.stream.ctypes.data), 1), chain.replicas
    for k in range(len(ladder.betas) - 1):
        better = replicas[k + 1, LEVEL] - replicas[k, LEVEL]
        for i in range(POINT, replicas.shape[1]):
            better += precision / 2 * (replicas[k + 1, i] ** 2 - replicas[k, i] ** 2)
        chance = np.exp(min((ladder.betas[k] - ladder.betas[k + 1]) * better, 0.0))
        replicas[k, REFUSED] += 1 - chance
        if k % 2 == parity and scalar_draws.uniform(rng) < chance:
            for i in range(LEVEL, replicas.shape[1]):
                replicas[k, i], replicas[k + 1, i] = replicas[k + 1, i], replicas[k, i]
            chain.renewed[k], chain.renewed[k + 1] = chain.renewed[k + 1], chain.renewed[k]
    chain.renewed[len(ladder.betas) - 1] = 1.0


@jit.lean_kernel
def _drive(
    handles: Handles, chain: _Chain, ladder: Ladder, precision: float, done: int, marks: np.ndarray, out: np.ndarray
) -> None:
    """Records the cold replica's w."""
    dim, recorded = len(ladder.centre), 0
    buffers, layout = (
        (0, np.int64(chain.inputs.ctypes.data), np.int64(chain.levels.ctypes.data), 0),
        (len(chain.levels), 0, 0),
    )
    for step in range(int(marks[-1])):
        for _ in range(dim):
            _propose(chain, ladder)
            run(handles.program, buffers, len(ladder.betas), 1, layout)
            if jit.stopped(handles.control_at):
                return
            if not chain.levels[0] < np.inf:
                chain.end[STATUS], chain.end[TIME] = Status.FAILED.value, done + step
                for i in range(dim):
                    chain.end[2 + i] = chain.inputs[i, 0]
                return
            _accept(chain, ladder, precision)
        _swap(chain, ladder, precision, (done + step) % 2)
        if step + 1 == marks[recorded]:
            for i in range(dim):
                out[recorded, i] = chain.replicas[0, POINT + i]
            recorded += 1


@dataclass
class TemperedJob(ChainsJob):
    log_density: UserFunction
    kind, grain = "tempered", 1

    @property
    def precision(self) -> float:
        """The reference's. A step of the cold walk is about 2.38 / √dim standard deviations."""
        return 2.38**2 / (self.dim * REACH**2)

    def step_cost(self, tuning: Tuning) -> float:
        assert isinstance(tuning, Ladder)
        return len(tuning.betas) * self.dim * (20.0 + 6 * self.dim + 0.2 * self.dim**2)

    def _kernel(self, advance: twin.Advance) -> Kernel:
        def kernel(first: int, out: np.ndarray, stretch: Stretch) -> np.ndarray:
            state, ladder = stretch.state.like(stretch.state.columns()), stretch.tuning
            assert isinstance(ladder, Ladder) and state.replicas is not None
            counts, ends = np.column_stack([state.accepted, state.tried]), np.zeros((len(out), 2 + self.dim))
            # A state that an earlier release stored has no record of renewals.
            renewed = np.ones(state.replicas.shape[:2]) if state.renewed is None else state.renewed
            for k in range(len(out)):
                cold = np.zeros(out.shape[1:])
                advance(stretch, first + k, state.stream[k], state.replicas[k], renewed[k], counts[k], ends[k], cold)
                out[k] = ladder.centre + np.einsum("ij,pj->pi", ladder.root, cold)
            state = state._replace(
                x=out[:, -1], level=state.replicas[:, 0, LEVEL], accepted=counts[:, 0], tried=counts[:, 1]
            )
            return self.ends(ends[:, STATUS], ends[:, TIME], ends[:, 2:], state)

        return kernel

    def twin(self) -> Kernel:
        return self._kernel(twin.advancer(self))

    def compiled(self, control: Control) -> Kernel:
        graph = Graph(control)
        point = arrays.shaped([graph.input(row) for row in range(self.dim)], self.space.shape)
        level = self.log_density.lanes(graph.convert(True, FLAG), graph.input(self.dim, WORD), point).item()
        driver = Driver(Program(graph, [level]), self.seed, control)

        def advance(stretch: Stretch, index: int, *views: np.ndarray) -> None:
            assert isinstance(stretch.tuning, Ladder)
            ladder, lanes = Ladder(*map(np.array, stretch.tuning)), -(-len(stretch.tuning.betas) // 8) * 8
            proposed, inputs = np.zeros((2, self.dim + 1, lanes))
            inputs[:-1], inputs[-1:].view(np.int64)[:] = ladder.centre[:, None], index
            chain = _Chain(*views[:-1], proposed, inputs, np.zeros(lanes))  # type: ignore[call-arg]
            _drive(driver.handles, chain, ladder, self.precision, stretch.done, stretch.marks, views[-1])

        return self._kernel(advance)

    def failure(self, path: int, end: np.ndarray) -> Exception:
        return self.error(path, end, not_a_density(float(self.log_density.at(path, self.culprit(end)))))
