"""How a step of a lane program calls a user's function, whichever way that is compiled."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from ..lanes.graph import Value


class Layout(NamedTuple):
    """The function's inputs: an `rng` if it `draws`, and then numbers or arrays of these shapes."""

    draws: bool
    shapes: tuple[tuple[int, ...], ...]
    # Whether its inputs are in memory. The entries are then each one's address and its gradient's.
    fetched: bool = False
    for_slopes: bool = False  # whether its routine is to be differentiated


class Call(NamedTuple):
    active: Value
    path: Value
    stream: Sequence[Value]  # if it draws: the four words of the stream's state, and the address of its budget
    entries: Sequence[Value]  # of the other inputs, one after another
    room: Sequence[Value] = ()  # for code that `deposits`: the address for its result, and that of a spare row

    @property
    def operands(self) -> list[Value]:
        return [self.path, *self.stream, *self.entries]


class Result(NamedTuple):
    doubt: Value  # the lanes whose call the interpreter must make again
    entries: Sequence[Value]
    stream: Sequence[Value]  # the state after the call


class Compiled(Protocol):
    @property
    def effort(self) -> int:
        """Roughly, in instructions."""

    @property
    def unbounded(self) -> bool:
        """Whether a call may take any time."""

    @property
    def deposits(self) -> bool:
        """Whether it writes its result to memory. The one entry that it gives is then finite if all those are."""

    @property
    def identity(self) -> object:
        """Equal for the same machine code."""

    def __call__(self, call: Call, /) -> Result: ...


# Makes a call in a driver's own way. It also gives the call back, active only in the lanes that have their result.
Caller = Callable[[Compiled, Call], tuple[Call, Result]]
