"""A `defaultdict` from outside the function. Python adds each missing key that is read, and compiled code does not."""

from collections import defaultdict
from typing import Any

from ..values.flow import HasEffect, Own, current
from . import known


def _note(use: str, table: defaultdict[Any, Any]) -> None:
    """If an added key could show, the function is evaluated again, and the paths that add one are left to Python."""
    flow = current()
    flow.memo[use, id(table)] = True
    is_seen = ("gains keys", id(table)) in flow.memo and ("inspected", id(table)) in flow.memo
    if is_seen and (site := ("gains keys", id(table))) not in flow.plan.sites:
        flow.plan.sites.add(site)
        flow.plan.version += 1


def note_inspected(x: Any) -> None:
    """For anything but reading an item."""
    if isinstance(x, defaultdict):
        _note("inspected", x)


def for_missing_key(table: defaultdict[Any, Any]) -> Any:
    flow = current()
    if table.default_factory is None:
        flow.throw(KeyError)
    flow.doubt(("gains keys", id(table)) in flow.plan.sites)
    _note("gains keys", table)
    value = flow.call(table.default_factory)
    is_fresh_container = isinstance(value, Own) and table.default_factory in (list, dict, set)
    if not known.is_plain(value) and not (is_fresh_container and table):  # a change to the others' values is declined
        raise HasEffect("it fills a defaultdict that it did not make")
    return value
