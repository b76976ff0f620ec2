"""Multinomial NUTS (Hoffman and Gelman, 2014; Betancourt, 2017), with each lane at its own place in its own tree.

In each round one call of the program gives every chain the gradient at its point, and each then does the bookkeeping of
one leapfrog step. A chain whose tree is complete begins the next at once. Trees are built without recursion: a stack
holds the finished subtrees, and two of one size are joined, as in counting in binary.

Momenta and forces are in the coordinates that the metric makes white, so the mass is 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..engine.draws import scalar_draws
from ..engine.drivers.driver import Handles
from ..engine.lanes import jit
from ..engine.lanes.long_vectors import add_scaled, copy, dot, multiply
from ..engine.lanes.program import run
from ..reference.nuts import DIVERGENT, MOST_DEPTH, nudge
from ..status import Status

# The vectors of a point of the trajectory, and of a subtree: its last momentum, its sample's point and force, its first
# momentum, and the sum of its momenta.
MOMENTUM, POINT, FORCE, FIRST, SUM = range(5)
# A chain's vectors: the end of the trajectory that moves, the other end, scratch, and the stack.
EDGE, FAR_EDGE, GRADIENT, SPARE, STACK = 0, 3, 6, 7, 8
SUBTREES = MOST_DEPTH + 2
VECTORS = STACK + 5 * SUBTREES
CHAIN = np.dtype(
    [(name, np.int64) for name in ("vectors_at", "stream_at", "index", "done", "recorded")]
    + [(name, np.int64) for name in ("depth", "leaves", "subtrees", "steps")]  # leaves are those of the newest half
    + [(name, float) for name in ("status", "scale", "step", "energy", "acceptance", "judged", "accepted")]
    + [(name, float) for name in ("divergences", "saturations")]  # since the last record
    + [(name, float, SUBTREES) for name in ("log_weights", "levels", "energies")]
)


class Plan(NamedTuple):
    dim: int
    n: int  # the padded length of a vector
    scales_at: int
    directions_at: int
    stretches: np.ndarray
    marks: np.ndarray
    gain: float
    target: float
    most_depth: int


@jit.inline
def _at(chain: Any, plan: Plan, vector: int) -> int:
    return chain.vectors_at + 8 * plan.n * vector


@jit.inline
def _in_subtree(chain: Any, plan: Plan, subtree: int, vector: int) -> int:
    return _at(chain, plan, STACK + 5 * subtree + vector)


@jit.inline
def _uniform(chain: Any) -> float:
    return scalar_draws.uniform((jit.words_at(chain.stream_at), 1))


@jit.inline
def _stretch(vector: int, plan: Plan) -> None:
    for k in range(len(plan.stretches)):
        direction = plan.directions_at + 8 * plan.n * k
        add_scaled(vector, vector, plan.stretches[k] * dot(direction, vector, plan.n), direction, plan.n)


@jit.pasted
def _leap(chain: Any, plan: Plan) -> None:
    """The half of a leapfrog step that comes before the new gradient."""
    momentum, point, velocity = _at(chain, plan, MOMENTUM), _at(chain, plan, POINT), _at(chain, plan, SPARE)
    add_scaled(momentum, momentum, chain.step / 2, _at(chain, plan, FORCE), plan.n)
    copy(velocity, momentum, plan.n)
    _stretch(velocity, plan)
    multiply(velocity, velocity, plan.scales_at, plan.n)
    add_scaled(point, point, chain.step, velocity, plan.n)


@jit.inline
def _push(chain: Any, plan: Plan, log_weight: float, level: float, energy: float) -> None:
    """Make the edge a subtree of one leaf."""
    top, edge = chain.subtrees, _at(chain, plan, EDGE)
    copy(_in_subtree(chain, plan, top, MOMENTUM), edge, 3 * plan.n)
    copy(_in_subtree(chain, plan, top, FIRST), edge, plan.n)
    copy(_in_subtree(chain, plan, top, SUM), edge, plan.n)
    chain.log_weights[top], chain.levels[top], chain.energies[top] = log_weight, level, energy
    chain.subtrees += 1


@jit.inline
def _turns(total: int, one_end: int, other_end: int, n: int) -> bool:
    return not (dot(total, one_end, n) > 0 and dot(total, other_end, n) > 0)


@jit.pasted
def _join(chain: Any, plan: Plan, of_leaves: bool) -> bool:
    """Join the two newest subtrees. Returns whether they turn back, as a whole or across their seam."""
    chain.subtrees -= 1
    old, new, n, spare = chain.subtrees - 1, chain.subtrees, plan.n, _at(chain, plan, SPARE)
    a, b, first, total = _in_subtree(chain, plan, old, 0), _in_subtree(chain, plan, new, 0), 8 * n * FIRST, 8 * n * SUM
    turned = False
    if not of_leaves:
        add_scaled(spare, a + total, 1.0, b + first, n)
        turned = _turns(spare, a + first, b + first, n)
        add_scaled(spare, b + total, 1.0, a, n)
        turned = turned or _turns(spare, a, b, n)
    add_scaled(a + total, a + total, 1.0, b + total, n)
    lead = chain.log_weights[new] - chain.log_weights[old]
    lesser = math.exp(-abs(lead))
    chance = (1.0 if lead > 0 else lesser) / (1.0 if old == 0 else 1 + lesser)  # the whole tree favours its new half
    chain.log_weights[old] += max(lead, 0.0) + math.log(1 + lesser)
    taken = _uniform(chain) < chance
    copy(a, b, 3 * n if taken else n)
    if taken:
        chain.levels[old], chain.energies[old] = chain.levels[new], chain.energies[new]
    return turned or _turns(a + total, a + first, a, n)


@jit.inline
def _exchange(a: int, b: int, n: int, spare: int) -> None:
    copy(spare, a, n)
    copy(a, b, n)
    copy(b, spare, n)


@jit.pasted
def _choose_direction(chain: Any, plan: Plan) -> None:
    chain.leaves = 0
    if _uniform(chain) < 0.5:
        chain.step, spare = -chain.step, _in_subtree(chain, plan, 1, 0)
        _exchange(_at(chain, plan, EDGE), _at(chain, plan, FAR_EDGE), 3 * plan.n, spare)
        _exchange(_in_subtree(chain, plan, 0, FIRST), _in_subtree(chain, plan, 0, MOMENTUM), plan.n, spare)


@jit.pasted
def _begin_tree(chain: Any, plan: Plan, level: float) -> None:
    """From the edge's point and force."""
    edge = _at(chain, plan, EDGE)
    for i in range(plan.dim):
        jit.reals_at(edge)[i] = scalar_draws.normal((jit.words_at(chain.stream_at), 1))
    copy(_at(chain, plan, FAR_EDGE), edge, 3 * plan.n)
    chain.energy, chain.step = dot(edge, edge, plan.n) / 2 - level, chain.scale
    chain.depth = chain.subtrees = chain.steps = 0
    chain.acceptance = chain.judged = 0.0
    _push(chain, plan, 0.0, level, chain.energy)


@jit.pasted
def _grow(chain: Any, plan: Plan, level: float) -> bool:
    """Finish a leapfrog step, and add its leaf. Returns whether the tree is complete."""
    momentum = _at(chain, plan, MOMENTUM)
    chain.steps += 1
    if not abs(level) < np.inf:  # far from where it should be, a path may overflow in any way
        is_wild = not dot(momentum, momentum, plan.n) < DIVERGENT + 2 * plan.dim
        is_wall = level < 0 and not is_wild
        chain.status = Status.RUNNING.value if is_wall or is_wild or plan.gain else Status.FAILED.value
        chain.divergences += not is_wall
        chain.judged += not is_wall or chain.steps == 1
        return True
    add_scaled(momentum, momentum, chain.step / 2, _at(chain, plan, FORCE), plan.n)
    energy = dot(momentum, momentum, plan.n) / 2 - level
    chain.judged += 1
    if not energy - chain.energy < DIVERGENT:
        chain.divergences += 1
        return True
    chain.acceptance += math.exp(min(chain.energy - energy, 0.0))
    _push(chain, plan, chain.energy - energy, level, energy)
    chain.leaves += 1
    size = 1
    while chain.leaves & size == 0 or (size == chain.leaves == 1 << chain.depth):
        is_whole = size == chain.leaves
        turned = _join(chain, plan, size == 1)
        chain.depth += is_whole
        if turned:
            return True
        if is_whole:
            chain.leaves = 0
            break
        size *= 2
    chain.saturations += chain.depth == plan.most_depth
    return chain.depth == plan.most_depth


@jit.pasted
def _end_tree(chain: Any, plan: Plan, out: np.ndarray) -> None:
    """Move to the tree's sample. A record has its point, the statistics, and if there is room its force."""
    copy(_at(chain, plan, POINT), _in_subtree(chain, plan, 0, POINT), 2 * plan.n)
    acceptance = chain.acceptance / chain.judged
    chain.accepted += acceptance
    chain.done += 1
    if chain.done == plan.marks[chain.recorded]:
        record, dim = out[chain.recorded], plan.dim
        statistics = chain.levels[0], chain.energies[0], acceptance, chain.scale, 1.0 * chain.depth, 1.0 * chain.steps
        for k, value in enumerate((*statistics, chain.divergences, chain.saturations)):
            record[dim + k] = value
        for i in range(dim):
            record[i] = jit.reals_at(_at(chain, plan, POINT))[i]
        for i in range(len(record) - dim - 8):
            record[dim + 8 + i] = jit.reals_at(_at(chain, plan, FORCE))[i]
        chain.divergences = chain.saturations = 0.0
        chain.recorded += 1
        chain.status = Status.STOPPED.value if chain.recorded == len(plan.marks) else Status.RUNNING.value
    if plan.gain:
        chain.scale *= _nudge(acceptance, plan.target, plan.gain)


_nudge = jit.inline(nudge)


@jit.pasted
def _take_gradient(chain: Any, plan: Plan, level: float, out: np.ndarray) -> None:
    """Go on until the chain needs another."""
    multiply(_at(chain, plan, FORCE), _at(chain, plan, GRADIENT), plan.scales_at, plan.n)
    _stretch(_at(chain, plan, FORCE), plan)
    needs_tree = chain.subtrees == 0
    if not needs_tree and _grow(chain, plan, level):
        if chain.status == Status.RUNNING.value:
            _end_tree(chain, plan, out)
        needs_tree, level = True, chain.levels[0]
    if chain.status == Status.RUNNING.value:
        if needs_tree:
            _begin_tree(chain, plan, level)
        if needs_tree or chain.leaves == 0:
            _choose_direction(chain, plan)
        _leap(chain, plan)


@jit.lean_kernel
def drive(handles: Handles, plan: Plan, chains: Any, out: np.ndarray, table_at: int, stride: int) -> None:
    """The table has the program's three rows of inputs, its two of outputs, and then which chain each lane has."""
    table, levels_at = jit.words_at(table_at), table_at + 8 * 3 * stride
    while not jit.stopped(handles.control_at):
        lanes = 0
        for k in range(len(chains)):
            if chains[k].status == Status.RUNNING.value:
                table[lanes], table[5 * stride + lanes] = chains[k].index, k
                table[stride + lanes] = _at(chains[k], plan, POINT)
                table[2 * stride + lanes] = _at(chains[k], plan, GRADIENT)
                lanes += 1
        if lanes == 0:
            return
        for spare in range(lanes, (lanes + 7) // 8 * 8):
            for row in range(3):
                table[row * stride + spare] = table[row * stride + lanes - 1]
        run(handles.program, (0, table_at, levels_at, 0), lanes, 1, (stride, 0, 0))
        for lane in range(lanes):
            k = table[5 * stride + lane]
            _take_gradient(chains[k], plan, jit.reals_at(levels_at)[lane], out[k])
