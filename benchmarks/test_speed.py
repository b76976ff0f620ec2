"""Steady-state speed. Nothing here asserts a time; each result is checked, and the times go into the report."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from fastmc.engine.lanes import cpu
from tests.helpers import ALPHA, AVX2_ONLY, run_script

from .baselines import tuned
from .cases import CORES, FAMILIES, OTHERS, WORKLOADS
from .everyday.cases import EVERYDAY
from .timing import race

CASES = WORKLOADS | EVERYDAY | OTHERS | FAMILIES
SECONDS = 1.0
pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")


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


def nanoseconds(case, rivals, tiny, benchmark=None):
    """For each unit of work, of fastmc and of the `rivals` that are installed."""
    size = lambda share: case.least if tiny else max(int(case.n * share), case.least)
    sizes, contenders = {"fastmc": size(1)}, {"fastmc": partial(case.ours, size(1), rng=1, workers=1)}
    for rival in rivals:
        make, share = case.rivals[rival]
        with suppress(ImportError):
            contenders[rival], sizes[rival] = partial(make(), size(share)), size(share)
    results, times = race(contenders, 1 if tiny else 3, 0 if tiny else SECONDS, benchmark)
    ours = first_entries(results.pop("fastmc"))
    for result in results.values():
        assert_agrees(ours, first_entries(result), case.bias)
    return {rival: 1e9 * times.best(rival) / sizes[rival] / case.work for rival in contenders}


@pytest.mark.parametrize("name", CASES)
def test_speed(name, benchmark, tiny):
    case = CASES[name]()
    each = nanoseconds(case, case.rivals, tiny, benchmark)
    benchmark.extra_info.update(name=name, unit=case.unit, ns=each)


@pytest.mark.parametrize("name", WORKLOADS)
def test_all_cores(name, benchmark, tiny):
    case, kernel = WORKLOADS[name](), getattr(tuned, name)
    n = case.least if tiny else case.n

    def tuned_on_all():
        with ThreadPoolExecutor(CORES) as pool:
            return list(pool.map(kernel, [max(n // CORES // 128, 1) * 128] * CORES))[0]

    contenders = {
        "fastmc": partial(case.ours, n, rng=1, workers=1),
        "fastmc on all": partial(case.ours, n, rng=1),
        "tuned": partial(kernel, n),
        "tuned on all": tuned_on_all,
    }
    results, times = race(contenders, 1 if tiny else 15, 0 if tiny else 3 * SECONDS, benchmark)
    one, several = (first_entries(results[who]) for who in ("fastmc", "fastmc on all"))
    assert np.array_equal(one, several)
    assert_agrees(one, first_entries(results["tuned on all"]), case.bias)
    cores = {
        "gain": times.ratio("fastmc", "fastmc on all"),
        "tuned gain": times.ratio("tuned", "tuned on all"),
    }
    benchmark.extra_info.update(name=name, cores=cores)


@pytest.mark.skipif(cpu.vector_width() < 4, reason="this CPU has no AVX")
def test_compiled_for_avx2_only(benchmark, tiny):
    script = f"""
        from benchmarks.test_speed import *
        print(json.dumps({{name: nanoseconds(make(), ["plain loop"], {tiny}) for name, make in WORKLOADS.items()}}))
    """
    runs = json.loads(benchmark.pedantic(run_script, (script, 600), AVX2_ONLY))
    assert list(runs) == list(WORKLOADS)
    benchmark.extra_info.update(avx2={name: each["plain loop"] / each["fastmc"] for name, each in runs.items()})
