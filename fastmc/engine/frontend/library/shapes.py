"""Making arrays, and laying their entries out anew."""

from __future__ import annotations

import math
import operator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..values import arrays, memory, numbers
from ..values.arrays import Array, Shape, Size
from ..values.flow import Declined, current
from ..values.numbers import Number
from . import indexing, known, sequences
from .elementwise import as_array, with_one_type
from .registry import models


def as_shape(shape: Any) -> Shape:
    sizes = tuple(map(numbers.as_index, (shape,) if numbers.is_scalar(shape) else current().call(tuple, shape)))
    return tuple(memory.length(n) if type(n) is int else n for n in sizes)


def axis_of(axis: Any, ndim: int) -> int:
    return int(numbers.position(known.value_of(axis), ndim))


def at_least_1d(x: Any) -> Array:
    x = as_array(x)
    return (
        x
        if isinstance(x, Array)
        else with_one_type(lambda cls, x: arrays.from_entries([x], (1,), cls), lambda cls: cls, x)
    )


def _checked(shape: Any) -> Shape:
    sizes = as_shape(shape)
    for n in sizes:
        current().doubt(numbers.compare(operator.lt, n, 0))
    return tuple(numbers.greatest(n, 0) if type(n) is Number else n for n in sizes)


@models(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    fill, sizes = as_array(fill_value, dtype), _checked(shape)
    if isinstance(fill, Array):
        return arrays.copied(arrays.broadcast(fill, sizes))
    return (
        with_one_type(lambda cls, x: arrays.build(sizes, cls, lambda *_: x), lambda cls: cls, fill) if sizes else fill
    )


@models(np.empty, always=True)
def _empty(shape: Any, dtype: Any = float) -> Any:
    """Zeros, so that no result depends on what the memory held."""
    return current().call(np.zeros, shape, dtype)


@models()
def blank(shape: Any, dtype: Any) -> Any:
    """`np.empty` for code that is sure to write every entry."""
    return arrays.uninitialised(_checked(shape), arrays.scalar_type(dtype))


def _full_like(x: Any, fill_value: Any, dtype: Any = None) -> Any:
    x = as_array(x)
    if not isinstance(x, Array):
        return with_one_type(lambda cls, _: as_array(fill_value, dtype or cls), lambda cls: cls, x)
    return _full(x.shape, fill_value, dtype or x.dtype)


models(np.zeros)(lambda shape, dtype=float: _full(shape, 0, dtype))
models(np.ones)(lambda shape, dtype=float: _full(shape, 1, dtype))
models(np.full_like)(_full_like)
models(np.zeros_like, np.empty_like, always=True)(lambda x, dtype=None: _full_like(x, 0, dtype))
models(np.ones_like)(lambda x, dtype=None: _full_like(x, 1, dtype))
models(np.asarray, np.asanyarray, takes_symbols=True)(as_array)
models(np.atleast_1d)(at_least_1d)
models(np.shape, always=True)(lambda x: getattr(as_array(x), "shape", ()) if not numbers.is_scalar(x) else ())
models(np.ndim)(lambda x: 0 if numbers.is_scalar(x) else as_array(x).ndim)
models(np.size)(lambda x: 1 if numbers.is_scalar(x) else as_array(x).size)


@models(np.array, np.copy, np.ndarray.copy, np.ndarray.astype, takes_symbols=True)
def _array(x: Any, dtype: Any = None) -> Any:
    made = as_array(x, dtype)
    if type(made) is Number and current().frames[-1].is_users:  # see `operators._in_place`
        made = Number(made.value, made.types)
        current().memo["no dimensions", id(made)] = made
    return arrays.copied(made) if isinstance(made, Array) and not sequences.is_sequence(x) else made


@models(np.arange)
def _arange(*args: Any, dtype: Any = None) -> Any:
    call = current().call
    if all(numbers.kind_of(x) != "d" for x in args):
        return as_array(call(range, *args), dtype)
    if np.dtype(dtype or float) != float:
        raise Declined("it calls arange with fractions for a type that is not float")
    start, stop, step = (0.0, *args, 1.0) if len(args) == 1 else (*args, 1.0)[:3]
    current().doubt(numbers.compare(operator.eq, step, 0))
    count = numbers.greatest(call(math.ceil, call(operator.truediv, stop - start, step)), 0)
    return arrays.build((count,), arrays.scalar_type(dtype or float), lambda k: start + k * step)


def _fitted(x: Array, shape: Shape) -> Shape:
    """With any -1 worked out."""
    current().doubt(sum(numbers.same(n, -1) for n in shape) > 1)
    for n in shape:
        current().doubt(type(n) is Number and numbers.compare(operator.le, n, 0))
    rest = math.prod(n for n in shape if not numbers.same(n, -1))
    missing = x.size // rest if not numbers.same(rest, 0) else 0
    shape = tuple(missing if numbers.same(n, -1) else n for n in shape)
    arrays.same_size(math.prod(shape), x.size)
    return tuple(int(n) if isinstance(n, int) and isinstance(x.storage, arrays.Entries) else n for n in shape)


@models(np.reshape, np.ndarray.reshape, always=True)
def reshape(given: Any, *shape: Any) -> Any:
    x = at_least_1d(given)
    sizes = _fitted(x, as_shape(shape[0] if len(shape) == 1 else shape))
    if not sizes:
        return x.read(*[0] * x.ndim)
    if (strides := arrays.strides_for(sizes) if x.contiguous else _strides_of_view(x, sizes)) is not None:
        return Array(x.storage, sizes, strides, x.offset)
    copy = arrays.copied(x)
    if Number in map(type, (*x.shape, *x.strides, *sizes)):  # NumPy may have made a view
        copy.storage.frozen = x.storage.frozen = True
    return arrays.whole(copy.storage, sizes)


def _strides_of_view(x: Array, sizes: Shape) -> Shape | None:
    """As in NumPy, each new axis must lie within a run of entries that are evenly spaced."""
    axes = [(n, stride) for n, stride in zip(x.shape, x.strides, strict=True) if not numbers.same(n, 1)]
    if len(axes) == 1:
        return tuple(stride * axes[0][1] for stride in arrays.strides_for(sizes))
    if Number in map(type, (*x.shape, *x.strides, *sizes)):
        return None
    strides, left, step = [], 1, 1  # what is left of the present run, and the step of the next axis in it
    for size in reversed(sizes):
        if left == 1 and axes:
            left, step = axes.pop()
        while left % max(size, 1) and axes and axes[-1][1] == left * step:
            left *= axes.pop()[0]
        if not size or left % size:
            return None
        strides.append(step)
        left, step = left // size, step * size
    return tuple(reversed(strides))


@models(np.ascontiguousarray, takes_symbols=True)
def _contiguous(a: Any, dtype: Any = None) -> Array:
    x = at_least_1d(as_array(a, dtype))
    return x if x.contiguous else arrays.copied(x)


def _broadcast_to(x: Array, shape: Shape) -> Array:
    current().doubt(x.ndim > max(len(shape), 1))
    return arrays.broadcast(x, shape)


def flat(x: Array) -> Array:
    """What `x.flat` stands for. It could write to any array, and here only to one that it is a view of."""
    view = reshape(x, -1)
    if view.storage is not x.storage:
        view.storage.frozen = x.storage.frozen = True
    return view


models(np.ravel, np.ndarray.ravel, always=True)(lambda x: reshape(_contiguous(x), -1))
models(np.ndarray.flatten)(lambda x: reshape(arrays.copied(at_least_1d(x)), -1))
models(np.broadcast_to, always=True)(lambda x, shape: _broadcast_to(at_least_1d(x), _checked(shape)))
models(np.broadcast_shapes, always=True)(lambda *shapes: arrays.common_shape([(), *map(_checked, shapes)]))


@models(np.transpose, np.ndarray.transpose, always=True)
def transpose(given: Any, *axes: Any) -> Any:
    x = as_array(given)
    if not isinstance(x, Array):
        return x
    order = [axis_of(k, x.ndim) for k in as_shape(axes[0] if len(axes) == 1 else axes)] or range(x.ndim)[::-1]
    current().doubt(sorted(order) != list(range(x.ndim)))
    return replace(x, shape=tuple(x.shape[k] for k in order), strides=tuple(x.strides[k] for k in order))


@models(np.moveaxis, always=True)
def move_axis(given: Any, source: Any, destination: Any) -> Any:
    x = as_array(given)
    order = list(range(x.ndim))
    order.insert(axis_of(destination, x.ndim), order.pop(axis_of(source, x.ndim)))
    return transpose(x, tuple(order))


@models(np.swapaxes, np.ndarray.swapaxes, always=True)
def _swap_axes(given: Any, first: Any, second: Any) -> Any:
    x = as_array(given)
    swapped = {axis_of(first, x.ndim): second, axis_of(second, x.ndim): first}
    return transpose(x, tuple(swapped.get(k, k) for k in range(x.ndim)))


@models(np.expand_dims, always=True)
def _expand(given: Any, axis: Any) -> Any:
    if numbers.is_scalar(given):
        return at_least_1d(given)
    x = as_array(given)
    return indexing.get_item(x, (*[slice(None)] * axis_of(axis, x.ndim + 1), None))


@models(np.squeeze, np.ndarray.squeeze, always=True)
def _squeeze(given: Any) -> Any:
    x = at_least_1d(given)
    return indexing.get_item(x, tuple(0 if numbers.same(n, 1) else slice(None) for n in known.value_of(x.shape)))


@models(np.flip, always=True)
def _flip(given: Any, axis: Any = None) -> Any:
    x = as_array(given)
    flipped = range(x.ndim) if axis is None else [axis_of(axis, x.ndim)]
    return indexing.get_item(x, tuple(slice(None, None, -1 if k in flipped else None) for k in range(x.ndim)))


@models(np.diagonal, np.ndarray.diagonal, always=True)
def _diagonal(given: Any) -> Array:
    x = as_array(given)
    (rows, columns), (down, across) = x.shape, x.strides
    return replace(x, shape=(numbers.least(rows, columns),), strides=(down + across,))


@models(np.concatenate)
def _concatenate(given: Any, axis: Any = 0) -> Any:
    parts = [as_array(x) for x in current().call(tuple, given)]
    current().doubt(not parts or not all(isinstance(x, Array) and x.ndim == parts[0].ndim for x in parts))
    axis, first = axis_of(axis, parts[0].ndim), parts[0]
    shape = [*first.shape[:axis], sum(x.shape[axis] for x in parts), *first.shape[axis + 1 :]]
    result = arrays.uninitialised(tuple(shape), np.result_type(*[x.dtype for x in parts]).type)
    start: Size = 0
    for x in parts:
        for k in set(range(x.ndim)) - {axis}:
            arrays.same_size(x.shape[k], first.shape[k])
        shape[axis] = x.shape[axis]
        arrays.assign(replace(result, shape=tuple(shape), offset=start * result.strides[axis]), x)
        start = start + x.shape[axis]
    return result


@models(np.roll)
def _roll(given: Any, shift: Any, axis: Any = None) -> Any:
    x = arrays.steady(as_array(given))
    if isinstance(axis, tuple):
        for steps, along in zip(shift if isinstance(shift, tuple) else (shift,) * len(axis), axis, strict=True):
            x = _roll(x, steps, along)
        return x
    if axis is None and x.ndim > 1:
        return reshape(_roll(reshape(x, -1), shift), x.shape)
    axis = axis_of(axis or 0, x.ndim)
    n = x.shape[axis]
    back = numbers.as_index(shift) % numbers.greatest(n, 1)

    def entry(*index: Any) -> Any:
        place = index[axis] - back
        place = numbers.select(numbers.compare(operator.lt, place, 0), place + n, place)
        return x.read(*index[:axis], place, *index[axis + 1 :])

    return arrays.build(x.shape, x.storage.cls, entry, [x])


@models(np.ndarray.item)
def _item(given: Any) -> Any:
    x = at_least_1d(given)
    arrays.same_size(x.size, 1)
    return numbers.cast(x.read(*[0] * x.ndim), {"b": bool, "f": float}.get(x.dtype.kind, int))


models(np.ndarray.fill, always=True)(
    lambda x, value: indexing.set_item(x, ..., value if numbers.is_scalar(value) else current().fail())
)


@models(np.copyto, always=True)
def _copy_to(dst: Any, src: Any) -> None:
    given = at_least_1d(src).dtype
    current().doubt(not isinstance(dst, Array) or not np.can_cast(given, dst.dtype, "same_kind"))
    indexing.set_item(dst, ..., src)


@models(np.fill_diagonal, always=True)
def _fill_diagonal(a: Any, val: Any) -> None:
    current().doubt(not numbers.is_scalar(val) and as_array(val).ndim != 1)
    indexing.set_item(_diagonal(a), ..., val)


for _cls in numbers.KINDS.keys() - {bool, int, float}:
    models(_cls)(partial(as_array, dtype=_cls))
