"""Turning graph nodes into LLVM instructions on vectors of a chosen width.

No instruction carries a fast-math flag, so a lane's result does not depend on the width.
A node that is the same in all lanes stays a scalar until it meets a vector.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from ..internals import cgutils
from .arena import Arena
from .buffers import Buffer
from .composite import definition
from .costs import expansion
from .graph import FLAG, MANY, MEMORY, REAL, WORD
from .loops import CONTROLS
from .operations import OPERATIONS, Lowering
from .regions import If, Region, Step, When, While, body_of, region_for
from .routine import Routine, Structure
from .vectors import BIT, F64, I32, I64, POINTER, TYPES, Vectors, begun, is_vector

_SCALAR_CODE = ir.FunctionType(ir.VoidType(), [POINTER, POINTER, I64, POINTER])
_REAL_OPS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_WORD_OPS = {"and": "and_", "or": "or_", "shr": "lshr", "sar": "ashr"}  # the others have LLVM's names
_POLL = 256  # turns of a loop


class Emitter(Vectors):
    """`values` maps the nodes emitted so far, leaves included, to LLVM values.

    An operation with a lowering of its own is the method of its name, which takes its kind, detail and operands.
    """

    def __init__(
        self, builder: ir.IRBuilder, structure: Structure, width: int, parameters: Any, values: dict[int, Any]
    ) -> None:
        super().__init__(builder, width)
        self.structure, self.nodes, self.parameters, self.values = structure, structure.nodes, parameters, values
        self.read: Any = None  # read(op, kind, detail) loads a leaf that is new at each step
        self.buffers: list[Buffer | Arena] = []  # those on the heap, which the caller frees
        self.alive: ir.Value = cgutils.true_bit  # in the innermost loop
        self._varying: set[tuple[int, int]] = set()

    def evaluate(self, roots: Sequence[int]) -> list[Any]:
        return self.run(region_for(self.structure, roots, self.values))

    def run(self, region: Region) -> list[Any]:
        self._follow(region.steps)
        return [self.values[result] for result in region.results]

    def _follow(self, steps: Sequence[Step]) -> None:
        for step in steps:
            if isinstance(step, If):
                self._skipping(step)
            elif isinstance(step, When):
                self.values[step.node] = self._when(step)
            elif isinstance(step, While):
                self.values[step.node] = self._loop(step)
            else:
                self.values[step] = self._emit(*self.nodes[step])

    def _skipping(self, branch: If) -> None:
        """The values of the nodes that are skipped are 0."""
        builder, (index, wanted), known = self.builder, branch.literal, len(self.values)
        flag, before = self.values[index], builder.block
        with builder.if_then(flag if wanted else builder.not_(flag)):
            self.values[index] = BIT(wanted)
            self._follow(branch.steps)
            inside = builder.block
        self.values[index] = flag

        def joined(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(joined, value))
            if not isinstance(value, ir.Instruction):
                return value
            phi = builder.phi(value.type)
            phi.add_incoming(value, inside)
            phi.add_incoming(ir.Constant(value.type, None), before)
            return phi

        for made in list(self.values)[known:]:
            self.values[made] = joined(self.values[made])

    def expand(self, routine: Routine, args: Sequence[ir.Value], parameters: ir.Value | None = None) -> list[Any]:
        """The results of a routine, emitted in place."""
        inner = Emitter(self.builder, routine.structure, self.width, parameters, dict(enumerate(args)))
        inner.buffers, inner.alive = self.buffers, self.alive
        inner.note_varying([k for k, arg in enumerate(args) if is_vector(arg)])
        return inner.run(body_of(routine, alone=self.width == 1 and parameters is not None))

    def note_varying(self, leaves: Sequence[int]) -> None:
        """Tell the loops which leaves differ between lanes, so that they carry vectors where they must."""
        if self.structure.leaves:
            self._varying = self.structure.varying(leaves)[1]

    def _branch(self) -> Emitter:
        """For code that does not always run, and whose values are thus of no use after it."""
        branch = copy.copy(self)
        branch.values = dict(self.values)
        return branch

    def _emit(self, op: str, kind: str, operands: tuple[int, ...], detail: Any) -> Any:
        if op == "literal":
            return TYPES[kind](float.fromhex(detail) if kind == REAL else detail)
        if op == "parameter":
            return self.load(self.at(self.parameters, detail), TYPES[kind])
        lowering = OPERATIONS[op].lowering
        if lowering is Lowering.LEAF:
            return self.read(op, kind, detail)
        args = [self.values[operand] for operand in operands]
        if lowering is Lowering.OWN:
            return getattr(self, "_" + op.replace(" ", "_"))(kind, detail, *args)
        if whole := expansion(self.nodes, op, operands, detail):
            values = self.expand(whole, args, self.at(self.parameters, detail[1]) if op == "routine" else None)
            return values if kind == MANY else values[0]
        return self._instruction(op, self.nodes[operands[0]].kind, kind, self.alike(*args))

    def _instruction(self, op: str, source: str, kind: str, args: list[ir.Value]) -> ir.Value:
        builder, result = self.builder, self.like(args[0], TYPES[kind])
        if op == "bitcast":
            return builder.bitcast(args[0], result)
        if op == "convert" and source == FLAG:
            return self.one_if(args[0], TYPES[kind])
        if op == "convert":
            return self.to_real(args[0]) if kind == REAL else builder.fptosi(args[0], result)
        if op == "single":
            return builder.fpext(builder.fptrunc(args[0], self.like(args[0], ir.FloatType())), result)
        if op == "signed <":
            return self.flags(builder.icmp_signed("<", *args))
        if op in ("<", "<=", "=="):
            return self.flags((builder.fcmp_ordered if source == REAL else builder.icmp_unsigned)(op, *args))
        if source != REAL:
            return getattr(builder, _WORD_OPS.get(op, op))(*args)
        if op in _REAL_OPS:
            return getattr(builder, _REAL_OPS[op])(*args)
        return self.external(f"llvm.{op}.{f'v{self.width}' * is_vector(args[0])}f64", result, args)

    def _when(self, step: When) -> list[ir.Value]:
        _, _, operands, seldom = self.nodes[step.node]
        builder, half = self.builder, len(operands) // 2 + 1
        condition, usual = self.values[operands[0]], [self.values[operand] for operand in operands[1:half]]
        bounded = any(self.nodes[operand].kind == WORD for operand in operands[1:])  # bounds hold in ended lanes too
        needed = condition if bounded or not is_vector(condition) else self.both(self.alive, condition)
        some, before = self.any(needed), builder.block
        with builder.if_then(some, likely=False if seldom else None):
            rare = self._branch().run(step.then)
            mixed = [self.select(condition, a, b) for a, b in zip(rare, usual, strict=True)]
            inside = builder.block
        with builder.goto_block(before):
            usual = [self.spread(b) if is_vector(a) else b for a, b in zip(mixed, usual, strict=True)]
        results = [builder.phi(value.type) for value in usual]
        for result, a, b in zip(results, mixed, usual, strict=True):
            result.add_incoming(a, inside)
            result.add_incoming(b, before)
        return results

    def _loop(self, step: While) -> list[Any]:
        _, _, operands, detail = self.nodes[step.node]
        builder, leaves, size = self.builder, self.structure.leaves, len(detail.captured)
        entry, results = self.values[operands[0]], [self.values[k] for k in operands[CONTROLS:][:size]]
        kinds = [self.nodes[k].kind for k in operands[CONTROLS:][:size]]
        numbers = [k for k in range(size) if kinds[k] != MEMORY]
        widened = lambda k, value: self.spread(value) if (detail.number, k) in self._varying else value
        cells = {k: cgutils.alloca_once_value(builder, widened(k, results[k])) for k in numbers}
        turns = cgutils.alloca_once_value(builder, I64(0))
        first, test, body, done = map(builder.append_basic_block, ("first", "loop", "body", "after"))
        before = builder.block
        builder.cbranch(self.any(entry), first, done)

        builder.position_at_end(first)
        inside = self._branch()
        inside.run(step.before)
        builder.branch(test)

        builder.position_at_end(test)
        for k in range(size):
            if ("carried", (detail.number, k)) in leaves:
                inside.values[leaves["carried", (detail.number, k)]] = (
                    builder.load(cells[k]) if k in cells else results[k]
                )
        (condition,) = inside.run(step.test)
        if self.width == 1:
            entry = cgutils.true_bit
        alive, kept = entry, {}
        if is_vector(condition):  # lanes end at different times
            living = cgutils.alloca_once(builder, condition.type)
            kept = {k: cgutils.alloca_once(builder, self.wide(TYPES[kinds[k]])) for k in numbers if detail.captured[k]}
            with builder.goto_block(before):
                builder.store(self.spread(entry), living)
                for k, cell in kept.items():
                    builder.store(self.spread(results[k]), cell)
            alive = builder.and_(builder.load(living), condition)
            builder.store(alive, living)
        builder.cbranch(self.any(alive) if is_vector(condition) else condition, body, done)

        builder.position_at_end(body)
        inside.alive = alive
        if ("alive", detail.number) in leaves:
            inside.values[leaves["alive", detail.number]] = alive
        if step.poll is not None:
            inside._poll(step.poll, alive, turns, done)
        following = inside.run(step.turn)
        for k, cell in cells.items():
            builder.store(widened(k, following[k]), cell)
        for k, cell in kept.items():
            builder.store(self.select(alive, following[k], builder.load(cell)), cell)
        builder.branch(test)

        builder.position_at_end(done)
        return [builder.load(kept.get(k, cells[k])) if k in cells else results[k] for k in range(size)]

    def _poll(self, wanted: Region, alive: ir.Value, turns: ir.Value, done: ir.Block) -> None:
        """Now and then, leave a loop that no living lane is wanted in."""
        builder = self.builder
        turn = builder.add(builder.load(turns), I64(1))
        builder.store(turn, turns)
        with builder.if_then(builder.icmp_unsigned("==", builder.and_(turn, I64(_POLL - 1)), I64(0)), likely=False):
            some = self.any(self.both(alive, *self._branch().run(wanted)))
            with builder.if_then(builder.not_(some)):
                builder.branch(done)

    def _apart(self, _: str, function: Callable[..., Any], active: ir.Value, word: ir.Value) -> ir.Value:
        routine = definition(function, WORD)

        def body(code: Vectors, inputs: ir.Value, outputs: ir.Value) -> None:
            scalar = Emitter(code.builder, routine.structure, 1, None, {})
            code.builder.store(*scalar.expand(routine, [code.load(inputs, I64)]), outputs)

        return self.each_lane(function.__name__, active, [word], REAL, body)[0]

    def _scalar_function(self, name: str, args: Sequence[ir.Value], *last: ir.Constant) -> ir.Value:
        if not any(map(is_vector, args)):
            return self.external(name, F64, [*args, *last])

        def body(code: Vectors, inputs: ir.Value, outputs: ir.Value) -> None:
            scalars = [code.load(code.at(inputs, k * self.width), F64) for k in range(len(args))]
            code.builder.store(code.external(name, F64, [*scalars, *last]), outputs)

        return self.each_lane(f"each.{name}", cgutils.true_bit, args, REAL, body)[0]

    def _libm(self, _: str, name: str, *args: ir.Value) -> ir.Value:
        return self._scalar_function(name, args)

    def _scipy(self, _: str, name: str, *args: ir.Value) -> ir.Value:
        return self._scalar_function(f"scipy_{name}", args, I32(0))

    def _matrix(
        self, _: str, __: tuple[()], changed: Buffer, read: Buffer, mask: ir.Value, address: ir.Value, *rest: ir.Value
    ) -> Buffer:
        words = [*changed.span(), *read.span(), *rest]
        with self.builder.if_then(mask):
            signature = ir.FunctionType(ir.VoidType(), [I64] * len(words))
            self.builder.call(self.builder.inttoptr(address, signature.as_pointer()), words)
        return changed

    def _call(self, _: str, detail: tuple[int, str], active: ir.Value, *args: ir.Value) -> list[ir.Value]:
        def body(code: Vectors, inputs: ir.Value, outputs: ir.Value, words: ir.Value) -> None:
            callee = code.builder.inttoptr(code.load(words, I64), _SCALAR_CODE.as_pointer())
            code.builder.call(callee, [inputs, outputs, I64(self.width), code.at(words, 1)])

        slot, kinds = detail
        return self.each_lane("each.call", active, args, kinds, body, [self.at(self.parameters, slot)])

    def _lookup(self, kind: str, _: None, address: ir.Value, index: ir.Value) -> ir.Value:
        return self.gather(self.builder.inttoptr(address, POINTER), index, TYPES[kind])

    def _own_places(self, addresses: ir.Value, index: ir.Value) -> list[ir.Value]:
        return [self.at(self.builder.inttoptr(at, POINTER), index) for at in self.entries(self.spread(addresses))]

    def _fetch(self, _: str, __: None, source: ir.Value, target: ir.Value, index: ir.Value) -> ir.Value:
        result = ir.Constant(self.wide(F64), None)
        for lane, place in enumerate(self._own_places(source, index)):
            loaded = self.load(place, F64)
            result = self.builder.insert_element(result, loaded, I64(lane)) if is_vector(result) else loaded
        return result

    def _deposit(
        self, _: str, __: None, earlier: ir.Value, target: ir.Value, index: ir.Value, value: ir.Value
    ) -> ir.Value:
        for place, each in zip(self._own_places(target, index), self.entries(self.spread(value)), strict=True):
            self.put(each, place)
        return earlier

    def _first_lane(self, _: str, __: None, value: ir.Value) -> ir.Value:
        return self.builder.extract_element(value, I64(0)) if is_vector(value) else value

    def _stopped(self, _: str, __: None, control: ir.Value, alive: ir.Value) -> ir.Value:
        flag = self.builder.load_atomic(self.builder.inttoptr(control, I64.as_pointer()), "monotonic", 8)
        return self.builder.icmp_unsigned("!=", flag, I64(0))

    def _pick(self, _: str, place: int, results: Sequence[Any]) -> Any:
        return results[place]

    def _select(self, _: str, __: None, *args: ir.Value) -> ir.Value:
        return self.select(*args)

    def _still_going(self, _: str, __: None, alive: ir.Value, entry: ir.Value) -> ir.Value:
        return cgutils.true_bit if alive is entry else alive

    def _neighbours(self, _: str, table: Callable[[], Any], index: ir.Value, *address: ir.Value) -> list[ir.Value]:
        return self.neighbours(self.builder.inttoptr(*address, POINTER) if address else self.constants(table), index)

    def _load(self, kind: str, _: None, buffer: Buffer, index: ir.Value) -> ir.Value:
        return buffer.load(index, TYPES[kind])

    def _reserve(self, _: str, __: tuple[()], buffer: Buffer, size: ir.Value, mask: ir.Value) -> list[Any]:
        return [buffer, buffer.reserve(size, mask)]

    def _buffer(self, _: str, detail: tuple[int | None, ...], alive: ir.Value) -> Buffer:
        buffer = Buffer(self, detail[-1])
        self.buffers += [buffer] * buffer.on_heap
        return buffer

    def _arena(self, _: str, __: None, alive: ir.Value) -> Arena:
        self.buffers.append(arena := Arena.emptied(self))
        return arena

    def _helper(self, _: str, __: None, arena: Arena, mask: ir.Value, address: ir.Value, *args: ir.Value) -> list[Any]:
        return [arena, arena.call(mask, address, args)]

    def _recur(self, _: str, detail: Any, arena: Arena, mask: ir.Value, *args: ir.Value) -> list[Any]:
        builder, (n_results, routine, first_parameter) = self.builder, detail
        callee = builder.function if routine is None else _procedure(builder.module, routine)
        results = cgutils.alloca_once(builder, I64, n_results)
        for k in range(n_results):
            builder.store(I64(0), self.at(results, k))
        with builder.if_then(mask):
            builder.call(callee, [self.at(self.parameters, first_parameter), results, arena.words, arena.last, *args])
        return [arena, *[builder.load(self.at(results, k)) for k in range(n_results)]]

    def _store(self, _: str, __: tuple[()], buffer: Buffer, *args: ir.Value) -> Buffer:
        buffer.store(*args)
        return buffer


def _procedure(module: ir.Module, routine: Routine) -> ir.Function:
    """A routine on an arena as a function of its parameters, the place for its results, the arena and its words."""
    if (name := f"procedure.{routine.digest}") in module.globals:
        return module.globals[name]
    n_words = sum(node.op == "input" for node in routine.nodes) - 1
    signature = ir.FunctionType(ir.VoidType(), [POINTER, I64.as_pointer(), I64.as_pointer(), *[I64] * (1 + n_words)])
    function = ir.Function(module, signature, name)
    function.linkage = "internal"
    builder, (parameters, results, words, last, *args) = begun(function), function.args
    code = Emitter(builder, routine.structure, 1, parameters, {})
    code.values.update(enumerate([Arena(code, words, last), *args]))
    for k, value in enumerate(code.run(body_of(routine))[1:]):
        builder.store(value, code.at(results, k))
    for buffer in code.buffers:
        buffer.free()
    builder.ret_void()
    return function
