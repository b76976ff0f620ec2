"""Grassmann, Taksar and Heyman's elimination, which only adds and so keeps even the tiniest couplings.

It factors the matrix with the `rates` between states, negated, off its diagonal. Each pivot is the sum of what is left
of its row and of its `exits`, and never a difference.
"""

import heapq
from typing import Any

import numpy as np
from scipy import sparse

from ..engine.lanes import jit

_PANEL = 64
_WORK = 2**26  # additions in one call of the kernel, so that Ctrl-C is seen
LEAST_PIVOT = 1e-300


def of_dense(rates: np.ndarray, exits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A matrix that holds the multipliers below its diagonal and the reduced rows above it, and the pivots."""
    n = len(rates)
    a, pivots = np.column_stack([rates, exits]), np.empty(n)
    for start in range(0, n, _PANEL):
        end = min(start + _PANEL, n)
        for k in range(start, end):
            a[k, k + 1 :] += a[k, start:k] @ a[start:k, k + 1 :]
            pivots[k] = a[k, k + 1 :].sum()
            a[k + 1 :, k] = (a[k + 1 :, k] + a[k + 1 :, start:k] @ a[start:k, k]) / max(pivots[k], LEAST_PIVOT)
        a[end:, end:] += a[end:, start:end] @ a[start:end, end:]
    return a[:, :n], pivots


@jit.kernel
def _reduce_rows(first: int, given: Any, found: Any, middles: Any, exits: Any, pivots: Any) -> int:
    """Rows from `first` on, while there is room and time. Returns the next row.

    `given` and `found` are sparse rows as (starts, columns, entries). A found row's multipliers end at its `middles`.
    """
    (given_starts, given_columns, rates), (starts, columns, entries) = given, found
    n, work = len(pivots), 0
    row, seen, later = np.zeros(n), np.full(n, -1), np.empty(n, np.int64)
    for i in range(first, n):
        if work > _WORK or starts[i] + n > len(entries):
            return i
        earlier, n_later, end = [i], 0, starts[i]  # a heap of the columns up to the diagonal
        seen[i], weight = i, 1.0
        source, values, low, high = given_columns, rates, given_starts[i], given_starts[i + 1]
        while True:
            for at in range(low, high):
                j = source[at]
                if seen[j] != i:
                    seen[j], row[j] = i, 0.0
                    if j < i:
                        heapq.heappush(earlier, j)
                    else:
                        later[n_later], n_later = j, n_later + 1
                row[j] += weight * values[at]
            work += high - low + 8
            k = heapq.heappop(earlier)
            if k == i:
                break
            weight = row[k] / max(pivots[k], LEAST_PIVOT)
            columns[end], entries[end], end = k, weight, end + 1
            exits[i] += weight * exits[k]
            source, values, low, high = columns, entries, middles[k], starts[k + 1]
        middles[i], pivots[i] = end, exits[i]
        for j in later[:n_later]:
            columns[end], entries[end], end = j, row[j], end + 1
            pivots[i] += row[j]
        starts[i + 1] = end
    return n


def of_sparse(rates: Any, exits: np.ndarray) -> tuple[Any, np.ndarray]:
    """Like `of_dense`. The order of the states decides how much it fills in."""
    n, done = len(exits), 0
    given = rates.indptr.astype(np.int64), rates.indices.astype(np.int64), rates.data
    starts, middles, pivots, exits = np.zeros(n + 1, np.int64), np.zeros(n, np.int64), np.zeros(n), exits.copy()
    columns, entries = np.zeros(0, np.int64), np.zeros(0)
    while done < n:
        if starts[done] + n > len(entries):
            columns, entries = (np.resize(x, 2 * (starts[done] + n) + rates.nnz) for x in (columns, entries))
        done = _reduce_rows(done, given, (starts, columns, entries), middles, exits, pivots)
    return sparse.csr_array((entries[: starts[n]], columns[: starts[n]], starts), (n, n)), pivots
