"""Drawing from distributions: histograms beside their densities."""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

laws = {
    "2x, by inverse transform": mc.InverseTransform(lambda u: math.sqrt(u), pdf=lambda x: 2 * x),
    "sin(x)/2, by inverse transform": mc.InverseTransform(lambda u: math.acos(1 - 2 * u), pdf=lambda x: np.sin(x) / 2),
    "Exponential(0.5)": mc.Exponential(0.5),
    "Weibull(2.5, 1)": mc.Weibull(2.5, 1),
    "Beta(3, 1)": mc.Beta(3, 1),
    "Beta(1, 4)": mc.Beta(1, 4),
    "least of 5 normals": mc.OrderStatistic(mc.Normal(0, 1), k=1, n=5),
    "greatest of 5 normals": mc.OrderStatistic(mc.Normal(0, 1), k=5, n=5),
    "normal, by Box-Muller": mc.Normal(0, 1),
    "a die": mc.DiscreteUniform(1, 6),
    "Bernoulli(0.3)": mc.Bernoulli(0.3),
    "Binomial(100, 0.3)": mc.Binomial(100, 0.3),
}
plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(4, 3, figsize=(11, 10), layout="constrained")
for ax, (name, law) in zip(axes.flat, laws.items(), strict=True):
    draws = law.sample(100_000, rng=1)
    print(f"mean of {name}: {mc.estimate(draws)}  exact {law.mean():.6f}")
    mc.histogram(draws, ax, density=law).set(title=name, xlabel="x")

x = np.linspace(14, 48, 200)
ax.plot(x, mc.Normal(30, math.sqrt(21)).pdf(x), "--", color="C1", label="normal")
ax.legend()

pairs = mc.MultivariateNormal([1, 2], [[1, 0.8], [0.8, 2]]).sample(100_000, rng=1)
print(f"covariance of a normal pair: {mc.estimate((pairs - [1, 2]).prod(axis=1))}  exact 0.8")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "distributions.png")
