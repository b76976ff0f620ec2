"""Sorting, heaps and the methods of lists, in plain Python for the evaluator."""

import bisect
import heapq
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...lanes.graph import WORD
from ..values import memory, numbers
from ..values.containers import Packed
from ..values.flow import current
from ..values.heap import ListRef
from .known import is_known
from .reductions import bisection
from .registry import in_python, models
from .sequences import contents, drop_last, is_sequence, matches, splice
from .tables import in_any_order


@in_python()
def _network(n: int) -> Iterator[tuple[int, int]]:
    """The pairs of Batcher's odd-even merge sort. They are the same in all lanes, so each is one vector load."""
    run = 1
    while run < n:
        gap = run
        while gap > 0:
            for start in range(gap & (run - 1), n - gap, 2 * gap):
                for i in range(start, start + gap):
                    if i ^ (i + gap) < 2 * run and i + gap < n:
                        yield i, i + gap
            gap >>= 1
        run *= 2


@models()
def _pairs(n: Any) -> Any:
    """Those of a short array are known, as lists so that a loop over them is written out."""
    return tuple(map(list, _network(n))) if memory.is_short(n) else current().call(_network, n)


@in_python(np.ndarray.sort, always=True)
def _sort_in_place(a: np.ndarray, axis: int = -1, kind: Any = None) -> None:
    if a.ndim > 1:
        for row in np.moveaxis(a, axis, -1):
            row.sort()
        return
    for i, j in _pairs(len(a)):
        x, y = a[i], a[j]
        swaps = (y < x) | (x != x)  # NaN goes last
        a[i], a[j] = np.where(swaps, y, x), np.where(swaps, x, y)


@in_python(np.sort)
def _sort(a: Any, axis: int = -1, kind: Any = None) -> np.ndarray:
    result = np.array(a) if axis is not None else np.asarray(a).flatten()
    result.sort(-1 if axis is None else axis)
    return result


@in_python(np.argsort, np.ndarray.argsort)
def _argsort(a: Any, kind: Any = None) -> np.ndarray:
    keys = np.array(a)
    (n,) = keys.shape
    order = np.arange(n)
    if np.any(keys != keys):
        raise NotImplementedError
    for i, j in _pairs(n):
        if (keys[i] > keys[j]) | (keys[i] == keys[j]) & (order[i] > order[j]):
            keys[i], keys[j], order[i], order[j] = keys[j], keys[i], order[j], order[i]
    return order


@in_python(np.quantile)
def _quantile(a: Any, q: Any, axis: Any = None) -> Any:
    """Python deals with a NaN or an infinity that would take part."""
    ranked, q = np.sort(np.ravel(a) if axis is None else np.moveaxis(a, axis, -1)), np.asarray(q, float)
    if not np.all((q >= 0) & (q <= 1)) or np.ndim(q) and ranked.ndim > 1 or ranked.dtype.itemsize < 8:
        raise NotImplementedError
    place = q * (ranked.shape[-1] - 1)
    below = np.floor(place).astype(np.int64)
    low, high = ranked[..., below], ranked[..., np.minimum(below + 1, ranked.shape[-1] - 1)]
    share = place - below
    result = np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))
    if np.any(np.isnan(0.0 * result) | np.isnan(ranked[..., -1])):
        raise NotImplementedError
    return result


in_python(np.percentile)(lambda a, q, axis=None: np.quantile(a, np.divide(q, 100), axis))


@in_python(np.median)
def _median(a: Any, axis: Any = None) -> Any:
    ranked = np.sort(np.ravel(a) if axis is None else np.moveaxis(a, axis, -1))
    n = ranked.shape[-1]
    low, high = (ranked[..., (n - 1) // 2] * 1.0, ranked[..., n // 2] * 1.0)
    return np.where(np.isnan(ranked[..., -1]), np.nan, (low + high) / 2)


@in_python(np.unique)
def _unique(a: Any) -> np.ndarray:
    ranked = np.sort(np.ravel(a))
    if np.any(ranked != ranked):
        raise NotImplementedError
    first = np.ones(len(ranked), bool)
    first[1:] = ranked[1:] != ranked[:-1]
    return ranked[first]


@models(takes_choices=True)
def _are_floats(keys: Any) -> bool:
    """Whether a network may sort them. In the arena paths do not wait for one another, and merging is quicker."""
    items = contents(keys) if is_sequence(keys) else ()
    return not isinstance(keys, ListRef) and (
        not items.row.kind if isinstance(items, Packed) else all(map(numbers.is_scalar, items))
    )


@models()
def _has_ints(keys: Any) -> bool:
    items = contents(keys)
    classes = items.classes if isinstance(items, Packed) else {cls for x in items for cls in numbers.types_of(x)}
    return any(numbers.KINDS[cls] == WORD for cls in classes)


@in_python()
def _merged_order(keys: list[Any], reverse: bool) -> np.ndarray:
    """The places of the keys in order, by a stable merge sort. NaN has no place in an order, so Python decides."""
    n, run = len(keys), 1
    order = np.zeros(2 * n, np.int64)
    for k in range(n):
        order[k] = k
        if keys[k] != keys[k]:
            raise NotImplementedError
    source = 0
    while run < n:
        left = middle = right = end = 0
        for k in range(n):
            if k == end:
                left, middle, end = k, min(k + run, n), min(k + 2 * run, n)
                right = middle
            a, b = order[source + min(left, n - 1)], order[source + min(right, n - 1)]
            takes_right = left == middle or right < end and bool(keys[a] < keys[b] if reverse else keys[b] < keys[a])
            order[n - source + k] = b if takes_right else a
            left, right = left + (not takes_right), right + takes_right
        source, run = n - source, 2 * run
    return order[source : source + n]


@in_python(sorted)
def _sorted(items: Any, key: Callable[[Any], Any] | None = None, reverse: bool = False) -> list[Any]:
    items = list(items if key else in_any_order(items))
    keys = items if key is None else [key(item) for item in items]
    if _are_floats(keys):
        numeric = np.array(keys, float)
        if _has_ints(keys) and np.max(np.abs(numeric), initial=0.0) >= 2.0**53:  # which a float would round
            raise NotImplementedError
        return [items[k] for k in np.argsort(-numeric if reverse else numeric)]
    return [items[k] for k in _merged_order(keys, reverse)]


@in_python(list.sort, always=True)
def _sort_list(items: list[Any], key: Any = None, reverse: bool = False) -> None:
    items[:] = sorted(items, key=key, reverse=reverse)


@in_python(list.reverse, always=True)
def _reverse(items: list[Any]) -> None:
    items[:] = items[::-1]


@in_python(list.pop, always=True)
def _pop(items: list[Any], index: int = -1) -> Any:
    taken = items[index]
    if is_known(index) and index == -1:
        drop_last(items)
    elif not splice(items, place := index + len(items) if index < 0 else index, 1, ()):
        for k in range(place, len(items) - 1):
            items[k] = items[k + 1]
        drop_last(items)
    return taken


@in_python(list.insert, always=True)
def _insert(items: list[Any], index: int, item: Any) -> None:
    place = min(max(index + len(items) * (index < 0), 0), len(items))
    if not splice(items, place, 0, (item,)):
        items.append(item)
        for k in range(len(items) - 1, place, -1):
            items[k] = items[k - 1]
        items[place] = item


@in_python(list.index, tuple.index)
def _index(items: Any, wanted: Any) -> int:
    for k, item in enumerate(items):
        if matches(item, wanted):
            return k
    raise ValueError


@in_python(list.remove, always=True)
def _remove(items: list[Any], wanted: Any) -> None:
    items.pop(items.index(wanted))


in_python(list.count, tuple.count)(lambda items, wanted: sum(matches(item, wanted) for item in items))


@in_python()
def _bisect(items: Any, x: Any, lo: int, hi: int | None, right: bool) -> int:
    if _are_floats(items) and np.isscalar(x) and hi is None and is_known(lo) and lo == 0:
        return bisection(items, x, right)
    if lo < 0:
        raise ValueError
    high = len(items) if hi is None else hi
    while lo < high:
        middle = (lo + high) >> 1
        if x < items[middle] if right else not items[middle] < x:
            high = middle
        else:
            lo = middle + 1
    return lo


in_python(bisect.bisect_right)(lambda items, x, lo=0, hi=None: _bisect(items, x, lo, hi, True))
in_python(bisect.bisect_left)(lambda items, x, lo=0, hi=None: _bisect(items, x, lo, hi, False))
in_python(bisect.insort_right, always=True)(lambda items, x: items.insert(bisect.bisect_right(items, x), x))
in_python(bisect.insort_left, always=True)(lambda items, x: items.insert(bisect.bisect_left(items, x), x))


@in_python()
def _sift_towards_root(heap: list[Any], top: int, place: int, item: Any) -> None:
    while place > top and item < heap[(place - 1) >> 1]:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = item


@in_python()
def _sift_from(heap: list[Any], top: int, item: Any) -> None:
    """Down to a leaf and then back up, which lays the heap out as `heapq` does."""
    place = top
    while (child := 2 * place + 1) < len(heap):
        if child + 1 < len(heap) and not heap[child] < heap[child + 1]:
            child += 1
        heap[place] = heap[child]
        place = child
    _sift_towards_root(heap, top, place, item)


@in_python(heapq.heappush, always=True)
def _heappush(heap: list[Any], item: Any) -> None:
    heap.append(item)
    _sift_towards_root(heap, 0, len(heap) - 1, item)


@in_python(heapq.heapreplace, always=True)
def _heapreplace(heap: list[Any], item: Any) -> Any:
    least = heap[0]
    _sift_from(heap, 0, item)
    return least


@in_python(heapq.heappop, always=True)
def _heappop(heap: list[Any]) -> Any:
    last = heap.pop()
    return heapq.heapreplace(heap, last) if heap else last


@in_python(heapq.heapify, always=True)
def _heapify(heap: list[Any]) -> None:
    for top in range(len(heap) // 2 - 1, -1, -1):
        _sift_from(heap, top, heap[top])


@in_python(heapq.heappushpop, always=True)
def _heappushpop(heap: list[Any], item: Any) -> Any:
    return heapq.heapreplace(heap, item) if heap and heap[0] < item else item


in_python(heapq.nsmallest)(lambda n, iterable, key=None: sorted(iterable, key=key)[: max(n, 0)])
in_python(heapq.nlargest)(lambda n, iterable, key=None: sorted(iterable, key=key, reverse=True)[: max(n, 0)])
