"""Timing contenders in turn, so that a noisy machine slows them alike."""

import time


def race(benchmark, contenders, rounds, seconds=0):
    """After a warm-up, run `rounds` rounds or for `seconds`. Returns each one's last result and shortest time."""
    results = {name: run() for name, run in contenders.items()}
    best = dict.fromkeys(contenders, float("inf"))

    def one_round():
        for name, run in contenders.items():
            results[name] = None  # so that freeing it is not timed
            start = time.perf_counter()
            results[name] = run()
            best[name] = min(best[name], time.perf_counter() - start)

    end = time.perf_counter() + seconds
    benchmark.pedantic(one_round, rounds=rounds)
    while time.perf_counter() < end:
        one_round()
    return results, best
