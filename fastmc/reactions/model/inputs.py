"""The initial counts and the parameters of one call."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...engine import checks, labels
from ...engine.frontend import per_path
from .builder import Names
from .expressions import Expr, Scope
from .model import Model

_MOLECULES = "; it counts molecules. solve_ode takes any amount"
_IN_A_FILE = ", and system_size= of from_sbml gives the molecules in one unit of it"


class Inputs(NamedTuple):
    """Each entry is an array with one value for all paths, or one for each."""

    species: list[np.ndarray]
    parameters: list[np.ndarray]

    @property
    def varied(self) -> list[int]:
        """The parameters that differ between paths."""
        return [j for j, values in enumerate(self.parameters) if len(values) > 1]


def table(columns: list[np.ndarray], start: int, count: int) -> np.ndarray:
    """The columns side by side, in one row if they are all shared, and else in a row for each of `count` paths."""
    parts = [per_path.part(column, start, count) for column in columns]
    if all(len(part) == 1 for part in parts):
        return np.array(parts).reshape(1, len(parts))
    return np.column_stack([np.broadcast_to(part, count) for part in parts])


def _overridden(what: str, defaults: Mapping[str, Any], given: Any, model: Model) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        raise TypeError(f"{what} must be a dict from names to values, not {checks.show(given)}")
    labels.check_distinct(what, [] if given is None else list(given.keys()))
    for name in () if given is None else given.keys():
        if name in model.derived:
            raise ValueError(f"{what}: {name} is defined as {model.text(model.derived[name])}; set those names instead")
        if name not in defaults:
            raise ValueError(
                f"{what}: {checks.unknown('species' if what == 'initial' else 'parameter', name, defaults)}"
            )
    return {**defaults, **dict(() if given is None else given.items())}


def by_species(model: Model, initial: Any, first: int, count: int) -> Any:
    """A vector of counts, or `per_path` rows of them, as a dict."""
    if initial is None or hasattr(initial, "items"):
        return initial
    rows = per_path.rows_of("initial", per_path.in_order("initial", initial, model.species), first, count)
    if rows.shape[1:] != (len(model.species),):
        raise ValueError(
            f"initial must be a dict, or a count for each of {len(model.species)} species, not {checks.show(initial)}"
        )
    return {name: per_path.PerPath(x) if len(rows) > 1 else x[0] for name, x in zip(model.species, rows.T, strict=True)}


def gather(
    model: Model,
    names: Names,
    defaults: tuple[Mapping[str, Any], Mapping[str, Any]],
    initial: Any,
    parameters: Any,
    first: int = 0,
    count: int = 1,
    whole: bool = True,
) -> Inputs:
    """The network's own values, overridden by those of the call, and checked."""
    given = _overridden("parameters", defaults[1], parameters, model)
    p = [per_path.rows_of(f"the parameter {name}", value, first, count, 0) for name, value in given.items()]
    x, scope, real = [], Scope(np.float64(0), None, p), set(model.ruled("species"))
    for j, tree in model.starts.items():
        if parameters is None or model.parameter_names[j] not in parameters:
            with np.errstate(all="ignore"):
                p[j] = np.ravel(scope(tree))
    for i, (name, value) in enumerate(
        _overridden("initial", defaults[0], by_species(model, initial, first, count), model).items()
    ):
        what = f"the initial count of {name}"
        if isinstance(value, str | Expr):
            if (tree := names.resolve(what, value)).indices("species"):
                raise ValueError(f"{what} may depend on parameters only, not on other species")
            with np.errstate(all="ignore"):
                counts = checks.reals(what, scope(tree)).reshape(-1)
        else:
            counts = per_path.rows_of(what, value, first, count, 0)
        if whole and i not in real:
            counts = checks.whole(what, counts, _MOLECULES + _IN_A_FILE * model.from_file) * 1.0
        if counts.min() < 0 and i not in real and (whole or not model.from_file):
            raise ValueError(f"{what} must not be negative, not {counts.min():g}")
        x.append(counts)
    for channel in model.channels:
        if (c := channel.constant) is not None and not c.timed and not c.indices("species"):
            with np.errstate(all="ignore"):
                rates = np.ravel(scope(c))
            if not (fine := (rates >= 0) & (rates < np.inf)).all():
                raise ValueError(
                    f"the rate {model.text(c)} of {channel.label!r} must be finite and not negative, not "
                    f"{rates[fine.argmin()]}"
                )
    return Inputs(x, p)


def check_stochastic(model: Model, given: Inputs) -> None:
    """Refuse what only `solve_ode` can run."""
    if not (model.species or model.rules):
        raise ValueError("the network has no species to simulate; solve_ode with observe= gives its other quantities")
    scope = Scope(np.float64(0), None, given.parameters)
    for channel in model.channels:
        if channel.refusal is not None:
            raise ValueError(f"{channel.refusal}. solve_ode can run it")
        for i, tree in (channel.stoichiometry or {}).items():
            if not np.allclose(scope(tree), channel.changes.get(i, 0), 0, 1e-9):
                raise ValueError(
                    f"these parameters change the stoichiometry of {model.species[i]} in {channel.label!r}, which is "
                    f"{model.text(tree)}. Only solve_ode can follow that; change it in the file"
                )
