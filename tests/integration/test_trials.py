import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from fastmc.plain_draws import streams
from fastmc.plain_draws.methods import Methods

from ..helpers import assert_cdf, assert_counts, assert_law, assert_near, assert_twins, controls

P = np.array([0.2, 0.0, 0.5, 0.3])
TABLE = stats.rv_discrete(values=([0, 2, 3], [0.2, 0.5, 0.3]))


def in_lanes(rng):
    return (
        rng.random(),
        rng.uniform(1, 3),
        rng.normal(1, scale=2),
        rng.standard_normal(),
        rng.exponential(2.0),
        rng.lognormal(),
        rng.integers(6),
        rng.integers(-2, 3, endpoint=True),
        rng.geometric(0.2),
        rng.choice(4, p=P),
        rng.choice([1, 2, 3]),
        rng.normal(size=4).sum(),
    )


def in_lanes_but_looping(rng):
    while True:
        result = in_lanes(rng)
        if rng.random() < 0.9:
            return result


LANE_LAWS = [
    stats.uniform(),
    stats.uniform(1, 2),
    stats.norm(1, 2),
    stats.norm(),
    stats.expon(0, 2),
    stats.lognorm(1),
    stats.randint(0, 6),
    stats.randint(-2, 4),
    stats.geom(0.2),
    TABLE,
    stats.randint(1, 4),
    stats.norm(0, 2),
]


def with_loops(rng):
    return (
        rng.gamma(0.3),
        rng.gamma(1, 2),
        rng.beta(0.5, 2),
        rng.beta(2, 3),
        rng.poisson(47.9),
        rng.poisson(48),
        rng.poisson(1e9),
        rng.binomial(99, 0.1),
        rng.binomial(700, 0.1),
        rng.binomial(20, 0.5),
        rng.binomial(9, 0.8),
        rng.integers(2**40),
        rng.poisson(2, size=3).sum(),
    )


LOOP_LAWS = [
    stats.gamma(0.3),
    stats.gamma(1, 0, 2),
    stats.beta(0.5, 2),
    stats.beta(2, 3),
    *map(stats.poisson, (47.9, 48, 1e9)),
    *map(stats.binom, (99, 700, 20, 9), (0.1, 0.1, 0.5, 0.8)),
    stats.randint(0, 2**40),
    stats.poisson(6),
]


@pytest.mark.parametrize(
    ("trial", "laws", "traced"),
    [(in_lanes, LANE_LAWS, True), (in_lanes_but_looping, LANE_LAWS, True), (with_loops, LOOP_LAWS, True)],
)
def test_every_method(trial, laws, traced):
    with controls() as seen:
        values = mc.simulate(trial, 300_000, rng=1).values
    assert seen[0].calls_scalar_code != traced
    for column, law in zip(values.T, laws, strict=True):
        assert_law(column, law) if hasattr(law, "pmf") else assert_cdf(column, law.cdf)
    assert (assert_twins(partial(mc.simulate, trial, 500, rng=1)).values == values[:500]).all()


OTHER_LAWS = {
    "laplace": ((1, 2), stats.laplace(1, 2)),
    "logistic": ((1, 2), stats.logistic(1, 2)),
    "gumbel": ((1, 2), stats.gumbel_r(1, 2)),
    "rayleigh": ((2,), stats.rayleigh(0, 2)),
    "pareto": ((3,), stats.lomax(3)),
    "power": ((2.5,), stats.powerlaw(2.5)),
    "weibull": ((0.7,), stats.weibull_min(0.7)),
    "triangular": ((1, 2, 6), stats.triang(0.2, 1, 5)),
    "standard_cauchy": ((), stats.cauchy()),
    "standard_gamma": ((2.5,), stats.gamma(2.5)),
    "standard_t": ((3,), stats.t(3)),
    "chisquare": ((1,), stats.chi2(1)),
    "noncentral_chisquare": ((0.6, 2), stats.ncx2(0.6, 2)),
    "f": ((3, 9), stats.f(3, 9)),
    "noncentral_f": ((3, 9, 2), stats.ncf(3, 9, 2)),
    "wald": ((2, 3), stats.invgauss(2 / 3, scale=3)),
    "vonmises": ((0, 1.5), stats.vonmises(1.5)),
    "negative_binomial": ((2.5, 0.3), stats.nbinom(2.5, 0.3)),
    "logseries": ((0.8,), stats.logser(0.8)),
    "zipf": ((2.5,), stats.zipf(2.5)),
    "hypergeometric": ((300, 500, 90), stats.hypergeom(800, 300, 90)),
}


@pytest.mark.parametrize("name", OTHER_LAWS)
def test_the_other_laws_of_numpy(name):
    parameters, law = OTHER_LAWS[name]
    run = partial(mc.simulate, lambda rng: getattr(rng, name)(*parameters), rng=1)
    values = run(100_000, backend="numba").values
    assert_law(values, law) if hasattr(law, "pmf") else assert_cdf(values, law.cdf)
    assert_twins(partial(run, 100))


def test_no_distribution_of_numpy_is_missing():
    offered = {name for name in dir(np.random.Generator) if not name.startswith("_")}
    assert offered - set(dir(Methods)) == {"bit_generator", "bytes", "spawn"}


def test_laws_of_vectors():
    cov = np.array([[1, 0.5, 1], [0.5, 2, 0.5], [1, 0.5, 1]])  # singular

    def trial(rng):
        z, counts = rng.multivariate_normal([1, 2, 3], cov) - [1, 2, 3], rng.multinomial([9, 20], [0.2, 0.5, 0.3])
        urn, shares = rng.multivariate_hypergeometric([3, 4, 5], 6), rng.dirichlet([0.5, 2, 3], size=2)
        return counts[1, 1], urn[2], shares[1, 0], rng.permuted([0, 1, 2])[0], *np.outer(z, z).ravel()

    counts, urn, shares, first, *products = mc.simulate(trial, 100_000, rng=1, backend="numba").values.T
    assert_law(counts, stats.binom(20, 0.5))
    assert_law(urn, stats.hypergeom(12, 5, 6))
    assert_cdf(shares, stats.beta(0.5, 5).cdf)
    assert_law(first, stats.randint(0, 3))
    assert_near(np.transpose(products), cov.ravel())
    assert_twins(partial(mc.simulate, trial, 50, rng=1))


def test_orders():
    def orders(rng):
        listed, rows = [0, 1, 2], np.arange(6).reshape(3, 2)
        rng.shuffle(listed)
        rng.shuffle(rows)
        a, b, c = (
            rng.permutation(3),
            rng.choice(3, 2, replace=False),
            rng.choice(np.arange(4), size=2, replace=False, p=P),
        )
        return (
            3 * listed[0] + listed[1],
            3 * a[0] + a[1],
            3 * b[0] + b[1],
            (3 * rows[0, 0] + rows[1, 0]) // 2,
            4 * c[0] + c[1],
        )

    values = mc.simulate(orders, 60_000, rng=1).values
    for column in values.T[:4]:
        assert_counts(np.bincount(column, minlength=9), (1 - np.eye(3)) / 6)
    assert_counts(np.bincount(values[:, 4], minlength=16), np.outer(P / (1 - P), P) * (1 - np.eye(4)))
    assert_twins(partial(mc.simulate, orders, 200, rng=1))


def test_i10_monty_hall():
    def switching_wins(rng):
        car, pick = rng.integers(3), rng.integers(3)
        opened = rng.choice([door for door in range(3) if door != car and door != pick])
        return 3 - pick - opened == car

    wins = mc.simulate(switching_wins, 1e5, rng=1)
    assert wins.values.dtype == bool
    assert_near(wins.mean(), 2 / 3)


def test_c9_coins():
    def seen_then_nickel(rng):
        coins = rng.permutation(np.repeat(np.array([25, 10, 5]), 5))
        return (coins[:6] == 25).sum() == 1 and (coins[:6] == 10).sum() == 2, coins[6] == 5

    seen, nickel = mc.simulate(seen_then_nickel, 1e6, rng=1).values.T
    assert_near(nickel[seen], 2 / 9)


def test_a_trial_has_its_paths_stream():
    words = mc.stream(1, 5).bit_generator.random_raw(1)
    assert mc.simulate(lambda rng: rng.random(), 1, rng=1, first_path=5).values == streams.uniform(words)


def test_values_keep_their_type_only_if_all_have_it():
    assert mc.simulate(lambda rng: rng.integers(3), 99, rng=1).values.dtype == np.int64
    assert mc.simulate(lambda rng: 0 if rng.random() < 0.99 else 0.5, 9999, rng=1).values.max() == 0.5


def endless(rng, p):
    x = 1.0
    if rng.random() < p:
        while x > 0:
            x += rng.random()
    return x, 2


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize("p", [0.01, 1.0])
def test_an_endless_trial_meets_its_budget(backend, p):
    with pytest.raises(mc.SimulationError, match="max_draws = 30,000"):
        mc.simulate(endless, 1000, args=p, max_draws=30_000, rng=1, backend=backend)


def test_failures():
    trial = lambda rng: math.log(rng.random() - 0.01)
    with pytest.raises(mc.SimulationError, match=r"trial \d+ returned nan") as caught:
        mc.simulate(trial, 1000, rng=1)
    assert assert_twins(partial(mc.simulate, trial, 1000, rng=1, on_failure="drop")).failed[0] == caught.value.path
    with pytest.raises(ValueError, match="scale >= 0"):
        mc.simulate(lambda rng: rng.normal(0, rng.random() - 0.001), 1e5, rng=1)
    with pytest.raises(AttributeError, match="it has beta"):
        mc.simulate(lambda rng: rng.gauss(2), 10)


def test_histogram_with_a_density():
    ax = mc.simulate(lambda rng: rng.poisson(3), 10_000, rng=1).plot(density=mc.Poisson(3))
    np.testing.assert_allclose(ax.patches[0].get_data().values, ax.lines[0].get_ydata(), atol=0.025)
