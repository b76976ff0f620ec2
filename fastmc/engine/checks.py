"""Argument checks whose errors name the argument, its value and the remedy."""

import difflib
import importlib
import math
import numbers
import reprlib
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

_REPR = reprlib.Repr()
_REPR.maxother = _REPR.maxstring = 80


def show(value: Any) -> str:
    """A value, short enough for a message."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist() if value.size <= 1000 else [*value.ravel()[:6].tolist(), ...]
    return _REPR.repr(value)


def _number(name: str, value: Any, wanted: str) -> Any:
    if type(value) in (int, float):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {wanted}, not {show(value)}")
    return value


def count(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    """A whole number, which may be written as a float such as 1e6."""
    value = _number(name, value, "a whole number")
    if not least <= value <= most or value != int(value):
        limits = f"from {least} to {most}" if value > most else f"of at least {least}"
        raise ValueError(f"{name} must be a whole number {limits}, not {show(value)}")
    return int(value)


def real(name: str, value: Any) -> float:
    """A finite number."""
    value = _number(name, value, "a number")
    value = math.inf if isinstance(value, int) and abs(value) > sys.float_info.max else float(value)
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return value


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {show(value)}")
    return float(value)


def level(value: Any) -> float:
    """The probability that an interval covers the truth."""
    if not 0 < real("level", value) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {value}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """True or False, so that a string such as "no" is not taken for True."""
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {show(value)}")
    return bool(value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {show(value)}")
    return value


def numeric(name: str, value: Any) -> np.ndarray:
    """An array of real numbers or booleans, in the type that it came in."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, not {show(value)}") from None
    if array.dtype.kind == "O" and all(isinstance(entry, numbers.Real) for entry in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {show(value)}")
    if hasattr(value, "_mask") and np.any(value._mask):
        raise ValueError(f"{name} has masked entries; drop or fill them first")
    return array


def reals(name: str, value: Any, max_ndim: int = 32, *, infinite: bool = False) -> np.ndarray:
    """A new, non-empty array of floats with no NaN, and no infinity unless allowed."""
    array = np.array(numeric(name, value), dtype=float, order="C")
    if array.size == 0:
        raise ValueError(f"{name} is empty; give at least one value")
    if array.ndim > max_ndim:
        wanted = f"a number or an array of up to {max_ndim} dimension(s)" if max_ndim else "a number"
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if not good.all():
        at = tuple(np.argwhere(~good)[0].tolist())
        place = f"{name}[{', '.join(map(str, at))}]" if at else name
        raise ValueError(f"{place} is {array[at]}; it must be {'a number' if infinite else 'finite'}")
    return array


def times(value: Any, start: float) -> np.ndarray:
    """Output times: one time or an increasing array, none before `start`."""
    array = reals("times", value, 1).reshape(-1)
    if len(array) > 1 and (stalls := array[1:] <= array[:-1]).any():
        k = int(stalls.argmax())
        raise ValueError(
            f"times must increase, but times[{k}] = {array[k]} is followed by {array[k + 1]}; "
            "np.unique sorts them and drops repeats"
        )
    if array[0] < start:
        raise ValueError(f"times begins at {array[0]}, before the start at {start}; ask for later times")
    return array


def names(value: Any, size: int) -> tuple[str, ...] | None:
    """One distinct name for each of `size` components, or None."""
    if value is None:
        return None
    labels = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    if not all(isinstance(label, str) for label in labels):
        raise TypeError(f"names must be strings, not {show(value)}")
    if len(labels) != size or len(set(labels)) != size:
        raise ValueError(f"names must be {size} different strings, one for each component, not {show(value)}")
    return labels


def widest(dtype: np.dtype) -> type:
    """The type that compiled code is given, so that it need not be compiled for each width."""
    return {"b": np.bool_, "i": np.int64, "u": np.int64 if dtype.itemsize < 8 else np.uint64}.get(
        dtype.kind, np.float64
    )


def unknown(what: str, name: Any, known: Iterable[Any]) -> str:
    """A message for a name that is not among those `known`, with the nearest that is."""
    options = {str(option).lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), options, 1, 0.4)
    hint = f"did you mean {options[near[0]]!r}?" if near else f"there are {show(list(options.values()))}"
    return f"there is no {what} {show(name)}; {hint}"


def optional(module: str, extra: str) -> Any:
    """Import a package that only some features need."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = "python-libsbml" if module == "libsbml" else module
        raise ImportError(f"this needs {package}: run `pip install {package}`, or install fastmc[{extra}]") from error


def not_ranges(name: str, pair: Any, shape: tuple[int, ...]) -> None:
    """With two components, a list of two pairs is ambiguous."""
    if shape == (2,) and isinstance(pair, list) and all(isinstance(end, tuple | list) for end in pair):
        raise ValueError(f"{name} could be a range for each component or (lows, highs); give the second, as a tuple")


def barriers(pair: Any, start: np.ndarray, name: str, keyword: str = "absorb") -> tuple[np.ndarray, np.ndarray]:
    """A low and a high barrier for each column of `start`, which must lie between them. None is no barrier."""
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise ValueError(f"{keyword} must be a pair (low, high), with None for a missing barrier, not {show(pair)}")
    ends = []
    for end, missing in zip(pair, (-np.inf, np.inf), strict=True):
        if isinstance(end, list | tuple):
            end = [missing if entry is None else entry for entry in end]
        array = reals(keyword, missing if end is None else end, 1, infinite=True)
        if array.size not in (1, start.shape[1]):
            raise ValueError(f"a barrier in {keyword} must be a number or {start.shape[1]} of them, not {show(end)}")
        ends.append(np.broadcast_to(array, start.shape[1:]))
    low, high = ends
    if not (low < high).all():
        raise ValueError(f"{keyword} must be (low, high) with low < high, not {show(pair)}")
    if (outside := ((start < low) | (start > high)).any(axis=1)).any():
        raise ValueError(f"{name} = {show(start[outside.argmax()].squeeze())} must lie within {keyword} = {show(pair)}")
    return low, high


SUM_TOLERANCE = 1e-4  # probabilities that sum to 1 within this, as rounded or float32 ones do, are rescaled


def probabilities(name: str, value: Any, size: int) -> np.ndarray:
    """`size` probabilities, rescaled to sum to 1."""
    array = reals(name, value, 1)
    if array.shape != (size,):
        raise ValueError(f"{name} must have {size} entries, not {show(value)}")
    if array.min() < 0 or abs(array.sum() - 1) > SUM_TOLERANCE:
        fault = f"entry {array.argmin()} is {array.min()}" if array.min() < 0 else f"they sum to {array.sum():.9g}"
        raise ValueError(f"{name} must not be negative and must sum to 1, but {fault}; divide weights by their sum")
    return array / array.sum()


def function_name(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def is_whole(x: Any) -> Any:
    """But for rounding error. A tiny number, such as the moles in a cell, is not taken for 0."""
    nearest = np.rint(x)
    return (abs(x - nearest) <= (1e-9 + 1e-14 * abs(nearest)) * (nearest != 0)) & (abs(x) <= 1e15)


def whole(name: str, array: np.ndarray, remedy: str = "") -> np.ndarray:
    """Floats that are whole numbers but for rounding error, as integers."""
    if (wrong := ~is_whole(array)).any():
        raise ValueError(f"{name} must be whole, and at most 1e15 in size, not {array[wrong].flat[0]}{remedy}")
    return np.rint(array).astype(np.int64)
