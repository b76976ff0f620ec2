"""Calling a user's function in Python, which is what every compiled form of it must agree with."""

import copy
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...plain_draws import generator as twin
from .. import checks
from ..errors import present_call, warn
from ..internals import Dispatcher
from ..lanes import jit
from . import batching, leniency
from .arguments import Arguments
from .generators import lending
from .generators.streams import FixedSeed, NudgedStream, PlainStream
from .reads import copies
from .reads.anatomy import Kind
from .reads.inventory import Inventory
from .reads.references import references
from .sandbox import Habits, Sandbox

T = TypeVar("T")
_FEW = 8  # below this many paths, calling one at a time is as quick as a checked call on arrays
_NUMBERS = frozenset([float, int, bool, np.float64, np.int64, np.bool_])


class Way(NamedTuple):
    """How a call is made."""

    quick: bool = False  # whether it draws by compiled code, which is worth loading for many calls
    lenient: bool = False  # whether arithmetic that goes wrong gives NaN or infinity
    nudged: bool = False  # whether its draws are off by a few roundings
    as_arrays: bool = False  # whether the lists of numbers and the Series in `args` are given as arrays


PLAIN, QUICK = Way(), Way(quick=True)


def _fresh(x: Any, number: Callable[[Any], Any]) -> Any:
    """An input that the function may change as it likes."""
    if isinstance(x, np.ndarray):
        return x.copy() if x.ndim else number(x.item())
    return number(x)


def _stream(way: Way) -> PlainStream:
    if way.quick and not jit.disabled():
        from .generators.quick import QuickStream  # slow to import, and few runs need it

        return QuickStream()
    return NudgedStream() if way.nudged else PlainStream()


class _Reading:
    """What is worked out from the function's inventory, and so holds for one public call."""

    def __init__(self, function: Any, args: Sequence[Any]) -> None:
        self.call, self.inventory, self.habits = present_call.get(), Inventory(function, args), Habits()
        self.copies: dict[bool, tuple[Any, Sequence[Any]]] = {}  # of a function that does not draw, by `lenient`
        self.sandboxes: dict[Way, Sandbox] = {}
        self.takes_arrays: bool | None = None
        self.has_warned = False


class Interpreted:
    """`function(*inputs, *args)`, where `inputs` spells the leading arguments for messages, as in "t, x".

    If the first is "rng", the function may draw. It is then called with a `plain_draws.generator.Generator` first.
    """

    may_deposit = False  # whether its callers give it room for a long result: see `Call`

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
        self.may_draw = self.takes_rng = inputs.partition(",")[0] == "rng"
        self.shape: tuple[int, ...] = ()
        self.kind = ""  # of NumPy's kinds, once the shape is known
        self._batches = 0
        self._is_nested = lending.is_lent.get()
        self._latest_reading: _Reading | None = None

    @property
    def _reading(self) -> _Reading:
        """An object such as `AcceptReject` keeps its function, which each call on it must read afresh."""
        reading, call = self._latest_reading, present_call.get()
        if reading is None or call is not None and reading.call is not call:
            reading = self._latest_reading = _Reading(self.function, self.args.values)
        return reading

    @property
    def inventory(self) -> Inventory:
        return self._reading.inventory

    @property
    def habits(self) -> Habits:
        return self._reading.habits

    @property
    def model_parts(self) -> tuple[Any, ...]:
        """For the inventory of something that holds it."""
        return self.function, self.args.values

    @property
    def takes_arrays(self) -> bool:
        reading = self._reading
        if reading.takes_arrays is None:
            reading.takes_arrays = not self.may_draw and batching.is_elementwise(reading.inventory)
        return reading.takes_arrays

    @property
    def catches(self) -> bool:
        return any(references(function.__code__).catches for function in self.inventory.users_functions)

    def __getstate__(self) -> dict[str, Any]:
        """A worker that imported the function would see other settings, so it is sent by value."""
        args = copy.copy(self.args)
        args.values = []
        sent = copies.ByValue(Inventory(self.function, self.args.values))
        return {**vars(self), "function": sent, "args": args, "_latest_reading": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.function, self.args.values = state["function"]

    def use_arrays(self) -> None:
        """From now on, give the function arrays for the lists of numbers and the Series in its `args`."""
        self.args, self._latest_reading = self.args.as_arrays() or self.args, None

    def copy_caches(self) -> None:
        """From now on, let a function that caches its results begin empty, as what it has cached gets changed."""
        self.habits.copies_caches = True
        self._reading.sandboxes.clear()

    # One call

    def first_call(self, path: int, inputs: Sequence[Any], way: Way = PLAIN) -> np.ndarray:
        """Like `at`, but it explains a wrong signature, and settles whether lists in `args` act as arrays."""
        try:
            with np.errstate(all="ignore"):
                try:
                    return self._checked(self._call_with(path, inputs, way))
                except (TypeError, AttributeError, LookupError) as error:
                    result = self._checked(self._call_on_arrays(path, inputs, way, error))
                    self.use_arrays()
                    return result
        except TypeError:
            count = len(inputs) - (self.may_draw and not self.takes_rng)
            if mismatch := self.mismatch(count):
                wanted = count + len(self.args.values)
                raise TypeError(
                    f"{self.name} must take {wanted} argument(s), as {self.signature}: {mismatch}"
                ) from None
            raise

    def mismatch(self, n_inputs: int) -> str:
        """Why it cannot be called with so many inputs before its `args`, or "" if it can or that cannot be told."""
        positional, named = self.args.split(self.args.values)
        try:
            inspect.signature(self.function).bind(*[None] * n_inputs, *positional, **named)
        except TypeError as error:
            return str(error)
        except ValueError:
            pass
        return ""

    def at(self, path: int, *inputs: Any, way: Way = PLAIN) -> np.ndarray:
        """One call. Arithmetic that goes wrong gives NaN or infinity, as it does in compiled code."""
        with np.errstate(all="ignore"):
            return self._checked(self._call(path, inputs, way))

    def quickly_at(self, path: int, *inputs: Any) -> np.ndarray:
        """`at` for one of many calls of a function that draws."""
        return self.at(path, *inputs, way=QUICK)

    def _call(self, path: int, inputs: Sequence[Any], way: Way) -> Any:
        try:
            return self._call_with(path, inputs, way)
        except (TypeError, AttributeError, LookupError) as error:
            return self._call_on_arrays(path, inputs, way, error)

    def _call_on_arrays(self, path: int, inputs: Sequence[Any], way: Way, error: Exception) -> Any:
        """A list of numbers in `args` acts as an array where Python would raise."""
        if self.args.as_arrays() is None:
            raise error
        try:
            return self._call_with(path, inputs, way._replace(as_arrays=True))
        except Exception:
            raise error from None

    def _call_with(self, path: int, inputs: Sequence[Any], way: Way) -> Any:
        try:
            result = self._invoke(path, inputs, way)
            if not leniency.is_complex(result):
                return result
        except (ArithmeticError, ValueError, TypeError) as error:
            if not leniency.is_from_arithmetic(error):
                raise
        try:
            result = self._invoke(path, inputs, way._replace(lenient=True))
        except ZeroDivisionError as error:
            if not self.kind or not leniency.is_true_division(error):
                raise
            return np.full(self.shape, np.nan)
        return np.full(self.shape, np.nan) if self.kind and leniency.is_complex(result) else result

    def _invoke(self, path: int, inputs: Sequence[Any], way: Way) -> Any:
        if not self.may_draw:
            return self._apply(*self._python(way.lenient), path, (), inputs, way)
        sandbox = self.sandbox(way)
        leading = [sandbox.rng] * self.takes_rng
        call = lambda: self._apply(sandbox.function, sandbox.args, path, leading, inputs[1:], way)
        return self._in_sandbox(sandbox.once, inputs[0], call)

    def _apply(
        self, function: Any, values: Sequence[Any], path: int, leading: Sequence[Any], inputs: Sequence[Any], way: Way
    ) -> Any:
        values = self.args.of(path, values, way.as_arrays)
        if way.lenient:
            values = [np.float64(x) if type(x) is float else x for x in values]
        number = int if self.integer else np.float64 if way.lenient else float
        positional, named = self.args.split(values)
        return function(*leading, *[_fresh(x, number) for x in inputs], *positional, **named)

    def _python(self, lenient: bool) -> tuple[Any, Sequence[Any]]:
        """A function that does not draw, and its `args`. Numba's own copy of a function would hold stale globals."""
        reading = self._reading
        if lenient not in reading.copies:
            has_numba = any(isinstance(value, Dispatcher) for value in reading.inventory.values_of(Kind.WRAPPER))
            own = self.function, self.args.values
            if lenient or has_numba:
                own = copies.private_copy(reading.inventory, leniency.replacement(lenient))[:2]
            reading.copies[lenient] = own
        return reading.copies[lenient]

    def sandbox(self, way: Way) -> Sandbox:
        reading, way = self._reading, way._replace(as_arrays=False)
        if way not in reading.sandboxes:
            replace = leniency.replacement(way.lenient)
            reading.sandboxes[way] = Sandbox(reading.inventory, _stream(way), reading.habits, replace, self._is_nested)
        return reading.sandboxes[way]

    def fixed_seed(self, place: object) -> ValueError:
        return ValueError(
            f"{self.name} sets a fixed seed at {place}, so every call of it would draw the same numbers. Remove the "
            "seed from the function, and pass it to fastmc as the rng argument"
        )

    def _in_sandbox(self, method: Callable[..., T], *args: Any) -> T:
        """Call a sandbox's method, and tell the user what that has found."""
        try:
            result = method(*args)
        except FixedSeed as place:
            raise self.fixed_seed(place) from None
        reading = self._reading
        if (found := reading.habits.finding) and not reading.has_warned:
            reading.has_warned = True
            changed = f", at {found.changing_line}" * (found.changing_line not in ("", found.line))
            warn(
                f"at {found.line}, {self.name} reads something that an earlier call of it has changed{changed}. "
                "In a loop of your own the calls would depend on one another. Here each begins from the state that the "
                "run began with, and its changes are lost. Make that state inside the function, and return what you "
                "want to keep"
            )
        return result

    def _checked(self, result: Any) -> np.ndarray:
        array = checks.numeric(
            f"what {self.name} returns", float(result) if type(result) is int and abs(result) >= 2**63 else result
        )
        if self.kind and array.shape != self.shape:
            if array.size != 1:
                raise ValueError(f"{self.name} returned shape {self.shape} at first, and later {array.shape}")
            return np.broadcast_to(array.reshape(()), self.shape)
        return array

    # Many calls

    def trials(self, first: int, states: Sequence[Sequence[int]], budget: int, out: np.ndarray) -> Iterator[int]:
        """Fill a row of `out` for each stream. It stops at each call that runs out of draws, and yields its place."""
        sandbox, args, is_number = self.sandbox(QUICK), self.args, not self.shape
        leading = [sandbox.rng] * self.takes_rng

        def one(k: int) -> Any:
            if args.vary or args.names:
                result = self._apply(sandbox.function, sandbox.args, first + k, leading, (), QUICK)
            else:
                result = sandbox.function(*leading, *sandbox.args)
            out[k] = result if is_number and type(result) in _NUMBERS else self._checked(result)
            return result

        done = 0
        while done < len(states):
            done = self._in_sandbox(sandbox.each, states, budget, one, done)
            if done < len(states):  # it raised, so it gets the care of a call by itself
                try:
                    out[done] = self.quickly_at(first + done, twin.Generator(states[done], budget))
                except twin.OutOfDraws:
                    yield done
                done += 1

    def batch(self, paths: np.ndarray, *inputs: Any) -> np.ndarray:
        """The result for each of `paths`. An input is one number for all, or an array with a row for each."""

        def one(k: int) -> Any:
            result = self._call(paths[k], [x[k] if isinstance(x, np.ndarray | list) else x for x in inputs], PLAIN)
            return result if type(result) is float and not self.shape else self._checked(result)

        with np.errstate(all="ignore"):
            n, sizes = len(paths), [size for x in inputs for size in np.shape(x)[1:]]
            if n >= _FEW and n not in (*sizes, *self.shape) and self.takes_arrays:  # equal axes could be confused
                whole = batching.on_arrays(self._python(False)[0], inputs, self.args.across(paths), self.shape, n)
                self._batches += 1
                checked = batching.spot_checks(inputs, n, self._batches)
                if whole is not None and all(batching.agree(whole[k], one(k)) for k in checked):
                    return whole
                self._reading.takes_arrays = False
            return np.array([one(k) for k in range(len(paths))], float).reshape(len(paths), *self.shape)

    def each(self, x: np.ndarray) -> np.ndarray:
        """A function from a number to a number, at each entry of an array."""
        return self.batch(np.zeros(np.size(x), int), np.ravel(x)).reshape(np.shape(x))
