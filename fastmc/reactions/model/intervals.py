"""Bounds on an expression while the time, and perhaps some variables, run over intervals.

They may be loose, and tighten as the interval shrinks. A NaN or an infinity means that none was found.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .expressions import OPERATIONS, TIME, Expr, Leaf, Scope, small_power

Bounds = tuple[Any, Any]
_RISING = "+ min max exp log log2 log10 sqrt floor ceil round sinh tanh asin atan asinh acosh atanh".split()


def _hull(*values: Any) -> Bounds:
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


def _corners(op: str, a: Bounds, b: Bounds) -> Bounds:
    return _hull(*[OPERATIONS[op](x, y) for x in a[: 2 - (a[0] is a[1])] for y in b[: 2 - (b[0] is b[1])]])


def _unless(doubt: Any, bounds: Bounds) -> Bounds:
    return np.where(doubt, -np.inf, bounds[0]), np.where(doubt, np.inf, bounds[1])


def _spans_zero(a: Bounds) -> Any:
    return (a[0] < 0) & (a[1] > 0)


def _size(a: Bounds) -> Bounds:
    low, high = _hull(abs(a[0]), abs(a[1]))
    return np.where(_spans_zero(a), 0.0, low), high


def _passes(a: Bounds, phase: float, period: float) -> Any:
    return np.floor((a[0] - phase) / period) != np.floor((a[1] - phase) / period)


def _verdict(sure: Any, impossible: Any) -> Bounds:
    return np.where(sure, 1.0, 0.0), np.where(impossible, 0.0, 1.0)


def truth(a: Bounds) -> tuple[Any, Any]:
    """Whether it is surely true, and whether surely false."""
    return (a[0] > 0) | (a[1] < 0), (a[0] == 0) & (a[1] == 0)


def _logic(op: str, *args: Bounds) -> Bounds:
    a, b = args[0], args[-1]
    if op in ("<", "<="):
        return _verdict(a[1] < b[0], a[0] >= b[1]) if op == "<" else _verdict(a[1] <= b[0], a[0] > b[1])
    if op in ("==", "!="):
        return _verdict(*((a[1] <= b[0]) & (b[1] <= a[0]), (a[1] < b[0]) | (b[1] < a[0]))[:: 1 if op == "==" else -1])
    (a_true, a_false), (b_true, b_false) = truth(a), truth(b)
    if op == "not":
        return _verdict(a_false, a_true)
    if op == "if":
        either = zip(args[1], args[2], _hull(*args[1], *args[2]), strict=True)
        return tuple(np.where(a_true, x, np.where(a_false, y, z)) for x, y, z in either)
    return _verdict(a_true & b_true, a_false | b_false) if op == "and" else _verdict(a_true | b_true, a_false & b_false)


def _bounds(node: Expr, args: list[Bounds]) -> Bounds:
    if node.op == "table":
        return node.value._bounds(*args[0])
    op, f, a, b = node.op, OPERATIONS[node.op], args[0], args[-1]
    if op in _RISING:
        return f(*[low for low, _ in args]), f(*[high for _, high in args])
    if op in ("neg", "acos"):
        return f(a[1]), f(a[0])
    if op == "*":
        return functools.reduce(functools.partial(_corners, "*"), args)
    if op in ("/", "//"):
        return _corners(op, a, b) if b[0] is b[1] else _unless((b[0] <= 0) & (b[1] >= 0), _corners(op, a, b))
    if power := small_power(node):
        return tuple(OPERATIONS["*"](*[end] * power) for end in (a if power % 2 else _size(a)))
    if op == "^":
        return _unless(_spans_zero(a) | (a[0] < 0) & (b[0] < b[1]), _corners(op, a, b))
    if op in ("abs", "cosh"):
        return tuple(map(f, _size(a)))
    if op in ("sin", "cos"):
        (low, high), crest = _hull(f(a[0]), f(a[1])), math.pi / 2 * (op == "sin")
        return np.where(_passes(a, crest + math.pi, math.tau), -1.0, low), np.where(
            _passes(a, crest, math.tau), 1.0, high
        )
    if op == "tan":
        return _unless(_passes(a, math.pi / 2, math.pi), (f(a[0]), f(a[1])))
    if op == "%":
        ends = f(a[0], b[0]), f(a[1], b[0])
        wraps = (b[0] != b[1]) | (a[1] - a[0] >= abs(b[0])) | (ends[1] < ends[0])
        return tuple(np.where(wraps, wide, end) for wide, end in zip(_hull(0.0, *b), ends, strict=True))
    if op == "factorial":
        low, high = _hull(f(a[0]), f(a[1]))
        return _unless(a[0] <= -1, (np.where((a[0] < 0.47) & (a[1] > 0.46), 0.8856, low), high))  # its one minimum
    return _logic(op, *args)


class Window:
    """Bounds over times from `first` to `last`, both included, and over `ranges`. The rest is as in `scope`."""

    def __init__(self, scope: Scope, first: Any, last: Any, ranges: Mapping[Leaf, Bounds] | None = None) -> None:
        self._scope, self._ranges = scope, {TIME: (first, last), **(ranges or {})}
        self._known: dict[int, Bounds] = {}

    def __call__(self, node: Expr) -> Bounds:
        if node.reads.isdisjoint(self._ranges):
            return (self._scope(node),) * 2
        if node.args and id(node) not in self._known:
            self._known[id(node)] = _bounds(node, [self(arg) for arg in node.args])
        return self._known[id(node)] if node.args else self._ranges[node.op, node.value]

    def settled(self, node: Expr) -> Any:
        """Whether a condition has one truth value throughout."""
        always, never = truth(self(node))
        return always | never
