"""Making a model again from its inventory: as a private copy in this process, or by value in another."""

import builtins
import dataclasses
import enum
import importlib
import pickle
import sys
import types
import weakref
from collections import deque
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from numba import cloudpickle

from . import anatomy, origins
from .anatomy import NUMBERS, Kind
from .inventory import Entry, Inventory, Link

Replacement = Callable[[Any], Any]
_CODE = (Kind.NAMESPACE, Kind.FUNCTION, Kind.CLASS)
_CONTAINERS = (Kind.TUPLE, Kind.OBJECT, Kind.CELL)
_ONLY_HOLD = (MethodType, property, staticmethod, classmethod)
_NOT_CARRIED = ("__dict__", "__weakref__", "__slots__", "__slotnames__", "__abstractmethods__")


def _unchanged(value: Any) -> Any:
    return value


class Serials:
    """Hashes for the objects that Python hashes by address, so that a set of them has the same order in each copy."""

    def __init__(self) -> None:
        self._kept: dict[int, tuple[int, object]] = {}
        self.recent: dict[int, tuple[int, object]] = {}  # each object stays alive, or its id could be used again

    def hash_method(self) -> Callable[[object], int]:
        def __hash__(value: object) -> int:
            found = self._kept.get(id(value)) or self.recent.get(id(value))
            return (found or self.recent.setdefault(id(value), (len(self._kept) + len(self.recent), value)))[0]

        return __hash__

    def keep(self) -> None:
        self._kept |= self.recent
        self.recent.clear()


class Copier:
    """Makes the entries that are `copied` anew. The object of any other is shared, once it has been through `replace`.

    An object is made empty first and filled later, so that objects may refer to one another in circles.
    """

    def __init__(self, entries: Sequence[Entry], copied: Container[int], replace: Replacement = _unchanged) -> None:
        self.made: dict[int, Any] = {}  # by place
        self._entries, self._copied, self._replace = entries, copied, replace
        self._unfilled: list[int] = []
        self._unhashed: list[int] = []  # these wait until their keys are filled
        self.serials = Serials()
        self._subclass_hooks: list[tuple[type, Any]] = []  # these wait, as the copies of subclasses are not new ones
        self._imports: dict[tuple[str, str], Link] = {}
        self._builtins = {**vars(builtins), "__import__": self._import}

    def model(self, root: Any) -> tuple[Any, list[Any]]:
        """The function and its `args`."""
        function, args = self.copy_of(root), self.copy_of(Link(0))
        for cls, hook in self._subclass_hooks:
            type.__setattr__(cls, "__init_subclass__", hook)
        self.serials.keep()
        return function, list(args[:-1])

    def copy_of(self, part: Any) -> Any:
        made = self._part(part)
        self._finish()
        return made

    def _part(self, part: Any) -> Any:
        if type(part) is not Link:
            return part
        if part not in self.made:
            entry = self._entries[part]
            if part not in self._copied:
                self.made[part] = self._replace(entry.value)
            elif self.made.setdefault(part, made := self._make(entry)) is made:  # a circle may have made it meanwhile
                (self._unhashed if entry.keys and entry.kind is Kind.OBJECT else self._unfilled).append(part)
        return self.made[part]

    def _finish(self) -> None:
        while self._unfilled or self._unhashed:
            if self._unfilled:
                place = self._unfilled.pop()
            else:
                for key in self._entries[self._unhashed[-1]].keys:
                    self._part(key)
                if self._unfilled or not self._unhashed:
                    continue
                place = self._unhashed.pop()
            self._fill(self._entries[place], self.made[place])

    def _import(self, name: str, namespace: Any = None, _: Any = None, names: Any = None, level: int = 0) -> Any:
        """`__import__` for the copied functions, which gives them the copies of the user's modules."""
        place = self._imports.get(((namespace or {}).get("__name__"), f"{name} {names} {level}"))  # type: ignore[arg-type]
        if place is not None and self._entries[place].kind is Kind.NAMESPACE:
            return self.made[place]
        return self._replace(builtins.__import__(name, namespace, None, names, level))

    def _make(self, entry: Entry) -> Any:
        if entry.kind is Kind.NAMESPACE:
            module = ModuleType(str(entry.label))
            vars(module).update(_notes_of(entry), __builtins__=self._builtins)
            return module
        if not entry.whole:
            return SimpleNamespace()
        given = list(map(self._part, entry.made_from))
        if entry.kind is Kind.CELL:
            return CellType()
        if entry.kind is Kind.FUNCTION:
            return self._make_function(entry, given[1:])
        if entry.kind is Kind.CLASS:
            return self._make_class(entry, given[0], given[1:])
        if entry.kind is Kind.TUPLE:
            return tuple.__new__(given[0], given[1:])
        if entry.kind is Kind.OBJECT:
            base: Any = anatomy.base_of(given[0])
            made = base.__new__(given[0])
            if base is deque:
                deque.__init__(made, (), entry.label)
            return made
        if given[0] not in _ONLY_HOLD:  # its maker looks into its arguments
            self._finish()
        return given[0](*given[1:])

    def _make_function(self, entry: Entry, cells: list[CellType]) -> FunctionType:
        code, _, name, module = entry.label
        home = self._entries[entry.made_from[0]]
        namespace = vars(self._part(entry.made_from[0]) if home.kind is Kind.NAMESPACE else home.value)
        function = FunctionType(code, namespace, name, None, tuple(cells))
        function.__module__ = module
        for statement, place in zip(entry.keys, entry.items, strict=True):
            self._imports[namespace["__name__"], statement] = place
            self._part(place)
        return function

    def _make_class(self, entry: Entry, metaclass: type, bases: list[Any]) -> type:
        name, module, slots = entry.label
        body = {"__module__": module} | ({} if slots is None else {"__slots__": slots})
        body |= zip(entry.keys, map(self.copy_of, entry.items), strict=True)
        notes = _notes_of(entry)
        body |= {name: notes[name] for name in ("__orig_bases__",) if name in notes}

        def write(namespace: dict[str, Any]) -> None:
            for key, value in body.items():
                namespace[key] = value

        bases = list(types.resolve_bases(bases))
        made = types.new_class(name, tuple(bases), {"metaclass": metaclass}, write)
        origins.copied_classes.add(made)
        if made.__hash__ is object.__hash__:
            type.__setattr__(made, "__hash__", self.serials.hash_method())
        for key, value in notes.items():
            with suppress(AttributeError, TypeError):
                type.__setattr__(made, key, value)
        return made

    def _fill(self, entry: Entry, made: Any) -> None:
        attributes = {name: self._part(part) for name, part in entry.attributes.items()}
        keys, items = list(map(self._part, entry.keys)), list(map(self._part, entry.items))
        if entry.kind is Kind.PICKLED:
            self._finish()
            _restore_pickled(made, attributes.get("state"), keys, items)
            return
        if entry.kind is Kind.CLASS and entry.whole:
            attributes = {name: value for name, value in attributes.items() if name not in entry.keys}  # of an enum
            if "__init_subclass__" in attributes:
                self._subclass_hooks.append((made, attributes.pop("__init_subclass__")))
        for name, value in attributes.items():
            _set(made, name, value)
        if entry.kind is Kind.OBJECT and (keys or items):
            base: Any = anatomy.base_of(type(made))
            if issubclass(base, dict):
                for key, item in zip(keys, items, strict=True):
                    base.__setitem__(made, key, item)  # type: ignore[call-arg]
            else:
                (base.update if base is set else base.extend)(made, keys or items)


def _set(holder: Any, name: str, value: Any) -> None:
    """Set an attribute without running any code of the user's."""
    if isinstance(holder, type):
        type.__setattr__(holder, name, value)
    elif type(holder).__dictoffset__ and type(getattr(type(holder), name, None)).__name__ not in _SLOTS:
        vars(holder)[name] = value
    else:
        getattr(type(holder), name).__set__(holder, value)


_SLOTS = ("member_descriptor", "getset_descriptor")


def _restore_pickled(made: Any, state: Any, keys: list[Any], items: list[Any]) -> None:
    if state is not None and hasattr(made, "__setstate__"):
        made.__setstate__(state)
    elif state is not None:
        for attributes in state if isinstance(state, tuple) else [state]:
            for name, value in (attributes or {}).items():
                _set(made, name, value)
    for k, item in enumerate(items):
        if keys:
            made[keys[k]] = item
        else:
            made.append(item)


class _Notes(dict[str, Any]):
    """What `_notes_of` gives, in the place of an object that has been sent."""


def _notes_of(entry: Entry) -> dict[str, Any]:
    """The entries of a class or a module that Python keeps for itself. They are carried over as they are."""
    if isinstance(entry.value, _Notes):
        return entry.value
    names = entry.value if isinstance(entry.value, dict) else vars(entry.value)
    if entry.kind is Kind.NAMESPACE:
        return {name: names[name] for name in ("__file__", "__package__") if name in names}
    skipped = (*_NOT_CARRIED, "__annotate_func__", "__new_member__")
    notes = {name: x for name, x in names.items() if anatomy.is_bookkeeping(name, x) and name not in skipped}
    return notes | {"__qualname__": entry.value.__qualname__}


def _to_copy(inventory: Inventory, replace: Replacement | None, caches: bool) -> set[int]:
    """The user's code and containers, and any other object that holds something which is made anew or replaced.

    With no `replace` it is for another process. Unless `caches` are to be copied, a function that caches its results
    keeps them if it can.
    """
    entries = inventory.entries
    kept = {place for place, entry in enumerate(entries) if _is_kept(entry)}
    code = [place for place, entry in enumerate(entries) if entry.kind in _CODE and place not in kept]
    replaced = [place for place, entry in enumerate(entries) if replace and _is_replaced(entry, replace)]
    holding_new = set(inventory.holding(code + replaced))

    def is_copied(place: int, entry: Entry) -> bool:
        if isinstance(entry.value, enum.Enum):
            return entry.made_from[1] in code
        if entry.kind is Kind.WRAPPER and type(entry.value) is weakref.ref:
            return entry.made_from[1] in holding_new
        if entry.kind is Kind.PICKLED:
            return place in holding_new
        if entry.kind is Kind.WRAPPER and entries[entry.made_from[0]].value is anatomy.cached:
            return caches or inventory.may_draw(entry.value)
        return entry.kind in (*_CODE, *_CONTAINERS, Kind.WRAPPER) and place not in kept

    return {place for place, entry in enumerate(entries) if is_copied(place, entry)}


def _is_replaced(entry: Entry, replace: Replacement) -> bool:
    """A module that is only passed through does not count, as the attributes that are read from it do."""
    if entry.kind not in (Kind.GENERATOR, Kind.LIBRARY, Kind.DATA) or not entry.whole or hasattr(entry.value, "iloc"):
        return False
    return replace(entry.value) is not entry.value


def _is_kept(entry: Entry) -> bool:
    """Whether it is a class that must stay itself, or an enum that has no code and so gains nothing from a copy."""
    if entry.kind is not Kind.CLASS or not entry.whole:
        return False
    has_code = any(origins.is_users(getattr(x, "__func__", getattr(x, "fget", x))) for x in _routines(entry))
    is_bare_enum = (
        issubclass(entry.value, enum.Enum) and not has_code and not any(map(anatomy.own_of_member, entry.value))
    )
    return not anatomy.can_be_copied(entry.value) or is_bare_enum


def _routines(entry: Entry) -> list[Any]:
    kinds = FunctionType | staticmethod | classmethod | property
    return [x for x in map(vars(entry.value).get, entry.attributes) if isinstance(x, kinds)]


class Copy(NamedTuple):
    function: Any
    args: list[Any]
    objects: list[Any]  # all that were made for it
    serials: Serials


def private_copy(inventory: Inventory, replace: Replacement, caches: bool = False) -> Copy:
    copier = Copier(inventory.entries, copied := _to_copy(inventory, replace, caches), replace)
    function, args = copier.model(inventory.root)
    own = [
        made for place, made in copier.made.items() if place in copied and made is not inventory.entries[place].value
    ]
    return Copy(function, args, own, copier.serials)


def with_numbers(inventory: Inventory, numbers: Sequence[Any]) -> tuple[list[Any], dict[int, Any]]:
    """The `args` with those in place of the inventory's own `numbers`, and the containers made for that, by place."""
    supply, entries = iter(numbers), list(inventory.entries)
    swapped = lambda parts: [next(supply) if type(part) in NUMBERS else part for part in parts]
    for place in inventory.free:
        entry = entries[place]
        made_from, attributes = swapped(entry.made_from), swapped(entry.attributes.values())
        entries[place] = dataclasses.replace(
            entry,
            made_from=made_from,
            attributes=dict(zip(entry.attributes, attributes, strict=True)),
            items=swapped(entry.items),
        )
    copier = Copier(entries, set(inventory.free))
    args = copier.copy_of(Link(0))
    return list(args[:-1]), {place: copier.made[place] for place in inventory.free}


class _Imported:
    """Pickles as the global of that name in the receiver's own import of a module, or as an attribute of that."""

    def __init__(self, module: str, *names: str) -> None:
        self._module, self._names = module, names

    def __reduce__(self) -> tuple[Any, ...]:
        return _look_up, (self._module, self._names)


def _look_up(module: str, names: tuple[str, ...]) -> Any:
    value = importlib.import_module(module)
    for name in names:
        value = getattr(value, name)
    return value


def _sendable(inventory: Inventory, place: int) -> Any:
    """The object itself, unless it cannot be pickled and the receiver can import one for itself, as with a lock."""
    value = inventory.entries[place].value
    if inventory.entries[place].kind is not Kind.OPAQUE:
        return value
    with suppress(pickle.PicklingError, TypeError):
        cloudpickle.dumps(value)
        return value
    for holder in inventory.entries:
        for name in [name for name, part in holder.attributes.items() if type(part) is Link and part == place]:
            if holder.kind is Kind.NAMESPACE and holder.label in sys.modules and holder.label != "__main__":
                return _Imported(str(holder.label), name)
            if holder.kind is Kind.CLASS and holder.value.__module__ != "__main__":
                return _Imported(holder.value.__module__, *holder.value.__qualname__.split("."), name)
    return value


class ByValue:
    """Pickles as the function and its `args`, with all the code and the settings of the user's that they read."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory

    def __reduce__(self) -> tuple[Any, ...]:
        inventory, copied = self._inventory, _to_copy(self._inventory, None, caches=True)
        is_copied = lambda entry: inventory.places[id(entry.value)] in copied
        needed = inventory.reached_from([Link(0), inventory.root], lambda e: e.links if is_copied(e) else ())
        sent = [Entry(None, Kind.OPAQUE)] * len(inventory.entries)
        for place in needed:
            entry = inventory.entries[place]
            if place not in copied:
                sent[place] = Entry(_sendable(inventory, place), entry.kind)
            else:
                has_notes = entry.kind is Kind.NAMESPACE or entry.kind is Kind.CLASS and entry.whole
                sent[place] = dataclasses.replace(entry, value=_Notes(_notes_of(entry)) if has_notes else None)
        return _received, (sent, copied, inventory.root)


def _received(entries: list[Entry], copied: set[int], root: Any) -> tuple[Any, list[Any]]:
    return Copier(entries, copied).model(root)
