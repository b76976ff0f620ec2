"""The time courses of the SBML Test Suite, through the public API.

`FASTMC_TEST_DATA=folder python -m tests.reactions.sbml.suite` runs them all, or those whose numbers follow.
"""

import re
import sys
import tarfile
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import libsbml
import numpy as np

import fastmc as mc

from ...helpers import outside_data


def unpacked(folder):
    """The folder of each case."""
    with tarfile.open(outside_data("sbml-semantic.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return sorted(Path(folder, "semantic").glob("[0-9]*"))


def _compartments(file):
    document = libsbml.readSBMLFromFile(str(file))
    if document.getPlugin("comp") is not None:
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        document.convert(options)
    return {species.getId(): species.getCompartment() for species in document.getModel().getListOfSpecies()}


def outcome(case):
    """Whether it passed, is wrong, was refused or crashed, and why."""
    (file,) = case.glob(f"{case.name}-sbml-*.xml")
    lines = (line.partition(":") for line in (case / f"{case.name}-settings.txt").read_text().splitlines())
    settings = {key: [word.strip() for word in text.split(",") if word.strip()] for key, _, text in lines}
    start, duration, steps, absolute, relative = (
        float(settings[key][0]) for key in "start duration steps absolute relative".split()
    )
    expected = np.loadtxt(case / f"{case.name}-results.csv", delimiter=",", skiprows=1, ndmin=2)[:, 1:]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mc.ReliabilityWarning)
            network = mc.ReactionNetwork.from_sbml(file)
            places = _compartments(file) if settings["concentration"] else {}
            observe = [
                f"{x} / {places[x]}" if x in settings["concentration"] and x in places else x
                for x in settings["variables"]
            ]
            found = network.solve_ode(start + duration * np.arange(steps + 1) / steps, observe=observe)
    except ValueError as error:
        return "refused: " + re.sub(r"^cannot read \S+ ", "", str(error))
    except Exception as error:
        return f"crashed: {error!r}"
    return "passed" if np.allclose(found, expected, relative, absolute, equal_nan=True) else "wrong"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        cases = [case for case in unpacked(folder) if case.name in sys.argv[1:] or not sys.argv[1:]]
        outcomes = dict(zip((case.name for case in cases), pool.map(outcome, cases, chunksize=4), strict=True))
    for name, text in outcomes.items():
        if text != "passed":
            print(name, text[:200])
    print(dict(Counter(text.partition(":")[0] for text in outcomes.values())))
