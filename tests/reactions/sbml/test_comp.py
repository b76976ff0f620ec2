import math

import pytest

import fastmc as mc

from .test_sbml import document

OUTER = """<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"
xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true">
<model id="outer"><comp:listOfSubmodels><comp:submodel comp:id="one" comp:modelRef="part"/></comp:listOfSubmodels>
</model>
<comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id="part" comp:source="{}" comp:modelRef="m"/>
</comp:listOfExternalModelDefinitions></sbml>"""


def read(folder, source):
    (home := folder / "home").mkdir()
    for file in (home / "part.xml", folder / "part.xml"):
        file.write_text(document(), "utf-8")
    (home / "outer.xml").write_text(OUTER.format(source))
    return mc.ReactionNetwork.from_sbml(home / "outer.xml")


def test_a_submodel_beside_the_file(tmp_path):
    assert read(tmp_path, "part.xml").solve_ode(2, observe=["one__A"]) == pytest.approx(100 / math.e)


@pytest.mark.parametrize("source", ["../part.xml", "{}/part.xml", "absent.xml", "urn:part.xml"])
def test_no_other_file_is_read(tmp_path, source):
    with pytest.raises(ValueError, match="not a file beside it"):
        read(tmp_path, source.format(tmp_path))
