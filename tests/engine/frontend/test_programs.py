from collections import Counter

from . import data_programs
from .programs import compare


def test_random_programs_agree_with_the_interpreter():
    ways = Counter(map(compare, range(40)))
    assert ways["in lanes"] >= 25, ways


def test_random_programs_on_lists_objects_dicts_and_sets_agree_with_the_interpreter():
    ways = Counter(compare(seed, data_programs.Writer) for seed in range(24))
    assert ways["in lanes"] >= 18, ways
