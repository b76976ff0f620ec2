"""`collections.deque`, as a list, whose first item can be taken at no cost in the arena."""

import collections
import operator
from collections.abc import Callable, Iterator
from typing import Any

from .registry import in_python


class Deque:
    """The evaluator reads this class as it does a user's."""

    stands_for = collections.deque

    def __init__(self, items: Any, maxlen: int | None) -> None:
        self._items: list[Any] = []
        self.maxlen = maxlen
        self.extend(items)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __contains__(self, item: Any) -> bool:
        return item in self._items

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, collections.deque) and self._items == list(other)

    def __getitem__(self, index: int) -> Any:
        return self._items[operator.index(index)]

    def __setitem__(self, index: int, item: Any) -> None:
        self._items[operator.index(index)] = item

    def __delitem__(self, index: int) -> None:
        self._items.pop(index)

    def append(self, item: Any) -> None:
        self._items.append(item)
        if self.maxlen is not None and len(self._items) > self.maxlen:
            self._items.pop(0)

    def appendleft(self, item: Any) -> None:
        self._items.insert(0, item)
        if self.maxlen is not None and len(self._items) > self.maxlen:
            self._items.pop()

    def extend(self, items: Any) -> None:
        for item in list(items) if items is self else items:
            self.append(item)

    def extendleft(self, items: Any) -> None:
        for item in list(items) if items is self else items:
            self.appendleft(item)

    def insert(self, index: int, item: Any) -> None:
        if len(self._items) == self.maxlen:
            raise IndexError
        self._items.insert(index, item)

    def popleft(self) -> Any:
        return self._items.pop(0)

    def pop(self) -> Any:
        return self._items.pop()

    def rotate(self, n: int = 1) -> None:
        for _ in range(-n % max(len(self._items), 1)):
            self._items.append(self._items.pop(0))

    def copy(self) -> "Deque":
        return Deque(self._items, self.maxlen)


def _forwarded(name: str) -> Callable[..., Any]:
    return lambda self, *args: getattr(self._items, name)(*args)


for _name in ("clear", "count", "index", "remove", "reverse"):
    setattr(Deque, _name, _forwarded(_name))
in_python(collections.deque, always=True)(lambda iterable=(), maxlen=None: Deque(iterable, maxlen))
