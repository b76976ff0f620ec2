"""The hybrid, Langevin and deterministic solvers."""

from functools import partial

import numpy as np
import pytest

from fastmc import Event, Reaction, ReactionNetwork
from tests.helpers import assert_near

from .baselines import peers
from .test_costs import note, note_cost
from .timing import race

GENE = ReactionNetwork(
    [Reaction("Off <-> On", (0.3, 0.2)), Reaction("On -> On + P", 1e5), Reaction("P ->", 1)], {"Off": 1}
)
BINDING = ReactionNetwork([Reaction("A + B <-> C", (1e-3, 1)), Reaction("C -> D", 0.1)], {"A": 3000, "B": 2000})


def time_over(other, ours, exact, sizes, benchmark, tiny):
    """For each path. Each is called with its number of paths, and returns their final counts.

    Ours must have the `exact` mean. A peer need only be near it: the mean of GillesPy2's CLESolver is 8% off.
    """
    sizes = [max(n // 100, 2) for n in sizes] if tiny else sizes
    contenders = {"ours": partial(ours, sizes[0]), "other": partial(other, sizes[1])}
    results, times = race(contenders, 1 if tiny else 2, 0, benchmark)
    assert_near(results["ours"], exact, bias=1e-3 * exact)
    assert tiny or results["other"].mean() == pytest.approx(exact, rel=0.25)
    return times.best("ours") / sizes[0] / (times.best("other") / sizes[1])


def final(network, species, method):
    return lambda n: network.simulate(10, n_paths=n, method=method, rng=1, workers=1)[species].final


def test_hybrid_against_the_ssa(benchmark, tiny):
    ratio = time_over(
        final(GENE, "P", "ssa"), final(GENE, "P", "hybrid"), GENE.solve_ode(10)[0, -1], (4000, 100), benchmark, tiny
    )
    note(benchmark, "The hybrid method on a gene that makes 100,000 proteins", "fastmc's SSA", 1 / ratio)


@pytest.mark.parametrize(("method", "solver"), [("hybrid", "TauHybridCSolver"), ("langevin", "CLESolver")])
def test_against_gillespy2(method, solver, benchmark, tiny):
    pytest.importorskip("gillespy2")
    theirs = peers.gillespy2_network(BINDING, 10, "D", solver)
    ratio = time_over(theirs, final(BINDING, "D", method), BINDING.solve_ode(10)[0, -1], (4000, 8), benchmark, tiny)
    note(benchmark, f'method="{method}" on a binding network', f"{solver} of GillesPy2", 1 / ratio)


def test_a_stiff_ode(benchmark, tiny, tmp_path):
    n, law = 50, "{k} * S{i} / {K} / (1 + S{a} / 50 + S{b} / 80) / (1 + (S{m} / 200)^2)"
    reactions = [
        Reaction(f"S{i} -> S{j}", propensity=law.format(k=10 ** (1 + a % 5), i=i, K=K, a=a, b=b, m=(a + 7) % n))
        for a, b in enumerate(np.roll(range(n), -1))
        for i, j, K in ((a, b, 50), (b, a, 80))
    ]
    ring, times = ReactionNetwork(reactions, {f"S{i}": 1000 * (i % 5 == 0) for i in range(n)}), np.arange(101.0)
    ring.to_sbml(tmp_path / "ring.xml")
    runner = pytest.importorskip("roadrunner").RoadRunner(str(tmp_path / "ring.xml"))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-11
    theirs = lambda: runner.reset() or runner.simulate(0, 100, 101, list(ring.species))
    results, spent = race({"ours": partial(ring.solve_ode, times), "theirs": theirs}, 1 if tiny else 9, 0, benchmark)
    np.testing.assert_allclose(results["ours"], results["theirs"], rtol=1e-5, atol=1e-6)
    note(
        benchmark, "solve_ode on a stiff ring of 50 species", "libRoadRunner", spent.best("theirs") / spent.best("ours")
    )


def test_ode_events(benchmark, tiny):
    events, count = [Event("V >= 1", {"V": 0, "n": "n + 1"})], 100 if tiny else 10_000
    firing = ReactionNetwork([Reaction("-> V", 2), Reaction("V ->", 1)], {"V": 0, "n": 0}, events=events)
    results, spent = race({"ours": partial(firing.solve_ode, (count + 0.5) * np.log(2))}, 3, 0, benchmark)
    assert results["ours"][0, 1] == count
    note_cost(benchmark, "Seconds for solve_ode to pass 10,000 events", spent.best("ours"))
