"""The stochastic and deterministic solvers of a network."""
