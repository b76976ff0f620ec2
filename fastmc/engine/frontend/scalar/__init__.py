"""The fallback: a whole function compiled by Numba, and called for one lane at a time."""
