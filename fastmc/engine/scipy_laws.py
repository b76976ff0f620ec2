"""Telling which of SciPy's families a law belongs to."""

from typing import Any


def standard_name(family: Any) -> str:
    """Its name in `scipy.stats`, or "". This goes by its type, as its own `name` is a label that anyone may set."""
    from scipy import stats

    name = type(family).__name__.removesuffix("_gen")
    standard: Any = getattr(stats, name, None)
    return name if type(family) is type(standard) and (family.a, family.b) == (standard.a, standard.b) else ""
