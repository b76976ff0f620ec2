import codecs
import gzip
import math
import re
import sys

import libsbml
import numpy as np
import pytest
from scipy import stats

import fastmc as mc

from ...helpers import ALPHA, Z, assert_law, assert_same_mean, outside_data

CASES = 29


def math_of(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def reaction(name, reactants, products, law, attributes='reversible="false"', local=""):
    def side(tag, species):
        references = "".join(f'<speciesReference species="{s}" stoichiometry="1"/>' for s in species)
        return f"<{tag}>{references}</{tag}>" if species else ""

    sides = side("listOfReactants", reactants) + side("listOfProducts", products)
    return f'<reaction id="{name}" {attributes}>{sides}<kineticLaw>{math_of(law)}{local}</kineticLaw></reaction>'


def event(trigger, variable, value, extra=""):
    assignment = f'<eventAssignment variable="{variable}">{math_of(value)}</eventAssignment>'
    return (
        '<listOfEvents><event id="e">'
        f"<trigger>{math_of(trigger)}</trigger>{extra}<listOfEventAssignments>{assignment}</listOfEventAssignments>"
        "</event></listOfEvents>"
    )


def rule(kind, variable, formula):
    return f'<listOfRules><{kind}Rule variable="{variable}">{math_of(formula)}</{kind}Rule></listOfRules>'


DECAY = reaction("r", "A", "B", "cell * k * A")


def document(reactions=DECAY, before="", middle="", after="", a='initialConcentration="50"', root=""):
    """A compartment of size 2, in which A is a concentration and B an amount. Required attributes are left out."""
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1" {root}>
<model id="m" name="Zerfall à µ">{before}
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" {a}/>
<species id="B" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true"/></listOfSpecies>
<listOfParameters><parameter id="k" value="0.5"/><parameter id="t" value="3" constant="false"/></listOfParameters>
{middle}<listOfReactions>{reactions}</listOfReactions>{after}</model></sbml>
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "modèle 模型.xml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mc.ReactionNetwork.from_sbml(path, **options)

    return read


def test_amounts_concentrations_and_system_size(read):
    assert_law(read(document()).simulate(2, n_paths=10_000, rng=1)["A"].final, stats.binom(100, math.exp(-1)))
    fractional = document(reaction("r", "AA", "B", "k * A^2"), a='initialConcentration="0.123"')
    with pytest.raises(ValueError, match="A must be whole.*0.246.*system_size="):
        read(fractional).simulate(1)
    assert read(fractional).solve_ode(0)[0, 0] == 0.246
    scaled = read(fractional, system_size=1000)
    assert scaled.initial["A"] == 246 and scaled.propensities() == pytest.approx(1000 * 0.5 * 0.123**2)


def test_functions_local_parameters_rules_and_initial_assignments(read):
    function = (
        "<listOfFunctionDefinitions><functionDefinition "
        f'id="f">{math_of("lambda(k, x, k * x)")}</functionDefinition></listOfFunctionDefinitions>'
    )
    start = (
        f'<listOfInitialAssignments><initialAssignment symbol="A">{math_of("40 * k")}</initialAssignment>'
        "</listOfInitialAssignments>"
    )
    local = '<listOfLocalParameters><localParameter id="k" value="7"/></listOfLocalParameters>'
    network = read(
        document(
            reaction("r", "A", "B", "f(A, k) + t", local=local), function, start + rule("assignment", "t", "B + time")
        )
    )
    assert network.propensities({"B": 4}, t=0.5) == 7 * 20 + 4.5
    assert network.propensities(parameters={"k": 1, "r_k": 1}) == 40
    paths = network.simulate([0, 0.1], n_paths=5, rng=1)
    assert (paths["t"].values == paths["B"].values + paths.times).all()


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("log(2, 8) + log10(100) + ln(exponentiale) + root(3, 27) + sqrt(16)", 13),
        ("piecewise(1, k > 1, 2, k > 0, 3)", 2),
        ("sec(0) + arccot(1) + factorial(3) + abs(-1) + ceil(k)", 9 + math.pi / 4),
        ("piecewise(1, xor(true, k < 1 < t), 1.5e-3)", 0.0015),
        (" + ".join(["k"] * 400), 200),
    ],
    ids=range(5),
)
def test_mathml(read, formula, value):
    assert read(document(reaction("r", "", "B", formula))).propensities() == pytest.approx(value)


def test_events_set_concentrations_and_parameters(read):
    idle = reaction("r", "", "B", "0")
    assert read(document(idle, after=event("time > 1", "A", "A + 1"))).simulate(1)["A"].final == 102
    assert read(document(idle, after=event("time >= 0", "A", "1"))).simulate(1)["A"].final == 100
    assert read(document(reaction("r", "", "B", "t"), after=event("time >= 2", "t", "0"))).solve_ode(5)[
        0, 1
    ] == pytest.approx(6)


def test_reversible_reactions(read):
    split = read(document(reaction("r", "AA", "B", "cell * (k * A * (A - 1) - t * B) / (1 + B)", 'reversible="true"')))
    assert split.propensities({"B": 1}).tolist() == [0.5 * 50 * 49, 3] and split.changes.tolist() == [[-2, 1], [2, -1]]
    assert len(read(document(reaction("r", "A", "B", "k * A", ""))).reactions) == 1


def test_boundary_species_and_placeholders(read):
    source = reaction("r", "A", "B", "k")
    with pytest.warns(mc.ReliabilityWarning, match=r"A is consumed.*boundary=\['A'\]"):
        assert read(document(source)).simulate(1e4).final.tolist() == [[0, 100]]
    assert read(document(source), boundary=["A"]).simulate(1e4)["A"].final == 100
    assert read(document(a='initialAmount="0.3" boundaryCondition="true"')).propensities() == pytest.approx(0.15)


TEXT = document()
SAVED = {
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.replace("UTF-8", "UTF-16").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "latin-1": TEXT.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "latin-1 undeclared": TEXT.encode("latin-1"),
    "crlf": "\r\n" + TEXT.replace("\n", "\r\n"),
    "gzip": gzip.compress(TEXT.encode()),
    "notes": document(before="<notes>plain text</notes><annotation><a><b/></a></annotation>"),
    "doctype": TEXT.replace("?>", '?><!DOCTYPE sbml SYSTEM "nowhere.dtd">', 1),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_have_them(read, name):
    assert str(read(SAVED[name])) == str(read(TEXT))


def looping(name, body):
    return (
        f'<listOfFunctionDefinitions><functionDefinition id="{name}">{math_of(body)}</functionDefinition>'
        "</listOfFunctionDefinitions>"
    )


REFUSED = {
    "empty": "",
    "truncated": TEXT[:500],
    "gzip data is truncated": gzip.compress(TEXT.encode())[:99],
    "not XML": "time,A\n0,1",
    "XML but not SBML": "<html/>",
    "not well-formed": TEXT.replace("</model>", "</modle>"),
    "Level 1": '<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"/>',
    "entity 'x'": TEXT.replace("?>", '?><!DOCTYPE sbml [<!ENTITY x SYSTEM "other.txt">]>', 1),
    "nested more than": document(before="<annotation>" + "<a>" * 10**5),
    "too large": gzip.compress(b" " * (101 << 20), 1),
    "not valid SBML": document(a='initialAmount="many"'),
    "package 'qual'": document(
        root='xmlns:qual="http://www.sbml.org/sbml/level3/version1/qual/version1" qual:required="true"'
    ),
    "algebraic rule": document(middle=f"<listOfRules><algebraicRule>{math_of('t - 1')}</algebraicRule></listOfRules>"),
    "fast reaction r": document(reaction("r", "A", "B", "A", 'fast="true"')),
    "function delay": document(reaction("r", "A", "B", "delay(A, 1)")),
    "did you mean 'cell'": document(reaction("r", "A", "B", "cel * A")),
    "no initial amount": document(a=""),
    "k has no value": TEXT.replace('value="0.5"', ""),
    "without end": document(reaction("r", "A", "B", "f(A)"), looping("f", "lambda(x, f(x) + f(x))")),
    "circle": document(middle=rule("assignment", "t", "t + 1")),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_is_refused_by_name(read, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        read(REFUSED[words])


@pytest.mark.parametrize(
    ("text", "words", "made"),
    [
        (document(reaction("r", "A", "B", "ln(A / (B + 1))", 'reversible="true"')), "reversible reaction r", 98 / 3),
        (TEXT.replace('stoichiometry="1"', 'stoichiometry="0.5"'), "whole molecules", 100),
    ],
    ids=["net rate", "stoichiometry"],
)
def test_what_only_the_ode_can_run(read, text, words, made):
    network = read(text)
    assert network.solve_ode(2000)[0, 1] == pytest.approx(made)
    with pytest.raises(ValueError, match=f"{words}.*solve_ode"):
        network.simulate(1)


def test_rate_rules_and_delayed_events(read):
    late = event("time > 1", "t", "0", f"<delay>{math_of('2')}</delay>")
    network = read(document(reaction("r", "", "B", "t"), middle=rule("rate", "t", "1"), after=late))
    assert network.solve_ode(4, observe=["t", "B"])[0] == pytest.approx([1, 14])
    assert_law(network.simulate(4, n_paths=5000, rng=1)["B"].final.astype(int), stats.poisson(14))


def test_missing_file_and_missing_package(read, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError):
        mc.ReactionNetwork.from_sbml(tmp_path / "none.xml")
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ImportError, match=r"python-libsbml.*fastmc\[sbml\]"):
        read(TEXT)


@pytest.mark.parametrize("index", range(CASES))
def test_dsmts(index):
    """The suite's Z as it is, and its Y with the sample's own kurtosis in place of the normal one."""
    folders = sorted(path for path in outside_data("dsmts").iterdir() if path.is_dir())
    assert len(folders) == CASES
    networks = [mc.ReactionNetwork.from_sbml(path) for path in sorted(folders[index].glob("*.xml"))]
    assert len(networks) == 3 and len({str(network) for network in networks}) == 1
    exact = np.genfromtxt(next(folders[index].glob("*.csv")), delimiter=",", names=True, deletechars="")
    n = 10_000 if max(exact[name].max() for name in exact.dtype.names) > 5000 else 100_000
    paths = networks[0].simulate(exact["time"], n_paths=n, rng=1)
    for name in (column.removesuffix("-mean") for column in exact.dtype.names if column.endswith("-mean")):
        mean, sd, x = exact[f"{name}-mean"], exact[f"{name}-sd"], paths[name].values
        assert (x[:, sd == 0] == mean[sd == 0]).all()
        z = (x[:, sd > 0] - mean[sd > 0]) / sd[sd > 0]
        assert np.all(abs(z.mean(axis=0)) * math.sqrt(n) < Z)
        assert np.all(stats.ttest_1samp(z * z, 1).pvalue > ALPHA)


@pytest.mark.parametrize("number", ["010", "012", "026", "035", "091", "188", "485"])
def test_biomodels_agree_with_roadrunner(number):
    path = next(outside_data("sbml").glob(f"BIOMD0000000{number}*"))
    roadrunner = pytest.importorskip("roadrunner")
    network = mc.ReactionNetwork.from_sbml(path, boundary=["ES"] * (number == "485"))
    times, runner = (
        np.linspace(0, {"035": 50, "091": 5, "188": 2e4, "485": 5}.get(number, 1000), 41),
        roadrunner.RoadRunner(str(path)),
    )
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    names = [name for name in network.species if name != "ES"]
    theirs = np.array(runner.simulate(times=times.tolist(), selections=names))
    ours = network.solve_ode(times)[:, [network.species.index(name) for name in names]]
    assert (abs(ours - theirs) <= 1e-4 * abs(theirs).max(axis=0) + 1e-9).all()


def test_a_model_in_molar_units_warns_without_a_system_size():
    path = next(outside_data("sbml").glob("*kholodenko*"))
    with pytest.warns(mc.ReliabilityWarning, match="system_size"):
        mc.ReactionNetwork.from_sbml(path).simulate(1)
    assert mc.ReactionNetwork.from_sbml(path, system_size=10).simulate(1).final.sum() == 7000


def test_published_large_networks():
    multisite = mc.ReactionNetwork.from_sbml(outside_data("sbml/multisite2.xml"))
    tabled, direct = (multisite.simulate(0.5, n_paths=1000, method=method, rng=1) for method in ("ssa", "direct"))
    assert tabled.method == "rssa-cr"
    assert_same_mean(tabled.mean(), direct.mean())
    egfr = mc.ReactionNetwork.from_sbml(outside_data("sbml/egfr_net.xml"))
    assert_same_mean(
        egfr.simulate(0.05, n_paths=64, rng=1).mean(),
        mc.Estimate(curve := egfr.solve_ode(0.05), (curve / 64) ** 0.5, 64),
    )


def test_initial_concentrations_follow_the_compartment(read):
    assert read(TEXT).simulate(0, parameters={"cell": 4})["A"].final == 200
    tiny = TEXT.replace('size="2"', 'size="1e-15"')
    with pytest.raises(ValueError, match="system_size="):
        read(tiny).simulate(1)
    with pytest.warns(mc.ReliabilityWarning, match="rounds to none"):
        read(tiny, system_size=10)
