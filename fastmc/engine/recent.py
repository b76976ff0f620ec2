"""A bounded store of the things most recently used, for any number of threads."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

from .forking import brief_lock


class Recent:
    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable) -> Any:
        with brief_lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def put(self, key: Hashable, value: Any) -> None:
        with brief_lock:
            self._entries[key] = value
            if len(self._entries) > self._size:
                self._entries.popitem(last=False)

    def items(self) -> list[tuple[Hashable, Any]]:
        with brief_lock:
            return list(self._entries.items())

    def pop(self, key: Hashable) -> Any:
        with brief_lock:
            return self._entries.pop(key, None)
