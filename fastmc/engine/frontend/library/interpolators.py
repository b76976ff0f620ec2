"""SciPy's interpolators: those of one dimension as piecewise polynomials, and those on a grid."""

from typing import Any

import numpy as np
from scipy import interpolate

from ..values.flow import Declined
from .linalg import require_finite
from .numpy_functions import is_plain_table, piece_of
from .registry import in_python, models


@models()
def _unsupported(what: str) -> None:
    raise Declined(f"it calls {what}, which has no vector form")


def _pieces(curve: Any, nu: int) -> tuple[np.ndarray, np.ndarray]:
    """The knots, and a row of coefficients for each power, from the highest."""
    if isinstance(curve, interpolate.BSpline):
        knots = np.unique(curve.t[curve.k : len(curve.t) - curve.k])
        rows = [curve(knots[:-1], order) / np.prod(np.arange(1.0, order + 1)) for order in range(curve.k, -1, -1)]
        curve = interpolate.PPoly(np.array(rows), knots)
    return curve.x, (curve.derivative(nu) if nu else curve).c


@in_python(interpolate.PPoly.__call__, interpolate.BSpline.__call__)
def _piecewise(curve: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    if not isinstance(curve, interpolate.PPoly | interpolate.BSpline) or curve.axis:
        _unsupported(type(curve).__name__)
    knots, rows = _pieces(curve, nu)
    if knots[0] > knots[-1] or rows.ndim > 2 and np.ndim(x):
        _unsupported("an interpolator with falling knots or several columns")
    x = np.asarray(x, float)
    extrapolate = curve.extrapolate if extrapolate is None else extrapolate
    if extrapolate == "periodic":
        x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
    if np.any(np.isinf(x)):
        raise NotImplementedError
    k = piece_of(knots, x, False)
    offset = x - knots[k]
    y = rows[0][k] + 0.0 * np.where(np.isnan(x), x, 0.0)
    for row in rows[1:]:
        y = y * offset + row[k]
    return y if extrapolate else np.where((x < knots[0]) | (x > knots[-1]), np.nan, y)


in_python(interpolate.Akima1DInterpolator.__call__)(_piecewise)


def _as_bspline(spline: Any) -> Any:
    return interpolate.BSpline(*spline._eval_args)


@in_python(interpolate.UnivariateSpline.__call__)
def _univariate(spline: Any, x: Any, nu: int = 0) -> Any:
    low, high = spline.get_knots()[0], spline.get_knots()[-1]
    outside = np.less(x, low) | np.greater(x, high)
    if spline.ext == 2 and np.any(outside):
        raise ValueError
    y = _as_bspline(spline)(np.clip(x, low, high) if spline.ext == 3 and not nu else x, nu)
    return np.where(outside, 0.0, y) if spline.ext == 1 else y


def _only_column(spline: Any) -> Any:
    return interpolate.BSpline(spline.t, spline.c[:, 0], spline.k)


@in_python(interpolate.interp1d.__call__)
def _interp1d(curve: Any, x: Any) -> Any:
    if not isinstance(curve, interpolate.interp1d) or curve.y.ndim > 1:
        _unsupported(type(curve).__name__)
    x, knots, heights, kind = np.asarray(x, float), curve.x, curve.y, curve._kind
    below, above = x < knots[0], x > knots[-1]
    if curve.bounds_error and np.any(below | above):
        raise ValueError
    if np.any(np.isnan(x)) and kind != "linear":
        raise NotImplementedError
    if kind == "linear" and not is_plain_table(knots, heights):
        if curve._extrapolate or curve.y.dtype != float:
            _unsupported("interp1d on repeated knots or on values that are not finite")
        y = np.interp(x, knots, heights)
    elif kind == "linear":
        k = piece_of(knots, x, True)
        y = (np.diff(heights) / np.diff(knots))[k] * (x - knots[k]) + heights[k]
    elif kind in ("nearest", "nearest-up"):
        y = heights[np.searchsorted(curve.x_bds, x, "left" if kind == "nearest" else "right")]
    elif kind == "previous":
        y = np.where(below, np.nan, heights[np.searchsorted(knots[1:], x, "right")])
    elif kind == "next":
        y = np.where(above, np.nan, heights[np.searchsorted(knots[:-1], x, "left")])
    else:
        y = np.where(x == knots[-1], heights[-1], _only_column(curve._spline)(x))
    if curve._extrapolate:
        return y
    return np.where(below, curve._fill_value_below[0], np.where(above, curve._fill_value_above[0], y))


@in_python()
def _between_corners(values: np.ndarray, cells: list[tuple[Any, Any]], corner: tuple[Any, ...] = ()) -> Any:
    """Each cell is a place along an axis, and the share of the way to the next."""
    if len(corner) == len(cells):
        return values[corner]
    k, share = cells[len(corner)]
    near, far = _between_corners(values, cells, (*corner, k)), _between_corners(values, cells, (*corner, k + 1))
    return (1 - share) * near + share * far


@in_python(interpolate.RegularGridInterpolator.__call__)
def _on_grid(surface: Any, xi: Any, method: str | None = None) -> Any:
    grid, values, method = surface.grid, np.asarray(surface.values, float), method or surface.method
    if method not in ("linear", "nearest") or values.ndim != len(grid) or min(values.shape) < 2:
        _unsupported(f"RegularGridInterpolator with the method {method}, or with several values at a point")
    if isinstance(xi, tuple) and len(xi) > 1:
        coordinates = [np.asarray(x, float) for x in xi]
    else:
        points = np.asarray(xi[0] if isinstance(xi, tuple) else xi, float)
        points = np.reshape(points, (-1, len(grid))) if np.ndim(points) < 2 else points
        coordinates = list(np.moveaxis(points, -1, 0))
    is_smooth = method == "linear" and np.isfinite(values).all()
    cells, outside = [], False
    for knots, x in zip(grid, coordinates, strict=True):
        k = piece_of(knots, x, is_smooth)
        cells.append((k, (x - knots[k]) / np.diff(knots)[k]))
        outside = outside | (x < knots[0]) | (x > knots[-1])
        require_finite(x)
    if surface.bounds_error and np.any(outside):
        raise ValueError
    y = _between_corners(values, cells) if method == "linear" else values[tuple([k + (s > 0.5) for k, s in cells])]
    return y if surface.fill_value is None else np.where(outside, surface.fill_value, y)
