"""An SIR epidemic: exact simulation, tau-leaping, and the deterministic model, which misses early extinction."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

sir = mc.ReactionNetwork(
    [
        mc.Reaction("S + I -> 2 I", propensity="beta * S * I / N"),
        mc.Reaction("I -> R", rate="gamma"),
        mc.Reaction("-> S", propensity="mu * N"),
        *[mc.Reaction(f"{name} ->", rate="mu") for name in "SIR"],
    ],
    initial={"S": 198, "I": 2, "R": 0},
    parameters={"beta": 0.25, "gamma": 0.05, "mu": 1e-4},
    derived={"N": "S + I + R"},
)
print(sir)
times = np.linspace(0, 120, 241)
curve, outbreaks = sir.solve_ode(times), sir.simulate(times, n_paths=20_000, rng=1)
leaped = sir.simulate(120, n_paths=20_000, method="tau-leap", rng=2)
print(f"deterministic: I peaks at {curve[:, 1].max():.1f}, and R ends at {curve[-1, 2]:.4f}")
print(f"recovered by day 120: {outbreaks['R'].mean()[-1]}  expected 186.95")
print(f"the same by tau-leaping: {leaped['R'].mean()}  expected 186.95")
print(f"outbreaks that die early: {mc.estimate(outbreaks['R'].final < 50)}  expected 0.042")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
outbreaks.plot(ax, paths=3, overlay=curve).set(xlabel="day", ylabel="people")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "epidemic.png")
