"""Simulations in plain Python, as people write them with no tool in mind. They need only the standard library.

`python benchmarks/scripts.py NAME N` runs one in whatever Python that is, and prints its seconds, mean and spread.
"""

import heapq
import math
import random
import statistics
import sys
import time
from collections import Counter, deque

RANKS, SUITS = "23456789TJQKA", "cdhs"
FRIENDS = {k: [(k + step) % 60 for step in (1, 2, 7, -1, -2, -7)] for k in range(60)}


def shared_birthday():
    birthdays = [random.randint(1, 365) for _ in range(23)]
    return len(set(birthdays)) < len(birthdays)


def two_pairs():
    deck = [rank + suit for rank in RANKS for suit in SUITS]
    random.shuffle(deck)
    counts = Counter(card[0] for card in deck[:5])
    return sorted(counts.values()) == [1, 2, 2]


def gamblers_ruin():
    purse = 10
    while 0 < purse < 25:
        purse += random.choice([-1, 1])
    return purse == 0


def retirement():
    wealth = 1_000_000.0
    for year in range(35):
        wealth = wealth * math.exp(random.gauss(0.04, 0.15)) - 45_000 * 1.02**year
        if wealth <= 0:
            return False
    return True


def mean_wait():
    events, waiting, free, waits = [(0.0, "arrival")], deque(), 2, []
    while len(waits) < 100:
        now, kind = heapq.heappop(events)
        if kind == "arrival":
            waiting.append(now)
            heapq.heappush(events, (now + random.expovariate(1.6), "arrival"))
        else:
            free += 1
        while free and waiting:
            free -= 1
            waits.append(now - waiting.popleft())
            heapq.heappush(events, (now + random.expovariate(1.0), "departure"))
    return sum(waits) / len(waits)


class Fighter:
    def __init__(self, health, damage):
        self.health, self.damage = health, damage

    def strike(self, other):
        if random.random() < 0.7:
            other.health -= random.randint(1, self.damage)


def duel():
    knight, troll = Fighter(40, 8), Fighter(55, 6)
    while knight.health > 0 and troll.health > 0:
        knight.strike(troll)
        if troll.health > 0:
            troll.strike(knight)
    return knight.health > 0


def outbreak():
    infected, new = {0}, [0]
    while new:
        person = new.pop()
        for friend in FRIENDS[person]:
            if friend not in infected and random.random() < 0.3:
                infected.add(friend)
                new.append(friend)
    return len(infected)


def self_avoiding_steps():
    place, seen = (0, 0), {(0, 0)}
    while True:
        x, y = place
        free = [step for step in [(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)] if step not in seen]
        if not free:
            return len(seen) - 1
        place = random.choice(free)
        seen.add(place)


SCRIPTS = {
    script.__name__: script
    for script in (
        shared_birthday,
        two_pairs,
        gamblers_ruin,
        retirement,
        mean_wait,
        duel,
        outbreak,
        self_avoiding_steps,
    )
}

if __name__ == "__main__":
    script, n, seconds = SCRIPTS[sys.argv[1]], int(sys.argv[2]), []
    random.seed(1)
    for _ in range(4):  # the first rounds let PyPy compile it
        began = time.perf_counter()
        values = [script() for _ in range(n)]
        seconds.append(time.perf_counter() - began)
    print(min(seconds), sum(values) / n, statistics.pstdev(map(float, values)))
