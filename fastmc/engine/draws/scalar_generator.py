"""`rng` in scalar code, where it is a pointer to a few words. Its laws and methods are those of `reference`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, models, overload, overload_method, register_jitable, register_model

from ...plain_draws import laws
from ...plain_draws.generator import OutOfDraws
from ...plain_draws.methods import Methods
from ..internals import cgutils
from ..lanes import jit
from ..lanes.vectors import I64
from . import scalar_draws, variates
from .scalar_draws import next_word, uniform_of

COUNTER, BUDGET, CONTROL = 3, 4, 5  # the words; the stream takes the first four
_POLL = 2**12  # draws between looks at the budget and at the run's stop flag
Implementation = Callable[..., Any]


class _GeneratorType(types.Type):
    def __init__(self) -> None:
        super().__init__("fastmc's rng")


@register_model(_GeneratorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, I64.as_pointer())


SPEC = ("generator", _GeneratorType(), CONTROL)


@intrinsic
def _cells(_: Any, rng: Any) -> Any:
    return types.CPointer(types.uint64)(rng), lambda context, builder, signature, args: args[0]


@intrinsic
def at(_: Any, address: Any) -> Any:
    """The `rng` whose words are at that address."""
    return SPEC[1](types.int64), lambda context, builder, signature, args: builder.inttoptr(args[0], I64.as_pointer())


@intrinsic
def _give_up(_: Any) -> Any:
    """Raise `OutOfDraws`, which Numba's `raise` refuses as it is not an `Exception`."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        with builder.if_then(cgutils.true_bit):
            context.call_conv.return_user_exc(builder, OutOfDraws, ())

    return types.void(), codegen


_normal_of = jit.scalar_form(variates.normal, "Q")
_exponential_of = jit.scalar_form(variates.exponential, "Q")
_below_of = jit.scalar_form(variates.below, "QQ")


@jit.inline
def hand_back(args: Any, outputs: Any, stride: int, size: int) -> None:
    """Put the stream's state after the function's result."""
    for k in range(4):
        jit.as_words(outputs)[(size + k) * stride] = _cells(args[0])[k]


def _by_type(typed: Callable[..., Implementation | None]) -> None:
    """Make a method from a function of its arguments' types."""
    overload_method(_GeneratorType, typed.__name__, **jit.OVERLOAD)(typed)


def _method(function: Implementation, name: str = "") -> None:
    typed = lambda *args, **options: function
    typed.__wrapped__, typed.__name__ = function, name or function.__name__  # type: ignore[attr-defined]
    _by_type(typed)


@_method
def _word(rng: Any) -> np.uint64:
    cells = _cells(rng)
    word, cells[0], cells[1], cells[2], cells[3] = next_word(cells[0], cells[1], cells[2], cells[3])
    if cells[COUNTER] % np.uint64(_POLL) == 0:  # noqa: SIM102
        if np.int64(cells[COUNTER]) >= jit.words_at(cells[BUDGET])[0] or jit.stopped(cells[CONTROL]):
            _give_up()
    return word


_method(lambda rng: uniform_of(rng._word()), "_uniform")
_method(lambda rng: _normal_of(rng._word()), "_normal")
_method(lambda rng: _exponential_of(rng._word()), "_exponential")
_method(lambda rng, n: np.int64(_below_of(rng._word(), n)), "_below")
_method(lambda rng, shape: scalar_draws.gamma(rng, shape), "_gamma")
_method(lambda rng, mean: scalar_draws.poisson(rng, mean), "_poisson")
_method(lambda rng, n, p: scalar_draws.binomial(rng, n, p), "_binomial")
_method(lambda rng, size: False, "_is_empty")
_method(lambda rng, dtype, low, high, endpoint: None, "_check_range")  # it takes no dtype
_method(lambda rng, high, endpoint: high + int(endpoint), "_beyond")
_method(lambda rng, n, shares, size: rng._repeat_rows(laws.multinomial, size, shares, (n, shares)), "_multinomial")


@_method
def _along(rng: Any, a: Any, axis: int, size: Any) -> Any:
    laws.require(axis == 0, "choice leaves other axes to Python")
    return a


def _is_none(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.NoneType | types.Omitted)


@_by_type
def _typed(rng: Any, x: Any, dtype: Any) -> Implementation | None:
    return (lambda rng, x, dtype: x) if _is_none(dtype) else None


@_by_type
def _in_numpys_order(rng: Any, dtype: Any, endpoint: Any) -> Implementation:
    return (
        (lambda rng, dtype, endpoint: (None, dtype))
        if isinstance(dtype, types.Boolean)
        else lambda rng, dtype, endpoint: (dtype, endpoint)
    )


@_by_type
def _floats(rng: Any, x: Any) -> Implementation:
    return (lambda rng, x: x * 1.0) if isinstance(x, types.Array) else lambda rng, x: np.array(x) * 1.0


@_by_type
def _count(rng: Any, a: Any) -> Implementation:
    return (lambda rng, a: a) if isinstance(a, types.Integer) else lambda rng, a: len(a)


@_by_type
def _pick(rng: Any, a: Any, index: Any) -> Implementation:
    if isinstance(a, types.Integer):
        return lambda rng, a, index: index
    if isinstance(a, types.RangeType):
        return lambda rng, a, index: a.start + a.step * index
    if isinstance(index, types.Array):
        return lambda rng, a, index: np.array([a[k] for k in index.ravel()]).reshape(index.shape)
    return (lambda rng, a, index: a[index].copy()) if getattr(a, "ndim", 1) > 1 else lambda rng, a, index: a[index]


@_by_type
def _places(rng: Any, n: Any, size: Any, replace: Any, p: Any) -> Implementation:
    def even(rng: Any, n: int, size: Any, replace: bool, p: None) -> np.ndarray:
        return rng.integers(0, n, size) if replace else laws.distinct(rng, n, np.prod(np.array(size))).reshape(size)

    def weighted(rng: Any, n: int, size: Any, replace: bool, p: Any) -> np.ndarray:
        weights, count = rng._floats(p), np.prod(np.array(size))
        if replace:
            totals = laws.totals_of(weights)
            return np.array([laws.by_totals(rng, totals) for _ in range(count)]).reshape(size)
        return laws.distinct_weighted(rng, weights, count).reshape(size)

    if not _is_none(size):
        return even if _is_none(p) else weighted
    if _is_none(p):
        return lambda rng, n, size, replace, p: laws.below(rng, n)
    return lambda rng, n, size, replace, p: laws.weighted(rng, rng._floats(p))


def entries_at(columns: tuple[np.ndarray, ...], k: int) -> tuple[Any, ...]:
    """The k-th entry of each."""
    raise NotImplementedError("this exists only in compiled code")


@overload(entries_at, **jit.OVERLOAD)
def _typed_entries_at(columns: Any, k: Any) -> Implementation:
    return (
        (lambda columns, k: (columns[0].flat[k],) + entries_at(columns[1:], k))
        if len(columns)
        else lambda columns, k: ()
    )


@_by_type
def _repeat(rng: Any, law: Any, size: Any, parameters: Any) -> Implementation:
    def alike(rng: Any, law: Any, size: Any, parameters: Any) -> np.ndarray:
        return np.array([law(rng, *parameters) for _ in range(np.prod(np.array(size)))]).reshape(size)

    if all(isinstance(x, types.Number | types.Boolean) for x in parameters):
        return (lambda rng, law, size, parameters: law(rng, *parameters)) if _is_none(size) else alike
    if _is_none(size):
        return lambda rng, law, size, parameters: _each(rng, law, np.broadcast_shapes(*_shapes(parameters)), parameters)
    return lambda rng, law, size, parameters: _each(rng, law, np.empty(size).shape, parameters)


def _shapes(parameters: tuple[Any, ...]) -> tuple[Any, ...]:
    raise NotImplementedError("this exists only in compiled code")


@overload(_shapes, **jit.OVERLOAD)
def _typed_shapes(parameters: Any) -> Implementation:
    if not len(parameters):
        return lambda parameters: ()
    return lambda parameters: (np.asarray(parameters[0]).shape,) + _shapes(parameters[1:])


def _columns(parameters: tuple[Any, ...], shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    raise NotImplementedError("this exists only in compiled code")


@overload(_columns, **jit.OVERLOAD)
def _typed_columns(parameters: Any, shape: Any) -> Implementation:
    if not len(parameters):
        return lambda parameters, shape: ()
    return lambda parameters, shape: (
        (np.broadcast_to(np.asarray(parameters[0]), shape),) + _columns(parameters[1:], shape)
    )


@jit.inline
def _each(rng: Any, law: Any, shape: tuple[int, ...], parameters: tuple[Any, ...]) -> np.ndarray:
    columns = _columns(parameters, shape)
    return np.array([law(rng, *entries_at(columns, k)) for k in range(columns[0].size)]).reshape(shape)


@_by_type
def _repeat_rows(rng: Any, law: Any, size: Any, like: Any, parameters: Any) -> Implementation | None:
    return (lambda rng, law, size, like, parameters: law(rng, *parameters)) if _is_none(size) else None


@_by_type
def _copied(rng: Any, x: Any) -> Implementation:
    if isinstance(x, types.Array):
        return lambda rng, x: x.copy()
    return (lambda rng, x: np.arange(x)) if isinstance(x, types.Integer) else lambda rng, x: np.array(list(x))


@_by_type
def _shuffle(rng: Any, x: Any, axis: Any) -> Implementation:
    def rows(rng: Any, x: np.ndarray, axis: int) -> None:
        laws.require(axis == 0, "shuffle leaves other axes to Python")
        x[:] = x[rng.permutation(len(x))]

    return rows if getattr(x, "ndim", 1) > 1 else lambda rng, x, axis: laws.shuffle(rng, x)


@overload(laws.require, **jit.OVERLOAD)
def _typed_require(condition: Any, message: Any, *values: Any) -> Implementation:
    def require(condition: Any, message: Any, *values: Any) -> None:
        if not condition:
            raise ValueError

    return require


for _law in vars(laws).values():
    if inspect.isfunction(_law) and _law is not laws.require:
        register_jitable(forceinline=True, **jit.OPTIONS)(_law)
for _name, _function in vars(Methods).items():
    if not _name.startswith("_"):
        _method(_function)
