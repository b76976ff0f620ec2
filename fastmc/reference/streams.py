"""The definition of every path's random stream, and of the basic variates."""

import numpy as np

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
        hashed = philox([paths & _LOW, paths >> _HALF, k[2], k[3]], k[:2])
        (a, c), (b, self.side) = hashed[0] | hashed[1] << _HALF, hashed[2] | hashed[3] << _HALF
        self.state = np.array([a, b, c, np.ones_like(paths)])
        self._normals: list[np.ndarray] = []

    def word(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        a, b, c, counter = self.state[:, which]
        result = a + b + counter
        self.state[:, which] = b ^ b >> U(11), c + (c << U(3)), (c << U(24) | c >> U(40)) + result, counter + U(1)
        return result

    def uniform(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        return uniform(self.word(which))

    def normals(self, n: int) -> np.ndarray:
        """(paths, n) normals. They are made in pairs, and an unused one is kept for the next call."""
        while len(self._normals) < n:
            self._normals += normal_pair(self.word(), self.word())
        taken, self._normals = self._normals[:n], self._normals[n:]
        return np.array(taken).T

    def side_word(self, position: int) -> np.ndarray:
        """A word of each path's side stream, which is SplitMix64."""
        z = self.side + U(position * 0x9E3779B97F4A7C15 % 2**64)
        z = (z ^ z >> U(30)) * U(0xBF58476D1CE4E5B9)
        z = (z ^ z >> U(27)) * U(0x94D049BB133111EB)
        return z ^ z >> U(31)


def generator_at(state: np.ndarray) -> np.random.Generator:
    bits = np.random.SFC64(0)
    bits.state = {"bit_generator": "SFC64", "state": {"state": state}, "has_uint32": 0, "uinteger": 0}
    return np.random.Generator(bits)


def generator(seed: int, path: int) -> np.random.Generator:
    return generator_at(Streams(seed, np.array([path], dtype=U)).state[:, 0])


def uniform(word: np.ndarray) -> np.ndarray:
    return ((word >> U(12)) + 0.5) * 2.0**-52


def below(word: np.ndarray, n: int) -> np.ndarray:
    """⌊n·word / 2⁶⁴⌋ for n < 2³²."""
    return (((word >> _HALF) * U(n) + ((word & _LOW) * U(n) >> _HALF)) >> _HALF).astype(np.int64)


def normal_pair(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Box-Muller. The angle is within an eighth of a turn of one of the four half-axes."""
    radius = np.sqrt(-2 * np.log(uniform(first))) * np.where(second & U(2), -1, 1)
    angle = ((second >> U(12)) * 2.0**-52 - 0.5) * (np.pi / 2)
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    return np.where(second & U(1), y, x), np.where(second & U(1), x, y)
