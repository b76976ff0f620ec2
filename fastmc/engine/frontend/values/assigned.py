"""The globals that a trial assigns to. Each is a variable of the path's own, which it must set before it reads."""

from typing import Any

from .containers import Cell
from .flow import UNBOUND, Declined, Frame, HasEffect, current

Names = dict[str, Any]


def make_cells() -> None:
    """At the start of an evaluation."""
    flow, holder = current(), Frame()
    for key in flow.plan.globals:
        flow.globals[key] = flow.state.slots[holder, key] = Cell(UNBOUND)
    flow.may_call_users &= not flow.globals  # a real call would not see them


def is_assigned(names: Names, name: str) -> bool:
    return (id(names), name) in current().plan.globals


def _cell(names: Names, name: str) -> Cell:
    if (cell := current().globals.get((id(names), name))) is None:
        raise HasEffect("it assigns to a global that a recursive function uses")
    return cell


def cell_to_set(names: Names, name: str) -> Cell:
    flow = current()
    if flow.rng is None or id(names) not in flow.tape.inventory.places:
        raise HasEffect("it assigns to a global")
    if not is_assigned(names, name):
        flow.plan.globals.append((id(names), name))
        flow.plan.version += 1
        raise Declined("it assigns to a global")  # the plan has changed, so the function is evaluated again
    return _cell(names, name)


def value_of(names: Names, name: str) -> Any:
    """It may be unbound in some lanes."""
    if (value := _cell(names, name).contents) is UNBOUND:
        raise HasEffect("it assigns to a global that it has read before")
    return value
