"""Stores that need no mask, because a lane can put back what it has just read.

A masked store sends idle lanes to a spare row, so its address waits for the mask, and every later load waits for that
address. Where the mask itself comes from a load, as in `if not seen[k]: seen[k] = True`, the turns of a loop
cannot overlap.
"""

from functools import lru_cache

from . import buffers
from .graph import FLAG, Graph, Value, where
from .routine import Routine, rewrite


@lru_cache(maxsize=64)
def unmasked(routine: Routine) -> Routine | None:
    """None if it has no such store."""
    nodes, graph = routine.nodes, Graph()
    read = {(kind, *operands) for op, kind, operands, _ in nodes if op == "load"}
    stores = {
        k
        for k, (op, _, operands, _) in enumerate(nodes)
        if op == "store" and nodes[operands[3]].op != "literal" and (nodes[operands[2]].kind, *operands[:2]) in read
    }
    if not stores or routine.is_one_path:
        return None

    def put_back(memory: Value, index: Value, value: Value, mask: Value) -> Value:
        kept = where(mask, value, buffers.load(memory, index, value.kind))
        return buffers.store(memory, index, kept, graph.convert(True, FLAG))

    values = rewrite(routine, graph, lambda k, operands: put_back(*operands) if k in stores else None)
    return Routine(graph, values[: len(routine.inputs)], [values[k] for k in routine.results])
