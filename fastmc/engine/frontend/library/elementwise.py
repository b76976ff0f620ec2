"""NumPy's and SciPy's ufuncs, on numbers and on arrays, and making arrays of what they are given."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...lanes import formulas
from ...lanes.graph import FLAG, REAL, WORD, Value, where
from ..values import arrays, control, integers, memory, numbers, tape
from ..values.arrays import Array, Shape
from ..values.containers import AnyInstance, Packed, Range, Varying
from ..values.flow import Declined, Own, current
from ..values.heap import ListRef
from ..values.numbers import Number, Scalar, flag, real
from ..values.settings import derived
from ..values.symbols import Symbol
from . import known, sequences
from .registry import in_python, models

UFUNCS: dict[Any, np.ufunc] = {
    operator.add: np.add, operator.sub: np.subtract, operator.mul: np.multiply, operator.truediv: np.divide,
    operator.floordiv: np.floor_divide, operator.mod: np.remainder, operator.pow: np.power,
    operator.and_: np.bitwise_and, operator.or_: np.bitwise_or, operator.xor: np.bitwise_xor,
    operator.lshift: np.left_shift, operator.rshift: np.right_shift, operator.lt: np.less, operator.le: np.less_equal,
    operator.gt: np.greater, operator.ge: np.greater_equal, operator.eq: np.equal, operator.ne: np.not_equal,
    operator.neg: np.negative, operator.pos: np.positive, operator.abs: np.absolute, operator.invert: np.invert,
}  # fmt: skip
_OPERATORS: dict[str, Any] = {ufunc.__name__: op for op, ufunc in UFUNCS.items()} | {"conjugate": operator.pos}
_LOGICAL: dict[str, Callable[..., Value]] = {
    "logical_and": operator.and_, "logical_or": operator.or_, "logical_xor": operator.xor,
    "logical_not": operator.invert,
}  # fmt: skip
_IN_NUMPY = {bool: np.bool_, int: np.int64, float: np.float64}
_KEPT_WHOLE = ("floor", "ceil", "trunc")


def is_array(x: Any) -> bool:
    return isinstance(x, Array) or type(x) is np.ndarray and x.dtype.type in numbers.KINDS


def _nested(x: Any) -> tuple[Shape, list[Any]]:
    """The shape of nested sequences, and their numbers or arrays in order."""
    if not sequences.is_sequence(x):
        x = x if numbers.is_scalar(x) else as_array(x)
        return (x.shape if isinstance(x, Array) else ()), [x]
    if isinstance(sequences.contents(x), Varying):
        return _nested(as_array(x))
    parts = [_nested(item) for item in sequences.contents(x)]
    inner = parts[0][0] if parts else ()
    for shape, _ in parts[1:]:
        current().doubt(len(shape) != len(inner))
        inner = tuple(map(arrays.same_size, inner, shape))
    return (len(parts), *inner), [leaf for _, leaves in parts for leaf in leaves]


def with_one_type(function: Callable[..., Any], classes: Callable[..., Any], *operands: Any) -> Any:
    """`function(cls, *operands)`, where `cls` is `classes(*types of the operands)`, for each that a lane may have."""
    varying = [k for k, x in enumerate(operands) if isinstance(x, Number) and len(x.types) > 1]
    options = [[x.storage.cls] if isinstance(x, Array) else list(numbers.types_of(x)) for x in operands]
    found = {classes(*[each[0] for each in options]), classes(*[each[-1] for each in options])}
    for k in varying:  # a promotion that is the same with each type beside the narrowest others is always the same
        found |= {
            classes(*[cls if j == k else min(each, key=numbers.CODES.__getitem__) for j, each in enumerate(options)])
            for cls in options[k]
        }
    if len(found) == 1:
        return function(found.pop(), *operands)
    k = varying[0]

    def case(cls: type) -> Any:
        single = numbers.narrowed(operands[k], lambda other: other is cls)
        return with_one_type(function, classes, *operands[:k], single, *operands[k + 1 :])

    return control.choose([(guard, partial(case, cls)) for cls, guard in operands[k].types.items()])


def _promoted(*classes: type) -> type:
    return np.result_type(*classes).type if classes else np.float64


def _from_leaves(shape: Shape, cls: type, *leaves: Any) -> Array:
    if all(map(numbers.is_scalar, leaves)):
        return arrays.from_entries(leaves, shape, cls)
    result, start = arrays.uninitialised(shape, cls), 0
    for leaf in leaves:
        part = leaf.shape if isinstance(leaf, Array) else ()
        arrays.assign(Array(result.storage, part, arrays.strides_for(part), start), leaf)
        start = start + math.prod(part)
    return result


@in_python()
def _filled(out: np.ndarray, items: Sequence[Any]) -> np.ndarray:
    for k, item in enumerate(items):
        out[k] = item
    return out


@in_python()
def _from_rows(rows: Sequence[Any], cls: type | None) -> np.ndarray:
    first = np.asarray(rows[0], cls)
    out = np.empty((len(rows), *first.shape), first.dtype)
    for k, row in enumerate(rows):
        entries = np.asarray(row, cls)
        if entries.shape != first.shape or entries.dtype != first.dtype:
            raise NotImplementedError
        out[k] = entries
    return out


def _from_packed(x: Any, cls: type | None) -> Array:
    packed = sequences.contents(x)
    example = packed.read(0) if isinstance(x, ListRef) and x.type.root.items.sorts else None
    if example is not None and not numbers.is_scalar(example) or isinstance(packed, Packed) and packed.row.kind:
        return current().call(_from_rows, x, cls)
    if cls is None:
        classes = (
            packed.classes if isinstance(packed, Packed) else numbers.types_of(example) if example is not None else ()
        )
        cls = _promoted(*classes)
        if len({numbers.KINDS[each] for each in classes}) > 1:  # a lane may have none of the widest
            widest = lambda k: numbers.flag_for(
                packed.read(k).types, lambda each: numbers.KINDS[each] == numbers.KINDS[cls]
            )
            step = lambda k, seen: [numbers.number(flag(seen) | widest(k), bool)]
            current().doubt(~flag(memory.fold(packed.length, [False], step)[0]))
    has_items = isinstance(packed, Packed) or example is not None
    return arrays.build((packed.length,), cls, packed.read if has_items else lambda _: 0.0).settle(-1)


def as_array(x: Any, dtype: Any = None) -> Any:
    """What `np.asarray` gives, except that a number stays one."""
    cls = None if dtype is None else arrays.scalar_type(dtype)
    if isinstance(x, AnyInstance) and hasattr(x.cls, "__array__"):
        x = current().call(x.cls.__array__, x)
    if type(x) is Symbol:
        x = current().call(list, x)
    if numbers.is_scalar(x):
        return numbers.cast(x, cls) if cls else in_numpy(x)
    if isinstance(x, Range) and not known.is_known(x):
        return arrays.build((x.length,), cls or np.int64, x.item)
    if not isinstance(x, Array) and known.is_known(x):
        if np.ma.isMaskedArray(x) or isinstance(x, np.matrix):
            raise Declined(f"it uses a {type(x).__name__}")
        if type(x) is np.ndarray and x.ndim and cls in (None, x.dtype.type):
            return arrays.foreign(x)
        made = known.array_from(np.asarray, x, cls)
        dtype, ndim = tape.plain(made).dtype, tape.plain(made).ndim
        own = isinstance(x, Own | tuple | list | range) or cls is not None and getattr(x, "dtype", None) != dtype
        x = derived(operator.getitem, made, ()) if ndim == 0 else arrays.adopted(made) if own else arrays.foreign(made)
        return x if isinstance(x, Array) or numbers.is_scalar(x) else current().fail()
    if isinstance(x, Array):
        return x if cls in (None, x.storage.cls) else arrays.copied(x, cls)
    if not sequences.is_sequence(x):
        raise Declined("it makes an array of something other than numbers")
    if isinstance(sequences.contents(x), Varying):
        return _from_packed(x, cls)
    shape, leaves = _nested(x)
    return with_one_type(partial(_from_leaves, shape), lambda *classes: cls or _promoted(*classes), *leaves)


def in_numpy(x: Scalar) -> Scalar:
    """With NumPy's types in place of Python's."""
    if not isinstance(x, Number):
        return numbers.cast(x, _IN_NUMPY.get(x.__class__, x.__class__))
    types: numbers.Types = {}
    for cls, guard in x.types.items():
        types[_IN_NUMPY.get(cls, cls)] = types.get(_IN_NUMPY.get(cls, cls), current().no) | guard
    return numbers.number(x.value, *types) if len(types) == 1 else Number(x.value, types)


def operand(x: Any) -> Any:
    """A number as it is, since Python's own promote weakly, and anything else as an array."""
    return x if numbers.is_scalar(x) else as_array(x)


def mapped(function: Callable[..., Scalar], classes: Callable[..., type | None], *given: Any) -> Any:
    """A function of numbers, broadcast over arrays. `classes` gives the type of its result, from theirs."""
    operands = list(map(operand, given))
    if all(map(numbers.is_scalar, operands)):
        return function(*operands)

    def of_type(cls: type | None, *operands: Any) -> Array:
        current().doubt(cls is None)
        sources = [arrays.steady(x) if isinstance(x, Array) else x for x in operands]
        shape = arrays.common_shape([x.shape for x in sources if isinstance(x, Array)])
        views = [arrays.broadcast(x, shape) if isinstance(x, Array) else x for x in sources]
        formula = lambda *index: function(*[x.read(*index) if isinstance(x, Array) else x for x in views])
        return arrays.build(shape, cls, formula, views)  # type: ignore[arg-type]

    return with_one_type(of_type, classes, *operands)


def _on_whole_numbers(name: str, *xs: Scalar) -> Value:
    x, y = numbers.word(xs[0]), numbers.word(xs[-1])
    if name in ("maximum", "fmax", "minimum", "fmin"):
        return (integers.maximum if "max" in name else integers.minimum)(x, y)
    if name == "sign":
        return integers.minimum(integers.maximum(x, integers.constant(-1)), integers.constant(1))
    if name in ("square", *_KEPT_WHOLE):
        return integers.multiply(x, x, False) if name == "square" else x
    raise Declined(f"it applies {name} to integers")


def on_numbers(ufunc: np.ufunc, *xs: Scalar) -> Scalar:
    name = ufunc.__name__
    if Number not in map(type, xs):
        return known.call(ufunc, xs, {})
    if name in _OPERATORS:
        if not any(all(issubclass(cls, np.generic) for cls in numbers.types_of(x)) for x in xs):
            xs = (in_numpy(xs[0]), *xs[1:])
        return numbers.binary(_OPERATORS[name], *xs) if len(xs) == 2 else numbers.unary(_OPERATORS[name], *xs)
    if name in _LOGICAL:
        return numbers.number(_LOGICAL[name](*map(flag, xs)), np.bool_)
    if name not in formulas.BY_UFUNC:
        raise Declined(f"it calls {name}, which has no vector form")
    types = numbers.outcomes(ufunc, *xs)
    if numbers.widest(types) == REAL or name.startswith("is") or name == "signbit":
        return numbers.finished(formulas.BY_UFUNC[name](*map(real, xs)), types)
    value = _on_whole_numbers(name, *xs)
    return numbers.finished(value != 0 if numbers.widest(types) == FLAG else value, types)


def apply_ufunc(ufunc: np.ufunc, *args: Any, out: Any = None, dtype: Any = None) -> Any:
    flow = current()
    if len(args) > ufunc.nin:
        *args, out = args  # type: ignore[assignment]
    if out is not None:
        result = flow.call(ufunc, *args, dtype=dtype)
        flow.doubt(
            not np.can_cast(
                result.dtype if is_array(result) else next(iter(numbers.types_of(result))), out.dtype, "same_kind"
            )
        )
        flow.call(operator.setitem, out, ..., result)
        return out
    for x in args:
        if isinstance(x, AnyInstance) and hasattr(x.cls, "apply_ufunc") or hasattr(x, "iloc"):
            if dtype is not None:
                raise Declined(f"it gives {ufunc.__name__} a dtype and a Series")
            return flow.call(flow.call(getattr, flow.call(as_labelled, x), "apply_ufunc"), ufunc, *args)
    if dtype is not None:
        floats = [float] * ufunc.nin
        if np.dtype(dtype).kind != "f" or numbers.result_type(ufunc, *floats) is not np.float64:
            raise Declined(f"it gives {ufunc.__name__} a dtype that is not of floats")
        args = tuple(as_array(x, dtype) for x in args)
    return mapped(partial(on_numbers, ufunc), partial(numbers.result_type, ufunc), *args)


def as_labelled(x: Any) -> Any:
    """Stands for `labelled.wrapped`, which is built on this module."""


def apply_lane_form(function: Callable[..., Any], kinds: str, *args: Scalar) -> Any:
    """A function of the graph's own values."""
    results = function(*[{REAL: real, WORD: numbers.word}[kind](x) for kind, x in zip(kinds, args, strict=True)])
    wrap = lambda value: numbers.number(value, {REAL: float, WORD: int, FLAG: bool}[value.kind])
    return wrap(results) if isinstance(results, Value) else tuple(map(wrap, results))


def _where_type(_: type, a: type, b: type) -> type:
    return np.where(True, a(1), b(1)).dtype.type


def _where_numbers(condition: Scalar, a: Scalar, b: Scalar) -> Scalar:
    types = numbers.outcomes(_scalar_where, a, b)
    kind = numbers.widest(types)
    x, y = ({REAL: real, WORD: numbers.word, FLAG: flag}[kind](each) for each in (a, b))
    return numbers.finished((integers.select if kind == WORD else where)(flag(condition), x, y), types)


def _scalar_where(a: Any, b: Any) -> Any:
    return np.where(True, a, b)[()]


@models(np.where)
def _where(condition: Any, *sides: Any) -> Any:
    return mapped(_where_numbers, _where_type, condition, *sides) if sides else current().call(np.nonzero, condition)
