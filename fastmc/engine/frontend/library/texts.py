"""Strings that may be any of too many to be symbols. Each is a list of its characters, in the arena."""

import operator
from collections.abc import Callable, Iterator
from typing import Any

from .registry import in_python


class Text:
    """The evaluator reads this class as it does a user's. Its characters never change."""

    stands_for = str

    def __init__(self, characters: list[str]) -> None:
        self._characters = characters

    def __len__(self) -> int:
        return len(self._characters)

    def __iter__(self) -> Iterator[str]:
        return iter(self._characters)

    def __getitem__(self, key: Any) -> Any:
        return Text(self._characters[key]) if isinstance(key, slice) else self._characters[operator.index(key)]

    def __add__(self, other: Any) -> Any:
        return joined(self, other)

    def __radd__(self, other: Any) -> Any:
        return joined(other, self)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, str) and len(self) == len(other) and self._has_at(other, 0)

    def __contains__(self, part: Any) -> bool:
        return self.find(part) >= 0

    def _has_at(self, part: Any, start: int) -> bool:
        if not isinstance(part, str):
            raise NotImplementedError
        if start < 0 or start + len(part) > len(self):
            return False
        return all(self._characters[start + k] == character for k, character in enumerate(part))

    def startswith(self, part: Any) -> bool:
        return self._has_at(part, 0)

    def endswith(self, part: Any) -> bool:
        return self._has_at(part, len(self) - len(part))

    def find(self, part: Any) -> int:
        return next((start for start in range(len(self) + 1) if self._has_at(part, start)), -1)

    def count(self, part: Any) -> int:
        total = start = 0
        while start <= len(self):
            is_there = self._has_at(part, start)
            total, start = total + is_there, start + (max(len(part), 1) if is_there else 1)
        return total


def _ordering(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda self, other: compare(self._characters, list(other)) if isinstance(other, str) else NotImplemented


for _compare in (operator.lt, operator.le, operator.gt, operator.ge):
    setattr(Text, f"__{_compare.__name__}__", _ordering(_compare))


@in_python()
def joined(first: Any, second: Any) -> Text:
    if not (isinstance(first, str) and isinstance(second, str)):
        raise TypeError
    characters: list[str] = []
    for part in (first, second):
        characters.extend(getattr(part, "_characters", part))
    return Text(characters)
