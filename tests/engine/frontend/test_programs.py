from collections import Counter

from .programs import compare


def test_random_programs_agree_with_the_interpreter():
    ways = Counter(map(compare, range(40)))
    assert ways["in lanes"] >= 25, ways
