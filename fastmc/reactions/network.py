"""Reaction networks."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from ..engine import checks
from ..engine.draws.streams import Seed
from ..engine.errors import entry_point, warn
from ..engine.frontend import per_path
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.frontend.per_path import PerPath
from ..engine.scheduling.checkpoints import resumable
from ..engine.scheduling.job import Run
from ..engine.scheduling.scheduler import execute
from ..engine.storage import files
from ..engine.storage.files import File
from ..results.ensemble import Ensemble
from ..results.immutable import Immutable, frozen
from .model import builder, printing
from .model.data import Table
from .model.expressions import Expr
from .model.inputs import Inputs, check_stochastic, gather, table
from .model.model import Model
from .model.parts import Event, Reaction
from .results import NetworkEnsemble, Trajectory
from .solvers.jobs import NetworkJob, TrajectoryJob, algorithm
from .solvers.problem import CONTINUOUS

_EXACT = ("ssa", "direct", "rssa-cr")


class ReactionNetwork(Immutable):
    """Species and their reactions, to simulate exactly, by tau-leaping, or deterministically.

    Expressions may use the names of species, parameters and derived quantities, and the time ``t``; the operators
    ``+ - * / ^ ** %``, comparisons, ``and``, ``or``, ``not`` and ``a if test else b``; and the functions ``exp``,
    ``log``, ``log2``, ``log10``, ``sqrt``, ``abs``, ``min``, ``max``, ``floor``, ``ceil``, ``round``, ``factorial``,
    ``piecewise`` and the trigonometric and hyperbolic ones. Your own names win over ``t``, ``time``, ``pi`` and ``e``.

    Parameters
    ----------
    reactions : list of Reaction
    initial : dict
        Counts, as numbers or as expressions of parameters. Its order is that of the species, and any species that it
        leaves out follows, starting at 0.
    parameters : dict, optional
        Numbers. An expression among them is taken as derived.
    events : list of Event, optional
    derived : dict, optional
        Named expressions, such as ``{"N": "S + I + R"}``. Laws may read them, and ``ensemble["N"]`` gives them.
    fixed : list of str, optional
        Species that reactions do not change.
    rate_rules : dict, optional
        The rate of change of a parameter or a species, such as ``{"V": "g * V"}``. It starts at that one's value, and
        then varies continuously, in stochastic runs too. ``ensemble["V"]`` gives it.
    inputs : dict, optional
        A `Table` for each name that follows data.

    Examples
    --------
    >>> import fastmc as mc
    >>> sir = mc.ReactionNetwork(
    ...     [mc.Reaction("S + I -> 2 I", propensity="beta * S * I / N"), mc.Reaction("I -> R", rate="gamma")],
    ...     initial={"S": 990, "I": 10}, parameters={"beta": 0.3, "gamma": 0.1}, derived={"N": "S + I + R"})
    >>> outbreaks = sir.simulate(1000, n_paths=1000, until="I == 0", rng=1)
    >>> round(float(outbreaks["R"].mean()), -1)
    940.0
    """

    _model: Model
    _names: builder.Names
    _defaults: tuple[dict[str, Any], dict[str, Any]]
    _custom: tuple[Callable[..., Any], Any] | None
    _doubt: str | None

    def __init__(
        self,
        reactions: Iterable[Reaction],
        initial: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        events: Iterable[Event] | None = None,
        *,
        derived: Mapping[str, Any] | None = None,
        fixed: Iterable[str] | None = None,
        rate_rules: Mapping[str, Any] | None = None,
        inputs: Mapping[str, Table] | None = None,
    ) -> None:
        counts, given = builder.mapping("initial", initial), builder.mapping("parameters", parameters)
        values = {name: value for name, value in given.items() if not isinstance(value, str | Expr)}
        definitions, tables = builder.mapping("derived", derived), builder.tabulated(inputs)
        if twice := [name for name in definitions if name in given]:
            raise ValueError(f"{twice[0]!r} is in both parameters and derived; drop one")
        if twice := [name for name in tables if name in given or name in definitions]:
            raise ValueError(f"{twice[0]!r} is in inputs, and in parameters or derived too; drop one")
        self._define(
            builder.Definition(
                builder.listed("reactions", reactions, Reaction),
                counts,
                values,
                builder.listed("events", events, Event),
                tables | {name: value for name, value in given.items() if name not in values} | definitions,
                builder.listed("fixed", fixed, str),
                builder.mapping("rate_rules", rate_rules),
            )
        )

    def _define(self, written: builder.Definition) -> None:
        model, names = builder.build(written)
        counts = {name: written.initial.get(name, 0) for name in model.species}
        self._set(
            _model=model, _names=names, _custom=None, _defaults=(counts, written.parameters), _doubt=written.doubt
        )
        sizes = [len(x.rows) for x in (*counts.values(), *written.parameters.values()) if isinstance(x, PerPath)]
        self._inputs(None, None, 0, max(sizes, default=1), whole=False)

    @classmethod
    def from_matrix(
        cls,
        changes: Any,
        propensities: Callable[..., Any],
        initial: Any,
        *,
        names: Sequence[str] | None = None,
        args: Any = (),
    ) -> "ReactionNetwork":
        """Make a network from its matrix of changes and a Python function.

        Parameters
        ----------
        changes : array_like, (n_reactions, n_species)
        propensities : callable
            ``propensities(x, *args)`` gives one for each reaction, from the counts as an array of floats.
        initial : array_like or dict
        names : sequence of str, optional
            By default the keys of `initial`, or x0, x1, …
        args : tuple
            `simulate` can override them.

        Examples
        --------
        >>> import fastmc as mc
        >>> net = mc.ReactionNetwork.from_matrix([[1], [-1]], lambda x, k: (k, 0.5 * x[0]), [0], args=(10.0,))
        >>> round(float(net.simulate(30, n_paths=10_000, rng=1).mean()))
        20
        """
        network = cls(*builder.of_matrix(changes, initial, names))
        network._set(_custom=(propensities, args))
        if not callable(propensities):
            raise TypeError(f"propensities must be a function propensities(x, *args), not {checks.show(propensities)}")
        return network

    @classmethod
    def from_sbml(
        cls, path: str | os.PathLike[str], *, system_size: float | None = None, boundary: Iterable[str] | None = None
    ) -> "ReactionNetwork":
        """Read a model of SBML Level 2 or 3. It needs python-libsbml, from the extra ``sbml``.

        Species keep their ids and hold amounts. A local parameter is named ``<reaction>_<parameter>``. Whatever is
        not supported is refused by name: algebraic rules, fast reactions, the delay function, constraints, and required
        packages other than comp. A model whose amounts, stoichiometries or net rates have no stochastic meaning loads,
        and only `simulate` refuses it.

        Parameters
        ----------
        path : str or path-like
            The file may be gzipped, and in UTF-8, UTF-16 or Latin-1.
        system_size : float, optional
            Molecules per unit of the file's amounts, for a model in concentrations. Counts are rounded.
        boundary : list of str, optional
            Further species that reactions are not to change.

        Examples
        --------
        >>> import fastmc as mc
        >>> try:
        ...     mc.ReactionNetwork.from_sbml("missing.xml")
        ... except FileNotFoundError as error:
        ...     print(error.filename)
        missing.xml
        """
        from .sbml import translate

        size = None if system_size is None else checks.positive("system_size", system_size)
        network = object.__new__(cls)
        with translate.naming(path):
            network._define(translate.read(path, size, builder.listed("boundary", boundary, str)))
        return network

    def to_sbml(self, path: str | os.PathLike[str]) -> None:
        """Write the network as SBML Level 3 Version 2, with amounts in items and its propensities as the laws.

        `from_sbml` reads it back to the same network. Tables become piecewise functions of time, and letters beyond
        ASCII in a name become their codes.

        Raises
        ------
        ValueError
            For what SBML cannot hold: Python propensities, `per_path` values, a reaction with a delay, and a species
            that both a rate rule and a reaction change.

        Examples
        --------
        >>> import pathlib, tempfile, fastmc as mc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     net = mc.ReactionNetwork([mc.Reaction("2 A -> B", rate="c")], {"A": 10}, {"c": 0.5})
        ...     net.to_sbml(path := pathlib.Path(folder, "dimers.xml"))
        ...     mc.ReactionNetwork.from_sbml(path).propensities()
        array([22.5])
        """
        from .sbml import writing

        if self._custom is not None or any(isinstance(x, PerPath) for each in self._defaults for x in each.values()):
            raise ValueError("SBML cannot hold Python propensities or per_path values; give expressions and numbers")
        starts = [self._names.resolve("initial", x) for x in self._defaults[0].values()]
        text = writing.document(self._model, starts, list(map(float, self._defaults[1].values())))
        files.checked("path", path).write_bytes(text)

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in the order of every result's columns."""
        return self._model.species

    @property
    def reactions(self) -> tuple[str, ...]:
        """A label for each one-way reaction; a reversible one makes two."""
        return tuple(channel.label for channel in self._model.channels)

    @property
    def changes(self) -> np.ndarray:
        """What each reaction adds to each species, as (n_reactions, n_species)."""
        return frozen(self._model.changes)

    @property
    def initial(self) -> Mapping[str, Any]:
        """The initial counts, at the network's own parameters unless some are `per_path`."""
        if any(isinstance(value, PerPath) for defaults in self._defaults for value in defaults.values()):
            return MappingProxyType(
                {name: self._model.text(x) if isinstance(x, Expr) else x for name, x in self._defaults[0].items()}
            )
        amounts = np.ravel(self._inputs(None, None, whole=False).species).tolist()
        return MappingProxyType(
            {
                name: round(x) if checks.is_whole(x) or not x else x
                for name, x in zip(self.species, amounts, strict=True)
            }
        )

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The values of the parameters."""
        return MappingProxyType(self._defaults[1])

    def __repr__(self) -> str:
        return f"<ReactionNetwork: {len(self.species):,} species, {len(self.reactions):,} reaction(s)>"

    def __str__(self) -> str:
        lines = printing.lines(self._model, self.initial, self.parameters, custom=self._custom is not None)
        return "\n  ".join([repr(self)[1:-1], *lines])

    def _inputs(self, initial: Any, parameters: Any, first: int = 0, count: int = 1, whole: bool = True) -> Inputs:
        return gather(self._model, self._names, self._defaults, initial, parameters, first, count, whole)

    def _bound(self, given: Inputs, args: Any, until: Any = None, first: int = 0, count: int = 1) -> Model:
        """The model with the stopping rule and the function of one call."""
        model = self._model
        model = model if until is None else replace(model, until=self._names.condition("until", until, model.rules))
        if self._custom is None:
            if args is not None:
                raise TypeError("args is for a network made by from_matrix; use parameters=")
            return model
        arguments = Arguments(self._custom[1] if args is None else args, first, count)
        function = UserFunction("propensities", self._custom[0], "x", arguments).probe(
            first, table(given.species, 0, 1)[0]
        )
        n = len(model.channels)
        return replace(
            model, custom=function.expect([(n,), *[()] * (n == 1)], f"{n} numbers, one for each row of changes")
        )

    def propensities(
        self, state: Any = None, *, t: float = 0.0, parameters: Mapping[str, Any] | None = None, args: Any = None
    ) -> np.ndarray:
        """Return each reaction's propensity in a state, which overrides the initial one as a dict or a vector.

        Examples
        --------
        >>> import fastmc as mc
        >>> dimers = mc.ReactionNetwork([mc.Reaction("2 A -> B", rate=3)], {"A": 2})
        >>> dimers.propensities(), dimers.propensities({"A": 1})
        (array([3.]), array([0.]))
        """
        given = self._inputs(state, parameters, whole=False)
        return self._bound(given, args).propensities(
            checks.real("t", t), np.ravel(given.species), np.ravel(given.parameters)
        )

    def evaluate(
        self, expression: str, counts: Any, t: Any = 0.0, *, parameters: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        """Return a derived quantity, or any expression, for counts such as those of `solve_ode` or `trajectory`.

        The species lie along the last axis of `counts`. Changes that events make to parameters are not applied.

        Examples
        --------
        >>> import fastmc as mc
        >>> net = mc.ReactionNetwork([mc.Reaction("A -> B", rate=1)], {"A": 9}, derived={"total": "A + B"})
        >>> net.evaluate("total", net.solve_ode([1, 2])).round(6)
        array([9., 9.])
        """
        counts = per_path.in_order("counts", counts, self.species)
        x, tree = checks.reals("counts", counts), self._names.resolve("expression", expression)
        if x.shape[-1:] != (len(self.species),):
            raise ValueError(f"counts must end in an axis of {len(self.species)} species, but has shape {x.shape}")
        scope = self._model.scope(
            checks.reals("t", t),
            np.moveaxis(x, -1, 0),
            np.ravel(self._inputs(None, parameters, whole=False).parameters),
        )
        return np.broadcast_to(scope(tree), x.shape[:-1]) + 0.0

    def _job(
        self,
        run: Run,
        times: np.ndarray,
        method: str,
        parameters: Any,
        initial: Any,
        until: Any,
        max_events: Any,
        args: Any,
        **leap: Any,
    ) -> NetworkJob:
        if self._doubt:
            warn(self._doubt)
        given = self._inputs(initial, parameters, run.first, run.count, whole=method != "langevin")
        check_stochastic(self._model, given)
        model = self._bound(given, args, until, run.first, run.count)
        method = algorithm(method, model)
        return NetworkJob(
            run.seed,
            run.first,
            model,
            given,
            times,
            method,
            checks.count("max_events", max_events, 1, 2**53 - 2),
            **leap,
        )

    @entry_point
    @resumable
    def simulate(
        self,
        times: Any,
        *,
        n_paths: float = 1,
        method: str = "ssa",
        parameters: Mapping[str, Any] | None = None,
        initial: Any = None,
        until: str | None = None,
        max_events: float = 1e8,
        tau: float | None = None,
        epsilon: float = 0.03,
        args: Any = None,
        rng: Seed = None,
        workers: Any = None,
        backend: str = "auto",
        progress: bool | None = None,
        first_path: int = 0,
        store: bool = True,
        on_failure: str = "raise",
        checkpoint: File | None = None,
    ) -> Ensemble:
        """Simulate paths from t = 0.

        Parameters
        ----------
        times : float or array_like
            Output times. They never change an exact path; a leap or a continuous step ends at each.
        n_paths : int
        method : {"ssa", "direct", "rssa-cr", "tau-leap", "hybrid", "langevin"}
            "ssa" is exact, and picks Gillespie's direct method for up to 100 reactions and rejection SSA for more.
            ``result.method`` says which ran. "hybrid" treats fast reactions among large counts as continuous and the
            rest exactly. "langevin" is the chemical Langevin equation.
        parameters, initial : dict, optional
            Values for this call, which may be `per_path`. New values compile nothing.
        until : str, optional
            A condition, such as ``"I == 0"``, at which a path stops and then holds its state.
        max_events : int
            A path fails after more steps than this: reactions, events, leaps and rejected trials of a timed rate.
        tau : float, optional
            A fixed length of leap, or the longest continuous step. A leap that would make a count negative is drawn
            again at half the length.
        epsilon : float
            Without `tau`, the most that a leap may change any propensity, relatively. The bias is of that order. A
            continuous step replaces at most 8 times this share of any species.
        args : tuple, optional
            For a network made by `from_matrix`.
        rng, workers, backend, progress, first_path, store, on_failure, checkpoint
            As everywhere; see `fastmc`.

        Returns
        -------
        Ensemble
            With a component for each species. Counts are integers, but floats under "langevin" or with rate rules.

        Examples
        --------
        >>> import fastmc as mc
        >>> decay = mc.ReactionNetwork([mc.Reaction("X ->", rate="k")], {"X": 1000}, {"k": 0.5})
        >>> round(float(decay.simulate(4, n_paths=10_000, rng=1).mean()))
        135
        """
        run = Run.checked(
            checks.count("n_paths", n_paths),
            rng,
            workers,
            backend,
            progress,
            first_path,
            store,
            on_failure,
            checkpoint=checkpoint,
        )
        if checks.choice("method", method, (*_EXACT, "tau-leap", *CONTINUOUS)) in _EXACT and tau is not None:
            raise ValueError(f'tau = {tau} is for method="tau-leap", "hybrid" or "langevin", not {method!r}')
        if not checks.positive("epsilon", epsilon) < 1:
            raise ValueError(f"epsilon must lie between 0 and 1, not {epsilon}")
        leap = {"tau": None if tau is None else checks.positive("tau", tau), "epsilon": float(epsilon)}
        job = self._job(run, checks.times(times, 0.0), method, parameters, initial, until, max_events, args, **leap)
        ran = "direct" if job.method == "rssa-cr" and backend == "numpy" else job.method
        return execute(job, run, lambda outcome: NetworkEnsemble(outcome, job, ran))

    @entry_point
    def trajectory(
        self,
        t_end: float,
        *,
        path: int = 0,
        method: str = "ssa",
        parameters: Mapping[str, Any] | None = None,
        initial: Any = None,
        until: str | None = None,
        max_events: float = 1e7,
        args: Any = None,
        rng: Seed = None,
        workers: Any = None,
        backend: str = "auto",
        progress: bool | None = None,
    ) -> Trajectory:
        """Return every event of one exact path: the same path that `simulate` gives for that seed and index.

        The arguments are those of `simulate`.

        Examples
        --------
        >>> import fastmc as mc
        >>> decay = mc.ReactionNetwork([mc.Reaction("X ->", rate=0.5)], {"X": 1000})
        >>> bool(decay.trajectory(4, path=7, rng=1).values[-1] == decay.simulate(4, n_paths=10, rng=1).final[7])
        True
        """
        run = Run.checked(1, rng, workers, backend, progress, checks.count("path", path, 0))
        times = checks.times(checks.real("t_end", t_end), 0.0)
        job = self._job(
            run, times, checks.choice("method", method, _EXACT), parameters, initial, until, max_events, args
        )
        return execute(TrajectoryJob(run.seed, job), run, lambda outcome: Trajectory(outcome, job))

    def solve_ode(
        self,
        times: Any,
        *,
        parameters: Mapping[str, Any] | None = None,
        initial: Any = None,
        args: Any = None,
        observe: Sequence[str] | None = None,
        method: str | None = None,
        rtol: float = 1e-9,
        atol: float | None = None,
        **options: Any,
    ) -> np.ndarray:
        """Solve the deterministic model, with its events, from t = 0.

        Mass action takes its limit for large counts, so ``2 A`` has the rate c·A²/2.

        Parameters
        ----------
        times : float or array_like
        parameters, initial, args
            As for `simulate`, but counts need not be whole.
        observe : list of str, optional
            Expressions to return in place of the species, such as ``["k", "S / cell"]``. A species' name is its
            amount, and a parameter follows its events and its rate rule.
        method, rtol, atol, **options
            As for `scipy.integrate.solve_ivp`, whose solvers get a compiled right-hand side and Jacobian.
            The default is "LSODA", or for a model with events a compiled Rosenbrock method. Both cope with stiff
            models. The default `atol` is 1e-11 of the smallest initial amount above 0, or of 1.

        Returns
        -------
        ndarray, (n_times, n_species) or (n_times, len(observe))

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.ReactionNetwork([mc.Reaction("X ->", rate=0.5)], {"X": 1000}).solve_ode([0, 4]).round(3)
        array([[1000.   ],
               [ 135.335]])
        """
        from .solvers import ode

        given = self._inputs(initial, parameters, whole=False)
        x, p = np.ravel(given.species), np.ravel(given.parameters)
        moving, grid = np.abs(np.r_[x, p[self._model.ruled("parameter")]]), checks.times(times, 0.0)
        atol = 1e-11 * np.min(moving[moving > 0], initial=1.0) if atol is None else atol
        options |= {"method": method, "rtol": checks.positive("rtol", rtol), "atol": atol}
        wanted = [observe] if isinstance(observe, str) else builder.listed("observe", observe, str)
        trees = [self._names.resolve("observe", text) for text in wanted]
        with np.errstate(all="ignore"):
            amounts, values = ode.solve(self._bound(given, args), x, p, grid, options)
            if observe is None:
                return np.ascontiguousarray(amounts)
            scope = self._model.scope(grid, amounts.T, values.T)
            return (
                np.array([np.broadcast_to(scope(tree), grid.shape) for tree in trees]).reshape(-1, len(grid)).T.copy()
            )
