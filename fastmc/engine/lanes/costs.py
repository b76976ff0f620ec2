"""What each node expands to, and so roughly how long a graph takes to run and to compile."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from . import special, vmath
from .composite import definition
from .graph import Node, Value, entry, small_word
from .operations import OPERATIONS
from .routine import Routine


def _item(address: Value, place: Value) -> Value:
    return entry(address, small_word(place))


FORMULAS = vmath.DEFINITIONS | special.DEFINITIONS | {"item": _item}


def expansion(nodes: Sequence[Node], op: str, operands: tuple[int, ...], detail: Any) -> Routine | None:
    """What a node expands to, if it is a whole function and not one instruction."""
    if op == "routine":
        return detail[0]
    function = detail if op == "composite" else FORMULAS.get(op)
    return function and definition(function, "".join([nodes[operand].kind for operand in operands]))


def cost(nodes: Sequence[Node], among: int | Iterable[int] = 0) -> int:
    """Roughly how many instructions some nodes become: those with these indices, or all from this one on."""
    total = 0
    for index in range(among, len(nodes)) if isinstance(among, int) else among:
        op, _, operands, detail = nodes[index]
        if whole := expansion(nodes, op, operands, detail):
            total += cost(whole.nodes) if op == "routine" else _cost_of(whole)
        else:
            total += cost(detail[1].nodes) if op == "recur" and detail[1] else OPERATIONS[op].cost
    return total


def has_slow_steps(nodes: Sequence[Node]) -> bool:
    """Whether some instruction takes long to give its result, so that other registers' work could fill the wait."""
    for op, _, operands, detail in nodes:
        whole = expansion(nodes, op, operands, detail)
        if OPERATIONS[op].is_slow or (whole and has_slow_steps(whole.nodes)):
            return True
    return False


def bulk(nodes: Sequence[Node], start: int = 0) -> int:
    """Like `cost`, for the time that compiling takes, to which each loop adds much."""
    return cost(nodes, start) + 100 * sum(node.op == "loop" for node in nodes[start:])


@cache
def _cost_of(routine: Routine) -> int:
    return cost(routine.nodes)
