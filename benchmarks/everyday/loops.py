"""The Numba loops that a user would otherwise write round each kind of model."""

import inspect
import math

import numba
import numpy as np


@numba.njit
def _integers(rng, low, high):
    return low + int((high - low) * rng.random())


def trials(model, args):
    """Numba's `rng.integers` allocates at each call. An experienced user avoids it, and so does this."""
    names = {**model.__globals__, "_integers": _integers}
    exec(inspect.getsource(model).replace("rng.integers(", "_integers(rng, "), names)
    trial = numba.njit(names[model.__name__])

    @numba.njit
    def loop(rng, n, args):
        out = np.empty(n)
        for i in range(n):
            out[i] = trial(rng, *args)
        return out

    return lambda n, rng: loop(rng, n, args)


def euler(drift, diffusion, x0, steps, args):
    drift, diffusion, dt = numba.njit(drift), numba.njit(diffusion), 1 / steps

    @numba.njit
    def scalar(rng, x0, n, args):
        out = np.empty(n)
        for i in range(n):
            x = x0
            for k in range(steps):
                x += drift(k * dt, x, *args) * dt + diffusion(k * dt, x, *args) * math.sqrt(dt) * rng.standard_normal()
            out[i] = x
        return out

    @numba.njit
    def vector(rng, x0, n, args):  # the diffusion is one number for all components
        out = np.empty(n)
        for i in range(n):
            x = x0.copy()
            for k in range(steps):
                a, b = drift(k * dt, x, *args), diffusion(k * dt, x, *args) * math.sqrt(dt)
                for j in range(len(x)):
                    x[j] += a[j] * dt + b * rng.standard_normal()
            out[i] = x[0]
        return out

    return lambda n, rng: (vector if np.ndim(x0) else scalar)(rng, x0, n, args)


def walk(model, x0, step, steps, args):
    """Gives each chain's mean of the first coordinate."""
    log_density = numba.njit(model)

    @numba.njit
    def loop(rng, x0, chains, args):
        draws, new = np.empty((chains, steps, len(x0))), np.empty(len(x0))
        for c in range(chains):
            x = x0.copy()
            here = log_density(x, *args)
            for k in range(steps):
                for j in range(len(x)):
                    new[j] = x[j] + step * rng.standard_normal()
                there = log_density(new, *args)
                if math.log(rng.random()) < there - here:
                    x[:], here = new, there
                draws[c, k] = x
        return draws

    return lambda n, rng: loop(rng, x0, n, args)[:, :, 0].mean(1)


def average(model, dim):
    g = numba.njit(model)

    @numba.njit
    def loop(rng, n):
        x, total = np.empty(dim), 0.0
        for _ in range(n):
            for j in range(dim):
                x[j] = rng.random()
            total += g(x)
        return total / n

    return lambda n, rng: [loop(rng, n)]
