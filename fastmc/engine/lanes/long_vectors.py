"""Arithmetic for kernels on vectors of floats at addresses, whose lengths are multiples of `WIDTH`.

LLVM will not put a sum in vector registers unless it may reorder it, so these have their own order, on every CPU.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..internals import cgutils
from . import jit
from .vectors import F64, I64

WIDTH = 8
_PART = ir.VectorType(F64, WIDTH)


def padded(n: int) -> int:
    return -(-n // WIDTH) * WIDTH


def _part(builder: ir.IRBuilder, address: ir.Value, k: ir.Value) -> ir.Value:
    return builder.gep(builder.inttoptr(address, _PART.as_pointer()), [k])


@contextmanager
def _parts(builder: ir.IRBuilder, n: ir.Value) -> Iterator[Any]:
    """A loop that LLVM leaves as it is: unrolling each would double the time that a kernel takes to compile."""
    with cgutils.for_range(builder, builder.udiv(n, I64(WIDTH))) as loop:
        yield loop
        body, module = builder.block, builder.module
    hints = module.add_metadata([module.add_metadata(["llvm.loop.disable_nonforced"]), I64(len(module.metadata))])
    hints.operands = (hints, hints.operands[0])  # a loop's node must begin with itself
    body.terminator.set_metadata("llvm.loop", hints)


@intrinsic
def dot(_: Any, a: Any, b: Any, n: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        totals = cgutils.alloca_once_value(builder, _PART(None))
        with _parts(builder, args[2]) as loop:
            x, y = (builder.load(_part(builder, at, loop.index), align=8) for at in args[:2])
            builder.store(builder.fadd(builder.load(totals), builder.fmul(x, y)), totals)
        sums = [builder.extract_element(builder.load(totals), I64(k)) for k in range(WIDTH)]
        while (half := len(sums) // 2) > 0:
            sums = list(map(builder.fadd, sums[:half], sums[half:]))
        return sums[0]

    return types.float64(types.int64, types.int64, types.int64), codegen


def _entrywise(formula: Any, operands: int) -> Any:
    """`f(out, n, addresses, factor)`, where `formula(builder, *parts, factor)` gives a part of `out`."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        out, n, addresses, factor = args
        first = builder.insert_element(_PART(None), factor, I64(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        with _parts(builder, n) as loop:
            parts = [
                builder.load(_part(builder, at, loop.index), align=8) for at in cgutils.unpack_tuple(builder, addresses)
            ]
            builder.store(formula(builder, *parts, factors), _part(builder, out, loop.index), align=8)

    signature = types.void(types.int64, types.int64, types.UniTuple(types.int64, operands), types.float64)
    return intrinsic(lambda _, out, n, addresses, factor: (signature, codegen))


_copy = _entrywise(lambda builder, a, _: a, 1)
_multiply = _entrywise(lambda builder, a, b, _: builder.fmul(a, b), 2)
_add_scaled = _entrywise(lambda builder, a, b, factor: builder.fadd(a, builder.fmul(factor, b)), 2)


@jit.inline
def copy(out: int, a: int, n: int) -> None:
    _copy(out, n, (a,), 0.0)


@jit.inline
def multiply(out: int, a: int, b: int, n: int) -> None:
    _multiply(out, n, (a, b), 0.0)


@jit.inline
def add_scaled(out: int, a: int, factor: float, b: int, n: int) -> None:
    """out = a + factor·b."""
    _add_scaled(out, n, (a, b), factor)
