"""Radioactive decay, stochastic beside deterministic."""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

atoms = mc.ReactionNetwork([mc.Reaction("X -> ∅", rate=0.5)], {"X": 1000})
times = np.linspace(0, 8, 81)
paths = atoms.simulate(times, n_paths=20_000, rng=1)
left_at_4, law = paths["X"].values[:, 40], mc.Binomial(1000, math.exp(-2))
print(f"atoms at t = 4: {mc.estimate(left_at_4)}  exact {atoms.solve_ode(4).item():.6f}")
print(f"their variance: {mc.estimate((left_at_4 - law.mean()) ** 2)}  exact {law.var():.6f}")

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
paths.plot(left, overlay=atoms.solve_ode(times)).set_yscale("log")
mc.histogram(left_at_4, right, density=law).set_xlabel("atoms at t = 4")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "decay.png")
