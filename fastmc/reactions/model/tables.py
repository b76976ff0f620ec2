"""A network as tables, which run with nothing to compile: mass action is recognised, and the rest is bytecode."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ...engine.lanes.bytecode import Bytecode
from ...engine.lanes.graph import REAL, Graph
from .expressions import Expr, Scope, combined, number, small_power
from .intervals import Window
from .model import Model

TIMES = 3  # registers: the time, and the two ends of a window. The species and the parameters follow
VALUE, HIGHEST, LOWEST, PARTS = range(4)  # each reaction's parts of the bytecode


def monomial(law: Expr, timed: bool = False) -> tuple[Expr, list[tuple[int, int]]] | None:
    """c and the (species, offset) pairs such that the law is c·Π(count - offset), and is never negative if c is not.

    c depends on the time only if it may be `timed`.
    """
    constants, factors = [], []

    def split(node: Expr) -> bool:
        if not node.indices("species"):
            constants.append(node)
        elif node.op == "species":
            factors.append((node.value, 0))
        elif node.op == "*" or (power := small_power(node)):
            return all(map(split, node.args if node.op == "*" else node.args[:1] * (power or 1)))
        elif node.op == "/" and not node.args[1].indices("species"):
            constants.append(Expr("/", number(1), node.args[1]))
            return split(node.args[0])
        elif (
            [arg.op for arg in node.args] == ["species", "neg"]
            and node.op == "+"
            and node.args[1].args[0].op == "number"
        ):
            factors.append((node.args[0].value, node.args[1].args[0].value))
        else:
            return False
        return True

    if (law.timed and not timed) or not split(law):
        return None
    present = Counter(factors)
    if not all(offset == 0 or (offset > 0 and (i, offset - 1) in present) for i, offset in factors):
        return None
    return combined("*", constants), [(i, int(offset)) for i, offset in factors]


def _ragged(rows: list[Any], width: int = 1, dtype: Any = np.int64) -> tuple[np.ndarray, np.ndarray]:
    """Where each row begins, and all their entries."""
    entries = np.array([entry for row in rows for entry in row], dtype).reshape(-1, width)
    return np.cumsum([0, *map(len, rows)]), entries if width > 1 else entries.ravel()


class Tables(NamedTuple):
    factors_at: np.ndarray
    factors: np.ndarray  # species, offset
    changes_at: np.ndarray
    changes: np.ndarray  # species, change, and whether the law is signed
    readers_at: np.ndarray
    readers: np.ndarray  # the reactions whose rates depend on each species
    # The rest of a law is a constant, or if the reaction has code a function of the time or the counts. After the
    # reactions' parts comes one for each condition, and one for all the constants.
    code_at: np.ndarray
    code: np.ndarray
    constants: np.ndarray  # their registers
    exact_below: np.ndarray  # a count under this is followed exactly
    watched: np.ndarray  # whether a condition reads the species
    timed: np.ndarray  # the reactions that are


def fits(model: Model) -> bool:
    """Whether `tabulate` can take it."""
    follows_counts = any(condition.indices("species") for condition in model.curved)
    return not (model.custom or model.rules or follows_counts or any(c.delay for c in model.channels))


def _bytecode(model: Model, rests: list[Expr]) -> Bytecode:
    graph, n = Graph(), len(model.species)
    t, first, last, *inputs = (graph.input(k) for k in range(TIMES + n + len(model.parameter_names)))
    scope = Scope(t, inputs[:n], inputs[n:], lambda x: graph.convert(x, REAL))
    window, is_constant = Window(scope, first, last), lambda tree: not (tree.timed or tree.indices("species"))
    parts = [[] if is_constant(rest) else [x] for rest in rests for x in (scope(rest), *window(rest)[::-1])]
    constants = [scope(rest) if is_constant(rest) else 1.0 for rest in rests]
    return Bytecode(graph, TIMES + len(inputs), [*parts, *[[scope.holds(c)] for c in model.conditions], constants])


def tabulate(model: Model) -> tuple[Tables, Bytecode]:
    forms = [None if channel.signed else monomial(channel.law, timed=True) for channel in model.channels]
    readers: list[list[int]] = [[] for _ in model.species]
    exact_below, watched = np.ones(len(model.species)), np.zeros(len(model.species), np.int64)
    for j, (channel, form) in enumerate(zip(model.channels, forms, strict=True)):
        needs: list[tuple[int, float]] = list(channel.needs.items())
        needs += (
            [(i, offset + 1) for i, offset in form[1]]
            if form
            else [(i, math.inf) for i in channel.law.indices("species")]
        )
        for i, need in needs:
            exact_below[i] = max(exact_below[i], need)
        for i in {i for i, _ in needs}:
            readers[i].append(j)
    for condition in model.conditions:
        watched[condition.indices("species")] = True
    code = _bytecode(
        model, [form[0] if form else channel.law for channel, form in zip(model.channels, forms, strict=True)]
    )
    tables = Tables(
        *_ragged([form[1] if form else [] for form in forms], 2),
        *_ragged([[(i, n, channel.signed) for i, n in channel.changes.items()] for channel in model.channels], 3),
        *_ragged(readers),
        code.starts,
        code.code,
        code.places[-1].astype(np.int64),
        exact_below,
        watched,
        np.flatnonzero([channel.law.timed for channel in model.channels]).astype(np.int64),
    )
    return tables, code
