"""Acceptance-rejection: three targets, and which proposals are kept."""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

ramp = mc.AcceptReject(lambda x: 2 * x, mc.Uniform(0, 1), bound=2)
print(f"mean of the density 2x: {mc.estimate(ramp.sample(1e6, rng=1))}  exact 0.666667")
print(f"its acceptance rate: {ramp.acceptance_rate(1e6, rng=1)}  exact 0.5")

semicircle = mc.AcceptReject(lambda x: math.sqrt(4 - x * x), mc.Uniform(-2, 2), bound=8)
print(f"variance of a semicircle of radius 2: {mc.estimate(semicircle.sample(1e6, rng=1) ** 2)}  exact 1")
print(f"its acceptance rate: {semicircle.acceptance_rate(1e6, rng=1)}  exact 0.785398")


def half_normal_pdf(x):
    return np.sqrt(2 / np.pi) * np.exp(-x * x / 2)


proposal, bound = mc.Exponential(1), math.sqrt(2 * math.e / math.pi)
half_normal = mc.AcceptReject(half_normal_pdf, proposal, bound)
normal = half_normal.sample(1e6, rng=1) * mc.Discrete([-1, 1]).sample(1e6, rng=2)
print(f"variance of a half-normal with a random sign: {mc.estimate(normal**2)}  exact 1")
print(f"its acceptance rate: {half_normal.acceptance_rate(1e6, rng=1)}  exact 0.760173")

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
x, grid = proposal.sample(1500, rng=3), np.linspace(0, 5, 200)
y = mc.Uniform(0, 1).sample(1500, rng=4) * bound * proposal.pdf(x)
kept = y < half_normal_pdf(x)
left.plot(x[kept], y[kept], ".", markersize=3, label="accepted")
left.plot(x[~kept], y[~kept], "x", markersize=3, label="rejected")
left.plot(grid, half_normal_pdf(grid), "k", label="target")
left.plot(grid, bound * proposal.pdf(grid), "k--", label="bound × proposal")
left.set(xlabel="x", ylabel="density", xlim=(0, 5))
left.legend()
mc.histogram(normal, right, density=mc.Normal(0, 1)).set_xlabel("draw with a random sign")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "rejection.png")
