"""Saved results open whole, and other files are refused by name."""

import datetime
import enum
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmc as mc
from fastmc.engine.storage import encoding

from ..entry_points import same
from .stored import RESULTS, fingerprint

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_is_the_original(name, tmp_path):
    (original := RESULTS[name]()).save(tmp_path / "result")
    loaded = mc.load(str(tmp_path / "result"))
    assert type(loaded) is type(original) and repr(loaded) == repr(original)
    assert fingerprint(loaded) == fingerprint(original) and "<table>" in loaded._repr_html_()
    pd.testing.assert_frame_equal(loaded.to_pandas(), original.to_pandas())
    assert os.listdir(tmp_path) == ["result"]
    with np.load(tmp_path / "result", allow_pickle=False) as archive:
        assert not any(array.dtype.hasobject for array in archive.values())


@pytest.mark.parametrize("file", sorted(STORED.glob("*/*.[np]*")), ids=lambda file: f"{file.parent.name} {file.stem}")
def test_files_of_each_version_open(file, tmp_path):
    expected = json.loads((file.parent / "expected.json").read_text())[file.stem]
    mc.load(file).save(tmp_path / "again.npz")
    for result in (mc.load(file), mc.load(tmp_path / "again.npz")):
        assert fingerprint(result) == pytest.approx(expected, rel=1e-9)
        assert len(result.to_pandas()) and "<table>" in result._repr_html_()
    if file.suffix == ".pickle":
        assert fingerprint(pickle.loads(file.read_bytes())) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("version", ["0/{}.pickle", "1/{}.npz"])
def test_stored_results_merge_and_continue(version):
    for name in ("ensemble", "moments", "integral"):
        old = mc.load(STORED / version.format(name))
        size = old.n if name == "integral" else len(old)
        merged = mc.merge([old, RESULTS[name](first_path=size)])
        assert (merged if name == "integral" else merged.mean()).n == 2 * size
    chains = mc.load(STORED / version.format("chains"))
    assert mc.merge([chains, mc.metropolis(lambda x: -x @ x, chains, 7)]).n_draws == chains.n_draws + 7


def test_a_loaded_run_merges_to_the_bits_of_an_unbroken_one(tmp_path):
    run = lambda **options: mc.simulate(lambda rng: rng.normal(), store=False, rng=1, **options)
    run(n=333).save(tmp_path / "part.npz")
    assert same(mc.merge([mc.load(tmp_path / "part.npz"), run(n=667, first_path=333)]).mean(), run(n=1000).mean())


class Mood(enum.Enum):
    UP = 1


def test_labels_of_many_types_are_kept(tmp_path):
    labels = [
        (1, "a"),
        Mood.UP,
        datetime.date(2020, 1, 2),
        pd.Interval(0, 1.5),
        pd.Timestamp("2020"),
        None,
        np.int32(7),
    ]
    mc.MarkovChain(np.eye(7), labels).simulate(1, start=Mood.UP).save(tmp_path / "a")
    assert list(mc.load(tmp_path / "a").states) == labels
    with pytest.warns(RuntimeWarning, match="saved as text"):
        mc.MarkovChain([[1]], [Path("b")]).simulate(1, start=0).save(tmp_path / "a")


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    )
)
def test_plain_values_survive_json(value):
    assert encoding.decode(json.loads(json.dumps(encoding.encode(value, {}, ""), allow_nan=False)), None) == value


class Command:
    def __reduce__(self):
        return os.getcwd, ()


def test_bad_files_are_named_with_the_cause(tmp_path):
    file = tmp_path / "bad.npz"
    RESULTS["sample"]().save(file)
    good = file.read_bytes()
    np.savez(file, x=[1])
    foreign = file.read_bytes()
    np.savez(file, fastmc=np.frombuffer(b'{"version": 99}', np.uint8))
    place = good.rindex(b"NUMPY") + 130
    for content, cause in [
        (file.read_bytes(), "newer format version 99"),
        (foreign, "not written by fastmc"),
        (b"time,x\n", "not written by fastmc"),
        (b"", "empty"),
        (good[: len(good) // 2], "cut short"),
        (good.replace(b'"seed": 1', b'"seed": 2'), "damaged"),
        (good[:place] + good[place + 1 :], "damaged"),
        (pickle.dumps(Command()), "refers to .*getcwd"),
        (pickle.dumps(np.array([None])), "array of object"),
        (pickle.dumps([1]), "not a result"),
        ((STORED / "0" / "sample.pickle").read_bytes()[:-9], "cut short"),
    ]:
        file.write_bytes(content)
        with pytest.raises(ValueError, match=f"bad.npz .*{cause}"):
            mc.load(file)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    mc.estimate([1, 2]).save(tmp_path / "a")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        mc.estimate([5, 6]).save(tmp_path / "a")
    assert mc.load(tmp_path / "a").value == 1.5 and os.listdir(tmp_path) == ["a"]


def test_tables_have_the_values_under_their_labels():
    paths, chain = RESULTS["ensemble"](), RESULTS["chain"]()
    assert paths.to_pandas().loc[(3, 1.0), "v"] == paths.values[3, 1, 1]
    assert RESULTS["moments"]().to_pandas().loc[1.0, ("v", "mean")] == paths["v"].mean().value[1]
    assert chain.to_pandas().loc[(2, 3), "state"] == chain.states[chain.values[2, 3]]
    assert "&lt;wet&gt;" in chain._repr_html_()
