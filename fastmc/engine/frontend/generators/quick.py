"""`rng` for a run that is left to Python. It draws by compiled code, and so is as quick as NumPy's own generators.

Each law is compiled when it is first drawn from, as scalar code would compile it, and is kept on disk.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from ....plain_draws import generator as twin
from ....plain_draws import laws
from ....plain_draws.methods import Size
from ...draws import scalar_generator as compiled
from ...lanes import jit
from . import built_in, views
from .streams import PlainStream

Law = Callable[..., Any]
_NUMBERS = frozenset([float, int, bool, np.float64, np.int64])
_INTEGERS = frozenset([int, np.int64])
_WORD, _REAL = numba.int64, numba.float64
_LIMIT, _NEVER_STOPPED = 6, 7  # places among the words, after those that scalar code reads
_FEW = 6  # items that Python itself shuffles as quickly


@numba.extending.register_jitable
def _word(rng: Any) -> int:
    return rng._word()


@numba.extending.register_jitable
def _below(rng: Any, n: int) -> int:
    return rng._below(n)


@numba.extending.register_jitable
def _integers(rng: Any, low: int, high: int) -> int:
    laws.require(float(high) - float(low) < 9e18, "integers leaves a span of over 63 bits to Python")
    return laws.integers(rng, low, high)


@numba.extending.register_jitable
def _weighted(rng: Any, p: np.ndarray, out: np.ndarray) -> None:
    totals = laws.totals_of(p)
    for k in range(len(out)):
        out[k] = laws.by_totals(rng, totals)


@numba.extending.register_jitable
def _root_of(rng: Any, cov: np.ndarray) -> np.ndarray:
    return laws.root_of(cov)


def _compiled_form(law: Law) -> Law:
    return _integers if law is laws.integers else law


def _kept(function: Law, law: Law) -> Any:
    function.__qualname__ = f"{function.__name__}_{law.__name__}"
    return jit.brief_kernel(function)


@cache
def _single(law: Law) -> Any:
    """`law(rng, *parameters)`, with the address of the stream's words in place of `rng`."""

    def none(address: int) -> Any:
        return law(compiled.at(address))

    def one(address: int, a: Any) -> Any:
        return law(compiled.at(address), a)

    def two(address: int, a: Any, b: Any) -> Any:
        return law(compiled.at(address), a, b)

    def three(address: int, a: Any, b: Any, c: Any) -> Any:
        return law(compiled.at(address), a, b, c)

    return _kept((none, one, two, three)[law.__code__.co_argcount - 1], law)


@cache
def _filler(original: Law) -> tuple[Law, type]:
    """What fills an array with draws for the same numbers, and the type of its entries."""
    law, dtype = _compiled_form(original), np.int64 if original in laws.WHOLE else np.float64

    def alike(address: int, out: np.ndarray, parameters: tuple[Any, ...]) -> None:
        for k in range(len(out)):
            out[k] = law(compiled.at(address), *parameters)

    given = numba.types.Tuple([_WORD if law is _integers else _REAL] * (law.__code__.co_argcount - 1))
    return _kept(alike, law).compile((_WORD, numba.from_dtype(dtype)[::1], given)), dtype


@cache
def _rows(law: Law) -> Any:
    def rows(address: int, out: np.ndarray, parameters: tuple[Any, ...]) -> None:
        for k in range(len(out)):
            row = law(compiled.at(address), *parameters)
            for j in range(len(row)):
                out[k, j] = row[j]

    return _kept(rows, law)


@cache
def _each(law: Law) -> Any:
    def each(address: int, out: np.ndarray, columns: tuple[np.ndarray, ...]) -> None:
        for k in range(len(out)):
            out[k] = law(compiled.at(address), *compiled.entries_at(columns, k))

    return _kept(each, law)


def _entry_point(law: Law, address: int) -> Law:
    """The law for numbers, without the time that Numba takes to choose among signatures."""
    law = _compiled_form(law)
    number = _WORD if law in (_integers, _below) else _REAL
    return partial(_single(law).compile((_WORD, *[number] * (law.__code__.co_argcount - 1))), address)


def _own_copies(parameters: Sequence[Any]) -> tuple[Any, ...]:
    """Numba would compile again for an array that is read-only or has gaps."""
    return tuple([np.array(x, order="C") if type(x) is np.ndarray else x for x in parameters])


class _EntryPoints(dict[Law, Law]):
    def __init__(self, address: int) -> None:
        self._address = address

    def __missing__(self, law: Law) -> Law:
        return self.setdefault(law, _entry_point(law, self._address))


class QuickStream(PlainStream):
    def __init__(self) -> None:
        memory = bytearray(8 * (built_in.FALLBACK + 1))
        self._words = words = np.frombuffer(memory, np.uint64)
        self._address = words.ctypes.data
        words[compiled.BUDGET], words[compiled.CONTROL] = self._address + 8 * _LIMIT, self._address + 8 * _NEVER_STOPPED
        self._draws = _EntryPoints(self._address)
        self._many_bits = partial(views.bits, self)
        self.__dict__.update(
            _uniform=built_in.random_on(memory), _bits=built_in.getrandbits_on(memory, self._many_bits)
        )
        for name, law in {"_normal": laws.standard_normal, "_exponential": laws.standard_exponential}.items():
            setattr(self, name, partial(self._first_draw, name, law))
        self._below = partial(self._first_draw, "_below", _below)  # type: ignore[method-assign]
        self.budget = math.nan
        super().__init__()

    def _first_draw(self, name: str, law: Law, *parameters: int) -> Any:
        setattr(self, name, self._draws[law])
        return self._draws[law](*parameters)

    @property
    def state(self) -> list[int]:
        return self._words[:4].tolist()

    @state.setter
    def state(self, state: Sequence[int]) -> None:
        self._words[:4] = state

    def start(self, state: Sequence[int], budget: float = math.inf, stopped: Callable[[], bool] = bool) -> None:
        self._words[:4], self._identity = state, state[0]
        if budget != self.budget:
            self.budget, self._words[_LIMIT] = budget, twin.limit_for(int(min(budget, 2**62)))

    def _word(self) -> int:
        return self._draws[_word]()

    def _repeat(self, law: Law, size: Size, parameters: tuple[Any, ...]) -> Any:
        numbers = _INTEGERS if law is laws.integers else _NUMBERS
        try:
            for x in parameters:
                if type(x) not in numbers:
                    return self._from_arrays(law, size, parameters)
            if size is None:
                return self._draws[law](*parameters)
            fill, dtype = _filler(law)
            out: np.ndarray = np.empty(size, dtype)
            fill(self._address, out.ravel(), parameters)
            return out if out.ndim else out[()]
        except (ValueError, OverflowError, TypeError):  # Python explains it, or can do what compiled code cannot
            return super()._repeat(law, size, parameters)

    def _from_arrays(self, law: Law, size: Size, parameters: tuple[Any, ...]) -> Any:
        shape = np.broadcast(*parameters).shape if size is None else size
        out = np.empty(shape, np.int64 if law in laws.WHOLE else float)
        columns = [np.empty(shape, np.int64 if law is laws.integers else float) for _ in parameters]
        for column, x in zip(columns, parameters, strict=True):
            np.copyto(column, x)
        _each(_compiled_form(law))(self._address, out.ravel(), tuple([column.ravel() for column in columns]))
        return out if out.ndim else out[()]

    def _compiled(self, law: Law, *parameters: Any) -> Any:
        """For a law that takes arrays."""
        try:
            return _single(law)(self._address, *_own_copies(parameters))
        except ValueError:  # Python explains it
            return law(self, *parameters)

    def _repeat_rows(self, law: Law, size: Size, like: np.ndarray, parameters: Any) -> np.ndarray:
        out = np.empty((*(() if size is None else np.broadcast_shapes(size)), len(like)), like.dtype)
        try:
            _rows(law)(self._address, out.reshape(-1, len(like)), _own_copies(parameters))
        except ValueError:  # Python explains it
            return super()._repeat_rows(law, size, like, parameters)
        return out

    def multivariate_normal(self, mean: ArrayLike, cov: ArrayLike, size: Size = None, *_: Any, **__: Any) -> np.ndarray:
        centre, cov = self._floats(mean), self._floats(cov)
        if centre.ndim != 1 or cov.shape != 2 * centre.shape:
            return super().multivariate_normal(centre, cov, size)
        shape = centre.shape if size is None else (*np.broadcast_shapes(size), len(centre))
        return centre + self.standard_normal(shape) @ self._compiled(_root_of, cov).T

    def _places(self, n: int, size: Size, replace: bool, p: Any) -> Any:
        if p is None and (size is None or replace):
            return self.integers(0, n, size)
        places = np.empty(() if size is None else size, np.int64)
        if p is None:
            return self._compiled(laws.distinct, n, places.size).reshape(places.shape)
        if size is not None and not replace:
            return self._compiled(laws.distinct_weighted, self._floats(p), places.size).reshape(places.shape)
        try:
            _single(_weighted)(self._address, np.array(p, float), places.reshape(-1))
        except ValueError:  # Python explains it
            return super()._places(n, size, replace, p)
        return places.item() if size is None else places

    def _swap_all(self, x: Any) -> None:
        is_vector = type(x) is np.ndarray and x.ndim == 1
        if len(x) <= _FEW or type(x) is not list and not is_vector:
            return super()._swap_all(x)
        self._note_shuffle(x)
        _single(laws.shuffle)(self._address, order := np.arange(len(x)))
        x[:] = x[order] if is_vector else [x[k] for k in order.tolist()]
        return None
