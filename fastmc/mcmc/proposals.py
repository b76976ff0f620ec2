"""How the next point is proposed."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..distributions.foreign import as_distribution, is_distribution
from ..engine import checks
from ..engine.draws import covariance
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..reference.generator import OutOfDraws, of_path
from ..results.immutable import Immutable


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


def walk_root(step: Any, cov: Any, dim: int) -> np.ndarray:
    """The root of the walk's covariance, or just its diagonal."""
    if cov is not None:
        return covariance.factor("cov", cov, dim, definite=True)
    sizes = checks.reals("step", step, 1)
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


def checked(
    proposal: Any, start: np.ndarray, shape: tuple[int, ...], whole_start: bool, args: Arguments, first: int
) -> dict[str, Any]:
    """The fields of the job that describe a proposal other than a walk."""
    fields: dict[str, Any] = {"independent": None, "draw": None, "reverse": None, "integer": False}
    points = start.reshape(-1, *shape)
    if isinstance(proposal, Proposal):
        draw = UserFunction("draw", proposal.draw, "rng, x", _if_wanted(proposal.draw, args), whole_start)
        try:
            draw.probe(first, of_path(0, 0, 10**6), points[0]).expect([shape], f"a point of x0's shape, {shape}")
        except OutOfDraws:
            raise ValueError("draw made a million draws without returning; make sure that its loops end") from None
        draw.integer = integer = whole_start and draw.kind in "iu"  # a chain of indices gives its functions ints
        fields |= {"draw": draw, "integer": integer}
        if proposal.log_density is not None:
            reverse = UserFunction(
                "the proposal's log_density",
                proposal.log_density,
                "to, source",
                _if_wanted(proposal.log_density, args),
                integer,
            )
            fields["reverse"] = reverse.probe(first, points[0], points[0]).expect([()], "one number")
    elif proposal is not None:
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
        fields |= {"independent": dist, "integer": dist._dtype == np.int64 and not shape}
    return fields
