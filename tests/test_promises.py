"""At every entry point, a path depends on the model, the seed and its index alone, on either backend."""

import inspect
import pickle
from unittest.mock import Mock

import numpy as np
import pytest

import fastmc as mc
from fastmc.engine.scheduling import cutting

from .entry_points import ENTRY_POINTS, POOLED, SAMPLERS, STORE_NOTHING, WHOLE_RUNS_ONLY, same
from .helpers import assert_twins


def public_functions():
    for name in mc.__all__:
        if inspect.isfunction(value := getattr(mc, name)):
            yield name, value
        elif inspect.isclass(value):
            yield from ((f"{name}.{m}", f) for m, f in vars(value).items() if inspect.isfunction(f) and m[0] != "_")


def test_no_entry_point_is_left_out():
    drawing = {
        name: inspect.signature(f).parameters
        for name, f in public_functions()
        if "rng" in inspect.signature(f).parameters
    }
    assert set(drawing) == {name.partition(",")[0] for name in ENTRY_POINTS}
    assert all({"workers", "backend", "progress"} <= set(parameters) for parameters in drawing.values())


def test_public_names_are_documented():
    assert [name for name, f in public_functions() if not f.__doc__ and not name.startswith("_")] == []
    assert [name for name in mc.__all__ if ">>>" not in getattr(mc, name).__doc__] == []


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_ctrl_c_before_the_run_has_the_same_attributes(name, monkeypatch):
    monkeypatch.setattr("fastmc.engine.scheduling.job.seed_of", Mock(side_effect=KeyboardInterrupt))
    run, n = ENTRY_POINTS[name]
    with pytest.raises(KeyboardInterrupt) as caught:
        run(n)
    assert (caught.value.seed, caught.value.partial) == (None, None)


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.filterwarnings("ignore:.*not made a round trip")  # the tempered run has only 50 steps
def test_promises(name, monkeypatch):
    run, n = ENTRY_POINTS[name]
    whole = assert_twins(lambda backend: run(n, rng=5, workers=1, backend=backend))
    assert not same(whole, run(n, rng=6)) and same(whole, pickle.loads(pickle.dumps(whole)))
    if hasattr(whole, "seed"):
        unseeded = run(n)
        assert same(unseeded, run(n, rng=unseeded.seed))
    large = run(8 * n, rng=5, workers=1)
    monkeypatch.setattr(cutting, "CHUNK_TIME", 1.0)
    monkeypatch.setattr("fastmc.engine.scheduling.scheduler._BRIEF", 0)
    assert all(same(large, run(8 * n, rng=5, workers=workers)) for workers in (1, 2, 7))
    if name not in WHOLE_RUNS_ONLY | POOLED:
        parts = [
            run(size, first_path=first, rng=5) for first, size in [(0, 1), (1, n // 3), (1 + n // 3, n - 1 - n // 3)]
        ]
        assert same(whole, np.concatenate(parts) if isinstance(whole, np.ndarray) else mc.merge(parts))
    if name not in STORE_NOTHING:
        streamed = [run(8 * n, rng=5, store=False, workers=workers).mean() for workers in (1, 3)]
        assert same(*streamed)
        assert (
            np.allclose(streamed[0], large.mean(), rtol=0, atol=1e-14)
            if name in SAMPLERS
            else same(streamed[0], large.mean())
        )


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_progress_is_shown_on_request_only(name, capsys):
    run, n = ENTRY_POINTS[name]
    run(n)
    assert capsys.readouterr().err == ""
    run(n, progress=True)
    assert "100%" in capsys.readouterr().err
