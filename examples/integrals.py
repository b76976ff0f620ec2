"""Integrals and expectations, and how the error falls beside that of the midpoint rule."""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

exact = 1 - math.cos(1)
print(f"sin x over [0, 1]: {mc.integrate(np.sin, 0, 1, 1e6, rng=1)}  exact {exact:.10f}")
line = mc.integrate(lambda x: (x**4 - x + 1) * np.exp(-x * x / 2), -np.inf, np.inf, 1e6, rng=1)
print(f"(x⁴ - x + 1) exp(-x²/2) over the line: {line}  exact 10.0265130985")
print(f"π: {mc.integrate(lambda x: 4 * np.sqrt(1 - x * x), 0, 1, 1e6, antithetic=True, rng=1)}  exact 3.1415926536")
print(
    "exp(-x/2)(x² - x) from 0 on: "
    f"{mc.expectation(lambda x: 2 * (x * x - x), mc.Exponential(0.5), 1e6, rng=1)}  exact 12"
)
print(
    f"√(1 + X²), X Weibull: {mc.expectation(lambda x: np.sqrt(1 + x * x), mc.Weibull(2.5, 1), 1e6, rng=1)}  exact "
    "1.3668158103"
)

sine = mc.InverseTransform(lambda u: math.acos(1 - 2 * u))  # the density sin(x) / 2
print(f"(x + √x) sin x over [0, π]: {mc.expectation(lambda x: 2 * (x + x**0.5), sine, 1e6, rng=1)}  exact 5.5769138178")

half = mc.expectation(lambda x: x < 0, mc.Normal(0, 1), atol=0.0005, rng=1)
print(f"Φ(0) to ±0.0005, from {half.n:,} draws: {half}  exact 0.5")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
sizes = 4 ** np.arange(3, 10)
ax.loglog(sizes, [mc.integrate(np.sin, 0, 1, n, rng=1).stderr for n in sizes], "o-", label="random points: slope -1/2")
ax.loglog(
    sizes, [abs(np.sin((np.arange(n) + 0.5) / n).mean() - exact) for n in sizes], "s--", label="midpoint rule: slope -2"
)
ax.set(xlabel="points N", ylabel="error in the integral of sin x")
ax.legend()

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "integrals.png")
