"""Loops in a graph.

A loop is one node, with the meaning that it would have for a single lane:

    carried = initial
    while condition(carried):
        carried = following(carried)

Its results are the carried values at the end. The nodes inside it are those that depend on its "carried" and "alive"
leaves. Lanes that have ended run on as garbage, which keeps a counter that all lanes share a scalar, so whatever has
an effect must be masked by `alive`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .graph import FLAG, MANY, WORD, Graph, Value

CONTROLS = 3  # a loop's operands are its entry, condition and wanted flags, the initial values, and the following ones


class LoopDetail(NamedTuple):
    number: int
    captured: tuple[bool, ...]  # for each result, whether it must be set aside when its lane ends


class Loop:
    """A loop as it is being written. Only the lanes in `entry` run it, and only they get meaningful results."""

    def __init__(self, entry: Value) -> None:
        self.graph: Graph = entry.graph
        self.number, self.entry = next(self.graph.serials), entry
        self.alive = self.graph.add("alive", FLAG, (), self.number)
        self.carried: list[Value] = []
        self._captured: list[bool] = []
        self._initial: dict[int, Value] = {}
        self._following: dict[int, Value] = {}

    def carry(self, initial: Value, shared: bool = False) -> Value:
        """The result of one that is `shared` is its value when the last lane has ended, and not when its own did."""
        self._captured.append(not shared)
        value = self.graph.add("carried", initial.kind, (), (self.number, len(self.carried)))
        self.carried.append(value)
        self._initial[value.index], self._following[value.index] = initial, value
        return value

    def still_going(self) -> Value:
        """For the lanes that entered, `alive`. It is a constant if they all end together."""
        return self.graph.add("still going", FLAG, (self.alive.index, self.entry.index))

    def follow(self, carried: Value, following: Any) -> None:
        self._following[carried.index] = self.graph.convert(following, carried.kind)

    def close(self, condition: Value, wanted: Any = True) -> dict[int, Value]:
        """The results, by the nodes of the carried values. It ends soon after no living lane is `wanted`."""
        operands = [self.entry, condition, self.graph.convert(wanted, FLAG)]
        operands += [*self._initial.values(), *self._following.values()]
        detail = LoopDetail(self.number, tuple(self._captured))
        node = self.graph.add("loop", MANY, tuple(value.index for value in operands), detail)
        first_alike: dict[tuple[int, int, bool], int] = {}  # as the copies that two ways out keep of one variable are
        results = {}
        for k, value in enumerate(self.carried):
            course = self._initial[value.index].index, self._following[value.index].index, self._captured[k]
            results[value.index] = self.graph.add("pick", value.kind, (node.index,), first_alike.setdefault(course, k))
        return results


def repeat(
    entry: Value, initial: Sequence[Value], condition: Callable[..., Value], body: Callable[..., Sequence[Any]]
) -> list[Value]:
    """A loop without effects, whose condition and body are functions of the carried values."""
    loop = Loop(entry)
    carried = [loop.carry(value) for value in initial]
    test = condition(*carried)
    for value, following in zip(carried, body(*carried), strict=True):
        loop.follow(value, following)
    return list(loop.close(test).values())


def fold(entry: Value, start: Any, stop: Any, initial: Value, body: Callable[[Value, Value], Value]) -> Value:
    """`value = body(k, value)` for k in `range(start, stop)`. All lanes share the range, and run if any has `entry`."""
    loop = Loop(entry)
    k, value = loop.carry(entry.graph.convert(start, WORD), shared=True), loop.carry(initial)
    loop.follow(value, body(k, value))
    loop.follow(k, k + 1)
    return loop.close(k < stop)[value.index]


def stopped(control: Value, alive: Value) -> Value:
    """Whether the run whose `Control` is at that address has been stopped, read afresh in each turn of a loop."""
    return control.graph.add("stopped", FLAG, (control.index, alive.index))
