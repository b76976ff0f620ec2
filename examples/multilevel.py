"""Means in continuous time by multilevel Monte Carlo, and a quantile, each with a true error bar."""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

reverting = mc.sde_expectation(lambda t, x: x, lambda t, x: -x, lambda t, x: 0.5, 1.0, 1.0, atol=2e-4, rng=1)
print(f"mean of an Ornstein-Uhlenbeck process: {reverting}  exact {math.exp(-1):.6f}")

# An absorbed path gives g the time at which it was absorbed.
leaving = mc.sde_expectation(
    lambda t, x: t, lambda t, x: 0.0, lambda t, x: 1.0, 0.0, 20.0, absorb=(-1, 1), atol=0.005, rng=1
)
print(f"time for Brownian motion to leave (-1, 1): {leaving}  exact 1")

ends = mc.brownian_motion(1.0, n_paths=1e5, rng=1)
print(f"its 99% quantile at t = 1: {ends.estimate(lambda x: np.quantile(x, 0.99))}  exact 2.326348")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
reverting.plot(ax)

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "multilevel.png")
