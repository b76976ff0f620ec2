"""From raw words to uniform, exponential and normal variates, one word for each.

`plain_draws.ziggurat` describes the method for the last two, and lays out its layers.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...plain_draws import ziggurat
from ..lanes import vmath
from ..lanes.composite import composite
from ..lanes.graph import FLAG, Value, apart, copysign, fma, from_bits, neighbours, when
from ..lanes.loops import repeat
from .streams import advance, side_word


@composite("Q")
def uniform(word: Value) -> Value:
    """The middle of one of 2⁵² equal cells of (0, 1): never 0 or 1, and 1 - u is exact."""
    return from_bits(word >> 12 | 0x3FF0000000000000) - (1.0 - 2.0**-53)


def _by_ziggurat(name: str, law: ziggurat.Ziggurat) -> Callable[[Value], Value]:
    def edges() -> np.ndarray:
        return law.edges

    def heights() -> np.ndarray:
        return law.heights

    def place(word: Value) -> tuple[Value, Value]:
        """The word's place across its layer, and whether that misses the part that is all under the density."""
        outer, inner = neighbours(edges, word & ziggurat.LAYERS - 1)
        x = (from_bits(word >> 12 | 0x4000000000000001) - 3.0 if law.signed else uniform(word)) * outer
        return x, (abs(x) if law.signed else x) >= inner

    def attempt(word: Value, _: Value, __: Value) -> tuple[Value, Value, Value]:
        """The next word to try, the candidate, and whether it is rejected."""
        layer, (x, missed) = word & ziggurat.LAYERS - 1, place(word)
        low, high = neighbours(heights, layer)
        u, v = uniform(side_word(word, 1)), uniform(side_word(word, 2))
        in_tail = copysign(law.start - vmath.log_normal(v) / law.tail_rate, x)
        x, height = when(missed & (layer == 0), [in_tail, u * high * v], [x, fma(u, high - low, low)])
        (rejected,) = when(missed, [height >= vmath.exp(-law.energy(abs(x)))], [False], rare=False)
        return side_word(word, 3), x, rejected

    def settle(word: Value) -> Value:
        yes = word.graph.convert(True, FLAG)
        return repeat(yes, [word, uniform(word), yes], lambda word, x, rejected: rejected, attempt)[1]

    def draw(word: Value) -> Value:
        x, missed = place(word)
        return when(missed, [apart(settle, missed, word)], [x])[0]

    for function in (edges, heights, settle, draw):  # compiled code goes by these names
        function.__name__ = function.__qualname__ = f"{name}_{function.__name__}"
    return composite("Q")(draw)


normal, exponential = _by_ziggurat("normal", ziggurat.normal), _by_ziggurat("exponential", ziggurat.exponential)


@composite("QQ")
def below(word: Value, n: Value | int) -> Value:
    """⌊n·word / 2⁶⁴⌋ for n < 2³²: each of 0 … n - 1 has probability 1/n to within 2⁻⁶⁴."""
    n = n & 0xFFFFFFFF  # which makes each product one instruction
    return ((word >> 32) * n + ((word & 0xFFFFFFFF) * n >> 32)) >> 32


class Draws:
    """Variates from each lane's stream, in order. `state` is the stream's state after those drawn so far.

    A sampler makes one attempt. If that can fail it says so through `accept`, and if it finds a fault in the model
    through `complain`.
    """

    def __init__(self, state: Sequence[Value]) -> None:
        self.state, self.graph = list(state), state[0].graph
        self.paired = self.mirrored = False
        self.accepted: Any = True
        self.faulty: Any = False

    def word(self) -> Value:
        word, *self.state = advance(*self.state)
        return word

    def mirror(self) -> "Draws":
        """A copy that gives the antithetic partner of each variate."""
        self.paired = True
        other = copy.copy(self)
        other.mirrored = True
        return other

    def uniform(self) -> Value:
        u = uniform(self.word())
        return 1.0 - u if self.mirrored else u

    def exponential(self) -> Value:
        """Partners come from u and 1 - u by inversion, since the ziggurat is not monotone."""
        return -vmath.log_normal(self.uniform()) if self.paired else exponential(self.word())

    def normal(self) -> Value:
        z = normal(self.word())
        return -z if self.mirrored else z

    @property
    def active(self) -> Value:
        """The lanes whose attempt stands so far."""
        return self.graph.convert(self.accepted, FLAG)

    def accept(self, condition: Value) -> None:
        self.accepted = condition & self.accepted

    def complain(self, condition: Value) -> None:
        self.faulty = condition & self.accepted | self.faulty
