"""Turning graph nodes into LLVM instructions on vectors of a chosen width.

No instruction carries a fast-math flag, so a lane's result does not depend on the width.
A node that is the same in all lanes stays a scalar until it meets a vector.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from . import vmath
from .composite import definition
from .graph import FLAG, MANY, REAL, WORD, Node

I32, I64, F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()
POINTER = F64.as_pointer()
TYPES = {REAL: F64, WORD: I64, FLAG: ir.IntType(1)}
_SCALAR_CODE = ir.FunctionType(ir.VoidType(), [POINTER, POINTER, I64, POINTER])
_REAL_OPS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_WORD_OPS = {
    "add": "add",
    "sub": "sub",
    "mul": "mul",
    "and": "and_",
    "or": "or_",
    "xor": "xor",
    "shl": "shl",
    "shr": "lshr",
}


def _stands_for(nodes: Sequence[Node], op: str, operands: tuple[int, ...], detail: Any) -> Any:
    """The function and the kinds of its arguments, if a node is a whole function and not one instruction."""
    function = detail if op == "composite" else vmath.DEFINITIONS.get(op)
    return function and (function, "".join([nodes[operand][1] for operand in operands]))


def cost(nodes: Sequence[Node], start: int = 0) -> int:
    """Roughly how many instructions the nodes from `start` on become."""
    total = 0
    for op, _, operands, detail in nodes[start:]:
        if whole := _stands_for(nodes, op, operands, detail):
            total += _cost_of(*whole)
        else:
            total += 8 if op == "lookup" else op != "pick"
    return total


def effort(nodes: Sequence[Node], start: int) -> int:
    """Like `cost`, for the time that they take: a call of the maths library is little code, but slow."""
    return cost(nodes, start) + 400 * sum(op in ("libm", "mod") for op, *_ in nodes[start:])


@cache
def _cost_of(function: Callable[..., Any], kinds: str) -> int:
    nodes = definition(function, kinds).nodes
    return cost(nodes) - sum(not operands for _, _, operands, _ in nodes)


def _is_vector(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


class Emitter:
    """Emits nodes on demand. `values` maps the nodes emitted so far, leaves included, to LLVM values."""

    def __init__(
        self, builder: Any, nodes: Sequence[Node], width: int, parameters: Any, values: dict[int, Any]
    ) -> None:
        self.builder, self.nodes, self.width, self.parameters, self.values = builder, nodes, width, parameters, values
        self.read: Any = None  # read(op, kind, detail) loads a leaf that is new at each step

    def evaluate(self, roots: Sequence[int]) -> list[Any]:
        needed, stack = set(), list(roots)
        while stack:
            index = stack.pop()
            if index not in needed and index not in self.values:
                needed.add(index)
                op, _, operands, _ = self.nodes[index]
                stack += operands[: len(operands) // 2 + 1] if op == "when" else operands
        for index in sorted(needed):
            self.values[index] = self._emit(*self.nodes[index])
        return [self.values[root] for root in roots]

    def wide(self, scalar_type: Any) -> Any:
        return scalar_type if self.width == 1 else ir.VectorType(scalar_type, self.width)

    def spread(self, value: Any) -> Any:
        """The value in every lane."""
        if self.width == 1 or _is_vector(value):
            return value
        empty = ir.Constant(self.wide(value.type), ir.Undefined)
        first = self.builder.insert_element(empty, value, I32(0))
        return self.builder.shuffle_vector(first, empty, ir.Constant(self.wide(I32), None))

    def at(self, pointer: Any, offset: Any) -> Any:
        return self.builder.gep(pointer, [I64(offset) if isinstance(offset, int) else offset])

    def load(self, pointer: Any, value_type: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, value_type.as_pointer()), align=8)

    def store(self, value: Any, pointer: Any) -> None:
        value = self.spread(value)
        self.builder.store(value, self.builder.bitcast(pointer, value.type.as_pointer()), align=8)

    def _emit(self, op: str, kind: str, operands: tuple[int, ...], detail: Any) -> Any:
        if op == "literal":
            return TYPES[kind](float.fromhex(detail) if kind == REAL else detail)
        if op == "parameter":
            return self.load(self.at(self.parameters, detail), TYPES[kind])
        if not operands:
            return self.read(op, kind, detail)
        if op == "when":
            return self._when(operands, detail)
        args = [self.values[operand] for operand in operands]
        if op == "pick":
            return args[0][detail]
        if op == "call":
            return self._call(args[0], args[1:], *detail)
        if op == "lookup":
            return self._lookup(args[0], args[1], TYPES[kind])
        if whole := _stands_for(self.nodes, op, operands, detail):
            nodes, results, _ = definition(*whole)
            width = self.width if any(map(_is_vector, args)) else 1
            values = Emitter(self.builder, nodes, width, None, dict(enumerate(args))).evaluate(results)
            return values if kind == MANY else values[0]
        if any(map(_is_vector, args)):
            args = [self.spread(arg) for arg in args]
        return (
            self._libm(detail, args) if op == "libm" else self._instruction(op, self.nodes[operands[0]][1], kind, args)
        )

    def _instruction(self, op: str, source: str, kind: str, args: list[Any]) -> Any:
        builder = self.builder
        result = self.wide(TYPES[kind]) if _is_vector(args[0]) else TYPES[kind]
        if op == "select":
            return builder.select(*args)
        if op == "bitcast":
            return builder.bitcast(args[0], result)
        if op == "convert":
            if source == FLAG:
                return (builder.uitofp if kind == REAL else builder.zext)(args[0], result)
            return (builder.sitofp if kind == REAL else builder.fptosi)(args[0], result)
        if op == "signed <":
            return builder.icmp_signed("<", *args)
        if op in ("<", "<=", "=="):
            return (builder.fcmp_ordered if source == REAL else builder.icmp_unsigned)(op, *args)
        if source != REAL:
            return getattr(builder, _WORD_OPS[op])(*args)
        if op in _REAL_OPS:
            return getattr(builder, _REAL_OPS[op])(*args)
        return self._external(f"llvm.{op}.{f'v{self.width}' * _is_vector(args[0])}f64", result, args)

    def _external(self, name: str, result: Any, args: list[Any]) -> Any:
        signature = ir.FunctionType(result, [arg.type for arg in args])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), args)

    def _lane_bits(self, flags: Any) -> Any:
        return self.builder.zext(self.builder.bitcast(self.spread(flags), ir.IntType(self.width)), I64)

    def _when(self, operands: tuple[int, ...], seldom: bool) -> list[Any]:
        builder, half = self.builder, len(operands) // 2 + 1
        condition = self.values[operands[0]]
        usual = [self.spread(self.values[operand]) for operand in operands[1:half]]
        before = builder.block
        some = builder.icmp_unsigned("!=", self._lane_bits(condition), I64(0)) if _is_vector(condition) else condition
        with builder.if_then(some, likely=False if seldom else None):
            branch = copy.copy(self)
            branch.values = dict(self.values)
            rare = branch.evaluate(operands[half:])
            mixed = [builder.select(condition, self.spread(a), b) for a, b in zip(rare, usual, strict=True)]
            inside = builder.block
        results = [builder.phi(value.type) for value in usual]
        for result, a, b in zip(results, mixed, usual, strict=True):
            result.add_incoming(a, inside)
            result.add_incoming(b, before)
        return results

    def _lookup(self, address: Any, index: Any, entry: Any) -> Any:
        builder = self.builder
        if not _is_vector(index):
            return self.load(self.at(builder.inttoptr(address, POINTER), index), entry)
        # llvmlite cannot index a pointer by a vector, so one scalar load a lane is left for LLVM to schedule.
        result = ir.Constant(self.wide(entry), ir.Undefined)
        for lane in map(I32, range(self.width)):
            result = builder.insert_element(
                result, self._lookup(address, builder.extract_element(index, lane), entry), lane
            )
        return result

    def _each_lane(self, active: Any, args: list[Any], kinds: str, body: Callable[[Any, Any], None]) -> list[Any]:
        """Spill `args`, run `body(inputs, outputs)` on each active lane's column, and reload the outputs."""
        builder, width = self.builder, self.width
        inputs, outputs = (cgutils.alloca_once(builder, F64, size=max(n, 1) * width) for n in (len(args), len(kinds)))
        for k, arg in enumerate(args):
            self.store(arg, self.at(inputs, k * width))
        for k in range(len(kinds)):
            self.store(F64(0), self.at(outputs, k * width))
        pending = cgutils.alloca_once_value(builder, self._lane_bits(active))
        test, visit, done = (builder.append_basic_block(name) for name in ("test", "visit", "done"))
        builder.branch(test)
        with builder.goto_block(test):
            bits = builder.load(pending)
            builder.cbranch(builder.icmp_unsigned("!=", bits, I64(0)), visit, done)
        with builder.goto_block(visit):
            lane = builder.cttz(bits, cgutils.true_bit)
            body(self.at(inputs, lane), self.at(outputs, lane))
            builder.store(builder.and_(bits, builder.sub(bits, I64(1))), pending)
            builder.branch(test)
        builder.position_at_end(done)
        return [self.load(self.at(outputs, k * width), self.wide(TYPES[kind])) for k, kind in enumerate(kinds)]

    def _libm(self, name: str, args: list[Any]) -> Any:
        if not _is_vector(args[0]):
            return self._external(name, F64, args)

        def body(inputs: Any, outputs: Any) -> None:
            scalars = [self.load(self.at(inputs, k * self.width), F64) for k in range(len(args))]
            self.builder.store(self._external(name, F64, scalars), outputs)

        return self._each_lane(cgutils.true_bit, args, REAL, body)[0]

    def _call(self, active: Any, args: list[Any], slot: int, kinds: str) -> list[Any]:
        code = self.builder.inttoptr(self.load(self.at(self.parameters, slot), I64), _SCALAR_CODE.as_pointer())
        context = self.at(self.parameters, slot + 1)
        return self._each_lane(
            active, args, kinds, lambda i, o: self.builder.call(code, [i, o, I64(self.width), context])
        )
