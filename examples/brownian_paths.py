"""Brownian motion in one to three dimensions, a Gaussian process, and the time to leave a cube."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

times = np.linspace(0, 1, 501)
line = mc.brownian_motion(times, n_paths=20_000, rng=1)
print(f"covariance of W(0.3) and W(1): {mc.estimate(line.values[:, 150] * line.final)}  exact 0.3")

smooth = mc.gaussian_process(np.sin, lambda s, t: np.exp(-50 * (s - t) ** 2), times, n_paths=20_000, rng=1)
print(f"mean of a Gaussian process at t = 1: {smooth.mean()[-1]}  exact {np.sin(1):.7f}")

free = {"drift": lambda t, x: 0.0, "diffusion": lambda t, x: 1.0, "x0": [0, 0, 0], "times": 20, "dt": 0.005, "rng": 1}
bridged = mc.solve_sde(**free, absorb=(-1, 1), n_paths=200_000)
looking = mc.solve_sde(**free, until=lambda t, x: np.abs(x).max() >= 1, n_paths=200_000)
print(f"time to leave [-1, 1]³: {bridged.mean_stop_time()}  exact 0.4497026")
print(f"the same, missing the crossings between steps: {looking.mean_stop_time()}")

figure = plt.figure(figsize=(10, 8), layout="constrained")
line.plot(figure.add_subplot(221)).set_title("Brownian motion")
smooth.plot(figure.add_subplot(222)).set_title("a smooth Gaussian process")
mc.brownian_motion(times, dim=2, n_paths=3, rng=1).plot_space(figure.add_subplot(223))
mc.brownian_motion(times, dim=3, n_paths=3, rng=1).plot_space(figure.add_subplot(224, projection="3d"))

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "brownian_paths.png")
