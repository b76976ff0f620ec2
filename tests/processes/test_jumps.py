import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

import fastmc as mc

from ..helpers import assert_cdf, assert_law, assert_near, assert_twins, interrupted
from .models import Merton, brownian

still = partial(brownian, sigma=0.0)
BACKENDS = ["numba", "numpy"]


def count(rng, t, x):
    return x + 1


def shuffle_up(rng, t, x):
    x[rng.integers(2)] += rng.gamma(0.5) * t
    return x


def by_a_set(rng, t, x):
    return x + len({rng.integers(3), rng.integers(3)})


KICKS = mc.Jumps(4, lambda rng, t, x: x + rng.normal())
TWINS = {
    "merton": partial(mc.solve_sde, *Merton.terms, 100.0, [0.33, 1], dt=0.1, jumps=Merton.jumps, rng=1),
    "two kinds": partial(
        brownian,
        [0, 1],
        1,
        0.25,
        jumps=[mc.Jumps(9, shuffle_up), mc.Jumps(lambda t, x: x[0] ** 2, lambda rng, t, x: x / 2)],
    ),
    "between a wall and a barrier": partial(
        brownian, 0.0, [1, 2], 0.1, jumps=KICKS, reflect=(-1, None), absorb=(None, 2)
    ),
    "until": partial(brownian, 0.0, [1, 2], 0.1, jumps=KICKS, until=lambda t, x: x > 1, observe=lambda t, x: (x, t)),
    "scalar code": partial(brownian, 0.0, 1, 0.5, jumps=mc.Jumps(5, by_a_set)),
    "left to Python": partial(
        still, 0.0, 1, 0.5, jumps=mc.Jumps(5, lambda rng, t, x: x + 9 ** int(rng.integers(22)) % 7)
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_twins(name):
    few = assert_twins(partial(TWINS[name], n_paths=77))
    assert (few.values[:5] == TWINS[name](n_paths=5).values).all()


@pytest.mark.parametrize(("rate", "dt"), [(0.7, 0.01), (40, 1.0), (3000, 5.0), (6, 0.3)])
def test_a_constant_rate_gives_poisson_counts(rate, dt):
    counts = still(0.0, [0.5, 2], dt, jumps=mc.Jumps(rate, count), n_paths=5e7 // (500 + 2 * rate)).values
    assert_law(counts[:, 0], stats.poisson(rate / 2))
    assert_law(counts[:, 1] - counts[:, 0], stats.poisson(1.5 * rate))


def test_jumps_do_not_depend_on_the_step_and_leave_the_noise_alone():
    coarse, fine = (still(0.0, 2, dt, jumps=KICKS, n_paths=500).final for dt in (2, 0.01))
    assert (coarse == fine).all()
    both = brownian(0.0, 2, 0.1, jumps=KICKS, n_paths=500).final
    np.testing.assert_allclose(both, fine + brownian(0.0, 2, 0.1, n_paths=500).final, atol=1e-12)


def test_a_constant_rate_needs_no_budget():
    assert abs(still(0.0, 1, 1, jumps=mc.Jumps(1e6, count), max_jumps=10).final[0] - 1e6) < 6000


def test_each_jump_gets_its_own_time():
    last = still(0.0, 3, 3, t0=1, jumps=mc.Jumps(20, lambda rng, t, x: t), n_paths=1e5).final
    assert_cdf(3 - last, stats.expon(scale=1 / 20).cdf)


def test_kinds_are_independent():
    kinds = [mc.Jumps(rate, lambda rng, t, x, k=k: x + np.eye(3)[k]) for k, rate in enumerate([2, 0, 7])]
    counts = still([0, 0, 0], 1, 0.5, jumps=kinds, n_paths=1e5).final
    assert_law(counts[:, 2], stats.poisson(7))
    assert_near((counts[:, 0] - 2) * (counts[:, 2] - 7), 0)
    assert_near(counts[:, 0], 2)
    assert not counts[:, 1].any() and (still(0.0, 1, 1, jumps=[]).final == 0).all()


def test_mertons_call():
    payoff = lambda t, s: max(s - Merton.strike, 0.0)
    options = {"jumps": Merton.jumps, "observe": payoff, "n_paths": 2e6, "store": False, "rng": 1}
    assert_near(mc.solve_sde(*Merton.terms, Merton.s0, 1, dt=0.01, **options).mean(), Merton.call(), bias=0.01)


def test_a_rate_of_the_state_alone_is_exact_between_jumps():
    deaths = mc.Jumps(lambda t, x, k: k * x, lambda rng, t, x, k: x - 1)
    assert_law(still(30.0, 1, 1, jumps=deaths, args=(0.8,), n_paths=1e5).final, stats.binom(30, math.exp(-0.8)))


def test_a_rate_that_varies_has_weak_order_one():
    steps, jumps = 2.0 ** -np.arange(3, 6), mc.Jumps(lambda t, x: 3 * x[0] ** 2, lambda rng, t, x: (x[0], x[1] + 1))
    run = partial(still, [0, 0], 1, drift=(1, 0), jumps=jumps, n_paths=4e6, store=False)
    errors = [run(dt=dt).mean().value[0, 1] - 1 for dt in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(1, abs=0.1)


def test_ruin_keeps_its_deficit():
    claims = mc.Jumps(1, lambda rng, t, x: x - rng.exponential())
    paths = still(2.0, 60, 0.01, drift=2.0, jumps=claims, absorb=(0, None), extremes=True, n_paths=3e4)
    ruined = np.isfinite(paths.stop_times)
    assert_near(ruined, math.exp(-1) / 2, bias=2e-3)
    assert_cdf(-paths.final[ruined], stats.expon.cdf)
    assert (paths.minimum[ruined] == paths.final[ruined]).all() and (paths.minimum[~ruined] > 0).all()


def test_the_workload_of_a_queue():
    work = mc.Jumps(0.5, lambda rng, t, x: x + rng.exponential())
    assert_near(still(0.0, 100, 0.01, drift=-1.0, jumps=work, reflect=(0, None), n_paths=2e4).final, 1, bias=0.01)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("jumps", "words"), [
    (mc.Jumps(lambda t, x: 9 - 2 * x, count), r"in state 5\.0?: jumps.rate returned -1"),
    (mc.Jumps(lambda t, x: 1 - 2 * t, lambda rng, t, x: x), "jumps.rate returned -"),
    ([KICKS, mc.Jumps(3, lambda rng, t, x: np.sqrt(x + 0.5))], r"jumps\[1\].apply returned nan"),
    (mc.Jumps(lambda t, x: 1 + x * x, count), "over max_jumps = 500 jumps in one step"),
])  # fmt: skip
def test_a_failed_path_is_named(jumps, words, backend):
    run = partial(still, 0.0, 3, 0.5, jumps=jumps, max_jumps=500, n_paths=20)
    with pytest.raises(mc.SimulationError, match=words) as caught:
        run(backend=backend)
    assert caught.value.path == run(on_failure="drop").failed[0]


@pytest.mark.parametrize("backend", BACKENDS)
def test_what_apply_raises_reaches_the_caller(backend):
    def apply(rng, t, x):
        if rng.random() < 0.01:
            raise KeyError("mine")
        return x

    with pytest.raises(KeyError, match="mine"):
        still(0.0, 1, 0.5, jumps=mc.Jumps(9, apply), n_paths=300, backend=backend)


def test_ctrl_c_ends_a_step_of_many_jumps():
    run = partial(still, 0.0, 1, 1, n_paths=100)
    run(jumps=mc.Jumps(1, count))
    assert interrupted(partial(run, jumps=mc.Jumps(1e13, count))).partial is None


@pytest.mark.parametrize(("make", "error", "words"), [
    (lambda: mc.Jumps(-1, count), ValueError, "rate must not be negative"),
    (lambda: mc.Jumps(np.inf, count), ValueError, "rate must be finite"),
    (lambda: mc.Jumps([1, 2], count), TypeError, "list of Jumps"),
    (lambda: mc.Jumps(1, 0.5), TypeError, "apply must be a function"),
    (lambda: (1, count), TypeError, "jumps must be an mc.Jumps"),
    (lambda: mc.Jumps(1, lambda t, x: x), TypeError, r"jumps.apply\(rng, t, x\)"),
    (lambda: mc.Jumps(1, lambda rng, t, x: 1.0), ValueError, r"shape \(2,\) of x0"),
    (lambda: mc.Jumps(lambda t, x: x, count), ValueError, "jumps.rate must return one number"),
    (lambda: mc.Jumps(1, lambda rng, t, x: x + np.random.default_rng(1).normal()), ValueError, "fixed seed"),
    (lambda: mc.Jumps(1e20, count), ValueError, "too many to count"),
])  # fmt: skip
def test_bad_jumps_are_refused(make, error, words):
    with pytest.raises(error, match=words):
        still([0, 0], 1, 0.5, jumps=make())
