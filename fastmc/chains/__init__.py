"""Markov chains, walks and games."""
