"""How scalar code gets its arguments from a lane program, and gives back its result.

A lane's inputs lie `stride` apart in one buffer. All else is in the context: words whose first is the address of the
run's `Control`, and which then describe each argument. Only their types are compiled in.
"""

import dataclasses
import struct
from collections import namedtuple
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from ...lanes import jit
from ...lanes.vectors import F64, I64
from ..arguments import ReadOnlyList
from ..per_path import PerPath
from .meaning import list_type

Spec = tuple[str, Any, Any]  # how it is passed, its Numba type, detail


@cache
def _tuple_class(fields: tuple[str, ...]) -> Any:
    return namedtuple("Fields", fields)  # type: ignore[misc]


def record(mapping: dict[Any, Any]) -> np.ndarray | None:
    """A dict from names to numbers or arrays as one structured entry, which Numba can index by name."""
    entries = {
        key: np.asarray(value)
        for key, value in mapping.items()
        if not isinstance(value, tuple | dict | list) and not hasattr(value, "iloc")
    }
    if not entries or not all(isinstance(key, str) and value.dtype.kind in "biuf" for key, value in entries.items()):
        return None
    return np.array([tuple(entries.values())], [(key, value.dtype, value.shape) for key, value in entries.items()])


class Context:
    """The words that describe some arguments, and the objects that those words point into."""

    def __init__(self, freeze: Callable[[Any], Any]) -> None:
        self.words: list[int] = []  # after the first
        self._freeze = freeze
        self.keep: list[Any] = []
        self.constants: list[Any] = []  # that are compiled in
        self.originals: list[Any] = []  # of those

    def describe(self, value: Any) -> Spec:
        if isinstance(value, int | float):
            self.words.append(struct.unpack("Q", struct.pack("d" if isinstance(value, float) else "q", value))[0])
            return "number", numba.typeof(value), None
        if isinstance(value, PerPath):
            rows = value.rows
            element = numba.from_dtype(rows.dtype)
            self._point_to(rows, *rows.shape[1:], value.offset, rows[0].nbytes)
            return "row", types.Array(element, rows.ndim - 1, "C", readonly=True) if rows.ndim > 1 else element, None
        if isinstance(value, ReadOnlyList):
            array = np.array(value)
            self._point_to(array, *array.shape)
            return "array", list_type(array), None
        if type(value) is np.ndarray and value.dtype.kind in "biuf":
            value = np.ascontiguousarray(value)
            self._point_to(value, *value.shape)
            return "array", types.Array(numba.from_dtype(value.dtype), value.ndim, "C", readonly=True), None
        if isinstance(value, dict) and (entry := record(value)) is not None:
            self._point_to(entry)
            return "record", numba.from_dtype(entry.dtype), None
        if dataclasses.is_dataclass(value) or isinstance(value, SimpleNamespace):
            fields = vars(value) if hasattr(value, "__dict__") else dataclasses.asdict(value)  # type: ignore[arg-type]
            public = {name: field for name, field in fields.items() if not name.startswith("_")}
            value = _tuple_class(tuple(public))(*public.values())
        if isinstance(value, tuple):
            return "tuple", type(value), tuple(map(self.describe, value))
        self.originals.append(value)
        self.constants.append(self._freeze(value))
        return "constant", None, len(self.constants) - 1

    def _point_to(self, array: np.ndarray, *words: int) -> None:
        self.keep.append(array)
        self.words += [array.ctypes.data, *words]


def state_spec(shape: tuple[int, ...], integer: bool) -> Spec:
    """An argument that is read from the lane's inputs."""
    return (
        "state",
        types.Array(types.float64, len(shape), "C") if shape else types.int64 if integer else types.float64,
        shape,
    )


class _Reader:
    """Emits the code that builds each argument."""

    def __init__(self, context: Any, builder: Any, args: Any, constants: list[Any]) -> None:
        self.context, self.builder, self.constants = context, builder, constants
        self.inputs, self.stride, self.words = args
        self.rows: Iterator[int] = count(1)  # row 0 is the path's index
        self.slots: Iterator[int] = count(1)

    def _input(self, row: Any) -> Any:
        return self.builder.load(self.builder.gep(self.inputs, [self.builder.mul(self.stride, row)]))

    def _word(self) -> Any:
        return self.builder.load(self.builder.gep(self.words, [I64(next(self.slots))]))

    def _array(self, kind: Any, data: Any, shape: list[Any]) -> Any:
        array = self.context.make_array(kind)(self.context, self.builder)
        strides = [I64(self.context.get_abi_sizeof(self.context.get_data_type(kind.dtype)))]
        for size in shape[:0:-1]:
            strides.insert(0, self.builder.mul(strides[0], size))
        self.context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    def _pointer(self, address: Any, element: Any) -> Any:
        return self.builder.inttoptr(address, self.context.get_data_type(element).as_pointer())

    def read(self, spec: Spec) -> Any:
        (how, _, detail), kind, builder = spec, numba_type(spec, self.constants), self.builder
        if how == "tuple":
            return self.context.make_tuple(builder, kind, [self.read(entry) for entry in detail])
        if how == "constant":
            return self.context.get_constant_generic(builder, kind, self.constants[detail])
        if how == "number":
            word = self._word()
            return (
                builder.bitcast(word, F64)
                if kind == types.float64
                else self.context.cast(builder, word, types.int64, kind)
            )
        if how == "record":
            return builder.inttoptr(self._word(), self.context.get_value_type(kind))
        if how == "generator":  # some words from the inputs, then the address of the run's `Control`
            words = [builder.bitcast(self._input(I64(next(self.rows))), I64) for _ in range(detail)]
            cells = cgutils.alloca_once(builder, I64, size=detail + 1)
            for k, word in enumerate([*words, builder.load(self.words)]):
                builder.store(word, builder.gep(cells, [I64(k)]))
            return cells
        if how == "state" and not detail:
            return self.context.cast(builder, self._input(I64(next(self.rows))), types.float64, kind)
        if how == "state":  # a copy, which the function may change
            rows = [next(self.rows) for _ in range(int(np.prod(detail)))]
            copy = cgutils.alloca_once(builder, F64, size=len(rows))
            with cgutils.for_range(builder, I64(len(rows))) as loop:
                builder.store(self._input(builder.add(loop.index, I64(rows[0]))), builder.gep(copy, [loop.index]))
            return self._array(kind, copy, list(map(I64, detail)))
        address, shape = self._word(), [self._word() for _ in range(getattr(kind, "ndim", 0))]
        if how == "row":
            row = builder.sub(builder.bitcast(self._input(I64(0)), I64), self._word())
            address = builder.add(address, builder.mul(row, self._word()))
        if not shape:
            return self.context.unpack_value(builder, kind, self._pointer(address, kind))
        return self._array(kind, self._pointer(address, kind.dtype), shape)


def numba_type(spec: Spec, constants: list[Any]) -> Any:
    how, kind, detail = spec
    if how == "tuple":
        return types.BaseTuple.from_types([numba_type(entry, constants) for entry in detail], kind)
    return numba.typeof(constants[detail]) if how == "constant" else kind


def unpacker(spec: Spec, constants: list[Any]) -> Any:
    """`unpack(inputs, stride, context)`, which gives the tuple of arguments in Numba code."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _Reader(context, builder, args, constants).read(spec)

    return intrinsic(lambda _, inputs, stride, words: (numba_type(spec, constants)(inputs, stride, words), codegen))


def store(result: Any, outputs: Any, stride: int, at: int, size: int) -> int:
    """Write the numbers in `result` to `outputs` from place `at` on, up to `size`, and return the next place."""
    raise NotImplementedError("this exists only in compiled code")


@overload(store, **jit.OVERLOAD)
def _store(result: Any, outputs: Any, stride: Any, at: Any, size: Any) -> Any:
    def number(result: Any, outputs: Any, stride: int, at: int, size: int) -> int:
        if at < size:
            outputs[at * stride] = result
        return at + 1

    def each(result: Any, outputs: Any, stride: int, at: int, size: int) -> int:
        for entry in result:
            at = store(entry, outputs, stride, at, size)
        return at

    def mixed(result: Any, outputs: Any, stride: int, at: int, size: int) -> int:
        return store(result[1:], outputs, stride, store(result[0], outputs, stride, at, size), size)

    if isinstance(result, types.Array):
        return lambda result, outputs, stride, at, size: store(result.flat, outputs, stride, at, size)
    if isinstance(result, types.UniTuple | types.NamedUniTuple | types.List | types.NumpyFlatType):
        return each
    if isinstance(result, types.BaseTuple):
        return mixed
    return number if isinstance(result, types.Integer | types.Float | types.Boolean | types.Optional) else None
