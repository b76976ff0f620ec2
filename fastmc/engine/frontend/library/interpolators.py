"""SciPy's one-dimensional interpolators, each as a piecewise polynomial."""

from typing import Any

import numpy as np
from scipy import interpolate

from ..values.flow import Declined
from .numpy_functions import piece_of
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
    y = _as_bspline(spline)(np.clip(x, low, high) if spline.ext == 3 else x, nu)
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
    if kind == "linear":
        k = piece_of(knots, x, True)
        y = (np.diff(heights) / np.diff(knots))[k] * (x - knots[k]) + heights[k]
    elif kind in ("nearest", "nearest-up"):
        y = heights[np.searchsorted(curve.x_bds, x, "left" if kind == "nearest" else "right")]
    elif kind == "previous":
        y = np.where(below, np.nan, heights[np.searchsorted(knots[1:], x, "right")])
    elif kind == "next":
        y = np.where(above, np.nan, heights[np.searchsorted(knots[:-1], x, "left")])
    else:
        y = _only_column(curve._spline)(x)
    if curve._extrapolate:
        return y
    return np.where(below, curve._fill_value_below[0], np.where(above, curve._fill_value_above[0], y))
