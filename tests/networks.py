"""Networks that several test files use."""

import fastmc as mc
from fastmc import Reaction as R

DECAY = mc.ReactionNetwork([R("X -> ∅", rate="k")], {"X": 1000}, {"k": 0.5})
SIR = mc.ReactionNetwork(
    [R("-> S", propensity="mu * N"), R("S + I -> 2I", propensity="beta * S * I / N"), R("I -> R", rate="gamma")]
    + [R(f"{name} -> 0", rate="mu") for name in "SIR"],
    initial={"S": 198, "I": 2, "R": 0},
    parameters={"mu": 1e-4, "beta": 0.25, "gamma": 0.05, "N": "S + I + R"},
)
ENZYME = mc.ReactionNetwork(
    [R("S + E <-> C", rate=(0.002, 0.1)), R("C → P + E", rate=0.75)], {"S": 200, "E": 300, "C": 100, "P": 50}
)
FOXES = mc.ReactionNetwork(
    [R("R -> 2 R", rate=1), R("R + F -> 2 F", rate=0.005), R("F ->", rate=0.6)], {"R": 100, "F": 50}
)


def inflow(law, events=None, **parameters):
    return mc.ReactionNetwork([R("-> X", propensity=law)], {"X": 0}, parameters, events)
