"""Putting views of one `rng` in the place of every source of random numbers, for a function that runs in Python."""

import random
import secrets
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from ... import scipy_laws
from ..reads import origins, sources
from . import rvs
from .streams import PlainStream
from .views import SHARED_METHODS, LegacyView, RandomView

_LEAD_TO_SOURCES = ("numpy", "numpy.random", "numpy.random.mtrand", "scipy", "scipy.stats")


def module_through(module: ModuleType, replace: Callable[[Any], Any], lazily: bool = False) -> ModuleType:
    """A module whose attributes are those of another, once they have been through `replace`."""
    made = ModuleType(module.__name__)

    def attribute(name: str) -> Any:
        return vars(made).setdefault(name, replace(getattr(module, name)))

    if lazily:  # reading an attribute of such a module takes a little longer
        vars(made)["__getattr__"] = attribute
    else:
        for name in [name for name in vars(module) if not name.startswith("__")]:
            attribute(name)
    return made


class _StandIn(type):
    """For a class of generators. Calling it gives what `make` does, and its instances are those of the `real` one."""

    real: type
    make: Callable[..., Any]

    def __call__(cls, *args: Any, **options: Any) -> Any:
        return cls.make(*args, **options) if "make" in vars(cls) else super().__call__(*args, **options)

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, cls.real) if "make" in vars(cls) else super().__instancecheck__(instance)


class _Bits:
    """A bit generator or a `SeedSequence` that has no seed of its own."""

    def __init__(self, rng: PlainStream) -> None:
        self._rng = rng

    def __getattr__(self, name: str) -> Any:
        return getattr(self._rng.bit_generator, name)

    def spawn(self, n_children: int) -> list["_Bits"]:
        return [self] * n_children


class Views:
    """Calling it gives the view for a source of random numbers, or for a module that has some. All else is left."""

    def __init__(self, rng: PlainStream) -> None:
        self._rng, self._bits = rng, _Bits(rng)
        self._random, self._legacy = RandomView(), LegacyView(np.random.SFC64(0))
        vars(self._random).update(_rng=rng, random=rng._uniform, getrandbits=rng._bits)
        self._legacy.__dict__.update({name: getattr(rng, name) for name in SHARED_METHODS}, _rng=rng)
        self._made: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._made:
            self._made[id(value)] = value, value  # modules refer to one another
            self._made[id(value)] = self._view_of(value), value
        return self._made[id(value)][0]

    def _view_of(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            if value is random or value is secrets:
                return module_through(value, self)
            leads_on = value.__name__ in _LEAD_TO_SOURCES and origins.from_library(value)
            return module_through(value, self, lazily=True) if leads_on else value
        if (method := sources.method_of_generator(value)) is not None:
            return getattr(self._of_generator(method[0]), method[1], value)
        if sources.is_generator(value):
            return self._of_generator(value)
        if any(value is maker for maker in sources.MAKERS):
            return self._of_maker(value)
        if value is secrets.randbelow:
            return self._random.randrange
        return self._of_law(value) if "scipy.stats" in sys.modules else value

    def _of_generator(self, generator: Any) -> Any:
        if isinstance(generator, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
            return self._rng if isinstance(generator, np.random.Generator) else self._bits
        return self._random if isinstance(generator, random.Random) else self._legacy

    def _of_maker(self, maker: Any) -> Any:
        is_class = isinstance(maker, type)
        if not is_class or maker is np.random.Generator:
            view: Any = self._rng
        else:
            view = self._random if issubclass(maker, random.Random) else self._bits
            view = self._legacy if maker is np.random.RandomState else view

        def make(*args: Any, **options: Any) -> Any:
            seed = next(iter((*args, *options.values())), None)
            if seed is None or any(seed is each for each in (self._bits, self._rng, self._legacy)):
                return view
            if not isinstance(seed, (*sources.GENERATORS, np.random.SeedSequence)) or hasattr(seed, "entropy"):
                self._rng.check_seed(seed)
            return maker(*args, **options)

        if not is_class:
            return make
        base = type(view) if view is self._random else object  # so that a subclass of the user's draws from the view
        return _StandIn(maker.__name__, (base,), {"real": maker, "make": staticmethod(make), "_rng": self._rng})

    def _of_law(self, value: Any) -> Any:
        """A copy of one of SciPy's families, frozen or not, with an `rvs` of its own."""
        stats = sys.modules["scipy.stats"]
        if getattr(type(value), "__name__", "") == "method" and sources.is_standard_family(value.__self__):
            return getattr(self(value.__self__), value.__name__)
        is_frozen = isinstance(value, stats.distributions.rv_frozen) and scipy_laws.standard_name(value.dist)
        if not is_frozen and not sources.is_standard_family(value):
            return value
        own = object.__new__(type(value))
        vars(own).update(vars(value))
        if is_frozen:
            own.dist = self(getattr(stats, scipy_laws.standard_name(value.dist)))
        else:
            own.rvs = partial(self._rvs, value, rvs.SAMPLERS.get(scipy_laws.standard_name(value)))
            own.freeze = lambda *args, **options: self._of_law(value.freeze(*args, **options))
        return own

    def _rvs(self, family: Any, sampler: rvs.Sampler | None, *args: Any, **options: Any) -> Any:
        source = options.get("random_state")
        is_ours = source is None or source is self._rng or source is self._legacy
        if sampler is not None and (is_ours or not isinstance(source, sources.GENERATORS)):
            return rvs.draw(self._rng, sampler, args, options)
        if isinstance(source, int | np.integer):
            self._rng.check_seed(source)
        return family.rvs(*args, **{**options, "random_state": self._legacy if is_ours else source})
