"""From raw words to uniform, exponential and normal variates."""

import copy
import math
from collections.abc import Sequence
from typing import Any

from ..lanes import vmath
from ..lanes.composite import composite
from ..lanes.graph import FLAG, Value, from_bits, sqrt, to_bits, where
from .streams import advance


def _one_to_two(word: Value) -> Value:
    return from_bits(word >> 12 | 0x3FF0000000000000)


@composite("Q")
def uniform(word: Value) -> Value:
    """The middle of one of 2⁵² equal cells of (0, 1): never 0 or 1, and 1 - u is exact."""
    return _one_to_two(word) - (1.0 - 2.0**-53)


@composite("QQ")
def normal_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """Box-Muller on a quarter turn, which needs no range reduction. Two spare bits choose the quarter."""
    radius = sqrt(-2.0 * vmath.log_normal(uniform(first)))
    radius = from_bits(to_bits(radius) ^ second << 62 & 1 << 63)
    sine, cosine = vmath.sin_cos_near_zero((_one_to_two(second) - 1.5) * (math.pi / 2))
    swap = (second & 1) == 0
    return radius * where(swap, cosine, sine), radius * where(swap, sine, cosine)


@composite("QQ")
def below(word: Value, n: Value | int) -> Value:
    """⌊n·word / 2⁶⁴⌋ for n < 2³²: each of 0 … n - 1 has probability 1/n to within 2⁻⁶⁴."""
    return ((word >> 32) * n + ((word & 0xFFFFFFFF) * n >> 32)) >> 32


class Draws:
    """Variates from each lane's stream, in order. `state` is the stream's state after those drawn so far.

    A sampler makes one attempt. If that can fail it says so through `accept`, and if it finds a fault in the model
    through `complain`.
    """

    def __init__(self, state: Sequence[Value]) -> None:
        self.state, self.graph, self.mirrored = list(state), state[0].graph, False
        self.spare: Value | None = None  # the unused half of a pair of normals
        self.accepted: Any = True
        self.faulty: Any = False

    def word(self) -> Value:
        word, *self.state = advance(*self.state)
        return word

    def mirror(self) -> "Draws":
        """A copy that gives the antithetic uniforms and normals of the same words."""
        other = copy.copy(self)
        other.mirrored = True
        return other

    def uniform(self) -> Value:
        u = uniform(self.word())
        return 1.0 - u if self.mirrored else u

    def exponential(self) -> Value:
        return -vmath.log_normal(self.uniform())

    def normal(self) -> Value:
        if self.spare is None:
            result, self.spare = normal_pair(self.word(), self.word())
        else:
            result, self.spare = self.spare, None
        return -result if self.mirrored else result

    @property
    def active(self) -> Value:
        """The lanes whose attempt stands so far."""
        return self.graph.convert(self.accepted, FLAG)

    def accept(self, condition: Value) -> None:
        self.accepted = condition & self.accepted

    def complain(self, condition: Value) -> None:
        self.faulty = condition & self.accepted | self.faulty
