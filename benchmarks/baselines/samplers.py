"""Gradient samplers of other libraries, on one core.

Each takes a model by name, with its data and its number of parameters. The models are those of `tests.posteriors`, in
variables with no bounds, for JAX's NumPy or PyTensor's. Each returns `run(draws, seed)`, with a row for each chain.
"""

import numpy as np

from .peers import _jax


def _normal(xp, x, mean, sd):
    return xp.sum(-0.5 * ((x - mean) / sd) ** 2 - xp.log(sd))


def eight_schools(xp, u, y, sigma):
    z, mu, tau = u[:8], u[8], xp.exp(u[9])
    prior = _normal(xp, z, 0, 1.0) + _normal(xp, mu, 0, 5.0) - xp.log1p((tau / 5) ** 2) + u[9]
    return prior + _normal(xp, y, mu + tau * z, sigma)


def rats(xp, u, rat, x, y):
    alpha, beta, sigmas = u[:30], u[30:60], xp.exp(u[62:])
    total = _normal(xp, u[60:62], 0, 100.0) + _normal(xp, alpha, u[60], sigmas[1]) + _normal(xp, beta, u[61], sigmas[2])
    return total + _normal(xp, y, alpha[rat] + beta[rat] * x, sigmas[0]) + xp.sum(u[62:])


def radon_all(xp, u, county, floor, y):
    z, sigmas = u[:-4], xp.exp(u[-2:])
    total = _normal(xp, z, 0, 1.0) + _normal(xp, u[-4:-2], 0, 10.0) + _normal(xp, sigmas, 0, 1.0) + xp.sum(u[-2:])
    return total + _normal(xp, y, (u[-4] + sigmas[0] * z)[county] + u[-3] * floor, sigmas[1])


def logistic(xp, u, X, y):
    odds = xp.dot(X, u)
    return xp.sum(y * odds - xp.logaddexp(0, odds)) + _normal(xp, u, 0, 1.0)


MODELS = {model.__name__: model for model in (eight_schools, rats, radon_all, logistic)}


def blackjax_nuts(name, data, dim, chains=4):
    """With its usual warm-up of 1,000 steps. The chains run one after another, which is quicker than `vmap`."""
    jax = _jax()
    import blackjax

    log_density = lambda u: MODELS[name](jax.numpy, u, *data)

    def chain(key, draws):
        warming, drawing = jax.random.split(key)
        warmup = blackjax.window_adaptation(blackjax.nuts, log_density)
        (state, settings), _ = warmup.run(warming, jax.numpy.zeros(dim), 1000)
        step = blackjax.nuts(log_density, **settings).step
        advance = lambda state, key: ((after := step(key, state)[0]), after.position)
        return jax.lax.scan(advance, state, jax.random.split(drawing, draws))[1]

    compiled = jax.jit(chain, static_argnums=1)
    return lambda draws, seed: np.array(
        [compiled(key, draws) for key in jax.random.split(jax.random.key(seed), chains)]
    )


def nutpie_nuts(name, data, dim, chains=4):
    import nutpie
    import pymc
    from pytensor import tensor

    with pymc.Model() as model:
        pymc.Potential("density", MODELS[name](tensor, pymc.Flat("u", shape=dim), *data))
    compiled, options = nutpie.compile_pymc_model(model), {"chains": chains, "cores": 1, "progress_bar": False}
    return lambda draws, seed: nutpie.sample(compiled, draws=draws, seed=seed + 1, **options).posterior["u"].values
