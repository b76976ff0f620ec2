"""Numbers that vary from lane to lane, with their true Python types, and Python's operators on them.

The type of a result is found by asking Python, with an example of each operand's type. After `x = 0 if c else 1.5` the
type itself varies, so a number has a flag for each type that it may have. Flags that nothing reads cost nothing.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ...lanes.graph import FLAG, REAL, WORD, Value, apply, sqrt, where
from . import integers
from .flow import Declined, Own, current
from .settings import Setting, as_setting, derived, is_traced

_WHOLE = (int, np.int64, np.longlong, np.int32, np.int16, np.int8, np.uint64, np.uint32, np.uint16, np.uint8)
KINDS: dict[type, str] = {bool: FLAG, np.bool_: FLAG, **dict.fromkeys(_WHOLE, WORD)}
KINDS |= {float: REAL, np.float64: REAL, np.float32: REAL}
CODES = {cls: code for code, cls in enumerate(KINDS)}
Types = dict[type, Value]
_COMPARISONS = (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne)
_BITWISE = {operator.and_: "and", operator.or_: "or", operator.xor: "xor"}


def _operator(op: Callable[[Any, Any], Any], swap: bool = False) -> Callable[[Any, Any], Any]:
    return (lambda a, b: binary(op, b, a)) if swap else lambda a, b: binary(op, a, b)


class Number(Own):
    """`value` has the widest kind among `types`, whose flags say which type each lane has."""

    __slots__ = ("types", "value")
    __array_ufunc__ = None  # so that NumPy's scalars leave their operators to these

    def __init__(self, value: Value, types: Types) -> None:
        self.value, self.types = value, types

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, swap=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, swap=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, swap=True)
    __floordiv__, __rfloordiv__ = _operator(operator.floordiv), _operator(operator.floordiv, swap=True)
    __mod__, __rmod__ = _operator(operator.mod), _operator(operator.mod, swap=True)

    def __bool__(self) -> bool:
        raise Declined("it needs a plain value where it has one that varies during the run")

    __index__ = __bool__


Scalar = Any  # a `Number`, or a known number of one of the `KINDS`


def number(value: Value, cls: type) -> Scalar:
    if value.kind == FLAG and (known := value.graph.known(value.index)) is not None:
        return cls(known)
    return Number(value, {cls: current().yes})


def is_scalar(x: Any) -> bool:
    return type(x) in KINDS or type(x) in (Number, Setting)


def types_of(x: Scalar) -> Types:
    return x.types if type(x) is Number else {x.__class__: current().yes}


def widest(classes: Any) -> str:
    kinds = {KINDS[cls] for cls in classes}
    return REAL if REAL in kinds else WORD if WORD in kinds else FLAG


def kind_of(x: Scalar) -> str:
    return x.value.kind if type(x) is Number else KINDS.get(x.__class__, WORD)


def flag_for(types: Types, wanted: Callable[[type], bool]) -> Value:
    """Which lanes have one of the wanted types."""
    if all(map(wanted, types)):
        return current().yes
    result = current().no
    for cls, guard in types.items():
        if wanted(cls):
            result = result | guard
    return result


def _parameter(x: Any, value: float, kind: str) -> Value:
    """One for each object: equal settings must not share one, or the code would depend on their values."""
    flow = current()
    if type(x) is int and id(x) not in flow.literals:
        return flow.graph.parameter(value, kind)
    key = ("place", x.place, kind) if is_traced(x) else (id(x), kind)
    if key not in flow.memo:
        flow.memo[key] = flow.graph.parameter(value, kind), x
    return flow.memo[key][0]


def real(x: Scalar) -> Value:
    if type(x) is Number:
        return integers.to_real(x.value) if x.value.kind == WORD else x.value.graph.convert(x.value, REAL)
    return _parameter(x, cast(x, float), REAL)


def word(x: Scalar) -> Value:
    """Of a number that has a whole type, in the lanes that matter."""
    if type(x) is Number:
        if x.value.kind == FLAG:
            return integers.within(x.value.graph.convert(x.value, WORD), 0, 1)
        return x.value if x.value.kind == WORD else integers.from_real(x.value)
    value = as_setting(x) if is_traced(x) else int(x)
    if not integers.LOWEST <= value <= integers.HIGHEST:
        raise Declined("it uses an integer of more than 64 bits")
    if type(x) in (int, bool, np.bool_):
        return integers.constant(value)
    return integers.within(_parameter(x, value % 2**64, WORD), value, value)


def flag(x: Scalar) -> Value:
    """Whether it is true."""
    return current().graph.convert(x.value if type(x) is Number else bool(x), FLAG)


def held_as(kind: str, x: Scalar) -> Value:
    """The value in a kind that is at least as wide as its own, with no loss."""
    if kind == REAL and kind_of(x) == WORD and not integers.is_small(word(x), 2**53):
        current().doubt(abs(real(x)) >= 2.0**53)
    return {REAL: real, WORD: word, FLAG: flag}[kind](x)


def narrowed(x: Scalar, allowed: Callable[[type], bool]) -> Scalar:
    """Doubt the lanes whose type is not allowed, and drop those types."""
    current().doubt(flag_for(types_of(x), lambda cls: not allowed(cls)))
    if all(map(allowed, types_of(x))):
        return x
    types = {cls: guard for cls, guard in x.types.items() if allowed(cls)}
    value = {REAL: real, WORD: word, FLAG: flag}[widest(types)](x)
    return number(value, *types) if len(types) == 1 else Number(value, types)


def as_index(x: Any) -> int | Number:
    """What `operator.index` gives."""
    if not is_scalar(x):
        if isinstance(x, Own):
            raise Declined("it uses something other than a number as an index or a count")
        return as_setting(operator.index(x)) if hasattr(x, "__index__") else current().fail()
    x = narrowed(x, lambda cls: KINDS[cls] != REAL and cls is not np.bool_)
    if type(x) is Number:
        return number(word(x), int)
    return x if type(x) is int else as_setting(x)


def single(x: Value) -> Value:
    return apply("single", x)


def finished(value: Value, types: Types) -> Scalar:
    """A result, rounded or checked as each of its types needs."""
    flow = current()
    for cls, guard in types.items():
        if cls is np.float32:
            value = where(guard, single(value), value)
        elif KINDS[cls] == WORD and value.kind == REAL:
            flow.doubt(guard & ~(abs(value) < 2.0**53))
            value = where(guard, value + 0.0, value)  # an int has no negative zero
        if KINDS[cls] == WORD and cls not in (int, np.int64, np.longlong):
            low, high = int(np.iinfo(cls).min), min(int(np.iinfo(cls).max), integers.HIGHEST)
            flow.doubt(guard & _outside(value, low, high))
    return number(value, *types) if len(types) == 1 else Number(value, types)


def _outside(x: Value, low: int, high: int) -> Value:
    if x.kind == REAL:
        return (x < float(low)) | (x > float(high))
    return integers.surely_less(x, integers.constant(low)) | integers.surely_less(integers.constant(high), x)


@cache
def result_type(function: Callable[..., Any], *classes: type) -> type | None:
    """The type that a function gives for those types, or None if it raises."""
    try:
        with np.errstate(all="ignore"):
            result = type(function(*[cls(1) for cls in classes]))
    except TypeError:
        return None
    if result not in KINDS:
        raise Declined(f"it computes with {result.__name__}")
    return result


def outcomes(function: Callable[..., Any], *operands: Scalar) -> Types:
    """The types of the function's result. Lanes in which it raises are doubted."""
    flow = current()
    cases: list[tuple[tuple[type, ...], Value]] = [((), flow.yes)]
    for x in operands:
        cases = [((*classes, cls), both & guard) for classes, both in cases for cls, guard in types_of(x).items()]
    found: dict[Any, Value] = {}
    for classes, guard in cases:
        cls = result_type(function, *classes)
        found[cls] = found.get(cls, flow.no) | guard
    if len(found) == 1:
        found = dict.fromkeys(found, flow.yes)
    flow.doubt(found.pop(None, flow.no))
    return dict.fromkeys(found, flow.yes) if len(found) == 1 else found


def _reals(a: Scalar, b: Scalar) -> list[Value]:
    """As NumPy rounds them: beside a float32, Python's own numbers are float32 too."""
    if not any(np.float32 in types_of(x) for x in (a, b)):
        return [real(a), real(b)]
    narrow = outcomes(operator.add, a, b).get(np.float32, current().no)
    return [where(narrow, single(real(x)), real(x)) for x in (a, b)]


def _may_be_rounded(x: Scalar) -> bool:
    return kind_of(x) == WORD and int in types_of(x) and not integers.is_small(word(x), 2**53)


def _compare(op: Callable[[Any, Any], Any], a: Scalar, b: Scalar) -> Value:
    if REAL in (kind_of(a), kind_of(b)):
        x, y = _reals(a, b)
        for whole, other in ((a, b), (b, a)):  # Python compares an int with a float exactly
            if _may_be_rounded(whole) and (type(other) is Number or abs(other) >= 2.0**53):
                current().doubt((x == y) & (abs(x) >= 2.0**53))
        return op(x, y)
    if op in (operator.eq, operator.ne):
        differ = flag(a) ^ flag(b) if kind_of(a) == kind_of(b) == FLAG else word(a) != word(b)
        return differ if op is operator.ne else ~differ
    x, y = (word(b), word(a)) if op in (operator.gt, operator.le) else (word(a), word(b))
    guards_size = any(type(side) is int and abs(side) >= 2**31 for side in (a, b))  # no new setting will cross it
    less = integers.surely_less(x, y) if guards_size else integers.less(x, y)
    return less if op in (operator.lt, operator.gt) else ~less


def is_literal(x: Scalar) -> bool:
    """Whether code may be specialised to its value."""
    return type(x) is int or (type(x) is float and id(x) in current().literals)


def real_power(base: Scalar, exponent: Scalar) -> Value:
    x = real(base)
    if is_literal(exponent) and exponent == 0.5:
        return where(x == -math.inf, math.inf, sqrt(x + 0.0)) if float in types_of(base) else sqrt(x)
    if is_literal(exponent) and exponent in range(-2, 9) and exponent:
        return x ** int(exponent) if exponent > 0 else 1.0 / x ** -int(exponent)
    return apply("pow", x, real(exponent))


def _power(a: Scalar, b: Scalar, types: Types) -> Scalar:
    flow, whole = current(), flag_for(types, lambda cls: KINDS[cls] != REAL)
    if flow.graph.known(whole.index) is False:
        return finished(real_power(a, b), types)
    if widest(types) != REAL and type(b) is int and 0 <= b <= 64:
        value = integers.constant(1)
        for _ in range(b):
            value = integers.multiply(value, word(a))
        return finished(value, types)
    if widest(types) != REAL and integers.bounds(word(b))[0] >= 0:
        if type(a) is int and a == 2:
            return finished(integers.shift_left(integers.constant(1), word(b)), types)
        return finished(integers.from_real(real_power(a, b)), types)
    negative = whole & (flag(b < 0) if type(b) is not Number else real(b) < 0.0)  # Python then gives a float
    flow.doubt(negative & (~types.get(int, flow.no) | (real(a) == 0.0)))
    types = {cls: guard & ~negative for cls, guard in types.items()}
    types[float] = types.get(float, flow.no) | negative
    return finished(real_power(a, b), {cls: x for cls, x in types.items() if flow.graph.known(x.index) is not False})


def _on_reals(op: Callable[[Any, Any], Any], a: Scalar, b: Scalar) -> Value:
    if op in (operator.truediv, operator.floordiv, operator.mod) and (type(b) is Number or b == 0):
        whole_a, whole_b = (flag_for(types_of(x), lambda cls: KINDS[cls] != REAL) for x in (a, b))
        current().doubt(whole_a & whole_b & ~flag(b))
    x, y = _reals(a, b)
    halving = op is operator.truediv and is_literal(b) and 1e-9 < abs(b) < 1e9 and abs(math.frexp(b)[0]) == 0.5
    return x * (1 / b) if halving else op(x, y)


def _on_words(op: Callable[[Any, Any], Any], x: Value, y: Value, checked: bool) -> Value:
    if op in _BITWISE:
        return integers.bitwise(_BITWISE[op], x, y)
    if op in (operator.floordiv, operator.mod):
        return integers.divide(x, y)[op is operator.mod]
    if op in (operator.lshift, operator.rshift):
        return (integers.shift_left if op is operator.lshift else integers.shift_right)(x, y)
    return {operator.add: integers.add, operator.sub: integers.subtract, operator.mul: integers.multiply}[op](
        x, y, checked
    )


def binary(op: Callable[[Any, Any], Any], a: Scalar, b: Scalar) -> Scalar:
    """One of `operator`'s functions, on numbers of which at least one varies."""
    if op in (*_BITWISE, operator.lshift, operator.rshift):
        a, b = (narrowed(x, lambda cls: KINDS[cls] != REAL) for x in (a, b))
    types = outcomes(op, a, b)
    if op in _COMPARISONS:
        return finished(_compare(op, a, b), types)
    if op is operator.pow:
        return _power(a, b, types)
    if widest(types) == FLAG:  # NumPy's booleans add as `or`, and multiply as `and`
        logical = {operator.add: operator.or_, operator.mul: operator.and_}.get(op, op)
        return finished(logical(flag(a), flag(b)), types)
    if widest(types) == REAL:
        value = _on_reals(op, a, b)
    else:  # NumPy's 64-bit integers wrap round, as words do
        value = _on_words(op, word(a), word(b), not set(types) <= {np.int64, np.longlong})
    if op is operator.add and np.bool_ in types:
        value = where(types[np.bool_], current().graph.convert(flag(a) | flag(b), value.kind), value)
    return finished(value, types)


def _invert(x: Any) -> Any:
    return -1 - x if type(x) is bool else ~x  # which spares a DeprecationWarning


def unary(op: Callable[[Any], Any], x: Number) -> Scalar:
    """`neg`, `pos`, `abs` or `invert`."""
    if op is operator.invert:
        x = narrowed(x, lambda cls: KINDS[cls] != REAL)
    types = outcomes(_invert if op is operator.invert else op, x)
    if widest(types) == FLAG:
        return finished(~flag(x) if op is operator.invert else flag(x), types)
    if widest(types) == REAL:
        return finished(op(real(x)), types)
    value, checked = word(x), int in types
    if op is operator.invert:
        opposite = integers.subtract(integers.constant(-1), value, False)
        value = integers.select(types.get(np.bool_, current().no), integers.bitwise("xor", value, word(1)), opposite)
    elif op is not operator.pos:
        opposite = integers.subtract(integers.constant(0), value, checked)
        value = opposite if op is operator.neg else integers.maximum(value, opposite)
    return finished(value, types)


def cast(x: Scalar, cls: type) -> Scalar:
    """What `cls(x)` gives."""
    if type(x) is not Number:
        try:
            with np.errstate(all="ignore"):
                if type(x) is not Setting:
                    return cls(x)
                return x if x.__class__ is cls else derived(cls, x)
        except (ValueError, OverflowError):
            current().fail()
    if list(x.types) == [cls]:
        return x
    if KINDS[cls] == WORD and x.value.kind == REAL:
        return finished(integers.from_real(apply("trunc", x.value)), {cls: current().yes})
    return finished({REAL: real, WORD: word, FLAG: flag}[KINDS[cls]](x), {cls: current().yes})


def select(condition: Value, a: Scalar, b: Scalar) -> Scalar:
    if (known := condition.graph.known(condition.index)) is not None:
        return a if known else b
    no, first, second = current().no, types_of(a), types_of(b)
    kind = widest(first | second)
    x, y = held_as(kind, a), held_as(kind, b)
    value = integers.select(condition, x, y) if kind == WORD else where(condition, x, y)
    if len(first | second) == 1:
        return number(value, *first)
    return Number(value, {cls: where(condition, first.get(cls, no), second.get(cls, no)) for cls in first | second})


def compare(op: Callable[[Any, Any], Any], a: Scalar, b: Scalar) -> Value:
    """For numbers that may both be known."""
    return _compare(op, a, b) if Number in (type(a), type(b)) else flag(op(a, b))


def least(a: int | Number, b: int | Number) -> Any:
    """Of two ints."""
    if isinstance(a, int) and isinstance(b, int):
        return min(a, b)
    return number(integers.minimum(word(a), word(b)), int)


def greatest(a: int | Number, b: int | Number) -> Any:
    if isinstance(a, int) and isinstance(b, int):
        return max(a, b) if type(a) is type(b) is int else as_setting(max(a, b))
    return number(integers.maximum(word(a), word(b)), int)


def position(index: Any, length: int | Number) -> Any:
    """An index into something of that length, counted from the start."""
    index = as_index(index)
    if isinstance(index, int) and isinstance(length, int):
        current().throw_if(not -length <= index < length, IndexError)
        return index + length if index < 0 else index
    return number(integers.position(word(index), word(length)), int)


def same(a: Any, b: Any) -> bool:
    """Whether two values are sure to be interchangeable."""
    if a is b:
        return True
    if type(a) is Number and type(b) is Number:
        guards = [{cls: guard.index for cls, guard in x.types.items()} for x in (a, b)]
        return a.value.index == b.value.index and guards[0] == guards[1]
    if a.__class__ is int and b.__class__ is int:
        return bool(a == b)
    if type(a) is Setting and type(b) is Setting:
        return a.place == b.place
    if type(a) is not type(b):
        return False
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return (type(a) in KINDS or type(a) in (str, range)) and repr(a) == repr(b)
