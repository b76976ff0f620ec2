"""Python's own constructs run in lanes, and mean what they mean in Python."""

import bisect
import collections
import dataclasses
import enum
import functools
import heapq
import itertools
import math
import operator
import statistics
import types
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import fastmc as mc

from .agreement import assert_means_the_same

CASES = {}
CARDS = [2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10, 10, 11]
MOVES = [(0, 1), (1, 0), (0, -1), (-1, 0)]
CHAIN = [[0.5, 0.5, 0.0], [0.2, 0.3, 0.5], [0.0, 0.1, 0.9]]
LADDERS = {1: 38, 4: 14, 9: 31, 16: 6, 21: 42, 28: 84, 36: 44, 47: 26, 49: 11, 51: 67, 56: 53, 62: 19}


def case(*args, **expected):
    return lambda trial: CASES.setdefault(trial.__name__, (trial, args, expected))[0]


@case(30)
def nested_loops_with_every_exit(rng, n):
    total = 0
    for i in range(n):
        if rng.random() < 0.2:
            continue
        for j in range(i, 0, -2):
            total += j
            if rng.random() < 0.1:
                break
            if total > 900:
                return -1
        else:
            total += 0.5
        while total % 7 > 3:
            total -= 1
            if total < 0:
                continue
            total -= 1
    return total


@case()
def chained_and_short_circuit(rng):
    a, b = rng.integers(-2, 3), rng.random()
    return (a or b), (a and b), 0 < b < 0.5 or rng.random() < 0.5, not a, rng.random(), (n := a * 2) + n


@case()
def integers_of_either_sign(rng):
    a, b = rng.integers(-50, 50), rng.integers(1, 9) * rng.choice([-1, 1])
    wide = rng.integers(2**55) - 2**54
    return a // b, a % b, a**3, b ** abs(b), 2**b, a >> 2, a << 3, a & b, a | 5, a ^ b, ~a, *divmod(wide, 10**15 + b)


@case()
def a_type_that_varies(rng):
    x = 3 if rng.random() < 0.5 else 2.5
    flag = True if rng.random() < 0.5 else 1
    return x // 2, x * x, isinstance(x, int), flag is True, type(x) is float, [1, 2, 3, 4][x] if x == 3 else 0


@case()
def rounding(rng):
    x = rng.normal(0, 30)
    return round(x), round(x, 2), int(x), math.floor(x), math.ceil(x), round(int(x) + 0.5), x % 3, x // 0.7


@case()
def whole_number_functions(rng):
    n = rng.integers(1, 12)
    return math.factorial(n), math.comb(20, n), math.gcd(n, 18), math.isqrt(n * 99), pow(n, 77, 1009), math.log10(10**n)


@case()
def comprehensions(rng):
    dice = [rng.integers(1, 7) for _ in range(rng.poisson(5))]
    high = [d * k for k, d in enumerate(dice, 1) if d > 2]
    table = {name: rng.random() for name in ("a", "b")}
    return len(high), sum(high), max(dice, default=0), any(d == 6 for d in dice), all(d > 1 for d in dice), table["b"]


def _steps(rng, scale=1.0):
    position = 0.0
    while abs(position) < 3:
        position += scale * rng.normal()
        yield position


@case()
def generators(rng):
    last = 0.0
    for k, last in enumerate(_steps(rng, scale=0.7)):  # noqa: B007
        if k > 12:
            break
    first = next((x for x in _steps(rng) if x > 1), None)
    return last, -9 if first is None else first, sum(map(abs, filter(lambda x: x < 0, _steps(rng))))


@case()
def closures(rng):
    count = 0

    def bump(*sizes, by=1, **more):
        nonlocal count
        count += by * len(sizes) + more.get("extra", 0)

    for _ in range(rng.integers(5)):
        bump(1, 2, by=rng.integers(3), **{"extra": 2})
    first, *middle, last = [rng.random() for _ in range(4)]
    return count, functools.reduce(operator.mul, middle, first), functools.partial(max, last)(0.5)


@case(40)
def a_list_of_ints_that_takes_floats(rng, n):
    prices = [100] * (n + 1)
    for i in range(n):
        prices[i + 1] = prices[i] * math.exp(0.01 * rng.normal())
    return prices[-1], prices[rng.integers(n)], isinstance(prices[rng.integers(2)], int), min(prices[5:20])


@case()
def a_deck(rng):
    deck = CARDS * 4
    rng.shuffle(deck)
    hand = [deck.pop(), deck.pop(0)]
    while sum(hand) < 17:
        hand.append(deck.pop())
    hand.insert(1, 0)
    hand.remove(0)
    hand.sort(reverse=True)
    return sum(hand + [1]), hand.count(10), hand[0], len(deck), 11 in hand, deck.index(10), hand[:2] == [10, 10]


@case()
def aliases(rng):
    a, b = [0.0, 1.0], [5.0, 6.0]
    c = a if rng.random() < 0.5 else b
    c[0] += 10
    for _ in range(rng.integers(4)):
        a, b = b, a
        a[1] *= 2
    return *a, *b, c is a


@case(5)
def a_grid_of_lists(rng, n):
    grid, (x, y) = [[0] * n for _ in range(n)], (0, 0)
    for _ in range(50):
        dx, dy = MOVES[rng.integers(4)]
        x, y = (x + dx) % n, (y + dy) % n
        grid[x][y] += 1
    return max(max(row) for row in grid), (x, y) == (0, 0), (x, y) < (2, 2)


@case()
def tables(rng):
    state = square = 0
    for _ in range(20):
        state = rng.choice(3, p=CHAIN[state])
        square += rng.integers(1, 7)
        square = LADDERS.get(square, square)
    return state, square, square in LADDERS, bisect.bisect([0.2, 0.5], rng.random()), square in {70, 71, 72}


@case()
def strings_as_states(rng):
    weather, days = "sun", {"sun": 0, "rain": 0}
    for _ in range(30):
        if rng.random() < {"sun": 0.2, "rain": 0.6}[weather]:
            weather = "rain" if weather == "sun" else rng.choice(["sun", "rain"])
        days[weather] += 1
    return days["rain"], weather == "sun"


@case(3)
def a_heap_of_servers(rng, servers):
    free, now, waited = [0.0] * servers, 0.0, 0.0
    for _ in range(40):
        now += rng.exponential(0.4)
        start = max(now, heapq.heappop(free))
        heapq.heappush(free, start + rng.exponential())
        waited += start - now
    return waited, *sorted(free)


@case()
def a_queue(rng):
    leaving, now, seen = collections.deque(), 0.0, 0
    for _ in range(30):
        now += rng.exponential()
        while leaving and leaving[0] < now:
            leaving.popleft()
        leaving.append((leaving[-1] if leaving else now) + rng.exponential(0.8))
        seen += len(leaving)
    return seen, statistics.mean(leaving), *tuple(rng.random() for _ in range(20))


@case()
def itertools_and_keys(rng):
    x = [rng.normal() for _ in range(4)]
    for n in itertools.count(1):  # noqa: B007
        if rng.random() < 0.3:
            break
    pairs = sum(a * b for a, b in itertools.combinations(x, 2))
    grid = sum(x[i] * j for i, j in itertools.product(range(4), range(3)))
    return n, pairs, grid, max(itertools.accumulate(x)), min(range(4), key=lambda k: x[k]), sorted(x, key=abs)[1]


class Kind(enum.Enum):
    CALL, PUT = 1, 2


class Point(NamedTuple):
    x: float
    y: float = 0.0

    def norm(self):
        return math.hypot(self.x, self.y)


@dataclasses.dataclass
class Account:
    balance: float
    history: list = dataclasses.field(default_factory=list)

    @property
    def broke(self):
        return self.balance <= 0

    def pay(self, amount):
        self.balance -= amount
        self.history.append(amount)


@dataclasses.dataclass(frozen=True)
class Asset:
    volatility: float
    kind: Kind

    def payoff(self, s):
        return max(s - 1, 0) if self.kind is Kind.CALL else max(1 - s, 0)


@case()
def objects_that_it_makes(rng):
    account, place, tally = Account(5.0), Point(0.0), types.SimpleNamespace(turns=0)
    while not account.broke:
        account.pay(rng.exponential())
        place = Point(place.y + 1, y=place.x * 0.5)
        tally.turns += 1
    return max(account.history), place.norm(), tally.turns, Asset(rng.random(), Kind.PUT).payoff(rng.random())


@case([Asset(0.2, Kind.CALL), Asset(0.4, Kind.PUT)], {"name": "north", "demand": {"mean": 4.0}}, Kind.PUT)
def settings(rng, assets, region, kind):
    total = sum(asset.payoff(rng.lognormal(0, asset.volatility)) for asset in assets)
    chosen = assets[rng.integers(2)]
    return total, chosen.kind is kind, rng.poisson(region["demand"]["mean"]) * region.get("price", 1.5)


AGES = pd.Series(np.linspace(0.01, 0.5, 50), index=np.arange(60, 110))
FRAME = pd.DataFrame({"a": [1.0, 2.0, 4.0], "b": [0.5, np.nan, 0.1], "n": [3, 1, 2]}, index=[7, 5, 6])


@case(AGES, FRAME)
def pandas_objects(rng, deaths, frame):
    age, z, k = 65, rng.normal(), rng.integers(3)
    while age < 109 and rng.random() > deaths[age]:
        age += 1
    residual = frame["b"] - z * frame.a
    by_label = frame.loc[k + 5, "a"], deaths.iloc[k], frame["n"].values[k], deaths.loc[70]
    return (
        age,
        (residual**2).sum(),
        np.exp(residual).mean(),
        residual.std(),
        *by_label,
        (frame[["a", "n"]] @ [z, 1]).max(),
    )


@case()
def errstate_and_imports(rng):
    from math import sqrt

    with np.errstate(divide="ignore"):
        x = np.log(rng.random())
    assert x < 0, f"{x} is not negative"
    return sqrt(-x)


def _fibonacci(n):
    return n if n < 2 else _fibonacci(n - 1) + _fibonacci(n - 2)


@case(collections.defaultdict(float, {1: 2.0}))
def known_calls_are_made_for_real(rng, weights):
    return rng.random() * _fibonacci(20) + len(set(CARDS)) + weights[rng.integers(3)]


class Trait:
    @functools.cached_property
    def size(self):
        return self.rng.random()


@case()
def a_cached_property_is_worked_out_once(rng):
    trait = Trait()
    trait.rng = rng
    return (trait.size if rng.random() < 0.5 else 0.0) + trait.size


@case(2, defers=True)
def an_integer_that_outgrows_its_word(rng, stake):
    while rng.random() < 0.95:
        stake *= 2
    return stake % 1_000_003


@pytest.mark.parametrize("name", CASES)
def test_it_means_what_it_means_in_python(name):
    trial, args, expected = CASES[name]
    assert_means_the_same(trial, *args, **expected)


def test_a_function_with_no_source():
    names = {}
    exec("def trial(rng):\n    return sum(rng.random() for _ in range(rng.integers(9)))", names)
    assert_means_the_same(names["trial"])


def unbound(rng):
    for _ in range(rng.poisson(5)):
        last = rng.random()
    return last


@pytest.mark.parametrize(("trial", "error"), [
    (unbound, UnboundLocalError),
    (lambda rng: 10 // rng.poisson(5), ZeroDivisionError),
    (lambda rng: CARDS[rng.poisson(7)], IndexError),
    (lambda rng: LADDERS[1 if rng.random() < 0.99 else 2], KeyError),
    (lambda rng: CARDS[0 if rng.random() < 0.99 else 0.0], TypeError),
    (lambda rng: (1.0 if rng.random() < 0.99 else None) + 1, TypeError),
    (lambda rng: max(rng.random() for _ in range(rng.poisson(5))), ValueError),
    (lambda rng: (np.ones(3) + np.ones(3 + (rng.random() < 0.01))).sum(), ValueError),
])  # fmt: skip
def test_what_python_raises_is_raised(trial, error):
    assert mc.explain(trial, np.random.default_rng()).mode == "vectorised"
    with pytest.raises(error):
        mc.simulate(trial, 5000, rng=1)


def test_a_list_in_args_acts_as_an_array_only_where_python_would_raise():
    assert mc.simulate(lambda rng, x: sum(x + [100.0]), 2, args=([1.0, 2.0],)).values[0] == 103
    assert mc.simulate(lambda rng, x: (x * 0.5 + [100.0]).sum(), 2, args=([1.0, 2.0],)).values[0] == 201.5
    rarely = mc.simulate(lambda rng, x: (x / 2)[0] if rng.random() < 0.01 else 0, 999, args=([4.0],), rng=1)
    assert set(rarely.values) == {0, 2}
    with pytest.raises(ValueError, match="read-only"):
        mc.expectation(lambda u, x: x.append(1), mc.Uniform(0, 1), 2, args=([1.0],))
