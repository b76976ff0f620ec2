"""The parts of lists, dicts and sets that are compiled once, and that a model's code calls on its arena.

Each takes the arena's words `w`, its last index `m`, and five words. One that allocates gives 0 if there is no room.
They reduce every index by `m` and bound every loop, since a path that has been abandoned may hand them garbage.
"""

from collections.abc import Callable
from typing import Any

from numba import types

from ...lanes import jit
from ...lanes.arena import OPERANDS, SCRATCH, TOP

Words = Any  # a pointer to int64
_SIGNATURE = types.int64(types.CPointer(types.int64), *[types.int64] * (1 + OPERANDS))

# The header of a list. Its items lie from START, in a stretch from BASE to END, so the first can be taken at no cost.
START, LENGTH, BASE, END, LIST_HEADER = range(5)
# The header of a dict, after that of the list of its entries. An entry is a word that is 0 once it has been deleted,
# and then the words of its key. The index is a table of the entries' places plus 1, by open addressing.
LIVE, INDEX, INDEX_MASK, DICT_HEADER = range(LIST_HEADER, LIST_HEADER + 4)
# The header of a set, whose table is CPython's, so that the order is too. An entry is a state, a hash, and the key.
# Most tests of membership need only the filter, which has a bit set for each member's tag: its key if that is one word,
# and otherwise its hash. TAGS is all the tags joined by `or`. While that is at most LAST_BIT, no two share a bit.
TABLE, USED, FILL, MASK, FILTER, LAST_BIT, TAGS, FINGER, SET_HEADER = range(9)
_LEAST_FILTER = 16  # words
_EMPTY, _ACTIVE, _DUMMY = range(3)
_PROBES = 9


def _helper(function: Callable[..., int]) -> Callable[[], int]:
    return jit.callback(function, _SIGNATURE)


@jit.inline
def _allocate(w: Words, m: int, n: int) -> int:
    start = w[TOP]
    if n < 0 or n > m - start:
        return 0
    w[TOP] = start + n
    return start


@jit.inline
def _zeroed(w: Words, m: int, n: int) -> int:
    start = _allocate(w, m, n)
    for k in range(start, start + n * (start > 0)):
        w[k] = 0
    return start


@jit.inline
def _move(w: Words, m: int, target: int, source: int, n: int) -> None:
    if min(target, source) < 0 or n > m or max(target, source) > m - n:
        return
    if target <= source:
        for k in range(n):
            w[target + k] = w[source + k]
    else:
        for k in range(n - 1, -1, -1):
            w[target + k] = w[source + k]


@_helper
def allocate(w: Words, m: int, n: int, cleared: int, _c: int, _d: int, _e: int) -> int:
    """The first `cleared` of the n words are 0."""
    start = _allocate(w, m, n)
    for k in range(start, start + min(cleared, n) * (start > 0)):
        w[k] = 0
    return start


# Lists


@jit.inline
def _make_room(w: Words, m: int, at: int, width: int, count: int) -> int:
    """For `count` items in all."""
    start, base, end = w[at + START & m], w[at + BASE & m], w[at + END & m]
    wanted = count * width
    if start + wanted <= end:
        return 1
    if 2 * wanted > end - base:
        size = max(2 * wanted, 4 * width)
        if end == w[TOP] and start == base and _allocate(w, m, base + size - end):  # it can grow where it is
            w[at + END & m] = base + size
            return 1
        base = _allocate(w, m, size)
        if not base:
            return 0
        w[at + BASE & m], w[at + END & m] = base, base + size
    _move(w, m, base, start, w[at + LENGTH & m] * width)
    w[at + START & m] = base
    return 1


@_helper
def make_room(w: Words, m: int, at: int, width: int, count: int, _d: int, _e: int) -> int:
    return _make_room(w, m, at, width, count)


@_helper
def splice(w: Words, m: int, at: int, width: int, place: int, removed: int, added: int) -> int:
    """Take some items out at a place, and leave a gap for others."""
    length, shift = w[at + LENGTH & m], (removed - added) * width
    start = w[at + START & m]
    if 2 * place < length and start + shift >= w[at + BASE & m]:  # the items before it are the fewer
        _move(w, m, start + shift, start, place * width)
        w[at + START & m] = start + shift
    else:
        if not _make_room(w, m, at, width, length - removed + added):
            return 0
        gap = w[at + START & m] + place * width
        _move(w, m, gap + added * width, gap + removed * width, (length - place - removed) * width)
    w[at + LENGTH & m] = length - removed + added
    return 1


@_helper
def extend(w: Words, m: int, at: int, width: int, other: int, first: int, count: int) -> int:
    """Append some items of another list, or of the same."""
    length = w[at + LENGTH & m]
    if not _make_room(w, m, at, width, length + count):
        return 0
    _move(w, m, w[at + START & m] + length * width, w[other + START & m] + first * width, count * width)
    w[at + LENGTH & m] = length + count
    return 1


# Dicts. The key that is looked for is in the scratch words.


@jit.inline
def _same_key(w: Words, m: int, a: int, b: int, n: int) -> bool:
    if n == 1:  # the usual case, without the set-up of a loop
        return w[a & m] == w[b & m]
    differences = 0
    for k in range(n):
        differences |= w[a + k & m] ^ w[b + k & m]
    return differences == 0


@jit.inline
def _mixed(w: Words, m: int, key: int, n: int) -> int:
    mixed = 0
    for k in range(n):
        mixed = (mixed ^ w[key + k & m]) * 0x2545F4914F6CDD1D
        mixed ^= mixed >> 32
    return mixed


@jit.inline
def _index_place(w: Words, m: int, at: int, width: int, key: int, n: int) -> int:
    """Where the index has the live entry of that key, or else an empty place."""
    index, mask, entries = w[at + INDEX & m], w[at + INDEX_MASK & m] & m, w[at + START & m]
    place = _mixed(w, m, key, n) & mask
    for _ in range(mask):
        number = w[index + place & m]
        entry = entries + (number - 1) * width
        if not number or w[entry & m] and _same_key(w, m, entry + 1, key, n):
            break
        place = place + 1 & mask
    return index + place & m


@jit.inline
def _rebuild(w: Words, m: int, at: int, width: int, n: int) -> int:
    """Close up the deleted entries, and make an index with room to spare."""
    entries, live = w[at + START & m], 0
    for k in range(w[at + LENGTH & m] & m):
        if w[entries + k * width & m]:
            _move(w, m, entries + live * width, entries + k * width, width)
            live += 1
    size, index = 16, w[at + INDEX & m]
    while size < 4 * live:
        size *= 2
    if not index or size > w[at + INDEX_MASK & m] + 1:
        index = _allocate(w, m, size)
        if not index:
            return 0
        w[at + INDEX & m], w[at + INDEX_MASK & m] = index, size - 1
    for k in range((w[at + INDEX_MASK & m] & m) + 1):
        w[index + k & m] = 0
    w[at + LENGTH & m] = live
    for k in range(live):
        w[_index_place(w, m, at, width, entries + k * width + 1, n)] = k + 1
    return 1


@_helper
def find_entry(w: Words, m: int, at: int, width: int, n: int, _d: int, _e: int) -> int:
    """The entry of a key of n words, or 0."""
    if not w[at + LIVE & m]:
        return 0
    number = w[_index_place(w, m, at, width, SCRATCH, 1) if n == 1 else _index_place(w, m, at, width, SCRATCH, n)]
    return w[at + START & m] + (number - 1) * width if number else 0


@_helper
def add_entry(w: Words, m: int, at: int, width: int, n: int, _d: int, _e: int) -> int:
    """The entry for a key that the dict has not got."""
    if 2 * w[at + LENGTH & m] >= w[at + INDEX_MASK & m] and not _rebuild(w, m, at, width, n):
        return 0
    count = w[at + LENGTH & m]
    if not _make_room(w, m, at, width, count + 1):
        return 0
    entry = w[at + START & m] + count * width
    w[_index_place(w, m, at, width, SCRATCH, n)] = w[at + LENGTH & m] = count + 1
    w[entry & m] = 1
    w[at + LIVE & m] += 1
    _move(w, m, entry + 1, SCRATCH, n)
    return entry


@_helper
def close_up(w: Words, m: int, at: int, width: int, n: int, _d: int, _e: int) -> int:
    return 1 if w[at + LIVE & m] == w[at + LENGTH & m] else _rebuild(w, m, at, width, n)


# Sets. The scratch words hold a whole entry.


@jit.inline
def _probe(w: Words, m: int, at: int, width: int, wanted: int, n: int) -> tuple[int, int]:
    """The entry of that key or else an empty one, and the last dummy on the way. With n = 0 no key matches."""
    table, mask, hashed = w[at + TABLE & m], w[at + MASK & m] & m, w[wanted + 1 & m]
    place, perturbation, dummy = hashed & mask, types.uint64(hashed), 0
    for _ in range(mask + 14):
        for k in range(place, place + 1 + _PROBES * (place + _PROBES <= mask)):
            entry = table + k * width
            state = w[entry & m]
            if state == _EMPTY:
                return entry, dummy
            if state == _DUMMY:
                dummy = entry
            elif n and w[entry + 1 & m] == hashed and _same_key(w, m, entry + 2, wanted + 2, n):
                return entry, dummy
        perturbation >>= types.uint64(5)
        place = place * 5 + 1 + types.int64(perturbation) & mask
    return 0, 0


@jit.inline
def _put(w: Words, m: int, at: int, width: int, n: int, entry: int, source: int) -> None:
    tag = w[source + 1 + (n == 1) & m]
    for k in range(width):
        w[entry + k & m] = w[source + k & m]
    w[w[at + FILTER & m] + ((tag & w[at + LAST_BIT & m]) >> 6) & m] |= 1 << (tag & 63)
    w[at + TAGS & m] |= tag


@jit.inline
def _resize(w: Words, m: int, at: int, width: int, n: int, least: int) -> int:
    size = 8
    while size <= min(least, m):
        size *= 2
    old, places, filter_size = w[at + TABLE & m], (w[at + MASK & m] & m) + 1, max(size, _LEAST_FILTER)
    table = _zeroed(w, m, size * width + filter_size)
    if not table:
        return 0
    w[at + TABLE & m], w[at + MASK & m], w[at + FILL & m] = table, size - 1, w[at + USED & m]
    w[at + FILTER & m], w[at + LAST_BIT & m], w[at + TAGS & m] = table + size * width, 64 * filter_size - 1, 0
    for k in range(places * (old > 0)):
        if w[old + k * width & m] == _ACTIVE:
            _put(w, m, at, width, n, _probe(w, m, at, width, old + k * width, 0)[0], old + k * width)
    return 1


@jit.inline
def _has(w: Words, m: int, at: int, width: int, wanted: int, n: int) -> int:
    entry = _probe(w, m, at, width, wanted, n)[0] if w[at + USED & m] else 0
    return entry if entry and w[entry & m] == _ACTIVE else 0


@jit.inline
def _discard(w: Words, m: int, at: int, n: int, entry: int) -> None:
    w[entry & m] = _DUMMY
    w[at + USED & m] -= 1
    if n == 1 and 0 <= w[at + TAGS & m] <= w[at + LAST_BIT & m]:
        tag = w[entry + 2 & m]
        w[w[at + FILTER & m] + (tag >> 6) & m] &= ~(1 << (tag & 63))


@jit.inline
def _add(w: Words, m: int, at: int, width: int, wanted: int, n: int) -> int:
    if not w[at + TABLE & m] and not _resize(w, m, at, width, n, 0):
        return 0
    entry, dummy = _probe(w, m, at, width, wanted, n)
    if w[entry & m] == _ACTIVE:
        return 1
    _put(w, m, at, width, n, dummy or entry, wanted)
    w[at + USED & m] = used = w[at + USED & m] + 1
    w[at + FILL & m] += not dummy
    if dummy or 5 * w[at + FILL & m] < 3 * w[at + MASK & m]:
        return 1
    return _resize(w, m, at, width, n, used * (2 if used > 50_000 else 4))


@_helper
def has_member(w: Words, m: int, at: int, width: int, n: int, discards: int, _e: int) -> int:
    entry = _has(w, m, at, width, SCRATCH, 1) if n == 1 else _has(w, m, at, width, SCRATCH, n)
    if entry and discards:
        _discard(w, m, at, n, entry)
    return entry


@_helper
def add_member(w: Words, m: int, at: int, width: int, n: int, _d: int, _e: int) -> int:
    return _add(w, m, at, 4, SCRATCH, 1) if (width, n) == (4, 1) else _add(w, m, at, width, SCRATCH, n)


@_helper
def merge(w: Words, m: int, at: int, width: int, n: int, other: int, _e: int) -> int:
    """Add the members of another set."""
    count, source, places = w[other + USED & m], w[other + TABLE & m], (w[other + MASK & m] & m) + 1
    if not count or at == other:
        return 1
    is_crowded = 5 * (w[at + FILL & m] + count) >= 3 * max(w[at + MASK & m], 7)
    least = 2 * (w[at + USED & m] + count) * is_crowded
    if (is_crowded or not w[at + TABLE & m]) and not _resize(w, m, at, width, n, least):
        return 0
    if not w[at + FILL & m] and w[at + MASK & m] == places - 1 and w[other + FILL & m] == count:
        _move(w, m, w[at + TABLE & m], source, places * width + max(places, _LEAST_FILTER))
        w[at + USED & m] = w[at + FILL & m] = count
        w[at + TAGS & m] = w[other + TAGS & m]
        return 1
    for k in range(places):
        if w[source + k * width & m] == _ACTIVE and not _add(w, m, at, width, source + k * width, n):
            return 0
    return 1


@_helper
def drop_dummies(w: Words, m: int, at: int, width: int, n: int, _d: int, _e: int) -> int:
    """After a difference, if they take over a quarter of the table."""
    used = w[at + USED & m]
    if w[at + FILL & m] - used <= w[at + MASK & m] // 4:
        return 1
    return _resize(w, m, at, width, n, used * (2 if used > 50_000 else 4))


@_helper
def members(w: Words, m: int, at: int, width: int, _c: int, _d: int, _e: int) -> int:
    """The start of a row of the addresses of the entries, in order."""
    table, count, row = w[at + TABLE & m], 0, _allocate(w, m, (w[at + USED & m] & m) + 1)
    for k in range(((w[at + MASK & m] & m) + 1) * (table > 0 and row > 0)):
        w[row + count & m] = table + k * width
        count += w[table + k * width & m] == _ACTIVE
    return row


@_helper
def pop_member(w: Words, m: int, at: int, width: int, n: int, _d: int, _e: int) -> int:
    """The entry that it was in, which still holds its key."""
    table, mask = w[at + TABLE & m], w[at + MASK & m] & m
    for k in range(mask + 1):
        place = w[at + FINGER & m] + k & mask
        if w[table + place * width & m] == _ACTIVE:
            _discard(w, m, at, n, table + place * width)
            w[at + FINGER & m] = place + 1
            return table + place * width
    return 0
