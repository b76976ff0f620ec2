"""Seeded random trials, as source text: types, containers, aliasing and control flow as well as arithmetic.

`python -m tests.engine.frontend.programs FIRST COUNT` compares that many with the interpreter.
"""

import math
import random
import sys
import warnings
from collections import Counter

import numpy as np

import fastmc as mc
from fastmc.plain_draws.generator import Generator
from fastmc.plain_draws.streams import Streams

from ...helpers import controls

PATHS = 24
VARIABLES = {"int": "ijk", "real": "xyz", "any": "uv", "flag": "pq", "list": "LM", "array": "AB", "maybe": "o"}
# In a template, each sort in braces stands for a random expression of that sort, and in capitals for a variable.
EXPRESSIONS = {
    "int": [
        "{int} + {int}", "{int} - {int}", "{int} * {int} % 1009", "{int} // (abs({int}) + 1)", "{int} % {small}",
        "{int} % -{small}", "{int} & {int}", "{int} ^ {int}", "{int} | {flag}", "{int} >> 1", "({int} % 9) << {small}",
        "-{int}", "~{int}", "int({real})", "round({real})", "math.floor({any})", "len({list})", "{flag} + 1",
        "({int} if {flag} else {int})", "min({int}, {int})", "rng.poisson(abs({real}) % 15)", "rng.integers(-4, 9)",
        "int(({array} > {real}).sum())", "int({array}.argmax())", "TABLE[{int} % 5]", "PRICES.get({int}, -1)",
        "sum(t for t in range({small}) if {flag})", "({int} % 4) ** {small}", "rng.binomial({small} * 9, 0.4)",
    ],
    "real": [
        "{real} + {any}", "{real} - {real}", "{real} * {any} / 8", "{any} / (1.5 + abs({real}))", "math.sin({any})",
        "math.sqrt(abs({any}))", "np.tanh({real})", "{real} % 1.75", "rng.random()", "rng.normal({any})",
        "float({any})", "{array}[{int} % N]", "{array}[-1]", "{array}.sum() / N", "{array} @ {array} / 99",
        "{array}[{small} % N :].max()", "box.level", "state['a']", "({real} if {flag} else {real})",
        "helper(rng, {real}, turns={small})", "DATA[{int} % 20]",
    ],
    "any": [
        "{int}", "{real}", "{flag}", "({any} if {flag} else {any})", "max({any}, {any})", "{any} + {int}", "{any} * 2",
        "{any} // 2", "abs({any})", "({any} or {any})", "({flag} and {any})", "{list}[{int} % 2]", "{list}[-1]",
        "sum({list})", "min({list})", "2 ** ({int} % 5 - 2)", "(0 if {MAYBE} is None else {MAYBE})",
        "({any}, {any})[{int} % 2]",
    ],
    "flag": [
        "{int} < {int}", "{int} == {any}", "{real} > {any} + 0.0123", "rng.random() < 0.6", "(not {any})",
        "({flag} and {flag})", "({flag} or {flag})", "{flag} & {flag}", "{int} in (0, 2, 5)", "{int} in {list}",
        "isinstance({any}, int)", "{LIST} is {LIST}", "({array} > 0.0123).any()", "{MAYBE} is None",
        "any(t > {int} for t in {list})", "-1 < {int} <= 3",
    ],
    "list": [
        "[{any}, {any}, {any}]", "[{int}] * 12", "{list} + [{any}]", "{list}[::-1]", "list({list})",
        "[t * {int} for t in range({small} + 1)]", "({list} if {flag} else {list})", "[t + 1 for t in {list}]",
        "sorted({list})", "[{real}, {real}]",
    ],
    "array": [
        "{array} + {array}", "{array} * {any} / 4", "np.sin({array})", "np.zeros(N)", "rng.random(N)", "{array}.copy()",
        "{array}[::-1]", "np.cumsum({array}) / N", "np.roll({array}, {int})", "np.where({array} > 0.3, {array}, {real})",
        "({array} if {flag} else {array})", "DATA[:N] * {real}", "np.clip({array}, -1, 1)",
    ],
    "maybe": ["None", "{any}"],
    "small": ["1", "2", "3", "rng.integers(1, 4)", "n"],
}  # fmt: skip
STATEMENTS = [
    "{INT} = {int} % 5003", "{REAL} = {real}", "{ANY} = {any}", "{FLAG} = {flag}", "{LIST} = {list}", "{MAYBE} = {maybe}",
    "{ARRAY} = {array}", "{INT} += {small}", "{REAL} -= {any}", "{ANY}, {ANY} = {any}, {any}", "L, M = M, L",
    "A, B = B, A", "{LIST}[{int} % 2] = {any}", "{LIST}.append({any})", "{LIST}[0] += 1", "{ARRAY}[{int} % N] = {any}",
    "{ARRAY} += {array}", "{ARRAY}[1:] = {array}[:-1]", "{ARRAY}[{array} > 0.5] = 0", "box.level = {real}",
    "state['a'] += {real}", "box.move({real})", "rng.shuffle({LIST})", "{INT} = {list}[{int} % 40] > 0 if {int} == 7 else 1",
]  # fmt: skip
BLOCKS = [
    "if {flag}:",
    "if {flag}:",
    "for _ in range({small}):",
    "for {INT} in range({int} % 6):",
    "for {ANY} in tuple_of(rng):",
]
BLOCKS += ["while rng.random() < 0.6:", "for {REAL} in {array} * 0.5:", "for {INT}, {ANY} in enumerate({list}[:3]):"]
PRELUDE = """
TABLE, PRICES, DATA = [3, -1, 4, 1, -5], {0: 2, 3: 7, -2: 1}, np.sin(np.arange(20.0))

class Box:
    def __init__(self):
        self.level = 0.25

    def move(self, by):
        if by > 0:
            self.level += by / 2

def helper(rng, x, turns=1):
    for _ in range(turns):
        if rng.random() < 0.3:
            return -x
        x = x / 2 + 0.1
    return x

def tuple_of(rng):
    return 1, rng.random(), rng.random() < 0.5

def trial(rng, n):
    i, j, k, x, y, z = rng.integers(7), 2, n, rng.normal(), 0.375, rng.random()
    u, v, p, q, o = 0, rng.random(), True, rng.random() < 0.5, None
    L, M, A, B = [1, 2.5, i], [x, j], np.ones(N), rng.random(N)
    box, state = Box(), {"a": 0.125}
"""
RESULT = "return i, j, k, x, y, z, u, v, p, q, sum(L), M[0], len(M), A.sum(), B[1], box.level, state['a'], rng.random()"


class Writer:
    variables, expressions, statements, blocks = VARIABLES, EXPRESSIONS, STATEMENTS, BLOCKS
    prelude, result = PRELUDE, RESULT

    def __init__(self, seed):
        self.random = random.Random(seed)

    def fill(self, template, depth):
        text, *rest = template.split("{")
        for part in rest:
            sort, _, after = part.partition("}")
            text += self.expression(sort, depth) + after
        return text

    def expression(self, sort, depth):
        if sort.isupper() or sort in self.variables and (depth <= 0 or self.random.random() < 0.3):
            return self.random.choice(self.variables[sort.lower()])
        return f"({self.fill(self.random.choice(self.expressions[sort]), depth - 1)})"

    def block(self, depth, in_loop):
        lines = []
        for _ in range(self.random.randint(1, 3) + 2 * (depth == 0)):
            if depth < 3 and self.random.random() < 0.35:
                head = self.random.choice(self.blocks)
                loops = not head.startswith("if")
                lines += [self.fill(head, 1), *[f"    {line}" for line in self.block(depth + 1, in_loop or loops)]]
                if self.random.random() < (0.15 if loops else 0.5):
                    lines += ["else:", *[f"    {line}" for line in self.block(depth + 1, in_loop)]]
            else:
                lines += self.fill(self.random.choice(self.statements), 2).splitlines()
        if depth and self.random.random() < 0.3:
            exits = [self.result, *["break", "continue"] * in_loop]
            lines += [self.fill("if {flag}:", 1), f"    {self.random.choice(exits)}"]
        return lines

    def source(self):
        lines = [*self.block(0, False), self.result]
        return f"N = {self.random.choice([3, 18])}{self.prelude}" + "".join(f"    {line}\n" for line in lines)


def compare(seed, writer=Writer):
    """How the program ran. Raises AssertionError, with its text, if a path differs from the interpreter's."""
    source, names = writer(seed).source(), {"np": np, "math": math, "__name__": "program"}
    exec(compile(source, f"program {seed}", "exec"), names)
    expected, error = [], None
    try:
        for state in Streams(seed, np.arange(PATHS)).state.T:
            expected.append(np.array(names["trial"](Generator(state), 2), float))
    except Exception as raised:
        error = raised
    with controls() as seen, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            values = mc.simulate(names["trial"], PATHS, args=2, rng=seed, workers=1).values
        except Exception as raised:
            assert type(raised) is type(error), f"{raised!r}, not {error!r}, from\n{source}"
            return "raises as Python does"
    assert error is None and not any("disagrees" in str(each.message) for each in caught), source
    np.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e-9, err_msg=source)
    if not seen[0].notes or seen[0].notes[0].scalar_because:
        return "declined"
    return "in lanes, with some calls left to Python" if seen[0].interpreted else "in lanes"


def main(writer):
    first, count = map(int, sys.argv[1:])
    tally = Counter()
    for seed in range(first, first + count):
        try:
            tally[compare(seed, writer)] += 1
        except AssertionError:
            tally["WRONG"] += 1
            print("wrong:", seed, flush=True)
    print(dict(tally))


if __name__ == "__main__":
    main(Writer)
