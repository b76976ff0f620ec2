"""Random walks in one to three dimensions, gambler's ruin, and a start-up's fate."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import fastmc as mc

line = mc.random_walk(200, p=0.6, n_paths=1e5, rng=1)
print(f"mean after 200 steps with p = 0.6: {line.mean()[-1]}  exact 40")
print(f"variance: {mc.estimate((line.final - 40) ** 2)}  exact 192")
lattices = {dim: mc.random_walk(500, dim=dim, n_paths=5000, rng=1) for dim in (2, 3)}
for dim, walks in lattices.items():
    print(
        f"squared distance after 500 steps in {dim} dimensions: {mc.estimate((walks.final**2).sum(axis=1))}  exact 500"
    )

games = mc.random_walk(start=30, absorb=(0, 100), n_paths=1e5, rng=1)
print(f"ruin from 30 with a target of 100: {mc.estimate(games.final == 0)}  exact 0.7")
print(f"length of that game: {games.mean_stop_time()}  exact 2100")

# Worth 10M, it moves by 2M a month until 0 or 100M, and costs 0.21M a month. One step is 2M.
firms = mc.random_walk(p=0.6, start=5, absorb=(0, 50), n_paths=1e6, rng=1)
bankrupt, profit = firms.final == 0, 2 * firms.final - 10 - 0.21 * firms.stop_times
print(f"bankrupt: {mc.estimate(bankrupt)}  exact 0.1316872")
print(f"months: {firms.mean_stop_time()}  exact 192.07819")
print(f"profit if acquired, in millions: {mc.estimate(profit[~bankrupt])}  exact 44.342417")
print(f"loss if bankrupt, in millions: {mc.estimate(-profit[bankrupt])}  exact 15.249999")

figure = plt.figure(figsize=(14, 4.5), layout="constrained")
line.plot(figure.add_subplot(131))
lattices[2].plot_space(figure.add_subplot(132), paths=3)
lattices[3].plot_space(figure.add_subplot(133, projection="3d"), paths=3)

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "random_walks.png")
