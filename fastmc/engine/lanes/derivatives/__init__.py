"""Reverse-mode differentiation of a routine."""
