"""A net under the compilers: each new compilation is compared with the interpreter on a few calls."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...plain_draws import generator as twin
from ...plain_draws.streams import Streams
from .. import checks
from ..control import Control
from ..draws import generator
from ..lanes.graph import FLAG, REAL, WORD, Graph, address_of, small_real
from ..lanes.program import Program
from . import tracing
from .calling import Call, Compiled, Layout
from .deferring import arguments_from
from .interpreted import PLAIN, Interpreted, Way

_POINTS, _DRAWS = 8, 50_000
_LINES = 100_000  # of the user's Python for all the points, since an input that no run would give may never let it end


class Example(NamedTuple):
    """A call that the run makes."""

    path: int
    inputs: list[Any]  # other than `rng`

    @property
    def entries(self) -> np.ndarray:
        return np.concatenate([[], *map(np.ravel, self.inputs)])


class Verdict(NamedTuple):
    disagreement: str = ""
    mostly_doubted: bool = False


class _Interpreter:
    """Makes calls in Python until they have run so many lines."""

    def __init__(self, function: Interpreted, layout: Layout, path: int, lines: int) -> None:
        self._function, self._layout, self._path, self.lines = function, layout, path, lines

    def _count(self, *_: object) -> None:
        self.lines -= 1
        if self.lines < 0:
            raise tracing.Stop

    def __call__(self, entries: np.ndarray, stream: np.ndarray, way: Way = PLAIN) -> Any:
        """The result or the exception, or None if it takes too long."""
        inputs = *[twin.Generator(stream, _DRAWS)] * self._layout.draws, *arguments_from(entries, self._layout)
        try:
            call = partial(self._function.at, self._path, *inputs, way=way)
            result = tracing.watched(call, self._function.inventory.files, self._count)
            return result.astype(float).ravel()
        except (tracing.Stop, twin.OutOfDraws):
            return None
        except Exception as error:
            return error


def _in_lanes(
    compiled: Compiled,
    layout: Layout,
    path: int,
    streams: np.ndarray,
    entries: np.ndarray,
    brief: bool = False,
    size: int = 0,
) -> np.ndarray:
    """A row for each call: its stream's count, whether it is in doubt, and its result, which has that `size`."""
    control = Control()
    graph = Graph(control)
    words = [graph.input(k, WORD) for k in range(4)]
    stream = [*words, address_of(graph, generator.budget(0 if brief else 2 * _DRAWS, False))] if layout.draws else []
    points = np.ascontiguousarray(entries)
    if layout.fetched:  # the addresses of the points take the place of their entries
        starts = np.cumsum([0, *map(math.prod, layout.shapes)])[:-1].repeat(2)
        entries = (points.ctypes.data + points.strides[0] * np.arange(len(points))[:, None] + 8 * starts).view(float)
    inputs = [graph.input(4 + k, WORD if layout.fetched else REAL) for k in range(entries.shape[1])]
    room = [graph.input(4 + len(inputs) + k, WORD) for k in range(2)]
    result = compiled(Call(graph.convert(True, FLAG), graph.parameter(path, WORD), stream, inputs, room))
    count = small_real(result.stream[3]) if layout.draws else 0.0
    program = Program(graph, [count, result.doubt, *result.entries], rough=True)
    deposited = np.empty((len(entries) + 1, size * compiled.deposits))
    rows_at = deposited.ctypes.data + 8 * deposited.shape[1] * np.arange(len(deposited), dtype=np.uint64)
    addresses = np.array([rows_at[:-1], np.full(len(entries), rows_at[-1])])
    given = np.concatenate([streams.view(float), entries.T, addresses.view(float)])
    rows = tracing.apart(lambda: program.map(given).T, control.stop)
    return np.hstack([rows[:, :2], deposited[:-1]]) if compiled.deposits else rows


def draws_of_trials(compiled: Compiled, n: int) -> np.ndarray:
    """How many draws each of some trials makes, up to a few thousand. The code is that of its check."""
    return _in_lanes(compiled, Layout(True, ()), 0, Streams(0, np.arange(n)).state, np.empty((n, 0)), True)[:, 0] - 1


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.allclose(a, b, rtol=1e-6, atol=1e-9 * max(np.abs(b).max(), 1.0)))


def _points(example: Example, whole: bool) -> np.ndarray:
    """The example's inputs, and others near them."""
    entries = example.entries
    wobble = np.sin(np.arange(_POINTS)[:, None] * (1.0 + np.arange(len(entries))) ** 1.5)
    return entries + (0.0 if whole else 0.2) * wobble * (np.abs(entries) + 0.1)


def compare(function: Interpreted, compiled: Compiled, layout: Layout, example: Example) -> Verdict:
    points, streams = _points(example, function.integer), Streams(0, np.arange(_POINTS)).state
    in_python = _Interpreter(function, layout, example.path, _LINES)
    expected = {k: in_python(points[k], streams[:, k]) for k in range(_POINTS) if in_python.lines > 0}
    finite = lambda x: isinstance(x, np.ndarray) and bool(np.isfinite(x).all())
    kept = [
        k for k, x in expected.items() if finite(x) or isinstance(x, Exception) and not isinstance(x, ArithmeticError)
    ]
    if not kept:
        return Verdict()
    streams_kept, size = np.ascontiguousarray(streams[:, kept]), math.prod(function.shape)
    rows = _in_lanes(compiled, layout, example.path, streams_kept, points[kept], size=size)
    doubts = []
    for k, (_, doubt, *values) in zip(kept, rows, strict=True):
        right = expected[k]
        if isinstance(right, Exception):
            if not doubt and np.isfinite(values).all():
                return Verdict(f"it gave {checks.show(np.array(values))} where Python raises {right!r}")
            continue
        doubts.append(bool(doubt))
        if not doubt and not _close(np.array(values), right):
            nudged = points[k] * (1.0 if function.integer else 1 + 2e-14)
            again = _Interpreter(function, layout, example.path, 2 * _LINES)(nudged, streams[:, k], Way(nudged=True))
            if finite(again) and np.allclose(again, right, rtol=1e-9, atol=1e-12):
                return Verdict(f"it gave {checks.show(np.array(values))} where Python gives {checks.show(right)}")
    return Verdict(mostly_doubted=len(doubts) > 2 and all(doubts))
