"""Snakes and Ladders: the length of a game, simulated and exact."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import fastmc as mc

for rules in ({"overshoot": "win"}, {"overshoot": "bounce"}, {"start": 1}, {"overshoot": "stay"}):
    board = mc.SnakesAndLadders(**rules)
    games = board.play(1e6, rng=1)
    print(f"mean rolls with {rules}: {games.mean()}  exact {board.chain().hitting_time(100, board.start):.6f}")

law = board.chain().hitting_distribution(100, start=0, n_steps=1000)
print(f"exactly 30 rolls: {mc.estimate(games.values == 30)}  exact {law[30]:.7f}")
print(f"at most 30 rolls: {mc.estimate(games.values <= 30)}  exact {law[:31].sum():.7f}")

plt.style.use("tableau-colorblind10")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
board.plot(left)
games.plot(right, density=lambda rolls: law[rolls]).set_xlim(0, 150)

for folder in map(Path, sys.argv[1:]):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "snakes_and_ladders.png")
