"""Michaelis-Menten kinetics: every event of one path, and what is conserved."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import fastmc as mc

enzyme = mc.ReactionNetwork(
    [mc.Reaction("S + E <-> C", rate=(0.002, 0.1)), mc.Reaction("C -> P + E", rate=0.75)],
    initial={"S": 200, "E": 300, "C": 100, "P": 50},
    derived={"enzyme": "E + C", "substrate": "S + C + P"},
)
print(f"propensities at the start: {enzyme.propensities()}, exactly 120, 10 and 75")
paths = enzyme.simulate(5, n_paths=10_000, rng=1)
print(f"E + C at t = 5: {paths['enzyme'].mean()}  exact 400")
print(f"S + C + P at t = 5: {paths['substrate'].mean()}  exact 350")
print(f"product at t = 5: {paths['P'].mean()}, and {enzyme.solve_ode(5)[0, 3]:.2f} in the deterministic model")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
enzyme.trajectory(10, rng=1).plot(ax)

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "enzyme.png")
