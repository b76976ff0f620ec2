"""NumPy's functions that are a few lines of other ones. The evaluator reads these as it does a user's code."""

import operator
from typing import Any

import numpy as np

from .known import is_known
from .linalg import require_finite
from .registry import in_python
from .shapes import blank


@in_python()
def _inexact(a: Any) -> Any:
    """Whole numbers as floats, whose sum cannot wrap round."""
    a = np.asarray(a)
    return a if np.atleast_1d(a).dtype.kind == "f" else np.asarray(a, float)


def _count(a: np.ndarray, axis: Any) -> int:
    if axis is None:
        return np.size(a)
    return int(np.prod([a.shape[k] for k in axis])) if isinstance(axis, tuple) else a.shape[axis]


@in_python(np.mean, np.ndarray.mean)
def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = _inexact(a)
    return np.sum(a, axis, keepdims=keepdims) / float(_count(a, axis))


@in_python(np.var, np.ndarray.var)
def _var(a: Any, axis: Any = None, *, ddof: Any = 0, keepdims: bool = False) -> Any:
    a = _inexact(a)
    centre = np.mean(a, axis, keepdims=axis is not None)
    return np.sum((a - centre) ** 2, axis, keepdims=keepdims) / float(max(_count(a, axis) - ddof, 0))


@in_python(np.std, np.ndarray.std)
def _std(a: Any, axis: Any = None, *, ddof: Any = 0, keepdims: bool = False) -> Any:
    return np.sqrt(np.var(a, axis, ddof=ddof, keepdims=keepdims))


@in_python(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    a, weights = np.asarray(a), np.asarray(weights)
    if weights.shape != a.shape:
        if axis is None or weights.shape != (a.shape[axis],):
            raise NotImplementedError
        a, axis = np.moveaxis(a, axis, -1), -1
    total = np.sum(weights := _inexact(weights), axis)
    if np.any(total == 0):
        raise ZeroDivisionError
    return np.sum(a * weights, axis) / total


@in_python(np.nansum)
def _nansum(a: Any, axis: Any = None) -> Any:
    return np.sum(np.where(np.isnan(a), 0, a), axis)


@in_python(np.nanmean)
def _nanmean(a: Any, axis: Any = None) -> Any:
    a = _inexact(a)
    return np.nansum(a, axis) / np.sum(~np.isnan(a), axis, dtype=a.dtype)


in_python(np.nanmax)(lambda a, axis=None: np.fmax.reduce(a, axis))
in_python(np.nanmin)(lambda a, axis=None: np.fmin.reduce(a, axis))
in_python(np.ptp)(lambda a, axis=None: np.max(a, axis) - np.min(a, axis))
in_python(np.count_nonzero)(lambda a, axis=None: np.sum(np.asarray(a) != 0, axis))
in_python(np.array_equal)(lambda a1, a2: np.shape(a1) == np.shape(a2) and bool(np.all(np.asarray(a1) == a2)))
in_python(np.allclose)(lambda a, b, rtol=1e-5, atol=1e-8: bool(np.all(np.isclose(a, b, rtol, atol))))
in_python(np.outer)(lambda a, b: np.ravel(a)[:, None] * np.ravel(b))
in_python(np.trace, np.ndarray.trace)(lambda a: np.sum(np.diagonal(a)))
in_python(np.take, np.ndarray.take)(lambda a, indices: np.ravel(a)[np.multiply(indices, 1)])
in_python(np.append)(lambda a, values: np.concatenate((np.ravel(a), np.ravel(values))))
in_python(np.stack)(lambda parts, axis=0: np.moveaxis(np.array(parts), 0, axis))
in_python(np.vstack)(lambda parts: np.concatenate([np.atleast_2d(x) for x in parts]))
in_python(np.atleast_2d)(lambda a: np.asarray(a) if np.ndim(a) > 1 else np.reshape(a, (1, -1)))
in_python(np.column_stack)(
    lambda parts: np.concatenate([x if np.ndim(x) > 1 else np.reshape(x, (-1, 1)) for x in parts], 1)
)
in_python(np.real)(lambda x: np.asarray(x) if isinstance(x, list | tuple) else x)
in_python(np.sinc)(lambda x: np.where(np.equal(x, 0), 1.0, np.sin(np.multiply(np.pi, x)) / np.multiply(np.pi, x)))
in_python(np.divmod)(lambda a, b: (np.floor_divide(a, b), np.remainder(a, b)))
in_python(np.isin)(lambda a, b: np.any(np.expand_dims(a, -1) == np.ravel(b), -1))
in_python(np.fromiter)(lambda items, dtype: np.array(list(items), dtype))
in_python(np.ndarray.tolist)(lambda a: [x.tolist() for x in a] if np.ndim(a) else a.item())
_lower = in_python()(lambda a, k: np.tri(np.shape(a)[-2], np.shape(a)[-1], k, bool))
in_python(np.triu)(lambda a, k=0: np.where(_lower(a, k - 1), np.zeros_like(a), a))
in_python(np.tril)(lambda a, k=0: np.where(_lower(a, k), a, np.zeros_like(a)))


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
def _pad(a: Any, pad_width: Any, *, constant_values: Any = 0) -> np.ndarray:
    a = np.asarray(a)
    if np.ndim(constant_values) or np.min(pad_width) < 0:
        raise NotImplementedError
    constant_values = np.asarray(constant_values, a.dtype)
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
def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x = np.asarray(x)
    if x.dtype.kind != "f":
        return np.copy(x)
    high, low = np.finfo(x.dtype).max if posinf is None else posinf, np.finfo(x.dtype).min if neginf is None else neginf
    return np.where(np.isnan(x), nan, np.where(x == np.inf, high, np.where(x == -np.inf, low, x))).astype(x.dtype)


@in_python(np.clip, np.ndarray.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    if a_min is None and a_max is None and min is None and max is None:
        raise NotImplementedError
    for ufunc, limit in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        a = a if limit is None else ufunc(a, limit)
    return a


@in_python(np.round, np.around, np.ndarray.round)
def _round(a: Any, decimals: int = 0) -> Any:
    if np.atleast_1d(a).dtype.kind != "f":
        if decimals < 0 or np.atleast_1d(a).dtype == bool:
            raise NotImplementedError
        return np.copy(a)
    scale = 10.0 ** abs(decimals)
    return np.rint(np.multiply(a, scale)) / scale if decimals >= 0 else np.rint(np.divide(a, scale)) * scale


@in_python(np.select)
def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        if np.asarray(condition).dtype != bool:
            raise TypeError
        default = np.where(condition, choice, default)
    return default


@in_python(np.dot, np.ndarray.dot)
def _dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        raise NotImplementedError
    if np.ndim(a) and np.ndim(b):
        return np.matmul(a, b)
    require_finite(product := np.multiply(np.asarray(a), np.asarray(b)))  # BLAS may take 0·∞ for 0
    return product


in_python(np.inner)(lambda a, b: np.dot(a, np.transpose(b)))
in_python(np.vdot)(lambda a, b: np.ravel(a) @ np.ravel(b))


@in_python(np.cross)
def _cross(a: Any, b: Any) -> np.ndarray:
    (x, y, z), (u, v, w) = np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0)
    return np.stack([y * w - z * v, z * u - x * w, x * v - y * u], -1)


@in_python(np.ufunc.outer)
def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    return ufunc(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), np.asarray(b))


@in_python(np.ufunc.at, always=True)
def _at(ufunc: np.ufunc, a: np.ndarray, indices: Any, b: Any) -> None:
    """Indexing an array of the entries' places shows which are meant, however they are given."""
    is_direct = a.ndim == 1 and not isinstance(indices, tuple | slice) and np.asarray(indices).dtype != bool
    places = np.asarray(indices) if is_direct else np.arange(a.size).reshape(a.shape)[indices]
    if a.ndim == 1 and 0 < np.ndim(b) < np.ndim(places):  # where NumPy does not broadcast
        raise NotImplementedError
    for k, x in zip(np.ravel(places), np.broadcast_to(b, np.shape(places) or 1).ravel(), strict=True):
        index = np.unravel_index(k, a.shape) if a.ndim > 1 else k
        a[index] = ufunc(a[index], x)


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


@in_python()
def _as_rows(x: Any, axis: int, shape: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(np.asarray(x), axis, 0) if np.ndim(x) else np.broadcast_to(x, (1, *shape))


@in_python(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> np.ndarray:
    a = np.moveaxis(np.asarray(a), axis, 0)
    if n < 0:
        raise ValueError
    if n and (prepend is not None or append is not None):
        ends = [x if x is None else _as_rows(x, axis, a.shape[1:]) for x in (prepend, append)]
        a = np.concatenate([x for x in (ends[0], a, ends[1]) if x is not None])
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
    (n,) = np.shape(a)
    return np.where(np.eye(n, dtype=bool), a, np.zeros_like(a))


@in_python(np.tile)
def _tile(a: Any, reps: int) -> np.ndarray:
    (n,) = np.atleast_1d(a).shape
    if np.ndim(reps) or reps < 0:
        raise NotImplementedError
    return np.broadcast_to(a, (reps, n)).flatten()


@in_python(np.repeat, np.ndarray.repeat)
def _repeat(a: Any, repeats: Any) -> np.ndarray:
    if np.min(repeats) < 0 or np.shape(repeats) not in ((), (np.size(a),)):
        raise NotImplementedError
    if np.ndim(repeats):
        return np.ravel(a)[np.searchsorted(np.cumsum(repeats), np.arange(np.sum(repeats)), "right")]
    return np.broadcast_to(np.ravel(a)[:, None], (np.size(a), repeats)).flatten()


@in_python(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> np.ndarray:
    if num < 0 or np.result_type(np.asarray(start).dtype, np.asarray(stop).dtype) == np.float32:
        raise NotImplementedError
    points = np.arange(num) * ((float(stop) - float(start)) / max(num - endpoint, 1)) + start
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
    require_finite(x := np.asarray(x))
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
    if np.ndim(a) == 0:
        raise NotImplementedError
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
    if np.min(x, initial=0) < 0 or np.ndim(x) != 1 or weights is not None and np.shape(weights) != np.shape(x):
        raise ValueError
    counts = np.zeros(max(int(np.max(x, initial=-1)) + 1, minlength), np.int64 if weights is None else float)
    np.add.at(counts, x, 1 if weights is None else weights)
    return counts


@in_python(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    steps = np.diff(np.asarray(bins, float))
    if not (np.all(steps >= 0) or np.all(steps <= 0)):
        raise NotImplementedError
    if bins[0] > bins[-1]:
        return len(bins) - np.searchsorted(bins[::-1], x, "left" if right else "right")
    return np.searchsorted(bins, x, "left" if right else "right")


@in_python(np.convolve)
def _convolve(a: Any, v: Any, mode: str = "full") -> np.ndarray:
    a, v = np.asarray(a), np.asarray(v)
    if not (len(a) and len(v)):
        raise ValueError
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


def is_plain_table(knots: np.ndarray, heights: np.ndarray) -> bool:
    """Whether the knots rise strictly, and all is finite."""
    return bool(len(knots) > 1 and np.all(np.diff(knots) > 0) and np.isfinite(np.sum(knots) + np.sum(heights)))


@in_python(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = np.asarray(x, float), np.asarray(xp, float), np.asarray(fp, float)
    if xp.shape != fp.shape or len(xp) < 2 or not np.all(np.diff(xp) >= 0):
        raise NotImplementedError
    k = piece_of(xp, x, is_plain := is_known((xp, fp)) and is_plain_table(xp, fp))
    slope = (np.diff(fp) / np.diff(xp))[k] if is_known((xp, fp)) else (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k])
    inside = slope * (x - xp[k]) + fp[k]
    if not is_plain:  # as NumPy does, try the other end, and then whether both are the same infinity
        inside = np.where(np.isnan(inside), slope * (x - xp[k + 1]) + fp[k + 1], inside)
        inside = np.where(np.isnan(inside) & ((x == xp[k]) | (fp[k] == fp[k + 1]) & (x == x)), fp[k], inside)
    inside = np.where(x >= xp[-1], fp[-1], inside)
    inside = inside if right is None else np.where(x > xp[-1], right, inside)
    return np.where(x < xp[0], fp[0] if left is None else left, inside)
