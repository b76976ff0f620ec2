"""The shape of a function's bytecode: its blocks, its loops, and which variables matter at each."""

from __future__ import annotations

import dis
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any

_JUMPS = frozenset([*dis.hasjrel, *dis.hasjabs])
GOTOS = ("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT")
_RAISES = ("RAISE_VARARGS", "RERAISE")
_ENDS = (*GOTOS, *_RAISES, "RETURN_VALUE", "RETURN_CONST")
_IDLE = ("NOP", "EXTENDED_ARG", "RESUME", "PRECALL", "NOT_TAKEN", "COPY_FREE_VARS", "CACHE")


@dataclass(eq=False)
class Block:
    """Instructions that run straight through. A loop is a block too: its first, with the rest as its `body`."""

    start: int
    instructions: list[dis.Instruction] = field(default_factory=list)
    following: Block | None = None  # where it falls through to
    target: Block | None = None  # where it jumps to
    handler: tuple[Block, int] | None = None  # where an exception goes, with the depth of the stack there
    live: frozenset[str] = frozenset()  # the variables that may be read before they are set again
    body: list[Block] | None = None
    raises: bool = False  # whether every way on from here does
    prints: bool = False

    @property
    def last(self) -> str:
        return self.instructions[-1].opname if self.instructions else ""

    @property
    def onward(self) -> list[Block]:
        return [block for block in (self.following, self.target) if block is not None]

    @property
    def successors(self) -> list[Block]:
        return self.onward if self.handler is None else [*self.onward, self.handler[0]]


def _protected(code: CodeType, instructions: list[dis.Instruction]) -> list[Any]:
    """The entries of the exception table that lead to an `except` or a `finally`. The others only tidy up."""
    pairs = zip(instructions, instructions[1:], strict=False)
    handlers = {a.offset for a, b in pairs if a.opname == "PUSH_EXC_INFO" and b.opname != "WITH_EXCEPT_START"}
    return [entry for entry in dis.Bytecode(code).exception_entries if entry.target in handlers]  # type: ignore[attr-defined]


def _blocks(code: CodeType) -> Block:
    """The first block. Blocks that only lead on are passed over, so `continue` adds no loop of its own."""
    instructions = list(dis.get_instructions(code))
    starts = {0, *[each.argval for each in instructions if each.opcode in _JUMPS]}
    for before, after in zip(instructions, instructions[1:], strict=False):
        if before.opcode in _JUMPS or before.opname in _ENDS or after.opname == "FOR_ITER":
            starts.add(after.offset)
    protected = _protected(code, instructions)
    starts.update(offset for entry in protected for offset in (entry.start, entry.end, entry.target))
    blocks = {start: Block(start) for start in sorted(starts)}
    block = blocks[0]
    for each in instructions[1:] if instructions[0].opname in _IDLE else instructions:
        if each.offset in blocks and each.offset:
            block.following = None if block.last in _ENDS else blocks[each.offset]
            block = blocks[each.offset]
        if each.opname not in _IDLE:
            block.instructions.append(each)
        if each.opcode in _JUMPS:
            block.target = blocks[each.argval]

    for entry in protected:
        for block in [block for start, block in blocks.items() if entry.start <= start < entry.end]:
            block.handler = blocks[entry.target], entry.depth

    def onward(block: Block | None) -> Block | None:
        for _ in blocks:  # `while True: pass` leads on for ever
            if block is not None and all(each.opname in GOTOS for each in block.instructions):
                block = block.onward[0]
        return block

    for block in blocks.values():
        block.following, block.target = onward(block.following), onward(block.target)
    return blocks[0]


def _in_order(first: Block) -> list[Block]:
    """Reverse postorder: but for the jumps back in loops, each block comes after all that lead to it."""
    finished, seen, pending = [], {first}, [(first, first.successors)]
    while pending:
        block, rest = pending[-1]
        if not rest:
            finished.append(pending.pop()[0])
        elif (successor := rest.pop()) not in seen:
            seen.add(successor)
            pending.append((successor, successor.successors))
    return finished[::-1]


def variables(instruction: dis.Instruction) -> Iterator[tuple[bool, str]]:
    """The variables that it names, in order, each with whether it sets that one."""
    op, name = instruction.opname, instruction.argval
    if isinstance(name, tuple) and "FAST" in op:
        yield op.startswith("STORE"), name[0]
        yield op.endswith("STORE_FAST"), name[1]
    elif "FAST" in op or "DEREF" in op or op in ("LOAD_CLOSURE", "MAKE_CELL"):
        yield op == "STORE_FAST", name


def _find_live(blocks: list[Block]) -> None:
    changed = True
    while changed:
        changed = False
        for block in reversed(blocks):
            live = set().union(*[successor.live for successor in block.onward])
            for sets, name in reversed([use for each in block.instructions for use in variables(each)]):
                (live.discard if sets else live.add)(name)
            live |= block.handler[0].live if block.handler else set()
            changed |= live != block.live
            block.live = frozenset(live)


def _nest(blocks: list[Block]) -> list[Block]:
    """Move the blocks of each loop into its first one, innermost loops first."""
    place = {block: k for k, block in enumerate(blocks)}
    leading_to: dict[Block, list[Block]] = {block: [] for block in blocks}
    for block in blocks:
        for successor in block.successors:
            leading_to[successor].append(block)
    nested: set[Block] = set()
    for head in reversed(blocks):
        pending = [block for block in leading_to[head] if place[block] >= place[head]]
        if pending or head.last == "FOR_ITER":
            members = {head}
            while pending:
                if (block := pending.pop()) not in members:
                    members.add(block)
                    pending += leading_to[block]
            head.body = sorted(members - nested - {head}, key=place.__getitem__)
            nested.update(head.body)
    return [block for block in blocks if block not in nested]


@lru_cache(maxsize=1024)
def outline(code: CodeType) -> list[Block]:
    """The outermost blocks, in the order to evaluate them."""
    blocks = _in_order(_blocks(code))
    _find_live(blocks)
    for block in reversed(blocks):
        block.prints = any(each.opname == "LOAD_GLOBAL" and each.argval == "print" for each in block.instructions)
        ends_so = block.last in _RAISES or bool(block.onward) and all(each.raises for each in block.onward)
        block.raises = ends_so and (block.handler is None or block.handler[0].raises)
    return _nest(blocks)
