"""Indexing arrays: views by numbers and slices, and copies by arrays of places or of truth values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...lanes.graph import FLAG, REAL
from ..values import arrays, numbers
from ..values.arrays import Array, Shape
from ..values.flow import Declined, HasEffect, current
from . import elementwise, sequences
from .registry import in_python


def _is_mask(key: Any) -> bool:
    return isinstance(key, Array) and key.dtype == bool


def _parts(x: Array, key: Any) -> list[Any]:
    """One part for each axis and each new axis: an int, a slice, None, or an array of ints."""
    flow, parts = current(), []
    for part in key if isinstance(key, tuple) else (key,):
        if numbers.is_scalar(part):
            if FLAG in map(numbers.KINDS.get, numbers.types_of(part)):
                raise Declined("it indexes an array with a single truth value")
            part = numbers.as_index(part)
        elif part is not None and part is not ... and not isinstance(part, slice):
            part = elementwise.as_array(part)
            flow.doubt(numbers.KINDS[part.storage.cls] == REAL)
        parts.append(part)
    taken = sum(part.ndim if _is_mask(part) else part is not None and part is not ... for part in parts)
    flow.doubt(taken > x.ndim)
    at = next((k for k, part in enumerate(parts) if part is ...), len(parts))
    parts[at : at + 1] = [slice(None)] * (x.ndim - taken)
    expanded: list[Any] = []
    for part in parts:
        if _is_mask(part):
            axis = sum(each is not None for each in expanded)
            for n, due in zip(part.shape, x.shape[axis:], strict=False):
                arrays.same_size(n, due)
            expanded += map(elementwise.as_array, flow.call(np.nonzero, part))
        else:
            expanded.append(part)
    return expanded


def _sliced(x: Array, parts: list[Any]) -> tuple[Array, dict[int, Array]]:
    """The view that the numbers and slices give, and by its axes the arrays that still index it."""
    shape, strides, offset, axis, pending = [], [], x.offset, 0, {}
    for part in parts:
        if part is None:
            shape.append(1)
            strides.append(0)
            continue
        n, stride = x.shape[axis], x.strides[axis]
        axis += 1
        if isinstance(part, Array):
            pending[len(shape)], part = part, slice(None)
        if not isinstance(part, slice):
            offset = arrays.advanced(offset, numbers.position(part, n), stride)
        elif part.start is part.stop is part.step is None:
            shape.append(n)
            strides.append(stride)
        else:
            places = sequences.slice_range(part, n)
            offset = arrays.advanced(offset, numbers.greatest(places.start, 0), stride)
            short = type(n) is int and isinstance(places.length, int)
            shape.append(int(places.length) if short else places.length)
            strides.append(stride * places.step)
    return Array(x.storage, tuple(shape), tuple(strides), offset), pending


def _gathering(view: Array, pending: dict[int, Array], parts: list[Any]) -> tuple[Shape, Callable[..., list[Any]]]:
    """The shape of what arrays of places take, and a function from an index of that to one of the view."""
    joint = arrays.common_shape([places.shape for places in pending.values()])
    places = {axis: arrays.broadcast(arrays.steady(each), joint) for axis, each in pending.items()}
    advanced = [k for k, part in enumerate(parts) if part is not None and not isinstance(part, slice)]
    at = min(pending) if advanced[-1] - advanced[0] == len(advanced) - 1 else 0  # where NumPy puts the joint axes
    others = [n for axis, n in enumerate(view.shape) if axis not in pending]

    def locate(*index: Any) -> list[Any]:
        inner, rest = index[at : at + len(joint)], iter((*index[:at], *index[at + len(joint) :]))
        return [
            numbers.position(places[axis].read(*inner), n) if axis in places else next(rest)
            for axis, n in enumerate(view.shape)
        ]

    return (*others[:at], *joint, *others[at:]), locate


def get_item(given: Any, key: Any) -> Any:
    x = elementwise.as_array(given)
    parts = _parts(x, key)
    if len(parts) == x.ndim and all(map(numbers.is_scalar, parts)):
        return x.read(*map(numbers.position, parts, x.shape))
    view, pending = _sliced(x, parts)
    if not pending:
        return view
    view = arrays.steady(view).settle(4)
    shape, locate = _gathering(view, pending, parts)
    return arrays.build(shape, x.storage.cls, lambda *index: view.read(*locate(*index)), [view, *pending.values()])


@in_python()
def _scatter(flat: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    for k in range(len(places)):
        flat[places[k]] = values[k]


def set_item(x: Any, key: Any, value: Any) -> None:
    flow = current()
    if not isinstance(x, Array):
        raise HasEffect("it changes an array that it did not make")
    value = elementwise.operand(value)
    if numbers.is_scalar(value) and elementwise.is_array(key) and key.dtype == bool and key.ndim == x.ndim:
        for n, due in zip(elementwise.as_array(key).shape, x.shape, strict=True):
            arrays.same_size(n, due)
        arrays.assign(x, elementwise.as_array(flow.call(np.where, key, numbers.cast(value, x.storage.cls), x)))
        return
    parts = _parts(x, key)
    if len(parts) == x.ndim and all(map(numbers.is_scalar, parts)):
        flow.doubt(isinstance(value, Array))
        x.write(list(map(numbers.position, parts, x.shape)), value)
        return
    view, pending = _sliced(x, parts)
    if not pending:
        arrays.assign(view, value)
        return
    shape, locate = _gathering(view, pending, parts)
    places = arrays.build(shape, np.int64, lambda *index: view.place(locate(*index)), list(pending.values()))
    values = arrays.uninitialised(places.shape, x.storage.cls)
    arrays.assign(values, value)
    flat = [Array(each.storage, (each.storage.size,), (1,)) for each in (x, places.settle(-1), values)]
    flow.call(_scatter, *flat)
