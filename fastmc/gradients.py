"""Derivatives of plain Python."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .engine import checks
from .engine.control import Control
from .engine.frontend import differentiating
from .engine.frontend.arguments import Arguments
from .engine.frontend.functions import UserFunction
from .engine.frontend.values.flow import Declined
from .results import entries


class _Gradient:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __repr__(self) -> str:
        return f"gradient({checks.function_name(self._function)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _Gradient, (self._function,)

    def __call__(self, x: Any, *args: Any) -> Any:
        if not isinstance(x, Mapping):
            derivative = self._at(self._function, checks.reals("x", x), args)
            return derivative if derivative.ndim else float(derivative)
        named = {name: checks.reals(f"x[{name!r}]", value) for name, value in x.items()}
        layout = entries.laid_out("x", {name: value.shape for name, value in named.items()})
        flat = self._at(partial(entries.by_name, self._function, layout), entries.as_vector(named, layout), args)
        return entries.as_dict(flat, layout)

    def _at(self, function: Callable[..., Any], point: np.ndarray, args: tuple[Any, ...]) -> np.ndarray:
        own = UserFunction("f", function, "x", Arguments(args))
        found = own.recalled(differentiating.layout_for(point.shape))
        if is_new := found is None or isinstance(found, Declined):
            own.probe(0, point).expect([()], "one number")
        else:
            own.shape, own.kind = found.shape, found.kind
        program = differentiating.gradient_program(own, point.shape, Control(), notes_ties=True)
        value, gradient = differentiating.at_one(program, point)
        if is_new or np.isnan(value):
            differentiating.confirm(own, 0, point, value)
        return np.full(point.shape, np.nan) if np.isnan(value) else np.asarray(gradient)


def gradient(f: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of ``(x, *args)`` that gives the derivative of ``f(x, *args)`` in x.

    It differentiates the compiled function in reverse, through branches, loops, indexing and matrix products, so all
    the derivatives together cost a few calls of `f`. At a kink it gives the derivative on one side, and rounding
    counts as flat.

    Parameters
    ----------
    f : callable
        It returns one number. `x` may be a number, an array, or a dict of those, and the derivative has the same form.

    Returns
    -------
    callable
        It raises TypeError, with the line at fault, if `f` does something that has no derivative in the compiler.

    Examples
    --------
    >>> import numpy as np, fastmc as mc
    >>> def loss(b, x, y):
    ...     return np.sum((y - b[0] - b[1] * x) ** 2)
    >>> mc.gradient(loss)([0.0, 1.0], np.array([1.0, 2.0]), np.array([2.0, 5.0]))
    array([ -8., -14.])
    """
    if not callable(f):
        raise TypeError(f"f must be a function f(x, *args), not {checks.show(f)}")
    return _Gradient(f)
