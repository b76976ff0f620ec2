"""Loading the models. Those of a library that is slow to import wait until a user has imported it."""

import importlib
import sys
from typing import Any

from .registry import MODELS, Model

_ALWAYS = "algorithms copying draws linalg mappings numpy_functions objects operators python_functions".split()
_ALWAYS += ["queues", "reductions", "shapes", "statistics_functions"]
_WAITING = {
    "scipy.special": "scipy_special",
    "scipy.linalg": "scipy_linalg",
    "scipy.stats": "scipy_stats scipy_tests",
    "scipy.interpolate": "interpolators",
}

for _module in _ALWAYS:
    importlib.import_module(f"{__package__}.{_module}")


def load_for(function: Any) -> Model | None:
    """The model of a function that has none so far, if a library imported since then gives it one."""
    for library, module in list(_WAITING.items()):
        if library in sys.modules:
            for name in module.split():
                importlib.import_module(f"{__package__}.{name}")
            _WAITING.pop(library, None)
    return MODELS.get(id(function))
