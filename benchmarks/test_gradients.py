"""Effective draws a second of NUTS, the cost of a gradient, and the wait for a new model's first draws."""

import os
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np
import pytest

import fastmc as mc
from fastmc.engine.control import Control
from fastmc.engine.frontend import differentiating
from fastmc.engine.frontend.arguments import Arguments
from fastmc.engine.frontend.functions import UserFunction
from fastmc.results.diagnostics import each, ess_bulk
from tests import posteriors
from tests.helpers import outside_data, run_script

from .baselines import samplers
from .test_costs import note, note_cost
from .timing import race


def logistic(p, X, y):
    odds = X @ p
    return np.sum(y * odds - np.logaddexp(0, odds)) - 0.5 * p @ p


def model(name):
    if name != "logistic":
        return posteriors.load_with_bounds(outside_data("posteriordb") / name)
    rng = np.random.default_rng(1)
    X = (rng.normal(size=(1000, 100)) + rng.normal(size=(1000, 1))) / 5
    return logistic, np.zeros(100), (X, (X @ rng.normal(size=100) > rng.logistic(size=1000)) * 1.0), None


@contextmanager
def one_core():
    """For all the threads of this process, as the peers start some of their own."""
    cores, threads = os.sched_getaffinity(0), lambda: map(int, os.listdir("/proc/self/task"))
    try:
        for thread in threads():
            os.sched_setaffinity(thread, {min(cores)})
        with pytest.importorskip("threadpoolctl").threadpool_limits(1):
            yield
    finally:
        for thread in threads():
            os.sched_setaffinity(thread, cores)


@pytest.mark.parametrize("name", samplers.MODELS)
def test_nuts(name, benchmark, tiny):
    if tiny and name != "eight_schools":
        pytest.skip("its warm-up is not tiny")
    (log_density, x0, args, bounds), draws = model(name), 300 if tiny else 1000
    runs = {"fastmc": lambda: mc.nuts(log_density, x0, draws, bounds=bounds, args=args, rng=1, workers=1).draws}
    for peer, make in {"BlackJAX": samplers.blackjax_nuts, "nutpie": samplers.nutpie_nuts}.items():
        with suppress(ImportError):
            runs[peer] = partial(make(name, args, len(x0)), draws, 1)
    with one_core():
        results, times = race(runs, 1, 0 if tiny else 3, benchmark)
    rates = {who: each(ess_bulk, x).min() / times.best(who) for who, x in results.items()}
    ours = results.pop("fastmc")[..., 0]
    for peer, theirs in results.items():
        assert abs(theirs[..., 0].mean() - ours.mean()) < 0.3 * ours.std()
        note(
            benchmark, f"An effective draw of NUTS on {name}, {len(x0)} parameters", peer, rates["fastmc"] / rates[peer]
        )


@pytest.mark.parametrize("name", ["garch", "dogs", "rats", "radon_all", "logistic"])
def test_cost_of_a_gradient(name, benchmark, tiny):
    log_density, x0, args, _ = model(name)
    points = np.tile(x0, (16 if tiny else 256, 1)) * 1.0
    function = UserFunction("f", log_density, "x", Arguments(args)).probe(0, points[0])
    program = differentiating.gradient_program(function, points.shape[1:], Control())
    contenders = {
        "function": partial(function.mapper(Control(), points.shape[1:]), points),
        "gradient": lambda: differentiating.at_each(program, np.zeros(len(points), int), points)[0],
    }
    values, times = race(contenders, 3, 0 if tiny else 1, benchmark)
    np.testing.assert_allclose(values["gradient"], values["function"])
    cost = times.best("gradient") / times.best("function")
    note_cost(benchmark, f"The gradient of {name}, in calls of the compiled function", cost)


def test_first_draws(benchmark, tiny):
    script = """
        import time, fastmc as mc
        from benchmarks.test_gradients import model
        log_density, x0, args, bounds = model("rats")
        start = time.perf_counter()
        mc.nuts(log_density, x0, 1, bounds=bounds, args=args, workers=1)
        print(time.perf_counter() - start)
    """
    model("rats")
    seconds = [float(run_script(script, FASTMC_CACHE_DIR="")) for _ in range(1 if tiny else 2)][-1]
    assert benchmark.pedantic(lambda: seconds) > 0
    note_cost(benchmark, "Seconds to the first NUTS draws of rats as a new model, warm-up included", seconds)
