"""An SDE with its scheme, jumps and boundaries, checked."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..engine import checks, labels
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from .jumps import Jumps

Bounds = tuple[np.ndarray, np.ndarray]  # the low and the high one of each component, which may be infinite
MAX_JUMPS = 1e6


class Kind(NamedTuple):
    """Of jump."""

    rate: float | UserFunction
    apply: UserFunction


@dataclass(frozen=True)
class Equation:
    drift: UserFunction
    diffusion: UserFunction
    shape: tuple[int, ...]  # of the state
    scheme: str = "euler"
    absorb: Bounds | None = None
    reflect: Bounds | None = None
    jumps: Sequence[Kind] = ()
    max_jumps: int = 0  # of one path in one step, beyond twice what its constant rates would give
    calm: Bounds | None = None  # those of the walls at which the noise dies away

    @property
    def dim(self) -> int:
        return math.prod(self.shape)

    @property
    def noises(self) -> int:
        return self.diffusion.shape[1] if len(self.diffusion.shape) == 2 else self.dim

    @property
    def constant_rate(self) -> float:
        """Of all the kinds of jump that have one."""
        return sum(kind.rate for kind in self.jumps if isinstance(kind.rate, float))

    def cost(self, steps: float, span: float) -> float:
        """Rough nanoseconds for a path."""
        step = 3.0 * max(self.dim, self.noises) * (1 + (self.reflect is not None))
        newton = (20.0 + 3 * self.dim**2) * (self.scheme == "implicit")
        return (step + newton) * steps + 30 * self.constant_rate * span

    @property
    def pushing(self) -> Bounds | None:
        """The walls that are not calm."""
        if self.reflect is None or self.calm is None:
            return self.reflect
        low, high = np.where(np.isfinite(self.calm), [[-np.inf], [np.inf]], self.reflect)
        return (low, high) if np.isfinite([low, high]).any() else None

    def fingerprint(self) -> Hashable | None:
        """All that its lane code depends on, if that can be told. Code with jumps is tied to its own run."""
        prints = self.drift.fingerprint(), self.diffusion.fingerprint()
        bounds = [pair and np.array(pair).tobytes() for pair in (self.absorb, self.reflect, self.calm)]
        return (*prints, self.shape, self.scheme, *bounds) if all(prints) and not self.jumps else None


@dataclass(frozen=True)
class Start:
    """Where the paths of a call begin, which is all that is needed to check the parts of its equation."""

    t0: float
    x0: np.ndarray  # with one row, or one for each path
    names: Sequence[str] | None  # of the components
    arguments: Arguments
    first: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.x0.shape[1:]

    @property
    def rows(self) -> np.ndarray:
        return self.x0.reshape(len(self.x0), -1)

    def function(self, name: str, function: Any) -> UserFunction:
        return UserFunction(name, function, "t, x", self.arguments).probe(self.first, self.t0, self.x0[0])

    def equation(
        self,
        drift: Any,
        diffusion: Any,
        t_end: float,
        *,
        method: Any = "euler",
        stratonovich: Any,
        absorb: Any,
        reflect: Any,
        jumps: Any,
        max_jumps: Any,
    ) -> Equation:
        scheme = _scheme(method, stratonovich)
        barriers, walls = self._bounds("absorb", absorb), self._bounds("reflect", reflect)
        if barriers and walls:
            _check_reachable(barriers, walls)
        drift = self.function("drift", drift).expect([(), self.shape or (1,)], self._per_component())
        diffusion = self._diffusion(diffusion, scheme)
        return Equation(
            drift,
            diffusion,
            self.shape,
            scheme,
            barriers,
            walls,
            self._kinds(jumps),
            checks.count("max_jumps", max_jumps),
            None if scheme == "heun" else self.calm_among(walls, diffusion, t_end),
        )

    def at(self, function: UserFunction, t: float, x: np.ndarray) -> np.ndarray:
        """A term at a state that no path may reach, so NaN if it fails there."""
        try:
            with np.errstate(all="ignore"):
                return np.asarray(function.at(self.first, t, x.reshape(self.shape)[()]), float)
        except Exception:
            return np.full(function.shape, np.nan)

    def variances(self, diffusion: UserFunction, t: float, x: np.ndarray) -> np.ndarray:
        """Of each component, in a unit of time."""
        squares = self.at(diffusion, t, x) ** 2
        return squares.sum(axis=1) if squares.ndim == 2 else np.broadcast_to(squares, len(x))

    def calm_among(self, bounds: Bounds | None, diffusion: UserFunction, t_end: float) -> Bounds | None:
        """The ends near which a component's variance falls at least as fast as its distance, as for a square root."""
        if bounds is None:
            return None
        ends, x0 = np.array(bounds), self.rows[0]
        calm = np.where(np.isfinite(ends), [[-np.inf], [np.inf]], ends)
        width = np.minimum(ends[1] - ends[0], np.maximum(np.abs(x0 - ends), np.where(x0 == ends, 1.0, 0.0)))
        inside = np.where(x0 == ends[0], x0 + width[0] / 2, np.where(x0 == ends[1], x0 - width[1] / 2, x0))
        for side, k in np.argwhere(np.isfinite(ends)).tolist():
            places = ends[side, k] + (1 - 2 * side) * width[side, k] * np.array([1e-6, 1e-4])
            points = np.where(np.arange(len(x0)) == k, places[:, None], inside)
            times = self.t0, self.t0 + 0.618 * (t_end - self.t0)
            near, far = np.array([[self.variances(diffusion, t, x)[k] for t in times] for x in points])
            if (near <= 0.015 * far).all() and far.any():
                calm[side, k] = ends[side, k]
        return (calm[0], calm[1]) if np.isfinite(calm).any() else None

    def _per_component(self) -> str:
        if not self.shape:
            return "a number, as x0 is one"
        return f"a number or {self.shape[0]} of them, one for each component of x0"

    def _diffusion(self, given: Any, scheme: str) -> UserFunction:
        diffusion, dim = self.function("diffusion", given), math.prod(self.shape)
        if len(diffusion.shape) != 2 or diffusion.shape[0] != dim:
            return diffusion.expect([(), (dim,)], f"{self._per_component()}, or a matrix with {dim} row(s)")
        if scheme == "milstein":
            raise ValueError(
                f'method="milstein" needs scalar or diagonal noise, but diffusion returned shape {diffusion.shape}; '
                'return the diagonal as a vector, or use method="euler"'
            )
        return diffusion

    def _bounds(self, keyword: str, pair: Any) -> Bounds | None:
        if pair is None:
            return None
        if keyword == "reflect":  # absorb reads such a list as (lows, highs), which programs rely on
            checks.not_ranges(keyword, pair, self.shape)
        low, high = checks.barriers(labels.ordered_pair(keyword, pair, self.names), self.rows, "x0", keyword)
        return (low, high) if np.isfinite([low, high]).any() else None

    def _kinds(self, jumps: Any) -> list[Kind]:
        several = isinstance(jumps, list | tuple)
        given = jumps if several else [] if jumps is None else [jumps]
        if not all(isinstance(each, Jumps) for each in given):
            raise TypeError(f"jumps must be an mc.Jumps(rate, apply) or a list of them, not {checks.show(jumps)}")
        kinds = [self._kind(f"jumps[{k}]" if several else "jumps", each) for k, each in enumerate(given)]
        return [kind for kind in kinds if kind.rate != 0]

    def _kind(self, name: str, jumps: Jumps) -> Kind:
        rate = jumps.rate
        apply = UserFunction(f"{name}.apply", jumps.apply, "rng, t, x", self.arguments)
        apply.probe_drawing(self.first, self.t0, self.x0[0])
        shapes = [self.shape] if math.prod(self.shape) > 1 else [(), (1,)]
        apply.expect(shapes, f"the state after the jump, with the shape {self.shape} of x0")
        return Kind(self.function(f"{name}.rate", rate).expect([()], "one number") if callable(rate) else rate, apply)


def _scheme(method: Any, stratonovich: Any) -> str:
    stratonovich = checks.flag("stratonovich", stratonovich)
    if isinstance(method, str) and method == "heun":  # as a result's own `method` says
        if not stratonovich:
            raise ValueError("Heun's scheme solves Stratonovich's equation and not Itô's; pass stratonovich=True")
        return "heun"
    method = checks.choice("method", method, ("euler", "milstein", "implicit"))
    if stratonovich and method != "euler":
        raise ValueError(
            f'stratonovich=True uses Heun\'s scheme, and cannot be combined with method="{method}"; leave out method, '
            "or write the equation in Itô's form, by adding half of diffusion times its derivative to the drift"
        )
    return "heun" if stratonovich else method


def _check_reachable(barriers: Bounds, walls: Bounds) -> None:
    for side, sign, barrier, wall in zip(("low", "high"), (1, -1), barriers, walls, strict=True):
        if (hidden := np.isfinite(barrier) & (sign * barrier <= sign * wall)).any():
            k = hidden.argmax()
            raise ValueError(
                f"absorb has a {side} barrier at {barrier[k]:g}, on or behind the wall that reflect has at "
                f"{wall[k]:g}; give each side of a component one or the other, and None for the one left out"
            )
