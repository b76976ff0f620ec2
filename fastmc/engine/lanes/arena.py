"""One stretch of words for all that a path allocates as it goes. It is emptied for each path.

A program that has an arena runs one path at a time, since paths that chase addresses have nothing to share. Every index
is reduced by the arena's size, so not even the garbage of a branch that is not taken can reach other memory.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from ..internals import cgutils
from .graph import MANY, MEMORY, WORD, Value, picks
from .vectors import BIT, I64, Vectors

WORDS = 2**26  # the system gives pages only as they are used
SCRATCH, FIRST_FREE = 1, 64  # word 0 takes the stores that are masked off, and the next ones carry a helper's key
TOP = -1  # the first free index is kept before the words, where no index reaches
OPERANDS = 5  # of a helper, after the address of the words and the last index
_HELPER = ir.FunctionType(I64, [I64.as_pointer(), *[I64] * (1 + OPERANDS)])
_BYTES = ir.IntType(8).as_pointer()
_HEADER = 8  # words before the first
_FEWEST = 2**10  # words on the stack, for when the system gives none


def arena(alive: Value) -> Value:
    return alive.graph.add("arena", MEMORY, (alive.index,))


def run_helper(memory: Value, mask: Value, address: Value, operands: Sequence[Value]) -> list[Value]:
    """The arena after a call of the C function at that address, and the word that it gives, or 0 if it is masked."""
    padding = [memory.graph.convert(0, WORD)] * (OPERANDS - len(operands))
    indices = tuple(value.index for value in (memory, mask, address, *operands, *padding))
    return picks(memory.graph.add("helper", MANY, indices), MEMORY + WORD)


def recur(
    memory: Value, mask: Value, operands: Sequence[Value], n_results: int, callee: tuple[Any, int] | None
) -> list[Value]:
    """The arena after a call of a routine on it, and the words that it gives, or zeros if it is masked.

    The `callee` is a routine with the slot of its first parameter, or None for the one that is being written.
    """
    indices = tuple(value.index for value in (memory, mask, *operands))
    node = memory.graph.add("recur", MANY, indices, (n_results, *(callee or (None, 0))))
    return picks(node, MEMORY + WORD * n_results)


def _allocator(module: ir.Module) -> ir.Function:
    """`allocate(last)` gives as large a block as the system will, or null, and sets its last index."""
    if "allocate" in module.globals:
        return module.globals["allocate"]
    function = ir.Function(module, ir.FunctionType(_BYTES, [I64.as_pointer()]), "allocate")
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    for size in (WORDS, WORDS >> 4, WORDS >> 8):
        block = Vectors(builder, 1).external("calloc", _BYTES, [I64(size + _HEADER), I64(8)])
        with builder.if_then(cgutils.is_not_null(builder, block)):
            builder.store(I64(size - 1), function.args[0])
            builder.ret(block)
    builder.ret(_BYTES(None))
    return function


class Arena:
    """An arena in emitted code. Its memory serves all the paths of one call of a program."""

    def __init__(self, code: Vectors, words: ir.Value, last: ir.Value, block: ir.Value | None = None) -> None:
        self.code, self.words, self.last, self._block = code, words, last, block

    @classmethod
    def emptied(cls, code: Vectors) -> "Arena":
        builder = code.builder
        entry = builder.function.entry_basic_block
        with builder.goto_block(entry):
            builder.position_at_start(entry)
            spare, block, size = builder.alloca(I64, _FEWEST + _HEADER), builder.alloca(_BYTES), builder.alloca(I64)
            builder.store(_BYTES(None), block)
            builder.store(I64(_FEWEST - 1), size)
        with builder.if_then(cgutils.is_null(builder, builder.load(block)), likely=False):
            builder.store(builder.call(_allocator(builder.module), [size]), block)
        start = builder.bitcast(builder.load(block), I64.as_pointer())
        words = code.at(builder.select(cgutils.is_null(builder, start), spare, start), _HEADER)
        builder.store(I64(FIRST_FREE), code.at(words, TOP))
        return cls(code, words, builder.load(size), block)

    def free(self) -> None:
        self.code.external("free", ir.VoidType(), [self.code.builder.load(self._block)])

    def _place(self, index: ir.Value) -> ir.Value:
        return self.code.at(self.words, self.code.builder.and_(index, self.last))

    def load(self, index: ir.Value, entry: ir.Type) -> ir.Value:
        return self.code.load(self._place(index), entry)

    def store(self, index: ir.Value, value: ir.Value, mask: ir.Value) -> None:
        is_sure = isinstance(mask, ir.Constant) and mask.type == BIT and mask.constant
        self.code.put(value, self._place(index if is_sure else self.code.builder.select(mask, index, I64(0))))

    def call(self, mask: ir.Value, address: ir.Value, operands: Sequence[ir.Value]) -> ir.Value:
        builder = self.code.builder
        result = cgutils.alloca_once_value(builder, I64(0))
        with builder.if_then(mask):
            helper = builder.inttoptr(address, _HELPER.as_pointer())
            builder.store(builder.call(helper, [self.words, self.last, *operands]), result)
        return builder.load(result)
