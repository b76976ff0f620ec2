"""Branches and loops, on the states of a `Flow`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from ...lanes import costs
from ...lanes.graph import WORD, Value, when
from . import forms, integers, memory, numbers, symbols
from .arrays import Size
from .containers import Choice, Ref
from .flow import UNBOUND, Box, CallsItself, Dead, Declined, Frame, NeedsArena, Path, State, TooLong, current
from .forms import Form, Leaves, Moment, Sample, View

_WORTH_A_BRANCH = 40  # instructions that are skipped, and not just masked, when no lane needs them
_MOST_PASSES, _FEW = 12, 4
_UNROLLED_COST = 1200
_MOST_UNROLLED = 1024  # turns of a loop that cannot stay one
_RESULT = Frame(), "result"


def _meeting_point(paths: Sequence[Path]) -> tuple[Path, Path]:
    """The last common ancestor of the paths, and the path of their union. Lanes that have failed may count as in it."""
    scope, weight = current().scope, sum(path.weight for path in paths)
    common = next(path for path in reversed(paths[0].line) if all(other.under(path) for other in paths))
    union = None
    for ancestor in reversed(common.line):
        if weight + sum(path.weight for path in scope.dead if path.under(ancestor)) == ancestor.weight:
            union = ancestor
    if union is not None:
        scope.dead = [path for path in scope.dead if not path.under(union)]
        return common, union
    condition = current().no
    for path in paths:
        condition = condition | path.since(common)
    return common, Path(common, condition, weight)  # type: ignore[arg-type]


def _own_cost(leaves: Sequence[Value], others: Sequence[Value], first: int) -> int:
    """Of the nodes from `first` on that `leaves` need, and `others` do not."""
    nodes = current().graph.nodes

    def needed(roots: Sequence[Value]) -> set[int]:
        found, pending = set(), [value.index for value in roots]
        while pending:
            if (index := pending.pop()) >= first and index not in found and nodes[index].op != "loop":
                found.add(index)
                pending += nodes[index].operands
        return found

    return costs.cost(nodes, needed(leaves) - needed([*others, current().scope.doubt]))


def _select(condition: Value, then: list[Value], otherwise: list[Value], first: int) -> list[Value]:
    selected = forms.select_each(condition, then, otherwise)
    own = _own_cost(then, [*otherwise, condition], first), _own_cost(otherwise, [*then, condition], first)
    if max(own) < _WORTH_A_BRANCH:
        return selected
    if own[1] > own[0]:
        condition, then, otherwise = ~condition, otherwise, then
    differing = [k for k, (a, b) in enumerate(zip(then, otherwise, strict=True)) if a.index != b.index]
    results = when(condition, [then[k] for k in differing], [otherwise[k] for k in differing], rare=False)
    for k, result in zip(differing, results, strict=True):
        selected[k] = integers.within(result, *integers.bounds(selected[k])) if result.kind == WORD else result
    return selected


def _live(key: Any) -> bool:
    return isinstance(key, Box) or key[0].active


def _taken_apart(found: dict[Any, Form], view: View) -> list[Value]:
    leaves = Leaves(view)
    with current().visiting(view.state):
        for key, form in found.items():
            if view.state.has(key):
                form.take(view.state.get(key), leaves)
            else:
                leaves.values += forms.blank(form.kinds)
    return leaves.flush()


def _rebuild(found: dict[Any, Form], leaves: Sequence[Value]) -> None:
    """Set those slots of the present state."""
    source = iter(leaves)
    current().state.slots.update({key: form.build(source) for key, form in found.items()})


def join(states: Sequence[State]) -> None:
    """Go on with the lanes of all those states. Raises `Dead` if there are none."""
    flow = current()
    if not states:
        raise Dead
    common, path = _meeting_point([state.path for state in states])
    slots = {key: value for state in states for key, value in state.slots.items() if _live(key)}
    flow.state = State(path, slots, frozenset().union(*[state.past for state in states]))
    if len(states) == 1:
        return
    views, found = [View(state) for state in states], {}
    for key, value in slots.items():
        if any(state.get(key) is not value and state.has(key) for state in states):
            found[key] = forms.contents_form(key, [Sample(v.state.get(key), v) for v in views if v.state.has(key)])
    *earlier, leaves = [_taken_apart(found, view) for view in views]
    first = min(state.path.line[len(common.line)].first_node for state in states)
    for state, theirs in reversed(list(zip(states, earlier, strict=False))):
        leaves = _select(state.path.since(common), theirs, leaves, first)
    _rebuild(found, leaves)


def split(conditions: Sequence[Value]) -> list[State | None]:
    """A state for each condition, of which exactly one holds in each lane. It is None if none can."""
    flow = current()
    states: list[State | None] = []
    possible = [k for k, condition in enumerate(conditions) if flow.graph.known(condition.index) is not False]
    for k, condition in enumerate(conditions):
        if k not in possible:
            states.append(None)
        elif k == possible[-1]:
            states.append(flow.state)
        else:
            taken, flow.state = flow.fork(condition)
            states.append(taken)
    return states


def choose(cases: Sequence[tuple[Value, Callable[[], Any]]]) -> Any:
    """In each lane, the result of the one case whose condition holds."""
    flow, ends = current(), []
    for state, (_, compute) in zip(split([condition for condition, _ in cases]), cases, strict=True):
        if state is not None:
            flow.state = state
            with suppress(Dead):
                result = compute()
                flow.state.slots[_RESULT] = result
                ends.append(flow.state)
    join(ends)
    return flow.state.slots.pop(_RESULT)


def either(condition: Value, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    return choose([(condition, then), (~condition, otherwise)])


def distribute(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, once for each option of the arguments that are choices."""
    for k, arg in enumerate(args):
        if isinstance(arg, Choice):
            case = lambda x, k=k: lambda: distribute(function, *args[:k], x, *args[k + 1 :])
            return choose([(flag, case(option)) for flag, option in arg.options])
    return function(*args)


def distribute_sorts(function: Callable[[Any], Any], value: Any) -> Any:
    """`function(value)`, once for each sort of thing that the value may be. A symbol is one sort."""
    if type(value) is not Choice:
        return function(value)
    return choose([(flag, lambda option=option: function(option)) for flag, option in value.options])  # type: ignore[misc]


def bound(value: Any) -> Any:
    """The value of a name, in the lanes where it has one."""
    flow = current()
    flow.doubt(value is UNBOUND)
    if type(value) is not Choice or all(option is not UNBOUND for _, option in value.options):
        return value
    flow.doubt(next(flag for flag, option in value.options if option is UNBOUND))
    options = tuple(option for option in value.options if option[1] is not UNBOUND)
    return Choice(options) if len(options) > 1 else options[0][1]


class _Pass:
    """One evaluation of a loop's body, in which the slots in `found` vary from turn to turn."""

    def __init__(self, found: dict[Any, Form], entry: View, count: Size | None, body: Callable[[Any], None]) -> None:
        flow = current()
        initial = _taken_apart(found, entry)
        self.found, self.since, self.counted = found, entry.since, count is not None
        self.outside, flow.parked = flow.parked, {}
        self.turn = turn = memory.Turn(of_entries=False)
        self.going = turn.loop.carry(flow.yes)
        self.carried = [turn.loop.carry(value) for value in initial]
        _rebuild(found, self.carried)
        self.top = flow.state.copy()
        k, self.in_range = (None, flow.yes) if count is None else turn.count(count)
        self.wanted = flow.wanted()
        self.end: View | None = None
        with suppress(Dead):
            body(k)
            self.end = View(flow.state, self.since)
        self.exits, flow.parked = flow.parked, self.outside

    def changed(self, state: State, before: State) -> list[Any]:
        """The slots from outside the loop that differ between `before` and the state."""
        keys = [key for key in {**before.slots, **state.slots} if _live(key)]
        keys = [key for key in keys if not (isinstance(key, Box) and forms.is_stale(key, self.since))]
        return [key for key in keys if state.get(key) is not before.get(key)]

    def _export(self, states: list[State]) -> tuple[Value, dict[Any, Form], list[Value]]:
        """Carry out what the lanes that leave by one exit hold: whether they did, the forms, and the leaves."""
        flow, loop = current(), self.turn.loop
        dead = list(flow.scope.dead)
        join(states)
        flow.scope.dead = dead
        view = View(flow.state, self.since)
        flow.scope = self.turn.outer  # the blocks of the forms must outlive the loop
        keys = self.changed(view.state, self.turn.before)
        found = {key: forms.contents_form(key, [Sample(view.state.get(key), view)]) for key in keys}
        flow.scope = self.turn.scope
        values = [flow.taken, *_taken_apart(found, view)]
        carried = [loop.carry(start) for start in forms.blank("".join(value.kind for value in values))]
        for each, value in zip(carried, values, strict=True):
            loop.follow(each, value)
        return carried[0], found, carried[1:]

    def close(self) -> None:
        flow, loop = current(), self.turn.loop
        exports = {label: self._export(states) for label, states in self.exits.items()}
        if self.end is not None:
            for at_top, value in zip(self.carried, _taken_apart(self.found, self.end), strict=True):
                loop.follow(at_top, value)
        condition = self.in_range
        if exports or self.end is None:
            loop.follow(
                self.going, flow.no if self.end is None else self.end.state.path.since(self.end.state.path.line[0])
            )
            condition = self.going & self.in_range
        results = self.turn.close(condition, self.wanted)
        ways: list[tuple[Hashable, Value, dict[Any, Form], list[Value]]] = [
            (label, results[left.index], found, carried) for label, (left, found, carried) in exports.items()
        ]
        if self.counted:
            ways.append((None, flow.yes, self.found, self.carried))
        if not ways:
            flow.fail()
        for (label, _, found, carried), state in zip(ways, split([way[1] for way in ways]), strict=True):
            assert state is not None
            flow.state = state
            _rebuild(found, [results[value.index] for value in carried])
            if label is not None:
                flow.park(label, flow.state)
        if not self.counted:
            raise Dead


def _hinted_slots(state: State) -> Iterator[tuple[Any, Hashable]]:
    """The variables and the generator, with names that they also have the next time that this loop is evaluated."""
    flow = current()
    if flow.rng is not None:
        yield flow.rng, "rng"
    yield from ((key, (key[0].site, key[1])) for key in state.slots if isinstance(key, tuple) and key[0].active)


def _is_portable(value: Any) -> bool:
    """Whether its form has nothing to do with the evaluation that it came from."""
    if isinstance(value, dict | tuple):
        return all(map(_is_portable, value.values() if isinstance(value, dict) else value))
    return numbers.is_scalar(value) or isinstance(value, symbols.Symbol | Ref | str) or value is None


def _as_hint(value: Any) -> Any:
    """A value of the same types that is not the same as any other."""
    if isinstance(value, dict):
        return {name: _as_hint(part) for name, part in value.items()}
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_hint, value))
    if numbers.is_scalar(value):
        return numbers.Number(Value(current().graph, -1, numbers.kind_of(value)), numbers.types_of(value))
    return value


def loop(body: Callable[[Any], None], count: Size | None = None) -> None:
    """A loop that stays a loop: `count` turns of `body(k)`, or with no count until every lane has left.

    A state that the body parks is one that leaves the loop. The body is evaluated again and again, until the forms of
    what it changes cover what it makes of them. What it made of them last time is tried first, or the work would
    grow exponentially with the depth of a nest.
    """
    flow = current()
    restore, since = flow.checkpoint(), Moment.now()
    entry = View(flow.state.copy(), since)
    samples: dict[Any, list[Sample]] = {}
    found: dict[Any, Form] = {}
    hints = flow.plan.loops.setdefault(flow.site, {})
    for key, name in _hinted_slots(entry.state):
        if name in hints and _is_portable(entry.state.get(key)):
            samples[key] = [Sample(value, entry) for value in (entry.state.get(key), *hints[name])]
            found[key] = forms.contents_form(key, samples[key])
    for _ in range(_MOST_PASSES):
        assumed, began = len(flow.assumed), Moment.now()
        attempt = _Pass(found, entry, count, body)
        if attempt.end is not None:
            for key in dict.fromkeys([*samples, *attempt.changed(attempt.end.state, attempt.top)]):
                first = [Sample(entry.state.get(key), entry)]
                samples.setdefault(key, first).append(Sample(attempt.end.state.get(key), attempt.end))
        flow.scope = attempt.turn.outer
        following = {key: forms.contents_form(key, each) for key, each in samples.items()}
        flow.scope = attempt.turn.scope
        misled = any(storage.written and not forms.is_stale(storage, began) for storage in flow.assumed[assumed:])
        signatures = [{key: form.signature for key, form in each.items()} for each in (found, following)]
        if signatures[0] == signatures[1] and not misled:
            for key, name in _hinted_slots(entry.state):
                if key in samples and all(_is_portable(value) for value, _ in samples[key]):
                    hints[name] = [_as_hint(value) for value, _ in samples[key][-1:]]
            return attempt.close()
        restore()
        found = following
    values = [x for each in samples.values() for value, _ in each for _, x in symbols.options_of(value)]
    raise NeedsArena("a variable holds a new sort of thing in each turn of a loop", *values)


def _unroll(count: int, body: Callable[[Any], None], start: int = 0) -> None:
    with memory.copies(count):
        for k in range(start, count):
            body(k)


@contextmanager
def unrolling() -> Iterator[None]:
    """Write out the loops in this block if that can be done, as the length of what they make must be known."""
    flow = current()
    before, flow.unrolls = flow.unrolls, True
    try:
        yield
    finally:
        flow.unrolls = before


def repeat(count: Size, body: Callable[[Any], None], alike: bool = True) -> None:
    """`body(k)` for each k below `count`. The turns are written out if they are few, or cannot be a loop.

    Unless the turns are `alike`, as when each takes a different function, more of them are written out.
    """
    flow = current()
    if type(count) is numbers.Number or callable(count):
        return loop(body, count)
    restore = flow.checkpoint()
    is_few = count <= 1 if type(count) is int else False
    is_users = flow.frames[-1].is_users and flow.plan.may_use_arena
    is_wanted = flow.unrolls and flow.unrolled == 1 or not alike and (not is_users or count <= _FEW)
    if is_few or is_wanted and count <= 4 * memory.SMALL:
        return _unroll(count, body)
    if (memory.is_short(count) or not alike) and count * flow.unrolled <= memory.SMALL:
        before = len(flow.graph.nodes)
        with memory.copies(count):
            body(0)
        if costs.bulk(flow.graph.nodes, before) * count * flow.unrolled <= _UNROLLED_COST * (1 if alike else 2):
            return _unroll(count, body, 1)
        restore()
    try:
        loop(body, count)
    except Declined as declined:
        needs_arena = isinstance(declined, NeedsArena) and flow.plan.may_use_arena
        most = (0 if flow.plan.uses_arena else memory.SMALL) if needs_arena else _MOST_UNROLLED
        if isinstance(declined, TooLong | CallsItself) or count * flow.unrolled > most and count > _FEW:
            raise
        restore()
        _unroll(count, body)
    return None
