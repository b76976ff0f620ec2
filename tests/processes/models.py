"""Equations that several files test."""

import math

import numpy as np
from scipy import stats

import fastmc as mc


def brownian(x0, times, dt, drift=0.0, sigma=1.0, **options):
    terms = lambda t, x, *_: drift, lambda t, x, *_: sigma
    return mc.solve_sde(*terms, x0, times, dt=dt, **{"rng": 1, **options})


def reflected_cdf(y, x0, t, drift):
    """Of Brownian motion with a wall at 0."""
    normal = stats.norm(x0 + drift * t, math.sqrt(t))
    return normal.cdf(y) - np.exp(2 * drift * y) * normal.cdf(-y)


class Merton:
    """A price with lognormal jumps, and the undiscounted mean of a call on it at time 1."""

    r, sigma, rate, mu, delta, s0, strike = 0.05, 0.2, 1.5, -0.1, 0.25, 100.0, 105.0
    growth = r - rate * math.expm1(mu + delta**2 / 2)
    jumps = mc.Jumps(rate, lambda rng, t, s: s * math.exp(rng.normal(Merton.mu, Merton.delta)))
    terms = (lambda t, s: Merton.growth * s, lambda t, s: Merton.sigma * s)

    @classmethod
    def call(cls):
        n = np.arange(60)
        mean = math.log(cls.s0) + cls.growth - cls.sigma**2 / 2 + n * cls.mu
        sd = np.hypot(cls.sigma, cls.delta * n**0.5)
        d = (mean - math.log(cls.strike)) / sd
        calls = np.exp(mean + sd**2 / 2) * stats.norm.cdf(d + sd) - cls.strike * stats.norm.cdf(d)
        return float(stats.poisson(cls.rate).pmf(n) @ calls)
