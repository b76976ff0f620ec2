"""The five posteriors of posteriordb, as a user would write them: log-density, naive start, args."""

import json

import numpy as np

import fastmc as mc


def eight_schools(p, y, sigma):
    z, mu, tau = p[:8], p[8], p[9]
    if tau <= 0:
        return -np.inf
    prior = -0.5 * np.sum(z**2) + mc.logpdf.normal(mu, 0, 5) + mc.logpdf.cauchy(tau, 0, 5)
    return prior + np.sum(mc.logpdf.normal(y, mu + tau * z, sigma))


def kidiq(p, score, iq):
    b1, b2, sigma = p
    if sigma <= 0:
        return -np.inf
    total = mc.logpdf.cauchy(sigma, 0, 2.5)
    for i in range(len(score)):
        total += mc.logpdf.normal(score[i], b1 + b2 * iq[i], sigma)
    return total


def mesquite(p, y, X):
    return np.sum(mc.logpdf.normal(y, X @ p[:7], p[7]))


def garch(p, y, sigma1):
    mu, alpha0, alpha1, beta1 = p
    if alpha0 <= 0 or not 0 < alpha1 < 1 or not 0 < beta1 < 1 - alpha1:
        return -np.inf
    variance, total = sigma1**2, 0.0
    for value in y:
        total -= 0.5 * (np.log(variance) + (value - mu) ** 2 / variance)
        variance = alpha0 + alpha1 * (value - mu) ** 2 + beta1 * variance
    return total


def kilpisjarvi(p, x, y, prior):
    total = mc.logpdf.normal(p[0], prior[0], prior[1]) + mc.logpdf.normal(p[1], prior[2], prior[3])
    return total + np.sum(mc.logpdf.normal(y, p[0] + p[1] * x, p[2]))


def load(folder):
    d = {key: np.array(value, float) for key, value in json.loads((folder / "data.json").read_text()).items()}
    if folder.name == "eight_schools":
        return eight_schools, [0] * 9 + [1], (d["y"], d["sigma"])
    if folder.name == "kidiq":
        return kidiq, [0, 0, 1], (d["kid_score"], d["mom_iq"])
    if folder.name == "mesquite":
        logs = [np.log(d[key]) for key in ("diam1", "diam2", "canopy_height", "total_height", "density")]
        return (
            mesquite,
            [0] * 7 + [1],
            (np.log(d["weight"]), np.column_stack([np.ones(len(d["group"])), *logs, d["group"]])),
        )
    if folder.name == "garch":
        return garch, [0, 1, 0.5, 0.25], (d["y"], d["sigma1"])
    return kilpisjarvi, [0, 0, 1], (d["x"], d["y"], [d[key] for key in ("pmualpha", "psalpha", "pmubeta", "psbeta")])


def dogs(p, avoided, shocked, y):
    odds = p[0] + p[1] * avoided + p[2] * shocked
    return np.sum(mc.logpdf.normal(p, 0, 100)) + np.sum(y * odds - np.logaddexp(0, odds))


def rats(p, rat, x, y):
    alpha, beta, (mu_alpha, mu_beta, sigma, sigma_alpha, sigma_beta) = p[:30], p[30:60], p[60:]
    total = mc.logpdf.normal(mu_alpha, 0, 100) + mc.logpdf.normal(mu_beta, 0, 100)
    total += np.sum(mc.logpdf.normal(alpha, mu_alpha, sigma_alpha)) + np.sum(
        mc.logpdf.normal(beta, mu_beta, sigma_beta)
    )
    return total + np.sum(mc.logpdf.normal(y, alpha[rat] + beta[rat] * x, sigma))


def radon(p, county, floor, y):
    z, (mu, beta, sigma_alpha, sigma) = p[:-4], p[-4:]
    total = -0.5 * np.sum(z**2) - 0.5 * (mu**2 + beta**2) / 100 - 0.5 * (sigma_alpha**2 + sigma**2)
    return total + np.sum(mc.logpdf.normal(y, (mu + sigma_alpha * z)[county] + beta * floor, sigma))


def load_with_bounds(folder):
    """Any of the eight, with its low and high bounds."""
    d = {key: np.array(value) for key, value in json.loads((folder / "data.json").read_text()).items()}
    if folder.name == "dogs":
        shocked = np.cumsum(d["y"], axis=1) - d["y"] * 1.0
        model, positive = (dogs, [0] * 3, ((np.arange(25) - shocked).ravel(), shocked.ravel(), d["y"].ravel() * 1.0)), 0
    elif folder.name == "rats":
        model, positive = (rats, [0] * 62 + [1] * 3, (d["rat"] - 1, d["x"] - 22.0, d["y"] * 1.0)), 3
    elif folder.name == "radon_all":
        data = d["county_idx"] - 1, d["floor_measure"] * 1.0, d["log_radon"]
        model, positive = (radon, [0] * 388 + [1] * 2, data), 2
    else:
        model, positive = load(folder), 3 if folder.name == "garch" else 1
    high = [None, None, 1, 1] if folder.name == "garch" else None
    return *model, ([None] * (len(model[1]) - positive) + [0] * positive, high)
