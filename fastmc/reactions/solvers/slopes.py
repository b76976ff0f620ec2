"""The deterministic model's right-hand side and Jacobian, as bytecode."""

from typing import Any

import numpy as np
from scipy import sparse

from ...engine.errors import SimulationError
from ...engine.lanes import jit
from ...engine.lanes.bytecode import Bytecode, execute
from ...engine.lanes.derivatives.sparse import jacobian
from ...engine.lanes.graph import REAL, Graph
from ...engine.recent import Recent
from ..model.expressions import COMPARISONS, Expr, Scope
from ..model.model import Model

_EVALUATIONS = 50_000  # without getting on
_SLOPES, _JACOBIAN, _TESTS = range(3)  # parts of the bytecode
_compiled = Recent(16)


def failure(model: Model, t: float, x: np.ndarray, cause: str) -> SimulationError:
    return SimulationError(f"solve_ode failed at t = {t:.9g} with {model.state_text(x)}: {cause}", None, t, x.copy())


def _slopes(model: Model, scope: Scope, rates: list[Any]) -> list[Any]:
    """Of the species, and then of the parameters that have rules."""
    totals: dict[tuple[str, int], Any] = {variable: scope(rule) for variable, rule in model.rules.items()}
    for channel, rate in zip(model.channels, rates, strict=True):
        amounts = {i: scope(n) for i, n in channel.stoichiometry.items()} if channel.stoichiometry else channel.changes
        for i, n in amounts.items():
            totals["species", i] = totals["species", i] + n * rate if ("species", i) in totals else n * rate
    variables = [
        *[("species", i) for i in range(len(model.species))],
        *[("parameter", j) for j in model.ruled("parameter")],
    ]
    return [totals.get(variable, 0.0) for variable in variables]


def _tests(model: Model) -> list[Expr]:
    """What changes when a condition on the state may have."""
    nodes = [node for condition in model.conditions for node in condition.walk() if node.op in COMPARISONS]
    moving = [
        node
        for node in nodes
        if node.indices("species") or set(node.indices("parameter")) & set(model.ruled("parameter"))
    ]
    tests = [Expr("<", *node.args) if node.op in ("==", "!=") else node for node in moving]
    return tests + [
        condition for condition in model.conditions if condition.op not in (*COMPARISONS, "and", "or", "not")
    ]


class _Code:
    """Its inputs are the time, the species and the parameters."""

    def __init__(self, model: Model) -> None:
        graph, n, self.model = Graph(), len(model.species), model
        t, *inputs = (graph.input(k) for k in range(1 + n + len(model.parameter_names)))
        self.state = np.array([*range(1, n + 1), *[1 + n + j for j in model.ruled("parameter")]], np.intp)
        scope = Scope(t, inputs[:n], inputs[n:], lambda x: graph.convert(x, REAL))
        slopes = [graph.convert(x, REAL) for x in _slopes(model, scope, [scope(c.mean_field) for c in model.channels])]
        tests = [scope.holds(test) for test in _tests(model)]
        rows = jacobian(slopes, [inputs[k - 1] for k in self.state]) if slopes else []
        self.pattern = tuple(np.array([(i, k) for i, row in enumerate(rows) for k in row], int).reshape(-1, 2).T)
        self.moves, self.has_tests = bool(model.channels or model.rules), bool(tests)
        self.bytecode = Bytecode(graph, 1 + len(inputs), [slopes, [x for row in rows for x in row.values()], tests])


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
        self.model, self.code, self.registers = model, code, code.bytecode.initial.copy()
        self.x, self.p = self.registers[1:][: len(x)], self.registers[1 + len(x) :][: len(p)]
        self.x[:], self.p[:] = x, p
        self.span, self._calls, self._mark = (0.0, np.inf), 0, 0.0  # laws are only evaluated within the span
        bytecode = code.bytecode
        self._fixed = (
            bytecode.code.ctypes.data,
            int(bytecode.starts[1]),
            self.registers,
            code.state,
            bytecode.places[_SLOPES],
        )

    @property
    def y(self) -> np.ndarray:
        return self.registers[self.code.state]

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
        entries = self.code.bytecode.run(_JACOBIAN, self.registers)
        entries[~np.isfinite(entries)] = 0.0  # as for a root at 0
        if not dense:
            return sparse.csc_array((entries, self.code.pattern), (len(y), len(y)))
        matrix = np.zeros((len(y), len(y)))
        matrix[self.code.pattern] = entries
        return matrix

    def tests(self, t: float, y: np.ndarray) -> bytes:
        self.move_to(t, y)
        if jit.disabled():
            return bytes(map(bool, map(Scope(np.float64(t), self.x, self.p).holds, _tests(self.model))))
        return self.code.bytecode.run(_TESTS, self.registers).tobytes()
