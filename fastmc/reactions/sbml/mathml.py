"""From libSBML's trees of MathML to ours."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import libsbml

from ..model.expressions import MAX_DEPTH, Expr, combined, number
from ..model.parsing import compared, piecewise

Lookup = Callable[[str], Expr]
_ONE = number(1)


def _over(x: Expr) -> Expr:
    return Expr("/", _ONE, x)


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio = Expr("/", a, b)
    return Expr("if", Expr("<", ratio, number(0)), Expr("ceil", ratio), Expr("floor", ratio))


def _minus(a: Expr, b: Expr | None = None) -> Expr:
    return Expr("neg", a) if b is None else _flat("+", a, Expr("neg", b))


def _flat(op: str, *args: Expr) -> Expr:
    """Long sums are written as nested pairs. Only the first operand is opened, which keeps the order of rounding."""
    args = tuple(arg for arg in args if (op, arg.op, arg.value) != ("*", "number", 1))
    return combined(op, [*args[0].args, *args[1:]] if args and args[0].op == op else list(args))


def _all(op: str, *args: Expr) -> Expr:
    return functools.reduce(functools.partial(Expr, op), args) if args else number(op == "and")


def _chain(op: str, *args: Expr) -> Expr:
    return _all("and", *[compared(op, a, b) for a, b in zip(args, args[1:], strict=False)])


def _builders() -> dict[int, Callable[..., Expr]]:
    plain = {
        "DIVIDE": "/",
        "POWER": "^",
        "LOGICAL_NOT": "not",
        "FUNCTION_POWER": "^",
        "FUNCTION_LN": "log",
        "FUNCTION_CEILING": "ceil",
    }
    plain |= {f"FUNCTION_{op.upper()}": op for op in ("abs", "exp", "floor", "factorial", "min", "max")}
    named: dict[str, Callable[..., Expr]] = {}
    for op, reciprocal in {
        "sin": "csc",
        "cos": "sec",
        "tan": "cot",
        "sinh": "csch",
        "cosh": "sech",
        "tanh": "coth",
    }.items():
        plain |= {f"FUNCTION_{op.upper()}": op, f"FUNCTION_ARC{op.upper()}": f"a{op}"}
        named[f"FUNCTION_{reciprocal.upper()}"] = functools.partial(lambda op, x: _over(Expr(op, x)), op)
        named[f"FUNCTION_ARC{reciprocal.upper()}"] = functools.partial(lambda op, x: Expr(f"a{op}", _over(x)), op)
    relations = {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">=", "EQ": "==", "NEQ": "!="}
    named |= {name: functools.partial(Expr, op) for name, op in plain.items()}
    named |= {f"RELATIONAL_{name}": functools.partial(_chain, op) for name, op in relations.items()}
    named |= {
        "PLUS": functools.partial(_flat, "+"),
        "TIMES": functools.partial(_flat, "*"),
        "MINUS": _minus,
        "LOGICAL_AND": functools.partial(_all, "and"),
        "LOGICAL_OR": functools.partial(_all, "or"),
        "LOGICAL_XOR": lambda *xs: Expr("%", combined("+", [Expr("!=", x, number(0)) for x in xs]), number(2)),
        "LOGICAL_IMPLIES": lambda a, b: Expr("or", Expr("not", a), b),
        "FUNCTION_LOG": lambda *xs: Expr("/", Expr("log", xs[-1]), Expr("log", xs[0] if len(xs) > 1 else number(10))),
        "FUNCTION_ROOT": lambda *xs: (
            Expr("^", xs[-1], _over(xs[0])) if len(xs) > 1 and xs[0].value != 2 else Expr("sqrt", xs[-1])
        ),
        "FUNCTION_QUOTIENT": _quotient,
        "FUNCTION_REM": lambda a, b: _minus(a, Expr("*", b, _quotient(a, b))),
        "FUNCTION_PIECEWISE": lambda *xs: piecewise(list(xs)),
        "FUNCTION_RATE_OF": functools.partial(Expr, "rateOf"),  # which `rates` replaces
        "NAME_TIME": lambda: Expr("time"),
    }
    constants = {
        "CONSTANT_E": math.e,
        "CONSTANT_PI": math.pi,
        "CONSTANT_TRUE": 1,
        "CONSTANT_FALSE": 0,
        "NAME_AVOGADRO": 6.02214179e23,
    }
    named |= {name: functools.partial(number, value) for name, value in constants.items()}
    return {getattr(libsbml, f"AST_{name}"): build for name, build in named.items()}


_BUILDERS = _builders()
_REFUSED = {libsbml.AST_FUNCTION_DELAY: "delay"}
_CALLS = 100_000  # of function definitions in one expression


class Reader:
    """Function definitions are expanded where they are called."""

    def __init__(self, functions: Mapping[str, Any]) -> None:
        self._functions, self._calls = functions, 0

    def __call__(self, what: str, node: Any, lookup: Lookup) -> Expr:
        self._calls = 0
        try:
            if node is None or not node.isWellFormedASTNode():
                raise ValueError("its math is missing, or an operator has the wrong number of operands")
            return self._tree(node, lookup, 0)
        except ValueError as error:
            raise ValueError(f"in {what}, {error}") from None

    def _tree(self, node: Any, lookup: Lookup, depth: int) -> Expr:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return lookup(node.getName())
        if node.isNumber():
            exact = kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa())
            return number(float(f"{node.getMantissa():.17f}e{node.getExponent()}") if exact else node.getValue())
        if depth > MAX_DEPTH or self._calls > _CALLS:
            raise ValueError(f"math is nested more than {MAX_DEPTH} deep, or its functions call each other without end")
        args = [self._tree(child, lookup, depth + 1) for child in _operands(node)]
        if kind in _BUILDERS:
            return _BUILDERS[kind](*args)
        if kind != libsbml.AST_FUNCTION:
            raise ValueError(f"the function {_REFUSED.get(kind, node.getName())} is not supported")
        definition, self._calls = self._functions.get(node.getName()), self._calls + 1
        if definition is None or definition.getBody() is None or definition.getNumArguments() != len(args):
            raise ValueError(f"no function {node.getName()} of {len(args)} argument(s) is defined")
        if not definition.getBody().isWellFormedASTNode():
            raise ValueError(f"an operator in the function {node.getName()} has the wrong number of operands")
        bound = {definition.getArgument(k).getName(): arg for k, arg in enumerate(args)}
        return self._tree(definition.getBody(), lambda name: bound[name] if name in bound else lookup(name), depth + 1)


def _operands(node: Any) -> list[Any]:
    """libSBML holds a long sum or product as a chain of pairs, which is unwound here without recursion."""
    kind, tail = node.getType(), []
    while (
        kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
        and node.getNumChildren() == 2
        and node.getChild(0).getType() == kind
    ):
        tail.append(node.getChild(1))
        node = node.getChild(0)
    return [node.getChild(k) for k in range(node.getNumChildren())] + tail[::-1]
