"""The operations of a graph, each with what the passes need to know of it. One that is not here is an error."""

from enum import Enum, auto
from typing import NamedTuple


class Lanes(Enum):
    """Whether a result may differ between lanes."""

    AS_OPERANDS = auto()
    APART = auto()
    SHARED = auto()


class Lowering(Enum):
    """How it becomes machine code."""

    LEAF = auto()  # whoever makes the function or the loop gives its value
    INSTRUCTION = auto()
    FORMULA = auto()  # a routine is written in its place: see `costs.expansion`
    REGION = auto()  # see `regions`
    OWN = auto()  # by the emitter's method of that name


class Derivative(Enum):
    RULE = auto()  # see `derivatives.rules`
    FLAT = auto()  # it passes nothing back
    MOVES = auto()  # it only chooses, keeps or carries values, which the sweeps themselves follow
    NONE = auto()  # a function that has it cannot be differentiated


class Operation(NamedTuple):
    arity: int | None  # None if that varies
    lowering: Lowering
    derivative: Derivative
    cost: int = 1  # roughly, in instructions, unless it stands for a whole routine
    is_slow: bool = False  # to give its result, so that other registers' work could fill the wait
    is_ordered: bool = False  # whether it has its place among the stores
    lanes: Lanes = Lanes.AS_OPERANDS


_LEAF, _INSTRUCTION, _FORMULA, _REGION, _OWN = Lowering
_RULE, _FLAT, _MOVES, _NONE = Derivative

_TABLE = {
    # Leaves: see `graph` and `loops`
    "literal, parameter, input": Operation(0, _LEAF, _FLAT, cost=0),
    "carried": Operation(0, _LEAF, _MOVES, cost=0),
    "state, clock, alive": Operation(0, _LEAF, _FLAT),
    # Instructions
    "neg, fabs, single": Operation(1, _INSTRUCTION, _RULE),
    "floor, ceil, trunc, rint, convert": Operation(1, _INSTRUCTION, _FLAT),
    "bitcast": Operation(1, _INSTRUCTION, _MOVES),
    "add, sub, mul, copysign": Operation(2, _INSTRUCTION, _RULE),
    "sdiv, and, or, xor, shl, shr, sar, <, <=, ==, signed <": Operation(2, _INSTRUCTION, _FLAT),
    "fma": Operation(3, _INSTRUCTION, _RULE),
    "sqrt": Operation(1, _INSTRUCTION, _RULE, is_slow=True),
    "div": Operation(2, _INSTRUCTION, _RULE, is_slow=True),
    "select": Operation(3, _OWN, _MOVES),
    "first lane": Operation(1, _OWN, _NONE, lanes=Lanes.SHARED),
    # Functions: see `vmath`, `special` and `composite`
    "exp, exp2, expm1, log, log1p, log2, log10, rounded log, cbrt, lgamma, tgamma": Operation(1, _FORMULA, _RULE),
    "sin, cos, tan, asin, acos, atan, sinh, cosh, tanh, asinh, acosh, atanh": Operation(1, _FORMULA, _RULE),
    "erf, erfc, ndtr, log_ndtr, ndtri": Operation(1, _FORMULA, _RULE),
    "pow, mod, fmod, atan2, hypot, betaln": Operation(2, _FORMULA, _RULE),
    "floordiv, item": Operation(2, _FORMULA, _FLAT),
    "composite, routine": Operation(None, _FORMULA, _NONE),
    # Control
    "pick": Operation(1, _OWN, _MOVES, cost=0),
    "when": Operation(None, _REGION, _MOVES),
    "loop": Operation(None, _REGION, _MOVES, cost=8, is_ordered=True),
    "still going": Operation(2, _OWN, _FLAT),
    "stopped": Operation(2, _OWN, _FLAT, lanes=Lanes.SHARED),
    # Calls of scalar code
    "libm": Operation(None, _OWN, _NONE),
    "scipy": Operation(None, _OWN, _RULE, cost=10),
    "apart": Operation(2, _OWN, _FLAT),
    "call": Operation(None, _OWN, _NONE, lanes=Lanes.APART),
    "helper": Operation(None, _OWN, _NONE, cost=10, is_ordered=True, lanes=Lanes.APART),
    "recur": Operation(None, _OWN, _NONE, is_ordered=True, lanes=Lanes.APART),
    # Memory: see `buffers`, `arena` and `matrices`
    "lookup": Operation(2, _OWN, _FLAT, cost=8),
    "neighbours": Operation(None, _OWN, _FLAT, cost=12, is_slow=True),
    "fetch": Operation(3, _OWN, _MOVES),
    "deposit": Operation(4, _OWN, _NONE, is_ordered=True),
    "buffer": Operation(1, _OWN, _MOVES),
    "arena": Operation(1, _OWN, _NONE),
    "load": Operation(2, _OWN, _MOVES, is_slow=True, is_ordered=True, lanes=Lanes.APART),
    "store": Operation(4, _OWN, _MOVES, is_ordered=True),
    "matrix": Operation(None, _OWN, _MOVES, cost=20, is_ordered=True),
    "reserve": Operation(3, _OWN, _MOVES, is_ordered=True, lanes=Lanes.APART),
}
OPERATIONS = {name: operation for names, operation in _TABLE.items() for name in names.split(", ")}
