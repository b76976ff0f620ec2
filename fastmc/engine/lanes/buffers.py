"""Memory that each lane has to itself, for a model's own arrays and lists.

A buffer lies as `[index][lane]`, so an index that all lanes share is one vector load. In a graph each store gives a new
MEMORY value, on which later loads depend. A buffer's capacity is a power of two and every index is reduced by it, so no
index reaches other memory, not even the garbage of a lane that has ended.
"""

from typing import Any

from llvmlite import ir

from ..internals import cgutils
from .graph import FLAG, MANY, MEMORY, Value, picks
from .vectors import BIT, F64, I64, POINTER, Vectors, is_vector

SMALL = 16  # entries of a buffer that is on the stack, where LLVM can keep it in registers
LARGEST = 2**24  # entries
_BYTES = ir.IntType(8).as_pointer()


def buffer(alive: Value, size: int | None) -> Value:
    """A new buffer in each turn of the loop that `alive` belongs to. Without a `size` it needs `reserve`."""
    return alive.graph.add("buffer", MEMORY, (alive.index,), (next(alive.graph.serials), size))


def reserve(memory: Value, size: Value, mask: Value) -> list[Value]:
    """The buffer with its contents and room for `size` entries in the masked lanes, and whether that was refused."""
    node = memory.graph.add("reserve", MANY, (memory.index, size.index, mask.index), (next(memory.graph.serials),))
    return picks(node, MEMORY + FLAG)


def load(memory: Value, index: Value, kind: str) -> Value:
    return memory.graph.add("load", kind, (memory.index, index.index))


def store(memory: Value, index: Value, value: Value, mask: Value) -> Value:
    operands = memory.index, index.index, value.index, mask.index
    return memory.graph.add("store", MEMORY, operands, (next(memory.graph.serials),))


def _grower(module: ir.Module) -> ir.Function:
    """`grow(block, rows, old bytes, new bytes)` moves the rows to a new block, and gives that or null."""
    if "grow" in module.globals:
        return module.globals["grow"]
    function = ir.Function(module, ir.FunctionType(_BYTES, [_BYTES, POINTER, I64, I64]), "grow")
    function.linkage = "internal"
    function.attributes.add("noinline")
    code, (block, rows, old, new) = Vectors(ir.IRBuilder(function.append_basic_block()), 1), function.args
    fresh = code.external("malloc", _BYTES, [code.builder.add(new, I64(64))])
    with code.builder.if_then(cgutils.is_not_null(code.builder, fresh)):
        cgutils.raw_memcpy(code.builder, _aligned(code.builder, fresh), rows, old, 1)
        code.external("free", ir.VoidType(), [block])
    code.builder.ret(fresh)
    return function


def _aligned(builder: ir.IRBuilder, block: ir.Value) -> ir.Value:
    return builder.inttoptr(builder.and_(builder.add(builder.ptrtoint(block, I64), I64(63)), I64(-64)), POINTER)


class Buffer:
    """A buffer in emitted code. One on the heap grows as needed, and serves all the paths of one call of a program.

    A spare row after the last takes the stores of the lanes that are masked off.
    """

    def __init__(self, code: Vectors, size: int | None) -> None:
        self.code, builder = code, code.builder
        capacity = 1 << (max(size or 1, 1) - 1).bit_length()
        entry = builder.function.entry_basic_block
        with builder.goto_block(entry):
            builder.position_at_start(entry)
            space = builder.alloca(ir.ArrayType(code.wide(F64), capacity + 1))
            space.align = 64
            self._rows, self._last, self._block = (builder.alloca(kind) for kind in (POINTER, I64, _BYTES))
            builder.store(builder.bitcast(space, POINTER), self._rows)
            builder.store(I64(capacity - 1), self._last)
            builder.store(_BYTES(None), self._block)
        self.on_heap = size is None

    def free(self) -> None:
        self.code.external("free", ir.VoidType(), [self.code.builder.load(self._block)])

    def reserve(self, size: ir.Value, mask: ir.Value) -> ir.Value:
        code, builder = self.code, self.code.builder

        def short() -> ir.Value:
            room = builder.add(builder.load(self._last), I64(1))
            return code.both(mask, code.flags(builder.icmp_signed(">", *code.alike(size, room))))

        test, grow, done = (builder.append_basic_block(name) for name in ("room", "grow", "roomy"))
        builder.branch(test)
        builder.position_at_end(test)
        lacking, capacity = short(), builder.add(builder.load(self._last), I64(1))
        may_grow = builder.icmp_signed("<", capacity, I64(LARGEST))
        builder.cbranch(builder.and_(code.any(lacking), may_grow), grow, done).set_weights([1, 999])
        builder.position_at_end(grow)
        larger = builder.mul(capacity, I64(16))
        if not is_vector(size):  # the least power of two that will do
            wanted = builder.select(builder.icmp_signed("<", size, I64(LARGEST)), size, I64(LARGEST))
            bits = builder.ctlz(builder.or_(builder.sub(wanted, I64(1)), capacity), cgutils.false_bit)
            larger = builder.shl(I64(1), builder.sub(I64(64), bits))
        old, new = (builder.mul(rows, I64(8 * code.width)) for rows in (capacity, builder.add(larger, I64(1))))
        block = builder.call(_grower(builder.module), [builder.load(self._block), builder.load(self._rows), old, new])
        with builder.if_then(cgutils.is_null(builder, block)):
            builder.branch(done)
        builder.store(block, self._block)
        builder.store(_aligned(builder, block), self._rows)
        builder.store(builder.sub(larger, I64(1)), self._last)
        builder.branch(test)
        builder.position_at_end(done)
        return lacking

    def span(self) -> list[ir.Value]:
        """The address of its entries and their number, for one lane."""
        builder = self.code.builder
        return [builder.ptrtoint(builder.load(self._rows), I64), builder.add(builder.load(self._last), I64(1))]

    def _row(self, index: ir.Value) -> ir.Value:
        return self.code.builder.and_(*self.code.alike(index, self.code.builder.load(self._last)))

    def _places(self, row: ir.Value) -> ir.Value:
        code = self.code
        start = code.builder.shl(*code.alike(row, I64(code.width.bit_length() - 1)))
        if not is_vector(row):
            return start
        return code.builder.or_(start, ir.Constant(row.type, list(range(code.width))))

    def load(self, index: ir.Value, entry: ir.Type) -> ir.Value:
        code, rows, places = self.code, self.code.builder.load(self._rows), self._places(self._row(index))
        return (
            code.gather(rows, places, entry) if is_vector(index) else code.load(code.at(rows, places), code.wide(entry))
        )

    def store(self, index: ir.Value, value: ir.Value, mask: Any) -> None:
        code, builder = self.code, self.code.builder
        rows, row, value = builder.load(self._rows), self._row(index), code.spread(value)
        masked = not (isinstance(mask, ir.Constant) and mask.type == BIT and mask.constant)
        if not is_vector(index):
            place = code.at(rows, self._places(row))
            code.put(code.select(mask, value, code.load(place, value.type)) if masked else value, place)
            return
        if masked:
            row = code.select(mask, row, builder.add(builder.load(self._last), I64(1)))
        for place, entry in zip(code.entries(self._places(row)), code.entries(value), strict=True):
            code.put(entry, code.at(rows, place))
