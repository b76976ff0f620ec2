"""Fractional Brownian motion by circulant embedding."""

from typing import Any

import numpy as np

from ..plain_draws import ziggurat
from ..plain_draws.streams import Streams


def fill(embedding: Any, seed: int, first: int, out: np.ndarray) -> None:
    keys, size = Streams(seed, first + np.arange(len(out))).side, len(embedding.scales)
    places = np.arange(size, dtype=np.uint64) * np.uint64(ziggurat.GOLDEN)
    batch = max(2**15 // size, 1)
    for done in range(0, len(out), batch):
        words = ziggurat.hashed(keys[done : done + batch, None] + places, 0)
        draws = embedding.scales * ziggurat.normal(words.ravel()).reshape(words.shape)
        noise = np.fft.irfft(draws[:, 0:-1:2] + 1j * draws[:, 1::2])
        embedding.accumulate(noise, draws[:, -1], out[done : done + batch])
