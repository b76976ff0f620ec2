import pytest

from .suite import outcome, unpacked

LONG = "00952 00953 00962 00964 00965 00967 01588 01591 01627".split()  # tens of thousands of events each


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return unpacked(tmp_path_factory.mktemp("suite"))


def test_every_seventh_case(cases):
    outcomes = {case.name: outcome(case) for case in cases[::7] if case.name not in LONG}
    others = {name: text for name, text in outcomes.items() if text != "passed"}
    assert len(others) <= 0.15 * len(outcomes)
    assert not {name: text for name, text in others.items() if not (text[:7] == "refused" and "supported" in text)}
