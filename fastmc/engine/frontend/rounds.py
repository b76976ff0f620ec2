"""Deciding whether trials should run in rounds, from the lengths of a few."""

import inspect
from collections.abc import Callable
from dataclasses import replace

from ..draws import streams
from ..lanes.nesting import interleaved
from ..lanes.pausing import Pausing, pausing
from ..lanes.routine import Routine
from ..lanes.unmasking import unmasked
from ..recent import Recent
from . import checking
from .calling import Compiled
from .vectorising import Vectorised

_TRIALS, _GROUP = 256, 4
_STILL_WASTED = 0.15  # of the turns, by lanes that end within a round
_helps = Recent(256)  # by the identity of the code, so all its arguments share the first one's answer


def _saves_turns(compiled: Vectorised, form: Pausing) -> bool:
    draws_in_a_turn = sum(detail is inspect.unwrap(streams.advance) for *_, detail in form.body)
    if not draws_in_a_turn:
        return False
    turns = checking.draws_of_trials(compiled, _TRIALS) / draws_in_a_turn
    waited = turns.reshape(-1, _GROUP).max(axis=1).mean()
    return bool(waited - (1 + _STILL_WASTED) * turns.mean() > form.least_turns / 2)


def _after(rewritten: Callable[[Routine], Routine | None], compiled: Vectorised) -> Vectorised:
    """The code after a pass that keeps its inputs and results, if that applies."""
    if (routine := rewritten(compiled.routine)) is None:
        return compiled
    return replace(compiled.with_routine(routine), shape=compiled.shape)


def without_masks(compiled: Compiled) -> Compiled:
    return _after(unmasked, compiled) if isinstance(compiled, Vectorised) else compiled


def with_pauses(compiled: Compiled) -> tuple[Vectorised, Pausing] | None:
    """A trial's code in a form that pauses, if lanes would otherwise wait for longer than the pauses take."""
    if not isinstance(compiled, Vectorised) or compiled.deposits:
        return None
    nested = _after(unmasked, _after(interleaved, compiled))
    if (form := pausing(nested.routine, [value for value, _ in nested.parameters])) is None:
        return None
    if (helps := _helps.get(compiled.identity)) is None:
        _helps.put(compiled.identity, helps := _saves_turns(compiled, form))
    return (nested.with_routine(form.routine), form) if helps else None
