"""The example scripts print right numbers, and every code block in the manual runs."""

import doctest
import importlib
import os
import re
import subprocess
import sys

import pytest

from .helpers import ROOT, Z

SCRIPTS = sorted((ROOT / "examples").glob("*.py"))
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLAIM = re.compile(r"(-?[\d.]+) ± ([\d.e-]+)(?:\)(e[-+]\d+))?  (?:exact|expected) (-?[\d.e-]+)")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch):
    command = [sys.executable, "-X", "utf8", script, "figures"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=tmp_path, timeout=300)
    assert done.returncode == 0 and "fastmc.engine.errors" not in done.stderr and "Reliability" not in done.stderr, (
        done.stderr
    )
    assert "PerformanceWarning" not in done.stderr and "False" not in done.stdout
    claims = CLAIM.findall(done.stdout)
    assert len(claims) == len(re.findall("  (?:exact|expected) ", done.stdout)) > 0
    for value, error, power, exact in claims:
        assert abs(float(value + power) - float(exact)) <= Z * float(error + power), (value, error, exact)
    assert ("savefig" in script.read_text("utf-8")) == (tmp_path / "figures" / f"{script.stem}.png").exists()
    assert script.name in PAGES[1].read_text("utf-8")
    if os.environ.get("FASTMC_FILL_GALLERY"):  # so that building the manual need not run it again
        monkeypatch.syspath_prepend(ROOT / "docs" / "_ext")
        importlib.import_module("manual_gallery").keep(script, done.stdout, tmp_path / "figures")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_page(page, monkeypatch, capsys, tmp_path):
    """A block of text right after a block of code is what that prints."""
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    monkeypatch.chdir(ROOT)
    for k, (block, output) in enumerate(re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL)):
        (script := tmp_path / f"{page.stem}{k}.py").write_text(block, "utf-8")
        exec(compile(block, str(script), "exec"), names)
        printed = capsys.readouterr().out
        if output.startswith("routine(") and sys.version_info[:2] != (3, 11):  # a listing follows the bytecode
            output = "routine(..."
        assert not output or doctest.OutputChecker().check_output(output, printed, doctest.ELLIPSIS), printed
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    if page.parent.name == "docs" and page.name != "index.md":  # the site's front page, which includes the README
        assert f"docs/{page.name}" in PAGES[0].read_text("utf-8")


def test_the_list_of_stand_ins_is_that_of_the_registry(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "_ext")
    library = importlib.import_module("manual_library")
    assert library.PAGE.read_text("utf-8") == library.current_page(), "run docs/_ext/manual_library.py"
