"""Timing contenders in turn, so that a noisy machine slows them alike."""

import statistics
import time


class Times(dict):
    """Each contender's seconds, round by round."""

    def best(self, name):
        return min(self[name])

    def ratio(self, name, other):
        """The median over rounds. Where both cores are needed, the best times would only compare two lucky moments."""
        return statistics.median(a / b for a, b in zip(self[name], self[other], strict=True))


def race(contenders, rounds, seconds=0, benchmark=None):
    """After a warm-up, run `rounds` rounds or for `seconds`. Returns each one's last result, and the `Times`."""
    results = {name: run() for name, run in contenders.items()}
    times = Times({name: [] for name in contenders})

    def one_round():
        for name, run in contenders.items():
            results[name] = None  # so that freeing it is not timed
            start = time.perf_counter()
            results[name] = run()
            times[name].append(time.perf_counter() - start)

    end = time.perf_counter() + seconds
    if benchmark is not None:
        benchmark.pedantic(one_round, rounds=rounds)
    while time.perf_counter() < end or min(map(len, times.values())) < rounds:
        one_round()
    return results, times
