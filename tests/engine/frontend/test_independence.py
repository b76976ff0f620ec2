"""No trial sees what another has changed, and one that would have done so in a loop says where."""

import array
import enum
import functools
import itertools
import random
import sys
import threading
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fastmc as mc
from fastmc.engine.frontend import holdings

from ...helpers import assert_counts, assert_near, assert_twins

DECK, CARDS, ORDER = list(range(10)), [[k, "slip"] for k in range(10)], np.arange(10)
BIG = np.zeros(100_000)


class Table:
    def __init__(self):
        self.cards = list(range(10))

    def deal(self):
        random.shuffle(self.cards)
        return self.cards[0]


TABLE = Table()


def from_a_list():
    random.shuffle(DECK)
    return DECK[0]


def from_an_array():
    np.random.shuffle(ORDER)
    return ORDER[0]


def from_args(rng, deck):
    rng.shuffle(deck)
    return deck[0]


@pytest.mark.parametrize(
    ("trial", "args"),
    [(from_a_list, ()), (from_an_array, ()), (TABLE.deal, ()), (from_args, (DECK,)), (from_args, (ORDER,))],
)
def test_a_shuffle_works_on_the_trials_own_copy(trial, args):
    values = assert_twins(lambda backend: mc.simulate(trial, 3000, args=args, rng=1, backend=backend)).values
    assert_counts(np.bincount(values), [0.1] * 10)
    assert (mc.simulate(trial, 5, args=args, rng=1, first_path=70, backend="numpy").values == values[70:75]).all()
    assert DECK == TABLE.cards == ORDER.tolist() == list(range(10))


def run_in_python(trial, n=300, **options):
    return mc.simulate(trial, n, rng=1, backend="numpy", **options).values


def test_a_deck_of_lists_is_shuffled_in_python():
    trial = lambda: random.shuffle(CARDS) or CARDS[0][0]
    assert (run_in_python(trial) == run_in_python(from_a_list)).all() and CARDS[0][0] == 0


wealth, best, flips = 1000, None, 0
HISTORY, STOCK, SEEN = [], {"apples": 500}, {}
GRAPH, FRAME = nx.path_graph(3), pd.DataFrame({"x": [0.0, 0.0]})
nx.set_node_attributes(GRAPH, 0, "visits")


class Account:
    opened = 0
    __slots__ = ("balance",)


ACCOUNT = Account()
ACCOUNT.balance = 0.0


def carries_a_global():
    global wealth
    wealth += random.choice([-1, 1])
    return wealth > 0


def carries_a_record():
    global best
    best = random.random() if best is None else max(best, random.random())
    return best


def carries_a_list():
    HISTORY.append(random.random())
    return sum(HISTORY)


def carries_a_deck():
    return DECK.pop() + random.random()


def carries_a_dict():
    STOCK["apples"] -= random.randint(1, 3)
    return STOCK["apples"]


def carries_keys():
    was_seen = (day := random.randrange(10**6)) in SEEN
    SEEN[day] = True
    return was_seen


def carries_a_slot():
    ACCOUNT.balance += random.random()
    return ACCOUNT.balance


def carries_a_class():
    Account.opened += 1
    return Account.opened + random.random()


def carries_a_large_array():
    BIG[0] += random.random()
    return BIG[0]


def carries_a_graph():
    GRAPH.nodes[0]["visits"] += 1
    return GRAPH.nodes[0]["visits"] + random.random()


def carries_a_table():
    FRAME.loc[0, "x"] += random.random()
    return FRAME.loc[0, "x"]


def carries_a_default(so_far=[]):  # noqa: B006
    so_far.append(random.random())
    return len(so_far)


def carries_rarely():
    global flips
    flips += random.random() < 0.01
    return flips


@pytest.mark.parametrize("trial", [value for name, value in globals().items() if name.startswith("carries_")])
def test_a_trial_that_reads_an_earlier_change_is_named_and_stays_independent(trial):
    lines = "|".join(str(trial.__code__.co_firstlineno + k) for k in (1, 2))
    with pytest.warns(mc.ReliabilityWarning, match=f"test_independence.py, line ({lines})\\b") as caught:
        whole = run_in_python(trial)
    assert len(caught) == 1 and caught[0].filename == __file__
    with pytest.warns(mc.ReliabilityWarning):
        assert (run_in_python(trial, 200, first_path=100) == whole[100:]).all()
    assert (wealth, best, HISTORY, len(DECK), Account.opened, BIG[0], FRAME["x"].sum()) == (1000, None, [], 10, 0, 0, 0)


def test_an_iterator_cannot_be_copied_and_is_named():
    tickets = itertools.count()
    with pytest.warns(mc.ReliabilityWarning, match=f"line {sys._getframe().f_lineno + 1}.*cannot be copied"):
        run_in_python(lambda: next(tickets) + random.random())


LOG, MEMO, SCRATCH, MISSES = [], {}, np.zeros(3), threading.Semaphore(10**6)


def resets_first():
    global wealth
    wealth = 0
    for _ in range(5):
        wealth += random.random()
    return wealth


def only_writes():
    LOG.append(x := random.random())
    return x


def fills_a_buffer():
    SCRATCH[:] = np.random.rand(3)
    return SCRATCH.sum()


@pytest.mark.parametrize("trial", [resets_first, only_writes, fills_a_buffer])
def test_state_that_is_set_before_it_is_read_draws_no_warning(trial):
    assert (run_in_python(trial)[100:] == run_in_python(trial, 200, first_path=100)).all()


def slow_square(k):
    MISSES.acquire()
    return k * k


def by_hand(k):
    if k not in MEMO:
        MEMO[k] = slow_square(k)
    return MEMO[k]


@pytest.mark.parametrize("square", [by_hand, functools.cache(slow_square)])
def test_a_cache_goes_on_saving_work(square):
    before = MISSES._value
    values = run_in_python(lambda: square(random.randrange(5)), 5000)
    assert set(values) == {0, 1, 4, 9, 16} and before - MISSES._value < 100


class Planet(enum.Enum):
    MARS, EARTH = (1, 2.0), (2, 3.0)

    def __init__(self, mass, radius):
        self.radius = radius


class Strategy:
    registry = []

    def __init_subclass__(cls):
        cls.registry.append(cls)


class Bold(Strategy):
    pass


class Timid(Strategy):
    pass


class Numbered:
    def __init__(self, number):
        self.number = number


AGENTS, LOCAL, TOTAL = {Numbered(k) for k in range(9)}, threading.local(), array.array("d", [0.0])
LOCAL.source, WEAK = random.Random(1), weakref.ref(TABLE)


def by_a_weak_reference():
    TABLE.level = random.random()
    return WEAK().level


def in_a_buffer():
    TOTAL[0] = random.random()
    return TOTAL[0]


@pytest.mark.parametrize(("trial", "mean"), [
    (lambda: random.choice(list(Planet)).radius, 2.5),
    (lambda: len(Strategy.registry) + len(Strategy.__subclasses__()) + random.random(), 4.5),
    (lambda: random.choice(list(AGENTS)).number, 4),
    (lambda: random.choice(list({Numbered(k) for k in range(9)})).number, 4),
    (lambda: LOCAL.source.random(), 0.5),
    (by_a_weak_reference, 0.5),
    (in_a_buffer, 0.5),
])  # fmt: skip
def test_the_copy_acts_as_the_model_does_and_repeats(trial, mean):
    values = run_in_python(trial)
    assert_near(values, mean)
    assert (run_in_python(trial, 200, first_path=100) == values[100:]).all() and TOTAL[0] == 0


def test_a_cache_of_draws_is_emptied_for_each_trial():
    site = functools.cache(lambda k: random.random())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = mc.simulate(lambda: [site(1), site(1)], 200, rng=1).values
    assert (values[:, 0] == values[:, 1]).all() and len(set(values[:, 0])) == 200
    assert any("earlier call" in str(warning.message) for warning in caught)


def test_large_data_that_is_only_written_is_not_put_back_after_each_trial(monkeypatch):
    def trial():
        BIG[(place := random.randrange(len(BIG)))] = random.random()
        return BIG[place]

    restored, restore = [], holdings._Array.restore
    monkeypatch.setattr(holdings._Array, "restore", lambda self: restored.append(1) or restore(self))
    assert (run_in_python(trial, 3000)[2900:] == run_in_python(trial, 100, first_path=2900)).all()
    assert len(restored) < 300 and not BIG.any()


def test_runs_on_several_threads_do_not_meet():
    trials = [from_a_list, lambda: nx.gnp_random_graph(6, 0.5).number_of_edges()] * 3
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(run_in_python, trials))
    assert all((values == run_in_python(trial)).all() for values, trial in zip(together, trials, strict=True))


def test_the_callers_except_knows_an_error_of_the_models_own_class():
    class Ruined(Exception):
        pass

    def trial():
        if random.random() < 0.1:
            raise Ruined
        return 0

    with pytest.raises(Ruined):
        run_in_python(trial)
