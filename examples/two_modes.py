"""Metropolis-Hastings on a density with two modes."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc


def log_density(point):
    x, y = point
    return -(x * x * y * y + x * x + y * y - 8 * x - 8 * y) / 2


chains = mc.metropolis(log_density, [0, 0], 100_000, step=2, names=["x", "y"], rng=1)
print(f"E x: {chains['x'].mean()}  exact 1.8599657")
print(f"E xy: {chains.mean(lambda p: p[0] * p[1])}  exact 1.1315801")
normaliser = mc.integrate(lambda p: np.exp(log_density(p)), [-3, -3], [10, 10], 1e6, rng=1)
print(f"normaliser: {normaliser}  exact 20216.335877")


def marginal(x):
    return np.sqrt(2 * np.pi / (1 + x * x)) * np.exp(8 / (1 + x * x) - x * x / 2 + 4 * x) / 20216.335877


plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
grid = np.meshgrid(*[np.linspace(-1, 7, 300)] * 2)
left.plot(*chains.draws[:, ::400].reshape(-1, 2).T, ".", markersize=2, alpha=0.5, label="draws")
left.contour(*grid, log_density(grid), [4, 6, 7, 8], colors="black", linewidths=0.7)
left.set(xlabel="x", ylabel="y")
left.legend()
mc.histogram(chains["x"].draws.ravel(), right, density=marginal).set_xlabel("x")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "two_modes.png")
