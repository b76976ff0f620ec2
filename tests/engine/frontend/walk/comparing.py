"""One call of a stand-in beside the real function, on rows of values: ordinary, tied, infinite, NaN and extreme."""

import itertools
import linecache
import warnings
from dataclasses import dataclass
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate, linalg, stats

import fastmc as mc
from fastmc.engine.frontend import checking
from fastmc.engine.frontend.calling import Layout
from fastmc.engine.frontend.functions import UserFunction
from fastmc.engine.frontend.values.flow import Declined

ROOM, _INPUTS, _MOST_ITEMS = 600, 224, 30
DTYPES = "float", "np.int64", "np.float32", "bool", "np.int8"
VIEWS = "plain", "reversed", "strided", "transposed", "series"

# Each variable is made only if the call names it. `array(first, shape)` is entries of the row, in the case's form.
PRELUDE = {
    "x": "float(row[0])",
    "y": "float(row[1])",
    "i": "int(row[2])",
    "j": "int(row[3])",
    "b": "bool(row[4] > 0)",
    "u": "array(8, (N,))",
    "v": "array(32, (N,))",
    "m": "array(56, (2, N))",
    "t": "array(100, (2, 2, N))",
    "s": "array(184, (3, 3))",
    "idx": "row[200 : 200 + N].astype(int) % N",
    "L": "np.asarray(array(8, (N,))).tolist()",
    "WHOLE": "(row[200 : 200 + N].astype(int) - 2).tolist()",
    "D": "{'a': float(row[0]), 'b': int(row[2])}",
    "P": "positive(row[184:193].reshape(3, 3))",
    "SHARES": "abs(row[5:8]) / abs(row[5:8]).sum()",
    "WIDE": "WIDE_BASE + row[0] * WIDE_BASE.T / 9 + row[1] / 40",
    "WIDE_P": "np.exp(-abs(WIDE_BASE + WIDE_BASE.T) / 9) / 40 * row[0] + (3 + abs(row[1])) * np.eye(34)",
}


@dataclass
class Point:
    x: float
    y: float


def positive(a):
    return a @ a.T + 0.5 * np.eye(3)


def _data():
    knots, long = np.array([-2.0, -0.5, 0.0, 0.5, 1.0, 2.5]), np.linspace(-3, 3, 25)
    heights, steps = np.array([0.0, 3, 2, 5, 1, 4]), np.array([-1.0, 0, 0, 1, 1, 2])
    one, filled = interpolate.interp1d, {"bounds_error": False, "fill_value": (5, 6)}
    grid = lambda **options: interpolate.RegularGridInterpolator((knots, long), np.outer(heights, long**2), **options)
    return {
        "KNOTS": knots, "HEIGHTS": heights, "STEPS": steps, "LONG": long, "TALL": np.c_[long, np.cos(long)],
        "WIDE_BASE": np.random.default_rng(0).normal(size=(34, 34)) / 9 + 2 * np.eye(34),
        "POLYNOMIAL": np.polynomial.Polynomial.fit(knots, heights, 3), "CHEBYSHEV": np.polynomial.Chebyshev([1, 2, 3]),
        "NORMAL": stats.multivariate_normal([1, 0, 2], positive(np.tri(3))),
        "SPLINE": interpolate.CubicSpline(knots, heights), "BSPLINE": interpolate.make_interp_spline(knots, heights),
        "PCHIP": interpolate.PchipInterpolator(knots, heights),
        "AKIMA": interpolate.Akima1DInterpolator(knots, heights),
        "SMOOTH": tuple(interpolate.UnivariateSpline(knots, heights, s=0, ext=ext) for ext in range(4)),
        "CURVES": (
            one(knots, heights, fill_value="extrapolate"), one(knots, heights),
            *[one(knots, heights, kind, **filled) for kind in ("cubic", "nearest", "previous", "next", "zero")],
            one(steps, heights, fill_value="extrapolate"), one(steps, heights, **filled),
            one(knots, [0, 1, np.nan, 2, np.inf, 3], **filled),
            one(knots, heights, "previous", fill_value="extrapolate"),
        ),
        "GRIDS": (
            grid(bounds_error=False, fill_value=None), grid(), grid(bounds_error=False),
            grid(method="nearest", bounds_error=False, fill_value=7), grid(method="cubic", bounds_error=False),
        ),
    }  # fmt: skip


def _put_array(out, at, value):
    out[at], flat = value.dtype.itemsize + 10 * "biuf".index(value.dtype.kind), value.flatten()
    for k, n in enumerate(value.shape):
        out[at + 1 + k] = n
    at, count = at + 1 + value.ndim, min(len(flat), 100)
    out[at : at + count] = flat[:count]
    return at + count


def _put_whole(out, at, value):
    """Write all that a caller could tell of a value that has no parts, and return the next place."""
    if value is None or isinstance(value, str):
        out[at] = -1 if value is None else len(value)
        return at + 1
    if isinstance(value, np.ndarray) and value.ndim:
        return _put_array(out, at, value)
    value = value[()] if isinstance(value, np.ndarray) else value
    if np.isscalar(value):
        out[at], out[at + 1] = isinstance(value, bool | np.bool_) + 2 * isinstance(value, int | np.integer), value
        return at + 2
    out[at] = value.x if isinstance(value, Point) else value.a
    return at + 1


def _has_parts(value):
    return hasattr(value, "__iter__") and not isinstance(value, np.ndarray | str)


def _put_parts(out, at, parts, put_part):
    if isinstance(parts, tuple):  # whose parts may be unlike
        at = put_part(out, at, parts[0]) if len(parts) > 0 else at
        at = put_part(out, at, parts[1]) if len(parts) > 1 else at
        at = put_part(out, at, parts[2]) if len(parts) > 2 else at
        parts = parts[3:]
    for part in itertools.islice(parts.items() if isinstance(parts, dict) else parts, _MOST_ITEMS):
        at = put_part(out, at, part)
    return at


def _put_inner(out, at, value):
    if not _has_parts(value):
        return _put_whole(out, at, value)
    for part in value:
        at = _put_whole(out, at, len(list(part)) if _has_parts(part) else part)
    return at


def put(out, at, value):
    if hasattr(value, "to_numpy"):
        return _put_array(out, _put_whole(out, at, value.index[0]), value.to_numpy())
    value = value[:] if hasattr(value, "pvalue") else value
    return _put_parts(out, at, value, _put_inner) if _has_parts(value) else _put_whole(out, at, value)


NAMES = {"np": np, "mc": mc, "stats": stats, "linalg": linalg, "SimpleNamespace": SimpleNamespace, **_data()}
NAMES |= {"Point": Point, "positive": positive, "put": put, "__name__": __name__}


class Form(NamedTuple):
    """Of the arrays that a call is given."""

    length: int = 5
    dtype: str = "float"
    view: str = "plain"

    def array(self, first, shape):
        size = int(np.prod(shape))
        flat = f"row[{first} : {first + size}].astype({self.dtype})"
        if self.view == "series" and len(shape) == 1:
            return f"ONES * {flat}" if self.dtype != "bool" else f"ONES & {flat}"
        if self.view == "strided":
            return f"np.repeat({flat}, 2).reshape({(*shape[:-1], -1)})[..., ::2]"
        if self.view == "transposed":
            return f"{flat}.reshape({shape[::-1]}).T"
        return f"{flat}.reshape({shape})" + "[..., ::-1]" * (self.view == "reversed")


def _as_called(function):
    """A method of a built-in class is called through its object, as users do."""
    if type(function) is not type(list.append):
        return function
    return eval(f"lambda own, /, *args, **options: own.{function.__name__}(*args, **options)", {"__name__": __name__})


class Case(NamedTuple):
    function: object
    arguments: str
    form: Form = Form()

    def source(self, aliases):
        """After the call it writes to the first argument, which shows whether the result is a view of that."""
        names = compile(f"f({self.arguments})", "", "eval")
        used = [*names.co_names, *[name for inner in names.co_consts for name in getattr(inner, "co_names", ())]]
        lines = [f"{name} = {self._expanded(text)}" for name, text in PRELUDE.items() if name in used]
        lines += [f"result = f({self.arguments})", f"out = np.zeros({ROOM})", "at = put(out, 0, result)"]
        for name in [name for name in ("u", "m", "s", "L", "D") if name in used and aliases]:
            lines.append(f"at = put(out, at, {name})")
            if name in "ums" and self.form.view != "series":
                lines += [
                    f"{name}[...] = 1",
                    "at = put(out, at, result) if isinstance(result, np.ndarray) and result.ndim else at",
                ]
        return "def trial(rng, row):\n" + "".join(f"    {line}\n" for line in [*lines, "return out"])

    def _expanded(self, text):
        n = self.form.length
        for first, shape in ((8, (n,)), (32, (n,)), (56, (2, n)), (100, (2, 2, n)), (184, (3, 3))):
            spelt = str(shape) if first == 184 else str((*shape[:-1], "N")).replace("'", "")
            text = text.replace(f"array({first}, {spelt})", self.form.array(first, shape))
        return text.replace(" N", f" {n}")

    def trial(self, aliases=True):
        n, source = self.form.length, self.source(aliases)
        ones = pd.Series(np.ones(n, eval(self.form.dtype)), np.arange(n)[::-1] + 1)
        file = f"case {abs(hash(source))}"
        linecache.cache[file] = len(source), None, source.splitlines(True), file
        exec(compile(source, file, "exec"), names := {**NAMES, "f": _as_called(self.function), "ONES": ones})
        return names["trial"]


def rows_of_values(seed, dtype, count=48):
    """A quarter each: ordinary; halves, with many ties; those with some NaN and infinities; and of extreme sizes."""
    rng, shape = np.random.default_rng(seed), (count // 4, _INPUTS)
    ordinary, halves = 1.5 * rng.normal(size=shape), rng.integers(-3, 6, shape) / 2
    is_odd = rng.random(shape) < np.linspace(0.05, 0.5, count // 4)[:, None]
    odd = np.where(is_odd, rng.choice([np.nan, np.inf, -np.inf, -0.0], shape), halves[::-1])
    sizes = [1e-5, 1e-9, 1e4, 1e9, 1e15, 1e18] + [1e-100, 1e100] * (dtype == "float")
    extreme = rng.uniform(-0.5, 2, shape) * np.where(is_odd, rng.choice(sizes, (count // 4, 1)), 1.0)
    rows = np.vstack([ordinary, halves, odd, extreme])
    if "int" in dtype:
        rows[:, 8:] = np.nan_to_num(rows[:, 8:], posinf=0, neginf=0) * 2
        rows[:, 8:] = np.clip(rows[:, 8:], -100, 100) if dtype == "np.int8" else rows[:, 8:]
    rows[:, 2:4], rows[:, 200:] = rng.integers(-2, 5, (count, 2)), rng.integers(0, 20, (count, 24))
    rows[:4, 2:4] = 1, 2
    return rows


def in_python(trial, row):
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            return trial(None, row.copy())
        except Exception as error:
            return error


def _agrees(trial, row, got, right, digits):
    """To within rounding, or within what the real function makes of a rounding of its inputs."""
    if np.allclose(got, right, 10.0 ** (5 - digits), 10.0**-digits, equal_nan=True):
        return True
    spread, is_rounded = np.zeros(ROOM), (2 * row != np.rint(2 * row)) | (abs(row) > 1e3)
    for seed in range(6):
        wobble = np.random.default_rng(seed).normal(size=len(row)) * 10.0 ** (-1 - digits)
        near = in_python(trial, row * (1 + wobble * is_rounded))
        spread = np.fmax(spread, np.inf if isinstance(near, Exception) else abs(near - right))
    return bool(
        (np.isclose(got, right, 10.0 ** (5 - digits), 10.0**-digits, True) | (abs(got - right) <= 100 * spread)).all()
    )


def compare(case, seed):
    """How many rows the compiled code answered itself. Raises `AssertionError` if one differs from Python."""
    trial, rows = case.trial(), rows_of_values(seed, case.form.dtype)
    function, layout = UserFunction("trial", trial, "rng, row"), Layout(True, ((_INPUTS,),), fetched=True)
    function.shape, function.kind = (ROOM,), "f"
    try:
        compiled = function.in_lanes(layout)
    except Declined as declined:
        return declined
    answers = checking._in_lanes(compiled, layout, 0, np.ones((4, len(rows)), np.uint64), rows, size=ROOM)
    answered = [(row, got) for row, (_, doubt, *got) in zip(rows, answers, strict=True) if not doubt]
    digits = 7 if case.form.dtype == "np.float32" else 13
    for row, got in answered:
        got, right = np.array(got), in_python(trial, row)
        if isinstance(right, Exception):  # float arithmetic that goes wrong gives NaN or infinity instead
            is_arithmetic = isinstance(right, ArithmeticError) or "domain" in str(right) or "complex" in str(right)
            assert is_arithmetic and not np.isfinite(got).all(), f"Python raises {right!r} {_shown(case, row)}"
        else:
            with np.errstate(all="ignore"):
                k = np.isclose(got, right, 1e-9, 1e-12, True).argmin()
                assert _agrees(trial, row, got, right, digits), f"[{k}] is {got[k]}, not {right[k]} {_shown(case, row)}"
    return len(answered)


def _shown(case, row):
    names = [name for name in "xyijuvms" if name in compile(f"f({case.arguments})", "", "eval").co_names]
    names += ["u"] * ("L" in case.arguments)
    values = []
    in_python(Case(lambda *xs: values.extend(xs), ", ".join(names), case.form).trial(False), row)
    return "at " + ", ".join(f"{name}={np.asarray(x).tolist()}" for name, x in zip(names, values, strict=False))
