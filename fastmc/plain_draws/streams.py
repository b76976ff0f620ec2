"""The definition of every path's random stream, and of the basic variates."""

import numpy as np

from . import ziggurat
from .ziggurat import hashed, uniform

U = np.uint64
_LOW, _HALF = U(2**32 - 1), U(32)


def key(seed: int) -> np.ndarray:
    """Eight 32-bit words."""
    return np.random.SeedSequence(seed).generate_state(8).astype(U)


def philox(counter: list[np.ndarray], key: np.ndarray) -> list[np.ndarray]:
    """Philox4x32-10."""
    (c0, c1, c2, c3), (k0, k1) = counter, key
    for _ in range(10):
        p0, p1 = c0 * U(0xD2511F53), c2 * U(0xCD9E8D57)
        c0, c1, c2, c3 = (p1 >> _HALF) ^ c1 ^ k0, p1 & _LOW, (p0 >> _HALF) ^ c3 ^ k1, p0 & _LOW
        k0, k1 = (k0 + U(0x9E3779B9)) & _LOW, (k1 + U(0xBB67AE85)) & _LOW
    return [c0, c1, c2, c3]


class Streams:
    """The SFC64 streams of some paths. Each half of the key hashes the path's index to two words.

    Each method draws one variate from every stream, or from those that `which` selects.
    """

    def __init__(self, seed: int, paths: np.ndarray) -> None:
        paths, k = paths.astype(U), key(seed).reshape(2, 4, 1).swapaxes(0, 1)  # a row for each half
        words = philox([paths & _LOW, paths >> _HALF, k[2], k[3]], k[:2])
        (a, c), (b, self.side) = words[0] | words[1] << _HALF, words[2] | words[3] << _HALF
        self.state = np.array([a, b, c, np.ones_like(paths)])

    def word(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        a, b, c, counter = self.state[:, which]
        result = a + b + counter
        self.state[:, which] = b ^ b >> U(11), c + (c << U(3)), (c << U(24) | c >> U(40)) + result, counter + U(1)
        return result

    def uniform(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        return uniform(self.word(which))

    def normals(self, n: int) -> np.ndarray:
        """An array of (paths, n)."""
        words = np.array([self.word() for _ in range(n)])
        return ziggurat.normal(words.ravel()).reshape(words.shape).T

    def exponential(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        return ziggurat.exponential(self.word(which))

    def side_word(self, position: int) -> np.ndarray:
        """A word of each path's side stream."""
        return hashed(self.side, position)


def generator_at(state: np.ndarray) -> np.random.Generator:
    bits = np.random.SFC64(0)
    bits.state = {"bit_generator": "SFC64", "state": {"state": state}, "has_uint32": 0, "uinteger": 0}
    return np.random.Generator(bits)


def generator(seed: int, path: int) -> np.random.Generator:
    return generator_at(Streams(seed, np.array([path], dtype=U)).state[:, 0])


def below(word: np.ndarray, n: int) -> np.ndarray:
    """⌊n·word / 2⁶⁴⌋ for n < 2³²."""
    return (((word >> _HALF) * U(n) + ((word & _LOW) * U(n) >> _HALF)) >> _HALF).astype(np.int64)
