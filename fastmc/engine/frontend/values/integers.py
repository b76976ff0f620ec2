"""Python's integer arithmetic on signed 64-bit words.

Each word has bounds, which hold in every lane, even one that computes garbage. They spare most checks: of overflow, of
an index, of whether a float holds the number exactly.
"""

from ...lanes.graph import REAL, WORD, Value, apply, floor, fma, from_bits, small_real, small_word, when, where
from .flow import current

LOWEST, HIGHEST = -(2**63), 2**63 - 1
_SMALL = 2**51  # below this, floats hold whole numbers and convert cheaply


def bounds(x: Value) -> tuple[int, int]:
    op, _, _, detail = x.graph.nodes[x.index]
    if op == "literal":
        value = detail - 2**64 * (detail > HIGHEST)
        return value, value
    return x.graph.bounds.get(x.index, (LOWEST, HIGHEST))


def within(x: Value, low: int, high: int) -> Value:
    """Note that `x` lies in that range, unless the range overflows."""
    if low >= LOWEST and high <= HIGHEST:
        known = bounds(x)
        x.graph.bounds[x.index] = max(low, known[0]), min(max(low, high), known[1])
    return x


def is_small(x: Value, limit: int = _SMALL) -> bool:
    low, high = bounds(x)
    return -limit < low and high < limit


def literal(x: Value) -> int | None:
    return bounds(x)[0] if x.graph.nodes[x.index].op == "literal" else None


def constant(value: int) -> Value:
    return current().graph.convert(value, WORD)


def less(a: Value, b: Value) -> Value:
    return apply("signed <", a, b, kind=WORD, result="?")


def surely_less(a: Value, b: Value) -> Value:
    """`less`, as a literal where the bounds decide it."""
    if bounds(a)[1] < bounds(b)[0]:
        return current().yes
    return current().no if bounds(a)[0] >= bounds(b)[1] else less(a, b)


def select(condition: Value, a: Value, b: Value) -> Value:
    return within(where(condition, a, b), min(bounds(a)[0], bounds(b)[0]), max(bounds(a)[1], bounds(b)[1]))


def minimum(a: Value, b: Value) -> Value:
    return within(select(surely_less(b, a), b, a), LOWEST, min(bounds(a)[1], bounds(b)[1]))


def maximum(a: Value, b: Value) -> Value:
    return within(select(surely_less(a, b), b, a), max(bounds(a)[0], bounds(b)[0]), HIGHEST)


def to_real(x: Value) -> Value:
    if (source := current().memo.get(("real", x.index))) is not None:
        return source
    if not is_small(x):
        return x.graph.convert(x, REAL)
    return small_real(x) if bounds(x)[0] >= 0 else from_bits(x + 0x4338000000000000) - 1.5 * 2.0**52


def from_real(x: Value) -> Value:
    """Of a float that is a whole number."""
    fits = abs(x) < float(_SMALL)
    current().doubt(~fits)
    x = where(fits, x, 0.0)
    result = within(small_word(x), 1 - _SMALL, _SMALL - 1)
    current().memo["real", result.index] = x + 0.0
    return result


def add(a: Value, b: Value, checked: bool = True) -> Value:
    if literal(a) == 0 or literal(b) == 0:
        return b if literal(a) == 0 else a
    result, low, high = a + b, bounds(a)[0] + bounds(b)[0], bounds(a)[1] + bounds(b)[1]
    if checked and (low < LOWEST or high > HIGHEST):
        current().doubt(less(result, a) ^ surely_less(b, constant(0)))
    return within(result, low, high)


def subtract(a: Value, b: Value, checked: bool = True) -> Value:
    result, low, high = a - b, bounds(a)[0] - bounds(b)[1], bounds(a)[1] - bounds(b)[0]
    if checked and (low < LOWEST or high > HIGHEST):
        current().doubt(less(a, result) ^ surely_less(b, constant(0)))
    return within(result, low, high)


def multiply(a: Value, b: Value, checked: bool = True) -> Value:
    if literal(a) == 1 or literal(b) == 1:
        return b if literal(a) == 1 else a
    corners = [x * y for x in bounds(a) for y in bounds(b)]
    if checked and (min(corners) < LOWEST or max(corners) > HIGHEST):
        current().doubt(abs(to_real(a) * to_real(b)) > 9.2e18)
    if all(bounds(x)[0] >= 0 and bounds(x)[1] < 2**32 for x in (a, b)):  # which makes the product one instruction
        a, b = a & 2**32 - 1, b & 2**32 - 1
    return within(a * b, min(corners), max(corners))


def divide(a: Value, b: Value) -> tuple[Value, Value]:
    """The floor of the quotient, and the remainder, which has the sign of `b`."""
    divisor, zero = literal(b), constant(0)
    if divisor is not None and divisor > 0 and divisor & (divisor - 1) == 0:
        return shift_right(a, constant(divisor.bit_length() - 1)), within(a & divisor - 1, 0, divisor - 1)
    if bounds(b)[0] <= 0:
        bad = (b == 0) | (b == -1) & (a == LOWEST)
        current().doubt(True if divisor == 0 else bad)
        b = select(bad, constant(1), b)
    x, y = to_real(a), to_real(b)
    whole = floor(x / y)
    quotient, rest = small_word(whole), small_word(fma(-whole, y, x))
    is_one_path = current().arena is not None  # no CPU divides vectors of words, but each divides one quickly
    if is_one_path or not (is_small(a) and is_small(b)):
        truncated = apply("sdiv", a, b, kind=WORD)
        left = a - truncated * b
        over = (left != 0) & less(left ^ b, zero)
        exact = [where(over, truncated - 1, truncated), where(over, left + b, left)]
        is_large = (abs(x) >= float(_SMALL)) | (abs(y) >= float(_SMALL))
        quotient, rest = exact if is_one_path else when(is_large, exact, [quotient, rest])
    (low, high), (least, most) = bounds(a), bounds(b)
    corners = [x // y for x in (low, high) for y in (least, most)] if least > 0 else [low, high, -low, -high]
    return within(quotient, min(corners), max(corners)), within(rest, min(least + 1, 0), max(most - 1, 0))


def _shift_count(count: Value) -> Value:
    current().doubt(surely_less(count, constant(0)))
    return minimum(maximum(count, constant(0)), constant(63))


def shift_right(a: Value, count: Value) -> Value:
    count = _shift_count(count)
    corners = [x >> n for x in bounds(a) for n in bounds(count)]
    return within(apply("shr" if bounds(a)[0] >= 0 else "sar", a, count, kind=WORD), min(corners), max(corners))


def shift_left(a: Value, count: Value) -> Value:
    current().doubt(surely_less(constant(63), count))
    count = _shift_count(count)
    result, corners = a << count, [x << n for x in bounds(a) for n in bounds(count)]
    if min(corners) < LOWEST or max(corners) > HIGHEST:
        current().doubt(apply("sar", result, count, kind=WORD) != a)
    return within(result, min(corners), max(corners))


def bitwise(op: str, a: Value, b: Value) -> Value:
    result, highs = apply(op, a, b, kind=WORD), [bounds(x)[1] for x in (a, b) if bounds(x)[0] >= 0]
    if op == "and" and highs:
        return within(result, 0, min(highs))
    return within(result, 0, 2 ** max(highs).bit_length() - 1) if len(highs) == 2 else result


def position(index: Value, length: Value) -> Value:
    """An index as Python reads it, counted from the start. One out of range is doubted, and gives 0."""
    zero, last = constant(0), max(bounds(length)[1] - 1, 0)
    if bounds(index)[0] < 0:
        inside = -bounds(length)[0] <= bounds(index)[0] and bounds(index)[1] < bounds(length)[0]
        index = where(less(index, zero), index + length, index)
        if inside:
            return within(index, 0, last)
    outside = surely_less(index, zero) | ~surely_less(index, length)
    current().throw_if(outside, IndexError)
    return within(where(outside, zero, index), 0, last)
