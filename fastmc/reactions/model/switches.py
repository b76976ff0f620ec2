"""The parts of a model that jump or turn while its continuous variables move, and that a long step could pass over.

A *switch* is an expression that is constant between its jumps, such as a comparison. A solver compares its values at
the two ends of a step, and bounds it over the ranges of the variables in between.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .expressions import COMPARISONS, Expr, Leaf, combined, number
from .intervals import Window
from .model import instant_of

_PASSING = 1e-9  # of the size of its terms, within which a continuous quantity equals another
_RAMP = 1e-7  # of the size of its sides, over which a softened comparison turns
_BENDING = ("abs", "cosh", "tanh", "atan", "exp", "^")


def form(tree: Expr) -> Hashable:
    """Equal for trees that are written alike."""
    return tree.op, id(tree.value) if tree.op == "table" else tree.value, *map(form, tree.args)


def _distinct(trees: Iterable[Expr]) -> list[Expr]:
    return list({form(tree): tree for tree in trees}.values())


def within(trees: Iterable[Expr]) -> list[Expr]:
    """Every switch in them."""
    nodes = [Expr("floor", Expr("/", *node.args)) if node.op == "%" else node for tree in trees for node in tree.walk()]
    return _distinct(node for node in nodes if node.op in (*COMPARISONS, "floor", "ceil", "round", "//"))


def _turns(law: Expr) -> Iterable[Expr]:
    """A smooth pulse is where a sum inside it passes 0, as in exp(-(V - 3)^2), or where a min or max changes sides."""
    sums = lambda tree: [node for node in tree.walk() if node.op == "+"]
    for node in law.walk():
        if node.op in ("min", "max"):
            yield from (Expr("<", a, b) for a, b in zip(node.args, node.args[1:], strict=False))
        elif node.op in _BENDING:
            yield from (Expr("<", total, number(0)) for total in sums(node.args[0]))
        elif node.op == "/":
            differences = [total for total in sums(node.args[1]) if any(term.op == "neg" for term in total.args)]
            yield from (Expr("<", total, number(0)) for total in differences)


class Switches(NamedTuple):
    """Those that a solver must watch. `pulses` finds the ones that depend on the time alone."""

    of_conditions: list[Expr]
    of_laws: list[Expr]
    turns: list[Expr]  # nothing jumps at these, but a step must end near each

    @classmethod
    def of(
        cls, conditions: Sequence[Expr], laws: Sequence[Expr], ruled: set[Leaf], moving: set[Leaf], stepping: set[Leaf]
    ) -> "Switches":
        """The `ruled` variables are among the `moving` ones. The `stepping` ones may differ from their first values."""
        curved = lambda node: node.timed and instant_of(node) is None
        varies = lambda node, leaves: node.reads & leaves or curved(node) and node.reads & stepping
        truths = [Expr("!=", c, number(0)) for c in conditions if c.op not in (*COMPARISONS, "and", "or", "not")]
        laws = [law for law in laws if law.timed or law.reads & moving]
        return cls(
            [node for node in within([*conditions, *truths]) if node.reads & moving or curved(node)],
            [node for node in within(laws) if varies(node, moving) and node.op not in ("==", "!=")],
            _distinct(node for law in laws if varies(law, ruled) for node in _turns(law) if varies(node, ruled)),
        )


def unsettled(window: Window, switch: Expr) -> Any:
    low, high = window(switch)
    return high - low != 0


def softened(law: Expr, switch: Expr, least: float) -> Expr:
    """With a steep ramp for that comparison, so that a state which is pushed to it from both sides can slide on it."""
    wanted, one = form(switch), number(1)
    ramps: set[int] = set()
    rest = lambda share: Expr("+", one, Expr("neg", share))

    def change(node: Expr) -> Expr:
        shares = [arg if id(arg) in ramps else Expr("!=", arg, number(0)) for arg in node.args[:2]]
        if node.op == switch.op and form(node) == wanted:
            a, b = node.args
            width = Expr("+", Expr("*", number(_RAMP), Expr("+", Expr("abs", a), Expr("abs", b))), number(least))
            made = Expr("max", number(0), Expr("min", one, Expr("/", Expr("+", b, Expr("neg", a)), width)))
        elif node.op == "if" and id(node.args[0]) in ramps:
            return Expr("+", Expr("*", shares[0], node.args[1]), Expr("*", rest(shares[0]), node.args[2]))
        elif node.op in ("and", "or", "not") and ramps.intersection(map(id, node.args)):
            made = rest(shares[0]) if node.op == "not" else Expr("min" if node.op == "and" else "max", *shares)
        else:
            return node
        ramps.add(id(made))
        return made

    return law.rewritten(change)


def _size(node: Expr, slopes: Mapping[Leaf, Expr]) -> Expr:
    """What its error is a small share of, when the time and the variables are slightly off."""
    if not node.args and (slope := slopes.get((node.op, node.value))) is not None:
        return Expr("+", Expr("abs", node), Expr("*", Expr("time"), Expr("abs", slope)))
    if node.op in ("+", "*"):
        return combined(node.op, [_size(arg, slopes) for arg in node.args])
    if node.op == "/":
        return Expr("/", _size(node.args[0], slopes), Expr("abs", node.args[1]))
    return _size(node.args[0], slopes) if node.op in ("neg", "abs", "%", "sin", "cos") else Expr("abs", node)


def passing(condition: Expr, slopes: Mapping[Leaf, Expr]) -> Expr:
    """A condition in which what is continuous equals a value while it passes through it, although no float may."""

    def widened(node: Expr) -> Expr:
        reads_state = not node.reads.isdisjoint(slopes)
        if node.op not in ("==", "!=") or not (reads_state or node.timed and instant_of(node) is None):
            return node
        a, b = node.args if node.args[0].timed or not node.args[1].timed else node.args[::-1]
        margin = Expr("*", number(_PASSING), _size(Expr("+", a, b), slopes))
        low = Expr("+", b, Expr("neg", margin)) if reads_state else b  # so that t % 24 == 8 turns true at 8 itself
        equal = Expr("and", Expr("<=", low, a), Expr("<=", a, Expr("+", b, margin)))
        return equal if node.op == "==" else Expr("not", equal)

    return condition.rewritten(widened)
