"""Expectations, integrals and user-written trials."""
