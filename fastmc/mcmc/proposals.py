"""How the next point is proposed."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..distributions.foreign import as_distribution, is_distribution
from ..engine import checks, labels
from ..engine.draws import covariance
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..results import entries
from ..results.immutable import Immutable
from .request import Request


class Proposal(Immutable):
    """A proposal of your own for `metropolis`.

    Parameters
    ----------
    draw : callable
        ``draw(rng, x)`` returns the next point. `rng` is as in `simulate`.
    log_density : callable or None
        ``log_density(to, source)``, up to a constant, for the Hastings term. None says that the proposal is symmetric.
        Either function also gets the run's ``args`` if it needs further arguments.

    Examples
    --------
    A walk in log x, for a positive x:

    >>> import numpy as np, fastmc as mc
    >>> walk = mc.Proposal(lambda rng, x: x * np.exp(rng.normal()), lambda to, x: mc.logpdf.lognormal(to, np.log(x), 1))
    >>> round(mc.metropolis(lambda x: mc.logpdf.gamma(x, 3, 1), 1.0, 20_000, proposal=walk, rng=1).mean().value, 1)
    3.0
    """

    draw: Callable[..., Any]
    log_density: Callable[..., Any] | None

    def __init__(self, draw: Callable[..., Any], log_density: Callable[..., Any] | None) -> None:
        if not callable(draw) or not (log_density is None or callable(log_density)):
            raise TypeError(
                "a Proposal needs the functions draw(rng, x) and log_density(to, source), or None for the second"
            )
        self._set(draw=draw, log_density=log_density)

    def __repr__(self) -> str:
        return (
            f"Proposal({checks.function_name(self.draw)}, "
            f"{self.log_density and checks.function_name(self.log_density)})"
        )


def walk_root(step: Any, cov: Any, request: Request) -> np.ndarray:
    """The root of the walk's covariance, or just its diagonal."""
    dim, names, layout = request.space.dim, request.names, request.space.entries
    if cov is not None:
        return covariance.factor("cov", labels.square("cov", cov, names)[0], dim, definite=True)
    if isinstance(step, Mapping) and layout and set(step) == {entry.name for entry in layout}:
        step = entries.as_vector(
            {entry.name: np.broadcast_to(step[entry.name], entry.shape) for entry in layout}, layout
        )
    sizes = checks.reals("step", labels.ordered("step", step, names), 1)
    if sizes.size not in (1, dim) or sizes.min() <= 0:
        raise ValueError(f"step must be a positive standard deviation, or {dim} of them, not {checks.show(step)}")
    return np.broadcast_to(sizes.ravel(), dim).copy()


def _if_wanted(function: Any, args: Arguments) -> Arguments:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return args
    except ValueError:
        pass
    return Arguments()


def _next_by_name(draw: Any, layout: entries.Entries, rng: Any, x: Any, *args: Any) -> np.ndarray:
    return entries.as_vector(draw(rng, entries.as_dict(x, layout), *args), layout)


def _density_by_name(log_density: Any, layout: entries.Entries, to: Any, source: Any, *args: Any) -> Any:
    return log_density(entries.as_dict(to, layout), entries.as_dict(source, layout), *args)


def _next_of_indices(draw: Any, rng: Any, x: Any, *args: Any) -> np.ndarray:
    drawn = np.asarray(draw(rng, x.astype(np.int64), *args), float)
    return np.where(drawn == np.floor(drawn), drawn, np.nan)


def _is_whole(x0: Any) -> bool:
    return np.asarray(getattr(x0, "rows", x0)).dtype.kind in "iu"


def _tried(function: UserFunction, request: Request) -> Any:
    """Its first result, or the error that a float in place of an index gives."""
    try:
        return function.probe_drawing(request.run.first, request.start[0])
    except (TypeError, IndexError) as error:
        return error


class _Seen:
    """The NumPy kind of each entry that a function gave. A private copy of the function shares fastmc's objects."""

    def __init__(self) -> None:
        self.kinds: dict[str, str] = {}

    def note(self, named: Mapping[str, Any]) -> None:
        self.kinds = {key: np.asarray(value).dtype.kind for key, value in named.items()}


def _checking_names(name: str, draw: Any, layout: entries.Entries, seen: _Seen) -> Callable[..., Any]:

    def checked(rng: Any, x: Any, *args: Any) -> Any:
        named = draw(rng, x, *args)
        wanted = {entry.name: entry.shape for entry in layout}
        found = isinstance(named, Mapping) and {key: np.shape(value) for key, value in named.items()}
        if found != wanted:
            raise ValueError(
                f"{name} must return a dict with the names and shapes of x0, {wanted}, not {found or named}"
            )
        seen.note(named)
        return named

    return checked


def _with_whole_entries(name: str, draw: Any, args: Arguments, x0: Any, request: Request) -> Request:
    """An entry is given as integers if it starts so, and either serves as an index or comes back so by itself."""
    layout, seen = request.space.entries or (), _Seen()
    marked = lambda whole: tuple(entry._replace(whole=entry.name in whole) for entry in layout)

    def works(whole: set[str]) -> bool:
        function = partial(_next_by_name, _checking_names(name, draw, layout, seen), marked(whole))
        return not isinstance(_tried(UserFunction(name, function, "rng, x", args), request), Exception)

    whole = {key for key, value in x0.items() if _is_whole(value)}
    for key in sorted(whole):
        if works(whole - {key}) and seen.kinds[key] not in "iu":
            whole.remove(key)
    works(whole)
    return replace(request, space=replace(request.space, entries=marked(whole)))


def drawing(name: str, draw: Any, args: Arguments, x0: Any, request: Request) -> tuple[UserFunction, Request]:
    """A function from a point to the next, and the request with the entries marked that it takes as integers."""
    if isinstance(x0, Mapping) and callable(draw):
        request = _with_whole_entries(name, draw, args, x0, request)
    end, space = request.ending, request.space
    whole = not space.entries and (end.integer if end else _is_whole(x0))
    own = partial(_next_by_name, draw, space.entries) if space.entries and callable(draw) else draw
    function = _tried(UserFunction(name, own, "rng, x", args, whole and not space.shape), request)
    if isinstance(function, Exception) and space.shape and not space.entries and (request.start % 1 == 0).all():
        of_indices = _tried(UserFunction(name, partial(_next_of_indices, draw), "rng, x", args), request)
        function = function if isinstance(of_indices, Exception) else of_indices
    if isinstance(function, Exception):
        raise function
    function.expect([space.shape], f"a point of x0's shape, {space.shape}")
    function.integer = function.integer and function.kind in "iu"  # a chain of indices gives its functions ints
    return function, request


def checked(proposal: Any, x0: Any, request: Request) -> tuple[dict[str, Any], Request]:
    """The fields of the job that describe a proposal other than a walk."""
    first, points, shape = request.run.first, request.start, request.space.shape
    if isinstance(proposal, Proposal):
        draw, request = drawing("draw", proposal.draw, _if_wanted(proposal.draw, request.arguments), x0, request)
        fields: dict[str, Any] = {"draw": draw, "integer": draw.integer}
        if (density := proposal.log_density) is not None:
            args, layout = _if_wanted(density, request.arguments), request.space.entries
            density = partial(_density_by_name, density, layout) if layout else density
            reverse = UserFunction("the proposal's log_density", density, "to, source", args, draw.integer)
            fields["reverse"] = reverse.probe(first, points[0], points[0]).expect([()], "one number")
        return fields, request
    if proposal is None:
        return {}, request
    if callable(proposal) and not is_distribution(proposal):
        raise TypeError(
            "proposal must be a distribution or a Proposal; wrap a symmetric draw as mc.Proposal(draw, None)"
        )
    dist = as_distribution("proposal", proposal)
    if dist._shape != shape:
        raise ValueError(f"proposal draws points of shape {dist._shape}, but x0 has shape {shape}")
    if not (covered := np.isfinite(dist.logpdf(points))).all():
        k = int(covered.argmin())
        raise ValueError(
            f"chain {first + k} starts at {checks.show(points[k])}, where proposal has no density, so it "
            "could never leave"
        )
    return {"independent": dist, "integer": dist._dtype == np.int64 and not shape}, request
