"""The primitives of `generator.Methods` in scalar code, where `rng` is a pointer to a few words."""

from typing import Any

import numpy as np
from numba import types
from numba.core.datamodel import models
from numba.extending import intrinsic, overload, overload_method, register_jitable, register_model

from ..draws import generator, scalar_draws, variates
from ..draws.scalar_draws import next_word, uniform_of
from ..lanes import jit
from ..lanes.vectors import I64

_COUNTER, _BUDGET, _CONTROL = 3, 4, 5  # the words; the stream takes the first four
_POLL = 2**12  # draws between looks at the budget and at the run's stop flag


class _GeneratorType(types.Type):
    def __init__(self) -> None:
        super().__init__("fastmc's rng")


@register_model(_GeneratorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, I64.as_pointer())


SPEC = ("generator", _GeneratorType(), _CONTROL)


@intrinsic
def _cells(_: Any, rng: Any) -> Any:
    return types.CPointer(types.uint64)(rng), lambda context, builder, signature, args: args[0]


_normal_of = jit.scalar_form(variates.normal, "Q")
_exponential_of = jit.scalar_form(variates.exponential, "Q")
_below_of = jit.scalar_form(variates.below, "QQ")


@jit.inline
def hand_back(args: Any, outputs: Any, stride: int, size: int) -> None:
    """Put the stream's state after the function's result."""
    for k in range(4):
        jit.as_words(outputs)[(size + k) * stride] = _cells(args[0])[k]


def _method(function: Any) -> Any:
    typed = lambda *args, **options: function
    typed.__wrapped__ = function  # type: ignore[attr-defined]
    overload_method(_GeneratorType, function.__name__, **jit.OVERLOAD)(typed)
    return function


def _by_type(typed: Any) -> Any:
    overload_method(_GeneratorType, typed.__name__, **jit.OVERLOAD)(typed)
    return typed


@_method
def _word(rng: Any) -> Any:
    cells = _cells(rng)
    word, cells[0], cells[1], cells[2], cells[3] = next_word(cells[0], cells[1], cells[2], cells[3])
    if cells[_COUNTER] % np.uint64(_POLL) == 0:
        budget = jit.words_at(cells[_BUDGET])  # the limit on draws, and what becomes of it once it is passed
        if np.int64(cells[_COUNTER]) > budget[0] or jit.stopped(cells[_CONTROL]):
            budget[0] = budget[1]
            raise RuntimeError
    return word


@_method
def _uniform(rng: Any) -> Any:
    return uniform_of(rng._word())


@_method
def _exponential(rng: Any) -> Any:
    return _exponential_of(rng._word())


@_method
def _normal(rng: Any) -> Any:
    return _normal_of(rng._word())


@_method
def _below(rng: Any, n: Any) -> Any:
    if n != int(n):
        raise ValueError
    span = np.uint64(n)
    if span < np.uint64(2**32):
        return np.int64(_below_of(rng._word(), span))
    while True:
        word = rng._word()
        if word >= (np.uint64(0) - span) % span:
            return np.int64(word % span)


@_method
def _whole(rng: Any, x: Any) -> Any:
    return int(x)


@_method
def _gamma(rng: Any, shape: Any) -> Any:
    return scalar_draws.gamma(rng, float(shape))


@_method
def _poisson(rng: Any, mean: Any) -> Any:
    return scalar_draws.poisson(rng, float(mean))


@_method
def _binomial(rng: Any, n: Any, p: Any) -> Any:
    return scalar_draws.binomial(rng, float(n), float(p))


@_by_type
def _count(rng: Any, a: Any) -> Any:
    return (lambda rng, a: a) if isinstance(a, types.Integer) else lambda rng, a: len(a)


@_by_type
def _pick(rng: Any, a: Any, index: Any) -> Any:
    if isinstance(a, types.RangeType):
        return lambda rng, a, index: a.start + a.step * index
    return (lambda rng, a, index: index) if isinstance(a, types.Integer) else lambda rng, a, index: a[index]


def _is_none(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.NoneType | types.Omitted)


@_by_type
def _repeat(rng: Any, draw: Any, size: Any, parameters: Any) -> Any:
    def several(rng: Any, draw: Any, size: Any, parameters: Any) -> Any:
        return np.array([draw(rng, *parameters) for _ in range(np.prod(np.array(size)))]).reshape(size)

    def counted(rng: Any, draw: Any, size: Any, parameters: Any) -> Any:
        return np.array([draw(rng, *parameters) for _ in range(size)])

    if _is_none(size):
        return lambda rng, draw, size, parameters: draw(rng, *parameters)
    return counted if isinstance(size, types.Integer) else several


@_by_type
def _distinct(rng: Any, a: Any, size: Any, p: Any) -> Any:
    def evenly(rng: Any, a: Any, size: Any, p: Any) -> Any:
        order = np.arange(rng._count(a))
        if not 0 <= size <= len(order):
            raise ValueError
        for k in range(size):
            other = k + rng._below(len(order) - k)
            order[k], order[other] = order[other], order[k]
        return np.array([rng._pick(a, k) for k in order[:size]])

    def weighted(rng: Any, a: Any, size: Any, p: Any) -> Any:
        left, order = np.array([float(weight) for weight in p]), np.empty(size, np.int64)
        if len(left) != rng._count(a):
            raise ValueError
        for k in range(size):
            order[k] = generator._weighted(rng, left)
            left[order[k]] = 0.0
            left /= left.sum()
        return np.array([rng._pick(a, k) for k in order])

    return evenly if _is_none(p) else weighted


def _copied(x: Any) -> Any:
    raise NotImplementedError("this exists only in compiled code")


@overload(_copied, **jit.OVERLOAD)
def _typed_copy(x: Any) -> Any:
    if isinstance(x, types.Array):
        return lambda x: x.copy()
    if isinstance(x, types.Integer):
        return lambda x: np.arange(x)
    return lambda x: np.array(list(x))


@_by_type
def shuffle(rng: Any, x: Any) -> Any:
    def entries(rng: Any, x: Any) -> None:
        for k in range(len(x) - 1, 0, -1):
            other = np.int64(_below_of(rng._word(), k + 1))
            x[k], x[other] = x[other], x[k]

    def rows(rng: Any, x: Any) -> None:
        x[:] = x[rng.permutation(len(x))]

    return rows if getattr(x, "ndim", 1) > 1 else entries


@_method
def permutation(rng: Any, x: Any) -> Any:
    result = _copied(x)
    rng.shuffle(result)
    return result


for _draw in generator.DRAWS:
    register_jitable(forceinline=True, **jit.OPTIONS)(_draw)
for _name, _function in vars(generator.Methods).items():
    if not _name.startswith("_"):
        _method(_function)
