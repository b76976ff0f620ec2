"""Between the user's point, which may be a dict and have bounds, and the vector that a sampler moves.

The functions of a point are wrapped in plain Python, which the evaluator compiles and differentiates with them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from ..engine import checks, labels
from ..engine.storage.encoding import storable
from ..results import entries as layout

# Adjacent components that are bounded alike: their start and stop, their kind, and two arrays. For _ONE_SIDE and _BOTH
# those are the bound that they are measured from, and the distance to the other one, or its direction if there is none.
# Where the bounds are on either side of 0, a point is measured from there, so that a small one keeps its digits, and
# the arrays are the reciprocals of the bounds' distances.
_Run = tuple[int, int, int, np.ndarray, np.ndarray]
_NEITHER, _ONE_SIDE, _BOTH, _AROUND_ZERO = range(4)
_ROUNDING = 1000  # floats from a bound


def _unit(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Within wide bounds, the sampler's variable is much the same as the user's."""
    return np.minimum(below + above, 1.0)


def _bounded(free: Any, runs: tuple[_Run, ...]) -> Any:
    """Along the last axis, by the exponential or the logistic function."""
    x = np.array(free)
    for start, stop, kind, a, b in runs:
        part = free[..., start:stop]
        if kind == _AROUND_ZERO:
            part = part * _unit(a, b)
            x[..., start:stop] = np.expm1(part) / (a + b * np.exp(part))
        else:
            x[..., start:stop] = a + b * (1 / (1 + np.exp(-part)) if kind == _BOTH else np.exp(part))
    return x


def _of_free_point(
    log_density: Any, runs: tuple[_Run, ...], bounds: np.ndarray, scalar: bool, point: Any, *args: Any
) -> Any:
    free = np.array([point]) if scalar else point
    x, log_slope = _bounded(free, runs), 0.0
    for start, stop, kind, a, b in runs:
        part, place = free[start:stop], x[start:stop]
        if not np.all((place > bounds[0, start:stop]) & (place < bounds[1, start:stop])):  # rounding has put it on one
            return -np.inf
        if kind == _AROUND_ZERO:
            part = part * _unit(a, b)
            log_slope += np.sum(part - 2 * np.log((a + b * np.exp(part)) / (a + b)))
        else:
            log_slope += np.sum(-np.abs(part) - 2 * np.log1p(np.exp(-np.abs(part))) if kind == _BOTH else part)
    return log_density(float(x[0]) if scalar else x, *args) + log_slope


def _of_walled_point(log_density: Any, low: np.ndarray, high: np.ndarray, x: Any, *args: Any) -> Any:
    return log_density(x, *args) if np.all((low <= x) & (x <= high)) else -np.inf


@storable("Space")
@dataclass(frozen=True)
class Space:
    shape: tuple[int, ...]  # of the sampler's point
    entries: layout.Entries | None = None  # if the user's is a dict
    bounds: np.ndarray | None = None  # a row of low ones, and a row of high ones
    is_free: bool = False  # whether a change of variables takes the bounds away, or else they are walls
    keeps_digits: bool = False  # whether that measures from what is nearest 0, as it did not in earlier releases

    @property
    def dim(self) -> int:
        return self.shape[0] if self.shape else 1

    def _runs(self) -> tuple[_Run, ...]:
        assert self.bounds is not None
        (low, high), runs, start = self.bounds, [], 0
        sides, from_high = np.isfinite(self.bounds).sum(axis=0), np.isinf(low) | self.keeps_digits & (high <= 0)
        end, other = np.where(from_high, [high, low], [low, high])
        for kind, alike in groupby(
            np.where(self.keeps_digits & (low < 0) & (high > 0) & (sides > 0), _AROUND_ZERO, sides)
        ):
            own = slice(start, start := start + len(list(alike)))
            if kind == _AROUND_ZERO:
                runs.append((own.start, own.stop, _AROUND_ZERO, -1 / low[own], 1 / high[own]))
            elif kind != _NEITHER:
                span = other[own] - end[own]
                runs.append((own.start, own.stop, int(kind), end[own], span if kind == _BOTH else np.sign(span)))
        return tuple(runs)

    def by_name(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A function of the user's point, as one of its vector."""
        return partial(layout.by_name, function, self.entries) if self.entries and callable(function) else function

    def density(self, log_density: Callable[..., Any]) -> Callable[..., Any]:
        """The log-density of the sampler's point."""
        of_vector = self.by_name(log_density)
        if self.bounds is None or not callable(log_density):
            return of_vector
        if self.is_free:
            return partial(_of_free_point, of_vector, self._runs(), self.bounds, not self.shape)
        return partial(_of_walled_point, of_vector, *self.bounds)

    def vectors(self, points: np.ndarray) -> np.ndarray:
        """The user's, from the sampler's along the last axis."""
        with np.errstate(over="ignore"):
            return _bounded(points, self._runs()) if self.is_free else points

    def is_on_a_bound(self, vectors: np.ndarray) -> np.ndarray:
        """Whether each, along the last axis, is so near one that much mass may be nearer than any float."""
        assert self.bounds is not None
        margins = _ROUNDING * np.maximum(2.0**-53 * np.abs(np.nan_to_num(self.bounds, posinf=0, neginf=0)), 1e-307)
        return ((vectors < self.bounds[0] + margins[0]) | (vectors > self.bounds[1] - margins[1])).any(axis=-1)

    def points(self, vectors: np.ndarray, first: int) -> np.ndarray:
        """The sampler's, from a row for each chain's start."""
        if self.bounds is None:
            return vectors
        (low, high), flat = self.bounds, vectors.reshape(len(vectors), -1)
        inside = (low < flat) & (flat < high) if self.is_free else (low <= flat) & (flat <= high)
        if not inside.all():
            chain, k = np.argwhere(~inside)[0]
            name = layout.labels(self.entries)[k] if self.entries else f"x0[{k}]" if self.shape else "x0"
            raise ValueError(
                f"chain {first + chain} starts at {name} = {flat[chain, k]:g}, which is not inside its bounds "
                f"({low[k]:g}, {high[k]:g}); start between them"
            )
        if not self.is_free:
            return vectors
        free = np.array(flat, float)
        for start, stop, kind, a, b in self._runs():
            x = flat[:, start:stop]
            if kind == _AROUND_ZERO:
                near = np.nextafter(-1, 0)
                free[:, start:stop] = (np.log1p(np.maximum(a * x, near)) - np.log1p(np.maximum(-b * x, near))) / _unit(
                    a, b
                )
            else:
                rest = np.where(b > 0, high[start:stop] - x, x - low[start:stop]) if kind == _BOTH else 1.0
                free[:, start:stop] = np.log(abs(x - a)) - np.log(rest)
        return free.reshape(vectors.shape)

    def shown(self, point: np.ndarray) -> Any:
        """The sampler's point as the user knows it, for an error."""
        vector = self.vectors(np.ravel(point)).copy()
        if self.entries:
            named = layout.as_dict(vector, tuple(entry._replace(whole=False) for entry in self.entries))
            return {name: x if x.ndim else float(x) for name, x in named.items()}
        return vector if self.shape else float(vector[0])


def _pair(name: str, pair: Any, shape: tuple[int, ...], names: Any) -> np.ndarray:
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise ValueError(f"{name} must be a pair (low, high), with None for a missing bound, not {checks.show(pair)}")
    checks.not_ranges(name, pair, shape)
    ends = []
    for end, missing in zip(labels.ordered_pair(name, pair, names), (-np.inf, np.inf), strict=True):
        given = [missing if x is None else x for x in end] if isinstance(end, tuple | list) else end
        array = checks.reals(name, missing if end is None else given, infinite=True)
        try:
            ends.append(np.broadcast_to(array, shape or (1,)).ravel())
        except ValueError:
            raise ValueError(
                f"an end of {name} must be a number or have shape {shape}, not {checks.show(end)}"
            ) from None
    if not (ends[0] < ends[1]).all():
        raise ValueError(f"{name} must be (low, high) with low < high, not {checks.show(pair)}")
    return np.array(ends)


def checked_bounds(bounds: Any, space: Space, names: tuple[str, ...] | None) -> np.ndarray | None:
    """From a pair, or from a dict of pairs by the names of entries or of components."""
    if bounds is None:
        return None
    if not isinstance(bounds, Mapping):
        ends = _pair("bounds", bounds, space.shape, names)
        return ends if np.isfinite(ends).any() else None
    if not names:
        raise ValueError("bounds by name need x0 as a dict, or names; otherwise give one pair (low, high)")
    known = {name: layout.Entry(name, (), k, k + 1) for k, name in enumerate(names)}
    known |= {entry.name: entry for entry in space.entries or ()}
    ends = np.repeat([[-np.inf], [np.inf]], space.dim, axis=1)
    for name, pair in bounds.items():
        if name not in known:
            raise ValueError(f"bounds: {checks.unknown('parameter', name, known)}")
        ends[:, known[name].start : known[name].stop] = _pair(f"bounds[{name!r}]", pair, known[name].shape, None)
    return ends if np.isfinite(ends).any() else None
