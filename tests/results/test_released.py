"""Pickles name classes by their modules, some of which have moved since the first release."""

import pickle

import numpy as np

import fastmc as mc


def test_a_pickle_with_the_first_releases_module_names_loads():
    result = mc.simulate(lambda rng: rng.random(), 100, rng=1, store=False)
    stored = pickle.dumps(result, protocol=0).replace(b"engine.scheduling.moments", b"engine.moments")
    assert b"fastmc.engine.moments" in stored
    np.testing.assert_equal(pickle.loads(stored).mean().value, result.mean().value)
