"""The nonzero derivatives of many formulas that each read few inputs, by the forward mode."""

from collections.abc import Sequence
from typing import NamedTuple

from ..graph import REAL, Value, where
from .rules import RULES


class _Site(NamedTuple):
    a: Value
    b: Value
    result: Value


def jacobian(results: Sequence[Value], inputs: Sequence[Value]) -> list[dict[int, Value]]:
    """For each result, its derivatives by the places of the inputs. The graph has no loops, memory or branches."""
    graph = results[0].graph
    slopes = {value.index: {k: graph.convert(1.0, REAL)} for k, value in enumerate(inputs)}
    for index, (op, kind, operands, _) in enumerate(graph.nodes[: max(value.index for value in results) + 1]):
        if kind != REAL or not any(operand in slopes for operand in operands):
            continue
        given = [Value(graph, operand, graph.nodes[operand].kind) for operand in operands]
        if op == "select":
            then, otherwise = (slopes.get(operand, {}) for operand in operands[1:])
            slopes[index] = {k: where(given[0], then.get(k, 0.0), otherwise.get(k, 0.0)) for k in then | otherwise}
            continue
        own, site = slopes.setdefault(index, {}), _Site(given[0], given[1 % len(given)], Value(graph, index, kind))
        for operand, rule in zip(operands, RULES.get(op, ()), strict=False):
            for k, slope in slopes.get(operand, {}).items() if rule else ():
                part = rule(slope, site)  # type: ignore[misc]
                own[k] = own[k] + part if k in own else part
    return [slopes.get(value.index, {}) for value in results]
