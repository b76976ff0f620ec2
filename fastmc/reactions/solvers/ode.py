"""The deterministic model."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from ...engine.errors import SimulationError, warn
from ...reference.events import Events
from ..model.expressions import COMPARISONS, Expr, Scope, number
from ..model.intervals import Window
from ..model.model import Model
from ..model.tables import monomial

_RESTARTS, _EVALUATIONS = 100_000, 50_000  # the second without getting on
_TABULATED_FROM = 8  # reactions


class _Slope:
    """dx/dt. Mass action is worked out for all reactions at once."""

    def __init__(self, model: Model, p: np.ndarray) -> None:
        self.model, self.p, self.calls, self.mark = model, p, 0, 0.0
        tabulated = len(model.channels) >= _TABULATED_FROM and not model.custom
        self.forms = [monomial(channel.mean_field) if tabulated else None for channel in model.channels]
        self.others = [j for j, form in enumerate(self.forms) if form is None]
        order = max([len(form[1]) for form in self.forms if form], default=0)
        rows = [form[1] if form else [] for form in self.forms]
        self.factors = (
            np.array([row + [(-1, 0)] * (order - len(row)) for row in rows], int).reshape(len(rows), order, 2).T
        )
        self.changes = sparse.csr_array(model.changes.T * 1.0) if model.changes.size > 10_000 else model.changes.T * 1.0
        self.refresh()

    def refresh(self) -> None:
        scope = Scope(0.0, None, self.p)
        self.constants = np.array([scope(form[0]) if form else 0.0 for form in self.forms], float)

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        rates = self._rates(t, x)
        if not np.isfinite(rates).all():  # the solver may try a count a little below zero, where a root is undefined
            rates = self._rates(t, x.clip(0))
        self.calls += 1
        if abs(t - self.mark) > 1e-6 * t:
            self.calls, self.mark = 0, t
        if self.calls > _EVALUATIONS or not np.isfinite(rates).all():
            j = np.isfinite(rates).argmin()
            cause = (
                "the solver is stuck, perhaps where a law jumps or blows up"
                if np.isfinite(rates[j])
                else f"the rate of {self.model.channels[j].label!r} is {rates[j]}"
            )
            raise _failure(self.model, t, x, cause)
        return self.changes @ rates

    def _rates(self, t: float, x: np.ndarray) -> np.ndarray:
        if self.model.custom:
            return self.model.custom.at(0, x).ravel()
        rates = self.constants * (np.append(x, 1.0)[self.factors[0]] - self.factors[1]).prod(axis=0)
        scope = Scope(np.float64(t), x, self.p)
        rates[self.others] = [scope(self.model.channels[j].mean_field) for j in self.others]
        return rates


def _failure(model: Model, t: float, x: np.ndarray, cause: str) -> SimulationError:
    return SimulationError(f"solve_ode failed at t = {t:.9g} with {model.state_text(x)}: {cause}", None, t, x)


def _steps(tree: Expr) -> list[Expr]:
    """The parts of a tree that are constant between jumps in time."""
    nodes = [Expr("floor", Expr("/", *node.args)) if node.op == "%" else node for node in tree.walk() if node.timed]
    return [node for node in nodes if node.op in (*COMPARISONS, "floor", "ceil", "round")]


def _bisected(tree: Expr, x: np.ndarray, p: np.ndarray, edges: np.ndarray, jumps: bool) -> np.ndarray:
    """`edges`, and either the tree's jumps or enough more that it has no pulse between two."""
    low, high, scale, found = edges[:-1], edges[1:], 0.0, [edges]
    while 0 < len(low) < _RESTARTS:
        middle = (low + high) / 2
        scale = max(scale, np.nan_to_num(abs(Scope(middle, x, p)(tree)), posinf=0).max())
        ends = (low, high) if jumps else (np.nextafter(low, np.inf), np.nextafter(high, 0))
        least, most = Window(Scope(low, x, p), *ends)(tree)
        rough = ~(most - least <= (0 if jumps else scale / 2))
        split = rough & (high - low > (2.0**-52 if jumps else 1e-11) * np.maximum(high, 1e-9 * edges[-1]))
        found.append(high[rough & ~split] if jumps else middle[split])
        low, high = np.append(low[split], middle[split]), np.append(middle[split], high[split])
    return np.unique(np.concatenate([*found, high]))


def _cuts(model: Model, x: np.ndarray, p: np.ndarray, start: float, end: float) -> np.ndarray:
    """Times at which to restart the solver, whose long steps could otherwise pass over a pulse."""
    laws, edges = [c.mean_field for c in model.channels if c.mean_field.timed], np.array([start, end])
    for tree in (step for whole in (*laws, *model.curved) for step in _steps(whole)):
        edges = _bisected(tree, x, p, edges, jumps=True)
    for law in laws:
        edges = _bisected(law, x, p, edges, jumps=False)
    return edges


def _holds(scope: Scope, condition: Expr) -> Any:
    """A count that varies continuously equals a value while it passes through it."""

    def loosened(node: Expr) -> Expr:
        if node.op not in ("==", "!=") or not node.indices("species"):
            return node
        a, b = map(scope, node.args)
        return number((abs(a - b) <= 1e-9 * abs(b)) == (node.op == "=="))

    return scope.holds(condition.rewritten(loosened))


def _flips(tests: list[Expr], t: float, x: np.ndarray, p: np.ndarray) -> list[Any]:
    """For each test, a function for `solve_ivp` that turns negative when its truth changes."""
    functions = []
    for test in tests:

        def unchanged(s: float, y: np.ndarray, test: Expr = test, now: Any = Scope(t, x, p)(test)) -> float:  # noqa: B008
            return 1.0 if Scope(s, y, p)(test) == now else -1.0

        unchanged.terminal = True  # type: ignore[attr-defined]
        functions.append(unchanged)
    return functions


def solve(model: Model, x: np.ndarray, p: np.ndarray, times: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """Integrate from one cut or event to the next."""
    slope, events, out = _Slope(model, p), Events(model), np.empty((len(times), len(x)))
    nodes = [node for condition in model.conditions for node in condition.walk() if node.op in COMPARISONS]
    tests = [Expr("<", *node.args) if node.op in ("==", "!=") else node for node in nodes]
    t, j, last, cuts = 0.0, 0, float(times[-1]), None
    for _ in range(_RESTARTS):
        if due := events.next(t, x, p, _holds):
            if not events.assign(*due, x, p, whole=False):
                raise _failure(
                    model, t, x, f"the event {model.events[due[0]].label!r} gives a value that is not finite"
                )
            slope.refresh()
            cuts = None
            continue
        if times[j] <= t:
            out[j], j = x, j + 1
        if j == len(times):
            _warn_of_negatives(model, out)
            return out
        cuts = _cuts(model, np.where(x > 0, x, 1.0), p, t, last) if cuts is None else cuts
        end = min([cuts[np.searchsorted(cuts, t, "right")], *[c for c in map(Scope(t, x, p), model.instants) if c > t]])
        t, x, curve = _segment(slope, _flips(tests, t, x, p), t, float(end), x, options)
        passed = int(np.searchsorted(times, t))
        if passed > j:
            out[j:passed], j = curve(times[j:passed]).T, passed
    raise _failure(
        model, t, x, f"events or pulses restarted it {_RESTARTS:,} times; see whether an event undoes itself"
    )


def _segment(
    slope: _Slope, flips: list[Any], t: float, end: float, x: np.ndarray, options: dict[str, Any]
) -> tuple[float, np.ndarray, Any]:
    """The time at which it ends, which is just after any flip, the state then, and the solution up to there."""
    if end - t < 1e-13 * end:
        return end, x, lambda times: np.repeat(x[:, None], len(times), axis=1)
    first, last = t + 2.0**-50 * t, end - 2.0**-50 * end  # a law may jump at either end
    solution = solve_ivp(
        lambda s, y: slope(min(max(s, first), last), y), (t, end), x, dense_output=True, events=flips or None, **options
    )
    reached = float(solution.t[-1])
    if not solution.success:
        raise _failure(
            slope.model, reached, solution.y[:, -1], f'{solution.message} The model may blow up; or try method="BDF"'
        )
    nudge = 2.0**-52 * max(reached, 1e-3 * (end - t))
    while solution.status == 1 and reached < end and all(flip(reached, solution.sol(reached)) > 0 for flip in flips):
        reached, nudge = min(reached + nudge, end), 2 * nudge
    return reached, solution.sol(reached), solution.sol


def _warn_of_negatives(model: Model, out: np.ndarray) -> None:
    if len(below := np.flatnonzero(out.min(axis=0) < -1e-6 * abs(out).max() - 1e-9)):
        warn(
            f"{model.species[below[0]]} falls to {out[:, below[0]].min():.3g}: a law goes on consuming it when none is "
            "left, which in a simulation it could not. Fix the species, or make the law vanish at 0"
        )
