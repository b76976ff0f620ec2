"""Splitting the net rate of a reversible reaction into its two directions."""

from collections.abc import Mapping

from ..model.expressions import Expr, combined


def _is_offset(a: Expr, b: Expr) -> bool:
    return a.op in ("name", "/") and b.op == "neg" and b.args[0].op == "number" and b.args[0].value in range(1, 10)


def signed_parts(tree: Expr) -> tuple[Expr | None, Expr | None]:
    """What a law adds and what it takes away, through any common factor or denominator."""
    if tree.op == "neg":
        return signed_parts(tree.args[0])[::-1]
    if tree.op not in ("+", "*", "/"):
        return tree, None
    parts = [signed_parts(arg) for arg in tree.args]
    if tree.op == "+":
        if len(tree.args) == 2 and len(tree.args[0].reads) <= 2 and _is_offset(*tree.args):
            return tree, None  # the (A - 1) of a dimerisation
        sides = [[part[k] for part in parts if part[k] is not None] for k in (0, 1)]
        return tuple(combined("+", side) if side else None for side in sides)  # type: ignore[return-value, arg-type]
    signed = [k for k, part in enumerate(parts[: 1 if tree.op == "/" else None]) if part[1] is not None]
    if len(signed) != 1:
        return tree, None
    k = signed[0]
    return tuple(side and Expr(tree.op, *tree.args[:k], side, *tree.args[k + 1 :]) for side in parts[k])  # type: ignore[return-value]


def may_be_negative(law: Expr, rules: Mapping[str, Expr], values: Mapping[str, float]) -> bool:
    """Level 2 calls a reaction reversible by default, so one whose law cannot change sign is taken as one-way."""
    pending, seen = [law], set()
    while pending:
        node = pending.pop()
        if node.op == "name" and node.value not in seen:
            seen.add(node.value)
            pending += [rule for rule in [rules.get(node.value)] if rule]
            if node.value not in rules and values.get(node.value, 0) < 0:
                return True
        elif node.op == "+" and signed_parts(node)[1] is None and node.args[-1].op == "neg":
            pending.append(node.args[0])
        elif node.op in ("+", "*", "/", "min", "max", "^", "if"):
            pending += node.args[:1] if node.op == "^" else node.args[node.op == "if" :]
        elif node.op not in ("name", "time", "exp", "sqrt", "abs", "<", "<=", "==") and not (
            node.op == "number" and node.value >= 0
        ):
            return True
    return False
