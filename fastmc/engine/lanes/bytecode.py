"""Formulas on floats as instructions for one compiled loop, so that a model of any size has nothing to compile.

Each node of a graph gets a register, and its inputs come first. A flag is 0 or 1. An instruction costs a few
nanoseconds, which is some ten times what it does in a lane.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import jit
from .derivatives.rules import digamma
from .graph import REAL, Graph, Value

_COMMON = "mul add sub div neg fma select < <= == and or xor convert".split()
_BINARY = "pow mod floordiv copysign item hypot".split()
_UNARY = "fabs sqrt floor ceil rint exp log log2 log10 sin cos tan sinh cosh tanh".split()
_UNARY += "asin acos atan asinh acosh atanh tgamma composite".split()  # the only composite is digamma
_CODES = {op: k for k, op in enumerate([*_COMMON, *_BINARY, *_UNARY])}
_FIRST_BINARY, _FIRST_UNARY = len(_COMMON), len(_COMMON) + len(_BINARY)
_digamma = jit.scalar_form(digamma, "d")


@jit.inline
def _binary(k: int, a: float, b: float, word: int) -> float:
    if k < 3:
        return a**b if k == 0 else a % b if k == 1 else a // b
    return math.copysign(a, b) if k == 3 else jit.reals_at(word)[int(b)] if k == 4 else math.hypot(a, b)


@jit.inline
def _unary(k: int, a: float) -> float:
    if k < 5:
        return abs(a) if k == 0 else np.sqrt(a) if k == 1 else (np.floor(a), np.ceil(a), np.rint(a))[k - 2]
    if k < 9:
        return np.exp(a) if k == 5 else np.log(a) if k == 6 else np.log2(a) if k == 7 else np.log10(a)
    if k < 12:
        return np.sin(a) if k == 9 else np.cos(a) if k == 10 else np.tan(a)
    if k < 15:
        return np.sinh(a) if k == 12 else np.cosh(a) if k == 13 else np.tanh(a)
    if k < 18:
        return np.arcsin(a) if k == 15 else np.arccos(a) if k == 16 else np.arctan(a)
    if k < 21:
        return np.arcsinh(a) if k == 18 else np.arccosh(a) if k == 19 else np.arctanh(a)
    return math.gamma(a) if k == 21 else _digamma(a)


@jit.kernel
def execute(code_at: int, start: int, stop: int, registers_at: int) -> float:
    """Returns what the last instruction gave. Each is its operation, its result's register, and three operands'."""
    code, r, result = jit.words_at(code_at), jit.reals_at(registers_at), 0.0
    for at in range(5 * start, 5 * stop, 5):
        op, a, b = code[at], r[code[at + 2]], r[code[at + 3]]
        if op < 4:
            result = a * b if op == 0 else a + b if op == 1 else a - b if op == 2 else a / b
        elif op < 7:
            result = -a if op == 4 else a * b + r[code[at + 4]] if op == 5 else b if a else r[code[at + 4]]
        elif op < _FIRST_BINARY - 1:
            result = 1.0 * (a < b, a <= b, a == b, a * b > 0, a + b > 0, a != b)[op - 7]
        elif op < _FIRST_BINARY:
            result = a
        elif op < _FIRST_UNARY:
            result = _binary(op - _FIRST_BINARY, a, b, jit.words_at(registers_at)[code[at + 2]])
        else:
            result = _unary(op - _FIRST_UNARY, a)
        r[code[at + 1]] = result
    return result


class Bytecode:
    """Part k is the instructions from `starts[k]` to `starts[k + 1]`. It works out the values `parts[k]` by itself.

    They are left in the registers `places[k]`, and the last is what `execute` returns.
    """

    def __init__(self, graph: Graph, n_inputs: int, parts: Iterable[Sequence[Any]]) -> None:
        roots = [
            [graph.convert(value, value.kind if type(value) is Value else REAL).index for value in part]
            for part in parts
        ]
        nodes, self._keep = graph.nodes, graph.keep
        place = [node.detail if node.op == "input" else n_inputs + index for index, node in enumerate(nodes)]
        self.initial, parameters = np.zeros(n_inputs + len(nodes)), graph.parameters()
        for index, (op, kind, _, detail) in enumerate(nodes):
            if op in ("literal", "parameter"):
                self.initial[place[index]] = (
                    parameters[detail] if op == "parameter" else float.fromhex(detail) if kind == REAL else detail
                )
        code: list[tuple[int, ...]] = []
        starts = [0]
        for part in roots:
            for index in _needed(graph, part):
                op, _, operands, _ = nodes[index]
                code.append((_CODES[op], place[index], *[place[k] for k in (operands * 3)[:3]]))
            if part and (starts[-1] == len(code) or code[-1][1] != place[part[-1]]):
                code.append((_CODES["convert"], *[place[part[-1]]] * 4))
            starts.append(len(code))
        self.code, self.starts = np.array(code, np.int64), np.array(starts, np.int64)
        self.places = [np.array([place[index] for index in part], np.intp) for part in roots]
        self._code_at, self._starts = self.code.ctypes.data, starts

    def run(self, part: int, registers: np.ndarray) -> np.ndarray:
        """The registers are a copy of `initial`, with the inputs filled in."""
        execute(self._code_at, self._starts[part], self._starts[part + 1], registers.ctypes.data)
        return registers[self.places[part]]


def _needed(graph: Graph, roots: Sequence[int]) -> list[int]:
    """In order, and without the leaves."""
    found, pending = set(), list(roots)
    while pending:
        if (index := pending.pop()) not in found and graph.nodes[index].operands:
            found.add(index)
            pending += graph.nodes[index].operands
    return sorted(found)
