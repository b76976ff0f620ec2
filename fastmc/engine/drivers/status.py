"""How a driver reports the end of a path."""

# A path's status. Each method gives its own meanings to FAILED and the numbers above it.
RUNNING, STOPPED, FAILED = 0.0, 1.0, 2.0
STATUS, TIME = 0, 1  # rows of `ends`
