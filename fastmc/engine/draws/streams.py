"""One SFC64 stream for each path, started from a Philox hash of the seed and the path's index.

The raw stream of a seed and path is a promise to users: nothing here may change what it gives.
"""

import secrets
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from ...plain_draws import streams as twin
from ...plain_draws.generator import Generator
from ...plain_draws.ziggurat import GOLDEN
from .. import checks
from ..lanes.composite import composite
from ..lanes.graph import WORD, Graph, Value
from ..lanes.program import Source, built_in

Seed = int | np.integer | np.random.SeedSequence | np.random.Generator | None
_LOW = 2**32 - 1
# Inside a user's function that draws, what gives so many bits from its path's stream, for a call that has no seed.
entropy_source: ContextVar[Callable[[int], int] | None] = ContextVar("entropy source", default=None)


def seed_of(rng: Any, name: str = "rng") -> int:
    """Reduce anything that SciPy accepts as `rng` to one int. A generator is advanced."""
    if rng is None:
        return (entropy_source.get() or secrets.randbits)(128)
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool):
        if rng < 0:
            raise ValueError(f"{name} must not be negative, not {rng}")
        return int(rng)
    if isinstance(rng, np.random.SeedSequence):
        if isinstance(rng.entropy, int) and not rng.spawn_key and rng.pool_size == 4:
            return rng.entropy
        return sum(int(word) << 32 * k for k, word in enumerate(rng.generate_state(4)))
    if isinstance(rng, np.random.BitGenerator):
        rng = np.random.Generator(rng)
    if isinstance(rng, np.random.Generator | np.random.RandomState):
        return int.from_bytes(rng.bytes(16), "little")
    raise TypeError(f"{name} must be an int, a SeedSequence, a Generator or None, not {checks.show(rng)}")


def stream_of_path(rng: Any) -> Any:
    """The `rng` of the path that is running, if that is what `rng` means here, and otherwise None."""
    given = getattr(entropy_source.get(), "__self__", None) if rng is None else rng
    return given if isinstance(given, Generator) else None


def stream(seed: Seed, path: int = 0) -> np.random.Generator:
    """Return a NumPy generator at the start of one path's raw stream.

    Parameters
    ----------
    seed : int, SeedSequence or Generator
        As for ``rng=``; usually ``result.seed``.
    path : int
        The path's index.

    Returns
    -------
    numpy.random.Generator
        Backed by `numpy.random.SFC64`. Its raw 64-bit words are those that the path consumes. Its own methods,
        such as ``normal``, turn them into variates in NumPy's way, which is not the way of the lane kernels.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.stream(1, 0).random() == mc.stream(1, 0).random() != mc.stream(1, 1).random()
    True
    """
    return twin.generator(seed_of(seed, "seed"), checks.count("path", path, 0, 2**64 - 1))


def philox(counter: Sequence[Value], key: Sequence[Value]) -> list[Value]:
    """Philox4x32-10 (Salmon and others, 2011), on 32-bit halves held in words."""
    (c0, c1, c2, c3), (k0, k1) = counter, key
    for _ in range(10):
        p0, p1 = (c0 & _LOW) * 0xD2511F53, (c2 & _LOW) * 0xCD9E8D57
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1, (p0 >> 32) ^ c3 ^ k1, p0
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return [c & _LOW for c in (c0, c1, c2, c3)]


def start(key: Sequence[Value], path: Value) -> tuple[list[Value], Value]:
    """A path's SFC64 state, and the spare word that keys its side stream."""
    words = []
    for k in (key[:4], key[4:]):
        hashed = philox([path & _LOW, path >> 32, k[2], k[3]], k[:2])
        words += [hashed[0] | hashed[1] << 32, hashed[2] | hashed[3] << 32]
    return [*words[:3], path.graph.convert(1, WORD)], words[3]


@composite("QQQQ")
def advance(a: Value, b: Value, c: Value, counter: Value) -> list[Value]:
    """SFC64's next word, and its state after that."""
    word = a + b + counter
    return [word, b ^ b >> 11, c + (c << 3), (c << 24 | c >> 40) + word, counter + 1]


@composite("QQ")
def side_word(side: Value, position: Value) -> Value:
    """Any word of a path's side stream (SplitMix64), for draws that must not disturb its main stream."""
    z = side + position * GOLDEN
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9
    z = (z ^ z >> 27) * 0x94D049BB133111EB
    return z ^ z >> 31


@built_in
def start_streams() -> Source:
    """Maps path indices to five rows: the stream's state and the side key. Its parameters are the `key`."""
    graph = Graph()
    state, side = start([graph.parameter(0, WORD) for _ in range(8)], graph.input(0, WORD))
    return Source.of(graph, [*state, side])


key = twin.key
