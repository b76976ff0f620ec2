"""Log-densities, for plain Python, for fastmc's models and for your own `@njit` functions.

There is one for each family, with the family's parameters in the same order, and some for laws that have no class.
Arguments broadcast, except in the laws of vectors and matrices, which take one point. The result is -inf outside the
support, and also for an invalid parameter, so that a Metropolis step to such a value is rejected. NaN gives NaN. For a
discrete family it is the log of the mass function.

Examples
--------
>>> import fastmc as mc
>>> mc.logpdf.exponential([1.0, -1.0], 1.0)
array([ -1., -inf])
"""

from .engine.frontend.library.densities import (
    bernoulli,
    beta,
    beta_binomial,
    binomial,
    cauchy,
    discrete,
    discrete_uniform,
    exponential,
    extreme_value,
    gamma,
    geometric,
    gumbel,
    inverse_gamma,
    lognormal,
    negative_binomial,
    normal,
    poisson,
    student_t,
    truncated_normal,
    uniform,
    von_mises,
    weibull,
)
from .engine.frontend.library.joint_densities import dirichlet, lkj, multinomial, multivariate_normal, wishart

__all__ = [
    "bernoulli", "beta", "beta_binomial", "binomial", "cauchy", "dirichlet", "discrete", "discrete_uniform",
    "exponential", "extreme_value", "gamma", "geometric", "gumbel", "inverse_gamma", "lkj", "lognormal", "multinomial",
    "multivariate_normal", "negative_binomial", "normal", "poisson", "student_t", "truncated_normal", "uniform",
    "von_mises", "weibull", "wishart",
]  # fmt: skip
