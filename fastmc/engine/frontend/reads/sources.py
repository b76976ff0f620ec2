"""Recognising the sources of random numbers: generators, their methods, and what makes or seeds them."""

import os
import random
import sys
import uuid
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from ... import scipy_laws
from . import origins

GLOBAL_RANDOM: random.Random = random.random.__self__  # type: ignore[attr-defined]
GLOBAL_LEGACY: np.random.RandomState = np.random.rand.__self__  # type: ignore[attr-defined]
GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
BIT_GENERATORS = (np.random.MT19937, np.random.PCG64, np.random.PCG64DXSM, np.random.Philox, np.random.SFC64)
MAKERS = (
    random.Random,
    random.SystemRandom,
    np.random.RandomState,
    np.random.Generator,
    np.random.default_rng,
    np.random.SeedSequence,
    *BIT_GENERATORS,
)
_MODULES = ("random", "secrets", "numpy.random")
_UNSEEDABLE = (os.urandom, uuid.uuid4)
_DRAWING_METHODS = {"scipy": ("rvs", "sample", "resample"), "pandas": ("sample",), "fastmc": ("sample",)}
# These functions of `np.random` are not bound methods, but they act as such.
_UNBOUND = {id(getattr(np.random, name)): name for name in ("seed", "sample", "ranf", "get_state", "set_state")}
_NAMED = {id(function) for function in (*MAKERS, *_UNSEEDABLE)}


def method_of_generator(value: object) -> tuple[Any, str] | None:
    """The generator that a function draws from, and the name of the method."""
    if id(value) in _UNBOUND:
        return GLOBAL_LEGACY, _UNBOUND[id(value)]
    owner = getattr(value, "__self__", None) if hasattr(type(value), "__self__") else None
    if isinstance(owner, GENERATORS) and not origins.users_function(getattr(value, "__func__", None)):
        return owner, value.__name__  # type: ignore[attr-defined]
    return None


def is_generator(value: object) -> bool:
    """An object of a user's subclass is not one, as it may hold more, but the methods that it inherits draw."""
    return isinstance(value, GENERATORS) and not origins.is_users(type(value))


def is_source(value: object) -> bool:
    return id(value) in _NAMED or is_generator(value) or method_of_generator(value) is not None


def is_drawn_from(source: object) -> bool:
    """A class that cannot draw without another source may be named for `isinstance` alone."""
    return source is not np.random.Generator and source is not np.random.SeedSequence


def is_unseedable(source: object) -> bool:
    return any(source is each for each in _UNSEEDABLE)


def has_own_bits(cls: type) -> bool:
    """Whether a class of the user's replaces the methods from which `random.Random` makes all its draws."""
    return issubclass(cls, random.Random) and not {"random", "getrandbits"}.isdisjoint(vars(cls))


def is_module(value: object) -> bool:
    return isinstance(value, ModuleType) and value.__name__ in _MODULES and origins.from_library(value)


def is_standard_family(value: object) -> bool:
    """Whether it is one of the families of laws that `scipy.stats` offers, such as `stats.norm`."""
    stats = sys.modules.get("scipy.stats")
    if stats is None or not isinstance(value, stats.rv_continuous | stats.rv_discrete):
        return False
    return value is getattr(stats, scipy_laws.standard_name(value), None)


def draws_by(value: object, method: str) -> bool:
    """Whether a library's object has a method of that name which draws."""
    packages = {origins.package_of(cls) for cls in type(value).__mro__}
    return any(method in _DRAWING_METHODS.get(package, ()) for package in packages) and hasattr(value, method)


def name_of(source: Any) -> str:
    """As a user would write it."""
    if (found := method_of_generator(source)) is not None:
        return f"{name_of(found[0])}.{found[1]}"
    if source is GLOBAL_RANDOM or source is GLOBAL_LEGACY:
        return "random" if source is GLOBAL_RANDOM else "np.random"
    return str(getattr(source, "__name__", None) or type(source).__name__)


def _generator_behind(source: Any) -> Any:
    """The generator whose state a script may have set, or None if the source is seeded afresh at each use."""
    if isinstance(source, ModuleType):
        return {"random": GLOBAL_RANDOM, "numpy.random": GLOBAL_LEGACY}.get(source.__name__)
    owner = getattr(source, "__self__", source)
    if id(source) in _UNBOUND or getattr(source, "__name__", "") in _DRAWING_METHODS["scipy"]:
        owner = getattr(owner, "random_state", GLOBAL_LEGACY)
    return owner if isinstance(owner, GENERATORS) and not isinstance(owner, random.SystemRandom) else None


def behind(sources: Iterable[Any]) -> list[Any]:
    """The generators with a state of their own behind some sources, each once."""
    return list({id(found): found for found in map(_generator_behind, sources) if found is not None}.values())


def seed_from(generators: Iterable[Any]) -> int | None:
    """A seed that is drawn from all those generators, or None if there are none."""
    seed = None
    for generator in generators:
        if isinstance(generator, random.Random):
            bits = random.Random.getrandbits(generator, 128)
        else:
            drawing = np.random.Generator(generator) if isinstance(generator, np.random.BitGenerator) else generator
            bits = int.from_bytes(drawing.bytes(16), "little")
        seed = bits if seed is None else (3 * seed + bits) % 2**128
    return seed


def state_of(generator: Any) -> object:
    """Equal until the generator draws."""
    if isinstance(generator, random.Random):
        return random.Random.getstate(generator)
    if isinstance(generator, np.random.RandomState):
        return _comparable(generator.get_state(legacy=False))
    return _comparable(getattr(generator, "bit_generator", generator).state)


def _comparable(state: Any) -> object:
    if isinstance(state, dict):
        return [_comparable(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state
