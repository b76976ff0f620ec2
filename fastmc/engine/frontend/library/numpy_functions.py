"""NumPy's functions that are a few lines of other ones. The evaluator reads these as it does a user's code."""

import operator
from typing import Any

import numpy as np

from ..values.containers import AnyInstance
from .known import is_known
from .registry import in_python, models
from .shapes import blank

_LARGEST = float(np.finfo(float).max)


@models()
def is_object(x: Any) -> bool:
    """Whether NumPy would call its method of the same name, as it does for a Series."""
    return isinstance(x, AnyInstance)


def _count(a: np.ndarray, axis: Any) -> int:
    if axis is None:
        return np.size(a)
    return int(np.prod([a.shape[k] for k in axis])) if isinstance(axis, tuple) else a.shape[axis]


@in_python(np.mean, np.ndarray.mean)
def _mean(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    if is_object(a):
        return a.mean()
    a = np.asarray(a)
    return np.sum(a, axis, keepdims=keepdims) / float(_count(a, axis))


@in_python(np.var, np.ndarray.var)
def _var(a: Any, axis: Any = None, ddof: Any = 0, keepdims: bool = False) -> Any:
    if is_object(a):
        return a.var(ddof=ddof)
    a = np.asarray(a)
    centre = np.mean(a, axis, keepdims=axis is not None)
    return np.sum((a - centre) ** 2, axis, keepdims=keepdims) / float(max(_count(a, axis) - ddof, 0))


@in_python(np.std, np.ndarray.std)
def _std(a: Any, axis: Any = None, ddof: Any = 0, keepdims: bool = False) -> Any:
    return np.sqrt(np.var(a, axis, ddof=ddof, keepdims=keepdims))


@in_python(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    a = np.asarray(a)
    if weights is None:
        return np.mean(a, axis)
    weights = np.asarray(weights)
    if weights.ndim < a.ndim:
        return np.moveaxis(a, axis, -1) @ weights / weights.sum()
    return np.sum(a * weights, axis) / np.sum(weights, axis)


@in_python(np.nansum)
def _nansum(a: Any, axis: Any = None) -> Any:
    return np.sum(np.where(np.isnan(a), 0, a), axis)


@in_python(np.nanmean)
def _nanmean(a: Any, axis: Any = None) -> Any:
    return np.nansum(a, axis) / (1.0 * np.sum(~np.isnan(a), axis))


in_python(np.nanmax)(lambda a, axis=None: np.fmax.reduce(a, axis))
in_python(np.nanmin)(lambda a, axis=None: np.fmin.reduce(a, axis))
in_python(np.ptp)(lambda a, axis=None: np.max(a, axis) - np.min(a, axis))
in_python(np.count_nonzero)(lambda a, axis=None: np.sum(np.asarray(a) != 0, axis))
in_python(np.array_equal)(lambda a, b: np.shape(a) == np.shape(b) and bool(np.all(np.asarray(a) == b)))
in_python(np.allclose)(lambda a, b, rtol=1e-5, atol=1e-8: bool(np.all(np.isclose(a, b, rtol, atol))))
in_python(np.outer)(lambda a, b: np.ravel(a)[:, None] * np.ravel(b))
in_python(np.trace, np.ndarray.trace)(lambda a: np.sum(np.diagonal(a)))
in_python(np.take, np.ndarray.take)(lambda a, indices: np.ravel(a)[indices])
in_python(np.append)(lambda a, values: np.concatenate((np.ravel(a), np.ravel(values))))
in_python(np.stack)(lambda parts, axis=0: np.moveaxis(np.array(parts), 0, axis))
in_python(np.vstack)(lambda parts: np.concatenate([np.atleast_2d(x) for x in parts]))
in_python(np.atleast_2d)(lambda a: np.asarray(a) if np.ndim(a) > 1 else np.reshape(a, (1, -1)))
in_python(np.column_stack)(lambda parts: np.concatenate([np.reshape(x, (len(x), -1)) for x in parts], 1))
in_python(np.real)(lambda x: x)
in_python(np.sinc)(lambda x: np.where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)))
in_python(np.divmod)(lambda a, b: (np.floor_divide(a, b), np.remainder(a, b)))
in_python(np.isin)(lambda a, b: np.any(np.expand_dims(a, -1) == np.ravel(b), -1))
in_python(np.fromiter)(lambda items, dtype: np.array(list(items), dtype))
in_python(np.ndarray.tolist)(lambda a: [x.tolist() for x in a] if np.ndim(a) else a.item())
in_python(np.triu)(lambda a, k=0: np.where(np.tri(len(a), len(a[0]), k - 1, bool), np.zeros_like(a), a))
in_python(np.tril)(lambda a, k=0: np.where(np.tri(len(a), len(a[0]), k, bool), a, np.zeros_like(a)))


@in_python(np.delete)
def _delete(arr: Any, obj: Any, axis: Any = None) -> np.ndarray:
    rows = np.ravel(arr) if axis is None else np.moveaxis(np.asarray(arr), axis, 0)
    if np.ndim(obj):
        kept = np.ones(len(rows), bool)
        kept[np.asarray(obj)] = False
        rest = rows[kept]
    else:
        places = np.arange(len(rows) - 1)
        rest = rows[places + (places >= range(len(rows))[obj])]
    return rest if axis is None else np.moveaxis(rest, 0, axis)


@in_python(np.pad)
def _pad(a: Any, pad_width: Any, constant_values: Any = 0) -> np.ndarray:
    a = np.asarray(a)
    widths = np.broadcast_to(pad_width, (a.ndim, 2)).tolist()
    sides = list(zip(a.shape, widths, strict=True))
    padded = np.full([before + n + after for n, (before, after) in sides], constant_values, a.dtype)
    padded[tuple([slice(before, before + n) for n, (before, _) in sides])] = a
    return padded


@in_python(np.hstack)
def _hstack(parts: Any) -> np.ndarray:
    parts = [np.atleast_1d(x) for x in parts]
    return np.concatenate(parts, min(parts[0].ndim - 1, 1))


@in_python(np.isclose)
def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return (np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)) & np.isfinite(b) | np.equal(a, b)


@in_python(np.nan_to_num)
def _nan_to_num(x: Any, nan: Any = 0.0, posinf: Any = _LARGEST, neginf: Any = -_LARGEST) -> Any:
    return np.where(np.isnan(x), nan, np.where(x == np.inf, posinf, np.where(x == -np.inf, neginf, x)))


@in_python(np.clip, np.ndarray.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, limit in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        a = a if limit is None else ufunc(a, limit)
    return a


@in_python(np.round, np.around, np.ndarray.round)
def _round(a: Any, decimals: int = 0) -> Any:
    if np.atleast_1d(a).dtype.kind != "f" and decimals >= 0:
        return np.copy(a)
    scale = 10.0 ** abs(decimals)
    return np.rint(np.multiply(a, scale)) / scale if decimals >= 0 else np.rint(np.divide(a, scale)) * scale


@in_python(np.select)
def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = np.where(condition, choice, default)
    return default


@in_python(np.dot, np.ndarray.dot)
def _dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        raise NotImplementedError
    return np.multiply(a, b) if np.ndim(a) == 0 or np.ndim(b) == 0 else np.matmul(a, b)


in_python(np.inner)(lambda a, b: np.dot(a, np.transpose(b)))
in_python(np.vdot)(lambda a, b: np.ravel(a) @ np.ravel(b))


@in_python(np.cross)
def _cross(a: Any, b: Any) -> np.ndarray:
    (x, y, z), (u, v, w) = np.transpose(a), np.transpose(b)
    return np.array([y * w - z * v, z * u - x * w, x * v - y * u]).T


@in_python(np.ufunc.outer)
def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    return ufunc(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)


@in_python(np.ufunc.at, always=True)
def _at(ufunc: np.ufunc, a: np.ndarray, indices: Any, b: Any) -> None:
    for k, x in zip(indices, np.broadcast_to(b, np.shape(indices)), strict=True):
        a[k] = ufunc(a[k], x)


@in_python(np.ufunc.accumulate)
def _accumulate(ufunc: np.ufunc, a: Any, axis: int = 0) -> np.ndarray:
    a = np.asarray(a)
    result = blank(a.shape, ufunc.accumulate(np.ones(1, a.dtype)).dtype)
    rows, out = np.moveaxis(a, axis, 0), np.moveaxis(result, axis, 0)
    if len(rows):
        out[0] = total = rows[0].astype(result.dtype)
        for k in range(1, len(rows)):
            out[k] = total = ufunc(total if a.ndim == 1 else out[k - 1], rows[k])
    return result


@in_python(np.cumsum, np.ndarray.cumsum)
def _cumsum(a: Any, axis: Any = None) -> np.ndarray:
    return np.add.accumulate(np.ravel(a)) if axis is None else np.add.accumulate(a, axis)


@in_python(np.cumprod, np.ndarray.cumprod)
def _cumprod(a: Any, axis: Any = None) -> np.ndarray:
    return np.multiply.accumulate(np.ravel(a)) if axis is None else np.multiply.accumulate(a, axis)


@in_python(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> np.ndarray:
    a = np.moveaxis(np.asarray(a), axis, 0)
    if prepend is not None or append is not None:
        a = np.concatenate([np.atleast_1d(x) for x in (prepend, a, append) if x is not None])
    for _ in range(n):
        a = (operator.ne if a.dtype == bool else operator.sub)(a[1:], a[:-1])
    return np.moveaxis(a, 0, axis)


@in_python(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    y = np.asarray(y)
    return np.sum((dx if x is None else np.diff(x)) * (y[..., 1:] + y[..., :-1]) / 2.0, -1)


@in_python(np.diag)
def _diag(a: Any) -> np.ndarray:
    if np.ndim(a) == 2:
        return np.diagonal(a)
    return np.where(np.eye(len(a), dtype=bool), a, np.zeros_like(a))


@in_python(np.tile)
def _tile(a: Any, reps: int) -> np.ndarray:
    (n,) = np.atleast_1d(a).shape
    return np.broadcast_to(a, (reps, n)).flatten()


@in_python(np.repeat, np.ndarray.repeat)
def _repeat(a: Any, repeats: Any) -> np.ndarray:
    if np.ndim(repeats):
        return np.ravel(a)[np.searchsorted(np.cumsum(repeats), np.arange(np.sum(repeats)), "right")]
    return np.broadcast_to(np.ravel(a)[:, None], (np.size(a), repeats)).flatten()


@in_python(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> np.ndarray:
    points = np.arange(num) * (float(stop - start) / max(num - endpoint, 1)) + start
    if endpoint and num > 1:
        points[-1] = stop
    return points


@in_python(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x = np.asarray(x)
    y = np.zeros_like(x)
    for coefficient in np.asarray(p):
        y = y * x + coefficient
    return y


in_python(np.poly1d.__call__)(lambda p, x: np.polyval(p.coeffs, x))


@in_python(np.polynomial.Polynomial.__call__)
def _polynomial(p: Any, x: Any) -> Any:
    offset, scale = p.mapparms()
    return np.polyval(
        p.convert(kind=np.polynomial.Polynomial, domain=p.domain, window=p.window).coef[::-1], offset + scale * x
    )


@in_python(np.flatnonzero)
def _flatnonzero(a: Any) -> np.ndarray:
    a = np.ravel(a)
    places, count = np.zeros(len(a) + 1, np.int64), 0
    for k in range(len(a)):
        places[count] = k
        count += bool(a[k])
    return places[:count]


@in_python(np.nonzero, np.ndarray.nonzero)
def _nonzero(a: Any) -> tuple[np.ndarray, ...]:
    return np.unravel_index(np.flatnonzero(a), np.shape(a)) if np.ndim(a) > 1 else (np.flatnonzero(a),)


@in_python(np.unravel_index)
def _unravel_index(flat: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
    places = []
    for n in shape[::-1]:
        flat, place = np.divmod(flat, n)
        places.append(place)
    if np.any(flat):
        raise ValueError
    return tuple(places[::-1])


@in_python(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> np.ndarray:
    if np.min(x, initial=0) < 0:
        raise ValueError
    counts = np.zeros(max(int(np.max(x, initial=-1)) + 1, minlength), np.int64 if weights is None else float)
    np.add.at(counts, x, 1 if weights is None else weights)
    return counts


@in_python(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    if bins[0] > bins[-1]:
        return len(bins) - np.searchsorted(bins[::-1], x, "left" if right else "right")
    return np.searchsorted(bins, x, "left" if right else "right")


@in_python(np.convolve)
def _convolve(a: Any, v: Any, mode: str = "full") -> np.ndarray:
    a, v = np.asarray(a), np.asarray(v)
    full = np.zeros(len(a) + len(v) - 1, np.result_type(a.dtype, v.dtype))
    for k in range(len(v)):
        for j in range(len(a)):
            full[k + j] += a[j] * v[k]
    short, long = min(len(a), len(v)), max(len(a), len(v))
    return {"full": full, "same": full[(short - 1) // 2 :][:long], "valid": full[short - 1 : long]}[mode]


def _even_step(knots: np.ndarray) -> float:
    """The spacing of knots that are even to within rounding, or else 0."""
    step = (knots[-1] - knots[0]) / (len(knots) - 1)
    return float(step) if np.max(np.abs(np.diff(knots) - step)) <= 1e-13 * step < np.inf else 0.0


@in_python()
def piece_of(knots: np.ndarray, x: Any, continuous: bool) -> Any:
    """Which interval between knots x lies in, or is nearest to. If `continuous`, either will do at a knot."""
    if continuous and is_known(knots) and (step := _even_step(knots)):
        return np.fmin(np.fmax(0.0, (x - knots[0]) * (1 / step)), len(knots) - 2.0).astype(np.int64)
    return np.searchsorted(knots[1:-1], x, "right")


@in_python(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = np.asarray(x, float), np.asarray(xp, float), np.asarray(fp, float)
    k = piece_of(xp, x, True)
    slope = (np.diff(fp) / np.diff(xp))[k] if is_known((xp, fp)) else (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k])
    inside = np.where(x >= xp[-1], fp[-1], slope * (x - xp[k]) + fp[k])
    inside = inside if right is None else np.where(x > xp[-1], right, inside)
    return np.where(x < xp[0], fp[0] if left is None else left, inside)
