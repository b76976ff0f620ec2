"""NUTS against its twin, exact laws and reference posteriors."""

import json
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import fastmc as mc

from .. import posteriors
from ..entry_points import same
from ..helpers import assert_covers, assert_near, assert_same_mean, assert_twins, interrupted, outside_data


def normal(x):
    return -0.5 * np.sum(x * x)


def with_steps(chains, sizes):
    return chains._changed(_end=chains._end._replace(state=chains._end.state._replace(scale=sizes)))


def funnel(x):
    return -(x[0] ** 2) / 18 - 0.5 * np.sum(x[1:] ** 2) * np.exp(-x[0]) - 4.5 * x[0]


@pytest.mark.parametrize("log_density", [lambda x: normal(x) - x[0] ** 4 if x[1] < 1 else -np.inf, funnel])
def test_twin_with_its_statistics(log_density):
    tuned = with_steps(mc.nuts(log_density, np.zeros(10), 1, n_chains=5, rng=1), np.linspace(0.1, 1.2, 5))
    runs = {backend: mc.nuts(log_density, tuned, 6, thin=2, backend=backend) for backend in ("numba", "numpy")}
    assert_twins(lambda backend: runs[backend], rtol=1e-7)
    for name, values in runs["numba"]._statistics.items():
        np.testing.assert_allclose(values, runs["numpy"]._statistics[name], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("dim", [1, 3, 200])
def test_moments_of_a_normal_law(dim):
    chains = mc.nuts(normal, np.zeros(dim), 4000 if dim < 9 else 500, rng=1)
    assert_near(chains.mean(lambda x: (x[0], np.mean(x * x), np.mean(x**4))), [0, 1, 3])
    assert chains.ess().min() > 0.3 * chains.draws[..., 0].size and 0.8 < chains.acceptance_rate < 0.95


def test_intervals_cover():
    run = partial(mc.nuts, lambda x: 2 * x - np.exp(x), 0.0, 150, workers=1)
    assert_covers([run(rng=seed).mean() for seed in range(100)], special.digamma(2))


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_badly_scaled_and_nearly_collinear_targets(seed):
    rng = np.random.default_rng(seed)
    root = 10 ** rng.uniform(-4, 4, (5, 1)) * (np.linalg.qr(rng.normal(size=(5, 5)))[0] * 10 ** rng.uniform(-3.5, 0, 5))
    centre, whiten = root @ rng.normal(size=5) * 300, np.linalg.inv(root)
    chains = mc.nuts(lambda x, w, c: normal(w @ (x - c)), np.zeros(5), 300, args=(whiten, centre), rng=seed)
    assert_near(chains.mean(), centre)
    assert chains._statistics["n_steps"].mean() < 10


def test_a_few_long_directions_among_many_get_a_metric_of_low_rank():
    chains = mc.nuts(lambda x: normal(x) + 0.4999 * np.sum(x) ** 2 / len(x), np.zeros(300), 200, rng=1)
    assert 1 <= len(chains._end.tuning.stretches) < 10 and chains._statistics["n_steps"].mean() < 20
    assert_near(chains.mean(lambda x: np.sum(x) ** 2 / len(x)), 5000)


@pytest.mark.parametrize("name", ["eight_schools", "kidiq", "mesquite", "garch", "kilpisjarvi"])
def test_posteriordb(name):
    log_density, x0, args, bounds = posteriors.load_with_bounds(folder := outside_data("posteriordb") / name)
    chains = mc.nuts(log_density, x0, 2000, bounds=bounds, args=args, rng=1)
    reference = json.loads((folder / "reference.json").read_text())
    known = [[reference["parameters"][p][key] for p in reference["names"]] for key in ("mean", "mcse_mean")]
    reported = (lambda p: np.concatenate((p[8] + p[9] * p[:8], p[8:]))) if name == "eight_schools" else None
    assert_same_mean(chains.mean(reported), mc.Estimate(*known, 10_000))
    assert chains.rhat().max() < 1.01


def test_walls_are_no_divergences():
    chains = mc.nuts(lambda x: -x[0] if x[0] > 0 and abs(x[1]) < 2 else -np.inf, [1, 0], 4000, rng=1)
    assert_near(chains.mean(lambda x: x * x), [2, 4 / 3])
    assert chains.divergences == 0


@pytest.mark.parametrize("store", [True, False])
def test_divergences_warn(store):
    chains = mc.nuts(funnel, np.zeros(10), 1000, store=store, rng=1)
    with pytest.warns(mc.ReliabilityWarning, match=f"{chains.divergences:,} divergences.*target_accept"):
        chains.mean()


def test_saturated_trees_warn():
    creeping = with_steps(mc.nuts(normal, [1, 0], 1, rng=1), np.full(16, 1e-4))
    with pytest.warns(mc.ReliabilityWarning, match="trees were saturated"):
        mc.nuts(normal, creeping, 20).mean()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_it_continues_merges_and_exports(tmp_path):
    run = partial(mc.nuts, lambda p: normal(p["z"]) + mc.logpdf.gamma(p["s"], 3, 1))
    options = {"bounds": {"s": (0, None)}, "rng": 1}
    whole, first = (run({"z": np.zeros((2, 3)), "s": 1}, n, **options) for n in (100, 30))
    first.save(tmp_path / "first.npz")
    merged = mc.merge([first, run(mc.load(tmp_path / "first.npz"), 70)])
    assert same(merged, whole)
    data = merged.to_arviz()
    assert data.posterior["z"].shape == (16, 100, 2, 3) and data.sample_stats["diverging"].dtype == bool
    np.testing.assert_array_equal(data.sample_stats["energy"], whole._statistics["energy"])
    assert mc.merge([whole, run({"z": np.ones((2, 3)), "s": 9}, 100, first_path=16, **options)]).n_chains == 32


def test_one_chain_and_arguments_for_each():
    assert_near(mc.nuts(lambda x: stats.t.logpdf(x, 9, 5), 0.0, 5000, n_chains=1, rng=1).mean(), 5)
    chains = mc.nuts(
        lambda x, m: normal(x - m), mc.per_path([0, 9]), 500, n_chains=2, args=(mc.per_path([0, 9]),), rng=1
    )
    np.testing.assert_allclose(chains.draws.mean(axis=1), [0, 9], atol=0.5)


def test_nan_is_an_error_with_the_point():
    with pytest.raises(mc.SimulationError, match="log_density is nan. Give bounds") as caught:
        mc.nuts(lambda x: np.log(x) - x, 1.0, 1000, rng=1)
    assert caught.value.state < 0
    with pytest.raises(IndexError):
        mc.nuts(lambda x: normal(x) + (0, 0, 0, 0)[int(abs(2 * x))], 0.0, 1000, rng=1)


@pytest.mark.parametrize(
    ("log_density", "options", "error", "message"),
    [
        (lambda x: special.jv(0, x), {}, TypeError, r"line \d+.*mc.metropolis"),
        (np.log, {}, ValueError, "chain 0 starts at x0 = 0.0, where log_density is -inf"),
        (lambda x: -np.sqrt(x), {}, ValueError, "gradient of log_density is not finite"),
        (lambda x: x, {}, mc.SimulationError, "ran off without bound"),
        (normal, {"target_accept": 80}, ValueError, "target_accept"),
        (normal, {"warmup": 0}, ValueError, "warmup=0"),
    ],
)
def test_bad_input(log_density, options, error, message):
    with pytest.raises(error, match=message):
        mc.nuts(log_density, 0.0, 10, rng=1, **options)


def test_ctrl_c_keeps_the_draws():
    run = partial(mc.nuts, normal, np.zeros(40), rng=1, thin=10)
    run(1)
    kept = interrupted(partial(run, 40_000), after=1.0).partial
    assert same(kept, run(kept.n_draws))
