"""The one record of all that a function can read: its code, its globals, its `args`, and whatever those hold.

It errs on the side of too much. The one exception is an object that code only reads plain attributes from, as in
`settings.rate`: the inventory then has those attributes alone, so that the object may hold other things too.
"""

import hashlib
import importlib.util
import marshal
import sys
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ...forking import cached_property
from ..per_path import PerPath
from . import origins, sources
from .anatomy import (
    ATOMS,
    CACHED,
    MISSING,
    NUMBERS,
    PYTHONS_ATOMS,
    Anatomy,
    Kind,
    anatomy_of,
    has_only_a_dict,
    plain_attribute,
)
from .references import Chain, Import, assigned_globals, references

_MOST_FREE, _MOST_FREE_IN_ONE = 4096, 512  # numbers in `args` that may change without a new evaluation
_READS_ALL_GLOBALS = frozenset(["globals", "eval", "exec"])
_FINDS_MODULES = frozenset(["modules", "import_module", "__import__"])  # by names that are among its strings
_DRAWING_METHODS = frozenset(["rvs", "sample", "resample"])
_HAS_PLAIN_ATTRIBUTES = (Kind.OBJECT, Kind.CLASS, Kind.NAMESPACE, Kind.LIBRARY)


class Link(int):
    """A part that is an entry of its own, by its place. Any other part is a number, a string or the like."""

    __slots__ = ()


@dataclass(eq=False, slots=True)
class Entry:
    """An object, with its parts as they are in its `Anatomy`."""

    value: Any
    kind: Kind
    label: Any = None
    whole: bool = False  # if not, only some of its attributes are read
    holders: int = 0  # how many parts link to it
    made_from: Sequence[Any] = ()
    attributes: dict[str, Any] = field(default_factory=dict)
    keys: Sequence[Any] = ()
    items: Sequence[Any] = ()
    links: Sequence[Link] = ()  # those of the parts that are entries, once the walk is over


class Same:
    """Equal only for the very same object, which it keeps alive."""

    __slots__ = ("value",)

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return type(other) is Same and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)


def hash_of_entries(array: np.ndarray) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).digest()


def _key_of_parts(parts: Sequence[Any], free: bool = False) -> Any:
    if len(parts) > 8 and not free and PYTHONS_ATOMS.issuperset(map(type, parts)):
        return marshal.dumps(list(parts), 2)  # unlike ==, this tells 1 from 1.0 and 0.0 from -0.0
    return tuple(
        [x if type(x) is Link else type(x) if free and type(x) in NUMBERS else (type(x), repr(x)) for x in parts]
    )


class Inventory:
    """`entries[0]` is the tuple of the `args`, and `root` is the part that is the function."""

    def __init__(self, function: Any, args: Sequence[Any] = ()) -> None:
        self.entries: list[Entry] = []
        self.places: dict[int, Link] = {}  # by the id of each entry's object
        self._package = origins.package_of(function)
        self._simple_classes: set[type] = set()
        self._anatomies: list[Anatomy] = []
        self._pending: deque[Link] = deque()
        self._reach((*args, None))  # a new tuple, even for no args
        self.root = self._reach(function)
        self._walk()
        if "__subclasses__" in self.mentioned:
            for entry in self.entries:  # which grows meanwhile
                if entry.kind is Kind.CLASS:
                    entry.attributes["_subclasses"] = self._reach(tuple(type.__subclasses__(entry.value)))
                    self._walk()
            del self.mentioned
        del self._anatomies
        for entry in self.entries:
            parts = *entry.made_from, *entry.attributes.values(), *entry.keys, *entry.items
            entry.links = [part for part in parts if type(part) is Link]

    # The walk

    def _walk(self) -> None:
        while self._pending:
            self._take_apart(self._pending.popleft())

    def _add(self, value: Any, identity: int, anatomy: Anatomy) -> Link:
        self.places[identity] = place = Link(len(self.entries))
        self.entries.append(Entry(value, anatomy.kind, anatomy.label))
        self._anatomies.append(anatomy)
        return place

    def _namespace(self, names: dict[str, Any]) -> Link:
        """A module and the globals of its functions are one entry."""
        if id(names) not in self.places:
            self._add(names, id(names), Anatomy(Kind.NAMESPACE, names.get("__name__")))
        return self.places[id(names)]

    def _reach(self, value: Any, chain: Chain = ()) -> Any:
        """Note that code takes that chain of attributes from the value, and give the value as a part."""
        if type(value) in ATOMS:
            return value
        if (place := self.places.get(id(value))) is None:
            anatomy = self._anatomy_of(value)
            if anatomy.kind is Kind.NAMESPACE:
                place = self.places[id(value)] = self._namespace(vars(value))
                self.entries[place].value = value
            else:
                place = self._add(value, id(value), anatomy)
        entry = self.entries[place]
        entry.holders += 1
        if chain and entry.kind in _HAS_PLAIN_ATTRIBUTES and (part := self._attribute(entry, chain[0])) is not MISSING:
            entry.attributes[chain[0]] = self._reach(part, chain[1:])
        else:
            self._take_whole(place)
        return place

    def _anatomy_of(self, value: Any) -> Anatomy:
        """It is worked out once for the many objects of a simple class."""
        cls = type(value)
        if cls in self._simple_classes:
            return Anatomy(Kind.OBJECT, None, (cls,), dict(vars(value)))
        try:
            anatomy = anatomy_of(value, self._package)
        except Exception:  # a proxy may raise at the mildest question
            return Anatomy(Kind.OPAQUE)
        if anatomy.kind is Kind.OBJECT and has_only_a_dict(cls, self._package):
            self._simple_classes.add(cls)
        return anatomy

    @staticmethod
    def _attribute(entry: Entry, name: str) -> Any:
        if entry.kind is Kind.LIBRARY and isinstance(entry.value, ModuleType):
            return getattr(entry.value, name, MISSING)  # which may load a submodule
        return plain_attribute(entry.value, name)

    def _take_whole(self, place: Link) -> None:
        if not self.entries[place].whole:
            self.entries[place].whole = True
            self._pending.append(place)

    def _parts(self, values: Sequence[Any]) -> Sequence[Any]:
        if not values or ATOMS.issuperset(map(type, values)):
            return list(values)
        return list(map(self._reach, values))

    def _take_apart(self, place: Link) -> None:
        entry, anatomy = self.entries[place], self._anatomies[place]
        if entry.kind is Kind.LIBRARY:
            return
        attributes = anatomy.attributes
        if entry.kind is Kind.NAMESPACE:
            names = entry.value if isinstance(entry.value, dict) else vars(entry.value)
            attributes = {name: value for name, value in list(names.items()) if not str(name).startswith("__")}
        entry.made_from = self._parts(anatomy.made_from)
        entry.attributes.update(zip(attributes, self._parts(list(attributes.values())), strict=True))
        entry.keys, entry.items = self._parts(anatomy.keys), self._parts(anatomy.items)
        if entry.kind is Kind.FUNCTION:
            self._add_outside_names(entry)

    def _add_outside_names(self, entry: Entry) -> None:
        """A function is made from its globals and its cells. Its keys and items are its imports and their modules."""
        function: FunctionType = entry.value
        used = references(function.__code__)
        if not entry.made_from:
            entry.made_from = [place := self._namespace(function.__globals__)]
            for name, chains in used.globals.items():
                self._read_variable(place, name, function.__globals__.get(name, MISSING), chains)
            if not _READS_ALL_GLOBALS.isdisjoint(used.globals):
                self._take_whole(place)
            imported = [(each, module) for each in used.imports for module in self._imported(each, function)]
            entry.keys = [" ".join(map(str, each)) for each, _ in imported]
            entry.items = [self._reach(module) for _, module in imported]
            if not _FINDS_MODULES.isdisjoint([*used.operations, *used.globals]):
                named = [sys.modules[name] for name in sorted(used.strings) if name in sys.modules]
                entry.attributes["_modules"] = self._reach(tuple(named))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            entry.made_from = [*entry.made_from, place := self._reach(cell)]
            self._read_variable(place, "cell_contents", _contents(cell), used.variables.get(name, [()]))

    def _read_variable(self, holder: Link, name: str, value: Any, chains: list[Chain]) -> None:
        for chain in chains if value is not MISSING else ():
            self.entries[holder].attributes[name] = self._reach(value, chain)

    def _imported(self, statement: Import, function: FunctionType) -> Iterator[ModuleType]:
        """The module of the user's that a statement imports, or the module of generators. No library is loaded."""
        package = statement.module.partition(".")[0]
        mentions = {*statement.module.split("."), *references(function.__code__).operations}
        if not statement.level and package in ("random", "secrets", "numpy"):
            if package != "numpy" or "random" in mentions:
                yield importlib.import_module("numpy.random" if package == "numpy" else package)
            return
        with suppress(Exception):  # the function would fail in the same way
            spec = None if statement.level else importlib.util.find_spec(package)
            unloaded = ModuleType(package)
            unloaded.__file__ = spec.origin if spec and spec.has_location else ""
            if spec is None or origins.is_part_of_model(unloaded, self._package):
                yield statement.made_in(function.__globals__)

    # What it has found

    def entry_of(self, value: object) -> Entry | None:
        place = self.places.get(id(value))
        return None if place is None else self.entries[place]

    def values_of(self, *kinds: Kind) -> list[Any]:
        return [entry.value for entry in self.entries if entry.kind in kinds]

    def reached_from(self, starts: Iterable[Any], links: Callable[[Entry], Iterable[Any]]) -> list[Link]:
        """The entries among `starts` and all that `links` leads to from them, in the order of the walk."""
        found: set[Link] = set()
        pending = list(starts)
        while pending:
            if type(place := pending.pop()) is Link and place not in found:
                found.add(place)
                pending += links(self.entries[place])
        return sorted(found)

    def holding(self, places: Iterable[int]) -> list[Link]:
        """Those entries, and all that lead to them."""
        holders: dict[Entry, list[Link]] = {entry: [] for entry in self.entries}
        for place, entry in enumerate(self.entries):
            for link in entry.links:
                holders[self.entries[link]].append(Link(place))
        return self.reached_from(map(Link, places), holders.__getitem__)

    @cached_property
    def free(self) -> list[Link]:
        """The containers in `args` whose numbers are no part of the `key`. Nothing else leads to them."""
        found, room = [Link(0)], _MOST_FREE
        for place in found:
            for link in self.entries[place].links:
                entry = self.entries[link]
                is_container = entry.holders == 1 and entry.kind in (Kind.TUPLE, Kind.OBJECT)
                if is_container and not origins.is_tool(type(entry.value)):
                    size = len(entry.made_from) + len(entry.attributes) + len(entry.items) + len(entry.keys)
                    if size <= min(room, _MOST_FREE_IN_ONE) and link not in self.entries[place].keys:
                        found.append(link)
                        room -= size
        return found

    @cached_property
    def numbers(self) -> list[Any]:
        """Those of the `free` containers."""
        entries = [self.entries[place] for place in self.free]
        parts = [part for each in entries for part in (*each.made_from, *each.attributes.values(), *each.items)]
        return [part for part in parts if type(part) in NUMBERS]

    @cached_property
    def key(self) -> Hashable:
        """Equal for two models that differ only in the `numbers`, and in the entries of arrays of numbers.

        An array inside a library's object counts with its entries, since nothing shows which of them are read.
        """
        closed = [
            Link(place)
            for place, entry in enumerate(self.entries)
            if entry.kind in (Kind.PICKLED, Kind.DATA) and not isinstance(entry.value, PerPath)
        ]
        sealed, free = set(self.reached_from(closed, lambda entry: entry.links)), set(self.free)
        keys: list[Hashable] = [_key_of_parts([self.root])]
        for place, entry in enumerate(self.entries):
            label = Same(entry.value) if entry.kind in (Kind.LIBRARY, Kind.OPAQUE) else entry.label
            if entry.kind is Kind.ARRAY and (place in sealed or entry.value.dtype.kind not in "biuf"):
                label = label, hash_of_entries(entry.value)
            keys += entry.kind, entry.whole, label, tuple(entry.attributes), len(entry.made_from)
            keys.append(_key_of_parts((*entry.made_from, *entry.attributes.values(), *entry.items), place in free))
            keys.append(_key_of_parts(entry.keys) if entry.keys else None)
        return _Hashed(keys)

    @property
    def exact_key(self) -> Hashable:
        """Equal only for two models that do not differ at all."""
        return self.key, _key_of_parts(self.numbers), *map(hash_of_entries, self.values_of(Kind.ARRAY))

    @cached_property
    def mentioned(self) -> frozenset[str]:
        """The names of attributes and keys that some function of the model may read."""
        used = [references(function.__code__) for function in self.values_of(Kind.FUNCTION)]
        return frozenset().union(*[each.operations | each.strings for each in used])

    def _used_parts(self, entry: Entry) -> Iterable[Any]:
        """Its parts, but for the attributes and keys that no code names, and the inside of a library's object."""
        if entry.kind in (Kind.PICKLED, Kind.DATA) and (
            origins.from_library(type(entry.value)) or hasattr(entry.value, "rvs")
        ):
            return ()
        links = entry.links
        if entry.kind is Kind.FUNCTION and not (home := self.entries[entry.made_from[0]]).whole:
            names = references(entry.value.__code__).globals  # and not those that only its neighbours read
            return [*links[1:], *map(home.attributes.get, names)]
        if entry.kind not in (Kind.OBJECT, Kind.CLASS) or entry.kind is Kind.OBJECT and len(links) <= 1:
            return links  # the first link of an object is its class
        pairs = [*entry.attributes.items(), *zip(entry.keys or [None] * len(entry.items), entry.items, strict=False)]
        wanted = lambda name: not isinstance(name, str) or name in self.mentioned or name.startswith("__")
        return [*entry.made_from, *[part for name, part in pairs if wanted(name)]]

    @cached_property
    def used(self) -> list[Entry]:
        """The entries that the model's code may come to by the names that it mentions."""
        return [self.entries[place] for place in self.reached_from([Link(0), self.root], self._used_parts)]

    @property
    def users_functions(self) -> list[FunctionType]:
        """Of those that are `used`, the ones whose globals are the user's, and not a library's."""
        functions = [entry for entry in self.used if entry.kind is Kind.FUNCTION]
        return [entry.value for entry in functions if self.entries[entry.made_from[0]].kind is Kind.NAMESPACE]

    @property
    def has_caches(self) -> bool:
        return any(type(value) is CACHED for value in self.values_of(Kind.WRAPPER))

    @cached_property
    def has_cache_of_changing_globals(self) -> bool:
        """Whether a cached function uses a global that the model assigns to, so that no copy may share it."""
        caches = [self.places[id(value)] for value in self.values_of(Kind.WRAPPER) if type(value) is CACHED]
        reached = [self.entries[place] for place in self.reached_from(caches, self._used_parts)] if caches else []
        codes = [entry.value.__code__ for entry in reached if entry.kind is Kind.FUNCTION]
        used = {name for code in codes for name in (*references(code).globals, *assigned_globals(code))}
        return bool(used) and any(used & assigned_globals(function.__code__) for function in self.users_functions)

    @cached_property
    def files(self) -> frozenset[str]:
        """Those of the user's functions."""
        functions = [entry for entry in self.entries if entry.kind is Kind.FUNCTION]
        own = [entry.value for entry in functions if self.entries[entry.made_from[0]].kind is Kind.NAMESPACE]
        return frozenset(function.__code__.co_filename for function in own)

    @cached_property
    def generators(self) -> list[Any]:
        """The sources of random numbers that the model names. The method of a law that draws counts as one."""
        is_suspect = lambda entry: entry.kind is Kind.GENERATOR or entry.whole and sources.is_module(entry.value)
        if _DRAWING_METHODS.isdisjoint(self.mentioned) and not any(map(is_suspect, self.entries)):
            return []
        return self._generators_among(self.used)

    def may_draw(self, function: object) -> bool:
        """Whether one of the model's functions or classes names a source of random numbers."""
        reached = self.reached_from([self.places.get(id(function))], self._used_parts) if self.generators else ()
        return bool(self._generators_among([self.entries[place] for place in reached]))

    def _generators_among(self, entries: Iterable[Entry]) -> list[Any]:
        found, methods = [], sorted(_DRAWING_METHODS & self.mentioned)
        for entry in entries:
            if entry.kind is Kind.GENERATOR or entry.whole and sources.is_module(entry.value):
                found += [entry.value] * sources.is_drawn_from(entry.value)
            elif entry.kind is Kind.WRAPPER and getattr(entry.value, "__name__", "") in _DRAWING_METHODS:
                found += [entry.value] * sources.draws_by(getattr(entry.value, "__self__", None), entry.value.__name__)
            elif entry.kind in (Kind.LIBRARY, Kind.DATA, Kind.PICKLED):
                found += [getattr(entry.value, name) for name in methods if sources.draws_by(entry.value, name)]
        return found


class _Hashed(tuple[Hashable, ...]):
    """A long key, which is looked up several times."""

    _hash: int | None = None

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = tuple.__hash__(self)
        return self._hash


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return MISSING
