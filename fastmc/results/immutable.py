"""Results and models cannot be changed once they are made."""

from typing import Any

import numpy as np


def frozen(value: Any) -> Any:
    """A plain number, or a read-only copy of an array."""
    array = np.array(value)
    array.flags.writeable = False
    return array if array.ndim else array.item()


class Immutable:
    """An object whose attributes are set once, by `_set`."""

    def _set(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} objects cannot be changed")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._set(**state)
