"""Trials that run in rounds give what they would without."""

from functools import partial

import numpy as np
import pytest

import fastmc as mc
from fastmc.engine.drivers import oneshot
from fastmc.engine.frontend import rounds
from fastmc.engine.recent import Recent

from ...helpers import assert_near, assert_twins, interrupted

TABLE = np.linspace(0, 0.2, 90)


@pytest.fixture
def always(monkeypatch):
    """Pause after every turn at first. Holds whether each trial so far could."""
    paused, plain = [], rounds.pausing
    form_of = lambda routine: (form := plain(routine)) and form._replace(least_turns=1)
    monkeypatch.setattr(rounds, "pausing", form_of)
    monkeypatch.setattr(rounds, "_helps", Recent(9))
    monkeypatch.setattr(rounds, "_saves_turns", lambda *_: paused.append(True) or True)
    return paused


def ruin(rng):
    fortune, bets = 5, 0
    while 0 < fortune < 30:
        fortune += 1 if rng.random() < 0.5 else -1
        bets += 1
    return bets


def lifetime(rng, frailty):
    luck, odd = rng.random(9), False
    for age in range(len(TABLE)):
        odd = not odd
        if rng.random() < frailty * TABLE[age] * luck[age % 9]:
            break
        if rng.poisson(0.1) > 1:
            return -1, odd
    return age + rng.normal(), odd


def overflowing(rng):
    n = 1
    while rng.random() < 0.95:
        n *= 3
    return n % 1001


def slow(rng, chance=1e-3):
    steps = 0
    while rng.random() >= chance:
        steps += 1
    return steps


def failing(rng):
    steps = 0
    while rng.random() < 0.99:
        steps += 1
        if rng.random() < 1e-4:
            return np.nan
    return steps


@pytest.mark.parametrize(
    ("trial", "args"), [(ruin, ()), (lifetime, (mc.per_path(np.linspace(0, 2, 700)),)), (overflowing, ())]
)
def test_twins(trial, args, always):
    assert_twins(partial(mc.simulate, trial, 700, args=args, rng=1))
    assert always


@pytest.mark.parametrize("max_draws", [1e9, 4000])
def test_the_first_failure_is_that_of_the_first_path(always, max_draws):
    trial = failing if max_draws > 1e6 else slow
    run = partial(mc.simulate, trial, 900, max_draws=max_draws, rng=1)
    dropped = run(on_failure="drop", backend="numpy")
    with pytest.raises(mc.SimulationError) as caught:
        run()
    assert always and caught.value.path == dropped.failed[0] > 0
    assert (caught.value.partial.values == dropped.values[: dropped.failed[0]]).all()
    assert run(on_failure="drop").failed.tolist() == dropped.failed.tolist()


def test_an_endless_trial_ends(always):
    with pytest.raises(mc.SimulationError, match="trial 0 made more than max_draws"):
        mc.simulate(slow, 5000, args=(0.0,), max_draws=1e6)
    interrupted(partial(mc.simulate, slow, 5000, args=(0.0,), max_draws=1e15))


def test_only_trials_that_gain_are_paused(monkeypatch):
    turns, plain = [], oneshot.OneShot.__init__
    monkeypatch.setattr(oneshot.OneShot, "__init__", lambda *args: turns.append(args[1].least_turns) or plain(*args))
    assert_near(mc.simulate(ruin, 1e5, rng=1).mean(), 125)
    mc.simulate(lambda rng: slow(rng, 0.7), 100)
    assert turns[0] > 0 == turns[1]
