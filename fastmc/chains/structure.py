"""What a chain's graph says: its classes, their periods, and which states lead where."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def classes(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each state's communicating class, numbered in order of first state, and whether each class is closed."""
    count, found = csgraph.connected_components(matrix, connection="strong")
    number = np.argsort(np.argsort(np.unique(found, return_index=True)[1]))[found]
    edges, closed = matrix.tocoo(), np.ones(count, bool)
    closed[number[edges.row[number[edges.row] != number[edges.col]]]] = False
    return number, closed


def members(number: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1])


def distances(matrix: Any, sources: Any, directed: bool = True) -> np.ndarray:
    """The fewest steps from any of the sources to each state, or inf."""
    return csgraph.dijkstra(matrix, directed, sources, unweighted=True, min_only=True)


def period(matrix: Any, number: np.ndarray, closed: np.ndarray) -> int:
    """The least common multiple of the closed classes' periods."""
    level, edges = distances(matrix, np.unique(number, return_index=True)[1][closed]), matrix.tocoo()
    inside = closed[number[edges.row]]
    periods = np.zeros(len(closed), np.int64)
    np.gcd.at(
        periods, number[edges.row[inside]], (level[edges.row[inside]] + 1 - level[edges.col[inside]]).astype(np.int64)
    )
    return int(np.lcm.reduce(np.unique(periods[closed]).astype(object)))


def stopped_at(matrix: Any, target: np.ndarray) -> Any:
    """The matrix without the moves out of the target states."""
    result = sparse.csr_array(sparse.diags_array(1.0 - target) @ matrix)
    result.eliminate_zeros()
    return result


def prospects(matrix: Any, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The states from which the target may be reached, and those from which it surely is."""
    backwards = stopped_at(matrix, target).T
    may = np.isfinite(distances(backwards, np.flatnonzero(target)))
    return may, may if may.all() else ~np.isfinite(distances(backwards, np.flatnonzero(~may)))
