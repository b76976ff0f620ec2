import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc
from fastmc.engine.draws import streams, variates
from fastmc.engine.lanes.graph import WORD, Graph
from fastmc.engine.lanes.program import Program
from fastmc.plain_draws import streams as twin

from ...helpers import assert_cdf, assert_counts, assert_near, outside_data

U = np.uint64
PINNED = {
    (0, 0): [0x14800FEBA5AABE20, 0x82A8754FA643E092, 0x5EB0BD17F006924A],
    (1, 0): [0x2768472D8A0CD93E, 0x40AD96222E2F1507, 0xA9A6DB1F5E14C0E0],
    (1, 1): [0x9D8A53C2BD57D6DE, 0x54717422296F18B6, 0x5D6E4675FEFB03C4],
    (170141183460469231731687303715884105731, 1099511627783): [
        0xDE83029CD6D86830,
        0xDF1055CD3F3A5AD2,
        0xD20663492B9B62C8,
    ],
}


def lane_words(seed, paths, n):
    graph = Graph()
    state, _ = streams.start([graph.parameter(int(k), WORD) for k in twin.key(seed)], graph.input(0, WORD))
    draws = variates.Draws(state)
    return Program(graph, [draws.word() for _ in range(n)]).map(np.array([paths], U)).view(U).T


@pytest.mark.parametrize(("seed", "path"), PINNED)
def test_raw_streams_never_change(seed, path):
    assert mc.stream(seed, path).bit_generator.random_raw(3).tolist() == PINNED[seed, path]
    assert lane_words(seed, [path], 3)[0].tolist() == PINNED[seed, path]


def test_philox_known_answers():
    lines = [line.split() for line in outside_data("rng/kat_vectors").read_text().splitlines()]
    cases = np.array([[int(word, 16) for word in line[2:]] for line in lines if line[:2] == ["philox4x32", "10"]], U).T
    graph = Graph()
    inputs = [graph.input(k, WORD) for k in range(6)]
    assert cases.shape[1] >= 3
    assert (Program(graph, streams.philox(inputs[:4], inputs[4:])).map(cases[:6]).view(U) == cases[6:]).all()
    assert (np.array(twin.philox(list(cases[:4]), cases[4:6])) == cases[6:]).all()


@given(st.integers(0, 2**200), st.integers(0, 2**64 - 1))
def test_lanes_and_twin_equal_numpy_sfc64(seed, path):
    generator = mc.stream(seed, path)
    assert isinstance(generator.bit_generator, np.random.SFC64)
    words, mine = generator.bit_generator.random_raw(9), twin.Streams(seed, np.array([path], U))
    assert (lane_words(seed, [path], 9)[0] == words).all()
    assert [mine.word()[0] for _ in range(9)] == words.tolist()


def normals(seed, n):
    paths = mc.solve_sde(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, [1, 2, 3, 4], dt=1, n_paths=n, rng=seed)
    return np.diff(paths.values, prepend=0, axis=1)


def test_neighbouring_paths_seeds_and_steps_are_uncorrelated():
    a, b = normals(1, 200_000), normals(2, 200_000)
    assert len(np.unique([a[:, 0], b[:, 0]])) == 400_000
    for x, y in [(a[::2], a[1::2]), (a, b), (a[1:], b[:-1]), (a[:-1], b[1:]), (a[:, 1:], a[:, :-1]), (a[:-64], a[64:])]:
        assert_near(x * y, 0.0)
        assert_near((x * x - 1) * (y * y - 1), 0.0)


def test_each_bit_differs_between_neighbours_half_the_time():
    words = lane_words(0, np.arange(40_000), 3)
    flips = (words[::2] ^ words[1::2])[..., None] >> np.arange(64, dtype=U) & U(1)
    assert_near(flips.astype(bool), 0.5)


def test_normals_far_into_the_tails():
    edges = np.array([-5.5, -5, -4.5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 4.5, 5, 5.5])
    shares = mc.solve_sde(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, 1, dt=1, n_paths=3e7, store=False, rng=1,
                          observe=lambda t, x: x < edges).mean()  # fmt: skip
    assert_near(shares, stats.norm.cdf(edges))
    assert_counts(np.diff([0, *np.rint(shares.value[0] * 3e7), 3e7]), np.diff([0, *stats.norm.cdf(edges), 1]))
    assert_cdf(normals(3, 250_000), stats.norm.cdf)


def test_extreme_words_give_open_uniforms():
    graph = Graph()
    (u,) = Program(graph, [variates.uniform(graph.input(0, WORD))]).map(np.array([[0, 2**64 - 1]], U))
    assert u.tolist() == [2.0**-53, 1 - 2.0**-53]


def test_kinds_of_seed():
    def run(rng):
        return mc.solve_sde(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, 1.0, dt=0.5, n_paths=3, rng=rng)

    generator = np.random.default_rng(1)
    results = [
        run(rng) for rng in (None, None, 5, 2**128 + 5, generator, generator, *np.random.SeedSequence(5).spawn(2))
    ]
    assert len({result.final[0] for result in results}) == len(results)
    for result in results:
        assert type(result.seed) is int and (run(result.seed).values == result.values).all()
    for bad, error in [(-1, ValueError), (1.5, TypeError), ("1", TypeError), (True, TypeError)]:
        with pytest.raises(error, match="rng"):
            run(bad)
