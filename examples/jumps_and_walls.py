"""Paths that jump, that meet a wall, that are stiff, and that remember their past."""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, stats

import fastmc as mc

# Merton's model. Given the number of jumps the price is lognormal, so the call is a sum of Black-Scholes prices.
rate, mu, delta, sigma = 1.5, -0.1, 0.25, 0.2
growth = -rate * math.expm1(mu + delta**2 / 2)  # which makes up for the jumps
crashes = mc.Jumps(rate, lambda rng, t, s: s * math.exp(rng.normal(mu, delta)))
share = lambda t, s: growth * s, lambda t, s: sigma * s, 100.0
call = mc.sde_expectation(lambda t, s: max(s - 100, 0), *share, 1.0, jumps=crashes, atol=0.05, rng=1)
n = np.arange(40)
centre, sd = growth - sigma**2 / 2 + n * mu, np.sqrt(sigma**2 + n * delta**2)
prices = 100 * (np.exp(centre + sd**2 / 2) * stats.norm.cdf(centre / sd + sd) - stats.norm.cdf(centre / sd))
print(f"Merton's call: {call}  exact {stats.poisson(rate).pmf(n) @ prices:.4f}")

# The bridge within a step makes walls and extremes exact here, even in a single step.
brownian = lambda t, x: 0.0, lambda t, x: 1.0, 0.0
free = mc.solve_sde(*brownian, 1.0, dt=1.0, extremes=True, n_paths=1e5, rng=1)
print(f"highest point: {mc.estimate(free.maximum)}  exact {math.sqrt(2 / math.pi):.4f}")
times = np.linspace(0, 1, 201)
walled = mc.solve_sde(*brownian, times, dt=0.005, reflect=(0, None), n_paths=1e4, rng=1)
print(f"reflected at 0: {walled.mean()[-1]}  exact {math.sqrt(2 / math.pi):.4f}")

# From x = 100, Euler's step would overflow at once.
well = mc.solve_sde(
    lambda t, x: -(x**3), lambda t, x: 1.0, 100.0, 10.0, dt=0.005, method="implicit", n_paths=1e4, rng=1
)
weight = lambda power: integrate.quad(lambda x: x**power * math.exp(-(x**4) / 2), -5, 5)[0]
print(f"variance in a quartic well: {mc.estimate(well.final**2)}  exact {weight(2) / weight(0):.4f}")

rough = mc.fractional_brownian_motion(times, hurst=0.2, n_paths=1e4, rng=1)
print(f"fractional variance at t = 0.5: {mc.estimate(rough.values[:, 100] ** 2)}  exact {0.5**0.4:.4f}")

plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
mc.solve_sde(*share, times, dt=0.005, jumps=crashes, n_paths=1000, rng=1).plot(axes[0]).set_title("Merton's model")
walled.plot(axes[1], paths=3).set_title("A wall at 0")
rough.plot(axes[2], paths=2).set_title("Fractional motion, H = 0.2")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "jumps_and_walls.png")
