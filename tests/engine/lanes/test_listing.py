import math
from fractions import Fraction

import pytest

import fastmc as mc
from fastmc.engine.lanes import loops
from fastmc.engine.lanes.graph import FLAG, REAL, WORD, Graph, Node, Value
from fastmc.engine.lanes.listing import show, verify
from fastmc.engine.lanes.routine import Routine


def doubling(unused=False):
    graph = Graph()
    active, x = graph.input(0, FLAG), graph.input(1)
    if unused:
        x * 7.0 + graph.parameter(3.0)
    grown, _ = loops.repeat(active, [x, x + 1.0], lambda y, _: y < 10.0, lambda y, z: [y * 2.0, z * z])
    return Routine(graph, [active, x], [grown - x])


def test_a_loop_is_shown_as_a_block_without_what_it_carries_in_vain():
    assert show(doubling()).splitlines() == [
        "routine(b0, x1):",
        "  x2 = loop 0 if b0, from x3 = x1:",
        "    b4 = x3 < 10.0",
        "    leave unless b4",
        "    x5 = x3 * 2.0",
        "    again with x5",
        "  x6 = x2 - x1",
        "  return x6",
    ]


def test_dead_nodes_leave_no_trace():
    assert show(doubling(unused=True)) == show(doubling()) and doubling(unused=True) == doubling()


@pytest.mark.parametrize(
    ("node", "words"),
    [
        (Node("frobnicate", REAL, (1,), None), "no known operation"),
        (Node("add", REAL, (1,), None), "has 1 operands"),
        (Node("neg", REAL, (99,), None), "comes before an operand"),
        (Node("add", REAL, (0, 1), None), "kinds"),
        (Node("pick", REAL, (1,), 0), "picks"),
    ],
)
def test_a_malformed_node_is_found(node, words):
    verify(routine := doubling())
    routine.nodes.append(node)
    with pytest.raises(AssertionError, match=words):
        verify(routine)


def test_a_value_may_not_leave_its_loop():
    graph = Graph()
    active, n = graph.input(0, FLAG), graph.input(1, WORD)
    loop = loops.Loop(active)
    inside = loop.carry(n)
    loop.follow(inside, inside + 1)
    results = [*loop.close(inside < 3).values(), Value(graph, inside.index, WORD)]
    with pytest.raises(AssertionError, match="inside a loop"):
        verify(Routine(graph, [active, n], results))


def test_explain_lists_only_what_is_vectorised():
    assert "= exp(x3)  # assert" in mc.explain(lambda x: math.exp(x), 1.0).listing
    assert mc.explain(lambda x: float(Fraction(x)), 1.0).listing == ""
