"""Models as people write them. The very same function goes to fastmc and to a plain Numba loop."""
