import json
import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import fastmc as mc
from fastmc.results import diagnostics

from .. import posteriors
from ..helpers import assert_cdf, assert_covers, assert_near, assert_same_mean, assert_twins, outside_data

FIRST, SECOND = np.array([5.0, 8, 12, 7, 9, 10, 3, 6, 8, 11]), np.array([10.0, 14, 7, 11, 13, 8, 15, 9, 10, 16])
RETURNS = np.array([
    7, 13, 10, 17, 11, 3, 15, 9, 12, 12, -6, 7, 9, -1, 8, 8, 7, 19, 9, 12, 3, 16, -2, 20, 14, 5, 8, 6, 10, -7,
    -1, -7, -5, 21, -5, 2, -2, 15, 8, 2, -3, 1, 8, 13, 16, -3, -13, 14, 11, 12, -1, -7, 16, 27, -6, 1, 1, 1, 1, 16,
]) / 100  # fmt: skip
WEIGHTS = np.array([1.0, 4, 2, 3])


def two_modes(point):
    x, y = point
    return -(x * x * y * y + x * x + y * y - 8 * x - 8 * y) / 2


def recovery(rate, times=FIRST):
    return 11 * math.log(rate) - rate * (1 + times.sum()) if rate > 0 else -math.inf


def normal(x):
    return -0.5 * np.sum(x * x)


def shrink(rng, x):
    return x * rng.gamma(4, 0.3)


PROPOSALS = {
    "step": {"step": 0.1},
    "learnt": {},
    "independent": {"proposal": mc.Gamma(3, 15)},
    "scipy": {"proposal": stats.fisk(3, scale=0.2)},
    "asymmetric": {
        "proposal": mc.Proposal(
            lambda rng, x: x * np.exp(rng.normal(0.2, 0.6)), lambda to, x: mc.logpdf.lognormal(to, np.log(x) + 0.2, 0.6)
        )
    },
    "looping": {"proposal": mc.Proposal(shrink, lambda to, x: mc.logpdf.gamma(to, 4, 1 / (0.3 * x)))},
    "symmetric": {"proposal": mc.Proposal(lambda rng, x: x + rng.uniform(-0.2, 0.2), None)},
}


@pytest.mark.parametrize("name", PROPOSALS)
def test_m2_with_each_proposal(name):
    run = partial(mc.metropolis, recovery, 1.0, rng=1, **PROPOSALS[name])
    chains = run(20, n_chains=1000, thin=40, warmup=600)
    assert_cdf(chains.draws, stats.gamma(12, scale=1 / 80).cdf)
    assert 0.2 < chains.acceptance_rate < 0.8
    assert_twins(partial(run, 60, n_chains=5, thin=2, warmup=150))


def test_a_missing_hastings_term_would_be_caught():
    wrong = mc.metropolis(recovery, 1.0, 50_000, proposal=mc.Proposal(shrink, None), rng=1)
    with pytest.raises(AssertionError):
        assert_near(wrong.mean(), 0.15)


def test_m1():
    chains = mc.metropolis(two_modes, [0, 0], 200_000, step=2, rng=1)
    assert_near(chains.mean(), 1.8599657)
    assert_near(chains.mean(lambda p: p[0] * p[1]), 1.1315801)
    assert_near(
        mc.integrate(lambda p: np.exp(two_modes(p)), [-3, -3], [10, 10], 2**20, qmc=True, rng=1),
        20216.335877,
        bias=1e-3,
    )


@pytest.mark.parametrize("options", [{"n_chains": 4}, {"n_chains": 1, "store": False}, {"store": False}], ids=str)
@pytest.mark.filterwarnings("ignore:the chains have not mixed")  # the runs that warn count too
def test_m2_intervals_cover(options):
    assert_covers(
        [mc.metropolis(recovery, 0.2, 3000, step=0.05, warmup=200, rng=seed, **options).mean() for seed in range(500)],
        0.15,
    )


def test_m3():
    both = lambda r, a, b: recovery(r[0], a) + recovery(r[1], b)
    chains = mc.metropolis(both, [1, 1], 50_000, args=(FIRST, SECOND), names=["first", "second"], rng=1)
    assert_near(chains.mean(), [0.15, 0.1052632])
    assert_near(chains.mean(lambda r: (r - np.array([0.15, 0.1052632])) ** 2), np.array([0.0433013, 0.0303869]) ** 2)
    assert_near(chains["first"].mean(lambda r: 0.0775072 < r < 0.2460255), 0.95)
    table = chains.summary()
    assert [table.columns[end][0] for end in ("2.5%", "97.5%")] == pytest.approx([0.0775072, 0.2460255], rel=0.02)
    assert table.splitlines()[2].startswith("second  0.10") and "Warning" not in table


def test_m4_portfolio():
    def posterior(p, returns):
        prior = mc.logpdf.normal(p[0], 0.05, 0.1) + mc.logpdf.inverse_gamma(p[1], 2, 0.0004)
        return prior + np.sum(mc.logpdf.normal(returns, p[0], np.sqrt(p[1]))) if p[1] > 0 else -np.inf

    chains = mc.metropolis(posterior, [0, 1], 500, thin=40, args=(RETURNS,), rng=1)
    assert_near(chains.mean(lambda p: (p[0], np.sqrt(p[1]))), [0.0643347, 0.0828548])
    rows = mc.per_path(np.repeat(chains.draws.reshape(-1, 2) ** [1, 0.5], 1000, axis=0))
    paths = mc.solve_sde(
        lambda t, s, p: p[0] * s, lambda t, s, p: p[1] * s, 1e6, 0.5, dt=0.01, args=(rows,), n_paths=8e6, rng=2
    )
    assert_near((paths.final < 9e5).reshape(8000, 1000).mean(axis=1), 0.011395, bias=2e-4)


@pytest.mark.parametrize(
    "proposal",
    [
        mc.Discrete(range(4), [0.1, 0.2, 0.3, 0.4]),
        mc.Proposal(
            lambda rng, k: (k + (1 if rng.random() < 0.8 else 3)) % 4,
            lambda to, k: np.log(0.8 if to == (k + 1) % 4 else 0.2),
        ),
    ],
)
def test_m5_finite_sets(proposal):
    run = partial(mc.metropolis, lambda k: np.log(WEIGHTS[k]), 0, proposal=proposal, warmup=100, rng=1)
    assert_near(run(20_000).mean(lambda k: np.arange(4) == k), WEIGHTS / 10)
    assert_twins(partial(run, 50, n_chains=3))


@pytest.mark.parametrize("name", ["eight_schools", "kidiq", "mesquite", "garch", "kilpisjarvi"])
def test_posteriordb(name):
    folder = outside_data("posteriordb") / name
    log_density, x0, args = posteriors.load(folder)
    chains, reference = (
        mc.metropolis(log_density, x0, 20_000, args=args, rng=1),
        json.loads((folder / "reference.json").read_text()),
    )
    known = [[reference["parameters"][p][key] for p in reference["names"]] for key in ("mean", "mcse_mean")]
    reported = (lambda p: np.concatenate((p[8] + p[9] * p[:8], p[8:]))) if name == "eight_schools" else None
    assert_same_mean(chains.mean(reported), mc.Estimate(*known, 10_000))
    assert chains.rhat().max() < 1.01


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_badly_scaled_and_nearly_collinear_targets(seed):
    rng = np.random.default_rng(seed)
    root = 10 ** rng.uniform(-4, 4, (5, 1)) * (np.linalg.qr(rng.normal(size=(5, 5)))[0] * 10 ** rng.uniform(-3.5, 0, 5))
    centre, whiten = root @ rng.normal(size=5) * 300, np.linalg.inv(root)
    chains = mc.metropolis(lambda x, w, c: normal(w @ (x - c)), np.zeros(5), 10_000, args=(whiten, centre), rng=seed)
    assert_near(chains.mean(), centre)
    assert chains.rhat().max() < 1.01 and np.linalg.cond(whiten @ chains.cov @ whiten.T) < 2


def test_many_dimensions_and_given_covariances():
    cov = 0.05 * (np.eye(31) + 0.5)
    assert np.allclose(
        assert_twins(partial(mc.metropolis, normal, np.zeros(31), 30, cov=cov, warmup=5, rng=1)).cov, cov
    )
    assert_twins(partial(mc.metropolis, two_modes, [[0, 0], [1, 2]], 99, n_chains=2, step=[1, 2], warmup=0, rng=1))


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_batch_means_agree_with_the_draws(backend):
    run = partial(
        mc.metropolis, lambda x: normal(x - 1e9), [1e9, 1e9], 1001, thin=3, step=1.7, warmup=10, rng=1, backend=backend
    )
    stored, summed = run(), run(store=False)
    np.testing.assert_allclose(summed.mean().value, stored.mean().value, rtol=1e-14)
    np.testing.assert_allclose(summed.std(), stored.std(), rtol=1e-9)
    np.testing.assert_allclose(summed.mean().stderr, stored.mean().stderr, rtol=0.25)
    assert summed.acceptance_rate == stored.acceptance_rate and "ess" in summed.summary().columns
    with pytest.raises(ValueError, match="store=True"):
        summed.mean(np.sin)


@pytest.mark.parametrize("name", ["step", "learnt", "independent", "looping"])
def test_a_run_continues_where_it_ended(name):
    options = PROPOSALS[name]
    whole, first = (mc.metropolis(recovery, 1.0, n, thin=3, rng=1, **options) for n in (100, 33))
    rest = mc.metropolis(recovery, pickle.loads(pickle.dumps(first)), 67, proposal=options.get("proposal"))
    merged = mc.merge([rest, first])
    assert (merged.draws == whole.draws).all() and merged.acceptance_rate == whole.acceptance_rate
    with pytest.raises(ValueError, match="overlap"):
        mc.merge([whole, first])


@pytest.mark.parametrize(
    ("chains", "n", "memory", "shift"), [(4, 1000, 0.9, 0), (2, 501, -0.5, 0), (8, 200, 0.99, 1), (3, 50, 0.2, 3)]
)
def test_diagnostics_agree_with_arviz(chains, n, memory, shift):
    import arviz

    noise = np.random.default_rng(1).standard_t(4, (chains, n))
    x = np.round(signal.lfilter([1], [1, -memory], noise) + shift * np.arange(chains)[:, None], 1)
    assert diagnostics.rhat(x) == pytest.approx(float(arviz.rhat(x)), rel=1e-9)
    for method in ("bulk", "mean"):
        assert getattr(diagnostics, f"ess_{method}")(x) == pytest.approx(float(arviz.ess(x, method=method)), rel=1e-6)


def test_arviz_reads_the_chains():
    import arviz

    chains = mc.metropolis(normal, [0, 0], 2000, names=["a", "b"], rng=1)
    data = chains.to_arviz()
    assert chains.mean().stderr[1] == pytest.approx(float(arviz.mcse(data)["b"]))
    assert chains.ess("tail")[0] == pytest.approx(float(arviz.ess(data, method="tail", prob=(0.05, 0.95))["a"]))
    assert mc.metropolis(normal, [0, 0], 9, step=1).to_arviz().posterior["x"].shape == (16, 9, 2)


@pytest.mark.parametrize("store", [True, False])
def test_chains_that_do_not_mix_are_not_flattered(store):
    frozen = mc.metropolis(normal, 0.0, 1000, step=1e12, rng=1, store=store)
    with pytest.warns(mc.ReliabilityWarning, match="never moved"):
        assert frozen.mean().stderr == np.inf
    assert frozen.ess() <= 16 and frozen.rhat() == np.inf and "Warning" in frozen.summary()
    apart = mc.metropolis(
        lambda x: normal(abs(x) - 50), mc.per_path([-50, 50] * 2), 5000, n_chains=4, rng=1, store=store
    )
    with pytest.warns(mc.ReliabilityWarning, match="not mixed"):
        assert apart.mean().stderr > 15
    assert apart.ess() < 10 and apart.rhat() > 1.5


def test_an_event_never_seen_has_an_error_bar():
    assert 0 < mc.metropolis(normal, 0.0, 2000, rng=1).mean(lambda x: x > 9).interval()[1] < 1e-3


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_density_during_the_run_names_the_point(value, backend):
    with pytest.raises(
        mc.SimulationError, match=rf"chain \d+ failed at step \d+, at .*log_density is {value}"
    ) as caught:
        mc.metropolis(lambda x: value if x > 4 else -x * x / 2, 0.0, 10**4, step=1, rng=1, backend=backend)
    assert caught.value.state > 4


def test_an_improper_target_is_reported():
    with pytest.raises(mc.SimulationError, match="improper"):
        mc.metropolis(lambda x: 0.0, [0, 0], 100, rng=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x0": mc.per_path([1, 1, -1]), "n_chains": 3}, "chain 2 starts at .*-inf"),
        ({"x0": np.nan}, "x0"),
        ({"log_density": lambda x: np.log(-x)}, "chain 0 .*nan"),
        ({"log_density": lambda x: (x, x)}, "one number"),
        ({"step": 0}, "step"),
        ({"step": [1, 1]}, "step"),
        ({"cov": -1}, "positive definite"),
        ({"cov": np.eye(2)}, "shape"),
        ({"log_density": normal, "x0": [0, 0], "cov": np.ones((2, 2))}, "positive definite"),
        ({"x0": np.ones((3, 1))}, "3 rows"),
        ({"step": 1, "cov": 1}, "at most one"),
        ({"warmup": 0}, "step or cov"),
        ({"thin": 0}, "thin"),
        ({"names": ["a", "b"]}, "names"),
        ({"proposal": mc.Uniform(2, 3)}, "never leave"),
        ({"proposal": mc.MultivariateNormal([0], [[1]])}, "shape"),
        ({"proposal": mc.Proposal(lambda rng, x: (x, x), None)}, "x0's shape"),
        ({"n_draws": 1e12}, "store=False"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        mc.metropolis(**{"log_density": recovery, "x0": 1.0, "n_draws": 10, **options})


def test_plots():
    chains = mc.metropolis(normal, np.zeros(4), 300, step=1, names=list("abcd"), rng=1)
    assert (
        [ax.get_ylabel() for ax in chains.plot()]
        == [ax.get_xlabel() for ax in chains.plot(kind="marginal")]
        == list("abcd")
    )
    assert chains.plot(kind="pairs").shape == (3, 3)
    assert (chains["b"].plot().lines[0].get_ydata() == chains.draws[0, :, 1]).all()


@pytest.mark.parametrize("store", [True, False])
def test_a_failure_keeps_every_draw_before_it(store):
    run = partial(
        mc.metropolis, lambda x: -x * x / 2 if x < 12 else np.nan, 0.0, step=2.4, warmup=0, rng=1, store=store
    )
    errors = []
    with ProcessPoolExecutor(2) as pool:
        for workers in (1, 3, pool):
            with pytest.raises(mc.SimulationError) as caught:
                run(640_000, workers=workers)
            errors.append((caught.value.path, caught.value.time, caught.value.partial.n_draws))
    _, step, kept = errors[0]
    assert len(set(errors)) == 1 and kept == (step if store else step // 10_000 * 10_000)
    assert not store or np.array_equal(caught.value.partial.draws, run(kept).draws)
