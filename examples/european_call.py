"""A European call under geometric Brownian motion, beside the Black-Scholes price."""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

spot, strike, rate, sigma, expiry = 102.0, 100.0, 0.04, 0.3, 0.5


def drift(t, s):
    return rate * s


def diffusion(t, s):
    return sigma * s


def payoff(t, s):
    return math.exp(-rate * t) * max(s - strike, 0.0)


price = mc.solve_sde(drift, diffusion, spot, expiry, dt=0.001, observe=payoff, n_paths=1e6, store=False, rng=1).mean()
spread, normal = sigma * math.sqrt(expiry), mc.Normal(0, 1)
d = (math.log(spot / strike) + rate * expiry) / spread + spread / 2
black_scholes = spot * normal.cdf(d) - strike * math.exp(-rate * expiry) * normal.cdf(d - spread)
print(f"price: {price}  exact {black_scholes:.7f}")

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
paths = mc.solve_sde(drift, diffusion, spot, np.linspace(0, expiry, 101), dt=0.001, n_paths=50_000, rng=1)
paths.plot(left).set_ylabel("share price")
law = mc.LogNormal(math.log(spot) + (rate - sigma**2 / 2) * expiry, spread)
mc.histogram(paths.final, right, density=law).set_xlabel("share price at expiry")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "european_call.png")
