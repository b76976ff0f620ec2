"""The primitives of `rng` in lanes, and the other generators as views of it. The evaluator compiles their methods."""

import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ....plain_draws import laws
from ...draws import attempts, scalar_draws, streams, variates
from ...lanes.graph import WORD, Value, entry
from ..generators import views
from ..generators.streams import FixedSeed
from ..reads import sources
from ..values import integers, numbers
from ..values.arrays import Array
from ..values.containers import Instance
from ..values.flow import Declined, DrawsByItself, Frame, Own, current
from ..values.numbers import Scalar, number
from . import known
from .elementwise import apply_lane_form
from .registry import in_python, models
from .shapes import blank

# What a function holds for a generator that it has made with no seed. Nothing ever draws from these.
_BITS = np.random.SFC64(0)
_GENERATOR = np.random.Generator(_BITS)


class ShufflesOutside(Exception):
    """The function shuffles a list or an array that it did not make. It is evaluated again, with a copy of that."""

    def __init__(self, deck: object) -> None:
        self.place: Any = current().shuffled.place_of(deck)


def start_drawing(state: Sequence[Value], budget_at: Value) -> None:
    """Give the present evaluation its `rng`."""
    flow = current()
    flow.rng = flow.state.slots[Frame(), "rng"] = Instance(LaneGenerator, {"_state": _as_numbers(state)})
    flow.budget_at, limit = budget_at, entry(budget_at, integers.constant(0), WORD)
    flow.within_budget = lambda: integers.less(state_of(flow.rng)[3], limit)


def _as_numbers(state: Sequence[Value]) -> tuple[Scalar, ...]:
    return tuple(number(word, np.int64) for word in state)


def set_state(rng: Instance, state: Sequence[Value]) -> None:
    rng.contents = {"_state": _as_numbers(state)}


def state_of(rng: Instance) -> list[Value]:
    return [word.value for word in rng.contents["_state"]]


def _word(rng: Instance) -> Value:
    word, *state = streams.advance(*state_of(rng))
    set_state(rng, state)
    return word


def _primitive(variate: Callable[[Value], Value]) -> Callable[[Instance], Scalar]:
    return models()(lambda rng: number(variate(_word(rng)), float))


@models()
def _check_own(x: Any) -> None:
    if isinstance(x, list | np.ndarray) and current().shuffled.may_copy(x):
        raise ShufflesOutside(x)


def _refuse_seed(seed: Any) -> None:
    if known.is_known(seed) and not isinstance(seed, Array):
        raise FixedSeed(current().users_line())
    raise Declined("it sets a seed")


class LaneGenerator(views.GeneratorView):
    _uniform, _normal, _exponential = map(_primitive, (variates.uniform, variates.normal, variates.exponential))
    _gamma, _poisson, _binomial = (
        draw.py_func for draw in (scalar_draws.gamma, scalar_draws.poisson, scalar_draws.binomial)
    )
    _reseed = models()(lambda _, seed: _refuse_seed(seed))

    @models()
    def _below(self: Any, n: Scalar) -> Scalar:
        span = numbers.word(n)
        low, high = integers.bounds(span)
        return number(
            integers.within(variates.below(_word(self), span), 0, (min(high, 2**32) if low >= 0 else 2**32) - 1), int
        )

    def _blank(self, shape: Any, dtype: Any) -> np.ndarray:
        return blank(shape, dtype)

    def _swap_all(self, x: Any) -> None:
        _check_own(x)
        laws.shuffle(self, x)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        _check_own(x)
        self._shuffle(x, axis)


def paths_rng(source: str) -> Instance:
    """The `rng` that a source of random numbers stands for."""
    flow = current()
    if flow.rng is None:
        raise DrawsByItself(f"it uses {source}")
    if not flow.is_in_model():  # the interpreter gives such code no view
        raise Declined(f"it calls a library that draws from {source}")
    return flow.rng


@models(streams.stream_of_path, always=True)
def _stream_of_path(rng: Any) -> Instance | None:
    is_stream = rng is None or rng is current().rng or isinstance(rng, np.random.Generator)
    return paths_rng("a distribution's sample") if is_stream else None


def method_of_view(generator: object, name: str) -> Any:
    rng = paths_rng(f"{sources.name_of(generator)}.{name}")
    if isinstance(generator, np.random.BitGenerator):
        raise Declined("it draws raw bits")
    if isinstance(generator, np.random.Generator):
        return current().call(getattr, rng, name)
    view = views.RandomView if isinstance(generator, random.Random) else views.LegacyView
    return current().call(getattr, Instance(view, {"_rng": rng}), name)


def _make(maker: Any, made: object, *args: Any, **options: Any) -> object:
    paths_rng(maker.__name__)
    seed = next(iter((*args, *options.values())), None)
    is_stream = sources.is_generator(seed) or isinstance(seed, Own) and seed is current().rng
    if seed is not None and not is_stream:
        _refuse_seed(seed)
    return made


for _maker in sources.MAKERS:
    _made = {
        random.Random: sources.GLOBAL_RANDOM,
        random.SystemRandom: sources.GLOBAL_RANDOM,
        np.random.RandomState: sources.GLOBAL_LEGACY,
        np.random.Generator: _GENERATOR,
        np.random.default_rng: _GENERATOR,
    }.get(_maker, _BITS)
    models(_maker, always=True)(partial(_make, _maker, _made))
models(views.leave_to_python, print, always=True)(lambda *_, **__: current().fail())


@in_python(laws.require, always=True)
def _require(condition: Any, *_: Any) -> None:
    if not condition:
        raise ValueError


in_python(scalar_draws.uniform, always=True)(lambda rng: rng._uniform())
for _scalar, _function, _kinds in (
    (scalar_draws.gamma_attempt, attempts.gamma, "ddd"),
    (scalar_draws.poisson_attempt, attempts.poisson, "ddd"),
    (scalar_draws.binomial_attempt, attempts.binomial, "dddd"),
):
    models(_scalar, always=True)(partial(apply_lane_form, _function, _kinds))
