"""Writes docs/api: a page for each subject, which together hold every name in `fastmc.__all__`."""

import inspect

from manual_pages import DOCS, write

import fastmc
from fastmc.results.result import Result

SUBJECTS = {
    "distributions": "Distributions",
    "integration": "Integration and trials",
    "chains": "Chains, walks and games",
    "processes": "Continuous processes",
    "reactions": "Reactions",
    "mcmc": "Markov chain Monte Carlo",
    "results": "Results",
    "tools": "Tools, errors and warnings",
}


def _heading(title, rule="="):
    return f"{title}\n{rule * len(title)}\n\n"


def _subject(thing):
    package = thing.__module__.split(".")[1]
    return package if package in SUBJECTS else "tools"


def _entry(name, thing):
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}\n\n"
    if issubclass(thing, Exception):
        return f".. autoexception:: {name}()\n   :members:\n\n"
    arguments = "()" if issubclass(thing, Result) or thing is fastmc.Explanation else ""  # users do not make these
    return f".. autoclass:: {name}{arguments}\n   :members:\n   :inherited-members:\n\n"


def _table(things):
    summaries = {name: " ".join(inspect.getdoc(thing).split("\n\n")[0].split()) for name, thing in things.items()}
    rows = "".join(f"   * - `{name}`\n     - {summary}\n" for name, summary in summaries.items())
    return f".. list-table::\n   :widths: 30 70\n   :width: 100%\n\n{rows}\n"


def pages():
    here = ".. currentmodule:: fastmc\n\n"
    public = {name: getattr(fastmc, name) for name in fastmc.__all__ if name != "logpdf"}
    index = _heading("API reference") + ".. automodule:: fastmc\n\n"
    for subject, title in SUBJECTS.items():
        things = {name: thing for name, thing in public.items() if _subject(thing) == subject}
        index += _heading(title, "-") + _table(things)
        yield subject, _heading(title) + here + "".join(_entry(*item) for item in things.items())
    yield "logpdf", _heading("Log-densities") + ".. automodule:: fastmc.logpdf\n   :members:\n"
    index += _heading("Log-densities", "-") + _table({"logpdf": fastmc.logpdf})
    yield "index", index + ".. toctree::\n   :hidden:\n\n" + "".join(f"   {page}\n" for page in [*SUBJECTS, "logpdf"])


def _generate(app):
    for name, text in pages():
        write(DOCS / "api" / f"{name}.rst", text)


def setup(app):
    app.connect("builder-inited", _generate)
    return {"parallel_read_safe": True}
