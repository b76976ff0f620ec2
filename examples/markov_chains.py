"""Markov chains: simulated shares beside exact laws."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import fastmc as mc

weather = mc.MarkovChain([[0, 0.5, 0.5], [0.25, 0.5, 0.25], [0.25, 0.25, 0.5]], ["sunny", "cloudy", "rainy"])
mild = mc.MarkovChain([[0.7, 0.3], [0.6, 0.4]], ["sunny", "cloudy"])
four = mc.MarkovChain([[0.25, 0.25, 0, 0.5], [0, 1, 0, 0], [0.5, 0, 0.5, 0], [0.25, 0.25, 0.25, 0.25]], [1, 2, 3, 4])
shop = mc.MarkovChain(
    [[0.6, 0.3, 0.1, 0], [0.2, 0.5, 0.2, 0.1], [0, 0.1, 0.6, 0.3], [0, 0, 0, 1]],
    ["browsing", "cart", "checkout", "purchased"],
)
questions = [
    (weather, "cloudy", 2, "sunny"),
    (weather, "sunny", 4, "rainy"),
    (mild, "sunny", 3, "sunny"),
    (mild, "cloudy", 3, "sunny"),
    (mild, [0.2, 0.8], 1, "cloudy"),
    (mild, [0.2, 0.8], 2, "cloudy"),
    (four, 3, 2, 2),
    (four, 1, 3, 3),
    (shop, "browsing", 6, "purchased"),
]
for chain, start, steps, state in questions:
    share = chain.simulate(steps, start=start, n_paths=1e6, store=False, rng=1).shares(state)[-1]
    exact = chain.distribution(steps, start)[chain.states.index(state)]
    print(f"{state}, {steps} step(s) after {start}: {share}  exact {exact:.7g}")

days = weather.simulate(12, start="sunny", n_paths=1e5, rng=1)
print(f"sunny in the long run: {days.shares('sunny')[-1]}  exact {weather.stationary()[0]:.7g}")

# Metropolis-Hastings makes any weights stationary, even with a lopsided proposal.
sampler = mc.MarkovChain.metropolis([1, 4, 3], [[0.1, 0.8, 0.1], [0.3, 0.2, 0.5], [0.6, 0.3, 0.1]])
print(f"the state of weight 4 in 8: {sampler.simulate(50, start=0, n_paths=1e5, rng=1).shares(1)[-1]}  exact 0.5")

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
weather.plot(left)
days.plot(right)

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "markov_chains.png")
