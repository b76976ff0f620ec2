"""Parallel tempering, with a ladder learnt after Syed, Bouchard-Côté, Deligiannidis and Doucet (2022).

Each long window moves the rungs so that all neighbours refuse to swap equally often, and sets each rung's step. The
sum of those chances does not depend on where the rungs are, and says how many there should be.

Neighbours may swap freely while a few replicas stay in the first mode for good, and hold the cold end. So the warm-up
goes on until every replica has been at the hot end of the last ladder, after which whatever is at the cold end has
made a round trip.
"""

import math

import numpy as np

from ..reference.tempering import ACCEPTED, LEVEL, POINT, REFUSED
from ..results.chains import Chains
from .adaptation import WalkWarmup
from .kernel import WalkJob, best_acceptance
from .request import Request
from .running import sample
from .state import Ladder
from .tempering_kernel import REACH, TemperedJob
from .warmup import Warmup

_FEWEST, _MOST = 4, 96  # rungs
_WINDOWS = (16, 32, 32, 64, 128, 256, 512, 2048)
_LONGEST = 30_000  # steps
_HOTTEST = REACH**-2  # a normal law's precision on a rung goes as β plus this


def _betas(heats: np.ndarray) -> np.ndarray:
    return np.r_[1.0, np.exp(-heats[1:-1]) - _HOTTEST, 0.0]


class LadderWarmup(Warmup):
    def __init__(self, job: TemperedJob, steps: int | None, keeps_step: bool) -> None:
        super().__init__(job, steps)
        self.keeps_step = keeps_step

    def begin(self) -> None:
        root, state = self.sampler.tuning, self.sampler.state
        root, rungs = root if root.ndim == 2 else np.diag(root), min(math.ceil(8 * math.sqrt(self.dim)), _MOST)
        betas = _betas(np.linspace(0, -math.log(_HOTTEST), rungs))
        self.sampler.tuning = Ladder(root, state.x.mean(axis=0), betas, np.r_[1, (betas[1:] + _HOTTEST) ** -0.5])
        replicas = np.zeros((self.chains, rungs, POINT + self.dim))
        replicas[..., LEVEL] = state.level[:, None]
        replicas[..., POINT:] = np.linalg.solve(root, (state.x - state.x.mean(axis=0)).T).T[:, None]
        self.sampler.state = state._replace(replicas=replicas, renewed=np.zeros((self.chains, rungs)))

    def lengths(self, rest: int | None) -> list[int]:
        ends = np.cumsum(_WINDOWS) * (rest or sum(_WINDOWS)) // sum(_WINDOWS)
        return np.diff(np.unique([0, *ends[(ends >= 8) | (ends == ends[-1])]])).tolist()

    def further(self) -> list[int]:
        is_renewed = self.sampler.state.renewed is None or self.sampler.state.renewed.all()
        return [] if is_renewed or self.sampler.done > _LONGEST else [_WINDOWS[-1]]

    def _tuned_scales(self, acceptance: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        change = ndtri(best_acceptance(self.dim) / 2) / ndtri(acceptance.clip(0.01, 0.9) / 2)
        change[0] = 1.0 if self.keeps_step else change[0]
        return self.sampler.tuning.scales * change

    def refine(self, steps: int, is_last: bool) -> None:
        sampler, ladder = self.sampler, self.sampler.tuning
        sampler.advance(self.session, [steps], np.empty((self.chains, 1, self.dim)), nearby=True)
        assert sampler.state.replicas is not None
        if is_last:
            return
        replicas = sampler.state.replicas.copy()
        scales = self._tuned_scales(replicas[..., ACCEPTED].mean(axis=0) / (steps * self.dim))
        barrier = np.r_[0, np.cumsum(replicas[:, :-1, REFUSED].mean(axis=0) / steps + 1e-3)]
        places = np.linspace(0, barrier[-1], int(np.clip(math.ceil(2.5 * barrier[-1]) + 1, _FEWEST, _MOST)))
        heats = np.interp(places, barrier, -np.log(ladder.betas + _HOTTEST))
        sampler.tuning = ladder._replace(betas=_betas(heats), scales=np.exp(np.interp(places, barrier, np.log(scales))))
        replicas[..., [ACCEPTED, REFUSED]] = 0
        nearest = np.rint(np.interp(places, barrier, np.arange(len(barrier)))).astype(int)
        sampler.state = sampler.state._replace(
            replicas=replicas[:, nearest], renewed=np.zeros((self.chains, len(places)))
        )


def sample_tempered(request: Request, walk: WalkJob, root: np.ndarray, learns: bool) -> Chains:
    """If it `learns` the walk, that takes a plain warm-up first."""
    assert walk.log_density is not None
    job, steps = TemperedJob(walk.seed, walk.space, walk.log_density), request.warmup
    state, plain_steps = request.first_state(walk.log_density), None if steps is None else steps // 2 * learns
    if request.ending is not None and not np.array_equal(state.level, request.ending.state.level):
        raise ValueError("a tempered run can be continued only with the same log_density and args")
    warmups = [WalkWarmup(walk, plain_steps, len(request.start) == 1)] if learns else []
    ladder = LadderWarmup(job, None if steps is None else steps - (plain_steps or 0), keeps_step=not learns)
    return sample(request, job, state, root, [*warmups, ladder])
