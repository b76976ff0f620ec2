"""Telling a user how their model was compiled."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .engine import checks
from .engine.control import Control
from .engine.draws.generator import Generator
from .engine.draws.variates import Draws
from .engine.errors import NotCompilableError
from .engine.frontend.arguments import Arguments
from .engine.frontend.calling import Layout
from .engine.frontend.functions import UserFunction
from .engine.frontend.per_path import PerPath
from .engine.frontend.trials import TrialFunction
from .engine.lanes import arrays, cpu, jit
from .engine.lanes.graph import WORD, Graph
from .engine.lanes.listing import show
from .engine.lanes.routine import Routine
from .plain_draws import generator as twin
from .results.immutable import Immutable

_MOST_DRAWS = 10**5
_MEANINGS = {
    "vectorised": "is vectorised: each instruction serves {lanes} paths",
    "scalar": "is compiled as scalar code, called for one path at a time, because {reason}",
    "numpy": "is left to NumPy, which is much slower. {reason}",
}


class Explanation(Immutable):
    """How a function runs. Its text says so in words.

    Attributes
    ----------
    mode : {"vectorised", "scalar", "numpy"}
    reason : str
        The construct and the line that kept it out of lanes, or "" if it is.
    listing : str
        The operations that a vectorised function became, or "". It is for reading, and its form may change.

    Examples
    --------
    >>> import fastmc as mc
    >>> mc.explain(lambda x: max(x, 0.0), 1.0).mode
    'vectorised'
    """

    mode: str
    reason: str
    listing: str = ""
    _name: str
    _is_one_path: bool = False

    def __init__(self, name: str, mode: str, reason: str = "", routine: Routine | None = None) -> None:
        self._set(_name=name, mode=mode, reason=reason)
        if routine is not None:
            self._set(listing=show(routine), _is_one_path=routine.is_one_path)

    def __repr__(self) -> str:
        if self._is_one_path:
            return f"{self._name} is compiled, for one path at a time"
        return f"{self._name} {_MEANINGS[self.mode].format(lanes=cpu.vector_width(), reason=self.reason)}"


def _probed(name: str, function: Any, arguments: Arguments, examples: list[Any], has_inputs: bool) -> UserFunction:
    draws = isinstance(examples[0], twin.Generator)
    try:
        if draws and len(examples) == 1:
            trial = TrialFunction(name, function, arguments)
            if not has_inputs and trial.mismatch(0) and (trial.mismatch(1) or trial.first_parameter() != "rng"):
                raise TypeError(
                    "give examples of the function's inputs too, as in explain(drift, 0.0, x0) or "
                    "explain(log_density, x0), and give a trial its args"
                )
            trial.prepare(0, range(1), _MOST_DRAWS, compiles=True)
            return trial
        model = UserFunction(name, function, ", ".join(["rng" if draws else "x", *"x" * len(examples[1:])]), arguments)
        try:
            return model.probe(0, *examples)
        except twin.OutOfDraws:
            if model.infer_shape(Layout(True, tuple(example.shape for example in examples[1:]))):
                return model
            raise
    except twin.OutOfDraws:
        raise NotCompilableError("Its shape cannot be told without running it, and that takes long") from None


def explain(
    function: Callable[..., Any], *inputs: Any, args: Any = (), kwargs: Mapping[str, Any] | None = None
) -> Explanation:
    """Say whether a model function is vectorised, compiled as scalar code or left to NumPy, and why.

    Parameters
    ----------
    function : callable
    *inputs
        Examples of the arguments that fastmc supplies, such as a time and a state. A trial needs none. For the `rng`
        of a jump or a proposal, give any `numpy.random.Generator`.
    args : tuple
    kwargs : dict
        As in the run.

    Returns
    -------
    Explanation

    Examples
    --------
    >>> import fastmc as mc
    >>> import numpy as np
    >>> def largest(rng):
    ...     return np.linalg.eigvalsh(np.diag(rng.random(3)))[-1]
    >>> print(mc.explain(largest))  # doctest: +ELLIPSIS
    largest is compiled as scalar code, called for one path at a time, because it calls ...eigvalsh, ...
    """
    name, graph = checks.function_name(function), Graph(Control())
    examples: list[Any] = []
    lanes: list[Any] = []
    for k, given in enumerate(inputs or [np.random.default_rng()]):
        if k == 0 and isinstance(given, np.random.Generator):
            examples.append(twin.of_path(0, 0, _MOST_DRAWS))
            lanes.append(Generator(Draws([graph.state(row, WORD) for row in range(4)]), graph.state(4, WORD)))
        else:
            examples.append(example := checks.reals(f"input {k}", given))
            lanes.append(arrays.shaped([graph.input(len(graph.nodes)) for _ in example.flat], example.shape))
    values = [*(args if type(args) in (tuple, list) else (args,)), *dict(kwargs or {}).values()]
    arguments = Arguments(args, 0, max([len(x.rows) for x in values if isinstance(x, PerPath)], default=1), kwargs)
    try:
        model = _probed(name, function, arguments, examples, bool(inputs))
        if jit.disabled():
            raise NotCompilableError(jit.disabled())
        model.lanes(graph.state(5) != 0, graph.state(6, WORD), *lanes, room=[graph.state(7, WORD)] * 2)
    except NotCompilableError as error:
        return Explanation(name, "numpy", str(error))
    why = graph.control.notes[0].scalar_because
    if why:
        return Explanation(name, "scalar", why)
    return Explanation(name, "vectorised", "", next(node.detail[0] for node in graph.nodes if node.op == "routine"))
