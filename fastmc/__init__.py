"""Large Monte Carlo ensembles from ordinary Python.

These keywords mean the same in every call that takes them.

rng : int, SeedSequence, Generator or None
    Reduced to one int, ``result.seed``. Passing that back replays the run. None draws it from the generators that
    the model names, or else from the system.
workers : int, Executor, dask.distributed.Client or None
    None or -1 uses every core that the process may. No result depends on it.
backend : {"auto", "numba", "numpy"}
    "auto" compiles, and falls back to the NumPy twin with a `PerformanceWarning` if it cannot.
progress : bool or None
    A progress bar. None shows one after two seconds, on a terminal or in a notebook.
args : tuple
    Extra arguments for the model's functions. An entry may be `per_path`.
first_path : int
    The index of the first path, to replay one path or to extend a run.
store : bool
    False keeps running moments only, in constant memory.
on_failure : {"raise", "drop"}
    "drop" finishes the run and lists the paths that failed in ``result.failed``.
checkpoint : str, path-like or None
    A file in which finished work is kept. After a kill, the same call goes on from there.

Only the names in ``fastmc.__all__`` are public. The modules inside the package are not.
"""

from . import logpdf, moved  # noqa: F401
from .chains.markov import MarkovChain
from .chains.occupancy import ChainEnsemble
from .chains.snakes import SnakesAndLadders
from .chains.walk import random_walk
from .distributions.base import Distribution
from .distributions.continuous import (
    Beta,
    Cauchy,
    Exponential,
    Gamma,
    InverseGamma,
    LogNormal,
    Normal,
    StudentT,
    Uniform,
    Weibull,
)
from .distributions.counts import Bernoulli, Binomial, DiscreteUniform, Geometric, Poisson
from .distributions.derived import InverseTransform, OrderStatistic
from .distributions.discrete import Discrete
from .distributions.multivariate import MultivariateNormal
from .distributions.rejection import AcceptReject
from .engine.draws.streams import stream
from .engine.errors import PerformanceWarning, ReliabilityWarning, SimulationError
from .engine.frontend.per_path import per_path
from .explanation import Explanation, explain
from .gradients import gradient
from .integration.averages import expectation, importance_sample, integrate
from .integration.trials import simulate
from .mcmc.gibbs import gibbs
from .mcmc.metropolis import metropolis
from .mcmc.nuts import nuts
from .mcmc.proposals import Proposal
from .processes.expectation import sde_expectation
from .processes.fractional import fractional_brownian_motion
from .processes.gaussian import brownian_motion, gaussian_process
from .processes.jumps import Jumps
from .processes.sde import solve_sde
from .reactions.model.data import Table
from .reactions.model.parts import Event, Reaction
from .reactions.network import ReactionNetwork
from .reactions.results import Trajectory
from .results.chains import Chains
from .results.ensemble import Ensemble
from .results.estimate import Estimate, estimate
from .results.loading import load
from .results.paths import merge
from .results.sample import Sample, histogram

__version__ = "0.1.0"
__all__ = [
    "AcceptReject",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Cauchy",
    "ChainEnsemble",
    "Chains",
    "Discrete",
    "DiscreteUniform",
    "Distribution",
    "Ensemble",
    "Estimate",
    "Event",
    "Explanation",
    "Exponential",
    "Gamma",
    "Geometric",
    "InverseGamma",
    "InverseTransform",
    "Jumps",
    "LogNormal",
    "MarkovChain",
    "MultivariateNormal",
    "Normal",
    "OrderStatistic",
    "PerformanceWarning",
    "Poisson",
    "Proposal",
    "Reaction",
    "ReactionNetwork",
    "ReliabilityWarning",
    "Sample",
    "SimulationError",
    "SnakesAndLadders",
    "StudentT",
    "Table",
    "Trajectory",
    "Uniform",
    "Weibull",
    "brownian_motion",
    "estimate",
    "expectation",
    "explain",
    "fractional_brownian_motion",
    "gaussian_process",
    "gibbs",
    "gradient",
    "histogram",
    "importance_sample",
    "integrate",
    "load",
    "logpdf",
    "merge",
    "metropolis",
    "nuts",
    "per_path",
    "random_walk",
    "sde_expectation",
    "simulate",
    "solve_sde",
    "stream",
]
