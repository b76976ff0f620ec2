"""Each stand-in of the registry, each ufunc and each of SciPy's laws, with the calls that try it."""

import numpy as np
from scipy import special, stats

from fastmc.engine.frontend.library import catalogue, elementwise, purity, registry
from fastmc.engine.frontend.library.scipy_laws import LAWS
from fastmc.engine.lanes import formulas

from . import calls

catalogue.load_for(None)
_DRAWING = (
    "numpy.random",
    "random",
    "fastmc.engine",
    "fastmc.plain_draws",
)  # see `test_generator` and `test_generators`
_METHODS = "pdf logpdf pmf logpmf cdf sf logcdf logsf ppf isf".split()
_BY_LAW = ("rv_", "print", "Distribution.sample", "Immutable")
_TABLES = {"numpy": calls.NUMPY, "scipy": calls.SCIPY, "fastmc": calls.DENSITIES}


def _arguments(function):
    table = _TABLES.get(purity.package_of(function), calls.PYTHON)
    by_name = {name: text for names, text in table.items() for name in names.split()}
    text = by_name.get(purity.name_of(function)) or by_name.get(function.__name__)
    return text.split("; ") if text else []


def _is_real(function):
    """As against a helper of the stand-ins, or something that draws."""
    module = getattr(function, "__module__", None) or ""
    return not (module.startswith(_DRAWING) or purity.name_of(function).startswith(_BY_LAW))


def _of_registry():
    for model in registry.MODELS.values():
        if _is_real(function := model.original):
            yield f"{purity.package_of(function)}.{purity.name_of(function)}", function, _arguments(function)


def _of_ufuncs():
    names = [*formulas.BY_UFUNC, *elementwise._OPERATORS, *elementwise._LOGICAL]
    for name in dict.fromkeys(names):
        ufunc = (
            getattr(special, name, None)
            if name in formulas._IN_SCIPY
            else getattr(np, name, None) or getattr(special, name)
        )
        first = ["u", "u, v", "abs(u) + 0.1, abs(v) + 0.1, abs(u) / 5"][ufunc.nin - 1]
        first = "idx" + ", idx" * (ufunc.nin - 1) if name.endswith(("_shift", "invert")) or "bit" in name[:3] else first
        others = [["x", "u, out=v", "u, dtype=float"], ["x, m", "i, j", "u, 2, dtype=bool"], ["u, v, x", "x, y, u"]]
        yield f"ufunc.{name}", ufunc, [first, *others[ufunc.nin - 1]]


def _comparable(results, is_finite):
    """Without the corners where SciPy's formulas fail: an infinite point, an invalid shape, and logs that underflow."""
    density = np.where(is_finite, results[0], 0.0)
    others = np.where(np.isnan(density), 0.0, results[1:])
    return np.clip(np.vstack([density, np.where(is_finite, others, 0.0)]), -700, 1e300)


def _every_method(family, names):
    points = {"isf": "np.where(abs(x) < 1e-4, 0.0, x)"} if family is stats.f else {}  # SciPy's is ppf(1 - q)
    results = ", ".join(f"family.{name}({points.get(name, 'x')}, *args, **options)" for name in names)
    source = f"lambda x, *args, **options: comparable(np.array([{results}]), np.isfinite(x + sum(args)))"
    return eval(source, {"family": family, "np": np, "comparable": _comparable, "__name__": __name__})


def _of_laws():
    for name, law in LAWS.items():
        family = getattr(stats, name)
        names = tuple(each for each in _METHODS if law.offers(each) and hasattr(family, each))
        is_whole = hasattr(family, "pmf")
        usual = calls.SHAPES.get(name, ["abs(x) + 0.2", "abs(y) + 0.2"][: family.numargs])
        any_at_all = ["x", "y", "v"][: family.numargs]
        lists = [["u", *usual], ["u", *any_at_all], ["abs(u) / 4", *usual, "loc=i" if is_whole else "y, scale=x"]]
        yield f"stats.{name}", _every_method(family, names), list(map(", ".join, lists))


ENTRIES = {
    name: (function, lists) for source in (_of_registry, _of_ufuncs, _of_laws) for name, function, lists in source()
}
