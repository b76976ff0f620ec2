"""A driver that is kept from an earlier run never gives a stale or a shared result."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import fastmc as mc
from fastmc.engine.drivers import driver
from fastmc.engine.recent import Recent

from ...entry_points import same
from ...helpers import assert_twins

WIDTH = 1.0


def bump(x, height=1.0):
    return height * math.exp(-x * x / WIDTH)


def bowl(x, depth=1.0):
    return -depth * x * x / WIDTH


def rejecting(rate=1.0, bound=9.0, **options):
    return lambda **run: mc.AcceptReject(bump, mc.Exponential(rate), bound, **options).sample(99, **run)


def walking(**options):
    return lambda **run: mc.metropolis(bowl, 0.0, 50, **{"step": 1, "warmup": 0, **options}, **run)


def drifting(**options):
    return lambda **run: mc.solve_sde(
        lambda t, x: -x / WIDTH, lambda t, x: x, 1.0, 1, dt=0.1, n_paths=9, **options, **run
    )


def drawing(law):
    return lambda **run: law.sample(99, **run)


NEAR_TWINS = {
    "families": [*map(drawing, [mc.Normal(1, 2), mc.Normal(1, 3), mc.Cauchy(1, 2), mc.Poisson(3), mc.Poisson(4)])],
    "rejection": [rejecting(), rejecting(rate=0.5), rejecting(bound=7.0), rejecting(args=0.5)],
    "metropolis": [walking(), walking(step=2), walking(step=None, cov=3.0), walking(thin=2), walking(args=2.0)],
    "sde": [drifting(), drifting(method="milstein"), drifting(absorb=(0.5, 9)), drifting(absorb=(0.7, 9))],
}


@pytest.mark.parametrize("name", NEAR_TWINS)
def test_models_that_differ_a_little_are_told_apart(name, monkeypatch):
    monkeypatch.setattr(driver, "_kept", kept := Recent(64))
    for width, seed in [(1.0, 1), (1.0, 2), (2.0, 2)]:
        monkeypatch.setitem(globals(), "WIDTH", width)
        for run in NEAR_TWINS[name]:
            assert_twins(lambda backend, run=run, seed=seed: run(rng=seed, backend=backend))
    assert 0 < len(kept._entries) <= 2 * len(NEAR_TWINS[name])


def test_chains_on_many_threads_keep_their_own_steps():
    def run(step):
        return mc.metropolis(bowl, 0.0, 200, thin=500, step=step, rng=1, workers=1)

    alone = [run(step) for step in range(1, 9)]
    with ThreadPoolExecutor(8) as pool:
        assert all(map(same, alone, pool.map(run, range(1, 9))))
