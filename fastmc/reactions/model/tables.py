"""A network as tables, which run with nothing to compile: mass action is recognised, and the rest interpreted."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ...engine.lanes import jit
from .expressions import Expr, combined, number, small_power
from .model import Model

_CODES = (
    "number species parameter time + * / ^ % min max < <= == != and or if "
    "neg not abs exp log sqrt floor ceil round sin cos tanh"
).split()


def monomial(law: Expr) -> tuple[Expr, list[tuple[int, int]]] | None:
    """c and the (species, offset) pairs such that the law is c·Π(count - offset), and is never negative if c is not."""
    constants, factors = [], []

    def split(node: Expr) -> bool:
        if not node.indices("species"):
            constants.append(node)
        elif node.op == "species":
            factors.append((node.value, 0))
        elif node.op == "*" or (power := small_power(node)):
            return all(map(split, node.args if node.op == "*" else node.args[:1] * (power or 1)))
        elif node.op == "/" and not node.args[1].indices("species"):
            constants.append(Expr("/", number(1), node.args[1]))
            return split(node.args[0])
        elif (
            [arg.op for arg in node.args] == ["species", "neg"]
            and node.op == "+"
            and node.args[1].args[0].op == "number"
        ):
            factors.append((node.args[0].value, node.args[1].args[0].value))
        else:
            return False
        return True

    if law.timed or not split(law):
        return None
    present = Counter(factors)
    if not all(offset == 0 or (offset > 0 and (i, offset - 1) in present) for i, offset in factors):
        return None
    return combined("*", constants), [(i, int(offset)) for i, offset in factors]


def _postfix(node: Expr) -> list[tuple[int, float]]:
    code = [entry for arg in node.args for entry in _postfix(arg)]
    return code + [(_CODES.index(node.op), node.value)] * (
        len(node.args) - 1 if node.op in ("+", "*", "min", "max") else 1
    )


def _ragged(rows: list[Any], width: int = 1, dtype: Any = np.int64) -> tuple[np.ndarray, np.ndarray]:
    """Where each row begins, and all their entries."""
    entries = np.array([entry for row in rows for entry in row], dtype).reshape(-1, width)
    return np.cumsum([0, *map(len, rows)]), entries if width > 1 else entries.ravel()


class Tables(NamedTuple):
    factors_at: np.ndarray
    factors: np.ndarray  # species, offset
    changes_at: np.ndarray
    changes: np.ndarray  # species, change
    readers_at: np.ndarray
    readers: np.ndarray  # the reactions whose rates depend on each species
    code_at: np.ndarray
    code: np.ndarray  # operation, value: of each law that is not a monomial, then of each condition
    exact_below: np.ndarray  # a count under this is followed exactly
    watched: np.ndarray  # whether a condition reads the species


def fits(model: Model) -> bool:
    """Whether `tabulate` can take it."""
    trees = [*[channel.law for channel in model.channels], *model.conditions]
    return not (model.timed or model.custom) and all(node.op in _CODES for tree in trees for node in tree.walk())


def tabulate(model: Model) -> tuple[Tables, list[Expr]]:
    """The tables, and each reaction's constant."""
    forms = [monomial(channel.law) for channel in model.channels]
    readers: list[list[int]] = [[] for _ in model.species]
    exact_below, watched = np.ones(len(model.species)), np.zeros(len(model.species), bool)
    for j, (channel, form) in enumerate(zip(model.channels, forms, strict=True)):
        needs: list[tuple[int, float]] = [(i, -n) for i, n in channel.changes.items() if n < 0]
        needs += (
            [(i, offset + 1) for i, offset in form[1]]
            if form
            else [(i, math.inf) for i in channel.law.indices("species")]
        )
        for i, need in needs:
            exact_below[i] = max(exact_below[i], need)
        for i in {i for i, _ in needs}:
            readers[i].append(j)
    for condition in model.conditions:
        watched[condition.indices("species")] = True
    code = [[] if form else _postfix(channel.law) for channel, form in zip(model.channels, forms, strict=True)]
    tables = Tables(
        *_ragged([form[1] if form else [] for form in forms], 2),
        *_ragged([list(channel.changes.items()) for channel in model.channels], 2),
        *_ragged(readers),
        *_ragged(code + [_postfix(condition) for condition in model.conditions], 2, float),
        exact_below,
        watched,
    )
    return tables, [form[0] if form else number(1) for form in forms]


_FIRST_BINARY, _IF = _CODES.index("+"), _CODES.index("if")


@jit.inline
def _binary(k: int, a: float, b: float) -> float:
    if k < 2:
        return a * b if k else a + b
    if k < 5:
        return a / b if k == 2 else a**b if k == 3 else a % b
    tests = (a < b, a <= b, a == b, a != b, a != 0 and b != 0, a != 0 or b != 0)
    return np.minimum(a, b) if k == 5 else np.maximum(a, b) if k == 6 else 1.0 * tests[k - 7]


@jit.inline
def _unary(k: int, a: float) -> float:
    if k < 3:
        return (-a, 1.0 * (a == 0), abs(a))[k]
    if k < 6:
        return np.exp(a) if k == 3 else np.log(a) if k == 4 else np.sqrt(a)
    if k < 9:
        return (np.floor(a), np.ceil(a), np.rint(a))[k - 6]
    return np.sin(a) if k == 9 else np.cos(a) if k == 10 else np.tanh(a)


@jit.kernel
def interpret(code: int, start: int, end: int, t: float, species: int, parameters: int, stack_at: int) -> float:
    """The value of some postfix code. Operations are numbered as in `_CODES`."""
    entries, stack, top = jit.reals_at(code), jit.reals_at(stack_at), -1
    for at in range(start, end):
        op, value = int(entries[2 * at]), entries[2 * at + 1]
        if op < _FIRST_BINARY:
            top += 1
            stack[top] = (
                value if op == 0 else t if op == 3 else jit.reals_at(species if op == 1 else parameters)[int(value)]
            )
        elif op < _IF:
            top -= 1
            stack[top] = _binary(op - _FIRST_BINARY, stack[top], stack[top + 1])
        elif op == _IF:
            top -= 2
            stack[top] = stack[top + 1] if stack[top] != 0 else stack[top + 2]
        else:
            stack[top] = _unary(op - _IF - 1, stack[top])
    return stack[0]
