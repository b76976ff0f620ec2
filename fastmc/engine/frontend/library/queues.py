"""`collections.deque`, as a list and the place of its first item."""

import collections
from collections.abc import Iterator
from typing import Any

from .registry import in_python


class Deque:
    """The evaluator reads this class as it does a user's."""

    def __init__(self, items: Any, maxlen: int | None) -> None:
        self._items: list[Any] = []
        self._first, self.maxlen = 0, maxlen
        self.extend(items)

    def __len__(self) -> int:
        return len(self._items) - self._first

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items[self._first :])

    def __getitem__(self, index: int) -> Any:
        if not -len(self) <= index < len(self):
            raise IndexError
        return self._items[index if index < 0 else self._first + index]

    def append(self, item: Any) -> None:
        self._items.append(item)
        if self.maxlen is not None and len(self) > self.maxlen:
            self._first += 1

    def extend(self, items: Any) -> None:
        for item in items:
            self.append(item)

    def popleft(self) -> Any:
        item = self[0]
        self._first += 1
        return item

    def pop(self) -> Any:
        item = self[-1]
        self._items.pop()
        return item


in_python(collections.deque, always=True)(lambda iterable=(), maxlen=None: Deque(iterable, maxlen))
