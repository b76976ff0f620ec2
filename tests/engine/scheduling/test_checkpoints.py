"""A call with a checkpoint goes on from where it was, to the same bits, and no other call may use its file."""

import os
import shutil
import subprocess
import sys
import time
import types
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastmc as mc
from fastmc.engine.frontend.reads.digests import digest
from fastmc.engine.scheduling import checkpoints, cutting, scheduler

from ...entry_points import ENTRY_POINTS, STORE_NOTHING, same
from ...helpers import ROOT, run_script

PEAK = partial(mc.integrate, lambda x: np.exp(-30 * x @ x), [0, 0], [1, 1], rtol=2e-3)
CALLS = {
    name: partial(run, 4 * n)
    for name, (run, n) in ENTRY_POINTS.items()
    if name not in ("ReactionNetwork.trajectory", "AcceptReject.acceptance_rate")
}
CALLS |= {f"{name}, streamed": partial(CALLS[name], store=False) for name in set(CALLS) - STORE_NOTHING}
CALLS |= {"rtol": PEAK, "qmc": partial(PEAK, qmc=True), "adaptive": partial(PEAK, adaptive=True)}


@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
@pytest.mark.parametrize("name", sorted(CALLS))
def test_a_run_that_dies_again_and_again_gives_the_same_bits(name, tmp_path, monkeypatch):
    class Killed(BaseException):
        pass

    def write_and_die(self, hurried=False):
        if self._changed and not lives[-1]:
            write(self)
            lives[-1] = True
            raise Killed

    lives, write, chunks, run_chunk = [], checkpoints.Checkpoint.write, [], scheduler.run_chunk
    monkeypatch.setattr(cutting, "CHUNK_TIME", 1.0)
    monkeypatch.setattr("fastmc.mcmc.recording._STRETCH", 1e-4)
    run = partial(CALLS[name], checkpoint=tmp_path / "run.npz")
    with monkeypatch.context() as dying:
        dying.setattr(checkpoints, "INTERVAL", 0.0)
        dying.setattr(checkpoints.Checkpoint, "write", write_and_die)
        for options in ({"rng": 5}, {"workers": 3}, {"rng": 5, "workers": 1}):
            lives.append(False)
            with pytest.raises(Killed):
                run(**options)
    summary = lambda result: result.mean() if "streamed" in name else result
    whole = summary(CALLS[name](rng=5))
    assert same(summary(run(workers=2)), whole)
    monkeypatch.setattr(scheduler, "run_chunk", lambda *args: chunks.append(args) or run_chunk(*args))
    assert same(summary(run()), whole) and not chunks


SCRIPT = """
import sys, fastmc as mc
from fastmc.engine.scheduling import checkpoints
checkpoints.INTERVAL = 0.1
settings = {"rate": 1.0, "kinds": {"a", "b", "c"}}
drift = lambda t, x: -settings["rate"] * x
paths = mc.solve_sde(drift, lambda t, x: 1.0, 0.0, 1.0, dt=1e-3, n_paths=6e5, store=False, workers=1, **OPTIONS)
print(paths.seed, paths.mean().value)
"""


def test_a_killed_process_goes_on_in_another(tmp_path):
    file = tmp_path / "run.npz"
    script = SCRIPT.replace("OPTIONS", repr({"checkpoint": str(file)}))
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as process:
        while not file.exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    resumed = run_script(script)
    assert resumed == run_script(SCRIPT.replace("OPTIONS", repr({"rng": int(resumed.split()[0])})))
    assert os.listdir(tmp_path) == ["run.npz"]


def test_another_call_is_refused_and_leaves_the_file(tmp_path):
    file, settings = tmp_path / "run.npz", types.SimpleNamespace(scale=1.0, workers=1)
    trial = lambda rng, data: settings.scale * rng.choice(data)
    run = partial(mc.simulate, trial=trial, n=100, args=(np.arange(2000.0),), rng=1, checkpoint=file)
    run()
    before, settings.workers = file.read_bytes(), 2
    run(n=1e2, store=True)
    for change in ({"rng": 2}, {"n": 101}, {"args": (np.arange(2000.0)[::-1],)}, {"trial": lambda rng, data: 1}):
        with pytest.raises(ValueError, match=f"run.npz is of a run with another.* {next(iter(change))}"):
            run(**change)
    settings.scale = 2.0
    with pytest.raises(ValueError, match="another trial"):
        run()
    with pytest.raises(ValueError, match="holds a checkpoint"):
        mc.load(file)
    assert file.read_bytes() == before


@pytest.mark.parametrize("name", ["finished", "unfinished"])
def test_a_checkpoint_of_the_first_format_keeps_its_work(name, tmp_path, monkeypatch):
    """Release fd30e1f wrote these files. Its digests of code cannot be compared with today's, but those of data can."""
    file = shutil.copy(Path(__file__).parent / "stored" / f"{name}.npz", tmp_path)
    trial = lambda rng, steps: np.cumsum(rng.normal(size=steps)).max()
    run = partial(mc.simulate, trial, n=256, args=(20,), rng=1, workers=1)
    for change in ({"n": 257}, {"args": (21,)}, {"rng": 2}):
        with pytest.raises(ValueError, match="is of a run with another"):
            run(**change, checkpoint=file)
    expected, firsts, run_chunk = run().values, [], scheduler.run_chunk
    monkeypatch.setattr(scheduler, "run_chunk", lambda *args: firsts.append(args[4]) or run_chunk(*args))
    with pytest.warns(mc.ReliabilityWarning, match="cannot check that this call has the same trial"):
        np.testing.assert_allclose(run(checkpoint=file).values, expected, rtol=1e-12)
    assert firsts == ([] if name == "finished" else [64])


def test_other_files_are_left_alone(tmp_path):
    mc.estimate([1, 2]).save(tmp_path / "result")
    (tmp_path / "notes").write_text("mine")
    for name, cause in {"result": "holds a result", "notes": "not written", "no/file": "folder that exists"}.items():
        with pytest.raises(ValueError, match=cause):
            mc.random_walk(5, checkpoint=tmp_path / name)
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_full_disk_warns_once_and_the_run_goes_on(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(checkpoints, "INTERVAL", 0.0)
    with pytest.warns(RuntimeWarning, match="No space left") as seen:
        walks = mc.random_walk(5, n_paths=1e5, rng=1, checkpoint=tmp_path / "run.npz")
    assert len(seen) == 1 and same(walks, mc.random_walk(5, n_paths=1e5, rng=1)) and not os.listdir(tmp_path)


def with_class(k):
    class Model:
        rate = k

        def __call__(self, x):
            return self.rate * x

    return Model()


@pytest.mark.parametrize(
    "make",
    [
        with_class,
        stats.gamma,
        lambda k: stats.Normal(mu=k),
        lambda k: partial(max, k),
        lambda k: pd.DataFrame({"a": [1, 2]}, [0, k]),
        lambda k: mc.AcceptReject(lambda x: x**k, mc.Uniform(0, 1), 3),
        lambda k: mc.ReactionNetwork([mc.Reaction("A ->", propensity=f"{k} * A")], {"A": 1}),
        lambda k: lambda x, k=k: k,
    ],
)
def test_digests_tell_models_apart(make):
    assert digest(make(1)) == digest(make(1)) != digest(make(2))
