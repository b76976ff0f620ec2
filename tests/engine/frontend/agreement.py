"""Comparing a compiled trial with the interpreter, path by path."""

import numpy as np

import fastmc as mc
from fastmc.plain_draws.generator import Generator
from fastmc.plain_draws.streams import Streams

from ...helpers import controls


def in_python(trial, args, n, seed=1):
    """The function itself, called on each path's stream."""
    with np.errstate(all="ignore"):
        return np.array([trial(Generator(state), *args) for state in Streams(seed, np.arange(n)).state.T], float)


def assert_means_the_same(trial, *args, vectorised=True, defers=False, n=100):
    """It runs in the expected way, and leaves calls to the interpreter only if it `defers`."""
    with controls() as seen:
        values = mc.simulate(trial, n, args=args, rng=1, workers=1, backend="numba").values
    (note,) = seen[0].notes
    assert (note.scalar_because is None) == vectorised, note.scalar_because
    assert bool(seen[0].interpreted) == defers
    np.testing.assert_allclose(values, in_python(trial, args, n), rtol=1e-9, atol=1e-11)
