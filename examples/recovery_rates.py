"""The posterior of exponential recovery rates, for one group and for two."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fastmc as mc

first, second = np.array([5, 8, 12, 7, 9, 10, 3, 6, 8, 11]), np.array([10, 14, 7, 11, 13, 8, 15, 9, 10, 16])


def one_group(rate, days):
    return mc.logpdf.gamma(rate, 2, 1) + np.sum(mc.logpdf.exponential(days, rate))


def two_groups(rates, a, b):
    return one_group(rates[0], a) + one_group(rates[1], b)


independent = mc.metropolis(one_group, 0.2, 20_000, proposal=mc.Exponential(5), args=(first,), rng=1)
print(f"first rate, by an independence sampler: {independent.mean()}  exact 0.15")

chains = mc.metropolis(two_groups, [1, 1], 20_000, args=(first, second), names=["first", "second"], rng=1)
print(f"first rate: {chains['first'].mean()}  exact 0.15")
print(f"second rate: {chains['second'].mean()}  exact 0.1052632")
print(chains.summary())
print(f"The first is exactly Gamma(12, 80), with the interval {mc.Gamma(12, 80).ppf([0.025, 0.975]).round(4)}")

plt.style.use("tableau-colorblind10")
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, name, law in zip(axes, chains.names, (mc.Gamma(12, 80), mc.Gamma(12, 114)), strict=True):
    mc.histogram(chains[name].draws.ravel(), ax, density=law).set_xlabel(f"{name} rate, per day")

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "recovery_rates.png")
