"""One level of multilevel Monte Carlo: a path and a partner on the same noise.

The partner takes half as many steps. On the first level it is instead the path's mirror image, as starting a stream
would be most of the cost of so short a path.

Each step reads the drift and the diffusion at a random time within it. On the grid itself, every level could miss a
short pulse or catch a season at the same phase, and the levels would agree on a wrong mean. Terms that do not read the
time pay nothing for this.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.control import Control
from ..engine.draws import variates
from ..engine.draws.streams import side_word
from ..engine.drivers.driver import reused
from ..engine.drivers.lockstep import Lockstep, Tick
from ..engine.frontend.functions import UserFunction
from ..engine.lanes.graph import Value, not_finite, when, where
from ..engine.scheduling.job import Kernel
from ..reference import levels as twin
from . import noise
from .sde_kernel import SdeJob
from .step import Stepper, initial_rows, saved_rows
from .terms import Interval


@dataclass
class LevelJob(SdeJob):
    """`observe` is the payoff. If `paired`, `dt` is the coarse step, and the outcome is fine - coarse, and fine.

    Otherwise it is the mean of the mirrored pair.
    """

    paired: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        assert self.observe is not None
        self.shape, self.stops = (1 + self.paired, *self.observe.shape), False
        self.cost *= 1 + 2 * self.paired

    def twin(self) -> Kernel:
        return lambda first, out: twin.solve(self, first, out)

    def compiled(self, control: Control) -> Kernel:
        def make() -> Lockstep:
            tick = Tick(control)
            return Lockstep(tick, self._write(tick), self.seed)

        equation, known = self.equation, self._fingerprint()
        driver = reused(known and (known, LevelJob, self.paired), self.seed, control, make)
        one_path = [*initial_rows(equation, self.x0)[:, 0], *[math.inf] * bool(equation.absorb)]
        initial = np.array([*[0.0] * saved_rows(equation), *one_path * 2])[:, None]
        return lambda first, out: driver(first, out, self.grid, initial)

    def _write(self, tick: Tick) -> Sequence[Value]:
        assert self.observe is not None
        stepper, noises = Stepper(self.equation, tick), self.equation.noises
        own, partner = _Member(stepper), _Member(stepper)
        payoffs = own.payoff(self.observe), partner.payoff(self.observe)
        whole, z = Interval.at_ends(tick.t, tick.h, tick.root_h), tick.normals(noises * (1 + self.paired))
        words = [side_word(tick.side, 2 * tick.index + turn + twin.FIRST_PLACE) for turn in range(2)]
        u, v = map(variates.uniform, words)
        if self.paired:
            h, root_h = 0.5 * tick.h, math.sqrt(0.5) * tick.root_h
            own.step(Interval.at_ends(tick.t, h, root_h).read_at(u), z[:noises], turn=0)
            own.step(Interval.at_ends(tick.t + h, h, root_h).read_at(v), z[noises:], turn=1)
            halves = list(zip(z[:noises], z[noises:], strict=True))
            z, bend = [math.sqrt(0.5) * (a + b) for a, b in halves], [0.5 * root_h * (a - b) for a, b in halves]
            share = 0.5 * where(words[0] & 1 == 0, u, 1.0 + v)  # one of those two times
        else:
            own.step(whole.read_at(u), [-normal for normal in z], turn=1)
            share, bend = 1.0 - u, []
        partner.step(whole.read_at(share), z, turn=0, bend=bend)
        for member in (own, partner):
            tick.set(member.rows, [*member.path.entries, *member.stop_time])
        stepper.finish()
        pairs = zip(*payoffs, strict=True)
        return [*[a - b for a, b in pairs], *payoffs[0]] if self.paired else [0.5 * a + 0.5 * b for a, b in pairs]


class _Member:
    """One path of a pair: its rows, and what they have become in this tick."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.tick, path = stepper, stepper.tick, stepper.take_path()
        self.stop_time = self.tick.take(bool(stepper.equation.absorb))  # which is infinite until it stops
        self.rows, self.path = [*path.entries, *self.stop_time], stepper.started(path)

    def payoff(self, g: UserFunction) -> list[Value]:
        tick = self.tick
        t = where(self.stop_time[0] < tick.t, self.stop_time[0], tick.t) if self.stop_time else tick.t
        values = self.stepper.terms(tick.running & tick.due).call(g, t, self.path.x).ravel().tolist()
        values = when(tick.due, values, [0.0] * len(values))
        self.stepper.fail(not_finite(values), tick.running, t, self.path)
        return values

    def step(self, time: Interval, z: Sequence[Value], turn: int, bend: Sequence[Value] = ()) -> None:
        moving = self.tick.running & self.tick.moves
        if self.stop_time:
            moving = moving & (self.stop_time[0] == math.inf)
        increments, place = noise.scaled(z, time.root_h)._replace(bend=bend), 2 * self.tick.index + turn
        self.path, absorbed, at = self.stepper.step(self.path, time, increments, place, moving, bool(self.stop_time))
        self.stop_time = [where(absorbed, at, earlier) for earlier in self.stop_time]
