"""Other libraries, each in the fastest form that we know, on one thread.

Each function does its set-up and returns `run(n)`. It raises ImportError if the library is absent.
"""

import math
import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from fastmc.reactions.model.tables import monomial

from .models import BOARD_MOVES

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
RNG = np.random.Generator(np.random.SFC64(1))


def mkl_normal():
    import mkl_random

    state = mkl_random.MKLRandomState(1, brng="SFMT19937")
    return lambda n: state.standard_normal(n, method="ICDF")


def unuran_half_normal():
    from scipy.stats.sampling import TransformedDensityRejection

    class Density:
        pdf = staticmethod(lambda x: math.exp(-x * x / 2))
        dpdf = staticmethod(lambda x: -x * math.exp(-x * x / 2))

    return TransformedDensityRejection(Density(), domain=(0, np.inf), mode=0, random_state=RNG).rvs


def numpy_gbm(n):
    x, z = np.full(n, 102.0), np.empty(n)
    for _ in range(500):
        RNG.standard_normal(out=z)
        z *= 0.3 * math.sqrt(1e-3)
        z += 1 + 0.04 * 1e-3
        x *= z
    return x


def numpy_snakes(n):
    moves, square, finished = BOARD_MOVES.astype(np.uint16), np.zeros(n, np.uint16), []
    while len(square):
        square = moves[8 * square + RNG.integers(6, size=len(square), dtype=np.uint16)]
        finished.append(len(square) - len(square := square[square != 100]))
    return np.repeat(np.arange(1, len(finished) + 1), finished)


def _jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def diffrax_gbm():
    jax = _jax()
    import diffrax
    import lineax

    def run(n):
        noise = diffrax.UnsafeBrownianPath((n,), jax.random.key(1))
        diffusion = diffrax.ControlTerm(lambda t, s, _: lineax.DiagonalLinearOperator(0.3 * s), noise)
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, s, _: 0.04 * s), diffusion)
        start = jax.numpy.full(n, 102.0)
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, 0.5, 1e-3, start, adjoint=diffrax.ForwardMode()).ys[0]

    compiled = jax.jit(run, static_argnums=0)
    return lambda n: np.asarray(compiled(n))


def blackjax_walk(log_density):
    jax = _jax()
    import blackjax

    walk = blackjax.additive_step_random_walk.normal_random_walk(log_density, jax.numpy.full(2, 2.0))

    def chain(key):
        def step(carried, key):
            state = walk.step(key, carried[0])[0]
            return (state, carried[1] + state.position[0]), None

        return jax.lax.scan(step, (walk.init(jax.numpy.zeros(2)), 0.0), jax.random.split(key, 20_000))[0][1] / 20_000

    compiled = jax.jit(jax.vmap(chain))
    return lambda n: np.asarray(compiled(jax.random.split(jax.random.key(1), n)))


def quantecon_chain(matrix):
    import quantecon

    chain = quantecon.MarkovChain(matrix)
    return lambda n: chain.simulate_indices(1001, init=0, num_reps=n, random_state=RNG)[:, -1]


def _mass_action(network):
    """Each reaction as its constant, reactants and products."""
    scope = network._model.scope(0.0, None, list(network.parameters.values()))
    for channel in network._model.channels:
        constant, factors = monomial(channel.law)
        reactants = Counter(network.species[i] for i, _ in factors)
        products = reactants.copy()
        products.update({network.species[i]: n for i, n in channel.changes.items()})
        yield float(scope(constant)), reactants, +products


def rebop_network(network, t_end, species, inner=True, sparse=None):
    import rebop

    system = rebop.Gillespie()
    for constant, reactants, products in _mass_action(network):
        system.add_reaction(constant, list(reactants.elements()), list(products.elements()))
    start = {name: int(count) for name, count in zip(network.species, network.simulate(0).final[0], strict=True)}
    system.run(start, 0.0, 1)
    options = {"sparse": sparse, "var_names": [species]}
    if not inner:
        return lambda n: np.array([system.run(start, t_end, 1, rng=k, **options)[species][-1] for k in range(n)])
    run = system.gillespie.run
    return lambda n: np.array([run(t_end, 1, params={}, seed=k, **options)[1][species][-1] for k in range(n)])


def gillespy2_network(network, t_end, species, solver="SSACSolver"):
    import gillespy2

    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # where its build tool is
    model = gillespy2.Model("model")
    for name, count in zip(network.species, network.simulate(0).final[0], strict=True):
        model.add_species(gillespy2.Species(f"x_{name}", int(count)))
    for j, (constant, *sides) in enumerate(_mass_action(network)):
        rate = model.add_parameter(gillespy2.Parameter(f"k{j}", constant))
        reactants, products = ({f"x_{name}": n for name, n in side.items()} for side in sides)
        model.add_reaction(gillespy2.Reaction(f"r{j}", reactants, products, rate=rate))
    model.timespan(np.array([0.0, t_end]))
    solver = getattr(gillespy2, solver)(model=model)
    return lambda n: np.array([path[f"x_{species}"][-1] for path in solver.run(number_of_trajectories=n, seed=1)])


def emcee_chains(log_densities, centre, spread):
    """`log_densities` takes a row for each walker. They start in the posterior, which spares them a warm-up."""
    import emcee

    def run(steps):
        sampler = emcee.EnsembleSampler(64, len(centre), log_densities, vectorize=True)
        sampler.run_mcmc(RNG.multivariate_normal(centre, spread, 64), steps)
        return sampler.get_chain().swapaxes(0, 1)

    return run


def vegas_integral(rows, dim, rtol, points, seed):
    """In batch mode, with ten rounds of that many points that only adapt, as its manual advises."""
    import vegas

    integrator = vegas.Integrator([[0, 1]] * dim, ran_array_generator=np.random.default_rng(seed).random)
    integrand = vegas.lbatchintegrand(lambda x: rows(x))
    integrator(integrand, nitn=10, neval=points)
    return integrator(integrand, nitn=10_000, neval=points, rtol=rtol / 1.96).mean


def numpy_fractional(steps, hurst, n):
    """Circulant embedding, with all paths in one transform."""
    powers = np.abs(np.arange(-1.0, steps + 2)) ** (2 * hurst)
    covariances = np.diff(powers, 2) / 2
    spectrum = np.fft.rfft(np.concatenate([covariances, covariances[-2:0:-1]])).real
    scales = np.sqrt(steps * np.maximum(spectrum, 0)) * steps**-hurst
    scales[[0, -1]] *= np.sqrt(2)
    noise = np.fft.irfft(RNG.standard_normal((n, 2 * steps + 2)).view(complex) * scales)
    return np.cumsum(noise[:, :steps], axis=1)[:, -1]
