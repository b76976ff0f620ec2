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


def test_the_order_of_simultaneous_events_is_written_as_priorities(tmp_path):
    events = [Event("t >= 1", {"A": value}, priority=priority) for value, priority in ((1, 0), (2, 0), (3, 5))]
    ReactionNetwork([Reaction("A ->", 0)], {"A": 0}, events=events).to_sbml(path := tmp_path / "net.xml")
    document = libsbml.readSBML(str(path))
    first, second, third = (event.getPriority().getMath().getValue() for event in document.getModel().getListOfEvents())
    assert third > first > second


def test_a_negated_difference_and_a_negative_start_go_through_files(tmp_path):
    document, path = libsbml.SBMLDocument(2, 4), str(tmp_path / "net.xml")
    model = document.createModel()
    cell, reaction = model.createCompartment(), model.createReaction()
    cell.setId("cell"), cell.setSize(1), reaction.setId("r")
    for name, start, side in (("A", -2, reaction.createReactant()), ("B", 0, reaction.createProduct())):
        species = model.createSpecies()
        species.setId(name), species.setCompartment("cell"), species.setInitialAmount(start), side.setSpecies(name)
    reaction.createKineticLaw().setMath(libsbml.parseL3Formula("-cell * (2 * (B - A) / 3)"))
    libsbml.writeSBMLToFile(document, path)
    ReactionNetwork.from_sbml(path).to_sbml(path)
    network = ReactionNetwork.from_sbml(path)
    np.testing.assert_allclose(network.solve_ode(50), -1)
    assert network.simulate(9, n_paths=99, initial={"A": 100}, rng=1)["B"].values.mean() == pytest.approx(50, abs=3)
