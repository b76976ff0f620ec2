"""Splitting the net rate of a reversible reaction into its two directions."""

from collections.abc import Mapping

from ..model.expressions import Expr, combined, number

Parts = tuple[Expr | None, Expr | None]


def _offset(tree: Expr) -> tuple[frozenset[tuple[str, str]], float]:
    """What it reads and k, if it is like A - k for a whole k; and otherwise what it reads and 0."""
    if tree.op == "+" and len(tree.args) == 2 and tree.args[0].op in ("name", "/"):
        last = tree.args[1]
        k = (
            last.args[0].value
            if last.op == "neg" and last.args[0].op == "number"
            else -last.value
            if last.op == "number"
            else 0
        )
        return tree.reads, k if k in range(1, 10) else 0
    return tree.reads, 0


def _factors(tree: Expr) -> list[Expr]:
    """Of its numerator."""
    if tree.op == "*" or (tree.op == "/" and tree.args[0].op != "name"):
        return [factor for arg in tree.args[: 1 if tree.op == "/" else None] for factor in _factors(arg)]
    return [tree]


class Signs:
    """Through `rules`, and with the `values` of parameters."""

    def __init__(self, rules: Mapping[str, Expr], values: Mapping[str, float]) -> None:
        self.rules, self.values = rules, values
        self._counting: set[int] = set()

    def _note_pairs(self, tree: Expr) -> None:
        """The A - 1 of A·(A - 1) counts pairs, and is no difference."""
        factors = _factors(tree)
        offsets = set(map(_offset, factors))
        for factor in factors:
            reads, k = _offset(factor)
            if k and any(n == k - 1 and (others <= reads or reads <= others) and others for others, n in offsets):
                self._counting.add(id(factor))

    def parts(self, tree: Expr) -> Parts:
        """What a law adds and what it takes away, through any common factor or denominator."""
        if tree.op == "neg":
            return self.parts(tree.args[0])[::-1]
        if tree.op == "number" and tree.value < 0:
            return None, number(-tree.value)
        if tree.op == "name" and tree.value in self.rules and (inner := self.parts(self.rules[tree.value]))[1]:
            return inner
        if tree.op not in ("+", "*", "/") or id(tree) in self._counting:
            return tree, None
        self._note_pairs(tree)
        parts = [self.parts(arg) for arg in tree.args]
        if tree.op == "+":
            sides = [[part[k] for part in parts if part[k] is not None] for k in (0, 1)]
            return tuple(combined("+", side) if side else None for side in sides)  # type: ignore[return-value, arg-type]
        negated = [k for k, part in enumerate(parts) if part[0] is None]
        if negated:
            factors = [parts[k][1] if k in negated else arg for k, arg in enumerate(tree.args)]
            added, taken = self.parts(Expr(tree.op, *factors))  # type: ignore[arg-type]
            return (taken, added) if len(negated) % 2 else (added, taken)
        signed = [k for k, part in enumerate(parts[: 1 if tree.op == "/" else None]) if part[1] is not None]
        if len(signed) != 1:
            return tree, None
        k = signed[0]
        return tuple(side and Expr(tree.op, *tree.args[:k], side, *tree.args[k + 1 :]) for side in parts[k])  # type: ignore[return-value]

    def may_be_negative(self, law: Expr) -> bool:
        """Level 2 calls a reaction reversible by default, so one whose law cannot change sign is taken as one-way."""
        pending, seen = [law], set()
        while pending:
            node = pending.pop()
            if node.op == "name" and node.value not in seen:
                seen.add(node.value)
                pending += [rule for rule in [self.rules.get(node.value)] if rule]
                if node.value not in self.rules and self.values.get(node.value, 0) < 0:
                    return True
            elif id(node) in self._counting:
                pending.append(node.args[0])
            elif node.op in ("+", "*", "/", "min", "max", "^", "if"):
                self._note_pairs(node)
                pending += node.args[:1] if node.op == "^" else node.args[node.op == "if" :]
            elif node.op not in ("name", "time", "exp", "sqrt", "abs", "<", "<=", "==") and not (
                node.op == "number" and node.value >= 0
            ):
                return True
        return False
