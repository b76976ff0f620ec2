"""The deterministic model's right-hand side, Jacobian, switches and events, as bytecode."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...engine.errors import SimulationError
from ...engine.lanes import jit
from ...engine.lanes.bytecode import Bytecode, execute
from ...engine.lanes.derivatives.sparse import jacobian
from ...engine.lanes.graph import REAL, Graph
from ...engine.recent import Recent
from ..model import pulses, switches
from ..model.expressions import Expr, Leaf, Scope, combined, number
from ..model.intervals import Window
from ..model.model import Model, from_the_right, instants_in

_EVALUATIONS = 50_000  # without getting on
# The parts of the bytecode. Each group of switches has two: their values, and whether each may change within ranges.
# So has each event: its delay and its values, and their scales.
SLOPES, JACOBIAN, DRIFT, INSTANTS, WRITTEN, CONDITIONS, PRIORITIES, SWITCHES = range(8)
OF_CONDITIONS, OF_LAWS, TURNS = range(3)
EVENTS = SWITCHES + 6
MARGIN = 1e-6  # the share of a step, at each end, in which a switch is not bounded
LOOKS = 200  # after so many doubts in one step, a switch is only compared at the ends of steps
_compiled = Recent(16)


def failure(model: Model, t: float, x: np.ndarray, cause: str) -> SimulationError:
    return SimulationError(f"solve_ode failed at t = {t:.9g} with {model.state_text(x)}: {cause}", None, t, x.copy())


def _slopes(model: Model, scope: Scope, variables: list[Leaf]) -> list[Any]:
    rates = [scope(channel.mean_field) for channel in model.channels]
    totals: dict[tuple[str, int], Any] = {variable: scope(rule) for variable, rule in model.rules.items()}
    for channel, rate in zip(model.channels, rates, strict=True):
        amounts = {i: scope(n) for i, n in channel.stoichiometry.items()} if channel.stoichiometry else channel.changes
        for i, n in amounts.items():
            totals["species", i] = totals["species", i] + n * rate if ("species", i) in totals else n * rate
    return [totals.get(variable, 0.0) for variable in variables]


def _with_passing(model: Model, variables: list[Leaf]) -> Model:
    """Here the species are continuous too, so a trigger's `==` holds while one passes through a value."""
    equalities = [node for event in model.events for node in event.written.walk() if node.op in ("==", "!=")]
    amount = lambda c, i: c.stoichiometry.get(i) if c.stoichiometry else i in c.changes and number(c.changes[i])
    slopes = {}
    for kind, i in {leaf for node in equalities for leaf in node.reads}.intersection(variables):
        terms = [Expr("*", n, c.mean_field) for c in model.channels if kind == "species" and (n := amount(c, i))]
        slopes[kind, i] = combined("+", terms + [rule for rule in [model.rules.get((kind, i))] if rule])
    written = [switches.passing(event.written, slopes) for event in model.events]
    events = [replace(e, written=w, condition=from_the_right(w)) for e, w in zip(model.events, written, strict=True)]
    return replace(model, events=tuple(events)) if equalities else model


def _event_parts(model: Model, scope: Scope) -> list[list[Any]]:
    parts = []
    for event in model.events:
        values = [value for *_, value in event.assignments]
        parts += [[event.delay or number(0), *values], list(event.scales) or [number(1)] * len(values)]
    return [list(map(scope, part)) for part in parts]


class _Code:
    """Its inputs are the time, the species and the parameters, and then the ranges of the time and the state."""

    def __init__(self, given: Model) -> None:
        graph, n, self.given = Graph(), len(given.species), given
        self.variables = [*[("species", i) for i in range(n)], *[("parameter", j) for j in given.ruled("parameter")]]
        self.model = model = _with_passing(given, self.variables)
        self.ranges_at, laws = 1 + n + len(model.parameter_names), pulses.continuous_laws(model)
        assigned = {("parameter", j) for j in model.assigned}
        self.switches = switches.Switches.of(model.conditions, laws, set(model.rules), set(self.variables), assigned)
        self.instants = instants_in([*model.conditions, *[law for law in laws if law.timed]])

        inputs = [graph.input(k) for k in range(self.ranges_at + 2 + 2 * len(self.variables))]
        self.state = np.array([*range(1, n + 1), *[1 + n + j for j in model.ruled("parameter")]], np.intp)
        scope = Scope(inputs[0], inputs[1 : 1 + n], inputs[1 + n :], lambda x: graph.convert(x, REAL))
        slopes = [graph.convert(x, REAL) for x in _slopes(model, scope, self.variables)]
        rows = jacobian(slopes, [inputs[k] for k in (*self.state, *[0] * bool(model.events))]) if slopes else []
        drifts = [row.pop(len(slopes), 0.0) for row in rows]
        self.pattern = tuple(np.array([(i, k) for i, row in enumerate(rows) for k in row], int).reshape(-1, 2).T.copy())
        self.moves = bool(slopes and (model.channels or model.rules))

        parts: list[list[Any]] = [
            slopes,
            [x for row in rows for x in row.values()],
            drifts,
            list(map(scope, self.instants)),
        ]
        parts += [[scope(getattr(e, name)) for e in model.events] for name in ("written", "condition", "priority")]
        window = self.window(scope, inputs[self.ranges_at :])
        for group in self.switches:
            parts += [list(map(scope, group)), [switches.unsettled(window, switch) for switch in group]]
        self.bytecode = Bytecode(graph, len(inputs), [*parts, *_event_parts(model, scope)])

    def window(self, scope: Scope, ranges: Any) -> Window:
        pairs = zip(ranges[2::2], ranges[3::2], strict=True)
        return Window(scope, ranges[0], ranges[1], dict(zip(self.variables, pairs, strict=True)))


class Program(NamedTuple):
    """`Equations` as compiled code takes them."""

    code_at: int
    starts: np.ndarray
    places: np.ndarray  # the registers of every part's values
    places_at: np.ndarray
    registers: np.ndarray
    state: np.ndarray
    rows: np.ndarray  # of the Jacobian's entries
    columns: np.ndarray
    ranges_at: int


@jit.inline
def run_part(program: Program, part: int) -> int:
    """Returns where its places begin."""
    execute(program.code_at, program.starts[part], program.starts[part + 1], np.int64(program.registers.ctypes.data))
    return program.places_at[part]


@jit.lean_kernel
def _evaluate(
    code_at: int,
    stop: int,
    registers: np.ndarray,
    state: np.ndarray,
    places: np.ndarray,
    t: float,
    y: np.ndarray,
    out: np.ndarray,
) -> bool:
    """The slopes in one call, since Python's overhead is most of the cost. Returns whether all are finite."""
    registers[0], probe = t, 0.0
    for k in range(len(y)):
        registers[state[k]] = y[k]
    execute(code_at, 0, stop, np.int64(registers.ctypes.data))
    for k in range(len(y)):
        out[k] = registers[places[k]]
        probe += 0.0 * out[k]
    return probe == 0.0


class Equations:
    """Of one call. `x` and `p` are views of the registers, and the solver's y is `x` and then the ruled parameters."""

    def __init__(self, model: Model, x: np.ndarray, p: np.ndarray) -> None:
        if (code := _compiled.get(id(model))) is None:  # which holds its model, so that the id is not used again
            _compiled.put(id(model), code := _Code(model))
        self.model, self.code, self.registers = code.model, code, code.bytecode.initial.copy()
        self.x, self.p = self.registers[1:][: len(x)], self.registers[1 + len(x) :][: len(p)]
        self.x[:], self.p[:] = x, p
        self.span, self._calls, self._mark = (0.0, np.inf), 0, 0.0  # laws are only evaluated within the span
        bytecode = code.bytecode
        self._fixed = (
            bytecode.code.ctypes.data,
            int(bytecode.starts[1]),
            self.registers,
            code.state,
            bytecode.places[SLOPES],
        )

    @property
    def y(self) -> np.ndarray:
        return self.registers[self.code.state]

    @property
    def program(self) -> Program:
        code, bytecode = self.code, self.code.bytecode
        return Program(
            bytecode.code.ctypes.data,
            bytecode.starts,
            np.concatenate(bytecode.places),
            np.cumsum([0, *map(len, bytecode.places)]),
            self.registers,
            code.state,
            code.pattern[0],
            code.pattern[1],
            code.ranges_at,
        )

    def move_to(self, t: float, y: np.ndarray) -> None:
        self.registers[0], self.registers[self.code.state] = t, y

    def _rates(self, t: float) -> np.ndarray:
        if self.model.custom:
            return self.model.custom.at(0, self.x).ravel()
        scope = Scope(np.float64(t), self.x, self.p)
        return np.array([scope(channel.mean_field) for channel in self.model.channels], float)

    def _fill(self, t: float, y: np.ndarray, out: np.ndarray) -> bool:
        if not self.model.custom and not jit.disabled():
            return _evaluate(*self._fixed, t, y, out)
        self.move_to(t, y)
        out[:] = _slopes(self.model, Scope(np.float64(t), self.x, self.p), list(self._rates(t)))
        return bool(np.isfinite(out).all())

    def slopes(self, t: float, y: np.ndarray) -> np.ndarray:
        t, out = float(min(max(t, self.span[0]), self.span[1])), np.empty(len(y))
        self._calls += 1
        if abs(t - self._mark) > 1e-6 * t:
            self._calls, self._mark = 0, t
        # The solver may try a count a little below zero, where a root is undefined.
        if not (self._fill(t, y, out) or self._fill(t, y.clip(0), out)):
            rates = self._rates(t)
            wrong = [
                f"the rate of {c.label!r} is {a}"
                for c, a in zip(self.model.channels, rates, strict=True)
                if not np.isfinite(a)
            ]
            raise failure(
                self.model, t, self.x, wrong[0] if wrong else "a rate rule is not finite, or an amount overflows"
            )
        if self._calls > _EVALUATIONS:
            raise failure(self.model, t, self.x, "the solver is stuck, perhaps where a law jumps or blows up")
        return out

    def jacobian(self, t: float, y: np.ndarray, dense: bool) -> Any:
        self.move_to(min(max(t, self.span[0]), self.span[1]), y)
        entries = self.code.bytecode.run(JACOBIAN, self.registers)
        entries[~np.isfinite(entries)] = 0.0  # as for a root at 0
        if not dense:
            return sparse.csc_array((entries, self.code.pattern), (len(y), len(y)))
        matrix = np.zeros((len(y), len(y)))
        matrix[self.code.pattern] = entries
        return matrix

    def switches(self, group: int, t: float, y: np.ndarray) -> np.ndarray:
        self.move_to(t, y)
        if jit.disabled():
            return np.array(list(map(Scope(np.float64(t), self.x, self.p), self.code.switches[group])), float)
        return self.code.bytecode.run(SWITCHES + 2 * group, self.registers)

    def unsettled(self, group: int, ranges: np.ndarray) -> np.ndarray:
        """Which switches may change while the time and each variable stay within their rows of `ranges`."""
        self.registers[self.code.ranges_at :][: ranges.size] = ranges.ravel()
        if jit.disabled():
            window = self.code.window(Scope(ranges[0, 0], self.x, self.p), ranges.ravel())
            return np.array([switches.unsettled(window, switch) for switch in self.code.switches[group]])
        return self.code.bytecode.run(SWITCHES + 2 * group + 1, self.registers) != 0
