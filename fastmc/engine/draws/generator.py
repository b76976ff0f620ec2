"""The `rng` that a step hands to a user's function."""

from typing import NamedTuple

import numpy as np

from ...plain_draws.generator import limit_for
from ..lanes.graph import Value
from .variates import Draws


class Generator(NamedTuple):
    """The streams that the function advances, and the address of a `budget` for its draws."""

    draws: Draws
    budget_at: Value


def budget(max_draws: int, gives_up: bool) -> np.ndarray:
    """Two words: the count of a stream at which a call fails, and what that becomes after one has failed.

    If the run `gives_up`, it becomes 0, so that the calls which follow end at once.
    """
    limit = limit_for(min(max_draws, 2**62))
    return np.array([limit, 0 if gives_up else limit], np.int64)
