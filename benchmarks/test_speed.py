"""Steady-state speed. Nothing here asserts a time; each result is checked, and the times go into the report."""

from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from tests.helpers import ALPHA

from .cases import FAMILIES, OTHERS, WORKLOADS
from .timing import race

CASES = WORKLOADS | OTHERS | FAMILIES
SECONDS = 2.5


def first_entries(result):
    """The first component of each path, or of the mean of some chains."""
    values = np.atleast_2d(result.mean().value) if isinstance(result, mc.Chains) else np.asarray(result, float)
    return values.reshape(len(values), -1)[:, 0]


def assert_agrees(ours, theirs, bias):
    """Means within their combined error, judged by the spread of the larger sample."""
    larger = max((ours, theirs), key=len)
    if len(larger) == 1:  # one long path, or the mean of many chains
        assert abs(ours[0] - theirs[0]) < 1.6
    else:
        error = larger.std(ddof=1) * np.sqrt(1 / len(ours) + 1 / len(theirs))
        assert abs(ours.mean() - theirs.mean()) <= stats.t.isf(ALPHA / 2, len(larger) - 1) * error + bias


@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
@pytest.mark.parametrize("name", CASES)
def test_speed(name, benchmark, tiny):
    case = CASES[name]()
    size = lambda share: case.least if tiny else max(int(case.n * share), case.least)
    sizes, contenders = {"fastmc": size(1)}, {"fastmc": partial(case.ours, size(1), rng=1, workers=1)}
    for rival, (make, share) in case.rivals.items():
        with suppress(ImportError):
            contenders[rival], sizes[rival] = partial(make(), size(share)), size(share)
    results, seconds = race(benchmark, contenders, 1 if tiny else 3, 0 if tiny else SECONDS)
    ours = first_entries(results.pop("fastmc"))
    for result in results.values():
        assert_agrees(ours, first_entries(result), case.bias)
    each = {rival: 1e9 * seconds[rival] / sizes[rival] / case.work for rival in contenders}
    benchmark.extra_info.update(name=name, unit=case.unit, ns=each, limits=case.limits)
