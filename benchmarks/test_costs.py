"""Compiling, memory, scaling, clusters, and effective samples."""

import json
import sys
import time
from functools import partial

import numpy as np
import pytest

import fastmc as mc
from fastmc.results.diagnostics import ess_bulk
from tests import posteriors
from tests.helpers import assert_near, outside_data, run_script
from tests.mcmc.test_metropolis import RETURNS

from .baselines import peers
from .cases import CORES, WORKLOADS
from .timing import race

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
PEAK = 'int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024'
OURS = """
import fastmc as mc
print(mc.solve_sde(lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, 0.5, dt=1e-3, n_paths=1000, rng=1).final.mean())
"""
PLAIN = """
import math, numba, numpy as np
@numba.njit
def gbm(n, rng):
    out = np.empty(n)
    for path in range(n):
        x = 102.0
        for _ in range(500):
            x += 0.04 * x * 1e-3 + 0.3 * x * math.sqrt(1e-3) * rng.standard_normal()
        out[path] = x
    return out
print(gbm(1000, np.random.default_rng(1)).mean())
"""


@pytest.mark.parametrize("name", WORKLOADS)
def test_compiling_memory_and_ten_times_the_size(name, benchmark, tiny):
    case = WORKLOADS[name]()
    case.ours(case.least, rng=1, workers=1)  # puts fastmc's own loops on disk, as any earlier run does
    script = f"""
        import json, timeit
        from benchmarks.cases import WORKLOADS
        from benchmarks.timing import race
        case = WORKLOADS[{name!r}]()
        run = lambda n: case.ours(n, rng=1, workers=1)
        timed = lambda n: timeit.timeit(lambda: run(n), number=1)
        n = case.least if {tiny} else case.n
        first, _, peak = timed(case.least) - timed(case.least), run(n), {PEAK}
        _, times = race({{"one": lambda: run(10 * n), "ten": lambda: [run(n) for _ in range(10)]}}, 1 if {tiny} else 3)
        print(json.dumps({{"compile": first, "peak": peak, "tenfold": 10 * times.ratio("one", "ten")}}))
    """
    costs = json.loads(benchmark.pedantic(run_script, (script,), {"FASTMC_CACHE_DIR": ""}))
    assert costs["peak"] > 0
    benchmark.extra_info.update(name=name, costs=costs)


def note(benchmark, name, rival, gain):
    """`gain` is the rival's time over fastmc's."""
    benchmark.extra_info.setdefault("notes", []).append([name, rival, gain])


def note_cost(benchmark, name, figure):
    benchmark.extra_info.setdefault("own costs", []).append([name, figure])


def test_first_result(benchmark, tiny, tmp_path):
    folders = (str(tmp_path / str(k)) for k in range(99))
    cold = lambda: run_script(OURS, NUMBA_CACHE_DIR=next(folders), FASTMC_CACHE_DIR="")
    scripts = {"warm": partial(run_script, OURS), "cold": cold, "plain": partial(run_script, PLAIN)}
    printed, times = race(scripts, 1 if tiny else 3, 0, benchmark)
    assert all(abs(float(text) - 104.06) < 4 for text in printed.values())
    for name, who in (("From start to a first SDE result", "warm"), ("The same with nothing cached on disk", "cold")):
        note(benchmark, name, "a script that compiles the plain loop", times.best("plain") / times.best(who))


def test_memory_without_storing(benchmark, tiny):
    def peak(n):
        return float(run_script(f"""
            import fastmc as mc
            mc.solve_sde(lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, 0.5, dt=0.1, n_paths={n}, store=False)
            print({PEAK})
        """))  # fmt: skip

    peak(10**4)  # compiling the drivers takes memory too
    few, many = peak(10**6), benchmark.pedantic(peak, (2 * 10 ** (6 if tiny else 8),))
    assert many > 0
    note_cost(benchmark, "Peak memory in MB with store=False, for a million paths", few)
    note_cost(benchmark, "The same for 200 million paths", many)


def test_cluster(benchmark, tiny):
    distributed = pytest.importorskip("distributed")

    def run(workers):
        paths = mc.solve_sde(
            lambda t, x: -x,
            lambda t, x: 1.0,
            0.0,
            1,
            dt=1e-3,
            n_paths=1e4 if tiny else 6e6,
            store=False,
            rng=1,
            workers=workers,
        )
        return float(paths.mean())

    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        means, times = race({"dask": partial(run, client), "threads": partial(run, 2)}, 1 if tiny else 5, 0, benchmark)
    assert means["dask"] == means["threads"]
    name = f"A run of {times.best('threads'):.0f} s on two local Dask workers"
    note(benchmark, name, f"two threads on {CORES} cores", times.ratio("threads", "dask"))


def test_loading_a_large_network(benchmark, tiny):
    path = str(outside_data("sbml/multistate.xml" if tiny else "sbml/egfr_net.xml"))
    pytest.importorskip("roadrunner")
    start = time.perf_counter()
    run_script(f"import roadrunner; roadrunner.RoadRunner({path!r})")
    theirs, start = time.perf_counter() - start, time.perf_counter()
    script = f"import fastmc as mc; print(mc.ReactionNetwork.from_sbml({path!r}).simulate(0.01).final.sum())"
    assert int(benchmark.pedantic(run_script, (script,))) > 0
    note(
        benchmark,
        "egfr_net from file to first result",
        "libRoadRunner's loading",
        theirs / (time.perf_counter() - start),
    )


def portfolio(p, returns):
    prior = mc.logpdf.normal(p[0], 0.05, 0.1) + mc.logpdf.inverse_gamma(p[1], 2, 0.0004)
    return prior + np.sum(mc.logpdf.normal(returns, p[0], np.sqrt(p[1]))) if p[1] > 0 else -np.inf


def portfolio_rows(p, returns):
    mu, v = p[:, 0], np.where(p[:, 1] > 0, p[:, 1], np.nan)
    squares = ((returns - mu[:, None]) ** 2).sum(axis=1)
    return np.nan_to_num(
        -50 * (mu - 0.05) ** 2 - (3 + len(returns) / 2) * np.log(v) - (0.0004 + squares / 2) / v, nan=-np.inf
    )


def kidiq_rows(p, score, iq):
    sigma, squares = np.where(p[:, 2] > 0, p[:, 2], np.nan), ((score - p[:, :1] - p[:, 1:2] * iq) ** 2).sum(axis=1)
    return np.nan_to_num(
        -np.log1p((sigma / 2.5) ** 2) - len(score) * np.log(sigma) - squares / (2 * sigma**2), nan=-np.inf
    )


@pytest.mark.parametrize("name", ["the portfolio's posterior", "kidiq"])
def test_effective_samples(name, benchmark, tiny):
    pytest.importorskip("emcee")
    log_density, x0, args = (
        posteriors.load(outside_data("posteriordb/kidiq")) if name == "kidiq" else (portfolio, [0, 1], (RETURNS,))
    )
    rows = kidiq_rows if name == "kidiq" else portfolio_rows
    ours = lambda: mc.metropolis(log_density, x0, 1000 if tiny else 20_000, args=args, rng=1, workers=1).draws
    points = ours().reshape(-1, len(x0))
    theirs = peers.emcee_chains(lambda p: rows(p, *args), points.mean(axis=0), np.cov(points.T))
    draws, times = race({"ours": ours, "emcee": partial(theirs, 200 if tiny else 3000)}, 1 if tiny else 2, 0, benchmark)
    assert_near(draws["emcee"].mean(axis=1), points.mean(axis=0), bias=0.2 * points.std(axis=0))
    rate = {who: min(ess_bulk(x[..., k]) for k in range(len(x0))) / times.best(who) for who, x in draws.items()}
    note(benchmark, f"An effective sample of {name}, warm-up included", "emcee", rate["ours"] / rate["emcee"])
