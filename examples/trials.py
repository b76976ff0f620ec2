"""Any random experiment as a plain function: Monty Hall, and coins drawn without replacement."""

import numpy as np

import fastmc as mc


def switching_wins(rng):
    car, pick = rng.integers(3), rng.integers(3)
    opened = rng.choice([door for door in range(3) if door != car and door != pick])
    return 3 - pick - opened == car


print(f"switching wins: {mc.simulate(switching_wins, 1e6, rng=1).mean()}  exact 0.666667")

COINS = np.repeat([25, 10, 5], 5)


def six_then_one(rng):
    """Whether the first six are 1 quarter, 2 dimes and 3 nickels, and whether the next is a nickel."""
    coins = rng.permutation(COINS)
    return np.sum(coins[:6] == 25) == 1 and np.sum(coins[:6] == 10) == 2, coins[6] == 5


seen, nickel = mc.simulate(six_then_one, 1e6, rng=1).values.T
print(f"a nickel next: {mc.estimate(nickel[seen])}  exact 0.222222")
