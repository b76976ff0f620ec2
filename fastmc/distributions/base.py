"""What every distribution offers, and what the samplers and integrators need from one."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.draws.streams import Seed, stream_of_path
from ..engine.draws.variates import Draws
from ..engine.errors import NumPyOnly, entry_point
from ..engine.frontend.library.registry import in_python
from ..engine.lanes import arrays
from ..engine.lanes.graph import REAL, WORD, Value
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage.files import File
from ..reference import bulk
from ..results.immutable import Immutable
from .jobs import SampleJob


class Distribution(Immutable):
    """The base of every distribution. ``a + b * dist`` is a distribution too.

    For a discrete distribution, `pdf` is the mass function.

    Examples
    --------
    >>> import fastmc as mc
    >>> delay = 2 + 3 * mc.Exponential(1)
    >>> isinstance(delay, mc.Distribution), delay.mean(), delay.sample((4, 2), rng=1).shape
    (True, 5.0, (4, 2))
    """

    _shape: tuple[int, ...] = ()  # of one draw
    _dtype: Any = np.float64
    _discrete = False
    _mirrors = False  # whether an attempt never fails, and mirrored draws give its antithetic partner
    _min_rate = 0.0  # of acceptance
    # A law whose last step is SciPy's draws `_stage_draws` values of `_stage` in lanes, and passes them to `_finish`.
    _stage: "Distribution | None" = None
    _stage_draws = 1
    _by_rng: Any = None  # `_by_rng(rng, size)` draws with the methods of a path's `rng`, if those can
    __array_ufunc__ = None  # so that an array on the left leaves the operator to us

    @entry_point
    @resumable
    def sample(
        self,
        n: Any = None,
        *,
        rng: Seed = None,
        workers: Any = None,
        backend: str = "auto",
        progress: bool | None = None,
        first_path: int = 0,
        checkpoint: File | None = None,
    ) -> Any:
        """Draw independent values. With one seed, a shorter sample is the start of a longer one.

        Inside a trial it draws from the path's stream, and a family's parameters may vary from draw to draw.

        Parameters
        ----------
        n : int or tuple of int, optional
            A count or a shape. None gives a single draw.
        first_path : int
            How many draws to skip, to continue an earlier sample.
        rng, workers, backend, progress, checkpoint
            As everywhere; see `fastmc`.

        Returns
        -------
        ndarray
            Of shape `n`, followed by the shape of one draw.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.Poisson(3).sample(1e6, rng=1).mean().round(1).item()
        3.0
        """
        sizes = () if n is None else n if isinstance(n, tuple | list) else (n,)
        shape = tuple(checks.count("n", size, 0) for size in sizes)
        if self._by_rng is not None and not first_path and (stream := stream_of_path(rng)) is not None:
            return self._from_stream(stream, None if n is None else shape)
        run = Run.checked(math.prod(shape), rng, workers, backend, progress, first_path, checkpoint=checkpoint)

        def wrap(values: Any) -> np.ndarray:
            values.flags.writeable = True
            return self._labelled(values)

        if run.count:
            values = execute(SampleJob(run.seed, self._drawn()), run, lambda outcome: wrap(outcome.values))
        else:
            values = wrap(np.empty((0, *self._drawn()._shape), self._drawn()._dtype))
        return values[0] if n is None else values.reshape(shape + values.shape[1:])

    def logpdf(self, x: Any) -> Any:
        """Return the log of the density at `x`."""
        with np.errstate(all="ignore"):
            return plain(self._logpdf(self._points(x)))

    def pdf(self, x: Any) -> Any:
        """Return the density at `x`."""
        with np.errstate(over="ignore"):
            return plain(np.exp(self.logpdf(x)))

    def cdf(self, x: Any) -> Any:
        """Return the probability of a value up to and including `x`."""
        with np.errstate(all="ignore"):
            return plain(self._cdf(self._points(x)))

    def ppf(self, q: Any) -> Any:
        """Return the least value whose `cdf` is at least `q`."""
        q = checks.numeric("q", q).astype(float)
        if not ((q >= 0) & (q <= 1)).all():
            raise ValueError(f"q must lie between 0 and 1, not {checks.show(q)}")
        with np.errstate(all="ignore"):
            return plain(self._ppf(q))

    def mean(self) -> Any:
        """Return the exact mean."""
        return plain(self._moments()[0])

    def var(self) -> Any:
        """Return the exact variance, of each component for a vector."""
        return plain(self._moments()[1])

    def std(self) -> Any:
        """Return the exact standard deviation."""
        return plain(np.sqrt(self.var()))

    def _from_stream(self, rng: Any, size: tuple[int, ...] | None) -> Any:
        return np.asarray(self._by_rng(rng, size), self._dtype)[()]

    # What the evaluator reads in place of the public methods.

    @in_python(sample, always=True)
    def _compiled_sample(self, n: Any = None, *, rng: Any = None) -> Any:
        if self._by_rng is None or (stream := stream_of_path(rng)) is None:
            return _sample_for_real(self, n, rng)
        sizes = n if isinstance(n, tuple | list) else (n,)
        return self._from_stream(stream, None if n is None else tuple([checks.count("n", size, 0) for size in sizes]))

    @in_python(ppf)
    def _compiled_ppf(self, q: Any) -> Any:
        if not np.all(((q := np.asarray(q, float)) >= 0) & (q <= 1)):
            raise ValueError
        return self._ppf(q)

    in_python(logpdf)(lambda self, x: self._logpdf(np.asarray(x, float)))
    in_python(pdf)(lambda self, x: np.exp(self.logpdf(x)))
    in_python(cdf)(lambda self, x: self._cdf(np.asarray(x, float)))

    def _as_function(self, method: str) -> Any:
        """`pdf` or `logpdf` as a function that Numba can compile, if there is one."""

    def _points(self, x: Any) -> Any:
        if arrays.varies(x):
            return arrays.traced(arrays.objects(x))
        points = np.asarray(checks.numeric("x", x), float)
        if points.shape[points.ndim - len(self._shape) :] != self._shape:
            raise ValueError(f"x must end in the shape of a draw, {self._shape}, but has shape {points.shape}")
        return points

    def _logpdf(self, x: Any) -> Any:
        """For arrays of numbers, and if `_lane_logpdf` is not overridden for lane values too."""
        raise NotImplementedError

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        return active.graph.convert(self._logpdf(x), REAL)

    def _cdf(self, x: np.ndarray) -> Any:
        raise NotImplementedError

    def _ppf(self, q: np.ndarray) -> Any:
        raise TypeError(f"{self!r} has no quantiles, as its draws are vectors")

    def _isf(self, q: np.ndarray) -> Any:
        """The quantile 1 - q."""
        return self._ppf(1 - q)

    def _from_tails(self, below: np.ndarray, above: np.ndarray) -> Any:
        """The quantile with those shares on either side, from the smaller, which has more digits."""
        result, low = np.empty(np.shape(below)), below <= 0.5
        result[low], result[~low] = self._ppf(np.asarray(below)[low]), self._isf(np.asarray(above)[~low])
        return result

    def _moments(self) -> tuple[Any, Any]:
        raise NotImplementedError

    @property
    def _uniforms(self) -> int:
        """How many uniforms `_from_uniforms` turns into a draw."""
        return math.prod(self._shape)

    def _from_uniforms(self, u: np.ndarray) -> np.ndarray:
        return self._ppf(u[:, 0])

    def _attempt(self, draws: Draws) -> Sequence[Value]:
        """The entries of a draw, as words if they are whole numbers."""
        raise NumPyOnly(f"{self!r} is drawn with SciPy's help")

    def _fingerprint(self) -> Hashable | None:
        """All that decides its draws and its density, if that is known."""
        return None

    def _twin(self, draws: bulk.Draws) -> np.ndarray:
        assert self._stage is not None
        stage = [self._stage._twin(draws) for _ in range(self._stage_draws)]
        return self._finish(np.stack(stage, 1) if self._stage_draws > 1 else stage[0])

    def _finish(self, staged: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _drawn(self) -> "Distribution":
        """What is drawn in place of values that are not numbers, and which `_labelled` turns into them."""
        return self

    def _labelled(self, values: np.ndarray) -> np.ndarray:
        return values

    def _typical(self) -> np.ndarray:
        """A value that a draw could well have."""
        with np.errstate(all="ignore"):
            return np.asarray(self._from_uniforms(np.linspace(0.41, 0.47, self._uniforms)[None])[0], float)

    def _as_point(self, entries: Sequence[Value]) -> Any:
        """The entries of a draw as the functions of a model take them."""
        return arrays.traced(arrays.shaped([+entry for entry in entries], self._shape))

    def _lane_point(self, draws: Draws) -> Any:
        return self._as_point(self._attempt(draws))

    def _affine(self, shift: Any, scale: Any) -> "Distribution":
        return Affine(self, shift, scale)

    def _with(self, shift: Any = 0, scale: Any = 1) -> Any:
        if isinstance(shift, Distribution) or isinstance(scale, Distribution):
            raise TypeError("two distributions cannot be combined; draw from both in mc.simulate, or add their samples")
        shift, scale = checks.numeric("a shift", shift), checks.numeric("a scale", scale)
        for name, given in (("a shift", shift), ("a scale", scale)):
            if checks.reals(name, given).shape not in ((), self._shape):
                raise ValueError(
                    f"{name} must be a number or have the shape of a draw, {self._shape}, not {given.shape}"
                )
        if (scale == 0).any():
            raise ValueError("a scale of 0 leaves nothing random; use the constant itself")
        return self._affine(shift + 0, scale + 0)

    def __add__(self, shift: Any) -> "Distribution":
        return self._with(shift)

    def __mul__(self, scale: Any) -> "Distribution":
        return self._with(0, scale)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Distribution":
        return self._with(0, -1)

    def __sub__(self, shift: Any) -> "Distribution":
        return self._with(-shift if isinstance(shift, Distribution) else -checks.numeric("a shift", shift))

    def __rsub__(self, shift: Any) -> "Distribution":
        return self._with(shift, -1)

    def __truediv__(self, divisor: Any) -> "Distribution":
        with np.errstate(divide="ignore"):
            return self._with(0, 1 / checks.reals("a divisor", divisor))


class Affine(Distribution):
    """shift + scale · base. Whole numbers stay whole if the shift and scale are."""

    base: Distribution
    shift: np.ndarray
    scale: np.ndarray

    def __init__(self, base: Distribution, shift: np.ndarray, scale: np.ndarray) -> None:
        self._set(base=base, shift=shift, scale=scale, _dtype=np.result_type(base._dtype, shift, scale).type)
        shared = ("_shape", "_discrete", "_mirrors", "_min_rate", "_stage", "_stage_draws")
        self._set(**{name: getattr(base, name) for name in shared})

    def __repr__(self) -> str:
        return f"{checks.show(self.shift)} + {checks.show(self.scale)} * {self.base!r}"

    def _affine(self, shift: Any, scale: Any) -> Distribution:
        return Affine(self.base, shift + scale * self.shift, scale * self.scale)

    @property
    def _by_rng(self) -> Any:  # type: ignore[override]
        return self.base._by_rng and (lambda rng, size: self._forward(self.base._by_rng(rng, size)))

    def _forward(self, x: Any) -> Any:
        return self.shift + self.scale * x

    def _backward(self, x: Any) -> Any:
        y = (x - self.shift) / self.scale
        return np.where(abs(y - np.rint(y)) < 1e-9, np.rint(y), y) if self._discrete else y

    @property
    def _log_stretch(self) -> float:
        return 0.0 if self._discrete else float(np.log(abs(np.broadcast_to(self.scale, self._shape))).sum())

    def _attempt(self, draws: Draws) -> Sequence[Value]:
        graph, kind = draws.graph, REAL if self._dtype == np.float64 else WORD
        numbers = [
            np.broadcast_to(x, self._shape).astype(self._dtype).view(kind).ravel().tolist()
            for x in (self.shift, self.scale)
        ]
        terms = zip(self.base._attempt(draws), *numbers, strict=True)
        return [graph.parameter(a, kind) + graph.parameter(b, kind) * graph.convert(x, kind) for x, a, b in terms]

    def _twin(self, draws: bulk.Draws) -> np.ndarray:
        return self._forward(self.base._twin(draws))

    def _finish(self, staged: np.ndarray) -> np.ndarray:
        return self._forward(self.base._finish(staged))

    def _from_uniforms(self, u: np.ndarray) -> np.ndarray:
        return self._forward(self.base._from_uniforms(u))

    def _typical(self) -> np.ndarray:
        return np.asarray(self._forward(self.base._typical()))

    def _logpdf(self, x: Any) -> Any:
        return self.base._logpdf(self._backward(x)) - self._log_stretch

    def _lane_logpdf(self, active: Value, x: Any) -> Value:
        return self.base._lane_logpdf(active, self._backward(x)) - self._log_stretch

    def _cdf(self, x: np.ndarray) -> Any:
        y = self._backward(x)
        if (self.scale > 0).all():
            return self.base._cdf(y)
        return 1 - self.base._cdf(np.ceil(y) - 1 if self._discrete else y)

    def _ppf(self, q: np.ndarray) -> Any:
        if (self.scale > 0).all():
            return self._forward(self.base._ppf(q))
        return self._forward(self.base._isf(q * (1 - 1e-12)) if self._discrete else self.base._isf(q))

    def _isf(self, q: np.ndarray) -> Any:
        return self._forward(self.base._isf(q) if (self.scale > 0).all() else self.base._ppf(q))

    def _from_tails(self, below: np.ndarray, above: np.ndarray) -> Any:
        if self._discrete:
            return super()._from_tails(below, above)
        return self._forward(self.base._from_tails(*((below, above) if self.scale > 0 else (above, below))))

    def _moments(self) -> tuple[Any, Any]:
        mean, variance = self.base._moments()
        return self._forward(mean), self.scale**2 * variance


def _sample_for_real(law: Distribution, n: Any, rng: Any) -> Any:
    """The evaluator calls this for real if its arguments are known, and cannot read it otherwise."""
    with np.errstate():
        return law.sample(n, rng=rng)


@in_python(Immutable._set, always=True)
def _set_each(target: Immutable, **attributes: Any) -> None:
    for name, value in attributes.items():
        object.__setattr__(target, name, value)


def plain(result: Any) -> Any:
    """A Python number in place of an array with no dimensions."""
    return result.item() if isinstance(result, np.ndarray | np.generic) and not result.ndim else result
