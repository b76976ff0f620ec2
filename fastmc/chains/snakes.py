"""Snakes and Ladders."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..engine import checks, memory
from ..engine.control import Control
from ..engine.draws import variates
from ..engine.draws.streams import Seed
from ..engine.drivers.refill import Refill, Walker
from ..engine.errors import SimulationError, entry_point
from ..engine.forking import cached_property
from ..engine.lanes.graph import WORD, address_of, entry, small_real, where
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Job, Kernel, Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..plain_draws.streams import Streams
from ..reference import chains as twin
from ..results.immutable import Immutable
from ..results.sample import Sample
from ..status import Status
from .markov import MarkovChain

_LADDERS = {1: 38, 4: 14, 9: 31, 21: 42, 28: 84, 36: 44, 51: 67, 71: 91, 80: 100}
_SNAKES = {16: 6, 47: 26, 49: 11, 56: 53, 62: 19, 64: 60, 87: 24, 93: 73, 95: 75, 98: 78}
_TABLE = 2**15  # entries that stay in a near cache


class _Runs(NamedTuple):
    """For each square and each run of rolls: how many of them count, and where the new square's entries begin."""

    table: np.ndarray
    together: int  # rolls in a run, which one draw decides

    @classmethod
    def of(cls, moves: np.ndarray) -> "_Runs":
        squares, faces = moves.shape
        together = max(k for k in (1, 2, 3, 4) if k == 1 or squares * faces**k <= _TABLE)
        runs = faces**together
        square, number, rolls = np.arange(squares)[:, None], np.arange(runs), np.zeros((squares, runs), np.int64)
        for _ in range(together):
            rolls += square != squares - 1
            square, number = moves[square, number % faces], number // faces
        return cls(rolls << 48 | square * runs, together)


@dataclass
class _GameJob(Job):
    seed: int
    moves: np.ndarray  # (squares, faces)
    runs: _Runs
    start: int
    max_rolls: int
    dtype, unit, cost, scratch = np.int64, "game", 100.0, 32
    too_large = "pass store=False, or play fewer games"

    def compiled(self, control: Control) -> Kernel:
        walker, table = Walker(control, 1, WORD), self.runs.table
        graph, (rolls,), (place,), runs = walker.graph, walker.values, walker.take(1, WORD), table.shape[1]
        number = variates.below(walker.draws.word(), graph.parameter(runs, WORD) & 0xFFFFFFFF)
        found = entry(address_of(graph, table), place + number, WORD)
        counted, landed = rolls + (found >> 48), found & 2**48 - 1
        walker.set([rolls, place], [counted, landed])
        spent = small_real(counted) > graph.parameter(float(self.max_rolls))
        walker.status = where(
            spent,
            Status.FAILED,
            where(landed == graph.parameter(table.size - runs, WORD), Status.STOPPED, Status.RUNNING),
        )
        driver, start = Refill(walker, self.seed, 12 // self.runs.together), np.array([[0, self.start * runs]])
        return lambda first, out: driver(first, out, start)

    def twin(self) -> Kernel:
        rules = self.moves, self.start, self.runs.together, self.max_rolls
        return lambda first, out: twin.games(*rules, Streams(self.seed, first + np.arange(len(out))), out)

    def failure(self, path: int, end: np.ndarray) -> Exception:
        return SimulationError(
            f"game {path} took more than max_rolls = {self.max_rolls:,} rolls. Raise max_rolls, get the exact mean "
            'from chain().hitting_time, or pass on_failure="drop"',
            path,
        )


def _landings(jumps: Mapping[int, int], size: int) -> np.ndarray:
    """Where a token that lands on each square ends up, after any run of jumps."""
    ends = np.arange(size + 1)
    ends[list(jumps)] = list(jumps.values())
    for _ in range(size.bit_length()):
        ends = ends[ends]
    if looping := sorted(set(jumps).intersection(ends[list(jumps)].tolist())):
        raise ValueError(f"jumps form a cycle through square(s) {checks.show(looping)}; remove one of them")
    return ends


class SnakesAndLadders(Immutable):
    """A board, to play many games on or to analyse exactly.

    Parameters
    ----------
    jumps : dict, optional
        From the foot of each ladder or the head of each snake to its other end. A jump that ends on another is
        followed through. By default, those of the classic board.
    size : int
        The last square.
    start : int
        The token stands there, and takes no jump from it.
    faces : int or sequence of int
        The number of the die's faces, or the value on each. Repeats load the die.
    overshoot : {"stay", "bounce", "win"}
        What a roll past the last square does. After a bounce the token takes any jump.

    Examples
    --------
    >>> import fastmc as mc
    >>> board = mc.SnakesAndLadders()
    >>> round(board.play(1e6, rng=1).mean().value), round(board.chain().hitting_time(100, start=0), 4)
    (39, 39.2251)
    """

    size: int
    start: int
    overshoot: str
    _jumps: dict[int, int]
    _moves: np.ndarray

    def __init__(
        self,
        jumps: Mapping[int, int] | None = None,
        *,
        size: int = 100,
        start: int = 0,
        faces: Any = 6,
        overshoot: str = "stay",
    ) -> None:
        size, overshoot = checks.count("size", size), checks.choice("overshoot", overshoot, ("stay", "bounce", "win"))
        if jumps is None and size < 100:
            raise ValueError(f"the classic jumps do not fit size = {size}; give your own, or jumps={{}} for none")
        if not isinstance(jumps, Mapping | None):
            raise TypeError(f"jumps must be a dict from squares to squares, not {checks.show(jumps)}")
        pairs = (_LADDERS | _SNAKES if jumps is None else jumps).items()
        jumps = {
            checks.count("a start in jumps", a, 1, size - 1): checks.count("an end in jumps", b, 0, size)
            for a, b in pairs
        }
        if np.ndim(faces) == 0:
            faces = range(1, checks.count("faces", faces, 1, 10**6) + 1)
        rolls = np.array([checks.count("each of faces", face, 0, 10**9) for face in faces] or checks.reals("faces", []))
        memory.allocate((8, size + 1, len(rolls)), np.int64, "use a smaller board")
        here = np.arange(size + 1)[:, None]
        ahead = here + rolls
        reached = size - abs(ahead % (2 * size) - size) if overshoot == "bounce" else np.minimum(ahead, size)
        stays = (here == size) | (rolls == 0) | ((ahead > size) & (overshoot == "stay"))
        self._set(size=size, start=checks.count("start", start, 0, size), overshoot=overshoot, _jumps=jumps)
        self._set(_moves=np.where(stays, here, _landings(jumps, size)[reached]))
        self._check_finishes()

    def _check_finishes(self) -> None:
        from . import structure

        matrix = self._matrix()
        may = structure.prospects(matrix, np.arange(self.size + 1) == self.size)[0]
        if len(traps := np.flatnonzero(np.isfinite(structure.distances(matrix, [self.start])) & ~may)):
            raise ValueError(
                f"a game might never finish: from square {traps[0]} no rolls lead to {self.size}; "
                "change the jumps or the rules"
            )

    def _matrix(self) -> Any:
        from scipy import sparse

        squares, faces = self._moves.shape
        places = np.repeat(np.arange(squares), faces), self._moves.ravel()
        return sparse.csr_array((np.full(self._moves.size, 1 / faces), places), (squares, squares))

    @cached_property
    def _runs(self) -> _Runs:
        return _Runs.of(self._moves)

    @property
    def jumps(self) -> Mapping[int, int]:
        return MappingProxyType(self._jumps)

    def __repr__(self) -> str:
        ladders = sum(a < b for a, b in self._jumps.items())
        snakes = len(self._jumps) - ladders
        return f"<SnakesAndLadders: {self.size} squares, {ladders} ladders, {snakes} snakes, {self.overshoot!r}>"

    @entry_point
    @resumable
    def play(
        self,
        n_games: float,
        *,
        max_rolls: float = 1e8,
        rng: Seed = None,
        workers: Any = None,
        backend: str = "auto",
        progress: bool | None = None,
        first_path: int = 0,
        store: bool = True,
        on_failure: str = "raise",
        checkpoint: File | None = None,
    ) -> Sample:
        """Play games, and return the `Sample` of their numbers of rolls.

        Parameters
        ----------
        n_games : int
        max_rolls : int
            A longer game fails.
        rng, workers, backend, progress, first_path, store, on_failure, checkpoint
            As everywhere; see `fastmc`.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.SnakesAndLadders({2: 8}, size=10, faces=1).play(3).values
        array([4, 4, 4])
        """
        run = Run.checked(
            checks.count("n_games", n_games),
            rng,
            workers,
            backend,
            progress,
            first_path,
            store,
            on_failure,
            checkpoint=checkpoint,
        )
        job = _GameJob(run.seed, self._moves, self._runs, self.start, checks.count("max_rolls", max_rolls, 1, 2**50))
        return execute(job, run, lambda outcome: Sample(outcome, (), "i", "rolls"))

    def chain(self) -> MarkovChain:
        """Return the `MarkovChain` whose states are the squares 0 … size.

        Examples
        --------
        The probability that a game takes exactly 30 rolls:

        >>> import fastmc as mc
        >>> mc.SnakesAndLadders().chain().hitting_distribution(100, start=0, n_steps=30)[30].round(5).item()
        0.02132
        """
        return MarkovChain(self._matrix().toarray() if self.size <= 1000 else self._matrix())

    def plot(self, ax: Any = None) -> Any:
        """Draw the board, and return the Matplotlib axes.

        Examples
        --------
        >>> import fastmc as mc
        >>> ax = mc.SnakesAndLadders().plot()
        """
        from . import plots

        return plots.board(self.size, self._jumps, ax)
