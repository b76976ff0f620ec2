"""The times at which an integrator must begin afresh, since its long steps could otherwise pass over a pulse."""

import numpy as np

from . import switches
from .expressions import Expr, Scope
from .intervals import Window
from .model import Model

_MOST_PIECES, _CHEAP_PIECES = 100_000, 512


def _divided(low: np.ndarray, high: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    points = np.minimum(low + (high - low) * (np.arange(parts + 1)[:, None] / parts), high)
    points[-1] = high
    return points[:-1].ravel(), points[1:].ravel()


def _with_jumps(step: Expr, x: np.ndarray, p: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """`edges`, and the first time after each jump. A few pieces cost as much as many, so those are cut finely."""
    low, high, found = edges[:-1], edges[1:], [edges]
    while 0 < len(low) < _MOST_PIECES:
        least, most = Window(Scope(low, x, p), low, high)(step)
        rough = ~(most - least <= 0)
        split = rough & (high - low > 2.0**-52 * np.maximum(high, 1e-9 * edges[-1]))
        found.append(high[rough & ~split])
        low, high = _divided(low[split], high[split], max(_CHEAP_PIECES // max(int(split.sum()), 1), 2))
    return np.unique(np.concatenate([*found, high]))


def _without_pulses(law: Expr, x: np.ndarray, p: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """`edges`, and enough more that the law has no pulse between two."""
    low, high, scale, found = edges[:-1], edges[1:], 0.0, [edges]
    while 0 < len(low) < _MOST_PIECES:
        middle = (low + high) / 2
        scale = max(scale, np.nan_to_num(abs(Scope(middle, x, p)(law)), posinf=0).max())
        least, most = Window(Scope(low, x, p), np.nextafter(low, np.inf), np.nextafter(high, 0))(law)
        split = ~(most - least <= scale / 2) & (high - low > 1e-11 * np.maximum(high, 1e-9 * edges[-1]))
        found.append(middle[split])
        low, high = _divided(low[split], high[split], 2)
    return np.unique(np.concatenate([*found, high]))


def continuous_laws(model: Model) -> list[Expr]:
    amounts = [n for channel in model.channels for n in (channel.stoichiometry or {}).values()]
    return [*[channel.mean_field for channel in model.channels], *model.rules.values(), *amounts]


def jumps(trees: list[Expr], x: np.ndarray, p: np.ndarray, start: float, end: float) -> np.ndarray:
    """Both ends, and the times between at which a tree jumps or a table has an entry."""
    knots = [node.value.times for tree in trees for node in tree.walk() if node.op == "table"]
    edges = np.unique(np.clip(np.concatenate([[start, end], *knots]), start, end))
    for step in filter(lambda switch: switch.timed, switches.within(trees)):
        edges = _with_jumps(step, np.where(x > 0, x, 1.0), p, edges)
    return edges


def cuts(model: Model, x: np.ndarray, p: np.ndarray, start: float, end: float) -> np.ndarray:
    laws = [law for law in continuous_laws(model) if law.timed]
    edges = jumps([*laws, *model.curved], x, p, start, end)
    for law in laws:
        edges = _without_pulses(law, np.where(x > 0, x, 1.0), p, edges)
    return edges
