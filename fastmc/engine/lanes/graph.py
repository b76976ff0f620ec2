"""Expression graphs: what one lane computes, written with the operators of `Value` objects."""

from __future__ import annotations

import itertools
import linecache
import math
import numbers
import operator
import struct
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .cpu import has_fma

REAL, WORD, FLAG = "d", "Q", "?"  # float64, uint64 and bool, spelt as `struct` does
MANY = "*"  # a node with several results, which "pick" nodes read
MEMORY = "m"  # the contents of a buffer at one moment: see `buffers`
SERIALISED = ("buffer", "store", "reserve", "matrix")  # their details begin with a serial, but not in a `Routine`


class Node(NamedTuple):
    op: str  # a key of `operations.OPERATIONS`
    kind: str
    operands: tuple[int, ...]  # the indices of earlier nodes
    detail: Any

    def stands_for(self, op: str, detail: Any) -> bool:
        """Whether it is that leaf, such as the literal 1 or the state's row 3."""
        return self.op == op and self.detail == detail


class Line(NamedTuple):
    """Of the user's source."""

    file: str
    number: int

    @property
    def text(self) -> str:
        return linecache.getline(self.file, self.number).strip()

    def __str__(self) -> str:
        return f"{self.file}, line {self.number}" + f" (`{self.text}`)" * bool(self.text)


class Graph:
    """Nodes in the order of their making, each made once. Equal node lists compile to the same code."""

    def __init__(self, control: Any = None) -> None:
        self.nodes: list[Node] = []
        self.lines: list[Line | None] = []  # at which each was first made. They have no part in a node's identity
        self.line: Line | None = None
        self.control = control  # the run's `Control`, which scalar code polls
        self.keep: list[Any] = [control]  # owners of the addresses among the parameters
        self.bounds: dict[int, tuple[int, int]] = {}  # of whole numbers: see `integers`
        self.serials = itertools.count()  # tell apart the nodes that must not be shared, such as loops
        self._known: dict[tuple[str, str, tuple[int, ...], Any], int] = {}
        self._parameters: list[Any] = []
        self._kinds: list[str] = []

    def add(self, op: str, kind: str, operands: tuple[int, ...] = (), detail: Any = None) -> Value:
        index = self._known.get((op, kind, operands, detail))
        if index is None:
            node = Node(op, kind, operands, detail)
            index = self._known[node] = len(self.nodes)
            self.nodes.append(node)
            self.lines.append(self.line)
        return Value(self, index, kind)

    def copy(self, node: Node, operands: Sequence[Value]) -> Value:
        """A node of a `Routine`, made again here on those operands. One that must not be shared gets a serial."""
        detail = (next(self.serials), *node.detail) if node.op in SERIALISED else node.detail
        return self.add(node.op, node.kind, tuple(value.index for value in operands), detail)

    def known(self, index: int) -> bool | None:
        """The value of a flag, if it is a literal."""
        return self.nodes[index].detail if self.nodes[index].op == "literal" else None

    def folded(self, op: str, a: int, b: int) -> Value | None:
        """An operation on flags that needs no node, as one is a literal. Code for an absent feature thus vanishes."""
        a, b = (b, a) if self.known(b) is None else (a, b)
        if (literal := self.known(b)) is None:
            return None
        if op == "xor" and literal and self.known(a) is None:
            is_negation = self.nodes[a].op == "xor" and self.nodes[a].operands[1] == b
            return Value(self, self.nodes[a].operands[0], FLAG) if is_negation else None
        if op == "xor" and literal:
            return self.convert(not self.known(a), FLAG)
        return Value(self, a if op == "xor" or literal == (op == "and") else b, FLAG)

    def state(self, row: int, kind: str = REAL) -> Value:
        """A value that the lane carries from step to step."""
        return self.add("state", kind, (), row)

    def input(self, row: int, kind: str = REAL) -> Value:
        """A value that is new for each lane and step."""
        return self.add("input", kind, (), row)

    def clock(self, column: int, kind: str = REAL) -> Value:
        """A value that is new for each step and common to all lanes."""
        return self.add("clock", kind, (), column)

    def reserve(self, values: Sequence[Any], kind: str) -> int:
        """Store adjacent parameters and return the slot of the first."""
        self._parameters += values
        self._kinds += [kind] * len(values)
        return len(self._kinds) - len(values)

    def parameter(self, value: Any, kind: str = REAL) -> Value:
        """A number read at run time, so that changing it compiles nothing."""
        return self.add("parameter", kind, (), self.reserve([value], kind))

    def reserved(self, slot: int) -> tuple[Any, str]:
        """The value and kind of a parameter."""
        return self._parameters[slot], self._kinds[slot]

    def parameters(self) -> np.ndarray:
        return np.frombuffer(bytearray(struct.pack("".join(self._kinds) + WORD, *self._parameters, 0)))

    def convert(self, value: Any, kind: str) -> Value:
        """`value` as a node of that kind. A number becomes a literal."""
        if type(value) is Value:
            if value.kind == kind:
                return value
            return value != 0 if kind == FLAG else self.add("convert", kind, (value.index,))
        if kind != REAL:
            return self.add("literal", kind, (), bool(value) if kind == FLAG else int(value) % 2**64)
        return self.add("literal", REAL, (), float(value).hex())  # tells -0.0 from 0.0, and makes NaN equal to itself


def _kind(value: Any) -> str:
    return value.kind if type(value) is Value else FLAG if isinstance(value, bool | np.bool_) else REAL


def _common_kind(*values: Any) -> str:
    kinds = {_kind(value) for value in values}
    return WORD if WORD in kinds else FLAG if kinds == {FLAG} else REAL


def apply(op: str, *operands: Any, kind: str = REAL, result: str | None = None, detail: Any = None) -> Value:
    """The node `op(*operands)`, after converting the operands to `kind`."""
    for operand in operands:
        if type(operand) is Value:
            graph = operand.graph
            return graph.add(op, result or kind, tuple([graph.convert(x, kind).index for x in operands]), detail)
    raise TypeError(f"{op} needs a lane value")


_SCALARS = (float, int, np.bool_, numbers.Real)


def _binary(op: str, *, swap: bool = False, result: str | None = None, bitwise: bool = False) -> Any:
    def method(self: Value, other: Any) -> Any:
        if type(other) is not Value:
            if not isinstance(other, _SCALARS):
                return NotImplemented
        elif self.kind == other.kind == (WORD if bitwise else REAL):  # the usual case, with nothing to convert
            operands = (other.index, self.index) if swap else (self.index, other.index)
            return self.graph.add(op, result or self.kind, operands)
        if bitwise:
            kind = _common_kind(self, other)
            if kind == REAL:
                raise TypeError("floats have no bit arithmetic")
        else:
            kind = WORD if self.kind == WORD or (type(other) is Value and other.kind == WORD) else REAL
        a, b = self.graph.convert(self, kind).index, self.graph.convert(other, kind).index
        if kind == FLAG and (folded := self.graph.folded(op, a, b)) is not None:
            return folded
        return self.graph.add(op, result or kind, (b, a) if swap else (a, b))

    return method


class Value:
    """One number in every lane. Python's operators on it add nodes to its graph."""

    __slots__ = ("graph", "index", "kind")
    __array_ufunc__: ClassVar[Any]  # both are set by `arrays`
    __array_function__: ClassVar[Any]
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, graph: Graph, index: int, kind: str) -> None:
        self.graph, self.index, self.kind = graph, index, kind

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    _divide, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __mod__, __rmod__ = _binary("mod"), _binary("mod", swap=True)
    __floordiv__, __rfloordiv__ = _binary("floordiv"), _binary("floordiv", swap=True)
    _power, __rpow__ = _binary("pow"), _binary("pow", swap=True)
    __and__ = __rand__ = _binary("and", bitwise=True)
    __or__ = __ror__ = _binary("or", bitwise=True)
    __xor__ = __rxor__ = _binary("xor", bitwise=True)
    __lshift__, __rshift__ = _binary("shl", bitwise=True), _binary("shr", bitwise=True)
    __lt__, __gt__ = _binary("<", result=FLAG), _binary("<", result=FLAG, swap=True)
    __le__, __ge__ = _binary("<=", result=FLAG), _binary("<=", result=FLAG, swap=True)
    _equal = _binary("==", result=FLAG)

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return np.equal(self, other)  # type: ignore[call-overload]
        return self._equal(other)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, int | float) and 1e-300 < abs(other) < 1e300 and abs(math.frexp(other)[0]) == 0.5:
            return self * (1 / other)  # exact for a power of two, and far cheaper
        return self._divide(other)

    def __pow__(self, other: Any) -> Any:
        if type(other) is Value or not isinstance(other, _SCALARS):
            return self._power(other)
        exponent = float(other)
        if exponent == 0.5:
            return sqrt(self)
        if not (exponent.is_integer() and (1 <= exponent <= 8 or exponent == -1)):
            return self._power(exponent)
        if exponent < 2:
            return +self if exponent > 0 else 1 / self
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root

    def __pos__(self) -> Value:
        return self.graph.convert(self, REAL)

    def __neg__(self) -> Value:
        return apply("neg", self)

    def __abs__(self) -> Value:
        return apply("fabs", self)

    def __invert__(self) -> Value:
        return self ^ (True if self.kind == FLAG else -1)

    def __bool__(self) -> bool:
        raise TypeError("a lane value has no single truth value; use where()")


def sqrt(x: Value) -> Value:
    return apply("sqrt", x)


def floor(x: Value) -> Value:
    return apply("floor", x)


def fma(x: Any, y: Any, z: Any) -> Value:
    """x·y + z, in one instruction where there is one. See `vmath.exact_fma` for one that is sure to round once."""
    return apply("fma", x, y, z) if has_fma() else apply("add", x * y, z)


def copysign(x: Any, y: Any) -> Value:
    return apply("copysign", x, y)


def to_bits(x: Value) -> Value:
    return apply("bitcast", x, result=WORD)


def from_bits(word: Value) -> Value:
    return apply("bitcast", word, kind=WORD, result=REAL)


def libm(name: str, *operands: Any) -> Value:
    """A function of the C maths library, called one lane at a time."""
    return apply("libm", *operands, detail=name)


def isfinite(*values: Value) -> Value:
    return reduce(Value.__and__, [abs(value) < math.inf for value in values])


def not_finite(values: Sequence[Value]) -> Value:
    """Whether any is infinite or NaN, for one instruction each."""
    if len(values) == 1:
        return ~(abs(values[0]) < math.inf)
    probe: Any = 0.0
    for value in values:
        probe = fma(value, 0.0, probe)
    return probe != probe


def any_of(flags: Sequence[Any]) -> Any:
    return reduce(operator.or_, flags)


def dot(a: Sequence[Any], b: Sequence[Any], total: Any = 0.0) -> Value:
    """total + Σ a·b."""
    for x, y in zip(a, b, strict=True):
        total = fma(x, y, total)
    return total


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    if type(condition) is not Value:
        return then if condition else otherwise
    graph, kind = condition.graph, _common_kind(then, otherwise)
    a, b = graph.convert(then, kind), graph.convert(otherwise, kind)
    if condition.kind == FLAG and (literal := graph.known(condition.index)) is not None:
        return a if literal else b
    condition = graph.convert(condition, FLAG)
    if a.index == b.index:
        return a
    if kind == FLAG and (known := graph.known(a.index)) is not None:
        return condition | b if known else ~condition & b
    if kind == FLAG and (known := graph.known(b.index)) is not None:
        return ~condition | a if known else condition & a
    return graph.add("select", kind, (condition.index, a.index, b.index))


def at_least(x: Any, low: Any) -> Value:
    """The larger of the two, or NaN if `x` is."""
    return where(x < low, low, x)


def at_most(x: Any, high: Any) -> Value:
    """The smaller of the two, or NaN if `x` is."""
    return where(x > high, high, x)


def picks(many: Value, kinds: Sequence[str]) -> list[Value]:
    """The results of a node that has several."""
    return [many.graph.add("pick", kind, (many.index,), k) for k, kind in enumerate(kinds)]


def when(condition: Value, then: Sequence[Any], otherwise: Sequence[Any], rare: bool = True) -> list[Value]:
    """`where` with a branch: work that only `then` needs is skipped unless some lane takes it."""
    graph = condition.graph
    kinds = [_common_kind(a, b) for a, b in zip(then, otherwise, strict=True)]
    operands = [graph.convert(x, kind).index for side in (otherwise, then) for x, kind in zip(side, kinds, strict=True)]
    return picks(graph.add("when", MANY, (condition.index, *operands), rare), kinds)


def zero(graph: Graph, kind: str) -> Value:
    return graph.convert(0, kind)


def lookup(table: np.ndarray, index: Value) -> Value:
    """An entry of a contiguous float64 or uint64 array. An index past the end reads the last entry."""
    last = index.graph.parameter(table.size - 1, WORD)
    return entry(address_of(index.graph, table), at_most(index, last), REAL if table.dtype.kind == "f" else WORD)


def item(table: np.ndarray, place: Value) -> Value:
    """An entry of a float64 array, at a whole float that cannot be out of range in any lane."""
    return place.graph.add("item", REAL, (address_of(place.graph, table).index, place.index))


def address_of(graph: Graph, table: np.ndarray) -> Value:
    graph.keep.append(table)
    return graph.parameter(table.ctypes.data, WORD)


def entry(address: Value, index: Value, kind: str = REAL) -> Value:
    """`lookup` for an index that cannot be out of range in any lane. The address is the same in all."""
    return index.graph.add("lookup", kind, (address.index, index.index))


def neighbours(table: Callable[[], np.ndarray], index: Value) -> list[Value]:
    """Two adjacent floats of a table that is the same in every run. The index cannot be out of range in any lane."""
    return picks(index.graph.add("neighbours", MANY, (index.index,), table), REAL * 2)


def pair_at(address: Value, index: Value) -> list[Value]:
    """Like `neighbours`, for a table at an address."""
    return picks(index.graph.add("neighbours", MANY, (index.index, address.index)), REAL * 2)


def fetch(source: Value, target: Value, index: Value) -> Value:
    """An entry of an array at each lane's own address. Its derivative is to go in the same place of `target`."""
    return index.graph.add("fetch", REAL, (source.index, target.index, index.index))


def deposit(earlier: Value, target: Value, index: Value, value: Value) -> Value:
    """Write an entry of an array at each lane's own address. It happens only if the word that this gives is used."""
    return index.graph.add("deposit", WORD, (earlier.index, target.index, index.index, value.index))


def first_lane(value: Value) -> Value:
    """For a value that is known to be the same in all lanes."""
    return value.graph.add("first lane", value.kind, (value.index,))


def apart(function: Callable[[Value], Value], active: Value, word: Value) -> Value:
    """A long function from a word to a float, which is compiled once and called for each active lane."""
    return word.graph.add("apart", REAL, (active.index, word.index), function)


def small_real(word: Value) -> Value:
    """A word below 2⁵² as a float. Few CPUs can convert vectors of words in general."""
    return from_bits(word | 0x4330000000000000) - 2.0**52


def small_word(x: Value) -> Value:
    """A whole number within ±2⁵¹ as a word."""
    return to_bits(x + 1.5 * 2.0**52) - 0x4338000000000000


def call(address: int, context: Sequence[int], active: Value, inputs: Sequence[Value], kinds: str) -> list[Value]:
    """Call scalar code once for each active lane, as `f(inputs, outputs, stride, context)`. Other lanes get zeros."""
    graph = active.graph
    slot = graph.reserve([address, *context], WORD)
    return picks(graph.add("call", MANY, (active.index, *[value.index for value in inputs]), (slot, kinds)), kinds)
