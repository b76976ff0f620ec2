"""What the drivers share, and keeping those of simple models: writing one again would be most of a short run."""

import copy
from collections.abc import Callable, Hashable
from typing import NamedTuple, Self, TypeVar

from ..control import Control
from ..draws import streams
from ..lanes.program import Program
from ..recent import Recent

_kept = Recent(64)


class Handles(NamedTuple):
    """What the kernel of every driver needs of its run."""

    program: tuple[int, int]  # the addresses of its code and its parameters
    key_at: int
    control_at: int
    gives_up: bool  # whether to leave out the paths after one that fails


class Driver:
    """A compiled program, tied to one run by the key of its streams and its `Control`."""

    def __init__(self, program: Program, seed: int, control: Control) -> None:
        self.program, self.key, self.control = program, streams.key(seed), control

    def with_own_parameters(self) -> Self:
        other = copy.copy(self)
        other.program = self.program.copy()
        return other

    @property
    def handles(self) -> Handles:
        return Handles(self.program.handle, self.key.ctypes.data, self.control.address, self.control.gives_up)


D = TypeVar("D", bound=Driver)


def reused(fingerprint: Hashable | None, seed: int, control: Control, make: Callable[[], D]) -> D:
    """What `make` gives, or a copy of what it gave before. `fingerprint` is all that this depends on, or None."""
    if fingerprint is not None and (known := _kept.get(fingerprint)) is not None:
        driver = copy.copy(known[0])
        Driver.__init__(driver, driver.program.copy(), seed, control)
        control.notes += known[1]
        control.code.append(driver.program.code)
        return driver
    earlier, driver = len(control.notes), make()
    if fingerprint is not None and not control.unbounded:  # such code is tied to its own run's control
        _kept.put(fingerprint, (driver, control.notes[earlier:]))
    return driver
