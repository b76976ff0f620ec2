"""The table of models: what the evaluator does in place of a library's function.

A call whose arguments are all known is made for real, and needs no model.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


class Model(NamedTuple):
    original: Any
    code: Any
    in_python: bool  # whether the code is plain Python, to be evaluated like a user's, or works on values itself
    always: bool  # whether it is used for known arguments too, as it changes them or gives a view of them
    takes_choices: bool  # if not, it is evaluated once for each option of a `Choice`
    takes_symbols: bool  # whether it takes a `Symbol` as it is, even so


MODELS: dict[int, Model] = {}  # by the id of the original


def _register(
    originals: tuple[Any, ...], in_python: bool, always: bool, choices: bool, symbols: bool
) -> Callable[[F], F]:
    def decorate(code: F) -> F:
        for original in originals or (code,):
            MODELS[id(original)] = Model(original, code, in_python, always, choices, symbols or choices)
        return code

    return decorate


def models(
    *originals: Any, always: bool = False, takes_choices: bool = False, takes_symbols: bool = False
) -> Callable[[F], F]:
    """Mark a function of the evaluator's values as the model of the originals, or with none as one for `in_python`."""
    return _register(originals, False, always or not originals, takes_choices, takes_symbols)


def in_python(*originals: Any, always: bool = False) -> Callable[[F], F]:
    """Mark a plain Python function as what the originals do. With none, it is evaluated even for known arguments."""
    return _register(originals, True, always or not originals, not originals, True)
