"""Normal and exponential variates by the ziggurat of Marsaglia and Tsang (2000), with one word for each.

A word's low bits choose one of 2,048 layers of equal area, and its top bits a place across that layer. Over 99% of
places lie under the next layer up, and so under the density. The others take further randomness from hashes of the
word. The bottom layer stands for a rectangle and, beyond it, an exponential tail that covers the density's own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

LAYERS = 2048
GOLDEN = 0x9E3779B97F4A7C15  # the step of SplitMix64
U = np.uint64


def uniform(word: np.ndarray) -> np.ndarray:
    return ((word >> U(12)) + 0.5) * 2.0**-52


def hashed(word: np.ndarray, position: int) -> np.ndarray:
    """A word of the SplitMix64 stream that starts from `word`."""
    z = word + U(position * GOLDEN % 2**64)
    z = (z ^ z >> U(30)) * U(0xBF58476D1CE4E5B9)
    z = (z ^ z >> U(27)) * U(0x94D049BB133111EB)
    return z ^ z >> U(31)


@dataclass(frozen=True)
class Ziggurat:
    """The layers under exp(-energy(x)) for x > 0. With this `start` of the tail, the top layer ends at height 1."""

    energy: Callable[[Any], Any]
    at_energy: Callable[[float], float]
    start: float
    tail_rate: float  # the slope of the energy at `start`
    signed: bool

    @cached_property
    def edges(self) -> np.ndarray:
        """The width of each layer from the bottom up, and then 0."""
        edges = [self.start + 1 / self.tail_rate, self.start]
        area = edges[0] * math.exp(-self.energy(self.start))
        while len(edges) < LAYERS:
            edges.append(self.at_energy(-math.log(math.exp(-self.energy(edges[-1])) + area / edges[-1])))
        return np.array([*edges, 0.0])

    @cached_property
    def heights(self) -> np.ndarray:
        """The density at each edge."""
        return np.exp(-self.energy(self.edges))

    def __call__(self, word: np.ndarray) -> np.ndarray:
        layer = (word & U(LAYERS - 1)).astype(int)
        across = (word >> U(12) | U(1)) * 2.0**-51 - 1 if self.signed else uniform(word)
        x = across * self.edges[layer]
        missed = np.flatnonzero(np.abs(x) >= self.edges[layer + 1])
        if len(missed):
            x[missed] = self._settle(word[missed], layer[missed], x[missed])
        return x

    def one(self, word: int) -> float:
        """For a single word, mostly without the cost of an array."""
        layer = word & LAYERS - 1
        across = (word >> 12 | 1) * 2.0**-51 - 1 if self.signed else ((word >> 12) + 0.5) * 2.0**-52
        x = across * self.edges.item(layer)
        return x if abs(x) < self.edges.item(layer + 1) else self(np.array([word], U)).item()

    def _settle(self, word: np.ndarray, layer: np.ndarray, x: np.ndarray) -> np.ndarray:
        u, beyond = uniform(hashed(word, 1)), -np.log(uniform(hashed(word, 2)))
        in_tail, low, high = layer == 0, self.heights[layer], self.heights[layer + 1]
        x = np.where(in_tail, np.copysign(self.start + beyond / self.tail_rate, x), x)
        height = np.where(in_tail, u * high * np.exp(-beyond), low + u * (high - low))
        rejected = np.flatnonzero(height >= np.exp(-self.energy(np.abs(x))))
        x[rejected] = self(hashed(word[rejected], 3))
        return x


normal = Ziggurat(lambda x: 0.5 * x * x, lambda e: math.sqrt(2 * e), 4.217018697060728, 4.217018697060728, True)
exponential = Ziggurat(lambda x: x, lambda e: e, 10.022897068405044, 1.0, False)
