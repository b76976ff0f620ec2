"""Trials that run in rounds give what they would without."""

from functools import partial

import numpy as np
import pytest

import fastmc as mc
from fastmc.engine.drivers import oneshot, widths
from fastmc.engine.frontend import rounds
from fastmc.engine.recent import Recent

from ...helpers import assert_near, assert_twins, interrupted

TABLE = np.linspace(0, 0.2, 90)


@pytest.fixture
def always(monkeypatch):
    """Pause after every turn at first. Holds whether each trial so far could."""
    paused, plain = [], rounds.pausing
    form_of = lambda *args: (form := plain(*args)) and form._replace(least_turns=1)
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


def voters(rng):
    opinions, ones, steps = np.arange(20) % 2, 10, 0
    while 0 < ones < 20:
        i, j = rng.integers(20), rng.integers(20)
        if opinions[i] != opinions[j]:
            ones += opinions[j] - opinions[i]
            opinions[i] = opinions[j]
        steps += 1
        if steps == 150:
            break
    opinions[0] += 5
    return steps + opinions @ np.arange(20)


def family(rng):
    size, generations, sons = 1, 0, 0
    while 0 < size < 40:
        children = 0
        for _ in range(size):
            children += rng.poisson(1.1)
            sons += children % 2
        size, generations = children, generations + 1
    return size, generations, sons


def counting_down(rng):
    total = 0.0
    while rng.random() < 0.8:
        for k in range(20, rng.integers(25), -1):
            total += TABLE[k % 7]
    return total


def stuck_inside(rng):
    while rng.random() < 0.9:
        while rng.random() < 2:
            pass
    return 1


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
    ("trial", "args"),
    [
        (ruin, ()),
        (lifetime, (mc.per_path(np.linspace(0, 2, 700)),)),
        (overflowing, ()),
        (voters, ()),
        (family, ()),
        (counting_down, ()),
    ],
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


def test_a_trial_that_is_endless_in_an_inner_loop_ends(always):
    dropped = mc.simulate(stuck_inside, 200, max_draws=1e4, on_failure="drop", rng=1)
    assert always and 160 < len(dropped.failed) < 200 and np.nansum(dropped.values) == 200 - len(dropped.failed)
    interrupted(partial(mc.simulate, stuck_inside, 5000, max_draws=1e15))


@pytest.mark.parametrize("trial", [voters, family, overflowing])
def test_a_race_of_widths_changes_no_result(trial, monkeypatch):
    usual, tried = mc.simulate(trial, 500, rng=1).values, []
    monkeypatch.setattr(widths, "WORTH_A_RACE", 0.0)
    monkeypatch.setattr(widths, "_races", {})
    monkeypatch.setattr(widths, "_LEAST_HEAT", 0.0)
    note = widths.Race.note
    monkeypatch.setattr(widths.Race, "note", lambda race, width, *rest: tried.append(width) or note(race, width, *rest))
    for _ in range(14):
        np.testing.assert_array_equal(mc.simulate(trial, 500, rng=1, workers=1).values, usual)
    (race,) = widths._races.values()
    assert len(set(tried)) == 4 and 1 in tried and tried[-1] == race.winner


def test_only_trials_that_gain_are_paused(monkeypatch):
    turns, plain = [], oneshot.OneShot.__init__
    monkeypatch.setattr(oneshot.OneShot, "__init__", lambda *args: turns.append(args[1].least_turns) or plain(*args))
    assert_near(mc.simulate(ruin, 1e5, rng=1).mean(), 125)
    mc.simulate(lambda rng: slow(rng, 0.7), 100)
    assert turns[0] > 0 == turns[1]
