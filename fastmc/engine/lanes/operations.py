"""The operations of a graph, each with what the passes need to know of it. One that is not here is an error."""

from enum import Enum, auto
from typing import NamedTuple


class Lanes(Enum):
    """Whether a result may differ between lanes."""

    AS_OPERANDS = auto()
    APART = auto()
    SHARED = auto()


class Operation(NamedTuple):
    arity: int | None  # None if that varies
    cost: int = 1  # roughly, in instructions, unless it stands for a whole routine
    is_slow: bool = False  # to give its result, so that other registers' work could fill the wait
    is_ordered: bool = False  # whether it has its place among the stores
    lanes: Lanes = Lanes.AS_OPERANDS


def _each(names: str, operation: Operation) -> dict[str, Operation]:
    return {name.strip(): operation for name in names.split(",")}


OPERATIONS: dict[str, Operation] = {
    # Leaves: see `graph` and `loops`
    **_each("literal, parameter, input, carried", Operation(0, cost=0)),
    **_each("state, clock, alive", Operation(0)),
    # Instructions
    **_each("neg, fabs, floor, ceil, trunc, rint, convert, bitcast, single", Operation(1)),
    **_each("add, sub, mul, sdiv, copysign, and, or, xor, shl, shr, sar, <, <=, ==, signed <", Operation(2)),
    **_each("fma, select", Operation(3)),
    "sqrt": Operation(1, is_slow=True),
    "div": Operation(2, is_slow=True),
    "first lane": Operation(1, lanes=Lanes.SHARED),
    # Functions that the emitter expands: see `vmath`, `special` and `composite`
    **_each("exp, exp2, expm1, log, log1p, log2, log10, rounded log, cbrt, lgamma, tgamma", Operation(1)),
    **_each("sin, cos, tan, asin, acos, atan, sinh, cosh, tanh, asinh, acosh, atanh", Operation(1)),
    **_each("erf, erfc, ndtr, log_ndtr, ndtri", Operation(1)),
    **_each("pow, mod, fmod, floordiv, atan2, hypot, item", Operation(2)),
    **_each("composite, routine", Operation(None)),
    # Control
    "pick": Operation(1, cost=0),
    "when": Operation(None),
    "loop": Operation(None, cost=8, is_ordered=True),
    "still going": Operation(2),
    "stopped": Operation(2, lanes=Lanes.SHARED),
    # Calls of scalar code
    "libm": Operation(None),
    "apart": Operation(2),
    "call": Operation(None, lanes=Lanes.APART),
    "helper": Operation(None, cost=10, is_ordered=True, lanes=Lanes.APART),
    "recur": Operation(None, is_ordered=True, lanes=Lanes.APART),
    # Memory: see `buffers` and `arena`
    "lookup": Operation(2, cost=8),
    "neighbours": Operation(None, cost=12, is_slow=True),
    "fetch": Operation(3),
    "deposit": Operation(4, is_ordered=True),
    **_each("buffer, arena", Operation(1)),
    "load": Operation(2, is_slow=True, is_ordered=True, lanes=Lanes.APART),
    "store": Operation(4, is_ordered=True),
    "reserve": Operation(3, is_ordered=True, lanes=Lanes.APART),
}
