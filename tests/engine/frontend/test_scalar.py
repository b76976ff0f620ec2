"""The fallback to Numba: what only it compiles, and the places where its dialect is not Python."""

import enum
import math
import warnings

import numpy as np
import pytest

import fastmc as mc
from fastmc.engine.frontend import evaluations, functions, vectorising
from fastmc.engine.recent import Recent

from ...helpers import run_script
from .agreement import assert_means_the_same, in_python

CARDS = [2, 3, 11]


def distinct_sites(rng):
    x, y, seen = 0, 0, {(0, 0)}
    for _ in range(30):
        x, y = x + rng.integers(-1, 2), y + rng.integers(-1, 2)
        seen.add((x, y))
    return len(seen)


def family(rng, mean):
    size = 1
    for _ in range(rng.poisson(mean)):
        size += family(rng, mean)
    return size


def events(rng):
    queue = [(rng.random(), 0)]
    for k in range(rng.integers(9)):
        queue.append((rng.random(), k))
    return min(queue)[1]


def largest_eigenvalue(rng):
    a = rng.normal(size=(3, 3))
    return np.linalg.eigvalsh(a + a.T)[-1]


@pytest.mark.parametrize(
    ("trial", "args"), [(distinct_sites, ()), (family, (0.7,)), (events, ()), (largest_eigenvalue, ())]
)
def test_what_numba_compiles_where_the_evaluator_declines(trial, args, without_lanes):
    assert_means_the_same(trial, *args, vectorised=False)


def test_the_rng_of_scalar_code(without_lanes):
    def trial(rng, means):
        deck = rng.permutation(9)
        arrays = rng.normal(means, 1.0).sum() + rng.poisson(means + 20, size=(2, 3))[1, 2] + rng.dirichlet([1, 2, 3])[0]
        picks = rng.choice(CARDS, p=[0.2, 0.3, 0.5]) + rng.choice(deck, 2, replace=False)[1] + rng.choice(5, 2)[0]
        return arrays, picks, rng.standard_t(3), rng.binomial(99, 0.7), rng.integers(2**40), rng.beta(0.5, 2)

    assert_means_the_same(trial, np.arange(3.0), vectorised=False)


class Kind(enum.Enum):
    CALL, PUT = 1, 2


def doubling(rng):
    stake = 2
    while rng.random() < 0.95:
        stake *= 2
    return stake > 0


def truncating(rng):
    prices = [100] * 3
    prices[1] = rng.random()
    return prices[1]


def overlapping(rng):
    a = rng.random((3, 3))
    a -= a[0]
    return a[1, 0]


@pytest.mark.parametrize(("trial", "args"), [
    (doubling, ()),
    (truncating, ()),
    (overlapping, ()),
    (lambda rng: 2 ** rng.integers(-1, 9), ()),
    (lambda rng: int(math.exp(rng.normal(30, 9))) % 7, ()),
    (lambda rng: sum(CARDS * 2) + rng.random(), ()),
    (lambda rng, x: len(x * rng.integers(3)), ([1.0, 2.0],)),
    (lambda rng: (rng.random(1)[0] < 0.5) + (rng.random(1)[0] < 0.5), ()),
    (lambda rng: ~(rng.random(1)[0] < 0.5), ()),
    (lambda rng, kind: rng.random() if kind is Kind.CALL else -1.0, (Kind.CALL,)),
])  # fmt: skip
def test_numbas_own_meaning_never_shows(trial, args, without_lanes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = mc.simulate(trial, 300, args=args, rng=1).values
    np.testing.assert_allclose(values, in_python(trial, args, 300), rtol=1e-12)
    assert not any("disagrees" in str(warning.message) for warning in caught)


def test_an_unbound_name_in_scalar_code(without_lanes):
    def trial(rng):
        for _ in range(rng.poisson(5)):
            last = rng.random()
        return last

    with pytest.raises(UnboundLocalError):
        mc.simulate(trial, 5000, rng=1)


def test_endless_recursion_is_an_error_and_not_a_crash():
    script = f"""
        from {__name__} import *
        with pytest.raises(RecursionError):
            mc.simulate(family, 1000, args=1.1, rng=3)
        print("alive")
    """
    assert run_script(script).strip() == "alive"


def test_a_wrong_compilation_is_caught_and_not_used(monkeypatch):
    vectorise = vectorising.vectorise

    def faulty(function, layout):
        compiled, evaluation = vectorise(function, layout)
        compiled.parameters[0] = 0.0, compiled.parameters[0][1]
        return compiled, evaluation

    monkeypatch.setattr(vectorising, "vectorise", faulty)
    monkeypatch.setattr(evaluations, "_kept", Recent(1))
    monkeypatch.setattr(functions, "_verdicts", Recent(1))
    with pytest.warns(mc.PerformanceWarning, match="disagrees with Python"):
        assert mc.simulate(lambda rng: 7.5 + rng.random(), 50).values.min() > 7.5
