"""Means and variances whose every bit is the same however the paths were divided.

Paths are the leaves of one binary tree, by their absolute index. A range of paths is held as the few whole subtrees
that cover it, and two subtrees are joined only when they are siblings, by the rule of Chan, Golub and LeVeque.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...reference import moments as twin
from ..lanes import jit
from ..storage.encoding import storable

_SLAB = 2**20  # values converted at a time
_WORTH_A_KERNEL = 2**12
_BLOCK = 256
_REVERSED = np.array([int(f"{k:08b}"[::-1], 2) for k in range(_BLOCK)])


@storable("Subtree")
class _Node(NamedTuple):
    start: int
    size: int
    n: int  # paths that did not fail
    mean: np.ndarray
    squares: np.ndarray  # the sum of squared deviations, over 4**exponent
    exponent: Any  # a plain 0 unless the squares would overflow or vanish


def _join(a: _Node, b: _Node) -> _Node:
    if not (a.n and b.n):
        return (a if a.n else b)._replace(start=a.start, size=a.size + b.size)
    left, right, step, exponent = a.squares, b.squares, b.mean - a.mean, 0
    weight = b.n / (a.n + b.n)
    mean = a.mean + step * weight
    if np.ndim(a.exponent) or np.ndim(b.exponent) or not _moderate(step).all():
        sizes = [
            np.where(s == 0, -2000, np.frexp(s)[1] + e)
            for s, e in [(np.sqrt(left), a.exponent), (np.sqrt(right), b.exponent), (step, 0)]
        ]
        exponent = np.max(sizes, axis=0)
        left, right = np.ldexp(left, 2 * (a.exponent - exponent)), np.ldexp(right, 2 * (b.exponent - exponent))
        step = np.ldexp(step, -exponent)
    return _Node(a.start, a.size + b.size, a.n + b.n, mean, left + right + step * step * (a.n * weight), exponent)


def _moderate(x: np.ndarray) -> np.ndarray:
    return (x == 0) | ((abs(x) > 1e-100) & (abs(x) < 1e100))


@jit.inline
def _fold(mean: Any, squares: Any, size: int, each: float) -> None:
    """Join `size` subtrees of `each` paths, which lie in bit-reversed order so that siblings are half a list apart."""
    while size > 1:
        size //= 2
        for k in range(size):
            step = mean[size + k] - mean[k]
            mean[k] += step * 0.5
            squares[k] = squares[k] + squares[size + k] + step * step * (each * 0.5)
        each *= 2.0


@jit.kernel
def _blocks(values: int, leaves: int, n: int, m: int, each: float, order: int, scratch: int, out: int) -> None:
    """Reduce (n, m) means, and squares at `leaves` if there are any, by a factor of up to `_BLOCK`."""
    x, s, place, result = jit.reals_at(values), jit.reals_at(leaves), jit.words_at(order), jit.reals_at(out)
    mean, squares = jit.reals_at(scratch), jit.reals_at(scratch + 8 * _BLOCK)
    size = min(n, _BLOCK)
    blocks, skip = n // size, _BLOCK // size
    for b in range(blocks):
        for c in range(m):
            for k in range(size):
                at = (b * size + place[k * skip]) * m + c
                mean[k], squares[k] = x[at], s[at] if leaves else 0.0
            _fold(mean, squares, size, each)
            result[b * m + c], result[(blocks + b) * m + c] = mean[0], squares[0]


def _compiled_tree(values: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    mean, squares, scratch = values, None, np.empty(2 * _BLOCK)
    while squares is None or len(mean) > 1:
        out = np.empty((2, max(len(mean) // _BLOCK, 1), values.shape[1]))
        leaves, each = 0 if squares is None else squares.ctypes.data, len(values) / len(mean)
        _blocks(
            mean.ctypes.data, leaves, *mean.shape, each, _REVERSED.ctypes.data, scratch.ctypes.data, out.ctypes.data
        )
        mean, squares = out
    return len(values), mean[0], squares[0]


def _subtree(start: int, values: np.ndarray, good: np.ndarray | None, compiled: bool) -> _Node:
    values = np.ascontiguousarray(values, float).reshape(len(values), -1)

    def tree(x: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
        if good is not None and not good.all():
            return twin.tree(x, good)
        return _compiled_tree(x) if compiled and x.size >= _WORTH_A_KERNEL else twin.tree(x)

    n, mean, squares = tree(values)
    if not ((squares > 1e-200) & (squares < 1e200)).all():
        size = np.max(abs(values if good is None else values[good]), axis=0, initial=0.0)
        if not _moderate(size).all():
            exponent = np.frexp(size)[1]  # scaling by a power of two changes no digit
            n, mean, squares = tree(np.ldexp(values, -exponent))
            return _Node(start, len(values), n, np.ldexp(mean, exponent), squares, exponent)
    return _Node(start, len(values), n, mean, squares, 0)


@storable("Moments")
@dataclass(frozen=True)
class Moments:
    """Of the outcomes of consecutive paths. `a + b` needs b's paths to follow a's."""

    shape: tuple[int, ...]
    nodes: tuple[_Node, ...]

    @classmethod
    def of(cls, values: np.ndarray, first: int = 0, good: np.ndarray | None = None, compiled: bool = True) -> "Moments":
        """From a row for each path, leaving out those that are not `good`."""
        nodes, done = [], 0
        most = max(_SLAB // values[0].size, 1)
        with np.errstate(all="ignore"):
            while done < len(values):
                start = first + done
                size = min(1 << min(len(values) - done, most).bit_length() - 1, start & -start or 2**64)
                rows = slice(done, done + size)
                nodes.append(
                    _subtree(start, values[rows], None if good is None else good[rows], compiled and not jit.disabled())
                )
                done += size
        return cls(values.shape[1:], ()) + cls(values.shape[1:], tuple(nodes))

    def __add__(self, other: "Moments") -> "Moments":
        stack = list(self.nodes)
        for node in other.nodes:
            while stack and stack[-1].size == node.size and stack[-1].start % (2 * node.size) == 0:
                node = _join(stack.pop(), node)
            stack.append(node)
        return Moments(self.shape, tuple(stack))

    def total(self) -> tuple[int, np.ndarray, np.ndarray]:
        """The number of paths, their mean, and their standard deviation, which is NaN for a single path."""
        with np.errstate(all="ignore"):
            node = reduce(_join, self.nodes)
            sd = np.ldexp(np.sqrt(node.squares / np.float64(max(node.n - 1, 0))), node.exponent)
        return node.n, node.mean.reshape(self.shape), sd.reshape(self.shape)
