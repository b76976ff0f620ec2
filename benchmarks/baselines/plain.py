"""Each workload as the scalar Numba loop that an experienced user would write, on one thread."""

import math

import numpy as np

from .lanes import kernel
from .models import BOARD_MOVES, HALF_NORMAL_BOUND, WEATHER_CDF


@kernel
def normal(n, rng):
    return rng.standard_normal(n)


@kernel
def accept_reject(n, rng):
    out = np.empty(n)
    for k in range(n):
        while True:
            x = rng.standard_exponential()
            if rng.random() * HALF_NORMAL_BOUND * math.exp(-x) <= math.sqrt(2 / math.pi) * math.exp(-x * x / 2):
                out[k] = x
                break
    return out


@kernel
def gbm(n, rng):
    out, dt = np.empty(n), 1e-3
    for path in range(n):
        x = 102.0
        for _ in range(500):
            x += 0.04 * x * dt + 0.3 * x * math.sqrt(dt) * rng.standard_normal()
        out[path] = x
    return out


@kernel
def merton(n, rng):
    out, dt = np.empty(n), 1 / 250
    for path in range(n):
        s, wait = 100.0, rng.standard_exponential() / 1.5
        for _ in range(250):
            s += 0.15 * s * dt + 0.2 * s * math.sqrt(dt) * rng.standard_normal()
            wait -= dt
            while wait < 0:
                s *= math.exp(rng.normal(-0.1, 0.25))
                wait += rng.standard_exponential() / 1.5
        out[path] = s
    return out


@kernel
def reflected(n, rng):
    out, dt = np.empty(n), 1 / 250
    for path in range(n):
        x = 0.5
        for _ in range(250):
            gap = -0.5 * dt + math.sqrt(dt) * rng.standard_normal()
            x = max(x + gap, (gap + math.sqrt(gap * gap + 2 * dt * rng.standard_exponential())) / 2)
        out[path] = x
    return out


@kernel
def sir(n, rng):
    out = np.empty(n)
    for path in range(n):
        s, i, r, t = 198.0, 2.0, 0.0, 0.0
        while True:
            c0 = 1e-4 * (s + i + r)
            c1 = c0 + 0.25 * s * i / (s + i + r)
            c2 = c1 + 0.05 * i
            c3 = c2 + 1e-4 * s
            c4 = c3 + 1e-4 * i
            total = c4 + 1e-4 * r
            t += rng.standard_exponential() / total
            if t > 120.0:
                break
            u = rng.random() * total
            if u < c0:
                s += 1
            elif u < c1:
                s, i = s - 1, i + 1
            elif u < c2:
                i, r = i - 1, r + 1
            elif u < c3:
                s -= 1
            elif u < c4:
                i -= 1
            else:
                r -= 1
        out[path] = r
    return out


@kernel
def metropolis(n, rng):
    out = np.empty(n)
    for chain in range(n):
        x = y = level = total = 0.0
        for _ in range(20_000):
            a, b = x + 2 * rng.standard_normal(), y + 2 * rng.standard_normal()
            new = -(a * a * b * b + a * a + b * b - 8 * a - 8 * b) / 2
            if -rng.standard_exponential() < new - level:
                x, y, level = a, b, new
            total += x
        out[chain] = total / 20_000
    return out


@kernel
def snakes(n, rng):
    out = np.empty(n)
    for game in range(n):
        square = rolls = 0
        while square != 100:
            square = np.int64(BOARD_MOVES[8 * square + int(6 * rng.random())])
            rolls += 1
        out[game] = rolls
    return out


@kernel
def weather(n, rng):
    out = np.empty(n)
    for chain in range(n):
        state = 0
        for _ in range(1000):
            u = rng.random()
            state = int(u >= WEATHER_CDF[2 * state]) + int(u >= WEATHER_CDF[2 * state + 1])
        out[chain] = state
    return out


@kernel
def euler(drift, diffusion, x0, dt, steps, n, rng):
    """Any SDE with diagonal noise, from compiled functions."""
    out = np.empty(n)
    for path in range(n):
        x = x0
        for k in range(steps):
            noise = rng.standard_normal() if isinstance(x0, float) else rng.standard_normal(len(x0))
            x = x + drift(k * dt, x) * dt + diffusion(k * dt, x) * math.sqrt(dt) * noise
        out[path] = x if isinstance(x0, float) else x[0]
    return out


@kernel
def heston(n, rng):
    out, dt = np.empty(n), 0.005
    for path in range(n):
        s, v = 100.0, 0.09
        for _ in range(200):
            root, a, b = math.sqrt(max(v, 0.0) * dt), rng.standard_normal(), rng.standard_normal()
            s, v = s + 0.04 * s * dt + root * s * a, v + 2 * (0.09 - v) * dt + root * (0.357 * b - 0.35 * a)
        out[path] = s
    return out


@kernel
def toggle(n, rng):
    out = np.empty(n)
    for path in range(n):
        a = b = t = 0.0
        while True:
            c0 = 50 / (1 + (b / 20) ** 2.5)
            c1 = c0 + 50 / (1 + (a / 20) ** 2.5)
            t += rng.standard_exponential() / (c1 + a + b)
            if t > 10:
                break
            u = rng.random() * (c1 + a + b)
            if u < c1:
                a, b = a + (u < c0), b + (u >= c0)
            else:
                a, b = a - (u < c1 + a), b - (u >= c1 + a)
        out[path] = a - b
    return out


@kernel
def walk(log_density, data, step, steps, n, rng):
    """Random-walk Metropolis from (0, 1). Returns each chain's mean of the first coordinate."""
    out = np.zeros(n)
    for chain in range(n):
        x, y = np.array([0.0, 1.0]), np.empty(2)
        level = log_density(x, data)
        for _ in range(steps):
            y[0], y[1] = x[0] + step * rng.standard_normal(), x[1] + step * rng.standard_normal()
            new = log_density(y, data)
            if -rng.standard_exponential() < new - level:
                x[0], x[1], level = y[0], y[1], new
            out[chain] += x[0] / steps
    return out


@kernel
def trials(trial, n, rng):
    out = np.empty(n)
    for k in range(n):
        out[k] = trial(rng)
    return out
