"""Fractional Brownian motion."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine import checks, memory
from ..engine.control import Control
from ..engine.draws import variates
from ..engine.draws.streams import Seed, side_word
from ..engine.errors import entry_point
from ..engine.lanes.graph import WORD, Graph
from ..engine.lanes.program import Program
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Job, Kernel, Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..plain_draws.streams import Streams
from ..reference import fractional as twin
from ..results.ensemble import Ensemble
from .embedding import Embedding, embed, spacing_of
from .gaussian import from_covariance

_BATCH = 2**15  # words, which should stay in the cache from the draws to the sums
_GROUP = 8  # rows: the FFT takes short ones in vectors, and a row left over might be rounded differently


@dataclass
class _FractionalJob(Job):
    """The normals come from the side stream, whose words can be had in any order, so lanes lie along one path."""

    seed: int
    embedding: Embedding
    bounded = True

    def __post_init__(self) -> None:
        self.shape, self.cost, self.scratch = (self.embedding.n_times,), 8.0 * len(self.embedding.scales) + 50, 128

    def twin(self) -> Kernel:
        return lambda first, out: twin.fill(self.embedding, self.seed, first, out)

    def compiled(self, control: Control) -> Kernel:
        from scipy import fft

        graph, embedding, size = Graph(control), self.embedding, len(self.embedding.scales)
        key, place, scale = graph.clock(0, WORD), graph.input(0, WORD), graph.input(1)
        program = Program(graph, [scale * variates.normal(side_word(key, place))])
        columns = np.zeros((2, -(-size // 8) * 8))
        columns[0], columns[1, :size] = np.arange(columns.shape[1]).view(float), embedding.scales
        group = _GROUP if _GROUP * size <= 4 * _BATCH else 1
        most = max(_BATCH // size // group, 1) * group

        def kernel(first: int, out: np.ndarray) -> None:
            keys = Streams(self.seed, first + np.arange(len(out))).side
            draws = np.zeros((min(most, -(-len(out) // group) * group), columns.shape[1]))
            for done in range(0, len(out), most):
                if control.stopped:
                    return
                part = out[done : done + most]
                program.tabulate(columns, keys[done : done + most], draws)
                noise = fft.irfft(draws[:, : size - 1].view(complex), workers=1)
                embedding.accumulate(noise[: len(part)], draws[: len(part), size - 1], part)

        return kernel


@entry_point
@resumable
def fractional_brownian_motion(
    times: Any,
    hurst: float,
    *,
    n_paths: float = 1,
    rng: Seed = None,
    workers: Any = None,
    backend: str = "auto",
    progress: bool | None = None,
    first_path: int = 0,
    store: bool = True,
    checkpoint: File | None = None,
) -> Ensemble:
    """Simulate fractional Brownian motion from 0 at t = 0, exactly at the given times.

    It is the Gaussian process with mean 0 and covariance (s^2H + t^2H - abs(t - s)^2H) / 2.

    Parameters
    ----------
    times : float or array_like
        If they are evenly spaced, a path of n times takes n log n work, by circulant embedding. Other grids go to
        `gaussian_process`, whose set-up takes n³.
    hurst : float
        H, between 0 and 1. At 0.5 it is Brownian motion; below that it is rougher, and above it has long memory.
    n_paths : int
    rng, workers, backend, progress, first_path, store, checkpoint
        As everywhere; see `fastmc`.

    Returns
    -------
    Ensemble

    Examples
    --------
    >>> import numpy as np, fastmc as mc
    >>> paths = mc.fractional_brownian_motion(np.arange(17), 0.25, n_paths=1e5, rng=1)
    >>> paths.std()[[0, 1, 16]].round(1)
    array([0., 1., 2.])
    """
    run = Run.checked(
        checks.count("n_paths", n_paths), rng, workers, backend, progress, first_path, store, checkpoint=checkpoint
    )
    grid = checks.times(times, 0.0)
    if not 0 < (hurst := checks.real("hurst", hurst)) < 1:
        raise ValueError(f"hurst must lie strictly between 0 and 1, such as 0.7, not {hurst:g}")
    rounding = 2.0**-23 if np.asarray(times).dtype == np.float32 else 2.0**-52
    if (spacing := spacing_of(grid, rounding)) is None:
        memory.allocate((8, len(grid), len(grid)), float, "use fewer times, or evenly spaced ones")
        powers, lags = grid ** (2 * hurst), np.abs(grid - grid[:, None]) ** (2 * hurst)
        return from_covariance(np.zeros(len(grid)), (powers + powers[:, None] - lags) / 2, grid, run)
    job = _FractionalJob(run.seed, embed(len(grid), float(grid[0]), spacing, hurst))
    return execute(job, run, lambda outcome: Ensemble(outcome, grid, job.shape, start=0.0))
