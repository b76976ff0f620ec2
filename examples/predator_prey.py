"""Lotka-Volterra rabbits and foxes. Without foxes the rabbits would explode, so such paths are stopped."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

woods = mc.ReactionNetwork(
    [mc.Reaction("R -> 2 R", rate=1), mc.Reaction("R + F -> 2 F", rate=0.005), mc.Reaction("F ->", rate=0.6)],
    initial={"R": 100, "F": 50},
)
paths = woods.simulate(30, n_paths=5000, until="F == 0", rng=1)
print(f"foxes die out by t = 30: {mc.estimate(np.isfinite(paths.stop_times))}")
alone = woods.simulate(3, initial={"F": 0}, n_paths=5000, rng=1)
print(f"rabbits at t = 3 with no foxes: {alone['R'].mean()}  exact {100 * np.exp(3):.4f}")

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
times = np.linspace(0, 30, 600)
curve, path = woods.solve_ode(times), woods.trajectory(30, until="F == 0", rng=1)
path.plot(left).plot(times, curve, "k--", linewidth=1, label=["deterministic", None])
left.legend()
right.plot(path["R"], path["F"], linewidth=0.6, label="one path")
right.plot(*curve.T, "k--", label="deterministic")
right.set(xlabel="rabbits", ylabel="foxes")
right.legend()

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "predator_prey.png")
