"""Refusing a result that cannot fit, before any work is done."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from .errors import TooLargeError
from .limits import usable_memory

_ALWAYS_FITS = 2**26  # below this, asking the system would cost more than the allocation
_WORTH_ALIGNING = 2**13  # words


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty array of words. A large one starts on a cache line, so that no vector store straddles two."""
    if (size := math.prod(shape)) < _WORTH_ALIGNING:
        return np.empty(shape, dtype)
    whole = np.empty(size + 8, dtype)
    return whole[-whole.ctypes.data % 64 // 8 :][:size].reshape(shape)


def allocate(shape: tuple[int, ...], dtype: Any, remedy: str, beside: int = 0) -> np.ndarray:
    """An empty array, or an error with its size and `remedy`. `beside` counts other bytes that the result needs."""
    size = math.prod(shape) * np.dtype(dtype).itemsize + beside
    if size < _ALWAYS_FITS or size < usable_memory():
        with suppress(MemoryError, ValueError):
            return aligned(shape, dtype)
    raise TooLargeError(
        f"a result of shape {shape} needs {size / 1e9:,.1f} GB, more memory than this process can have; {remedy}"
    )


def carved(*sizes: int) -> tuple[np.ndarray, list[int]]:
    """Zeroed scratch memory, and the address of a part with each number of words. Each starts on a cache line."""
    memory = np.zeros(sum(sizes) + 8 * len(sizes))
    places, place = [], memory.ctypes.data
    for size in sizes:
        place += -place % 64
        places.append(place)
        place += 8 * size
    return memory, places
