"""Streams, variates, and the `rng` that a model draws from."""
