"""A function that calls itself. It is compiled once, as a routine of its own, and is passed its arguments as words."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

from ... import limits
from ...lanes import arena
from ...lanes.graph import FLAG, MEMORY, WORD, Graph, Value
from ...lanes.routine import Routine
from ..library import draws
from ..values import heap, integers, layouts, memory
from ..values.containers import Cell, Closure
from ..values.flow import Dead, Declined, Marker, current, evaluating
from ..values.plan import Slot

_DEEPEST = min(900, limits.room_for_recursion() // 512)  # calls inside one another; Python's own limit then decides
_RNG, _ITSELF, _CELL = Marker("rng"), Marker("the function itself"), Marker("a cell")
_SHARED = 7  # words that every call passes: the depth, the addresses of the control and the budget, and the stream
Body = Callable[[Closure, dict[str, Any]], Any]  # evaluates the function with those variables


class _Compiled(NamedTuple):
    routine: Routine
    first_parameter: int


def _passed(value: Any, function: Closure) -> Any:
    """What a call passes for a variable. A cell goes by its contents, and so cannot be assigned to."""
    if isinstance(value, Cell):
        return _CELL, _passed(value.contents, function)
    is_itself = isinstance(value, Closure) and value.code is function.code
    return _ITSELF if is_itself else _RNG if value is current().rng and value is not None else value


def _received(passed: dict[str, Any], function: Closure) -> tuple[Closure, dict[str, Any]]:
    cells = {name: Cell() for name, x in passed.items() if type(x) is tuple and len(x) == 2 and x[0] is _CELL}
    itself = replace(function, cells=tuple(cells.get(name, passed[name]) for name in function.code.co_freevars))
    real = lambda x: itself if x is _ITSELF else current().rng if x is _RNG else x
    for name, cell in cells.items():
        cell.initial, cell.frozen = real(passed[name][1]), True
    return itself, {name: cells.get(name) or real(x) for name, x in passed.items()}


def _stream() -> list[Value]:
    flow = current()
    return [integers.constant(0)] * 4 if flow.rng is None else draws.state_of(flow.rng)


def _compiled(function: Closure, names: list[str], key: Hashable, body: Body) -> _Compiled:
    outer, graph = current(), Graph()
    taken, given = outer.plan.procedures[key]
    words = [graph.input(1 + k, WORD) for k in range(_SHARED + layouts.width_of(taken))]
    depth, control_at, budget_at, *stream = words[:_SHARED]
    flow = outer.for_procedure(graph, control_at, key, depth)
    with evaluating(flow):
        flow.arena = memory.ArenaBlock(graph.input(0, MEMORY))
        if outer.rng is not None:
            draws.start_drawing(stream, budget_at)
        result: list[Value] = []
        try:
            passed = layouts.value_from(taken, lambda k: words[_SHARED + k])
            result = layouts.words_for(given, body(*_received(dict(zip(names, passed, strict=True)), function)))
        except Dead:
            pass  # every lane is in doubt
        result += [integers.constant(0)] * (layouts.width_of(given) - len(result))
        outputs = [flow.arena.latest(flow.scope), graph.convert(flow.scope.doubt, WORD), *_stream(), *result]
    routine = Routine(graph, [flow.arena.initial, *words], outputs)
    outer.graph.keep += graph.keep[1:]
    slots = [outer.graph.reserve([value], kind) for value, kind in map(graph.reserved, routine.slots)]
    return _Compiled(routine, slots[0] if slots else 0)


def call(function: Closure, variables: dict[str, Any], body: Body) -> Any:
    flow = current()
    key = id(function.code), flow.is_catching
    if flow.shuffled.copies or key in flow.procedures[:-1] or function.code in flow.cached:
        raise Declined("it calls itself in a way that has no compiled form")
    taken, given = flow.plan.procedures.setdefault(key, (Slot(), Slot()))
    arguments = layouts.words_for(taken, tuple(_passed(value, function) for value in variables.values()))
    compiled = None
    if key not in flow.procedures:
        if key not in flow.memo:
            flow.memo[key] = _compiled(function, list(variables), key, body)
        compiled = flow.memo[key]
    flow.doubt(flow.depth >= _DEEPEST)
    operands = [flow.depth + 1, flow.control_at, flow.budget_at, *_stream(), *arguments]
    block, mask = memory.arena_block(), heap.mask_here() & flow.wanted()
    flow.scope.memory[block], doubt, *words = arena.recur(
        block.latest(flow.scope), mask, operands, 5 + layouts.width_of(given), compiled
    )
    block.version += 1
    flow.doubt(flow.graph.convert(doubt, FLAG))
    if flow.rng is not None:
        draws.set_state(flow.rng, [integers.select(mask, *pair) for pair in zip(words[:4], _stream(), strict=True)])
    return layouts.value_from(given, lambda k: words[4 + k])
