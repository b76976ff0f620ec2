import math
import pickle
from functools import partial

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastmc as mc
from fastmc.engine.draws import alias
from fastmc.plain_draws import attempts

from ..helpers import assert_cdf, assert_counts, assert_law, assert_near, assert_twins, no_compiling

CONTINUOUS = [
    (mc.Uniform(-1, 3), stats.uniform(-1, 4)),
    (mc.Normal(1, 2), stats.norm(1, 2)),
    (mc.LogNormal(0.5, 0.7), stats.lognorm(0.7, scale=math.exp(0.5))),
    (mc.Exponential(0.5), stats.expon(scale=2)),
    *[(mc.Gamma(a, 2), stats.gamma(a, scale=0.5)) for a in (0.05, 0.999, 1, 2.5, 1e12)],
    (mc.InverseGamma(6, 2), stats.invgamma(6, scale=2)),
    *[(mc.Beta(a, b), stats.beta(a, b)) for a, b in [(2, 3), (0.5, 0.7), (3, 1), (1, 4), (0.3, 8)]],
    (mc.Weibull(2.5, 2), stats.weibull_min(2.5, scale=2)),
    (mc.Cauchy(1, 2), stats.cauchy(1, 2)),
    *[(mc.StudentT(df), stats.t(df)) for df in (0.5, 7)],
    (2 - 3 * mc.Weibull(2, 1), stats.weibull_max(2, 2, 3)),
    ((mc.Normal(0, 1) + 1) / 2 - 4, stats.norm(-3.5, 0.5)),
    (mc.OrderStatistic(mc.Exponential(1), 1, 5), stats.expon(scale=0.2)),
    (mc.OrderStatistic(stats.gumbel_r(), 10, 10), stats.gumbel_r(math.log(10))),
    (mc.OrderStatistic(mc.Uniform(0, 1), 3, 7), stats.beta(3, 5)),
    (mc.InverseTransform(lambda u: u**0.5, pdf=lambda x: 2 * x), stats.beta(2, 1)),
    (
        mc.InverseTransform(
            lambda u, a: a * math.log(u / (1 - u)), pdf=lambda x, a: 1 / (4 * a * np.cosh(x / a / 2) ** 2), args=2
        ),
        stats.logistic(0, 2),
    ),
    (mc.AcceptReject(lambda x: math.exp(-x * x / 2), mc.Exponential(1)), stats.halfnorm()),
    (mc.AcceptReject(lambda x: np.sqrt(9 - x * x), mc.Uniform(-3, 3), 18), stats.semicircular(0, 3)),
    (mc.AcceptReject(lambda x: np.exp(-abs(x)), mc.StudentT(3)), stats.laplace()),
    (mc.AcceptReject(lambda x: 1.0 if 0.1 < x < 0.83 else 0.0, stats.logistic()), stats.uniform(0.1, 0.73)),
]
DISCRETE = [
    (mc.Bernoulli(0.3), stats.bernoulli(0.3)),
    *[
        (mc.Binomial(n, p), stats.binom(n, p))
        for n, p in [(5, 0.5), (700, 0.1), (1599, 0.5), (1601, 0.5), (10**6, 0.99), (10**15, 2e-15), (10**12, 0.3)]
    ],
    *[(mc.Geometric(p), stats.geom(p)) for p in (0.3, 1e-15)],
    *[(mc.Poisson(rate), stats.poisson(rate)) for rate in (0.01, 4, 399.9, 400, 1e9)],
    *[(mc.DiscreteUniform(a, b), stats.randint(a, b + 1)) for a, b in [(1, 6), (-5, 3 * 2**30), (-(2**40), 2**39)]],
    (mc.Discrete([3, 1, 7, 4], [0.2, 0.3, 0.5, 0]), stats.rv_discrete(values=([1, 3, 7], [0.3, 0.2, 0.5]))),
    (10 - mc.Binomial(10, 0.3), stats.binom(10, 0.7)),
    (mc.OrderStatistic(mc.Geometric(0.1), 1, 2), stats.geom(0.19)),
    (mc.AcceptReject(lambda k: math.gamma(k + 1) ** -1, mc.DiscreteUniform(0, 30)), stats.poisson(1)),
]
Q = np.array([0.013, 0.21, 0.55, 0.87, 0.993])


@pytest.mark.parametrize(
    ("dist", "law"), CONTINUOUS + DISCRETE, ids=lambda x: repr(x)[:60] if isinstance(x, mc.Distribution) else ""
)
def test_law_twin_and_prefix(dist, law):
    discrete = hasattr(law, "pmf")
    x = dist.sample(300_000, rng=1)
    assert x.dtype == (np.int64 if discrete else float)
    assert_law(x, law) if discrete else assert_cdf(x, law.cdf)
    if "1e-15" not in repr(dist):  # there a rounding error is more than 1
        assert (assert_twins(partial(dist.sample, 17_000, rng=1)) == x[:17_000]).all()
    assert (dist.sample(77, rng=1, first_path=16_350, workers=1) == x[16_350:16_427]).all()
    points = law.ppf(Q)
    np.testing.assert_allclose(dist.ppf(Q), points, rtol=1e-7)
    np.testing.assert_allclose(dist.cdf(points), law.cdf(points), rtol=1e-7)
    np.testing.assert_allclose([dist.mean(), dist.var()], [law.mean(), law.var()], rtol=1e-6, atol=1e-9)
    if law.var() < 1e6 and "Binomial(n=1000000000000000" not in repr(dist):
        np.testing.assert_allclose(dist.pdf(points), law.pmf(points) if discrete else law.pdf(points), rtol=1e-7)


def test_extreme_parameters():
    x = mc.Beta(1e-49, 1e-40).sample(10**5, rng=1)
    assert np.isin(x, [0, 1]).all()
    assert_near(x == 1, 1e-9)
    assert_near(mc.Beta(1e-49, 3e-49).sample(10**5, rng=1) == 1, 0.25)
    edges = np.array([1e-300, 1e-100, 1e-10, 1])
    assert_near(mc.Gamma(1e-3, 1).sample((10**5, 1), rng=1) < edges, stats.gamma(1e-3).cdf(edges))
    for dist, value in [(mc.Poisson(0), 0), (mc.Binomial(9, 1), 9), (mc.Binomial(0, 0.5), 0), (mc.Geometric(1), 1),
                        (mc.Bernoulli(0), 0), (mc.DiscreteUniform(4, 4), 4), (mc.Discrete([2.5]), 2.5)]:  # fmt: skip
        assert (dist.sample(1000, rng=1) == value).all() and dist.pdf(value) == 1
    assert_near(mc.Poisson(1e15).sample(10**5, rng=1) - 10**15, 0)
    assert np.isfinite(mc.OrderStatistic(mc.Normal(0, 1), 10**15, 10**15).sample(10**4, rng=1)).all()


@pytest.mark.parametrize("parameters", [(10,), (10.5,), (14.05,), (37,), (5e3,), (20, 0.5), (100, 0.1), (10**5, 0.3)])
def test_the_rejection_samplers_accept_in_exact_proportion(parameters):
    """Integrates each candidate's chance of acceptance over u, so it sees errors that no sample would."""
    attempt, law = (attempts.poisson, stats.poisson) if len(parameters) == 1 else (attempts.binomial, stats.binom)
    u, low, high = (np.arange(200_000) + 0.5) / 200_000, 0.0, 1.0
    with np.errstate(all="ignore"):
        for _ in range(24):
            k, accepted = attempt(u, (low + high) / 2, *parameters)
            low, high = np.where(accepted, (low + high) / 2, low), np.where(accepted, high, (low + high) / 2)
    counts = np.arange(int(law(*parameters).isf(1e-12)))
    mass = np.bincount(k.clip(0, len(counts)).astype(int), low, len(counts) + 1)[:-1] / low.sum()
    np.testing.assert_allclose(mass, law(*parameters).pmf(counts), atol=1e-5)


@given(st.lists(st.floats(0, 1) | st.sampled_from([0.0, 1e-14]), min_size=1, max_size=70).filter(any))
def test_alias_tables_are_exact(weights):
    p = np.array(weights) / sum(weights)
    entries, bits = alias.single(p)
    other = (entries % np.uint64(2**bits)).astype(int)
    keep = (entries - other.astype(np.uint64) + np.uint64(2**63)) * 2.0**-64
    mass = (keep + np.bincount(other, 1 - keep, 2**bits)) / 2**bits
    np.testing.assert_allclose(mass[: len(p)], p, atol=1e-15)
    assert not mass[: len(p)][p == 0].any() and not mass[len(p) :].any()


def test_labels_vectors_and_many_values():
    assert_near(mc.Discrete(["a", "b"], [0.3, 0.7]).sample((100, 200), rng=1).ravel() == "a", 0.3)
    assert {*mc.Discrete([None, "x", (1, 2), 3]).sample(99, rng=1)} == {None, "x", (1, 2), 3}
    steps = mc.Discrete([[0, 1], [2, 0]], [0.25, 0.75])
    assert_near(assert_twins(partial(steps.sample, 10**4, rng=1)), steps.mean())
    assert steps.pdf([2, 0]) == 0.75 and (1 + 2 * steps).mean().tolist() == [4, 1.5]
    p = np.arange(5000) / np.arange(5000).sum()
    assert_counts(np.bincount(mc.Discrete(range(5000), p).sample(10**6, rng=1)), p)


@pytest.mark.parametrize("cov", [[[2, 1, 0], [1, 2, 1], [0, 1, 2]], np.ones((3, 3)), np.diag([1e-20, 0, 1e20]),
                                 np.exp(-np.subtract.outer(*[np.linspace(0, 1, 40)] * 2) ** 2)])  # fmt: skip
def test_s7_multivariate_normal(cov):
    cov, mean = np.array(cov, float), np.zeros(len(cov))
    dist = mc.MultivariateNormal(mean, cov)
    x = dist.sample(40_000, rng=1)[:, :: len(cov) // 3]
    cov = cov[:: len(cov) // 3, :: len(cov) // 3]
    assert_near((x[:, :, None] * x[:, None])[:, cov != 0], cov[cov != 0])
    assert not x[:, np.diag(cov) == 0].any()
    assert_twins(partial(dist.sample, 100, rng=1))


def test_multivariate_density_and_rejection():
    mean, cov, x = [1, 2], [[2, 1], [1, 3]], np.array([[0.5, 1], [2, 2]])
    exact = stats.multivariate_normal(mean, cov).logpdf(x)
    np.testing.assert_allclose(mc.MultivariateNormal(mean, cov).logpdf(x), exact)
    assert mc.logpdf.multivariate_normal(x[0], mean, cov) == pytest.approx(exact[0])
    disc = mc.AcceptReject(lambda x: x @ x < 1, stats.multivariate_normal([0, 0]), 2 * math.pi * math.exp(0.5))
    assert_cdf((assert_twins(partial(disc.sample, 20_000, rng=1)) ** 2).sum(axis=1), stats.uniform.cdf)


@pytest.mark.parametrize(
    ("dist", "rate"),
    [
        (mc.AcceptReject(lambda x: 2 * x, mc.Uniform(0, 1), 2), 0.5),
        (
            mc.AcceptReject(
                lambda x: math.sqrt(2 / math.pi) * math.exp(-x * x / 2),
                mc.Exponential(1),
                math.sqrt(2 * math.e / math.pi),
            ),
            0.760173,
        ),
        (mc.AcceptReject(lambda x: np.sqrt(4 - x * x), mc.Uniform(-2, 2), 8), math.pi / 4),
    ],
)
def test_s1_to_s3_acceptance_rates(dist, rate):
    assert_near(dist.acceptance_rate(1e6, rng=1), rate)
    assert dist.acceptance_rate(1e4, rng=1).value == dist.acceptance_rate(1e4, rng=1, backend="numpy").value
    assert dist.bound <= mc.AcceptReject(dist._target.function, dist.proposal).bound < 1.002 * dist.bound


def test_s2_s4_s6():
    half = mc.AcceptReject(lambda x: math.exp(-x * x / 2), mc.Exponential(1)).sample(10**5, rng=1)
    assert_cdf(half * (2 * mc.Bernoulli(0.5) - 1).sample(10**5, rng=2), stats.norm.cdf)
    assert_cdf(mc.InverseTransform(lambda u: math.acos(1 - 2 * u)).sample(10**5, rng=1), lambda x: (1 - np.cos(x)) / 2)
    mirrored = mc.InverseTransform(lambda u: -2 * np.log(u))
    assert_cdf(mirrored.sample(10**4, rng=1), stats.expon(scale=2).cdf)
    np.testing.assert_allclose(
        [mirrored.cdf(1.0), mirrored.ppf(0.2)], [stats.expon(0, 2).cdf(1), stats.expon(0, 2).ppf(0.2)]
    )
    assert mc.Binomial(10**4, 0.3).cdf(3030) == pytest.approx(mc.Normal(3000, 2100**0.5).cdf(3030.5), abs=1e-3)


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize(("pdf", "bound", "words"), [
    (lambda x: 2 * x, 1.9, r"fails at x = 0.9.*ratio.* is 1.9"),
    (lambda x: x - 0.01, 1, r"pdf is -.* at x = 0.00"),
    (lambda x: math.sqrt(x - 0.01), 1, "pdf is nan"),
    (lambda x: x, 1e9, "acceptance rate is 0 "),
])  # fmt: skip
def test_rejection_never_gives_a_biased_sample(pdf, bound, words, backend):
    with pytest.raises(mc.SimulationError, match=words):
        mc.AcceptReject(pdf, mc.Uniform(0, 1), bound).sample(10**6, rng=1, backend=backend)


@pytest.mark.parametrize(("make", "words"), [
    (lambda: mc.Normal(0, 0), "sd"), (lambda: mc.Normal(np.nan, 1), "mean"), (lambda: mc.Uniform(1, 1), "low"),
    (lambda: mc.Gamma(-1, 1), "shape"), (lambda: mc.Beta(1, np.inf), "b"), (lambda: mc.Bernoulli(1.1), "p"),
    (lambda: mc.Binomial(2.5, 0.5), "n"), (lambda: mc.Geometric(0), "p"), (lambda: mc.Poisson(np.nan), "rate"),
    (lambda: mc.DiscreteUniform(3, 2), "high"), (lambda: mc.Discrete([1, 2], [0.5, 0.6]), "sum to 1.1"),
    (lambda: mc.Discrete([1, 2], [1.5, -0.5]), "-0.5"), (lambda: mc.Discrete([1, 2], [1]), "2 entries"),
    (lambda: mc.MultivariateNormal([0, 0], [[1, 2], [2, 1]]), "semidefinite"),
    (lambda: mc.MultivariateNormal([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
    (lambda: mc.MultivariateNormal([0, 0], np.eye(3)), "shape"),
    (lambda: mc.MultivariateNormal([0, 0], np.ones((2, 2))).pdf([0, 0]), "singular"),
    (lambda: mc.OrderStatistic(mc.Normal(), 4, 3), "k"), (lambda: 0 * mc.Normal(), "scale"),
    (lambda: mc.Normal().sample(-1), "n"), (lambda: mc.Normal().ppf(2), "q"), (lambda: mc.Normal().sample(1e14), "GB"),
    (lambda: mc.AcceptReject(lambda x: 1 / (1 + x * x), mc.Normal()), "heavier tails"),
    (lambda: mc.AcceptReject(lambda x: x**-0.5, mc.Uniform()), "no bound"),
    (lambda: mc.AcceptReject(lambda x: 0, mc.Normal()), "zero"),
    (lambda: mc.AcceptReject(lambda x: 1, mc.InverseTransform(lambda u: u), 1), "pdf="),
    (lambda: mc.InverseTransform(lambda u: np.log(u - 0.1)).sample(999), r"ppf\(0.0"),
    (lambda: mc.OrderStatistic(stats.norm(0, -1), 1, 1), "valid parameters"),
])  # fmt: skip
def test_bad_input(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_shapes_pickling_and_new_parameters():
    dist = pickle.loads(pickle.dumps(1 + mc.Gamma(2, 3)))
    assert dist.sample((2, 3), rng=1).shape == (2, 3) and dist.sample(0).shape == (0,) and dist.sample(rng=1) > 1
    dist.sample(3)[0] = 0
    with no_compiling():
        assert (5 + 2 * mc.Gamma(7.5, 1)).sample(9).min() > 5


LOGPDFS = {
    "uniform": ((0, 2.5), stats.uniform(0, 2.5)),
    "normal": ((1, 2), stats.norm(1, 2)),
    "lognormal": ((0, 2), stats.lognorm(2)),
    "exponential": ((2,), stats.expon(0, 0.5)),
    "gamma": ((1, 2), stats.gamma(1, 0, 0.5)),
    "inverse_gamma": ((2, 3), stats.invgamma(2, 0, 3)),
    "beta": ((2, 1), stats.beta(2, 1)),
    "weibull": ((2, 3), stats.weibull_min(2, 0, 3)),
    "cauchy": ((1, 2), stats.cauchy(1, 2)),
    "student_t": ((3,), stats.t(3)),
    "bernoulli": ((0.3,), stats.bernoulli(0.3)),
    "binomial": ((3, 0.3), stats.binom(3, 0.3)),
    "geometric": ((0.3,), stats.geom(0.3)),
    "poisson": ((2.5,), stats.poisson(2.5)),
    "discrete_uniform": ((1, 2), stats.randint(1, 3)),
    "discrete": ((np.array([1, 3]), np.array([0.4, 0.6])), stats.rv_discrete(values=([1, 3], [0.4, 0.6]))),
}


@pytest.mark.parametrize("name", LOGPDFS)
def test_logpdf_in_python_in_lanes_and_in_numba(name):
    (parameters, law), function = LOGPDFS[name], getattr(mc.logpdf, name)
    x = np.array([-1, 0, 0.5, 1, 2, 3, 40, np.nan])
    exact = law.logpmf(x) if hasattr(law, "pmf") else law.logpdf(x)
    np.testing.assert_allclose(function(x, *parameters), exact)
    np.testing.assert_allclose(numba.njit(lambda x: [function(y, *parameters) for y in x])(x), exact)
    lanes = mc.simulate(lambda rng, y: np.exp(function(y, *parameters)), 7, args=mc.per_path(x[:7]))
    np.testing.assert_allclose(lanes.values, np.exp(exact[:7]))
    if name != "discrete":
        assert function(1, *parameters[:-1], -1) == -np.inf


def test_logpdf_of_arrays_in_numba():
    x, cov = np.array([0.5, 2.0]), np.array([[2.0, 1], [1, 3]])
    total = lambda x: mc.logpdf.gamma(x, x, 2).sum() + mc.logpdf.multivariate_normal(x, 0 * x, cov)
    assert numba.njit(total)(x) == pytest.approx(total(x))


def test_uniform_on_a_box():
    box = mc.Uniform([-1, -1], [1, 3])
    assert box.pdf([[0, 0], [0, 4]]) == pytest.approx([1 / 8, 0]) and box.cdf([0, 0]) == 1 / 8
    assert_near(assert_twins(partial(box.sample, 10**4, rng=1)), box.mean())
    assert_near(mc.AcceptReject(lambda x: x @ x < 1, box, 8).acceptance_rate(1e5, rng=1), math.pi / 8)
    assert_near(mc.expectation(lambda x: (x - box.mean()) ** 2, box, 1e4, qmc=True, rng=1, backend="numpy"), box.var())


@pytest.mark.parametrize(
    "law", [mc.Uniform(-1, 0), mc.Normal(1, 2), mc.LogNormal(1, 2), mc.Exponential(3), mc.Weibull(2, 3)], ids=repr
)
@pytest.mark.parametrize("sign", [1, -2])
def test_closed_quantiles_of_order_statistics_agree_with_scipy_in_both_tails(law, sign):
    tails = np.array([0, 1e-200, 1e-18, 1e-5, 0.2, 0.5])
    below, above, law = np.append(tails, 1 - tails), np.append(1 - tails, tails), sign * law
    with np.errstate(all="ignore"):
        expected = mc.Distribution._from_tails(law, below, above)
        np.testing.assert_allclose(
            law._from_tails(below, above), expected, rtol=1e-12, atol=2e-16 * ("Unif" in repr(law)) * abs(sign)
        )
