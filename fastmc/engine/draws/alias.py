"""Walker's alias method: a draw from any finite law for one word and one table entry.

A law has 2^bits columns. The word's low bits choose one, and the rest is compared, as a signed number, with the
column's entry, whose high bits are the chance of keeping the column and whose low bits are its alias.
Probabilities are exact to 2⁻⁵² or so.
"""

from typing import Any

import numpy as np

from ..lanes import jit
from ..lanes.graph import FLAG, WORD, Value, apply, entry, where

_WORTH_A_KERNEL = 2000  # columns


def bits_for(sizes: Any) -> Any:
    """The fewest bits, and at least one, that number so many outcomes."""
    return np.maximum(np.frexp(np.maximum(np.asarray(sizes) - 1, 1))[1], 1).astype(np.int64)


def _fill(weights: np.ndarray, starts: np.ndarray, keep: np.ndarray, alias: np.ndarray, stack: np.ndarray) -> None:
    """Vose's pairing, for each law `weights[starts[k] : starts[k + 1]]`, which is scaled to a mean of 1."""
    for law in range(len(starts) - 1):
        start, size = starts[law], starts[law + 1] - starts[law]
        small, large, likeliest = 0, size, 0  # two stacks, growing from the ends of one array
        for k in range(size):
            if weights[start + k] > weights[start + likeliest]:
                likeliest = k
            if weights[start + k] < 1.0:
                stack[small], small = k, small + 1
            else:
                stack[large - 1], large = k, large - 1
        while small > 0 and large < size:
            small -= 1
            poor, rich = stack[small], stack[large]
            keep[start + poor], alias[start + poor] = weights[start + poor], rich
            weights[start + rich] -= 1.0 - weights[start + poor]
            if weights[start + rich] < 1.0:
                stack[small], small, large = rich, small + 1, large + 1
        for k in range(size):  # what rounding left over keeps its whole column
            if k < small or k >= large:
                alias[start + stack[k]] = stack[k] if weights[start + stack[k]] > 0.5 else likeliest


_compiled_fill = jit.kernel(_fill)


def table(weights: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The entries of several laws. `weights` holds the probabilities of each in turn, padded to 2^bits with zeros."""
    sizes = 1 << bits
    keep, alias = np.zeros(len(weights)), np.zeros(len(weights), np.int64)
    fill = _fill if len(weights) < _WORTH_A_KERNEL else _compiled_fill
    fill(
        weights * np.repeat(sizes, sizes), np.append(0, np.cumsum(sizes)), keep, alias, np.empty(sizes.max(), np.int64)
    )
    low = np.repeat(sizes - 1, sizes).astype(np.uint64)
    return ((keep * 2.0**64).astype(np.uint64) ^ np.uint64(2**63)) & ~low | alias.astype(np.uint64)


def single(probabilities: np.ndarray) -> tuple[np.ndarray, int]:
    """The entries of one law, and its bits."""
    bits = int(bits_for(len(probabilities)))
    return table(np.pad(probabilities, (0, 2**bits - len(probabilities))), np.array([bits])), bits


def draw(word: Value, entries: Value, start: Any, bits: Value) -> Value:
    """An outcome of the law whose entries begin at `start` in the table at address `entries`."""
    low = (word.graph.convert(1, WORD) << bits) - 1
    found = entry(entries, (word & low) + start, WORD)
    return where(apply("signed <", word | low, found, kind=WORD, result=FLAG), word, found) & low
