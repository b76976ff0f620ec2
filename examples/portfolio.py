"""The chance of a large loss: Gibbs draws of drift and variance feed eight million SDE paths."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

returns = np.array([
    7, 13, 10, 17, 11, 3, 15, 9, 12, 12, -6, 7, 9, -1, 8, 8, 7, 19, 9, 12,
    3, 16, -2, 20, 14, 5, 8, 6, 10, -7, -1, -7, -5, 21, -5, 2, -2, 15, 8, 2,
    -3, 1, 8, 13, 16, -3, -13, 14, 11, 12, -1, -7, 16, 27, -6, 1, 1, 1, 1, 16,
]) / 100  # fmt: skip


def update(rng, point, returns):
    """A Gibbs sweep, under the priors mu ~ Normal(0.05, 0.1) and variance ~ InverseGamma(2, 0.0004)."""
    precision = len(returns) / point["variance"] + 1 / 0.1**2
    mu = rng.normal((returns.sum() / point["variance"] + 0.05 / 0.1**2) / precision, precision**-0.5)
    variance = (0.0004 + np.sum((returns - mu) ** 2) / 2) / rng.gamma(2 + len(returns) / 2)
    return {"mu": mu, "variance": variance}


chains = mc.gibbs(update, {"mu": 0.0, "variance": 1.0}, 500, thin=4, args=(returns,), rng=1)
print(f"E μ: {chains['mu'].mean()}  exact 0.0643347")
print(f"E σ: {chains['variance'].mean(np.sqrt)}  exact 0.0828548")

mu, variance = np.repeat(chains.draws.reshape(-1, 2), 1000, axis=0).T
paths = mc.solve_sde(
    lambda t, s, mu, sigma: mu * s,
    lambda t, s, mu, sigma: sigma * s,
    x0=1e6,
    times=0.5,
    dt=0.01,
    n_paths=8e6,
    args=(mc.per_path(mu), mc.per_path(np.sqrt(variance))),
    rng=2,
)
# Paths that share a posterior draw are not independent, so the error comes from each draw's own share.
shares = (paths.final < 900_000).reshape(8000, 1000).mean(axis=1)
print(f"chance of ending below 900,000: {mc.estimate(shares)}  exact 0.011395 in continuous time")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
mc.histogram((1e6 - paths.final[::8]) / 1000, ax).set_xlabel("loss in half a year, in thousands")
ax.axvline(100, color="black", linestyle="--", label="a loss of 100,000")
ax.legend()

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "portfolio.png")
