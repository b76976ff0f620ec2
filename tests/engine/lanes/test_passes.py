"""Each pass by itself, on a small routine, against its printed result."""

from inspect import cleandoc

from fastmc.engine.lanes import arena, buffers, costs, emit, formulas
from fastmc.engine.lanes.derivatives.reverse import with_gradient
from fastmc.engine.lanes.derivatives.rules import RULES
from fastmc.engine.lanes.derivatives.scipy_rules import SLOPES
from fastmc.engine.lanes.graph import FLAG, REAL, WORD, Graph, apply, sqrt, when, where
from fastmc.engine.lanes.listing import show
from fastmc.engine.lanes.operations import OPERATIONS, Derivative, Lowering
from fastmc.engine.lanes.pausing import pausing
from fastmc.engine.lanes.routine import Routine, rewrite
from fastmc.engine.lanes.unmasking import unmasked

from .test_listing import doubling


def routine_of(function):
    graph = Graph()
    inputs = [graph.input(0, FLAG), graph.input(1)]
    return Routine(graph, inputs, [function(*inputs)])


def test_the_table_says_where_each_operation_is_lowered_and_differentiated():
    having = lambda field, value: {op for op, row in OPERATIONS.items() if getattr(row, field) is value}
    assert having("lowering", Lowering.FORMULA) == {*costs.FORMULAS, "composite", "routine"}
    assert all(hasattr(emit.Emitter, "_" + op.replace(" ", "_")) for op in having("lowering", Lowering.OWN))
    assert having("derivative", Derivative.RULE) == {*RULES, "scipy"} and set(SLOPES) == {*formulas._IN_SCIPY, "beta"}
    assert all(len(rules) == OPERATIONS[op].arity for op, rules in RULES.items())


def test_a_branch_holds_only_what_nothing_else_needs():
    assert show(routine_of(lambda b, x: when(~~b, [sqrt(x + 1.0)], [x + 1.0])[0])) == cleandoc("""
        routine(b0, x1):
          x2 = x1 + 1.0
          x3 = x2, or where b0:
            x4 = sqrt(x2)
            give x4
          return x3
    """)


def test_one_path_skips_a_dear_side_of_a_select():
    def function(b, x):
        is_low = x < buffers.load(arena.arena(b), b.graph.convert(3, WORD), REAL)
        return where(is_low, apply("exp", x), -x)

    assert show(routine_of(function)) == cleandoc("""
        routine(b0, x1):
          m2 = arena(b0)
          x3 = load(m2, 3)
          b4 = x1 < x3
          if b4:
            x5 = exp(x1)
          x6 = neg(x1)
          x7 = select(b4, x5, x6)
          return x7
    """)


def test_rewriting_replaces_what_the_rule_gives():
    plain, graph = doubling(), Graph()
    values = rewrite(plain, graph, lambda k, given: given[0] + given[0] if plain.nodes[k].op == "mul" else None)
    rewritten = Routine(graph, values[:2], [values[k] for k in plain.results])
    assert show(rewritten) == show(plain).replace("x3 * 2.0", "x3 + x3") != show(plain)


def test_pausing_counts_turns_and_gives_what_it_holds():
    assert show(pausing(doubling()).routine) == cleandoc("""
        routine(b0, x1, n2, b3, x4):
          x5 = select(b3, x4, x1)
          x6, _, n7 = loop 0 if b0, from x8 = x5, n9 = 0, _ = 0:
            b10 = x8 < 10.0
            b11 = n9 < n2
            b12 = b10 & b11
            leave unless b12
            x13 = x8 * 2.0
            n14 = n9 + 1
            again with x13, n14, n14
          b15 = n7 == n2
          x16 = x6 - x1
          return x16, b15, x6
    """)


def test_a_store_puts_back_what_was_read_in_place_of_its_mask():
    def marking(active, x):
        memory, place = buffers.buffer(active, 4), x.graph.convert(x, WORD)
        stored = buffers.store(memory, place, x, buffers.load(memory, place, REAL) < x)
        return buffers.load(stored, x.graph.convert(0, WORD), REAL)

    assert show(unmasked(routine_of(marking))) == cleandoc("""
        routine(b0, x1):
          m2 = buffer(b0)
          n3 = convert(x1)
          x4 = load(m2, n3)
          b5 = x4 < x1
          x6 = select(b5, x1, x4)
          m7 = store(m2, n3, x6, True)
          x8 = load(m7, 0)
          return x8
    """)


def test_the_reverse_sweep_uses_the_forward_values():
    assert show(with_gradient(routine_of(lambda _, x: x * apply("exp", x)), [0], [1])) == cleandoc("""
        routine(b0, x1):
          x2 = exp(x1)
          x3 = x1 * x2
          x4 = 1.0 * x2
          x5 = 1.0 * x1
          x6 = x5 * x2
          x7 = x4 + x6
          return x3, False, 0.0, x7
    """)
