"""Real branches for code that runs one path at a time.

A graph has no branches: every node is worked out, and selects and masks choose among the results. A node's *guard* is
the flags that must hold for its value to matter. Nodes that share a flag are skipped together when it does not hold.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from .graph import FLAG, MEMORY, Node
from .loops import CONTROLS
from .operations import OPERATIONS

Literal = tuple[int, bool]  # a node that is a flag, and the value that it must have
Guard = frozenset[Literal]
_MASK_AT = {"store": 3, "helper": 1, "recur": 1, "reserve": 2, "loop": 0}  # the operand without which it has no effect
_NEEDS_SOUND_OPERANDS = ("lookup", "item", "neighbours", "sdiv", "loop", "when")  # which a skipped node does not give
_WORTH_A_BRANCH = 20  # instructions, since a branch on a random flag is often mispredicted
_MOST_LITERALS = 40  # of a guard
_NOTHING: Guard = frozenset()


class Branch(NamedTuple):
    literal: Literal
    body: list[int | Branch]


def _implications(nodes: Sequence[Node]) -> dict[Literal, Guard]:
    """For each value of each flag, literals that then all hold."""
    implied: dict[Literal, Guard] = {}
    for index, (op, kind, operands, _) in enumerate(nodes):
        for value in (True, False) if kind == FLAG else ():
            if op == ("and" if value else "or"):
                found = implied[operands[0], value] | implied[operands[1], value]
            elif op == "xor" and nodes[operands[1]].stands_for("literal", True):
                found = implied[operands[0], not value]
            else:
                found = _NOTHING if op in ("literal", "alive", "still going") else frozenset([(index, value)])
            implied[index, value] = found if len(found) <= _MOST_LITERALS else frozenset([(index, value)])
    return implied


def guards_of(nodes: Sequence[Node], roots: Sequence[int], within: Sequence[frozenset[int]]) -> list[Guard]:
    """`within` gives the loops around each node."""
    implied = _implications(nodes)
    guards: list[Guard | None] = [None] * len(nodes)

    def need(index: int, guard: Guard) -> None:
        earlier = guards[index]
        guards[index] = guard if earlier is None else earlier & guard

    for root in roots:
        need(root, _NOTHING)
    for index in range(len(nodes) - 1, -1, -1):
        op, kind, operands, _ = nodes[index]
        guard = guards[index] or _NOTHING
        if op in _MASK_AT:
            guard = implied[operands[_MASK_AT[op]], True]
        elif kind == MEMORY or op == "deposit":
            guard = _NOTHING
        guard = frozenset(each for each in guard if each[0] < index and within[each[0]] <= within[index])
        uses = [guard] * len(operands)
        if op in ("select", "when"):
            yes, no, half = implied[operands[0], True], implied[operands[0], False], len(operands) // 2
            first, second = (yes, no) if op == "select" else (no, yes)
            uses[1:] = [guard | first] * half + [guard | second] * half
        elif op == "and" and kind == FLAG:  # the outer condition comes first. If it is skipped it is false, rightly
            uses[1] = guard = guard | implied[operands[0], True]
        elif op in _MASK_AT:
            uses[_MASK_AT[op]] = _NOTHING
            if op == "loop":
                following = (len(operands) + CONTROLS) // 2
                uses = [each if CONTROLS <= k < following else _NOTHING for k, each in enumerate(uses)]
        guards[index] = guard
        for operand, use in zip(operands, uses, strict=True):
            need(operand, use)
    return [guard or _NOTHING for guard in guards]


class Scheduler:
    """Orders some nodes so that those which share a literal are together, as far as their loads and stores allow."""

    def __init__(
        self,
        nodes: Sequence[Node],
        guards: Sequence[Guard],
        operands_of: Callable[[int], Sequence[int]],
        cost: Callable[[list[int]], int],
    ) -> None:
        self._nodes, self._guards, self._operands_of, self._cost = nodes, guards, operands_of, cost

    def schedule(self, order: list[int], testable: Collection[int], decided: Guard = _NOTHING) -> list[int | Branch]:
        """Only the `testable` flags may be branched on."""
        plan: list[int | Branch] = []
        pending = order[::-1]
        while pending:
            literals = [each for each in self._guards[pending[-1]] - decided if each[0] in testable]
            if not literals:
                plan.append(pending.pop())
                continue
            literal = min(literals)
            before, group = self._group(pending, literal)
            plan += self.schedule(before, testable, decided)
            body = self.schedule(group, testable, decided | {literal})
            is_needed = any(self._nodes[index].op in _NEEDS_SOUND_OPERANDS for index in group)
            plan += [Branch(literal, body)] if is_needed or self._cost(group) >= _WORTH_A_BRANCH else body
        return plan

    def _group(self, pending: list[int], literal: Literal) -> tuple[list[int], list[int]]:
        """Take the next nodes that have the literal, and those among them that can come first instead."""
        before: list[int] = []
        group: dict[int, None] = {}
        after: dict[int, None] = {}
        last = max(index for index in pending if literal in self._guards[index])
        while pending and pending[-1] <= last:
            index = pending[-1]
            has_literal = literal in self._guards[index]
            operands = [*self._operands_of(index), *[flag for flag, _ in self._guards[index]]]
            waits = any(operand in after for operand in operands)
            if waits if has_literal else OPERATIONS[self._nodes[index].op].is_ordered:
                break
            pending.pop()
            if has_literal:
                group[index] = None
            elif waits or any(operand in group for operand in operands):
                after[index] = None
            else:
                before.append(index)
        pending += reversed(after)
        return before, list(group)
