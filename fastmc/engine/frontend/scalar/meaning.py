"""Where Numba's dialect differs from Python, make it raise, so that the interpreter answers, or refuse to compile.

A pass before type inference sends each operator through a checked form, flags the names that may be unbound, and
guards the stack of a function that calls itself. A pass after it refuses what only the types show.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba import from_dtype, types
from numba.core import cgutils, compiler, compiler_machinery, errors, ir, ir_utils, typed_passes, untyped_passes
from numba.extending import intrinsic, overload, typeof_impl

from ... import limits
from ...lanes import jit
from ...lanes.vectors import I64
from ..evaluator import bytecode

_STACK = limits.room_for_recursion()
_WITH_OVERFLOW = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
_DIVISIONS = (operator.floordiv, operator.mod, operator.truediv)
_COMPARISONS = (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge)
_PLAIN = {
    getattr(operator, f"i{name}"): getattr(operator, name)
    for name in "add sub mul floordiv mod truediv pow lshift rshift".split()
}


class FromList(np.ndarray):
    """An array that stands for a list of numbers. Numba's type for it is marked as not aligned, and no other is."""


@typeof_impl.register(FromList)
def _type_from_list(value: FromList, context: Any) -> Any:
    return list_type(value)


def list_type(value: np.ndarray) -> Any:
    return types.Array(from_dtype(value.dtype), value.ndim, "C", readonly=True, aligned=False)


def _is_list(kind: Any) -> bool:
    return isinstance(kind, types.Array) and not kind.aligned


def _overflowing(name: str) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = getattr(builder, f"{name}_with_overflow")(*args)
        with builder.if_then(builder.extract_value(both, 1), likely=False):
            context.call_conv.return_user_exc(builder, OverflowError, ())
        return builder.extract_value(both, 0)

    return intrinsic(lambda _, a, b: (types.int64(types.int64, types.int64), codegen))


def _on_integers(op: Callable[..., Any]) -> Callable[..., Any] | None:
    def divide(a: int, b: int) -> Any:
        if b == 0:
            raise ZeroDivisionError
        return op(a, b)

    def power(a: int, b: int) -> int:
        if b < 0 or abs(float(a)) ** b > 9e18:
            raise OverflowError
        return a**b

    if op in _WITH_OVERFLOW:
        checked = _overflowing(_WITH_OVERFLOW[op])
        return lambda a, b: checked(a, b)
    if op in (operator.lshift, operator.rshift):
        left = op is operator.lshift

        def shifted(a: int, b: int) -> int:
            if not 0 <= b < 63 or left and (a << b) >> b != a:
                raise OverflowError
            return op(a, b)

        return shifted
    return divide if op in _DIVISIONS else power if op is operator.pow else None


def _on_booleans(a: bool, b: bool) -> int:
    if a and b:  # Python's add up to 2, and NumPy's to True
        raise OverflowError
    return a + b


def _checked(op: Callable[..., Any]) -> Callable[..., Any]:
    """An operator that means in Numba what it means in Python."""
    plain = _PLAIN.get(op, op)

    def stand_in(a: Any, b: Any) -> Any:
        return op(a, b)

    @overload(stand_in, **jit.OVERLOAD)
    def typed(a: Any, b: Any) -> Callable[..., Any] | None:
        arrays = [isinstance(x, types.Array) and not _is_list(x) for x in (a, b)]
        if any(map(_is_list, (a, b))) and not any(arrays):
            raise errors.TypingError("Numba would take this list for an array")
        if plain is operator.add and a == b == types.boolean:
            return _on_booleans
        if all(isinstance(x, types.Integer) and x.signed and x.bitwidth == 64 or x == types.boolean for x in (a, b)):
            return _on_integers(plain) or stand_in
        if all(arrays) and op is not plain:  # the operands may overlap
            return lambda a, b: op(a, b.copy())
        return stand_in

    return stand_in


def _whole(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that gives an int, made to raise where that would not fit."""

    def stand_in(x: Any) -> Any:
        return function(x)

    def checked(x: float) -> int:
        if not abs(x) < 9e18:
            raise OverflowError
        return function(x)

    overload(stand_in, **jit.OVERLOAD)(lambda x: checked if isinstance(x, types.Float) else stand_in)
    return stand_in


_CHECKED = {op: _checked(op) for op in (*_PLAIN, *_PLAIN.values(), *_COMPARISONS)}
_WHOLE = {function: _whole(function) for function in (int, round, math.floor, math.ceil, math.trunc)}


@cache
def _stack_key() -> int:
    """Under this key each thread keeps the place on its stack at which scalar code began."""
    ctypes.pythonapi.PyThread_tss_alloc.restype = ctypes.c_void_p
    key = ctypes.pythonapi.PyThread_tss_alloc()
    ctypes.pythonapi.PyThread_tss_create(ctypes.c_void_p(key))
    return key


def _stack_call(name: str, marks: bool) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        here = builder.ptrtoint(cgutils.alloca_once(builder, I64), I64)
        given = [I64(_stack_key()), *[here] * marks]
        function = cgutils.get_or_insert_function(builder.module, llvm.FunctionType(I64, [I64] * len(given)), name)
        return builder.sub(builder.call(function, given), here)

    return intrinsic(lambda _: (types.int64(), codegen))


mark_stack, _stack_used = _stack_call("PyThread_tss_set", True), _stack_call("PyThread_tss_get", False)


@jit.inline
def _guard_stack() -> None:
    if abs(_stack_used()) > _STACK:
        raise RecursionError


@jit.inline
def _require_bound(bound: bool) -> None:
    if not bound:
        raise NameError


def _call(block: ir.Block, function: Any, args: list[ir.Var], place: ir.Loc, body: list[Any]) -> ir.Expr:
    callee = block.scope.redefine("$checked", place)
    body.append(ir.Assign(ir.Global("checked", function, place), callee, place))
    return ir.Expr.call(callee, args, (), place)


def _named(function: ir.FunctionIR, variable: ir.Var) -> Any:
    """The global, or the attribute of a module, that a variable holds, or None."""
    source = ir_utils.guard(ir_utils.get_definition, function, variable)
    if isinstance(source, ir.Expr) and source.op == "getattr":
        return getattr(_named(function, source.value), source.attr, None)
    return source.value if isinstance(source, ir.Global | ir.FreeVar) else None


def _may_be_unbound(function: ir.FunctionIR) -> set[str]:
    code = function.func_id.code
    return set(bytecode.outline(code)[0].live) - {*function.arg_names, *code.co_freevars, *code.co_cellvars}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _AddChecks(compiler_machinery.FunctionPass):
    _name = "fastmc_add_checks"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        first = function.blocks[min(function.blocks)]
        flags = {name: first.scope.define(f"{name} is bound", first.loc) for name in _may_be_unbound(function)}
        for block in function.blocks.values():
            body: list[Any] = []
            if block is first:
                body += [ir.Assign(ir.Const(False, first.loc), flag, first.loc) for flag in flags.values()]
                if getattr(function.func_id.func, "calls_itself", False):
                    self._add_call(block, _guard_stack, [], first.loc, body)
            for statement in block.body:
                self._add_statement(function, block, statement, flags, body)
            block.body = body
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True

    def _add_call(self, block: ir.Block, function: Any, args: list[ir.Var], place: ir.Loc, body: list[Any]) -> None:
        body.append(
            ir.Assign(_call(block, function, args, place, body), block.scope.redefine("$nothing", place), place)
        )

    def _add_statement(
        self, function: Any, block: ir.Block, statement: Any, flags: dict[str, ir.Var], body: list[Any]
    ) -> None:
        place, assigns = statement.loc, isinstance(statement, ir.Assign)
        value = statement.value if assigns else statement
        read = [value] if isinstance(value, ir.Var) else value.list_vars() if isinstance(value, ir.Inst) else []
        for name in {variable.name for variable in read} & set(flags):
            self._add_call(block, _require_bound, [flags[name]], place, body)
        if isinstance(value, ir.Expr) and value.op in ("binop", "inplace_binop"):
            if value.fn in _CHECKED:
                statement.value = _call(block, _CHECKED[value.fn], [value.lhs, value.rhs], place, body)
        elif isinstance(value, ir.Expr) and value.op == "call" and len(value.args) == 1 and not value.kws:
            callee = _named(function, value.func)
            if any(callee is each for each in _WHOLE):
                statement.value = _call(block, _WHOLE[callee], value.args, place, body)  # type: ignore[index]
        body.append(statement)
        if assigns and statement.target.name in flags:
            body.append(ir.Assign(ir.Const(True, place), flags[statement.target.name], place))


def _function_of(kind: Any) -> Any:
    return kind.typing_key if isinstance(kind, types.Function) else None


def _ignores_order(operands: list[Any]) -> bool:
    """Whether they are those of a call that may be given a set."""
    return any(_function_of(kind) in (len, min, max, sorted, set, bool, *_CHECKED.values()) for kind in operands)


def _is_narrow(kind: Any) -> bool:
    entry = getattr(kind, "dtype", kind)
    return isinstance(entry, types.Integer | types.Float) and entry.bitwidth < 64


def _narrows(container: Any, item: Any) -> bool:
    """Whether a list or a dict would cut an item down to its own type, where Python's holds anything."""
    held = (
        getattr(container, "dtype", None)
        if isinstance(container, types.List | types.Set)
        else getattr(container, "value_type", None)
    )
    ranks = [
        next((k for k, kind in enumerate((types.Boolean, types.Integer, types.Float)) if isinstance(x, kind)), None)
        for x in (held, item)
    ]
    return None not in ranks and ranks[0] < ranks[1]  # type: ignore[operator]


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseByType(compiler_machinery.AnalysisPass):
    _name = "fastmc_refuse_by_type"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                if reason := self._difference(
                    statement, lambda variable: types.unliteral(state.typemap[variable.name])
                ):
                    raise errors.TypingError(reason, loc=statement.loc)
        return False

    def _difference(self, statement: Any, type_of: Callable[[ir.Var], Any]) -> str | None:
        if isinstance(statement, ir.SetItem | ir.StaticSetItem) and _narrows(
            type_of(statement.target), type_of(statement.value)
        ):
            return "Numba would cut this number down to the type that the list or dict began with"
        value = statement.value if isinstance(statement, ir.Assign) else None
        if not isinstance(value, ir.Expr):
            return None
        if (
            value.op == "call"
            and value.args
            and _narrows(getattr(type_of(value.func), "this", None), type_of(value.args[-1]))
        ):
            return "Numba would cut this number down to the type that the list or set began with"
        operands = [type_of(variable) for variable in value.list_vars()]
        if value.op == "getiter" or value.op == "getattr" and value.attr == "pop" or value.op == "call" and value.args:
            is_method = value.op == "call" and isinstance(type_of(value.func), types.BoundFunction)
            if any(isinstance(kind, types.Set) for kind in operands) and not is_method and not _ignores_order(operands):
                return "Numba's sets have another order than Python's"
        if (
            value.op == "call"
            and _function_of(type_of(value.func)) in _CHECKED.values()
            and any(map(_is_narrow, operands))
        ):
            return "Numba's arithmetic on narrow types differs from NumPy's"
        if value.op == "call" and _function_of(type_of(value.func)) is round and len(value.args) + len(value.kws) > 1:
            return "Numba rounds to decimals in another way than Python"
        if value.op == "unary" and value.fn is operator.invert and type_of(value.value) == types.boolean:
            return "`~` on one truth value differs between Python and NumPy; use `not`"
        if value.op == "binop" and value.fn in (operator.is_, operator.is_not):
            return None if types.none in (type_of(value.lhs), type_of(value.rhs)) else "Numba's `is` is not Python's"
        return None


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_AddChecks, untyped_passes.InlineClosureLikes)
        passes.add_pass_after(_RefuseByType, typed_passes.NopythonTypeInference)
        passes.finalize()
        return [passes]
