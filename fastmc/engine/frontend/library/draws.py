"""The primitives of `rng` in lanes. Its methods are those of `reference.methods`, which the evaluator compiles."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ....reference import laws
from ....reference.methods import Methods
from ...draws import attempts, scalar_draws, streams, variates
from ...lanes.graph import Value
from ..values import integers, numbers
from ..values.containers import Instance
from ..values.numbers import Scalar, number
from .elementwise import apply_lane_form
from .registry import in_python, models
from .shapes import blank


def generator_on(state: Sequence[Value]) -> Instance:
    return Instance(LaneGenerator, {"_state": tuple(number(word, np.int64) for word in state)})


def state_of(rng: Instance) -> list[Value]:
    return [word.value for word in rng.contents["_state"]]


def _word(rng: Instance) -> Value:
    word, *state = streams.advance(*state_of(rng))
    rng.contents = {"_state": tuple(number(each, np.int64) for each in state)}
    return word


def _primitive(variate: Callable[[Value], Value]) -> Callable[[Instance], Scalar]:
    return models()(lambda rng: number(variate(_word(rng)), float))


class LaneGenerator(Methods):
    _uniform, _normal, _exponential = map(_primitive, (variates.uniform, variates.normal, variates.exponential))
    _gamma, _poisson, _binomial = (
        draw.py_func for draw in (scalar_draws.gamma, scalar_draws.poisson, scalar_draws.binomial)
    )

    @models()
    def _below(self: Any, n: Scalar) -> Scalar:
        span = numbers.word(n)
        low, high = integers.bounds(span)
        return number(
            integers.within(variates.below(_word(self), span), 0, (min(high, 2**32) if low >= 0 else 2**32) - 1), int
        )

    def _blank(self, shape: Any, dtype: Any) -> np.ndarray:
        return blank(shape, dtype)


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
