"""The models: trials, the terms of SDEs, log-densities and an integrand."""

import math

import numpy as np


def asian_call(rng, s0, strike, r, sigma, steps):
    dt = 1.0 / steps
    s, total = s0, 0.0
    for _ in range(steps):
        s *= math.exp((r - 0.5 * sigma**2) * dt + sigma * math.sqrt(dt) * rng.standard_normal())
        total += s
    return math.exp(-r) * max(total / steps - strike, 0.0)


def lookback_with_arrays(rng):
    steps = rng.normal(0.0002, 0.012, 252)
    prices = 100 * np.exp(np.cumsum(steps))
    return prices[-1] - prices.min()


def queue_wait(rng, customers):
    wait = total = 0.0
    for _ in range(customers):
        wait = max(0.0, wait + rng.exponential(0.8) - rng.exponential(1.0))
        total += wait
    return total / customers


def insurer_ruin(rng, capital, premium, horizon):
    t, claims = 0.0, 0.0
    while True:
        t += rng.exponential(0.5)
        if t > horizon:
            return False
        claims += rng.lognormal(0.0, 0.8)
        if capital + premium * t - claims < 0:
            return True


def yearly_claims(rng, mean_count):
    total = 0.0
    for _ in range(rng.poisson(mean_count)):
        total += min(rng.gamma(2.0, 500.0), 3000.0)
    return total


def photon_reflectance(rng, depth, albedo, g):
    z, mu, weight = 0.0, 1.0, 1.0
    while True:
        z += mu * -math.log(1 - rng.random())
        if z < 0:
            return weight
        if z > depth:
            return 0.0
        weight *= albedo
        if weight < 0.01:
            if rng.random() > 0.1:
                return 0.0
            weight *= 10
        s = (1 - g * g) / (1 - g + 2 * g * rng.random())
        cos_theta = (1 + g * g - s * s) / (2 * g)
        sin_theta = math.sqrt(max(0.0, 1 - cos_theta**2))
        mu = mu * cos_theta + math.sqrt(max(0.0, 1 - mu * mu)) * sin_theta * math.cos(2 * math.pi * rng.random())


def craps(rng):
    point = rng.integers(1, 7) + rng.integers(1, 7)
    if point in (7, 11):
        return True
    if point in (2, 3, 12):
        return False
    while True:
        roll = rng.integers(1, 7) + rng.integers(1, 7)
        if roll == point:
            return True
        if roll == 7:
            return False


def coupon_collector(rng):
    seen = np.zeros(50, np.bool_)
    distinct = bought = 0
    while distinct < 50:
        coupon = rng.integers(0, 50)
        bought += 1
        if not seen[coupon]:
            seen[coupon] = True
            distinct += 1
    return bought


def ising_magnetisation(rng, beta):
    n = 8
    spins = np.ones((n, n))
    for _ in range(20 * n * n):
        i, j = rng.integers(0, n), rng.integers(0, n)
        around = spins[(i + 1) % n, j] + spins[i - 1, j] + spins[i, (j + 1) % n] + spins[i, j - 1]
        change = 2 * spins[i, j] * around
        if change <= 0 or rng.random() < math.exp(-beta * change):
            spins[i, j] *= -1
    return abs(spins.mean())


def credit_loss(rng, thresholds, exposures, rho):
    market = rng.standard_normal()
    loss = 0.0
    for k in range(len(exposures)):
        if math.sqrt(rho) * market + math.sqrt(1 - rho) * rng.standard_normal() < thresholds[k]:
            loss += exposures[k]
    return loss


def drift_to_fixation(rng, size):
    count, generations = size // 2, 0
    while 0 < count < size:
        count = rng.binomial(size, count / size)
        generations += 1
    return generations


KNOTS, VOLS = np.linspace(40, 200, 17), 0.2 + 0.1 * np.linspace(-1, 1, 17) ** 2


def growth(t, s):
    return 0.03 * s


def local_volatility(t, s):
    return np.interp(s, KNOTS, VOLS) * s


def kuramoto(t, phase, frequency):
    c, s = np.mean(np.cos(phase)), np.mean(np.sin(phase))
    return frequency + 1.5 * (s * np.cos(phase) - c * np.sin(phase))


def phase_noise(t, phase, frequency):
    return 0.3


def logistic_regression(beta, X, y):
    eta = X @ beta
    return np.sum(y * eta - np.log1p(np.exp(eta))) - 0.5 * np.sum(beta**2) / 25


def garch(p, returns):
    mu, omega, alpha, beta = p
    if omega <= 0 or alpha <= 0 or beta <= 0 or alpha + beta >= 1:
        return -np.inf
    variance, total = 1.0, 0.0
    for r in returns:
        total -= 0.5 * (math.log(variance) + (r - mu) ** 2 / variance)
        variance = omega + alpha * (r - mu) ** 2 + beta * variance
    return total


def counts_by_group(p, group, count):
    total = -0.5 * np.sum(p**2)
    for i in range(len(count)):
        total += count[i] * p[group[i]] - math.exp(p[group[i]])
    return total


def smile(x):
    d = (math.log(1 + x[0]) + 0.02) / (0.1 + x[1])
    return 0.5 * (1 + math.erf(d / math.sqrt(2))) * math.atan(x[2]) * math.tan(x[3])


def knock_out_put(rng, barrier):
    s = 100.0
    for _ in range(252):
        s *= 1 + 0.0001 + 0.013 * rng.standard_normal()
        if s >= barrier:
            return 0.0
    return max(100 - s, 0.0)


def stock_outs(rng, reorder_at, batch):
    stock, due, missed = batch, -1, 0
    for day in range(365):
        if day == due:
            stock, due = stock + batch, -1
        demand = rng.poisson(4.0)
        missed += max(demand - stock, 0)
        stock = max(stock - demand, 0)
        if stock <= reorder_at and due < 0:
            due = day + rng.integers(2, 8)
    return missed


def return_time(rng, longest):
    """Its lengths have a heavy tail, which is the hardest case for lanes."""
    position, steps = 1, 1
    while position != 0 and steps < longest:
        position += 1 if rng.random() < 0.5 else -1
        steps += 1
    return steps


def reed_frost(rng, people, escape):
    healthy, ill = people - 1, 1
    while ill > 0:
        ill = rng.binomial(healthy, 1 - escape**ill)
        healthy -= ill
    return people - healthy


def savings_last(rng, spending, deaths):
    wealth = 1.0
    for age in range(len(deaths)):
        wealth = (wealth - spending) * math.exp(rng.normal(0.04, 0.12))
        if wealth < 0:
            return False
        if rng.random() < deaths[age]:
            break
    return True


def basket_call(rng, root, weights):
    prices = np.exp(root @ rng.standard_normal(len(weights)))
    return max(weights @ prices - 1, 0.0)


def fixed_points(rng, n):
    order = np.arange(n)
    for k in range(n - 1, 0, -1):
        other = rng.integers(0, k + 1)
        order[k], order[other] = order[other], order[k]
    return np.sum(order == np.arange(n))


def mixture(p, data):
    weight, total = 1 / (1 + math.exp(-p[2])), -0.05 * np.sum(p**2)
    for x in data:
        total += math.log(weight * math.exp(-0.5 * (x - p[0]) ** 2) + (1 - weight) * math.exp(-0.5 * (x - p[1]) ** 2))
    return total
