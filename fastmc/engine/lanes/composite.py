"""Functions of lane values that a graph holds as one node each.

Every run traces its step afresh, and most of a step would be the same streams and polynomials. So they are recorded
once, and the emitter expands them. Their constants are compiled in, even where a user's function calls them.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, NamedTuple

from .graph import MANY, Graph, Node, Value, picks


class Definition(NamedTuple):
    nodes: list[Node]  # the arguments come first
    results: list[int]
    kinds: str  # of the results


@cache
def definition(function: Callable[..., Any], kinds: str) -> Definition:
    """What `function` computes from arguments of those kinds."""
    graph = Graph()
    result = function(*[graph.input(k, kind) for k, kind in enumerate(kinds)])
    results = [result] if type(result) is Value else result
    return Definition(graph.nodes, [value.index for value in results], "".join(value.kind for value in results))


def composite(kinds: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Mark a function whose arguments have those kinds, and of which the first is a lane value."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def node(*args: Any) -> Any:
            graph, results = args[0].graph, definition(function, kinds).kinds
            operands = tuple([graph.convert(arg, kind).index for arg, kind in zip(args, kinds, strict=True)])
            made = graph.add("composite", results if len(results) == 1 else MANY, operands, function)
            return made if len(results) == 1 else picks(made, results)

        return node

    return decorate
