"""A user's function, in the first of the ways that can run it: in lanes, as scalar code, or in Python."""

import copy
import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ...plain_draws import generator as twin
from ..control import Control, Note
from ..draws.generator import Generator
from ..errors import NotCompilableError, warn
from ..lanes import arrays, jit
from ..lanes.graph import FLAG, REAL, WORD, Graph, Value
from ..lanes.program import Program
from ..recent import Recent
from . import carryover, checking, deferring, evaluations
from .arguments import Arguments
from .calling import Call, Caller, Compiled, Layout
from .generators.streams import FixedSeed
from .interpreted import PLAIN, Interpreted, Way
from .reads import sources
from .reads.anatomy import Kind
from .values.flow import Declined, DrawsByItself

if TYPE_CHECKING:
    from .vectorising import Vectorised

_WORTH_COMPILING = 100_000  # calls
_MOSTLY_DOUBTED = "most calls of it need Python itself, as for an integer past 64 bits, or NaN in data"
_CATCHES = "compiled arithmetic gives NaN or infinity and raises nothing for a `try` to catch; test with `if` instead"
_verdicts = Recent(1024)  # by the compiled code and the user's, or for one that failed by the model's exact key
_repeatable = Recent(256)  # the keys of the models that have been seen to give one result for one input


def _scalar_compiler() -> ModuleType:
    try:
        from .scalar import compiling
    except (ImportError, AttributeError) as error:
        raise NotCompilableError(f"this release of Numba is not one that fastmc knows ({error})") from None
    return compiling


class UserFunction(Interpreted):
    needs_careful_gradient = False  # see `differentiating`

    def __init__(
        self, name: str, function: Any, inputs: str, args: Arguments | None = None, integer: bool = False
    ) -> None:
        super().__init__(name, function, inputs, args, integer)
        self._example: checking.Example | None = None
        self._evaluated: dict[Layout, tuple[object, Vectorised | Declined]] = {}  # each with its inventory
        if found := [each for each in self.inventory.generators if not self.may_draw or sources.is_unseedable(each)]:
            raise self._escapes_seed(f"uses {sources.name_of(found[0])}")
        if self.inventory.generators and (
            own := list(filter(sources.has_own_bits, self.inventory.values_of(Kind.CLASS)))
        ):
            raise self._escapes_seed(f"uses {own[0].__name__}, a generator with a `random` of its own")

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_evaluated": {}}

    def _escapes_seed(self, how: str) -> ValueError:
        if self.may_draw:
            remedy = "Draw from rng, random or np.random, which the rng argument of the run seeds"
        else:
            remedy = (
                "Only a trial, a jump or a proposal may draw, and the rng argument of the run seeds those. "
                "Draw there, or pass values drawn beforehand with mc.per_path"
            )
        return ValueError(f"{self.name} {how}, and those draws would escape the run's seed. {remedy}")

    def fingerprint(self) -> Hashable | None:
        """All that its lane code depends on, for inputs like those of its probe, if that can be told."""
        if self._example is None:
            return None
        try:
            found = self.in_lanes(Layout(self.may_draw, tuple(map(np.shape, self._example.inputs)))).fingerprint
        except Declined:
            return None
        return found and (found, self.name, self.shape, self.integer)

    def note_example(self, path: int, inputs: Sequence[Any]) -> None:
        self._example = checking.Example(path, [x for x in inputs if not isinstance(x, twin.Generator)])

    def probe(self, path: int, *inputs: Any, way: Way = PLAIN) -> "UserFunction":
        """Call it in Python, to learn the shape of its result."""
        self.note_example(path, inputs)
        result = self.first_call(path, inputs, way)
        self.shape, self.kind = result.shape, result.dtype.kind
        if result.size == 0:
            raise ValueError(f"{self.name} returned nothing but an empty array")
        if not _repeatable.get(key := (self.inventory.key, self.may_draw)):
            if np.allclose(result, self.at(path, *inputs, way=way), rtol=1e-9, atol=1e-12, equal_nan=True):
                _repeatable.put(key, not self.inventory.values_of(Kind.OPAQUE))
            else:
                self._explain_two_results(path, inputs)
        return self

    def _explain_two_results(self, path: int, inputs: Sequence[Any]) -> None:
        """It may hold something that cannot be copied, such as an iterator, whose state passes from call to call."""
        if self.may_draw and not self.habits.copies_caches and self.inventory.has_caches:
            self.copy_caches()
            if repr(self.at(path, *inputs)) == repr(self.at(path, *inputs)):
                return
        calls = [carryover.record(lambda: repr(self.at(path, *inputs)), self.inventory.files, ()) for _ in range(2)]
        line = carryover.first_difference(*calls)
        if not (self.may_draw and line and self.inventory.values_of(Kind.OPAQUE, Kind.PICKLED, Kind.DATA)):
            place = f" (see {line})" * bool(line)
            raise self._escapes_seed(f"gave two results for the same arguments{place}, so it seems to draw by itself")
        warn(
            f"at {line}, {self.name} reads something that an earlier call of it has changed, and that cannot be copied "
            "for each call. The calls depend on one another, so no error bar can be trusted and no seed repeats them"
        )

    def probe_drawing(self, path: int, *inputs: Any) -> "UserFunction":
        """`probe` for one step of a model, which takes an `rng` before those inputs and should soon return."""
        try:
            self.probe(path, twin.of_path(0, 0, 10**6), *inputs)
            if self.sandbox(PLAIN).rng.has_seeded:  # a second stream shows whether the seed is fixed
                self.at(path, twin.of_path(0, 1, 10**6), *inputs)
            return self
        except twin.OutOfDraws:
            raise ValueError(
                f"{self.name} made a million draws without returning; make sure that its loops end"
            ) from None

    def infer_shape(self, layout: Layout) -> bool:
        """Learn the shape of its result by compiling it, and not by running it. False if that does not tell."""
        with suppress(Declined):
            found = self.in_lanes(layout)
            self.shape, self.kind = found.shape, found.kind
        if not self.kind and not jit.disabled():
            with suppress(NotCompilableError):
                self.shape, self.kind = _scalar_compiler().result_of(self, layout) or ((), "")
        return bool(self.kind)

    def expect(self, shapes: list[tuple[int, ...]], wanted: str) -> "UserFunction":
        if self.shape not in shapes:
            raise ValueError(f"{self.name} must return {wanted}, but returned shape {self.shape}")
        return self

    def at_each(self, points: np.ndarray) -> np.ndarray:
        """A function of one point, at each row: on arrays if it takes them, else compiled if it can be."""
        paths = np.zeros(len(points), int)
        if len(points) > _WORTH_COMPILING and not jit.disabled():
            self.batch(paths[:100], points[:: len(points) // 100][:100])
            with suppress(NotCompilableError):
                if not self.takes_arrays:
                    values = self.mapper(control := Control(), points.shape[1:])(points)
                    if control.stopped:  # which is how a call left to Python passes on Ctrl-C
                        raise KeyboardInterrupt
                    return values
        return self.batch(paths, points)

    def mapper(self, control: Control, shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
        """The compiled form of a function of one point of that shape, for a row of each."""
        graph = Graph(control)
        x = arrays.shaped([graph.input(k) for k in range(math.prod(shape))], shape)
        program = Program(graph, self.lanes(graph.convert(True, FLAG), None, x).ravel().tolist())
        return lambda x: program.map(np.asarray(x, float).reshape(len(x), -1).T).T.reshape(len(x), *self.shape)

    def lanes(
        self, active: Value, path: Value | None, *inputs: Any, by: Caller | None = None, room: Sequence[Value] = ()
    ) -> np.ndarray:
        """The result in each lane, as an object array. A `Generator`, which comes first, is advanced.

        Only `active` lanes get a meaningful result. It is NaN where the function raises. A trial is given `room`, as in
        a `Call`, and if its code `deposits` there, the array has that code's one entry.
        """
        graph, rng = active.graph, inputs[0] if isinstance(inputs[0], Generator) else None
        others = [arrays.objects(x) for x in inputs[rng is not None :]]
        layout = Layout(rng is not None, tuple(x.shape for x in others))
        stream = [] if rng is None else [*rng.draws.state, rng.budget_at]
        entries = [graph.convert(entry, REAL) for x in others for entry in x.flat]
        call = Call(active, graph.convert(0, WORD) if path is None else path, stream, entries, room)
        compiled, scalar_because = self._compiled(layout)
        if not compiled.deposits:
            call = call._replace(room=())
        call, result = by(compiled, call) if by else (call, compiled(call))
        values = deferring.settled(self, layout, call, result, compiled.unbounded)
        may_defer = graph.known(result.doubt.index) is not False
        graph.control.notes.append(Note(self.name, scalar_because, compiled.effort, compiled.unbounded or may_defer))
        shape = () if compiled.deposits else self.shape
        size = math.prod(shape)
        if rng is not None:
            rng.draws.state = list(values[size:])
        return arrays.shaped(values[:size], shape)

    def recalled(self, layout: Layout) -> "Vectorised | Declined | None":
        """What the evaluator would make of it, if an earlier run tells that."""
        inventory, found = self._evaluated.get(layout, (None, None))
        if inventory is not self.inventory or self.kind and getattr(found, "shape", self.shape) != self.shape:
            found = evaluations.recall(self.inventory, self._manner(layout), self.shape if self.kind else None)
        if found is not None:
            self._evaluated[layout] = self.inventory, found
        return found

    def _manner(self, layout: Layout) -> Hashable:
        return layout, self.integer, self.takes_rng, self.may_deposit, self.args.names

    def in_lanes(self, layout: Layout) -> "Vectorised":
        """Raises `Declined` if it has no such form."""
        if (found := self.recalled(layout)) is None:
            from .vectorising import vectorise  # slow to import, and many runs have no user's function

            try:
                found, evaluation = vectorise(self, layout)
            except FixedSeed as place:
                raise self.fixed_seed(place) from None
            evaluations.keep(self.inventory, self._manner(layout), evaluation)
            self._evaluated[layout] = self.inventory, found
        if isinstance(found, DrawsByItself) and not self.may_draw:
            raise self._escapes_seed(f"draws by itself: {found.reason}")
        if isinstance(found, Declined):
            raise copy.copy(found)
        return found

    def checked_in_lanes(self, layout: Layout) -> "Vectorised":
        if not self._passes_check(vectorised := self.in_lanes(layout), layout):
            raise Declined(_MOSTLY_DOUBTED)
        return vectorised

    def _compiled(self, layout: Layout) -> tuple[Compiled, str | None]:
        """Its code, and why that is scalar if it is."""
        try:
            return self.checked_in_lanes(layout), None
        except Declined as declined:
            reason = declined.reason
        try:
            if self.catches:
                raise NotCompilableError(_CATCHES)
            if self._passes_check(scalar := _scalar_compiler().compile_scalar(self, layout), layout):
                return scalar, reason
            raise NotCompilableError(_MOSTLY_DOUBTED)
        except NotCompilableError as error:
            raise NotCompilableError(
                f"fastmc cannot compile {self.name}{self._place()}. It does not run in lanes because {reason}. "
                f"Nor does it run as scalar code: {error}"
            ) from None

    def _passes_check(self, compiled: Compiled, layout: Layout) -> bool:
        """Whether it does most calls itself. Raises `NotCompilableError` if it disagrees with the interpreter."""
        if self._example is None or tuple(map(np.shape, self._example.inputs)) != layout.shapes:
            return True
        success = compiled.identity, *[function.__code__ for function in self.inventory.users_functions]
        if (verdict := _verdicts.get(success)) is None:
            failure = compiled.identity, self.inventory.exact_key, self._example.entries.tobytes()
            verdict = _verdicts.get(failure) or checking.compare(self, compiled, layout, self._example)
            _verdicts.put(success if verdict == checking.Verdict() else failure, verdict)
        if verdict.disagreement:
            raise NotCompilableError(
                f"the compiled form of {self.name}{self._place()} disagrees with Python: {verdict.disagreement}. "
                "Unless the function keeps a state of its own, this is a fault in fastmc"
            )
        return not verdict.mostly_doubted

    def _place(self) -> str:
        code = getattr(self.function, "__code__", None)
        return f" at {code.co_filename}, line {code.co_firstlineno}" if code else ""
