"""Process pools, and a real Dask cluster on loopback."""

import itertools
import multiprocessing
import os
import signal
import tempfile
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import fastmc as mc
from fastmc.engine.lanes import program
from fastmc.engine.scheduling import remote

from ...entry_points import ENTRY_POINTS, same
from ...helpers import interrupted
from ...networks import inflow
from .test_long_runs import OU

pytestmark = pytest.mark.xdist_group("clusters")
LEVEL = 1.0


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_every_entry_point_gives_the_local_result(name, client, processes):
    run, n = ENTRY_POINTS[name]
    local = run(4 * n, rng=1)
    with ThreadPoolExecutor(3) as threads:
        assert all(same(local, run(4 * n, rng=1, workers=workers)) for workers in (client, processes, threads))


def level(t, x):
    return LEVEL


def test_workers_see_changed_globals_and_report_failures(processes, monkeypatch):
    monkeypatch.setitem(globals(), "LEVEL", 7.0)
    assert mc.solve_sde(level, lambda t, x: 0.0, 0.0, 1, dt=1, workers=processes).final == 7
    errors = []
    for workers in (1, processes):
        with pytest.raises(mc.SimulationError) as caught:
            mc.simulate(lambda rng: np.log(rng.random() - 1e-4), 1e6, rng=1, workers=workers)
        errors.append(caught.value)
    assert errors[0].path == errors[1].path and same(errors[0].partial, errors[1].partial)


class Counting:
    """An executor that notes what passes through it."""

    def __init__(self, pool):
        self.pool, self.payloads, self.futures, self.most = pool, 0, [], 0

    def submit(self, function, token, payload, *rest):
        self.payloads += payload is not None
        self.futures.append(self.pool.submit(function, token, payload, *rest))
        self.most = max(self.most, sum(not future.done() for future in self.futures))
        return self.futures[-1]


def test_args_go_once_few_chunks_fly_and_only_moments_return(processes, monkeypatch):
    counting = Counting(processes)
    executor = type(
        "Spy", (ProcessPoolExecutor.__base__,), {"submit": staticmethod(counting.submit), "_max_workers": 2}
    )()
    monkeypatch.setattr(remote, "_DURATION", 0.0)
    mc.simulate(
        lambda rng, data: data[rng.integers(len(data))], 3e7, args=np.arange(1e6), store=False, workers=executor
    )
    assert counting.payloads <= 7 < 30 < len(counting.futures) and counting.most <= 6
    assert all(future.result() is None or future.result().outcome.values is None for future in counting.futures)


def assert_all_workers_are_free(pool):
    """Each of two tasks waits for the other to begin, so they end only if both workers take one."""

    with tempfile.TemporaryDirectory() as folder:
        assert all(task.result(60) for task in [pool.submit(meet, folder, name) for name in "ab"])


def meet(folder, name):
    Path(folder, name).touch()
    deadline = time.monotonic() + 30
    while len(os.listdir(folder)) < 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    return len(os.listdir(folder)) == 2


@pytest.mark.parametrize("kind", ["client", "processes"])
def test_ctrl_c_stops_endless_paths_in_other_processes(kind, request, tmp_path, monkeypatch):
    """There are more paths than workers, so some chunks arrive only after the run has ended."""
    pool = request.getfixturevalue(kind)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for run in (partial(OU, dt=1.0), partial(inflow(1).simulate, max_events=1e15)):
        run(3, n_paths=4096, workers=pool)
        assert interrupted(partial(run, 1e13, n_paths=4096, workers=pool)).partial is None
        assert_all_workers_are_free(pool)
    assert not list(tmp_path.glob("fastmc-*"))


@pytest.mark.parametrize("kind", ["client", "processes"])
def test_a_run_interrupted_in_other_processes_is_completed(kind, request):
    run = partial(OU, 1, dt=0.01, store=False)
    run(n_paths=1e5, workers=(pool := request.getfixturevalue(kind)))
    first = interrupted(partial(run, n_paths=1e11, workers=pool), 1.5).partial
    done = len(first)
    assert same(mc.merge([first, run(first_path=done, n_paths=99, workers=pool)]).mean(), run(n_paths=done + 99).mean())


def test_a_lost_stop_flag_is_an_error_and_not_a_short_result(processes, monkeypatch, tmp_path):
    monkeypatch.setattr(remote, "_flag_file", lambda pool: str(tmp_path / "gone"))
    with pytest.raises(RuntimeError, match="gone removed"):
        OU(1, dt=0.01, n_paths=99, workers=processes)


def test_a_run_waits_for_workers_says_so_and_uses_them(caplog, monkeypatch):
    monkeypatch.setattr(remote, "_RECOUNT", 0.0)
    counts, count = [], remote.Remote._count_workers

    def grow_once_told(self):
        count(self)
        counts.append(self.workers)
        if "has no workers" in caplog.text and not cluster.workers:
            cluster.scale(1)
            client.wait_for_workers(1)

    monkeypatch.setattr(remote.Remote, "_count_workers", grow_once_told)
    options = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster, set_as_default=False) as client:
        assert same(OU(1, dt=0.01, n_paths=1e5, workers=client), OU(1, dt=0.01, n_paths=1e5))
    assert caplog.text.count("has no workers") == 1 and (counts[0], counts[-1]) == (1, 2)


def test_a_killed_pool_leaves_the_finished_paths():
    run = partial(OU, 1, dt=0.01, store=False)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        run(n_paths=99, workers=pool)
        submit, tasks = pool.submit, itertools.count()
        pool.submit = lambda *task: submit(*task) if next(tasks) < 4 else submit(os._exit, 1)
        with pytest.raises(BrokenExecutor) as caught:
            run(n_paths=1e11, workers=pool)
    first = caught.value.partial
    assert same(first.mean(), run(n_paths=len(first)).mean())


def programs_compiled():
    return program._compile.cache_info().misses


def test_each_worker_compiles_once(client):
    before = client.run(programs_compiled)
    for rate in (1.0, 2.0):
        drift = lambda t, x, k: k * np.tanh(x) * np.cos(x) - x
        mc.solve_sde(drift, lambda t, x, k: k, 0.0, 1, dt=0.01, n_paths=3e5, args=rate, workers=client)
    assert max(n - before[name] for name, n in client.run(programs_compiled).items()) == 2  # a check, a step


def test_a_killed_worker_changes_nothing(client):
    def run(workers):
        return mc.solve_sde(
            lambda t, x: -x, lambda t, x: 1.0, 0.0, 1, dt=1e-3, n_paths=6e6, store=False, rng=1, workers=workers
        )

    address, pid = next(iter(client.run(os.getpid).items()))
    finished, killed = threading.Event(), []

    def kill_once_busy():
        while not finished.is_set() and not killed:
            if (
                client.run(lambda dask_worker: dask_worker.state.executed_count, workers=[address])[address]
                > before + 2
            ):
                os.kill(pid, signal.SIGKILL)
                killed.append(pid)
            time.sleep(0.02)

    before = client.run(lambda dask_worker: dask_worker.state.executed_count)[address]
    killer = threading.Thread(target=kill_once_busy)
    killer.start()
    result = run(client)
    finished.set()
    killer.join()
    assert killed and same(result.mean(), run(None).mean())
