"""NumPy's functions on lane values, for the library's own formulas that serve both lanes and arrays."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .formulas import BY_UFUNC
from .graph import FLAG, Value, where


def _truth(x: Any) -> Any:
    return x.graph.convert(x, FLAG) if type(x) is Value else bool(x)


def _logical(combine: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, y: combine(_truth(x), _truth(y))


_OPERATORS = {
    "add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv", "power": "pow", "float_power": "pow",
    "remainder": "mod", "floor_divide": "floordiv", "negative": "neg", "positive": "pos", "conjugate": "pos",
    "absolute": "abs", "less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge",
    "equal": "eq", "not_equal": "ne", "bitwise_and": "and_", "bitwise_or": "or_", "bitwise_xor": "xor",
    "invert": "invert",
}  # fmt: skip

# By the name of a NumPy or SciPy ufunc. At least one argument is a lane value.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, method) for name, method in _OPERATORS.items()},
    **BY_UFUNC,
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "logical_and": _logical(operator.and_),
    "logical_or": _logical(operator.or_),
    "logical_xor": _logical(operator.xor),
    "logical_not": lambda x: ~_truth(x),
}


def objects(value: Any) -> np.ndarray:
    """A plain object array, whose methods do not come back here."""
    return np.asarray(value, dtype=object)


def shaped(entries: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    """Lane values as a new object array."""
    return np.array(entries, object).reshape(shape)


def traced(value: Any) -> Any:
    """An object array as a `Traced`; anything else as it is."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Traced) if value.ndim else value.item()
    return value


def varies(value: Any) -> bool:
    """Whether a lane value is anywhere inside."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(type(entry) is Value for entry in value.flat)
    return type(value) is Value or (isinstance(value, tuple | list) and any(map(varies, value)))


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    lanes = ELEMENTWISE.get(ufunc.__name__)

    def entry(*xs: Any) -> Any:
        if Value not in map(type, xs):
            return ufunc(*xs)
        if ufunc is np.add and method == "__call__" and all(getattr(x, "kind", "") == FLAG for x in xs):
            return xs[0] | xs[1]  # as NumPy adds booleans
        if lanes is None:
            raise TypeError(f"{ufunc.__name__} has no vector form")
        return lanes(*[x.item() if isinstance(x, np.generic) else x for x in xs])

    if options.pop("dtype", None) not in (None, bool, object) or options.pop("where", True) is not True:
        raise TypeError(f"{ufunc.__name__} takes no dtype or where in lanes")
    if ufunc is np.matmul:
        result = np.matmul(*map(objects, inputs))
    elif method == "__call__" and not any(isinstance(x, np.ndarray | list | tuple) for x in inputs):
        result = entry(*inputs)
    else:
        result = getattr(np.frompyfunc(entry, ufunc.nin, 1), method)(*map(objects, inputs), **options)
    if out is None:
        return traced(result)
    out[0][...] = result
    return out[0]


def _reducer(method: str) -> Callable[..., Any]:
    return lambda x, *args, **options: getattr(np.atleast_1d(objects(x)).view(Traced), method)(*args, **options)


def _norm(x: Any) -> Any:
    return np.sqrt(np.sum(x * x))


def _clip(x: Any, a_min: Any, a_max: Any) -> Any:
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _filled_like(x: Any, fill_value: Any) -> Any:
    return traced(np.full(objects(x).shape, objects(fill_value), dtype=object))


_SELECT = np.frompyfunc(where, 3, 1)
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(np, name): _reducer(name) for name in ("max", "min", "any", "all", "mean", "var", "std")},
    np.amax: _reducer("max"),
    np.amin: _reducer("min"),
    np.where: lambda *three: traced(_SELECT(*map(objects, three))),
    np.clip: _clip,
    np.linalg.norm: _norm,
    np.zeros_like: partial(_filled_like, fill_value=0.0),
    np.empty_like: partial(_filled_like, fill_value=0.0),
    np.ones_like: partial(_filled_like, fill_value=1.0),
    np.full_like: _filled_like,
}
# These only move entries about, add them and multiply them, which NumPy can do for any objects.
_GENERIC = {
    np.sum, np.prod, np.cumsum, np.cumprod, np.diff, np.dot, np.inner, np.outer, np.trace, np.polyval,
    np.concatenate, np.stack, np.hstack, np.vstack, np.append, np.roll, np.flip, np.diag, np.tile, np.repeat, np.take,
    np.reshape, np.ravel, np.transpose, np.squeeze, np.copy, np.atleast_1d, np.atleast_2d, np.shape, np.ndim, np.size,
}  # fmt: skip


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return tuple(map(_plain, value))
    return objects(value) if isinstance(value, Value | Traced) else value


def _function(_: Any, function: Any, types: Any, args: Any, options: Any) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **options)
    if function in _GENERIC:
        return traced(function(*_plain(args), **{name: _plain(value) for name, value in options.items()}))
    raise TypeError(f"np.{function.__name__} has no vector form")


class Traced(np.ndarray):
    """An array whose entries are lane values or plain numbers."""

    __array_ufunc__ = _ufunc  # type: ignore[assignment]
    __array_function__ = _function  # type: ignore[assignment]


Value.__array_ufunc__, Value.__array_function__ = _ufunc, _function
