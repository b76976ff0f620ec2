"""Sums, extremes and products of arrays, and searching them: loops that fuse with the formulas that they read."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...lanes.graph import Value, fma
from ..values import arrays, integers, memory, numbers
from ..values.arrays import Array, Shape, Size
from ..values.flow import current
from ..values.numbers import Scalar, cast, number, real, word
from ..values.settings import as_setting
from . import known, linalg, sequences, shapes
from .elementwise import as_array, mapped, on_numbers
from .registry import models

Step = Callable[[Shape, Scalar], Scalar]  # from an index and the result so far to the next result
_COUNTED = 24  # entries; a longer sorted array is searched by halving


def _fold(shape: Shape, start: Scalar | None, step: Step, index: Shape = ()) -> Scalar:
    if len(index) == len(shape):
        return step(index, start)
    return memory.fold(shape[len(index)], [start], lambda k, total: [_fold(shape, total, step, (*index, k))])[0]


def _along(
    x: Array, axis: Any, keepdims: bool, cls: type, reduce: Callable[[Shape, Callable[..., Scalar]], Scalar]
) -> Any:
    """`reduce(shape, read)` over some axes, for each index of the others."""
    x, axis = arrays.steady(x), known.value_of(axis)
    given = range(x.ndim) if axis is None else axis if isinstance(axis, tuple) else [axis]
    gone = sorted(shapes.axis_of(k, x.ndim) for k in given)
    kept = [k for k in range(x.ndim) if k not in gone]

    def entry(*outer: Size) -> Scalar:
        def read(*inner: Size) -> Scalar:
            index = dict(zip((*kept, *gone), (*outer, *inner), strict=True))
            return x.read(*[index[k] for k in range(x.ndim)])

        return reduce(tuple(x.shape[k] for k in gone), read)

    result = arrays.build(tuple(x.shape[k] for k in kept), cls, entry, [x]) if kept else cast(entry(), cls)
    return shapes.reshape(result, tuple(1 if k in gone else n for k, n in enumerate(x.shape))) if keepdims else result


@models(np.ufunc.reduce)
def reduce(
    ufunc: np.ufunc, given: Any, axis: Any = 0, dtype: Any = None, *, keepdims: bool = False, initial: Any = None
) -> Any:
    x = shapes.at_least_1d(given)
    cls = arrays.scalar_type(ufunc.reduce(np.ones(1, x.dtype), dtype=dtype).dtype)
    start = ufunc.identity if initial is None else initial

    def total(shape: Shape, read: Callable[..., Scalar]) -> Scalar:
        step: Step = lambda index, so_far: cast(on_numbers(ufunc, so_far, cast(read(*index), cls)), cls)
        if start is not None:
            return _fold(shape, cast(start, cls), step)
        current().doubt(numbers.compare(operator.eq, math.prod(shape), 0))
        first = cast(read(*[0] * len(shape)), cls)
        if ufunc in (np.maximum, np.minimum, np.fmax, np.fmin):  # the first entry may as well count twice
            return _fold(shape, first, step)
        (n,) = shape
        return _fold((n - 1,), first, lambda index, so_far: step((index[0] + 1,), so_far))

    return _along(x, axis, keepdims, cls, total)


def _reduction(ufunc: np.ufunc, x: Any, axis: Any = None, **options: Any) -> Any:
    return reduce(ufunc, x, axis, **options)


for _name, _ufunc in {
    "sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum, "any": np.logical_or,
    "all": np.logical_and,
}.items():  # fmt: skip
    models(getattr(np, _name), getattr(np.ndarray, _name))(partial(_reduction, _ufunc))
models(np.amax)(partial(_reduction, np.maximum))
models(np.amin)(partial(_reduction, np.minimum))


def _place_of_extreme(
    better: Callable[[Any, Any], Any], given: Any, axis: Any = None, *, keepdims: bool = False
) -> Any:
    x = shapes.at_least_1d(given)
    if keepdims and axis is None:
        return shapes.reshape(_place_of_extreme(better, x), (1,) * x.ndim)

    def place(shape: Shape, read: Callable[..., Scalar]) -> Scalar:
        def step(k: Size, where: Size, best: Scalar) -> list[Scalar]:
            entry = read(k)
            missing = [numbers.compare(operator.ne, each, each) for each in (entry, best)]  # the first NaN wins
            wins = numbers.compare(better, entry, best) | missing[0] & ~missing[1]
            return [numbers.select(wins, k, where), numbers.select(wins, entry, best)]

        current().doubt(numbers.compare(operator.eq, shape[0], 0))
        return memory.fold(shape[0], [0, read(0)], step)[0]

    return _along(shapes.reshape(x, -1) if axis is None else x, axis, keepdims, np.int64, place)


models(np.argmax, np.ndarray.argmax)(partial(_place_of_extreme, operator.gt))
models(np.argmin, np.ndarray.argmin)(partial(_place_of_extreme, operator.lt))


def _add_product(total: Scalar, a: Scalar, b: Scalar, cls: type) -> Scalar:
    if cls is np.float64 and numbers.Number in (type(total), type(a), type(b)):
        return number(fma(real(a), real(b), real(total)), cls)
    return cast(on_numbers(np.add, total, on_numbers(np.multiply, a, b)), cls)


@models(np.matmul)
def matmul(left: Any, right: Any) -> Any:
    a, b = as_array(left), as_array(right)
    current().doubt(not (isinstance(a, Array) and isinstance(b, Array)))
    cls = np.result_type(a.dtype, b.dtype).type
    sizes = *a.shape, *b.shape
    if (
        a.ndim == b.ndim == 2
        and cls is np.float64
        and all(isinstance(n, int) and n > linalg.LARGEST_IN_LANES for n in sizes)
    ):
        arrays.same_size(a.shape[1], b.shape[0])
        return current().call(linalg.large_product, a, b)
    a, b = (arrays.steady(x if other.ndim == 1 else x.settle(4)) for x, other in ((a, b), (b, a)))
    inner = arrays.same_size(a.shape[-1], b.shape[-min(b.ndim, 2)])
    stack = arrays.common_shape([a.shape[:-2], b.shape[:-2]])
    rows, columns = a.shape[-2:-1], b.shape[-1:] if b.ndim > 1 else ()
    a, b = (arrays.broadcast(x, (*stack, *x.shape[-2:])) if x.ndim > 1 else x for x in (a, b))

    def entry(*index: Size) -> Scalar:
        layer, row, column = index[: len(stack)], index[len(stack) :][: len(rows)], index[len(stack) + len(rows) :]
        of_a, of_b = (layer if x.ndim > 1 else () for x in (a, b))
        step = lambda k, total: [_add_product(total, a.read(*of_a, *row, k), b.read(*of_b, k, *column), cls)]
        return memory.fold(inner, [cls(0)], step)[0]

    shape = (*stack, *rows, *columns)
    return arrays.build(shape, cls, entry, [a, b]) if shape else entry()


def _by_counting(length: int, is_before: Callable[[Size], Value], is_sorted: bool) -> Size:
    """Halving gives the same count if the entries that come before are the first ones."""
    place, flags = integers.constant(0), [is_before(k) for k in range(length)]
    for flag in flags:
        place = integers.add(place, word(number(flag, bool)))
    for earlier, later in () if is_sorted else itertools.pairwise(flags):
        current().doubt(later & ~earlier)
    return number(place, int)


def _insertion_point(length: Size, is_before: Callable[[Size], Value], is_sorted: bool) -> Size:
    """How many entries come before. Unless they are sure to be sorted, it tries those that Python and NumPy would."""
    if isinstance(length, int) and length <= _COUNTED:
        return _by_counting(length, is_before, is_sorted)
    turns = as_setting(min(max(integers.bounds(word(length))[1] - is_sorted, 0).bit_length(), 32))

    def halve(_: Size, low: Size, width: Size) -> list[Size]:
        half = width // 2
        middle = arrays.advanced(low, half, 1)
        if is_sorted:
            return [numbers.select(is_before(middle), middle, low), arrays.advanced(width, half, -1)]
        goes_on = is_before(middle) & numbers.flag(width)
        rest = arrays.advanced(arrays.advanced(width, half, -1), 1, -1)
        return [numbers.select(goes_on, arrays.advanced(middle, 1, 1), low), numbers.select(goes_on, rest, half)]

    low, _ = memory.fold(turns, [0, length], halve)
    place = numbers.select(is_before(low), arrays.advanced(low, 1, 1), low) if is_sorted else low
    return numbers.greatest(numbers.least(place, length), 0)


def _rises(values: Any) -> bool:
    values = np.asarray(values)
    return bool(np.all(values[:-1] <= values[1:]) and not np.isnan(values[:1]).any())


def _is_sure_to_be_sorted(items: Any) -> bool:
    """With no NaN."""
    return known.call(_rises, [items], {}) is True


@models(np.searchsorted, np.ndarray.searchsorted)
def _search_sorted(a: Any, v: Any, side: str = "left") -> Any:
    table = arrays.steady(as_array(a)).settle(-1)
    current().doubt(side not in ("left", "right") or table.ndim != 1)
    is_sorted = _is_sure_to_be_sorted(table)

    def find(x: Scalar) -> Scalar:
        def is_before(k: Size) -> Value:
            entry = table.read(k)
            before = ~numbers.compare(operator.lt if side == "right" else operator.le, x, entry)
            if is_sorted:
                return before
            is_number = numbers.compare(operator.eq, entry, entry)  # NaN comes last
            return before & (is_number | numbers.compare(operator.ne, x, x) & (side == "right"))

        return cast(_insertion_point(table.size, is_before, is_sorted), np.int64)

    found = mapped(find, lambda _: np.int64, v)
    return found.settle(-1) if isinstance(found, Array) else found


@models()
def bisection(items: Any, x: Scalar, right: bool) -> Size:
    length, item = sequences.indexed(items)  # type: ignore[misc]
    less = partial(numbers.compare, operator.lt)
    is_before = lambda k: ~less(x, item(k)) if right else less(item(k), x)
    return _insertion_point(length, is_before, _is_sure_to_be_sorted(items))
