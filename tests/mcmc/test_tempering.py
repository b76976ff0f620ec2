"""Parallel tempering finds distant modes, and gives them their weights."""

from functools import partial

import numpy as np
import pytest

import fastmc as mc

from ..entry_points import same
from ..helpers import assert_near


def two_modes(x, distance, width):
    near, far = np.sum(mc.logpdf.normal(x, 0, 1)), np.sum(mc.logpdf.normal(x, distance / np.sqrt(np.size(x)), width))
    return np.logaddexp(np.log(0.3) + near, np.log(0.7) + far)


@pytest.mark.parametrize(("dim", "distance", "width"), [(1, 25, 1), (1, 150, 1), (2, 30, 0.3), (6, 25, 1)])
def test_weights_from_one_start(dim, distance, width):
    chains = mc.metropolis(two_modes, np.zeros(dim), 10_000, args=(distance, width), tempering=True, rng=1)
    far = chains.mean(lambda x: np.linalg.norm(x) > distance / 2)
    assert_near(far, 0.7)
    assert far.stderr < 0.02


def test_a_heavy_tail_and_a_given_step():
    chains = mc.metropolis(lambda x: mc.logpdf.cauchy(x, 0, 1), 0.0, 10_000, step=2, tempering=True, rng=1)
    assert_near(chains.mean(lambda x: abs(x) < 1), 0.5)
    assert chains.cov == 4


def test_it_continues(tmp_path):
    run = partial(mc.metropolis, two_modes, args=(25, 1))
    first, whole = (run([0, 0], n, tempering=True, warmup=600, rng=1) for n in (31, 100))
    first.save(tmp_path / "first.npz")
    assert first.warmup == 600 and same(mc.merge([first, run(mc.load(tmp_path / "first.npz"), 69)]), whole)


def test_bad_input():
    with pytest.raises(ValueError, match="needs a random walk"):
        mc.metropolis(lambda x: -x * x, 0.0, 9, proposal=mc.Normal(), tempering=True)
    with pytest.raises(mc.SimulationError, match="log_density is nan"):
        mc.metropolis(lambda x: np.log(x) - x, 1.0, 999, step=1, tempering=True, rng=1)


def test_a_ladder_without_round_trips_is_warned_of():
    def two_widths(x):
        return np.logaddexp(-x @ x / 2, -10 * np.log(3) - np.sum((x - 10) ** 2) / 18)

    chains = mc.metropolis(two_widths, np.zeros(10), 100, warmup=3000, n_chains=4, tempering=True, rng=1)
    with pytest.warns(mc.ReliabilityWarning, match="round trip"):
        chains.mean()
