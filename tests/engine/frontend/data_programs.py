"""Seeded random trials on Python's own data structures: lists of anything, objects, dicts, sets, strings and recursion.

`python -m tests.engine.frontend.data_programs FIRST COUNT` compares that many with the interpreter.
"""

from . import programs

VARIABLES = {
    "int": "ijk", "real": "xy", "flag": "p", "text": "st", "pair": "ab", "node": "mn", "ints": "LM", "pairs": "PQ",
    "nodes": "O", "rows": "R", "table": "DE", "members": "ST",
}  # fmt: skip
EXPRESSIONS = {
    "int": [
        "{int} + {int}", "{int} * {int} % 101", "{int} - {small}", "rng.integers(-3, 40)", "rng.integers(6)",
        "len({ints})", "len({pairs})", "len({table})", "len({members})", "len({text})", "sum({ints})", "{pair}[0]",
        "{node}.size", "{ints}[{int} % 2]", "{table}.get({int}, -1)", "sum({table}.values())", "C[{text}]",
        "LINKS[{int} % 20][0]", "len(LINKS[{int} % 20])", "SCORES[{text}[0]]", "PEOPLE[{int} % 9].age", "depth({node})",
        "max({members}, default=0)", "{ints}.count({int})", "sum(v * w for w, v in enumerate({members}))", "len(q)",
        "sum(v * w for w, v in enumerate({table}))", "len({rows}[{int} % 2])", "GRID.get(({int} % 4, {text}), 0)",
        "tree(rng, {small})", "min({pairs})[0]", "max({nodes}, key=lambda o: o.weight).size", "C.most_common(1)[0][1]",
        "sum(len(row) for row in G.values())", "NESTED[{text}[0]].get({int} % 7, 3)", "({int} if {flag} else {int})",
    ],
    "real": ["rng.random()", "{real} * 0.5 + {int}", "{node}.weight", "PEOPLE[{int} % 9].income()", "V[-1].sum()"],
    "flag": [
        "{int} < {int}", "rng.random() < 0.6", "{text} == {text}", "{text} < {text}", "{pair} < {pair}", "{pair} in {pairs}",
        "{int} in {members}", "{int} in {table}", "{int} in LINKS[{int} % 20]", "{node} is {node}", "{node}.next is None",
        "{text}.startswith('a')", "{members} <= {members}", "{ints} == {ints}", "(not {flag})", "{INTS} is {INTS}",
        "Card({int}, {text}) < Card({int}, {text})", "{node} in {nodes}", "{int} in q",
    ],
    "text": [
        "'ab'", "'c'", "WORDS[{int} % 5]", "{pair}[1]", "({text} + {text})[-2:]", "{text}[::-1]", "PEOPLE[{int} % 9].name",
        "({text} if {flag} else {text})", "{node}.label", "rng.choice(WORDS)",
    ],
    "pair": ["({int}, {text})", "{pairs}[{int} % 2]", "max({pair}, {pair})", "min({pairs})"],
    "node": ["Node({int}, {real}, {text})", "{nodes}[{int} % 2]", "({node}.next or {node})", "({node} if {flag} else {node})"],
    "ints": [
        "[{int}, {int}, {int}]", "{ints} + [{int}]", "{ints}[::-1]", "sorted({ints})", "{rows}[{int} % 2]", "[0, 1] + list({members})",
        "[v for v, _ in {pairs}]", "[1, 2] + LINKS[{int} % 20]", "{ints}[:2] * {small}", "[3, 4, *q]",
    ],
    "pairs": ["[{pair}, {pair}]", "sorted({pairs})", "sorted({pairs}, key=lambda v: v[1], reverse=True)", "{pairs}[:]", "[(v, {text}) for v in {ints}]"],
    "nodes": ["[{node}, {node}]", "sorted({nodes}, key=lambda o: o.size)", "{nodes} + [{node}]"],
    "rows": ["[{ints}, {ints}]", "[[v, w] for v in range(3) for w in {ints}[:2]]"],
    "table": ["dict({table})", "dict((v % 9, v) for v in {ints})", "dict.fromkeys({ints}, {int})"],
    "members": ["set({ints})", "{members} | {members}", "{members} & {members}", "{members} - {members}", "set(range({int} % 30))", "{members}.copy()"],
    "small": ["1", "2", "3", "rng.integers(1, 4)"],
}  # fmt: skip
STATEMENTS = [
    "{INT} = {int} % 503", "{REAL} = {real}", "{FLAG} = {flag}", "{TEXT} = {text}", "{PAIR} = {pair}", "{NODE} = {node}",
    "{INTS} = {ints}[:9]", "{INTS} = {rows}[0]", "{PAIRS} = {pairs}[:9]", "{NODES} = {nodes}[:9]", "{ROWS} = {rows}",
    "{TABLE} = {table}", "{MEMBERS} = {members}", "{INTS}.append({int})", "{INTS}.insert({int}, {int})",
    "if len(L) > 2: {INT} = L.pop({int} % 3)", "if len(M) > 3: del M[1:2]", "{INTS}[1:2] = [{int}, {int}]", "{INTS}.sort()",
    "heapq.heappush({PAIRS}, {pair})", "if len(P) > 2: {PAIR} = heapq.heappop(P)", "rng.shuffle({PAIRS})", "{PAIRS}[{int} % 2] = {pair}",
    "{NODES}.append({node})", "{node}.next = {node} if {flag} else None", "{node}.size += {small}", "{node}.label = {text}",
    "{node}.grow({real})", "{rows}[{int} % 2].append({int})", "{ROWS}.append({ints})", "{TABLE}[{int}] = {int}",
    "{INT} = {TABLE}.pop({int}, 0)", "{INT} = {TABLE}.setdefault({int}, {int})", "C[{text}] += {small}", "G[{pair}].append({real})",
    "{MEMBERS}.add({int})", "{MEMBERS}.add({int} * 8)", "{MEMBERS}.discard({int})", "{MEMBERS} |= {members}", "{MEMBERS} -= {members}",
    "{MEMBERS} &= {members}", "if S: {INT} = S.pop()", "{MEMBERS}.update({ints})", "q.append({int})", "q.appendleft({int})",
    "if q: {INT} = q.popleft()", "V.append(rng.random(3) + V[-1])", "V[{int} % len(V)][1] = {real}",
    "try:\n    {INT} = {table}[{int}]\nexcept KeyError:\n    {TEXT} = {text}",
    "try:\n    {INT} = {ints}[{int}] + q.pop()\n    {FLAG} = {flag}\nexcept IndexError:\n    {INT} = -1\nfinally:\n    x += 1",
    "if {int} == 1234: print(x, s)",
]  # fmt: skip
BLOCKS = [
    "if {flag}:", "if {flag}:", "for _ in range({small}):", "while rng.random() < 0.6:", "for {INT} in list({members})[:4]:",
    "for {INT}, {TEXT} in {pairs}[:3]:", "for {NODE} in {nodes}[:3]:", "for {INT} in LINKS[{int} % 20]:", "for {TEXT} in SCORES:",
    "for {INT}, {INT} in list({table}.items())[:3]:",
]  # fmt: skip
PRELUDE = """
import heapq
from collections import Counter, defaultdict, deque
from dataclasses import dataclass

WORDS, SCORES = ["a", "ba", "cab", "b", "ca"], {"a": 3, "b": -1, "c": 7}
LINKS = {v: [(v * w + 3) % 20 for w in range(1 + v % 4)] for v in range(20)}
GRID = {(v, word): v + len(word) for v in range(3) for word in WORDS}
NESTED = {name: {v: v * score for v in range(score % 5)} for name, score in SCORES.items()}

@dataclass(order=True)
class Card:
    rank: int
    suit: str

@dataclass
class Person:
    name: str
    age: int

    def income(self):
        return self.age * 1.5 if self.name < "c" else 0.25

PEOPLE = [Person(WORDS[v % 5], 20 + 3 * v) for v in range(9)]

class Node:
    def __init__(self, size, weight, label):
        self.size, self.weight, self.label, self.next = size, weight, label, None

    def grow(self, by):
        self.weight += by / 4

def depth(node, left=4):
    return 0 if node is None or not left else 1 + depth(node.next, left - 1)

def tree(rng, levels):
    return 1 + sum(tree(rng, levels - 1) for _ in range(rng.integers(3))) if levels else 1

def trial(rng, n):
    i, j, k, x, y, p = rng.integers(7), 2, n, rng.normal(), 0.375, rng.random() < 0.5
    s, t, a, b = "a", WORDS[i % 5], (1, "b"), (i, "ca")
    m, n = Node(1, x, "a"), Node(i, 0.5, t)
    L, M, P, Q, O, R = [1, 2, i], [j, 5], [a, b], [b, (3, t)], [m, n], [[1, 2], [i, 4]]
    D, E, S, T = {1: 2}, {}, set(range(3)), set()
    C, G, q, V = Counter(t), defaultdict(list), deque([i], 5), [np.ones(3)]
"""
RESULT = (
    "return i, j, k, x, y, p, len(s), t < 'b', a[0], b[1] == 'b', m.size, n.weight, m is n, sum(L), L[-1], len(M), P[0][0], "
    "len(Q), O[-1].size, len(R[1]), sum(D), len(E), sum(v * w for w, v in enumerate(S)), len(T), C['a'], len(G), sum(q), "
    "V[0][1], rng.random()"
)


class Writer(programs.Writer):
    variables, expressions, statements, blocks = VARIABLES, EXPRESSIONS, STATEMENTS, BLOCKS
    prelude, result = PRELUDE, RESULT


if __name__ == "__main__":
    programs.main(Writer)
