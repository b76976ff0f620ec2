"""How a path has ended, for the drivers and their twins alike."""

from enum import Enum

STATUS, TIME = 0, 1  # the first rows of a kernel's `ends`, which has a column for each path


class Status(float, Enum):
    """It is kept among a path's floats, and a kernel takes its `value`. All from FAILED on are failures."""

    RUNNING = 0
    FINISHED = 0.5  # it reached its last time
    STOPPED = 1
    FAILED = 2  # a value is not finite, or the method has only one way to fail
    UNSOLVED = 3  # an implicit step
    BAD_EVENT = 4
    OUT_OF_EVENTS = 5
    TOO_MANY = 6  # molecules
    BAD_DELAY = 7
    BAD_FLOW = 8
    QUEUE_FULL = 9
    BAD_RATE = 10
    TOO_MANY_JUMPS = 11
    BAD_JUMP = 12  # to which the place of the jump is added
