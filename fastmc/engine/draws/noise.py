"""Normals drawn ahead of the steps that use them.

A path's normals are the Box-Muller pairs of its words, in order. Words are drawn across lanes and then transformed
across lanes and time together, so that one path fills the vector registers as well as many do.
"""

from typing import Any

from ..lanes import jit, vectors
from ..lanes.graph import WORD, Graph
from ..lanes.program import Source, built_in
from .variates import Draws, normal_pair

SLACK = 40  # words that whole registers may reach beyond the end of a plane
_NATIVE = vectors.vector_width()


@built_in
def _word_pairs() -> Source:
    graph = Graph()
    draws = Draws([graph.state(row, WORD) for row in range(4)])
    return Source.of(graph, [draws.word(), draws.word()], dict(enumerate(draws.state)))


@built_in
def _normal_pairs() -> Source:
    graph = Graph()
    return Source.of(graph, normal_pair(graph.input(0, WORD), graph.input(1, WORD)))


@jit.inline
def pitch_of(lanes: int) -> int:
    """The distance between a lane's pairs. Rows narrower than a register are packed: each store overwrites spill."""
    return lanes if lanes < _NATIVE else (lanes + _NATIVE - 1) & -_NATIVE


@jit.inline
def draw(state: int, buffer: int, lanes: int, pairs: int, plane: int) -> Any:
    """Put the first of each pair at `buffer[pair * pitch + lane]`, and the second `plane` further on."""
    pitch = pitch_of(lanes)
    _word_pairs(0, (state, 0, buffer, 0), lanes, pairs, (plane, pitch, 0))
    _normal_pairs(0, (0, buffer, buffer, 0), pairs * pitch, 1, (plane, 0, 0))
