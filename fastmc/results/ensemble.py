"""Paths recorded at common times."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ..engine import checks
from ..engine.errors import warn
from ..engine.scheduling.job import Outcome, summary_of
from ..engine.storage.encoding import storable
from . import html
from .estimate import Estimate, from_moments
from .immutable import frozen
from .paths import NotStoredError, Paths


@storable("Extent")
class Extent(NamedTuple):
    """Says that each path's ends hold the minima of its state, and then the maxima."""

    shape: tuple[int, ...]  # of the state
    recorded: bool  # whether the ensemble's components are the state's


@storable("Ensemble")
class Ensemble(Paths):
    """Paths recorded at common times.

    Attributes
    ----------
    times : ndarray
    values : ndarray
        Of shape (n_paths, n_times) for a scalar state and (n_paths, n_times, dim) for a vector.
    final : ndarray
        The values at the last time.
    names : tuple of str, or None
        The names of a vector's components. ``ensemble[name]`` or ``ensemble[k]`` is the `Ensemble` of one.
    stop_times : ndarray
        When each path stopped: inf if it never did, and NaN if it failed. A stopped path holds its state.
    minimum, maximum : ndarray
        Of each path's state, between steps too, if the run had ``extremes=True``. With `observe` they are still the
        state's.
    failed : ndarray
    seed : int
    method : str or None
        The algorithm that ran, where there is a choice.

    Examples
    --------
    >>> import fastmc as mc
    >>> paths = mc.solve_sde(lambda t, x: -x, lambda t, x: 0.1, [1.0, 2.0], [0.5, 1.0], dt=0.01, n_paths=500,
    ...                      names=["u", "v"], rng=1)
    >>> paths.values.shape, paths["v"].final.shape, paths.mean().value.shape
    ((500, 2, 2), (500,), (2, 2))
    """

    times: np.ndarray
    names: tuple[str, ...] | None
    method: str | None
    _start: Any
    _label: str
    _dt: float | None = None
    _extent: Extent | None = None

    def __init__(
        self,
        outcome: Outcome,
        times: np.ndarray,
        shape: tuple[int, ...],
        kind: str = "f",
        *,
        names: tuple[str, ...] | None = None,
        start: Any = (),
        method: str | None = None,
        label: str = "value",
        dt: float | None = None,
        extremes: Extent | None = None,
    ) -> None:
        self._set(_outcome=outcome, times=frozen(times), _shape=shape, _kind=kind, names=names)
        self._set(_start=start, method=method, _label=label, _dt=dt)  # at the `start` times nothing has varied yet
        self._set(_extent=extremes)

    @property
    def n_paths(self) -> int:
        return len(self)

    @property
    def final(self) -> np.ndarray:
        return self.values[:, -1]

    @property
    def minimum(self) -> np.ndarray:
        return self._extreme(0)

    @property
    def maximum(self) -> np.ndarray:
        return self._extreme(1)

    def _extreme(self, side: int) -> np.ndarray:
        if self._extent is None or self._outcome.ends is None:
            raise NotStoredError("this run kept no extremes; pass extremes=True to solve_sde")
        values = self._outcome.ends.reshape(len(self), 2, *self._extent.shape)[:, side]
        values.flags.writeable = False
        return values[self._view] if self._extent.recorded else values

    @property
    def stop_times(self) -> np.ndarray:
        self._stored("each stop time, or use .mean_stop_time()")
        if self._outcome.stop_times is not None:
            return self._outcome.stop_times
        good = self._outcome.good
        return frozen(np.full(len(self), np.inf) if good is None else np.where(good, np.inf, np.nan))

    def mean_stop_time(self) -> Estimate:
        """Return the mean of the stop times as an `Estimate`, under ``store=False`` too.

        Paths that never stopped are left out, with a warning.

        Examples
        --------
        >>> import fastmc as mc
        >>> paths = mc.solve_sde(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, 50.0, dt=0.01, absorb=(-1, 1),
        ...                      n_paths=10_000, store=False, rng=1)
        >>> round(paths.mean_stop_time().value, 1)
        1.0
        """
        self._note_failures()
        summary, times = self._outcome.summary, self._outcome.stop_times
        if times is not None:
            summary = summary_of("stop_times", times, self.first_path, np.isfinite(times), compiled=True)
        moments = summary.get("stop_times")
        if moments is None or (total := moments.total())[0] == 0:
            raise ValueError("no path stopped; give a stopping rule, or run to a later time")
        if (running := len(self) - len(self.failed) - total[0]) > 0:
            warn(
                f"{running:,} of {len(self):,} paths had not stopped by t = {self.times[-1]:g}, so this mean is too low"
            )
        return from_moments(
            total[0], total[1], total[2], "i", extremes=None if running else summary.get("stop_times extremes")
        )

    @property
    def _dimensions(self) -> tuple[int, ...]:
        """The shape of the state that this ensemble shows."""
        return np.broadcast_to(0, self._shape)[self._view].shape[1:]

    def __getitem__(self, component: str | int) -> "Ensemble":
        if len(self._dimensions) != 1:
            raise TypeError("this ensemble has no components; index .values for paths and times")
        if isinstance(component, str):
            if component not in (self.names or ()):
                raise KeyError(checks.unknown("component", component, self.names or ()))
            component = (self.names or ()).index(component)
        if not isinstance(component, int | np.integer):
            raise TypeError(f"a component is a name or an index, not {checks.show(component)}; index .values instead")
        index = range(self._dimensions[0])[component]
        one = copy.copy(self)
        label = self.names[index] if self.names else f"component {index}"
        one._set(_view=(..., index), names=(label,) if self.names else None, _label=label)
        return one

    __iter__ = None  # it would be unclear whether over paths or components

    def _exact(self, sd: np.ndarray) -> Any:
        at_start = np.isin(self.times, self._start).reshape(-1, *[1] * (sd.ndim - 1))
        return at_start & ~(sd > 0)

    def _traits(self) -> dict[str, Any]:
        stops = self._outcome.stop_times is not None or "stop_times" in self._outcome.summary
        traits = {"times": self.times, "names": self.names, "methods": self.method, "stopping rules": stops}
        return {**traits, "steps dt": self._dt, "extremes": self._extent is not None, **super()._traits()}

    def __repr__(self) -> str:
        span = (
            f"t = {self.times[0]:g}"
            if len(self.times) == 1
            else f"{len(self.times):,} times from {self.times[0]:g} to {self.times[-1]:g}"
        )
        parts = [f"{len(self):,} paths", span]
        if self.names or self._dimensions:
            parts.append(", ".join(self.names) if self.names and len(self.names) < 9 else f"shape {self._dimensions}")
        parts += [self.method] if self.method else []
        return self._described(*parts)

    @property
    def _labels(self) -> list[str]:
        return list(self.names or html.component_labels(self._dimensions, self._label))

    def _frame(self, pandas: Any) -> Any:
        times = pandas.Index(self.times, name="time")
        if self._outcome.values is None:
            statistics = self._statistics()
            columns = pandas.MultiIndex.from_product([self._labels, statistics], names=["component", "statistic"])
            return pandas.DataFrame(np.stack(list(statistics.values()), -1).reshape(len(times), -1), times, columns)
        index = pandas.MultiIndex.from_product([self._path_index(pandas), times])
        return pandas.DataFrame(self.values.reshape(len(index), -1), index, self._labels, copy=True)

    def _table(self) -> html.Table:
        return self._table_of(self._labels, -1, f" at t = {self.times[-1]:g}")

    def plot(self, ax: Any = None, *, paths: int = 5, overlay: Any = None) -> Any:
        """Draw each component's mean, a band and a few paths against time, and return the Matplotlib axes.

        The band holds the middle 90% of paths, or under ``store=False`` one standard deviation on each side.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        paths : int
            How many paths to draw.
        overlay : array_like, optional
            A curve to draw dashed, with the shape of one path, such as ``network.solve_ode(times)``.

        Examples
        --------
        >>> import numpy as np, fastmc as mc
        >>> t = np.linspace(0, 1, 21)
        >>> paths = mc.solve_sde(lambda t, x: -x, lambda t, x: 0.3, 1.0, t, dt=0.01, n_paths=100, rng=1)
        >>> paths.plot(overlay=np.exp(-t)).get_xlabel()
        'time'
        """
        from . import plots

        return plots.ensemble(self, ax, checks.count("paths", paths, 0), overlay)

    def plot_space(self, ax: Any = None, *, paths: int = 5) -> Any:
        """Draw paths of two or three components in space, and return the Matplotlib axes.

        Examples
        --------
        >>> import numpy as np, fastmc as mc
        >>> paths = mc.solve_sde(lambda t, x: 0, lambda t, x: 1, [0, 0, 0], np.linspace(0, 1, 101), dt=0.01, rng=1)
        >>> paths.plot_space().name
        '3d'
        """
        from . import plots

        if self._dimensions not in ((2,), (3,)):
            raise ValueError(
                f"plot_space needs 2 or 3 components, but the state has shape {self._dimensions}; use plot"
            )
        return plots.in_space(self, ax, checks.count("paths", paths))

    def to_xarray(self) -> Any:
        """Return an `xarray.DataArray` with the dimensions path, time and, for a vector, component.

        Under ``store=False`` the first dimension is instead statistic: the mean, its standard error and the sd.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.solve_sde(lambda t, x: -x, lambda t, x: 1, 0.0, [0.5, 1], dt=0.1, n_paths=4, rng=1).to_xarray().dims
        ('path', 'time')
        """
        xarray = checks.optional("xarray", "xarray")
        if self._outcome.values is None:
            statistics = self._statistics()
            values, coords = np.array(list(statistics.values())), {"statistic": list(statistics)}
        else:
            values, coords = self.values, {"path": np.arange(self.first_path, self.first_path + len(self))}  # type: ignore[dict-item]
        coords["time"] = self.times  # type: ignore[assignment]
        dims = [*coords, *["component", *[f"component_{k}" for k in range(1, 32)]][: len(self._dimensions)]]
        if self.names and self._dimensions:
            coords["component"] = list(self.names)
        array = xarray.DataArray(values, coords, dims, name=self._label, attrs={"seed": str(self.seed)})
        if self._outcome.stop_times is not None:
            array = array.assign_coords(stop_time=("path", self.stop_times))
        if self._extent is not None and self.minimum.ndim == 1:
            array = array.assign_coords(minimum=("path", self.minimum), maximum=("path", self.maximum))
        return array
