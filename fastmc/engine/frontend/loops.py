"""What lets LLVM vectorise a loop over data inside scalar code: maths with no calls, and sums in any order."""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, compiler_machinery, ir, untyped_passes
from numba.extending import intrinsic, overload

from ..lanes import jit
from ..lanes.graph import apply

REPLACED: dict[int, Any] = {}  # by the id of the original


def _replace(original: Any, typed: Any) -> None:
    """Let `typed`, an overload that may decline, stand in for `original` when it has one argument."""

    def replacement(*args: Any) -> Any:
        return original(*args)

    def other(*args: Any) -> Any:
        return original(*args)

    overload(replacement, **jit.OVERLOAD)(typed)
    overload(replacement, **jit.OVERLOAD)(lambda *args: other if len(args) != 1 or typed(args[0]) is None else None)
    REPLACED[id(original)] = replacement


def _is_reals(x: Any) -> bool:
    return isinstance(x, types.Array) and x.ndim == 1 and x.dtype == types.float64


def _elementwise(name: str) -> Any:
    scalar = jit.scalar_form(lambda x: apply(name, x), "d")

    def each(x: Any) -> Any:
        result = np.empty(len(x))
        for k in range(len(x)):
            result[k] = scalar(x[k])
        return result

    return lambda x: (lambda x: scalar(x)) if x == types.float64 else each if _is_reals(x) else None


@intrinsic
def _loosely_add(_: Any, total: Any, term: Any) -> Any:
    return types.float64(types.float64, types.float64), lambda c, builder, s, args: builder.fadd(
        *args, flags=("reassoc",)
    )


@intrinsic
def _keep_rolled(_: Any) -> Any:
    """LLVM would unroll a loop before inlining shows that it can be vectorised, and then no longer could."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if "alwaysinline" in builder.function.attributes:
            builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), codegen


def _accumulator(in_place: Any, sign: float) -> Any:
    def accumulate(total: Any, term: Any) -> Any:
        return in_place(total, term)

    @overload(accumulate, **jit.OVERLOAD)
    def typed(total: Any, term: Any) -> Any:
        if total == term == types.float64:
            return lambda total, term: _loosely_add(total, sign * term)
        return accumulate

    return accumulate


def _sum(x: Any) -> Any:
    total = 0.0
    for k in range(len(x)):
        total = _loosely_add(total, x[k])
    return total


_ACCUMULATE = {operator.iadd: _accumulator(operator.iadd, 1.0), operator.isub: _accumulator(operator.isub, -1.0)}
_replace(np.sum, lambda x: _sum if _is_reals(x) else None)
for _name in ("exp", "log", "log1p", "expm1", "tanh"):
    for _module in (math, np):
        _replace(getattr(_module, _name), _elementwise(_name))


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _ReorderSums(compiler_machinery.FunctionPass):
    """Frees the order of `total += term` and nothing else. NaN and infinity keep their meaning."""

    _name = "fastmc_reorder_sums"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                value, place = statement.value, statement.loc
                if isinstance(value, ir.Expr) and value.op == "inplace_binop" and value.fn in _ACCUMULATE:
                    callee, hint, nothing = (block.scope.redefine("$sum", place) for _ in range(3))
                    at = block.body.index(statement)
                    block.body[at:at] = [
                        ir.Assign(ir.Global("keep_rolled", _keep_rolled, place), hint, place),
                        ir.Assign(ir.Expr.call(hint, [], (), place), nothing, place),
                        ir.Assign(ir.Global("accumulate", _ACCUMULATE[value.fn], place), callee, place),
                    ]
                    statement.value = ir.Expr.call(callee, [value.lhs, value.rhs], (), place)
        return True


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ReorderSums, untyped_passes.FixupArgs)
        passes.finalize()
        return [passes]
