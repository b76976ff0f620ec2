"""Calling a user's function in Python, which is what every compiled form of it must agree with."""

import dis
import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..forking import cached_property
from . import batching, fingerprints, rebind
from .arguments import Arguments

_FEW = 8  # below this many paths, calling one at a time is as quick as a checked call on arrays
_DOMAIN_ERRORS = ("math domain error", "expected a ", "complex")
_IN_NUMPY = {f"a{name}": f"arc{name}" for name in ("sin", "cos", "cosh", "tanh")} | {"pow": "power"}
_IN_NUMPY |= {
    name: name for name in "sqrt exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh fmod gamma lgamma".split()
}
_RAISING = {id(getattr(math, name)): ufunc for name, ufunc in _IN_NUMPY.items()}


def _without_raising(value: Any) -> Any:
    """`math`'s functions raise where compiled code gives NaN or infinity; these do not."""
    if value is math:
        names: rebind.Attributes = {name: {} for name in dir(math) if name[0] != "_"}
        return rebind.stand_in(math, names, lambda function, _: _without_raising(function))
    if id(value) not in _RAISING:
        return value

    def function(*args: Any) -> Any:
        try:
            return np.float64(value(*args))
        except (ValueError, OverflowError):
            ufunc = getattr(np, _RAISING[id(value)], lambda *_: np.float64(np.inf))
            return ufunc(args[0]) / ufunc(args[1]) if value is math.log and len(args) == 2 else ufunc(*args)

    return function


def _is_true_division(error: ZeroDivisionError) -> bool:
    """Whether `/` or `**` raised it, whose result is a float. `//` and `%` by zero stay errors."""
    last: Any = error.__traceback__
    while last.tb_next is not None:
        last = last.tb_next
    failed = next(each for each in dis.get_instructions(last.tb_frame.f_code) if each.offset >= last.tb_lasti)
    return failed.argrepr.rstrip("=") in ("/", "**")


def _fresh(x: Any, number: Callable[[Any], Any]) -> Any:
    """An input that the function may change as it likes."""
    if isinstance(x, np.ndarray):
        return x.copy() if x.ndim else number(x.item())
    return x.fresh() if hasattr(x, "fresh") else number(x)


def _is_complex(result: Any) -> bool:
    try:
        return type(result) is not float and np.iscomplexobj(np.asarray(result))
    except ValueError:
        return False


class Interpreted:
    """`function(*inputs, *args)`, where `inputs` spells the leading arguments for messages, as in "t, x"."""

    def __init__(
        self, name: str, function: Any, inputs: str, args: Arguments | None = None, integer: bool = False
    ) -> None:
        self.integer = integer  # whether a scalar input reaches the function as an int
        self.name, self.args = name, args or Arguments()
        self.signature = f"{name}({inputs}{', *args' if self.args.values else ''})"
        if not callable(function):
            raise TypeError(
                f"{name} must be a function {self.signature}, such as a lambda, not {checks.show(function)}"
            )
        self.function = function
        self.shape: tuple[int, ...] = ()
        self.kind = ""  # of NumPy's kinds, once the shape is known
        self._batches = 0

    @cached_property
    def contents(self) -> Hashable | None:
        """The fingerprint of the function and its `args`."""
        return fingerprints.fingerprint(self.function, self.args.values)

    @cached_property
    def _reachable(self) -> list[Any]:
        return [used for _, used in rebind.reachable((self.function, *self.args.values), self.name, {}, set())]

    @cached_property
    def takes_arrays(self) -> bool:
        return all(map(batching.is_elementwise, self._reachable))

    @property
    def catches(self) -> bool:
        return any(
            rebind.references(own.__code__).catches for own in map(rebind.users_function, self._reachable) if own
        )

    @cached_property
    def _python(self) -> Callable[..., Any]:
        """Numba's own copy of a function would hold stale globals."""
        has_numba = self.contents is None and any(isinstance(used, rebind.Dispatcher) for used in self._reachable)
        return rebind.snapshot(self.function) if has_numba else self.function

    def __getstate__(self) -> dict[str, Any]:
        function = rebind.snapshot(self.function)  # a worker that imported it would see other globals
        kept = {
            name: x
            for name, x in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        return {**kept, "function": function, "_python": function}

    def first_call(self, path: int, inputs: Sequence[Any]) -> np.ndarray:
        """Like `at`, but it explains a wrong signature, and settles whether lists in `args` act as arrays."""
        try:
            with np.errstate(all="ignore"):
                try:
                    return self._checked(self._call_with(self.args.of(path), inputs))
                except (TypeError, AttributeError, LookupError) as error:
                    result = self._checked(self._call_on_arrays(path, inputs, error))
                    self.args = self.args.as_arrays() or self.args
                    return result
        except TypeError as error:
            try:
                inspect.signature(self.function).bind(*inputs, *self.args.values)
            except TypeError as mismatch:
                wanted = len(inputs) + len(self.args.values)
                raise TypeError(
                    f"{self.name} must take {wanted} argument(s), as {self.signature}: {mismatch}"
                ) from None
            except ValueError:
                pass
            raise error

    def at(self, path: int, *inputs: Any) -> np.ndarray:
        """One call. Arithmetic that goes wrong gives NaN or infinity, as it does in compiled code."""
        with np.errstate(all="ignore"):
            return self._checked(self._call(path, inputs))

    def _call(self, path: int, inputs: Sequence[Any]) -> Any:
        try:
            return self._call_with(self.args.of(path), inputs)
        except (TypeError, AttributeError, LookupError) as error:
            return self._call_on_arrays(path, inputs, error)

    def _call_on_arrays(self, path: int, inputs: Sequence[Any], error: Exception) -> Any:
        """A list of numbers in `args` acts as an array where Python would raise."""
        if (arrays := self.args.as_arrays()) is None:
            raise error
        try:
            return self._call_with(arrays.of(path), inputs)
        except Exception:
            raise error from None

    @cached_property
    def _never_raising(self) -> Callable[..., Any]:
        return rebind.snapshot(self.function, _without_raising)

    def _call_with(self, args: list[Any], inputs: Sequence[Any]) -> Any:
        try:
            result = self._python(*[_fresh(x, int if self.integer else float) for x in inputs], *args)
            if not _is_complex(result):
                return result
        except (ArithmeticError, ValueError, TypeError) as error:
            if not isinstance(error, ArithmeticError) and not any(word in str(error) for word in _DOMAIN_ERRORS):
                raise
        try:
            args = [np.float64(x) if type(x) is float else x for x in args]
            result = self._never_raising(*[_fresh(x, int if self.integer else np.float64) for x in inputs], *args)
        except ZeroDivisionError as error:
            if not self.kind or not _is_true_division(error):
                raise
            return np.full(self.shape, np.nan)
        return np.full(self.shape, np.nan) if self.kind and _is_complex(result) else result

    def _checked(self, result: Any) -> np.ndarray:
        array = checks.numeric(
            f"what {self.name} returns", float(result) if type(result) is int and abs(result) >= 2**63 else result
        )
        if self.kind and array.shape != self.shape:
            if array.size != 1:
                raise ValueError(f"{self.name} returned shape {self.shape} at first, and later {array.shape}")
            return np.broadcast_to(array.reshape(()), self.shape)
        return array

    def batch(self, paths: np.ndarray, *inputs: Any) -> np.ndarray:
        """The result for each of `paths`. An input is one number for all, or an array with a row for each."""

        def one(k: int) -> Any:
            result = self._call(paths[k], [x[k] if isinstance(x, np.ndarray | list) else x for x in inputs])
            return result if type(result) is float and not self.shape else self._checked(result)

        with np.errstate(all="ignore"):
            n, sizes = len(paths), [size for x in inputs for size in np.shape(x)[1:]]
            if self.takes_arrays and n >= _FEW and n not in (*sizes, *self.shape):  # equal axes could be confused
                whole = batching.on_arrays(self._python, inputs, self.args.across(paths), self.shape, n)
                self._batches += 1
                checked = batching.spot_checks(inputs, n, self._batches)
                if whole is not None and all(batching.agree(whole[k], one(k)) for k in checked):
                    return whole
                self.takes_arrays = False
            return np.array([one(k) for k in range(len(paths))], float).reshape(len(paths), *self.shape)

    def each(self, x: np.ndarray) -> np.ndarray:
        """A function from a number to a number, at each entry of an array."""
        return self.batch(np.zeros(np.size(x), int), np.ravel(x)).reshape(np.shape(x))
