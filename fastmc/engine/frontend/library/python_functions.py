"""Python's built-in functions, `math`, and the common parts of `itertools` and `functools`."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ...lanes import formulas
from ...lanes.graph import REAL, apply
from ..values import integers, numbers
from ..values.arrays import Array
from ..values.flow import Marker, current
from ..values.numbers import Scalar, number, real
from .known import is_known
from .registry import in_python, models
from .tables import in_any_order

_NOTHING = Marker("nothing")
_AS_UFUNC = {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
_AS_UFUNC |= {"pow": "float_power"}
_AS_UFUNC |= {name: name for name in formulas.BY_UFUNC if hasattr(math, name)}


def _scalar(x: Any) -> Scalar:
    """Python raises for anything else, or for an array of one entry is about to."""
    current().doubt(not numbers.is_scalar(x) and (x is None or isinstance(x, Array | tuple | str)))
    if not numbers.is_scalar(x):
        raise TypeError
    return x


def _math(ufunc: str, *args: Any) -> Scalar:
    value = formulas.BY_UFUNC[ufunc](*[real(_scalar(x)) for x in args])
    return number(value, float if value.kind == REAL else bool)


def _having(method: str, x: Any) -> Scalar:
    return numbers.narrowed(_scalar(x), lambda cls: hasattr(cls, method))


def _rounded(op: str, x: Any) -> Scalar:
    if numbers.kind_of(_scalar(x)) != REAL:
        return numbers.cast(x, int)
    return number(integers.from_real(apply(op, real(x))), int)


for _name, _ufunc in _AS_UFUNC.items():
    models(getattr(math, _name))(partial(_math, _ufunc))
for _name in ("floor", "ceil"):
    models(getattr(math, _name))(partial(_rounded, _name))
models(math.trunc)(lambda x: _rounded("trunc", _having("__trunc__", x)))
models(math.lgamma)(lambda x: number(apply("lgamma", real(_scalar(x))), float))
models(float)(lambda x: numbers.cast(_scalar(x), float))
models(int)(lambda x: numbers.cast(_scalar(x), int))
models(operator.index)(numbers.as_index)
models(math.pow)(lambda x, y: number(numbers.real_power(_scalar(x), _scalar(y)), float))
models(math.hypot)(
    lambda *xs: functools.reduce(partial(_math, "hypot"), xs, 0.0) if len(xs) != 2 else _math("hypot", *xs)
)


@models(math.log)
def _log(x: Any, base: Any = None) -> Scalar:
    if base is None:
        return _math("log", x)
    return number(apply("rounded log", real(_scalar(x))) / apply("rounded log", real(_scalar(base))), float)


@models()
def _nearest_int(x: Any) -> Scalar:
    return _rounded("rint", _having("__round__", x))


@in_python(round)
def _round(x: Any, ndigits: int | None = None) -> Any:
    if ndigits is None:
        return _nearest_int(x)
    if type(x) is not float and type(x) is not int:
        return x.round(ndigits)
    if type(x) is int and ndigits >= 0 or not math.isfinite(x):
        return x
    scale = 10.0 ** abs(ndigits)
    scaled = x * scale if ndigits >= 0 else x / scale
    whole = _nearest_int(scaled)
    if abs(scaled - whole) == 0.5 and ndigits or abs(ndigits) > 22:  # Python decides from the exact decimal digits
        raise NotImplementedError
    return type(x)(whole / scale if ndigits >= 0 else whole * scale)


@in_python(pow)
def _pow(base: Any, exp: Any, mod: Any = None) -> Any:
    if mod is None:
        return base**exp
    if exp < 0:
        raise NotImplementedError
    result = 1 % mod
    while exp:
        result = result * base % mod if exp & 1 else result
        base, exp = base * base % mod, exp >> 1
    return result


in_python(divmod)(lambda a, b: (a // b, a % b))
in_python(float.is_integer)(lambda x: bool(x % 1 == 0))
in_python(math.factorial)(lambda n: math.prod(range(2, n + 1)) if n >= 0 else math.factorial(-1))


@in_python(math.dist)
def _dist(p: Any, q: Any) -> float:
    squares = sum((float(a) - float(b)) ** 2 for a, b in zip(p, q, strict=True))
    if not squares < math.inf:
        raise NotImplementedError
    return math.sqrt(squares)


@in_python(math.isclose)
def _isclose(a: float, b: float, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    return bool(a == b or math.isfinite(a - b) and abs(a - b) <= max(rel_tol * max(abs(a), abs(b)), abs_tol))


@in_python(math.comb)
def _comb(n: int, k: int) -> int:
    if operator.index(n) < 0 or operator.index(k) < 0:
        raise ValueError
    ways = int(k <= n)
    for j in range(min(k, n - k)):
        ways = ways * int(n - j) // (j + 1)
    return ways


@in_python(math.gcd)
def _gcd(a: int, b: int) -> int:
    a, b = abs(operator.index(a)), abs(operator.index(b))
    while b:
        a, b = b, a % b
    return a


@in_python(math.isqrt)
def _isqrt(n: int) -> int:
    root = int(math.sqrt(operator.index(n)))
    return root - (root * root > n)


@in_python(math.fsum)
def _fsum(items: Any) -> float:
    total = error = 0.0
    for item in items:
        before, total = total, total + float(item)
        error += (before - (total - (total - before))) + (float(item) - (total - before))
    if math.isnan(total):
        raise NotImplementedError
    return total + error if math.isfinite(total) else total


@in_python(sum)
def _sum(items: Any, start: Any = 0) -> Any:
    for item in items:
        start = start + item
    return start


@in_python(math.prod)
def _prod(items: Any, *, start: Any = 1) -> Any:
    for item in items:
        start = start * item
    return start


@in_python(any)
def _any(items: Any) -> bool:
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


in_python(all)(lambda items: not any(not item for item in items))


@models(always=True)
def _is_catching() -> bool:
    return current().is_catching


@in_python()
def _best(better: Callable[[Any, Any], Any], items: Any, key: Any = None, default: Any = _NOTHING) -> Any:
    items = items if key else in_any_order(items)
    if key is None and hasattr(items, "__len__") and not _is_catching():  # lighter, but the first item meets itself
        if default is not _NOTHING and not len(items):
            return default
        best = next(iter(items))
        for item in items:
            best = item if better(item, best) else best
        return best
    best = level = _NOTHING
    for item in items:
        height = item if key is None else key(item)
        if level is _NOTHING or better(height, level):
            best, level = item, height
    if best is _NOTHING and default is _NOTHING:
        raise ValueError
    return default if best is _NOTHING else best


def _extreme(better: Callable[[Any, Any], Any], *args: Any, **options: Any) -> Any:
    if len(args) > 1 and not options and all(map(numbers.is_scalar, args)):
        return functools.reduce(lambda best, x: numbers.select(numbers.compare(better, x, best), x, best), args)
    return current().call(_best, better, args[0] if len(args) == 1 else args, **options)


models(max, takes_symbols=True)(partial(_extreme, operator.gt))
models(min, takes_symbols=True)(partial(_extreme, operator.lt))


@in_python(next, always=True)
def _next(items: Any, default: Any = _NOTHING) -> Any:
    for item in items:
        return item
    if default is _NOTHING:
        raise StopIteration
    return default


@in_python(functools.reduce, always=True)
def _reduce(function: Callable[[Any, Any], Any], items: Any, total: Any = _NOTHING) -> Any:
    for item in items:
        total = item if total is _NOTHING else function(total, item)
    if total is _NOTHING:
        raise TypeError
    return total


@in_python(map, always=True)
def _map(function: Callable[..., Any], *sources: Any) -> Iterator[Any]:
    if len(sources) == 1:
        return (function(item) for item in sources[0])
    return (function(*items) for items in zip(*sources, strict=False))


@in_python(filter, always=True)
def _filter(test: Any, items: Any) -> Iterator[Any]:
    return (item for item in items if (item if test is None else test(item)))


@in_python(itertools.count, always=True)
def _count(start: Any = 0, step: Any = 1) -> Iterator[Any]:
    while True:
        yield start
        start += step


@in_python(itertools.accumulate, always=True)
def _accumulate(items: Any, func: Any = operator.add, *, initial: Any = None) -> Iterator[Any]:
    if initial is not None:
        yield initial
    for item in items:
        initial = item if initial is None else func(initial, item)
        yield initial


@in_python(itertools.product, always=True)
def _product(*sources: Any, repeat: int = 1) -> Iterator[tuple[Any, ...]]:
    return _nested(
        *[source if isinstance(source, range | tuple | str) else list(source) for source in sources] * repeat
    )


@in_python()
def _nested(first: Any, *rest: Any) -> Iterator[tuple[Any, ...]]:
    if not rest:
        return ((item,) for item in first)
    return ((item, *others) for item in first for others in _nested(*rest))


@in_python()
def _rising(start: int, stop: int, r: int) -> Any:
    """Each `r` places of a range, in rising order."""
    return ((k, *rest) for k in range(start, stop) for rest in _rising(k + 1, stop, r - 1)) if r else ((),)


@in_python(itertools.combinations)
def _combinations(items: Any, r: int) -> Iterator[tuple[Any, ...]]:
    items = list(items)
    chosen = itertools.combinations(range(len(items)), r) if is_known((len(items), r)) else _rising(0, len(items), r)
    return (tuple([items[k] for k in places]) for places in chosen)


@in_python(itertools.pairwise)
def _pairwise(items: Any) -> Iterator[tuple[Any, Any]]:
    last = _NOTHING
    for item in items:
        if last is not _NOTHING:
            yield last, item
        last = item


in_python(itertools.chain, always=True)(lambda *sources: (item for source in sources for item in source))
in_python(itertools.starmap, always=True)(lambda function, rows: (function(*row) for row in rows))
in_python(itertools.compress)(lambda items, wanted: (item for item, kept in zip(items, wanted, strict=False) if kept))
in_python(itertools.filterfalse, always=True)(lambda test, items: (x for x in items if not (test(x) if test else x)))


@in_python(itertools.permutations)
def _permutations(items: Any, r: int | None = None) -> Iterator[tuple[Any, ...]]:
    items = list(items)
    if is_known((len(items), r)):
        chosen: Any = itertools.permutations(range(len(items)), r)
    else:
        tuples = _nested(*[range(len(items))] * (len(items) if r is None else r))
        chosen = (places for places in tuples if all(a != b for a, b in itertools.combinations(places, 2)))
    return (tuple([items[k] for k in places]) for places in chosen)


@in_python(itertools.repeat, always=True)
def _repeat(item: Any, times: int | None = None) -> Iterator[Any]:
    return (item for _ in (itertools.count() if times is None else range(times)))


@in_python(itertools.cycle, always=True)
def _cycle(items: Any) -> Iterator[Any]:
    kept = list(items)
    while kept:
        for item in kept:  # noqa: UP028
            yield item


@in_python(itertools.islice, always=True)
def _islice(items: Any, *ends: Any) -> Iterator[Any]:
    start, stop, step = (0, ends[0], 1) if len(ends) == 1 else (ends[0] or 0, ends[1], (*ends, 1)[2] or 1)
    if start < 0 or step < 1 or stop is not None and stop < 0:
        raise ValueError
    if stop == 0:
        return
    for k, item in enumerate(items):
        if k >= start and (k - start) % step == 0:
            yield item
        if stop is not None and k + 1 >= stop:
            return


@in_python(itertools.takewhile, always=True)
def _takewhile(test: Callable[[Any], Any], items: Any) -> Iterator[Any]:
    for item in items:
        if not test(item):
            return
        yield item


@in_python(itertools.dropwhile, always=True)
def _dropwhile(test: Callable[[Any], Any], items: Any) -> Iterator[Any]:
    is_dropping = True
    for item in items:
        if not (is_dropping := is_dropping and bool(test(item))):
            yield item


@in_python(itertools.groupby, always=True)
def _groupby(items: Any, key: Callable[[Any], Any] | None = None) -> Iterator[tuple[Any, Iterator[Any]]]:
    items = list(items)
    keys, start = items if key is None else [key(item) for item in items], 0
    for end in range(1, len(items) + 1):
        if end == len(items) or keys[end] != keys[start]:
            yield keys[start], iter(items[start:end])
            start = end


def _getter(get: Callable[[Any, Any], Any], *names: Any) -> Callable[[Any], Any]:
    return (lambda x: get(x, names[0])) if len(names) == 1 else lambda x: tuple([get(x, name) for name in names])


in_python(operator.itemgetter, always=True)(lambda *keys: _getter(operator.getitem, *keys))
in_python(operator.attrgetter, always=True)(
    lambda *names: _getter(lambda x, name: functools.reduce(getattr, name.split("."), x), *names)
)
in_python()(_getter)


@in_python(str.join)
def _join(separator: str, items: Any) -> str:
    text, is_first = "", True
    for item in items:
        text, is_first = item if is_first else text + separator + item, False
    return text
