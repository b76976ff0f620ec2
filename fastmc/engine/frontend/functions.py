"""A user's function, in each of the forms that a run may need: traced, scalar, or plain Python."""

import inspect
import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..control import Control, Note
from ..draws.generator import Generator
from ..errors import NotCompilableError
from ..lanes import arrays, jit
from ..lanes.graph import FLAG, REAL, WORD, Graph, Untraceable, Value, call
from ..lanes.program import Program
from . import batching, rebind, trace
from .arguments import Arguments

MAX_NODES, MAX_COST = 3000, 4000  # beyond these, compiling the unrolled function costs more than it gains
_WORTH_COMPILING = 100_000  # calls
_FEW = 8  # below this many paths, calling one at a time is as quick as a checked call on arrays
_DOMAIN_ERRORS = ("math domain error", "expected a ", "complex")
_UFUNCS = {id(getattr(math, name)): ufunc for name, ufunc in trace.MATH.items()}


def _ieee(value: Any) -> Any:
    """`math`'s functions raise where compiled code gives NaN or infinity; these do not."""
    if value is math:
        return rebind.stand_in(math, {name: {} for name in dir(math) if name[0] != "_"}, lambda f, _: _ieee(f))
    if id(value) not in _UFUNCS:
        return value

    def lenient(*args: Any) -> Any:
        try:
            return np.float64(value(*args))
        except (ValueError, OverflowError):
            return getattr(np, _UFUNCS[id(value)], lambda *_: np.float64(np.inf))(
                *args[: 1 if value is math.log else 2]
            )

    return lenient


class UserFunction:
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
        self.function = self._python = function
        self.shape: tuple[int, ...] = ()
        self.kind = ""  # of NumPy's kinds, once the function has been probed
        self._for_arrays = True
        self._calls, self._catches = 0, False
        for label, used in rebind.reachable((function, *self.args.values), name, {}, set()):
            if rebind.draws_by_itself(label, used):
                raise self._escapes_seed(f"uses {label}")
            self._for_arrays = self._for_arrays and batching.is_elementwise(used)
            if (own := rebind.users_function(used)) is not None:
                self._catches |= rebind.references(own.__code__).catches
            if isinstance(used, rebind.Dispatcher) and self._python is function:
                self._python = rebind.snapshot(function)  # Numba's own copy would hold stale globals

    def _escapes_seed(self, how: str) -> ValueError:
        return ValueError(
            f"{self.name} {how}, and those draws would escape the run's seed. Set the seed with the rng argument; "
            "draw with the rng that mc.simulate passes to a trial, or pass values drawn beforehand with mc.per_path"
        )

    def __getstate__(self) -> dict[str, Any]:
        function = rebind.snapshot(self.function)  # a worker that imported it would see other globals
        return {**{k: v for k, v in vars(self).items() if k != "_lenient"}, "function": function, "_python": function}

    def probe(self, path: int, *inputs: Any) -> "UserFunction":
        """Call it once, to learn the shape of its result."""
        try:
            result = self.at(path, *inputs)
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
        self.shape, self.kind = result.shape, result.dtype.kind
        if result.size == 0:
            raise ValueError(f"{self.name} returned nothing but an empty array")
        return self

    def infer_shape_with_generator(self) -> bool:
        """Learn the shape of a function of `rng` from Numba's types, without running it. False if they do not tell."""
        if jit.disabled():
            return False
        from . import scalar, scalar_generator

        found = scalar.result_of(self.function, [scalar_generator.SPEC], self.args.values)
        self.shape, self.kind = found or ((), "")
        return found is not None

    def fingerprint(self) -> Hashable | None:
        """All that its lane code depends on, if it is simple enough to tell."""
        found = rebind.fingerprint(self.function, self.args.values)
        return found and (found, self.name, self.shape, self.integer)

    def expect(self, shapes: list[tuple[int, ...]], wanted: str) -> "UserFunction":
        if self.shape not in shapes:
            raise ValueError(f"{self.name} must return {wanted}, but returned shape {self.shape}")
        return self

    @cached_property
    def _lenient(self) -> Callable[..., Any]:
        return rebind.snapshot(self.function, _ieee)

    def at(self, path: int, *inputs: Any) -> np.ndarray:
        """One call in Python. Arithmetic that goes wrong gives NaN or infinity, as it does in compiled code."""
        with np.errstate(all="ignore"):
            return self._checked(self._call(self.args.of(path), inputs))

    def _call(self, args: list[Any], inputs: Any) -> Any:
        try:
            result = self._python(*[_fresh(x, int if self.integer else float) for x in inputs], *args)
            if type(result) is float or not np.iscomplexobj(_as_array(result)):
                return result
        except (ArithmeticError, ValueError, TypeError) as error:
            if not isinstance(error, ArithmeticError) and not any(word in str(error) for word in _DOMAIN_ERRORS):
                raise
        try:
            args = [np.float64(x) if type(x) is float else x for x in args]
            return self._lenient(*[_fresh(x, int if self.integer else np.float64) for x in inputs], *args)
        except ZeroDivisionError:
            if not self.kind:
                raise
            return np.full(self.shape, np.nan)

    def _checked(self, result: Any) -> np.ndarray:
        array = checks.numeric(f"what {self.name} returns", result)
        if self.kind and array.shape != self.shape:
            if array.size > 1:
                raise ValueError(f"{self.name} returned shape {self.shape} at first, and later {array.shape}")
            return np.broadcast_to(array.reshape(()), self.shape)
        return array

    def batch(self, paths: np.ndarray, *inputs: Any) -> np.ndarray:
        """The result for each of `paths`. An input is one number for all, or an array with a row for each."""

        def one(k: int) -> Any:
            result = self._call(
                self.args.of(paths[k]), [x[k] if isinstance(x, np.ndarray | list) else x for x in inputs]
            )
            return result if type(result) is float and not self.shape else self._checked(result)

        with np.errstate(all="ignore"):
            n, sizes = len(paths), [size for x in inputs for size in np.shape(x)[1:]]
            if self._for_arrays and n >= _FEW and n not in (*sizes, *self.shape):  # equal axes could be confused
                whole = batching.on_arrays(self._python, inputs, self.args.across(paths), self.shape, n)
                self._calls += 1
                checked = batching.spot_checks(inputs, n, self._calls)
                if whole is not None and all(batching.agree(whole[k], one(k)) for k in checked):
                    return whole
                self._for_arrays = False
            return np.array([one(k) for k in range(len(paths))], float).reshape(len(paths), *self.shape)

    def each(self, x: np.ndarray) -> np.ndarray:
        """A function from a number to a number, at each entry of an array."""
        return self.batch(np.zeros(np.size(x), int), np.ravel(x)).reshape(np.shape(x))

    def at_each(self, points: np.ndarray) -> np.ndarray:
        """A function of one point, at each row: on arrays if it takes them, else compiled if it can be."""
        paths = np.zeros(len(points), int)
        if len(points) > _WORTH_COMPILING and not jit.disabled():
            self.batch(paths[:100], points[:: len(points) // 100][:100])
            with suppress(NotCompilableError):
                if not self._for_arrays:
                    return self.mapper(Control(), points.shape[1:])(points)
        return self.batch(paths, points)

    def mapper(self, control: Control, shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
        """The compiled form of a function of one point of that shape, for a row of each."""
        graph = Graph(control)
        x = arrays.shaped([graph.input(k) for k in range(math.prod(shape))], shape)
        program = Program(graph, self.lanes(graph.convert(True, FLAG), None, x).ravel().tolist())
        return lambda x: program.map(np.asarray(x, float).reshape(len(x), -1).T).T.reshape(len(x), *self.shape)

    def lanes(self, active: Value, path: Value | None, *inputs: Any) -> np.ndarray:
        """The result in each lane, as an object array. A `Generator`, which comes first, is advanced.

        Only `active` lanes get a meaningful result. It is NaN where the function raises.
        """
        graph = active.graph
        if self._catches:
            raise NotCompilableError(
                f"{self.name}{self._place('')} has a `try`, but compiled arithmetic gives NaN or infinity and raises "
                "nothing to catch; test with `if` instead"
            )
        try:
            with graph.attempt(MAX_NODES):
                values = self._traced(active, path, inputs)
            graph.control.notes.append(Note(self.name, effort=0))
        except Untraceable as why:
            values = self._scalar(active, path, inputs)
            graph.control.notes.append(Note(self.name, str(why)))
        size = math.prod(self.shape)
        if isinstance(inputs[0], Generator):
            inputs[0].draws.state = values[size:]
        return arrays.shaped(values[:size], self.shape)

    def _traced(self, active: Value, path: Value | None, inputs: Any) -> list[Value]:
        graph, translate = active.graph, trace.translator()
        size = len(graph.nodes)
        function, args = translate(self.function), self.args.symbolic(graph, path, translate)
        state = inputs[0].draws.state if isinstance(inputs[0], Generator) else []

        def run() -> list[Any]:
            given = [_fresh(x, lambda value: value) for x in inputs]
            result = function(*map(arrays.traced, given), *args)
            if type(result) is not Value or self.shape:
                result = arrays.objects(result)
                result = np.broadcast_to(result.reshape(()), self.shape) if result.size == 1 else result
                if result.shape != self.shape:
                    raise Untraceable("the shape of its result varies")
            entries = [result] if type(result) is Value else result.ravel().tolist()
            return [graph.convert(entry, REAL) for entry in entries] + (given[0].draws.state if state else [])

        values = trace.explore(graph, run, [graph.convert(math.nan, REAL)] * math.prod(self.shape) + state)
        if (state or self.integer) and any(node[0] == "mod" for node in graph.nodes[size:]):
            raise Untraceable("it takes remainders of what may be integers, and lanes hold floats")
        if MAX_COST < 0:
            raise Untraceable("it is too long to unroll")
        return values

    def _scalar(self, active: Value, path: Value | None, inputs: Any) -> list[Value]:
        from . import packing, scalar  # loaded only when needed: most models are traced

        graph, size = active.graph, math.prod(self.shape)
        leading, flat = [], [graph.convert(0, WORD) if path is None else path]
        finish, kinds = scalar.no_finish, REAL * size
        for x in inputs:
            if isinstance(x, Generator):
                from . import scalar_generator

                leading, finish, kinds = [scalar_generator.SPEC], scalar_generator.hand_back, kinds + WORD * 4
                flat += [*x.draws.state, x.budget]
            else:
                leading.append(packing.state_spec(x.shape if isinstance(x, np.ndarray) else (), self.integer))
                flat += [graph.convert(entry, REAL) for entry in arrays.objects(x).flat]
        try:
            code, context = scalar.compiled(
                self.function, leading, self.args.values, size, graph.control.address, finish
            )
        except NotCompilableError as error:
            raise NotCompilableError(f"Numba cannot compile {self.name}{self._place(str(error))}: {error}") from None
        graph.keep += [code, context]
        return call(code.address, context.words, active, flat, kinds)

    def _place(self, reason: str) -> str:
        code = getattr(self.function, "__code__", None)
        return f" at {code.co_filename}, line {code.co_firstlineno}" if code and ", line " not in reason else ""


def _fresh(x: Any, number: Callable[[Any], Any]) -> Any:
    """An input that the function may change as it likes."""
    if isinstance(x, np.ndarray):
        return x.copy() if x.ndim else number(x.item())
    return x.fresh() if hasattr(x, "fresh") else number(x)


def _as_array(result: Any) -> Any:
    try:
        return np.asarray(result)
    except ValueError:
        return 0.0
