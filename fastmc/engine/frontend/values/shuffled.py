"""The lists and arrays from outside a function that it shuffles. Each path has its own copy of those."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..reads.anatomy import Kind
from ..reads.inventory import Link
from .tape import Tape, Traced


class Shuffled:
    """Each goes by its place in the inventory. A copy takes its place wherever the function itself reads it."""

    def __init__(self, tape: Tape, places: Sequence[int]) -> None:
        self._tape, self._places, inventory = tape, places, tape.inventory
        self.copies: dict[int, Any] = {}  # by the id of the known object
        # A real call on any of these could see the order that it had before.
        self.holders = set(inventory.holding(places)) if places else set()

    def place_of(self, deck: object) -> int | None:
        found = self._tape.find(deck)
        inventory = self._tape.inventory
        is_input = isinstance(found, Traced) and found.place is not None and found.place < len(inventory.entries)
        return found.place if is_input else None

    def may_copy(self, deck: object) -> bool:
        """Whether only variables and attributes hold it, since the evaluator reads other holders as a whole."""
        place, entries = self.place_of(deck), self._tape.inventory.entries
        if place is None or place in self._places:
            return False
        is_it = lambda part: type(part) is Link and part == place
        has_views = entries[place].kind is Kind.ARRAY and any(_overlap(deck, entry.value) for entry in entries)
        as_item = any(any(map(is_it, (*entry.made_from, *entry.items))) for entry in entries[1:])
        return not has_views and not as_item


def _overlap(array: Any, other: Any) -> bool:
    return type(other) is np.ndarray and other is not array and np.may_share_memory(array, other)
