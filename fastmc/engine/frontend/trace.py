"""Running a user's function on lane values, down every branch, to record it in a graph.

The function is traced afresh for each run, so it always sees the present globals. Its numbers become parameters of
the graph, so the same code with other numbers is not compiled again.
"""

import dis
import functools
import math
from collections.abc import Callable, Sequence
from types import MappingProxyType, MethodType
from typing import Any

import numpy as np

from ..lanes import arrays
from ..lanes.graph import REAL, Graph, Untraceable, Value, where
from . import rebind

MAX_BRANCHES, MAX_DEPTH = 64, 24
_NUMPY = ("numpy", "numpy.linalg")
_RAISE = dis.opmap["RAISE_VARARGS"]


def _either(plain: Callable[..., Any], lanes: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: lanes(*args) if Value in map(type, args) else plain(*args)


def _extreme(better: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """`max` or `min` without a branch."""
    return lambda *xs: functools.reduce(lambda a, b: where(better(b, a), b, a), xs[0] if len(xs) == 1 else xs)


def _length(*xs: Any) -> Value:
    return functools.reduce(arrays.ELEMENTWISE["hypot"], xs)


# The name in `math` of each function that has a vector form, and its name as a ufunc.
MATH = {name: name for name in arrays.ELEMENTWISE if hasattr(math, name) and name not in ("remainder", "fmax", "fmin")}
MATH |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
MATH |= {"pow": "power", "lgamma": "gammaln"}

_REPLACEMENTS: dict[Any, Any] = {
    **{getattr(math, name): _either(getattr(math, name), arrays.ELEMENTWISE[ufunc]) for name, ufunc in MATH.items()},
    **arrays.CREATORS,
    **{f: f for f in (range, len, sum, zip, enumerate, abs, pow, round, tuple, list, reversed, map, slice, math.prod)},
    **{f: f for f in (any, all, sorted, dict, math.factorial, math.comb, functools.reduce)},
    math.log: _either(math.log, lambda x, *base: np.log(x) / np.log(*base) if base else np.log(x)),
    math.hypot: _either(math.hypot, _length),
    max: _extreme(lambda b, a: b > a),
    min: _extreme(lambda b, a: b < a),
    float: arrays.as_real,
    np.float64: arrays.as_real,
    int: _either(int, np.trunc),
    bool: _either(bool, lambda x: x != 0),
    np.isscalar: _either(np.isscalar, lambda x: True),
}
_REPLACED = {id(original): new for original, new in _REPLACEMENTS.items()}


class _Proxy:
    """Any other object. Its attributes are translated as they are read; it cannot be changed or called."""

    def __init__(self, target: Any, translate: Callable[..., Any]) -> None:
        vars(self).update(_target=target, _translate=translate)

    def __getattr__(self, name: str) -> Any:
        return self._translate(getattr(self._target, name))

    def __getitem__(self, key: Any) -> Any:
        return self._translate(self._target[key])

    def __call__(self, *args: Any, **options: Any) -> Any:
        if (method := rebind.own_call(self._target)) is None:
            raise Untraceable(f"it calls {getattr(self._target, '__name__', type(self._target).__name__)}")
        return self._translate(method)(*args, **options)

    def _refuse(self, *_: Any) -> Any:
        raise Untraceable(f"it changes or examines a {type(self._target).__name__}")

    __setattr__ = __bool__ = __eq__ = __ne__ = __hash__ = __len__ = __iter__ = _refuse  # type: ignore[assignment]


def translator() -> Callable[..., Any]:
    """A function that gives the traceable, read-only form of anything that a model refers to."""
    done: dict[Any, Any] = {}

    def translate(value: Any, _: Any = None) -> Any:
        if isinstance(value, np.ndarray):
            view = value.view()
            view.flags.writeable = False
            return view
        if isinstance(value, (*rebind.DATA, Value)) or id(value) in _REPLACED:
            return _REPLACED.get(id(value), value)
        if (function := rebind.own_function(value)) is not None:
            if rebind.references(function.__code__).assigns_outside:
                raise Untraceable("it assigns to a variable outside itself")
            return function if hasattr(function, "takes_lanes") else rebind.rebuild(function, translate, done)
        if isinstance(value, MethodType) and hasattr(value, "takes_lanes"):
            return value
        if isinstance(value, MethodType) and rebind.own_function(value.__func__):
            return MethodType(translate(value.__func__), translate(value.__self__))
        if isinstance(value, functools.partial):
            return functools.partial(translate(value.func), *translate(value.args), **translate(value.keywords))
        if isinstance(value, tuple | list):
            return getattr(value, "_make", tuple)(map(translate, value))
        if isinstance(value, dict):
            return MappingProxyType({key: translate(entry) for key, entry in value.items()})
        if isinstance(value, np.ufunc) or (isinstance(value, type) and issubclass(value, Exception)):
            return value
        if callable(value) and getattr(value, "__module__", "") in _NUMPY:
            return lambda *args, **options: arrays.traced(value(*args, **options))
        return _Proxy(value, translate)

    return translate


def _is_the_models_own(error: Exception) -> bool:
    """Whether a `raise` or `assert` in the model made the error, and not some limit of tracing."""
    last: Any = error.__traceback__
    while last.tb_next is not None:
        last = last.tb_next
    module = last.tb_frame.f_globals.get("__name__") or ""
    return last.tb_frame.f_code.co_code[last.tb_lasti] == _RAISE and (
        module == "fastmc.engine.draws.generator" or not module.startswith(("numpy", "fastmc."))
    )


def explore(graph: Graph, run: Callable[[], Sequence[Any]], failed: Sequence[Any]) -> list[Value]:
    """What `run` returns, over every way through its `if` statements. A way that raises gives `failed`."""
    branches = 0

    def follow(known: dict[int, bool]) -> list[Any]:
        nonlocal branches
        branches += 1
        assumed: list[Value] = []
        answers = dict(known)

        def decide(condition: Value) -> bool:
            if condition.index not in answers:
                if len(answers) >= MAX_DEPTH or branches + len(assumed) >= MAX_BRANCHES:
                    raise Untraceable("it has many branches, or a loop whose length varies")
                assumed.append(condition)
            return answers.setdefault(condition.index, True)

        graph.decide = decide
        try:
            result = [x if type(x) is Value else graph.convert(x, REAL) for x in run()]
        except Exception as error:
            if not (answers and _is_the_models_own(error)):
                raise Untraceable(f"tracing met {type(error).__name__}: {error}") from error
            result = list(failed)
        while assumed:
            condition = assumed.pop()
            other = follow({**known, **{earlier.index: True for earlier in assumed}, condition.index: False})
            result = [where(condition, a, b) for a, b in zip(result, other, strict=True)]
        return result

    with np.errstate(all="ignore"):
        return follow({})
