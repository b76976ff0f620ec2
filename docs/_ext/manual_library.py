"""Writes the table of docs/library.md from the registry of stand-ins: `python docs/_ext/manual_library.py`."""

import importlib
import re
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[1] / "library.md"
_MODULES = (
    "builtins math statistics itertools functools operator bisect heapq collections copy numpy numpy.linalg "
    "scipy.special scipy.linalg scipy.stats fastmc.logpdf"
).split()


def _listed(names):
    return ", ".join(f"`{name}`" for name in sorted(names, key=str.lower))


def table():
    modules = {name: importlib.import_module(name) for name in _MODULES}
    importlib.import_module("scipy.interpolate")
    from fastmc.engine.frontend.generators.rvs import SAMPLERS
    from fastmc.engine.frontend.library import catalogue, elementwise, registry
    from fastmc.engine.frontend.library.scipy_laws import LAWS
    from fastmc.engine.lanes.formulas import BY_UFUNC

    catalogue.load_for(None)
    ufuncs = {*BY_UFUNC, *elementwise._OPERATORS, *elementwise._LOGICAL}

    def compiled(owner):
        names = getattr(owner, "__all__", dir(owner))
        things = [(name, getattr(owner, name)) for name in names if name[0] != "_" and name != "print"]
        return [
            name
            for name, thing in things
            if name == getattr(thing, "__name__", None)
            and (name in ufuncs if isinstance(thing, np.ufunc) else id(thing) in registry.MODELS)
        ]

    rows = {f"`{name}`": compiled(module) for name, module in modules.items()}
    rows["Methods of an array"] = compiled(np.ndarray)
    rows["Laws with `pdf` or `pmf`, `cdf`, `sf`, their logs, `ppf` and `isf`"] = [
        name for name, law in LAWS.items() if law.offers("ppf")
    ]
    rows["Laws with `pdf` or `pmf` and its log alone"] = [name for name, law in LAWS.items() if not law.offers("ppf")]
    rows["Laws with `rvs`"] = list(SAMPLERS)
    return "| From | Compiled |\n|---|---|\n" + "".join(
        f"| {name} | {_listed(names)} |\n" for name, names in rows.items()
    )


def current_page():
    return re.sub(r"(?s)(?<=<!-- table -->\n).*?(?=<!-- end -->)", lambda _: table(), PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
