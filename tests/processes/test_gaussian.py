from functools import partial

import numpy as np
import pytest

import fastmc as mc

from ..helpers import assert_near, assert_twins

TIMES = np.array([1e-12, 0.3, 0.31, 2, 50])


def products(x):
    return x[:, :, None] * x[:, None, :]


@pytest.mark.parametrize("dim", [None, 1, 2, 3])
def test_p1_brownian_motion(dim):
    w = assert_twins(partial(mc.brownian_motion, TIMES, dim=dim, n_paths=30_000, rng=1)).values
    assert w.shape == (30_000, 5, dim)[: 3 if dim else 2]
    assert_near(products(w.reshape(30_000, -1)), np.kron(np.minimum.outer(TIMES, TIMES), np.eye(dim or 1)))


def test_drift_volatility_and_many_dimensions():
    mix = np.array([[1.0, 0], [2, 1]])
    x = mc.brownian_motion([0, 4], drift=[1, -1], volatility=mix, x0=3, n_paths=1e5, rng=1).values
    assert (x[:, 0] == 3).all()
    assert_near(products(x[:, 1] - [7, -1]), 4 * mix @ mix.T)
    assert mc.brownian_motion(2, drift=mc.per_path([1, 2]), volatility=0, n_paths=2).final.tolist() == [2, 4]
    assert_near(mc.brownian_motion(2, dim=2000, n_paths=20, rng=1).final.ravel() ** 2, 2)


@pytest.mark.parametrize(
    "cov",
    [lambda s, t: min(s, t), lambda s, t: np.exp(-((s - t) ** 2)), lambda s, t: s * t, lambda s, t: min(s, t) - s * t],
)
def test_p1_gaussian_process(cov):
    times = np.linspace(0, 1, 100)
    matrix = np.array([[cov(s, t) for s in times] for t in times])
    run = partial(mc.gaussian_process, times=times, rng=1)
    x = run(np.sin, cov, n_paths=20_000).values
    assert_near(products(x[:, 5::15] - np.sin(times[5::15])), matrix[5::15, 5::15])
    np.testing.assert_allclose(assert_twins(partial(run, np.sin(times), matrix, n_paths=7)).values, x[:7], atol=1e-6)
    assert (run(np.sin, cov, first_path=33, n_paths=2).values == x[33:35]).all()
    assert np.isfinite(run(0, matrix.astype(np.float32)).values).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: mc.gaussian_process(0, lambda s, t: 1.0 * (abs(s - t) < 1.5), range(9)),
            "semidefinite.*eigenvalue is -0.9",
        ),
        (lambda: mc.gaussian_process(0, -np.eye(2), [1, 2]), "semidefinite"),
        (lambda: mc.gaussian_process(0, lambda s, t: s, [1, 2]), "symmetric"),
        (lambda: mc.gaussian_process([0, 0, 0], np.eye(2), [1, 2]), "mean must"),
        (lambda: mc.brownian_motion([-1, 1]), "before the start"),
        (lambda: mc.brownian_motion(1, volatility=-1), "volatility"),
        (lambda: mc.brownian_motion(1, dim=3, x0=[0, 0]), "x0 must"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(ValueError, match=words):
        make()
