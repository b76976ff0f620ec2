"""Importance sampling: a rare event, and a posterior mean."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

normal = mc.Normal(0, 1)
for edge in (-4.5, 0.0):
    options = {"n": 1e7, "args": (edge,), "rng": 1}
    plain = mc.expectation(lambda x, edge: x < edge, normal, **options)
    weighted = mc.importance_sample(lambda x, edge: x < edge, normal, edge - mc.Exponential(1), **options)
    for name, result in (("plainly", plain), ("by importance", weighted)):
        variance = result.stderr**2 * result.n
        print(f"Φ({edge}) {name}, variance per draw {variance:.3g}: {result}  exact {normal.cdf(edge):.10g}")


def log_posterior(x, t):
    """A Cauchy prior and one observation t ~ N(x, 1)."""
    return mc.logpdf.cauchy(x, 0, 1) + mc.logpdf.normal(t, x, 1)


for t, exact in {0: 0, 2: 1.2821951, 4: 3.4350616}.items():
    mean = mc.importance_sample(
        lambda x, t: x, log_posterior, mc.Normal(t, 1), self_normalize=True, atol=5e-4, args=(t,), rng=1
    )
    print(f"posterior mean for t = {t}, effective size {mean.ess:,.0f}: {mean}  exact {exact}")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
x = np.linspace(-7, -4.5, 200)
ax.plot(x, normal.pdf(x) / normal.cdf(-4.5), label="the normal tail, rescaled")
ax.plot(x, (-4.5 - mc.Exponential(1)).pdf(x), "--", label="the proposal")
ax.set(xlabel="x", ylabel="density")
ax.legend()

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "importance_sampling.png")
