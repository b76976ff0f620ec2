"""Calls of a function on points so long that they stay in memory. Its code then does not grow with their length."""

import math

import numpy as np

from ...plain_draws import generator as twin
from ..control import Control, Note
from ..draws import generator
from ..lanes.graph import FLAG, WORD, Graph, address_of
from ..lanes.program import Program
from .calling import Call, Layout
from .functions import UserFunction


def _addresses(rows: np.ndarray) -> np.ndarray:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows), dtype=np.uint64)


class InMemory:
    """Raises `Declined` if the function does not run in lanes."""

    def __init__(self, function: UserFunction, shapes: tuple[tuple[int, ...], ...], control: Control) -> None:
        self._function, self._shapes = function, shapes
        self._compiled = compiled = function.checked_in_lanes(Layout(function.may_draw, shapes, fetched=True))
        graph = Graph(control)
        path, *words = [graph.input(row, WORD) for row in range(7 + len(shapes))]
        stream, room, points = words[:4], words[4:6], words[6:]
        stream = [*stream, address_of(graph, generator.budget(2**62, False))] if function.may_draw else []
        entries = [address for address in points for _ in range(2)]  # no gradient goes to the second
        result = compiled(Call(graph.convert(True, FLAG), path, stream, entries, room))
        self._program = Program(graph, [result.doubt, result.entries[0], *result.stream])
        control.notes.append(Note(function.name, None, compiled.effort, True))

    def __call__(self, paths: np.ndarray, streams: np.ndarray, *points: np.ndarray) -> np.ndarray:
        """A row for each path, from its row of each point. A function that draws advances `streams`."""
        function, points = self._function, tuple(np.ascontiguousarray(x, float) for x in points)
        results = np.empty((len(paths) + 1, math.prod(function.shape)))  # the last row is spare
        room = _addresses(results)
        given = [paths.astype(np.uint64), *streams, room[:-1], np.full(len(paths), room[-1]), *map(_addresses, points)]
        doubts, values, *after = self._program.map(np.array(given))
        results = results[:-1] if self._compiled.deposits else values[:, None]
        before = streams.copy()
        streams[: len(after)] = np.array(after).view(np.uint64).reshape(-1, len(paths))
        for k in np.flatnonzero(doubts):
            inputs = [x[k].reshape(shape) for x, shape in zip(points, self._shapes, strict=True)]
            rng = [twin.Generator(before[:, k], 2**62)] * function.may_draw
            results[k] = function.at(int(paths[k]), *rng, *inputs).ravel()
            streams[:, k] = rng[0].latest.state if rng else before[:, k]
        return results
