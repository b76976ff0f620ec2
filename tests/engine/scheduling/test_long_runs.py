"""Interruption, awkward hosts, and great sizes."""

import gc
import math
import os
import shutil
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import fastmc as mc
from fastmc.engine.scheduling.threads import on_threads

from ...entry_points import ENTRY_POINTS, SAMPLERS, STORE_NOTHING, WHOLE_RUNS_ONLY, same
from ...helpers import ROOT, assert_near, interrupted, run_script
from ...networks import inflow

linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc and forks")
OU = partial(mc.solve_sde, lambda t, x: -x, lambda t, x: 1.0, 0.0, rng=1)


def wander(rng, n):
    total = 0.0
    while total < n:
        total += rng.random()
    return total


def laboured(t, x):
    """It is vectorised like any other, but a step takes a thousand times as long."""
    return sum(math.lgamma(k + abs(x)) for k in range(1, 400)) * 1e-9 - x


# Each takes a size: small to compile it, and huge for one path that would take hours.
ENDLESS = {
    "sde": lambda n: OU(n, dt=1.0),
    "sde with slow functions": lambda n: mc.solve_sde(laboured, lambda t, x: 1.0, 0.0, min(n, 1e5), dt=1, n_paths=64),
    "sde twin": lambda n: OU(n, dt=1.0, backend="numpy"),
    "walk": lambda n: mc.random_walk(absorb=(-n, n), max_steps=1e15),
    "chain": lambda n: mc.MarkovChain(np.full((2, 2), 0.5)).simulate(n, times=n, start=0),
    "game": lambda n: mc.SnakesAndLadders(dict.fromkeys(range(2, min(int(n), 200), 2), 0), size=200).play(
        1, max_rolls=1e15
    ),
    "ssa": lambda n: inflow(1).simulate(n, max_events=1e15),
    "rssa-cr": lambda n: inflow(1).simulate(n, max_events=1e15, method="rssa-cr"),
    "tau-leap": lambda n: inflow(1).simulate(n, max_events=1e15, method="tau-leap", tau=1),
    "trial": lambda n: mc.simulate(wander, 1, args=float(n), max_draws=1e15),
    "rejection": lambda n: mc.AcceptReject(lambda x: 1.0, mc.Uniform(), n, min_rate=1e-18).sample(1),
    "integral": lambda n: mc.integrate(lambda x: x, 0, 1, n),
    "sobol": lambda n: mc.integrate(lambda x: x, 0, 1, n, qmc=True),
    "metropolis": lambda n: mc.metropolis(lambda x: -x * x, 0.0, 1, thin=n, step=1),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_inside_one_endless_path(name):
    ENDLESS[name](3)
    error = interrupted(partial(ENDLESS[name], 1e13))
    assert error.partial is None or name == "integral"


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("store", [True, False])
def test_an_interrupted_run_is_completed(store, workers):
    run = partial(OU, 1, dt=1e-3, store=store, workers=workers)
    run(n_paths=1e4)
    first = interrupted(partial(run, n_paths=1e8), 0.4).partial
    whole = mc.merge([first, run(first_path=len(first), n_paths=1001)])
    assert same(whole.mean(), run(n_paths=len(first) + 1001).mean())


def test_interrupted_chains_are_continued():
    target = lambda x: -x * x
    run = partial(mc.metropolis, target, 0.0, thin=1000, step=1, rng=1)
    run(2)
    first = interrupted(partial(run, 1e6)).partial
    assert same(mc.merge([first, mc.metropolis(target, first, 5)]), run(first.n_draws + 5))


def test_a_users_exception_keeps_the_finished_paths():
    def rare(rng):
        u = rng.random()
        if u < 1e-4:
            raise KeyError("mine")
        return u

    with pytest.raises(KeyError, match="mine") as caught:
        mc.simulate(rare, 1e6, rng=3)
    uniforms = mc.simulate(lambda rng: rng.random(), 1e6, rng=caught.value.seed).values
    assert np.array_equal(caught.value.partial, uniforms[: np.argmax(uniforms < 1e-4)])


def test_an_exception_keeps_attributes_of_its_own():
    class Jammed(Exception):
        seed = "barley"

    def jams(rng):
        raise Jammed

    with pytest.raises(Jammed) as caught:
        mc.simulate(jams, 9)
    assert caught.value.seed == "barley" and not vars(caught.value)


def test_a_thread_that_cannot_be_stopped_is_reported(caplog):
    begun, release = threading.Event(), threading.Event()

    def ranges():
        yield 0, 1
        assert begun.wait(30)
        raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            list(on_threads(lambda *_: (begun.set(), release.wait(30)), ranges(), 1, lambda: None, pool))
        release.set()
    assert "1 thread(s) are still working" in caplog.text


def test_calls_from_many_threads():
    calls = [partial(run, n, rng=k) for k in range(3) for run, n in ENTRY_POINTS.values()]
    calls += [partial(mc.simulate, lambda rng, k=k: rng.random() ** k - k, 999, rng=1) for k in range(2, 8)]
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda call: call(), calls))
    assert all(same(result, call()) for result, call in zip(results, calls, strict=True))


SCRIPT = """
        import os, fastmc as mc
        def run(drift, **options):
            return float(mc.solve_sde(drift, lambda t, x: 1.0, 0.0, 1, dt=0.01, n_paths=1e5, rng=1, **options).mean())
"""


@linux
def test_a_forked_child_and_one_core():
    printed = run_script(
        SCRIPT
        + """
        before = run(lambda t, x: -x)
        if os.fork() == 0:
            os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
            again, new = run(lambda t, x: -x), run(lambda t, x: x * x - x * x - x)
            print(mc.engine.limits.usable_cores(), again == before, new == before, flush=True)
            os._exit(0)
        os.wait()
    """
    )
    assert printed.split() == ["1", "True", "True"]


def test_an_install_where_nothing_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    shutil.copytree(ROOT / "fastmc", tmp_path / "fastmc", ignore=shutil.ignore_patterns("__pycache__"))
    for package in (tmp_path / "fastmc").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    script = (
        f"\n        import sys; sys.path.insert(0, {str(tmp_path)!r})"
        + SCRIPT
        + "        print(mc.__file__, run(lambda t, x: -x, backend='numba'))"
    )
    file, value = run_script(script, HOME=str(home), XDG_CACHE_HOME=str(home), NUMBA_CACHE_DIR="").split()
    assert file.startswith(str(tmp_path)) and float(value) == OU(1, dt=0.01, n_paths=1e5).mean().value[0]
    assert not list(tmp_path.rglob("*.nbi"))


EVERYTHING = """
    import warnings, numpy as np
    warnings.simplefilter("ignore")
    from tests.entry_points import ENTRY_POINTS
    print(*[np.asarray(ENTRY_POINTS[name][0](ENTRY_POINTS[name][1], rng=1), float).sum() for name in {names}])
"""


@pytest.mark.parametrize(("environment", "names"), [
    ({"NUMBA_DISABLE_JIT": "1"}, [name for name in ENTRY_POINTS if name != "nuts"]),  # gradients are compiled
    ({"NUMBA_CPU_NAME": "generic"}, ["solve_sde", "ReactionNetwork.simulate", "Distribution.sample"]),
], ids=["no jit", "generic cpu"])  # fmt: skip
def test_other_settings_of_numba_give_the_same_numbers(environment, names):
    printed = run_script(EVERYTHING.format(names=names), **environment).split()
    here = [np.asarray(ENTRY_POINTS[name][0](ENTRY_POINTS[name][1], rng=1), float).sum() for name in names]
    np.testing.assert_allclose(np.array(printed, float), here, rtol=1e-9)


@linux
def test_a_request_beyond_a_memory_cap_is_refused():
    printed = run_script("""
        import resource, fastmc as mc
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
        try:
            mc.brownian_motion(range(1000), n_paths=250_000)
        except MemoryError as error:
            print(error)
    """)
    assert "2.0 GB" in printed and "store=False" in printed


def test_counts_past_32_bits():
    many = mc.expectation(lambda x: x < 0.75, mc.Uniform(), 2**32 + 5, rng=1)
    assert many.n == 2**32 + 5
    assert_near(many, 0.75)
    for name in set(ENTRY_POINTS) - WHOLE_RUNS_ONLY:
        far = partial(ENTRY_POINTS[name][0], 40, rng=1)
        assert not same(far(first_path=2**32), far())
        np.testing.assert_allclose(far(first_path=2**32 - 9), far(first_path=2**32 - 9, backend="numpy"), rtol=1e-9)


def peak_memory(run):
    gc.collect()
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", sorted(set(ENTRY_POINTS) - WHOLE_RUNS_ONLY - SAMPLERS - {"Distribution.sample"}))
def test_memory_is_flat_without_storing(name):
    run = partial(ENTRY_POINTS[name][0], workers=1, **({} if name in STORE_NOTHING else {"store": False}))
    n = 2**20 if name in STORE_NOTHING or name == "simulate" else 2**13 if "Reaction" in name else 2**17
    run(n)
    assert peak_memory(partial(run, 10 * n)) < 1.2 * peak_memory(partial(run, n)) + 2**16


def test_memory_of_chains_is_flat_without_storing():
    run = partial(mc.metropolis, lambda x: -x * x, 0.0, step=1, store=False, workers=1)
    run(100)
    assert peak_memory(partial(run, 1e6)) < 1.2 * peak_memory(partial(run, 1e4)) + 2**16


@linux
def test_a_thousand_calls_leak_nothing():
    def calls(n):
        for k in range(n):
            mc.solve_sde(
                lambda t, x, k=k: -x * (k + 2.5), lambda t, x: 1.0, 0.0, 1e-4, dt=1e-6, n_paths=2000, workers=2
            )
            mc.simulate(wander, 10, args=k % 3 + 0.5)
        gc.collect()
        return len(gc.get_objects()), threading.active_count(), len(os.listdir("/proc/self/fd"))

    before, after = calls(30), calls(1000)
    assert after[0] < before[0] + 300 and after[1] <= before[1] and after[2] <= before[2]
