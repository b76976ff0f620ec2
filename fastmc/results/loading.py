"""Reading saved results, and the pickles of the first release."""

import codecs
import copyreg
import importlib
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.storage import files
from .result import Result

_CLASSES = {
    "fastmc.chains.occupancy": "ChainEnsemble",
    "fastmc.chains.states": "States",
    "fastmc.engine.job": "Outcome",
    "fastmc.engine.moments": "Moments _Node",
    "fastmc.integration.result": "Integral Recipe",
    "fastmc.mcmc.kernel": "State",
    "fastmc.mcmc.recording": "Ending",
    "fastmc.reactions.expressions": "Expr",
    "fastmc.reactions.results": "NetworkEnsemble Trajectory",
    "fastmc.results.chains": "Chains",
    "fastmc.results.ensemble": "Ensemble",
    "fastmc.results.estimate": "Estimate",
    "fastmc.results.sample": "Sample",
    "builtins": "Ellipsis complex frozenset object range set tuple",
    "scipy.sparse._csr": "csr_array",
}


def _plain(dtype: Any) -> np.dtype:
    """An array of objects could be made to hold any address."""
    if (checked := np.dtype(dtype)).kind not in "biufU" or checked.hasobject:
        raise pickle.UnpicklingError(f"it holds an array of {checked}, which no result does")
    return checked


_FUNCTIONS: dict[tuple[str, str], Any] = {
    ("numpy", "dtype"): lambda code, *_: _plain(code).newbyteorder("="),
    ("numpy", "ndarray"): None,
    ("numpy._core.multiarray", "_reconstruct"): lambda *_: np.empty(0),
    ("numpy._core.multiarray", "scalar"): lambda dtype, raw: np.frombuffer(raw, _plain(dtype))[0],
    ("numpy._core.numeric", "_frombuffer"): lambda raw, dtype, shape, order, axes=None: (
        np.frombuffer(raw, _plain(dtype))
        .reshape(shape, order="C" if axes else order)
        .transpose(axes or range(len(shape)))
    ),
    ("copyreg", "_reconstructor"): copyreg._reconstructor,  # type: ignore[attr-defined]
    ("_codecs", "encode"): lambda text, _: codecs.encode(text, "latin-1"),
    ("builtins", "bytes"): lambda: b"",
}


class _FirstRelease(pickle.Unpickler):
    """Admits only what the results of that release hold."""

    def find_class(self, module: str, name: str) -> Any:
        module = {"__builtin__": "builtins", "copy_reg": "copyreg"}.get(module, module)
        name = "range" if name == "xrange" else name
        if (module, name) in _FUNCTIONS:
            return _FUNCTIONS[module, name]
        if name not in _CLASSES.get(module, "").split():
            raise pickle.UnpicklingError(f"it refers to {module}.{name}, which no result of the first release holds")
        return getattr(importlib.import_module(module), name)


def _unpickled(path: Path) -> Any:
    with open(path, "rb") as opened:
        if not (start := opened.peek(1)[:1]):
            raise ValueError(f"{path} is empty")
        if start not in b"\x80c":
            raise ValueError(f"{path} was not written by fastmc")
        try:
            return _FirstRelease(opened).load()
        except MemoryError:
            raise
        except Exception as error:  # damage shows in many ways
            raise ValueError(f"{path} is a pickle that is cut short, damaged or not a result: {error}") from None


def load(path: files.File) -> Any:
    """Read a result that ``result.save`` wrote, in this release or an earlier one.

    It merges and continues like the original. A pickled result of the first release is read too, by an unpickler that
    admits nothing else; save it again to convert it.

    Parameters
    ----------
    path : str or path-like

    Raises
    ------
    ValueError
        If the file is cut short, damaged, not fastmc's, or of a newer format.

    Examples
    --------
    >>> import pathlib, tempfile, fastmc as mc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mc.random_walk(10, n_paths=5, rng=1).save(path := pathlib.Path(folder, "walks.npz"))
    ...     len(mc.merge([mc.load(path), mc.random_walk(10, n_paths=3, first_path=5, rng=1)]))
    8
    """
    file = files.checked("path", path)
    result = files.read(file, "result") if files.is_archive(file) else _unpickled(file)
    if not isinstance(result, Result):
        raise ValueError(f"{file} holds a {type(result).__name__}, and not a result of fastmc")
    return result
