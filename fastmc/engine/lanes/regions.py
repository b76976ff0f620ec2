"""Nested regions: which nodes run inside each branch and each loop, and in what order.

A graph says only what depends on what. This pass makes a structured program of it, which the emitter and the printer
both follow. A node is placed in the outermost region that is sure to need it.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from .branching import Branch, Guard, Literal, Scheduler, guards_of
from .costs import cost
from .loops import CONTROLS
from .routine import Routine, Structure


class Region(NamedTuple):
    steps: list[Step]
    results: Sequence[int]


class If(NamedTuple):
    """Steps of one path that are skipped unless a flag has some value. What they make is then 0."""

    literal: Literal
    steps: list[Step]


class When(NamedTuple):
    """A "when" node. Its region runs if any lane meets the condition."""

    node: int
    then: Region


class While(NamedTuple):
    """A "loop" node. Its arguments are its "carried" leaves, and after the test also "alive"."""

    node: int
    before: Region  # what does not change from turn to turn
    test: Region
    poll: Region | None  # whether the loop is still wanted, which is asked now and then
    turn: Region


Step = int | If | When | While


class _Placer:
    """`made` is the nodes that have a value at this point, and grows as nodes are placed."""

    def __init__(self, structure: Structure, guards: Sequence[Guard], made: Collection[int], decided: Guard) -> None:
        self._structure, self._guards, self.made, self._decided = structure, guards, set(made), decided

    def _inner(self) -> _Placer:
        """For a region whose values are of no use after it."""
        return _Placer(self._structure, self._guards, self.made, self._decided)

    def region(self, results: Sequence[int]) -> Region:
        structure, needed, pending = self._structure, set(), list(results)
        while pending:
            if (index := pending.pop()) not in needed and index not in self.made:
                needed.add(index)
                pending += structure.before(index)
        order: Sequence[int | Branch] = sorted(needed)
        if self._guards:
            scheduler = Scheduler(structure.nodes, self._guards, structure.reads, partial(cost, structure.nodes))
            testable = (needed | self.made) - {flag for flag, _ in self._decided}
            order = scheduler.schedule(sorted(needed), testable)
        return Region(list(map(self._step, order)), results)

    def _step(self, item: int | Branch) -> Step:
        if isinstance(item, Branch):
            outside, self._decided = self._decided, self._decided | {item.literal}
            steps, self._decided = list(map(self._step, item.body)), outside
            return If(item.literal, steps)
        op, _, operands, _ = self._structure.nodes[item]
        step: Step = item
        if op == "when":
            step = When(item, self._inner().region(operands[len(operands) // 2 + 1 :]))
        elif op == "loop":
            step = self._inner()._loop(item)
        self.made.add(item)
        return step

    def _loop(self, index: int) -> While:
        nodes, leaves = self._structure.nodes, self._structure.leaves
        _, _, operands, (number, captured) = nodes[index]
        _, condition, wanted = operands[:CONTROLS]
        before = self.region(self._structure.invariants(index))
        self.made.update(leaves.get(("carried", (number, k)), index) for k in range(len(captured)))
        test = self.region([condition])
        self.made.add(leaves.get(("alive", number), index))
        poll = None if nodes[wanted].op == "literal" else self._inner().region([wanted])
        return While(index, before, test, poll, self.region(operands[CONTROLS + len(captured) :]))


def region_for(structure: Structure, results: Sequence[int], made: Collection[int]) -> Region:
    """What the results need, beyond the nodes that have been made."""
    return _Placer(structure, (), made, frozenset()).region(results)


@lru_cache(maxsize=256)
def body_of(routine: Routine, alone: bool = False) -> Region:
    """Its arguments are the routine's inputs. It may branch freely for a path that is `alone`, as on an arena."""
    branches = alone or routine.has_arena
    guards = guards_of(routine.nodes, routine.results, routine.structure.within) if branches else ()
    return _Placer(routine.structure, guards, routine.inputs, frozenset()).region(routine.results)
