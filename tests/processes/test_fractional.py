import tracemalloc
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc
from fastmc.processes.embedding import embed

from ..helpers import assert_cdf, assert_near, assert_twins

fbm = partial(mc.fractional_brownian_motion, rng=1)


def covariance(times, hurst):
    s, t = np.meshgrid(times, times)
    return (s ** (2 * hurst) + t ** (2 * hurst) - abs(s - t) ** (2 * hurst)) / 2


@given(st.integers(2, 40), st.sampled_from([0, 0.25, 0.1, 1.7, 1e4]), st.floats(0.005, 0.995))
def test_the_embedding_has_the_exact_covariance(n, first, hurst):
    embedding = embed(n, first, 0.25, hurst)
    draws = np.diag(embedding.scales)
    root = np.empty((len(draws), n))
    embedding.accumulate(np.fft.irfft(draws[:, 0:-1:2] + 1j * draws[:, 1::2]), draws[:, -1], root)
    np.testing.assert_allclose(root.T @ root, covariance(first + 0.25 * np.arange(n), hurst), rtol=1e-9)


@pytest.mark.parametrize("hurst", [0.1, 0.8])
@pytest.mark.parametrize("times", [np.linspace(0, 2, 8), [1, 2, 3], np.linspace(0.3, 1, 5), [0, 0.1, 0.5, 3], [2], [0]])
def test_the_law_on_any_grid(times, hurst):
    assert_twins(partial(fbm, times, hurst, n_paths=21))
    x = fbm(times, hurst, n_paths=1e5).values
    varying = np.array(times) > 0
    assert not x[:, ~varying].any()
    if varying.any():
        x = x[:, varying]
        assert_near(x[:, :, None] * x[:, None, :], covariance(np.array(times)[varying], hurst))
        assert_cdf(x[:, -1], stats.norm(scale=times[-1] ** hurst).cdf)


@pytest.mark.parametrize(("hurst", "first"), [(0.02, 0), (0.3, 0.37), (0.7, 0)])
def test_a_long_path(hurst, first):
    times = np.linspace(first, first + 1, 300_001)
    x = fbm(times, hurst, n_paths=3).values
    assert (x[2] == fbm(times, hurst, first_path=2).values).all()
    for lag in (1, 4):
        squares = (x[:, lag:] - x[:, :-lag]) ** 2 / (lag / 300_000) ** (2 * hurst)
        assert squares.mean() == pytest.approx(1, abs=0.02)


def test_a_grid_in_single_precision_is_even():
    single, double = (fbm(np.linspace(0, 1, 50_000, dtype=kind), 0.7).values for kind in (np.float32, float))
    np.testing.assert_allclose(single, double, atol=1e-9)


def test_working_memory_is_bounded():
    run = partial(fbm, np.arange(2000), 0.7, workers=1)
    run()
    tracemalloc.start()
    try:
        run(n_paths=2000)
        assert tracemalloc.get_traced_memory()[1] < 1.15 * 8 * 2000**2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("times", "hurst", "words"), [
    ([1, 2], 0, "hurst"), ([1, 2], 1, "hurst"), ([1, 2], np.nan, "hurst"), ([-1, 0, 1], 0.5, "times"),
    (np.arange(3e6) ** 2, 0.5, "evenly spaced"),
])  # fmt: skip
def test_bad_arguments_are_named(times, hurst, words):
    with pytest.raises(ValueError, match=words):
        fbm(times, hurst)
