"""One path of a network that runs from tables, as its kernels see it. Each name that ends in `_at` is an address."""

from typing import Any, NamedTuple

from ...engine.lanes import jit
from ...engine.lanes.bytecode import execute
from ..model.tables import PARTS, TIMES


class Net(NamedTuple):
    """The addresses of the `Tables`, and their sizes."""

    factors_at: int
    factors: int
    changes_at: int
    changes: int
    readers_at: int
    readers: int
    code_at: int
    code: int
    constants: int
    exact_below: int
    watched: int
    timed: int
    n_species: int
    n_reactions: int
    n_conditions: int
    n_timed: int


class Path(NamedTuple):
    registers_at: int
    stream_at: int
    truths_at: int  # of the conditions, as they were when the kernel was called
    control_at: int
    times_at: int
    n_times: int
    out_at: int
    log_at: int  # or 0


class Position(NamedTuple):
    status: float
    t: float
    events: int
    recorded: int  # outputs


@jit.inline
def counts_at(path: Path) -> int:
    return path.registers_at + 8 * TIMES


@jit.inline
def run_part(net: Net, path: Path, part: int) -> float:
    starts = jit.words_at(net.code_at)
    return execute(net.code, starts[part], starts[part + 1], path.registers_at)


@jit.inline
def rate(j: int, part: int, net: Net, path: Path, x: Any) -> float:
    """Reaction j's propensity at the counts x, or a bound on it over the window."""
    code_at, changes_at, changes = jit.words_at(net.code_at), jit.words_at(net.changes_at), jit.words_at(net.changes)
    factors_at, factors = jit.words_at(net.factors_at), jit.words_at(net.factors)
    value = jit.reals_at(path.registers_at)[jit.words_at(net.constants)[j]]
    if code_at[PARTS * j] < code_at[PARTS * j + 1]:
        value = run_part(net, path, PARTS * j + part)
    for k in range(3 * changes_at[j], 3 * changes_at[j + 1], 3):
        if x[changes[k]] + changes[k + 1] < 0:
            return value if value < 0 and changes[k + 2] else 0.0
    for k in range(factors_at[j], factors_at[j + 1]):
        value *= x[factors[2 * k]] - factors[2 * k + 1]
    return value


@jit.inline
def record(net: Net, path: Path, recorded: int, before: float) -> int:
    """The counts at each output time before that one, other than the last."""
    while recorded < path.n_times - 1 and jit.reals_at(path.times_at)[recorded] < before:
        for i in range(net.n_species):
            jit.words_at(path.out_at)[recorded * net.n_species + i] = jit.reals_at(counts_at(path))[i]
        recorded += 1
    return recorded


@jit.inline
def condition_changed(net: Net, path: Path, t: float) -> bool:
    jit.reals_at(path.registers_at)[0] = t
    changed = False
    for c in range(net.n_conditions):
        changed |= (run_part(net, path, PARTS * net.n_reactions + c) != 0) != jit.words_at(path.truths_at)[c]
    return changed
