"""Reading equations and expressions. A user's text only ever becomes a tree of known operations."""

import math
import re
from collections.abc import Container

from ...engine import checks
from .expressions import MAX_DEPTH, OPERATIONS, Expr, combined, number

NAME = r"[^\W\d]\w*"
MAX_LENGTH = 1_000_000
_LONGEST_CHAIN = 33  # parts of a piecewise
_TOKEN = re.compile(rf"\s*(?:((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|({NAME})|(\*\*|//|[<>=!]=|&&|\|\||\S))")
_SPELLINGS = {"**": "^", "&&": "and", "&": "and", "||": "or", "|": "or", "!": "not", "−": "-", "×": "*", "·": "*",
              "≤": "<=", "≥": ">=", "≠": "!="}  # fmt: skip
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {
    "if": 1,
    "or": 2,
    "and": 3,
    **dict.fromkeys(_RELATIONS, 5),
    "+": 6,
    "-": 6,
    "*": 7,
    "/": 7,
    "//": 7,
    "%": 7,
    "^": 9,
}
_FUNCTIONS = {name: name for name in OPERATIONS if name.isalnum() and name not in ("neg", "and", "or")}
_FUNCTIONS |= {"ln": "log", "pow": "^", "mod": "%", "ceiling": "ceil", "where": "if", "piecewise": "piecewise"}
_ARITY = {"^": 2, "%": 2, "if": 3}
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf, "true": 1, "false": 0, "True": 1, "False": 0}
_ARROW = re.compile(r"(<-{1,2}>|<=>|⇌|↔|⇄|⟷)|-{1,2}>|=>|→|⟶")
_TERM = re.compile(rf"\s*([0-9]{{1,9}})?\s*(?:(?<=[0-9\s])\*\s*)?({NAME})\s*")


def compared(op: str, a: Expr, b: Expr) -> Expr:
    return Expr(op.replace(">", "<"), b, a) if ">" in op else Expr(op, a, b)


def _any_of(conditions: list[Expr]) -> Expr:
    half = len(conditions) // 2
    return Expr("or", _any_of(conditions[:half]), _any_of(conditions[half:])) if half else conditions[0]


def piecewise(parts: list[Expr]) -> Expr:
    """value, condition, value, condition, …, and what it otherwise is. A long one is halved, to keep it shallow."""
    if len(parts) > _LONGEST_CHAIN:
        half = len(parts) // 4 * 2
        return Expr("if", _any_of(parts[1:half:2]), piecewise(parts[: half - 1]), piecewise(parts[half:]))
    result = parts[-1] if len(parts) % 2 else number(math.nan)
    for k in range(len(parts) // 2 - 1, -1, -1):
        result = Expr("if", parts[2 * k + 1], parts[2 * k], result)
    return result


class _Parser:
    def __init__(self, source: str, names: Container[str]) -> None:
        self.source, self.names, self.at, self.depth = source, names, 0, 0
        self.tokens = list(_TOKEN.finditer(source.rstrip()))

    def peek(self) -> str:
        word = self.tokens[self.at].group().strip() if self.at < len(self.tokens) else ""
        return _SPELLINGS.get(word, word)

    def take(self, wanted: str | None = None) -> str:
        if wanted is not None and self.peek() != wanted:
            raise self.error(repr(wanted))
        word, self.at = self.peek(), self.at + 1
        return word

    def error(self, wanted: str) -> ValueError:
        place = f"{self.peek()!r} at character {self.tokens[self.at].end()}" if self.peek() else "the end"
        hint = "; a comparison is ==" if self.peek() == "=" else ""
        return ValueError(f"cannot read {checks.show(self.source)}: expected {wanted}, but found {place}{hint}")

    def expression(self, binding: int = 0) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ValueError(f"{checks.show(self.source)} is nested more than {MAX_DEPTH} deep")
        left = self.operand()
        while _BINDING.get(self.peek(), 0) > binding:
            left = self.infix(left)
        self.depth -= 1
        return left

    def infix(self, left: Expr) -> Expr:
        op = self.peek()
        if op in ("+", "-", "*"):
            terms = [left]
            while self.peek() in (("*",) if op == "*" else ("+", "-")):
                terms.append(Expr("neg", self.expression(6)) if self.take() == "-" else self.expression(_BINDING[op]))
            return combined("*" if op == "*" else "+", terms)
        right = self.expression(_BINDING[self.take()] - 2 * (op == "^"))
        if op == "if":
            self.take("else")
            return Expr("if", right, left, self.expression())
        if op not in _RELATIONS:
            return Expr(op, left, right)
        result = compared(op, left, right)
        while self.peek() in _RELATIONS:
            op, left, right = self.take(), right, self.expression(5)
            result = Expr("and", result, compared(op, left, right))
        return result

    def operand(self) -> Expr:
        word = self.peek()
        if not word or (self.tokens[self.at][3] and word not in ("(", "-", "+", "not")):
            raise self.error("a number, a name or '('")
        token, _ = self.tokens[self.at], self.take()
        if token[1]:
            return number(float(word))
        if word == "(":
            inside = self.expression()
            self.take(")")
            return inside
        if word in ("-", "+"):
            return Expr("neg", self.expression(8)) if word == "-" else self.expression(8)
        if word == "not" and (token[3] or word not in self.names):
            return Expr("not", self.expression(4))
        return self.call(word) if self.peek() == "(" else Expr("name", value=word)

    def call(self, name: str) -> Expr:
        if name not in _FUNCTIONS:
            fault = (
                f"write {name} * (…) to multiply"
                if name in self.names
                else checks.unknown("function", name, _FUNCTIONS)
            )
            raise ValueError(f"cannot read {checks.show(self.source)}: {fault}")
        op = _FUNCTIONS[name]
        args: list[Expr] = []
        while self.take("," if args else "("):
            args.append(self.expression())
            if self.peek() != ",":
                break
        self.take(")")
        if len(args) < 2 if op in ("min", "max", "piecewise") else len(args) != _ARITY.get(op, 1):
            raise ValueError(f"cannot read {checks.show(self.source)}: {name} does not take {len(args)} argument(s)")
        return piecewise(args) if op == "piecewise" else Expr(op, *args)


def expression(what: str, source: object, names: Container[str] = ()) -> Expr:
    """The tree of a number or of a text, with its names unresolved. The user's `names` win over keywords."""
    if isinstance(source, Expr):
        return source
    if not isinstance(source, str):
        if callable(source):
            raise TypeError(
                f'{what} must be a number or a text such as "k * A"; ReactionNetwork.from_matrix takes a function'
            )
        return number(checks.real(what, source))
    if len(source) > MAX_LENGTH:
        raise ValueError(f"{what} is longer than {MAX_LENGTH:,} characters")
    parser = _Parser(source, names)
    try:
        tree = parser.expression()
        if parser.peek():
            raise parser.error("an operator such as *")
    except ValueError as error:
        raise ValueError(f"{what}: {error}") from None
    return tree


def _side(side: str, source: str) -> dict[str, int]:
    counts: dict[str, int] = {}
    for term in [] if side.strip() in ("", "0", "∅", "Ø") else side.split("+"):
        match = _TERM.fullmatch(" ".join(term.split()))
        if not match or int(match[1] or 1) == 0:
            raise ValueError(
                f"cannot read {checks.show(term.strip())} in {checks.show(source)}: "
                "a term is a species, as in A or 2 A, and a name has only letters, digits and _"
            )
        counts[match[2]] = counts.get(match[2], 0) + int(match[1] or 1)
    return counts


def equation(source: str) -> tuple[dict[str, int], dict[str, int], bool]:
    """The reactants, the products, and whether it is reversible."""
    if not isinstance(source, str):
        raise TypeError(f'an equation must be a text such as "A + B -> C", not {checks.show(source)}')
    if len(arrows := list(_ARROW.finditer(source))) != 1:
        raise ValueError(f"the equation {checks.show(source)} must have one arrow, -> or <->, but has {len(arrows)}")
    reactants, products = _side(source[: arrows[0].start()], source), _side(source[arrows[0].end() :], source)
    if not reactants and not products:
        raise ValueError(f"the equation {checks.show(source)} has no species")
    return reactants, products, bool(arrows[0][1])
