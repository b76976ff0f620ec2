"""Expression trees, and their values on arrays of numbers or on lane values."""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...engine.storage.encoding import storable

MAX_DEPTH, MAX_SIZE = 150, 200_000
Leaf = tuple[str, int]  # its kind and its index
TIME = ("time", 0)
COMPARISONS = ("<", "<=", "==", "!=")


def _truth(x: Any) -> Any:
    return np.not_equal(x, 0)


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *xs: np.where(test(*xs), 1.0, 0.0)


def _folded(step: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *xs: functools.reduce(step, xs)


def _factorial(x: Any) -> Any:
    from scipy.special import gamma

    return gamma(x + 1)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": _folded(operator.add), "*": _folded(operator.mul), "neg": operator.neg, "/": np.divide, "^": np.power,
    "%": np.mod, "//": np.floor_divide, "min": _folded(np.minimum), "max": _folded(np.maximum),
    "abs": np.abs, "round": np.rint,
    "<": _as_number(np.less), "<=": _as_number(np.less_equal), "==": _as_number(np.equal),
    "!=": _as_number(np.not_equal), "not": _as_number(np.logical_not), "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or), "if": lambda test, a, b: np.where(_truth(test), a, b), "factorial": _factorial,
    **{name: getattr(np, name) for name in "exp log log2 log10 sqrt floor ceil sin cos tan sinh cosh tanh".split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in "sin cos tan sinh cosh tanh".split()},
}  # fmt: skip


@storable(
    "Expr",
    lambda tree: {"op": tree.op, "args": list(tree.args), "value": tree.value},
    lambda fields: Expr(fields["op"], *fields["args"], value=fields["value"]),
)
class Expr:
    """An operation on `args`, or a leaf: "number", "name" (not yet resolved), "species", "parameter" or "time".

    The operation "table" has its `Table` as its `value`.
    `reads` holds the (kind, value) of each leaf other than a number. Subtrees may be shared.
    """

    __slots__ = ("args", "depth", "op", "reads", "size", "value")

    def __init__(self, op: str, *args: "Expr", value: Any = 0) -> None:
        self.op, self.args, self.value = op, args, value
        self.depth: int = 1 + max([arg.depth for arg in args], default=0)
        self.size: int = 1 + sum([arg.size for arg in args])
        own = frozenset() if args or op == "number" else frozenset([(op, value)])
        self.reads: frozenset[tuple[str, Any]] = own.union(*[arg.reads for arg in args])
        if self.depth > MAX_DEPTH or self.size > MAX_SIZE:
            raise ValueError(f"an expression may be nested {MAX_DEPTH} deep and have {MAX_SIZE:,} terms, at most")

    @property
    def timed(self) -> bool:
        return TIME in self.reads

    def indices(self, kind: str) -> list[int]:
        """The species or the parameters that it reads."""
        return sorted(index for what, index in self.reads if what == kind)

    def rewritten(self, change: Callable[["Expr"], "Expr"]) -> "Expr":
        """The tree with `change` applied to each node, leaves first."""
        done: dict[int, Expr] = {}

        def visit(node: Expr) -> Expr:
            if id(node) not in done:
                done[id(node)] = change(Expr(node.op, *map(visit, node.args), value=node.value) if node.args else node)
            return done[id(node)]

        return visit(self)

    def walk(self) -> Iterable["Expr"]:
        """Each distinct node."""
        seen, pending = {id(self)}, [self]
        while pending:
            yield (node := pending.pop())
            pending += [arg for arg in node.args if id(arg) not in seen and not seen.add(id(arg))]  # type: ignore[func-returns-value]


def number(value: float) -> Expr:
    return Expr("number", value=float(value))


def combined(op: str, terms: list[Expr]) -> Expr:
    """A sum or a product of any number of terms."""
    return terms[0] if len(terms) == 1 else Expr(op, *terms) if terms else number(op == "*")


def small_power(node: Expr) -> int | None:
    """The exponent of a power that is worked out by multiplying, so that it is exact for counts."""
    exponent = node.args[1] if node.op == "^" else None
    return int(exponent.value) if exponent and exponent.op == "number" and exponent.value in range(1, 9) else None


class Scope:
    """Evaluates trees at one time and state. `constant` turns a tree's number into what the arithmetic wants."""

    def __init__(self, t: Any, species: Any, parameters: Any, constant: Callable[[float], Any] = np.float64) -> None:
        self._leaves = {"time": [t], "species": species, "parameter": parameters}
        self._constant = constant
        self._known: dict[int, tuple[Expr, Any]] = {}

    def __call__(self, node: Expr) -> Any:
        if not node.args:
            return self._constant(node.value) if node.op == "number" else self._leaves[node.op][node.value]
        if id(node) not in self._known:
            if power := small_power(node):
                value = OPERATIONS["*"](*[self(node.args[0])] * power)
            else:
                value = (node.value._value if node.op == "table" else OPERATIONS[node.op])(*map(self, node.args))
            self._known[id(node)] = node, value
        return self._known[id(node)][1]

    def holds(self, node: Expr) -> Any:
        return _truth(self(node))


def degree(node: Expr) -> float:
    """About how many times faster than any count its value changes, relatively: the order, for mass action."""
    if not node.args or not node.indices("species"):
        return float(node.op == "species")
    inner = [degree(arg) for arg in node.args]
    if node.op == "^":
        return inner[0] * abs(node.args[1].value) if node.args[1].op == "number" else 4 * max(inner)
    return sum(inner) if node.op == "*" else max(inner)


_BINDING = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(COMPARISONS, 4),
    "+": 5,
    "*": 6,
    "/": 6,
    "%": 6,
    "//": 6,
    "neg": 7,
    "^": 8,
}


def text(node: Expr, name_of: Callable[[Expr], str], around: float = 0) -> str:
    """The tree as it would be typed."""
    binding = _BINDING.get(node.op, 9)
    if node.op == "number":
        typed = repr(node.value).removesuffix(".0")
        binding = 7 if math.copysign(1, node.value) < 0 else 9
    elif not node.args or node.op == "table":
        typed = name_of(node)
    elif binding == 9:
        typed = f"{node.op}({', '.join(text(arg, name_of) for arg in node.args)})"
    elif len(node.args) == 1:
        typed = ("-" if node.op == "neg" else "not ") + text(node.args[0], name_of, binding)
    else:
        typed = text(node.args[0], name_of, binding + 0.5 * (node.op in ("^", *COMPARISONS)))
        for arg in node.args[1:]:
            sign, shown = (" - ", arg.args[0]) if (node.op, arg.op) == ("+", "neg") else (f" {node.op} ", arg)
            typed += sign.replace(" ^ ", "^") + text(shown, name_of, binding + 0.5)
    return f"({typed})" if binding < around else typed
