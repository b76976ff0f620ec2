import libsbml
import numpy as np
import pytest

from fastmc import Event, Reaction, ReactionNetwork, Table

from ..test_flows import BINDING, DIVIDING, GENE, GROWING, LATE, SEASONS

NETWORKS = {"binding": BINDING, "dividing": DIVIDING, "gene": GENE, "growing": GROWING, "seasons": SEASONS}
NETWORKS["everything"] = ReactionNetwork(
    [
        Reaction("S + E -> P + E", "c"),
        Reaction("-> S", propensity="pulse * min(P + 1, 7) / (K + P^2) + (1 if P % 2 > 5 else 0.1)"),
        Reaction("P ->", propensity="0.1 * P * log2(2 + t)"),
    ],
    {"S": "10 * K", "E": 3, "P": 0},
    {"c": 0.1 / 3, "K": 5},
    derived={"total": "S + P"},
    fixed=["E"],
    inputs={"pulse": Table([0, 1, 2], [5, 50, 0])},
    events=[Event("t >= 1.25", {"S": "S + 20", "c": "2 * c"}, delay=0.5)],
)
TIMES = np.linspace(0, 4, 5)


@pytest.fixture(params=NETWORKS)
def written(request, tmp_path):
    NETWORKS[request.param].to_sbml(path := tmp_path / "net.xml")
    return NETWORKS[request.param], path


def test_the_file_is_valid(written):
    document = libsbml.readSBMLFromFile(str(written[1]))
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert not [error.getMessage() for error in errors if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def test_it_reads_back_to_the_same_network(written):
    network, again = written[0], ReactionNetwork.from_sbml(written[1])
    assert again.species == network.species and np.array_equal(again.changes, network.changes)
    np.testing.assert_allclose(again.propensities(t=1.5), network.propensities(t=1.5), rtol=1e-14)
    np.testing.assert_allclose(again.solve_ode(TIMES), network.solve_ode(TIMES), rtol=1e-6, atol=1e-7)


def test_libroadrunner_runs_it(written):
    network, runner = written[0], pytest.importorskip("roadrunner").RoadRunner(str(written[1]))
    theirs = runner.simulate(0, 4, 5, list(network.species))
    np.testing.assert_allclose(theirs, network.solve_ode(TIMES), rtol=1e-3, atol=1e-4)  # 2 A has A(A - 1)/2 there


def test_a_delayed_reaction_is_refused(tmp_path):
    with pytest.raises(ValueError, match="delay"):
        LATE.to_sbml(tmp_path / "net.xml")
    assert not list(tmp_path.iterdir())
