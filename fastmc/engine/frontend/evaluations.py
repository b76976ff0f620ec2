"""Remembering what the evaluator made of a model, or why it declined, so that a later run need only replay its tape."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ..recent import Recent
from .reads.inventory import Inventory
from .values.flow import Declined
from .values.tape import Recording, Traced

if TYPE_CHECKING:
    from .vectorising import Vectorised

_MOST_VARIANTS = 8  # for one key, as when an argument decides a branch
_kept = Recent(64)


class Evaluation(NamedTuple):
    """The parameters and the tables of the outcome may be `Traced`, with no value."""

    outcome: "Vectorised | Declined"
    recording: Recording

    def with_values(self, values: list[Any]) -> "Vectorised | Declined":
        if isinstance(self.outcome, Declined):
            return self.outcome
        now = lambda x: values[x.place] if isinstance(x, Traced) else x  # type: ignore[index]
        parameters = [(now(value), kind) for value, kind in self.outcome.parameters]
        return replace(self.outcome, parameters=parameters, tables=list(map(now, self.outcome.tables)))


def recall(inventory: Inventory, manner: Hashable, shape: tuple[int, ...] | None) -> "Vectorised | Declined | None":
    """What an evaluation would give now, if that is known. `manner` is all else that it depends on."""
    for evaluation in _kept.get((inventory.key, manner)) or ():
        fits = shape is None or isinstance(evaluation.outcome, Declined) or evaluation.outcome.shape == shape
        if fits and (values := evaluation.recording.replay(inventory)) is not None:
            return evaluation.with_values(values)
    return None


def keep(inventory: Inventory, manner: Hashable, evaluation: Evaluation) -> None:
    earlier = _kept.get((inventory.key, manner)) or ()
    _kept.put((inventory.key, manner), [evaluation, *earlier][:_MOST_VARIANTS])
