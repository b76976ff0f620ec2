"""What one evaluation of a function learns for the next: what must live in the arena, and what each place there holds.

The evaluator first keeps every list, dict and object apart, by its identity. If one must be told from others at run
time, the *site* that made it is noted, and the function is evaluated again. It is also evaluated again until no slot of
the arena has been seen to hold anything new, since code that was written before then has the wrong layout.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

Site = Hashable  # an instruction, with those of the calls that led to it


@dataclass(eq=False)
class Slot:
    """The sorts of value that one place may hold. If there are several, a tag before the value says which it is."""

    sorts: dict[Hashable, Any] = field(default_factory=dict)  # see `layouts`


@dataclass(eq=False)
class HeapType:
    """Objects of one class that may meet in a variable or a slot, and so have one layout."""

    cls: type
    fields: dict[str, Slot] = field(default_factory=dict)
    items: Slot = field(default_factory=Slot)  # of a list, or the entries of a dict or a set
    optional: set[str] = field(default_factory=set)  # the fields that a new object may lack, and other marks
    merged_into: HeapType | None = None

    @property
    def root(self) -> HeapType:
        return self if self.merged_into is None else self.merged_into.root


class Plan:
    def __init__(self, may_use_arena: bool) -> None:
        self.may_use_arena, self.uses_arena = may_use_arena, False
        self.sites: set[Site] = set()
        self.joins: set[Site] = set()  # where strings that vary have been added
        self.types: dict[Hashable, HeapType] = {}
        self.procedures: dict[Hashable, tuple[Slot, Slot]] = {}  # what each recursive function takes and gives
        self.globals: list[tuple[int, str]] = []  # those that it assigns to, by the id of their namespace
        self.constants: list[Any] = []  # the known objects that have a code, which is their place here
        self.codes: dict[Hashable, int] = {}
        self.results: dict[int | None, Any] = {}  # the objects that real calls have made, by their places on the tape
        self.loops: dict[Site, dict[Hashable, list[Any]]] = {}  # what each loop has been seen to make of its variables
        self.version = 0  # counts the changes to layouts
        self.steps = 0.0  # of all evaluations so far

    def code_of(self, key: Hashable, value: Any) -> int:
        if key not in self.codes:
            self.codes[key] = len(self.constants)
            self.constants.append(value)
        return self.codes[key]
