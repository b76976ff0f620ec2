"""The draws of Markov chain Monte Carlo."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from ..engine import checks
from ..engine.errors import warn
from ..engine.frontend.arguments import Arguments
from ..engine.frontend.functions import UserFunction
from ..engine.storage.encoding import storable
from . import batch_means, diagnostics, entries, halves, html, tails
from .estimate import Estimate
from .immutable import frozen
from .paths import NotStoredError, RunResult, levels
from .summary import Summary, tabulated

_MIXED_RHAT, _MIXED_ESS = 1.05, 100
# What is counted in each chain: two statistics of NUTS, draws that all but round to a bound, and under tempering the
# replicas that have yet to reach the hot end.
TROUBLES = ("diverging", "reached_max_treedepth", "on_a_bound", "unrenewed")
_FEW_DIVERGENT, _FEW_SATURATED, _FEW_ON_A_BOUND = 5e-4, 0.01, 1e-3  # shares that do no harm
_STATISTIC_TYPES = dict.fromkeys(TROUBLES[:2], bool) | dict.fromkeys(("tree_depth", "n_steps"), np.int64)


def all_troubles(counts: np.ndarray) -> np.ndarray:
    return np.pad(counts, ((0, len(TROUBLES) - len(counts)), (0, 0)))


@storable("Chains")
class Chains(RunResult):
    """Draws from several Markov chains, after their warm-up.

    Attributes
    ----------
    draws : ndarray, (n_chains, n_draws) or (n_chains, n_draws, dim)
        The entries of a dict lie end to end.
    divergences : int
        How many trajectories of `nuts` broke down, in all chains together.
    acceptance_rate : float
    acceptance_rates : ndarray
        Of each chain.
    names : tuple of str, or None
        ``chains[name]`` or ``chains[k]`` is the `Chains` of one component, or of one entry of a dict.
    warmup : int
        How many steps came before the first draw's.
    cov : ndarray or None
        The covariance of the random walk, as it was given or learnt, unless bounds changed the variables.
    seed : int

    Examples
    --------
    >>> import fastmc as mc
    >>> chains = mc.metropolis(lambda x: -((x[0] - 3) ** 2) - x[1] ** 2, [0, 0], 5000, names=["a", "b"], rng=1)
    >>> chains.draws.shape, round(chains["a"].mean().value, 1), bool(chains.rhat().max() < 1.01)
    ((16, 5000, 2), 3.0, True)
    """

    names: tuple[str, ...] | None
    warmup: int
    _seed: int
    _first: int
    _shape: tuple[int, ...]
    _records: np.ndarray  # (chains, draws, dim), or the sums that `batch_means` takes
    _sizes: np.ndarray | None  # of the batches
    _moves: np.ndarray  # (2, chains): accepted and proposed
    _span: tuple[int, int]  # of steps
    _end: Any  # what a run needs to go on, or None for a single component
    _entries: entries.Entries | None = None  # if the state is a dict
    _statistics: Mapping[str, np.ndarray] = {}  # of each draw, by ArviZ's names
    _troubles: np.ndarray | None = None  # (kinds, chains), with fewer kinds from earlier releases

    def __init__(self, **attributes: Any) -> None:
        attributes["_records"].flags.writeable = False
        self._set(**attributes)

    @property
    def seed(self) -> int:
        """The int that replays this run when it is passed as ``rng``."""
        return self._seed

    @property
    def first_path(self) -> int:
        """The index of the first chain."""
        return self._first

    @property
    def n_chains(self) -> int:
        return len(self._records)

    @property
    def n_draws(self) -> int:
        return self._records.shape[1] if self._sizes is None else int(self._sizes.sum())

    @property
    def draws(self) -> np.ndarray:
        if self._sizes is not None:
            raise NotStoredError("this run had store=False, so it kept batch means only; pass store=True for the draws")
        return self._records.reshape(*self._records.shape[:2], *self._shape)

    @property
    def acceptance_rates(self) -> np.ndarray:
        return self._moves[0] / np.maximum(self._moves[1], 1)

    @property
    def acceptance_rate(self) -> float:
        return float(self._moves[0].sum() / max(self._moves[1].sum(), 1))

    @property
    def cov(self) -> np.ndarray | None:
        end = self._end
        if end is None or end.kind not in ("walk", "tempered") or (end.space and end.space.is_free):
            return None
        root = end.tuning if end.kind == "walk" else end.tuning.root * end.tuning.scales[0]
        return root @ root.T if root.ndim == 2 else np.diag(root**2)

    @property
    def _trouble_counts(self) -> np.ndarray:
        return all_troubles(np.zeros((0, self.n_chains)) if self._troubles is None else self._troubles)

    @property
    def divergences(self) -> int:
        return int(self._trouble_counts[0].sum())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.draws, dtype, copy=copy)

    def _changed(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        other._set(**attributes)
        other._records.flags.writeable = False
        return other

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.names or (tuple(f"x[{k}]" for k in range(self._shape[0])) if self._shape else ("x",))

    def __getitem__(self, component: str | int) -> "Chains":
        named = {entry.name: entry for entry in self._entries or ()}
        if isinstance(component, str) and component in named:
            shape, part = named[component].shape, slice(named[component].start, named[component].stop)
        elif isinstance(component, str) and component not in self._labels:
            raise KeyError(checks.unknown("parameter", component, named or self._labels))
        else:
            k = self._labels.index(component) if isinstance(component, str) else range(len(self._labels))[component]
            shape, part = (), slice(k, k + 1)
        return self._changed(
            _records=self._records[..., part], _shape=shape, names=self._labels[part], _end=None, _entries=None
        )

    __iter__ = None

    def __repr__(self) -> str:
        what = f"{', '.join(self._labels)}" if len(self._labels) < 9 else f"{len(self._labels)} parameters"
        kept = "" if self._sizes is None else "; batch means only"
        return (
            f"<Chains: {self.n_chains:,} × {self.n_draws:,} draws of {what}; acceptance "
            f"{self.acceptance_rate:.2f}{kept}; seed {self.seed}>"
        )

    def _each(self, diagnostic: Callable[[np.ndarray], float], values: np.ndarray | None = None) -> np.ndarray:
        return diagnostics.each(diagnostic, self.draws if values is None else values)

    def _batches(self) -> batch_means.Pooled:
        assert self._sizes is not None
        return batch_means.Pooled(*[x.reshape(self._shape) for x in batch_means.pool(self._records, self._sizes)])

    def _capped(self, ess: np.ndarray) -> np.ndarray:
        """While any chain is stuck, nothing is known of how fast they mix."""
        return ess if self._moves[0].all() else np.minimum(ess, self.n_chains)

    def _mapped(self, g: Callable[..., Any], args: Any) -> tuple[np.ndarray, str]:
        points = self.draws.reshape(-1, *self._shape)
        g = partial(entries.by_name, g, self._entries) if self._entries and callable(g) else g
        function = UserFunction("g", g, "x", Arguments(args), self._end is not None and self._end.integer).probe(
            0, points[0]
        )
        values = function.at_each(points)
        if not (finite := np.isfinite(values).reshape(len(points), -1).all(axis=1)).all():
            at = points[finite.argmin()]
            raise ValueError(f"g is {checks.show(function.at(0, at))} at x = {checks.show(at)}; it must be finite")
        return values.reshape(*self.draws.shape[:2], *function.shape), function.kind

    def _estimate(self, values: np.ndarray | None = None) -> tuple[Estimate, np.ndarray, np.ndarray]:
        """The mean of the draws, or of a function's `values` at them, with its effective size and plain R-hat."""
        mapped = values is not None
        if not mapped and self._sizes is not None:
            mean, sd, ess, rhat = self._batches()
        else:
            values = self.draws if values is None else values
            mean, sd = self._each(np.mean, values), self._each(lambda x: x.std(ddof=min(x.size - 1, 1)), values)
            ess, rhat = self._each(diagnostics.ess_mean, values), self._each(diagnostics.plain_rhat, values)
        ess = self._capped(ess)
        stderr = np.where((sd > 0) & (ess > 1), sd / np.sqrt(ess), np.inf)
        if mapped and (constant := sd == 0).any():  # perhaps an event unseen in so many effective draws
            _, own_ess, own_rhat = self._estimate()
            stderr = np.where(constant, 1.5 / own_ess.min() if own_ess.min() > 1 else np.inf, stderr)
            ess, rhat = np.where(constant, own_ess.min(), ess), np.where(constant, own_rhat.max(), rhat)
        return Estimate(mean, stderr, self.n_chains * self.n_draws, _dof=np.maximum(ess - 1, 1)), ess, rhat

    def _trouble(self) -> str | None:
        (divergent, saturated, on_a_bound, unrenewed), tried = self._trouble_counts.sum(axis=1), self._moves[1].sum()
        if on_a_bound > _FEW_ON_A_BOUND * self.n_chains * self.n_draws:
            return (
                f"{on_a_bound:,.0f} draws are within rounding of a bound, so the mass that lies nearer still is left "
                "out; write the model in the log or the logit of that parameter"
            )
        if unrenewed:
            return (
                f"{unrenewed:,.0f} replicas have not made a round trip of the ladder, so the weights of the modes "
                "may still be those of the start; give a much longer warmup"
            )
        if divergent > _FEW_DIVERGENT * tried:
            return (
                f"there were {divergent:,.0f} divergences in {tried:,.0f} transitions, so the chains may miss a narrow "
                "part of the density; give bounds if it has edges, raise target_accept, or write the model in other "
                "variables, such as non-centred ones"
            )
        if saturated > _FEW_SATURATED * tried:
            return (
                f"{saturated:,.0f} of {tried:,.0f} trees were saturated: they reached the greatest depth without "
                "turning back, so the chains move slowly; write the model in variables that are nearer to normal"
            )
        return None

    def _doubt(self, ess: np.ndarray, rhat: np.ndarray) -> str | None:
        return ". Also, ".join(filter(None, [self._trouble(), self._unmixed(ess, rhat)])) or None

    def _unmixed(self, ess: np.ndarray, rhat: np.ndarray) -> str | None:
        if stuck := int((self._moves[0] == 0).sum()):
            return (
                f"{stuck} of {self.n_chains} chains never moved, so they have not mixed; use a smaller step, or "
                "let the warm-up learn it"
            )
        if rhat.max() <= _MIXED_RHAT and ess.min() >= _MIXED_ESS:
            return None
        return (
            f"the chains have not mixed (R-hat up to {rhat.max():.3g}, effective sample size down to {ess.min():.0f}), "
            "so this estimate and its error bar may be far off; run longer, or improve the proposal"
        )

    def mean(self, g: Callable[..., Any] | None = None, *, args: Any = ()) -> Estimate:
        """Estimate the mean of the state, or of ``g(x, *args)``, with an error that allows for autocorrelation.

        A `ReliabilityWarning` says when a chain never moved, R-hat is above 1.05, the effective size is below 100, the
        tail is heavy, a few draws carry the mean, or the sampler met trouble, such as divergences.
        Under ``store=False`` the error comes from batch means, and `g` cannot be given.

        Examples
        --------
        >>> import fastmc as mc
        >>> round(mc.metropolis(lambda x: -x * x / 2, 0.0, 10_000, rng=1).mean(lambda x: x > 1).value, 2)
        0.16
        """
        values, kind = (None, "f") if g is None else self._mapped(g, args)
        estimate, ess, rhat = self._estimate(values)
        skew, tail_doubt = tails.of_series(self._blocks(values, ess), kind)
        if doubt := self._doubt(ess, rhat) or tail_doubt:
            warn(doubt)
        return Estimate(estimate.value, estimate.stderr, estimate.n, _dof=estimate._dof, _skew=skew)

    def _blocks(self, values: np.ndarray | None, ess: np.ndarray) -> np.ndarray:
        """The means of stretches that are as long as the chains' memory, with a row for each."""
        if self._sizes is not None:
            origin, total = self._records[:, :, 0], self._records[:, :, 1]
            return (origin + total / self._sizes[:, None]).reshape(-1, *self._shape)
        values = self.draws if values is None else values
        length = int(np.clip(round(2 * self.n_chains * self.n_draws / ess.min()), 1, self.n_draws))
        stretches = values[:, self.n_draws % length :].reshape(self.n_chains, -1, length, *values.shape[2:])
        return stretches.mean(axis=2).reshape(-1, *values.shape[2:])

    def estimate(self, statistic: Callable[[np.ndarray], Any]) -> Estimate:
        """Return any statistic of the draws, such as a quantile, with an error that allows for autocorrelation.

        Parameters
        ----------
        statistic : callable
            ``statistic(draws)`` gives a number or an array from an array with a row for each draw of each chain. It is
            also called on halves of the rows, so it must not grow with their number, as a sum does.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import numpy as np, fastmc as mc
        >>> chains = mc.metropolis(lambda x: -x * x / 2, 0.0, 10_000, rng=1)
        >>> round(chains.estimate(lambda x: np.quantile(x, 0.9)).value, 1)
        1.3
        """
        draws, (_, ess, rhat) = self.draws, self._estimate()
        groups = int(np.clip(ess.min() / 25, 4, halves.MOST_GROUPS))  # each much longer than the chains' memory
        return halves.estimate_statistic(statistic, draws.reshape(-1, *self._shape), groups, self._doubt(ess, rhat))

    def std(self) -> Any:
        """Return the standard deviation of the draws."""
        return frozen(self._batches().sd if self._sizes is not None else self._each(lambda x: x.std(ddof=1)))

    def quantile(self, q: Any) -> Any:
        """Return the quantiles `q` of the draws."""
        return np.quantile(self.draws, levels(q), axis=(0, 1))

    def ess(self, method: str = "bulk") -> Any:
        """Return the effective sample size: "bulk", "tail" or "mean". Under ``store=False`` it is that of the mean.

        Examples
        --------
        >>> import fastmc as mc
        >>> 30_000 < mc.metropolis(lambda x: -x * x / 2, 0.0, 10_000, rng=1).ess() < 45_000
        True
        """
        if checks.choice("method", method, ("bulk", "tail", "mean")) != "tail" and self._sizes is not None:
            return frozen(self._capped(self._batches().ess))
        return frozen(self._capped(self._each(getattr(diagnostics, f"ess_{method}"))))

    def rhat(self) -> Any:
        """Return the rank-normalised split R-hat, best below 1.01. Under ``store=False`` it uses no ranks."""
        return frozen(self._batches().rhat if self._sizes is not None else self._each(diagnostics.rhat))

    def summary(self, level: float = 0.95) -> Summary:
        """Return a table of each parameter's mean, sd, central credible interval and diagnostics.

        It is a string, whose ``columns`` holds the numbers.

        Examples
        --------
        >>> import fastmc as mc
        >>> list(mc.metropolis(lambda x: -x * x / 2, 0.0, 2000, rng=1).summary(0.9).columns)
        ['mean', 'mcse', 'sd', '5%', '95%', 'ess_bulk', 'ess_tail', 'r_hat']
        """
        level, (mean, ess, _) = checks.level(level), self._estimate()
        columns = {"mean": mean.value, "mcse": mean.stderr, "sd": self.std()}
        if self._sizes is None:
            columns |= {f"{100 * q:g}%": self.quantile(q) for q in ((1 - level) / 2, (1 + level) / 2)}
            columns |= {"ess_bulk": self.ess(), "ess_tail": self.ess("tail")}
        columns = {name: np.ravel(x) for name, x in columns.items()}
        columns |= {} if self._sizes is None else {"ess": np.ravel(ess)}
        columns["r_hat"] = np.ravel(self.rhat())
        notes = [
            f"{self.n_chains:,} chains of {self.n_draws:,} draws after {self.warmup:,} steps of warm-up; "
            f"acceptance {self.acceptance_rate:.2f}" + f"; {self.divergences:,} divergences" * bool(self.divergences)
        ]
        if doubt := self._doubt(ess, columns["r_hat"]):
            notes.append(f"Warning: {doubt}")
        return tabulated(self._labels, columns, notes)

    def _frame(self, pandas: Any) -> Any:
        if self._sizes is not None:
            return pandas.DataFrame(self.summary().columns, list(self._labels))
        axes = range(self._first, self._first + self.n_chains), range(self.n_draws)
        index = pandas.MultiIndex.from_product(axes, names=["chain", "draw"])
        return pandas.DataFrame(self._records.reshape(len(index), -1), index, list(self._labels), copy=True)

    def _table(self) -> html.Table:
        shown = self._labels[: html.MOST_ROWS + 1]
        few = self._changed(_records=self._records[..., : len(shown)], _shape=(len(shown),), names=shown)
        return few.summary()._table

    def plot(self, ax: Any = None, kind: str = "trace") -> Any:
        """Draw traces, marginals or pairs, and return the Matplotlib axes: one, or an array of them for a grid.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One for each parameter; for pairs, a square of one fewer each way. Traces may also share a single one.
        kind : {"trace", "marginal", "pairs"}

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.metropolis(lambda x: -x @ x, [0, 0], 500, rng=1).plot(kind="pairs").get_ylabel()
        'x[1]'
        """
        from . import plots

        draws = self.draws.reshape(self._records.shape)
        return getattr(plots, checks.choice("kind", kind, ("trace", "marginal", "pairs")))(draws, self._labels, ax)

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ's own container, with a variable for each name, or else one called x.

        A run of `nuts` has its ``sample_stats`` too.

        ArviZ's dimensions are named chain and draw, so a parameter of either name gets a trailing underscore.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.metropolis(lambda x: -x * x, 0.0, 500, names=["rate"], rng=1).to_arviz().posterior["rate"].shape
        (16, 500)
        """
        arviz = checks.optional("arviz", "arviz")
        names = [entry.name for entry in self._entries] if self._entries else self.names
        posterior = {name: self[name].draws for name in names} if names else {"x": self.draws}
        for name in {"chain", "draw"} & set(posterior):
            free = next(other for k in range(1, len(posterior) + 1) if (other := name + "_" * k) not in posterior)
            posterior = {free if key == name else key: draws for key, draws in posterior.items()}
        statistics = {name: x.astype(_STATISTIC_TYPES.get(name, float)) for name, x in self._statistics.items()}
        groups = {"posterior": posterior} | ({"sample_stats": statistics} if statistics else {})
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def _traits(self) -> dict[str, Any]:
        return {
            "seeds": self.seed,
            "shapes": self._shape,
            "names": self.names,
            "store settings": self._sizes is None,
            "samplers": self._end and self._end.kind,
            "proposals": np.array(self._end.settings if self._end and self._end.kind == "walk" else 0),
        }

    def _joined(self, parts: list[Self], axis: int) -> dict[str, Any]:
        """The attributes of runs that lie side by side, along axis 0, or end to end."""
        counts = sum if axis else np.hstack
        statistics = {name: np.concatenate([p._statistics[name] for p in parts], axis) for name in self._statistics}
        return {
            "_records": np.concatenate([p._records for p in parts], axis),
            "_statistics": statistics,
            "_moves": counts([p._moves for p in parts]),  # type: ignore[operator]
            "_troubles": counts([p._trouble_counts for p in parts]),  # type: ignore[operator]
        }

    def _merged(self, parts: list[Any]) -> Self:
        parts = sorted(parts, key=lambda part: (part._first, part._span))
        pairs = list(zip(parts, parts[1:], strict=False))
        if all((a._first, a.n_chains, a._span[1]) == (b._first, b.n_chains, b._span[0]) for a, b in pairs):
            sizes = None if self._sizes is None else np.concatenate([p._sizes for p in parts])
            return parts[-1]._changed(
                **self._joined(parts, 1), _sizes=sizes, _span=(parts[0]._span[0], parts[-1]._span[1])
            )
        course = lambda run: (run._span[0] - run.warmup, run._span[1] - run.warmup, run._records.shape[1])
        if all(a._first + a.n_chains == b._first and course(a) == course(b) for a, b in pairs):
            end = parts[0]._end
            alike = end and all(
                a._span == b._span and np.array_equal(a._end.settings, b._end.settings) for a, b in pairs
            )
            return parts[0]._changed(
                **self._joined(parts, 0), _end=end.joined([p._end for p in parts]) if alike else None
            )
        raise ValueError(
            "these chains overlap or leave a gap: each run must continue the last, or be the next chains of "
            "the same length"
        )
