"""Learning where an integrand is large, after Lepage (1978, 2021): first a map of each axis, then the strata's shares.

The pilot's points have streams of their own, and the estimate leaves them out, so nothing learnt here can bias it.
A map may settle on one part of the integrand and starve another. The pilot's early points show that, and a further map
is then learnt for what is left.
"""

import math
from typing import NamedTuple

import numpy as np

from ..engine.scheduling.job import Kernel
from ..reference import vegas as twin
from .blends import LARGEST_BLEND, MOST_MAPS, Blend, axis_densities, density
from .sweeps import BINS, LARGEST, Sweep, SweepJob, SweepKernel

_PILOT_FIRST = 2**50  # sweeps that no run reaches
_ROUNDS = 24
_STRETCH = 2.5  # with more, the last edges would round to 1
_ENOUGH = 200  # effective points for one round to move the map by
_KEPT_EVEN = 0.015  # the share of the points that stays evenly spread along some axis, for what the pilot has missed
LARGEST_SWEEP = LARGEST // 2  # its strata's pilot is twice its size
_PER_STRATUM = 12  # points of a sweep, on average
# A map does not cover a point whose weighted value is so many times both the integral and the map's typical value.
# The outskirts of a smooth peak are thinly covered and do no harm, so the first factor is strict only for rare events.
_OVER_MASS, _OVER_RARE_MASS, _OVER_TYPICAL = 3000.0, 100.0, 10.0
_POOR = 300.0  # such a limit, from which on a map may be torn between parts
_NEGLIGIBLE = 1e-3  # of the integral
_WITNESSES, _EARLY_ROUNDS = 256, 3  # the largest points of each of the first rounds that find any


class _Witnesses(NamedTuple):
    """Points of the pilot, each known to lie within a bin of each axis."""

    values: np.ndarray  # without their weights
    low: np.ndarray
    high: np.ndarray


class _Map(NamedTuple):
    edges: np.ndarray
    mass: np.ndarray  # of each component's size, in the part that it was learnt for
    limit: float  # of the weighted value of a point that it covers, over the integral


def _effective(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.einsum("i,i", weights, weights))


def _tempered(sizes: np.ndarray) -> np.ndarray:
    """The highest power of the sizes, up to 1, at which enough points count. A few would lead the map astray."""
    weights, enough = sizes, min(_ENOUGH, np.count_nonzero(sizes) / 3)
    while _effective(weights) < enough:
        weights = np.sqrt(weights)
    return weights


def _refined(edges: np.ndarray, bins: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """The edges of each axis, moved so that each bin holds an equal share of the weight. `bins` come by slabs."""
    parts = int(np.clip(2 ** math.floor(math.log2(max(_effective(weights), 1) / 30)), 8, BINS))
    squares, even = (
        np.split(weights**2, np.cumsum([slab.shape[1] for slab in bins[:-1]], dtype=int)),
        _KEPT_EVEN / len(edges),
    )
    sums = [[np.bincount(axis, part, BINS) for axis in slab] for slab, part in zip(bins, squares, strict=True)]
    shares = np.sqrt(np.sum(sums, axis=0).reshape(len(edges), parts, -1).sum(axis=2))
    padded = np.pad(shares, ((0, 0), (1, 1)), "edge")
    shares = np.repeat(padded[:, :-2] + 6 * shares + padded[:, 2:], BINS // parts, axis=1)
    shares += 0.01 * shares.mean(axis=1, keepdims=True)
    shares = (1 - even) * shares / shares.sum(axis=1, keepdims=True) + even * np.diff(edges)
    totals, steps = np.cumsum(np.pad(shares, ((0, 0), (1, 0))), axis=1), np.arange(BINS + 1) / BINS
    return np.array([np.interp(steps * total[-1], total, axis) for total, axis in zip(totals, edges, strict=True)])


def _even(dim: int) -> np.ndarray:
    return np.tile(np.linspace(0, 1, BINS + 1), (dim, 1))


def _stretched(centre: np.ndarray, width: float) -> np.ndarray:
    """The map under which a standard normal law's points have that centre and spread."""
    from scipy import special

    return special.ndtr(centre[:, None] + width * special.ndtri(_even(len(centre))))


def _grid(strata: float, dim: int) -> tuple[int, ...]:
    """The cells along each axis, as equal as they can be, of a grid of at most that many."""
    cuts = [max(int(strata ** (1 / dim)), 1)] * dim
    for axis in range(dim):
        if math.prod(cuts) // cuts[axis] * (cuts[axis] + 1) <= strata:
            cuts[axis] += 1
    return tuple(cuts)


class Learner:
    def __init__(self, job: SweepJob, kernel: Kernel, budget: int) -> None:
        assert isinstance(kernel, SweepKernel)
        self.job, self.kernel, self.left = job, kernel, budget
        self.dim, self.size = job.integrand.dist._uniforms, job.integrand.size
        self.edges = _even(self.dim)
        self.maps: list[_Map] = []
        self._witnesses: list[_Witnesses] = []
        self._was_rare = False  # whether the first map had to search
        self._next, self._budget = _PILOT_FIRST, budget

    def _sweep(self, cuts: tuple[int, ...], counts: np.ndarray) -> Sweep:
        each = np.array([np.arange(len(counts)), counts.sum() / (len(counts) * counts)])
        return Sweep(self.edges, cuts, np.repeat(each, counts, axis=1), self.job.shape)

    def _sample(self, sweep: Sweep, bins: bool) -> tuple[np.ndarray, list[np.ndarray]]:
        self._next, self.left = self._next + 1, self.left - sweep.size
        slabs = [self.kernel.evaluate(sweep, slab, part, bins) for slab, part in sweep.slabs(self._next)]
        if self.kernel.control is not None and self.kernel.control.stopped:  # how a call left to Python passes it on
            raise KeyboardInterrupt
        return np.hstack([values[: self.size] for values, _ in slabs]), [each for _, each in slabs]

    @staticmethod
    def _sizes(values: np.ndarray) -> np.ndarray:
        """One size of at most 1 for each point, to which every component adds alike."""
        sizes = np.abs(values)
        sizes = np.einsum("i,ij->j", 1 / np.maximum(sizes.mean(axis=1), 1e-300), sizes)
        return sizes / max(sizes.max(), 1e-300)

    def _note_witnesses(self, values: np.ndarray, bins: np.ndarray) -> None:
        low, high = (np.take_along_axis(self.edges, bins + side, 1) for side in (0, 1))
        plain = np.abs(values) / np.maximum(np.prod((high - low) * BINS, axis=0), 1e-300)
        largest = np.argsort(-self._sizes(plain).astype(np.float32), kind="stable")[:_WITNESSES]
        self._witnesses.append(_Witnesses(plain[:, largest], low[:, largest], high[:, largest]))

    def _starved(self, plain: np.ndarray, densities: list[np.ndarray]) -> np.ndarray:
        """Which points, with those values and those densities under the maps so far."""
        total = sum(each.mass for each in self.maps)
        covers = np.max([each.limit * own for each, own in zip(self.maps, densities, strict=True)], axis=0)
        return (plain > np.multiply.outer(total, covers)).any(axis=0)

    def _missed(self) -> np.ndarray | None:
        """The normal scores of the most central witness that no map covers, if there is one."""
        from scipy import special

        values, low, high = map(np.hstack, zip(*self._witnesses, strict=True))
        best = lambda edges: np.prod(np.maximum(axis_densities(edges, low), axis_densities(edges, high)), axis=0)
        is_missed = self._starved(values, [best(each.edges) for each in self.maps]) if self.maps else values.any(axis=0)
        scores = special.ndtri(np.clip((low + high)[:, is_missed] / 2, 1e-15, 1 - 1e-15))
        return scores[:, np.sum(scores**2, axis=0).argmin()] if is_missed.any() else None

    def _left_over(self, sweep: Sweep, values: np.ndarray) -> np.ndarray:
        """The last sample's values, with 0 wherever an earlier map covers them."""
        slabs = [twin.points(sweep, self.job.seed, slab, part)[1:] for slab, part in sweep.slabs(self._next)]
        places, weights = map(np.hstack, zip(*slabs, strict=True))
        plain = np.abs(values) / np.maximum(weights, 1e-300)
        return values * self._starved(plain, [density(each.edges, places) for each in self.maps])

    def learn_maps(self) -> bool:
        """As many as the integrand has parts. Returns whether those are all."""
        first, left = self._learn_map(), self.left
        slight: list[int] = []
        self.maps = [] if self._was_rare and first.limit >= _POOR else [first]
        while self._witnesses and len(slight) < 2 and len(self.maps) < MOST_MAPS:
            if (start := self._missed()) is None:
                break
            self.left, self.edges = self._budget, _stretched(start, 1.0)
            self.maps.append(further := self._learn_map())
            if (further.mass <= _NEGLIGIBLE * sum(each.mass for each in self.maps)).all():  # the outskirts of a part
                slight.append(id(further))
        is_whole = len(self.maps) < MOST_MAPS
        self.maps = [each for each in self.maps if id(each) not in slight] or [first]
        self.left, self.edges = left, self.maps[0].edges
        return is_whole

    def blend(self, size: int) -> Blend:
        shares = np.sqrt(self._sizes(np.array([each.mass for each in self.maps]).T))
        shares, sweeps = shares + 0.1 * shares.mean(), []
        for each, count in zip(self.maps, min(size, LARGEST_BLEND) * shares / shares.sum(), strict=True):
            self.edges = each.edges
            sweeps.append(self._sweep((1,) * self.dim, np.array([max(int(count), 1)])))
        return Blend(self.job.seed, tuple(sweeps), self.job.shape)

    def _learn_map(self) -> _Map:
        """Refine it until that stops helping."""
        count, best, stalled = max(min(1024 * max(self.dim, 4), self.left // 10, LARGEST), 16), 0.0, 0
        searching = True
        for turn in range(_ROUNDS):
            values, bins = self._sample(sweep := self._sweep((1,) * self.dim, np.array([count])), bins=True)
            if self.maps:
                values = self._left_over(sweep, values)
            elif values.any() and len(self._witnesses) < _EARLY_ROUNDS:
                self._note_witnesses(values[:, : bins[0].shape[1]], bins[0])
            sizes = self._sizes(values)
            effective = _effective(sizes) if sizes.any() else 0.0
            if np.count_nonzero(sizes) >= 5:
                weights = np.maximum(_tempered(sizes), 1e-100)  # tinier ones are slow to square
                self.edges, searching = _refined(self.edges, bins, weights), False
            elif searching:  # a rare event may lie in the tails, which every other round tries
                self._was_rare = True
                self.edges = _even(self.dim) if turn % 2 else _stretched(np.zeros(self.dim), _STRETCH)
            stalled = stalled + 1 if effective > _ENOUGH and effective / count < 1.1 * best else 0
            best = max(best, effective / count)
            if effective < _ENOUGH / 10 or stalled:
                count = max(min(2 * count, LARGEST, self.left // 6), count)
            if stalled == 2 or best > 0.85 or self.left < 2 * count:
                break
        if searching:
            return _Map(_even(self.dim), np.zeros(self.size), _OVER_MASS)
        ranked = np.sort(sizes)
        typical = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)] / max(ranked.mean(), 1e-300)
        least = _OVER_RARE_MASS if self._was_rare else _OVER_MASS
        return _Map(self.edges, np.abs(values).mean(axis=1), np.clip(_OVER_TYPICAL * typical, least, 1e5))

    def learn_strata(self, size: int) -> tuple[Sweep, np.ndarray, np.ndarray]:
        """A sweep of that size, with more points in the strata where the mapped integrand varies most.

        Also a guess at its mean and its standard error.
        """
        cuts = _grid(min(size / _PER_STRATUM, max(self.left, 0) / 12), self.dim)
        strata = math.prod(cuts)
        values, _ = self._sample(self._sweep(cuts, np.full(strata, 12)), bins=False)
        scale = np.maximum(np.abs(values).max(axis=1), 1e-300)
        spreads = (values / scale[:, None]).reshape(self.size, strata, -1).std(axis=2, ddof=1)
        shares = spreads.sum(axis=0) ** 0.75
        shares = shares + 0.25 * shares.mean() if shares.any() else np.ones(strata)
        ends = np.rint(np.cumsum(shares) / shares.sum() * (size - strata)).astype(int)
        counts, unit = 1 + np.diff(ends, prepend=0), math.exp(np.clip(self.job.integrand.log_scale, -700, 700))
        error = np.sqrt(np.sum(spreads**2 / counts, axis=1)) / strata * scale
        return self._sweep(cuts, counts), values.mean(axis=1) * unit, error * unit
