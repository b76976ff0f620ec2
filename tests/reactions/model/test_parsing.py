"""Property tests of equations, expressions, and the other ways in which a tree is evaluated."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmc.engine.lanes.bytecode import Bytecode
from fastmc.engine.lanes.graph import REAL, Graph
from fastmc.reactions.model import parsing
from fastmc.reactions.model.expressions import OPERATIONS, Expr, Scope, number, text
from fastmc.reactions.model.intervals import Window

MANY = settings(max_examples=400)
ARITY = dict.fromkeys(OPERATIONS, 1) | dict.fromkeys("+ * / // ^ % min max < <= == != and or".split(), 2) | {"if": 3}
sides = st.dictionaries(st.sampled_from(["A", "B2", "e3", "β", "_x", "lambda"]), st.integers(1, 30), max_size=3)


def trees(ops):
    leaves = st.sampled_from([Expr("time"), Expr("time"), *map(number, [0, 1, 2, 3, 0.5, -1.5, 1e-3])])
    grow = lambda below: st.sampled_from(ops).flatmap(
        lambda op: st.tuples(*[below] * ARITY[op]).map(lambda args: Expr(op, *args))
    )
    return st.recursive(leaves, grow, max_leaves=8)


def value(tree, t):
    tree = tree.rewritten(lambda node: Expr("time") if node.op == "name" else node)
    with np.errstate(all="ignore"):
        return Scope(t, [], [])(tree)


@MANY
@given(
    sides,
    sides.filter(bool),
    st.sampled_from(["->", "→", "-->", "<->", "⇌"]),
    st.sampled_from(["", " ", " * "]),
    st.sampled_from(["", "0", "∅"]),
)
def test_equations(left, right, arrow, gap, empty):
    a, b = (
        " + ".join(f"{n}{gap}{name}" if n > 1 else name for name, n in side.items()) or empty for side in (left, right)
    )
    assert parsing.equation(f"{a}{arrow} {b}") == (left, right, arrow in ("<->", "⇌"))


@MANY
@given(trees(list(ARITY)), st.floats(0, 9))
def test_what_is_printed_reads_back(tree, t):
    again = parsing.expression("it", text(tree, lambda leaf: "t"))
    np.testing.assert_equal(value(again, np.float64(t)) + 0.0, value(tree, np.float64(t)) + 0.0)


@MANY
@given(st.text("at1.e+-*/^()<>=, !&|_'\"[]→\n", max_size=12) | st.text(max_size=8))
def test_any_text_is_read_or_refused(source):
    with suppress(ValueError):
        assert isinstance(parsing.expression("it", source), Expr)
    with suppress(ValueError):
        assert any(parsing.equation(source)[:2])


@pytest.mark.parametrize(("source", "expected"), [
    ("-2^2", -4), ("2**3^2", 512), ("2^-1 * 4", 2), ("8 / 4 / 2", 1), ("1 - 2 - 3", -4), ("7 // 2 + 7 % 4", 6),
    ("1 < 2 < 2", 0), ("not 1 > 2 && 3 >= 3", 1), ("1 if 0 else 2 if 0 else 3", 3), (".5e1 * -+1", -5),
    ("+".join(["1"] * 5000), 5000),
], ids=lambda x: str(x)[:20])  # fmt: skip
def test_precedence(source, expected):
    assert value(parsing.expression("it", source), 0.0) == expected


@pytest.mark.parametrize(
    "source", ["(" * 10**5 + "1" + ")" * 10**5, "-" * 10**5 + "1", "1" + "/1" * 10**5, "2^" * 999 + "2"], ids=range(4)
)
def test_deep_nesting_is_refused(source):
    with pytest.raises(ValueError, match="nested"):
        parsing.expression("it", source)


@MANY
@given(trees(list(ARITY)), st.floats(0, 9), st.sampled_from([1e-6, 0.1, 1, 7]))
def test_bounds_over_a_window_are_sound(tree, start, width):
    times = np.linspace(start, start + width, 200)
    if all(np.isfinite(value(node, times)).all() for node in tree.walk()):
        with np.errstate(all="ignore"):
            low, high = Window(Scope(times[0], [], []), times[0], times[-1])(tree)
        values = value(tree, times)
        slack = 1e-12 * (1 + abs(values))
        assert not np.any((values < low - slack) | (values > high + slack))


@MANY
@given(trees(list(ARITY)), st.floats(0, 9))
def test_the_interpreter_agrees_with_numpy(tree, t):
    graph = Graph()
    code = Bytecode(graph, 1, [[Scope(graph.input(0), [], [], lambda x: graph.convert(x, REAL))(tree)]])
    result = code.run(0, np.r_[t, code.initial[1:]])
    np.testing.assert_allclose(result, value(tree, np.float64(t)), rtol=1e-9, atol=1e-12)
