"""A small result of each kind. The folders hold them as each version of the format stored them, and never change.

`python -m tests.results.stored FOLDER` writes them in the present version.
"""

import warnings

import numpy as np

import fastmc as mc


def paths(**options):
    model = lambda t, x: -x, lambda t, x: 1.0, [0, 1], [0.5, 1]
    return mc.solve_sde(*model, dt=0.1, absorb=(-1, 3), names=["u", "v"], n_paths=12, rng=1, **options)


def chain(**options):
    weather = mc.MarkovChain([[0.7, 0.3], [0.6, 0.4]], ["dry", "<wet>"])
    return weather.simulate(4, start="dry", n_paths=12, rng=1, **options)


def network():
    return mc.ReactionNetwork([mc.Reaction("A -> B", rate="k")], {"A": 9}, {"k": 0.5}, derived={"lead": "k * (A - B)"})


def chains(**options):
    return mc.metropolis(lambda x: -x @ x, [0, 0], 20, n_chains=2, step=1, warmup=5, names=["a", "b"], rng=1, **options)


RESULTS = {
    "estimate": lambda: mc.estimate([[1.0, 2.0], [3.0, 5.0], [4.0, 9.0]]),
    "integral": lambda **options: mc.integrate(np.exp, 0, 1, 100, rng=1, **options),
    "sobol": lambda: mc.integrate(np.exp, 0, 1, 128, qmc=True, rng=1),
    "weighted": lambda: mc.importance_sample(np.cos, mc.Normal(0, 1), mc.Normal(0, 2), 500, self_normalize=True, rng=1),
    "sample": lambda: mc.simulate(lambda rng: rng.integers(1, 7), 12, rng=1),
    "ensemble": paths,
    "component": lambda: paths()["v"],
    "moments": lambda **options: paths(store=False, **options),
    "chain": chain,
    "visits": lambda: chain(store=False),
    "sparse visits": lambda: mc.MarkovChain(np.eye(300)[::-1]).simulate(3, start=0, n_paths=2, store=False, rng=1),
    "reactions": lambda: network().simulate([1, 2], n_paths=12, rng=1),
    "trajectory": lambda: network().trajectory(3, rng=1),
    "chains": chains,
    "batches": lambda: chains(store=False),
}
if hasattr(mc, "sde_expectation"):
    RESULTS["multilevel"] = lambda: mc.sde_expectation(
        lambda t, x: x, lambda t, x: -x, lambda t, x: 1.0, 1.0, 1.0, atol=0.1, rng=1
    )
    RESULTS["extremes"] = lambda: paths(extremes=True)
    RESULTS["nuts"] = lambda: mc.nuts(lambda p: -p["s"], {"s": 1}, 9, n_chains=2, bounds={"s": (0, None)}, rng=1)
    RESULTS["tempered"] = lambda: mc.metropolis(lambda x: -x * x, 0.0, 9, n_chains=2, tempering=True, rng=1)


def fingerprint(result):
    """Some numbers that depend on all of a result's values."""
    if hasattr(result, "reactions"):
        return [*result.times.tolist(), int(result.values.sum())]
    if hasattr(result, "minimum"):
        return [*result.minimum.sum(axis=0).tolist(), *result.maximum.sum(axis=0).tolist()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.ReliabilityWarning)
        result = result["lead"] if type(result).__name__ == "NetworkEnsemble" else result
        mean = result if isinstance(result, mc.Estimate) else result.mean()
    return [*np.ravel(mean.value).tolist(), *np.ravel(mean.stderr).tolist()]
