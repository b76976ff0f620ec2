"""Multinomial NUTS for one chain, by recursion. Its gradients come from the compiler."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..plain_draws.generator import Generator
from ..status import Status

MOST_DEPTH = 10
DIVERGENT = 1000.0  # an error in the energy
STATISTICS = (
    "lp",
    "energy",
    "acceptance_rate",
    "step_size",
    "tree_depth",
    "n_steps",
    "diverging",
    "reached_max_treedepth",
)


def nudge(acceptance: float, target: float, gain: float) -> float:
    """The factor on the step size. Early in the warm-up, one that is far out moves faster."""
    boost = 1.0 if gain < 1 else 0.4 if acceptance < 0.01 else 2.0 if acceptance > 0.99 else 1.0
    return boost * math.exp(gain * (acceptance - target))


class Point(NamedTuple):
    x: np.ndarray
    level: float
    force: np.ndarray
    momentum: np.ndarray

    @property
    def energy(self) -> float:
        return self.momentum @ self.momentum / 2 - self.level


class _Tree(NamedTuple):
    first: Point
    last: Point
    total: np.ndarray  # of its momenta
    sample: Point
    log_weight: float


class NotADensity(Exception):
    """Its argument is the point."""


def _turns(total: np.ndarray, a: Point, b: Point) -> bool:
    return not (total @ a.momentum > 0 and total @ b.momentum > 0)


class Transition:
    """`evaluate(x)` gives the log-density and its gradient, and `root` is that of the metric."""

    def __init__(self, evaluate: Callable[[np.ndarray], Any], root: np.ndarray, rng: Generator, lenient: bool) -> None:
        self.evaluate, self.root, self.rng, self.lenient = evaluate, root, rng, lenient
        self.acceptances: list[float] = []
        self.steps = self.depth = 0
        self.diverged = self.saturated = False

    def _leaf(self, start: Point, step: float) -> _Tree | None:
        self.steps += 1
        half = start.momentum + step / 2 * start.force
        level, gradient = self.evaluate(x := start.x + step * (self.root @ half))
        if not math.isfinite(level) and half @ half < DIVERGENT + 2 * len(x):
            if level < 0:
                self.acceptances += [0.0] * (self.steps == 1)
                return None
            if not self.lenient:
                raise NotADensity(x)
        point = Point(x, level, gradient @ self.root, half + step / 2 * (gradient @ self.root))
        self.diverged = not abs(level) < math.inf or not point.energy - self.energy < DIVERGENT
        self.acceptances.append(0.0 if self.diverged else math.exp(min(self.energy - point.energy, 0)))
        return None if self.diverged else _Tree(point, point, point.momentum, point, self.energy - point.energy)

    def _joined(self, a: _Tree, b: _Tree, favours_new: bool) -> tuple[_Tree, bool]:
        log_weight = np.logaddexp(a.log_weight, b.log_weight)
        taken = self.rng._uniform() < np.exp(b.log_weight - (a.log_weight if favours_new else log_weight))
        seam = _turns(a.total + b.first.momentum, a.first, b.first) or _turns(b.total + a.last.momentum, a.last, b.last)
        tree = _Tree(a.first, b.last, a.total + b.total, b.sample if taken else a.sample, log_weight)
        return tree, seam or _turns(tree.total, a.first, b.last)

    def _subtree(self, start: Point, step: float, depth: int) -> _Tree | None:
        """None if it diverges, meets a wall or turns back."""
        if depth == 0:
            return self._leaf(start, step)
        if (a := self._subtree(start, step, depth - 1)) is None or (
            b := self._subtree(a.last, step, depth - 1)
        ) is None:
            return None
        tree, turned = self._joined(a, b, favours_new=False)
        return None if turned else tree

    def sample(self, x: np.ndarray, step: float, most_depth: int) -> Point:
        level, gradient = self.evaluate(x)
        start = Point(x, level, gradient @ self.root, np.array([self.rng._normal() for _ in x]))
        self.energy, tree, turned = start.energy, _Tree(start, start, start.momentum, start, 0.0), False
        while not turned and self.depth < most_depth:
            if self.rng._uniform() < 0.5:
                step, tree = -step, tree._replace(first=tree.last, last=tree.first)
            if (half := self._subtree(tree.last, step, self.depth)) is None:
                return tree.sample
            (tree, turned), self.depth = self._joined(tree, half, favours_new=True), self.depth + 1
        self.saturated = not turned
        return tree.sample


def run(job: Any, stretch: Any, evaluate: Callable[[int, np.ndarray], Any], out: np.ndarray) -> Any:
    """Fill `out`. Returns each chain's status, the step at which it failed, the point at fault, and the state."""
    state, (scales, directions, stretches) = stretch.state.like(stretch.state.columns()), stretch.tuning
    root = scales[:, None] * (np.eye(len(scales)) + directions.T * stretches @ directions)
    status, time = np.zeros((2, len(out)))
    for k in range(len(out)):
        rng, troubles = Generator(state.stream[k]), np.zeros(2)
        for step in range(int(stretch.marks[-1])):
            move = Transition(lambda x, k=k: evaluate(stretch.first + k, x), root, rng, stretch.gain > 0)  # type: ignore[misc]
            try:
                point = move.sample(state.x[k].copy(), state.scale[k], job.most_depth(stretch.gain))
            except NotADensity as failure:
                status[k], time[k], state.x[k] = Status.FAILED, stretch.done + step, failure.args[0]
                break
            acceptance, troubles = np.mean(move.acceptances), troubles + [move.diverged, move.saturated]
            if (due := stretch.marks == step + 1).any():
                statistics = point.level, point.energy, acceptance, state.scale[k], move.depth, move.steps, *troubles
                out[k, due], troubles = [*point.x, *statistics, *point.force][: out.shape[2]], np.zeros(2)
            state.x[k], state.level[k] = point.x, point.level
            state.scale[k] *= nudge(float(acceptance), job.target_accept, stretch.gain)
            state.accepted[k] += acceptance
            state.tried[k] += 1
        state.stream[k] = rng.state
    return status, time, state.x, state
