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
