"""Lists and objects that live in the arena. Each is an address, so aliases and links mean what they do in Python."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...lanes import arena
from ...lanes.graph import WORD, Value
from . import arrays, helpers, integers, layouts, memory, numbers
from .arrays import Array, Size
from .containers import AnyInstance, AnyList, List, Ref, Varying
from .flow import UNBOUND, NeedsArena, Own, current
from .helpers import END, LENGTH, START
from .plan import HeapType, Slot


def load(address: Value, offset: int = 0) -> Value:
    return memory.arena_block().load(address + offset if offset else address)


def store(address: Value, offset: int, word: Value) -> None:
    memory.arena_block().store(address + offset if offset else address, word)


def read(slot: Slot, address: Value, offset: int = 0) -> Any:
    return layouts.value_from(slot, lambda k: load(address, offset + k))


def write(address: Value, offset: int, words: Sequence[Value]) -> None:
    for k, word in enumerate(words):
        store(address, offset + k, word)


def mask_here() -> Value:
    """Whether the path is here, with nothing in doubt, so that what it holds is no garbage."""
    flow, root = current(), memory.arena_block().scope
    mask = flow.here_since(root) & root.alive
    for scope in flow.scope.outwards():
        mask = mask & ~scope.doubt
    return mask


def run(helper: Callable[[], int], *operands: Any, allocates: bool = True, when: Value | None = None) -> Value:
    """What one of the `helpers` gives. A path whose arena is full is left to Python."""
    flow, block = current(), memory.arena_block()
    mask = mask_here() & (flow.yes if when is None else when)
    if helper not in flow.memo:
        flow.memo[helper] = flow.graph.parameter(helper(), WORD)
    words = [x if type(x) is Value else numbers.word(x) for x in operands]
    flow.scope.memory[block], result = arena.run_helper(block.latest(flow.scope), mask, flow.memo[helper], words)
    block.version += 1
    if allocates:
        flow.doubt((result == 0) & (flow.yes if when is None else when))
    return result


def type_for(cls: type, key: Hashable) -> HeapType:
    return current().plan.types.setdefault((cls, key), HeapType(cls)).root


@dataclass(frozen=True, eq=False)
class Items(Varying):
    """The contents of a list in the arena, at one moment."""

    owner: ListRef
    length: Size

    def _address(self, place: Size) -> Value:
        start, width = load(self.owner.address, START), self.owner.width
        return start + (numbers.word(place) * width if width != 1 else numbers.word(place))

    def reserve(self, size: Size) -> None:
        owner = self.owner
        is_full = integers.less(load(owner.address, END), self._address(size))
        run(helpers.make_room, owner.address, owner.width, size, when=is_full)

    def written(self, place: Size, x: Any) -> Items:
        words = layouts.words_for(self.owner.type.root.items, x)
        write(self._address(place), 0, words)
        return self

    def read(self, place: Size) -> Any:
        return read(self.owner.type.root.items, self._address(place))


class ListRef(Ref, AnyList):
    @classmethod
    def empty(cls) -> ListRef:
        address = run(helpers.allocate, helpers.LIST_HEADER, helpers.LIST_HEADER)
        return cls(address, type_for(list, current().site))

    @property
    def width(self) -> int:
        return max(layouts.width_of(self.type.root.items), 1)

    @property
    def contents(self) -> Items:
        return Items(self, layouts.count_in(load(self.address, LENGTH)))

    @contents.setter
    def contents(self, items: Any) -> None:
        """Its own `Items` with another length, or () to empty it."""
        store(self.address, LENGTH, numbers.word(items.length if isinstance(items, Items) else len(items)))

    def append_each(self, count: Size, item: Callable[[Size], Any], loops: bool = True) -> None:
        items = self.contents
        items.reserve(items.length + count)
        if loops:
            memory.for_each(count, lambda k: items.written(items.length + k, item(k)))
        else:
            for k in range(count):
                items.written(items.length + k, item(k))
        self.contents = replace(items, length=items.length + count)

    def extend_from(self, other: ListRef, first: Size, count: Size) -> None:
        layouts.unify(self.type, other.type)
        run(helpers.extend, self.address, self.width, other.address, first, count)

    def splice(self, place: Size, removed: Size, added: Size) -> None:
        run(helpers.splice, self.address, self.width, place, removed, added)

    def drop_first(self) -> None:
        store(self.address, START, load(self.address, START) + self.width)
        store(self.address, LENGTH, load(self.address, LENGTH) - 1)


class ObjectRef(Ref, AnyInstance):  # type: ignore[override]
    """Its fields follow the `header` words of its class, if that has any."""

    @classmethod
    def blank(cls, of: HeapType) -> ObjectRef:
        header = getattr(of.cls, "_header", 0)
        size = header + sum(map(layouts.width_of, of.fields.values()))
        made = cls(run(helpers.allocate, max(size, 1), header), of)
        for name in [name for name in of.fields if name in of.optional]:
            made.set_field(name, UNBOUND)
        return made

    def _offset(self, name: str) -> int:
        fields = self.type.root.fields
        earlier = list(fields.values())[: list(fields).index(name)]
        return getattr(self.cls, "_header", 0) + sum(map(layouts.width_of, earlier))

    def field(self, name: str) -> Any:
        if name not in self.type.root.fields:
            return UNBOUND
        return read(self.type.root.fields[name], self.address, self._offset(name))

    def set_field(self, name: str, value: Any) -> None:
        words = layouts.words_for(self.type.root.fields.setdefault(name, Slot()), value)
        write(self.address, self._offset(name), words)

    def may_lack(self, names: Any) -> None:
        """Note that a new object of its type may not have those fields."""
        kind = self.type.root
        if not kind.optional.issuperset(names):
            kind.optional.update(names)
            current().plan.version += 1


def require_arena_here(reason: str = "it copies a list that is in the arena") -> None:
    """What the present instruction makes must be in the arena."""
    if not current().makes_in_arena:
        needs = NeedsArena(reason)
        needs.sites.add(current().site)
        raise needs


Pick = Callable[[Sequence[Any], Size], Any]  # gives an item at an index that may vary


def append_all(target: ListRef, items: Sequence[Any], pick: Pick) -> None:
    """Many known items are copied from tables, in a loop."""
    kind = target.type.root.items
    is_long = len(items) > memory.SMALL and not any(isinstance(x, Own) for x in items)
    for item in [pick(items, numbers.number(target.address, int))] if is_long else items:
        layouts.cover(kind, item)
    if is_long:
        target.append_each(memory.length(len(items)), lambda k: pick(items, k))
    elif items:
        target.append_each(len(items), items.__getitem__, loops=False)


def new_list(items: tuple[Any, ...], pick: Pick) -> AnyList:
    if not current().makes_in_arena:
        return List(items)
    append_all(made := ListRef.empty(), items, pick)
    return made


def moved_to_arena(array: Array) -> Array:
    """A copy of a new array."""
    start = layouts.count_in(run(helpers.allocate, array.size, 0))
    made = Array(arrays.in_arena(array.storage.cls), array.shape, arrays.strides_for(array.shape), start)
    source = arrays.steady(array)
    arrays.over(array.shape, lambda *index: made.write(index, source.read(*index)))
    return made
