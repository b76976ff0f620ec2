"""A network as text."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .model import Model


def _shown(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, int | float | np.number) else str(value)


def lines(model: Model, initial: Mapping[str, Any], parameters: Mapping[str, Any], custom: bool) -> Iterator[str]:
    """Each reaction beside its law, which a `custom` function may give; then events, rules and named values."""
    after = lambda delay: "" if delay is None else f", after {model.text(delay)}"
    width = max((len(channel.label) for channel in model.channels), default=0)
    for j, channel in enumerate(model.channels):
        yield f"{channel.label:{width}}    {f'propensities(x)[{j}]' if custom else model.text(channel.law)}" + after(
            channel.delay
        )
    names = {"species": model.species, "parameter": model.parameter_names}
    for event in model.events:
        sets = ", ".join(f"{names[kind][i]} = {model.text(value)}" for kind, i, value in event.assignments)
        yield f"when {model.text(event.condition)}: {sets}{after(event.delay)}"
    for (kind, i), rule in model.rules.items():
        yield f"d{names[kind][i]}/dt = {model.text(rule)}"
    derived = {name: tree.value if tree.op == "table" else model.text(tree) for name, tree in model.derived.items()}
    for title, entries in (("initial", initial), ("parameters", parameters), ("derived", derived)):
        if entries:
            yield f"{title}: {', '.join(f'{name} = {_shown(value)}' for name, value in entries.items())}"
