"""Functions of lane values that a graph holds as one node each.

Most of a step would be the same streams and polynomials. So they are recorded once, and the emitter expands them.
Their constants are compiled in, even where a user's function calls them.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from .graph import MANY, Graph, Value, picks
from .routine import Routine


@cache
def definition(function: Callable[..., Any], kinds: str) -> Routine:
    """What `function` computes from arguments of those kinds."""
    graph = Graph()
    inputs = [graph.input(k, kind) for k, kind in enumerate(kinds)]
    result = function(*inputs)
    return Routine(graph, inputs, [result] if type(result) is Value else result)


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
