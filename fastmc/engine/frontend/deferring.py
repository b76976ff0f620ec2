"""Leaving the rare to Python: a lane that is in doubt calls the interpreter, on the same inputs and the same stream."""

import ctypes
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...plain_draws import generator as twin
from ..control import Control
from ..lanes.graph import REAL, WORD, Graph, Value, call, entry, when
from .calling import Call, Layout, Result
from .interpreted import Interpreted
from .values import integers

_WORDS = ctypes.POINTER(ctypes.c_uint64)
_CALLBACK = ctypes.CFUNCTYPE(None, _WORDS, _WORDS, ctypes.c_int64, _WORDS)


def python_function(graph: Graph, function: Callable[[Any, Any, int, Any], None]) -> int:
    """An address for `graph.call`, which lasts as long as the graph's program."""
    graph.keep.append(callback := _CALLBACK(function))
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def arguments_from(entries: np.ndarray, layout: Layout) -> list[Any]:
    """The inputs other than `rng`, from their entries."""
    ends = np.cumsum([math.prod(shape) for shape in layout.shapes], dtype=int)
    return [part.reshape(shape) for part, shape in zip(np.split(entries, ends), layout.shapes, strict=False)]


class _Interpreter:
    """What compiled code calls. If the function raises, the result is NaN: the failure's replay raises it again."""

    def __init__(self, function: Interpreted, layout: Layout, control: Control, deposits: bool) -> None:
        self.function, self.layout, self.control = function, layout, control
        self.deposits = deposits
        self.n_inputs = 1 + 5 * layout.draws + sum(map(math.prod, layout.shapes))

    def __call__(self, inputs: Any, outputs: Any, stride: int, _: Any) -> None:
        started = time.perf_counter()
        words = [inputs[k * stride] for k in range(self.n_inputs)]
        values, stream = np.full(math.prod(self.function.shape), np.nan), words[1:5] * self.layout.draws
        try:
            if not self.control.stopped:
                self._answer(words, values, stream)
        except KeyboardInterrupt:
            self.control.stop()
        if self.deposits:
            ctypes.memmove(inputs[self.n_inputs * stride], values.ctypes.data, values.nbytes)
            values = np.array([0.0 if np.isfinite(values).all() else np.nan])
        for k, word in enumerate([*values.view(np.uint64).tolist(), *stream]):
            outputs[k * stride] = word
        self.control.interpreted[self.function.name] += time.perf_counter() - started

    def _answer(self, words: list[int], values: np.ndarray, stream: list[int]) -> None:
        entries = np.array(words[1 + 5 * self.layout.draws :], np.uint64).view(float)
        given = arguments_from(entries, self.layout)
        budget = ctypes.cast(words[5], _WORDS) if self.layout.draws else [1, 1]
        if self.layout.draws:
            given.insert(0, rng := twin.Generator(stream, budget[0] - 1, lambda: self.control.stopped))
        try:
            if self.layout.draws and stream[3] >= budget[0]:
                raise twin.OutOfDraws
            values[:] = self.function.at(words[0], *given).ravel()
        except (Exception, twin.OutOfDraws):
            budget[0] = budget[1]
        if self.layout.draws:
            stream[:] = rng.latest.state


def settled(function: Interpreted, layout: Layout, given: Call, result: Result, loops: bool) -> Sequence[Value]:
    """The entries of the result and the stream's state, from the interpreter where the compiled code is in doubt."""
    graph, doubt, operands = given.active.graph, result.doubt, given.operands
    if layout.draws and loops:  # the interpreter is told of a lane that has run out of draws, and fails it at once
        spent = ~integers.less(result.stream[3], entry(given.stream[4], graph.convert(0, WORD), WORD))
        operands[4] = when(spent, [result.stream[3]], [operands[4]])[0]
        doubt = doubt | spent
    compiled = [*result.entries, *result.stream]
    if graph.known(doubt.index) is False:
        return compiled
    address = python_function(graph, _Interpreter(function, layout, graph.control, bool(given.room)))
    doubted = doubt & given.active
    answers = call(
        address, (), doubted, [*operands, *given.room[:1]], REAL * len(result.entries) + WORD * len(result.stream)
    )
    return when(doubted, answers, compiled)
