"""Choosing by timing how many paths run side by side. No result depends on that.

Once a program has run for long enough to repay compiling it again, each width takes a few of the run's own chunks. The
quickest is kept for as long as the program is.
"""

import math
from weakref import WeakKeyDictionary

from ..lanes.cpu import vector_width
from ..lanes.machine import Code
from ..lanes.program import Program

USUAL = 0  # stands for the widths that a program has by itself
WORTH_A_RACE = 1.0  # seconds of running, for each thousand instructions or part of that
_MOST_WIDENED = 2000  # instructions; a longer program would spill its registers, and compile slowly
_HEATS = 3  # chunks for each width
_LEAST_HEAT = 1e-3  # seconds, of a chunk whose time says anything
_MARGIN = 0.9  # of the usual width's time, that another must beat


class Race:
    """Of one program, through all its runs."""

    def __init__(self, program: Program) -> None:
        native = vector_width()
        wider = (2 * native, 4 * native) if program.cost < _MOST_WIDENED else ()
        others = [width for width in (1, native, *wider) if width != program.widths[0]]
        self._times: dict[int, list[float]] = {USUAL: []} | {width: [] for width in others}
        self._wait = math.inf if program.widths == [1] else WORTH_A_RACE * math.ceil(program.cost / 1000)
        self.winner = USUAL

    def next_width(self) -> int:
        if self._wait > 0:
            return self.winner
        return min(self._times, key=lambda width: len(self._times[width]))

    def note(self, width: int, seconds: float, paths: int) -> None:
        if self._wait > 0 or seconds < _LEAST_HEAT:
            self._wait -= seconds
            return
        self._times[width].append(seconds / paths * (_MARGIN if width == USUAL else 1.0))
        if all(len(times) >= _HEATS for times in self._times.values()):
            self.winner, self._wait = min(self._times, key=lambda width: sorted(self._times[width])[1]), math.inf


_races: WeakKeyDictionary[Code, Race] = WeakKeyDictionary()


def race_of(program: Program) -> Race:
    return _races.get(program.code) or _races.setdefault(program.code, Race(program))
