"""No edit to what a model reads leaves an old answer: in a later call, a gradient, a checkpoint, or on workers."""

import importlib
import itertools
import multiprocessing
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmc as mc
from fastmc.engine.frontend import checking, vectorising

from .agreement import in_python

# Each holds the value `{v}` under the name `{h}`, and has an expression that reads it from there, and one that sets it.
HOLDERS = {
    "namespace": ("{h} = types.SimpleNamespace(a={v}, b=0)", "{x}.a", "{x}.a = {new}"),
    "dict": ("{h} = dict(a={v}, b=0)", "{x}['a']", "{x}['a'] = {new}"),
    "list": ("{h} = [0, {v}]", "{x}[1]", "{x}[1] = {new}"),
    "class": ("class {h}: a = {v}", "{x}.a", "{x}.a = {new}"),
    "inherited": ("class B{h}: a = {v}\nclass C{h}(B{h}): pass\n{h} = C{h}()", "{x}.a", "B{h}.a = {new}"),
    "slots": ("class C{h}: __slots__ = ('a',)\n{h} = C{h}(); {h}.a = {v}", "{x}.a", "{x}.a = {new}"),
    "dataclass": ("@dataclasses.dataclass\nclass C{h}: a: object\n{h} = C{h}({v})", "{x}.a", "{x}.a = {new}"),
    "property": ("g{h} = {v}\nclass C{h}: a = property(lambda s: g{h})\n{h} = C{h}()", "{x}.a", "g{h} = {new}"),
    "getattr": ("g{h} = {v}\nclass C{h}:\n def __getattr__(s, n):\n  if n != 'a': raise AttributeError\n  return g{h}\n{h} = C{h}()", "{x}.a", "g{h} = {new}"),
    "method": ("g{h} = {v}\nclass C{h}(typing.NamedTuple):\n b: int\n def a(s): return g{h}\n{h} = C{h}(0)", "{x}.a()", "g{h} = {new}"),
    "enum": ("g{h} = {v}\nclass C{h}(enum.Enum):\n B = 1\n def a(s): return g{h}\n{h} = C{h}.B", "{x}.a()", "g{h} = {new}"),
    "function attribute": ("def {h}(): pass\n{h}.a = {v}", "{x}.a", "{x}.a = {new}"),
    "default": ("def {h}(a={v}): return a", "{x}()", "{x}.__defaults__ = ({new},)"),
    "closure": ("{h} = (lambda a: lambda: a)({v})", "{x}()", "{x}.__closure__[0].cell_contents = {new}"),
    "partial": ("{h} = functools.partial(lambda a: a, a={v})", "{x}()", "{x}.keywords['a'] = {new}"),
    "module": ("{h} = types.ModuleType('m{h}'); {h}.a = {v}", "{x}.a", "{x}.a = {new}"),
}  # fmt: skip
NUMBERS = {
    "float": ("2.0", "{x}", None),
    "int": ("2", "{x}", None),
    "array": ("np.full(3, 2.0)", "{x}[1] * {x}.shape[0] / 3", "{x}[1] = 3"),
    "long array": ("np.full(200_000, 2.0)", "{x}[int(x)]", "{x}[:] = 3"),
    "summed array": ("np.ones(2)", "{x}.sum()", "{x}[0] = 2"),
    "series": ("pd.Series([2.0], ['a'])", "{x}['a']", "{x}['a'] = 3"),
    "frame": ("pd.DataFrame(dict(a=[1.0, 2.0]))", "{x}['a'].iloc[int(x)]", "{x}.loc[1, 'a'] = 3"),
    "law": ("stats.norm(loc=2.0)", "{x}.mean()", "{x}.kwds['loc'] = 3.0"),
}
HEADER = (
    "import dataclasses, enum, functools, types, typing\nimport numpy as np, pandas as pd\nfrom scipy import stats\n"
)
_serials = itertools.count()


def model_and_edit(holders, number, in_args):
    """The source of a model that gives 2·x, and a statement after which it gives 3·x."""
    value, read, edit = NUMBERS[number]
    lines = [f"h0 = {value}"]
    for k, holder in enumerate(holders, 1):
        lines.append(HOLDERS[holder][0].format(h=f"h{k}", v=f"h{k - 1}"))
    place = "p" if in_args else f"h{len(holders)}"
    for holder in reversed(holders):
        place = HOLDERS[holder][1].format(x=place)
    lines += [
        f"def f(x, p=None): return x * ({read.format(x=place)})",
        "def trial(rng, p): return f(1 + 0 * rng.random(), p)",
    ]
    edit = edit.format(x="h0") if edit else HOLDERS[holders[0]][2].format(x="h1", h="h1", new=value.replace("2", "3"))
    return HEADER + "\n".join(lines), edit


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    """They can import the models' modules, and would find the settings that those began with."""
    folder = tmp_path_factory.mktemp("models")
    sys.path.insert(0, str(folder))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield folder, pool
    sys.path.remove(str(folder))


def check_edit(holders, number, in_args, workers):
    (folder, pool), name = workers, f"edited_model_{next(_serials)}"
    source, edit = model_and_edit(holders, number, in_args)
    (folder / f"{name}.py").write_text(source)
    importlib.invalidate_caches()
    module = importlib.import_module(name)
    args = (getattr(module, f"h{len(holders)}") if in_args else None,)
    slope = mc.gradient(module.f)
    run = lambda **options: mc.simulate(module.trial, 2, args=args, rng=1, backend="numba", **options).values[0]
    for expected in (2, 3):
        assert run() == run(workers=pool) == slope(1.0, *args) == expected, source
        if expected == 2:
            assert run(checkpoint=folder / f"{name}.npz") == run(checkpoint=folder / f"{name}.npz") == 2
            exec(edit, vars(module))
    with pytest.raises(ValueError, match="is of a run with another"):
        run(checkpoint=folder / f"{name}.npz")


@pytest.mark.xdist_group("edits")
@pytest.mark.parametrize("in_args", [False, True])
@pytest.mark.parametrize("holder", HOLDERS)
def test_an_edit_to_each_holder_is_seen(holder, in_args, workers):
    check_edit([holder], "float", in_args, workers)


@pytest.mark.xdist_group("edits")
@settings(max_examples=60)
@given(st.lists(st.sampled_from(list(HOLDERS)), min_size=1, max_size=3), st.sampled_from(list(NUMBERS)), st.booleans())
def test_generated_edits_are_seen(workers, holders, number, in_args):
    functions = ("default", "closure", "function attribute")  # a class would make a method of one
    if not any(a in functions and b in ("class", "inherited") for a, b in itertools.pairwise(holders)):
        check_edit(holders, number, in_args, workers)


LOCK, RATE = threading.Lock(), 1.0


class Logged:
    def trial(self, rng):
        return RATE + 0 * rng.random()

    def never_called(self):
        return LOCK


@pytest.mark.xdist_group("edits")
def test_a_worker_imports_what_cannot_be_sent(workers, monkeypatch):
    monkeypatch.setitem(globals(), "RATE", 4.0)
    assert mc.simulate(Logged().trial, 2, workers=workers[1]).values[0] == 4


def test_a_file_is_read_again_on_each_run(tmp_path):
    file = str(tmp_path / "data.txt")
    for level in (2.0, 3.0):
        np.savetxt(file, [level, 0])
        assert mc.simulate(lambda rng: np.loadtxt(file).sum(), 2).values[0] == level


def test_a_distribution_that_keeps_a_function_reads_it_afresh(monkeypatch):
    law = mc.InverseTransform(lambda u: RATE + u)
    law.sample(5)
    monkeypatch.setitem(globals(), "RATE", 4.0)
    assert law.sample(5).min() > 4


@dataclass
class Market:
    rate: float
    steps: int
    weights: list


def priced(rng, market, spots, options):
    dt, path = 1 / market.steps, np.zeros(market.steps)
    for k in range(market.steps):
        path[k] = market.rate * dt + np.sqrt(dt) * rng.normal()
    payoff = np.exp(path.sum()) * (spots @ market.weights) - options["strike"]
    if options["strike"] < 0:
        return -1.0
    return max(payoff, 0.0) + spots[rng.integers(options["last"])] / (options["strike"] - 5) + int(options["strike"])


@pytest.fixture
def evaluations(monkeypatch):
    made, vectorise = [], vectorising.vectorise
    monkeypatch.setattr(vectorising, "vectorise", lambda *args: made.append(1) or vectorise(*args))
    return made


def assert_priced(rate, steps, spot, strike, last):
    args = Market(rate, steps, [rate, 0.5, 1.0]), np.array([spot, 2.0, 3.0]), {"strike": strike, "last": last}
    np.testing.assert_allclose(mc.simulate(priced, 20, args=args, rng=1).values, in_python(priced, args, 20), rtol=1e-9)


def test_new_numbers_in_args_are_not_evaluated_again(evaluations):
    assert_priced(0.01, 40, 1.0, 2.5, 3)
    before = len(evaluations)
    for k in range(1, 6):
        assert_priced(0.01 * k, 40 + 7 * k, 1.0 + k, 2.5 + k / 7, 3)
    assert len(evaluations) == before


@given(
    st.floats(-1, 1), st.integers(1, 70), st.floats(0, 9), st.sampled_from([-1.0, 0.0, 2, 2.5, 7.0]), st.integers(1, 3)
)
def test_numbers_that_decide_the_code_are_noticed(rate, steps, spot, strike, last):
    assert_priced(rate, steps, spot, strike, last)


def test_a_decline_is_remembered(evaluations):
    def trial(rng, width):
        return len(str(round(width * rng.random(), 3)).strip("0").encode())

    for width in (1.0, 1.0, 2.0):
        with pytest.warns(mc.PerformanceWarning, match="test_reads.py"):
            mc.simulate(trial, 3, args=(width,))
    assert len(evaluations) == 1


def test_the_check_ends_a_call_that_only_its_own_inputs_make_endless(monkeypatch):
    def drift(t, x):
        while x > 1.05:
            x = x * x
        return 0.0 * x - 0.1

    monkeypatch.setattr(checking, "_LINES", 2000)
    assert mc.solve_sde(drift, lambda t, x: 0.0, 1.0, 1.0, dt=0.5).final[0] == pytest.approx(0.9)


def test_the_check_leaves_the_callers_tracer_alone(monkeypatch):
    callers, settrace = [], sys.settrace
    monkeypatch.setattr(sys, "settrace", lambda tracer: (callers.append(threading.get_ident()), settrace(tracer)))
    with warnings.catch_warnings(action="error"):
        mc.simulate(lambda rng: rng.random() ** 7 + rng.random() ** 3, 5)
    assert callers and threading.get_ident() not in callers
