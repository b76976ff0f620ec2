"""LLVM instructions on values that are either one scalar for all lanes or a vector with an entry for each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from ..internals import cgutils
from .cpu import vector_width
from .graph import FLAG, REAL, WORD

BIT, I32, I64, F64 = ir.IntType(1), ir.IntType(32), ir.IntType(64), ir.DoubleType()
POINTER = F64.as_pointer()
TYPES = {REAL: F64, WORD: I64, FLAG: BIT}
LaneBody = Callable[..., object]


def is_vector(value: Any) -> bool:
    return isinstance(getattr(value, "type", None), ir.VectorType)


def begun(function: ir.Function) -> ir.IRBuilder:
    """A builder for a new function, whose first block is left to the variables."""
    builder = ir.IRBuilder(function.append_basic_block())
    start = function.append_basic_block()
    builder.branch(start)
    builder.position_at_end(start)
    return builder


class Vectors:
    """A builder for vectors of one width.

    Where the CPU has no mask registers, a vector of flags is kept as words of all ones or all zeros, as its comparisons
    give them. LLVM would pack a vector of bits into bytes, and unpack it again at each use.
    """

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder, self.width = builder, width
        self._flag = BIT if vector_width() == 8 else I64

    def wide(self, scalar_type: ir.Type) -> ir.Type:
        if self.width == 1:
            return scalar_type
        return ir.VectorType(self._flag if scalar_type == BIT else scalar_type, self.width)

    def like(self, value: ir.Value, scalar_type: ir.Type) -> ir.Type:
        return ir.VectorType(scalar_type, self.width) if is_vector(value) else scalar_type

    def spread(self, value: ir.Value) -> ir.Value:
        """The value in every lane."""
        if self.width == 1 or is_vector(value):
            return value
        if value.type == BIT and self._flag == I64:
            value = self.builder.sext(value, I64)
        empty = ir.Constant(ir.VectorType(value.type, self.width), ir.Undefined)
        first = self.builder.insert_element(empty, value, I32(0))
        return self.builder.shuffle_vector(first, empty, ir.Constant(self.wide(I32), None))

    def alike(self, *values: ir.Value) -> list[ir.Value]:
        """All as vectors if any is one."""
        return [self.spread(value) for value in values] if any(map(is_vector, values)) else list(values)

    def flags(self, bits: ir.Value) -> ir.Value:
        """The outcome of a comparison as flags."""
        return self.builder.sext(bits, self.wide(I64)) if is_vector(bits) and self._flag == I64 else bits

    def bits(self, flags: ir.Value) -> ir.Value:
        if is_vector(flags) and self._flag == I64:
            return self.builder.icmp_signed("<", flags, ir.Constant(flags.type, None))
        return flags

    def both(self, a: ir.Value, b: ir.Value) -> ir.Value:
        for one, other in ((a, b), (b, a)):
            if isinstance(one, ir.Constant) and one.type == BIT and one.constant:
                return other
        return self.builder.and_(*self.alike(a, b))

    def select(self, flags: ir.Value, then: ir.Value, otherwise: ir.Value) -> ir.Value:
        if is_vector(flags):
            then, otherwise = self.spread(then), self.spread(otherwise)
        return self.builder.select(self.bits(flags), *self.alike(then, otherwise))

    def one_if(self, flags: ir.Value, kind: ir.Type) -> ir.Value:
        if not is_vector(flags) or self._flag == BIT:
            return self.select(flags, kind(1), kind(0))
        one = self.builder.bitcast(self.spread(kind(1)), flags.type)
        return self.builder.bitcast(self.builder.and_(flags, one), self.wide(kind))

    def part(self, vector: ir.Value, start: int, size: int) -> ir.Value:
        return self.shuffle(vector, vector, range(start, start + size))

    def shuffle(self, a: ir.Value, b: ir.Value, entries: Sequence[int]) -> ir.Value:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(I32, len(entries)), list(entries)))

    def any(self, flags: ir.Value) -> ir.Value:
        if not is_vector(flags):
            return flags
        while (size := flags.type.count) > vector_width():
            flags = self.builder.or_(self.part(flags, 0, size // 2), self.part(flags, size // 2, size // 2))
        packed = self.builder.bitcast(self.bits(flags), ir.IntType(size))
        return self.builder.icmp_unsigned("!=", packed, packed.type(0))

    def at(self, pointer: ir.Value, offset: Any) -> ir.Value:
        return self.builder.gep(pointer, [I64(offset) if isinstance(offset, int) else offset])

    def load(self, pointer: ir.Value, value_type: ir.Type) -> ir.Value:
        return self.builder.load(self.builder.bitcast(pointer, value_type.as_pointer()), align=8)

    def store(self, value: ir.Value, pointer: ir.Value) -> None:
        """A value for each lane."""
        self.put(self.spread(value), pointer)

    def put(self, value: ir.Value, pointer: ir.Value) -> None:
        self.builder.store(value, self.builder.bitcast(pointer, value.type.as_pointer()), align=8)

    def entries(self, vector: ir.Value) -> list[ir.Value]:
        if self.width == 1:
            return [vector]
        return [self.builder.extract_element(vector, I32(lane)) for lane in range(self.width)]

    def gather(self, pointer: ir.Value, index: ir.Value, entry: ir.Type) -> ir.Value:
        if not is_vector(index):
            return self.load(self.at(pointer, index), entry)
        # One scalar load a lane: on most CPUs the gather instruction is no faster, and on some it is far slower.
        result = ir.Constant(self.wide(entry), ir.Undefined)
        for lane, offset in enumerate(self.entries(index)):
            result = self.builder.insert_element(result, self.load(self.at(pointer, offset), entry), I32(lane))
        return result

    def constants(self, table: Callable[[], np.ndarray]) -> ir.Value:
        """A pointer to the floats that `table` gives, which become a part of the code."""
        module, name = self.builder.module, f"table.{table.__name__}"
        if name not in module.globals:
            cgutils.global_constant(module, name, cgutils.make_bytearray(table().tobytes())).align = 64
        return self.builder.bitcast(module.globals[name], POINTER)

    def neighbours(self, pointer: ir.Value, index: ir.Value) -> list[ir.Value]:
        """The floats at `index` and at `index + 1`, with one load for each lane."""
        if not is_vector(index):
            return [self.load(self.at(self.at(pointer, index), k), F64) for k in range(2)]
        pairs = [self.load(self.at(pointer, offset), ir.VectorType(F64, 2)) for offset in self.entries(index)]
        even, odd = self._joined(pairs[::2]), self._joined(pairs[1::2])
        places = [lane // 2 * 2 + lane % 2 * self.width for lane in range(self.width)]
        return [self.shuffle(even, odd, [place + k for place in places]) for k in range(2)]

    def _joined(self, parts: Sequence[ir.Value]) -> ir.Value:
        if len(parts) == 1:
            return parts[0]
        first, second = self._joined(parts[: len(parts) // 2]), self._joined(parts[len(parts) // 2 :])
        return self.shuffle(first, second, range(2 * first.type.count))

    def to_real(self, word: ir.Value) -> ir.Value:
        """A signed word as the nearest float. Without AVX-512 a vector goes in two halves, set into floats' bits."""
        builder, result = self.builder, self.like(word, F64)
        if not is_vector(word) or vector_width() == 8:
            return builder.sitofp(word, result)
        high = builder.xor(builder.lshr(word, self.spread(I64(32))), self.spread(I64(0x4530000080000000)))
        low = builder.or_(builder.and_(word, self.spread(I64(2**32 - 1))), self.spread(I64(0x4330000000000000)))
        offset = self.spread(F64(2.0**84 + 2.0**63 + 2.0**52))
        return builder.fadd(builder.fsub(builder.bitcast(high, result), offset), builder.bitcast(low, result))

    def external(self, name: str, result: ir.Type, args: Sequence[ir.Value]) -> ir.Value:
        signature = ir.FunctionType(result, [arg.type for arg in args])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), args)

    def each_lane(
        self,
        name: str,
        active: ir.Value,
        args: Sequence[ir.Value],
        kinds: str,
        body: LaneBody,
        extra: Sequence[ir.Value] = (),
    ) -> list[ir.Value]:
        """Spill `args`, run `body(code, inputs, outputs, *extra)` on each active lane's column, and reload the outputs.

        The loop is a function of that name, which all its callers share.
        """
        builder, width = self.builder, self.width
        inputs, outputs = (cgutils.alloca_once(builder, F64, size=max(n, 1) * width) for n in (len(args), len(kinds)))
        for k, arg in enumerate(args):
            self.store(arg, self.at(inputs, k * width))
        for k in range(len(kinds)):
            self.store(F64(0), self.at(outputs, k * width))
        lanes = builder.zext(builder.bitcast(self.bits(self.spread(active)), ir.IntType(width)), I64)
        given = [lanes, inputs, outputs, *extra]
        builder.call(self._lane_loop(f"{name}.{width}", [value.type for value in given], body), given)
        return [self.load(self.at(outputs, k * width), self.wide(TYPES[kind])) for k, kind in enumerate(kinds)]

    def _lane_loop(self, name: str, types: Sequence[ir.Type], body: LaneBody) -> ir.Function:
        module = self.builder.module
        if name in module.globals:
            return module.globals[name]
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), types), name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        builder, (lanes, inputs, outputs, *extra) = begun(function), function.args
        code, pending = Vectors(builder, self.width), cgutils.alloca_once_value(builder, lanes)
        test, visit, done = (builder.append_basic_block(label) for label in ("test", "visit", "done"))
        builder.branch(test)
        with builder.goto_block(test):
            bits = builder.load(pending)
            builder.cbranch(builder.icmp_unsigned("!=", bits, I64(0)), visit, done)
        builder.position_at_end(visit)
        lane = builder.cttz(bits, cgutils.true_bit)
        body(code, code.at(inputs, lane), code.at(outputs, lane), *extra)
        builder.store(builder.and_(bits, builder.sub(bits, I64(1))), pending)
        builder.branch(test)
        builder.position_at_end(done)
        builder.ret_void()
        return function
