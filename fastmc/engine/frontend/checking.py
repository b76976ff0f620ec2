"""A net under the compilers: each new compilation is compared with the interpreter on a few calls."""

import gc
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from ...reference import generator as twin
from ...reference.streams import Streams
from .. import checks
from ..control import Control
from ..draws import generator
from ..lanes.graph import FLAG, WORD, Graph, address_of, small_real
from ..lanes.program import Program
from .calling import Call, Compiled, Layout
from .deferring import arguments_from
from .interpreted import Interpreted

_POINTS, _SECONDS, _DRAWS = 8, 0.1, 50_000
_COMPILED_SECONDS = 2.0
_LIBRARIES = {"fastmc", "numpy", "scipy", "pandas", *sys.stdlib_module_names}


class Example(NamedTuple):
    """A call that the run makes."""

    path: int
    inputs: list[Any]  # other than `rng`


class Verdict(NamedTuple):
    disagreement: str = ""
    mostly_doubted: bool = False


class _OutOfTime(BaseException):
    pass


class _Nudged(twin.Generator):
    """Its draws are off by a few roundings, which shows whether a function magnifies those."""

    def _uniform(self) -> float:
        return super()._uniform() * (1 - 2e-14)

    def _normal(self) -> float:
        return super()._normal() * (1 - 2e-14)

    def _exponential(self) -> float:
        return super()._exponential() * (1 - 2e-14)


@contextmanager
def _until(deadline: float) -> Iterator[None]:
    """Interrupt the user's Python at the deadline, as an input that no run would give may never let it end."""

    def watch(frame: FrameType, event: str, _: Any) -> Any:
        if time.perf_counter() > deadline:
            raise _OutOfTime
        return watch

    def begin(frame: FrameType, event: str, arg: Any) -> Any:
        return None if str(frame.f_globals.get("__name__")).partition(".")[0] in _LIBRARIES else watch

    before, collecting = sys.gettrace(), gc.isenabled()
    gc.disable()  # a finaliser would swallow the interruption, and end the watch
    sys.settrace(begin)
    try:
        yield
    finally:
        sys.settrace(before)
        if collecting:
            gc.enable()


def _in_python(function: Interpreted, layout: Layout, path: int, entries: np.ndarray, rng: Any, deadline: float) -> Any:
    """The result or the exception, or None if it takes too long."""
    try:
        with _until(deadline):
            return function.at(path, *[rng] * layout.draws, *arguments_from(entries, layout)).astype(float).ravel()
    except (_OutOfTime, twin.OutOfDraws):
        return None
    except Exception as error:
        return error


def _in_lanes(
    compiled: Compiled, layout: Layout, path: int, streams: np.ndarray, entries: np.ndarray, brief: bool = False
) -> np.ndarray:
    """A row for each call: its stream's count, whether it is in doubt, and its result."""
    control = Control()
    graph = Graph(control)
    words = [graph.input(k, WORD) for k in range(4)]
    stream = [*words, address_of(graph, generator.budget(0 if brief else 2 * _DRAWS, False))] if layout.draws else []
    inputs = [graph.input(4 + k) for k in range(entries.shape[1])]
    result = compiled(Call(graph.convert(True, FLAG), graph.parameter(path, WORD), stream, inputs))
    count = small_real(result.stream[3]) if layout.draws else 0.0
    program = Program(graph, [count, result.doubt, *result.entries], rough=True)
    timer = threading.Timer(_SECONDS if brief else _COMPILED_SECONDS, control.stop)
    timer.start()
    try:
        return program.map(np.concatenate([streams.view(float), entries.T])).T
    finally:
        timer.cancel()
        timer.join()


def draws_of_trials(compiled: Compiled, n: int) -> np.ndarray:
    """How many draws each of some trials makes, up to a few thousand. The code is that of its check."""
    return _in_lanes(compiled, Layout(True, ()), 0, Streams(0, np.arange(n)).state, np.empty((n, 0)), True)[:, 0] - 1


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.allclose(a, b, rtol=1e-6, atol=1e-9 * max(np.abs(b).max(), 1.0)))


def _points(example: Example, whole: bool) -> np.ndarray:
    """The example's inputs, and others near them."""
    entries = np.concatenate([[], *map(np.ravel, example.inputs)])
    wobble = np.sin(np.arange(_POINTS)[:, None] * (1.0 + np.arange(len(entries))) ** 1.5)
    return entries + (0.0 if whole else 0.2) * wobble * (np.abs(entries) + 0.1)


def compare(function: Interpreted, compiled: Compiled, layout: Layout, example: Example) -> Verdict:
    points, streams = _points(example, function.integer), Streams(0, np.arange(_POINTS)).state
    deadline, expected = time.perf_counter() + _SECONDS, {}
    for k in range(_POINTS):
        if time.perf_counter() < deadline:
            expected[k] = _in_python(
                function, layout, example.path, points[k], twin.Generator(streams[:, k], _DRAWS), deadline
            )
    finite = lambda x: isinstance(x, np.ndarray) and bool(np.isfinite(x).all())
    kept = [
        k for k, x in expected.items() if finite(x) or isinstance(x, Exception) and not isinstance(x, ArithmeticError)
    ]
    if not kept:
        return Verdict()
    rows = _in_lanes(compiled, layout, example.path, np.ascontiguousarray(streams[:, kept]), points[kept])
    doubts = []
    for k, (_, doubt, *values) in zip(kept, rows, strict=True):
        right = expected[k]
        if isinstance(right, Exception):
            if not doubt and np.isfinite(values).all():
                return Verdict(f"it gave {checks.show(np.array(values))} where Python raises {right!r}")
            continue
        doubts.append(bool(doubt))
        if not doubt and not _close(np.array(values), right):
            nudged = points[k] * (1.0 if function.integer else 1 + 2e-14), _Nudged(streams[:, k], _DRAWS)
            again = _in_python(function, layout, example.path, *nudged, time.perf_counter() + 2 * _SECONDS)
            if finite(again) and np.allclose(again, right, rtol=1e-9, atol=1e-12):
                return Verdict(f"it gave {checks.show(np.array(values))} where Python gives {checks.show(right)}")
    return Verdict(mostly_doubted=len(doubts) > 2 and all(doubts))
