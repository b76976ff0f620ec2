"""Each everyday model with its settings and its size."""

from functools import partial

import numpy as np

import fastmc as mc

from ..cases import RNG, Case
from . import loops, models

IN_DRJIT = ("asian_call", "queue_wait", "insurer_ruin")


def _beside_the_loop(case, make):
    return case.against("plain loop", lambda: partial(make(), rng=RNG))


def _in_drjit(name, args):
    from . import in_drjit

    return lambda n: getattr(in_drjit, name)(n, *args)


def trial(model, n, *args):
    case = _beside_the_loop(
        Case(partial(mc.simulate, model, args=args), n, 1, "trial"), partial(loops.trials, model, args)
    )
    if model.__name__ in IN_DRJIT:
        case.against("Dr.Jit", partial(_in_drjit, model.__name__, args))
    return case


def sde(drift, diffusion, x0, steps, n, *args):
    def ours(n, **keywords):
        final = mc.solve_sde(drift, diffusion, x0, 1.0, dt=1 / steps, n_paths=n, args=args, **keywords).final
        return final.reshape(n, -1)[:, 0]

    return _beside_the_loop(Case(ours, n, steps, "step"), partial(loops.euler, drift, diffusion, x0, steps, args))


def density(model, x0, step, steps, *args):
    def ours(n, **keywords):
        chains = mc.metropolis(model, x0, steps, n_chains=n, step=step, warmup=0, args=args, **keywords)
        return chains.draws[:, :, 0].mean(1)

    return _beside_the_loop(Case(ours, 16, steps, "step", least=16), partial(loops.walk, model, x0, step, steps, args))


def integrand(model, dim, n):
    ours = lambda n, **keywords: [mc.integrate(model, np.zeros(dim), np.ones(dim), n, **keywords).value]
    return _beside_the_loop(Case(ours, n, 1, "point"), partial(loops.average, model, dim))


_data = np.random.default_rng(2026)
_X = _data.normal(size=(1000, 10))
_y = (_data.random(1000) < 1 / (1 + np.exp(-_X @ np.linspace(-1, 1, 10)))).astype(float)
_root = 0.2 * np.linalg.cholesky(0.5 * np.eye(8) + 0.5)
_two_groups = _data.normal(size=500) + 3 * (_data.random(500) < 0.4)

_ROWS = [
    (trial, models.asian_call, 20_000, 100.0, 100.0, 0.05, 0.2, 252),
    (trial, models.lookback_with_arrays, 20_000),
    (trial, models.queue_wait, 10_000, 500),
    (trial, models.insurer_ruin, 50_000, 10.0, 3.0, 50.0),
    (trial, models.yearly_claims, 200_000, 12.0),
    (trial, models.photon_reflectance, 100_000, 10.0, 0.95, 0.75),
    (trial, models.craps, 1_000_000),
    (trial, models.coupon_collector, 20_000),
    (trial, models.ising_magnetisation, 2_000, 0.4),
    (trial, models.credit_loss, 20_000, _data.uniform(-2.8, -1.8, 300), _data.lognormal(size=300), 0.2),
    (trial, models.drift_to_fixation, 5_000, 200),
    (trial, models.knock_out_put, 30_000, 120.0),
    (trial, models.stock_outs, 5_000, 20, 60),
    (trial, models.return_time, 100_000, 10_000),
    (trial, models.reed_frost, 50_000, 500, 0.996),
    (trial, models.savings_last, 200_000, 0.05, np.minimum(0.01 * 1.1 ** np.arange(50), 1)),
    (trial, models.basket_call, 500_000, _root, np.full(8, 1 / 8)),
    (trial, models.fixed_points, 100_000, 52),
    (sde, models.growth, models.local_volatility, 100.0, 250, 20_000),
    (sde, models.kuramoto, models.phase_noise, np.linspace(0, 3, 50), 100, 500, _data.normal(size=50)),
    (density, models.logistic_regression, np.linspace(-1, 1, 10), 0.05, 500, _X, _y),
    (density, models.garch, np.array([0.0, 0.5, 0.1, 0.4]), 0.03, 1_000, _data.normal(size=1000)),
    (
        density,
        models.counts_by_group,
        np.ones(12),
        0.05,
        1_000,
        _data.integers(12, size=600),
        _data.poisson(3, 600) * 1.0,
    ),
    (density, models.mixture, np.array([0.0, 3.0, 0.4]), 0.08, 1_000, _two_groups),
    (integrand, models.smile, 4, 2_000_000),
]
EVERYDAY = {(row[2] if row[1] is models.growth else row[1]).__name__: partial(*row) for row in _ROWS}
