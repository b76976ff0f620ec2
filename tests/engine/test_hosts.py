"""Shared machines, broken caches, forks, and runs that fail."""

import math
import multiprocessing
import platform
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import fastmc as mc
from fastmc.engine import limits
from fastmc.engine.scheduling import chunks, worker
from fastmc.status import Status

from ..helpers import run_script

linux = pytest.mark.skipif(sys.platform != "linux", reason="it forks, or limits the size of files")
NESTED = {
    "proc/self/cgroup": "0::/slurm/job/step\n",
    "proc/self/mountinfo": "1 2 0:3 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n",
    "sys/fs/cgroup/slurm/job/step/cpu.max": "max 100000",
    "sys/fs/cgroup/slurm/job/step/memory.max": "max",
    "sys/fs/cgroup/slurm/job/cpu.max": "250000 100000",
    "sys/fs/cgroup/slurm/memory.max": "5000",
}
FIRST_VERSION = {
    "proc/self/cgroup": "4:cpu,cpuacct:/box/job/step\n3:memory:/box/job\n",
    "proc/self/mountinfo": "1 2 0:3 /box /groups/c rw - cgroup cgroup rw,cpu,cpuacct\n"
    "1 2 0:4 / /groups/m rw - cgroup cgroup rw,memory\n",
    "groups/c/job/step/cpu.cfs_quota_us": "-1",
    "groups/c/job/step/cpu.cfs_period_us": "100000",
    "groups/c/job/cpu.cfs_quota_us": "300000",
    "groups/c/job/cpu.cfs_period_us": "100000",
    "groups/m/box/memory.limit_in_bytes": "5000",
}


@pytest.mark.parametrize("files", [NESTED, FIRST_VERSION], ids=["nested", "version 1"])
def test_limits_of_control_groups(files, tmp_path):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (limits.core_quota(tmp_path), limits.usable_memory(tmp_path)) == (3, 5000)
    assert limits.core_quota(tmp_path / "nothing") == math.inf


EXPLODING = mc.ReactionNetwork([mc.Reaction("X -> 2 X", rate="k")], {"X": 100}, {"k": 1.0})
RATES = mc.per_path(np.arange(1000) >= 70)
FAILING = {
    "direct": lambda **options: EXPLODING.simulate(60, parameters={"k": RATES}, max_events=2e5, **options),
    "rssa-cr": lambda **options: FAILING["direct"](method="rssa-cr", **options),
    "sde": lambda **options: mc.solve_sde(
        lambda t, x, k: k * x * x, lambda t, x, k: 0.0, 1.0, 20.0, dt=1e-3, args=(RATES,), **options
    ),
}


@pytest.mark.parametrize("name", FAILING)
def test_the_paths_after_a_failure_are_not_run(name, monkeypatch):
    failures, first_error = [], chunks._first_error
    monkeypatch.setattr(chunks, "_first_error", lambda *args: failures.append(args[3][0]) or first_error(*args))
    with pytest.raises(mc.SimulationError) as caught:
        FAILING[name](n_paths=1000, rng=1, workers=1)
    assert caught.value.path == len(caught.value.partial) == 70 and np.sum(failures[0] >= Status.FAILED) <= 64


@linux
def test_a_cache_that_is_full_or_damaged(tmp_path):
    call = "import numpy, fastmc as mc; print(mc.estimate(numpy.arange(8192.0)).value)"
    full = "import resource as r, sys; sys.dont_write_bytecode = True; r.setrlimit(r.RLIMIT_FSIZE, (4096, 4096)); "
    assert run_script(full + call, NUMBA_CACHE_DIR=str(tmp_path)) == "4095.5\n"
    assert [index.write_text("") for index in tmp_path.rglob("*.nbi")]
    assert run_script(call, NUMBA_CACHE_DIR=str(tmp_path)) == "4095.5\n"


def test_a_flipped_bit_in_a_cached_kernel(tmp_path):
    call = "import numpy, fastmc as mc; print(mc.estimate(numpy.arange(8192.0)).value)"
    run_script(call, NUMBA_CACHE_DIR=str(tmp_path))
    files = list(tmp_path.rglob("*.nbc"))
    for file in files:
        content = np.frombuffer(bytearray(file.read_bytes()), np.uint8)
        content[file.read_bytes().find(b"\x7fELF") + 64 :][:2000:7] ^= 4
        file.write_bytes(content.tobytes())
    assert files and run_script(call, NUMBA_CACHE_DIR=str(tmp_path)) == "4095.5\n"


@pytest.mark.parametrize("name", ["cgutils.for_range_slice", "caching.FunctionCache", "ccallback.CFunc.__init__"])
def test_a_numba_that_has_lost_a_private_name(name):
    script = f"""
        import warnings, numba
        from numba.core import caching, ccallback, cgutils
        del {name}
        import fastmc as mc
        warnings.simplefilter("ignore")
        print(mc.simulate(lambda rng: rng.random() < 2, 9).values.sum())
    """
    assert run_script(script) == "9\n"


def test_deep_recursion_on_small_stacks():
    script = """
        import threading, numpy as np, fastmc as mc
        threading.stack_size(2**18)
        def descend(rng, left):
            return 0.0 if left == 0 else max(descend(rng, left - 1), rng.random())
        try:
            mc.simulate(lambda rng: descend(rng, 10**6 if rng.random() < 0.01 else 3), 1000, rng=1, workers=2)
        except RecursionError:
            print(threading.stack_size())
    """
    assert run_script(script) == f"{2**18}\n"


@linux
def test_a_fork_waits_for_the_compiler():
    script = """
        import os, threading, time, fastmc as mc
        from numba.core.compiler_lock import global_compiler_lock
        held = threading.Event()
        threading.Thread(target=global_compiler_lock(lambda: (held.set(), time.sleep(0.5)))).start()
        held.wait()
        if os.fork() == 0:
            print(mc.simulate(lambda rng: rng.random() < 2, 9).values.sum(), flush=True)
            os._exit(0)
        os.wait()
    """
    assert run_script(script, timeout=60) == "9\n"


def jobs_kept():
    return len(worker._jobs.items())


def test_a_pool_returns_your_own_exception_and_frees_the_job():
    class Ruin(Exception):
        def __init__(self, level, cause):
            super().__init__(f"{cause} at {level}")
            self.level = level

    def trial(rng):
        if rng.random() > 0.99:
            raise Ruin(3, "ruined")
        return 0.0

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(Ruin, match="ruined at 3") as caught:
            mc.simulate(trial, 2000, rng=1, workers=pool)
        assert caught.value.level == 3 and len(caught.value.partial) > 0 and pool.submit(jobs_kept).result() == 0


@pytest.mark.skipif(platform.machine() != "x86_64", reason="every other CPU has FMA")
def test_maths_on_a_cpu_without_fma():
    script = """
        import numpy as np, fastmc as mc
        from fastmc.engine.scheduling import chunks
        def trial(rng):
            x = 300 * rng.random()
            return np.exp(x), np.sin(9e4 * x), x**41.5, 1e9 * x % 0.7, np.log10(x)
        with chunks.watching((seen := []).append):
            fast = mc.simulate(trial, 999, rng=1, backend="numba").values
        print(np.allclose(fast, mc.simulate(trial, 999, rng=1, backend="numpy").values, 1e-14, 0))
        print("fma" in seen[0].code[-1].assembly)
    """
    assert run_script(script, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="").split() == ["True", "False"]
