"""Lists, objects, tables, recursion and `try`, each compared with the interpreter."""

import copy
import functools
import heapq
import itertools
import math
import operator
import random
import warnings
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmc as mc

from ...helpers import controls
from .agreement import assert_means_the_same, in_python

GRAPH = nx.gnm_random_graph(300, 900, seed=1)
FRAME = pd.DataFrame({"a": [1, 2, 3], "b": [0.5, 1.5, 2.5]}, index=["x", "y", "z"])
NAMED = FRAME.assign(name=["ann", "bo", "cleo"])
RAGGED = [list(range(k % 7 + 1)) for k in range(500)]
COUNTS = defaultdict(int, {0: 1, 1: 2})


@dataclass(order=True)
class Event:
    time: float
    kind: str = field(compare=False)


class Link:
    def __init__(self, value, after=None):
        self.value, self.after = value, after


class NeverEqual:
    def __eq__(self, other):
        return False


class Logged(Exception):
    def __init__(self, log):
        log.append(1)


def heap_of_dataclasses(rng):
    heap, done = [Event(rng.random(), "start")], 0
    while heap and done < 20:
        event = heapq.heappop(heap)
        done += 1 + (event.kind == "start")
        for kind in ("left", "right"):
            heapq.heappush(heap, Event(event.time + rng.random(), kind))
    return event.time, len(heap)


def linked_and_aliased(rng):
    head = first = Link(0)
    for _ in range(rng.integers(1, 9)):
        head = Link(rng.integers(9), head)
    first.value, total = 100, 0
    while head is not None:
        total, head = total + head.value, head.after
    return total


def search_of_a_graph(rng):
    seen, queue = {0}, deque([0])
    while queue:
        for other in GRAPH.neighbors(queue.popleft()):
            if other not in seen and rng.random() < 0.25:
                seen.add(other)
                queue.append(other)
    return len(seen)


def descendants(rng, depth=0):
    return 1 + sum(descendants(rng, depth + 1) for _ in range(rng.poisson(0.9) * (depth < 30)))


def caught_lookups(rng):
    table, missed = {rng.integers(5): 1 for _ in range(3)}, 0
    for key in range(5):
        try:
            missed -= table[key]
        except KeyError:
            missed += 10
        finally:
            missed *= 2
    return missed


def view_follows_its_dict(rng):
    health, total = {0: 5, 1: 5, 2: 5}, 0
    values = health.values()
    for _, value in health.items():
        total += value
        if rng.random() < 0.3:
            health[2] -= 1
    return total, sum(values)


def views_compare_as_sets(rng):
    first, second = {"a": rng.integers(2), "b": 1}, {"b": 1, "a": 0}
    kept = tuple(first.values())
    first["b"] += rng.integers(2)
    return (
        first.keys() == second.keys(),
        first.items() == second.items(),
        first.keys() >= {"b"},
        {}.keys() == set(),
        kept[1],
    )


def product_copies(rng):
    items, total = [rng.integers(9) for _ in range(3)], 0
    for x, y, z in itertools.product(items, [1, 2], range(2)):
        total += x * y + z
        items[2] = 77
    return total


def combinations_of_any_length(rng):
    items = [rng.integers(9) for _ in range(rng.integers(6))]
    pairs = sum(x - 2 * y for x, y in itertools.pairwise(items))
    return (
        sum(x * y - z for x, y, z in itertools.combinations(items, 3)),
        pairs,
        sum(k * (x - y) for k, (x, y) in enumerate(itertools.permutations(items, 2))),
    )


def found_by_identity(rng):
    items = [NeverEqual() for _ in range(rng.integers(1, 4))]
    return items[0] in items, items.index(items[-1]), NeverEqual() in items


def counters(rng):
    a, b = (Counter(rng.integers(5) for _ in range(6)) for _ in "ab")
    return [sum(k * key * n for k, (key, n) in enumerate(c.items(), 1)) for c in (a + b, a - b, a & b, a | b)]


def merged_dicts(rng):
    a = {rng.integers(4): 1}
    b = a | {rng.integers(4): 2}
    a |= {7: 3}
    return sum(a.values()), max(b.items(), key=operator.itemgetter(1))[0]


def deep_copies(rng):
    row = [rng.random(), 1.0]
    board = copy.deepcopy(original := {"rows": [row, row], "link": Link([rng.random()])})
    board["rows"][0][1] += 1
    board["link"].value.append(2.0)
    return board["rows"][1][1], row[1], len(original["link"].value), len(board["link"].value)


def rows_of_frames(rng):
    k = rng.integers(3)
    return FRAME.iloc[k].sum(), FRAME.loc["xyz"[k]]["b"], len(NAMED.iloc[k]["name"])


def ragged_rows(rng):
    return sum(RAGGED[rng.integers(500)])


def streaks_in_a_string(rng):
    tosses = ""
    for _ in range(60):
        tosses += "TH"[rng.integers(2)]
    return (
        tosses.count("TTT"),
        tosses.find("HHHH"),
        "THTHT" in tosses,
        tosses[-1] == "H",
        tosses.count(""),
        len(tosses[5::2]),
    )


def waits_for_a_pattern(rng):
    tosses = ""
    while not tosses.endswith("HTH"):
        tosses = tosses + ("H" if rng.random() < 0.5 else "T")
    return len(tosses), tosses == "HTH", tosses[:2] != "TT", tosses.startswith("T"), tosses[::-1] == tosses


def joined_bases(rng):
    strand = "".join(rng.choice(["A", "C", "G", "T"]) for _ in range(30))
    return (
        strand.count("G") + strand.count("C"),
        sum(base == "A" for base in strand),
        "AC" + strand == strand + "AC",
        strand < "CG",
    )


def prints_if_impossible(rng):
    if (x := rng.random()) > 2:
        print(f"strange: {x}")
    return x


def only_item_is_not_compared(rng):
    try:
        max([None if rng.random() < 0.5 else 1 for _ in range(rng.integers(1, 3))])
    except TypeError:
        return -1
    return 0


@pytest.mark.parametrize(
    "trial",
    [
        heap_of_dataclasses,
        linked_and_aliased,
        search_of_a_graph,
        descendants,
        caught_lookups,
        view_follows_its_dict,
        views_compare_as_sets,
        product_copies,
        combinations_of_any_length,
        found_by_identity,
        counters,
        merged_dicts,
        deep_copies,
        rows_of_frames,
        ragged_rows,
        streaks_in_a_string,
        waits_for_a_pattern,
        joined_bases,
        prints_if_impossible,
    ],
)
def test_compiled_whole(trial):
    assert_means_the_same(trial)


def message_has_an_effect(rng):
    items = [1, 2, 3]
    try:
        if rng.random() < 0.2:
            raise ValueError(f"lost {items.pop()}")
        if rng.random() < 0.2:
            raise Logged(items)
    except (ValueError, Logged):
        pass
    return len(items)


def holds_the_same_nan(rng):
    return math.nan in [math.nan if rng.random() < 0.2 else 1.0, rng.random()]


@pytest.mark.parametrize("trial", [message_has_an_effect, holds_the_same_nan, only_item_is_not_compared])
def test_some_paths_are_left_to_python(trial):
    assert_means_the_same(trial, defers=True)


def assert_backends_agree(trial, n=200, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.ReliabilityWarning)
        runs = [mc.simulate(trial, n, rng=1, backend=backend, **options) for backend in ("numba", "numpy")]
    np.testing.assert_allclose(runs[0].values, runs[1].values, rtol=1e-12)
    return runs[0]


def test_a_key_that_a_defaultdict_gains_shows():
    assert set(assert_backends_agree(lambda rng: COUNTS[5 if rng.random() < 0.2 else 0] * 0 + len(COUNTS)).values) == {
        2,
        3,
    }


def arrive():
    global WAITING
    WAITING += 1
    LOG.append(random.random())


def resets_its_globals():
    global WAITING, LOG
    WAITING, LOG = 0, []
    while random.random() < 0.8:
        arrive()
    return WAITING, sum(LOG)


def test_globals_that_are_reset_are_compiled_and_stay_the_trials_own():
    assert assert_backends_agree(resets_its_globals).values[:, 0].max() > 5
    assert "WAITING" not in globals()


LEVEL = 5


@functools.cache
def above_level(x):
    return LEVEL + x


def test_a_cached_helper_sees_the_globals_that_the_trial_sets():
    def trial(rng):
        global LEVEL
        LEVEL = 3
        return above_level(1) if rng.random() < 0.5 else 0

    assert set(assert_backends_agree(trial).values) == {0, 4} and LEVEL == 5


class Forgets(Link):
    def __getstate__(self):
        return {"value": 0}


@pytest.mark.parametrize("copier", [copy.copy, copy.deepcopy])
def test_an_object_with_its_own_way_of_being_copied_is_left_to_python(copier):
    assert "cop" in mc.explain(lambda rng: copier(Forgets(rng.random())).value).reason


@settings(max_examples=15)
@given(st.integers(2, 10**12), st.integers(1, 150))
def test_a_set_has_pythons_order(span, size):
    def trial(rng, span, size):
        members = set()
        for _ in range(size):
            (members.add if rng.random() < 0.8 else members.discard)(int(rng.integers(-span, span)))
        return sum(k * (member % 1000) for k, member in enumerate(members))

    assert_means_the_same(trial, span, size, n=8)


def grid_of_walks(rng, rows):
    return np.cumsum(rng.standard_normal((rows, 40)), axis=1)


@pytest.mark.parametrize("n", [1, 13, 300])
def test_a_long_result_is_written_in_place(n):
    assert_means_the_same(grid_of_walks, 150, n=n)


def test_a_long_result_does_not_depend_on_workers_or_the_first_path():
    run = lambda n, **options: mc.simulate(grid_of_walks, n, args=(10,), rng=1, **options).values
    np.testing.assert_array_equal(
        run(3000, workers=2, first_path=2**60)[7:20], run(13, workers=1, first_path=2**60 + 7)
    )


def test_a_long_result_may_come_from_either_branch_or_from_python():
    def trial(rng):
        if (u := rng.random()) < 0.2:
            return np.full(300, float(2**62 * int(2 + 9 * u) % 7))
        return rng.random(300) if u < 0.6 else [u * k for k in range(300)]

    with controls() as seen:
        values = mc.simulate(trial, 50, rng=1, workers=1, backend="numba").values
    assert seen[0].notes[0].scalar_because is None and seen[0].interpreted
    np.testing.assert_allclose(values, in_python(trial, (), 50))


def test_a_long_result_fails_for_one_entry_that_is_not_finite():
    trial = lambda rng: np.log(rng.random(500) - 0.001)
    with np.errstate(invalid="ignore"):
        runs = [mc.simulate(trial, 40, rng=1, on_failure="drop", backend=backend) for backend in ("numba", "numpy")]
    assert 0 < np.isnan(runs[0].values).all(axis=1).sum() < 40
    np.testing.assert_allclose(runs[0].values, runs[1].values)
