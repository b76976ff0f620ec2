"""Lane programs: a graph compiled into a loop over lanes and steps, with one C signature for all.

    program(parameters, state, inputs, outputs, clock, lanes, steps, stride, pitch, plane)

`state` is (rows, LANES) and stays in registers between steps. At step s all lanes read row s of `clock`, and a lane
reads `inputs` at `row * stride + s * plane + lane` and writes `outputs` at `row * stride + s * pitch + lane`.
`lanes` is rounded up to whole registers.

Kernels call programs by address, so a kernel is compiled once for all models, and a new model compiles only its own
arithmetic.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..errors import NotCompilableError
from ..internals import cgutils
from . import jit
from .arena import Arena
from .buffers import Buffer
from .costs import cost, has_slow_steps
from .cpu import vector_width
from .emit import Emitter
from .graph import FLAG, REAL, Graph, Node, Value
from .machine import Code
from .routine import Structure, digest
from .vectors import I64, POINTER, TYPES, begun

LANES = 64
CLOCK_COLUMNS = 8
MAX_COST = 30_000  # LLVM's time grows faster than the length of a program
_MOST_OPTIMISED = 8000  # instructions, of a program with an arena
_MOST_ALLOCATED = 2000  # rows of state; LLVM's careful allocation of registers takes over ten seconds for more
_C_SIGNATURE = ir.FunctionType(ir.VoidType(), [POINTER] * 5 + [I64] * 5)
_STEPWISE = ("input", "clock")


class Source(NamedTuple):
    nodes: tuple[Node, ...]
    updates: tuple[tuple[int, int], ...]  # state row, node
    outputs: tuple[int, ...]
    rough: bool  # whether it is for a few calls only, so that quick compiling matters and its speed does not
    slot: int | None  # the column of the clock that replaces `s * pitch` for outputs
    width: int | None = None  # if that has been chosen by timing

    @classmethod
    def of(
        cls,
        graph: Graph,
        outputs: Sequence[Any] = (),
        updates: Mapping[int, Any] | None = None,
        slot: int | None = None,
        rough: bool = False,
    ) -> "Source":
        def node(value: Any) -> int:
            return (value if type(value) is Value and value.kind != FLAG else graph.convert(value, REAL)).index

        rows, results = tuple([(row, node(value)) for row, value in (updates or {}).items()]), tuple(map(node, outputs))
        return cls(tuple(graph.nodes), rows, results, rough, slot)


class Program:
    """Compiled code, with the parameters of one run."""

    def __init__(
        self,
        graph: Graph,
        outputs: Sequence[Any] = (),
        updates: Mapping[int, Any] | None = None,
        slot: int | None = None,
        rough: bool = False,
    ) -> None:
        self._source = Source.of(graph, outputs, updates, slot, rough)
        self.code = _compile(self._source)
        self.parameters, self.n_outputs, self._keep = graph.parameters(), len(outputs), graph.keep
        if graph.control is not None:
            graph.control.code.append(self.code)

    @property
    def handle(self) -> tuple[int, int]:
        return self.code.address, self.parameters.ctypes.data

    @property
    def widths(self) -> list[int]:
        return _widths(self._source)

    @property
    def cost(self) -> int:
        return cost(self._source.nodes)

    def at_width(self, width: int) -> "Program":
        other = copy.copy(self)
        other._source = self._source._replace(width=width)
        other.code = _compile(other._source)
        return other

    def copy(self) -> "Program":
        """With parameters of its own, which a run may change."""
        other = copy.copy(self)
        other.parameters = self.parameters.copy()
        return other

    def map(self, inputs: np.ndarray) -> np.ndarray:
        """Run a program with no state on each column of `inputs`, whose entries are floats or words."""
        n = inputs.shape[1]
        padded = np.empty((len(inputs), -(-n // 8) * 8), inputs.dtype)
        padded[:, :n], padded[:, n:] = inputs, inputs[:, -1:]
        outputs = np.empty((self.n_outputs, padded.shape[1]))
        _call(self.handle, (0, padded.ctypes.data, outputs.ctypes.data, 0), n, 1, (padded.shape[1], 0, 0))
        return outputs[:, :n]

    def tabulate(self, columns: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
        """Fill a table with the one output of a program with no state, which takes a step for each of its rows.

        The inputs are `columns`, whose length is a multiple of 8, and the first column of the clock is `rows`.
        """
        clock = np.zeros((len(rows), CLOCK_COLUMNS), rows.dtype)
        clock[:, 0] = rows
        buffers, length = (0, columns.ctypes.data, out.ctypes.data, clock.ctypes.data), columns.shape[1]
        _call(self.handle, buffers, length, len(rows), (length, out.strides[0] // 8, 0))

    def advance(self, state: np.ndarray, steps: int) -> np.ndarray:
        """Run the first lane of a block for some steps, and return a column of outputs for each."""
        outputs = np.empty((self.n_outputs, steps + 8))  # each step overwrites the other lanes of the one before
        _call(self.handle, (state.ctypes.data, 0, outputs.ctypes.data, 0), 1, steps, (steps + 8, 1, 0))
        return outputs[:, :steps]


def _caller(target: Callable[[Any, Any], tuple[Any, Any]], handle_type: Any) -> Any:
    """`f(handle, (state, inputs, outputs, clock), lanes, steps, (stride, pitch, plane))` for kernels."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        function, parameters = target(builder, args[0])
        buffers = [
            builder.inttoptr(address, POINTER) for address in (parameters, *cgutils.unpack_tuple(builder, args[1]))
        ]
        builder.call(function, [*buffers, *args[2:4], *cgutils.unpack_tuple(builder, args[4])])

    signature = types.void(
        handle_type, types.UniTuple(types.int64, 4), types.int64, types.int64, types.UniTuple(types.int64, 3)
    )
    return intrinsic(lambda _, handle, buffers, lanes, steps, layout: (signature, codegen))


def _by_address(builder: Any, handle: Any) -> tuple[Any, Any]:
    code, parameters = cgutils.unpack_tuple(builder, handle)
    return builder.inttoptr(code, _C_SIGNATURE.as_pointer()), parameters


run = _caller(_by_address, types.UniTuple(types.int64, 2))


def built_in(write: Callable[[], Source]) -> Any:
    """Like `run` for a program that is the same for all models, with the address of its parameters for a handle.

    Its code becomes a part of the calling kernel, and so is kept on disk with it.
    """

    def target(builder: Any, parameters: Any) -> tuple[Any, Any]:
        function = ir.Function(builder.module, _C_SIGNATURE, builder.module.get_unique_name(write.__name__))
        function.linkage = "internal"
        _emit_program(function, write())
        return function, parameters

    return _caller(target, types.int64)


@jit.kernel
def _call(handle: Any, buffers: Any, lanes: int, steps: int, layout: Any) -> None:
    run(handle, buffers, lanes, steps, layout)


def _widths(source: Source) -> list[int]:
    """Widest first. Several registers at once hide the latency of long chains, until the values no longer fit."""
    size, native = cost(source.nodes), vector_width()
    if size > MAX_COST:
        raise NotCompilableError(f"the model unrolls to {size:,} operations a step, and the limit is {MAX_COST:,}")
    routines = [detail[0] for op, _, _, detail in source.nodes if op == "routine"]
    if any(routine.is_one_path for routine in routines):
        return [1]
    if source.width is not None:
        return [source.width, native] if source.width > native else [source.width]
    if source.rough:
        return [native]
    if any(routine.diverges for routine in routines):  # each lane waits for the slowest of its group
        limit = 400 if any(routine.pauses for routine in routines) else 200
        return [2 * native, native] if size < limit and has_slow_steps(source.nodes) else [native]
    if any(node.op == "loop" for node in source.nodes):  # a whole group enters it for the sake of one lane
        return [2 * native, native] if size < 2000 else [native]
    limits = (600, 2000) if any(routine.loops for routine in routines) else (350, 800)
    return [4 * native, native] if size < limits[0] else [2 * native, native] if size < limits[1] else [native]


def _invariant(source: Source, common: bool = False) -> list[int]:
    """The needed nodes, other than leaves, that no step changes; if `common`, those that all lanes share too."""
    updated = {row for row, _ in source.updates}
    steady: set[int] = set()
    for index, (op, _, operands, detail) in enumerate(source.nodes):
        if (
            op not in (*_STEPWISE, "call", "routine", "carried", "alive")
            and not (op == "state" and (common or detail in updated))
            and steady.issuperset(operands)
        ):
            steady.add(index)
    needed = {node for _, node in source.updates} | set(source.outputs)
    for index in range(len(source.nodes) - 1, -1, -1):
        if index in needed:
            needed.update(source.nodes[index].operands)
    return [index for index in sorted(steady & needed) if source.nodes[index].operands]


def _emit_lanes(common: Emitter, source: Source, args: Sequence[Any], lane: Any, width: int) -> list[Buffer | Arena]:
    """All the steps of `width` lanes. Returns the buffers that they leave on the heap."""
    parameters, state, inputs, outputs, clock, _, steps, stride, pitch, plane = args
    builder, add, mul = common.builder, common.builder.add, common.builder.mul
    code = Emitter(builder, common.structure, width, parameters, dict(common.values))
    state, inputs, outputs = (code.at(buffer, lane) for buffer in (state, inputs, outputs))
    for index, (op, kind, _, row) in enumerate(source.nodes):
        if op == "state":
            code.values[index] = code.load(code.at(state, row * LANES), code.wide(TYPES[kind]))
    code.note_varying([index for index, node in enumerate(source.nodes) if node.op in ("state", "input")])
    code.evaluate(_invariant(source))
    cells = {
        row: cgutils.alloca_once(builder, code.wide(TYPES[source.nodes[node].kind])) for row, node in source.updates
    }
    for row, cell in cells.items():
        builder.store(code.load(code.at(state, row * LANES), cell.type.pointee), cell)

    with cgutils.for_range(builder, steps) as step:
        slot, tick = mul(step.index, pitch), code.at(clock, mul(step.index, I64(CLOCK_COLUMNS)))

        def read(op: str, kind: str, detail: Any) -> Any:
            if op == "clock":
                return code.load(code.at(tick, detail), TYPES[kind])
            place = add(mul(step.index, plane), mul(stride, I64(detail)))
            return code.load(code.at(inputs, place), code.wide(TYPES[kind]))

        code.read = read
        for index, (op, _, _, row) in enumerate(source.nodes):
            if op == "state" and row in cells:
                code.values[index] = builder.load(cells[row])
        results = code.evaluate([*source.outputs, *[node for _, node in source.updates]])
        place = slot if source.slot is None else code.load(code.at(tick, source.slot), I64)
        for row, value in enumerate(results[: len(source.outputs)]):
            code.store(value, code.at(outputs, add(place, mul(stride, I64(row)))))
        for cell, value in zip(cells.values(), results[len(source.outputs) :], strict=True):
            builder.store(code.spread(value), cell)

    for row, cell in cells.items():
        code.store(builder.load(cell), code.at(state, row * LANES))
    return code.buffers


def _emit_program(function: ir.Function, source: Source) -> None:
    function.attributes.add("noinline")  # or LLVM would compile it again inside its caller
    builder, args, widths = begun(function), function.args, _widths(source)
    common = Emitter(builder, Structure(source.nodes), 1, args[0], {})
    common.evaluate(_invariant(source, common=True))
    done, lanes, buffers = I64(0), builder.add(args[5], I64(widths[-1] - 1)), []
    for width in widths:
        stop = builder.and_(lanes, I64(-width))
        with cgutils.for_range_slice(builder, done, stop, I64(width)) as (lane, _):
            buffers += _emit_lanes(common, source, args, lane, width)
        done = stop
    for buffer in buffers:
        buffer.free()
    builder.ret_void()


@lru_cache(maxsize=256)  # an older program is freed, and read from the disk if it is wanted again
def _compile(source: Source) -> Code:
    widths = _widths(source)  # refuses a program that is too long
    level = 0 if source.rough or len(source.updates) > _MOST_ALLOCATED else 2
    chases_addresses = widths == [1] and level > 0 and cost(source.nodes) < _MOST_OPTIMISED
    try:
        return Code(
            digest(*source), _C_SIGNATURE, lambda function: _emit_program(function, source), level, chases_addresses
        )
    except RecursionError:
        raise NotCompilableError("the model's branches are nested too deeply, as in hundreds of `elif`") from None
