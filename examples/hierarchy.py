"""NUTS on a hierarchical model of 101 parameters, and tempering between two distant modes."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

scores = mc.Normal(5, 2).sample(100, rng=1)  # one for each group, measured with an error of 1


def log_posterior(p, scores):
    prior = np.sum(mc.logpdf.normal(p["skill"], p["centre"], 1.5))
    return prior + np.sum(mc.logpdf.normal(scores, p["skill"], 1.0))


chains = mc.nuts(log_posterior, {"centre": 0.0, "skill": np.zeros(100)}, 1000, args=(scores,), rng=1)
shrunk = scores.mean() + (scores - scores.mean()) * 1.5**2 / (1.5**2 + 1)
print(f"centre: {chains['centre'].mean()}  exact {scores.mean():.6f}")
print(f"the first group's skill: {chains['skill'].mean()[0]}  exact {shrunk[0]:.6f}")


def two_modes(x):
    return np.logaddexp(np.log(0.3) - x**2 / 2, np.log(0.7) - (x - 25) ** 2 / 2)


tempered = mc.metropolis(two_modes, 0.0, 5000, tempering=True, rng=1)
print(f"weight of the far mode: {tempered.mean(lambda x: x > 12.5)}  exact 0.7")

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.errorbar(scores, chains["skill"].mean().value, chains["skill"].std(), fmt=".", elinewidth=0.5)
left.axline((5, 5), slope=1, color="black", linestyle="--")
left.set(xlabel="score", ylabel="skill: posterior mean and sd")
mc.histogram(tempered.draws.ravel(), right, bins=120).set_xlabel("x")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "hierarchy.png")
