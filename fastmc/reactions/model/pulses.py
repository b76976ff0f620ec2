"""The times at which an integrator must begin afresh, since its long steps could otherwise pass over a pulse."""

import numpy as np

from .expressions import COMPARISONS, Expr, Scope
from .intervals import Window
from .model import Model

_MOST_PIECES = 100_000


def _steps(tree: Expr) -> list[Expr]:
    """The parts of a tree that are constant between jumps in time."""
    nodes = [Expr("floor", Expr("/", *node.args)) if node.op == "%" else node for node in tree.walk() if node.timed]
    return [node for node in nodes if node.op in (*COMPARISONS, "floor", "ceil", "round", "//")]


def _bisected(tree: Expr, x: np.ndarray, p: np.ndarray, edges: np.ndarray, jumps: bool) -> np.ndarray:
    """`edges`, and either the tree's jumps or enough more that it has no pulse between two."""
    low, high, scale, found = edges[:-1], edges[1:], 0.0, [edges]
    while 0 < len(low) < _MOST_PIECES:
        middle = (low + high) / 2
        scale = max(scale, np.nan_to_num(abs(Scope(middle, x, p)(tree)), posinf=0).max())
        ends = (low, high) if jumps else (np.nextafter(low, np.inf), np.nextafter(high, 0))
        least, most = Window(Scope(low, x, p), *ends)(tree)
        rough = ~(most - least <= (0 if jumps else scale / 2))
        split = rough & (high - low > (2.0**-52 if jumps else 1e-11) * np.maximum(high, 1e-9 * edges[-1]))
        found.append(high[rough & ~split] if jumps else middle[split])
        low, high = np.append(low[split], middle[split]), np.append(middle[split], high[split])
    return np.unique(np.concatenate([*found, high]))


def timed_laws(model: Model) -> list[Expr]:
    amounts = [n for channel in model.channels for n in (channel.stoichiometry or {}).values()]
    return [tree for tree in (*[c.mean_field for c in model.channels], *model.rules.values(), *amounts) if tree.timed]


def jumps(trees: list[Expr], x: np.ndarray, p: np.ndarray, start: float, end: float) -> np.ndarray:
    """Both ends, and the times between at which a tree jumps or a table has an entry."""
    knots = [node.value.times for tree in trees for node in tree.walk() if node.op == "table"]
    edges = np.unique(np.clip(np.concatenate([[start, end], *knots]), start, end))
    for tree in (step for whole in trees for step in _steps(whole)):
        edges = _bisected(tree, np.where(x > 0, x, 1.0), p, edges, jumps=True)
    return edges


def cuts(model: Model, x: np.ndarray, p: np.ndarray, start: float, end: float) -> np.ndarray:
    laws = timed_laws(model)
    edges = jumps([*laws, *model.curved], x, p, start, end)
    for law in laws:
        edges = _bisected(law, np.where(x > 0, x, 1.0), p, edges, jumps=False)
    return edges
